"""Guessing the bonds that a topology leaves out, from distances within and between residues."""

from typing import NamedTuple

import numpy as np

from mda_quat._arrays import Bools, Floats, Ints, Reals
from mda_quat.molecules.box import Cells, minimum_image

# This distance, in Å, is longer than a bond between first-row atoms, or to sulphur or phosphorus.
MAX_BOND_LENGTH = 1.9
# In a file of standard residues, bonded atoms are no more than this many atoms apart.
_MAX_ATOMS_APART = 40
# A link between C-alphas or coarse-grained beads is at most this many times their usual spacing.
_MAX_BEAD_BOND_RATIO = 1.25
# A bond of an atom is at most this many times as long as the atom's shortest bond. C-C is 1.4 times
# as long as C-H, but a hydrogen bond is 1.7 times as long as O-H.
_MAX_RATIO_TO_SHORTEST_BOND = 1.55


class GuessedBonds(NamedTuple):
    """The pairs of atoms that are close enough to be bonded."""

    pairs: Ints  #: The indices ``(n, 2)`` of the atoms in the Universe.
    lengths: Floats  #: The distances ``(n,)``, in Å.


def guess_bonds(
    atoms: Ints,
    residue_of_atom: Ints,
    may_link_to_next: Bools,
    has_bond: Bools,
    positions: Reals,
    box: Reals,
) -> GuessedBonds:
    """Return the pairs of the sorted `atoms` that look bonded.

    At least one atom of a pair has no bond in the topology. The two atoms lie in one residue, or
    in a residue that is `may_link_to_next` and the next residue. `may_link_to_next` has an entry
    for each residue of the Universe. `residue_of_atom`, `has_bond` and `positions` have an entry
    for each of its
    atoms.
    """
    residue = residue_of_atom[atoms]
    first, second = _candidate_pairs(residue, may_link_to_next[residue], ~has_bond[atoms])
    if not first.size:
        return GuessedBonds(np.empty((0, 2), dtype=np.intp), np.empty(0))
    xyz = positions[atoms].astype(np.float64)
    vectors = xyz.take(second, axis=0) - xyz.take(first, axis=0)
    vectors = minimum_image(vectors[None], box[None])
    distances = np.nan_to_num(np.sqrt(np.einsum("fij,fij->i", vectors, vectors)), nan=np.inf)

    nearest_distance = np.full(len(atoms), np.inf)
    np.minimum.at(nearest_distance, first, distances)
    np.minimum.at(nearest_distance, second, distances)
    has_neighbour = np.isfinite(nearest_distance)
    spacing = np.median(nearest_distance[has_neighbour]) if has_neighbour.any() else 0
    box_width = Cells.from_boxes(box[None]).width[0]
    cutoff = min(max(MAX_BOND_LENGTH, _MAX_BEAD_BOND_RATIO * spacing), box_width / 4)

    # A hydrogen bond can be as short as BOND, but both of its atoms have much nearer neighbours.
    # Between residues a wrong guess may join two molecules, so there one such atom is enough to
    # reject the pair.
    nearest_to_first = nearest_distance[first]
    nearest_to_second = nearest_distance[second]
    shortest_bond = np.where(
        residue[first] == residue[second],
        np.maximum(nearest_to_first, nearest_to_second),
        np.minimum(nearest_to_first, nearest_to_second),
    )
    is_bond = distances <= np.minimum(cutoff, _MAX_RATIO_TO_SHORTEST_BOND * shortest_bond)
    pairs = np.column_stack([atoms[first[is_bond]], atoms[second[is_bond]]])
    return GuessedBonds(pairs, distances[is_bond])


def _candidate_pairs(residue: Ints, may_link_to_next: Bools, unbonded: Bools) -> tuple[Ints, Ints]:
    """Return the first and the second rows of the pairs that are near each other in the file.

    All three arguments have an entry for each atom.
    """
    first = [np.empty(0, dtype=np.intp)]
    second = [np.empty(0, dtype=np.intp)]
    if unbonded.any():
        for offset in range(1, min(_MAX_ATOMS_APART + 1, len(residue))):
            residue_step = residue[offset:] - residue[:-offset]
            allowed = (residue_step == 0) | ((residue_step == 1) & may_link_to_next[:-offset])
            if not allowed.any():
                break
            rows = np.flatnonzero(allowed & (unbonded[offset:] | unbonded[:-offset]))
            first.append(rows)
            second.append(rows + offset)
    return np.concatenate(first), np.concatenate(second)
