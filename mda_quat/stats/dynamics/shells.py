"""The correlation function of the molecules in a shell, which molecules enter and leave."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mda_quat._arrays import Bools, Floats, Ints, Reals
from mda_quat._compute import kernel, map_threads

# These rules say which pairs of frames count. A molecule must be in the shell throughout ("stay"),
# in both frames ("return"), or only in the first frame ("start").
SHELL_RULES = ("stay", "return", "start")

# The kernel gets the rule as its index.
_STAY = SHELL_RULES.index("stay")
_START = SHELL_RULES.index("start")

# A thread takes this many molecules at a time.
_MOLECULES_PER_TASK = 64


def shell_correlation(
    vectors: Reals,
    layers: NDArray[np.integer[Any]],
    inside: Bools,
    stretches: Sequence[tuple[Ints, Ints]],
    order: int,
    rule: str,
    n_lags: int,
    n_threads: int,
) -> tuple[Floats, Floats]:
    """Return the P1 or P2 correlation function ``(n_lags,)``, and the number of pairs at each lag.

    `vectors` ``(n_frames, n_molecules, 3)`` are unit vectors. `layers` ``(n_frames, n_molecules)``
    holds the layer of each molecule or -1, and `inside` says which layers make up the shell. Each
    of the `stretches` holds the rows of some frames, and their positions on an even grid of times.
    """
    # The appended entry is looked up for the layer -1.
    is_shell_layer = np.append(inside, False)

    def sum_molecules(first: int) -> Floats:
        molecules = slice(first, first + _MOLECULES_PER_TASK)
        n_molecules = len(layers[0, molecules])
        sums = np.zeros((2, n_lags))
        for rows, time_indices in stretches:
            n_times = time_indices[-1] + 1
            u = np.full((n_molecules, n_times, 3), np.nan, dtype=np.float32)
            u[:, time_indices] = vectors[rows, molecules].swapaxes(0, 1)
            in_shell = np.zeros((n_molecules, n_times), dtype=bool)
            in_shell[:, time_indices] = is_shell_layer[layers[rows, molecules]].T
            _add_pairs(u, in_shell, order, SHELL_RULES.index(rule), sums)
        return sums

    first_molecules = range(0, layers.shape[1], _MOLECULES_PER_TASK)
    sums, n_pairs = np.sum(map_threads(sum_molecules, first_molecules, n_threads), axis=0)
    return sums / np.where(n_pairs > 0, n_pairs, np.nan), n_pairs


@kernel(_nrt=False)
def _add_pairs(
    u: NDArray[np.float32], in_shell: Bools, order: int, rule: int, sums: Floats
) -> None:
    """Add ``P_order`` of each pair of frames that counts to ``sums[0]``, and 1 to ``sums[1]``."""
    for molecule in range(u.shape[0]):
        for t in range(u.shape[1]):
            if not in_shell[molecule, t]:
                continue
            x = np.float64(u[molecule, t, 0])
            y = np.float64(u[molecule, t, 1])
            z = np.float64(u[molecule, t, 2])
            for lag in range(min(sums.shape[1], u.shape[1] - t)):
                end = t + lag
                if not in_shell[molecule, end] and rule == _STAY:
                    break
                cosine = x * u[molecule, end, 0] + y * u[molecule, end, 1] + z * u[molecule, end, 2]
                if (in_shell[molecule, end] or rule == _START) and not math.isnan(cosine):
                    sums[0, lag] += cosine if order == 1 else 1.5 * cosine * cosine - 0.5
                    sums[1, lag] += 1
