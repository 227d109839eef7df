"""P1 and P2 correlation functions of body-fixed vectors, by FFT, and their correlation times.

Time is counted in frames. By the addition theorem, ``P_l(u · u')`` is the dot product of the
``2l + 1`` real spherical harmonics of the two directions, so each function is a sum of ordinary
autocorrelations, and the spectra of all bodies are added before one inverse transform.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft
from scipy.special import ndtr, stdtrit

from mda_quat._arrays import Floats
from mda_quat._compute import kernel, map_threads
from mda_quat._disk import chunks
from mda_quat.stats.dynamics.tracks import Tracks, count_tracks, longest, members

_CHUNK = 2**16  # frames times bodies that are transformed at once; at least one body is
_N_PARTS, _FEWEST_PARTS = 48, 4  # of a jackknife: its error is then good to 10 %; it has one at all
_ENOUGH_BLOCKS = 32  # in time; with so many, bodies that move together need not be told apart
_CLEAR = 12.0, 0.02, 0.4  # the integral ends at so many times the noise, within these levels
_UNDECAYED = 0.2  # a function that ends above this is mostly extrapolated
_PLATEAU = 0.6, 4.0, 0.005  # a later mean above this share of the last value, noise and level
_TAIL, _TAIL_IN_ERRORS = 0.25, 3.0  # of the time: more than an exponential's end can miss by
_ROUGH, _UNEVEN = 0.2, 3.5  # an error over this share, and over so many times that of small steps
_BLOCK_WINDOWS = 6  # in a block of the jackknife, so that blocks hardly share their pairs


class Integral(NamedTuple):
    """The area under a correlation function, in frames, and what is needed to judge it."""

    time: float
    error: float
    window: int  # the lag from which on the function was taken to be exponential
    first: float  # the correlation after one frame
    remainder: float  # the level at which the function failed to decay; or 0
    n_times: float  # how many correlation times all tracks hold together
    few_jumps: bool = False  # whether much of the area lies in a tail that few events make


def correlate(
    pool: Sequence[Tracks],
    vectors: Sequence[Floats],
    order: int,
    n_lags: int,
    centered: bool = False,
    n_threads: int = 1,
) -> Floats:
    """Return ``<P_order(u(t) · u(t + lag))>`` over all pairs; NaN for a lag that has none.

    `vectors` holds unit vectors ``(n_bodies, 3)`` for each member of `pool`, in the axes of its
    quaternions. If `centered`, each track's own plateau is taken away.
    """
    # Groups for threads to share. They go by the work, or round-off would depend on the threads.
    n_samples = sum(tracks.q[..., 0].size for tracks in pool)
    n_groups = min(count_tracks(pool), 8, 2 + 2 * (n_samples // 4_000_000))
    sums, counts = _sum_products(pool, vectors, order, n_lags, centered, n_groups, 1, n_threads)
    return _ratio(sums.sum(axis=0), counts.sum(axis=0))


def integrate(
    pool: Sequence[Tracks], vectors: Sequence[Floats], order: int, centered: bool = False
) -> Integral:
    """Integrate the function until it nears its noise, and continue it as an exponential.

    The error is a jackknife's, over blocks of time that are long compared with that window, or
    over groups of tracks where there are too few of those.
    """
    n_frames, n_tracks = longest(pool), count_tracks(pool)
    n_samples = sum(int(np.isfinite(q[rows, :, 0]).sum()) for q, _ in pool for rows in chunks(q))
    curve = correlate(pool, vectors, order, max(n_frames // 2, 2) + 1, centered)
    curve = curve[: np.logical_and.accumulate(np.isfinite(curve)).sum()]
    if len(curve) < 2 or curve[0] < 1e-12:  # a vector at rest has only its plateau
        return Integral(np.nan, np.nan, 0, 1.0, 1.0, 0.0)
    curve /= curve[0]

    # Bartlett's noise of the function, had it ended at each lag.
    noise = np.sqrt((2 * np.cumsum(curve**2) - 1) / (n_samples * (2 * order + 1)))
    low = np.flatnonzero(curve < np.clip(_CLEAR[0] * noise, *_CLEAR[1:]))
    # Where it first crosses a level, the noise tends to point down; so the window goes further.
    window = min(int(1.4 * low[0]), len(curve) - 1) if low.size else len(curve) - 1
    time = float(_area(curve[: window + 1]))
    remainder = float(curve[window]) if not low.size and curve[window] > _UNDECAYED else 0.0
    later = curve[2 * window : 8 * window]
    if later.size and later.mean() > np.multiply(_PLATEAU, [curve[window], noise[window], 1]).max():
        remainder = float(later.mean())

    n_blocks = int(np.clip(n_frames // (_BLOCK_WINDOWS * window), 1, _N_PARTS))
    n_groups = 1 if n_blocks >= _ENOUGH_BLOCKS else min(n_tracks, _N_PARTS // n_blocks)
    if n_blocks * n_groups < _FEWEST_PARTS:
        n_blocks = min(_FEWEST_PARTS, n_frames)
    sums, counts = _sum_products(pool, vectors, order, window + 1, centered, n_groups, n_blocks)
    sums, counts = sums[counts[:, 0] > 0], counts[counts[:, 0] > 0]
    curves = _ratio(sums.sum(axis=0) - sums, counts.sum(axis=0) - counts)
    error = np.inf
    if len(curves) > 1 and np.isfinite(curves).all() and (curves[:, 0] > 0).all():
        freedom = len(curves) - 1
        error = _area(curves / curves[:, :1]).std() * np.sqrt(freedom) * stdtrit(freedom, ndtr(1))
    few_jumps = _has_tail(curve, window, time, n_samples) or (
        error > _ROUGH * time and error > _UNEVEN * time * np.sqrt(time / n_samples)
    )
    first = float(curve[1])
    return Integral(time, float(error), window, first, remainder, n_samples / time, bool(few_jumps))


def _has_tail(curve: Floats, window: int, time: float, n_samples: int) -> bool:
    """Return whether the area goes on growing beyond the window, by more than its noise."""
    ends = window * 2 ** np.arange(1, 8)
    ends = ends[ends < len(curve) // 2]
    areas, squares = np.cumsum(curve) - 0.5, 2 * np.sum(curve[: window + 1] ** 2) - 1
    noise = 2 * time * np.sqrt(ends / n_samples) + np.sqrt(squares / n_samples)
    return bool((areas[ends] - time > _TAIL * time + _TAIL_IN_ERRORS * noise).any())


def _area(curves: Floats) -> Floats:
    """Return the areas under curves ``(..., n)`` that are exponential between and after lags."""
    left, right = curves[..., :-1], curves[..., 1:]
    # The logarithmic mean is exact for an exponential; a curve that reaches zero falls steeply.
    ends = np.maximum(left, 1e-9), np.maximum(right, 0.01 * np.maximum(left, 1e-9))
    rate = np.log(ends[0] / ends[1])
    level = np.abs(rate) < 1e-6
    pieces = np.where(level, (left + right) / 2, (ends[0] - ends[1]) / np.where(level, 1, rate))
    middle = pieces.shape[-1] // 2
    fall = curves[..., middle] - curves[..., -1]
    late = pieces[..., middle:].sum(axis=-1)
    lifetime = late / np.maximum(fall, late / (10 * pieces.shape[-1]))
    return pieces.sum(axis=-1) + np.maximum(curves[..., -1], 0) * lifetime


def _ratio(sums: Floats, counts: Floats) -> Floats:
    return sums / np.where(counts > 0, counts, np.nan)


def _sum_products(
    pool: Sequence[Tracks],
    vectors: Sequence[Floats],
    order: int,
    n_lags: int,
    centered: bool,
    n_groups: int,
    n_blocks: int,
    n_threads: int = 1,
) -> tuple[Floats, Floats]:
    """Return the sums of ``P_order`` and the pair counts, ``(n_groups * n_blocks, n_lags)``."""
    n_tracks = count_tracks(pool)

    def sum_group(group: int) -> Floats:
        totals = np.zeros((2, n_blocks, n_lags))
        start, stop = group * n_tracks // n_groups, (group + 1) * n_tracks // n_groups
        for member, bodies in members(pool, start, stop):
            q = pool[member].q
            spectra = [Spectrum(len(q), min(n_lags, len(q)), n_blocks) for _ in range(2)]
            found = _sum_bodies(q, vectors[member], bodies, order, centered, *spectra)
            totals[..., : len(q)] += found
        return totals

    sums, counts = np.concatenate(map_threads(sum_group, range(n_groups), n_threads), axis=1)
    return sums, counts


def _sum_bodies(
    q: Floats,
    vectors: Floats,
    bodies: range,
    order: int,
    centered: bool,
    signal: "Spectrum",
    gaps: "Spectrum",
) -> tuple[Floats, Floats]:
    """Return the sums and the pair counts ``(n_blocks, n_lags)`` of some bodies of one stretch."""
    n_frames, n_whole = len(q), 0
    width = min(max(_CHUNK // n_frames, 1), len(bodies))
    buffer = np.empty((width, 2 * order + 2, n_frames))
    for low in bodies[::width]:
        chunk = buffer[: bodies.stop - low]
        _fill_harmonics(q, vectors, low, chunk)
        harmonics, present = chunk[:, :-1], chunk[:, -1]
        if centered:
            seen = np.maximum(present.sum(axis=1), 1)[:, None, None]
            harmonics -= harmonics.sum(axis=2, keepdims=True) / seen * present[:, None]
        for component in harmonics.swapaxes(0, 1):
            signal.add(component)
        whole = present.min(axis=1) > 0
        n_whole += whole.sum()
        if not whole.all():
            gaps.add(present[~whole])
    sums = signal.products()
    starts = signal.length * np.arange(len(sums))[:, None]
    counts = n_whole * np.clip(n_frames - starts - np.arange(sums.shape[1]), 0.0, signal.length)
    return sums, counts if n_whole == len(bodies) else counts + np.round(gaps.products())


class Spectrum:
    """The sum of ``x(t) x(t + lag)`` over many series, for each block of origins ``t``."""

    def __init__(self, n_frames: int, n_lags: int, n_blocks: int) -> None:
        self.length, self._n_lags = -(-n_frames // n_blocks), n_lags
        self._size = fft.next_fast_len(self.length + n_lags - 1, real=True)
        self._total = np.zeros((n_blocks, self._size // 2 + 1), dtype=np.complex128)

    def add(self, series: Floats) -> None:
        """Add series ``(n, n_frames)``."""
        n_blocks, reach = len(self._total), self.length + self._n_lags - 1
        if n_blocks == 1:
            parts = fft.rfft(series, self._size).view(np.float64)
            squares = np.einsum("nf,nf->f", parts, parts)
            self._total.real[0] += squares[::2] + squares[1::2]
            return
        padded = np.zeros((len(series), (n_blocks - 1) * self.length + reach))
        padded[:, : series.shape[1]] = series
        windows = sliding_window_view(padded, reach, axis=1)[:, :: self.length]
        origins = fft.rfft(windows[..., : self.length], self._size)
        self._total += np.einsum("nbf,nbf->bf", origins.conj(), fft.rfft(windows, self._size))

    def products(self) -> Floats:
        """Return the sums ``(n_blocks, n_lags)``."""
        return fft.irfft(self._total, self._size)[:, : self._n_lags]


@kernel()
def _fill_harmonics(q: Floats, vectors: Floats, low: int, out: Floats) -> None:
    """Write the harmonics of bodies from `low` on, and then 1; all 0 for a missing frame."""
    n_frames, last, root3 = q.shape[0], out.shape[1] - 1, np.sqrt(3.0)
    # Frames lie far apart in q. A loop that only copies lets the memory fetch many at once.
    for t in range(n_frames):
        for i in range(out.shape[0]):
            for k in range(4):
                out[i, k, t] = q[t, low + i, k]
    for i in range(out.shape[0]):
        e, f, g = vectors[low + i, 0], vectors[low + i, 1], vectors[low + i, 2]
        for t in range(n_frames):
            a, b, c, d = out[i, 0, t], out[i, 1, t], out[i, 2, t], out[i, 3, t]
            if np.isnan(a + b + c + d):
                for k in range(last + 1):
                    out[i, k, t] = 0.0
                continue
            u, v, w = 2 * (c * g - d * f), 2 * (d * e - b * g), 2 * (b * f - c * e)
            x = e + a * u + c * w - d * v
            y = f + a * v + d * u - b * w
            z = g + a * w + b * v - c * u
            out[i, last, t] = 1.0
            if last == 3:
                out[i, 0, t], out[i, 1, t], out[i, 2, t] = x, y, z
            else:
                out[i, 0, t] = 1.5 * z * z - 0.5
                out[i, 1, t] = root3 / 2 * (x * x - y * y)
                out[i, 2, t] = root3 * x * y
                out[i, 3, t] = root3 * x * z
                out[i, 4, t] = root3 * y * z
