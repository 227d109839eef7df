"""Pairing atoms that only their places tell apart: hydrogens, and the ends of a carboxylate."""

from itertools import permutations

import numpy as np

from mda_quat._arrays import Floats, Ints
from mda_quat.molecules.structure import Structure

_MOST_ALIKE = 4  # on one atom, as in methane


def pair_hydrogens(own: Structure, other: Structure, partner: Ints, wanted: Ints) -> None:
    """Fill in `partner` for the `wanted` light atoms, by the heavy atom that each is bonded to.

    Those of one atom go by name if both sides use the same names, and otherwise by their places.
    """
    paired = np.flatnonzero(partner >= 0)
    theirs = np.zeros(len(other), dtype=bool)
    theirs[other.residue[partner[paired]]] = True
    theirs = np.flatnonzero(theirs[other.residue] & other.light & other.chosen)
    sides = []
    for side, atoms in ((own, wanted), (other, theirs)):
        heavy = np.flatnonzero(~side.light & np.isin(side.residue, side.residue[atoms]))
        parents = side.nearest(atoms, heavy)[:, 0]
        atoms, parents = atoms[parents >= 0], parents[parents >= 0]
        sides.append(_table(side, atoms, 2 * parents + (side.elements[atoms] == "M")))
    (keys, mine), (their_keys, yours) = sides
    images = np.where(partner[keys // 2] >= 0, 2 * partner[keys // 2] + keys % 2, -1)
    _, rows, their_rows = np.intersect1d(images, their_keys, return_indices=True)
    parents, mine, yours = keys[rows] // 2, mine[rows], yours[their_rows]
    names = [np.where(t >= 0, side.names[t], "") for side, t in ((own, mine), (other, yours))]
    distinct = (names[0][:, 0] != names[0][:, 1]) & (names[1][:, 0] != names[1][:, 1])
    # Those of a water have no place but their order.
    alone = np.bincount(own.residue, ~own.light)[own.residue[parents]] == 1
    by_name = distinct & ((names[0] == names[1]).all(axis=1) | alone)
    by_name |= (mine[:, 1] < 0) & (yours[:, 1] < 0)
    partner[mine[by_name][mine[by_name] >= 0]] = yours[by_name][mine[by_name] >= 0]
    pair_by_place(own, other, partner, parents[~by_name], mine[~by_name], yours[~by_name])


def pair_by_place(
    own: Structure, other: Structure, partner: Ints, parents: Ints, mine: Ints, yours: Ints
) -> None:
    """Pair rows ``(n, k)`` of atoms, padded with -1, as they lie around their paired `parents`."""
    if not len(parents):
        return
    width = int((np.maximum(mine, yours) >= 0).sum(axis=1).max())
    mine, yours = mine[:, :width], yours[:, :width]
    partner[mine[mine >= 0]] = -1
    paired = np.flatnonzero((partner >= 0) & ~own.light)
    near = own.nearest(parents, paired, 3)
    for column in (1, 2):  # a molecule of one or two heavy atoms borrows its axes from the others
        for spare in paired[[0, -1, len(paired) // 2]]:
            near[(near[:, column] < 0) & (near != spare).all(axis=1), column] = spare
    near = np.where(near >= 0, near, parents[:, None])
    places = [_local(own, near, mine), _local(other, partner[near], yours)]
    squares = np.sum((places[0][:, :, None] - places[1][:, None]) ** 2, axis=-1)
    squares[(mine < 0)[:, :, None] != (yours < 0)[:, None]] = 1e3  # so that most are paired
    squares[(mine < 0)[:, :, None] & (yours < 0)[:, None]] = 0
    orders = np.array(list(permutations(range(width))))
    best = orders[squares[:, np.arange(width), orders].sum(axis=2).argmin(axis=1)]
    partner[mine[mine >= 0]] = np.take_along_axis(yours, best, axis=1)[mine >= 0]


def _table(side: Structure, atoms: Ints, keys: Ints) -> tuple[Ints, Ints]:
    """Return the distinct keys, and the atoms of each by name; of alternate locations the first."""
    order = np.lexsort((side.locations[atoms], side.names[atoms], keys))
    atoms, keys = atoms[order], keys[order]
    again = (keys[1:] == keys[:-1]) & (side.names[atoms[1:]] == side.names[atoms[:-1]])
    again &= side.in_polymer[atoms[1:]] | (side.locations[atoms[1:]] != "")
    atoms, keys = (each[np.append(True, ~again)[: len(each)]] for each in (atoms, keys))
    distinct, first, row = np.unique(keys, return_index=True, return_inverse=True)
    column, table = np.arange(len(keys)) - first[row], np.full((len(distinct), _MOST_ALIKE), -1)
    table[row[column < _MOST_ALIKE], column[column < _MOST_ALIKE]] = atoms[column < _MOST_ALIKE]
    return distinct, table


def _local(side: Structure, near: Ints, atoms: Ints) -> Floats:
    """Return `atoms` ``(n, k)`` in the axes of three atoms ``(n, 3)``, about the first of them."""
    first, second = (side.apart(near[:, 0], near[:, column]) for column in (1, 2))
    normal = np.cross(first, second)
    axes = np.stack([first, np.cross(normal, first), normal], axis=-1)
    axes /= np.maximum(np.linalg.norm(axes, axis=1, keepdims=True), 1e-9)
    return side.apart(np.broadcast_to(near[:, :1], atoms.shape), atoms) @ axes
