"""The bonds in and around a body, which tell its atoms apart and forbid some exchanges."""

from typing import NamedTuple

import numpy as np
from MDAnalysis import AtomGroup

from mda_quat._arrays import Bools, Floats, Ints, as_unit
from mda_quat.fitting.superpose import best_fit
from mda_quat.molecules import graphs, topology
from mda_quat.molecules.bonds import MAX_BOND_LENGTH, GuessedBonds, guess_bonds
from mda_quat.molecules.box import minimum_image
from mda_quat.molecules.nomenclature import guess_element
from mda_quat.molecules.structure import PositionsAndBox, Texts
from mda_quat.molecules.topology import attribute
from mda_quat.rotation.algebra import rotate

# A bond to a hydrogen is shorter than this, in Å. S-H is 1.34 Å, and the shortest hydrogen bonds
# are 1.5 Å.
_MAX_BOND_TO_HYDROGEN = 1.45
# A bond between atoms is shorter than this, in Å, even in a disulphide. Martini's beads BB and SC1
# are 2.5 Å or more apart.
_MAX_ATOMIC_BOND = 2.1
# Two bonds point the same way if the angle between them is below 70°, whose cosine this is. A
# mirror moves a tetrahedral bond by 110°, and thermal motion bends it by 40°.
_MIN_COSINE_OF_SAME_DIRECTION = np.cos(np.radians(70))
# Atoms are told apart by what lies up to this many bonds away.
_MAX_BONDS_AWAY = 30
# This length, in Å, is added to avoid a division by zero where atoms coincide.
_TINY_LENGTH = 1e-12


class Surroundings(NamedTuple):
    """The bonds of one body, whose atoms are numbered from 0.

    An outer bond is a bond between an atom of the body and an atom outside it.
    """

    #: The Morgan class of each atom, from its element and all that is bonded to it.
    classes: Ints
    #: The bonds ``(n_bonds, 2)`` within the body.
    edges: Ints
    #: The body's atom in each outer bond.
    outer_bond_atoms: Ints
    #: The Morgan class of the other atom in each outer bond.
    outer_bond_classes: Ints
    #: The unit vectors ``(n_outer_bonds, 3)`` along the outer bonds, in the frame.
    outer_bond_directions: Floats
    #: The positions ``(n_atoms, 3)`` in the frame, relative to the first atom, in Å.
    positions: Floats
    #: Whether the body consists of beads that may have unknown bonds to beads beside it.
    has_unbonded_beads: bool

    def is_mirrored_by(self, permutations: Ints) -> Bools:
        """Return which permutations would turn an outer bond away from every equivalent bond.

        Only an atom with two bonds within the body holds its outer bonds in a fixed direction.
        """
        n_inner_bonds = np.bincount(self.edges.ravel(), minlength=len(self.classes))
        is_fixed = n_inner_bonds[self.outer_bond_atoms] >= 2
        if not is_fixed.any() or not np.isfinite(self.positions).all():
            return np.zeros(len(permutations), dtype=bool)
        atoms = self.outer_bond_atoms[is_fixed]
        classes = self.outer_bond_classes[is_fixed]
        directions = self.outer_bond_directions[is_fixed]
        rotations = best_fit(self.positions[permutations], self.positions).quaternions

        # The axes of these arrays are the permutation, the bond that is moved, and its target.
        cosines = rotate(rotations[:, None], directions) @ directions.T
        is_equivalent = (permutations[:, atoms, None] == atoms) & (classes[:, None] == classes)
        is_aligned = is_equivalent & (cosines > _MIN_COSINE_OF_SAME_DIRECTION)
        is_mirrored = is_equivalent.any(axis=2) & ~is_aligned.any(axis=2)
        return is_mirrored.any(axis=1)


def find_surroundings(
    atoms: AtomGroup, reference: Floats, topology_bonds: Ints, frame: PositionsAndBox
) -> Surroundings:
    """Return the surroundings of a body, from the topology's bonds and those that a frame shows."""
    all_atoms = atoms.universe.atoms
    in_body = np.isin(np.arange(len(all_atoms)), atoms.indices)
    has_bond = np.bincount(topology_bonds.ravel(), minlength=len(all_atoms)) > 0
    guessed = _guess_bonds_around(atoms, has_bond, frame)
    looks_atomistic = len(guessed.lengths) > 0 and np.median(guessed.lengths) < MAX_BOND_LENGTH
    if has_bond[atoms.indices].any() or looks_atomistic:
        added_bonds = _plausible_outside_body(all_atoms, guessed, in_body)
        has_unbonded_beads = False
    else:
        added_bonds = _martini_side_chain_bonds(atoms)
        is_part_of_residues = len(atoms.residues.atoms) > len(atoms)
        has_unbonded_beads = not len(added_bonds) and is_part_of_residues
    bonds = np.vstack([topology_bonds, added_bonds])
    classes = _classes_in_molecule(atoms, bonds, in_body)

    # Each outer bond has the body's atom first.
    directed_bonds = np.vstack([bonds, bonds[:, ::-1]])
    is_outer = in_body[directed_bonds[:, 0]] & ~in_body[directed_bonds[:, 1]]
    outer_bonds = np.unique(directed_bonds[is_outer], axis=0)
    xyz, box = frame
    outer_vectors = xyz[outer_bonds[:, 1]] - xyz[outer_bonds[:, 0]]
    positions = xyz[atoms.indices] - xyz[atoms.indices[0]]
    vectors = minimum_image(np.vstack([outer_vectors, positions])[None], box[None])[0]
    outer_vectors, positions = np.split(vectors, [len(outer_bonds)])

    # Bonds between beads are left out, because the angles between them are not fixed.
    is_atomic = np.linalg.norm(outer_vectors, axis=1) < _MAX_ATOMIC_BOND
    outer_bonds = outer_bonds[is_atomic]
    outer_vectors = outer_vectors[is_atomic]
    row_of_atom = np.zeros(len(all_atoms), dtype=np.intp)
    row_of_atom[atoms.indices] = np.arange(len(atoms))
    return Surroundings(
        classes=classes[atoms.indices],
        edges=_inner_bonds(atoms, reference, topology_bonds),
        outer_bond_atoms=row_of_atom[outer_bonds[:, 0]],
        outer_bond_classes=classes[outer_bonds[:, 1]],
        outer_bond_directions=as_unit(outer_vectors + _TINY_LENGTH, "bonds", ("n", 3)),
        positions=positions,
        has_unbonded_beads=has_unbonded_beads,
    )


def _guess_bonds_around(atoms: AtomGroup, has_bond: Bools, frame: PositionsAndBox) -> GuessedBonds:
    """Guess the missing bonds in the residues of a body, and in the residues next to those."""
    residue_of_atom = atoms.universe.atoms.resindices
    in_body = np.isin(np.arange(residue_of_atom.max() + 1), atoms.resindices)
    is_water = topology.is_water(atoms.universe)
    may_link_to_next = (in_body | np.roll(in_body, -1)) & ~(is_water | np.roll(is_water, -1))
    is_searched = in_body | may_link_to_next | np.roll(may_link_to_next, 1)
    searched_atoms = np.flatnonzero(is_searched[residue_of_atom])
    positions, box = frame
    return guess_bonds(searched_atoms, residue_of_atom, may_link_to_next, has_bond, positions, box)


def _plausible_outside_body(all_atoms: AtomGroup, guessed: GuessedBonds, in_body: Bools) -> Ints:
    """Return the guessed bonds that are short enough and do not lie within the body.

    Within the body the geometry decides, and a guess near its cutoff could only break a symmetry.
    """
    is_hydrogen = _elements(all_atoms[guessed.pairs.ravel()]) == "H"
    n_hydrogens = is_hydrogen.reshape(-1, 2).sum(axis=1)
    # These are the limits for a pair with no, one and two hydrogens.
    max_lengths = np.array([MAX_BOND_LENGTH, _MAX_BOND_TO_HYDROGEN, 0])
    is_short = guessed.lengths < max_lengths[n_hydrogens]
    return guessed.pairs[is_short & ~in_body[guessed.pairs].all(axis=1)]


def _martini_side_chain_bonds(atoms: AtomGroup) -> Ints:
    """Return the bonds from BB to SC1 in the residues of `atoms`, as Martini's side chains have."""
    residue_atoms = atoms.residues.atoms
    names = attribute(residue_atoms, "names")
    backbone = residue_atoms[names == "BB"]
    side_chain = residue_atoms[names == "SC1"]
    _, backbone_rows, side_chain_rows = np.intersect1d(
        backbone.resindices, side_chain.resindices, return_indices=True
    )
    ends = [backbone.indices[backbone_rows], side_chain.indices[side_chain_rows]]
    return np.column_stack(ends).astype(np.intp)


def _classes_in_molecule(atoms: AtomGroup, bonds: Ints, in_body: Bools) -> Ints:
    """Return the Morgan class of each atom of the Universe; -1 outside the body's molecules."""
    all_atoms = atoms.universe.atoms
    n_atoms = len(all_atoms)
    molecule = topology.connected_components(n_atoms, bonds)
    connected = np.flatnonzero(np.isin(molecule, molecule[atoms.indices]))
    kinds = graphs.number_distinct(
        zip(_elements(all_atoms[connected]), in_body[connected], strict=True)
    )
    graph = graphs.Graph(kinds, graphs.edges_among(bonds, connected, n_atoms))
    classes = np.full(n_atoms, -1)
    classes[connected] = graphs.morgan_classes(graph, _MAX_BONDS_AWAY)
    return classes


def _inner_bonds(atoms: AtomGroup, reference: Floats, topology_bonds: Ints) -> Ints:
    """Return the bonds within a body, with guessed ones if the topology leaves it in pieces."""
    edges = graphs.edges_among(topology_bonds, atoms.indices, len(atoms.universe.atoms))
    is_in_pieces = topology.connected_components(len(atoms), edges).any()
    if not is_in_pieces:
        return edges
    guessed = graphs.bonds_by_distance(reference, _elements(atoms), box=np.zeros(6))
    return graphs.distinct_edges(np.vstack([edges, guessed]))


def _elements(atoms: AtomGroup) -> Texts:
    """Return the elements of the atoms, or the best substitute that the topology has.

    Force-field types are a late choice, because they also tell equivalent atoms apart.
    """
    if hasattr(atoms, "elements") and all(atoms.elements):
        return atoms.elements.astype(str)
    if hasattr(atoms, "names"):
        return np.array([guess_element(name) for name in atoms.names], dtype=str)
    if hasattr(atoms, "types"):
        return atoms.types.astype(str)
    return attribute(atoms, "masses").astype(str)
