"""Errors of thousands of means at once, from the means of a few long blocks of frames."""

import numpy as np
from scipy.special import stdtrit

from mda_quat._arrays import Bools, Floats

N_BLOCKS = 32
_STRONGEST = 0.85  # correlation of neighbouring blocks that is allowed for; then 3 are independent
_UNSETTLED = 0.7  # one that says the mean still drifts: 32 independent blocks never show it


def block_errors(parts: Floats) -> tuple[Floats, Bools]:
    """Return errors of which 1.96 span a 95 % interval, and where the run is too short for them.

    `parts` ``(n_blocks, ...)`` are each block's share of the mean's deviation, and sum to zero.
    """
    m = len(parts)
    if m < 2:
        return np.full(parts.shape[1:], np.nan), np.zeros(parts.shape[1:], dtype=bool)
    squares = np.sum(parts**2, axis=0)
    seen = np.sum(parts[1:] * parts[:-1], axis=0) / np.maximum(squares, 1e-300)
    memory = np.clip(seen + (1 + 3 * seen) / m, 0, _STRONGEST)  # taking out the mean lowers it
    factor = (1 + memory) / (1 - memory)
    freedoms = np.arange(1, m + 1)
    widening = np.interp(m / factor, freedoms, stdtrit(np.maximum(freedoms - 1, 2), 0.975) / 1.96)
    errors = np.sqrt(squares * m / (m - 1) * factor) * widening
    return errors, (seen > _UNSETTLED) & (errors > 1e-6)
