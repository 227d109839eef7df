"""The one fixed line about which a series of poses most nearly turns."""

from typing import NamedTuple

import numpy as np

from mda_quat._arrays import Floats
from mda_quat.rotation.algebra import angle_between, conjugate, multiply
from mda_quat.rotation.conversions import to_matrix
from mda_quat.rotation.symmetry import IDENTITY

_TIE_BREAK = 1e-9  # the weight of the reference, which decides only where the poses are all alike
_STILL = 1e-5  # radians; float32 coordinates cannot show less


class HingeFit(NamedTuple):
    """A line, the angles about it in radians, and the shares of the motion that they explain."""

    axis: Floats
    point: Floats
    angles: Floats
    explained: float
    explained_displacement: float


def fit_hinge(
    q: Floats, centers: Floats, shares: Floats, reference_center: Floats, spread: Floats
) -> HingeFit:
    """Fit a hinge to poses ``(n, 4)`` and ``(n, 3)``, none of them NaN, with weights `shares`.

    The turns about one axis, from any starting orientation, form a great circle of the unit
    quaternions. The nearest one is spanned by the two leading eigenvectors of ``<q qᵀ>``.
    `spread` is the covariance ``(3, 3)`` of the reference's atoms. All but the angles is NaN
    for a body that never turns from its reference, and all for no poses.
    """
    if angle_between(q[shares > 0], IDENTITY).max(initial=0) < _STILL:
        return HingeFit(np.full(3, np.nan), np.full(3, np.nan), np.zeros(len(q)), np.nan, np.nan)
    shares = shares / shares.sum()
    weights = np.append(shares, _TIE_BREAK)
    poses, places = np.vstack([q, IDENTITY]), np.vstack([centers, reference_center])
    second, mean = np.linalg.eigh((poses.T * weights) @ poses).eigenvectors.T[2:]
    axis = multiply(second, conjugate(mean))[1:]
    # Each angle is within 180° of the mean, so a hinge that is open by 180° is not cut in two.
    from_mean = 2 * np.arctan2(
        np.where(poses @ mean < 0, -1, 1) * (poses @ second), abs(poses @ mean)
    )
    angles = from_mean[:-1] - from_mean[-1]

    # The centre runs on a circle with known angles: a linear regression in the complex plane.
    first = np.cross(axis, np.eye(3)[np.abs(axis).argmin()])
    first /= np.linalg.norm(first)
    plane = first + 1j * np.cross(axis, first)
    middle = np.average(places, axis=0, weights=weights)
    phase = np.exp(1j * from_mean)
    mean_phase = np.average(phase, weights=weights)
    swing = phase - mean_phase
    arm = weights @ (((places - middle) @ plane) * swing.conj()) / (weights @ abs(swing) ** 2)
    point = middle - (arm * mean_phase * plane.conj()).real

    half = from_mean[:-1, None] / 2
    model = np.cos(half) * mean + np.sin(half) * second
    model_centers = middle + np.outer(arm * swing[:-1], plane.conj()).real
    total = shares @ angle_between(q, mean) ** 2
    turning = moving = 1.0  # one pose, away from the reference
    if total > _STILL**2:
        actual = to_matrix(q)
        usual = np.tensordot(shares, actual, 1)
        missed = shares @ _squares(actual - to_matrix(model), centers - model_centers, spread)
        moved = shares @ _squares(actual - usual, centers - shares @ centers, spread)
        turning = float(1 - shares @ angle_between(q, model) ** 2 / total)
        moving = max(0.0, float(1 - missed / moved))
    sign = 1 if shares @ angles**3 >= 0 else -1
    return HingeFit(sign * axis, point, sign * angles, turning, moving)


def distance_from_line(points: Floats, axis: Floats, point: Floats) -> Floats:
    """Return the distances ``(n,)`` of `points` ``(n, 3)`` from a line with a unit `axis`."""
    return np.linalg.norm(np.cross(points - point, axis), axis=-1)


def _squares(matrices: Floats, shifts: Floats, spread: Floats) -> Floats:
    """Return for each frame the mean of ``|matrix x + shift|²`` over the centred atoms ``x``."""
    return np.sum((matrices @ spread) * matrices, axis=(1, 2)) + np.sum(shifts**2, axis=1)
