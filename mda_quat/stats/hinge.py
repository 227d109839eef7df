"""Fit a hinge: the one fixed line about which a series of poses most nearly turns."""

from typing import NamedTuple

import numpy as np

from mda_quat._arrays import Floats
from mda_quat.rotation.algebra import angle_between, conjugate, multiply
from mda_quat.rotation.conversions import to_matrix
from mda_quat.rotation.symmetry import IDENTITY
from mda_quat.rotation.ties import definite_sign

# The reference joins the poses with this weight. It decides the hinge only if the poses are all
# alike.
_REFERENCE_WEIGHT = 1e-9

# A rotation of less than this many radians counts as none. Coordinates in float32 cannot show it.
_MIN_ANGLE = 1e-5

# Angles whose third moment is below this share of that of their sizes are symmetric about zero.
# Single-precision coordinates leave about a tenth of it.
_SYMMETRIC_SKEW = 1e-5


class HingeFit(NamedTuple):
    """A hinge line, the angles about it, and how much of the motion it explains."""

    #: Shape (3,): the direction of the line, as a unit vector.
    axis: Floats
    #: Shape (3,): a point on the line, in Å.
    point: Floats
    #: Shape (n_poses,): the angle of each pose from the reference, in radians.
    angles: Floats
    #: The fraction of the mean squared rotation about the mean that the hinge explains.
    explained_rotation: float
    #: The fraction of the mean squared displacement of the atoms that the hinge explains.
    explained_displacement: float


class _CenterCircle(NamedTuple):
    """The circle on which the centre of the body runs about the hinge."""

    #: Shape (3,): the middle of the circle, which lies on the hinge line.
    point_on_axis: Floats
    #: Shape (n_poses, 3): where the circle puts the centre in each pose.
    fitted_centers: Floats


def fit_hinge(
    q: Floats,
    centers: Floats,
    pose_weights: Floats,
    reference_center: Floats,
    atom_covariance: Floats,
) -> HingeFit:
    """Fit a hinge to orientations `q` ``(n, 4)`` and `centers` ``(n, 3)``, none of them NaN.

    `pose_weights` ``(n,)`` are the weights of the poses, and `atom_covariance` ``(3, 3)`` is the
    covariance of the positions of the reference's atoms. If the body never turns away from its
    reference, or if there are no poses, the angles are zero and all other results are NaN.

    The rotations about one axis, from any starting orientation, form a great circle of the unit
    quaternions. The nearest such circle is spanned by the two leading eigenvectors of ``<q qᵀ>``.
    """
    if angle_between(q[pose_weights > 0], IDENTITY).max(initial=0) < _MIN_ANGLE:
        return HingeFit(np.full(3, np.nan), np.full(3, np.nan), np.zeros(len(q)), np.nan, np.nan)
    weights = pose_weights / pose_weights.sum()

    # The reference is appended as the last pose.
    all_weights = np.append(weights, _REFERENCE_WEIGHT)
    all_q = np.vstack([q, IDENTITY])
    all_centers = np.vstack([centers, reference_center])

    eigenvectors = np.linalg.eigh((all_q.T * all_weights) @ all_q).eigenvectors
    mean = eigenvectors[:, 3]
    tangent = eigenvectors[:, 2]
    axis = multiply(tangent, conjugate(mean))[1:]

    # Each angle is within 180° of the mean, so a hinge that is open by 180° is not cut in two.
    along_mean = all_q @ mean
    along_tangent = np.where(along_mean < 0, -1, 1) * (all_q @ tangent)
    angles_from_mean = 2 * np.arctan2(along_tangent, abs(along_mean))
    angles = angles_from_mean[:-1] - angles_from_mean[-1]

    circle = _fit_circle(all_centers, angles_from_mean, all_weights, axis)
    half_angles = angles_from_mean[:-1, None] / 2
    fitted_q = np.cos(half_angles) * mean + np.sin(half_angles) * tangent

    mean_squared_angle = weights @ angle_between(q, mean) ** 2
    if mean_squared_angle > _MIN_ANGLE**2:
        explained = float(1 - weights @ angle_between(q, fitted_q) ** 2 / mean_squared_angle)
        explained_displacement = _explained_displacement(
            q, centers, fitted_q, circle.fitted_centers, weights, atom_covariance
        )
    else:
        # All poses are the same, and a hinge takes the reference there exactly.
        explained = 1.0
        explained_displacement = 1.0

    # The axis points so that the largest angles are positive.
    skew = weights @ angles**3
    if abs(skew) > _SYMMETRIC_SKEW * (weights @ np.abs(angles) ** 3):
        sign = np.sign(skew)
    else:
        sign = definite_sign(axis)[0]
    return HingeFit(
        sign * axis, circle.point_on_axis, sign * angles, explained, explained_displacement
    )


def distance_from_line(points: Floats, axis: Floats, point: Floats) -> Floats:
    """Return the distances ``(n,)`` of `points` ``(n, 3)`` from a line with a unit `axis`."""
    return np.linalg.norm(np.cross(points - point, axis), axis=-1)


def _fit_circle(centers: Floats, angles: Floats, weights: Floats, axis: Floats) -> _CenterCircle:
    """Fit a circle about `axis` to centres whose angles on the circle are known.

    This is a linear regression in the complex plane that is perpendicular to the axis. The last
    centre is that of the reference, and gets no fitted position.
    """
    real_direction = np.cross(axis, np.eye(3)[np.abs(axis).argmin()])
    real_direction /= np.linalg.norm(real_direction)
    plane = real_direction + 1j * np.cross(axis, real_direction)

    mean_center = np.average(centers, axis=0, weights=weights)
    offsets = (centers - mean_center) @ plane
    phases = np.exp(1j * angles)
    mean_phase = np.average(phases, weights=weights)
    phase_deviations = phases - mean_phase
    # The slope of the regression is the arm from the axis to the centre at an angle of zero.
    arm = weights @ (offsets * phase_deviations.conj()) / (weights @ abs(phase_deviations) ** 2)

    point_on_axis = mean_center - (arm * mean_phase * plane.conj()).real
    fitted_centers = mean_center + np.outer(arm * phase_deviations[:-1], plane.conj()).real
    return _CenterCircle(point_on_axis, fitted_centers)


def _explained_displacement(
    q: Floats,
    centers: Floats,
    fitted_q: Floats,
    fitted_centers: Floats,
    weights: Floats,
    atom_covariance: Floats,
) -> float:
    """Return the fraction of the variance of the atoms' positions that the fitted poses explain."""
    matrices = to_matrix(q)
    mean_matrix = np.tensordot(weights, matrices, 1)
    residual = weights @ _mean_squared_displacements(
        matrices - to_matrix(fitted_q), centers - fitted_centers, atom_covariance
    )
    total = weights @ _mean_squared_displacements(
        matrices - mean_matrix, centers - weights @ centers, atom_covariance
    )
    return max(0.0, float(1 - residual / total))


def _mean_squared_displacements(
    matrices: Floats, shifts: Floats, atom_covariance: Floats
) -> Floats:
    """Return for each frame the mean of ``|matrix x + shift|²`` over the centred atoms ``x``."""
    from_matrices = np.sum((matrices @ atom_covariance) * matrices, axis=(1, 2))
    return from_matrices + np.sum(shifts**2, axis=1)
