"""The symmetry of bodies as molecules: only atoms that are chemically alike may trade places."""

import re
from collections.abc import Iterable
from itertools import pairwise
from typing import Any

import numpy as np
from MDAnalysis import AtomGroup

from mda_quat._arrays import Floats, Ints, Reals
from mda_quat.fitting import point_groups
from mda_quat.fitting.superpose import best_fit
from mda_quat.molecules import topology
from mda_quat.molecules.bonds import BOND, guess_bonds
from mda_quat.molecules.selections import BodyAtoms
from mda_quat.molecules.topology import attribute
from mda_quat.rotation.algebra import canonical, conjugate, multiply
from mda_quat.rotation.symmetry import IDENTITY

Frame = tuple[Reals, Reals]

_FEW_BODIES = 30  # up to here each body is examined; beyond, one of each kind
_BOND_TO_HYDROGEN = 1.45  # Å; S-H is 1.34, and the shortest hydrogen bonds are 1.5
_NEXT_RESIDUE = 4.2  # Å; C-alphas in one chain are 3.8 apart
_MOST_UNITS = 200  # chains: more than the 120 of the largest point group, and still quick


def find_symmetry(bodies: BodyAtoms, reference: Floats, weights: Floats, frame: Frame) -> Floats:
    """Return each body's group ``(n_bodies, m, 4)``; smaller groups are padded with identities.

    `frame` is all atoms' positions and the box, which show the bonds that the topology leaves out.
    """
    bonds = topology.bond_pairs(bodies.atoms.universe)
    found: list[tuple[Ints, Floats]] = []
    for members in _like_bodies(bodies, reference):
        while members.size:
            part = bodies.part(members[0])
            x, atoms = reference[part], bodies.atoms[part]
            permutations = _permutations(atoms, x, weights[part], bonds, frame)
            if len(permutations) == 1:
                break
            ideal, group = point_groups.symmetrise(x, permutations)
            fit = best_fit(reference[bodies.starts[members, None] + np.arange(len(x))], ideal)
            alike = (fit.rmsd <= point_groups.tolerance(x)) | (members == members[0])
            turn = fit.quaternions[alike, None]
            found.append((members[alike], multiply(multiply(turn, group[1:]), conjugate(turn))))
            members = members[~alike]
    order = 1 + max((others.shape[1] for _, others in found), default=0)
    groups = np.tile(IDENTITY, (len(bodies), order, 1))
    for members, others in found:
        groups[members, 1 : 1 + others.shape[1]] = canonical(others)
    return groups


def _like_bodies(bodies: BodyAtoms, reference: Floats) -> list[Ints]:
    if len(bodies) <= _FEW_BODIES:
        keys: Iterable[Any] = (reference[bodies.part(b)].tobytes() for b in range(len(bodies)))
    else:
        labels = _labels(bodies.atoms)
        keys = (labels[low:high].tobytes() for low, high in pairwise(bodies.starts.tolist()))
    kinds = _number(keys)
    return [np.flatnonzero(kinds == kind) for kind in range(kinds.max() + 1)]


def _permutations(atoms: AtomGroup, x: Floats, weights: Floats, bonds: Ints, frame: Frame) -> Ints:
    polymer = not topology.POLYMERS.isdisjoint(attribute(atoms, "resnames"))
    labels = _labels(atoms)
    groups = []
    for starts in _ways_to_split(atoms, labels, x, polymer):
        kinds = _number(labels[low:high].tobytes() for low, high in pairwise(starts))
        groups.append(point_groups.unit_permutations(x, starts, kinds))
    columns: list[Any] = [_surroundings(atoms, bonds, frame), weights.round(3)]
    if polymer:  # each residue is unique, and its names tell CG from CZ even if CB is not loaded
        columns += [
            atoms.resindices,
            [name.strip("0123456789") for name in attribute(atoms, "names")],
        ]
    groups.append(point_groups.atom_permutations(x, _number(zip(*columns, strict=True))))
    return max(groups, key=len)


def _ways_to_split(atoms: AtomGroup, labels: Ints, x: Floats, polymer: bool) -> list[Ints]:
    """Return the starts of possible subunits: the chains, or repeats of the sequence."""
    n, residues = len(atoms), atoms.resindices
    new_residue = np.append(True, np.diff(residues) != 0)
    chains = _number(zip(atoms.segindices, attribute(atoms, "chainIDs"), strict=True))
    new_chain = (np.diff(chains) != 0) | (np.diff(attribute(atoms, "resids", 0)) < 0)
    ways = [np.array([0, *np.flatnonzero(new_chain) + 1, n])] if new_chain.any() else []
    for size in range(max(3, -(-n // 60)), n // 2 + 1):
        if n % size == 0 and new_residue[::size].all() and (labels[size:] == labels[:-size]).all():
            end, start = x[residues == residues[size - 1]], x[residues == residues[size]]
            one_chain = np.linalg.norm(end[:, None] - start, axis=-1).min() < _NEXT_RESIDUE
            if not (polymer and (one_chain or new_residue[:size].sum() < 3)):
                ways.append(np.arange(0, n + 1, size))
    return [starts for starts in ways if len(starts) <= _MOST_UNITS and np.diff(starts).max() >= 3]


def _surroundings(atoms: AtomGroup, bonds: Ints, frame: Frame) -> Ints:
    """Classify the atoms by their element and all that is bonded to them (Morgan's refinement)."""
    everything = atoms.universe.atoms
    n, residues = len(everything), everything.resindices
    inside = np.isin(np.arange(n), atoms.indices)
    touched = np.isin(np.arange(residues.max() + 1), atoms.resindices)
    water = topology.is_water(atoms.universe)
    linkable = (touched | np.roll(touched, -1)) & ~(water | np.roll(water, -1))
    context = np.flatnonzero((touched | linkable | np.roll(linkable, 1))[residues])
    bonded = np.bincount(bonds.ravel(), minlength=n) > 0
    guessed, lengths = guess_bonds(context, residues, linkable, bonded, *frame)
    hydrogens = (_elements(everything[guessed.ravel()]) == "H").reshape(-1, 2).sum(axis=1)
    longest = np.array([BOND, _BOND_TO_HYDROGEN, 0])[hydrogens]
    # Inside the body geometry decides, and a guess near its cutoff could only break a symmetry.
    pairs = np.vstack([bonds, guessed[(lengths < longest) & ~inside[guessed].all(axis=1)]])

    piece = topology.components(n, pairs)
    reached = np.isin(piece, piece[atoms.indices])
    place = np.cumsum(reached) - 1
    first, second = place[pairs[reached[pairs[:, 0]]]].T
    kinds = _number(zip(_elements(everything[reached]), inside[reached], strict=True))
    rng = np.random.default_rng(0)
    for _ in range(30):  # a sum of random codes stands for the multiset of the neighbours' kinds
        own, other = rng.integers(2**52, size=(2, kinds.max() + 1))[:, kinds]
        np.add.at(own, first, other[second])
        np.add.at(own, second, other[first])
        kinds, before = np.unique(own, return_inverse=True)[1], kinds
        if kinds.max() == before.max():
            break
    return kinds[place[atoms.indices]]


def _elements(atoms: AtomGroup) -> Any:
    """Return the elements, or what tells them apart best. Force-field types tell too much."""
    if hasattr(atoms, "elements") and all(atoms.elements):
        return atoms.elements.astype(str)
    if hasattr(atoms, "names"):
        initials = (re.search("CL|BR|[A-Z]|$", name.upper()) for name in atoms.names)
        return np.array([match[0] for match in initials if match], dtype=str)
    return attribute(atoms, "types" if hasattr(atoms, "types") else "masses").astype(str)


def _labels(atoms: AtomGroup) -> Ints:
    names = attribute(atoms, "names" if hasattr(atoms, "names") else "types")
    return _number(zip(attribute(atoms, "resnames"), names, strict=True))


def _number(keys: Iterable[Any]) -> Ints:
    """Give equal keys equal numbers, from 0."""
    numbers: dict[Any, int] = {}
    return np.array([numbers.setdefault(key, len(numbers)) for key in keys], dtype=np.intp)
