"""The links along which bodies are made whole: bonds, and guesses that tie no strangers."""

import numpy as np
from MDAnalysis import AtomGroup
from scipy.sparse.csgraph import minimum_spanning_tree

from mda_quat._arrays import Bools, Floats, Ints
from mda_quat.molecules import topology
from mda_quat.molecules.bonds import BOND, guess_bonds
from mda_quat.molecules.box import minimum_image
from mda_quat.trajectory.readers import Block

_GUESS = 100.0  # the least cost of a guessed link; a bond costs 1 to 3, and so always wins
_FAR_IN_FILE = 10  # atoms: a guess so far apart in the file counts as twice its length


def molecule_pairs(atoms: AtomGroup, starts: Ints, snapshot: Block, anchors: Ints | None) -> Ints:
    """Return the bonds, real or apparent, in and between the residues that the bodies span."""
    residues, bonds = atoms.universe.atoms.resindices, topology.bond_pairs(atoms.universe)
    linkable = _linkable_residues(atoms, starts, anchors)
    near = linkable | np.roll(linkable, 1)
    near[atoms.resindices] = True
    xyz, box = snapshot.positions[0], snapshot.cells[0]
    context = np.flatnonzero(near[residues])
    bonds = _reachable(bonds, int(context[-1]))
    bonded = np.zeros(len(residues), dtype=bool)
    bonded[bonds] = True
    guesses, lengths = guess_bonds(context, residues, linkable, bonded, xyz, box)

    body, several = np.repeat(np.arange(len(starts) - 1), np.diff(starts)), len(starts) > 2
    if len(guesses) or several:
        owner = np.full(len(residues), -1)
        owner[atoms.indices] = body
        bonds, guesses = _without_loops(bonds, guesses, lengths, [owner, residues])
    if len(guesses) and several:
        # A guess that only leads from one body to another is a chance contact, as between two
        # waters; unless it is part of the chain that runs to an anchor.
        pairs = np.vstack([bonds, guesses])
        piece = topology.components(len(residues), pairs)
        needed, outer = _hold_a_body_together(guesses, pairs, piece, atoms.indices, body)
        if anchors is not None and not needed.all():
            if anchors.any():
                ends = _with_anchors(atoms.indices, starts, anchors)
                to_anchor = _hold_a_body_together(guesses, pairs, piece, *ends)[0]
            else:
                to_anchor = np.isin(piece[outer], piece[atoms.indices[starts[-2] :]])
            needed |= to_anchor & _are_chainlike(guesses, atoms.universe.atoms[outer], snapshot)
        guesses = guesses[needed]
    return np.vstack([bonds, guesses])


def forest(n_atoms: int, pairs: Ints, chosen: Ints) -> tuple[Ints, Ints]:
    """Return a spanning forest of the pieces that hold `chosen` atoms, rooted in such atoms."""
    first = np.unique(topology.components(n_atoms, pairs)[chosen], return_index=True)[1]
    return topology.spanning_forest(n_atoms, pairs, chosen[first])


def _reachable(bonds: Ints, last: int) -> Ints:
    """Drop the bonds of the molecules that all lie after the atom `last`, as most solvent does."""
    low, high = np.minimum(*bonds.T), np.maximum(*bonds.T)
    if high[low <= last].max(initial=0) > last:  # a molecule goes on: find where none does
        spanned = np.cumsum(np.bincount(low, minlength=high.max() + 1) - np.bincount(high))
        last += int(np.argmin(spanned[last:] > 0))
    return bonds.compress(low <= last, axis=0)


def _with_anchors(indices: Ints, starts: Ints, anchors: Ints) -> tuple[Ints, Ints]:
    """Return the atoms of each anchored body together with its anchor's, and whose they are."""
    groups, bodies = np.split(indices, starts[1:-1]), np.flatnonzero(anchors >= 0)
    units = [np.append(groups[body], groups[len(anchors) + anchors[body]]) for body in bodies]
    return np.concatenate(units), np.repeat(bodies, [len(unit) for unit in units])


def _linkable_residues(atoms: AtomGroup, starts: Ints, anchors: Ints | None) -> Bools:
    """Return whether each residue may be joined to the next: within a body's span, and no water."""
    first, last = (f.reduceat(atoms.resindices, starts[:-1]) for f in (np.minimum, np.maximum))
    size = len(atoms.universe.residues)
    if anchors is not None:  # a body's span then reaches to its anchor
        own = np.flatnonzero(anchors >= 0)
        first[own] = np.minimum(first[own], first[len(anchors) + anchors[own]])
        last[own] = np.maximum(last[own], last[len(anchors) + anchors[own]])
    linkable = np.cumsum(np.bincount(first, minlength=size) - np.bincount(last, minlength=size)) > 0
    if len(spanned := np.flatnonzero(linkable)):
        water = topology.is_water(atoms.universe, slice(spanned[0], spanned[-1] + 2))
        linkable[spanned[0] : spanned[-1] + 1] &= ~(water[:-1] | water[1:])
    return linkable


def _without_loops(
    bonds: Ints, guesses: Ints, lengths: Floats, owners: list[Ints]
) -> tuple[Ints, Ints]:
    """Return the bonds and guesses of a forest that has no loop, such as one around the box.

    Bonds go before guesses: first those between atoms of the same `owners`. Of the guesses, short
    ones between neighbours in the file are the likeliest.
    """
    of_bonds = 1.0 + sum(owner[bonds[:, 0]] != owner[bonds[:, 1]] for owner in owners)
    of_guesses = _GUESS + lengths * (1 + np.minimum(np.ptp(guesses, axis=1) / _FAR_IN_FILE, 1))
    pairs, costs = np.vstack([bonds, guesses]), np.append(of_bonds, of_guesses)
    tree = minimum_spanning_tree(topology.graph(len(owners[0]), pairs, costs)).tocoo()
    pairs = np.column_stack([tree.row, tree.col]).astype(np.intp)
    return pairs[tree.data < _GUESS], pairs[tree.data >= _GUESS]


def _hold_a_body_together(
    links: Ints, pairs: Ints, piece: Ints, chosen: Ints, body: Ints
) -> tuple[Bools, Ints]:
    """Return which `links` of the forest `pairs` have one body on both sides, and their outer ends.

    Each chosen atom gets a random code, such that those of one body in one piece sum to zero.
    The branch beyond a link then sums to zero too, unless it holds just a part of some body.
    """
    n_atoms = len(piece)
    _, first, share = np.unique(body * n_atoms + piece[chosen], True, True)
    if len(first) == len(np.unique(piece[chosen])):  # no two bodies are linked at all
        return np.ones(len(links), dtype=bool), links[:, 1]
    codes = np.random.default_rng(0).integers(2**36, size=len(chosen))
    np.subtract.at(codes, first[share], codes.copy())
    sums = np.zeros(n_atoms, dtype=np.int64)
    np.add.at(sums, chosen, codes)

    order, parents = forest(n_atoms, pairs, chosen)
    branch = [*sums[order].tolist(), 0]  # the spare entry is the parent of the roots
    for node, parent in reversed(list(enumerate(parents.tolist()))):
        branch[parent] += branch[node]
    sums[order] = branch[:-1]
    place = np.zeros(n_atoms, dtype=np.intp)
    place[order] = np.arange(len(order))
    outer = links[np.arange(len(links)), place[links].argmax(axis=1)]
    return sums[outer] != 0, outer


def _are_chainlike(links: Ints, outer: AtomGroup, snapshot: Block) -> Bools:
    """Return which links are as short as a bond, lie in a polymer, or join neighbours in a file."""
    first, second = snapshot.positions[0, links.T]
    lengths = np.linalg.norm(minimum_image((first - second)[None], snapshot.cells)[0], axis=1)
    polymer = np.array([n in topology.POLYMERS for n in topology.attribute(outer, "resnames")])
    return (lengths <= BOND) | polymer | (np.ptp(links, axis=1) == 1)
