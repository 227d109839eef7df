"""The periodic box as cell vectors, and minimum images and mean positions in the box."""

import math
from typing import NamedTuple

import numpy as np

from mda_quat._arrays import Floats, Reals
from mda_quat._compute import kernel

# A box that is no wider than this, in Å, is a placeholder and is ignored. No simulation has a
# thinner box, but NMR files give one of 1 Å.
MAX_PLACEHOLDER_WIDTH = 2.5


class Cells(NamedTuple):
    """The periodic cells of a block of frames.

    A frame without a real box has zeros for both matrices, and an infinite width.
    """

    vectors: Floats  #: The edges ``(n_frames, 3, 3)`` in Å, one in each row.
    inverse: Floats  #: The inverse matrices ``(n_frames, 3, 3)``, in 1/Å.
    width: Floats  #: The smallest distance ``(n_frames,)`` between opposite faces, in Å.

    @classmethod
    def from_boxes(cls, boxes: Reals) -> "Cells":
        """Return the cells for lengths in Å and angles in degrees, ``(n_frames, 6)``.

        Nine more columns may follow. Unless they are all zero, they hold the three edges in
        their true orientation, which lengths and angles alone do not give.
        """
        n_frames = len(boxes)
        vectors, inverse = np.zeros((2, n_frames, 3, 3))
        width = np.full(n_frames, np.inf)
        if not boxes.any():
            return cls(vectors, inverse, width)
        lengths_and_angles = np.array(boxes[:, :6], np.float64, order="C")
        _fill_cells(lengths_and_angles, vectors, inverse, width)
        if boxes[:, 6:].any():
            is_rotated = boxes[:, 6:].any(axis=1) & (width < np.inf)
            vectors[is_rotated] = boxes[is_rotated, 6:].reshape(-1, 3, 3)
            to_invert = vectors[is_rotated]
            if (boxes == boxes[0]).all():
                # Inverting is slow, so a constant cell is inverted only once.
                to_invert = to_invert[:1]
            inverse[is_rotated] = np.linalg.pinv(to_invert)
        return cls(vectors, inverse, width)


def minimum_image(vectors: Reals, boxes: Reals) -> Floats:
    """Return the shortest periodic image of `vectors` ``(n_frames, ..., 3)``, in Å.

    The result is exact for an image that is shorter than half the width of the box.
    """
    cells = Cells.from_boxes(boxes)
    flat = vectors.reshape(len(boxes), -1, 3)
    return (flat - np.rint(flat @ cells.inverse) @ cells.vectors).reshape(vectors.shape)


@kernel(_nrt=False)
def _fill_cells(boxes: Floats, vectors: Floats, inverse: Floats, width: Floats) -> None:
    """Fill in the cells of the frames that have a real box.

    The edge a lies along x, and the edge b lies in the xy plane.
    """
    for frame in range(len(boxes)):
        a = boxes[frame, 0]
        b = boxes[frame, 1]
        c = boxes[frame, 2]
        # The sine of the complement is exactly 0 at a right angle, which the cosine is not.
        cos_bc = np.sin(math.radians(90 - boxes[frame, 3]))
        cos_ac = np.sin(math.radians(90 - boxes[frame, 4]))
        cos_ab = np.sin(math.radians(90 - boxes[frame, 5]))

        # These are the components of the edges b and c.
        bx = b * cos_ab
        by = b * np.sqrt(1 - cos_ab * cos_ab)
        cx = c * cos_ac
        cy = b * c * (cos_bc - cos_ac * cos_ab) / by
        cz = np.sqrt(c * c - cx * cx - cy * cy)

        # These are the elements of the inverse, which is lower triangular too.
        xx = 1 / a
        yx = -bx / (a * by)
        zx = (bx * cy - by * cx) / (a * by * cz)
        yy = 1 / by
        zy = -cy / (by * cz)
        zz = 1 / cz

        width_a = 1 / np.sqrt(xx * xx + yx * yx + zx * zx)
        width_b = 1 / np.sqrt(yy * yy + zy * zy)
        width_c = 1 / np.sqrt(zz * zz)
        if (
            width_a > MAX_PLACEHOLDER_WIDTH
            and width_b > MAX_PLACEHOLDER_WIDTH
            and width_c > MAX_PLACEHOLDER_WIDTH
        ):
            width[frame] = width_a if width_a < width_b else width_b
            if width_c < width[frame]:
                width[frame] = width_c

            vectors[frame, 0, 0] = a
            vectors[frame, 1, 0] = bx
            vectors[frame, 1, 1] = by
            vectors[frame, 2, 0] = cx
            vectors[frame, 2, 1] = cy
            vectors[frame, 2, 2] = cz

            inverse[frame, 0, 0] = xx
            inverse[frame, 1, 0] = yx
            inverse[frame, 1, 1] = yy
            inverse[frame, 2, 0] = zx
            inverse[frame, 2, 1] = zy
            inverse[frame, 2, 2] = zz


def periodic_mean(values: Reals, period: np.ndarray) -> np.ndarray:
    """Return the mean height ``(n_frames, 1)`` of a layer that may cross the periodic boundary.

    `values` ``(n_frames, n)`` and `period` ``(n_frames, 1)`` are in Å.
    """
    # The circular mean locates the layer. The ordinary mean of the nearest images then refines it.
    phases = 2 * np.pi * values / period
    mean_phase = np.arctan2(np.sin(phases).sum(axis=1), np.cos(phases).sum(axis=1))
    circular_mean = mean_phase[:, None] * period / (2 * np.pi)
    offsets = (values - circular_mean + period / 2) % period - period / 2
    return circular_mean + np.mean(offsets, axis=1, keepdims=True)
