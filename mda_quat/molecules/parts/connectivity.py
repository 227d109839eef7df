"""Neighbours, rings and connected pieces in a list of bonds ``(n_bonds, 2)``."""

import numpy as np

from mda_quat._arrays import Bools, Ints
from mda_quat.molecules import topology

# This table holds the atoms that each atom is bonded to. An atom without bonds has no entry.
Neighbours = dict[int, list[int]]

# A ring of more atoms than this is a flexible loop.
_MAX_RING_ATOMS = 8


def neighbour_lists(bonds: Ints) -> Neighbours:
    """Return the atoms that each atom is bonded to."""
    neighbours: Neighbours = {}
    for first, second in bonds.tolist():
        neighbours.setdefault(first, []).append(second)
        neighbours.setdefault(second, []).append(first)
    return neighbours


def is_outside_rings(bonds: Ints) -> Bools:
    """Return which bonds lie in no ring of any size."""
    import rustworkx

    _, nodes = np.unique(bonds, return_inverse=True)
    edges = [(first, second) for first, second in nodes.reshape(-1, 2).tolist()]
    graph = rustworkx.PyGraph(multigraph=False)
    graph.extend_from_edge_list(edges)
    bridges = {frozenset(edge) for edge in rustworkx.bridges(graph)}
    return np.array([frozenset(edge) in bridges for edge in edges], dtype=bool)


def ring_systems(bonds: Ints, neighbours: Neighbours) -> list[Ints]:
    """Return the atoms of each small ring, or of each system of fused small rings."""
    small_ring_bonds = [
        (first, second)
        for first, second in bonds[~is_outside_rings(bonds)].tolist()
        if _is_in_small_ring(first, second, neighbours)
    ]
    ring_bonds = np.array(small_ring_bonds, dtype=np.intp).reshape(-1, 2)
    return connected_pieces(np.unique(ring_bonds), ring_bonds)


def _is_in_small_ring(first: int, second: int, neighbours: Neighbours) -> bool:
    """Return whether a short path joins two bonded atoms without using their bond."""
    shell = set(neighbours[first]) - {second}
    visited = {first}
    for _ in range(_MAX_RING_ATOMS - 2):
        visited |= shell
        shell = {neighbour for atom in shell for neighbour in neighbours[atom]} - visited
        if second in shell:
            return True
    return False


def connected_pieces(atoms: Ints, bonds: Ints) -> list[Ints]:
    """Return the sets of the sorted `atoms` that `bonds` connect."""
    if not len(atoms):
        return []
    piece_of_atom = topology.connected_components(len(atoms), np.searchsorted(atoms, bonds))
    return split_by_label(atoms, piece_of_atom)


def split_by_label(atoms: Ints, labels: Ints) -> list[Ints]:
    """Return the atoms that have each label, in the order of the labels."""
    order = np.argsort(labels, kind="stable")
    return np.split(atoms[order], np.flatnonzero(np.diff(labels[order])) + 1)
