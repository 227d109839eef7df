"""Running the parts of an analysis: in this process, in other processes, or on a dask cluster."""

from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import TYPE_CHECKING, Any

from MDAnalysis.analysis.backends import (
    BackendBase,
    BackendDask,
    BackendMultiprocessing,
    BackendSerial,
)

from mda_quat._arrays import as_integer
from mda_quat._compute import count_threads
from mda_quat.running import pickling
from mda_quat.running.processes import Processes
from mda_quat.trajectory.measuring import Progress
from mda_quat.trajectory.readers.xdr import has_atom_subset

if TYPE_CHECKING:
    from distributed import Client

_BACKENDS_BY_NAME = {
    "serial": BackendSerial,
    "multiprocessing": Processes,
    "dask": BackendDask,
}
# On a cluster, and where a progress bar is shown, each worker gets this many parts of a run.
_PARTS_PER_WORKER = 4


class DistributedBackend(BackendBase):
    """Run an analysis on the workers of a ``dask.distributed`` client.

    ``backend="dask"`` starts local processes, whatever client there is. Pass this instead, as
    ``run(backend=DistributedBackend(client), verbose=True)``. A part whose worker dies is
    computed again on another. Workers must see the trajectory under the same path.

    Parameters
    ----------
    client : distributed.Client
    n_workers : int, optional
        How many tasks the cluster can run at once; by default its present number of threads.
        Give it if the workers are still in the queue. A run has four parts for each.
    """

    def __init__(self, client: "Client", n_workers: int | None = None) -> None:
        if not hasattr(client, "submit") or not hasattr(client, "nthreads"):
            raise TypeError(
                f"client must be a distributed.Client, got {type(client).__name__}. "
                "For a cluster object, pass Client(cluster)."
            )
        self.client = client
        if n_workers is None:
            n_workers = max(1, sum(client.nthreads().values()))
        super().__init__(n_workers)

    def apply(
        self,
        func: Callable[[Any], Any],
        computations: list[Any],
        on_done: Callable[[Any], object] | None = None,
    ) -> list[Any]:
        """Return ``[func(item) for item in computations]``, computed on the cluster.

        Parameters
        ----------
        func : callable
        computations : list
        on_done : callable, optional
            Called here with each item when its result has arrived.
        """
        from distributed import as_completed

        futures = self.client.map(func, computations, pure=False)
        position_of_key = {future.key: position for position, future in enumerate(futures)}
        results: list[Any] = [None] * len(futures)
        try:
            for future in as_completed(futures, loop=self.client.loop):
                position = position_of_key[future.key]
                results[position] = future.result()
                if on_done is not None:
                    on_done(computations[position])
        finally:
            self.client.cancel(futures)
        return results


def choose_backend(backend: Any, n_workers: int | None, trajectory: Any) -> BackendBase:
    """Check the arguments ``backend`` and ``n_workers`` of ``run``, and return the executor."""
    if n_workers is not None:
        n_workers = as_integer(n_workers, "n_workers", minimum=1)
    if backend is None:
        backend = "serial" if n_workers in (None, 1) else "multiprocessing"

    if isinstance(backend, str) and backend in _BACKENDS_BY_NAME:
        executor = _BACKENDS_BY_NAME[backend](1 if n_workers is None else n_workers)
    elif isinstance(backend, BackendBase):
        executor = backend
        if n_workers is not None and n_workers != getattr(executor, "n_workers", n_workers):
            raise ValueError(
                f"n_workers is {n_workers} in run() but {executor.n_workers} in the backend. "
                "Remove it from run()."
            )
    else:
        names = ", ".join(repr(name) for name in _BACKENDS_BY_NAME)
        raise ValueError(
            f"backend must be one of {names} or a BackendBase, got {backend!r}. For a dask "
            "Client, pass mda_quat.DistributedBackend(client)."
        )

    if not isinstance(executor, BackendSerial):
        _check_parallelizable(trajectory)
    return executor


def _check_parallelizable(trajectory: Any) -> None:
    """Raise ValueError if a trajectory cannot be read in parts by other processes."""
    for transformation in trajectory.transformations:
        if not getattr(transformation, "parallelizable", True):
            raise ValueError(
                f"The transformation {type(transformation).__name__} needs the frames in order, so "
                "it is not parallelizable. Use backend='serial'."
            )
    if has_atom_subset(trajectory):
        raise ValueError(
            "MDAnalysis cannot safely copy a trajectory that was opened with sub= to another "
            "process. Use backend='serial', or load all atoms and select from them."
        )


def count_parts(executor: BackendBase, n_parts: int | None, n_frames: int, verbose: bool) -> int:
    """Return into how many parts the frames are cut. `n_parts` is the user's wish, if any."""
    if n_parts is None:
        n_parts = getattr(executor, "n_workers", 1)
        # A progress bar moves only when a part is finished, so it needs more parts than workers.
        shows_progress = verbose and isinstance(executor, Processes)
        if isinstance(executor, DistributedBackend) or shows_progress:
            n_parts *= _PARTS_PER_WORKER
    n_parts = as_integer(n_parts, "n_parts", minimum=1)
    if isinstance(executor, BackendSerial):
        return 1
    return min(n_parts, n_frames)


def threads_per_worker(executor: BackendBase) -> int:
    """Return each worker's share of this machine's CPUs. A task on a cluster gets one thread."""
    if isinstance(executor, BackendSerial):
        return count_threads()
    if isinstance(executor, BackendMultiprocessing | BackendDask):
        return max(1, count_threads() // executor.n_workers)
    return 1


def apply(
    executor: BackendBase,
    task: Callable[[slice, Progress], Any],
    trajectory: Any,
    n_frames: int,
    n_parts: int,
    progress: Progress,
) -> list[Any]:
    """Return ``task(part, progress)`` for slices that cover the frames, in order."""
    edges = [n_frames * index // n_parts for index in range(n_parts + 1)]
    parts = [slice(start, stop) for start, stop in pairwise(edges)]
    if isinstance(executor, BackendSerial):
        return [task(part, progress) for part in parts]

    def report_part(part: slice) -> None:
        progress(part.stop - part.start)

    # Each part unpacks its own copy of the task, so that no two parts ever share a reader.
    run_part = partial(_run_packed_task, pickling.pack(task, trajectory))
    if isinstance(executor, DistributedBackend | Processes):
        return executor.apply(run_part, parts, report_part)
    # Other backends tell nothing until all parts are finished.
    results = list(executor.apply(run_part, parts))
    progress(n_frames)
    return results


def _run_packed_task(packed_task: bytes, part: slice) -> Any:
    """Run one part in a worker, which reports no progress of its own."""
    task = pickling.unpack(packed_task)
    return task(part, lambda n_frames: None)
