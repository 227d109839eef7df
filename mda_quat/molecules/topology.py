"""Reading a topology that may lack any attribute, and searching its graph of bonds."""

from typing import Any, NamedTuple

import numpy as np
from MDAnalysis import AtomGroup, Universe
from MDAnalysis.core.selection import NucleicSelection, ProteinSelection
from numpy.typing import NDArray
from scipy.sparse import coo_array, csr_array

from mda_quat import _internals
from mda_quat._arrays import Bools, Floats, Ints
from mda_quat._compute import kernel

# These are the residue names that MDAnalysis takes for amino acids and nucleotides.
POLYMER_RESNAMES = {*ProteinSelection.prot_res, *NucleicSelection.nucl_res}
# These are the residue names of water.
_WATERS = {"SOL", "WAT", "HOH", "H2O", "TIP3", "TIP4", "TIP5", "T3P", "T4P", "SPC", "SPCE", "W"}
# A selection is solvent if more than this fraction of its atoms belongs to water.
_SOLVENT_FRACTION = 0.9


class SpanningForest(NamedTuple):
    """The atoms that a search along the bonds reaches from some roots."""

    order: Ints  #: The indices of the atoms, with every parent before its children.
    parents: Ints  #: The position in `order` of each atom's parent; -1 for a root.


def attribute(atoms: AtomGroup, name: str, default: Any = "") -> NDArray[Any]:
    """Return a topology attribute of each atom, or `default` where the topology lacks it."""
    values = getattr(atoms, name, None)
    return np.full(len(atoms), default) if values is None else values


def describe_atoms(atoms: AtomGroup, limit: int = 8) -> str:
    """Return the names of the first `limit` atoms and the number of the others, for a message."""
    shown = atoms[:limit]
    resnames = attribute(shown, "resnames")
    resids = attribute(shown, "resids")
    names = attribute(shown, "names")
    labels = []
    for resname, resid, name, index in zip(resnames, resids, names, shown.indices, strict=True):
        labels.append(f"{resname}{resid}:{name}" if name else f"index {index}")
    text = ", ".join(labels)
    if len(atoms) > limit:
        text += f" and {len(atoms) - limit} more"
    return text


def bond_pairs(universe: Universe) -> Ints:
    """Return the atom indices ``(n_bonds, 2)`` of the topology's bonds, which may be none."""
    bonds = _internals.bond_pairs(universe)
    return np.empty((0, 2), dtype=np.intp) if bonds is None else bonds


def connected_components(n_atoms: int, pairs: Ints) -> Ints:
    """Return the connected component of each atom, for the bonds `pairs` ``(n_bonds, 2)``.

    The components are numbered from 0, in the order of their first atoms.
    """
    labels = np.arange(n_atoms)
    _label_components(_checked_pairs(n_atoms, pairs), labels)
    return labels


def spanning_forest(n_atoms: int, pairs: Ints, roots: Ints) -> SpanningForest:
    """Return the atoms that the bonds `pairs` connect to `roots`, in breadth-first order."""
    bond_ends = _checked_pairs(n_atoms, pairs).ravel()
    roots = np.unique(roots)
    order = np.empty(n_atoms, dtype=np.intp)
    order[: len(roots)] = roots
    visited = np.zeros(n_atoms, dtype=bool)
    visited[roots] = True
    parents = np.full(n_atoms, -1)
    next_end = np.full(len(bond_ends) + 2 * n_atoms, -1)
    n_reached = _breadth_first_search(bond_ends, next_end, len(roots), visited, order, parents)
    return SpanningForest(order[:n_reached], parents[:n_reached])


def is_water(universe: Universe, residues: slice = slice(None)) -> Bools:
    """Return whether each residue of the Universe, or of a range, has a name of water."""
    names = attribute(universe.residues[residues], "resnames")
    return np.fromiter(map(_WATERS.__contains__, names), dtype=bool, count=len(names))


def is_mostly_water(resnames: NDArray[Any]) -> bool:
    """Return whether the first of these residue names, and nearly all others, are water's."""
    if resnames[0] not in _WATERS:
        return False
    fraction = np.isin(resnames.astype(str), list(_WATERS)).mean()
    return bool(fraction > _SOLVENT_FRACTION)


def sparse_adjacency(n_atoms: int, pairs: Ints, weights: Floats) -> csr_array:
    """Return a sparse matrix ``(n_atoms, n_atoms)`` with a weight for each of the `pairs`."""
    first, second = pairs.T.astype(np.int32)
    return coo_array((weights, (first, second)), shape=(n_atoms, n_atoms)).tocsr()


def _checked_pairs(n_atoms: int, pairs: Ints) -> Ints:
    """Return `pairs` as a contiguous array of valid indices, which the kernels do not check."""
    pairs = np.array(pairs, dtype=np.intp, order="C")
    if pairs.size and not 0 <= pairs.min() <= pairs.max() < n_atoms:
        raise IndexError(
            f"Bonds must join atoms 0 to {n_atoms - 1}, got {pairs.min()} to {pairs.max()}."
        )
    return pairs


@kernel(_nrt=False)
def _label_components(pairs: Ints, labels: Ints) -> None:
    """Replace `labels`, which starts as each atom's own index, by the atom's component."""
    # This is a union-find. Each atom comes to point to an earlier atom of its component, and the
    # first atom of a component, its root, points to itself.
    for bond in range(len(pairs)):
        first = pairs[bond, 0]
        second = pairs[bond, 1]
        while first != second:
            if labels[first] < labels[second]:
                first, second = second, first
            parent = labels[first]
            labels[first] = labels[second]
            if parent == first:
                break
            first = parent

    # A root starts a new component. Any other atom points to an atom that has its number already.
    n_components = 0
    for atom in range(len(labels)):
        parent = labels[atom]
        if parent == atom:
            labels[atom] = n_components
            n_components += 1
        else:
            labels[atom] = labels[parent]


@kernel(_nrt=False)
def _breadth_first_search(
    bond_ends: Ints, next_end: Ints, n_reached: int, visited: Bools, order: Ints, parents: Ints
) -> int:
    """Search from the first `n_reached` atoms in `order`, and return how many are reached in all.

    `bond_ends` holds the two atoms of each bond in turn. Each atom has two linked lists of its
    neighbours, both ascending: one from the bonds in which the atom is first, and one from the
    bonds in which it is second. `next_end` starts as -1. It gets the successor of each entry of
    `bond_ends`, and after those the heads of the two lists of each atom.
    """
    first_head = len(bond_ends)
    for end in range(len(bond_ends)):
        # Insert this end into a list of the atom at the other end of the bond.
        other_end = end ^ 1
        link = first_head + 2 * bond_ends[other_end] + 1 - end % 2
        while next_end[link] >= 0 and bond_ends[next_end[link]] < bond_ends[end]:
            link = next_end[link]
        next_end[end] = next_end[link]
        next_end[link] = end

    position = 0
    while position < n_reached:
        for side in range(2):
            link = next_end[first_head + 2 * order[position] + side]
            while link >= 0:
                neighbour = bond_ends[link]
                if not visited[neighbour]:
                    visited[neighbour] = True
                    order[n_reached] = neighbour
                    parents[n_reached] = position
                    n_reached += 1
                link = next_end[link]
        position += 1
    return n_reached
