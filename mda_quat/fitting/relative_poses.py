"""Expressing the fits of bodies relative to the fits of their anchors."""

import math

import numpy as np

from mda_quat._arrays import Floats, Ints
from mda_quat._compute import kernel
from mda_quat.fitting.templates import Fits


def express_relative_to_anchors(fits: Fits, anchors: Ints, out: Fits) -> Floats:
    """Write each body's pose, in its anchor's axes and about its anchor's centre, into `out`.

    Parameters
    ----------
    fits : Fits
        The fits of the bodies and then of the anchors, in the laboratory's axes.
    anchors : ndarray, shape (n_bodies,)
        The index of each body's anchor among the anchors, or -1 for the laboratory.
    out : Fits
        The arrays for the bodies. A body's results are NaN where its anchor's fit is.

    Returns
    -------
    ndarray, shape (n_frames, n_anchors + 1, 3, 3)
        The axes of each anchor, as columns. The laboratory's axes come last, at index -1.
    """
    n_frames, n_fitted = fits.gap.shape
    n_anchors = n_fitted - len(anchors)
    axes = np.empty((n_frames, n_anchors + 1, 3, 3))
    axes[:, -1] = np.eye(3)
    _relate_to_anchors(
        fits.quaternions,
        fits.centers,
        fits.eigenvalues,
        fits.gap,
        anchors,
        axes,
        out.quaternions,
        out.centers,
        out.eigenvalues,
        out.gap,
    )
    return axes


@kernel(_nrt=False)
def _relate_to_anchors(
    q: Floats,
    centers: Floats,
    eigenvalues: Floats,
    gap: Floats,
    anchors: Ints,
    axes: Floats,
    out_q: Floats,
    out_centers: Floats,
    out_eigenvalues: Floats,
    out_gap: Floats,
) -> None:
    """Fill the anchors' `axes` and the four output arrays of `express_relative_to_anchors`."""
    n_bodies = len(anchors)
    for f in range(q.shape[0]):
        # Turn each anchor's quaternion into a rotation matrix.
        for anchor in range(axes.shape[1] - 1):
            column = n_bodies + anchor
            w, x, y, z = q[f, column, 0], q[f, column, 1], q[f, column, 2], q[f, column, 3]
            m = axes[f, anchor]
            m[0, 0] = 1 - 2 * (y * y + z * z)
            m[0, 1] = 2 * (x * y - w * z)
            m[0, 2] = 2 * (x * z + w * y)
            m[1, 0] = 2 * (x * y + w * z)
            m[1, 1] = 1 - 2 * (z * z + x * x)
            m[1, 2] = 2 * (y * z - w * x)
            m[2, 0] = 2 * (x * z - w * y)
            m[2, 1] = 2 * (y * z + w * x)
            m[2, 2] = 1 - 2 * (x * x + y * y)

        for body in range(n_bodies):
            column = n_bodies + anchors[body]
            m = axes[f, anchors[body]]
            # (w, x, y, z) is the inverse of the anchor's rotation, and (dx, dy, dz) is the vector
            # from the anchor's centre to the body's. They start as those for the laboratory.
            w, x, y, z = 1.0, 0.0, 0.0, 0.0
            dx, dy, dz = centers[f, body, 0], centers[f, body, 1], centers[f, body, 2]
            if anchors[body] >= 0:
                w, x, y, z = q[f, column, 0], -q[f, column, 1], -q[f, column, 2], -q[f, column, 3]
                dx -= centers[f, column, 0]
                dy -= centers[f, column, 1]
                dz -= centers[f, column, 2]
            # The relative rotation is that inverse times the body's rotation.
            qw, qx, qy, qz = q[f, body, 0], q[f, body, 1], q[f, body, 2], q[f, body, 3]
            out_q[f, body, 0] = w * qw - x * qx - y * qy - z * qz
            out_q[f, body, 1] = w * qx + x * qw + y * qz - z * qy
            out_q[f, body, 2] = w * qy + y * qw + z * qx - x * qz
            out_q[f, body, 3] = w * qz + z * qw + x * qy - y * qx
            for i in range(3):
                out_centers[f, body, i] = dx * m[0, i] + dy * m[1, i] + dz * m[2, i]
            anchor_is_missing = math.isnan(w)
            for i in range(4):
                out_eigenvalues[f, body, i] = (
                    math.nan if anchor_is_missing else eigenvalues[f, body, i]
                )
            out_gap[f, body] = math.nan if anchor_is_missing else gap[f, body]
