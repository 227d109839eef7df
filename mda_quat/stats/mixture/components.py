"""A mixture of Gaussians, each in the turns about a chart centre: its density and its samples.

A *pose* is a unit quaternion, alone ``(4,)`` or followed by a centre ``(7,)``. Its *coordinates*
in a chart are the turn about the chart's centre ``(3,)``, followed by the centre ``(6,)``.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from mda_quat._arrays import Floats, Ints
from mda_quat.rotation.algebra import multiply
from mda_quat.rotation.symmetry import IDENTITY
from mda_quat.rotation.turns import from_turn
from mda_quat.stats.mixture import ball
from mda_quat.stats.mixture.density_kernel import STRETCH, sweep

#: The multiplication table, which for a few quaternions is far quicker than `multiply`.
PRODUCT = multiply(np.eye(4)[:, None], np.eye(4))
_LOG_BALL = math.log(4 * math.pi / 3)


@dataclass(frozen=True)
class Components:
    """The parameters of a mixture of k components in d = 3 or 6 dimensions."""

    weights: Floats  #: (k,), sum 1: the share of each in the ball
    charts: Floats  #: (k, 4)
    means: Floats  #: (k, d) coordinates; the turn is zero where each has its own chart
    covariances: Floats  #: (k, d, d), before the cut at the ball
    masses: Floats  #: (k,): the share of each Gaussian that the cut leaves
    group: Floats  #: (m, 4)

    def __len__(self) -> int:
        return len(self.weights)

    @property
    def dimension(self) -> int:
        """Return 3 or 6."""
        return self.means.shape[1]

    @property
    def flat(self) -> bool:
        """Return whether this is exactly uniform in orientation."""
        return bool(self.covariances[:, 0, 0].min() >= ball.FLAT)

    @property
    def n_parameters(self) -> int:
        """Return the number of free parameters."""
        d = self.dimension - 3 * self.flat
        return len(self) * (1 + d * (d + 3) // 2) - 1

    def take(self, index: Any) -> Self:
        """Return some components, with their weights as they are."""
        return replace(self, **{name: getattr(self, name)[index] for name in _ARRAYS})

    def join(self, other: Self) -> Self:
        """Return the components of both, with their weights as they are."""
        both = {name: np.concatenate([vars(self)[name], vars(other)[name]]) for name in _ARRAYS}
        return replace(self, **both)

    def rotational(self) -> Self:
        """Return the marginal distribution of the orientations."""
        return replace(self, means=self.means[:, :3], covariances=self.covariances[:, :3, :3])

    def rescaled(self, origin: Floats, scale: float) -> Self:
        """Return the mixture of the centres ``origin + scale * centre``."""
        if self.dimension == 3:
            return self
        factors = np.repeat([1.0, scale], 3)
        return replace(
            self,
            means=self.means * factors + np.r_[0, 0, 0, origin],
            covariances=self.covariances * np.outer(factors, factors),
        )

    def centres(self) -> Floats:
        """Return the pose at the mean of each component."""
        if not self.means[:, :3].any():
            return np.hstack([self.charts, self.means[:, 3:]])
        return to_poses(self.means, self.charts)

    def gaps(self) -> Floats:
        """Return ``(k, k, d)``: the way from the mean of i to that of j, in the chart of i."""
        centres = self.centres()
        places = np.array([to_coordinates(centres, chart, self.group) for chart in self.charts])
        return places - self.means[:, None]

    def evaluate(self, poses: Floats) -> tuple[Floats, Floats]:
        """Return the log-density ``(n,)`` and each component's share of it ``(n, k)``."""
        return sweep(poses, np.empty(0), *self._tables)[:2]

    def expect(self, poses: Floats, weights: Floats) -> tuple[Floats, Floats, Floats]:
        """Return `evaluate`, and each component's sums ``(k, d + 2, d + 1)``.

        With ``x = (coordinates - mean, 1)`` and ``r`` the share, these are the sum of ``w r x xᵀ``
        and then a row that starts with the sum of ``w² r``.
        """
        return sweep(poses, weights, *self._tables)

    def draw(self, n: int, rng: np.random.Generator) -> tuple[Floats, Ints]:
        """Return poses and their components, in the order of the components."""
        counts = rng.multinomial(n, self.weights / self.weights.sum())
        parts = []
        for mean, covariance, count in zip(self.means, self.covariances, counts, strict=True):
            part = ball.draw_inside(mean[:3], covariance[:3, :3], count, rng)
            if self.dimension == 6:
                factor = np.linalg.cholesky(covariance)
                white = np.linalg.solve(factor[:3, :3], (part - mean[:3]).T).T
                white = np.hstack([white, rng.normal(size=(count, 3))])
                part = np.hstack([part, mean[3:] + white @ factor[3:].T])
            parts.append(part)
        labels = np.repeat(np.arange(len(self)), counts)
        poses = to_poses(np.vstack(parts), self.charts[labels])
        poses[:, :4] = multiply(poses[:, :4], self.group[rng.integers(len(self.group), size=n)])
        return poses, labels

    @cached_property
    def _tables(self) -> tuple[Floats, Floats, Floats, Floats]:
        factors = np.linalg.cholesky(self.covariances)
        heights = np.log(np.maximum(self.weights, 1e-300) / self.masses / len(self.group))
        heights += _LOG_BALL - self.dimension / 2 * math.log(2 * math.pi)
        heights -= np.log(np.diagonal(factors, axis1=1, axis2=2)).sum(axis=1)
        return _products(self.charts, self.group), self.means, np.linalg.inv(factors), heights


_ARRAYS = ("weights", "charts", "means", "covariances", "masses")


def flat_components(poses: Floats, weights: Floats, group: Floats, floor: float) -> Components:
    """Return uniform orientations, with one Gaussian for the centres if there are any."""
    d = poses.shape[1] - 1
    means, covariances = np.zeros((1, d)), ball.FLAT * np.eye(d)[None]
    if d == 6:
        means[0, 3:] = weights @ poses[:, 4:]
        offsets = poses[:, 4:] - means[0, 3:]
        covariances[0, 3:, 3:] = (offsets.T * weights) @ offsets + floor * np.eye(3)
    mass = ball.mass_inside(np.full((1, 3), ball.FLAT))
    return Components(np.ones(1), IDENTITY[None], means, covariances, mass, group)


def deviations(q: Floats, chart: Floats, group: Floats) -> Floats:
    """Return ``q g conjugate(chart)`` for the ``g`` that makes it smallest, scalar positive."""
    products = _products(chart[None], group)[0]
    if len(group) == 1:
        deviation = q @ products[0]
    else:
        nearest = np.abs(q @ products[:, :, 0].T).argmax(axis=1)
        deviation = np.einsum("ti,tik->tk", q, products[nearest])
    return deviation * np.where(deviation[..., :1] < 0, -1.0, 1.0)


def to_coordinates(poses: Floats, chart: Floats, group: Floats) -> Floats:
    """Return the coordinates of each pose's copy nearest to the centre of one chart."""
    deviation = deviations(poses[:, :4], chart, group)
    stretch = np.polyval(STRETCH, 2 * deviation[:, 0] - 1)
    return np.hstack([deviation[:, 1:] * stretch[:, None], poses[:, 4:]])


def to_poses(coordinates: Floats, charts: Floats) -> Floats:
    """Return the poses at some coordinates, in one chart or in one each."""
    return np.hstack([multiply(from_turn(coordinates[:, :3]), charts), coordinates[:, 3:]])


def _products(charts: Floats, group: Floats) -> Floats:
    """Return ``(k, m, 4, 4)`` matrices that take a row ``q`` to ``q conjugate(chart g)``."""
    copies = group @ (charts @ PRODUCT.reshape(4, 16)).reshape(-1, 4, 4)
    products = (copies * [1, -1, -1, -1]) @ PRODUCT.swapaxes(0, 1).reshape(4, 16)
    return products.reshape(len(charts), len(group), 4, 4)
