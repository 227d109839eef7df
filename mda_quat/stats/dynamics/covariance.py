"""The covariance of a body's rotation over a lag, in the body's own axes, summed in blocks.

With ``(w, v) = conjugate(q(t)) q(t + lag)``, the quaternion covariance is ``Q = <v vᵀ>``. The
mean rotation matrix has the symmetric part ``(1 - 2 tr Q) I + 2 Q``. For free diffusion with the
tensor D, that part is ``exp(-(tr D - D) lag)``, so its logarithm is linear in the lag.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mda_quat._arrays import Floats, Ints
from mda_quat._compute import kernel, map_threads
from mda_quat.stats.dynamics.tracks import Tracks, bodies_in_group, count_tracks

# The jackknife has this many blocks, which make its error good to 9 %.
N_BLOCKS = 64

# A block has this many sums: the number of pairs of frames, then xx, yy, zz, xy, xz and yz of v.
N_SUMS = 7

# These are the indices of the sums that fill a symmetric matrix.
_MATRIX_INDICES = np.array([[1, 4, 5], [4, 2, 6], [5, 6, 3]])


class CovarianceSums(NamedTuple):
    """The sums of ``v vᵀ`` for each lag, each group of tracks and each block of time."""

    #: Shape (n_lags,), in frames.
    lags: Ints
    #: Shape (n_lags, n_groups, N_BLOCKS, N_SUMS).
    sums: Floats


def sum_blocks(pool: Sequence[Tracks], lags: Ints, n_threads: int = 1) -> CovarianceSums:
    """Sum ``v vᵀ`` over all pairs of frames that are `lags` apart."""
    n_groups = min(count_tracks(pool), N_BLOCKS)

    def sum_group(group: int) -> Floats:
        sums = np.zeros((len(lags), N_BLOCKS, N_SUMS))
        for stretch, bodies in bodies_in_group(pool, group, n_groups):
            q, axes = pool[stretch]
            track_buffer = np.empty((5, len(q)))
            _add_bodies(q, axes, bodies.start, bodies.stop, lags, track_buffer, sums)
        return sums

    by_group = map_threads(sum_group, range(n_groups), n_threads)
    return CovarianceSums(lags, np.stack(by_group, axis=1))


def mean_matrix(sums: Floats) -> Floats:
    """Return the symmetric part ``(..., 3, 3)`` of the mean rotation, from sums ``(..., 7)``."""
    n_pairs = np.maximum(sums[..., :1, None], 1)
    covariance = sums[..., _MATRIX_INDICES] / n_pairs
    trace = np.trace(covariance, axis1=-2, axis2=-1)[..., None, None]
    return (1 - 2 * trace) * np.eye(3) + 2 * covariance


def linearized_covariance(sums: Floats, min_correlation: float) -> Floats:
    """Return the tensor ``D lag`` ``(..., 3, 3)``, in rad², that gives these sums ``(..., 7)``.

    A correlation below `min_correlation` is raised to it before its logarithm is taken.
    """
    correlations, axes = np.linalg.eigh(mean_matrix(sums))
    # An axis loses its direction by diffusion about the two other axes.
    decays = -np.log(np.maximum(correlations, min_correlation))
    principal_values = decays.sum(axis=-1, keepdims=True) / 2 - decays
    return (axes * principal_values[..., None, :]) @ axes.swapaxes(-1, -2)


@kernel()
def _add_bodies(
    q: Floats,
    axes: Floats,
    first_body: int,
    stop_body: int,
    lags: Ints,
    track: Floats,
    sums: Floats,
) -> None:
    """Add the pairs of frames of some bodies to `sums` ``(n_lags, n_blocks, 7)``.

    `track` ``(5, n_frames)`` is a buffer for one body. It takes the quaternions in the shared
    axes, and a last row that is 1 where the frame is present.
    """
    n_frames = q.shape[0]
    n_blocks = sums.shape[1]
    for body in range(first_body, stop_body):
        aw = axes[body, 0]
        ax = axes[body, 1]
        ay = axes[body, 2]
        az = axes[body, 3]
        for t in range(n_frames):
            qw = q[t, body, 0]
            qx = q[t, body, 1]
            qy = q[t, body, 2]
            qz = q[t, body, 3]
            present = 1.0
            if np.isnan(qw + qx + qy + qz):
                # A zero quaternion adds nothing to the sums.
                qw = qx = qy = qz = 0.0
                present = 0.0
            track[0, t] = qw * aw - qx * ax - qy * ay - qz * az
            track[1, t] = qw * ax + qx * aw + qy * az - qz * ay
            track[2, t] = qw * ay + qy * aw + qz * ax - qx * az
            track[3, t] = qw * az + qz * aw + qx * ay - qy * ax
            track[4, t] = present
        for i in range(len(lags)):
            lag = lags[i]
            for block in range(n_blocks):
                # A pair of frames belongs to the block of its midpoint.
                start = max(block * n_frames // n_blocks - lag // 2, 0)
                stop = min((block + 1) * n_frames // n_blocks - lag // 2, n_frames - lag)
                if start < stop:
                    _add_block(track, start, stop, lag, sums[i, block])


@kernel(fastmath={"reassoc", "contract"})
def _add_block(track: Floats, start: int, stop: int, lag: int, sums: Floats) -> None:
    """Add to `sums` ``(7,)`` the pairs of frames whose first frame is from `start` to `stop`."""
    count = xx = yy = zz = xy = xz = yz = 0.0
    for offset in range(stop - start):
        # Unsigned indices cannot count from the end, which lets the loop be vectorised.
        earlier = np.uint64(start + offset)
        later = np.uint64(start + lag + offset)
        pw = track[0, earlier]
        px = track[1, earlier]
        py = track[2, earlier]
        pz = track[3, earlier]
        qw = track[0, later]
        qx = track[1, later]
        qy = track[2, later]
        qz = track[3, later]
        # This is the vector part of conjugate(p) q.
        x = pw * qx - px * qw - py * qz + pz * qy
        y = pw * qy - py * qw - pz * qx + px * qz
        z = pw * qz - pz * qw - px * qy + py * qx
        count += track[4, earlier] * track[4, later]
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
