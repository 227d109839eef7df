"""The Bayesian information criterion (BIC), for samples that are weighted and correlated in time.

Two mixtures are compared at a time, a *richer* one with more parameters and a *simpler* one.
Autocorrelation is measured *within* the components of the richer mixture. A basin that the body
wanders through stays correlated however it is cut up, so its pieces count for little. States that
the body jumps between do not, so they are found even if there was only a single jump.
"""

import numpy as np

from mda_quat._arrays import Bools, Floats, Ints
from mda_quat.stats.mixture.components import Components, to_coordinates
from mda_quat.stats.mixture.em import VARIANCE_FLOOR, MixtureFit, MixtureSample
from mda_quat.stats.mixture.repeats import JUMP_SQUARED_RATIO, squared_steps
from mda_quat.stats.time_series import statistical_inefficiency

# A component that is reached by a jump is credited with up to this many independent samples.
_SAMPLES_CREDITED_TO_JUMP = 50.0

# Two means have a gap between them if they are more than this many standard deviations apart.
# Thermal motion alone never crosses such a gap.
_GAP_IN_WIDTHS = 5.0

# The penalty counts at least this many samples. Below e², the BIC would charge less for a parameter
# than Akaike's criterion does.
_MIN_PENALIZED_SAMPLES = 8.0

# The samples are correlated if their score exceeds this many standard errors. Independent samples
# do so once in 400 tries.
_CORRELATION_IN_ERRORS = 2.8

# The autocorrelation of a component with fewer samples than this is not measured.
_MIN_SERIES_LENGTH = 3


def bic_gain(richer: MixtureFit, simpler: MixtureFit, sample: MixtureSample) -> float:
    """Return how much lower the BIC of `richer` is. Above zero, `richer` is the better mixture."""
    gains = sample.weights * (richer.log_density - simpler.log_density)
    # This says how much the two mixtures differ within each component of the richer.
    differences = np.abs(gains) @ richer.responsibilities + 1e-300
    n_extra_parameters = richer.components.n_parameters - simpler.components.n_parameters

    def gain_with(counts: Floats) -> float:
        """Return the gain if the richer components have these numbers of independent samples."""
        component_weights = np.maximum(sample.weights @ richer.responsibilities, 1e-300)
        counts_per_weight = counts / component_weights
        # The sample size is a geometric mean over the components in which the mixtures differ.
        log_counts = np.log(np.maximum(counts_per_weight, 1e-300))
        n = np.exp(differences @ log_counts / differences.sum())
        penalty = n_extra_parameters * np.log(max(n, _MIN_PENALIZED_SAMPLES))

        counts_by_sample = sample.weights * (richer.responsibilities @ counts_per_weight)
        simpler_counts = counts_by_sample @ simpler.responsibilities
        overfitting = _overfitting(richer, counts) - _overfitting(simpler, simpler_counts)
        return float(2 * n * gains.sum() - penalty - overfitting)

    gain = gain_with(independent_counts(richer, sample))
    if gain <= 0:
        gain_across_jumps = gain_with(counts_across_jumps(richer, sample))
        if gain_across_jumps > 0 and _new_borders_are_jumped(richer, simpler, sample):
            return gain_across_jumps
    return gain


def independent_counts(fit: MixtureFit, sample: MixtureSample) -> Floats:
    """Return the number of independent samples in each component, and keep it in `fit`."""
    if fit.n_independent is None:
        labels = fit.responsibilities.argmax(axis=1)
        all_series = []
        for k, chart in enumerate(fit.components.charts):
            rows = np.flatnonzero(labels == k)
            coordinates = to_coordinates(sample.poses[rows], chart, sample.group)
            all_series.append(_weighted_deviations(coordinates, sample.weights[rows]))
        correlated = _are_correlated_as_a_whole(all_series)
        inefficiencies = [_largest_inefficiency(series, correlated) for series in all_series]
        fit.n_independent = np.maximum(sample_counts(fit, sample) / inefficiencies, 1.0)
    return fit.n_independent


def counts_across_jumps(fit: MixtureFit, sample: MixtureSample) -> Floats:
    """Return the numbers of independent samples that apply to a gap that the body jumps over.

    However slow the motion on either side of such a gap is, the gap is no product of that motion.
    """
    credited = np.minimum(sample_counts(fit, sample), _SAMPLES_CREDITED_TO_JUMP)
    return np.maximum(independent_counts(fit, sample), credited)


def far_apart(model: Components) -> Bools:
    """Return ``(k, k)``: whether two means have a gap between them, in the turn or the centre."""
    separations = model.separations()
    has_gap = np.zeros((len(model), len(model)), bool)
    for start in range(0, model.dimension, 3):
        xyz = slice(start, start + 3)
        largest_variances = np.linalg.eigvalsh(model.covariances[:, xyz, xyz])[:, -1]
        pair_variances = np.maximum.outer(largest_variances, largest_variances)
        has_gap |= np.sum(separations[..., xyz] ** 2, axis=2) > _GAP_IN_WIDTHS**2 * pair_variances
    return has_gap


def sample_counts(fit: MixtureFit, sample: MixtureSample) -> Floats:
    """Return Kish's effective number of samples in each component, ignoring autocorrelation."""
    summed_weights = sample.weights @ fit.responsibilities
    summed_squares = sample.weights**2 @ fit.responsibilities
    return summed_weights**2 / np.maximum(summed_squares, 1e-300)


def _overfitting(fit: MixtureFit, counts: Floats) -> float:
    """Return the small-sample correction of the corrected Akaike criterion (AICc).

    It is what components with few samples gain by chance, beyond their number of parameters.
    """
    d = fit.components.n_fitted_dimensions
    spare_samples = np.maximum(counts - d - 2, (d + 2) / 3)
    return float(np.sum(d * (d + 3) * (d + 2) / spare_samples)) / 2


def _new_borders_are_jumped(richer: MixtureFit, simpler: MixtureFit, sample: MixtureSample) -> bool:
    """Return whether the borders that only `richer` has are gaps that are crossed in long steps."""
    n_components = len(richer.components)
    labels = richer.responsibilities.argmax(axis=1)
    crossings = _new_crossings(richer, simpler, sample, labels)
    if not len(crossings):
        return False
    sources = labels[crossings]
    targets = labels[crossings + 1]
    stays = np.diff(labels) == 0
    component_of_stay = labels[1:][stays]
    n_stays = np.bincount(component_of_stay, minlength=n_components)
    stays_beside_border = np.isin(component_of_stay, [sources, targets])
    squared_separations = _squared_mahalanobis_separations(richer.components)
    crosses_gap = squared_separations[sources, targets] > _GAP_IN_WIDTHS**2

    # The steps of the rotation are looked at first, and then those of the centre.
    for squares in squared_steps(sample):
        summed_squares = np.bincount(component_of_stay, squares[stays], n_components)
        mean_squares = summed_squares / np.maximum(n_stays, 1)
        usual_squares = np.maximum(mean_squares[sources], mean_squares[targets]) + VARIANCE_FLOOR
        is_jump = (squares[crossings] > JUMP_SQUARED_RATIO * usual_squares) & crosses_gap
        if 2 * is_jump.sum() < len(is_jump):
            continue
        # Steps of such a length must also be less common within the components than between them.
        is_long_stay = squares[stays] > np.median(squares[crossings[is_jump]]) / 2
        if np.count_nonzero(is_long_stay & stays_beside_border) < is_jump.sum():
            return True
    return False


def _squared_mahalanobis_separations(model: Components) -> Floats:
    """Return ``(k, k)``: the squared distance of two means, in the mean of their covariances."""
    separations = model.separations()
    pair_covariances = (model.covariances[:, None] + model.covariances) / 2
    scaled = np.linalg.solve(pair_covariances, separations[..., None])[..., 0]
    return np.sum(separations * scaled, axis=2)


def _new_crossings(
    richer: MixtureFit, simpler: MixtureFit, sample: MixtureSample, labels: Ints
) -> Ints:
    """Return the steps that change the component of `richer` but not that of `simpler`."""
    changes_richer = np.diff(labels) != 0
    keeps_simpler = np.diff(simpler.responsibilities.argmax(axis=1)) == 0
    direct_crossings = np.flatnonzero(changes_richer & keeps_simpler)
    if len(direct_crossings):
        return direct_crossings
    # Two parts of one simpler component may be connected only by way of other components.
    shared_weights = (richer.responsibilities.T * sample.weights) @ simpler.responsibilities
    parents = shared_weights.argmax(axis=1)
    same_parent = parents[:, None] == parents
    is_split_off = (far_apart(richer.components) & same_parent).any(axis=1)
    return np.flatnonzero(changes_richer & (is_split_off[labels[:-1]] | is_split_off[labels[1:]]))


def _weighted_deviations(x: Floats, weights: Floats) -> Floats:
    """Return each sample's contribution to the error of the weighted mean of `x` ``(n, d)``.

    The result has no rows if there are too few samples.
    """
    if len(x) < _MIN_SERIES_LENGTH:
        return x[:0]
    mean = weights @ x / weights.sum()
    return (x - mean) * (weights / weights.mean())[:, None]


def _are_correlated_as_a_whole(all_series: list[Floats]) -> bool:
    """Return whether centred series are autocorrelated, even if each is too short to show that."""
    # The score sums the lag-1 correlation of each series times its length. The 1 removes its bias.
    score = 0.0
    score_variance = 0.0
    for series in all_series:
        n = len(series)
        for start in range(0, series.shape[1], 3):
            xyz = series[:, start : start + 3]
            moments = xyz.T @ xyz
            sum_of_squares = np.trace(moments)
            if sum_of_squares > 3 * VARIANCE_FLOOR * n:
                score += n * np.sum(xyz[1:] * xyz[:-1]) / sum_of_squares + 1
                score_variance += n * np.sum(moments**2) / sum_of_squares**2
    return bool(score > _CORRELATION_IN_ERRORS * np.sqrt(score_variance))


def _largest_inefficiency(series: Floats, correlated: bool) -> float:
    """Return the statistical inefficiency along the slowest direction of a centred series.

    Unless the series is known to be `correlated`, a correlation that noise explains counts as none.
    """
    variances, principal_axes = np.linalg.eigh(series.T @ series / max(len(series), 1))
    varies = variances > VARIANCE_FLOOR
    whitened = series @ (principal_axes[:, varies] / np.sqrt(variances[varies]))
    n, d = whitened.shape
    if d == 0:
        return 1.0

    lagged_covariance = whitened[1:].T @ whitened[:-1] / n
    correlations, directions = np.linalg.eigh((lagged_covariance + lagged_covariance.T) / 2)
    largest_correlation = correlations[-1]
    # Noise reaches the edge of Wigner's semicircle, and two standard errors are added to that.
    noise_limit = (np.sqrt(2 * d) + 2) / np.sqrt(n)
    if not correlated and largest_correlation < noise_limit:
        return 1.0

    # The correlation of a short series is too low by this much.
    bias = (1 + 3 * largest_correlation) / n
    rho = min(largest_correlation + bias, 1 - 1e-9)
    from_first_lag = (1 + rho) / (1 - rho)
    from_all_lags = statistical_inefficiency(whitened @ directions[:, -1]).value
    # A series counts as at least two independent samples.
    return min(max(from_all_lags, from_first_lag), max(n / 2, 1))
