"""Sums of the Legendre polynomials ``P_l(u(t) · u(t + lag))`` over many tracks, by FFT.

By the addition theorem, ``P_l(u · u')`` is the dot product of the ``2l + 1`` real spherical
harmonics of the two directions. Each sum is therefore a sum of ordinary autocorrelations, and the
spectra of all bodies are added before one inverse transform.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from mda_quat._arrays import Floats
from mda_quat._compute import kernel, map_threads
from mda_quat.stats.dynamics.tracks import Tracks, bodies_in_group

# This many frames times bodies are transformed at once, but always at least one whole body.
_POSES_PER_CHUNK = 2**16


class LaggedSums(NamedTuple):
    """Sums over pairs of frames, with shape ``(n_parts, n_lags)``.

    A part is one block of time origins in one group of tracks.
    """

    #: The sum of the Legendre polynomial over the pairs.
    sums: Floats
    #: The number of pairs in which both frames are present.
    counts: Floats


def sum_lagged_products(
    pool: Sequence[Tracks],
    vectors: Sequence[Floats],
    order: int,
    n_lags: int,
    centered: bool,
    n_groups: int,
    n_blocks: int,
    n_threads: int = 1,
) -> LaggedSums:
    """Sum ``P_order`` for each of `n_groups` groups of tracks and `n_blocks` blocks of time.

    `vectors` holds unit vectors ``(n_bodies, 3)`` for each stretch of `pool`. If `centered`, the
    mean of each harmonic over its track is subtracted first.
    """

    def sum_group(group: int) -> LaggedSums:
        sums = np.zeros((n_blocks, n_lags))
        counts = np.zeros((n_blocks, n_lags))
        for stretch, bodies in bodies_in_group(pool, group, n_groups):
            q = pool[stretch].q
            n_possible_lags = min(n_lags, len(q))
            added = _sum_stretch(
                q, vectors[stretch], bodies, order, centered, n_possible_lags, n_blocks
            )
            sums[:, :n_possible_lags] += added.sums
            counts[:, :n_possible_lags] += added.counts
        return LaggedSums(sums, counts)

    by_group = map_threads(sum_group, range(n_groups), n_threads)
    return LaggedSums(
        sums=np.concatenate([group.sums for group in by_group]),
        counts=np.concatenate([group.counts for group in by_group]),
    )


def _sum_stretch(
    q: Floats,
    vectors: Floats,
    bodies: range,
    order: int,
    centered: bool,
    n_lags: int,
    n_blocks: int,
) -> LaggedSums:
    """Return the sums and the counts ``(n_blocks, n_lags)`` of some bodies of one stretch."""
    n_frames = len(q)
    harmonic_spectrum = Spectrum(n_frames, n_lags, n_blocks)
    # The pairs of a body with missing frames are counted by correlating a series of ones and zeros.
    presence_spectrum = Spectrum(n_frames, n_lags, n_blocks)
    n_complete_bodies = 0

    n_harmonics = 2 * order + 1
    bodies_per_chunk = min(max(_POSES_PER_CHUNK // n_frames, 1), len(bodies))
    buffer = np.empty((bodies_per_chunk, n_harmonics + 1, n_frames))
    for first_body in bodies[::bodies_per_chunk]:
        chunk = buffer[: bodies.stop - first_body]
        _fill_harmonics(q, vectors, first_body, chunk)
        harmonics = chunk[:, :-1]
        present = chunk[:, -1]
        if centered:
            n_present = np.maximum(present.sum(axis=1), 1)[:, None, None]
            harmonics -= harmonics.sum(axis=2, keepdims=True) / n_present * present[:, None]
        for harmonic in harmonics.swapaxes(0, 1):
            harmonic_spectrum.add(harmonic)
        is_complete = present.min(axis=1) > 0
        n_complete_bodies += is_complete.sum()
        if not is_complete.all():
            presence_spectrum.add(present[~is_complete])

    block_length = harmonic_spectrum.block_length
    block_starts = block_length * np.arange(n_blocks)[:, None]
    pairs_per_body = np.clip(n_frames - block_starts - np.arange(n_lags), 0.0, block_length)
    counts = n_complete_bodies * pairs_per_body
    if n_complete_bodies < len(bodies):
        counts = counts + np.round(presence_spectrum.products())
    return LaggedSums(harmonic_spectrum.products(), counts)


class Spectrum:
    """The sum of ``x(t) x(t + lag)`` over many series, for each block of time origins ``t``.

    The sum is kept in Fourier space, so that all series share one inverse transform.
    """

    def __init__(self, n_frames: int, n_lags: int, n_blocks: int) -> None:
        self.block_length = math.ceil(n_frames / n_blocks)
        self._n_lags = n_lags
        self._fft_size = fft.next_fast_len(self.block_length + n_lags - 1, real=True)
        self._total = np.zeros((n_blocks, self._fft_size // 2 + 1), dtype=np.complex128)

    def add(self, series: Floats) -> None:
        """Add the products of `series` ``(n_series, n_frames)``."""
        n_blocks = len(self._total)
        if n_blocks == 1:
            # In this view the real and the imaginary parts alternate.
            parts = fft.rfft(series, self._fft_size).view(np.float64)
            squares = np.einsum("nf,nf->f", parts, parts)
            self._total.real[0] += squares[::2] + squares[1::2]
            return
        # A window holds the origins of one block and the later frames that they are paired with.
        window_length = self.block_length + self._n_lags - 1
        padded = np.zeros((len(series), (n_blocks - 1) * self.block_length + window_length))
        padded[:, : series.shape[1]] = series
        windows = sliding_window_view(padded, window_length, axis=1)[:, :: self.block_length]
        origin_spectra = fft.rfft(windows[..., : self.block_length], self._fft_size)
        window_spectra = fft.rfft(windows, self._fft_size)
        self._total += np.einsum("nbf,nbf->bf", origin_spectra.conj(), window_spectra)

    def products(self) -> Floats:
        """Return the sums of the products, with shape ``(n_blocks, n_lags)``."""
        return fft.irfft(self._total, self._fft_size)[:, : self._n_lags]


@kernel()
def _fill_harmonics(q: Floats, vectors: Floats, first_body: int, out: Floats) -> None:
    """Write the spherical harmonics of the rotated `vectors` of the bodies from `first_body` on.

    `out` has shape ``(n_bodies, n_harmonics + 1, n_frames)``, with 3 or 5 harmonics. Its last row
    is 1 where the frame is present. All rows are 0 where the frame is missing.
    """
    n_frames = q.shape[0]
    n_harmonics = out.shape[1] - 1
    root3 = np.sqrt(3.0)
    # The frames of a body lie far apart in q. A loop that only copies lets the processor fetch
    # many of them from memory at once.
    for t in range(n_frames):
        for i in range(out.shape[0]):
            for k in range(4):
                out[i, k, t] = q[t, first_body + i, k]
    for i in range(out.shape[0]):
        vx = vectors[first_body + i, 0]
        vy = vectors[first_body + i, 1]
        vz = vectors[first_body + i, 2]
        for t in range(n_frames):
            qw = out[i, 0, t]
            qx = out[i, 1, t]
            qy = out[i, 2, t]
            qz = out[i, 3, t]
            if np.isnan(qw + qx + qy + qz):
                for k in range(n_harmonics + 1):
                    out[i, k, t] = 0.0
                continue
            # The rotated vector is v + qw c + q × c, where c = 2 q × v.
            cx = 2 * (qy * vz - qz * vy)
            cy = 2 * (qz * vx - qx * vz)
            cz = 2 * (qx * vy - qy * vx)
            x = vx + qw * cx + qy * cz - qz * cy
            y = vy + qw * cy + qz * cx - qx * cz
            z = vz + qw * cz + qx * cy - qy * cx
            out[i, n_harmonics, t] = 1.0
            if n_harmonics == 3:
                out[i, 0, t] = x
                out[i, 1, t] = y
                out[i, 2, t] = z
            else:
                out[i, 0, t] = 1.5 * z * z - 0.5
                out[i, 1, t] = root3 / 2 * (x * x - y * y)
                out[i, 2, t] = root3 * x * y
                out[i, 3, t] = root3 * x * z
                out[i, 4, t] = root3 * y * z
