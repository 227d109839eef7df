"""The covariance of a body's rotation over a lag, in its own axes, summed in blocks.

With ``(w, v) = conjugate(q(t)) q(t + lag)``, the quaternion covariance is ``Q = <v vᵀ>``. The
mean rotation matrix has the symmetric part ``(1 - 2 tr Q) I + 2 Q``, and for free diffusion with
the tensor D that is ``exp(-(tr D - D) lag)``. Taking the logarithm makes Q linear in the lag.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mda_quat._arrays import Floats, Ints
from mda_quat._compute import kernel, map_threads
from mda_quat.stats.dynamics.tracks import Tracks, count_tracks, members

N_BLOCKS = 64  # of the jackknife, whose error is then good to 9 %
_SYMMETRIC = np.array([[1, 4, 5], [4, 2, 6], [5, 6, 3]])


class Blocks(NamedTuple):
    """For each lag, group of tracks and block of time: the number of pairs, then six sums."""

    lags: Ints
    sums: Floats  # (n_lags, n_groups, N_BLOCKS, 7)


def sum_blocks(pool: Sequence[Tracks], lags: Ints, n_threads: int = 1) -> Blocks:
    """Sum ``v vᵀ`` over all pairs of frames that are `lags` apart."""
    n_tracks = count_tracks(pool)
    n_groups = min(n_tracks, N_BLOCKS)

    def sum_group(group: int) -> Floats:
        sums = np.zeros((len(lags), N_BLOCKS, 7))
        start, stop = group * n_tracks // n_groups, (group + 1) * n_tracks // n_groups
        for member, bodies in members(pool, start, stop):
            q, axes = pool[member]
            _add_pairs(q, axes, bodies.start, bodies.stop, lags, np.empty((5, len(q))), sums)
        return sums

    return Blocks(lags, np.stack(map_threads(sum_group, range(n_groups), n_threads), axis=1))


def mean_matrix(sums: Floats) -> Floats:
    """Return the symmetric part ``(..., 3, 3)`` of the mean rotation, from sums ``(..., 7)``."""
    covariance = sums[..., _SYMMETRIC] / np.maximum(sums[..., :1, None], 1)
    return (1 - 2 * _trace(covariance)) * np.eye(3) + 2 * covariance


def spread(sums: Floats, floor: float) -> Floats:
    """Return the tensor ``D lag`` that gives these sums; no correlation counts below `floor`."""
    values, vectors = np.linalg.eigh(mean_matrix(sums))
    decay = -np.log(np.maximum(values, floor))
    decay = decay.sum(axis=-1, keepdims=True) / 2 - decay
    return (vectors * decay[..., None, :]) @ vectors.swapaxes(-1, -2)


def _trace(matrices: Floats) -> Floats:
    return np.trace(matrices, axis1=-2, axis2=-1)[..., None, None]


@kernel()
def _add_pairs(
    q: Floats, axes: Floats, low: int, high: int, lags: Ints, work: Floats, sums: Floats
) -> None:
    n, n_blocks = q.shape[0], sums.shape[1]
    for body in range(low, high):
        e, f, g, h = axes[body, 0], axes[body, 1], axes[body, 2], axes[body, 3]
        for t in range(n):
            a, b, c, d = q[t, body, 0], q[t, body, 1], q[t, body, 2], q[t, body, 3]
            present = 1.0
            if np.isnan(a + b + c + d):  # a zero quaternion adds nothing to the sums
                a = b = c = d = present = 0.0
            work[0, t] = a * e - b * f - c * g - d * h
            work[1, t] = a * f + b * e + c * h - d * g
            work[2, t] = a * g + c * e + d * f - b * h
            work[3, t] = a * h + d * e + b * g - c * f
            work[4, t] = present
        for i in range(len(lags)):
            lag = lags[i]
            for block in range(n_blocks):  # a pair belongs to the block of its midpoint
                start = max(block * n // n_blocks - lag // 2, 0)
                stop = min((block + 1) * n // n_blocks - lag // 2, n - lag)
                if start < stop:
                    _add_block(work, start, stop, lag, sums[i, block])


@kernel(fastmath={"reassoc", "contract"})
def _add_block(work: Floats, start: int, stop: int, lag: int, sums: Floats) -> None:
    count = xx = yy = zz = xy = xz = yz = 0.0
    for offset in range(stop - start):
        # Unsigned indices cannot count from the end, which lets the loop be vectorised.
        s, t = np.uint64(start + offset), np.uint64(start + lag + offset)
        a, b, c, d = work[0, s], work[1, s], work[2, s], work[3, s]
        e, f, g, h = work[0, t], work[1, t], work[2, t], work[3, t]
        x = a * f - b * e - c * h + d * g
        y = a * g - c * e - d * f + b * h
        z = a * h - d * e - b * g + c * f
        count += work[4, s] * work[4, t]
        xx += x * x
        yy += y * y
        zz += z * z
        xy += x * y
        xz += x * z
        yz += y * z
    sums[0] += count
    sums[1] += xx
    sums[2] += yy
    sums[3] += zz
    sums[4] += xy
    sums[5] += xz
    sums[6] += yz
