"""The rotational diffusion tensor, as the slope of the linearised quaternion covariance.

Time is counted in frames. `line_fit` finds the slope beyond the fast internal motion, and `wobble`
then looks for slow internal motion at the long lags. This module puts the two together, and
measures what is needed to judge whether the motion is free diffusion at all.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import fdtrc

from mda_quat._arrays import Bools, Floats, Ints, Reals
from mda_quat.stats.dynamics.covariance import (
    CovarianceSums,
    linearized_covariance,
    mean_matrix,
    sum_blocks,
)
from mda_quat.stats.dynamics.line_fit import (
    NEGLIGIBLE_SLOPE,
    DiffusionLine,
    bounded_intercept_time,
    choose_line,
    curve_covariance,
    fit_lines,
    independent_parts,
    jackknife,
)
from mda_quat.stats.dynamics.tracks import Tracks, count_poses, longest_track_length, stride_for
from mda_quat.stats.dynamics.wobble import Wobble, find_wobble

# All tracks together must be this many times as long as a lag, to leave enough independent pairs.
_MIN_INDEPENDENT_PAIRS = 24

# A correlation is lost in the noise below 1 / sqrt(number of steps), but never above this level.
_MAX_NOISE_LEVEL = 0.05

# A lag is fitted only while every axis keeps this fraction of its correlation after one frame. At
# later lags the logarithm magnifies the noise.
_MIN_CORRELATION_FRACTION = 0.15

# The correlation at a fitted lag must exceed that fraction by this many times the noise level.
_CORRELATION_IN_ERRORS = 3

# A fitted lag needs this fraction of the pairs of frames that lag 1 has. A lag with fewer pairs
# rests on only a few stretches of the run.
_MIN_PAIR_FRACTION = 0.05

# A fitted lag also needs this many pairs of frames.
_MIN_PAIRS = 4

# An uncertain wobble is allowed for if the tumbling time spans more than this many frames. The
# first lags then show internal motion rather than tumbling, and do so with a tiny noise.
_FINELY_SAMPLED_FRAMES = 45

# This fraction of a wobble's mean variance is added to each axis before the wobble is shared among
# the axes, because the variance of a single axis is three times as noisy.
_WOBBLE_SHRINKAGE = 0.5

# The plateau is measured on at most this many stretches, and this many bodies of each stretch.
_MAX_PLATEAU_TRACKS = 64

# The plateau is measured on at most this many frames of each track.
_MAX_PLATEAU_FRAMES = 1000

# A body is confined if its plateau is more than this many times what free diffusion leaves.
_PLATEAU_RATIO = 5.0

# The plateau of a confined body must exceed that limit by this margin.
_PLATEAU_MARGIN = 0.1

# The tracks disagree if the p-value of their scatter is below this. Healthy runs must not warn.
_P_TRACKS_DIFFER = 1e-4


@dataclass(frozen=True)
class DiffusionFit:
    """A fitted diffusion tensor, its noise, and what is needed to judge it."""

    #: Shape (3, 3), in rad² per frame. Noise may make it indefinite.
    tensor: Floats
    #: Shape (n, 3, 3). The sum of the outer products of these is the covariance of the tensor.
    jackknife_deviations: Floats
    #: Shape (3, 3): the covariance of the fast internal motion, in rad².
    libration_covariance: Floats
    #: The first and the last lag that were fitted.
    lag_range: tuple[int, int]
    #: The smallest P1 correlation of any axis after one frame.
    first_correlation: float
    #: The number of pairs of consecutive frames.
    n_steps: int
    #: The relative change of the slope over the last windows if it never converged, or else 0.
    slope_drift: float
    #: The P1 plateau, summed over three axes, if free diffusion cannot explain it, or else 0.
    unexplained_plateau: float
    #: The factor by which the errors were widened because the tracks disagree, or else 1.
    disagreement: float
    #: Shape (3, 3): the covariance of the slow internal motion, in rad².
    wobble_covariance: Floats
    #: The correlation time of the wobble, in frames. It is 0 if there is no wobble.
    wobble_time: float
    #: The part of the mean coefficient's error that a possible wobble causes, in rad² per frame.
    wobble_error: float
    #: The axis ``(3,)`` of a body that is free about only one axis, or else None.
    spin_axis: Floats | None


def fit_diffusion(
    pool: Sequence[Tracks],
    n_threads: int = 1,
    flexible: bool = False,
    spin_axis: Floats | None = None,
) -> DiffusionFit:
    """Fit the diffusion tensor to all tracks at once.

    `flexible` says whether the shape of the body changes, which makes a wobble more credible.
    Tracks that turn only about one `spin_axis` can wobble only about that axis.
    """
    all_blocks = sum_blocks(pool, _choose_lags(pool), n_threads)
    totals = all_blocks.sums.sum(axis=(1, 2))
    n_steps = int(totals[0, 0])
    n_frames = longest_track_length(pool)
    if n_steps < 2 or n_frames < 3:
        raise ValueError(
            "Rotational diffusion needs at least 3 frames in a row that have coordinates, got "
            f"{min(n_steps, 1) + 1}. Analyse more frames."
        )
    noise_level = min(1 / np.sqrt(n_steps), _MAX_NOISE_LEVEL)
    smallest_correlations = np.linalg.eigvalsh(mean_matrix(totals))[:, 0]
    usable = _find_usable_lags(smallest_correlations, totals[:, 0], noise_level)
    blocks = CovarianceSums(all_blocks.lags[usable], all_blocks.sums[usable])
    curve = linearized_covariance(totals[usable], noise_level)

    lines = fit_lines(blocks.lags, curve)
    index, converged = choose_line(lines, blocks, curve, n_frames, noise_level)
    line = lines[index]
    fitted_lags = blocks.lags[line.window]
    line_deviations = jackknife(line, independent_parts(blocks, line, n_frames), noise_level)
    disagreement = _disagreement_of_tracks(line, blocks, line_deviations, noise_level)

    n_axes = 3 if spin_axis is None else 1
    if converged:
        drift = 0.0
        wobble = _fit_wobble(line, blocks, curve, line_deviations, n_axes)
    else:
        drift = _relative_change(lines[max(index - 2, 0)], line)
        wobble = Wobble()
    # The tumbling time is 1 / (2 tr D).
    finely_sampled = spin_axis is None and 2 * np.trace(line.tensor) * _FINELY_SAMPLED_FRAMES < 1
    if not (wobble.certain or flexible or finely_sampled):
        wobble = Wobble()
    if spin_axis is None:
        wobble_shape = _wobble_shape(wobble, curve[line.window.start :])
    else:
        wobble_shape = np.outer(spin_axis, spin_axis)

    tensor = line.tensor - wobble.slope_excess * wobble_shape
    deviations = line_deviations * disagreement
    if wobble.slope_error:
        # The error from the wobble is shared among the axes in the same way as the diffusion.
        wobble_deviation = n_axes * wobble.slope_error / np.trace(tensor) * tensor
        deviations = np.concatenate([deviations, [wobble_deviation]])
    last_lag = wobble.last_lag if wobble.slope_excess else int(fitted_lags[-1])
    return DiffusionFit(
        tensor=tensor,
        jackknife_deviations=deviations,
        libration_covariance=_intercept_without_wobble(line, fitted_lags, wobble, wobble_shape),
        lag_range=(int(fitted_lags[0]), last_lag),
        first_correlation=float(smallest_correlations[0]),
        n_steps=n_steps,
        slope_drift=drift,
        unexplained_plateau=_unexplained_plateau(pool, tensor),
        disagreement=disagreement,
        wobble_covariance=wobble.variance * wobble_shape,
        wobble_time=wobble.correlation_time,
        wobble_error=wobble.slope_error,
        spin_axis=spin_axis,
    )


def _choose_lags(pool: Sequence[Tracks]) -> Ints:
    """Return the lags 1, 2, 3, 4, 6, 8, 11, 16, ..., while they leave enough independent pairs."""
    max_lag = max(
        min(longest_track_length(pool) // 2, count_poses(pool) // _MIN_INDEPENDENT_PAIRS), 2
    )
    powers_of_root2 = np.sqrt(2) ** np.arange(2 * np.log2(max_lag) + 1)
    lags = np.unique(np.round(powers_of_root2)).astype(np.intp)
    return lags[lags <= max_lag]


def _find_usable_lags(correlations: Reals, n_pairs: Floats, noise_level: float) -> Bools:
    """Return which lags keep enough correlation and enough pairs. The first lag is always used."""
    threshold = _MIN_CORRELATION_FRACTION * correlations[0] + _CORRELATION_IN_ERRORS * noise_level
    usable = np.logical_and.accumulate(correlations > threshold)
    usable &= n_pairs >= max(_MIN_PAIR_FRACTION * n_pairs[0], _MIN_PAIRS)
    usable[0] = True
    return usable


def _relative_change(earlier: DiffusionLine, later: DiffusionLine) -> float:
    """Return the relative difference between the mean slopes of two lines."""
    before = np.trace(earlier.tensor)
    after = np.trace(later.tensor)
    return float(abs(after - before) / max(abs(after), abs(before), NEGLIGIBLE_SLOPE))


def _fit_wobble(
    line: DiffusionLine, blocks: CovarianceSums, curve: Floats, deviations: Floats, n_axes: int
) -> Wobble:
    """Look for a wobble in the mean curve of the free axes, from the line's first lag on."""
    slope = np.trace(line.tensor) / n_axes
    intercept = np.trace(line.intercept) / n_axes
    if not (slope > NEGLIGIBLE_SLOPE and deviations.any()):
        return Wobble()
    later = slice(line.window.start, None)
    lags = blocks.lags[later]
    mean_curve = np.trace(curve[later], axis1=1, axis2=2) / n_axes
    slope_weights = np.pad(line.weights, (0, len(lags) - len(line.weights)))

    covariance = curve_covariance(lags, bounded_intercept_time(intercept, slope, lags[0]))
    # The logarithm magnifies the noise at the later lags.
    magnification = 1 + slope * lags
    covariance *= np.outer(magnification, magnification)
    # The covariance is scaled so that it gives the slope the variance that the jackknife found.
    slope_variance = np.sum((np.trace(deviations, axis1=1, axis2=2) / n_axes) ** 2)
    covariance *= slope_variance / (slope_weights @ covariance @ slope_weights)
    # With gaps or short runs, each lag rests on other pairs of frames and has noise of its own.
    n_pairs = blocks.sums[later, ..., 0].sum(axis=(1, 2))
    lost_fraction = 1 - n_pairs / n_pairs[0]
    covariance += np.diag(2 / n_axes * (mean_curve * lost_fraction) ** 2 * lags / n_pairs)
    return find_wobble(lags, mean_curve, covariance, slope_weights)


def _wobble_shape(wobble: Wobble, curve: Floats) -> Floats:
    """Return how a wobble is shared among the axes, as a tensor ``(3, 3)`` with a trace of 3.

    It is shared evenly unless the wobble is plain to see.
    """
    if wobble.variance_weights is None:
        return np.eye(3)
    variances, axes = np.linalg.eigh(np.tensordot(wobble.variance_weights, curve, axes=1))
    variances = np.maximum(variances, 0) + _WOBBLE_SHRINKAGE * wobble.variance
    return 3 / variances.sum() * (axes * variances) @ axes.T


def _intercept_without_wobble(
    line: DiffusionLine, fitted_lags: Ints, wobble: Wobble, wobble_shape: Floats
) -> Floats:
    """Return the line's intercept, without what the wobble has added by the middle of its lags."""
    if not wobble.correlation_time:
        return line.intercept
    middle_lag = fitted_lags.mean()
    added_by_middle = wobble.variance * -np.expm1(-middle_lag / wobble.correlation_time)
    added_to_intercept = added_by_middle - wobble.slope_excess * middle_lag
    return line.intercept - added_to_intercept * wobble_shape


def _unexplained_plateau(pool: Sequence[Tracks], tensor: Floats) -> float:
    """Return the P1 plateau, summed over three axes, if free diffusion cannot explain it; or 0."""
    coefficients = np.maximum(np.linalg.eigvalsh(tensor), NEGLIGIBLE_SLOPE)
    p1_rates = coefficients.sum() - coefficients
    observed_by_stretch = []
    expected_by_stretch = []
    for tracks in pool[:_MAX_PLATEAU_TRACKS]:
        n_frames, n_bodies = tracks.q.shape[:2]
        frame_stride = stride_for(n_frames, _MAX_PLATEAU_FRAMES)
        body_stride = stride_for(n_bodies, _MAX_PLATEAU_TRACKS)
        q = tracks.q[::frame_stride, ::body_stride].swapaxes(0, 1)
        counts = np.isfinite(q[..., 0]).sum(axis=1)
        q = np.nan_to_num(q[counts > 0])
        counts = counts[counts > 0]
        moments = q.swapaxes(1, 2) @ q / counts[:, None, None]
        # This is the squared norm of the mean rotation matrix of each body.
        observed_by_stretch.append(4 * np.sum(moments**2, axis=(1, 2)) - 1)
        # Free diffusion leaves a plateau too, because the run and the sample are finite.
        from_finite_run = np.minimum(2 / (p1_rates * n_frames), 1).sum()
        expected_by_stretch.append(from_finite_run + 3 / counts)
    observed = np.concatenate(observed_by_stretch)
    expected = np.concatenate(expected_by_stretch)
    if observed.sum() > np.sum(_PLATEAU_RATIO * expected + _PLATEAU_MARGIN):
        return float(observed.mean())
    return 0.0


def _disagreement_of_tracks(
    line: DiffusionLine, blocks: CovarianceSums, deviations: Floats, noise_level: float
) -> float:
    """Return how many times more the tracks differ than their noise explains.

    The result is 1 unless an F-test puts the difference beyond doubt.
    """
    group_sums = blocks.sums.sum(axis=2)
    group_sums = group_sums[:, group_sums[0, :, 0] > 0]
    n_groups = group_sums.shape[1]
    variance_within = np.sum(np.trace(deviations, axis1=1, axis2=2) ** 2)
    if n_groups < 2 or variance_within < NEGLIGIBLE_SLOPE**2:
        return 1.0
    group_deviations = jackknife(line, group_sums, noise_level)
    variance_between = np.sum(np.trace(group_deviations, axis1=1, axis2=2) ** 2)
    variance_ratio = variance_between / variance_within
    p_value = fdtrc(n_groups - 1, len(deviations) - 1, variance_ratio)
    if p_value < _P_TRACKS_DIFFER:
        return float(np.sqrt(variance_ratio))
    return 1.0
