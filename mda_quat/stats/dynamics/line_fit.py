"""Straight lines through the linearised quaternion covariance, and the choice among them.

Time is counted in frames. The *curve* ``(n_lags, 3, 3)`` is the linearised covariance, which is
``D lag`` for free diffusion. Fast internal motion adds an intercept to the curve and bends its
beginning. Lines are therefore fitted over ever later windows of lags, until the slope stops
changing. The *intercept's time* is the number of frames in which diffusion adds as much to the
curve as the intercept does.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, stdtrit

from mda_quat._arrays import Floats, Ints
from mda_quat.stats.dynamics.covariance import (
    N_BLOCKS,
    N_SUMS,
    CovarianceSums,
    linearized_covariance,
)

# A slope below this, in rad² per frame, is round-off.
NEGLIGIBLE_SLOPE = 1e-13

# The last lag must be this many times the first lag of a window, or the slope is only noise.
_MIN_LAG_RATIO = 1.9

# A window reaches to at least this many times its first lag, if there are such lags.
_USUAL_LAG_RATIO = 3

# A window also reaches beyond its first lag by this many square roots of the intercept's time. The
# more the fast motion outweighs one step of diffusion, the wider the window must be.
_WIDTH_PER_ROOT_TIME = 4

# The window and the intercept depend on each other, and are refined together this many times.
_N_WINDOW_ITERATIONS = 4

# In each of these iterations, the intercept's time may grow by at most this factor.
_MAX_INTERCEPT_GROWTH = 10.0

# In the model of the noise, the intercept's time is at most this many times the first lag.
_MAX_INTERCEPT_LAG_RATIO = 1e3

# This many of the windows after a line count as near to it.
_N_NEAR_WINDOWS = 2

# A slope has converged if those of the near windows differ by at most this many standard errors.
_NEAR_TOLERANCE = 2.6

# The slopes of all later windows may differ by at most this many standard errors.
_FAR_TOLERANCE = 4.5

# These factors multiply the tolerance for each of the three axes, and for their sum.
_TOLERANCE_FACTORS = np.array([1.2, 1.2, 1.2, 1])

# A difference of less than this many standard errors never counts.
_NEGLIGIBLE_DIFFERENCE = 1e-3

# The bend is fitted from this many lags before the first lag of the line.
_BEND_LAGS_BEFORE = 4

# The bend is fitted to this many lags from the first lag of the line on.
_BEND_LAGS_AFTER = 6

# The fit of the bend needs at least this many lags.
_MIN_BEND_LAGS = 5

# These lifetimes of the bend are tried, as multiples of the first lag of the line.
_BEND_LIFETIMES = np.geomspace(0.1, 1.2, 16)

# A bias of this many standard errors adds less than a tenth to the total error.
_SMALL_BIAS = 0.4

# A block of time should be this many times the longest lag, to be independent of its neighbours.
_LAGS_PER_BLOCK = 4

# Blocks of time are merged in pairs only while the jackknife has at least this many parts.
_MIN_PARTS_TO_MERGE = 16


@dataclass(frozen=True)
class DiffusionLine:
    """A fit of ``D lag + intercept`` over a window of lags."""

    #: The part of the lags that was fitted.
    window: slice
    #: Shape (n_window,): the slope is the sum of the curve times these weights.
    weights: Floats
    #: Shape (3, 3): the slope, in rad² per frame.
    tensor: Floats
    #: Shape (3, 3), in rad².
    intercept: Floats


class ChosenLine(NamedTuple):
    """The line whose slope is taken for the diffusion tensor."""

    line_index: int
    #: Whether the slopes of all later lines agree with this line.
    converged: bool


def fit_lines(lags: Ints, curve: Floats) -> list[DiffusionLine]:
    """Return one line for each lag at which a window can begin.

    If there is only one lag, the line goes through the origin.
    """
    if len(lags) == 1:
        return [DiffusionLine(slice(0, 1), np.ones(1), curve[0], np.zeros((3, 3)))]
    lines = []
    for first in range(len(lags) - 1):
        if first > 0 and lags[-1] < _MIN_LAG_RATIO * lags[first]:
            break
        lines.append(_fit_line(lags, curve, first))
    return lines


def choose_line(
    lines: list[DiffusionLine],
    blocks: CovarianceSums,
    curve: Floats,
    n_frames: int,
    min_correlation: float,
) -> ChosenLine:
    """Return the earliest line that lies beyond the bend at the beginning of the curve."""
    index, converged = _first_converged_line(lines, blocks, n_frames, min_correlation)
    if converged and index > 0:
        parts = independent_parts(blocks, lines[index], n_frames)
        deviations = jackknife(lines[index], parts, min_correlation)
        index = _first_line_past_bend(lines, index, blocks.lags, curve, deviations)
    return ChosenLine(index, converged)


def independent_parts(blocks: CovarianceSums, line: DiffusionLine, n_frames: int) -> Floats:
    """Merge the sums into parts ``(n_lags, n_parts, 7)`` that are long beside the line's lags.

    Dividing in time is preferred to dividing the tracks, because bodies may move together.
    """
    n_lags, n_groups = blocks.sums.shape[:2]
    longest_lag = blocks.lags[line.window][-1]
    n_time_blocks = N_BLOCKS
    while n_time_blocks > 1:
        long_enough = n_frames >= _LAGS_PER_BLOCK * longest_lag * n_time_blocks
        if long_enough or n_time_blocks * n_groups < _MIN_PARTS_TO_MERGE:
            break
        n_time_blocks //= 2
    sums = blocks.sums.reshape(n_lags, n_groups, n_time_blocks, -1, N_SUMS).sum(axis=3)

    n_merged_groups = 1
    if n_time_blocks < N_BLOCKS // 2:
        n_merged_groups = min(n_groups, N_BLOCKS // n_time_blocks)
    group_starts = np.arange(n_merged_groups) * n_groups // n_merged_groups
    sums = np.add.reduceat(sums, group_starts, axis=1).reshape(n_lags, -1, N_SUMS)

    if np.count_nonzero(sums[0, :, 0] > 0) < 2:
        # Nearly all frames are missing, so the blocks are left unmerged.
        sums = blocks.sums.reshape(n_lags, -1, N_SUMS)
    has_pairs = sums[..., 0].any(axis=0)
    return sums[:, has_pairs]


def jackknife(line: DiffusionLine, parts: Floats, min_correlation: float) -> Floats:
    """Return how the slope changes ``(n_parts, 3, 3)`` as each of the `parts` is left out.

    The changes are scaled so that the sum of their outer products is the slope's covariance.
    """
    parts = parts[line.window]
    n_parts = parts.shape[1]
    curves = linearized_covariance(parts.sum(axis=1, keepdims=True) - parts, min_correlation)
    slopes = np.tensordot(line.weights, curves, axes=1)
    return (slopes - slopes.mean(axis=0)) * np.sqrt((n_parts - 1) / n_parts)


def bounded_intercept_time(intercept: float, slope: float, first_lag: int) -> float:
    """Return the number of frames in which diffusion adds as much as the intercept."""
    return min(max(intercept / slope, 0), _MAX_INTERCEPT_LAG_RATIO * first_lag)


def curve_covariance(lags: Ints, intercept_time: float) -> Floats:
    """Return the covariance of the errors of a curve ``lag + intercept_time``, up to a factor.

    It is taken to be that of the mean squared displacement of a long Gaussian walk that is seen
    through white noise. If the real covariance is different, the fit only loses precision.
    """
    x = lags.astype(np.float64)
    shorter = np.minimum.outer(x, x)
    longer = np.maximum.outer(x, x)
    from_walk = shorter**2 * longer - (shorter**3 - shorter) / 3
    from_both = 2 * intercept_time * shorter
    from_noise = intercept_time**2 * (1 + np.eye(len(x)) / 2)
    return from_walk + from_both + from_noise


def _whitening_matrix(lags: Ints, intercept_time: float) -> Floats:
    """Return the matrix that makes the errors of a curve ``lag + intercept_time`` independent."""
    return np.linalg.inv(np.linalg.cholesky(curve_covariance(lags, intercept_time)))


def _least_squares_weights(lags: Ints, intercept_time: float) -> Floats:
    """Return the weights ``(2, n_lags)`` of generalised least squares for slope and intercept."""
    whitening = _whitening_matrix(lags, intercept_time)
    design = np.column_stack([lags, np.ones(len(lags))])
    return np.linalg.pinv(whitening @ design) @ whitening


def _fit_line(lags: Ints, curve: Floats, first: int) -> DiffusionLine:
    """Fit a line to a window that begins at the lag with the index `first`."""
    traces = np.trace(curve, axis1=1, axis2=2)
    first_lag = lags[first]
    intercept_time = 0.0
    for _ in range(_N_WINDOW_ITERATIONS):
        width = _WIDTH_PER_ROOT_TIME * np.sqrt(intercept_time)
        last_lag = max(_USUAL_LAG_RATIO * first_lag, first_lag + width)
        stop = max(int(np.searchsorted(lags, last_lag, side="right")), first + 2)
        window = slice(first, stop)
        weights = _least_squares_weights(lags[window], intercept_time)
        slope, intercept = weights @ traces[window]
        max_time = _MAX_INTERCEPT_GROWTH * max(intercept_time, first_lag**2)
        intercept_time = max_time
        if slope > NEGLIGIBLE_SLOPE:
            intercept_time = min(max(intercept, 0) / slope, max_time)
    slope_tensor, intercept_tensor = np.tensordot(weights, curve[window], axes=1)
    return DiffusionLine(window, weights[0], slope_tensor, intercept_tensor)


def _first_converged_line(
    lines: list[DiffusionLine], blocks: CovarianceSums, n_frames: int, min_correlation: float
) -> ChosenLine:
    """Return the line after the first that all later lines agree with, or else the last line.

    If the later lines agree even with line 0, the curve has no bend and line 0 is returned.
    """
    axes = np.linalg.eigh(lines[0].tensor).eigenvectors
    parts_by_line = [independent_parts(blocks, line, n_frames) for line in lines]
    cache: dict[tuple[int, tuple[int, ...]], Floats] = {}

    def cached_jackknife(index: int, parts: Floats) -> Floats:
        key = (index, parts.shape)
        if key not in cache:
            cache[key] = jackknife(lines[index], parts, min_correlation)
        return cache[key]

    def lines_differ(early: int, late: int) -> bool:
        # Both lines leave out the same parts, so the noise that they share cancels.
        parts = parts_by_line[late]
        deviations = cached_jackknife(late, parts) - cached_jackknife(early, parts)
        tolerance = _NEAR_TOLERANCE if late <= early + _N_NEAR_WINDOWS else _FAR_TOLERANCE
        change = lines[late].tensor - lines[early].tensor
        return _is_significant_change(change, deviations, axes, tolerance)

    for index in range(len(lines) - 1):
        if any(lines_differ(index, later) for later in range(index + 1, len(lines))):
            continue
        if index == 0:
            return ChosenLine(0, converged=True)
        # A bend that has only just sunk into the noise is still as large as the error.
        return ChosenLine(index + 1, converged=True)
    return ChosenLine(len(lines) - 1, converged=len(lines) == 1)


def _is_significant_change(
    change: Floats, deviations: Floats, axes: Floats, tolerance: float
) -> bool:
    """Return whether a `change` of the tensor exceeds `tolerance` standard errors.

    The change is tested along each of the `axes`, and along all three together. `deviations`
    ``(n_parts, 3, 3)`` are its jackknife deviations.
    """
    change_by_axis = np.diag(axes.T @ change @ axes)
    deviations_by_axis = _along_axes(deviations, axes)
    standard_errors = np.linalg.norm(deviations_by_axis, axis=0) + NEGLIGIBLE_SLOPE
    # Row 0 is the change and the other rows are its deviations. The last column sums the axes.
    scaled = np.vstack([change_by_axis, deviations_by_axis]) / standard_errors
    scaled = np.column_stack([scaled, scaled.sum(axis=1)])
    critical_t = stdtrit(len(deviations) - 1, ndtr(tolerance))
    limits = critical_t * _TOLERANCE_FACTORS * np.linalg.norm(scaled[1:], axis=0)
    return bool((np.abs(scaled[0]) > limits + _NEGLIGIBLE_DIFFERENCE).any())


def _first_line_past_bend(
    lines: list[DiffusionLine], index: int, lags: Ints, curve: Floats, deviations: Floats
) -> int:
    """Go on from line `index` until what is left of the bend is small beside the noise.

    No test can see a bias of one standard error. The bend is therefore taken to be an exponential,
    which is fitted where it is plain to see and extrapolated to where it is not.
    """
    line = lines[index]
    axes = np.linalg.eigh(line.tensor).eigenvectors
    standard_errors = np.linalg.norm(_along_axes(deviations, axes), axis=0) + NEGLIGIBLE_SLOPE
    # This matrix sums a tensor over the three axes, each in units of its standard error.
    metric = (axes / standard_errors) @ axes.T
    scalar_curve = np.sum(curve * metric, axis=(1, 2))
    slope = np.sum(line.tensor * metric)
    intercept = np.sum(line.intercept * metric)

    fitted = slice(max(index - _BEND_LAGS_BEFORE, 0), index + _BEND_LAGS_AFTER)
    if slope <= 0 or len(lags[fitted]) < _MIN_BEND_LAGS:
        return index
    intercept_time = bounded_intercept_time(intercept, slope, lags[index])
    bend = _fit_bend(lags, scalar_curve, fitted, lags[index] * _BEND_LIFETIMES, intercept_time)

    for later in range(index, len(lines)):
        # The sum over three axes has an error of √3 in these units, which grows with the lag.
        standard_error = np.sqrt(3 * lags[later] / lags[index])
        bias = lines[later].weights @ bend[lines[later].window]
        if abs(bias) < _SMALL_BIAS * standard_error:
            return later
    return len(lines) - 1


def _fit_bend(
    lags: Ints, scalar_curve: Floats, fitted: slice, lifetimes: Floats, intercept_time: float
) -> Floats:
    """Fit a line plus an exponential at the lags `fitted`. Return the exponential at all lags."""
    whitening = _whitening_matrix(lags[fitted], intercept_time)
    target = whitening @ scalar_curve[fitted]
    elapsed = (lags - lags[fitted][0]).clip(0)
    bends = []
    squared_residuals = []
    for lifetime in lifetimes:
        exponential = np.exp(-elapsed / lifetime)
        design = whitening @ np.column_stack([lags, np.ones(len(lags)), exponential])[fitted]
        coefficients = np.linalg.lstsq(design, target, rcond=None)[0]
        bends.append(coefficients[2] * exponential)
        squared_residuals.append(np.sum((design @ coefficients - target) ** 2))
    return bends[int(np.argmin(squared_residuals))]


def _along_axes(tensors: Floats, axes: Floats) -> Floats:
    """Return the diagonals ``(n, 3)`` of `tensors` ``(n, 3, 3)`` along the columns of `axes`."""
    return np.einsum("ia,nij,ja->na", axes, tensors, axes)
