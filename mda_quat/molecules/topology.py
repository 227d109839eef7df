"""Quick questions to a topology that may lack anything, and to its graph of bonds."""

from typing import Any

import numpy as np
from MDAnalysis import AtomGroup, Universe
from MDAnalysis.core.selection import NucleicSelection, ProteinSelection
from numpy.typing import NDArray
from scipy.sparse import coo_array

from mda_quat import _internals
from mda_quat._arrays import Bools, Floats, Ints
from mda_quat._compute import kernel

POLYMERS = {*ProteinSelection.prot_res, *NucleicSelection.nucl_res}
_WATERS = {"SOL", "WAT", "HOH", "H2O", "TIP3", "TIP4", "TIP5", "T3P", "T4P", "SPC", "SPCE", "W"}


def attribute(atoms: AtomGroup, name: str, default: Any = "") -> NDArray[Any]:
    """Return a topology attribute of each atom, or `default` where the topology lacks it."""
    values = getattr(atoms, name, None)
    return np.full(len(atoms), default) if values is None else values


def describe_atoms(atoms: AtomGroup, limit: int = 8) -> str:
    """Name the first few atoms, for a message."""
    shown = atoms[:limit]
    labels = zip(*(attribute(shown, key) for key in ("resnames", "resids", "names")), strict=True)
    names = [
        f"{resname}{resid}:{name}" if name else f"index {index}"
        for (resname, resid, name), index in zip(labels, shown.indices, strict=True)
    ]
    return ", ".join(names) + (f" and {len(atoms) - limit} more" if len(atoms) > limit else "")


def bond_pairs(universe: Universe) -> Ints:
    """Return the bonds ``(n_bonds, 2)``; none where the topology has none."""
    bonds = _internals.bond_pairs(universe)
    return np.empty((0, 2), dtype=np.intp) if bonds is None else bonds


def components(n_atoms: int, pairs: Ints) -> Ints:
    """Label the connected parts of a graph, in the order of their first atoms."""
    labels = np.arange(n_atoms)
    _label(_checked(n_atoms, pairs), labels)
    return labels


def spanning_forest(n_atoms: int, pairs: Ints, roots: Ints) -> tuple[Ints, Ints]:
    """Return the atoms reached from `roots`, parents first, and each one's parent in that list."""
    ends, roots = _checked(n_atoms, pairs).ravel(), np.unique(roots)
    order, parents, seen = np.empty(n_atoms, np.intp), np.full(n_atoms, -1), np.zeros(n_atoms, bool)
    order[: len(roots)], seen[roots] = roots, True
    count = _spread(ends, np.full(len(ends) + 2 * n_atoms, -1), len(roots), seen, order, parents)
    return order[:count], parents[:count]


def is_water(universe: Universe, residues: slice = slice(None)) -> Bools:
    """Return whether each residue, or each of a range, is named as water is."""
    names = attribute(universe.residues[residues], "resnames")
    return np.fromiter(map(_WATERS.__contains__, names), bool, len(names))


def is_solvent(resnames: NDArray[Any]) -> bool:
    """Return whether nearly all of some atoms are water's."""
    return resnames[0] in _WATERS and bool(
        np.isin(resnames.astype(str), list(_WATERS)).mean() > 0.9
    )


def graph(n_atoms: int, pairs: Ints, weights: Floats) -> Any:
    """Return the sparse matrix of the pairs."""
    first, second = pairs.T.astype(np.int32)
    return coo_array((weights, (first, second)), shape=(n_atoms, n_atoms)).tocsr()


def _checked(n_atoms: int, pairs: Ints) -> Ints:
    """Return `pairs` as the kernels take them, which trust their indices."""
    pairs = np.array(pairs, dtype=np.intp, order="C")
    if pairs.size and not 0 <= pairs.min() <= pairs.max() < n_atoms:
        raise IndexError(
            f"Bonds must join atoms 0 to {n_atoms - 1}, got {pairs.min()} to {pairs.max()}."
        )
    return pairs


@kernel(_nrt=False)
def _label(pairs: Ints, labels: Ints) -> None:
    """Let each atom point to an earlier one of its part, and then number the parts."""
    for k in range(len(pairs)):
        one, other = pairs[k, 0], pairs[k, 1]
        while one != other:
            if labels[one] < labels[other]:
                one, other = other, one
            above = labels[one]
            labels[one] = labels[other]
            one = other if above == one else above
    count = 0
    for atom in range(len(labels)):
        above = labels[atom]
        labels[atom] = count if above == atom else labels[above]
        count += above == atom


@kernel(_nrt=False)
def _spread(ends: Ints, after: Ints, count: int, seen: Bools, order: Ints, parents: Ints) -> int:
    """Search breadth first from the `count` atoms in `order`; return how many are reached.

    An atom has two ascending lists of neighbours: from the pairs in which it is first, and second.
    `after` links the `ends` of a list, and then holds the heads of the lists.
    """
    for end in range(len(ends)):
        at = len(ends) + 2 * ends[end ^ 1] + 1 - end % 2
        while after[at] >= 0 and ends[after[at]] < ends[end]:
            at = after[at]
        after[end], after[at] = after[at], end
    place = 0
    while place < count:
        for side in range(2):
            at = after[len(ends) + 2 * order[place] + side]
            while at >= 0:
                if not seen[ends[at]]:
                    seen[ends[at]], order[count], parents[count] = True, ends[at], place
                    count += 1
                at = after[at]
        place += 1
    return count
