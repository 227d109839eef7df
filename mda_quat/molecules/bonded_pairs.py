"""Finding the bonded pairs of atoms between two selections."""

import numpy as np
from MDAnalysis import AtomGroup
from MDAnalysis.lib.distances import capped_distance

from mda_quat._arrays import Bools, Ints
from mda_quat.molecules import topology
from mda_quat.molecules.bonds import MAX_BOND_LENGTH
from mda_quat.molecules.box import Cells
from mda_quat.molecules.nomenclature import MAX_HYDROGEN_MASS, guess_element
from mda_quat.molecules.topology import attribute

# A bond to a hydrogen is shorter than this, in Å. S-H is 1.34 Å, and the shortest hydrogen bonds
# are 1.5 Å.
_MAX_BOND_TO_HYDROGEN = 1.4
# An atom that has neither a name nor a mass is given the mass of carbon, in u.
_DEFAULT_MASS = 12.0


def bonded_pairs(first: AtomGroup, second: AtomGroup) -> Ints:
    """Return the indices ``(n, 2)`` of the atoms of `first` and `second` that are bonded.

    The bonds are the topology's. If no atom of `first` has one, they are guessed from distances.
    If that gives no pair, the two atoms are paired in each residue that has one of either group.
    """
    universe = first.universe
    in_first = np.zeros(len(universe.atoms), dtype=bool)
    in_first[first.indices] = True
    in_second = np.zeros(len(universe.atoms), dtype=bool)
    in_second[second.indices] = True

    bonds = topology.bond_pairs(universe)
    if not np.isin(first.indices, bonds).any():
        bonds = _bonds_between_groups(first, second)
    bonds = np.vstack([bonds, bonds[:, ::-1]])
    pairs = bonds[in_first[bonds[:, 0]] & in_second[bonds[:, 1]]]
    # A bond whose atoms are both in both groups appears in either direction. One is kept.
    is_duplicate = in_second[pairs[:, 0]] & in_first[pairs[:, 1]] & (pairs[:, 0] >= pairs[:, 1])
    pairs = np.unique(pairs[~is_duplicate], axis=0)
    if len(pairs):
        return pairs
    return _pairs_by_residue(universe.atoms.resindices, in_first, in_second)


def _bonds_between_groups(first: AtomGroup, second: AtomGroup) -> Ints:
    """Return the pairs ``(n, 2)`` between two groups that are within a bond's length."""
    box = first.dimensions
    if box is not None and Cells.from_boxes(box[None]).width[0] == np.inf:
        box = None
    rows, lengths = capped_distance(first.positions, second.positions, MAX_BOND_LENGTH, box=box)
    pairs = np.column_stack([first.indices[rows[:, 0]], second.indices[rows[:, 1]]])
    n_hydrogens = is_hydrogen(first.universe.atoms[pairs.ravel()]).reshape(-1, 2).sum(axis=1)
    # These are the limits for a pair with no, one and two hydrogens.
    max_lengths = np.array([MAX_BOND_LENGTH, _MAX_BOND_TO_HYDROGEN, 0])
    return pairs[lengths < max_lengths[n_hydrogens]]


def _pairs_by_residue(residue_of_atom: Ints, in_first: Bools, in_second: Bools) -> Ints:
    """Return a pair for each residue that has exactly one atom in each of the two masks."""

    def single_atoms(mask: Bools) -> Ints:
        has_one = np.bincount(residue_of_atom, weights=mask) == 1
        return np.flatnonzero(mask & has_one[residue_of_atom])

    first = single_atoms(in_first)
    second = single_atoms(in_second)
    _, first_rows, second_rows = np.intersect1d(
        residue_of_atom[first], residue_of_atom[second], return_indices=True
    )
    pairs = np.column_stack([first[first_rows], second[second_rows]])
    return pairs[pairs[:, 0] != pairs[:, 1]]


def is_hydrogen(atoms: AtomGroup) -> Bools:
    """Return which atoms are hydrogens or virtual sites, by their names or else their masses."""
    if not hasattr(atoms, "names"):
        return attribute(atoms, "masses", _DEFAULT_MASS) < MAX_HYDROGEN_MASS
    names, name_of_atom = np.unique(atoms.names.astype(str), return_inverse=True)
    is_light = np.array([guess_element(name) in ("H", "M") for name in names], dtype=bool)
    return is_light[name_of_atom]
