"""The compiled code that walks along links between atoms and makes the linked atoms whole."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mda_quat._arrays import Bools, Floats, Ints, Reals
from mda_quat._compute import kernel
from mda_quat.molecules.box import Cells

# A link longer than this fraction of the cell's width may belong to another periodic image.
MAX_LINK_FRACTION = 0.45
# Thermal motion changes the length of a link across a rigid body by less than this fraction.
_LENGTH_TOLERANCE = 0.1


class Links(NamedTuple):
    """A forest whose nodes are atoms. Each array has one entry for each node.

    A parent always comes before its children.
    """

    #: The row of the node's atom in a frame of coordinates.
    rows: Ints
    #: The number of the node's parent, or -1 for a root.
    parents: Ints
    #: The length of the link to the parent in Å, if a reference gives it. Otherwise it is 0.
    lengths: Floats
    #: The number of the tree that holds the node.
    trees: Ints


class WholePositions(NamedTuple):
    """A block of coordinates that has been made whole."""

    #: The positions in Å, as float64 and with shape (n_frames, n_atoms, 3).
    positions: Floats
    #: Whether a link was too long to be sure of its periodic image. There is a row for each frame,
    #: and a column for each tree or body.
    has_long_link: Bools


def make_whole(
    positions: Reals, cells: Cells, links: Links, wanted_nodes: Ints, out: Floats | None = None
) -> WholePositions:
    """Put each atom in the periodic image nearest to its parent, and return the wanted nodes.

    The flags of the result have the shape ``(n_frames, n_trees)``. Short links are never changed,
    so a molecule that is whole stays as it is, even if the box no longer belongs to it. If `out`
    is given, the positions are written to its first rows.
    """
    n_frames = len(positions)
    whole = np.empty((n_frames, len(wanted_nodes), 3)) if out is None else out[:n_frames]
    has_long_link = np.zeros((n_frames, links.trees.max() + 1), dtype=bool)
    if np.isinf(cells.width).all():
        rows = links.rows[wanted_nodes]
        if np.array_equal(rows, np.arange(positions.shape[1])):
            whole[:] = positions
        else:
            _copy_rows(positions, rows, whole)
    else:
        node_images = np.empty(len(links.rows), np.uintp)
        shifts = np.zeros((len(links.rows) + 1, 3))
        _walk(positions, cells, links, wanted_nodes, node_images, shifts, whole, has_long_link)
    return WholePositions(whole, has_long_link)


@kernel(_nrt=False)
def _copy_rows(positions: Reals, rows: Ints, whole: Floats) -> None:
    """Copy the given rows of each frame into `whole`."""
    for frame in range(positions.shape[0]):
        for slot in range(len(rows)):
            row = np.uintp(rows[slot])
            for axis in range(3):
                whole[frame, slot, axis] = positions[frame, row, axis]


@kernel(_nrt=False)
def _walk(
    positions: Reals,
    cells: Cells,
    links: Links,
    wanted_nodes: Ints,
    node_images: NDArray[np.uintp],
    shifts: Floats,
    whole: Floats,
    has_long_link: Bools,
) -> None:
    """Fill `whole` and `has_long_link`. `node_images` and `shifts` are working space.

    The image of a node is the row of `shifts` that is added to its position. Row 0 is zero. A
    node has the image of its parent, unless its link crosses the boundary. It then gets a new row.

    Indices are made unsigned, because numba then needs no check for negative values.
    """
    cell_vectors, cell_inverses, cell_widths = cells
    rows, parents, known_lengths, trees = links
    for frame in range(positions.shape[0]):
        reach = MAX_LINK_FRACTION * cell_widths[frame]
        cell = cell_vectors[frame]
        inverse = cell_inverses[frame]
        for node in range(len(rows)):
            image = np.uintp(0)
            if parents[node] >= 0:
                parent = np.uintp(parents[node])
                i = np.uintp(rows[node])
                j = np.uintp(rows[parent])
                image = node_images[parent]
                x = np.float64(positions[frame, i, 0] - positions[frame, j, 0])
                y = np.float64(positions[frame, i, 1] - positions[frame, j, 1])
                z = np.float64(positions[frame, i, 2] - positions[frame, j, 2])
                squared = x * x + y * y + z * z

                known_length = known_lengths[node]
                if known_length > reach:
                    # For so long a link the nearest image is no guide, and only the length is.
                    if abs(math.sqrt(squared) - known_length) < _LENGTH_TOLERANCE * known_length:
                        # The link is right as it lies, so it is treated as a short one.
                        squared *= 0
                    else:
                        has_long_link[frame, trees[node]] = True

                # The comparisons with the reach are negated so that they also hold for NaN.
                if not squared <= reach * reach:
                    # The link spans (a, b, c) whole box vectors, which add up to (dx, dy, dz).
                    a = np.rint(x * inverse[0, 0] + y * inverse[1, 0] + z * inverse[2, 0])
                    b = np.rint(x * inverse[0, 1] + y * inverse[1, 1] + z * inverse[2, 1])
                    c = np.rint(x * inverse[0, 2] + y * inverse[1, 2] + z * inverse[2, 2])
                    dx = a * cell[0, 0] + b * cell[1, 0] + c * cell[2, 0]
                    dy = a * cell[0, 1] + b * cell[1, 1] + c * cell[2, 1]
                    dz = a * cell[0, 2] + b * cell[1, 2] + c * cell[2, 2]
                    image_squared = (x - dx) * (x - dx) + (y - dy) * (y - dy) + (z - dz) * (z - dz)
                    if image_squared < squared:
                        shifts[node + 1, 0] = shifts[image, 0] - dx
                        shifts[node + 1, 1] = shifts[image, 1] - dy
                        shifts[node + 1, 2] = shifts[image, 2] - dz
                        image = np.uintp(node + 1)
                    if not image_squared <= reach * reach and reach < math.inf:
                        has_long_link[frame, trees[node]] = True
            node_images[node] = image

        for slot in range(len(wanted_nodes)):
            wanted_node = np.uintp(wanted_nodes[slot])
            row = np.uintp(rows[wanted_node])
            image = node_images[wanted_node]
            for axis in range(3):
                whole[frame, slot, axis] = positions[frame, row, axis] + shifts[image, axis]
