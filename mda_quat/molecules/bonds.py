"""The bonds that a topology leaves out, guessed from nearness within and between residues."""

import numpy as np

from mda_quat._arrays import Bools, Floats, Ints, Reals
from mda_quat.molecules.box import Cells, minimum_image

BOND = 1.9  # Å; longer than a bond between first-row atoms, or to sulphur or phosphorus
_WINDOW = 40  # atoms; bonded ones lie no further apart in a file of standard residues
_BEAD_BOND = 1.25  # of the usual spacing: the longest link of C-alphas or coarse-grained beads
_LONGEST_OF_ATOM = 1.55  # of its shortest bond: C-C is 1.4 times C-H, a hydrogen bond 1.7 times O-H


def guess_bonds(
    atoms: Ints, residues: Ints, linkable: Bools, bonded: Bools, positions: Reals, box: Reals
) -> tuple[Ints, Floats]:
    """Return the pairs of sorted `atoms` that look bonded, where one has no bond, and how long.

    A pair lies in one residue, or in a residue that is `linkable` and the next.
    """
    residue = residues[atoms]
    first, second = _candidates(residue, linkable[residue], ~bonded[atoms])
    if not first.size:
        return np.empty((0, 2), dtype=np.intp), np.empty(0)
    xyz = positions[atoms].astype(np.float64)
    vectors = minimum_image((xyz.take(second, axis=0) - xyz.take(first, axis=0))[None], box[None])
    distances = np.nan_to_num(np.sqrt(np.einsum("fij,fij->i", vectors, vectors)), nan=np.inf)
    nearest = np.full(len(atoms), np.inf)
    np.minimum.at(nearest, first, distances)
    np.minimum.at(nearest, second, distances)
    spacing = np.median(nearest[np.isfinite(nearest)]) if np.isfinite(nearest).any() else 0
    cutoff = min(max(BOND, _BEAD_BOND * spacing), Cells.from_boxes(box[None]).width[0] / 4)
    # A hydrogen bond can be as short as BOND, but both of its atoms have much nearer neighbours.
    # Between residues, where a wrong guess may tie two molecules, one such atom is enough.
    ends = nearest[first], nearest[second]
    shortest = np.where(residue[first] == residue[second], np.maximum(*ends), np.minimum(*ends))
    close = distances <= np.minimum(cutoff, _LONGEST_OF_ATOM * shortest)
    return np.column_stack([atoms[first[close]], atoms[second[close]]]), distances[close]


def _candidates(residue: Ints, leads_on: Bools, unbonded: Bools) -> tuple[Ints, Ints]:
    """Return both ends of the pairs that are near enough in the file to be measured."""
    first, second = [np.empty(0, dtype=np.intp)], [np.empty(0, dtype=np.intp)]
    for apart in range(1, min(_WINDOW + 1, len(residue)) if unbonded.any() else 0):
        step = residue[apart:] - residue[:-apart]
        allowed = (step == 0) | ((step == 1) & leads_on[:-apart])
        if not allowed.any():
            break
        first.append(np.flatnonzero(allowed & (unbonded[apart:] | unbonded[:-apart])))
        second.append(first[-1] + apart)
    return np.concatenate(first), np.concatenate(second)
