"""Many copies of one small molecule: their atoms, positions, vectors and bulk density."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from MDAnalysis import AtomGroup
from MDAnalysis.lib.distances import capped_distance

from mda_quat._arrays import Bools, Floats, Ints, Reals, as_array, as_unit, check_choice
from mda_quat._compute import kernel
from mda_quat.molecules import topology
from mda_quat.molecules.body_atoms import BodyAtoms
from mda_quat.molecules.bonded_pairs import is_hydrogen
from mda_quat.molecules.box import Cells
from mda_quat.molecules.internal_coordinates import bond_vector
from mda_quat.molecules.nomenclature import guess_element
from mda_quat.molecules.selections import check_group
from mda_quat.molecules.topology import attribute
from mda_quat.molecules.weights import make_weights

# These words name a principal axis of a molecule. The axes are sorted by increasing variance.
_PRINCIPAL_AXES = {"short": 0, "normal": 0, "middle": 1, "long": 2}
# The sign of a principal axis is set by the first atom whose distance from the centre, along the
# axis, exceeds this fraction of the largest such distance.
_SIGN_ATOM_FRACTION = 0.3
# The axis is reversed if that atom lies further than this on its positive side, in Å.
_SIGN_TOLERANCE = 0.05
# A molecule with a larger net charge than this, in e, has a dipole that depends on the origin.
_MAX_NET_CHARGE = 1e-3
# The bulk begins at this distance from a solute, in Å, which is beyond two shells of water.
_BULK_DISTANCE = 6.0
# A point that is further than this from every heavy atom, in Å, lies in a vacuum.
_VACUUM_DISTANCE = 4.0
# This many random points measure the volume of the bulk to half a percent.
_N_PROBES = 20_000
# The first so many of the points also measure the vacuum.
_N_VACUUM_PROBES = 2000
# A molecule with no more heavy atoms than this is part of the liquid, and not a solute.
_MAX_LIQUID_HEAVY_ATOMS = 6


@dataclass(frozen=True)
class SolventMolecules:
    """The atoms of many identical molecules, as plain arrays that need no Universe."""

    #: The indices ``(n_molecules, n_atoms)`` of the atoms.
    indices: Ints
    #: The names of the atoms of one molecule.
    names: list[str]
    #: The weights ``(n_atoms,)``, with sum 1, of the point that is a molecule's position.
    position_weights: Floats
    #: The number and the name of the molecules, such as ``1,024 SOL``.
    title: str

    @classmethod
    def from_atoms(cls, atoms: AtomGroup, place: str | None, min_atoms: int) -> "SolventMolecules":
        """Return a molecule for each residue. All must have the same `min_atoms` or more atoms.

        `place` says which point is a molecule's position: ``"mass"`` for the centre of mass, None
        for the centre of the heavy atoms, or else the names of some atoms.
        """
        atoms = check_group(atoms, "solvent", minimum=min_atoms)
        atoms = atoms[np.argsort(atoms.resindices, kind="stable")]
        _, sizes = np.unique(atoms.resindices, return_counts=True)
        n_molecules = len(sizes)
        n_atoms = sizes[0]
        names = attribute(atoms, "names")
        if (
            np.ptp(sizes) > 0
            or n_atoms < min_atoms
            or (names.reshape(n_molecules, -1) != names[:n_atoms]).any()
        ):
            resnames = ", ".join(np.unique(attribute(atoms, "resnames").astype(str))[:8])
            raise ValueError(
                f"solvent must be residues of one kind, each with the same {min_atoms} or more "
                f"atoms; got {sizes.min()} to {sizes.max()} atoms in residues called {resnames}. "
                "Select whole molecules of one name."
            )
        molecule = atoms[:n_atoms]
        weights = _position_weights(molecule, place)
        resname = attribute(molecule, "resnames")[0]
        if not resname:
            resname = "molecules"
        return cls(
            indices=atoms.indices.reshape(n_molecules, -1),
            names=[str(name) for name in names[:n_atoms]],
            position_weights=weights / np.sum(weights),
            title=f"{n_molecules:,} {resname}",
        )

    @property
    def atoms_with_mass(self) -> Ints:
        """The indices, within a molecule, of the atoms that are not virtual sites."""
        return np.flatnonzero([guess_element(name) != "M" for name in self.names])

    def vector_weights(self, vector: Any, charges: Floats | None) -> Floats | None:
        """Return weights ``(n_atoms,)`` such that the weighted sum of the positions is `vector`.

        Such weights exist for ``"dipole"`` and for a pair of atom names. For any other `vector`
        the result is None, and the molecules must be fitted to find its direction.
        """
        if isinstance(vector, str) and vector == "dipole":
            if charges is None or not np.any(charges):
                raise ValueError(
                    "The vector 'dipole' needs charges, which the topology lacks. Name the atoms "
                    "instead, as OW and 'HW1 HW2' for water."
                )
            net_charge = charges.sum()
            if abs(net_charge) > _MAX_NET_CHARGE:
                raise ValueError(
                    f"The selected atoms of a molecule have the charge {net_charge:.3f}, and so no "
                    "dipole of their own. Select all its sites, or name the atoms instead."
                )
            return charges - net_charge * self.position_weights
        if isinstance(vector, tuple | list) and any(isinstance(end, str) for end in vector):
            if len(vector) != 2:
                raise ValueError(
                    f"vector must name two atoms, as in ('OW', 'HW1 HW2'), got {vector!r}."
                )
            head = _weights_of_named_atoms(self.names, vector[1], "vector")
            tail = _weights_of_named_atoms(self.names, vector[0], "vector")
            return head - tail
        return None

    def vector_in_molecule_frame(
        self, vector: Any, charges: Floats | None, template: Floats
    ) -> Floats:
        """Return `vector` as a unit vector in the axes of one molecule, ``(n_atoms, 3)``."""
        weights = self.vector_weights(vector, charges)
        if weights is not None:
            vector = weights @ template
        elif isinstance(vector, str):
            check_choice(vector, "vector, as a word,", ("dipole", *_PRINCIPAL_AXES))
            vector = self._principal_axis(template, _PRINCIPAL_AXES[vector])
        return as_unit(as_array(vector, "vector", (3,), finite=True), "vector", (3,))

    def _principal_axis(self, template: Floats, index: int) -> Floats:
        """Return a principal axis of a molecule, with a sign that the order of its atoms sets."""
        _, axes = np.linalg.eigh(np.cov(template[self.atoms_with_mass].T))
        axis = axes[:, index]
        heights = (template - template.mean(axis=0)) @ axis
        if np.abs(heights).max() <= _SIGN_TOLERANCE:
            # The molecule is flat. Seen from the tip of its normal, its atoms run anticlockwise.
            atoms = template[self.atoms_with_mass] - template[self.atoms_with_mass].mean(axis=0)
            circulations = np.cross(atoms[:-1], atoms[1:]) @ axis
            is_clear = np.abs(circulations) > _SIGN_ATOM_FRACTION * np.abs(circulations).max()
            return -axis if circulations[is_clear.argmax()] < 0 else axis
        sign_atom = np.argmax(np.abs(heights) > _SIGN_ATOM_FRACTION * np.abs(heights).max())
        if heights[sign_atom] > _SIGN_TOLERANCE:
            return -axis
        return axis


class BulkSolvent(NamedTuple):
    """The solvent that is far from every solute, in one frame."""

    n_molecules: float
    volume: float  #: The volume that these molecules fill, in Å³.
    vacuum_fraction: float  #: The fraction of the box that is empty.


def whole_molecules(positions: Reals, boxes: Reals, rows: Ints) -> Floats:
    """Return the positions ``(n_frames, n_molecules, n_atoms, 3)`` of whole molecules, in Å.

    `rows` ``(n_molecules, n_atoms)`` are the atoms in `positions`. Each atom is put in the periodic
    image that is nearest to the atom before it.
    """
    out = np.empty((len(positions), *rows.shape, 3))
    cells = Cells.from_boxes(boxes)
    _make_whole(positions, cells.vectors, cells.inverse, rows, out)
    return out


def measure_bulk(
    atoms: AtomGroup, solvent: SolventMolecules, positions: Reals, box: Reals
) -> BulkSolvent:
    """Count the solvent molecules in the bulk of one frame, and measure the volume that they fill.

    `atoms` and `positions` ``(n_atoms, 3)`` cover the whole Universe.
    """
    # MDAnalysis expects the cell in its standard orientation, so the positions are rotated to it.
    cell = Cells.from_boxes(box[None, :6]).vectors[0]
    positions = positions @ Cells.from_boxes(box[None]).inverse[0] @ cell
    box_volume = abs(np.linalg.det(cell))

    residue_of_atom = atoms.resindices
    is_heavy = ~is_hydrogen(atoms) & np.isfinite(positions).all(axis=1)
    is_polymer = np.isin(
        attribute(atoms.universe.residues, "resnames"), list(topology.POLYMER_RESNAMES)
    )
    is_large = np.bincount(residue_of_atom, weights=is_heavy) > _MAX_LIQUID_HEAVY_ATOMS
    is_solute = is_heavy & (is_polymer | is_large)[residue_of_atom]
    is_solute[solvent.indices] = False
    solute = positions[is_solute]

    probes = np.random.default_rng(0).random((_N_PROBES, 3)) @ cell
    far_fraction = _is_far_from(probes, solute, _BULK_DISTANCE, box).mean()
    in_vacuum = _is_far_from(probes[:_N_VACUUM_PROBES], positions[is_heavy], _VACUUM_DISTANCE, box)
    vacuum_fraction = in_vacuum.mean()

    central_atoms = solvent.indices[:, solvent.position_weights.argmax()]
    in_bulk = _is_far_from(positions[central_atoms], solute, _BULK_DISTANCE, box)
    return BulkSolvent(
        n_molecules=float(in_bulk.sum()),
        volume=float((far_fraction - vacuum_fraction) * box_volume),
        vacuum_fraction=float(vacuum_fraction),
    )


def _is_far_from(points: Floats, others: Floats, cutoff: float, box: Reals) -> Bools:
    """Return which `points` are further than `cutoff`, in Å, from all of the `others`."""
    is_far = np.ones(len(points), dtype=bool)
    if len(others):
        pairs = capped_distance(points, others, cutoff, box=box[:6], return_distances=False)
        is_far[pairs[:, 0]] = False
    return is_far


def _position_weights(molecule: AtomGroup, place: str | None) -> np.ndarray:
    """Return the weight of each atom in a molecule's position. The sum need not be 1."""
    if place == "mass":
        if len(molecule) > 2:
            return make_weights(BodyAtoms.single(molecule), "mass")
        return molecule.masses
    if place is None:
        is_heavy = ~is_hydrogen(molecule)
        if is_heavy.any():
            return is_heavy
        return np.ones(len(molecule), dtype=bool)
    return _weights_of_named_atoms(molecule.names.tolist(), place, "place") > 0


def _weights_of_named_atoms(names: list[str], wanted: Any, argument: str) -> Floats:
    """Return equal weights, with sum 1, for the atoms that the string `wanted` names."""
    wanted_names = wanted.split() if isinstance(wanted, str) else []
    if not wanted_names or not set(wanted_names) <= set(names):
        raise ValueError(
            f"{argument} must name atoms of the molecule, which has {' '.join(names)}; got "
            f"{wanted!r}."
        )
    is_wanted = np.isin(names, wanted_names)
    return is_wanted / is_wanted.sum()


@kernel(_nrt=False)
def _make_whole(
    positions: Reals, vectors: Floats, inverse: Floats, rows: Ints, out: Floats
) -> None:
    """Fill `out` by walking along the atoms of each molecule in minimum-image steps."""
    for frame in range(len(out)):
        x = positions[frame]
        cell = vectors[frame]
        inverse_cell = inverse[frame]
        for molecule in range(rows.shape[0]):
            for axis in range(3):
                out[frame, molecule, 0, axis] = x[rows[molecule, 0], axis]
            for k in range(1, rows.shape[1]):
                step = bond_vector(x, rows[molecule, k - 1], rows[molecule, k], cell, inverse_cell)
                for axis in range(3):
                    out[frame, molecule, k, axis] = out[frame, molecule, k - 1, axis] + step[axis]
