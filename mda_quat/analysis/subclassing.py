"""Running a user's ``_prepare`` and ``_single_frame`` as `AnalysisBase` would."""

from typing import Any

import numpy as np
from MDAnalysis.analysis.backends import BackendBase, BackendSerial
from MDAnalysis.analysis.base import AnalysisBase
from MDAnalysis.analysis.results import Results

from mda_quat._arrays import Ints
from mda_quat.analysis.backends import Progress
from mda_quat.trajectory.readers.ordinary import keep_place


def overrides(analysis: AnalysisBase, *hooks: str) -> bool:
    """Return whether the user has given any of these methods."""
    homes = (getattr(getattr(analysis, hook), "__module__", None) for hook in hooks)
    return not set(homes) <= {"mda_quat.analysis.base", AnalysisBase.__module__}


def check_backend(analysis: AnalysisBase, executor: BackendBase) -> None:
    """Refuse to run a subclass in parts if it forbids that, or its results could not be joined."""
    name = type(analysis).__name__
    if isinstance(executor, BackendSerial):
        return
    if not analysis.parallelizable or set(analysis.get_supported_backends()) <= {"serial"}:
        raise ValueError(f"{name} says that it is not parallelizable. Use backend='serial'.")
    if overrides(analysis, "_single_frame") and not overrides(analysis, "_get_aggregator"):
        raise ValueError(
            f"{name} has a _single_frame, but no _get_aggregator that says how the results of its "
            "workers are joined. Add one that returns a ResultsGroup, or use backend='serial'."
        )


def prepare(analysis: Any) -> None:
    """Call ``_prepare``, which may replace the results by plain ones."""
    kind = type(analysis)._results_type
    if overrides(analysis, "_single_frame"):
        analysis._sliced_trajectory = analysis._trajectory[analysis.frames.tolist()]
    analysis._prepare()
    if not isinstance(analysis.results, kind):
        analysis.results = kind(analysis.results)


def visit_frames(analysis: Any, progress: Progress) -> None:
    """Call ``_single_frame`` with the trajectory at each frame, and leave it where it was."""
    with keep_place(analysis._trajectory):
        # Not by iterating, at the end of which MDAnalysis opens the file again, by its name.
        for index, frame in enumerate(analysis.frames.tolist()):
            step = analysis._trajectory[frame]
            analysis._frame_index, analysis._ts = index, step
            if "warnings" not in analysis.results:  # a worker, which has no times of ours
                analysis.times[index] = step.time
            analysis._single_frame()
            progress(1)


def run_part(analysis: Any, frames: Ints, part: slice, progress: Progress) -> Results:
    """Return the user's results for some frames, from a worker's own copy of the analysis."""
    analysis.frames = frames[part]
    analysis.n_frames, analysis.times = len(analysis.frames), np.zeros(len(analysis.frames))
    prepare(analysis)
    visit_frames(analysis, progress)
    return analysis.results
