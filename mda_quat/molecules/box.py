"""The periodic box, and the nearest image in it."""

from typing import NamedTuple

import numpy as np

from mda_quat._arrays import Floats, Reals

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
        if not boxes.any():
            none = np.zeros((2, len(boxes), 3, 3))
            return cls(none[0], none[1], np.full(len(boxes), np.inf))
        if len(boxes) > 1 and (boxes == boxes[0]).all():
            return cls(*(np.repeat(a, len(boxes), axis=0) for a in cls.from_boxes(boxes[:1])))
        a, b, c, *angles = boxes[:, :6].astype(np.float64).T
        vectors, inverse = np.zeros((2, len(boxes), 3, 3))
        with np.errstate(all="ignore"):
            cos_bc, cos_ac, cos_ab = np.sin(np.radians(90 - np.array(angles)))
            by, cx = b * np.sqrt(1 - cos_ab**2), c * cos_ac
            bx, cy = b * cos_ab, b * c * (cos_bc - cos_ac * cos_ab) / by
            cz = np.sqrt(c * c - cx * cx - cy * cy)
            lower = slice(None), [0, 1, 1, 2, 2, 2], [0, 0, 1, 0, 1, 2]
            vectors[lower] = np.transpose([a, bx, by, cx, cy, cz])
            corner = (bx * cy - by * cx) / (a * by * cz)
            inverse[lower] = np.transpose(
                [1 / a, -bx / (a * by), 1 / by, corner, -cy / (by * cz), 1 / cz]
            )
            width = 1 / np.sqrt((inverse**2).sum(axis=1).max(axis=1))
        unreal = ~(width > PLACEHOLDER)
        vectors[unreal], inverse[unreal], width[unreal] = 0, 0, np.inf
        if (turned := boxes[:, 6:].any(axis=1) & ~unreal).any():
            vectors[turned] = boxes[turned, 6:].reshape(-1, 3, 3)
            inverse[turned] = np.linalg.pinv(vectors[turned])
        return cls(vectors, inverse, width)


def minimum_image(vectors: Reals, boxes: Reals) -> Floats:
    """Return the shortest image of `vectors` ``(n_frames, ..., 3)``; exact to half the width."""
    cells = Cells.from_boxes(boxes)
    flat = vectors.reshape(len(boxes), -1, 3)
    return (flat - np.rint(flat @ cells.inverse) @ cells.vectors).reshape(vectors.shape)
