"""Gaussians cut off at the unit ball, beyond which there are no turns."""

import numpy as np
from scipy.special import gammainc, ndtr, ndtri
from scipy.stats import qmc

from mda_quat._arrays import Floats

#: A variance at which a Gaussian is flat in the ball, to round-off.
FLAT = 1e16
_WIDEST = 25.0  # of a fitted Gaussian: it falls by 2 % across the ball
_NARROW = 0.02  # below this variance, less than 1e-9 leaks out


def _octant() -> tuple[Floats, Floats]:
    """Return squared unit vectors ``(n, 3)`` and weights, crowded where the last is near 0."""
    nodes, weights = np.polynomial.legendre.leggauss(12)
    t, weights = (nodes + 1) / 2, weights / 2
    z, phi = np.meshgrid(t**2, np.pi / 2 * t**2)
    squares = [(1 - z**2) * np.cos(phi) ** 2, (1 - z**2) * np.sin(phi) ** 2, z**2]
    return np.stack(squares, -1).reshape(-1, 3), np.outer(2 * t * weights, 2 * t * weights).ravel()


_SQUARES, _WEIGHTS = _octant()


def mass_inside(variances: Floats) -> Floats:
    """Return the share of centred Gaussians in the ball; `variances` ``(k, 3)`` ascend."""
    return gammainc(1.5, 0.5 / (variances @ _SQUARES.T)) @ _WEIGHTS


def uncut(moments: Floats) -> tuple[Floats, Floats]:
    """Return the variances and the masses of Gaussians with these second moments in the ball.

    This is the fit of greatest likelihood. `moments` ``(k, 3)`` are along principal axes, and
    ascend.
    """
    variances, masses = moments.copy(), np.ones(len(moments))
    broad = moments[:, 2] > _NARROW
    if broad.any():
        target = 1 / moments[broad]
        precisions = np.maximum(target - _leak(moments[broad]), 1 / _WIDEST)
        for _ in range(12):
            half_squares = 0.5 / ((1 / precisions) @ _SQUARES.T)
            inside = 3 * (gammainc(2.5, half_squares) * _WEIGHTS) @ _SQUARES / precisions
            inside /= (gammainc(1.5, half_squares) @ _WEIGHTS)[:, None]
            step = np.maximum(1.4 * (target - 1 / inside), 1 / _WIDEST - precisions)
            step = np.where(target * _NARROW > 1, step / 1.4, step)
            precisions += step
            if (np.abs(step) < 2e-3 * target).all():
                break
        variances[broad] = 1 / precisions
        masses[broad] = mass_inside(variances[broad])
    return variances, masses


def _leak(moments: Floats) -> Floats:
    """Return a first guess of how much the cut adds to each precision: 5 for the flat ball."""
    return 5 * np.minimum(moments.sum(axis=1, keepdims=True) / 0.6, 1) ** 3


def shifted_mass(mean: Floats, covariance: Floats) -> float:
    """Return the share in the ball of a Gaussian that is not centred, to about 1e-3."""
    points = qmc.Sobol(3, scramble=False).random(2**14) + 2.0**-15
    variances, axes = np.linalg.eigh(covariance)  # so that the laboratory's axes do not matter
    turns = np.abs(mean @ axes) + ndtri(points) * np.sqrt(variances)
    return max(float(np.mean(np.sum(turns**2, axis=1) <= 1)), 2.0**-14)


def draw_inside(mean: Floats, covariance: Floats, n: int, rng: np.random.Generator) -> Floats:
    """Return `n` samples of a Gaussian that is cut off at the ball."""
    variances, axes = np.linalg.eigh(covariance)
    centre, widths = mean @ axes, np.sqrt(variances)
    low, high = ndtr((-1 - centre) / widths), ndtr((1 - centre) / widths)
    found = np.empty((0, 3))
    for _ in range(1000):  # drawn in the cube about the ball, so most are kept however broad
        turns = centre + widths * ndtri(rng.uniform(low, high, (2 * (n - len(found)) + 16, 3)))
        found = np.vstack([found, turns[np.sum(turns**2, axis=1) <= 1]])
        if len(found) >= n:
            return found[:n] @ axes.T
    raise ValueError("A component lies outside the ball of turns. MixtureFit the mixture again.")
