"""Expectation-maximisation in which every component moves its chart to its own mean."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mda_quat._arrays import Floats, Ints
from mda_quat.stats.mixture import ball
from mda_quat.stats.mixture.components import PRODUCT, Components, to_coordinates
from mda_quat.stats.time_series import effective_count

#: The least variance: of a turn (0.0015°), and of a centre relative to the spread of all.
FLOOR = 1e-10
FEW_SAMPLES = 40  # in a component: too few to fix a covariance by themselves
_BORROWED = 0.3  # enough to stop a collapse, and negligible after ten more samples
_ALIVE = 0.01  # a component that has no larger share in any sample is dropped
_BLOCK = 65_536


class Sample(NamedTuple):
    """Poses in time order, their centres of order 1, and weights that sum to 1."""

    poses: Floats
    weights: Floats
    group: Floats

    def part(self, rows: Ints, weights: Floats) -> "Sample":
        """Return some poses with new weights."""
        return Sample(self.poses[rows], weights / weights.sum(), self.group)


@dataclass
class MixtureFit:
    """A mixture, evaluated on a sample."""

    components: Components
    log_density: Floats
    shares: Floats
    #: Independent samples in each component; `bic` fills it in when it is needed.
    independent: Floats | None = None


def refine(
    components: Components, sample: Sample, n_steps: int, tolerance: float = 0.1
) -> MixtureFit:
    """Improve a mixture until a step gains less than `tolerance` in total log-likelihood.

    A large sample counts as 3,000, as the last digits are for `polish` to find.
    """
    tolerance /= min(effective_count(sample.weights), 3000)
    before = -np.inf
    for step in range(n_steps + 1):
        log_density, shares, sums = components.expect(sample.poses, sample.weights)
        score = float(sample.weights @ log_density)
        if step == n_steps or abs(score - before) < tolerance:
            break
        before = score
        components = maximise(sums, components.charts, components.means, sample.group)
    alive = shares.max(axis=0) > _ALIVE
    if alive.all():
        return MixtureFit(components, log_density, shares)
    components = components.take(alive)
    components = replace(components, weights=components.weights / components.weights.sum())
    return MixtureFit(components, *components.evaluate(sample.poses))


def polish(components: Components, sample: Sample, n_steps: int) -> Components:
    """Like `refine`, for any number of samples: keeps nothing for each."""
    tolerance = max(1e-3 / effective_count(sample.weights), 1e-5 * (len(sample.poses) > _BLOCK))
    before = -np.inf
    for _ in range(n_steps):
        score, sums = 0.0, np.zeros(1)
        for start in range(0, len(sample.poses), _BLOCK):
            weights = sample.weights[start : start + _BLOCK]
            log_density, _, more = components.expect(sample.poses[start : start + _BLOCK], weights)
            score, sums = score + float(weights @ log_density), sums + more
        components = maximise(sums, components.charts, components.means, sample.group)
        if abs(score - before) < tolerance:
            break
        before = score
    return components


def from_shares(sample: Sample, shares: Floats, charts: Floats) -> Components:
    """Return a component for each column of `shares` ``(n, k)``, starting from these charts."""
    d = sample.poses.shape[1] - 1
    sums, means = np.zeros((len(charts), d + 2, d + 1)), np.zeros((len(charts), d))
    for k, chart in enumerate(charts):
        rows = np.flatnonzero(shares[:, k] > 1e-7)
        weights = sample.weights[rows] * shares[rows, k]
        if not weights.any():
            continue
        x = np.ones((len(rows), d + 1))
        x[:, :d] = to_coordinates(sample.poses[rows], chart, sample.group)
        sums[k, :-1] = (x.T * weights) @ x
        sums[k, -1, 0] = weights @ sample.weights[rows]
    return maximise(sums, charts, means, sample.group)


def maximise(sums: Floats, charts: Floats, means: Floats, group: Floats) -> Components:
    """Return the components that fit the sums of `Components.expect`; empty ones are dropped."""
    d = means.shape[1]
    alive = sums[:, d, d] ** 2 > 1e-3 * sums[:, d + 1, 0]  # a thousandth of a sample
    sums, charts, means = sums[alive], charts[alive], means[alive]
    weights = sums[:, d, d]
    shifts = sums[:, d, :d] / weights[:, None]
    moments = sums[:, :d, :d] / weights[:, None, None] - shifts[:, :, None] * shifts[:, None]
    moments = _shrink(moments, weights**2 / sums[:, d + 1, 0])

    variances, axes = np.linalg.eigh(moments[:, :3, :3])
    wider, masses = ball.uncut(variances)
    if (masses < 1).any():  # widen the turns; how the centres depend on them stays as it is
        lever = moments[:, :, :3] @ axes / variances[:, None]
        moments = moments + lever * (wider - variances)[:, None] @ lever.swapaxes(1, 2)

    # The rotation by a turn, to fifth order: the step need only vanish where the turn does.
    half = np.cbrt(6 * np.pi) / 2 * shifts[:, :3]
    square = np.sum(half**2, axis=1, keepdims=True)
    steps = np.hstack([np.ones_like(square), half * (1 + square * (0.4 + 0.22 * square))])
    charts = np.einsum("ki,kj,ijl->kl", steps, charts, PRODUCT)
    charts /= np.sqrt(np.sum(charts**2, axis=1, keepdims=True))
    means = means + shifts
    means[:, :3] = 0
    return Components(weights / weights.sum(), charts, means, moments, masses, group)


def _shrink(moments: Floats, counts: Floats) -> Floats:
    """Keep a component of a handful of samples from collapsing on to them.

    It borrows a share of the typical variance if it has too few to span the space, and that share
    of it again for each further sample.
    """
    k, d = moments.shape[:2]
    added = np.full((k, d), FLOOR)
    if counts.min() < FEW_SAMPLES:
        sizes = np.diagonal(moments, axis1=1, axis2=2).reshape(k, -1, 3).mean(axis=2)
        votes = np.maximum(counts - 1, 1e-9)
        typical = np.exp(votes @ np.log(np.maximum(sizes, FLOOR)) / votes.sum())
        added += np.outer(_BORROWED ** np.maximum(counts - d, 1), np.repeat(typical, 3))
    return moments + added[:, :, None] * np.eye(d)
