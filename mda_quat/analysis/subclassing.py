"""Calling the hooks of a user's subclass as `AnalysisBase` would, around our own work."""

from functools import partial
from typing import Any

import numpy as np

from mda_quat._arrays import Ints
from mda_quat.analysis.mdanalysis_types import AnalysisBase, Results
from mda_quat.running.run import Run
from mda_quat.trajectory.measuring import Progress
from mda_quat.trajectory.readers.mdanalysis_reader import restoring_current_frame

# A hook that is defined in one of these modules is not the user's.
_DEFAULT_MODULES = ("mda_quat.analysis.base", AnalysisBase.__module__)


def visits_frames(analysis: AnalysisBase) -> bool:
    """Return whether the user has given a ``_single_frame``, which needs a pass of its own."""
    return _is_users(analysis._single_frame)


def check_backend(analysis: AnalysisBase, run: Run) -> None:
    """Refuse to run a subclass in parts if it forbids that, or its results could not be joined."""
    if run.is_serial:
        return
    name = type(analysis).__name__
    if not analysis.parallelizable or set(analysis.get_supported_backends()) <= {"serial"}:
        raise ValueError(f"{name} says that it is not parallelizable. Use backend='serial'.")
    if visits_frames(analysis) and not _is_users(analysis._get_aggregator):
        raise ValueError(
            f"{name} has a _single_frame, but no _get_aggregator that says how the results of its "
            "workers are joined. Add one that returns a ResultsGroup, or use backend='serial'."
        )


def before_our_work(analysis: Any, run: Run | None) -> None:
    """Call ``_prepare``. On several workers, each calls it and then ``_single_frame`` too."""
    if run is not None and not run.is_serial and visits_frames(analysis):
        parts = run.in_parts(partial(_run_hooks_on_part, analysis, run.frames))
        analysis.results = analysis._results_type(analysis._get_aggregator().merge(parts))
    else:
        _prepare(analysis)


def after_our_work(analysis: Any, run: Run | None) -> None:
    """Call ``_single_frame``, unless workers have done so, and then ``_conclude``."""
    if visits_frames(analysis):
        if run is None:
            _visit_frames(analysis, lambda n_frames: None)
        elif run.is_serial:
            run.in_parts(lambda part, progress: _visit_frames(analysis, progress))
    analysis._conclude()


def _is_users(hook: Any) -> bool:
    return getattr(hook, "__module__", None) not in _DEFAULT_MODULES


def _prepare(analysis: Any) -> None:
    if visits_frames(analysis):
        analysis._sliced_trajectory = analysis._trajectory[analysis.frames.tolist()]
    analysis._prepare()
    # The hook may have replaced our results by MDAnalysis' plain ones.
    if not isinstance(analysis.results, analysis._results_type):
        analysis.results = analysis._results_type(analysis.results)


def _visit_frames(analysis: Any, progress: Progress) -> None:
    """Call ``_single_frame`` with the trajectory at each frame, and leave it where it was."""
    with restoring_current_frame(analysis._trajectory):
        # The frames are indexed, because at the end of an iteration MDAnalysis opens the file again
        # by its name, which may be another file by then.
        for index, frame in enumerate(analysis.frames.tolist()):
            timestep = analysis._trajectory[frame]
            analysis._frame_index = index
            analysis._ts = timestep
            if not analysis._is_finished:  # This is a worker, which does not have our times.
                analysis.times[index] = timestep.time
            analysis._single_frame()
            progress(1)


def _run_hooks_on_part(analysis: Any, frames: Ints, part: slice, progress: Progress) -> Results:
    """Return the user's results for some frames, from a worker's own copy of the analysis."""
    analysis.frames = frames[part]
    analysis.n_frames = len(analysis.frames)
    analysis.times = np.zeros(analysis.n_frames)
    _prepare(analysis)
    _visit_frames(analysis, progress)
    return analysis.results
