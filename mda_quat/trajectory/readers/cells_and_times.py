"""Compute the boxes and times of many frames at once, exactly as MDAnalysis does for each."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mda_quat._arrays import Floats

# GROMACS stores lengths in nm, and MDAnalysis converts them to Å.
ANGSTROMS_PER_NM = 10.0
# This many constant cells are cached, so that a file without a barostat converts its cell once.
N_CACHED_CELLS = 8


class FileCells(NamedTuple):
    """The cells of some frames of a file."""

    #: The lengths and angles that MDAnalysis reports, with shape (n_frames, 6).
    reported: NDArray[np.float32]
    #: The true lengths and angles. They differ from the reported ones where MDAnalysis misreads
    #: the numbers in the file.
    boxes: NDArray[np.float32]
    #: The vectors of rotated cells as in `Block.rotated_cell_vectors`, with shape (n_frames, 3, 3).
    rotated_cell_vectors: NDArray[np.float32]

    def repeated(self, n_frames: int) -> "FileCells":
        """Return the cells of `n_frames` frames that all have this one cell."""
        return FileCells(
            self.reported.repeat(n_frames, axis=0),
            self.boxes.repeat(n_frames, axis=0),
            self.rotated_cell_vectors.repeat(n_frames, axis=0),
        )


def cells_from_vectors(vectors: NDArray[Any], scale: float = ANGSTROMS_PER_NM) -> FileCells:
    """Return the cells that have the vectors ``(n_frames, 3, 3)``, with lengths times `scale`."""
    if len(vectors) > 1 and (vectors == vectors[0]).all():
        # The simulation has no barostat, or no box.
        vector_bytes = vectors[0].astype(np.float32).tobytes()
        return _constant_cell(vector_bytes, scale).repeated(len(vectors))
    with np.errstate(all="ignore"):
        vectors = vectors.astype(np.float32)
        boxes = boxes_from_vectors(vectors)
        boxes[:, :3] *= np.float32(scale)
        edges = rotated_cell_vectors(vectors * np.float32(scale), boxes)
    return FileCells(reported=boxes, boxes=boxes, rotated_cell_vectors=edges)


@lru_cache(maxsize=N_CACHED_CELLS)
def _constant_cell(vector_bytes: bytes, scale: float) -> FileCells:
    """Return one cell. Its vectors are given as bytes, because an array cannot be a cache key."""
    return cells_from_vectors(np.frombuffer(vector_bytes, np.float32).reshape(1, 3, 3), scale)


def boxes_from_vectors(vectors: NDArray[Any]) -> NDArray[np.float32]:
    """Return the lengths and the angles in degrees ``(n, 6)`` of cell vectors ``(n, 3, 3)``.

    A row is zeros if its vectors do not form a box.
    """
    boxes = np.empty((len(vectors), 6), dtype=np.float32)
    with np.errstate(all="ignore"):
        vectors = vectors.astype(np.float64)
        # The six dot products are a·a, b·b, c·c, b·c, a·c and a·b.
        products = vectors[:, [0, 1, 2, 1, 0, 0]] * vectors[:, [0, 1, 2, 2, 2, 1]]
        dots = products[..., 0] + products[..., 1] + products[..., 2]
        lengths = np.sqrt(dots[:, :3])
        cosines = dots[:, 3:] / (lengths[:, [1, 0, 0]] * lengths[:, [2, 2, 1]])
        boxes[:, :3] = lengths
        boxes[:, 3:] = np.rad2deg(np.arccos(cosines))
        is_box = (boxes > 0).all(axis=1) & (boxes[:, 3:] < 180).all(axis=1)
    boxes[~is_box] = 0
    return boxes


def rotated_cell_vectors(vectors: NDArray[Any], boxes: NDArray[np.float32]) -> NDArray[np.float32]:
    """Return `Block.rotated_cell_vectors` for the `vectors` ``(n, 3, 3)``, in Å, of `boxes`.

    These are the vectors themselves, or zeros if there is no box or it lies as MDAnalysis assumes.
    """
    has_positive_diagonal = (np.diagonal(vectors, axis1=1, axis2=2) > 0).all(axis=1)
    is_lower_triangular = ~np.triu(vectors, 1).any(axis=(1, 2))
    has_box = boxes.any(axis=1)
    with np.errstate(all="ignore"):
        edges = vectors.astype(np.float32)
    edges[(has_positive_diagonal & is_lower_triangular) | ~has_box] = 0
    return edges


def clear_absent_boxes(boxes: NDArray[np.float32]) -> NDArray[np.float32]:
    """Zero the angles of the boxes that have no lengths, in place, and return the boxes.

    For such a frame, ``ts.dimensions`` is None.
    """
    has_lengths = boxes[:, :3].any(axis=1)
    boxes[~has_lengths] = 0
    return boxes


def frame_times(counts: NDArray[Any], step: Any, ts: Any) -> Floats:
    """Return ``counts * step`` plus the time offset of the Timestep `ts`."""
    offset = ts.data.get("time_offset", 0)
    if isinstance(step, int | float) and isinstance(offset, int | float):
        return counts * float(step) + float(offset)
    # With NumPy's narrower scalars the precision depends on the types, so each time is computed
    # from scalars, as MDAnalysis does it.
    return np.array([count * step + offset for count in counts.tolist()], dtype=np.float64)
