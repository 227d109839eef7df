"""The mean pose of each body, and the scatter of its poses about that mean."""

from dataclasses import dataclass

import numpy as np

from mda_quat._arrays import Bools, Floats, ReadOnly
from mda_quat._disk import empty_stored_like
from mda_quat._progress import with_progress_bar
from mda_quat.poses.series import PoseSeries
from mda_quat.rotation.algebra import angle, conjugate, multiply, rotate
from mda_quat.rotation.symmetry import fold
from mda_quat.rotation.turns import to_turn
from mda_quat.stats.means import mean_orientation, weighted_mean


@dataclass(frozen=True, eq=False, kw_only=True)
class BodyMeans(ReadOnly):
    """Karney's mean configuration of each body, and the turns about it.

    ``d`` is 3 for orientations alone, and 6 if the centres count too.
    """

    quaternions: Floats  #: (n_bodies, 4): the mean orientations.
    variances: Floats  #: (n_bodies,): the mean of sin²(θ/2), where θ is the angle from the mean.
    spreads: Floats  #: (n_bodies,): the θ of that value, in degrees.
    is_ambiguous: Bools  #: (n_bodies,): whether a distant orientation would serve as well.
    centers: Floats  #: (n_bodies, 3): the mean centres, in Å.
    #: (n_bodies, 3), in Å: the shift that takes the rotated reference to the mean centre.
    translations: Floats
    #: (n_frames, n_bodies, d): the turn about the mean, and then the centre less its mean, in Å.
    turns: Floats
    covariances: Floats  #: (n_bodies, d, d): the second moments of the turns.

    @property
    def angles(self) -> Floats:
        """The angle of each mean orientation from the reference, ``(n_bodies,)``, in degrees."""
        return np.degrees(angle(self.quaternions))

    @property
    def smallest_spread(self) -> float:
        """The smallest spread of a body that has coordinates, in degrees."""
        return float(np.nanmin(self.spreads))

    @property
    def largest_spread(self) -> float:
        """The largest spread of a body that has coordinates, in degrees."""
        return float(np.nanmax(self.spreads))

    @property
    def n_ambiguous(self) -> int:
        """The number of bodies whose mean orientation is undefined."""
        return int(np.count_nonzero(self.is_ambiguous))


def measure_body_means(poses: PoseSeries, translation: bool) -> BodyMeans:
    """Return the mean of each body. With `translation`, the turns include the centres."""
    n_bodies = len(poses.bodies)
    dimension = 6 if translation else 3
    symmetry = poses.bodies.symmetry
    group_size = symmetry.shape[1]
    mean = mean_orientation(poses.quaternions, poses.weights, symmetry=symmetry)
    mean_centers = weighted_mean(poses.centers, poses.weights)

    turns = empty_stored_like(poses.quaternions, (len(poses), n_bodies, dimension))
    moments = np.zeros((n_bodies, dimension, dimension))
    total_weights = np.zeros(n_bodies)
    for rows in with_progress_bar(poses.chunks(group_size), "turns"):
        q = poses.quaternions[rows]
        if group_size > 1:
            q = fold(q, symmetry, mean.quaternion)
        turns[rows, :, :3] = to_turn(multiply(q, conjugate(mean.quaternion)))
        if translation:
            turns[rows, :, 3:] = poses.centers[rows] - mean_centers

        weights = poses.weights[rows, None] * ~poses.missing[rows]
        turns_by_body = np.nan_to_num(turns[rows]).swapaxes(0, 1)
        weighted_turns = turns_by_body * weights.T[..., None]
        moments += weighted_turns.swapaxes(1, 2) @ turns_by_body
        total_weights += weights.sum(axis=0)

    # A body that has no coordinates in any frame gets a covariance of NaN.
    total_weights[total_weights == 0] = np.nan
    return BodyMeans(
        quaternions=mean.quaternion,
        variances=np.asarray(mean.variance),
        spreads=np.degrees(2 * np.arcsin(np.sqrt(mean.variance))),
        is_ambiguous=np.asarray(mean.ambiguous),
        centers=mean_centers,
        translations=mean_centers - rotate(mean.quaternion, poses.bodies.centers),
        turns=turns,
        covariances=moments / total_weights[:, None, None],
    )
