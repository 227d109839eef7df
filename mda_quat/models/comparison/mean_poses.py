"""How far the mean pose of each condition is turned and shifted from that of the first."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mda_quat._arrays import Floats, Ints, ReadOnly
from mda_quat.poses.series import PoseSeries
from mda_quat.rotation.algebra import canonical, conjugate, multiply
from mda_quat.rotation.conversions import to_rotvec
from mda_quat.rotation.symmetry import fold
from mda_quat.stats import significance
from mda_quat.stats.means import mean_orientation
from mda_quat.stats.mixture.components import rotations_from_chart
from mda_quat.stats.standard_errors import run_starts, standard_error_of_mean

# Of the six coordinates of a small change of pose, these are the rotation vector, in radians.
_ROTATION = slice(0, 3)
# These are the shift of the centre, in Å.
_SHIFT = slice(3, 6)
# No rotation has a larger angle than this, in degrees.
_LARGEST_ANGLE = 180


@dataclass(frozen=True, eq=False, kw_only=True)
class PoseDifferences(ReadOnly):
    """From the mean pose of the first condition to that of each.

    The rotation and its angles are NaN if either condition has no single mean orientation.
    """

    rotations: Floats  #: (n_conditions, 4)
    shifts: Floats  #: (n_conditions, 3), in Å.
    angles: Floats  #: (n_conditions,): the angles of the rotations, in degrees.
    distances: Floats  #: (n_conditions,): the lengths of the shifts, in Å.
    angle_intervals: Floats  #: (n_conditions, 2): the 95 % intervals, in degrees.
    distance_intervals: Floats  #: (n_conditions, 2): the 95 % intervals, in Å.


class _ConditionMean(NamedTuple):
    """The mean pose of one condition, and what each frame and each body adds to its error."""

    quaternion: Floats  #: (4,); NaN if the mean is ambiguous.
    center: Floats  #: (3,), in Å.
    influence_by_frame: Floats  #: (n_frames, 6), in time order.
    influence_by_body: Floats  #: (n_bodies, 6)
    frame_weights: Floats  #: (n_frames,), in time order, with sum 1.
    run_starts: Ints  #: The rows of those arrays at which a run begins.

    def standard_errors(self, coordinates: slice, axes: Floats) -> Floats:
        """Return the errors of the rotation or of the centre, along the rows of `axes`."""
        by_frame = axes @ self.influence_by_frame[:, coordinates].T
        by_body = axes @ self.influence_by_body[:, coordinates].T
        errors = [
            standard_error_of_mean(
                by_frame[axis], self.frame_weights, self.run_starts, by_body[axis]
            ).error
            for axis in range(len(axes))
        ]
        return np.array(errors)


def compare_mean_poses(series: Sequence[PoseSeries]) -> PoseDifferences:
    """Return how the mean pose of each series differs from that of the first."""
    n_conditions = len(series)
    rotations = np.tile([1.0, 0.0, 0.0, 0.0], (n_conditions, 1))
    shifts = np.zeros((n_conditions, 3))
    angles = np.zeros(n_conditions)
    distances = np.zeros(n_conditions)
    angle_intervals = np.zeros((n_conditions, 2))
    distance_intervals = np.zeros((n_conditions, 2))

    group = series[0].bodies.common_symmetry
    first = _measure_mean(series[0], group)
    for condition in range(1, n_conditions):
        other = _measure_mean(series[condition], group)

        nearest_copy = fold(other.quaternion, group, first.quaternion)
        rotation = canonical(multiply(nearest_copy, conjugate(first.quaternion)))
        rotation_vector = to_rotvec(rotation)
        rotations[condition] = rotation
        angles[condition] = np.linalg.norm(rotation_vector)
        angle_intervals[condition] = _length_interval(rotation_vector, _ROTATION, first, other)

        shift = other.center - first.center
        shifts[condition] = shift
        distances[condition] = np.linalg.norm(shift)
        distance_intervals[condition] = _length_interval(shift, _SHIFT, first, other)

    return PoseDifferences(
        rotations=rotations,
        shifts=shifts,
        angles=np.degrees(angles),
        distances=distances,
        angle_intervals=np.minimum(np.degrees(angle_intervals), _LARGEST_ANGLE),
        distance_intervals=distance_intervals,
    )


def _length_interval(
    vector: Floats, coordinates: slice, first: _ConditionMean, other: _ConditionMean
) -> Floats:
    """Return the 95 % interval of the length of a rotation vector or shift between two means."""
    length = float(np.linalg.norm(vector))
    if not np.isfinite(length):
        return np.full(2, np.nan)
    axes = significance.axes_along(vector)
    errors = np.hypot(
        first.standard_errors(coordinates, axes), other.standard_errors(coordinates, axes)
    )
    return significance.length_confidence_interval(length, errors)


def _measure_mean(poses: PoseSeries, group: Floats) -> _ConditionMean:
    """Return the mean pose of all bodies in all frames, modulo the symmetry `group`."""
    # Only frames that have a weight and some coordinates count.
    order = poses.time.order
    order = order[poses.weights[order] > 0]
    order = order[~poses.missing[order].all(axis=1)]
    places, bodies = np.nonzero(~poses.missing[order])
    rows = order[places]

    q = poses.quaternions[rows, bodies]
    centers = poses.centers[rows, bodies]
    weights = poses.weights[rows] / poses.weights[rows].sum()
    mean = mean_orientation(q, weights, symmetry=group)
    mean_center = weights @ centers

    rotation_influence = _influence_on_mean(
        rotations_from_chart(q, mean.quaternion, group), weights
    )
    influence = weights[:, None] * np.hstack([rotation_influence, centers - mean_center])
    influence_by_frame = np.zeros((len(order), 6))
    influence_by_body = np.zeros((len(poses.bodies), 6))
    np.add.at(influence_by_frame, places, influence)
    np.add.at(influence_by_body, bodies, influence)

    return _ConditionMean(
        quaternion=np.full(4, np.nan) if mean.ambiguous else mean.quaternion,
        center=mean_center,
        influence_by_frame=influence_by_frame,
        influence_by_body=influence_by_body,
        frame_weights=np.bincount(places, weights).astype(float),
        run_starts=run_starts(poses.time.runs[order]),
    )


def _influence_on_mean(q: Floats, weights: Floats) -> Floats:
    """Return the rotation vector ``(n, 3)`` by which a pose turns the mean, per unit of weight.

    `q` ``(n, 4)`` are the deviations from the mean. The mean is an eigenvector of the second
    moments of the quaternions, so this is the first-order perturbation of that eigenvector.
    """
    w = q[:, :1]
    v = q[:, 1:]
    stiffness = (weights @ w**2) * np.eye(3) - (v.T * weights) @ v
    return 2 * w * v @ np.linalg.pinv(stiffness)
