"""The P1 and P2 correlation functions of body-fixed vectors, and their correlation times.

Time is counted in frames. A correlation function is integrated over a *window* of lags, which
ends where the function nears its noise. Beyond the window it is continued as an exponential.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, stdtrit

from mda_quat._arrays import Floats
from mda_quat._disk import chunk_slices
from mda_quat.stats.dynamics.lagged_products import sum_lagged_products
from mda_quat.stats.dynamics.tracks import Tracks, count_poses, count_tracks, longest_track_length

# The tracks are divided into at most this many groups for the threads to share.
_MAX_THREAD_GROUPS = 8

# There are two groups for the threads, and two more for every so many poses.
_POSES_PER_TWO_GROUPS = 4_000_000

# A centred function that starts below this belongs to a vector at rest.
_AT_REST = 1e-12

# The function has decayed where it falls below this many times its noise.
_DECAYED_IN_ERRORS = 12.0

# However small the noise is, the function has decayed where it falls below this level.
_MIN_DECAYED_LEVEL = 0.02

# However large the noise is, the function has not decayed until it falls below this level.
_MAX_DECAYED_LEVEL = 0.4

# The window is this many times the lag at which the function has decayed. Where a function first
# crosses a level, its noise tends to point down, so the window must go further.
_WINDOW_EXTENSION = 1.4

# If a function never decays and ends above this level, its integral is mostly extrapolated.
_UNDECAYED_LEVEL = 0.2

# A plateau is sought at the lags from this many windows on.
_PLATEAU_START = 2

# A plateau is sought at the lags up to this many windows.
_PLATEAU_STOP = 8

# The mean of a plateau exceeds this fraction of the function's value at the end of the window.
_PLATEAU_FRACTION = 0.6

# The mean of a plateau also exceeds this many times the noise.
_PLATEAU_IN_ERRORS = 4.0

# The mean of a plateau also exceeds this level.
_MIN_PLATEAU_LEVEL = 0.005

# The jackknife has at most this many parts, which make its error good to 10 %.
_MAX_JACKKNIFE_PARTS = 48

# The jackknife needs this many parts to give an error at all.
_MIN_JACKKNIFE_PARTS = 4

# With this many blocks of time, the jackknife does not divide the tracks into groups as well.
# Bodies that move together then need not be told apart.
_ENOUGH_TIME_BLOCKS = 32

# A block of the jackknife is this many windows long, so that blocks hardly share pairs of frames.
_WINDOWS_PER_BLOCK = 6

# A function has a slow tail if the area beyond the window exceeds this fraction of the correlation
# time, which is more than the exponential continuation can miss by.
_TAIL_FRACTION = 0.25

# The area of a slow tail must exceed that fraction by this many standard errors.
_TAIL_IN_ERRORS = 3.0

# A correlation time may rest on a few jumps if its relative error is above this.
_LARGE_RELATIVE_ERROR = 0.2

# Its error must then also be this many times that of a motion in many small steps.
_JUMP_ERROR_RATIO = 3.5

# For its logarithm, a correlation is raised to at least this value.
_MIN_CORRELATION = 1e-9

# For its logarithm, a correlation is raised to at least this fraction of that at the lag before.
_MIN_STEP_RATIO = 0.01

# Between two lags at which the function decays at less than this rate, it is taken to be straight.
_FLAT_RATE = 1e-6

# The exponential continuation has a lifetime of at most this many windows.
_MAX_LIFETIME_IN_WINDOWS = 10


class CorrelationIntegral(NamedTuple):
    """A correlation time, which is the area under a correlation function, and how sound it is."""

    #: The correlation time, in frames.
    correlation_time: float
    #: Its standard error, in frames.
    standard_error: float
    #: The lag beyond which the function was taken to be exponential.
    window: int
    #: The correlation after one frame.
    first_correlation: float
    #: The level at which the function failed to decay, or 0 if it did decay.
    plateau: float
    #: The length of all tracks together, in correlation times.
    n_correlation_times: float
    #: Whether much of the area lies in a tail that is made by only a few events.
    few_jumps: bool = False


def correlation_function(
    pool: Sequence[Tracks],
    vectors: Sequence[Floats],
    order: int,
    n_lags: int,
    centered: bool = False,
    n_threads: int = 1,
) -> Floats:
    """Return ``<P_order(u(t) · u(t + lag))>`` ``(n_lags,)``. It is NaN for a lag without pairs.

    `vectors` holds unit vectors ``(n_bodies, 3)`` for each stretch of `pool`, in the axes of its
    quaternions. If `centered`, the plateau of each track is subtracted.
    """
    # The number of groups depends on the work alone. If it depended on the number of threads, so
    # would the round-off.
    n_groups_for_work = 2 + 2 * (count_poses(pool) // _POSES_PER_TWO_GROUPS)
    n_groups = min(count_tracks(pool), _MAX_THREAD_GROUPS, n_groups_for_work)
    sums, counts = sum_lagged_products(
        pool, vectors, order, n_lags, centered, n_groups, n_blocks=1, n_threads=n_threads
    )
    return _mean_or_nan(sums.sum(axis=0), counts.sum(axis=0))


def estimate_correlation_time(
    pool: Sequence[Tracks], vectors: Sequence[Floats], order: int, centered: bool = False
) -> CorrelationIntegral:
    """Return the correlation time of the `correlation_function` for these arguments."""
    n_samples = _count_present_poses(pool)
    n_lags = max(longest_track_length(pool) // 2, 2) + 1
    curve = correlation_function(pool, vectors, order, n_lags, centered)
    n_leading_finite = np.logical_and.accumulate(np.isfinite(curve)).sum()
    curve = curve[:n_leading_finite]
    if len(curve) < 2 or curve[0] < _AT_REST:
        return CorrelationIntegral(
            np.nan, np.nan, window=0, first_correlation=1.0, plateau=1.0, n_correlation_times=0.0
        )
    curve /= curve[0]

    # This is Bartlett's standard error of the function, as if it had ended at each lag.
    noise = np.sqrt((2 * np.cumsum(curve**2) - 1) / (n_samples * (2 * order + 1)))
    decayed_level = np.clip(_DECAYED_IN_ERRORS * noise, _MIN_DECAYED_LEVEL, _MAX_DECAYED_LEVEL)
    decayed_lags = np.flatnonzero(curve < decayed_level)
    window = len(curve) - 1
    remainder = 0.0
    if decayed_lags.size:
        window = min(int(_WINDOW_EXTENSION * decayed_lags[0]), window)
    elif curve[window] > _UNDECAYED_LEVEL:
        remainder = float(curve[window])
    plateau = _find_plateau(curve, noise, window)
    if plateau is not None:
        remainder = plateau

    time = float(_area(curve[: window + 1]))
    error = _jackknife_error(pool, vectors, order, centered, window)
    few_jumps = _has_slow_tail(curve, window, time, n_samples)
    if not few_jumps and error > _LARGE_RELATIVE_ERROR * time:
        few_jumps = bool(error > _JUMP_ERROR_RATIO * time * np.sqrt(time / n_samples))
    return CorrelationIntegral(
        correlation_time=time,
        standard_error=error,
        window=window,
        first_correlation=float(curve[1]),
        plateau=remainder,
        n_correlation_times=n_samples / time,
        few_jumps=few_jumps,
    )


def _count_present_poses(pool: Sequence[Tracks]) -> int:
    """Return the number of frames of all tracks together, without the missing frames."""
    count = 0
    for tracks in pool:
        for rows in chunk_slices(tracks.q):
            count += int(np.isfinite(tracks.q[rows, :, 0]).sum())
    return count


def _find_plateau(curve: Floats, noise: Floats, window: int) -> float | None:
    """Return the level at which the function stays well beyond the window, or None if it decays."""
    later = curve[_PLATEAU_START * window : _PLATEAU_STOP * window]
    if not later.size:
        return None
    threshold = max(
        _PLATEAU_FRACTION * curve[window], _PLATEAU_IN_ERRORS * noise[window], _MIN_PLATEAU_LEVEL
    )
    if later.mean() > threshold:
        return float(later.mean())
    return None


def _jackknife_error(
    pool: Sequence[Tracks], vectors: Sequence[Floats], order: int, centered: bool, window: int
) -> float:
    """Return the standard error of the correlation time, or infinity if it cannot be estimated.

    The parts of the jackknife are blocks of time that are long compared with the `window`. If
    there are too few such blocks, the tracks are divided into groups as well.
    """
    n_frames = longest_track_length(pool)
    n_blocks = int(np.clip(n_frames // (_WINDOWS_PER_BLOCK * window), 1, _MAX_JACKKNIFE_PARTS))
    n_groups = 1
    if n_blocks < _ENOUGH_TIME_BLOCKS:
        n_groups = min(count_tracks(pool), _MAX_JACKKNIFE_PARTS // n_blocks)
    if n_blocks * n_groups < _MIN_JACKKNIFE_PARTS:
        n_blocks = min(_MIN_JACKKNIFE_PARTS, n_frames)

    parts = sum_lagged_products(pool, vectors, order, window + 1, centered, n_groups, n_blocks)
    has_frames = parts.counts[:, 0] > 0
    sums = parts.sums[has_frames]
    counts = parts.counts[has_frames]
    # Each of these curves leaves out one part.
    curves = _mean_or_nan(sums.sum(axis=0) - sums, counts.sum(axis=0) - counts)
    if len(curves) < 2 or not np.isfinite(curves).all() or (curves[:, 0] <= 0).any():
        return np.inf
    degrees_of_freedom = len(curves) - 1
    times = _area(curves / curves[:, :1])
    # Student's t widens the error, so that it covers as much as one normal standard deviation.
    widening = stdtrit(degrees_of_freedom, ndtr(1))
    return float(times.std() * np.sqrt(degrees_of_freedom) * widening)


def _has_slow_tail(curve: Floats, window: int, time: float, n_samples: int) -> bool:
    """Return whether the area goes on growing beyond the window, by more than its noise."""
    longer_windows = window * 2 ** np.arange(1, 8)
    longer_windows = longer_windows[longer_windows < len(curve) // 2]
    areas = (np.cumsum(curve) - 0.5)[longer_windows]
    sum_of_squares = 2 * np.sum(curve[: window + 1] ** 2) - 1
    noise = 2 * time * np.sqrt(longer_windows / n_samples) + np.sqrt(sum_of_squares / n_samples)
    return bool((areas - time > _TAIL_FRACTION * time + _TAIL_IN_ERRORS * noise).any())


def _area(curves: Floats) -> Floats:
    """Return the areas under curves ``(..., n_lags)``, as exponentials between and after lags."""
    left = curves[..., :-1]
    right = curves[..., 1:]
    # The logarithmic mean is exact for an exponential. A curve that reaches zero falls steeply.
    positive_left = np.maximum(left, _MIN_CORRELATION)
    positive_right = np.maximum(right, _MIN_STEP_RATIO * positive_left)
    rates = np.log(positive_left / positive_right)
    is_flat = np.abs(rates) < _FLAT_RATE
    logarithmic_means = (positive_left - positive_right) / np.where(is_flat, 1, rates)
    step_areas = np.where(is_flat, (left + right) / 2, logarithmic_means)

    # The lifetime of the continuation is the area of the second half divided by its fall.
    n_steps = step_areas.shape[-1]
    middle = n_steps // 2
    late_fall = curves[..., middle] - curves[..., -1]
    late_area = step_areas[..., middle:].sum(axis=-1)
    min_fall = late_area / (_MAX_LIFETIME_IN_WINDOWS * n_steps)
    lifetime = late_area / np.maximum(late_fall, min_fall)
    return step_areas.sum(axis=-1) + np.maximum(curves[..., -1], 0) * lifetime


def _mean_or_nan(sums: Floats, counts: Floats) -> Floats:
    """Return ``sums / counts``, with NaN where the count is zero."""
    return sums / np.where(counts > 0, counts, np.nan)
