"""Finding the symmetry of each body: its rotations, its rotors and its relabellings."""

import math
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from MDAnalysis import AtomGroup

from mda_quat._arrays import Bools, Floats, Ints
from mda_quat._caveats import Caveat, advise
from mda_quat.fitting import point_groups
from mda_quat.fitting.relabel import Rotor
from mda_quat.fitting.superpose import best_fit
from mda_quat.fitting.unfitted_rmsd import MAX_LEAVES, Relabellings
from mda_quat.molecules import graphs, topology
from mda_quat.molecules.body_atoms import BodyAtoms
from mda_quat.molecules.graphs import Graph
from mda_quat.molecules.structure import PositionsAndBox
from mda_quat.molecules.symmetry.oligomers import find_oligomer
from mda_quat.molecules.symmetry.rotors import find_rotors
from mda_quat.molecules.symmetry.surroundings import Surroundings, find_surroundings
from mda_quat.molecules.topology import attribute
from mda_quat.rotation.algebra import canonical, conjugate, multiply
from mda_quat.rotation.symmetry import IDENTITY

# Up to this many bodies are examined one by one. Among more, one body of each kind is examined.
_MAX_BODIES_EXAMINED_SINGLY = 30
# Residues that come closer than this, in Å, are in one chain, whose C-alphas are 3.8 Å apart.
_MAX_DISTANCE_IN_CHAIN = 4.2
# A body is split into fewer subunits than this. It is more than the 120 of the largest point group,
# and still quick.
_MAX_SUBUNITS = 200
# A sequence of atoms is sought that repeats at most this many times.
_MAX_REPEATS = 60
# A subunit has at least this many atoms.
_MIN_SUBUNIT_ATOMS = 3
# A subunit of a polymer has at least this many residues.
_MIN_SUBUNIT_RESIDUES = 3
# An oligomer has at least two such subunits.
_MIN_OLIGOMER_RESIDUES = 2 * _MIN_SUBUNIT_RESIDUES
# All relabellings are tried in each frame for a body of up to this many atoms.
_MAX_RELABELLED_ATOMS = 300
# The body must also have no more relabellings than this.
_MAX_RELABELLINGS = 256
# In these residues the names tell the two methyl carbons apart, even if CA or CB is not loaded.
_PROCHIRAL_RESNAMES = ("VAL", "LEU")
# Two atoms can be equivalent only if their weights agree to this many decimals.
_WEIGHT_DECIMALS = 3


@dataclass
class BodySymmetries:
    """The symmetry of each of some bodies."""

    #: The rotations ``(n_bodies, m, 4)``, padded with identities.
    groups: Floats
    #: The point ``(n_bodies, 3)`` of each reference that the rotations are about, in Å.
    pivots: Floats
    #: The relabellings of each set of equivalent bodies.
    relabellings: list[Relabellings] = field(default_factory=list)
    #: The rotors, whose atoms are rows among the concatenated atoms of all bodies.
    rotors: list[Rotor] = field(default_factory=list)
    caveats: list[Caveat] = field(default_factory=list)

    @classmethod
    def from_group(cls, group: Floats, sizes: Ints, centers: Floats) -> "BodySymmetries":
        """Return the symmetry of bodies with `sizes` atoms that all have the rotations `group`."""
        copies = []
        if len(group) > 1:
            for size in np.unique(sizes):
                copies.append(Relabellings(np.flatnonzero(sizes == size), None, _leaf_table([])))
        return cls(np.tile(group, (len(sizes), 1, 1)), centers, copies)


class _AtomExchanges(NamedTuple):
    """A group of permutations, each of which is equivalent to a rotation of a body."""

    rows: Ints  #: The rows in the body of the atoms that take part.
    permutations: Ints  #: The permutations ``(order, n_rows)`` of `rows`.


class _ExaminedBody(NamedTuple):
    """What the examination of one body has found."""

    graph: Graph
    rotors: list[Rotor]
    exchanges: _AtomExchanges
    near_miss: str  #: A larger group that the body nearly has, and why it fails; or empty.
    has_unbonded_beads: bool


class _SharedRotations(NamedTuple):
    """The symmetry of an examined body, carried over to other bodies of its kind."""

    fits: Bools  #: Whether each of the bodies has this symmetry.
    rotations: Floats  #: The rotations ``(n_fitting, order - 1, 4)``, without the identity.
    pivots: Floats  #: The points ``(n_fitting, 3)`` that the rotations are about, in Å.


def find_symmetry(
    bodies: BodyAtoms, reference: Floats, weights: Floats, frame: PositionsAndBox
) -> BodySymmetries:
    """Return the symmetry of the bodies, which have a `reference` and `weights` for each atom.

    The bonds that the topology leaves out are guessed from `frame`.
    """
    # CONECT records give each bond from both of its ends.
    bonds = graphs.distinct_edges(topology.bond_pairs(bodies.atoms.universe))
    pivots = np.zeros((len(bodies), 3))
    rotations_of_bodies: list[tuple[Ints, Floats]] = []
    copies = []
    rotors = []
    caveats = []
    for remaining in _bodies_by_kind(bodies, reference):
        # The first body is examined, and the result serves all bodies that fit its symmetry. The
        # others remain for the next round.
        while remaining.size:
            rows = bodies.rows(remaining[0])
            body = _examine(bodies.atoms[rows], reference[rows], weights[rows], bonds, frame)
            fits = np.ones(len(remaining), dtype=bool)
            if len(body.exchanges.permutations) > 1:
                shared = _share_rotations(bodies, reference, remaining, body.exchanges)
                fits = shared.fits
                pivots[remaining[fits]] = shared.pivots
                rotations_of_bodies.append((remaining[fits], shared.rotations))
            served = remaining[fits]
            remaining = remaining[~fits]

            copies.append(_relabellings(served, body.graph))
            rotors += _rotors_of_bodies(body.rotors, bodies.starts[served])
            caveats += _judge(bodies, served, body)
    groups = _padded_groups(len(bodies), rotations_of_bodies)
    return BodySymmetries(groups, pivots, copies, rotors, caveats)


def _bodies_by_kind(bodies: BodyAtoms, reference: Floats) -> list[Ints]:
    """Return the indices of the bodies of each kind.

    A few bodies are of one kind only if they have the same reference. Among many bodies, the same
    names of atoms and residues are enough.
    """
    keys: Iterable[Hashable]
    if len(bodies) <= _MAX_BODIES_EXAMINED_SINGLY:
        keys = (reference[bodies.rows(body)].tobytes() for body in range(len(bodies)))
    else:
        labels = _atom_labels(bodies.atoms)
        keys = (labels[start:stop].tobytes() for start, stop in pairwise(bodies.starts.tolist()))
    kind_of_body = graphs.number_distinct(keys)
    return [np.flatnonzero(kind_of_body == kind) for kind in range(kind_of_body.max() + 1)]


def _examine(
    atoms: AtomGroup, x: Floats, weights: Floats, bonds: Ints, frame: PositionsAndBox
) -> _ExaminedBody:
    """Find the rotors and the largest symmetry of one body with the reference `x`."""
    surroundings = find_surroundings(atoms, x, bonds, frame)
    kinds = graphs.number_distinct(
        zip(surroundings.classes, weights.round(_WEIGHT_DECIMALS), strict=True)
    )
    graph = Graph(kinds, surroundings.edges)
    rotors, body_is_rotor = find_rotors(graph, x)

    # If the body is itself a rotor, that symmetry counts however its other rotors are turned.
    rows = np.arange(len(x))
    if body_is_rotor and rotors:
        rows = np.setdiff1d(rows, np.concatenate([rotor.atoms for rotor in rotors]))

    is_polymer = not topology.POLYMER_RESNAMES.isdisjoint(attribute(atoms, "resnames"))
    candidates = _subunit_exchanges(atoms, x, is_polymer)
    if is_polymer:
        kinds = _kinds_in_polymer(atoms, kinds)
    candidates.append(_single_atom_exchanges(x, kinds, rows, surroundings))
    near_miss = ""
    if is_polymer and atoms.n_residues >= _MIN_OLIGOMER_RESIDUES and hasattr(atoms, "names"):
        oligomer = find_oligomer(atoms, x, frame)
        candidates.append(_AtomExchanges(oligomer.rows, oligomer.permutations))
        near_miss = oligomer.near_miss
    largest = max(candidates, key=lambda exchanges: len(exchanges.permutations))
    return _ExaminedBody(graph, rotors, largest, near_miss, surroundings.has_unbonded_beads)


def _subunit_exchanges(atoms: AtomGroup, x: Floats, is_polymer: bool) -> list[_AtomExchanges]:
    """Return the exchanges of whole subunits, for each way to split the body into subunits."""
    labels = _atom_labels(atoms)
    candidates = []
    for starts in _subunit_splits(atoms, labels, x, is_polymer):
        kinds = graphs.number_distinct(
            labels[start:stop].tobytes() for start, stop in pairwise(starts)
        )
        permutations = point_groups.subunit_permutations(x, starts, kinds)
        candidates.append(_AtomExchanges(np.arange(len(x)), permutations))
    return candidates


def _subunit_splits(atoms: AtomGroup, labels: Ints, x: Floats, is_polymer: bool) -> list[Ints]:
    """Return the ways to split a body: into its chains, or into repeats of its atoms' `labels`.

    Each split holds the first row of every subunit, and then the number of atoms.
    """
    n_atoms = len(atoms)
    splits = []
    chains = graphs.number_distinct(
        zip(atoms.segindices, attribute(atoms, "chainIDs"), strict=True)
    )
    chain_changes = (np.diff(chains) != 0) | (np.diff(attribute(atoms, "resids", 0)) < 0)
    if chain_changes.any():
        chain_starts = np.flatnonzero(chain_changes) + 1
        splits.append(np.array([0, *chain_starts, n_atoms]))

    residues = atoms.resindices
    starts_residue = np.append(True, np.diff(residues) != 0)
    min_size = max(_MIN_SUBUNIT_ATOMS, math.ceil(n_atoms / _MAX_REPEATS))
    for size in range(min_size, n_atoms // 2 + 1):
        splits_between_residues = n_atoms % size == 0 and starts_residue[::size].all()
        if not splits_between_residues or not (labels[size:] == labels[:-size]).all():
            continue
        if is_polymer:
            # Repeats within one chain, as in polyalanine, are not subunits.
            last_residue = x[residues == residues[size - 1]]
            next_residue = x[residues == residues[size]]
            gap = np.linalg.norm(last_residue[:, None] - next_residue, axis=-1).min()
            if gap < _MAX_DISTANCE_IN_CHAIN or starts_residue[:size].sum() < _MIN_SUBUNIT_RESIDUES:
                continue
        splits.append(np.arange(0, n_atoms + 1, size))
    return [
        starts
        for starts in splits
        if len(starts) <= _MAX_SUBUNITS and np.diff(starts).max() >= _MIN_SUBUNIT_ATOMS
    ]


def _kinds_in_polymer(atoms: AtomGroup, kinds: Ints) -> Ints:
    """Return finer `kinds`, which also depend on each atom's residue and name.

    Each residue of a polymer is unique, and the names tell CG from CZ even if CB is not loaded.
    The digits of a name are ignored, so that CD1 and CD2 of a ring stay equivalent.
    """
    name_stems = []
    for resname, name in zip(attribute(atoms, "resnames"), attribute(atoms, "names"), strict=True):
        if resname in _PROCHIRAL_RESNAMES and name.startswith("C"):
            name_stems.append(name)
        else:
            name_stems.append(name.strip("0123456789"))
    return graphs.number_distinct(zip(kinds, atoms.resindices, name_stems, strict=True))


def _single_atom_exchanges(
    x: Floats, kinds: Ints, rows: Ints, surroundings: Surroundings
) -> _AtomExchanges:
    """Return the exchanges of equivalent atoms among `rows` that mirror no bond out of the body."""
    permutations = point_groups.atom_permutations(x[rows], kinds[rows])
    if len(permutations) > 1:
        of_all_atoms = np.tile(np.arange(len(x)), (len(permutations), 1))
        of_all_atoms[:, rows] = rows[permutations]
        is_mirrored = surroundings.is_mirrored_by(of_all_atoms)
        if is_mirrored.any():
            permutations = point_groups.subgroup_within(permutations[~is_mirrored])
    return _AtomExchanges(rows, permutations)


def _share_rotations(
    bodies: BodyAtoms, reference: Floats, members: Ints, exchanges: _AtomExchanges
) -> _SharedRotations:
    """Carry the symmetry of the first of the bodies `members` over to those that fit it."""
    x = reference[bodies.rows(members[0])]
    ideal, group = point_groups.symmetrise(x[exchanges.rows], exchanges.permutations)
    fit = best_fit(reference[bodies.starts[members, None] + exchanges.rows], ideal)
    fits = fit.rmsd <= point_groups.symmetry_tolerance(x)
    fits[0] = True
    # The rotations of the ideal body are expressed in the axes of each reference.
    q = fit.quaternions[fits, None]
    rotations = multiply(multiply(q, group[1:]), conjugate(q))
    return _SharedRotations(fits, rotations, fit.centers[fits])


def _padded_groups(n_bodies: int, rotations_of_bodies: list[tuple[Ints, Floats]]) -> Floats:
    """Return the rotations ``(n_bodies, m, 4)``, with the identity first and as padding."""
    order = 1 + max((rotations.shape[1] for _, rotations in rotations_of_bodies), default=0)
    groups = np.tile(IDENTITY, (n_bodies, order, 1))
    for members, rotations in rotations_of_bodies:
        groups[members, 1 : 1 + rotations.shape[1]] = canonical(rotations)
    return groups


def _rotors_of_bodies(rotors: list[Rotor], starts: Ints) -> list[Rotor]:
    """Return a copy of one body's `rotors` for each body whose atoms begin at one of `starts`."""
    if not rotors:
        return []
    return [
        Rotor(rotor.fold, rotor.atoms + start, rotor.images + start)
        for start in starts
        for rotor in rotors
    ]


def _relabellings(members: Ints, graph: Graph) -> Relabellings:
    """Return all relabellings that keep the bonds of some bodies, as docking programs count them.

    If the bodies are too large or in pieces, or have too many, only their rotations are used.
    """
    n_atoms = len(graph.kinds)
    if (
        n_atoms <= _MAX_RELABELLED_ATOMS
        and not topology.connected_components(n_atoms, graph.edges).any()
    ):
        orders = graphs.mappings(graph, graph, _MAX_RELABELLINGS)
        leaf_sets = graphs.equivalent_leaves(graph)
        if orders is not None and all(len(leaves) <= MAX_LEAVES for leaves in leaf_sets):
            return Relabellings(members, orders, _leaf_table(leaf_sets))
    return Relabellings(members, None, _leaf_table([]))


def _leaf_table(leaf_sets: list[Ints]) -> Ints:
    """Return the sets of equivalent leaves as the rows of a table, padded with -1."""
    table = np.full((len(leaf_sets), MAX_LEAVES), -1)
    for row, leaves in zip(table, leaf_sets, strict=True):
        row[: len(leaves)] = leaves
    return table


def _judge(bodies: BodyAtoms, members: Ints, body: _ExaminedBody) -> list[Caveat]:
    """Return the caveats about the symmetry of the bodies `members`, for which `body` stands."""
    rests_on_shape_alone = body.has_unbonded_beads and len(body.exchanges.permutations) > 1
    if not body.near_miss and not rests_on_shape_alone:
        return []
    name = bodies.names()[members[0]]
    affected = tuple(members.tolist())
    caveats = []
    if body.near_miss:
        text = f"{name} nearly has the symmetry {body.near_miss}. So that is not applied."
        remedy = advise(
            "Select what its chains have in common[, or give the rotations as symmetry=|]."
        )
        caveats.append(Caveat("fit.near_symmetry", text, remedy, ("symmetry",), affected))
    if rests_on_shape_alone:
        text = (
            f"{name} is taken to be symmetric from its shape alone. Its beads have no bonds, and "
            "one to the rest of the molecule may tell them apart."
        )
        remedy = advise("Use a topology that has bonds, such as a TPR file.")
        caveats.append(Caveat("fit.unbonded_beads", text, remedy, ("symmetry",), affected))
    return caveats


def _atom_labels(atoms: AtomGroup) -> Ints:
    """Return a number for each atom, from its residue's name and its own name or else its type."""
    names = attribute(atoms, "names" if hasattr(atoms, "names") else "types")
    return graphs.number_distinct(zip(attribute(atoms, "resnames"), names, strict=True))
