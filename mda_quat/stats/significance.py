"""Tests of whether conditions differ in their populations or in their mean poses."""

import numpy as np
from scipy.special import chdtrc, fdtrc, stdtr

from mda_quat._arrays import Floats
from mda_quat.stats.confidence import Z_95
from mda_quat.stats.time_series import statistical_inefficiency

# From about this many transitions on, the autocorrelation is a better guide to the number of
# independent samples than the number of transitions is.
_MANY_TRANSITIONS = 30

# A block is this many statistical inefficiencies long, which makes its average independent.
_BLOCK_LENGTH = 8

# A run is divided into at most this many blocks.
_MAX_BLOCKS_PER_RUN = 30

# If the runs of one condition disagree with a p-value below this, each run counts as one sample.
_P_RUNS_DIFFER = 0.05

# This is added to variances, so that a constant series causes no division by zero.
_VARIANCE_FLOOR = 1e-18


def fill_independent_counts(counts: Floats, lengths: Floats, n_runs: Floats) -> Floats:
    """Return the numbers of independent samples ``(n_conditions, n_states)`` with NaN filled in.

    `counts` is NaN where a condition never enters or never leaves a state. Such a state is taken
    to exchange as slowly as it does in the slowest of the other conditions. If no condition shows
    it exchanging, each run is one sample. `lengths` and `n_runs` have shape ``(n_conditions,)``.
    """
    samples_per_frame = counts / lengths[:, None]
    slowest_rate = np.nan_to_num(np.fmin.reduce(samples_per_frame, axis=0))
    assumed_counts = np.maximum(slowest_rate * lengths[:, None], n_runs[:, None])
    return np.where(np.isnan(counts), assumed_counts, counts)


def p_value_of_equal_populations(
    populations: Floats, n_independent: Floats, n_transitions: Floats
) -> float:
    """Return the p-value of the hypothesis that all conditions have the same populations.

    `populations` ``(n_conditions, n_states)`` are the populations, and `n_independent` are their
    numbers of independent samples. `n_transitions` counts the transitions into and out of each
    state, plus the runs.

    Each state gets Pearson's chi-squared test. The smallest p-value is multiplied by the number of
    states that can vary (Bonferroni's correction).
    """
    # A few brief visits look like fast exchange to the autocorrelation. The number of transitions
    # therefore limits the number of independent samples.
    mean_populations = populations.mean(axis=0)
    variance = np.maximum(mean_populations * (1 - mean_populations), 1e-12)
    max_counts = n_transitions / (4 * variance) * (1 + n_transitions / _MANY_TRANSITIONS)
    n_independent = np.minimum(n_independent, max_counts)

    pooled = np.sum(populations * n_independent, axis=0) / n_independent.sum(axis=0)
    varies = (pooled > 0) & (pooled < 1) & (np.ptp(populations, axis=0) > 0)
    if not varies.any():
        return 1.0 if populations.size else np.nan
    squared_deviations = np.sum(n_independent * (populations - pooled) ** 2, axis=0)
    chi_squared = squared_deviations[varies] / (pooled * (1 - pooled))[varies]
    smallest_p_value = chdtrc(len(populations) - 1, chi_squared.max())

    # If only two states vary, one gains what the other loses, so they are a single test.
    n_tests = 1 if varies.sum() == 2 else varies.sum()
    return float(min(n_tests * smallest_p_value, 1))


def p_value_of_equal_means(first: list[Floats], second: list[Floats]) -> float:
    """Return the p-value of the hypothesis that two conditions have the same mean.

    Each condition is a list with one time series for each run. This is Welch's t-test on block
    averages. Its small p-values hold even where hundreds of parts are tested, because a run that
    has not converged has only two blocks and so carries hardly any weight.
    """
    first_means = _independent_means(first)
    second_means = _independent_means(second)
    sizes = np.array([len(first_means), len(second_means)])
    if sizes.min() < 2:
        return 1.0
    first_squared_error = first_means.var(ddof=1) / len(first_means)
    second_squared_error = second_means.var(ddof=1) / len(second_means)
    squared_errors = np.array([first_squared_error, second_squared_error]) + _VARIANCE_FLOOR
    degrees_of_freedom = squared_errors.sum() ** 2 / np.sum(squared_errors**2 / (sizes - 1))
    t = abs(first_means.mean() - second_means.mean()) / np.sqrt(squared_errors.sum())
    return float(2 * stdtr(degrees_of_freedom, -t))


def holm_adjusted_p_values(p_values: Floats) -> Floats:
    """Return the `p_values`, adjusted for the number of tests by Holm's method."""
    order = np.argsort(p_values, kind="stable")
    n_remaining_tests = np.arange(len(p_values), 0, -1)
    adjusted = np.empty(len(p_values))
    adjusted[order] = np.maximum.accumulate(p_values[order] * n_remaining_tests)
    return np.minimum(adjusted, 1)


def _independent_means(runs: list[Floats]) -> Floats:
    """Return the block averages of all runs, or the mean of each run if the runs disagree."""
    blocks_by_run = [_block_averages(run) for run in runs if len(run) > 1]
    if not blocks_by_run:
        return np.zeros(0)
    if len(blocks_by_run) > 1 and _p_value_of_same_runs(blocks_by_run) < _P_RUNS_DIFFER:
        return np.array([blocks.mean() for blocks in blocks_by_run])
    return np.concatenate(blocks_by_run, dtype=np.float64)


def _block_averages(run: Floats) -> Floats:
    """Return the averages of at least two blocks of a run, which are independent if it is long."""
    inefficiency = statistical_inefficiency(run - run.mean()).value
    n_blocks = np.clip(len(run) // (_BLOCK_LENGTH * inefficiency), 2, _MAX_BLOCKS_PER_RUN)
    return np.array([block.mean() for block in np.array_split(run, int(n_blocks))])


def _p_value_of_same_runs(blocks_by_run: list[Floats]) -> float:
    """Return the p-value of a one-way analysis of variance of the runs' block averages."""
    all_blocks = np.concatenate(blocks_by_run, dtype=np.float64)
    freedom_between = len(blocks_by_run) - 1
    freedom_within = len(all_blocks) - len(blocks_by_run)
    variance_within = sum(blocks.var() * len(blocks) for blocks in blocks_by_run) / freedom_within
    total_squares = all_blocks.var() * len(all_blocks)
    variance_between = (total_squares - variance_within * freedom_within) / freedom_between
    variance_ratio = variance_between / (variance_within + _VARIANCE_FLOOR)
    return float(fdtrc(freedom_between, freedom_within, variance_ratio))


def axes_along(vector: Floats) -> Floats:
    """Return three orthonormal directions as rows, of which the first lies along `vector`."""
    return np.linalg.svd(vector[None]).Vh


def length_confidence_interval(length: float, errors: Floats) -> Floats:
    """Return a 95 % confidence interval ``(2,)`` for the length of a vector.

    `errors` ``(3,)`` are the vector's standard errors along the directions of `axes_along`. Noise
    across a vector can only lengthen it, so that noise is subtracted from the lower end.
    """
    margin = Z_95 * errors[0]
    variance_across = errors[1:] @ errors[1:]
    lower_squared = max(length - margin, 0.0) ** 2 - variance_across
    return np.array([np.sqrt(max(lower_squared, 0.0)), length + margin])
