"""Running the parts of an analysis: here, in other processes, or on a dask cluster."""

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
from mda_quat.trajectory.readers.xdr import has_subset

if TYPE_CHECKING:
    from distributed import Client

_BUILT_IN = {
    "serial": BackendSerial,
    "multiprocessing": Processes,
    "dask": BackendDask,
}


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
        super().__init__(
            max(1, sum(client.nthreads().values())) if n_workers is None else n_workers
        )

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
        index = {future.key: position for position, future in enumerate(futures)}
        results: list[Any] = [None] * len(futures)
        try:
            for future in as_completed(futures, loop=self.client.loop):
                results[index[future.key]] = future.result()
                if on_done is not None:
                    on_done(computations[index[future.key]])
        finally:
            self.client.cancel(futures)
        return results


def choose_backend(backend: Any, n_workers: int | None, trajectory: Any) -> BackendBase:
    """Return the executor for the arguments of ``run``."""
    if n_workers is not None:
        n_workers = as_integer(n_workers, "n_workers", minimum=1)
    if backend is None:
        backend = "serial" if n_workers in (None, 1) else "multiprocessing"
    if isinstance(backend, str) and backend in _BUILT_IN:
        backend = _BUILT_IN[backend](n_workers or 1)
    elif not isinstance(backend, BackendBase):
        raise ValueError(
            f"backend must be one of {', '.join(map(repr, _BUILT_IN))} or a BackendBase, got "
            f"{backend!r}. For a dask Client, pass mda_quat.DistributedBackend(client)."
        )
    elif n_workers not in (None, getattr(backend, "n_workers", n_workers)):
        raise ValueError(
            f"n_workers is {n_workers} in run() but {backend.n_workers} in the backend. "
            "Remove it from run()."
        )
    in_order = [t for t in trajectory.transformations if not getattr(t, "parallelizable", True)]
    if in_order and not isinstance(backend, BackendSerial):
        raise ValueError(
            f"The transformation {type(in_order[0]).__name__} needs the frames in order, so it is "
            "not parallelizable. Use backend='serial'."
        )
    if has_subset(trajectory) and not isinstance(backend, BackendSerial):
        raise ValueError(
            "MDAnalysis cannot safely copy a trajectory that was opened with sub= to another "
            "process. Use backend='serial', or load all atoms and select from them."
        )
    return backend


def count_parts(executor: BackendBase, n_parts: int | None, n_frames: int, verbose: bool) -> int:
    """Return how many parts to run. More move a progress bar; one process needs only one."""
    if n_parts is None:
        n_parts = getattr(executor, "n_workers", 1)
        if isinstance(executor, DistributedBackend) or (
            verbose and isinstance(executor, Processes)
        ):
            n_parts *= 4
    n_parts = as_integer(n_parts, "n_parts", minimum=1)
    return 1 if isinstance(executor, BackendSerial) else min(n_parts, n_frames)


def threads_per_worker(executor: BackendBase) -> int:
    """Share this machine's CPUs among its workers. A task on a cluster has one."""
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
    parts = [slice(*pair) for pair in pairwise(edges)]
    if isinstance(executor, BackendSerial):
        return [task(part, progress) for part in parts]
    # Each part unpacks a copy of its own, so no two ever share a reader's cursor.
    isolated = partial(_run_copy, pickling.pack(task, trajectory))
    if isinstance(executor, DistributedBackend | Processes):
        return executor.apply(isolated, parts, lambda part: progress(part.stop - part.start))
    results = list(executor.apply(isolated, parts))
    progress(n_frames)
    return results


def _run_copy(task: bytes, part: slice) -> Any:
    return pickling.unpack(task)(part, lambda n_frames: None)
