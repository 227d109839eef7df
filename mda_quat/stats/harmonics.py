"""Densities of orientations as series of hyperspherical harmonics (Karney, section VI)."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mda_quat._arrays import Floats, Ints, as_array, as_integer, as_unit, as_weights, norm

# This is the highest order, with 91,881 coefficients. The Legendre functions overflow not far
# beyond it.
_MAX_ORDER = 80

# The samples are taken in chunks, so that the temporary arrays hold about this many numbers.
_VALUES_PER_CHUNK = 2_000_000


class _HarmonicFactors(NamedTuple):
    """All harmonics of one degree l, as products of a factor for n and a factor for m."""

    #: Shape (n_orders, 2 l + 1): the index of each harmonic in the series.
    indices: Ints
    #: Shape (n_orders, n_samples): the factor that depends on the angle of the rotation.
    radial: Floats
    #: Shape (2 l + 1, n_samples): the spherical harmonic of the axis of the rotation.
    angular: Floats


def harmonic_coefficients(
    quaternions: ArrayLike, order: int, weights: ArrayLike | None = None
) -> Floats:
    """Expand the density of sampled orientations in real hyperspherical harmonics.

    This suits broad densities. One of width σ radians needs an order of about ``6 / σ``, so
    for narrow states use `mda_quat.TurnMixture`.

    Parameters
    ----------
    quaternions : array_like, shape (n_samples, 4)
        NaN samples are left out.
    order : int
        The highest order, even and at most 80. Odd orders vanish, since ``q`` and ``-q`` are
        alike. Order ``n`` spans the Wigner functions of rank ``n / 2``.
    weights : array_like, shape (n_samples,), optional

    Returns
    -------
    ndarray, shape ((order + 1) (order + 2) (order + 3) / 6,)
        The sample mean of each harmonic, in the sequence ``n = 0, 2, ..., order``;
        ``l = 0, ..., n``; ``m = -l, ..., l``. The harmonics have mean square 1, so the first
        coefficient is 1, and uniform orientations leave the rest near 0.

    Notes
    -----
    With ``q = [cos χ, v sin χ]``, a harmonic is a positive multiple of ``sin(χ)**l`` times the
    Gegenbauer polynomial ``C(n - l, l + 1; cos χ)`` times the real spherical harmonic ``Y_lm(v)``.
    That has ``cos(m φ)`` for ``m ≥ 0``, ``sin(-m φ)`` for ``m < 0``, and no Condon-Shortley sign.
    """
    q = as_unit(quaternions, "quaternions", ("n_samples", 4))
    order = as_integer(order, "order", minimum=0)
    if order % 2 or order > _MAX_ORDER:
        raise ValueError(f"order must be even and at most {_MAX_ORDER}, got {order}.")
    valid = np.isfinite(q).all(axis=1)
    w = np.zeros(0)
    if valid.any():
        w = as_weights(weights, len(q))[valid]
    if not w.any():
        raise ValueError("quaternions must hold at least one finite sample that has weight.")
    q = q[valid]
    sums = np.zeros(_count_coefficients(order))
    for rows in _sample_chunks(len(q), order):
        for indices, radial, angular in _factors_by_degree(q[rows], order):
            sums[indices] += (radial * w[rows]) @ angular.T
    return sums / w.sum()


def harmonic_density(coefficients: ArrayLike, quaternions: ArrayLike) -> Floats:
    """Sum a series of hyperspherical harmonics.

    Parameters
    ----------
    coefficients : array_like, shape (n_coefficients,)
        From `harmonic_coefficients`.
    quaternions : array_like, shape (..., 4)

    Returns
    -------
    ndarray, shape (...)
        The density relative to the uniform one. A series cut off too soon rings, and dips
        below zero.
    """
    coefficients = as_array(coefficients, "coefficients", ("n_coefficients",), finite=True)
    order_by_count = {_count_coefficients(order): order for order in range(0, _MAX_ORDER + 1, 2)}
    if len(coefficients) not in order_by_count:
        raise ValueError(
            "coefficients must fill whole orders, so there are 1, 10, 35, 84, ... of them; "
            f"got {len(coefficients)}."
        )
    order = order_by_count[len(coefficients)]
    q = as_unit(quaternions, "quaternions")
    flat_q = q.reshape(-1, 4)
    density = np.where(np.isfinite(flat_q).all(axis=1), 0.0, np.nan)
    for rows in _sample_chunks(len(flat_q), order):
        for indices, radial, angular in _factors_by_degree(flat_q[rows], order):
            density[rows] += np.sum(radial * (coefficients[indices] @ angular), axis=0)
    return density.reshape(q.shape[:-1])[()]


def _count_coefficients(order: int) -> int:
    """Return the number of harmonics of all even orders up to and including `order`."""
    return (order + 1) * (order + 2) * (order + 3) // 6


def _sample_chunks(n_samples: int, order: int) -> list[slice]:
    """Return slices of the samples that are small enough to be expanded at once."""
    values_per_sample = 8 * (order + 1)
    size = _VALUES_PER_CHUNK // values_per_sample
    return [slice(start, start + size) for start in range(0, n_samples, size)]


def _factors_by_degree(q: Floats, order: int) -> Iterator[_HarmonicFactors]:
    """Yield the harmonics at the quaternions ``(n_samples, 4)``, for l from 0 to `order`."""
    from scipy.special import eval_gegenbauer, gammaln, lpmv

    # The quaternion is [cos χ, v sin χ], and the axis v has a polar angle and an azimuth.
    cos_chi = q[:, 0]
    sin_chi = norm(q[:, 1:])
    cos_polar = np.clip(q[:, 3] / np.where(sin_chi > 0, sin_chi, 1), -1, 1)
    azimuth_multiples = np.arange(order + 1)[:, None] * np.arctan2(q[:, 2], q[:, 1])
    cosines = np.cos(azimuth_multiples)
    sines = np.sin(azimuth_multiples)

    for degree in range(order + 1):
        n = np.arange(degree + degree % 2, order + 1, 2)[:, None]
        log_scale = (gammaln(n - degree + 1) + np.log(n + 1) - gammaln(n + degree + 2)) / 2
        radial_scale = np.exp(log_scale + degree * math.log(2) + math.lgamma(degree + 1))
        radial = radial_scale * sin_chi**degree * eval_gegenbauer(n - degree, degree + 1, cos_chi)

        m = np.arange(degree + 1)[:, None]
        angular_scale = np.exp((gammaln(degree - m + 1) - gammaln(degree + m + 1)) / 2)
        angular_scale *= (-1.0) ** m * np.sqrt((2 * degree + 1) * np.where(m > 0, 2, 1))
        legendre = angular_scale * lpmv(m, degree, cos_polar)
        negative_m = (legendre * sines[: degree + 1])[:0:-1]
        other_m = legendre * cosines[: degree + 1]

        first_index_of_order = (n - 1) * n * (n + 1) // 6
        indices = first_index_of_order + degree**2 + np.arange(2 * degree + 1)
        yield _HarmonicFactors(indices, radial, np.vstack([negative_m, other_m]))
