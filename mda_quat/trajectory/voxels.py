"""Find the molecules that lie on a grid of voxels, which may rotate with an anchor.

Every periodic image of a molecule that falls on the grid is found.
"""

import math
from typing import NamedTuple

import numpy as np

from mda_quat._arrays import Floats, Ints, Reals
from mda_quat._compute import kernel
from mda_quat.molecules.box import Cells
from mda_quat.molecules.internal_coordinates import bond_vector

# Molecules up to this far outside the grid, in Å, are kept as neighbours of the molecules on it.
GRID_MARGIN = 3.0
# The output arrays first have room for one in this many molecules. They grow if that is too few.
_MOLECULES_PER_SLOT = 4
# The output arrays have room for at least this many molecules.
_MIN_CAPACITY = 64

Vector = tuple[float, float, float]


class VoxelGrid(NamedTuple):
    """A rectangular grid of cubic voxels."""

    #: The corner with the lowest x, y and z, in Å.
    corner: Floats
    #: The length of the edge of a voxel, in Å.
    spacing: float
    #: The number of voxels along each axis.
    shape: tuple[int, ...]

    @property
    def size(self) -> Floats:
        """The length of the grid along each axis, in Å."""
        return self.spacing * np.array(self.shape)

    @property
    def edges(self) -> list[Floats]:
        """The boundaries of the voxels along each axis, in Å."""
        return [
            lowest + self.spacing * np.arange(n_voxels + 1)
            for lowest, n_voxels in zip(self.corner, self.shape, strict=True)
        ]

    def volumes_inside_box(self, sides: Floats) -> Floats:
        """Return the mean volume of each voxel that lies inside the box, in Å³.

        `sides` ``(n_frames, 3)`` are the lengths of a box that has the same corner as the grid.
        The volume is NaN for a voxel that is always outside the box.
        """
        mean_widths = []
        for box_lengths, n_voxels in zip(sides.T, self.shape, strict=True):
            widths = [
                np.clip(box_lengths - self.spacing * k, 0, self.spacing).mean()
                for k in range(n_voxels)
            ]
            mean_widths.append(np.array(widths))
        x, y, z = mean_widths
        volumes = x[:, None, None] * y[:, None] * z
        return np.where(volumes > 0, volumes, np.nan)


class MoleculesOnGrid(NamedTuple):
    """The molecules on the grid or in its margin, with an entry for each image in each frame."""

    #: The row of the frame in its block, with shape (n,).
    frame_rows: Ints
    #: The index of the voxel in the flattened grid, with shape (n,). It is -1 in the margin.
    voxels: Ints
    #: The position of the molecule from the corner of the grid, in Å and with shape (n, 3).
    positions: Floats
    #: The fitted atoms relative to the molecule's first atom, in Å and with shape (n, n_atoms, 3).
    #: They are whole, and in the axes of the grid.
    atom_positions: Floats


def find_on_grid(
    positions: Reals,
    boxes: Reals,
    molecules: Ints,
    position_weights: Floats,
    fitted_atoms: Ints,
    grid: VoxelGrid,
    grid_axes: Floats,
    grid_centers: Floats,
    margins: Floats,
) -> MoleculesOnGrid:
    """Return every periodic image of a molecule that lies on the grid or in its margin.

    Parameters
    ----------
    positions : ndarray, shape (n_frames, n_atoms, 3)
        The coordinates as they were read, in Å.
    boxes : ndarray
        The box of each frame, as `Cells.from_boxes` takes it.
    molecules : ndarray, shape (n_molecules, n_atoms_per_molecule)
        The atoms of each molecule, as indices into `positions`.
    position_weights : ndarray, shape (n_atoms_per_molecule,)
        The weights of the atoms in the position of a molecule.
    fitted_atoms : ndarray
        The atoms of a molecule whose coordinates are returned.
    grid : VoxelGrid
        The grid.
    grid_axes : ndarray, shape (n_frames, 3, 3)
        The axes of the grid in the laboratory frame, as columns.
    grid_centers : ndarray, shape (n_frames, 3)
        The centre of the grid in the laboratory frame, in Å.
    margins : ndarray, shape (n_frames,)
        The width of the margin around the grid, in Å.
    """
    cells = Cells.from_boxes(boxes)
    shape = np.array(grid.shape)
    capacity = max(len(positions) * len(molecules) // _MOLECULES_PER_SLOT, _MIN_CAPACITY)
    while True:
        rows, voxels = np.empty((2, capacity), np.intp)
        points = np.empty((capacity, 3))
        atoms = np.empty((capacity, len(fitted_atoms), 3))
        count = _find_images(
            positions,
            cells.vectors,
            cells.inverse,
            molecules,
            position_weights,
            fitted_atoms,
            grid_axes,
            grid_centers,
            margins,
            grid.spacing,
            shape,
            rows,
            voxels,
            points,
            atoms,
        )
        if count <= capacity:
            return MoleculesOnGrid(rows[:count], voxels[:count], points[:count], atoms[:count])
        capacity = count


@kernel(_nrt=False)
def _find_images(
    positions: Reals,
    cell_vectors: Floats,
    cell_inverses: Floats,
    molecules: Ints,
    weights: Floats,
    fitted: Ints,
    grid_axes: Floats,
    grid_centers: Floats,
    margins: Floats,
    spacing: float,
    shape: Ints,
    rows: Ints,
    voxels: Ints,
    points: Floats,
    atoms: Floats,
) -> int:
    """Fill the last four arrays, which are the fields of `MoleculesOnGrid`, and count the images.

    Images for which the arrays have no room are counted, but not stored.
    """
    count = 0
    half_size = (spacing * shape[0] / 2, spacing * shape[1] / 2, spacing * shape[2] / 2)
    for frame in range(len(positions)):
        xyz = positions[frame]
        cell = cell_vectors[frame]
        inverse = cell_inverses[frame]
        axes = grid_axes[frame]
        margin = margins[frame]
        reach = (half_size[0] + margin, half_size[1] + margin, half_size[2] + margin)
        extent_a = _fractional_extent(axes, inverse, reach, 0)
        extent_b = _fractional_extent(axes, inverse, reach, 1)
        extent_c = _fractional_extent(axes, inverse, reach, 2)
        for molecule in range(len(molecules)):
            # (x, y, z) is the position of the whole molecule from the centre of the grid.
            first_atom = molecules[molecule, 0]
            x = xyz[first_atom, 0] - grid_centers[frame, 0]
            y = xyz[first_atom, 1] - grid_centers[frame, 1]
            z = xyz[first_atom, 2] - grid_centers[frame, 2]
            for k in range(1, len(weights)):
                if weights[k] > 0:
                    bond = bond_vector(xyz, first_atom, molecules[molecule, k], cell, inverse)
                    x = x + weights[k] * bond[0]
                    y = y + weights[k] * bond[1]
                    z = z + weights[k] * bond[2]
            if not math.isfinite(x + y + z + extent_a):
                continue

            # (a, b, c) is the same position in fractional coordinates. The loops go through the
            # shifts, in whole box vectors, that can bring it within reach of the grid.
            a = x * inverse[0, 0] + y * inverse[1, 0] + z * inverse[2, 0]
            b = x * inverse[0, 1] + y * inverse[1, 1] + z * inverse[2, 1]
            c = x * inverse[0, 2] + y * inverse[1, 2] + z * inverse[2, 2]
            for na in range(math.ceil(a - extent_a), math.floor(a + extent_a) + 1):
                for nb in range(math.ceil(b - extent_b), math.floor(b + extent_b) + 1):
                    for nc in range(math.ceil(c - extent_c), math.floor(c + extent_c) + 1):
                        image = (
                            x - na * cell[0, 0] - nb * cell[1, 0] - nc * cell[2, 0],
                            y - na * cell[0, 1] - nb * cell[1, 1] - nc * cell[2, 1],
                            z - na * cell[0, 2] - nb * cell[1, 2] - nc * cell[2, 2],
                        )
                        point = _in_grid_axes(image, axes)
                        if (
                            abs(point[0]) > reach[0]
                            or abs(point[1]) > reach[1]
                            or abs(point[2]) > reach[2]
                        ):
                            continue
                        slot = count
                        count += 1
                        if count > len(rows):
                            continue

                        rows[slot] = frame
                        voxel = 0
                        for axis in range(3):
                            from_corner = point[axis] + half_size[axis]
                            points[slot, axis] = from_corner
                            index = math.floor(from_corner / spacing)
                            is_inside = voxel >= 0 and 0 <= index < shape[axis]
                            voxel = voxel * shape[axis] + index if is_inside else -1
                        voxels[slot] = voxel
                        for k in range(len(fitted)):
                            atom = molecules[molecule, fitted[k]]
                            offset = bond_vector(xyz, first_atom, atom, cell, inverse)
                            rotated = _in_grid_axes(offset, axes)
                            for axis in range(3):
                                atoms[slot, k, axis] = rotated[axis]
    return count


@kernel(_nrt=False)
def _in_grid_axes(vector: Vector, axes: Floats) -> Vector:
    """Return the components of a vector along the axes of the grid, the columns of `axes`."""
    return (
        vector[0] * axes[0, 0] + vector[1] * axes[1, 0] + vector[2] * axes[2, 0],
        vector[0] * axes[0, 1] + vector[1] * axes[1, 1] + vector[2] * axes[2, 1],
        vector[0] * axes[0, 2] + vector[1] * axes[1, 2] + vector[2] * axes[2, 2],
    )


@kernel(_nrt=False)
def _fractional_extent(axes: Floats, inverse: Floats, reach: Vector, edge: int) -> float:
    """Return how far the grid extends from its centre along a box vector, as a fraction of it."""
    along = _in_grid_axes((inverse[0, edge], inverse[1, edge], inverse[2, edge]), axes)
    return abs(along[0]) * reach[0] + abs(along[1]) * reach[1] + abs(along[2]) * reach[2]
