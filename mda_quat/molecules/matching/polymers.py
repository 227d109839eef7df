"""Pairing the atoms of residues that have been paired."""

import numpy as np

from mda_quat._arrays import Ints
from mda_quat.fitting.superpose import best_fit
from mda_quat.molecules.matching.like_atoms import pair_by_place
from mda_quat.molecules.nomenclature import BACKBONE
from mda_quat.molecules.structure import Structure
from mda_quat.rotation.algebra import rotate

_NEIGHBOURS = 5  # residues to each side, whose superposition tells two alternates apart


def pair_heavy_atoms(own: Structure, other: Structure, residues: Ints, partner: Ints) -> None:
    """Fill in `partner` by standard names. `residues` holds each residue's partner, or -1."""
    wanted = (residues >= 0) & (np.bincount(own.residue, own.chosen) > 0)
    bare = np.bincount(own.residue, ~own.light) == 0  # hydrogens alone can only go by name
    mine = np.flatnonzero(wanted[own.residue] & (~own.light | bare[own.residue]))
    mutated = own.letters[own.residue[mine]] != other.letters[residues[own.residue[mine]]]
    shared = np.isin(own.names[mine], BACKBONE) | np.char.endswith(own.names[mine], "'")
    mine = mine[shared | ~mutated]
    theirs = np.flatnonzero(other.chosen & other.in_polymer & (~other.light | bare.any()))
    words, names = np.unique(np.append(own.names[mine], other.names[theirs]), return_inverse=True)
    keys = residues[own.residue[mine]] * len(words) + names[: len(mine)]
    their_keys = other.residue[theirs] * len(words) + names[len(mine) :]
    # Of alternate locations, a chosen one goes first, and then the first letter.
    order = np.lexsort((own.locations[mine], ~own.chosen[mine], keys))
    their_order = np.lexsort((other.locations[theirs], their_keys))
    mine, theirs, their_keys = mine[order], theirs[their_order], their_keys[their_order]
    keys, first, counts = np.unique(keys[order], return_index=True, return_counts=True)
    low, high = (np.searchsorted(their_keys, keys, side) for side in ("left", "right"))
    single = (counts == 1) & (high - low == 1)
    partner[mine[first[single]]] = theirs[low[single]]
    for k in np.flatnonzero(~single & (high > low)):
        candidates = mine[first[k] : first[k] + counts[k]]
        candidates = candidates[own.chosen[candidates] == own.chosen[candidates[0]]]
        atom, image = _among_alternates(own, other, residues, candidates, theirs[low[k] : high[k]])
        partner[atom] = image
    _pair_terminal_oxygens(own, other, residues, partner)


def _among_alternates(
    own: Structure, other: Structure, residues: Ints, mine: Ints, theirs: Ints
) -> tuple[int, int]:
    """Return the two with the same letter, or the first; of unmarked repeats, the nearest two."""
    repeated = [
        len(a) > 1 and not side.locations[a[0]] for side, a in ((own, mine), (other, theirs))
    ]
    if not any(repeated):
        alike = own.locations[mine, None] == other.locations[theirs]
        row, column = np.unravel_index(alike.argmax(), alike.shape)
        return int(mine[row]), int(theirs[column])
    middle = own.residue[mine[0]]
    near = np.arange(max(middle - _NEIGHBOURS, 0), min(middle + _NEIGHBOURS + 1, len(own)))
    near = near[residues[near] >= 0]
    x, y = (
        side.apart(side.first[rows[near == middle]], np.append(atoms, side.trace[rows]))
        for side, rows, atoms in ((own, near, mine), (other, residues[near], theirs))
    )
    fit = best_fit(x[len(mine) :], y[len(theirs) :], n_threads=1)
    moved = rotate(fit.quaternions, y[: len(theirs)]) + fit.translations
    squares = np.sum((x[: len(mine), None] - moved) ** 2, axis=-1)
    # Where both hold the same two, the first pair wins, whatever the round-off.
    row, column = np.unravel_index(squares.round(5).argmin(), squares.shape)
    return int(mine[row]), int(theirs[column])


def _pair_terminal_oxygens(own: Structure, other: Structure, residues: Ints, partner: Ints) -> None:
    """Programs differ in which of the two is O, so where their names differ, the places decide."""
    rows = np.flatnonzero(residues >= 0)
    mine, yours = (
        np.column_stack([side.named("O")[at], side.named("OXT")[at]])
        for side, at in ((own, rows), (other, residues[rows]))
    )
    carbons = own.named("C")[rows]
    ends = (np.maximum(mine, yours)[:, 1] >= 0) & (carbons >= 0) & (partner[carbons] >= 0)
    mine, yours, carbons = mine[ends], yours[ends], carbons[ends]
    renamed = own.atoms[mine[:, 0]].names != other.atoms[yours[:, 0]].names
    yours = np.where(other.chosen[yours], yours, -1)
    pair_by_place(own, other, partner, carbons[renamed], mine[renamed], yours[renamed])
