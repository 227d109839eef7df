"""Directions of bonds and dihedral angles, across periodic boundaries."""

import math

import numpy as np
from numpy.typing import NDArray

from mda_quat._arrays import Floats, Ints, Reals
from mda_quat._compute import kernel
from mda_quat.molecules.box import Cells

# A vector that is shorter than this fraction of the box's width is its own minimum image, so the
# search for the image is skipped.
_SHORT_FRACTION_OF_BOX = 0.25


def dihedrals(positions: Reals, boxes: Reals, rows: Ints) -> NDArray[np.float32]:
    """Return the dihedral angles ``(n_frames, n)`` in degrees.

    `rows` ``(n, 4)`` are the four atoms of each angle in `positions` ``(n_frames, n_atoms, 3)``.
    """
    angles = np.empty((len(positions), len(rows)), dtype=np.float32)
    cells = Cells.from_boxes(boxes)
    _fill_dihedrals(positions, cells.vectors, cells.inverse, rows, angles)
    return angles


def bond_directions(positions: Reals, boxes: Reals, rows: Ints, out: Floats) -> float:
    """Write the unit vector of each pair of atoms into `out` ``(n_frames, n, 3)``.

    `rows` ``(n, 2)`` are the pairs in `positions`. The result is the largest length, as a fraction
    of the box's width, among the vectors whose minimum image had to be sought; 0 if none had.
    """
    cells = Cells.from_boxes(boxes)
    return _fill_directions(positions, cells.vectors, cells.inverse, cells.width, rows, out)


@kernel(_nrt=False)
def _fill_directions(
    positions: Reals, vectors: Floats, inverse: Floats, width: Floats, rows: Ints, out: Floats
) -> float:
    """Do the work of `bond_directions`. A vector of zero or infinite length gets NaN."""
    longest = 0.0
    for frame in range(len(out)):
        x = positions[frame]
        short_squared = (_SHORT_FRACTION_OF_BOX * width[frame]) ** 2
        for k in range(len(rows)):
            i = np.uintp(rows[k, 0])
            j = np.uintp(rows[k, 1])
            dx = np.float64(x[j, 0]) - x[i, 0]
            dy = np.float64(x[j, 1]) - x[i, 1]
            dz = np.float64(x[j, 2]) - x[i, 2]
            if dx * dx + dy * dy + dz * dz > short_squared:
                dx, dy, dz = bond_vector(x, rows[k, 0], rows[k, 1], vectors[frame], inverse[frame])
                longest = max(longest, math.sqrt(dx * dx + dy * dy + dz * dz) / width[frame])
            length_squared = dx * dx + dy * dy + dz * dz
            scale = 1 / math.sqrt(length_squared) if 0 < length_squared < math.inf else math.nan
            out[frame, k, 0] = dx * scale
            out[frame, k, 1] = dy * scale
            out[frame, k, 2] = dz * scale
    return longest


@kernel(_nrt=False)
def _fill_dihedrals(
    positions: Reals, vectors: Floats, inverse: Floats, rows: Ints, out: Reals
) -> None:
    """Do the work of `dihedrals`."""
    for frame in range(len(out)):
        x = positions[frame]
        cell = vectors[frame]
        inverse_cell = inverse[frame]
        for k in range(len(rows)):
            a = bond_vector(x, rows[k, 0], rows[k, 1], cell, inverse_cell)
            b = bond_vector(x, rows[k, 1], rows[k, 2], cell, inverse_cell)
            c = bond_vector(x, rows[k, 2], rows[k, 3], cell, inverse_cell)
            first_normal = _cross(a, b)
            second_normal = _cross(b, c)
            # The sine and the cosine carry the same positive factor, which atan2 ignores.
            sine = math.sqrt(_dot(b, b)) * _dot(a, second_normal)
            cosine = _dot(first_normal, second_normal)
            out[frame, k] = math.degrees(math.atan2(sine, cosine))


@kernel(_nrt=False, inline="always")
def bond_vector(
    x: Reals, i: int, j: int, cell: Floats, inverse_cell: Floats
) -> tuple[float, float, float]:
    """Return the minimum image of the vector from atom `i` to atom `j`, for use in a kernel."""
    dx = np.float64(x[j, 0]) - x[i, 0]
    dy = np.float64(x[j, 1]) - x[i, 1]
    dz = np.float64(x[j, 2]) - x[i, 2]
    # These are the whole numbers of the edges a, b and c that the vector spans.
    a = np.rint(dx * inverse_cell[0, 0] + dy * inverse_cell[1, 0] + dz * inverse_cell[2, 0])
    b = np.rint(dx * inverse_cell[0, 1] + dy * inverse_cell[1, 1] + dz * inverse_cell[2, 1])
    c = np.rint(dx * inverse_cell[0, 2] + dy * inverse_cell[1, 2] + dz * inverse_cell[2, 2])
    return (
        dx - a * cell[0, 0] - b * cell[1, 0] - c * cell[2, 0],
        dy - a * cell[0, 1] - b * cell[1, 1] - c * cell[2, 1],
        dz - a * cell[0, 2] - b * cell[1, 2] - c * cell[2, 2],
    )


@kernel(_nrt=False, inline="always")
def _cross(a: tuple[float, ...], b: tuple[float, ...]) -> tuple[float, float, float]:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@kernel(_nrt=False, inline="always")
def _dot(a: tuple[float, ...], b: tuple[float, ...]) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]
