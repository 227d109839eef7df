"""Means and variances of angles, directions and axes (Karney, section VI)."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mda_quat._arrays import Bools, Floats, as_array, as_unit, as_weights, norm
from mda_quat._disk import chunk_slices
from mda_quat.rotation.algebra import canonical, from_scalar_and_vector

# A mean is well defined if its score exceeds that of its rival by this many standard errors.
LEAD_IN_STANDARD_ERRORS = 4.0

# A lead of this size in the score is enough however few the samples are, so that even two samples
# have a mean. The scores are cosines or their squares.
CLEAR_LEAD = 0.25

# A lead in the score that is no larger than this is round-off.
ROUND_OFF_LEAD = 1e-12

# If the mean of the unit vectors is no longer than this, they cancel and have no mean direction.
_CANCELLED_LENGTH = 1e-14

# If the mean of the unit vectors is longer than this, the variance is computed from the chords.
_CONCENTRATED_LENGTH = 0.5


class DirectionalMean(NamedTuple):
    """What `mean_angle`, `mean_direction` and `mean_axis` return.

    ``...`` are the axes of the bodies, if any. Without a finite sample the numbers are NaN.
    """

    #: Shape (...) for angles and (..., 3) for unit vectors. NaN if the samples cancel exactly.
    mean: Floats
    #: Shape (...): 0 if all samples agree.
    variance: Floats
    #: Shape (...): true where a distant mean would serve as well, within sampling noise.
    ambiguous: Bools


class _WeightedVectors(NamedTuple):
    """Unit vectors with the samples along the last axis but one, and no NaN among them."""

    #: Shape (..., n_samples, d). A missing sample is zero.
    vectors: Floats
    #: Shape (..., n_samples). The weights of a body sum to 1, and a missing sample has none.
    weights: Floats
    #: Shape (...): true for a body that has no sample at all.
    empty: Bools


def direction_moments(directions: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Return the weighted means ``<u>`` ``(n_bodies, 3)`` and ``<u uᵀ>`` ``(n_bodies, 3, 3)``.

    `directions` has shape ``(n_frames, n_bodies, 3)``. Directions that are NaN are left out.
    """
    n_bodies = directions.shape[1]
    total_weights = np.zeros(n_bodies)
    first_moments = np.zeros((n_bodies, 3))
    second_moments = np.zeros((n_bodies, 3, 3))
    for rows in chunk_slices(directions):
        total_weights += weights[rows] @ np.isfinite(directions[rows]).all(axis=-1)
        u = np.nan_to_num(directions[rows]).swapaxes(0, 1)
        first_moments += weights[rows] @ u
        second_moments += (u * weights[rows, None]).swapaxes(1, 2) @ u
    divisors = np.where(total_weights > 0, total_weights, np.nan)
    return first_moments / divisors[:, None], second_moments / divisors[:, None, None]


def mean_angle(angles: ArrayLike, weights: ArrayLike | None = None) -> DirectionalMean:
    """Return the circular mean and variance of angles, such as dihedrals.

    Parameters
    ----------
    angles : array_like, shape (n_samples, ...)
        In radians, with the samples along the first axis. NaN samples are left out.
    weights : array_like, shape (n_samples,), optional

    Returns
    -------
    DirectionalMean
        The mean lies in [-π, π]. The variance is one minus the length of the mean unit vector,
        from 0 to 1.

    Examples
    --------
    >>> float(np.degrees(mean_angle(np.radians([350, 30])).mean).round(9))
    10.0
    """
    angles = as_array(angles, "angles", (..., "n_samples"))
    angles = np.where(np.isfinite(angles), angles, np.nan)
    unit_vectors = np.stack([np.cos(angles), np.sin(angles)], -1)
    mean, variance, ambiguous = _mean_of_unit_vectors(unit_vectors, weights)
    return DirectionalMean(np.arctan2(mean[..., 1], mean[..., 0]), variance, ambiguous)


def mean_direction(vectors: ArrayLike, weights: ArrayLike | None = None) -> DirectionalMean:
    """Return the spherical mean and variance of directions, such as dipoles.

    Parameters
    ----------
    vectors : array_like, shape (n_samples, ..., 3)
        Their lengths do not count. NaN samples are left out.
    weights : array_like, shape (n_samples,), optional

    Returns
    -------
    DirectionalMean
        The variance is one minus the length of the mean unit vector, from 0 to 1.
    """
    unit_vectors = as_unit(vectors, "vectors", (..., "n_samples", 3))
    return _mean_of_unit_vectors(unit_vectors, weights)


def mean_axis(vectors: ArrayLike, weights: ArrayLike | None = None) -> DirectionalMean:
    """Return the mean and variance of axes that have no sign, such as N₂ or a ring normal.

    Parameters
    ----------
    vectors : array_like, shape (n_samples, ..., 3)
        Their lengths and signs do not count. NaN samples are left out.
    weights : array_like, shape (n_samples,), optional

    Returns
    -------
    DirectionalMean
        The mean has its largest component positive. The variance is the mean of ``sin²θ``
        about it, from 0 to 2/3; the nematic order parameter is ``1 - 1.5 * variance``.
    """
    unit_vectors = as_unit(vectors, "vectors", (..., "n_samples", 3))
    u, w, empty = _weighted_vectors(unit_vectors, weights)
    second_moments = (u * w[..., None]).swapaxes(-1, -2) @ u
    # The eigenvalues ascend, so the last axis is the mean and the middle axis is its rival.
    axes = np.linalg.eigh(second_moments).eigenvectors
    squared_cosines = (u @ axes) ** 2
    variance = np.sum(w * (squared_cosines[..., 0] + squared_cosines[..., 1]), axis=-1)
    ambiguous = _lead_is_within_noise(squared_cosines[..., 2] - squared_cosines[..., 1], w)
    # Treating the axis as a pure quaternion lets `canonical` choose its sign.
    mean = canonical(from_scalar_and_vector(np.zeros(()), axes[..., 2]))[..., 1:]
    mean = np.where(empty[..., None], np.nan, mean)
    variance = np.where(empty, np.nan, variance)
    return DirectionalMean(mean, variance[()], ambiguous)


def _mean_of_unit_vectors(unit_vectors: Floats, weights: ArrayLike | None) -> DirectionalMean:
    """Return the mean direction of unit vectors ``(n_samples, ..., d)`` in any dimension."""
    u, w, empty = _weighted_vectors(unit_vectors, weights)
    resultant = (w[..., None, :] @ u)[..., 0, :]
    length = norm(resultant)
    mean = resultant / np.where(length > _CANCELLED_LENGTH, length, np.nan)[..., None]
    # 1 - cos θ equals half the squared chord, and that form keeps its digits for a narrow spread.
    variance_from_chords = np.sum(w * norm(u - mean[..., None, :]) ** 2, axis=-1) / 2
    variance = np.where(length > _CONCENTRATED_LENGTH, variance_from_chords, 1 - length)
    variance = np.where(empty, np.nan, variance)
    cosines = (u @ mean[..., None])[..., 0]
    return DirectionalMean(mean, variance[()], _lead_is_within_noise(cosines, w))


def _weighted_vectors(unit_vectors: Floats, weights: ArrayLike | None) -> _WeightedVectors:
    """Give each body its own normalised weights, which leave out its NaN samples."""
    if not len(unit_vectors):
        raise ValueError("There must be at least one sample along the first axis, got none.")
    w = as_weights(weights, len(unit_vectors))
    u = np.moveaxis(unit_vectors, 0, -2)
    valid = np.isfinite(norm(u))
    w = np.where(valid, w, 0.0)
    total_weight = w.sum(axis=-1)
    w /= np.where(total_weight > 0, total_weight, 1)[..., None]
    return _WeightedVectors(np.where(valid[..., None], u, 0), w, np.asarray(total_weight == 0))


def _lead_is_within_noise(leads: Floats, weights: Floats) -> Bools:
    """Return whether the mean of `leads` ``(..., n_samples)`` is small and not significant."""
    mean_lead = np.sum(weights * leads, axis=-1)
    standard_error = norm(weights * (leads - mean_lead[..., None]))
    needed_lead = np.minimum(LEAD_IN_STANDARD_ERRORS * standard_error, CLEAR_LEAD)
    # The comparison is negated so that a NaN lead counts as noise.
    return ~(mean_lead > needed_lead + ROUND_OFF_LEAD)
