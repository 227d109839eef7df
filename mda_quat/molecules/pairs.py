"""Pairs of atoms: finding the bonded ones, and telling which leaflet their lipid is in."""

from typing import NamedTuple

import numpy as np
from MDAnalysis import AtomGroup
from MDAnalysis.lib.distances import capped_distance

from mda_quat._arrays import Bools, Ints, Reals
from mda_quat.molecules import topology
from mda_quat.molecules.bonds import BOND
from mda_quat.molecules.box import Cells
from mda_quat.molecules.nomenclature import guess_element
from mda_quat.molecules.topology import attribute

_TO_HYDROGEN = 1.4  # Å; S-H is 1.34, and the shortest hydrogen bonds are 1.5
_HEADS = ("P", "P8", "P31", "PO4", "ROH", "O3", "O1", "NF")  # by preference
_AMBER_TAILS = ("PA", "OL", "MY", "LAL", "ST", "AR", "DHA", "SA")  # residues beside their head's
_FEWEST_LIPIDS, _SAMPLED_ATOMS = 16, 600
_UNCLEAR = 5.0  # Å from the middle of a bilayer: no head stays there


def bonded_pairs(first: AtomGroup, second: AtomGroup) -> Ints:
    """Return ``(n, 2)``: by the bonds; else by distance; else one of each in a residue."""
    flags = np.zeros((2, len(first.universe.atoms)), dtype=bool)
    flags[0, first.indices] = flags[1, second.indices] = True
    residues, bonds = first.universe.atoms.resindices, topology.bond_pairs(first.universe)
    if not np.isin(first.indices, bonds).any():
        box = first.dimensions
        box = box if box is not None and Cells.from_boxes(box[None]).width[0] < np.inf else None
        near, lengths = capped_distance(first.positions, second.positions, BOND, box=box)
        bonds = np.column_stack([first.indices[near[:, 0]], second.indices[near[:, 1]]])
        light = is_hydrogen(first.universe.atoms[bonds.ravel()]).reshape(-1, 2).sum(axis=1)
        bonds = bonds[lengths < np.array([BOND, _TO_HYDROGEN, 0])[light]]
    bonds = np.vstack([bonds, bonds[:, ::-1]])
    pairs = bonds[flags[0, bonds[:, 0]] & flags[1, bonds[:, 1]]]
    twice = flags[1, pairs[:, 0]] & flags[0, pairs[:, 1]] & (pairs[:, 0] >= pairs[:, 1])
    if len(pairs := np.unique(pairs[~twice], axis=0)):
        return pairs
    lone = [np.flatnonzero(own & (np.bincount(residues, own) == 1)[residues]) for own in flags]
    _, one, other = np.intersect1d(residues[lone[0]], residues[lone[1]], return_indices=True)
    pairs = np.column_stack([lone[0][one], lone[1][other]])
    return pairs[pairs[:, 0] != pairs[:, 1]]


def is_hydrogen(atoms: AtomGroup) -> Bools:
    """Return which atoms are hydrogens or sites without mass, by their names or else masses."""
    if not hasattr(atoms, "names"):
        return attribute(atoms, "masses", 12.0) < 4.5
    names, of_atom = np.unique(atoms.names.astype(str), return_inverse=True)
    return np.array([guess_element(name) in ("H", "M") for name in names], dtype=bool)[of_atom]


class Leaflets(NamedTuple):
    """The atoms that tell which side of a bilayer, whose normal is z, each lipid is on."""

    heads: Ints  #: one for each residue of the bonds
    body: Ints  #: a sample of the lipids' atoms, whose centre is the middle

    @classmethod
    def of(cls, atoms: AtomGroup) -> "Leaflets | None":
        """Return those for the first atoms of some bonds, if they may be a bilayer's."""
        residues = np.unique(atoms.resindices)
        if len(residues) < _FEWEST_LIPIDS or not (
            hasattr(atoms, "names") and hasattr(atoms, "resnames")
        ):
            return None
        every, kinds = atoms.universe.atoms, atoms.universe.residues.resnames
        if not topology.POLYMERS.isdisjoint(kinds[residues]) or topology.is_solvent(
            kinds[residues]
        ):
            return None
        first = np.unique(every.resindices, return_index=True)[1]
        heads, names = np.full(len(kinds) + 1, -1), every.names
        marked = np.flatnonzero(np.fromiter(map(set(_HEADS).__contains__, names), bool, len(names)))
        for name in _HEADS[::-1]:
            own = marked[names[marked] == name]
            heads[every.resindices[own]] = own
        beside = np.maximum(heads[residues + 1], heads[residues - 1])
        own = np.where(np.isin(kinds[residues], _AMBER_TAILS), beside, heads[residues])
        body = np.flatnonzero(np.isin(every.resindices, residues))
        picks = np.random.default_rng(0).choice(body, min(len(body), _SAMPLED_ATOMS), replace=False)
        return cls(np.where(own < 0, first[residues], own), np.sort(picks))


def sides_of(heads: Reals, body: Reals, boxes: Reals) -> np.ndarray:
    """Return 1 above the middle and -1 below, for heights ``(n_frames, n)``; 0 if it is unclear."""
    period = np.abs(Cells.from_boxes(boxes).vectors[:, 2:, 2])
    period = np.where(period > 0, period, 1e5)
    heights = (heads - periodic_mean(body, period) + period / 2) % period - period / 2
    return np.sign(np.nan_to_num(heights) * (np.abs(heights) > _UNCLEAR)).astype(np.int8)


def periodic_mean(values: Reals, period: np.ndarray) -> np.ndarray:
    """Return the mean ``(n_frames, 1)`` of a layer that may lie across the boundary."""
    phases = 2 * np.pi * values / period
    rough = (
        np.arctan2(np.sin(phases).sum(axis=1), np.cos(phases).sum(axis=1))[:, None]
        * period
        / (2 * np.pi)
    )
    return rough + np.mean(
        (values - rough + period / 2) % period - period / 2, axis=1, keepdims=True
    )
