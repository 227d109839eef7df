"""Standard errors of thousands of means at once, from block averages over the frames."""

from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from mda_quat._arrays import Bools, Floats
from mda_quat.stats.confidence import UPPER_QUANTILE_95, Z_95

# The frames are divided into this many blocks.
N_BLOCKS = 32

# The correlation of neighbouring blocks is allowed for up to this value, at which about three of
# the blocks are independent.
_MAX_CORRELATION = 0.85

# If neighbouring blocks are more correlated than this, the mean still drifts. Thirty-two
# independent blocks never show such a correlation.
_DRIFT_CORRELATION = 0.7

# A mean whose standard error is below this, in its own unit, is not said to drift.
_NEGLIGIBLE_ERROR = 1e-6


class BlockAverageErrors(NamedTuple):
    """The uncertainty of an array of means."""

    #: The standard errors, widened so that 1.96 of them span a 95 % confidence interval.
    errors: Floats
    #: True where the mean still drifts, so that the run is too short for its error to hold.
    drifts: Bools


def block_standard_errors(block_deviations: Floats) -> BlockAverageErrors:
    """Return the standard errors of means, allowing for correlation between neighbouring blocks.

    `block_deviations` ``(n_blocks, ...)`` holds the contribution of each block to the deviation
    from the mean. The contributions sum to zero over the blocks.
    """
    n_blocks = len(block_deviations)
    if n_blocks < 2:
        shape = block_deviations.shape[1:]
        return BlockAverageErrors(np.full(shape, np.nan), np.zeros(shape, dtype=bool))

    sum_of_squares = np.sum(block_deviations**2, axis=0)
    lagged_products = np.sum(block_deviations[1:] * block_deviations[:-1], axis=0)
    measured_correlation = lagged_products / np.maximum(sum_of_squares, 1e-300)
    # Subtracting the mean lowers the measured correlation by this much.
    bias = (1 + 3 * measured_correlation) / n_blocks
    correlation = np.clip(measured_correlation + bias, 0, _MAX_CORRELATION)
    inefficiency = (1 + correlation) / (1 - correlation)

    # Student's t widens the error of few independent blocks. It is interpolated from a table.
    counts = np.arange(1, n_blocks + 1)
    widening_by_count = stdtrit(np.maximum(counts - 1, 2), UPPER_QUANTILE_95) / Z_95
    widening = np.interp(n_blocks / inefficiency, counts, widening_by_count)

    errors = np.sqrt(sum_of_squares * n_blocks / (n_blocks - 1) * inefficiency) * widening
    drifts = (measured_correlation > _DRIFT_CORRELATION) & (errors > _NEGLIGIBLE_ERROR)
    return BlockAverageErrors(errors, drifts)
