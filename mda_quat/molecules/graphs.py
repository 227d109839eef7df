"""Bond graphs, and the ways in which one can be laid on another."""

from collections import Counter
from collections.abc import Hashable, Iterable
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
from MDAnalysis.lib.distances import self_capped_distance
from numpy.typing import NDArray
from scipy.spatial import KDTree

from mda_quat._arrays import Floats, Ints, Reals
from mda_quat.molecules import topology
from mda_quat.molecules.box import Cells
from mda_quat.molecules.structure import Structure

MOST_MAPPINGS = 5000  # a ligand with twelve phenyl rings has fewer, and they are tried in a second
_MOST_STATES = 2_000_000  # of the search: a few seconds
# Covalent radii in Å, rounded from Cordero et al., Dalton Trans. 2008, 2832. Metals have none:
# whether they are bonded is a matter of taste, in which topologies differ.
_RADII = {"B": 0.84, "C": 0.76, "N": 0.71, "O": 0.66, "F": 0.57, "SI": 1.11, "P": 1.07, "S": 1.05}
_RADII |= {"H": 0.31, "CL": 1.02, "AS": 1.19, "SE": 1.2, "BR": 1.2, "I": 1.39}
_METALS = "LI NA K RB CS BE MG CA SR BA AL V CR MN FE CO NI CU ZN MO RU RH PD AG CD W PT AU HG GD"
_STRETCH = 0.35  # Å beyond the sum of the radii; atoms two bonds apart are 0.6 beyond it or more


class Graph(NamedTuple):
    """A kind for each node, and edges ``(n_edges, 2)``."""

    kinds: Ints
    edges: Ints

    def part(self, nodes: Ints) -> "Graph":
        """Return the graph of some nodes."""
        return Graph(self.kinds[nodes], renumber(self.edges, nodes, len(self.kinds)))

    def edge_set(self, mapping: Ints | None = None) -> set[tuple[int, int]]:
        """Return the edges, with their ends mapped; less those of which one maps to -1."""
        ends = np.sort(self.edges if mapping is None else mapping[self.edges], axis=1)
        return {(a, b) for a, b in ends.tolist() if a >= 0}


def number(keys: Iterable[Hashable]) -> Ints:
    """Give equal keys equal numbers, from 0."""
    numbers: dict[Hashable, int] = {}
    return np.array([numbers.setdefault(key, len(numbers)) for key in keys], dtype=np.intp)


def renumber(edges: Ints, nodes: Ints, size: int) -> Ints:
    """Return the edges between `nodes`, by their places in that list."""
    place = np.full(size, -1)
    place[nodes] = np.arange(len(nodes))
    return place[edges][(place[edges] >= 0).all(axis=1)]


def heavy_bonds(structure: Structure, atoms: Ints) -> Ints:
    """Return the bonds among heavy `atoms`: the topology's, or by distance where it has too few."""
    elements, size = structure.elements[atoms], len(structure.chosen)
    atoms = atoms[~np.isin(elements, _METALS.split())]
    given = renumber(topology.bond_pairs(structure.atoms.universe), atoms, size)
    # A residue that the topology's bonds leave in pieces, as CONECT records may, needs distances.
    residue, pieces = structure.residue[atoms], topology.components(len(atoms), given)
    in_pieces = np.bincount(residue[np.unique(residue * size + pieces, True)[1]])[residue] > 1
    rows = np.flatnonzero(in_pieces)
    if len(rows) > 1:
        loose = atoms[rows]
        guessed = bonds_by_distance(structure.xyz[loose], structure.elements[loose], structure.box)
        given = np.vstack([given, rows[guessed]])
    return np.unique(np.sort(atoms[given], axis=1), axis=0)


def bonds_by_distance(xyz: Floats, elements: NDArray[np.str_], box: Reals) -> Ints:
    """Return the pairs of atoms that are as near as a covalent bond; `box` may be zeros."""
    kinds, of_atom = np.unique(np.char.upper(elements), return_inverse=True)
    radii = np.array([_RADII.get(kind, _RADII["C"]) for kind in kinds])[of_atom]
    reach = 2 * radii.max() + _STRETCH
    cells = Cells.from_boxes(box[None])
    if 4 * reach < cells.width[0] < np.inf:
        xyz, box = xyz @ cells.inverse[0] @ Cells.from_boxes(box[None, :6]).vectors[0], box[:6]
        method = "bruteforce" if len(xyz) < 1000 else None
        pairs, lengths = self_capped_distance(xyz, reach, box=box, method=method)
    else:
        pairs = KDTree(xyz).query_pairs(reach, output_type="ndarray")
        lengths = np.linalg.norm(xyz[pairs[:, 0]] - xyz[pairs[:, 1]], axis=1)
    return pairs[lengths < radii[pairs].sum(axis=1) + _STRETCH].astype(np.intp)


def refine(graph: Graph, most_rounds: int = 100) -> Ints:
    """Classify the nodes by their kind and all that is bonded to them (Morgan's refinement)."""
    kinds, (first, second) = np.unique(graph.kinds, return_inverse=True)[1], graph.edges.T
    rng = np.random.default_rng(0)
    for _ in range(most_rounds):  # a sum of random codes stands for the neighbours' kinds
        own, other = rng.integers(2**52, size=(2, kinds.max() + 1))[:, kinds]
        np.add.at(own, first, other[second])
        np.add.at(own, second, other[first])
        kinds, before = np.unique(own, return_inverse=True)[1], kinds
        if kinds.max() == before.max():
            break
    return kinds


def refine_both(one: Graph, other: Graph) -> tuple[Graph, Graph]:
    """Return both graphs with refined kinds that can be compared."""
    size = len(one.kinds)
    both = Graph(np.append(one.kinds, other.kinds), np.vstack([one.edges, other.edges + size]))
    kinds = refine(both)
    return Graph(kinds[:size], one.edges), Graph(kinds[size:], other.edges)


def like_leaves(graph: Graph) -> list[Ints]:
    """Return each set of two or more like nodes whose only neighbour is the same, as in CF3."""
    degrees = np.bincount(graph.edges.ravel(), minlength=len(graph.kinds))
    sets: dict[tuple[int, int], list[int]] = {}
    for leaf, parent in np.vstack([graph.edges, graph.edges[:, ::-1]]).tolist():
        if degrees[leaf] == 1:
            sets.setdefault((parent, graph.kinds[leaf]), []).append(leaf)
    return [np.sort(leaves) for leaves in sets.values() if len(leaves) > 1]


def mappings(small: Graph, large: Graph, most: int = MOST_MAPPINGS) -> Ints | None:
    """Return the ways ``(n, n_small)`` to lay a graph on another, or on a part of it.

    None means that there are over `most`. Ways that only exchange like leaves count as one.
    """
    import rustworkx

    whole = len(small.kinds) == len(large.kinds)
    if whole:
        small, large = refine_both(small, large)
        if not np.array_equal(np.sort(small.kinds), np.sort(large.kinds)):
            return np.empty((0, len(small.kinds)), dtype=np.intp)
    elif Counter(small.kinds.tolist()) - Counter(large.kinds.tolist()):
        return np.empty((0, len(small.kinds)), dtype=np.intp)

    def build(graph: Graph) -> Any:
        kinds = graph.kinds * 8
        for leaves in like_leaves(graph) if whole else []:
            kinds[leaves] += np.minimum(np.arange(len(leaves)), 7)
        built = rustworkx.PyGraph(multigraph=False)
        built.add_nodes_from(kinds.tolist())
        built.add_edges_from_no_data([(a, b) for a, b in graph.edges.tolist()])
        return built

    options: dict[str, Any] = {"subgraph": not whole, "id_order": False, "call_limit": _MOST_STATES}
    search = rustworkx.vf2_mapping(build(large), build(small), node_matcher=int.__eq__, **options)
    found = [sorted(each, key=each.__getitem__) for each in islice(search, most + 1)]
    return None if len(found) > most else np.array(found, np.intp).reshape(-1, len(small.kinds))
