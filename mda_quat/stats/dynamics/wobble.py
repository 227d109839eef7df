"""Slow internal motion, which looks like diffusion at short lags and levels off at long lags.

Time is counted in frames. The linearised covariance is taken to be
``D lag + c + A (1 - exp(-lag / τ))``, where A is the wobble's variance about each axis and τ is
its correlation time. A wobble that is small and as slow as the tumbling cannot be seen in a run of
any usual length. What such a wobble might add to the slope is therefore part of the error, and is
taken from the Bayesian posterior of A and τ.
"""

from typing import NamedTuple

import numpy as np

from mda_quat._arrays import Floats, Ints

# Lags are fitted up to this many tumbling times. Beyond that there is only noise.
_MAX_LAG_IN_TUMBLING_TIMES = 2.5

# The correlation time of a wobble is at most this many tumbling times. Slower motion is tumbling.
_MAX_TIME_IN_TUMBLING_TIMES = 1.5

# The fit needs at least this many lags.
_MIN_LAGS = 5

# The posterior is evaluated at this many correlation times.
_N_CORRELATION_TIMES = 24

# This is the usual variance of the wobble of a protein's shape, in rad². It is the scale of the
# half-Cauchy prior on A.
_USUAL_VARIANCE = np.radians(6.0) ** 2

# The posterior is evaluated at these variances, in rad², which cover the prior.
_PRIOR_VARIANCES = _USUAL_VARIANCE * np.append(0, np.geomspace(1e-3, 20, 60))

# It is also evaluated at these numbers of standard errors from the variance that fits best.
_OFFSETS_IN_ERRORS = np.linspace(-4, 4, 25)

# From this Bayes factor for a wobble on, the slope begins to be corrected.
_BAYES_FACTOR_BEGIN_CORRECTION = 0.8

# From this Bayes factor on, the slope is corrected in full.
_BAYES_FACTOR_FULL_CORRECTION = 2.0

# From this Bayes factor on, the wobble is reported. Noise alone passes it in one run of a hundred.
_BAYES_FACTOR_REPORT = 8.0

# Above this Bayes factor, the wobble is believed even of a body that looks rigid.
_BAYES_FACTOR_CERTAIN = 100.0

# At most this fraction of the slope is put down to a wobble. Beyond that, the body is confined.
_MAX_EXCESS_FRACTION = 0.8

# Two standard errors reach to this quantile of what a wobble may add to the slope, on either side.
_TWO_ERROR_QUANTILE = 0.985


class Wobble(NamedTuple):
    """What the long lags say about slow internal motion. The defaults mean that there is none."""

    #: What the wobble has added to the mean diffusion coefficient, in rad² per frame.
    slope_excess: float = 0.0
    #: The standard error of that excess, in rad² per frame.
    slope_error: float = 0.0
    #: The variance about each axis, in rad². It is 0 unless the wobble is plain to see.
    variance: float = 0.0
    #: The correlation time, in frames. It is 0 unless the wobble is plain to see.
    correlation_time: float = 0.0
    #: Shape (n_lags,): the variance that fits best is the sum of the curve times these weights.
    variance_weights: Floats | None = None
    #: The longest lag that was fitted.
    last_lag: int = 0
    #: Whether the wobble is to be believed even of a body that looks rigid.
    certain: bool = False


class _WobblePosterior(NamedTuple):
    """The posterior of a wobble, on a grid with a row for each correlation time."""

    #: Shape (n_times, n_variances): the variance A at each point, in rad².
    variances: Floats
    #: Shape (n_times, n_variances): the probability of each point. The sum is 1.
    probabilities: Floats
    #: The logarithm of the Bayes factor of a wobble against no wobble.
    log_bayes_factor: float


def find_wobble(lags: Ints, curve: Floats, covariance: Floats, slope_weights: Floats) -> Wobble:
    """Fit a wobble to the mean `curve` ``(n_lags,)`` of the axes, whose errors have `covariance`.

    The sum of the curve times `slope_weights` is the slope that was fitted at the short lags.
    """
    slope = float(slope_weights @ curve)
    tumbling_time = 1 / (6 * slope) if slope > 0 else 0.0
    n_informative_lags = np.count_nonzero(lags <= _MAX_LAG_IN_TUMBLING_TIMES * tumbling_time)
    n_slope_lags = np.flatnonzero(slope_weights)[-1] + 1
    n = int(max(n_informative_lags, n_slope_lags))
    max_time = _MAX_TIME_IN_TUMBLING_TIMES * tumbling_time
    if n < _MIN_LAGS or max_time <= lags[0]:
        return Wobble()
    fitted_lags = lags[:n]
    last_lag = int(fitted_lags[-1])

    # Each row of `unit_wobbles` is the curve of a wobble with a variance of 1.
    correlation_times = np.geomspace(lags[0], max_time, _N_CORRELATION_TIMES)
    unit_wobbles = -np.expm1(-fitted_lags / correlation_times[:, None])
    remove_line = _line_removing_matrix(fitted_lags, covariance[:n, :n])
    wobble_residuals = unit_wobbles @ remove_line.T
    posterior = _find_posterior(correlation_times, wobble_residuals, remove_line @ curve[:n])

    added_slopes = posterior.variances * (unit_wobbles @ slope_weights[:n])[:, None]
    lowest_excess = _quantile(added_slopes, posterior.probabilities, 1 - _TWO_ERROR_QUANTILE)
    median_excess = _quantile(added_slopes, posterior.probabilities, 0.5)
    highest_excess = _quantile(added_slopes, posterior.probabilities, _TWO_ERROR_QUANTILE)
    correction_range = np.log([_BAYES_FACTOR_BEGIN_CORRECTION, _BAYES_FACTOR_FULL_CORRECTION])
    corrected_fraction = float(np.interp(posterior.log_bayes_factor, correction_range, [0, 1]))
    excess = min(median_excess * corrected_fraction, _MAX_EXCESS_FRACTION * slope)
    if posterior.log_bayes_factor < np.log(_BAYES_FACTOR_REPORT):
        # There may be no wobble at all, so the error also reaches down to an excess of zero.
        error = max(highest_excess - excess, excess) / 2
        return Wobble(slope_excess=excess, slope_error=error, last_lag=last_lag)

    median_row = int(np.searchsorted(np.cumsum(posterior.probabilities.sum(axis=1)), 0.5))
    squared_norms = np.sum(wobble_residuals**2, axis=1)
    variance_weights = wobble_residuals[median_row] @ remove_line / squared_norms[median_row]
    return Wobble(
        slope_excess=excess,
        slope_error=max(highest_excess - excess, excess - lowest_excess) / 2,
        variance=excess / float(unit_wobbles[median_row] @ slope_weights[:n]),
        correlation_time=float(correlation_times[median_row]),
        variance_weights=np.pad(variance_weights, (0, len(lags) - n)),
        last_lag=last_lag,
        certain=posterior.log_bayes_factor > np.log(_BAYES_FACTOR_CERTAIN),
    )


def _line_removing_matrix(lags: Ints, covariance: Floats) -> Floats:
    """Return the matrix that takes a curve to its whitened residuals from the best line."""
    whitening = np.linalg.inv(np.linalg.cholesky(covariance))
    design = whitening @ np.column_stack([lags, np.ones(len(lags))])
    return (np.eye(len(lags)) - design @ np.linalg.pinv(design)) @ whitening


def _find_posterior(
    correlation_times: Floats, wobble_residuals: Floats, curve_residuals: Floats
) -> _WobblePosterior:
    """Return the posterior of the wobble's variance and correlation time.

    `curve_residuals` ``(n_lags,)`` is what a straight line leaves of the curve, after whitening.
    `wobble_residuals` ``(n_times, n_lags)`` is the same for wobbles with a variance of 1.
    """
    # For each correlation time, the likelihood is a Gaussian in the variance.
    precisions = np.sum(wobble_residuals**2, axis=1)
    best_variances = wobble_residuals @ curve_residuals / precisions
    # If even the best model misses the curve, the noise is scaled up by its reduced chi-squared.
    explained_squares = np.maximum(best_variances, 0) ** 2 * precisions
    chi_squared = np.min(curve_residuals @ curve_residuals - explained_squares)
    noise_scale = max(chi_squared / (len(curve_residuals) - 3), 1.0)

    standard_errors = np.sqrt(noise_scale / precisions)
    near_best = best_variances[:, None] + standard_errors[:, None] * _OFFSETS_IN_ERRORS
    across_prior = np.tile(_PRIOR_VARIANCES, (len(correlation_times), 1))
    variances = np.sort(np.hstack([near_best.clip(0), across_prior]), axis=1)

    # Longer correlation times are likelier, because the first line lies beyond the short ones.
    variance_prior = np.gradient(np.arctan(variances / _USUAL_VARIANCE), axis=1)
    prior = variance_prior * np.sqrt(correlation_times)[:, None]
    log_likelihood_ratios = (
        precisions[:, None] * variances * (best_variances[:, None] - variances / 2) / noise_scale
    )
    largest_ratio = log_likelihood_ratios.max()
    probabilities = prior / prior.sum() * np.exp(log_likelihood_ratios - largest_ratio)
    log_bayes_factor = np.log(probabilities.sum() + 1e-300) + largest_ratio
    return _WobblePosterior(variances, probabilities / probabilities.sum(), log_bayes_factor)


def _quantile(values: Floats, probabilities: Floats, fraction: float) -> float:
    """Return the value below which this `fraction` of the probability lies."""
    order = np.argsort(values, axis=None)
    cumulative = np.cumsum(probabilities.ravel()[order])
    return float(values.ravel()[order][np.searchsorted(cumulative, fraction * cumulative[-1])])
