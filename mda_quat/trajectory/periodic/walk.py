"""The compiled walk that makes linked atoms whole."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mda_quat._arrays import Bools, Floats, Ints, Reals
from mda_quat._compute import kernel
from mda_quat.molecules.box import Cells

REACH = 0.45  # of the cell's width: a longer link may belong to another image
_STRETCH = 0.1  # of a known length: what thermal motion does to a link across a rigid body


class Links(NamedTuple):
    """A forest over rows of coordinates. Parents come before their children."""

    rows: Ints
    parents: Ints  # positions in this list; -1 for a root
    lengths: Floats  # Å, where a reference says how long the link should be; else 0
    trees: Ints


def make_whole(
    positions: Reals, cells: Cells, links: Links, wanted: Ints, out: Floats | None = None
) -> tuple[Floats, Bools]:
    """Put each atom in the image nearest to its parent.

    Returns the float64 positions of the `wanted` nodes ``(n_frames, n_wanted, 3)``, and which
    trees ``(n_frames, n_trees)`` have a link too long to be sure of. Short links are never
    touched, so what is whole stays as it is, even beside a box that no longer belongs to it.
    """
    whole = np.empty((len(positions), len(wanted), 3)) if out is None else out[: len(positions)]
    unsure = np.zeros((len(positions), links.trees.max() + 1), dtype=bool)
    if np.isinf(cells.width).all():
        if np.array_equal(rows := links.rows[wanted], np.arange(positions.shape[1])):
            whole[:] = positions
        else:
            _take(positions, rows, whole)
    else:
        images, shifts = np.empty(len(links.rows), np.uintp), np.zeros((len(links.rows) + 1, 3))
        _walk(positions, cells, links, wanted, images, shifts, whole, unsure)
    return whole, unsure


@kernel(_nrt=False)
def _take(positions: Reals, rows: Ints, whole: Floats) -> None:
    for f in range(positions.shape[0]):
        for slot in range(len(rows)):
            row = np.uintp(rows[slot])
            for axis in range(3):
                whole[f, slot, axis] = positions[f, row, axis]


@kernel(_nrt=False)
def _walk(
    positions: Reals,
    cells: Cells,
    links: Links,
    wanted: Ints,
    images: NDArray[np.uintp],
    shifts: Floats,
    whole: Floats,
    unsure: Bools,
) -> None:
    """Give each node an image: a row of `shifts`. A link across the boundary begins a new row."""
    vectors, inverse, width = cells
    rows, parents, lengths, trees = links
    for f in range(positions.shape[0]):
        reach, cell, back = REACH * width[f], vectors[f], inverse[f]
        for k in range(len(rows)):
            image = np.uintp(0)
            if parents[k] >= 0:
                parent = np.uintp(parents[k])  # unsigned indices need no check for wrapping
                i, j = np.uintp(rows[k]), np.uintp(rows[parent])
                image = images[parent]
                x = np.float64(positions[f, i, 0] - positions[f, j, 0])
                y = np.float64(positions[f, i, 1] - positions[f, j, 1])
                z = np.float64(positions[f, i, 2] - positions[f, j, 2])
                square = x * x + y * y + z * z
                if lengths[k] > reach:  # the nearest image is no guide; the length is the only one
                    if abs(math.sqrt(square) - lengths[k]) < _STRETCH * lengths[k]:
                        square *= 0
                    else:
                        unsure[f, trees[k]] = True
                if not square <= reach * reach:
                    a = np.rint(x * back[0, 0] + y * back[1, 0] + z * back[2, 0])
                    b = np.rint(x * back[0, 1] + y * back[1, 1] + z * back[2, 1])
                    c = np.rint(x * back[0, 2] + y * back[1, 2] + z * back[2, 2])
                    dx = a * cell[0, 0] + b * cell[1, 0] + c * cell[2, 0]
                    dy = a * cell[0, 1] + b * cell[1, 1] + c * cell[2, 1]
                    dz = a * cell[0, 2] + b * cell[1, 2] + c * cell[2, 2]
                    nearest = (x - dx) * (x - dx) + (y - dy) * (y - dy) + (z - dz) * (z - dz)
                    if nearest < square:
                        shifts[k + 1, 0] = shifts[image, 0] - dx
                        shifts[k + 1, 1] = shifts[image, 1] - dy
                        shifts[k + 1, 2] = shifts[image, 2] - dz
                        image = np.uintp(k + 1)
                    if not nearest <= reach * reach and reach < math.inf:
                        unsure[f, trees[k]] = True
            images[k] = image
        for slot in range(len(wanted)):
            node = np.uintp(wanted[slot])
            row, image = np.uintp(rows[node]), images[node]
            for axis in range(3):
                whole[f, slot, axis] = positions[f, row, axis] + shifts[image, axis]
