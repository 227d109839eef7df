"""Expectation-maximisation (EM) in which every component moves its chart to its own mean."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from mda_quat._arrays import Floats, Ints
from mda_quat.stats.mixture import ball
from mda_quat.stats.mixture.components import MULTIPLICATION_TABLE, Components, to_coordinates
from mda_quat.stats.time_series import effective_sample_size

# Every variance is at least this. For a turn it is a width of 0.0015°, and for a centre it is
# relative to the spread of all centres.
VARIANCE_FLOOR = 1e-10

# A component with fewer samples than this has too few to fix a covariance by themselves.
MIN_SAMPLES_FOR_COVARIANCE = 40

# A component with too few samples borrows this fraction of the typical variance. That is enough to
# stop a collapse, and its power is negligible after ten more samples.
_BORROWED_FRACTION = 0.3

# A component is dropped after a fit if it has no larger responsibility than this for any sample.
_MIN_PEAK_RESPONSIBILITY = 0.01

# A component is dropped in a maximisation step if it holds no more samples than this.
_MIN_EFFECTIVE_SAMPLES = 1e-3

# A sample with no larger responsibility than this is left out when a component is first estimated.
_NEGLIGIBLE_RESPONSIBILITY = 1e-7

# For the tolerance of `refine`, a larger sample counts as this many. The last digits are left for
# `polish` to find.
_MAX_REFINED_COUNT = 3000

# `polish` stops when a step gains less than this in total log-likelihood.
_POLISH_TOLERANCE = 1e-3

# With more than one chunk of samples, `polish` also stops at this gain per sample.
_POLISH_TOLERANCE_PER_SAMPLE = 1e-5

# `polish` evaluates this many samples at a time.
_SAMPLES_PER_CHUNK = 65_536


class MixtureSample(NamedTuple):
    """The weighted poses to which a mixture is fitted."""

    #: Shape (n, 4) or (n, 7), in time order. The centres are scaled to be of order 1.
    poses: Floats
    #: Shape (n,), with a sum of 1.
    weights: Floats
    #: Shape (m, 4): the symmetry rotations of the body.
    group: Floats

    def subset(self, rows: Ints, weights: Floats) -> "MixtureSample":
        """Return the poses at `rows` with the new `weights`, which are normalised here."""
        return MixtureSample(self.poses[rows], weights / weights.sum(), self.group)


@dataclass
class MixtureFit:
    """A mixture of k components, evaluated on a sample of n poses."""

    components: Components
    #: Shape (n,).
    log_density: Floats
    #: Shape (n, k): the probability that each pose belongs to each component.
    responsibilities: Floats
    #: Shape (k,): the independent samples in each component. `bic` fills it in when it is needed.
    n_independent: Floats | None = None

    @classmethod
    def evaluate(cls, components: Components, sample: MixtureSample) -> Self:
        """Evaluate the components on the sample, without changing them."""
        density = components.evaluate(sample.poses)
        return cls(components, density.log_density, density.responsibilities)


def refine(
    components: Components, sample: MixtureSample, n_steps: int, tolerance: float = 0.1
) -> MixtureFit:
    """Take up to `n_steps` EM steps, until one gains less than `tolerance` in log-likelihood."""
    tolerance_per_sample = tolerance / min(
        effective_sample_size(sample.weights), _MAX_REFINED_COUNT
    )
    previous_score = -np.inf
    for step in range(n_steps + 1):
        log_density, responsibilities, sums = components.expect(sample.poses, sample.weights)
        score = float(sample.weights @ log_density)
        if step == n_steps or abs(score - previous_score) < tolerance_per_sample:
            break
        previous_score = score
        components = _maximize(sums, components.charts, components.means, sample.group)

    has_samples = responsibilities.max(axis=0) > _MIN_PEAK_RESPONSIBILITY
    if has_samples.all():
        return MixtureFit(components, log_density, responsibilities)
    components = components.take(has_samples)
    components = replace(components, weights=components.weights / components.weights.sum())
    return MixtureFit.evaluate(components, sample)


def polish(components: Components, sample: MixtureSample, n_steps: int) -> Components:
    """Take up to `n_steps` EM steps on any number of samples, keeping no array over all of them."""
    tolerance_per_sample = _POLISH_TOLERANCE / effective_sample_size(sample.weights)
    if len(sample.poses) > _SAMPLES_PER_CHUNK:
        tolerance_per_sample = max(tolerance_per_sample, _POLISH_TOLERANCE_PER_SAMPLE)
    d = components.dimension
    previous_score = -np.inf
    for _ in range(n_steps):
        score = 0.0
        sums = np.zeros((len(components), d + 2, d + 1))
        for start in range(0, len(sample.poses), _SAMPLES_PER_CHUNK):
            rows = slice(start, start + _SAMPLES_PER_CHUNK)
            expectation = components.expect(sample.poses[rows], sample.weights[rows])
            score += float(sample.weights[rows] @ expectation.log_density)
            sums += expectation.sums
        components = _maximize(sums, components.charts, components.means, sample.group)
        if abs(score - previous_score) < tolerance_per_sample:
            break
        previous_score = score
    return components


def from_responsibilities(
    sample: MixtureSample, responsibilities: Floats, charts: Floats
) -> Components:
    """Estimate a component for each column of `responsibilities` ``(n, k)``, from these charts."""
    d = sample.poses.shape[1] - 1
    sums = np.zeros((len(charts), d + 2, d + 1))
    for k, chart in enumerate(charts):
        rows = np.flatnonzero(responsibilities[:, k] > _NEGLIGIBLE_RESPONSIBILITY)
        weights = sample.weights[rows] * responsibilities[rows, k]
        if not weights.any():
            continue
        x = np.ones((len(rows), d + 1))
        x[:, :d] = to_coordinates(sample.poses[rows], chart, sample.group)
        sums[k, :-1] = (x.T * weights) @ x
        sums[k, -1, 0] = weights @ sample.weights[rows]
    return _maximize(sums, charts, np.zeros((len(charts), d)), sample.group)


def _maximize(sums: Floats, charts: Floats, means: Floats, group: Floats) -> Components:
    """Return the components that fit `Expectation.sums`, which were taken about `means`.

    Empty components are dropped.
    """
    d = means.shape[1]
    # The effective number of samples is the squared sum of the weights over the sum of the squares.
    has_samples = sums[:, d, d] ** 2 > _MIN_EFFECTIVE_SAMPLES * sums[:, d + 1, 0]
    sums = sums[has_samples]
    weights = sums[:, d, d]
    effective_counts = weights**2 / sums[:, d + 1, 0]
    shifts = sums[:, d, :d] / weights[:, None]
    covariances = sums[:, :d, :d] / weights[:, None, None] - shifts[:, :, None] * shifts[:, None]
    covariances = _regularize(covariances, effective_counts)

    turn_variances, axes = np.linalg.eigh(covariances[:, :3, :3])
    uncut_variances, masses = ball.fit_cut_gaussians(turn_variances)
    if (masses < 1).any():
        # The turns are widened to allow for the cut. How the centres depend on them stays the same.
        regression = covariances[:, :, :3] @ axes / turn_variances[:, None]
        added_variances = (uncut_variances - turn_variances)[:, None]
        covariances = covariances + regression * added_variances @ regression.swapaxes(1, 2)

    new_charts = _move_charts(charts[has_samples], shifts[:, :3])
    new_means = means[has_samples] + shifts
    new_means[:, :3] = 0
    return Components(weights / weights.sum(), new_charts, new_means, covariances, masses, group)


def _move_charts(charts: Floats, turns: Floats) -> Floats:
    """Rotate each of the `charts` ``(k, 4)`` by its turn vector ``(k, 3)``.

    The rotation is a series that is right to fifth order. That is enough, because the iteration
    only needs the rotation to vanish where the turn does.
    """
    half_angles = np.cbrt(6 * np.pi) / 2 * turns
    squares = np.sum(half_angles**2, axis=1, keepdims=True)
    tangents = half_angles * (1 + squares * (0.4 + 0.22 * squares))
    rotations = np.hstack([np.ones_like(squares), tangents])
    moved = np.einsum("ki,kj,ijl->kl", rotations, charts, MULTIPLICATION_TABLE)
    moved /= np.sqrt(np.sum(moved**2, axis=1, keepdims=True))
    return moved


def _regularize(covariances: Floats, counts: Floats) -> Floats:
    """Add variance, so that a component with a handful of samples does not collapse on to them.

    A component whose `counts` are too few to span the space borrows a fraction of the typical
    variance. Each further sample multiplies what it borrows by that fraction again.
    """
    n_components, d = covariances.shape[:2]
    added_variances = np.full((n_components, d), VARIANCE_FLOOR)
    if counts.min() < MIN_SAMPLES_FOR_COVARIANCE:
        # The turns and the centres each have a typical variance, which is a geometric mean.
        variances = np.diagonal(covariances, axis1=1, axis2=2)
        mean_variances = variances.reshape(n_components, -1, 3).mean(axis=2)
        log_variances = np.log(np.maximum(mean_variances, VARIANCE_FLOOR))
        degrees_of_freedom = np.maximum(counts - 1, 1e-9)
        typical_variances = np.exp(degrees_of_freedom @ log_variances / degrees_of_freedom.sum())
        borrowed_fractions = _BORROWED_FRACTION ** np.maximum(counts - d, 1)
        added_variances += np.outer(borrowed_fractions, np.repeat(typical_variances, 3))
    return covariances + added_variances[:, :, None] * np.eye(d)
