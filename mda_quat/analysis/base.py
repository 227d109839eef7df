"""What all analyses share: running in parts, and warnings."""

import copy
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from os import PathLike
from typing import Any, Self

import numpy as np
from MDAnalysis import Universe
from MDAnalysis.analysis.backends import BackendBase, BackendSerial
from MDAnalysis.analysis.base import AnalysisBase
from MDAnalysis.lib.log import ProgressBar

from mda_quat._arrays import Ints
from mda_quat._caveats import Caveat, collecting, warn
from mda_quat._compute import count_threads
from mda_quat._progress import showing
from mda_quat.analysis import backends, subclassing
from mda_quat.analysis.backends import Progress
from mda_quat.analysis.outcome import Outcome, Part
from mda_quat.io import format1, saving
from mda_quat.io.store import Store, storing
from mda_quat.molecules.selections import check_trajectory
from mda_quat.report.citations import cite
from mda_quat.report.results import result_names
from mda_quat.trajectory.clock import read_clock, retime
from mda_quat.trajectory.frame_buffers import Region, Shapes
from mda_quat.trajectory.frames import choose_frames
from mda_quat.trajectory.source import Source
from mda_quat.trajectory.time_axis import check_dt


class Analysis(Outcome, AnalysisBase):
    """An `AnalysisBase` that works on blocks of frames.

    `AnalysisBase.run` lets parts overwrite each other when they share a process, and visits one
    frame at a time. So `run` is replaced, with the same arguments and backends. MDAnalysis' hooks
    are left to users, and each of our classes gives

    - ``_begin_run(frames, n_parts)``: once, before the split; takes references.
    - ``_measure_part(frames, part, n_threads, progress)``: in the workers; changes nothing on self.
    - ``_join_parts(parts)``: only if the parts are not to be joined along their first axis.
    - ``_finish_run(measured)``: once; fills ``self.results``. Both ends return caveats.
    """

    _analysis_algorithm_is_parallelizable = True
    _preset: dict[str, Any] | None = None  # what a subclass' constructor has put into the results
    _amend: Callable[[Any], None] | None = None  # the command's last word, before a store closes
    _store: Store | None = None  # during a run
    _how: Mapping[str, Any] = {}  # likewise: the arguments of `run`, for an analysis within it
    _regions: Mapping[str, Region] = {}

    start: int | None
    stop: int | None
    step: int | None

    def __init__(
        self,
        universe: Universe,
        *,
        n_threads: int | None,
        fast_read: bool,
        verbose: bool,
        dt: float | None,
    ) -> None:
        super().__init__(universe.trajectory, verbose=verbose)
        count_threads(n_threads)
        self._source = Source(universe, n_threads, fast_read)
        self.results = self._results_type()
        self.parameters = {"dt": check_dt(dt)}

    @classmethod
    def get_supported_backends(cls) -> tuple[str, ...]:
        """Return the names that ``run(backend=...)`` takes."""
        return ("serial", "multiprocessing", "dask")

    def run(
        self,
        start: int | None = None,
        stop: int | None = None,
        step: int | None = None,
        frames: Iterable[int] | None = None,
        verbose: bool | None = None,
        n_workers: int | None = None,
        n_parts: int | None = None,
        backend: str | BackendBase | None = None,
        *,
        unsupported_backend: bool = False,
        progressbar_kwargs: dict[str, Any] | None = None,
        store: str | PathLike[str] | None = None,
    ) -> Self:
        """Analyse the trajectory.

        Parameters
        ----------
        start, stop, step : int, optional
            A slice of the frames.
        frames : array_like of int or bool, optional
            The frames, in the order wanted, or a mask; instead of a slice.
        verbose : bool, optional
            Show a progress bar. ``backend="dask"`` moves it only at the end.
        n_workers : int, optional
            The number of processes. More than one with no `backend` means ``"multiprocessing"``.
        n_parts : int, optional
            The number of pieces that the workers share; by default one to four for each.
        backend : {"serial", "multiprocessing", "dask"} or BackendBase, optional
            Where the parts run; see also `mda_quat.DistributedBackend`. Results do not depend
            on it.
        unsupported_backend : bool, optional
            Accepted as in MDAnalysis, but not needed: any `BackendBase` works.
        progressbar_kwargs : dict, optional
            Passed to tqdm.
        store : str or path, optional
            Write the results to this file as they come, for more than the memory holds. It is an
            ordinary saved file, and the per-frame results are then mapped from it, read-only. A
            file of this name is replaced, and only once the new one is complete.

        Returns
        -------
        self
        """
        # Looked up afresh: transfer_to_memory() and load_new() replace the reader.
        universe = self._source.require("run again")
        self._trajectory = trajectory = universe.trajectory
        if self._preset is None:
            self._preset = {} if "warnings" in self.results else dict(self.results)
        self.results = self._results_type(self._preset)
        check_trajectory(universe)
        executor = backends.choose_backend(backend, n_workers, trajectory)
        subclassing.check_backend(self, executor)
        chosen, caveats = choose_frames(trajectory, start, stop, step, frames)
        limits = start, stop, step
        self.start, self.stop, self.step = (
            trajectory.check_slice_indices(*limits) if frames is None else limits
        )
        self.frames, self.n_frames = chosen, len(chosen)
        self.times = np.broadcast_to(0.0, len(chosen))  # as _prepare finds them in MDAnalysis
        verbose = bool(self._verbose if verbose is None else verbose)
        self._how = {"backend": executor, "n_parts": n_parts, "verbose": verbose}
        n_parts = backends.count_parts(executor, n_parts, len(chosen), verbose)
        options = {"total": len(chosen), "unit": "frame", **(progressbar_kwargs or {})}

        def apply(task: Callable[..., Any]) -> list[Any]:
            with ProgressBar(verbose=verbose, **options) as bar:
                return backends.apply(executor, task, trajectory, len(chosen), n_parts, bar.update)

        def compute() -> list[Caveat]:
            caveats.extend(self._begin_run(chosen, n_parts))
            on_disk = self._lay_out(len(chosen))
            n_threads = self._source.n_threads or backends.threads_per_worker(executor)
            parts = apply(partial(self._for_workers()._measure_part, chosen, n_threads=n_threads))
            measured = self._join_parts(parts) | on_disk
            times, clock = read_clock(trajectory, chosen, measured.pop("times"))
            self.times = retime(chosen, times, clock, self.parameters["dt"])
            self.parameters["time"] = clock
            self.parameters["files"] = backends.source_files(universe)
            return [*caveats, *self._finish_run(measured)]

        with self._storing(store), showing(verbose):
            try:
                self._fill_results(compute, apply, serial=isinstance(executor, BackendSerial))
            finally:
                self._how = {}  # a cluster's client cannot be pickled
        return self

    @contextmanager
    def _storing(self, path: str | PathLike[str] | None) -> Iterator[None]:
        """Let a run write into a file, if there is one, and then map its results from there."""
        if path is None:
            yield
            return
        files = backends.source_files(self._source.require("run again"))
        try:
            # The warnings wait, as one that is made an error would cost the file.
            with (
                collecting() as caveats,
                storing(path, [files["topology"] or "", *files["trajectories"]]) as self._store,
            ):
                yield
                self._store.finish(self)
            mapped = saving.read(path, lambda kind, results, *_: results, mapped=True, verify=False)
            self.results.update({k: v for k, v in mapped.items() if isinstance(v, np.memmap)})
        except BaseException:
            self.results = self._results_type(self._preset or {})
            raise
        finally:
            self._store, self._regions = None, {}
        warn(*caveats)

    def _shapes(self) -> Shapes:
        """Return one frame of each array that `_measure_part` fills through `FrameBuffers`."""
        return {}

    def _lay_out(self, n_frames: int) -> Part:
        """Return the arrays that lie in the store: those with an entry for each body."""
        shapes = {name: each for name, each in self._shapes().items() if each[0]}
        if self._store is None or not shapes:
            return {}
        kept = result_names(self._results_type) | {name for name in shapes if name.startswith("_")}
        arrays = self._store.lay_out(shapes, kept, n_frames, self._later_bytes(n_frames))
        self._regions = self._store.regions
        return arrays

    def _later_bytes(self, n_frames: int) -> int:
        """Return the disk space that a store needs once the frames have been measured."""
        return 0

    def _fill_results(
        self,
        compute: Callable[[], list[Caveat]],
        apply: Callable[..., list[Any]] = lambda task: [task(None, progress=lambda count: None)],
        serial: bool = True,
        announce: bool = True,
    ) -> None:
        """Let `compute` fill the results between a user's hooks; then issue its caveats as one."""
        visits = subclassing.overrides(self, "_single_frame")
        try:
            if serial or not visits:
                subclassing.prepare(self)
            else:
                parts = apply(partial(subclassing.run_part, self, self.frames))
                self.results = self._results_type(self._get_aggregator().merge(parts))
            if taken := sorted(result_names(self._results_type) & set(self.results)):
                raise ValueError(
                    f"{type(self).__name__} sets results.{taken[0]}, which is the name of one of "
                    "mda_quat's results. Choose another name."
                )
            caveats = format1.put_caveats(self, compute())
            if serial and visits:
                apply(lambda part, progress: subclassing.visit_frames(self, progress))
            self._conclude()
            if self._amend:
                self._amend(self)
        except BaseException:
            self.results = self._results_type(self._preset or {})
            raise
        cite(self._methods)
        warn(*caveats * announce)

    def _for_workers(self) -> Self:
        """Return a copy that has the trajectory, but no topology and no reference to open."""
        light = copy.copy(self)
        light._source, light.results = replace(self._source, universe=None), self._results_type()
        light._store, light._amend, light._how = None, None, {}
        light.__dict__.pop("_setup", None)
        return light

    def _single_frame(self) -> None:
        """Do nothing: our own results come from blocks of frames."""

    def _begin_run(self, frames: Ints, n_parts: int) -> list[Caveat]:
        raise NotImplementedError

    def _measure_part(self, frames: Ints, part: slice, n_threads: int, progress: Progress) -> Part:
        """Return arrays for ``frames[part]``, the readers' ``"times"`` among them."""
        raise NotImplementedError

    def _join_parts(self, parts: list[Part]) -> Part:
        if len(parts) == 1:
            return parts[0]
        return {key: np.concatenate([part.pop(key) for part in parts]) for key in list(parts[0])}

    def _finish_run(self, measured: Part) -> list[Caveat]:
        raise NotImplementedError
