"""The steps between mixtures of different sizes: split one component, or merge two."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import xlogy

from mda_quat._arrays import Bools, Floats
from mda_quat.stats.mixture.bic import advantage, far_apart, independent_counts, leap_counts
from mda_quat.stats.mixture.components import Components, to_coordinates
from mda_quat.stats.mixture.em import FLOOR, MixtureFit, Sample, from_shares, refine
from mda_quat.stats.time_series import effective_count, spread_picks, thin

_WIDEST = 0.3  # a variance of turns: a Gaussian that is wider still fills the ball no more evenly
_FEWEST_FOR_SHAPES = 20  # samples; fewer show neither a halo nor a dense spot
_HALO = 1.2  # times the mean squared radius: a cut there leaves about a third outside
_PROPOSAL_SIZE = 2000  # samples that are looked at to propose a split


class Split(NamedTuple):
    """Two components to replace one, their gain in log-likelihood per sample, and in BIC."""

    pair: Components
    gain: float
    advantage: float


def split(fit: MixtureFit, sample: Sample, k: int, n_steps: int) -> Split | None:
    """Return the best split of component `k`, unless its samples are all alike."""
    rows = np.flatnonzero(fit.shares[:, k] > 1e-3)
    if len(rows) < 2:
        return None
    own = sample.part(rows, sample.weights[rows] * fit.shares[rows, k])
    parent = replace(fit.components.take([k]), weights=np.ones(1))
    few = own.part(*thin(own.weights, _PROPOSAL_SIZE))
    trials = []
    for side in _partitions(to_coordinates(few.poses, parent.charts[0], few.group), few.weights):
        sides = np.column_stack([side, ~side])
        pair = from_shares(few, sides, np.repeat(parent.charts, 2, axis=0))
        pair = from_shares(few, sides, pair.charts) if len(pair) == 2 else pair
        trials.append(refine(pair, few, min(n_steps, 3)))
    trials = [trial for trial in trials if len(trial.components) == 2]
    if not trials:
        return None
    best = max(trials, key=lambda trial: few.weights @ trial.log_density)
    pair_fit = refine(best.components, own, n_steps, tolerance=0.3)
    if len(pair_fit.components) < 2:
        return None
    parent_fit = MixtureFit(parent, *parent.evaluate(own.poses))
    gain = float(own.weights @ (pair_fit.log_density - parent_fit.log_density))
    # Samples that are mostly another component's would hide the correlation in time.
    mine = np.flatnonzero(fit.shares[rows].argmax(axis=1) == k)
    if len(mine) > 2:
        inner = MixtureFit(pair_fit.components, pair_fit.log_density[mine], pair_fit.shares[mine])
        pair_fit.independent = independent_counts(
            inner, sample.part(rows[mine], sample.weights[rows[mine]])
        )
    pair = pair_fit.components
    pair = replace(pair, weights=pair.weights * fit.components.weights[k])
    return Split(pair, gain, advantage(pair_fit, parent_fit, own))


def merge(fit: MixtureFit, sample: Sample) -> Components:
    """Return the mixture with the two components joined whose joining costs least."""
    model, k = fit.components, len(fit.components)
    costs = _merging_costs(model)
    for i in range(k):
        rows = np.flatnonzero(fit.shares[:, i] > 0.01)
        own, others = fit.shares[rows, i, None], fit.shares[rows]
        # Where two overlap, their labels were uncertain, and joining them gives that back.
        costs[i] += sample.weights[rows] @ xlogy(own, own / (own + others))
    costs = costs + costs.T
    weights = model.weights[:, None] + model.weights
    slow, leapt = (
        model.weights * np.log(counts(fit, sample) / model.weights)
        for counts in (independent_counts, leap_counts)
    )
    log_rates = np.where(far_apart(model), leapt[:, None] + leapt, slow[:, None] + slow) / weights
    costs *= np.exp(log_rates)
    costs[np.diag_indices(k)] = np.inf
    i, j = divmod(int(np.argmin(costs)), k)
    shares = fit.shares[:, [i]] + fit.shares[:, [j]]
    joined = model.take([i if model.weights[i] >= model.weights[j] else j])
    for _ in range(2):
        joined = from_shares(sample, shares, joined.charts)
    rest = model.take(np.setdiff1d(np.arange(k), [i, j]))
    return rest.join(replace(joined, weights=weights[i, [j]]))


def _merging_costs(model: Components) -> Floats:
    """Return ``(k, k)``: the log-likelihood that i loses in one Gaussian with j (Runnalls)."""
    gaps, covariances = model.gaps(), model.covariances
    share = (model.weights[:, None] / np.add.outer(model.weights, model.weights))[..., None, None]
    variances, axes = np.linalg.eigh(covariances[:, :3, :3])
    lever = covariances[:, :, :3] @ axes / variances[:, None]
    excess = np.maximum(variances - _WIDEST, 0)
    covariances = covariances - lever * excess[:, None] @ lever.swapaxes(1, 2)
    joint = share * covariances[:, None] + (1 - share) * covariances
    joint += share * (1 - share) * gaps[..., None] * gaps[..., None, :]
    growth = np.linalg.slogdet(joint)[1] - np.linalg.slogdet(covariances)[1][:, None]
    return model.weights[:, None] * growth / 2


def _partitions(x: Floats, weights: Floats) -> list[Bools]:
    """Return promising ways to part samples in two: by a plane, by radius, by a dense spot."""
    x = x - weights @ x
    variances, axes = np.linalg.eigh((x.T * weights) @ x)
    varies = variances > 2 * FLOOR
    if not varies.any():
        return []
    z = x @ (axes[:, varies] / np.sqrt(variances[varies]))
    radii = np.sum(z**2, axis=1)
    # Clusters show along the principal axes, or in skewness or kurtosis.
    kurtosis_axes = np.linalg.eigh((z.T * (weights * radii)) @ z)[1]
    skew = (weights * radii) @ z
    directions = [np.eye(z.shape[1]), kurtosis_axes, skew / (np.linalg.norm(skew) + 1e-300)]
    sides = [_best_cut(z @ np.column_stack(directions), weights)]
    if len(z) > _FEWEST_FOR_SHAPES:
        sides += [radii > _HALO * z.shape[1], _dense_spot(z, radii)]
    return [side for side in sides if side.any() and not side.all()]


def _best_cut(projections: Floats, weights: Floats) -> Bools:
    """Return the cut of one column ``(n, p)`` after which two Gaussians fit it best."""
    order = np.argsort(projections, axis=0)
    x, w = np.take_along_axis(projections, order, axis=0), weights[order]
    slack = 1 / effective_count(weights)
    loss = np.zeros((len(x) - 1, x.shape[1]))
    for ordered in (slice(None), slice(None, None, -1)):
        total, first, second = (np.cumsum((w * x**p)[ordered], axis=0)[:-1] for p in range(3))
        variance = np.maximum(second / total - (first / total) ** 2, 0) + 0.3 * slack / total
        loss += (total * np.log(np.sqrt(variance) / total))[ordered]
    # The tail of any one Gaussian can be cut off at no loss, so a cut is charged for being uneven.
    left = np.cumsum(w, axis=0)[:-1]
    loss -= 0.1 * np.sqrt(np.abs(left * (1 - left)))
    row, column = np.unravel_index(np.argmin(loss), loss.shape)
    return projections[:, column] > x[row, column]


def _dense_spot(z: Floats, radii: Floats) -> Bools:
    """Return the neighbourhood that is densest compared with a standard Gaussian."""
    n, d = z.shape
    probes = spread_picks(np.arange(1.0, n + 1), min(n, 150))
    distances = radii[probes, None] + radii - 2 * z[probes] @ z.T
    size = max(2 * d + 4, n // 100)
    reach = np.maximum(np.partition(distances, size, axis=1)[:, size], 1e-12)
    best = np.argmax(np.minimum(radii[probes], 2 * d) / (1 + reach / d) - d * np.log(reach))
    return distances[best] <= reach[best]
