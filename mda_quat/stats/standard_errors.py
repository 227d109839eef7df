"""The standard error of a mean over correlated frames, which may hold several runs and bodies."""

from typing import NamedTuple

import numpy as np
from scipy.special import fdtrc, stdtrit

from mda_quat._arrays import Floats, Ints
from mda_quat.stats.confidence import UPPER_QUANTILE_95, Z_95
from mda_quat.stats.time_series import effective_sample_size, statistical_inefficiency

# With at least this many bodies, the scatter between the bodies is a measure of the error.
_MIN_BODIES = 8

# The test for drift divides the frames into this many blocks. They are long enough to hold the
# slow motion that is lost in the noise of the autocorrelation function.
_N_DRIFT_BLOCKS = 12

# The test for drift is made only if each block has at least this many frames.
_MIN_FRAMES_PER_BLOCK = 10

# If the runs disagree with a p-value below this, the error from their scatter is widened by
# Student's t.
_P_WIDEN_SCATTER = 0.02

# If runs or blocks disagree with a p-value below this, the disagreement is reported.
_P_REPORT_SCATTER = 0.002

# A scatter is reported only if its variance is more than this many times the expected variance.
# A smaller excess changes no conclusion.
_MIN_VARIANCE_RATIO = 2.0


class StandardError(NamedTuple):
    """The standard error of a mean, and the reasons for which it was widened."""

    #: The standard error, widened so that 1.96 of it span a 95 % confidence interval.
    error: float
    #: Whether the runs differ by more than the fluctuations within each run explain.
    runs_differ: bool = False
    #: Whether long blocks of frames differ, although the autocorrelation seems to decay quickly.
    drifts: bool = False


class _SeriesError(NamedTuple):
    """A standard error that was estimated from the autocorrelation function."""

    error: float
    degrees_of_freedom: float


class _ScatterTest(NamedTuple):
    """The outcome of an F-test of whether groups of frames scatter more than they should."""

    p_value: float
    #: Whether the excess is both significant and large enough to be reported.
    reported: bool


def run_starts(runs: Ints) -> Ints:
    """Return the index at which each run begins, given the run number of each frame in order."""
    return np.append(0, np.flatnonzero(np.diff(runs)) + 1)


def standard_error_of_mean(
    frame_deviations: Floats, weights: Floats, starts: Ints, body_deviations: Floats
) -> StandardError:
    """Return the standard error of a weighted mean.

    `frame_deviations` ``(n_frames,)`` and `body_deviations` ``(n_bodies,)`` hold the contribution
    of each frame and of each body to the deviation from the mean. Both sum to zero. `weights` are
    those of the frames, and the runs begin at the indices `starts`.

    The autocorrelation of the frames allows for bodies that move together. The scatter between
    runs, between bodies and between long blocks allows for motion that is too slow to show in the
    autocorrelation. The largest of these errors is returned.
    """
    error, degrees_of_freedom = _error_from_autocorrelation(frame_deviations, weights, starts)

    runs_differ = False
    if len(starts) > 1:
        run_sums = np.add.reduceat(frame_deviations, starts)
        run_means = run_sums / np.add.reduceat(weights, starts)
        run_lengths = np.diff(starts, append=len(frame_deviations))
        parts_within_runs = frame_deviations - weights * np.repeat(run_means, run_lengths)
        within = _error_from_autocorrelation(parts_within_runs, weights, starts)
        test = _test_scatter(run_sums, within.error, within.degrees_of_freedom)
        runs_differ = test.reported
        error = max(error, _error_from_scatter(run_sums, widen=test.p_value < _P_WIDEN_SCATTER))

    drifts = False
    if len(frame_deviations) >= _MIN_FRAMES_PER_BLOCK * _N_DRIFT_BLOCKS and not runs_differ:
        block_starts = np.arange(_N_DRIFT_BLOCKS) * len(frame_deviations) // _N_DRIFT_BLOCKS
        block_sums = np.add.reduceat(frame_deviations, block_starts)
        drifts = _test_scatter(block_sums, error, degrees_of_freedom).reported
        if drifts:
            error = _error_from_scatter(block_sums, widen=True)

    if len(body_deviations) >= _MIN_BODIES:
        error = max(error, _error_from_scatter(body_deviations, widen=True))
    return StandardError(error, runs_differ, drifts)


def _error_from_autocorrelation(parts: Floats, weights: Floats, starts: Ints) -> _SeriesError:
    """Return the standard error that follows from the statistical inefficiency of the frames."""
    inefficiency = statistical_inefficiency(parts, starts)
    if inefficiency.value > 1:
        n_blocks = len(parts) / max(2 * inefficiency.n_lags - 1, 1)
    else:
        n_blocks = effective_sample_size(weights)
    n_blocks = max(n_blocks, 2)
    # Subtracting the mean has lowered every covariance that was summed, which this corrects.
    variance = inefficiency.value * (parts @ parts) * n_blocks / (n_blocks - 1)
    # With few independent blocks the sum is rough, so Student's t widens the error.
    degrees_of_freedom = 2 * n_blocks
    error = np.sqrt(variance) * stdtrit(degrees_of_freedom, UPPER_QUANTILE_95) / Z_95
    return _SeriesError(float(error), degrees_of_freedom)


def _error_from_scatter(sums: Floats, widen: bool) -> float:
    """Return the standard error that follows from the contributions of independent groups.

    If `widen` is true, Student's t allows for the small number of groups.
    """
    n_groups = len(sums)
    error = np.sqrt(sums @ sums * n_groups / (n_groups - 1))
    if widen:
        error *= stdtrit(max(n_groups - 1, 2), UPPER_QUANTILE_95) / Z_95
    return float(error)


def _test_scatter(sums: Floats, expected_error: float, degrees_of_freedom: float) -> _ScatterTest:
    """Test whether the contributions of groups scatter more than `expected_error` explains."""
    variance_ratio = (_error_from_scatter(sums, widen=False) / max(expected_error, 1e-12)) ** 2
    p_value = float(fdtrc(len(sums) - 1, degrees_of_freedom, variance_ratio))
    reported = p_value < _P_REPORT_SCATTER and variance_ratio > _MIN_VARIANCE_RATIO
    return _ScatterTest(p_value, reported)
