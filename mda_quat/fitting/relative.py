"""Seeing the fits of bodies from those of their anchors."""

import math

import numpy as np

from mda_quat._arrays import Floats, Ints
from mda_quat._compute import kernel
from mda_quat.fitting.templates import Fits


def see_from_anchors(fits: Fits, anchors: Ints, out: Fits) -> Floats:
    """Write the bodies' poses about their anchors' centres; return the anchors' axes, as columns.

    `fits` holds the bodies and then the anchors. The axes ``(n_frames, n_anchors + 1, 3, 3)`` end
    with the laboratory's, which are those of a body whose entry in `anchors` is -1.
    """
    axes = np.empty((len(fits.gap), fits.gap.shape[1] - len(anchors) + 1, 3, 3))
    axes[:, -1] = np.eye(3)
    _relate(*fits, anchors, axes, *out)
    return axes


@kernel(_nrt=False)
def _relate(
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
    n = len(anchors)
    for f in range(q.shape[0]):
        for k in range(axes.shape[1] - 1):
            w, x, y, z = q[f, n + k, 0], q[f, n + k, 1], q[f, n + k, 2], q[f, n + k, 3]
            m = axes[f, k]
            m[0, 0], m[0, 1] = 1 - 2 * (y * y + z * z), 2 * (x * y - w * z)
            m[0, 2], m[1, 0] = 2 * (x * z + w * y), 2 * (x * y + w * z)
            m[1, 1], m[1, 2] = 1 - 2 * (z * z + x * x), 2 * (y * z - w * x)
            m[2, 0], m[2, 1] = 2 * (x * z - w * y), 2 * (y * z + w * x)
            m[2, 2] = 1 - 2 * (x * x + y * y)
        for b in range(n):
            k, m = n + anchors[b], axes[f, anchors[b]]
            w, x, y, z = 1.0, 0.0, 0.0, 0.0
            u, v, t = centers[f, b, 0], centers[f, b, 1], centers[f, b, 2]
            if anchors[b] >= 0:
                w, x, y, z = q[f, k, 0], -q[f, k, 1], -q[f, k, 2], -q[f, k, 3]
                u, v, t = u - centers[f, k, 0], v - centers[f, k, 1], t - centers[f, k, 2]
            a, c, d, e = q[f, b, 0], q[f, b, 1], q[f, b, 2], q[f, b, 3]
            out_q[f, b, 0] = w * a - x * c - y * d - z * e
            out_q[f, b, 1] = w * c + x * a + y * e - z * d
            out_q[f, b, 2] = w * d + y * a + z * c - x * e
            out_q[f, b, 3] = w * e + z * a + x * d - y * c
            for i in range(3):
                out_centers[f, b, i] = u * m[0, i] + v * m[1, i] + t * m[2, i]
            lost = math.isnan(w)
            for i in range(4):
                out_eigenvalues[f, b, i] = math.nan if lost else eigenvalues[f, b, i]
            out_gap[f, b] = math.nan if lost else gap[f, b]
