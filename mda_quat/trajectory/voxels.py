"""Finding the molecules that lie on a grid, which turns with an anchor, in all periodic images."""

import math
from typing import NamedTuple

import numpy as np

from mda_quat._arrays import Floats, Ints, Reals
from mda_quat._compute import kernel
from mda_quat.molecules.box import Cells
from mda_quat.molecules.torsions import bond_vector

MARGIN = 3.0  # Å around the grid, in which molecules are kept as neighbours of those within


class VoxelGrid(NamedTuple):
    """Cubic voxels."""

    corner: Floats  #: the lowest, in Å
    spacing: float
    shape: tuple[int, ...]

    @property
    def size(self) -> Floats:
        """Its edges, in Å."""
        return self.spacing * np.array(self.shape)

    @property
    def edges(self) -> list[Floats]:
        """Those of the voxels along each axis."""
        return [
            low + self.spacing * np.arange(n + 1)
            for low, n in zip(self.corner, self.shape, strict=True)
        ]

    def volumes_within(self, sides: Floats) -> Floats:
        """Return each voxel's mean volume inside boxes ``(n, 3)`` that share its corner."""
        x, y, z = (
            np.array([np.clip(side - self.spacing * k, 0, self.spacing).mean() for k in range(n)])
            for side, n in zip(sides.T, self.shape, strict=True)
        )
        volumes = x[:, None, None] * y[:, None] * z
        return np.where(volumes > 0, volumes, np.nan)


class Found(NamedTuple):
    """Of each molecule on the grid or in its margin."""

    rows: Ints  #: its frame in the block
    voxels: Ints  #: flat; -1 in the margin
    points: Floats  #: (n, 3), from the grid's corner
    atoms: Floats  #: (n, n_atoms, 3), whole and in the grid's axes


def find_on_grid(
    positions: Reals,
    boxes: Reals,
    molecules: Ints,
    place: Floats,
    fitted: Ints,
    grid: VoxelGrid,
    axes: Floats,
    middles: Floats,
    margins: Floats,
) -> Found:
    """Take the grid's `axes` as columns and its middle, in the laboratory, in each frame."""
    cells, room = Cells.from_boxes(boxes), max(len(positions) * len(molecules) // 4, 64)
    shape = np.array(grid.shape)
    while True:
        rows, voxels = np.empty((2, room), np.intp)
        found = Found(rows, voxels, np.empty((room, 3)), np.empty((room, len(fitted), 3)))
        where = axes, middles, margins, grid.spacing, shape
        count = _find(
            positions, cells.vectors, cells.inverse, molecules, place, fitted, *where, *found
        )
        if count <= room:
            return Found._make(each[:count] for each in found)
        room = count


@kernel(_nrt=False)
def _find(
    positions: Reals,
    vectors: Floats,
    inverse: Floats,
    molecules: Ints,
    place: Floats,
    fitted: Ints,
    axes: Floats,
    middles: Floats,
    margins: Floats,
    spacing: float,
    shape: Ints,
    rows: Ints,
    voxels: Ints,
    points: Floats,
    atoms: Floats,
) -> int:
    count, half = 0, (spacing * shape[0] / 2, spacing * shape[1] / 2, spacing * shape[2] / 2)
    for f in range(len(positions)):
        x, cell, back, r = positions[f], vectors[f], inverse[f], axes[f]
        reach = half[0] + margins[f], half[1] + margins[f], half[2] + margins[f]
        # How far the grid extends along each edge of the box, as a share of it.
        ea, eb, ec = (
            _extent(r, back, reach, 0),
            _extent(r, back, reach, 1),
            _extent(r, back, reach, 2),
        )
        for m in range(len(molecules)):
            first = molecules[m, 0]
            u, v, w = (
                x[first, 0] - middles[f, 0],
                x[first, 1] - middles[f, 1],
                x[first, 2] - middles[f, 2],
            )
            for k in range(1, len(place)):
                if place[k] > 0:
                    step = bond_vector(x, first, molecules[m, k], cell, back)
                    u, v, w = u + place[k] * step[0], v + place[k] * step[1], w + place[k] * step[2]
            if not math.isfinite(u + v + w + ea):
                continue
            a = u * back[0, 0] + v * back[1, 0] + w * back[2, 0]
            b = u * back[0, 1] + v * back[1, 1] + w * back[2, 1]
            c = u * back[0, 2] + v * back[1, 2] + w * back[2, 2]
            for i in range(math.ceil(a - ea), math.floor(a + ea) + 1):
                for j in range(math.ceil(b - eb), math.floor(b + eb) + 1):
                    for n in range(math.ceil(c - ec), math.floor(c + ec) + 1):
                        image = (
                            u - i * cell[0, 0] - j * cell[1, 0] - n * cell[2, 0],
                            v - i * cell[0, 1] - j * cell[1, 1] - n * cell[2, 1],
                            w - i * cell[0, 2] - j * cell[1, 2] - n * cell[2, 2],
                        )
                        p = _turned(image, r)
                        if abs(p[0]) > reach[0] or abs(p[1]) > reach[1] or abs(p[2]) > reach[2]:
                            continue
                        count += 1
                        if count > len(rows):
                            continue
                        rows[count - 1], voxel = f, 0
                        for axis in range(3):
                            points[count - 1, axis] = p[axis] + half[axis]
                            index = math.floor((p[axis] + half[axis]) / spacing)
                            inside = voxel >= 0 and 0 <= index < shape[axis]
                            voxel = voxel * shape[axis] + index if inside else -1
                        voxels[count - 1] = voxel
                        for k in range(len(fitted)):
                            own = _turned(
                                bond_vector(x, first, molecules[m, fitted[k]], cell, back), r
                            )
                            for axis in range(3):
                                atoms[count - 1, k, axis] = own[axis]
    return count


@kernel(_nrt=False, inline="always")
def _turned(p: tuple[float, float, float], r: Floats) -> tuple[float, float, float]:
    return (
        p[0] * r[0, 0] + p[1] * r[1, 0] + p[2] * r[2, 0],
        p[0] * r[0, 1] + p[1] * r[1, 1] + p[2] * r[2, 1],
        p[0] * r[0, 2] + p[1] * r[1, 2] + p[2] * r[2, 2],
    )


@kernel(_nrt=False, inline="always")
def _extent(r: Floats, back: Floats, reach: tuple[float, float, float], edge: int) -> float:
    along = _turned((back[0, edge], back[1, edge], back[2, edge]), r)
    return abs(along[0]) * reach[0] + abs(along[1]) * reach[1] + abs(along[2]) * reach[2]
