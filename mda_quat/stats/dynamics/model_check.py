"""The correlation functions of a fitted diffusion model, and their check against measured ones."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mda_quat._arrays import Floats
from mda_quat.rotation.algebra import rotate
from mda_quat.stats.dynamics.correlation import correlation_function
from mda_quat.stats.dynamics.rotor_models import rotor_correlation
from mda_quat.stats.dynamics.tracks import Tracks, count_poses, longest_track_length, stride_for

# About this many poses are compared with the model. Their noise is well below `_MIN_DEVIATION`.
_MAX_POSES = 150_000

# A track is not cut shorter than this many tumbling times, even if it then has more poses.
_MIN_TUMBLING_TIMES = 50

# A deviation of this size in a correlation function shifts a correlation time by a tenth.
_MIN_DEVIATION = 0.03

# A deviation counts if it exceeds `_MIN_DEVIATION` by this many standard errors.
_DEVIATION_IN_ERRORS = 4.5

# The functions are compared up to this many tumbling times, by when they have all but decayed.
_MAX_LAG_IN_TUMBLING_TIMES = 3.0

# The standard error of a correlation is about this many times the square root of the lag divided
# by the total time. It stops growing at a lag of one tumbling time.
_NOISE_FACTOR = 0.6


class InternalMotion(NamedTuple):
    """The motion of a body that comes on top of its rotational diffusion."""

    #: Shape (3, 3): the covariance of the fast libration, in rad².
    libration_covariance: Floats
    #: Shape (3, 3): the covariance of the slow wobble, in rad².
    wobble_covariance: Floats
    #: The correlation time of the wobble, in the unit of the lags. It is 0 if there is no wobble.
    wobble_time: float


def model_correlation(
    tensor: Floats, internal: InternalMotion, vectors: Floats, order: int, lags: Floats
) -> Floats:
    """Return the model's mean correlation function of `vectors` ``(n, 3)``, at `lags` from 0."""
    curve = rotor_correlation(tensor, vectors, order, lags)
    # The libration is complete by the first lag after 0.
    curve[1:] *= rotor_correlation(internal.libration_covariance, vectors, order, np.ones(1))
    if internal.wobble_time:
        wobble_progress = -np.expm1(-lags / internal.wobble_time)
        curve *= rotor_correlation(internal.wobble_covariance, vectors, order, wobble_progress)
    return np.minimum(curve, 1)


def largest_model_deviation(
    pool: Sequence[Tracks], tensor: Floats, internal: InternalMotion, first_lag: int
) -> float:
    """Return the largest deviation of the model from the measured P2 of any principal axis.

    The result is 0 if noise explains all deviations. `tensor` is in rad² per frame. The lags
    before `first_lag` are known to hold internal motion and were not fitted, so they do not count.
    """
    coefficients, axes = np.linalg.eigh(tensor)
    tumbling_time = 1 / (6 * max(coefficients.mean(), 1e-12))
    subset = _take_subset(pool, tumbling_time)
    n_lags = int(
        min(_MAX_LAG_IN_TUMBLING_TIMES * tumbling_time + 2, longest_track_length(subset) // 4 + 1)
    )
    lags = np.arange(n_lags, dtype=np.float64)
    noise = _NOISE_FACTOR * np.sqrt(np.minimum(lags, tumbling_time) / count_poses(subset))
    tolerance = _MIN_DEVIATION + _DEVIATION_IN_ERRORS * noise
    is_checked = lags >= min(first_lag, tumbling_time)

    largest = 0.0
    for axis in axes.T:
        vectors = [rotate(tracks.axes, axis) for tracks in subset]
        measured = correlation_function(subset, vectors, 2, n_lags)
        deviations = np.abs(measured - model_correlation(tensor, internal, axis[None], 2, lags))
        significant = (deviations > tolerance) & is_checked
        largest = max(largest, deviations.max(where=significant, initial=0))
    return float(largest)


def _take_subset(pool: Sequence[Tracks], tumbling_time: float) -> list[Tracks]:
    """Return the first frames of evenly spaced bodies, with about `_MAX_POSES` poses in all."""
    max_frames = max(_MAX_POSES, int(_MIN_TUMBLING_TIMES * tumbling_time))
    n_poses_left = _MAX_POSES
    subset = []
    for tracks in pool:
        if n_poses_left <= 0:
            break
        q = tracks.q[:max_frames]
        max_bodies = max(n_poses_left // len(q), 1)
        bodies = slice(None, None, stride_for(q.shape[1], max_bodies))
        q = np.ascontiguousarray(q[:, bodies])
        # All other tracks are read-only, and a writeable array would compile the kernels again.
        q.flags.writeable = False
        subset.append(Tracks(q, tracks.axes[bodies]))
        n_poses_left -= q.shape[0] * q.shape[1]
    return subset
