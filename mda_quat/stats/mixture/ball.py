"""Gaussians that are cut off at the unit ball, since no turn vector lies outside that ball."""

from typing import NamedTuple

import numpy as np
from scipy.special import gammainc, ndtr, ndtri
from scipy.stats import qmc

from mda_quat._arrays import Floats

# A Gaussian with this variance is flat in the ball, to within round-off.
FLAT_VARIANCE = 1e16

# A fitted Gaussian has at most this variance, with which it falls by 2 % across the ball.
_MAX_VARIANCE = 25.0

# Less than 1e-9 of a Gaussian with a variance below this lies outside the ball.
_NARROW_VARIANCE = 0.02

# The quadrature over directions has this many nodes along each of its two angles.
_N_NODES = 12

# The fit of a cut Gaussian takes at most this many steps.
_MAX_STEPS = 12

# The steps of that fit are lengthened by this factor along the axes that the cut affects.
_OVER_RELAXATION = 1.4

# That fit has converged when its steps are below this fraction of the samples' precisions.
_CONVERGED_STEP = 2e-3

# Uniform points in the ball have this mean squared length.
_UNIFORM_MEAN_SQUARE = 0.6

# Uniform points in the ball have this precision, which is the inverse of their variance.
_UNIFORM_PRECISION = 5

# The mass of a Gaussian that is not centred is integrated over this many quasi-random points.
_N_SOBOL_POINTS = 2**14

# Rejection sampling gives up after this many rounds.
_MAX_DRAWING_ROUNDS = 1000


class CutGaussians(NamedTuple):
    """Centred Gaussians, described along their principal axes."""

    #: Shape (k, 3): the variances before the cut.
    variances: Floats
    #: Shape (k,): the fraction of each Gaussian that lies inside the ball.
    masses: Floats


def _octant_quadrature() -> tuple[Floats, Floats]:
    """Return the squared components ``(n, 3)`` of unit vectors in one octant, and their weights.

    The vectors are crowded where their last component is near 0.
    """
    nodes, legendre_weights = np.polynomial.legendre.leggauss(_N_NODES)
    t = (nodes + 1) / 2
    t_weights = legendre_weights / 2
    z, phi = np.meshgrid(t**2, np.pi / 2 * t**2)
    squares = [(1 - z**2) * np.cos(phi) ** 2, (1 - z**2) * np.sin(phi) ** 2, z**2]
    weights = 2 * t * t_weights
    return np.stack(squares, -1).reshape(-1, 3), np.outer(weights, weights).ravel()


_SQUARED_DIRECTIONS, _DIRECTION_WEIGHTS = _octant_quadrature()


def mass_inside(variances: Floats) -> Floats:
    """Return the mass of centred Gaussians in the ball, from ascending `variances` ``(k, 3)``."""
    return gammainc(1.5, _half_squared_radii(variances)) @ _DIRECTION_WEIGHTS


def fit_cut_gaussians(moments: Floats) -> CutGaussians:
    """Return the Gaussians that have these second `moments` after they are cut off at the ball.

    This is the maximum-likelihood fit. `moments` ``(k, 3)`` lie along principal axes and ascend.
    """
    variances = moments.copy()
    masses = np.ones(len(moments))
    broad = moments[:, 2] > _NARROW_VARIANCE
    if not broad.any():
        return CutGaussians(variances, masses)

    # A precision is the inverse of a variance.
    sample_precisions = 1 / moments[broad]
    min_precision = 1 / _MAX_VARIANCE
    precisions = np.maximum(sample_precisions - _precision_from_cut(moments[broad]), min_precision)
    for _ in range(_MAX_STEPS):
        mismatch = sample_precisions - 1 / _moments_inside(precisions)
        step = np.maximum(_OVER_RELAXATION * mismatch, min_precision - precisions)
        is_narrow_axis = sample_precisions * _NARROW_VARIANCE > 1
        step = np.where(is_narrow_axis, step / _OVER_RELAXATION, step)
        precisions += step
        if (np.abs(step) < _CONVERGED_STEP * sample_precisions).all():
            break
    variances[broad] = 1 / precisions
    masses[broad] = mass_inside(variances[broad])
    return CutGaussians(variances, masses)


def shifted_mass(mean: Floats, covariance: Floats) -> float:
    """Return the fraction in the ball of a Gaussian that is not centred, to about 1e-3."""
    # The offset keeps the first point away from 0, whose normal quantile is infinite.
    points = qmc.Sobol(3, scramble=False).random(_N_SOBOL_POINTS) + 0.5 / _N_SOBOL_POINTS
    # Working along the principal axes makes the result independent of the laboratory's axes.
    variances, axes = np.linalg.eigh(covariance)
    turns = np.abs(mean @ axes) + ndtri(points) * np.sqrt(variances)
    is_inside = np.sum(turns**2, axis=1) <= 1
    return max(float(np.mean(is_inside)), 1 / _N_SOBOL_POINTS)


def draw_inside(mean: Floats, covariance: Floats, n: int, rng: np.random.Generator) -> Floats:
    """Return `n` samples ``(n, 3)`` of a Gaussian that is cut off at the ball."""
    variances, axes = np.linalg.eigh(covariance)
    center = mean @ axes
    widths = np.sqrt(variances)
    # The samples are drawn in the cube around the ball, so most are kept however broad they are.
    lower_quantiles = ndtr((-1 - center) / widths)
    upper_quantiles = ndtr((1 - center) / widths)
    accepted = np.empty((0, 3))
    for _ in range(_MAX_DRAWING_ROUNDS):
        n_candidates = 2 * (n - len(accepted)) + 16
        quantiles = rng.uniform(lower_quantiles, upper_quantiles, (n_candidates, 3))
        turns = center + widths * ndtri(quantiles)
        accepted = np.vstack([accepted, turns[np.sum(turns**2, axis=1) <= 1]])
        if len(accepted) >= n:
            return accepted[:n] @ axes.T
    raise ValueError("A component lies outside the ball of turns. Fit the mixture again.")


def _half_squared_radii(variances: Floats) -> Floats:
    """Return ``(k, n_directions)``: half the square of the ball's radius in standard deviations."""
    return 0.5 / (variances @ _SQUARED_DIRECTIONS.T)


def _moments_inside(precisions: Floats) -> Floats:
    """Return the second moments ``(k, 3)`` of the parts of centred Gaussians inside the ball."""
    limits = _half_squared_radii(1 / precisions)
    moments = 3 * (gammainc(2.5, limits) * _DIRECTION_WEIGHTS) @ _SQUARED_DIRECTIONS / precisions
    masses = gammainc(1.5, limits) @ _DIRECTION_WEIGHTS
    return moments / masses[:, None]


def _precision_from_cut(moments: Floats) -> Floats:
    """Return a first guess ``(k, 1)`` of how much the cut adds to each precision."""
    filled_fraction = np.minimum(moments.sum(axis=1, keepdims=True) / _UNIFORM_MEAN_SQUARE, 1)
    return _UNIFORM_PRECISION * filled_fraction**3
