"""What a map of solvent has found."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from mda_quat._arrays import Bools, Floats, Ints, ReadOnly
from mda_quat.models.anchored import AnchoredModel
from mda_quat.models.solvent import SolventOptions
from mda_quat.models.solvent_map.totals import VoxelSamples
from mda_quat.molecules.solvent import SolventMolecules

# A grid is said to be larger than the box from this ratio of their volumes on. A grid that only
# fills the box is a little larger, because it has a whole number of voxels.
_LARGER_THAN_BOX = 1.02


class Slab(NamedTuple):
    """A flat layer of a map's grid."""

    normal: int  #: The axis across the slab: 0, 1 or 2 for x, y or z.
    middle: float  #: The place of the slab on that axis, in Å.
    half_thickness: float  #: In Å.

    @property
    def axes_in_plane(self) -> list[int]:
        """The other two axes, in ascending order."""
        return [axis for axis in range(3) if axis != self.normal]


@dataclass(frozen=True, kw_only=True)
class MapOptions(SolventOptions):
    """The arguments of `OrientationMap`."""

    spacing: float  #: The edge of a voxel, in Å.
    bulk_density: float | None  #: In molecules per Å³, if the user has given it.
    symmetry: str | None


@dataclass(frozen=True, eq=False, kw_only=True)
class TemplateMolecule(ReadOnly):
    """The first solvent molecule in the first frame, to which all the others are fitted."""

    positions: Floats  #: (n_atoms, 3), in Å from its centre.
    names: NDArray[np.str_]
    place_weights: Floats  #: (n_atoms,): the weights of the point at which a molecule counts.
    charges: Floats | None
    symmetry_name: str

    def direction(self, vector: Any) -> Floats:
        """Return a user's `vector` as a unit vector in the axes of the template."""
        no_indices = np.zeros((0, 0), np.intp)
        molecule = SolventMolecules(no_indices, self.names.tolist(), self.place_weights, "")
        return molecule.vector_in_molecule_frame(vector, self.charges, self.positions)


@dataclass(frozen=True, eq=False, kw_only=True)
class MapModel(AnchoredModel):
    """The model of `OrientationMap`, whose docstring gives the shapes and units of the grids."""

    made_by = "OrientationMap"

    options: MapOptions
    edges: list[Floats]
    counts: Ints
    density: Floats
    orientational_entropy: Floats
    pose_entropy: Floats
    bulk_density: float
    n_independent: int
    template: TemplateMolecule
    #: (n_occupied, 3, 3): the mean rotation matrix from the template, in each occupied voxel.
    mean_matrices: NDArray[np.float32]
    samples: VoxelSamples
    #: The volume of the grid over that of the box; None without a box, or if the grid is the box.
    volume_in_boxes: float | None

    @property
    def is_occupied(self) -> Bools:
        """The voxels ``(nx, ny, nz)`` in which a molecule was ever seen."""
        return self.counts > 0

    @property
    def counts_molecules_twice(self) -> bool:
        """Whether the grid is so large that it holds several periodic images of a molecule."""
        return self.volume_in_boxes is not None and self.volume_in_boxes > _LARGER_THAN_BOX

    def occupied_centers(self) -> Floats:
        """Return the centres ``(n_occupied, 3)`` of the occupied voxels, in Å."""
        axes = zip(self.edges, np.nonzero(self.counts), strict=True)
        return np.column_stack([(edges[index] + edges[index + 1]) / 2 for edges, index in axes])

    def occupied_within(self, points: Floats, radius: float) -> Bools:
        """Return which occupied voxels lie within `radius` Å of any of the points ``(n, 3)``."""
        distances = KDTree(points).query(self.occupied_centers())[0]
        return distances <= radius

    def density_across(self, slab: Slab) -> Floats:
        """Return the mean density of each column of voxels across a slab."""
        density = self.density.compress(self._layers_in(slab), slab.normal)
        return np.nansum(density, slab.normal) / density.shape[slab.normal]

    def entropy_across(self, slab: Slab, entropy: Floats) -> Floats:
        """Return the mean of one of the entropies over the molecules in each column across a slab.

        It is NaN where no voxel of the column has an entropy.
        """
        layers = self._layers_in(slab)
        entropy = entropy.compress(layers, slab.normal)
        counts = self.counts.compress(layers, slab.normal) * np.isfinite(entropy)
        column_counts = counts.sum(slab.normal)
        column_sums = np.nansum(entropy * counts, slab.normal)
        return column_sums / np.where(column_counts > 0, column_counts, np.nan)

    def _layers_in(self, slab: Slab) -> Bools:
        """Return which layers of voxels have their centres in a slab, or else are nearest to it."""
        edges = self.edges[slab.normal]
        distances = np.abs((edges[1:] + edges[:-1]) / 2 - slab.middle)
        return distances <= max(slab.half_thickness, distances.min())

    def mean_vectors(self, vector: Any) -> Floats:
        """Return the mean ``(nx, ny, nz, 3)`` of a direction that is fixed in the molecule."""
        means = np.full((*self.counts.shape, 3), np.nan)
        means[self.is_occupied] = self.mean_matrices @ self.template.direction(vector)
        return means
