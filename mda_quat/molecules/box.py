"""The periodic box, and the nearest image in it."""

import math
from typing import NamedTuple

import numpy as np

from mda_quat._arrays import Floats, Reals
from mda_quat._compute import kernel

PLACEHOLDER = 2.5  # Å; no simulation has a thinner box, but NMR files give one of 1 Å


class Cells(NamedTuple):
    """The cells of a block of frames. Without a real box: zeros, and an infinite width."""

    vectors: Floats  # (n_frames, 3, 3), in rows
    inverse: Floats  # (n_frames, 3, 3)
    width: Floats  # (n_frames,), the least distance between opposite faces

    @classmethod
    def from_boxes(cls, boxes: Reals) -> "Cells":
        """Convert lengths and angles ``(n_frames, 6)``, which nine more columns may follow.

        Unless those are zero, they are the edges as they really lie.
        """
        (vectors, inverse), width = np.zeros((2, len(boxes), 3, 3)), np.full(len(boxes), np.inf)
        if not boxes.any():
            return cls(vectors, inverse, width)
        _lay_out(np.array(boxes[:, :6], np.float64, order="C"), vectors, inverse, width)
        if boxes[:, 6:].any():
            turned = boxes[:, 6:].any(axis=1) & (width < np.inf)
            vectors[turned] = boxes[turned, 6:].reshape(-1, 3, 3)
            distinct = 1 if (boxes == boxes[0]).all() else None  # inverting is slow
            inverse[turned] = np.linalg.pinv(vectors[turned][:distinct])
        return cls(vectors, inverse, width)


def minimum_image(vectors: Reals, boxes: Reals) -> Floats:
    """Return the shortest image of `vectors` ``(n_frames, ..., 3)``; exact to half the width."""
    cells = Cells.from_boxes(boxes)
    flat = vectors.reshape(len(boxes), -1, 3)
    return (flat - np.rint(flat @ cells.inverse) @ cells.vectors).reshape(vectors.shape)


@kernel(_nrt=False)
def _lay_out(boxes: Floats, vectors: Floats, inverse: Floats, width: Floats) -> None:
    """Fill in the real cells, with the first edge along x and the second in the xy plane."""
    for f in range(len(boxes)):
        a, b, c = boxes[f, 0], boxes[f, 1], boxes[f, 2]
        cos_bc = np.sin(math.radians(90 - boxes[f, 3]))  # exactly 0 at a right angle
        cos_ac = np.sin(math.radians(90 - boxes[f, 4]))
        cos_ab = np.sin(math.radians(90 - boxes[f, 5]))
        by, cx = b * np.sqrt(1 - cos_ab * cos_ab), c * cos_ac
        bx, cy = b * cos_ab, b * c * (cos_bc - cos_ac * cos_ab) / by
        cz = np.sqrt(c * c - cx * cx - cy * cy)
        xx, yx, zx = 1 / a, -bx / (a * by), (bx * cy - by * cx) / (a * by * cz)
        yy, zy, zz = 1 / by, -cy / (by * cz), 1 / cz
        across_a = 1 / np.sqrt(xx * xx + yx * yx + zx * zx)
        across_b, across_c = 1 / np.sqrt(yy * yy + zy * zy), 1 / np.sqrt(zz * zz)
        if across_a > PLACEHOLDER and across_b > PLACEHOLDER and across_c > PLACEHOLDER:
            width[f] = across_a if across_a < across_b else across_b
            width[f] = across_c if across_c < width[f] else width[f]
            vectors[f, 0, 0], vectors[f, 1, 0], vectors[f, 1, 1] = a, bx, by
            vectors[f, 2, 0], vectors[f, 2, 1], vectors[f, 2, 2] = cx, cy, cz
            inverse[f, 0, 0], inverse[f, 1, 0], inverse[f, 1, 1] = xx, yx, yy
            inverse[f, 2, 0], inverse[f, 2, 1], inverse[f, 2, 2] = zx, zy, zz
