"""Sort molecules into layers, which are slabs along an axis or shells around a group of atoms."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from mda_quat._arrays import Floats, Ints, Reals, norm
from mda_quat.molecules.box import Cells, periodic_mean

# These are the shifts (27, 3), in box vectors, to a cell and its neighbours. The first is zero.
_IMAGE_SHIFTS = np.stack(np.meshgrid(*[[0, -1, 1]] * 3), axis=-1).reshape(-1, 3)
# A frame without a box is given this period, in Å, which is so long that nothing is wrapped.
_PERIOD_WITHOUT_BOX = 1e6


class LayerAssignment(NamedTuple):
    """The layer of each molecule in each frame of a block."""

    #: The number of the layer, with shape (n_frames, n_molecules). It is -1 outside all layers.
    layers: Ints
    #: The unit normal of the layer. The shape is (n_frames, n_molecules, 3) for shells, and
    #: (n_frames, 1, 3) for slabs.
    normals: Floats
    #: The height of the box along the axis in Å, with shape (n_frames,). It is 0 for shells, and
    #: in a frame without a box.
    box_heights: Floats


@dataclass(frozen=True)
class Layers:
    """The definition of the layers. It holds only numbers, and no atoms."""

    #: The boundaries between the layers, in ascending order and in Å unless `edges_are_fractional`
    #: is true.
    edges: Floats
    #: Whether the edges are fractions of the box.
    edges_are_fractional: bool
    #: The axis along which the slabs are stacked. It is None for shells.
    axis: int | None
    #: Whether shells are measured from the nearest atom of the group, and not from its centre.
    from_nearest_atom: bool

    def assign(self, points: Floats, group_positions: Reals, boxes: Reals) -> LayerAssignment:
        """Return the layer of each of the `points` ``(n_frames, n_molecules, 3)``.

        `group_positions` ``(n_frames, n_atoms, 3)`` are the positions of the group. Shells lie
        around the group, and slabs are measured from its middle. For slabs, the group may be empty.
        """
        cells = Cells.from_boxes(boxes)
        if self.axis is None:
            return self._assign_to_shells(points, group_positions, cells)
        return self._assign_to_slabs(points, group_positions, cells, self.axis)

    def _assign_to_shells(self, points: Floats, atoms: Reals, cells: Cells) -> LayerAssignment:
        """Assign the points by their distance from the group."""
        frames = zip(points, atoms, cells.vectors, cells.inverse, strict=True)
        normals = np.array([self._outward_vectors(*frame) for frame in frames])
        distances = norm(normals)
        normals /= np.where(distances > 0, distances, np.nan)[..., None]
        return LayerAssignment(self._layer_numbers(distances), normals, np.zeros(len(points)))

    def _assign_to_slabs(
        self, points: Floats, atoms: Reals, cells: Cells, axis: int
    ) -> LayerAssignment:
        """Assign the points by their height above the face of the box that the axis crosses."""
        # A reciprocal vector is normal to a face, and its length is one over the box's height.
        reciprocal = cells.inverse[:, :, axis]
        has_box = norm(reciprocal) > 0
        box_heights = np.zeros(len(points))
        box_heights[has_box] = 1 / norm(reciprocal[has_box])
        normals = np.where(has_box[:, None], reciprocal * box_heights[:, None], np.eye(3)[axis])
        normals = normals[:, None]

        heights = np.sum(points * normals, axis=-1)
        period = np.where(has_box, box_heights, _PERIOD_WITHOUT_BOX)[:, None]
        if atoms.size:
            middle = periodic_mean(np.sum(atoms * normals, axis=-1), period)
            heights = (heights - middle + period / 2) % period - period / 2
        else:
            heights = np.where(has_box[:, None], heights % period, heights)
        if self.edges_are_fractional:
            heights = heights / period
        return LayerAssignment(self._layer_numbers(heights), normals, box_heights)

    def _layer_numbers(self, coordinates: Floats) -> Ints:
        """Return the layer that holds each height or distance, or -1 if none does."""
        n_layers = len(self.edges) - 1
        layers = np.searchsorted(self.edges, coordinates, side="right") - 1
        return np.where(layers < n_layers, layers, -1)

    def _outward_vectors(
        self, points: Floats, atoms: Reals, cell: Floats, inverse_cell: Floats
    ) -> Floats:
        """Return the vector to each point from the nearest periodic image of the group, in Å.

        This handles one frame. The vector is NaN for a point beyond the outermost shell.
        """
        vectors = np.full(points.shape, np.nan)
        if not np.isfinite(atoms).all():
            return vectors
        is_finite = np.isfinite(points).all(axis=1)
        origins = atoms if self.from_nearest_atom else atoms.mean(axis=0, keepdims=True)
        wrapped_points = _wrap_into_cell(points[is_finite], cell, inverse_cell)
        origins = _wrap_into_cell(origins, cell, inverse_cell)

        shifts = _IMAGE_SHIFTS @ cell
        if not cell.any():
            shifts = shifts[:1]
        images = (origins + shifts[:, None]).reshape(-1, 3)

        # Only an image within the cutoff of the central cell can be in reach of a point.
        cutoff = self.edges[-1]
        fractional = images @ inverse_cell
        fractional_cutoff = cutoff * norm(inverse_cell.T)
        images = images[(np.abs(fractional - 0.5) <= 0.5 + fractional_cutoff).all(axis=1)]

        tree = KDTree(images, balanced_tree=False)
        _, nearest_image = tree.query(wrapped_points, distance_upper_bound=cutoff)
        # For a point with no image in reach, the tree gives the index after the last image.
        images_and_nan = np.vstack([images, np.full(3, np.nan)])
        vectors[is_finite] = wrapped_points - images_and_nan[nearest_image]
        return vectors


def _wrap_into_cell(positions: Reals, cell: Floats, inverse_cell: Floats) -> Floats:
    """Return the periodic images of the positions ``(n, 3)`` that lie in the central cell."""
    return positions - np.floor(positions @ inverse_cell) @ cell
