"""Directions of bonds and dihedral angles, across periodic boundaries."""

import math

import numpy as np
from numpy.typing import NDArray

from mda_quat._arrays import Floats, Ints, Reals
from mda_quat._compute import kernel
from mda_quat.molecules.box import Cells


def dihedrals(positions: Reals, boxes: Reals, rows: Ints) -> NDArray[np.float32]:
    """Return ``(n_frames, n)`` in degrees, for the `rows` ``(n, 4)`` of a block of frames."""
    out, cells = np.empty((len(positions), len(rows)), dtype=np.float32), Cells.from_boxes(boxes)
    _measure(positions, cells.vectors, cells.inverse, rows, out)
    return out


def directions(positions: Reals, boxes: Reals, rows: Ints, out: Floats) -> float:
    """Write unit vectors for the `rows` ``(n, 2)``; return the longest, in widths of the box."""
    return _directions(positions, *Cells.from_boxes(boxes), rows, out)


@kernel(_nrt=False)
def _directions(
    positions: Reals, vectors: Floats, inverse: Floats, width: Floats, rows: Ints, out: Floats
) -> float:
    longest = 0.0
    for f in range(len(out)):
        x, near = positions[f], (0.25 * width[f]) ** 2
        for k in range(len(rows)):
            i, j = np.uintp(rows[k, 0]), np.uintp(rows[k, 1])
            u, v, w = (
                np.float64(x[j, 0]) - x[i, 0],
                np.float64(x[j, 1]) - x[i, 1],
                np.float64(x[j, 2]) - x[i, 2],
            )
            if u * u + v * v + w * w > near:
                u, v, w = bond_vector(x, rows[k, 0], rows[k, 1], vectors[f], inverse[f])
                longest = max(longest, math.sqrt(u * u + v * v + w * w) / width[f])
            square = u * u + v * v + w * w
            scale = 1 / math.sqrt(square) if 0 < square < math.inf else math.nan
            out[f, k, 0], out[f, k, 1], out[f, k, 2] = u * scale, v * scale, w * scale
    return longest


@kernel(_nrt=False)
def _measure(positions: Reals, vectors: Floats, inverse: Floats, rows: Ints, out: Reals) -> None:
    for f in range(len(out)):
        x, cell, back = positions[f], vectors[f], inverse[f]
        for k in range(len(rows)):
            a = bond_vector(x, rows[k, 0], rows[k, 1], cell, back)
            b = bond_vector(x, rows[k, 1], rows[k, 2], cell, back)
            c = bond_vector(x, rows[k, 2], rows[k, 3], cell, back)
            first, second = _cross(a, b), _cross(b, c)
            sine = math.sqrt(_dot(b, b)) * _dot(a, second)
            out[f, k] = math.degrees(math.atan2(sine, _dot(first, second)))


@kernel(_nrt=False, inline="always")
def bond_vector(x: Reals, i: int, j: int, cell: Floats, back: Floats) -> tuple[float, float, float]:
    """Return the shortest vector from one atom to another, in a compiled function."""
    u = np.float64(x[j, 0]) - x[i, 0]
    v = np.float64(x[j, 1]) - x[i, 1]
    w = np.float64(x[j, 2]) - x[i, 2]
    a = np.rint(u * back[0, 0] + v * back[1, 0] + w * back[2, 0])
    b = np.rint(u * back[0, 1] + v * back[1, 1] + w * back[2, 1])
    c = np.rint(u * back[0, 2] + v * back[1, 2] + w * back[2, 2])
    return (
        u - a * cell[0, 0] - b * cell[1, 0] - c * cell[2, 0],
        v - a * cell[0, 1] - b * cell[1, 1] - c * cell[2, 1],
        w - a * cell[0, 2] - b * cell[1, 2] - c * cell[2, 2],
    )


@kernel(_nrt=False, inline="always")
def _cross(a: tuple[float, ...], b: tuple[float, ...]) -> tuple[float, float, float]:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@kernel(_nrt=False, inline="always")
def _dot(a: tuple[float, ...], b: tuple[float, ...]) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]
