"""Sorting the solvent molecules of each frame into layers, and summing how they point."""

import math
from typing import Any, NamedTuple

import numpy as np

from mda_quat._arrays import Floats, Ints, norm
from mda_quat.fitting.templates import Templates
from mda_quat.molecules.solvent import SolventMolecules, whole_molecules
from mda_quat.rotation.algebra import rotate
from mda_quat.trajectory.layers import Layers
from mda_quat.trajectory.measuring import Measurement, Output
from mda_quat.trajectory.periodic.whole_atoms import WholeAtoms
from mda_quat.trajectory.readers.block import Block

# The directions of at most this many molecules are kept, to find where one run ends.
_MOLECULES_FOR_RUNS = 8


class BetweenAtoms(NamedTuple):
    """A direction that is a weighted sum of a molecule's positions, such as a bond or a dipole."""

    weights: Floats  #: (n_atoms,)

    def of(self, molecules: Floats) -> Floats:
        """Return the unit vectors of whole molecules ``(n_frames, n_molecules, n_atoms, 3)``."""
        vectors = np.einsum("k,fmki->fmi", self.weights, molecules)
        lengths = norm(vectors)
        return vectors / np.where(lengths > 0, lengths, np.nan)[..., None]


class CarriedByFit(NamedTuple):
    """A direction that is fixed in a template, and turns with the best fit of each molecule."""

    direction: Floats  #: (3,), in the axes of the template.
    template: Templates
    fitted_atoms: Ints  #: The atoms of a molecule that the template holds.

    def of(self, molecules: Floats) -> Floats:
        """Return the unit vectors of whole molecules ``(n_frames, n_molecules, n_atoms, 3)``."""
        one_by_one = molecules[:, :, self.fitted_atoms].reshape(-1, len(self.fitted_atoms), 3)
        quaternions = self.template.fit(one_by_one).quaternions
        return rotate(quaternions.reshape(*molecules.shape[:2], 4), self.direction)


class LayerMeasurement(Measurement):
    """Counts the molecules in each layer of each frame, and sums their P1 and P2."""

    temporary = frozenset({"layer_sums", "sample"})

    def __init__(
        self,
        solvent: SolventMolecules,
        direction: BetweenAtoms | CarriedByFit,
        layers: Layers,
        group: Ints | WholeAtoms,
        keeps_directions: bool,
    ) -> None:
        """`group` is what the layers are measured from: atoms as they are, or to be made whole."""
        self._place_weights = solvent.position_weights
        self._direction = direction
        self._layers = layers
        self._whole_group = group if isinstance(group, WholeAtoms) else None
        group_indices = group.indices if isinstance(group, WholeAtoms) else group
        self.indices = np.union1d(solvent.indices, group_indices)
        self._molecules = np.searchsorted(self.indices, solvent.indices)
        self._group = np.searchsorted(self.indices, group_indices)

        n_molecules = len(solvent.indices)
        self._sample_stride = math.ceil(n_molecules / _MOLECULES_FOR_RUNS)
        shapes: dict[str, tuple[tuple[int, ...], Any]] = {
            "box_length": ((), np.float64),
            # For each layer: the number of molecules, the sum of P1, and the sum of P2.
            "layer_sums": ((len(layers.edges) - 1, 3), np.float64),
            "sample": ((math.ceil(n_molecules / self._sample_stride), 3), np.float64),
        }
        if keeps_directions:
            shapes["vectors"] = ((n_molecules, 3), np.float32)
            shapes["layers"] = ((n_molecules,), np.int16)
        self.shapes = shapes

    def measure(self, block: Block, out: Output) -> None:
        """Fill in the sums of one block."""
        molecules = whole_molecules(block.positions, block.cells, self._molecules)
        group: Any = block.positions.take(self._group, axis=1)
        if self._whole_group is not None:
            group = self._whole_group.whole_positions(block._replace(positions=group))
        vectors = self._direction.of(molecules)
        points = np.einsum("k,fmki->fmi", self._place_weights, molecules)
        layers, normals, box_lengths = self._layers.assign(points, group, block.cells)
        cosines = np.sum(vectors * normals, axis=-1)
        layers[np.isnan(cosines)] = -1

        arrays = out.arrays
        arrays["layer_sums"][:] = _sum_by_layer(layers, cosines, len(self._layers.edges) - 1)
        arrays["box_length"][:] = box_lengths
        arrays["sample"][:] = vectors[:, :: self._sample_stride]
        if "vectors" in arrays:
            arrays["vectors"][:] = vectors
            arrays["layers"][:] = layers


def _sum_by_layer(layers: Ints, cosines: Floats, n_layers: int) -> Floats:
    """Return the sums ``(n_frames, n_layers, 3)`` of 1, P1 and P2. The layer -1 is left out."""
    n_frames = len(layers)
    is_counted = layers >= 0
    bins = (layers + n_layers * np.arange(n_frames)[:, None])[is_counted]
    p1 = cosines[is_counted]
    p2 = 1.5 * p1**2 - 0.5
    sums = [np.bincount(bins, terms, n_frames * n_layers) for terms in (None, p1, p2)]
    return np.stack(sums, axis=-1, dtype=np.float64).reshape(n_frames, n_layers, 3)
