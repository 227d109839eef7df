"""The diffusion of a body that spins freely about one axis and is otherwise confined.

A helix in a membrane is an example. The *twist* of such a body is its rotation about the free
axis alone, and its *tilt* is the deviation of that axis from its mean direction.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mda_quat._arrays import Floats
from mda_quat._disk import empty_stored_like
from mda_quat.rotation.algebra import multiply, rotate
from mda_quat.rotation.conversions import to_matrix
from mda_quat.rotation.frames import from_directions
from mda_quat.rotation.symmetry import IDENTITY
from mda_quat.stats.dynamics.diffusion import DiffusionFit, fit_diffusion
from mda_quat.stats.dynamics.tracks import Tracks, stride_for

# The tests look at no more than this many frames of a stretch.
_MAX_SAMPLED_FRAMES = 500

# The tests look at no more than this many bodies of a stretch.
_MAX_SAMPLED_BODIES = 32

# The tests look at no more than this many stretches.
_MAX_SAMPLED_STRETCHES = 32

# The mean direction of the axis must be at least this long, which allows a tilt of about 35°.
_MIN_ALIGNMENT = 0.8

# If the axis went on diffusing as it does from frame to frame, its variance over the run would be
# at least this many times the variance of its tilt. A free axis stays that close to its mean in
# fewer than one run in a million.
_MIN_CONFINEMENT = 40.0

# A stretch of fewer frames than this is too short to show such a confinement.
_MIN_FRAMES = 2 * _MIN_CONFINEMENT

# The spin must range over at least this many times the variance of the tilt.
_MIN_SPIN_TO_TILT_RATIO = 4.0

# The coefficient must exceed this many standard errors. A smaller one is a confined body's noise.
_MIN_COEFFICIENT_IN_ERRORS = 3.0

# The spin prefers some angles if the power of a harmonic of its angle is more than this many times
# the mean power that free diffusion leaves.
_PREFERRED_POWER_RATIO = 6.0

# The power must exceed that limit by this margin.
_PREFERRED_POWER_MARGIN = 0.05

# For its logarithm, the correlation of the tilt after one frame is raised to at least this.
_MIN_TILT_CORRELATION = 1e-3

# That correlation is also lowered to at most this, so that the correlation time is finite.
_MAX_TILT_CORRELATION = 1 - 1e-9


class _SampledSteps(NamedTuple):
    """Some pairs of consecutive orientations from one stretch."""

    #: Shape (n_pairs, 2, n_bodies, 4), in the body axes that all tracks share.
    q: Floats
    #: The length of the stretch, or 0 if no pair in it has both frames.
    n_frames: int


def fit_axial_spin(pool: Sequence[Tracks], n_threads: int, flexible: bool) -> DiffusionFit | None:
    """Return the diffusion about the one free axis, or None if the body moves in another way."""
    long_stretches = [tracks for tracks in pool if len(tracks.q) >= _MIN_FRAMES]
    samples = [_sample_steps(tracks) for tracks in long_stretches[:_MAX_SAMPLED_STRETCHES]]
    if not samples:
        return None

    # The eigenvalues are the squared lengths of the mean directions of three axes of the body.
    mean_matrices = np.concatenate(
        [np.nanmean(to_matrix(sample.q[:, 0]), axis=0) for sample in samples]
    )
    squared_matrix = np.mean(mean_matrices.swapaxes(1, 2) @ mean_matrices, axis=0)
    squared_alignments, axes = np.linalg.eigh(squared_matrix)
    axis = axes[:, 2]
    # This is the variance of the tilt about each of the two other axes.
    tilt_variance = (1 - squared_alignments[2]) / 2
    if squared_alignments[2] < _MIN_ALIGNMENT**2:
        return None
    if 1 - squared_alignments[1] < (_MIN_SPIN_TO_TILT_RATIO + 1) * tilt_variance:
        return None

    tilt_rates = [_tilt_rate(sample, axis) for sample in samples]
    n_frames = [sample.n_frames for sample in samples]
    free_tilt_variance = np.mean(np.multiply(tilt_rates, n_frames))
    is_confined = free_tilt_variance > _MIN_CONFINEMENT * tilt_variance
    if not is_confined:
        return None

    twists = [_twist(tracks, axis) for tracks in pool]
    diffusion = fit_diffusion(twists, n_threads, flexible, axis)
    if not _is_free_spin(diffusion, twists, axis):
        return None

    # The tilt is reported as the wobble. A wobble of the twist then joins the fast motion.
    tilt_correlation = 1 - np.mean(tilt_rates) / max(tilt_variance, 1e-300)
    tilt_correlation = np.clip(tilt_correlation, _MIN_TILT_CORRELATION, _MAX_TILT_CORRELATION)
    return replace(
        diffusion,
        libration_covariance=diffusion.libration_covariance + diffusion.wobble_covariance,
        wobble_covariance=tilt_variance * (np.eye(3) - np.outer(axis, axis)),
        wobble_time=-1 / np.log(tilt_correlation),
    )


def _tilt_rate(sample: _SampledSteps, axis: Floats) -> float:
    """Return the diffusion coefficient of the tilt over one frame, in rad² per frame."""
    steps = np.diff(rotate(sample.q, axis), axis=1)
    # A step has three components, and its mean squared length is four times the coefficient.
    return float(np.nanmean(steps**2) * 3 / 4)


def _is_free_spin(diffusion: DiffusionFit, twists: Sequence[Tracks], axis: Floats) -> bool:
    """Return whether the fitted twist is significant free diffusion."""
    if diffusion.slope_drift:
        return False
    jackknife_deviations = diffusion.jackknife_deviations
    if diffusion.wobble_error:
        # The last deviation stands for a possible wobble, and not for noise.
        jackknife_deviations = jackknife_deviations[:-1]
    coefficient = float(axis @ diffusion.tensor @ axis)
    standard_error = np.linalg.norm(jackknife_deviations @ axis @ axis)
    is_significant = coefficient > _MIN_COEFFICIENT_IN_ERRORS * standard_error
    return bool(is_significant) and not _prefers_some_angles(twists, axis, coefficient)


def _prefers_some_angles(twists: Sequence[Tracks], axis: Floats, coefficient: float) -> bool:
    """Return whether the spin keeps to one, two or three angles more than free diffusion would."""
    harmonics = np.arange(1, 4)
    observed_power = np.zeros(3)
    allowed_power = np.zeros(3)
    for tracks in twists[:_MAX_SAMPLED_STRETCHES]:
        n_frames, n_bodies = tracks.q.shape[:2]
        frame_stride = stride_for(n_frames, _MAX_SAMPLED_FRAMES)
        body_stride = stride_for(n_bodies, _MAX_SAMPLED_BODIES)
        q = tracks.q[::frame_stride, ::body_stride]
        half_angles = np.arctan2(q[..., 1:] @ axis, q[..., 0])
        waves = np.exp(2j * half_angles[..., None] * harmonics)
        observed_power += np.sum(np.abs(np.nan_to_num(waves).mean(axis=0)) ** 2, axis=0)

        n_lifetimes = harmonics**2 * coefficient * n_frames
        free_power = 2 / n_lifetimes * (1 + np.expm1(-n_lifetimes) / n_lifetimes)
        limit = _PREFERRED_POWER_RATIO * free_power + _PREFERRED_POWER_MARGIN
        # A power cannot exceed 1, so the limit of a short run is kept below that.
        limit = np.minimum(limit, 1 - (1 - free_power) ** 2 / 2)
        allowed_power += q.shape[1] * limit
    return bool((observed_power > allowed_power).any())


def _sample_steps(tracks: Tracks) -> _SampledSteps:
    """Return evenly spaced pairs of consecutive orientations, of evenly spaced bodies."""
    n_frames, n_bodies = tracks.q.shape[:2]
    first_rows = np.arange(0, n_frames - 1, stride_for(n_frames, _MAX_SAMPLED_FRAMES))
    row_pairs = first_rows[:, None] + [0, 1]
    bodies = slice(None, None, stride_for(n_bodies, _MAX_SAMPLED_BODIES))
    q = multiply(tracks.q[:, bodies][row_pairs], tracks.axes[bodies])
    has_pair = np.isfinite(q[..., 0]).all(axis=1).any(axis=0)
    if not has_pair.any():
        return _SampledSteps(np.tile(IDENTITY, (1, 2, 1, 1)), 0)
    return _SampledSteps(q[:, :, has_pair], n_frames)


def _twist(tracks: Tracks, axis: Floats) -> Tracks:
    """Return the rotations about `axis` alone, as seen along each body's own mean direction."""
    twists = empty_stored_like(tracks.q, tracks.q.shape)
    for body, body_axes in enumerate(tracks.axes):
        q = multiply(tracks.q[:, body], body_axes)
        mean_direction = np.nansum(rotate(q, axis), axis=0)
        if not mean_direction.any():
            mean_direction = axis
        q = multiply(from_directions(mean_direction, axis), q)
        twist = np.column_stack([q[:, 0], np.outer(q[:, 1:] @ axis, axis)])
        twists[:, body] = twist / np.linalg.norm(twist, axis=1, keepdims=True)
    twists.flags.writeable = False
    return Tracks(twists, np.tile(IDENTITY, (len(tracks.axes), 1)))
