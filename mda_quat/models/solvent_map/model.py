"""What a map of solvent has found."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from mda_quat._arrays import Bools, Floats, Ints, ReadOnly
from mda_quat.models.anchored import AnchoredModel
from mda_quat.models.solvent import SolventOptions
from mda_quat.models.solvent_map.totals import VoxelSamples
from mda_quat.molecules.solvent import Solvent

# A grid is said to be larger than the box from this ratio of their volumes on. A grid that only
# fills the box is a little larger, because it has a whole number of voxels.
_LARGER_THAN_BOX = 1.02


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
        molecule = Solvent(no_indices, self.names.tolist(), self.place_weights, "")
        return molecule.in_template(vector, self.charges, self.positions)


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

    def mean_vectors(self, vector: Any) -> Floats:
        """Return the mean ``(nx, ny, nz, 3)`` of a direction that is fixed in the molecule."""
        means = np.full((*self.counts.shape, 3), np.nan)
        means[self.is_occupied] = self.mean_matrices @ self.template.direction(vector)
        return means
