"""The steps between mixtures of different sizes: splitting one component, or merging two."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import xlogy

from mda_quat._arrays import Bools, Floats
from mda_quat.stats.mixture.bic import bic_gain, counts_across_jumps, far_apart, independent_counts
from mda_quat.stats.mixture.components import Components, to_coordinates
from mda_quat.stats.mixture.em import (
    VARIANCE_FLOOR,
    MixtureFit,
    MixtureSample,
    from_responsibilities,
    refine,
)
from mda_quat.stats.time_series import effective_sample_size, stratified_indices, thin_samples

# A sample takes part in the split of a component that has more than this responsibility for it.
_MIN_SPLIT_RESPONSIBILITY = 1e-3

# A sample counts toward the overlaps of a component that has more than this responsibility for it.
_MIN_OVERLAP_RESPONSIBILITY = 0.01

# A Gaussian whose turns have a larger variance than this fills the ball no more evenly.
_MAX_USEFUL_VARIANCE = 0.3

# At most this many samples are looked at to propose a split.
_MAX_PROPOSAL_SAMPLES = 2000

# Each proposal is refined by at most this many EM steps before the best is chosen.
_MAX_PROPOSAL_STEPS = 3

# It takes more samples than this to show a halo or a dense spot.
_MIN_SAMPLES_FOR_SHAPES = 20

# A halo begins at this many times the mean squared radius. About a third of a Gaussian lies beyond.
_HALO_SQUARED_RADIUS = 1.2

# Each side of a cut gets this variance divided by its number of samples, in whitened coordinates.
# A side with a single sample then does not have a variance of zero.
_CUT_VARIANCE_PRIOR = 0.3

# The tail of any Gaussian can be cut off at no loss. A cut is therefore credited with this much
# log-likelihood, times the geometric mean of the weights of its two sides.
_EVEN_CUT_BONUS = 0.1

# A dense spot is sought around at most this many samples.
_MAX_SPOT_PROBES = 150

# A dense spot holds at least one in this many of the samples.
_SAMPLES_PER_SPOT_MEMBER = 100


class Split(NamedTuple):
    """Two components that could replace one, and what they gain."""

    pair: Components
    #: The gain in log-likelihood per sample of the replaced component.
    likelihood_gain: float
    #: How much the split lowers the BIC.
    bic_gain: float


def split_component(fit: MixtureFit, sample: MixtureSample, k: int, n_steps: int) -> Split | None:
    """Return the best split of component `k`, or None if its samples are too much alike.

    The split is refined by up to `n_steps` EM steps.
    """
    rows = np.flatnonzero(fit.responsibilities[:, k] > _MIN_SPLIT_RESPONSIBILITY)
    if len(rows) < 2:
        return None
    members = sample.subset(rows, sample.weights[rows] * fit.responsibilities[rows, k])
    parent = replace(fit.components.take([k]), weights=np.ones(1))
    proposal = _propose_pair(members, parent.charts[0], min(n_steps, _MAX_PROPOSAL_STEPS))
    if proposal is None:
        return None
    pair_fit = refine(proposal, members, n_steps, tolerance=0.3)
    if len(pair_fit.components) < 2:
        return None
    parent_fit = MixtureFit.evaluate(parent, members)
    likelihood_gain = float(members.weights @ (pair_fit.log_density - parent_fit.log_density))

    # Samples that mostly belong to another component would hide the autocorrelation, so the
    # independent samples are counted without them.
    core = np.flatnonzero(fit.responsibilities[rows].argmax(axis=1) == k)
    if len(core) > 2:
        core_fit = MixtureFit(
            pair_fit.components, pair_fit.log_density[core], pair_fit.responsibilities[core]
        )
        core_sample = sample.subset(rows[core], sample.weights[rows[core]])
        pair_fit.n_independent = independent_counts(core_fit, core_sample)

    pair_weights = pair_fit.components.weights * fit.components.weights[k]
    pair = replace(pair_fit.components, weights=pair_weights)
    return Split(pair, likelihood_gain, bic_gain(pair_fit, parent_fit, members))


def merge_closest_pair(fit: MixtureFit, sample: MixtureSample) -> Components:
    """Return the mixture in which the two components are merged whose merging costs least."""
    model = fit.components
    i, j = divmod(int(np.argmin(_merging_costs(fit, sample))), len(model))
    responsibilities = fit.responsibilities[:, [i]] + fit.responsibilities[:, [j]]
    heavier = i if model.weights[i] >= model.weights[j] else j
    # The first estimate moves the chart to the joint mean, and the second is made in that chart.
    merged = from_responsibilities(sample, responsibilities, model.charts[[heavier]])
    merged = from_responsibilities(sample, responsibilities, merged.charts)
    merged = replace(merged, weights=np.array([model.weights[i] + model.weights[j]]))
    other_components = model.take(np.setdiff1d(np.arange(len(model)), [i, j]))
    return other_components.join(merged)


def _merging_costs(fit: MixtureFit, sample: MixtureSample) -> Floats:
    """Return ``(k, k)``: the log-likelihood that the independent samples lose by each merger."""
    model = fit.components
    losses = _runnalls_losses(model)
    for i in range(len(model)):
        rows = np.flatnonzero(fit.responsibilities[:, i] > _MIN_OVERLAP_RESPONSIBILITY)
        of_this = fit.responsibilities[rows, i, None]
        of_pair = of_this + fit.responsibilities[rows]
        # Where two components overlap their labels are uncertain, and merging gives that back.
        losses[i] += sample.weights[rows] @ xlogy(of_this, of_this / of_pair)
    costs = losses + losses.T

    def summed_log_counts(counts: Floats) -> Floats:
        """Return for each pair the weighted sum of the logarithms of the samples per weight."""
        weighted_logs = model.weights * np.log(counts / model.weights)
        return weighted_logs[:, None] + weighted_logs

    # The loss per unit of weight is multiplied by the independent samples per unit of weight.
    without_jumps = summed_log_counts(independent_counts(fit, sample))
    with_jumps = summed_log_counts(counts_across_jumps(fit, sample))
    pair_weights = model.weights[:, None] + model.weights
    costs *= np.exp(np.where(far_apart(model), with_jumps, without_jumps) / pair_weights)
    np.fill_diagonal(costs, np.inf)
    return costs


def _runnalls_losses(model: Components) -> Floats:
    """Return ``(k, k)``: the log-likelihood that i loses in one Gaussian with j (Runnalls)."""
    # The variances of the turns are capped. How the centres depend on the turns stays the same.
    turn_variances, axes = np.linalg.eigh(model.covariances[:, :3, :3])
    regression = model.covariances[:, :, :3] @ axes / turn_variances[:, None]
    excess = np.maximum(turn_variances - _MAX_USEFUL_VARIANCE, 0)
    covariances = model.covariances - regression * excess[:, None] @ regression.swapaxes(1, 2)

    pair_weights = np.add.outer(model.weights, model.weights)
    fraction = (model.weights[:, None] / pair_weights)[..., None, None]
    separations = model.separations()
    merged = fraction * covariances[:, None] + (1 - fraction) * covariances
    merged += fraction * (1 - fraction) * separations[..., None] * separations[..., None, :]
    log_determinants = np.linalg.slogdet(covariances).logabsdet
    growth = np.linalg.slogdet(merged).logabsdet - log_determinants[:, None]
    return model.weights[:, None] * growth / 2


def _propose_pair(members: MixtureSample, chart: Floats, n_steps: int) -> Components | None:
    """Return the likeliest pair of components from several partitions, or None if none holds."""
    rows, weights = thin_samples(members.weights, _MAX_PROPOSAL_SAMPLES)
    sample = members.subset(rows, weights)
    trials = []
    for side in _partitions(to_coordinates(sample.poses, chart, sample.group), sample.weights):
        responsibilities = np.column_stack([side, ~side])
        pair = from_responsibilities(sample, responsibilities, np.array([chart, chart]))
        if len(pair) == 2:
            # The two are estimated again, now that each has its own chart.
            pair = from_responsibilities(sample, responsibilities, pair.charts)
        trial = refine(pair, sample, n_steps)
        if len(trial.components) == 2:
            trials.append(trial)
    if not trials:
        return None
    return max(trials, key=lambda trial: sample.weights @ trial.log_density).components


def _partitions(x: Floats, weights: Floats) -> list[Bools]:
    """Return promising ways to divide samples in two: by a plane, by radius, by a dense spot."""
    x = x - weights @ x
    variances, axes = np.linalg.eigh((x.T * weights) @ x)
    varies = variances > 2 * VARIANCE_FLOOR
    if not varies.any():
        return []
    whitened = x @ (axes[:, varies] / np.sqrt(variances[varies]))
    n_samples, d = whitened.shape
    squared_radii = np.sum(whitened**2, axis=1)

    # Clusters show along the principal axes, or in the kurtosis or the skewness.
    kurtosis_axes = np.linalg.eigh((whitened.T * (weights * squared_radii)) @ whitened).eigenvectors
    skewness = (weights * squared_radii) @ whitened
    skewness_axis = skewness / (np.linalg.norm(skewness) + 1e-300)
    directions = np.column_stack([np.eye(d), kurtosis_axes, skewness_axis])
    sides = [_best_cut(whitened @ directions, weights)]
    if n_samples > _MIN_SAMPLES_FOR_SHAPES:
        sides.append(squared_radii > _HALO_SQUARED_RADIUS * d)
        sides.append(_densest_spot(whitened, squared_radii))
    return [side for side in sides if side.any() and not side.all()]


def _best_cut(projections: Floats, weights: Floats) -> Bools:
    """Return which samples lie above the best cut in any column of `projections` ``(n, p)``.

    The best cut is the one at which a Gaussian on either side fits the column best.
    """
    order = np.argsort(projections, axis=0)
    x = np.take_along_axis(projections, order, axis=0)
    w = weights[order]
    weight_per_sample = 1 / effective_sample_size(weights)

    # Row i is the cut between the sorted samples i and i + 1.
    losses = _losses_of_first_samples(x, w, weight_per_sample)
    losses += _losses_of_first_samples(x[::-1], w[::-1], weight_per_sample)[::-1]
    weight_below = np.cumsum(w, axis=0)[:-1]
    losses -= _EVEN_CUT_BONUS * np.sqrt(np.abs(weight_below * (1 - weight_below)))
    row, column = np.unravel_index(np.argmin(losses), losses.shape)
    return projections[:, column] > x[row, column]


def _losses_of_first_samples(x: Floats, w: Floats, weight_per_sample: float) -> Floats:
    """Return ``(n - 1, p)``: minus the log-likelihood of a Gaussian for the rows up to each row."""
    total_weights = np.cumsum(w, axis=0)[:-1]
    means = np.cumsum(w * x, axis=0)[:-1] / total_weights
    mean_squares = np.cumsum(w * x**2, axis=0)[:-1] / total_weights
    prior_variances = _CUT_VARIANCE_PRIOR * weight_per_sample / total_weights
    variances = np.maximum(mean_squares - means**2, 0) + prior_variances
    return total_weights * np.log(np.sqrt(variances) / total_weights)


def _densest_spot(whitened: Floats, squared_radii: Floats) -> Bools:
    """Return which samples form the neighbourhood that is densest beside a standard Gaussian."""
    n, d = whitened.shape
    probes = stratified_indices(np.arange(1.0, n + 1), min(n, _MAX_SPOT_PROBES))
    squared_distances = (
        squared_radii[probes, None] + squared_radii - 2 * whitened[probes] @ whitened.T
    )
    n_neighbors = max(2 * d + 4, n // _SAMPLES_PER_SPOT_MEMBER)
    spot_sizes = np.partition(squared_distances, n_neighbors, axis=1)[:, n_neighbors]
    spot_sizes = np.maximum(spot_sizes, 1e-12)
    # Up to a constant, both of these are twice the logarithm of a density within the spot.
    observed = -d * np.log(spot_sizes)
    expected = -np.minimum(squared_radii[probes], 2 * d) / (1 + spot_sizes / d)
    best = np.argmax(observed - expected)
    return squared_distances[best] <= spot_sizes[best]
