"""The few numbers by which a summary describes a fit."""

from typing import NamedTuple

import numpy as np

from mda_quat.models.fit.checks import count_ambiguous
from mda_quat.poses.series import PoseSeries
from mda_quat.rotation.tilt_spin import TiltSpin


class Turning(NamedTuple):
    """How far one or more bodies are turned from their references."""

    mean_angle: float  #: In degrees.
    largest_angle: float  #: In degrees.
    frame_of_largest: int | None  #: None if there are no coordinates; the angles are then NaN.


class FitOverview(NamedTuple):
    """A fit in a few numbers, taken over all its bodies and frames."""

    turning: Turning
    mean_rmsd: float  #: In Å.
    largest_rmsd: float  #: In Å.
    mean_anchored_rmsd: float | None  #: In Å; None if there is no anchor.
    n_flips: int
    n_ambiguous: int
    n_symmetry_jumps: int
    symmetry_names: list[str]  #: The distinct point groups of the bodies.
    is_symmetric: bool  #: Whether any body has a symmetry.


def measure_turning(poses: PoseSeries, bodies: slice = slice(None)) -> Turning:
    """Return how far some of the bodies are turned from their references."""
    mean_angle = poses.mean(poses.angles, bodies)
    if np.isnan(mean_angle):
        return Turning(np.nan, np.nan, None)
    largest_by_frame = np.fmax.reduce(poses.angles[:, bodies], axis=1)
    row = np.nanargmax(largest_by_frame)
    return Turning(mean_angle, float(largest_by_frame[row]), int(poses.time.frames[row]))


def overview_of(poses: PoseSeries) -> FitOverview:
    """Return the numbers that sum up a fit."""
    bodies = poses.bodies
    return FitOverview(
        turning=measure_turning(poses),
        mean_rmsd=poses.mean(poses.rmsd),
        largest_rmsd=float(np.fmax.reduce(poses.rmsd, axis=None, initial=0)),
        mean_anchored_rmsd=poses.mean(poses.anchored_rmsd) if bodies.anchor else None,
        n_flips=int(poses.flips.sum()),
        n_ambiguous=count_ambiguous(poses),
        n_symmetry_jumps=int(poses.symmetry_jumps.sum()),
        symmetry_names=np.unique(bodies.symmetry_names).tolist(),
        is_symmetric=bool(bodies.symmetry_orders.max() > 1),
    )


def mean_and_largest_tilt(angles: TiltSpin) -> tuple[float, float]:
    """Return the mean and the largest tilt over all frames and bodies that have coordinates."""
    return float(np.nanmean(angles.tilt)), float(np.nanmax(angles.tilt))
