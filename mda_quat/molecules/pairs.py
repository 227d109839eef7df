"""Finding the bonded pairs between two selections, and the leaflet that each lipid is in."""

from typing import NamedTuple

import numpy as np
from MDAnalysis import AtomGroup
from MDAnalysis.lib.distances import capped_distance
from numpy.typing import NDArray

from mda_quat._arrays import Bools, Ints, Reals
from mda_quat.molecules import topology
from mda_quat.molecules.bonds import BOND
from mda_quat.molecules.box import Cells
from mda_quat.molecules.nomenclature import MAX_HYDROGEN_MASS, guess_element
from mda_quat.molecules.topology import attribute

# A bond to a hydrogen is shorter than this, in Å. S-H is 1.34 Å, and the shortest hydrogen bonds
# are 1.5 Å.
_MAX_BOND_TO_HYDROGEN = 1.4
# An atom that has neither a name nor a mass is given the mass of carbon, in u.
_DEFAULT_MASS = 12.0
# The first of these atoms that a lipid has represents its head group.
_HEAD_ATOM_NAMES = ("P", "P8", "P31", "PO4", "ROH", "O3", "O1", "NF")
# In AMBER these lipid tails are residues of their own, which lie beside the residue of their head.
_AMBER_TAIL_RESNAMES = ("PA", "OL", "MY", "LAL", "ST", "AR", "DHA", "SA")
# Fewer residues than this are not taken for a bilayer.
_MIN_LIPIDS = 16
# The midplane of a bilayer is measured from a random sample of at most this many atoms.
_MAX_SAMPLED_ATOMS = 600
# No head group stays within this distance of the midplane, in Å, so its leaflet is unclear there.
_MIN_HEAD_HEIGHT = 5.0
# This period along z, in Å, stands in for a missing box.
_PERIOD_WITHOUT_BOX = 1e5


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
    rows, lengths = capped_distance(first.positions, second.positions, BOND, box=box)
    pairs = np.column_stack([first.indices[rows[:, 0]], second.indices[rows[:, 1]]])
    n_hydrogens = is_hydrogen(first.universe.atoms[pairs.ravel()]).reshape(-1, 2).sum(axis=1)
    # These are the limits for a pair with no, one and two hydrogens.
    max_lengths = np.array([BOND, _MAX_BOND_TO_HYDROGEN, 0])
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


class Leaflets(NamedTuple):
    """The atoms that show which leaflet each lipid is in, for a bilayer whose normal is z."""

    heads: Ints  #: The head atom for each residue that has one of the bonds.
    body: Ints  #: A sample of the lipids' atoms, whose centre is the midplane.

    @classmethod
    def of(cls, atoms: AtomGroup) -> "Leaflets | None":
        """Return the leaflet atoms for the first atoms of some bonds, or None if not in lipids."""
        residues = np.unique(atoms.resindices)
        if len(residues) < _MIN_LIPIDS:
            return None
        if not (hasattr(atoms, "names") and hasattr(atoms, "resnames")):
            return None
        resnames = atoms.universe.residues.resnames[residues]
        if not topology.POLYMERS.isdisjoint(resnames) or topology.is_solvent(resnames):
            return None

        all_atoms = atoms.universe.atoms
        head_of_residue = _head_atoms(all_atoms)
        neighbouring_head = np.maximum(head_of_residue[residues + 1], head_of_residue[residues - 1])
        is_tail = np.isin(resnames, _AMBER_TAIL_RESNAMES)
        heads = np.where(is_tail, neighbouring_head, head_of_residue[residues])
        # A residue without a known head atom is represented by its first atom.
        _, first_atoms = np.unique(all_atoms.resindices, return_index=True)
        heads = np.where(heads < 0, first_atoms[residues], heads)

        lipid_atoms = np.flatnonzero(np.isin(all_atoms.resindices, residues))
        n_sampled = min(len(lipid_atoms), _MAX_SAMPLED_ATOMS)
        sample = np.random.default_rng(0).choice(lipid_atoms, n_sampled, replace=False)
        return cls(heads, np.sort(sample))


def _head_atoms(all_atoms: AtomGroup) -> Ints:
    """Return the head atom of each residue of the Universe, or -1.

    A spare last entry, which is -1, serves as residue -1 and as the residue past the end.
    """
    names = all_atoms.names
    is_head_name = set(_HEAD_ATOM_NAMES).__contains__
    candidates = np.flatnonzero(np.fromiter(map(is_head_name, names), bool, len(names)))
    head_of_residue = np.full(len(all_atoms.universe.residues) + 1, -1)
    # The preferred names come last, so that they overwrite the others.
    for name in reversed(_HEAD_ATOM_NAMES):
        named = candidates[names[candidates] == name]
        head_of_residue[all_atoms.resindices[named]] = named
    return head_of_residue


def sides_of(heads: Reals, body: Reals, boxes: Reals) -> NDArray[np.int8]:
    """Return 1 for each head above the midplane, -1 below it, and 0 where that is unclear.

    `heads` and `body` are the z coordinates ``(n_frames, n)`` of the atoms of `Leaflets`, in Å.
    """
    period = np.abs(Cells.from_boxes(boxes).vectors[:, 2:, 2])
    period = np.where(period > 0, period, _PERIOD_WITHOUT_BOX)
    midplane = periodic_mean(body, period)
    heights = (heads - midplane + period / 2) % period - period / 2
    is_clear = np.abs(heights) > _MIN_HEAD_HEIGHT
    return np.sign(np.nan_to_num(heights) * is_clear).astype(np.int8)


def periodic_mean(values: Reals, period: np.ndarray) -> np.ndarray:
    """Return the mean height ``(n_frames, 1)`` of a layer that may cross the periodic boundary.

    `values` ``(n_frames, n)`` and `period` ``(n_frames, 1)`` are in Å.
    """
    # The circular mean locates the layer. The ordinary mean of the nearest images then refines it.
    phases = 2 * np.pi * values / period
    mean_phase = np.arctan2(np.sin(phases).sum(axis=1), np.cos(phases).sum(axis=1))
    circular_mean = mean_phase[:, None] * period / (2 * np.pi)
    offsets = (values - circular_mean + period / 2) % period - period / 2
    return circular_mean + np.mean(offsets, axis=1, keepdims=True)
