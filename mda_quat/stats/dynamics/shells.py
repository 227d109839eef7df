"""The correlation function of those directions that are in a shell, whose members come and go."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mda_quat._arrays import Bools, Floats, Ints
from mda_quat._compute import kernel, map_threads

RULES = ("stay", "return", "start")
_SLAB = 64  # molecules


def shell_correlation(
    vectors: NDArray[Any],
    layers: NDArray[Any],
    inside: Bools,
    stretches: list[tuple[Ints, Ints]],
    order: int,
    rule: str,
    n_lags: int,
    n_threads: int,
) -> tuple[Floats, Floats]:
    """Return the function and the number of pairs of frames at each lag.

    `inside` says which of the `layers` ``(n_frames, n)`` make the shell.
    """

    def of_slab(start: int) -> Floats:
        sums, own = np.zeros((2, n_lags)), slice(start, start + _SLAB)
        for rows, slots in stretches:
            u = np.full((len(layers[0, own]), slots[-1] + 1, 3), np.nan, dtype=np.float32)
            present = np.zeros(u.shape[:2], dtype=bool)
            u[:, slots] = vectors[rows, own].swapaxes(0, 1)
            present[:, slots] = np.append(inside, False)[layers[rows, own]].T
            _add(u, present, order, RULES.index(rule), sums)
        return sums

    sums, pairs = np.sum(map_threads(of_slab, range(0, layers.shape[1], _SLAB), n_threads), axis=0)
    return sums / np.where(pairs > 0, pairs, np.nan), pairs


@kernel(_nrt=False)
def _add(u: NDArray[np.float32], present: Bools, order: int, rule: int, sums: Floats) -> None:
    for m in range(u.shape[0]):
        for t in range(u.shape[1]):
            if not present[m, t]:
                continue
            x, y, z = np.float64(u[m, t, 0]), np.float64(u[m, t, 1]), np.float64(u[m, t, 2])
            for lag in range(min(sums.shape[1], u.shape[1] - t)):
                if not present[m, t + lag] and rule == 0:
                    break
                cosine = x * u[m, t + lag, 0] + y * u[m, t + lag, 1] + z * u[m, t + lag, 2]
                if (present[m, t + lag] or rule == 2) and not math.isnan(cosine):
                    sums[0, lag] += cosine if order == 1 else 1.5 * cosine * cosine - 0.5
                    sums[1, lag] += 1
