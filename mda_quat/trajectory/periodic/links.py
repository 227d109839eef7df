"""Choose the links along which bodies are made whole.

The links are the bonds of the topology, and guessed bonds where those are missing. A guess must
not tie together molecules that only happen to touch.
"""

from typing import NamedTuple

import numpy as np
from MDAnalysis import AtomGroup
from scipy.sparse.csgraph import minimum_spanning_tree

from mda_quat._arrays import Bools, Floats, Ints
from mda_quat.molecules import topology
from mda_quat.molecules.bonds import MAX_BOND_LENGTH, guess_bonds
from mda_quat.molecules.box import minimum_image
from mda_quat.trajectory.periodic.make_whole import Links
from mda_quat.trajectory.readers.block import Block

# A guessed bond costs at least this much in the spanning tree. A real bond costs 1 to 3, and so it
# is always preferred.
_MIN_GUESS_COST = 100.0
# A guessed bond counts as twice its length if its atoms are this many places apart in the file.
_FAR_APART_IN_FILE = 10
# The random codes of `_find_links_within_bodies` are below this number.
_CODE_RANGE = 2**36

#: The lengths of some links in Å, by the indices of their two atoms.
LinkLengths = dict[tuple[int, int], float]


class AtomForest(NamedTuple):
    """Trees of linked atoms. Both arrays have an entry for each node, and parents come first."""

    #: The index of the node's atom.
    atoms: Ints
    #: The number of the node's parent, or -1 for a root.
    parents: Ints


class _LinkSides(NamedTuple):
    """What lies on the two sides of some links of a forest."""

    #: Whether some body has atoms on both sides of each link.
    is_within_body: Bools
    #: The atom of each link that is further from the root.
    outer_atoms: Ints


def real_and_guessed_bonds(
    atoms: AtomGroup, starts: Ints, snapshot: Block, anchors: Ints | None
) -> Ints:
    """Return the bonds ``(n_bonds, 2)`` in and between the residues that the bodies span.

    `snapshot` is a frame with all atoms. `WholeAtoms` describes `starts` and `anchors`.
    """
    resindices = atoms.universe.atoms.resindices
    n_atoms = len(resindices)
    links_to_next = _linkable_residues(atoms, starts, anchors)
    is_spanned = links_to_next | np.roll(links_to_next, 1)
    is_spanned[atoms.resindices] = True
    spanned_atoms = np.flatnonzero(is_spanned[resindices])

    bonds = _drop_later_molecules(topology.bond_pairs(atoms.universe), int(spanned_atoms[-1]))
    is_bonded = np.zeros(n_atoms, dtype=bool)
    is_bonded[bonds] = True
    positions = snapshot.positions[0]
    guesses, guess_lengths = guess_bonds(
        spanned_atoms, resindices, links_to_next, is_bonded, positions, snapshot.cells[0]
    )

    n_bodies = len(starts) - 1
    body_numbers = np.repeat(np.arange(n_bodies), np.diff(starts))
    if len(guesses) or n_bodies > 1:
        body_of_atom = np.full(n_atoms, -1)
        body_of_atom[atoms.indices] = body_numbers
        bonds, guesses = _remove_loops(bonds, guesses, guess_lengths, body_of_atom, resindices)
    if len(guesses) and n_bodies > 1:
        is_needed = _needed_guesses(atoms, starts, body_numbers, anchors, bonds, guesses, snapshot)
        guesses = guesses[is_needed]
    return np.vstack([bonds, guesses])


def rooted_forest(n_atoms: int, pairs: Ints, body_atoms: Ints) -> AtomForest:
    """Return a spanning tree of each connected piece that holds some of the `body_atoms`.

    The root of a tree is the first of the `body_atoms` in its piece.
    """
    piece_of = topology.connected_components(n_atoms, pairs)
    _, first_in_each_piece = np.unique(piece_of[body_atoms], return_index=True)
    atoms, parents = topology.spanning_forest(n_atoms, pairs, body_atoms[first_in_each_piece])
    return AtomForest(atoms, parents)


def build_links(forest: AtomForest, rows: Ints, known_lengths: LinkLengths) -> Links:
    """Return a forest in the form that `make_whole` takes.

    `rows` holds the row of each node in the frames that will be made whole.
    """
    n_nodes = len(forest.atoms)
    children = np.flatnonzero(forest.parents >= 0)
    parents = forest.parents[children]
    lengths = np.zeros(n_nodes)
    if known_lengths:
        pairs = zip(forest.atoms[children].tolist(), forest.atoms[parents].tolist(), strict=True)
        lengths[children] = [known_lengths.get(pair, 0.0) for pair in pairs]
    trees = topology.connected_components(n_nodes, np.column_stack([children, parents]))
    return Links(rows.astype(np.intp), forest.parents.astype(np.intp), lengths, trees)


def _linkable_residues(atoms: AtomGroup, starts: Ints, anchors: Ints | None) -> Bools:
    """Return whether each residue of the Universe may be joined to the next residue.

    It may if both lie between the first and the last residue of some body, and neither is water.
    """
    first_residue = np.minimum.reduceat(atoms.resindices, starts[:-1])
    last_residue = np.maximum.reduceat(atoms.resindices, starts[:-1])
    if anchors is not None:
        # The span of an anchored body is extended to take in its anchor.
        bodies = np.flatnonzero(anchors >= 0)
        anchor_numbers = len(anchors) + anchors[bodies]
        first_residue[bodies] = np.minimum(first_residue[bodies], first_residue[anchor_numbers])
        last_residue[bodies] = np.maximum(last_residue[bodies], last_residue[anchor_numbers])

    n_residues = len(atoms.universe.residues)
    n_spans_starting = np.bincount(first_residue, minlength=n_residues)
    n_spans_ending = np.bincount(last_residue, minlength=n_residues)
    links_to_next = np.cumsum(n_spans_starting - n_spans_ending) > 0

    spanned = np.flatnonzero(links_to_next)
    if len(spanned):
        is_water = topology.is_water(atoms.universe, slice(spanned[0], spanned[-1] + 2))
        links_to_next[spanned[0] : spanned[-1] + 1] &= ~(is_water[:-1] | is_water[1:])
    return links_to_next


def _drop_later_molecules(bonds: Ints, last_atom: int) -> Ints:
    """Drop the bonds of the molecules that lie wholly after `last_atom`, as most solvent does."""
    lower = np.minimum(bonds[:, 0], bonds[:, 1])
    upper = np.maximum(bonds[:, 0], bonds[:, 1])
    if upper[lower <= last_atom].max(initial=0) > last_atom:
        # A molecule goes on after that atom, so move on to the first atom that no bond passes.
        n_bonds_starting = np.bincount(lower, minlength=upper.max() + 1)
        n_bonds_passing = np.cumsum(n_bonds_starting - np.bincount(upper))
        last_atom += int(np.argmin(n_bonds_passing[last_atom:] > 0))
    return bonds.compress(lower <= last_atom, axis=0)


def _remove_loops(
    bonds: Ints, guesses: Ints, guess_lengths: Floats, body_of_atom: Ints, resindices: Ints
) -> tuple[Ints, Ints]:
    """Return the bonds and the guesses that form a forest. A loop could run around the box.

    Real bonds are preferred to guesses, and most of all those within one body and one residue.
    Among the guesses, short ones between neighbours in the file are the likeliest to be right.
    """
    joins_bodies = body_of_atom[bonds[:, 0]] != body_of_atom[bonds[:, 1]]
    joins_residues = resindices[bonds[:, 0]] != resindices[bonds[:, 1]]
    bond_costs = 1.0 + joins_bodies + joins_residues
    file_penalty = np.minimum(np.ptp(guesses, axis=1) / _FAR_APART_IN_FILE, 1)
    guess_costs = _MIN_GUESS_COST + guess_lengths * (1 + file_penalty)

    pairs = np.vstack([bonds, guesses])
    costs = np.append(bond_costs, guess_costs)
    tree = minimum_spanning_tree(topology.sparse_adjacency(len(body_of_atom), pairs, costs)).tocoo()
    tree_pairs = np.column_stack([tree.row, tree.col]).astype(np.intp)
    return tree_pairs[tree.data < _MIN_GUESS_COST], tree_pairs[tree.data >= _MIN_GUESS_COST]


def _needed_guesses(
    atoms: AtomGroup,
    starts: Ints,
    body_numbers: Ints,
    anchors: Ints | None,
    bonds: Ints,
    guesses: Ints,
    snapshot: Block,
) -> Bools:
    """Return which guessed bonds hold a body together, or tie it to its anchor.

    A guess that only leads from one body to another is a chance contact, as between two waters.
    The exception is a guess that is part of the chain that runs from a body to its anchor.
    """
    all_atoms = atoms.universe.atoms
    pairs = np.vstack([bonds, guesses])
    piece_of = topology.connected_components(len(all_atoms), pairs)
    is_within_body, outer_atoms = _find_links_within_bodies(
        guesses, pairs, piece_of, atoms.indices, body_numbers
    )
    if anchors is None or is_within_body.all():
        return is_within_body

    if anchors.any():
        merged_atoms, merged_numbers = _merge_with_anchors(atoms.indices, starts, anchors)
        sides = _find_links_within_bodies(guesses, pairs, piece_of, merged_atoms, merged_numbers)
        leads_to_anchor = sides.is_within_body
    else:
        # All bodies have the same anchor, whose atoms come last.
        anchor_atoms = atoms.indices[starts[-2] :]
        leads_to_anchor = np.isin(piece_of[outer_atoms], piece_of[anchor_atoms])
    is_in_chain = _are_chain_links(guesses, all_atoms[outer_atoms], snapshot)
    return is_within_body | (leads_to_anchor & is_in_chain)


def _merge_with_anchors(atom_indices: Ints, starts: Ints, anchors: Ints) -> tuple[Ints, Ints]:
    """Return the atoms of each anchored body followed by its anchor's, and the body of each."""
    groups = np.split(atom_indices, starts[1:-1])
    bodies = np.flatnonzero(anchors >= 0)
    merged = [np.append(groups[body], groups[len(anchors) + anchors[body]]) for body in bodies]
    body_numbers = np.repeat(bodies, [len(group) for group in merged])
    return np.concatenate(merged), body_numbers


def _find_links_within_bodies(
    links: Ints, pairs: Ints, piece_of: Ints, body_atoms: Ints, body_numbers: Ints
) -> _LinkSides:
    """Find which `links` of the forest `pairs` have atoms of the same body on both sides.

    `body_numbers` holds the body of each of the `body_atoms`. Each of these atoms gets a random
    code, such that the codes of one body within one piece sum to zero. The codes in the branch
    beyond a link then sum to zero too, unless that branch holds only a part of some body.
    """
    n_atoms = len(piece_of)
    # A group consists of the atoms of one body that lie in one piece.
    group_keys = body_numbers * n_atoms + piece_of[body_atoms]
    _, first_of_group, group_of = np.unique(group_keys, return_index=True, return_inverse=True)
    if len(first_of_group) == len(np.unique(piece_of[body_atoms])):
        # No piece holds atoms of two bodies, so there is no link to remove.
        return _LinkSides(np.ones(len(links), dtype=bool), links[:, 1])

    codes = np.random.default_rng(0).integers(_CODE_RANGE, size=len(body_atoms))
    np.subtract.at(codes, first_of_group[group_of], codes.copy())
    code_sums = np.zeros(n_atoms, dtype=np.int64)
    np.add.at(code_sums, body_atoms, codes)

    # Add up the codes from the leaves to the roots. The extra last entry is the roots' parent.
    forest = rooted_forest(n_atoms, pairs, body_atoms)
    branch_sums = [*code_sums[forest.atoms].tolist(), 0]
    for node, parent in reversed(list(enumerate(forest.parents.tolist()))):
        branch_sums[parent] += branch_sums[node]
    code_sums[forest.atoms] = branch_sums[:-1]

    # Parents come first, so the outer end of a link is the atom with the higher node number.
    node_of_atom = np.zeros(n_atoms, dtype=np.intp)
    node_of_atom[forest.atoms] = np.arange(len(forest.atoms))
    outer_atoms = links[np.arange(len(links)), node_of_atom[links].argmax(axis=1)]
    return _LinkSides(code_sums[outer_atoms] != 0, outer_atoms)


def _are_chain_links(links: Ints, outer_atoms: AtomGroup, snapshot: Block) -> Bools:
    """Return which links are as short as a bond, lie in a polymer, or join neighbours in a file."""
    first, second = snapshot.positions[0, links.T]
    vectors = minimum_image((first - second)[None], snapshot.cells)[0]
    is_short = np.linalg.norm(vectors, axis=1) <= MAX_BOND_LENGTH
    resnames = topology.attribute(outer_atoms, "resnames")
    in_polymer = np.array([resname in topology.POLYMER_RESNAMES for resname in resnames])
    joins_neighbours = np.ptp(links, axis=1) == 1
    return is_short | in_polymer | joins_neighbours
