"""Boxes and times of many frames at once, equal to what MDAnalysis makes of each."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mda_quat._arrays import Floats


class FileCells(NamedTuple):
    """The boxes ``(n, 6)`` that MDAnalysis makes of some frames, the true ones, and their edges."""

    reported: NDArray[np.float32]
    boxes: NDArray[np.float32]
    edges: NDArray[np.float32]


def cells_in_nm(vectors: NDArray[Any], scale: float = 10.0) -> FileCells:
    """Return the cells for GROMACS' vectors ``(n, 3, 3)``."""
    if len(vectors) > 1 and (vectors == vectors[0]).all():  # no barostat, or no box
        one = _one_cell(vectors[0].astype(np.float32).tobytes(), scale)
        _, boxes, edges = (each.repeat(len(vectors), axis=0) for each in one)
        return FileCells(boxes, boxes, edges)
    with np.errstate(all="ignore"):
        vectors = vectors.astype(np.float32)
        boxes = boxes_from_vectors(vectors)
        boxes[:, :3] *= np.float32(scale)
        return FileCells(boxes, boxes, turned_edges(vectors * np.float32(scale), boxes))


@lru_cache(maxsize=8)
def _one_cell(edges: bytes, scale: float) -> FileCells:
    return cells_in_nm(np.frombuffer(edges, np.float32).reshape(1, 3, 3), scale)


def boxes_from_vectors(vectors: NDArray[Any]) -> NDArray[np.float32]:
    """Return lengths and angles ``(n, 6)`` of edges ``(n, 3, 3)``; zeros for what is no box."""
    boxes = np.empty((len(vectors), 6), dtype=np.float32)
    with np.errstate(all="ignore"):
        edges = vectors.astype(np.float64)
        products = edges[:, [0, 1, 2, 1, 0, 0]] * edges[:, [0, 1, 2, 2, 2, 1]]
        dots = products[..., 0] + products[..., 1] + products[..., 2]
        boxes[:, :3] = lengths = np.sqrt(dots[:, :3])
        cosines = dots[:, 3:] / (lengths[:, [1, 0, 0]] * lengths[:, [2, 2, 1]])
        boxes[:, 3:] = np.rad2deg(np.arccos(cosines))
        boxes[~((boxes > 0).all(axis=1) & (boxes[:, 3:] < 180).all(axis=1))] = 0
    return boxes


def turned_edges(vectors: NDArray[Any], boxes: NDArray[np.float32]) -> NDArray[np.float32]:
    """Return `Block.edges` for cells ``(n, 3, 3)`` in Å that have these lengths and angles."""
    upright = (np.diagonal(vectors, 0, 1, 2) > 0).all(axis=1)
    upright &= ~np.triu(vectors, 1).any(axis=(1, 2))
    with np.errstate(all="ignore"):
        edges = vectors.astype(np.float32)
    edges[upright | ~boxes.any(axis=1)] = 0
    return edges


def clear_absent_boxes(boxes: NDArray[np.float32]) -> NDArray[np.float32]:
    """Zero the angles of boxes without lengths, for which ``ts.dimensions`` is None."""
    boxes[~boxes[:, :3].any(axis=1)] = 0
    return boxes


def clock(counts: NDArray[Any], step: Any, ts: Any) -> Floats:
    """Return ``counts * step`` plus the time offset of the Timestep `ts`."""
    offset = ts.data.get("time_offset", 0)
    if isinstance(step, int | float) and isinstance(offset, int | float):
        return counts * float(step) + float(offset)
    # With NumPy's narrower scalars the precision depends on the types, so keep MDAnalysis' own.
    return np.array([count * step + offset for count in counts.tolist()], dtype=np.float64)
