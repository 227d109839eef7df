"""The coordinates in which poses are drawn: turn vectors (`to_turn`) and shifts from the mean."""

import numpy as np

from mda_quat._arrays import Floats, Ints
from mda_quat.models.states.model import StatesModel
from mda_quat.plot._inputs import ShownBodies
from mda_quat.rotation import conjugate, fold, multiply, to_turn
from mda_quat.stats.means import mean_orientation

# The common mean of several bodies is taken from at most this many poses.
_POSES_FOR_COMMON_MEAN = 5000


class PoseCoordinates:
    """Expresses the poses of the shown bodies relative to a mean pose.

    Bodies that share their states have one common mean. Otherwise each body has its own.
    """

    def __init__(self, bodies: ShownBodies) -> None:
        model = bodies.model
        share_states = isinstance(model, StatesModel) and model.mixture is not None
        self.has_one_mean = share_states or len(bodies) == 1
        self._symmetry = bodies.poses.bodies.symmetry[bodies.selection]
        quaternions = bodies.select(bodies.poses.quaternions)

        if share_states and len(bodies) > 1:
            sample = bodies.sample(_POSES_FOR_COMMON_MEAN)
            mean = mean_orientation(quaternions[sample], symmetry=self._symmetry[0]).quaternion
            mean_center = bodies.select(bodies.poses.centers)[sample].mean(axis=0)
            self._means = np.tile(mean, (len(bodies), 1))
            self._mean_centers = np.tile(mean_center, (len(bodies), 1))
        elif isinstance(model, StatesModel):
            self._means = model.body_means.quaternions[bodies.selection]
            self._mean_centers = model.body_means.centers[bodies.selection]
        else:
            self._means = mean_orientation(quaternions, symmetry=self._symmetry).quaternion
            # No plot shows the shifts of a plain fit.
            self._mean_centers = np.zeros((len(bodies), 3))

    def turns(self, q: Floats, body: int | Ints = 0) -> Floats:
        """Return the turns ``(..., 3)`` from the mean to orientations ``(..., 4)`` of shown bodies.

        The orientation of a symmetric body is first replaced by its equivalent nearest to the mean.
        """
        mean = self._means[body]
        if self._symmetry.shape[1] > 1:
            q = fold(q, self._symmetry[body], mean)
        return to_turn(multiply(q, conjugate(mean)))

    def shifts(self, centers: Floats, body: int | Ints = 0) -> Floats:
        """Return the shifts ``(..., 3)`` from the mean to centres of shown bodies, in Å."""
        return centers - self._mean_centers[body]
