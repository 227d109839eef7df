"""The skeleton of every analysis that reads a trajectory."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from os import PathLike
from types import MappingProxyType
from typing import Any, Self, TypeVar

import numpy as np
from MDAnalysis import Universe
from MDAnalysis.analysis.backends import BackendBase

from mda_quat._caveats import collecting, warn
from mda_quat._compute import count_threads
from mda_quat._progress import show_progress
from mda_quat.analysis import settings, subclassing
from mda_quat.analysis.mdanalysis_types import AnalysisBase
from mda_quat.analysis.outcome import Outcome
from mda_quat.analysis.results import result_names
from mda_quat.io.format1.layout import write_fields
from mda_quat.io.store import mapped_results, storing
from mda_quat.models.base import Model
from mda_quat.report.citations import cite
from mda_quat.running.origin import InputFiles
from mda_quat.running.run import Run, RunArguments
from mda_quat.trajectory.source import Source
from mda_quat.trajectory.time_axis import check_dt

Options = TypeVar("Options")


class Analysis(Outcome, AnalysisBase):
    """An `AnalysisBase` that computes a model from blocks of frames.

    `AnalysisBase.run` visits one frame at a time, and two slices of the frames overwrite each
    other's results if they run in one process. So `run` is replaced here, with the same arguments
    and backends. Each of our classes checks its arguments in its constructor and gives
    `_compute_model`. MDAnalysis' hooks ``_prepare``, ``_single_frame`` and ``_conclude`` are left
    free for a user's subclass.
    """

    _analysis_algorithm_is_parallelizable = True

    #: The plain values in `parameters` as we last left them, to notice a user's changes.
    _shown_settings: Mapping[str, Any] = MappingProxyType({})
    #: What the constructor of a user's subclass has put into the results. Each run starts from it.
    _preset_results: dict[str, Any] | None = None
    #: The command sets this function to add its own record to the model, before a store closes.
    _amend_model: Callable[[Any], Model] | None = None

    start: int | None
    stop: int | None
    step: int | None

    def __init__(
        self,
        universe: Universe,
        options: Any,
        *,
        dt: float | None,
        n_threads: int | None,
        fast_read: bool,
        verbose: bool,
    ) -> None:
        """`options` is the dataclass of the analysis' own arguments, which `parameters` shows."""
        super().__init__(universe.trajectory, verbose=verbose)
        count_threads(n_threads)  # This refuses a wrong number now, and not at the run.
        self._source = Source(universe, n_threads, fast_read)
        self.results = self._results_type()
        self.parameters = {"dt": check_dt(dt), **write_fields(options)}
        self._shown_settings = settings.plain_settings(self.parameters)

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
        # The reader is looked up afresh, because transfer_to_memory() and load_new() replace it.
        self._trajectory = self._source.require("run again").trajectory
        if self._preset_results is None:
            self._preset_results = {} if self._is_finished else dict(self.results)
        self._clear_results()

        if isinstance(frames, Iterator):
            frames = list(frames)  # A survey of conditions goes through the frames several times.
        arguments = RunArguments(
            start=start,
            stop=stop,
            step=step,
            frames=frames,
            verbose=bool(self._verbose if verbose is None else verbose),
            n_workers=n_workers,
            n_parts=n_parts,
            backend=backend,
            progressbar_kwargs=progressbar_kwargs or {},
        )
        run = Run.plan(self._source, self._given_dt(), arguments)
        subclassing.check_backend(self, run)

        # A user's _prepare finds these attributes as it would in MDAnalysis.
        if frames is None:
            start, stop, step = self._trajectory.check_slice_indices(start, stop, step)
        self.start = start
        self.stop = stop
        self.step = step
        self.frames = run.frames
        self.n_frames = len(run.frames)
        self.times = np.broadcast_to(0.0, len(run.frames))

        with show_progress(arguments.verbose):
            if store is None:
                self._run_in(run)
            else:
                self._run_into_file(run, store)
        return self

    def _compute_model(self, run: Run) -> Model:
        """Measure the frames of a run, and return what was found."""
        raise NotImplementedError

    def _given_dt(self) -> float | None:
        """Return the user's time in ps from one frame of the trajectory to the next."""
        return check_dt(self.parameters.get("dt"))

    def _as_edited(self, options: Options, *names: str) -> Options:
        """Return a copy of `options` whose fields `names` are taken from `parameters`.

        A user may change one of these settings there, and expects the next run to use it.
        """
        values = {name: self.parameters[name] for name in names if name in self.parameters}
        return replace(options, **values)  # type: ignore[type-var]

    def _single_frame(self) -> None:
        """Do nothing, because our own results come from blocks of frames."""

    def _run_in(self, run: Run) -> None:
        def compute() -> Model:
            # A user's _prepare may have changed the time step since the run was planned.
            model = self._compute_model(replace(run, dt=self._given_dt()))
            model = model.with_caveats(*run.caveats, first=True)
            return self._with_caveats_for_unused_settings(model)

        self._fill_results(compute, run)

    def _with_caveats_for_unused_settings(self, model: Model) -> Model:
        """Add a caveat for each change to `parameters` that had no effect on this model."""
        changed = settings.changed_settings(self._shown_settings, self.parameters)
        if not changed:
            return model
        used = self._file_layout.parameters_of(model)
        return model.with_caveats(*settings.judge_changes(changed, used))

    def _run_into_file(self, run: Run, path: str | PathLike[str]) -> None:
        """Run with a store, and afterwards map the large results from its finished file."""
        try:
            # Warn only once the file is complete: with ``-W error`` a warning would abort it.
            with collecting() as caveats, storing(path, InputFiles.of(run.universe)) as store:
                self._run_in(replace(run, store=store))
                store.finish(self._to_file())
            self.results.update(mapped_results(path, self._to_file().class_name))
            self._published = None  # That model's arrays were mapped from the unfinished file.
        except BaseException:
            self._clear_results()
            raise
        warn(*caveats)

    def _fill_results(self, compute: Callable[[], Model], run: Run | None = None) -> None:
        """Publish the model that `compute` returns, between a user's hooks, and issue its caveats.

        `run` is None for an analysis that is made from others, and reads no trajectory itself.
        """
        try:
            subclassing.before_our_work(self, run)
            self._refuse_our_names()
            model = compute()
            if self._amend_model is not None:
                model = self._amend_model(model)
            self._publish(model)
            subclassing.after_our_work(self, run)
        except BaseException:
            self._clear_results()
            raise
        cite(self._methods)
        warn(*model.caveats)

    def _publish(self, model: Model) -> None:
        super()._publish(model)
        self._shown_settings = settings.plain_settings(self.parameters)

    def _refuse_our_names(self) -> None:
        taken = sorted(result_names(self._results_type) & set(self.results))
        if taken:
            raise ValueError(
                f"{type(self).__name__} sets results.{taken[0]}, which is the name of one of "
                "mda_quat's results. Choose another name."
            )

    def _clear_results(self) -> None:
        self.results = self._results_type(self._preset_results or {})
        self._published = None
