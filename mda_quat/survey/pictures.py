"""The picture of a finding, as arrays that can be saved and drawn without the trajectory."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from mda_quat._arrays import Floats, Ints, ReadOnly
from mda_quat.poses.scenes import Scene
from mda_quat.stats.time_series import stratified_points
from mda_quat.trajectory.time_axis import TimeAxis

# A curve against time keeps at most this many frames.
_MOST_CURVE_POINTS = 1200
# The histograms of all conditions together keep at most this many frames.
_MOST_HISTOGRAM_POINTS = 1500


@dataclass(frozen=True, eq=False, kw_only=True)
class TimeCoursePicture(ReadOnly):
    """A part on the molecule, beside some curves against time."""

    scene: Scene
    times: NDArray[Any]  #: (n_points,): times in ps, or the numbers of the frames.
    by_frame: bool  #: Whether the `times` are the numbers of the frames.
    step_is_assumed: bool  #: Whether neither the file nor the user has told the time step.
    titles: list[str]  #: For each curve, what it shows and its unit.
    values: NDArray[np.float32]  #: (n_curves, n_points).
    labels: NDArray[np.int16] | None  #: (n_points,): the state of each point, for its colour.


@dataclass(frozen=True, eq=False, kw_only=True)
class HistogramPicture(ReadOnly):
    """A part on the molecule, beside the histogram of one quantity in each condition."""

    scene: Scene
    title: str  #: The quantity and its unit.
    values: NDArray[np.float32]  #: (n_points,).
    conditions: NDArray[np.int16]  #: (n_points,): the number of each point's condition.


Picture: TypeAlias = TimeCoursePicture | HistogramPicture


def time_course(
    scene: Scene, time: TimeAxis, curves: Mapping[str, Floats], labels: Ints | None = None
) -> TimeCoursePicture:
    """Return a scene with a sample of some curves ``(n_frames,)``, which are given by title."""
    rows = _sample_rows(len(time.times), _MOST_CURVE_POINTS)
    # Runs whose clocks overlap would be drawn over each other.
    by_frame = not (np.diff(time.times) > 0).all()
    return TimeCoursePicture(
        scene=scene,
        times=time.frames[rows] if by_frame else time.times[rows],
        by_frame=by_frame,
        step_is_assumed=time.clock == "none" and not time.dt,
        titles=list(curves),
        values=np.array([values[rows] for values in curves.values()], dtype=np.float32),
        labels=None if labels is None else labels[rows].astype(np.int16),
    )


def histograms(scene: Scene, title: str, values: Floats, conditions: Ints) -> HistogramPicture:
    """Return a scene with a sample of the `values` ``(n_frames,)`` of several conditions."""
    rows = _sample_rows(len(values), _MOST_HISTOGRAM_POINTS)
    return HistogramPicture(
        scene=scene,
        title=title,
        values=values[rows].astype(np.float32),
        conditions=conditions[rows].astype(np.int16),
    )


def _sample_rows(n_frames: int, most: int) -> Ints:
    return np.unique((stratified_points(min(n_frames, most)) * n_frames).astype(np.intp))
