"""Estimating the anchored RMSD of a fit that was saved without it and without its coordinates."""

import numpy as np

from mda_quat._arrays import Floats
from mda_quat.poses.series import PoseSeries
from mda_quat.rotation.algebra import multiply

# An estimate is given only if its error cannot exceed this many Å, or this fraction of the
# estimate if that is more.
_MAX_ERROR = 0.1


def estimate_anchored_rmsd(poses: PoseSeries) -> Floats:
    """Return the anchored RMSD ``(n_frames, n_bodies)`` in Å; NaN where a body is too deformed.

    Undoing the fitted rotation ``(w, v)`` adds ``4 (|v|² tr S - vᵀ S v)`` to the mean square
    deviation, where S is the cross-covariance of the reference and the fitted frame. The
    eigenvalues of the fit give the trace of S. In the second term, S is replaced by the
    reference's own covariance C. That term is then off by at most ``rmsd |v| sqrt(vᵀ C v)``.
    """
    bodies = poses.bodies
    covariances = bodies.covariances[:, None]
    estimates = np.empty(poses.missing.shape)
    for rows in poses.chunks(4 * bodies.symmetry.shape[1]):
        eigenvalues = poses.eigenvalues[rows]
        rmsd = poses.rmsd[rows]

        # Work out what the rotation adds for each symmetry copy of the body, and take the least.
        v = multiply(poses.quaternions[rows][:, :, None], bodies.symmetry)[..., 1:]
        v_squared = np.sum(v * v, axis=-1)
        v_c_v = np.sum(v * (covariances @ v[..., None])[..., 0], axis=-1)
        trace = (eigenvalues.mean(axis=-1) - eigenvalues[..., 0]) / 2
        rotation_terms = np.maximum(4 * (v_squared * trace[..., None] - v_c_v), 0)
        nearest_copy = np.nan_to_num(rotation_terms).argmin(axis=-1)[..., None]
        rotation_term = np.take_along_axis(rotation_terms, nearest_copy, -1)[..., 0]

        translation_term = np.sum((poses.centers[rows] - bodies.centers) ** 2, axis=-1)
        mean_square = rmsd**2 + rotation_term + translation_term
        estimate = np.sqrt(mean_square)

        # Bound the error of the mean square, and from it the error of its root.
        radicand = np.take_along_axis(v_squared * v_c_v, nearest_copy, -1)[..., 0]
        square_error = 4 * rmsd * np.sqrt(np.abs(radicand))
        lowest = np.sqrt(np.maximum(mean_square - np.minimum(square_error, rotation_term), 0))
        highest = np.sqrt(mean_square + square_error)
        error = np.maximum(estimate - lowest, highest - estimate)
        is_accurate = error <= _MAX_ERROR * np.maximum(estimate, 1)
        estimates[rows] = np.where(is_accurate, estimate, np.nan)
    return estimates
