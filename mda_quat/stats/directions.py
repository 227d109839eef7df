"""Means and variances of angles, directions and axes (Karney, section VI)."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mda_quat._arrays import Bools, Floats, as_array, as_unit, as_weights, norm
from mda_quat._disk import chunks
from mda_quat.rotation.algebra import canonical, join

NOISE_MARGIN = 4.0  # standard errors by which a mean must lead its rival in order to be defined
CLEAR_LEAD = 0.25  # a lead that is enough however few the samples, so that two have a mean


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


def order_tensor(directions: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Return ``<u>`` and ``<u uᵀ>`` over the frames of ``(n, n_bodies, 3)``, leaving out NaN."""
    n_bodies = directions.shape[1]
    totals, first, second = np.zeros(n_bodies), np.zeros((n_bodies, 3)), np.zeros((n_bodies, 3, 3))
    for rows in chunks(directions):
        totals += weights[rows] @ np.isfinite(directions[rows]).all(axis=-1)
        u = np.nan_to_num(directions[rows]).swapaxes(0, 1)
        first += weights[rows] @ u
        second += (u * weights[rows, None]).swapaxes(1, 2) @ u
    totals = np.where(totals > 0, totals, np.nan)[:, None]
    return first / totals, second / totals[..., None]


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
    mean, variance, ambiguous = _resultant(np.stack([np.cos(angles), np.sin(angles)], -1), weights)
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
    return _resultant(as_unit(vectors, "vectors", (..., "n_samples", 3)), weights)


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
    unit, w, empty = _samples(as_unit(vectors, "vectors", (..., "n_samples", 3)), weights)
    axes = np.linalg.eigh((unit * w[..., None]).swapaxes(-1, -2) @ unit).eigenvectors
    squares = (unit @ axes) ** 2
    variance = np.sum(w * (squares[..., 0] + squares[..., 1]), axis=-1)
    ambiguous = _within_noise(squares[..., 2] - squares[..., 1], w)
    mean = canonical(join(np.zeros(()), axes[..., 2]))[..., 1:]
    return DirectionalMean(
        np.where(empty[..., None], np.nan, mean), np.where(empty, np.nan, variance)[()], ambiguous
    )


def _resultant(vectors: Floats, weights: ArrayLike | None) -> DirectionalMean:
    unit, w, empty = _samples(vectors, weights)
    total = (w[..., None, :] @ unit)[..., 0, :]
    length = norm(total)
    mean = total / np.where(length > 1e-14, length, np.nan)[..., None]
    # 1 - cos θ as half the squared chord, which keeps its digits for a narrow spread.
    spread = np.sum(w * norm(unit - mean[..., None, :]) ** 2, axis=-1) / 2
    variance = np.where(empty, np.nan, np.where(length > 0.5, spread, 1 - length))
    return DirectionalMean(mean, variance[()], _within_noise((unit @ mean[..., None])[..., 0], w))


def _samples(unit: Floats, weights: ArrayLike | None) -> tuple[Floats, Floats, Bools]:
    """Return samples ``(..., n, d)``, weights ``(..., n)`` that skip NaN, and who has none."""
    if not len(unit):
        raise ValueError("There must be at least one sample along the first axis, got none.")
    w = as_weights(weights, len(unit))
    unit = np.moveaxis(unit, 0, -2)
    valid = np.isfinite(norm(unit))
    w = np.where(valid, w, 0.0)
    total = w.sum(axis=-1)
    w /= np.where(total > 0, total, 1)[..., None]
    return np.where(valid[..., None], unit, 0), w, np.asarray(total == 0)


def _within_noise(scores: Floats, w: Floats) -> Bools:
    """Say whether the mean score is within four standard errors of zero, and small."""
    lead = np.sum(w * scores, axis=-1)
    noise = norm(w * (scores - lead[..., None]))
    return ~(lead > np.minimum(NOISE_MARGIN * noise, CLEAR_LEAD) + 1e-12)
