"""The mean pose and the widths of each state, and the frame that shows it best."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mda_quat._arrays import Floats, Ints, ReadOnly
from mda_quat._disk import CHUNK_SIZE
from mda_quat.models.fit.model import FittedBodies
from mda_quat.models.states.samples import StateMembers, sample_state
from mda_quat.poses.series import PoseSeries
from mda_quat.rotation.algebra import angle
from mda_quat.rotation.conversions import to_rotvec
from mda_quat.rotation.ties import definite_sign, first_smallest, two_axes_across
from mda_quat.stats.means import mean_orientation
from mda_quat.stats.mixture.components import rotations_from_chart

if TYPE_CHECKING:
    from mda_quat.stats.mixture.estimator import TurnMixture

# Deviations from a state's mean are worked out for this many poses at a time, to bound the memory.
_POSES_AT_ONCE = CHUNK_SIZE // 4
# This variance, in degrees² or Å², is added along each axis before a covariance is inverted, since
# that of a body at rest is singular.
_ADDED_VARIANCE = 1e-8

# A width below this share of the largest is a rounding error.
_NO_WIDTH = 1e-6


@dataclass(frozen=True, eq=False, kw_only=True)
class StateShapes(ReadOnly):
    """The mean pose and the widths of each state. Of an empty state, all but the mean is NaN."""

    means: Floats  #: (n_states, 4): the mean orientations.
    centers: Floats  #: (n_states, 3): the mean centres, in Å.
    #: (n_states, 3, 3): of the rotation vectors about the mean, in degrees. If the centres count,
    #: it is (n_states, 6, 6), and they follow in Å.
    covariances: Floats
    widths: Floats  #: (n_states, 3): standard deviations in degrees, descending.
    axes: Floats  #: (n_states, 3, 3): the principal axes of those widths, as rows.
    center_widths: Floats  #: (n_states, 3): the standard deviations of the centre, in Å.
    center_axes: Floats  #: (n_states, 3, 3): the principal axes of the centre, as rows.

    @property
    def angles(self) -> Floats:
        """The angle of each mean orientation from the reference, ``(n_states,)``, in degrees."""
        return np.degrees(angle(self.means))


@dataclass(frozen=True, eq=False, kw_only=True)
class Representatives(ReadOnly):
    """For each state, the pose that is nearest to its mean, in units of its widths."""

    frames: Ints  #: (n_states,): the frames of the trajectory; -1 for an empty state.
    bodies: Ints  #: (n_states,): the bodies; -1 for an empty state.
    runs: NDArray[Any]  #: (n_states,): the labels of the runs of those frames.


class DescribedStates(NamedTuple):
    """What `describe_states` returns."""

    shapes: StateShapes
    representatives: Representatives


class _OneState(NamedTuple):
    """The moments of one state, and the place of its representative in the series."""

    mean: Floats  #: (4,)
    center: Floats  #: (3,), in Å.
    covariance: Floats  #: (6, 6): of rotation vectors in degrees, and of centres in Å.
    row: int
    body: int


class _WidthsAndAxes(NamedTuple):
    """The principal components of covariances ``(n_states, 3, 3)``."""

    widths: Floats  #: (n_states, 3): standard deviations, descending.
    axes: Floats  #: (n_states, 3, 3): right-handed axes, as rows.


def describe_states(
    fit: FittedBodies, labels: Ints, mixture: "TurnMixture | None", n_states: int, translation: bool
) -> DescribedStates:
    """Return the shape and the representative of each state, from the poses that have its label."""
    poses = fit.poses
    dimension = 6 if translation else 3
    means = np.zeros((n_states, 4))
    centers = np.zeros((n_states, 3))
    covariances = np.zeros((n_states, 6, 6))
    rows = np.zeros(n_states, np.intp)
    bodies = np.zeros(n_states, np.intp)
    for state in range(n_states):
        assert mixture is not None
        members = sample_state(poses, labels, state)
        if len(members.rows):
            described = _describe_members(poses, members, mixture._model.group, dimension)
        else:
            described = _describe_empty_state(mixture, state)
        means[state] = described.mean
        centers[state] = described.center
        covariances[state] = described.covariance
        rows[state] = described.row
        bodies[state] = described.body

    of_rotation = _principal_components(covariances[:, :3, :3])
    of_center = _principal_components(covariances[:, 3:, 3:])
    shapes = StateShapes(
        means=means,
        centers=centers,
        covariances=covariances[:, :dimension, :dimension].copy(),
        widths=of_rotation.widths,
        axes=of_rotation.axes,
        center_widths=of_center.widths,
        center_axes=of_center.axes,
    )
    representatives = Representatives(
        frames=np.where(rows < 0, -1, poses.time.frames[rows]),
        bodies=bodies,
        runs=fit.runs.labels[rows],
    )
    return DescribedStates(shapes, representatives)


def _describe_members(
    poses: PoseSeries, members: StateMembers, group: Floats, dimension: int
) -> _OneState:
    """Describe a state. The first `dimension` coordinates choose its representative."""
    q = poses.quaternions[members.rows, members.bodies]
    mean = mean_orientation(q, members.weights, symmetry=group).quaternion

    # Each row is a pose's rotation vector from the mean, and then its offset from the mean centre.
    offsets = np.empty((len(q), 6))
    for start in range(0, len(q), _POSES_AT_ONCE):
        chunk = slice(start, start + _POSES_AT_ONCE)
        offsets[chunk, :3] = np.degrees(to_rotvec(rotations_from_chart(q[chunk], mean, group)))
    offsets[:, 3:] = poses.centers[members.rows, members.bodies]
    center = members.weights @ offsets[:, 3:]
    offsets[:, 3:] -= center
    covariance = (offsets.T * members.weights) @ offsets

    # The representative has the smallest Mahalanobis distance from the mean.
    x = offsets[:, :dimension]
    regular_covariance = covariance[:dimension, :dimension] + _ADDED_VARIANCE * np.eye(dimension)
    squared_distances = np.einsum("ti,ti->t", x @ np.linalg.inv(regular_covariance), x)
    nearest = first_smallest(squared_distances)
    return _OneState(mean, center, covariance, members.rows[nearest], members.bodies[nearest])


def _describe_empty_state(mixture: "TurnMixture", state: int) -> _OneState:
    """Describe a state that is nowhere the likeliest, by the mean of its first component."""
    component = np.flatnonzero(mixture.states_ == state)[0]
    return _OneState(
        mean=mixture.means_[component, :4],
        center=np.full(3, np.nan),
        covariance=np.full((6, 6), np.nan),
        row=-1,
        body=-1,
    )


def _principal_components(covariances: Floats) -> _WidthsAndAxes:
    variances, eigenvectors = np.linalg.eigh(np.nan_to_num(covariances))
    widths = np.sqrt(np.maximum(variances[:, ::-1], 0))
    axes = eigenvectors.swapaxes(1, 2)[:, ::-1]
    axes = axes * definite_sign(axes) + 0.0
    # The poses of such a state lie on a line, as any two do, and so define only one axis.
    is_on_line = (widths[:, 1] < _NO_WIDTH * widths[:, 0]) & (widths[:, 0] > 0)
    for state in np.flatnonzero(is_on_line):
        axes[state, 1:] = two_axes_across(axes[state, 0])
    axes[:, 2] = np.cross(axes[:, 0], axes[:, 1])

    is_empty = np.isnan(covariances[:, 0, 0])
    widths[is_empty] = np.nan
    axes[is_empty] = np.nan
    return _WidthsAndAxes(widths, axes)
