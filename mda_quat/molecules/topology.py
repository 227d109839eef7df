"""Quick questions to a topology that may lack anything, and to its graph of bonds."""

from typing import Any

import numpy as np
from MDAnalysis import AtomGroup, Universe
from MDAnalysis.core.selection import NucleicSelection, ProteinSelection
from numpy.typing import NDArray
from scipy.sparse import coo_array
from scipy.sparse.csgraph import breadth_first_order, connected_components

from mda_quat import _internals
from mda_quat._arrays import Bools, Floats, Ints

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
    return connected_components(graph(n_atoms, pairs), directed=False)[1].astype(np.intp)


def spanning_forest(n_atoms: int, pairs: Ints, roots: Ints) -> tuple[Ints, Ints]:
    """Return the atoms reached from `roots`, parents first, and each one's parent in that list."""
    to_roots = np.column_stack([np.full(len(roots), n_atoms), roots])
    rooted = graph(n_atoms + 1, np.vstack([pairs, to_roots]))
    order, parent = breadth_first_order(rooted, n_atoms, directed=False)
    order = order[1:].astype(np.intp)
    place = np.full(n_atoms + 1, -1)
    place[order] = np.arange(len(order))
    return order, place[parent[order]]


def is_water(universe: Universe, residues: Ints | slice = slice(None)) -> Bools:
    """Return whether each residue, or each of some, is named as water is."""
    names = attribute(universe.residues[residues], "resnames")
    return np.fromiter(map(_WATERS.__contains__, names), bool, len(names))


def is_solvent(resnames: NDArray[Any]) -> bool:
    """Return whether nearly all of some atoms are water's."""
    return resnames[0] in _WATERS and bool(
        np.isin(resnames.astype(str), list(_WATERS)).mean() > 0.9
    )


def graph(n_atoms: int, pairs: Ints, weights: Floats | None = None) -> Any:
    """Return the sparse matrix of the pairs."""
    weights = np.ones(len(pairs)) if weights is None else weights
    first, second = pairs.T.astype(np.int32)
    return coo_array((weights, (first, second)), shape=(n_atoms, n_atoms)).tocsr()
