"""A mixture of Gaussians, each in the turn vectors about its own chart: its density and samples.

A *pose* is a unit quaternion, alone ``(4,)`` or followed by the position of the body's centre
``(7,)``. A *chart* is the orientation from which turn vectors are measured. The *coordinates* of a
pose in a chart are its turn vector ``(3,)``, followed by the centre if there is one ``(6,)``.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from mda_quat._arrays import Bools, Floats, Ints
from mda_quat.rotation.algebra import multiply
from mda_quat.rotation.symmetry import IDENTITY
from mda_quat.rotation.turns import from_turn
from mda_quat.stats.mixture import ball
from mda_quat.stats.mixture.density_kernel import (
    TURN_SCALE_POLYNOMIAL,
    DensityTables,
    Expectation,
    expectation_step,
)

# Element [i, j] is the product of the basis quaternions i and j. For a few quaternions this table
# is far quicker than `multiply`.
MULTIPLICATION_TABLE = multiply(np.eye(4)[:, None], np.eye(4))

# Uniform orientations fill the unit ball of turns evenly. Adding the logarithm of its volume makes
# a log-density relative to uniform orientations.
_LOG_BALL_VOLUME = math.log(4 * math.pi / 3)


class MixtureDensity(NamedTuple):
    """A mixture of k components, evaluated at n poses."""

    #: Shape (n,): the log-density, relative to uniform orientations.
    log_density: Floats
    #: Shape (n, k): the probability that each pose belongs to each component.
    responsibilities: Floats


@dataclass(frozen=True)
class Components:
    """The parameters of a mixture of k components in d = 3 or 6 dimensions."""

    #: Shape (k,): the weight of each component inside the ball. The weights sum to 1.
    weights: Floats
    #: Shape (k, 4): the chart of each component.
    charts: Floats
    #: Shape (k, d): the mean coordinates. The turn is zero if each component has its own chart.
    means: Floats
    #: Shape (k, d, d): the covariances before the cut at the ball.
    covariances: Floats
    #: Shape (k,): the fraction of each Gaussian that the cut leaves.
    masses: Floats
    #: Shape (m, 4): the symmetry rotations of the body.
    group: Floats

    def __len__(self) -> int:
        return len(self.weights)

    @property
    def dimension(self) -> int:
        """The number of coordinates: 3 for orientations alone, and 6 with centres."""
        return self.means.shape[1]

    @property
    def is_uniform(self) -> bool:
        """Whether the mixture is exactly uniform in orientation."""
        return bool(self.covariances[:, 0, 0].min() >= ball.FLAT_VARIANCE)

    @property
    def n_fitted_dimensions(self) -> int:
        """The number of coordinates that have parameters. Uniform orientations have none."""
        if self.is_uniform:
            return self.dimension - 3
        return self.dimension

    @property
    def n_parameters(self) -> int:
        """The number of free parameters."""
        d = self.n_fitted_dimensions
        # Each component has a weight, a mean and a covariance, and the weights sum to 1.
        return len(self) * (1 + d * (d + 3) // 2) - 1

    def take(self, index: Sequence[int] | Ints | Bools) -> Self:
        """Return the components that `index` selects, without normalising their weights."""
        return replace(
            self,
            weights=self.weights[index],
            charts=self.charts[index],
            means=self.means[index],
            covariances=self.covariances[index],
            masses=self.masses[index],
        )

    def join(self, other: Self) -> Self:
        """Return these components followed by the `other`, without normalising their weights."""
        return replace(
            self,
            weights=np.concatenate([self.weights, other.weights]),
            charts=np.concatenate([self.charts, other.charts]),
            means=np.concatenate([self.means, other.means]),
            covariances=np.concatenate([self.covariances, other.covariances]),
            masses=np.concatenate([self.masses, other.masses]),
        )

    def orientation_marginal(self) -> Self:
        """Return the marginal distribution of the orientations."""
        return replace(self, means=self.means[:, :3], covariances=self.covariances[:, :3, :3])

    def rescaled(self, origin: Floats, scale: float) -> Self:
        """Return the mixture in which each centre becomes ``origin + scale * centre``."""
        if self.dimension == 3:
            return self
        factors = np.repeat([1.0, scale], 3)
        return replace(
            self,
            means=self.means * factors + np.append(np.zeros(3), origin),
            covariances=self.covariances * np.outer(factors, factors),
        )

    def mean_poses(self) -> Floats:
        """Return the pose ``(k, d + 1)`` at the mean of each component."""
        if not self.means[:, :3].any():
            return np.hstack([self.charts, self.means[:, 3:]])
        return to_poses(self.means, self.charts)

    def separations(self) -> Floats:
        """Return ``(k, k, d)``: the vector from the mean of i to that of j, in the chart of i."""
        poses = self.mean_poses()
        coordinates = np.array([to_coordinates(poses, chart, self.group) for chart in self.charts])
        return coordinates - self.means[:, None]

    def evaluate(self, poses: Floats) -> MixtureDensity:
        """Return the log-density and the responsibilities at `poses` ``(n, d + 1)``."""
        no_weights = np.empty(0)
        result = expectation_step(poses, no_weights, self._tables)
        return MixtureDensity(result.log_density, result.responsibilities)

    def expect(self, poses: Floats, weights: Floats) -> Expectation:
        """Return what `evaluate` does, and the weighted sums that a maximisation step needs."""
        return expectation_step(poses, weights, self._tables)

    def draw(self, n: int, rng: np.random.Generator) -> tuple[Floats, Ints]:
        """Return `n` random poses and the component of each, in the order of the components."""
        counts = rng.multinomial(n, self.weights / self.weights.sum())
        coordinates = [
            _draw_coordinates(mean, covariance, count, rng)
            for mean, covariance, count in zip(self.means, self.covariances, counts, strict=True)
        ]
        labels = np.repeat(np.arange(len(self)), counts)
        poses = to_poses(np.vstack(coordinates), self.charts[labels])
        symmetry_rotations = self.group[rng.integers(len(self.group), size=n)]
        poses[:, :4] = multiply(poses[:, :4], symmetry_rotations)
        return poses, labels

    @cached_property
    def _tables(self) -> DensityTables:
        cholesky_factors = np.linalg.cholesky(self.covariances)
        log_heights = np.log(np.maximum(self.weights, 1e-300) / self.masses / len(self.group))
        log_heights += _LOG_BALL_VOLUME - self.dimension / 2 * math.log(2 * math.pi)
        log_heights -= np.log(np.diagonal(cholesky_factors, axis1=1, axis2=2)).sum(axis=1)
        return DensityTables(
            deviation_matrices=_deviation_matrices(self.charts, self.group),
            means=self.means,
            whitening_matrices=np.linalg.inv(cholesky_factors),
            log_heights=log_heights,
        )


def uniform_components(
    poses: Floats, weights: Floats, group: Floats, variance_floor: float
) -> Components:
    """Return uniform orientations, with one Gaussian for the centres if the poses have centres."""
    d = poses.shape[1] - 1
    means = np.zeros((1, d))
    covariances = ball.FLAT_VARIANCE * np.eye(d)[None]
    if d == 6:
        means[0, 3:] = weights @ poses[:, 4:]
        offsets = poses[:, 4:] - means[0, 3:]
        covariances[0, 3:, 3:] = (offsets.T * weights) @ offsets + variance_floor * np.eye(3)
    masses = ball.mass_inside(np.full((1, 3), ball.FLAT_VARIANCE))
    return Components(np.ones(1), IDENTITY[None], means, covariances, masses, group)


def rotations_from_chart(q: Floats, chart: Floats, group: Floats) -> Floats:
    """Return the rotations ``(n, 4)`` from `chart` to the nearest symmetry copy of each of `q`.

    These are ``q g conjugate(chart)`` for the ``g`` with the smallest angle, with positive scalars.
    """
    matrices = _deviation_matrices(chart[None], group)[0]
    if len(group) == 1:
        rotations = q @ matrices[0]
    else:
        nearest_copies = np.abs(q @ matrices[:, :, 0].T).argmax(axis=1)
        rotations = np.einsum("ti,tik->tk", q, matrices[nearest_copies])
    return rotations * np.where(rotations[..., :1] < 0, -1.0, 1.0)


def to_coordinates(poses: Floats, chart: Floats, group: Floats) -> Floats:
    """Return the coordinates ``(n, d)`` of the symmetry copy of each pose nearest to `chart`."""
    rotations = rotations_from_chart(poses[:, :4], chart, group)
    turn_scales = np.polyval(TURN_SCALE_POLYNOMIAL, 2 * rotations[:, 0] - 1)
    return np.hstack([rotations[:, 1:] * turn_scales[:, None], poses[:, 4:]])


def to_poses(coordinates: Floats, charts: Floats) -> Floats:
    """Return the poses at `coordinates` ``(n, d)``, given `charts` ``(4,)`` or ``(n, 4)``."""
    return np.hstack([multiply(from_turn(coordinates[:, :3]), charts), coordinates[:, 3:]])


def _draw_coordinates(
    mean: Floats, covariance: Floats, count: int, rng: np.random.Generator
) -> Floats:
    """Return random coordinates ``(count, d)`` of one component."""
    turns = ball.draw_inside(mean[:3], covariance[:3, :3], count, rng)
    if len(mean) == 3:
        return turns
    # The centres are drawn from their distribution given the turns.
    cholesky_factor = np.linalg.cholesky(covariance)
    whitened_turns = np.linalg.solve(cholesky_factor[:3, :3], (turns - mean[:3]).T).T
    whitened = np.hstack([whitened_turns, rng.normal(size=(count, 3))])
    return np.hstack([turns, mean[3:] + whitened @ cholesky_factor[3:].T])


def _deviation_matrices(charts: Floats, group: Floats) -> Floats:
    """Return ``(k, m, 4, 4)`` matrices that take a row ``q`` to ``q conjugate(chart g)``."""
    left_multiplications = (charts @ MULTIPLICATION_TABLE.reshape(4, 16)).reshape(-1, 4, 4)
    chart_copies = group @ left_multiplications
    conjugates = chart_copies * [1, -1, -1, -1]
    right_multiplications = conjugates @ MULTIPLICATION_TABLE.swapaxes(0, 1).reshape(4, 16)
    return right_multiplications.reshape(len(charts), len(group), 4, 4)
