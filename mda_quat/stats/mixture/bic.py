"""The Bayesian information criterion, for samples that are weighted and correlated in time.

Correlation is measured *within* the components of the richer mixture. A basin that is wandered
through stays correlated however it is cut up, so its pieces count for little. States that are
jumped between do not, so they are found even if there was a single jump.
"""

import numpy as np

from mda_quat._arrays import Bools, Floats, Ints
from mda_quat.stats.mixture.components import Components, to_coordinates
from mda_quat.stats.mixture.em import FLOOR, MixtureFit, Sample
from mda_quat.stats.mixture.repeats import LEAP, squared_steps
from mda_quat.stats.time_series import statistical_inefficiency

_LEAP_WORTH = 50.0  # independent samples that a component beyond a leap is allowed
_GAP = 5.0  # widths between two means: thermal motion alone then never crosses
_FEWEST_COUNTED = 8.0  # samples; below e², the BIC would charge less than Akaike's criterion
_CORRELATED = 2.8  # standard errors: independent samples pass this once in 400 tries


def advantage(richer: MixtureFit, simpler: MixtureFit, sample: Sample) -> float:
    """Return how much lower the BIC of `richer` is: above zero it is the better mixture."""
    gains = sample.weights * (richer.log_density - simpler.log_density)
    stakes = np.abs(gains) @ richer.shares + 1e-300
    extra = richer.components.n_parameters - simpler.components.n_parameters

    def given(counts: Floats) -> float:
        # The number of independent samples per unit weight, where the two mixtures differ.
        rates = counts / np.maximum(sample.weights @ richer.shares, 1e-300)
        n = np.exp(stakes @ np.log(np.maximum(rates, 1e-300)) / stakes.sum())
        simpler_counts = (sample.weights * (richer.shares @ rates)) @ simpler.shares
        chance = _overfit(richer, counts) - _overfit(simpler, simpler_counts)
        return float(2 * n * gains.sum() - extra * np.log(max(n, _FEWEST_COUNTED)) - chance)

    result = given(independent_counts(richer, sample))
    if result <= 0:
        leapt = given(leap_counts(richer, sample))
        if leapt > 0 and _is_leapt(richer, simpler, sample):
            return leapt
    return result


def independent_counts(fit: MixtureFit, sample: Sample) -> Floats:
    """Return the number of independent samples in each component."""
    if fit.independent is None:
        labels = fit.shares.argmax(axis=1)
        members = [np.flatnonzero(labels == k) for k in range(len(fit.components))]
        series = [
            _deviations(
                to_coordinates(sample.poses[rows], chart, sample.group), sample.weights[rows]
            )
            for rows, chart in zip(members, fit.components.charts, strict=True)
        ]
        correlated = _any_correlation(series)
        factors = [_slowest(x, correlated) for x in series]
        fit.independent = np.maximum(sample_counts(fit, sample) / factors, 1.0)
    return fit.independent


def leap_counts(fit: MixtureFit, sample: Sample) -> Floats:
    """Return `independent_counts` as they apply to a gap that is leapt over.

    However slow the motion on either side of such a gap, the gap is no product of that motion.
    """
    allowed = np.minimum(sample_counts(fit, sample), _LEAP_WORTH)
    return np.maximum(independent_counts(fit, sample), allowed)


def far_apart(model: Components) -> Bools:
    """Return ``(k, k)``: whether two means have a gap between them, in turn or in centre."""
    gaps, far = model.gaps(), np.zeros((len(model), len(model)), bool)
    for start in range(0, model.dimension, 3):
        block = slice(start, start + 3)
        widest = np.linalg.eigvalsh(model.covariances[:, block, block])[:, -1]
        far |= np.sum(gaps[..., block] ** 2, axis=2) > _GAP**2 * np.maximum.outer(widest, widest)
    return far


def sample_counts(fit: MixtureFit, sample: Sample) -> Floats:
    """Return the number of samples in each component, as if they had equal weights."""
    total, squares = sample.weights @ fit.shares, sample.weights**2 @ fit.shares
    return total**2 / np.maximum(squares, 1e-300)


def _overfit(fit: MixtureFit, counts: Floats) -> float:
    """Return what components of few samples gain by chance, beyond their parameters (AICc)."""
    d = fit.components.dimension - 3 * fit.components.flat
    return float(np.sum(d * (d + 3) * (d + 2) / np.maximum(counts - d - 2, (d + 2) / 3))) / 2


def _is_leapt(richer: MixtureFit, simpler: MixtureFit, sample: Sample) -> bool:
    """Return whether the borders that only `richer` has are gaps, crossed in long steps."""
    labels, k = richer.shares.argmax(axis=1), len(richer.components)
    crossings = _new_crossings(richer, simpler, sample, labels)
    if not len(crossings):
        return False
    stays = np.diff(labels) == 0
    inside, ends = labels[1:][stays], (labels[crossings], labels[crossings + 1])
    gaps, covariances = richer.components.gaps(), richer.components.covariances
    pulls = np.linalg.solve((covariances[:, None] + covariances) / 2, gaps[..., None])[..., 0]
    across_a_gap = np.sum(gaps * pulls, axis=2)[ends] > _GAP**2
    for squares in squared_steps(sample):  # of the turns, then of the centres
        usual = np.bincount(inside, squares[stays], k) / np.maximum(np.bincount(inside, None, k), 1)
        leaps = squares[crossings] > LEAP * (np.maximum(usual[ends[0]], usual[ends[1]]) + FLOOR)
        leaps &= across_a_gap
        if 2 * leaps.sum() >= len(leaps):  # and such steps must not be as common within components
            long = squares[stays] > np.median(squares[crossings[leaps]]) / 2
            if np.count_nonzero(long & np.isin(inside, ends)) < leaps.sum():
                return True
    return False


def _new_crossings(richer: MixtureFit, simpler: MixtureFit, sample: Sample, labels: Ints) -> Ints:
    """Return the steps that change the component of `richer`, but not that of `simpler`."""
    moves = np.diff(labels) != 0
    direct = np.flatnonzero(moves & (np.diff(simpler.shares.argmax(axis=1)) == 0))
    if len(direct):
        return direct
    # Two parts of one simpler component may be reached only by way of others.
    parents = ((richer.shares.T * sample.weights) @ simpler.shares).argmax(axis=1)
    parted = (far_apart(richer.components) & (parents[:, None] == parents)).any(axis=1)
    return np.flatnonzero(moves & (parted[labels[:-1]] | parted[labels[1:]]))


def _deviations(x: Floats, weights: Floats) -> Floats:
    """Return each sample's part in the error of the weighted mean; nothing for under three."""
    if len(x) < 3:
        return x[:0]
    return (x - weights @ x / weights.sum()) * (weights / weights.mean())[:, None]


def _any_correlation(series: list[Floats]) -> bool:
    """Return whether series that are too short to tell one by one are correlated as a whole."""
    score = variance = 0.0  # of the sum of the correlations between neighbours, times their number
    for x in series:
        for start in range(0, x.shape[1], 3):
            block = x[:, start : start + 3]
            moments = block.T @ block
            size = np.trace(moments)
            if size > 3 * FLOOR * len(x):
                score += len(x) * np.sum(block[1:] * block[:-1]) / size + 1
                variance += len(x) * np.sum(moments**2) / size**2
    return bool(score > _CORRELATED * np.sqrt(variance))


def _slowest(x: Floats, correlated: bool) -> float:
    """Return the statistical inefficiency along the slowest direction of a centred series."""
    variances, axes = np.linalg.eigh(x.T @ x / max(len(x), 1))
    varies = variances > FLOOR
    z = x @ (axes[:, varies] / np.sqrt(variances[varies]))
    n, d = z.shape
    if d == 0:
        return 1.0
    lagged = z[1:].T @ z[:-1] / n
    values, axes = np.linalg.eigh((lagged + lagged.T) / 2)
    by_chance = (np.sqrt(2 * d) + 2) / np.sqrt(n)  # the edge of Wigner's semicircle, and two errors
    if not correlated and values[-1] < by_chance:
        return 1.0
    rho = min(values[-1] + (1 + 3 * values[-1]) / n, 1 - 1e-9)  # without the bias of a short run
    return min(
        max(statistical_inefficiency(z @ axes[:, -1])[0], (1 + rho) / (1 - rho)), max(n / 2, 1)
    )
