"""The coordinates in which poses are drawn: turns and shifts from their mean."""

import numpy as np

from mda_quat._arrays import Floats, Ints
from mda_quat.models.states.model import StatesModel
from mda_quat.plot._inputs import ShownBodies
from mda_quat.rotation import conjugate, fold, multiply, to_turn
from mda_quat.stats.means import mean_orientation

_MEAN_SAMPLES = 5000


class Chart:
    """One mean for bodies that share their states; otherwise each body has its own."""

    def __init__(self, bodies: ShownBodies) -> None:
        model = bodies.model
        self._groups = groups = bodies.poses.bodies.symmetry[bodies.chosen]
        shared = isinstance(model, StatesModel) and model.mixture is not None
        self.has_one_mean = shared or len(bodies) == 1
        if isinstance(model, StatesModel) and not (shared and len(bodies) > 1):
            self._means = model.body_means.quaternions[bodies.chosen]
            self._centers = model.body_means.centers[bodies.chosen]
            return
        q, centers = bodies.per_frame("quaternions"), bodies.per_frame("centers")
        if shared:
            picks = bodies.sample(_MEAN_SAMPLES)
            mean = mean_orientation(q[picks], symmetry=groups[0]).quaternion
            self._means = np.tile(mean, (len(bodies), 1))
            self._centers = np.tile(centers[picks].mean(axis=0), (len(bodies), 1))
        else:
            self._means = mean_orientation(q, symmetry=groups).quaternion
            self._centers = np.zeros((len(bodies), 3))

    def turns(self, q: Floats, body: int | Ints = 0) -> Floats:
        """Return the turns ``(..., 3)`` of orientations ``(..., 4)``."""
        mean = self._means[body]
        if self._groups.shape[1] > 1:
            q = fold(q, self._groups[body], mean)
        return to_turn(multiply(q, conjugate(mean)))

    def shifts(self, centers: Floats, body: int | Ints = 0) -> Floats:
        """Return centres ``(..., 3)`` less their mean, in Å."""
        return centers - self._centers[body]
