"""Pairing equivalent atoms by their positions: hydrogens, and the oxygens of a carboxylate.

An array `partner` holds the index of each atom's partner in the other structure, or -1.
"""

from itertools import permutations
from typing import NamedTuple

import numpy as np

from mda_quat._arrays import Floats, Ints
from mda_quat.molecules.structure import Structure

# One atom carries at most this many hydrogens, as in methane.
_MAX_HYDROGENS = 4
# This is the cost, in Å², of leaving an atom unpaired. It is so high that as many as possible are
# paired.
_UNPAIRED_COST = 1e3
# An axis is divided by at least this length, so that one of zero length stays zero.
_MIN_AXIS_LENGTH = 1e-9


class _HydrogenGroups(NamedTuple):
    """The hydrogens on each heavy atom. Its virtual sites form a second group."""

    #: For each group, twice the index of the heavy atom, plus 1 for virtual sites; ascending.
    keys: Ints
    #: The atoms ``(n_groups, 4)`` of each group, sorted by name and padded with -1.
    atoms: Ints


def pair_hydrogens(structure: Structure, other: Structure, partner: Ints, hydrogens: Ints) -> None:
    """Fill in `partner` for `hydrogens`, from the partner of the heavy atom that each is on.

    The hydrogens of one atom are paired by name if both structures use the same names, and
    otherwise by their positions. Virtual sites are treated likewise.
    """
    residue_is_paired = np.zeros(len(other), dtype=bool)
    residue_is_paired[other.residue_of_atom[partner[partner >= 0]]] = True
    in_paired_residue = residue_is_paired[other.residue_of_atom]
    other_hydrogens = np.flatnonzero(in_paired_residue & other.is_light & other.selected)
    groups = _group_by_heavy_atom(structure, hydrogens)
    other_groups = _group_by_heavy_atom(other, other_hydrogens)

    # Two groups correspond if their heavy atoms are partners.
    parents, is_virtual = np.divmod(groups.keys, 2)
    expected_keys = np.where(partner[parents] >= 0, 2 * partner[parents] + is_virtual, -1)
    _, rows, other_rows = np.intersect1d(expected_keys, other_groups.keys, return_indices=True)
    parents = parents[rows]
    atoms = groups.atoms[rows]
    other_atoms = other_groups.atoms[other_rows]

    names = np.where(atoms >= 0, structure.names[atoms], "")
    other_names = np.where(other_atoms >= 0, other.names[other_atoms], "")
    names_are_distinct = (names[:, 0] != names[:, 1]) & (other_names[:, 0] != other_names[:, 1])
    names_agree = (names == other_names).all(axis=1)
    # The hydrogens of a water have no surroundings that could tell them apart, only their order.
    n_heavy_atoms = structure.count_by_residue(~structure.is_light)
    is_like_water = n_heavy_atoms[structure.residue_of_atom[parents]] == 1
    has_one_hydrogen = (atoms[:, 1] < 0) & (other_atoms[:, 1] < 0)
    by_name = (names_are_distinct & (names_agree | is_like_water)) | has_one_hydrogen

    is_paired_by_name = by_name[:, None] & (atoms >= 0)
    partner[atoms[is_paired_by_name]] = other_atoms[is_paired_by_name]
    pair_by_position(
        structure, other, partner, parents[~by_name], atoms[~by_name], other_atoms[~by_name]
    )


def pair_by_position(
    structure: Structure,
    other: Structure,
    partner: Ints,
    parents: Ints,
    atoms: Ints,
    other_atoms: Ints,
) -> None:
    """Fill in `partner` for groups of equivalent atoms, by their positions around their parents.

    `atoms` and `other_atoms` ``(n, k)`` hold a group in each row, padded with -1. `parents`
    ``(n,)`` are the atoms of `structure` that the groups are bonded to, and are paired already.
    """
    if not len(parents):
        return
    group_size = int((np.maximum(atoms, other_atoms) >= 0).sum(axis=1).max())
    atoms = atoms[:, :group_size]
    other_atoms = other_atoms[:, :group_size]
    is_atom = atoms >= 0
    is_other_atom = other_atoms >= 0
    partner[atoms[is_atom]] = -1

    axis_atoms = _axis_atoms(structure, partner, parents)
    x = _local_coordinates(structure, axis_atoms, atoms)
    y = _local_coordinates(other, partner[axis_atoms], other_atoms)
    costs = np.sum((x[:, :, None] - y[:, None]) ** 2, axis=-1)
    costs[is_atom[:, :, None] != is_other_atom[:, None]] = _UNPAIRED_COST
    costs[~is_atom[:, :, None] & ~is_other_atom[:, None]] = 0

    orders = np.array(list(permutations(range(group_size))))
    cost_of_order = costs[:, np.arange(group_size), orders].sum(axis=2)
    best_orders = orders[cost_of_order.argmin(axis=1)]
    partner[atoms[is_atom]] = np.take_along_axis(other_atoms, best_orders, axis=1)[is_atom]


def _axis_atoms(structure: Structure, partner: Ints, parents: Ints) -> Ints:
    """Return three paired heavy atoms ``(n, 3)`` that define local axes at each parent."""
    paired = np.flatnonzero((partner >= 0) & ~structure.is_light)
    axis_atoms = structure.nearest_in_residue(parents, paired, 3)
    # A molecule of one or two heavy atoms borrows the missing atoms from other molecules.
    for column in (1, 2):
        for substitute in paired[[0, -1, len(paired) // 2]]:
            takes_substitute = (axis_atoms[:, column] < 0) & (axis_atoms != substitute).all(axis=1)
            axis_atoms[takes_substitute, column] = substitute
    return np.where(axis_atoms >= 0, axis_atoms, parents[:, None])


def _local_coordinates(structure: Structure, axis_atoms: Ints, atoms: Ints) -> Floats:
    """Return the coordinates ``(n, k, 3)`` of `atoms` in the axes of `axis_atoms` ``(n, 3)``.

    The origin is the first of the three atoms.
    """
    first_arm = structure.vectors_between(axis_atoms[:, 0], axis_atoms[:, 1])
    second_arm = structure.vectors_between(axis_atoms[:, 0], axis_atoms[:, 2])
    normal = np.cross(first_arm, second_arm)
    axes = np.stack([first_arm, np.cross(normal, first_arm), normal], axis=-1)
    axes /= np.maximum(np.linalg.norm(axes, axis=1, keepdims=True), _MIN_AXIS_LENGTH)
    origins = np.broadcast_to(axis_atoms[:, :1], atoms.shape)
    return structure.vectors_between(origins, atoms) @ axes


def _group_by_heavy_atom(structure: Structure, hydrogens: Ints) -> _HydrogenGroups:
    """Group `hydrogens` by the nearest heavy atom of their residue."""
    in_same_residue = np.isin(structure.residue_of_atom, structure.residue_of_atom[hydrogens])
    heavy_atoms = np.flatnonzero(~structure.is_light & in_same_residue)
    parents = structure.nearest_in_residue(hydrogens, heavy_atoms)[:, 0]
    has_parent = parents >= 0
    atoms = hydrogens[has_parent]
    is_virtual = structure.elements[atoms] == "M"
    keys = 2 * parents[has_parent] + is_virtual

    order = np.lexsort((structure.altlocs[atoms], structure.names[atoms], keys))
    atoms = atoms[order]
    keys = keys[order]

    # Of the alternate locations of a hydrogen, only the first is kept. Outside a polymer, a
    # repeated name is an alternate location only if it is labelled as one.
    names = structure.names[atoms]
    is_alternate = np.zeros(len(atoms), dtype=bool)
    is_alternate[1:] = (keys[1:] == keys[:-1]) & (names[1:] == names[:-1])
    is_alternate &= structure.in_polymer[atoms] | (structure.altlocs[atoms] != "")
    atoms = atoms[~is_alternate]
    keys = keys[~is_alternate]

    group_keys, group_starts, rows = np.unique(keys, return_index=True, return_inverse=True)
    columns = np.arange(len(keys)) - group_starts[rows]
    fits = columns < _MAX_HYDROGENS
    table = np.full((len(group_keys), _MAX_HYDROGENS), -1)
    table[rows[fits], columns[fits]] = atoms[fits]
    return _HydrogenGroups(group_keys, table)
