"""Graphs of bonds, the equivalence of their atoms, and the mappings of one graph onto another."""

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

# No more mappings than this are tried. A ligand with twelve phenyl rings has fewer, and they are
# tried in a second.
MAX_MAPPINGS = 5000
# The search for mappings stops after this many states, which takes a few seconds.
_MAX_SEARCH_STATES = 2_000_000
# Up to this many equivalent leaves on one atom are told apart during that search.
_MAX_NUMBERED_LEAVES = 8
# These are covalent radii in Å, rounded from Cordero et al., Dalton Trans. 2008, 2832.
_COVALENT_RADII = {
    "H": 0.31,
    "B": 0.84,
    "C": 0.76,
    "N": 0.71,
    "O": 0.66,
    "F": 0.57,
    "SI": 1.11,
    "P": 1.07,
    "S": 1.05,
    "CL": 1.02,
    "AS": 1.19,
    "SE": 1.2,
    "BR": 1.2,
    "I": 1.39,
}
# Metals get no bonds. Whether they are bonded is a matter of convention, and topologies differ.
_METALS = "LI NA K RB CS BE MG CA SR BA AL V CR MN FE CO NI CU ZN MO RU RH PD AG CD W PT AU HG GD"
# A bond may exceed the sum of the covalent radii by this much, in Å. Atoms that are two bonds apart
# exceed it by 0.6 Å or more.
_BOND_TOLERANCE = 0.35
# Among fewer atoms than this, all distances are computed instead of searching a grid.
_MAX_ATOMS_FOR_BRUTE_FORCE = 1000


class Graph(NamedTuple):
    """Atoms as nodes, and bonds as edges."""

    kinds: Ints  #: A number for each node. Only nodes of the same kind can be mapped on each other.
    edges: Ints  #: The two nodes of each edge, ``(n_edges, 2)``.

    def edge_set(self, mapping: Ints) -> set[tuple[int, int]]:
        """Return the edges with their ends mapped and sorted, except any with an end at -1."""
        ends = np.sort(mapping[self.edges], axis=1)
        return {(first, second) for first, second in ends.tolist() if first >= 0}

    def without_kinds(self) -> "Graph":
        """Return the graph with all nodes of one kind."""
        return Graph(np.zeros_like(self.kinds), self.edges)


def number_distinct(keys: Iterable[Hashable]) -> Ints:
    """Return a number for each key, counting from 0, such that equal keys get equal numbers."""
    numbers: dict[Hashable, int] = {}
    return np.array([numbers.setdefault(key, len(numbers)) for key in keys], dtype=np.intp)


def edges_among(edges: Ints, nodes: Ints, n_nodes: int) -> Ints:
    """Return the edges that join two of `nodes`, with their ends as positions in `nodes`.

    `n_nodes` is the size of the whole graph.
    """
    position_of_node = np.full(n_nodes, -1)
    position_of_node[nodes] = np.arange(len(nodes))
    renumbered = position_of_node[edges]
    return renumbered[(renumbered >= 0).all(axis=1)]


def distinct_edges(edges: Ints) -> Ints:
    """Return each edge ``(n, 2)`` once, with its smaller end first, in sorted order."""
    return np.unique(np.sort(edges, axis=1), axis=0)


def heavy_bonds(structure: Structure, atoms: Ints) -> Ints:
    """Return the bonds ``(n, 2)`` among the heavy `atoms`, as indices in the Universe.

    They are the topology's bonds. In a residue that these leave in pieces, as CONECT records may,
    more bonds are guessed from distances.
    """
    n_atoms = len(structure.atoms)
    atoms = atoms[~np.isin(structure.elements[atoms], _METALS.split())]
    edges = edges_among(topology.bond_pairs(structure.atoms.universe), atoms, n_atoms)

    residue = structure.residue_of_atom[atoms]
    component = topology.connected_components(len(atoms), edges)
    _, first_row_of_piece = np.unique(residue * n_atoms + component, return_index=True)
    pieces_per_residue = np.bincount(residue[first_row_of_piece])
    rows = np.flatnonzero(pieces_per_residue[residue] > 1)
    if len(rows) > 1:
        positions = structure.positions[atoms[rows]]
        elements = structure.elements[atoms[rows]]
        guessed = bonds_by_distance(positions, elements, structure.box)
        edges = np.vstack([edges, rows[guessed]])
    return distinct_edges(atoms[edges])


def bonds_by_distance(positions: Floats, elements: NDArray[np.str_], box: Reals) -> Ints:
    """Return the pairs ``(n, 2)`` of atoms that are as close as a covalent bond.

    `box` may be zeros. An unknown element gets the radius of carbon.
    """
    symbols, symbol_of_atom = np.unique(np.char.upper(elements), return_inverse=True)
    symbol_radii = [_COVALENT_RADII.get(symbol, _COVALENT_RADII["C"]) for symbol in symbols]
    radii = np.array(symbol_radii)[symbol_of_atom]
    cutoff = 2 * radii.max() + _BOND_TOLERANCE
    cells = Cells.from_boxes(box[None])
    if 4 * cutoff < cells.width[0] < np.inf:
        # MDAnalysis expects the cell in its standard orientation, so the atoms are rotated to it.
        standard_cell = Cells.from_boxes(box[None, :6]).vectors[0]
        positions = positions @ cells.inverse[0] @ standard_cell
        method = "bruteforce" if len(positions) < _MAX_ATOMS_FOR_BRUTE_FORCE else None
        pairs, lengths = self_capped_distance(positions, cutoff, box=box[:6], method=method)
    else:
        pairs = KDTree(positions).query_pairs(cutoff, output_type="ndarray")
        lengths = np.linalg.norm(positions[pairs[:, 0]] - positions[pairs[:, 1]], axis=1)
    return pairs[lengths < radii[pairs].sum(axis=1) + _BOND_TOLERANCE].astype(np.intp)


def morgan_classes(graph: Graph, max_rounds: int = 100) -> Ints:
    """Return a class for each node, from its kind and the kinds of all that is bonded to it.

    This is Morgan's refinement. Each round takes in the atoms that are one bond further away.
    """
    _, classes = np.unique(graph.kinds, return_inverse=True)
    first, second = graph.edges.T
    rng = np.random.default_rng(0)
    for _ in range(max_rounds):
        # Each class gets one random code as a centre and another as a neighbour. A node's sum of
        # codes then stands for its own class together with the classes of its neighbours.
        n_classes = classes.max() + 1
        code_sums, neighbour_codes = rng.integers(2**52, size=(2, n_classes))[:, classes]
        np.add.at(code_sums, first, neighbour_codes[second])
        np.add.at(code_sums, second, neighbour_codes[first])
        _, classes = np.unique(code_sums, return_inverse=True)
        if classes.max() + 1 == n_classes:
            break
    return classes


def equivalent_leaves(graph: Graph) -> list[Ints]:
    """Return each set of two or more terminal nodes of one kind on the same atom, as in CF3."""
    degrees = np.bincount(graph.edges.ravel(), minlength=len(graph.kinds))
    leaves_by_parent_and_kind: dict[tuple[int, int], list[int]] = {}
    for node, parent in np.vstack([graph.edges, graph.edges[:, ::-1]]).tolist():
        if degrees[node] == 1:
            leaves_by_parent_and_kind.setdefault((parent, graph.kinds[node]), []).append(node)
    return [np.sort(leaves) for leaves in leaves_by_parent_and_kind.values() if len(leaves) > 1]


def mappings(small: Graph, large: Graph, max_mappings: int = MAX_MAPPINGS) -> Ints | None:
    """Return the mappings ``(n, n_small)`` of a graph onto another graph, or onto a part of it.

    A row holds the node of `large` for each node of `small`. The result is None if there are more
    than `max_mappings`. Between graphs of the same size, mappings that differ only by exchanging
    equivalent leaves count as one.
    """
    import rustworkx

    n_nodes = len(small.kinds)
    same_size = n_nodes == len(large.kinds)
    if same_size:
        small, large = _with_common_classes(small, large)
        kinds_agree = np.array_equal(np.sort(small.kinds), np.sort(large.kinds))
    else:
        missing_kinds = Counter(small.kinds.tolist()) - Counter(large.kinds.tolist())
        kinds_agree = not missing_kinds
    if not kinds_agree:
        return np.empty((0, n_nodes), dtype=np.intp)

    search = rustworkx.vf2_mapping(
        _to_rustworkx(large, number_leaves=same_size),
        _to_rustworkx(small, number_leaves=same_size),
        node_matcher=int.__eq__,
        subgraph=not same_size,
        id_order=False,
        call_limit=_MAX_SEARCH_STATES,
    )
    rows = []
    for large_to_small in islice(search, max_mappings + 1):
        rows.append(sorted(large_to_small, key=large_to_small.__getitem__))
    if len(rows) > max_mappings:
        return None
    return np.array(rows, dtype=np.intp).reshape(-1, n_nodes)


def _with_common_classes(first: Graph, second: Graph) -> tuple[Graph, Graph]:
    """Return both graphs with Morgan classes as their kinds, numbered alike in the two."""
    n_first = len(first.kinds)
    kinds = np.append(first.kinds, second.kinds)
    edges = np.vstack([first.edges, second.edges + n_first])
    classes = morgan_classes(Graph(kinds, edges))
    return Graph(classes[:n_first], first.edges), Graph(classes[n_first:], second.edges)


def _to_rustworkx(graph: Graph, number_leaves: bool) -> Any:
    """Return the graph as a ``rustworkx.PyGraph`` whose nodes hold their kinds.

    With `number_leaves`, equivalent leaves get different kinds, so that they cannot be exchanged.
    """
    import rustworkx

    kinds = graph.kinds * _MAX_NUMBERED_LEAVES
    if number_leaves:
        for leaves in equivalent_leaves(graph):
            kinds[leaves] += np.minimum(np.arange(len(leaves)), _MAX_NUMBERED_LEAVES - 1)
    converted = rustworkx.PyGraph(multigraph=False)
    converted.add_nodes_from(kinds.tolist())
    converted.add_edges_from_no_data([(first, second) for first, second in graph.edges.tolist()])
    return converted
