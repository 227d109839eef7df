"""The anchored RMSD of a fit that was saved without it, and without its coordinates."""

import numpy as np

from mda_quat._arrays import Floats
from mda_quat.poses.series import PoseSeries
from mda_quat.rotation.algebra import multiply

_SURE = 0.1  # in Å, or as a share if that is more: the bound on the error of a value that is given


def estimate_anchored_rmsd(poses: PoseSeries) -> Floats:
    """Return ``(n_frames, n_bodies)``; NaN where the body is too deformed to tell.

    Undoing a fit ``(w, v)`` adds ``4 (|v|² tr S - vᵀ S v)`` to its mean square, where S is the
    cross-covariance of reference and fitted frame. The eigenvalues give its trace. The rest is
    taken from the reference's own covariance C, which is off by at most ``rmsd |v| sqrt(vᵀ C v)``.
    """
    bodies, found = poses.bodies, np.empty(poses.missing.shape)
    spreads = bodies.spreads[:, None]
    for part in poses.chunks(4 * bodies.symmetry.shape[1]):
        values, rmsd = poses.eigenvalues[part], poses.rmsd[part]
        v = multiply(poses.quaternions[part][:, :, None], bodies.symmetry)[..., 1:]
        sines, along = np.sum(v * v, axis=-1), np.sum(v * (spreads @ v[..., None])[..., 0], axis=-1)
        trace = (values.mean(axis=-1) - values[..., 0]) / 2
        turned = np.maximum(4 * (sines * trace[..., None] - along), 0)
        nearest = np.nan_to_num(turned).argmin(axis=-1)[..., None]
        turned, doubt = (
            np.take_along_axis(a, nearest, -1)[..., 0] for a in (turned, sines * along)
        )
        squares = rmsd**2 + turned + np.sum((poses.centers[part] - bodies.centers) ** 2, axis=-1)
        value, off = np.sqrt(squares), 4 * rmsd * np.sqrt(np.abs(doubt))
        least = np.maximum(squares - np.minimum(off, turned), 0)
        error = np.maximum(value - np.sqrt(least), np.sqrt(squares + off) - value)
        found[part] = np.where(error <= _SURE * np.maximum(value, 1), value, np.nan)
    return found
