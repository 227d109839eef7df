"""What is bonded to a body, which tells its atoms apart and forbids some exchanges."""

from typing import Any, NamedTuple

import numpy as np
from MDAnalysis import AtomGroup

from mda_quat._arrays import Bools, Floats, Ints, Reals, as_unit
from mda_quat.fitting.superpose import best_fit
from mda_quat.molecules import graphs, topology
from mda_quat.molecules.bonds import BOND, guess_bonds
from mda_quat.molecules.box import minimum_image
from mda_quat.molecules.nomenclature import guess_element
from mda_quat.molecules.topology import attribute
from mda_quat.rotation.algebra import rotate

Frame = tuple[Reals, Reals]  # the positions of all atoms, and the box

_BOND_TO_HYDROGEN = 1.45  # Å; S-H is 1.34, and the shortest hydrogen bonds are 1.5
_LONGEST_BOND = 2.1  # Å between atoms, as in a disulphide; Martini's BB and SC1 are 2.5 or more
_MIRRORED = np.cos(np.radians(70))  # a tetrahedral bond is mirrored by 110°; heat bends it by 40°


class Surroundings(NamedTuple):
    """Of one body, whose atoms are counted from 0."""

    kinds: Ints  #: of its atoms, by their element and all that is bonded to them
    edges: Ints  #: the bonds within it
    stems: Ints  #: (n, 2): the atom of each bond that leaves it, and the kind of the other end
    directions: Floats  #: (n, 3): of those bonds, in the frame
    positions: Floats  #: of its atoms, in the frame, about the first
    unbonded_beads: bool  #: whether beads beside it may be bonded to it, for all that is known

    def mirrored_by(self, permutations: Ints) -> Bools:
        """Return which exchanges would put a bond that leaves the body where none like it is.

        Only an atom with two bonds within the body holds the others in a fixed direction.
        """
        held = np.bincount(self.edges.ravel(), minlength=len(self.kinds))[self.stems[:, 0]] >= 2
        if not held.any() or not np.isfinite(self.positions).all():
            return np.zeros(len(permutations), dtype=bool)
        (atoms, kinds), directions = self.stems[held].T, self.directions[held]
        turns = best_fit(self.positions[permutations], self.positions).quaternions
        cosines = rotate(turns[:, None], directions) @ directions.T
        alike = (permutations[:, atoms, None] == atoms) & (kinds[:, None] == kinds)
        return (alike.any(axis=2) & ~(alike & (cosines > _MIRRORED)).any(axis=2)).any(axis=1)


def survey_bonds(atoms: AtomGroup, reference: Floats, bonds: Ints, frame: Frame) -> Surroundings:
    """Return the surroundings from the topology's `bonds`, and those that a frame shows."""
    everything, (xyz, box) = atoms.universe.atoms, frame
    n, residues = len(everything), everything.resindices
    inside = np.isin(np.arange(n), atoms.indices)
    touched = np.isin(np.arange(residues.max() + 1), atoms.resindices)
    water = topology.is_water(atoms.universe)
    linkable = (touched | np.roll(touched, -1)) & ~(water | np.roll(water, -1))
    context = np.flatnonzero((touched | linkable | np.roll(linkable, 1))[residues])
    bonded = np.bincount(bonds.ravel(), minlength=n) > 0
    guessed, lengths = guess_bonds(context, residues, linkable, bonded, xyz, box)
    hydrogens = (_elements(everything[guessed.ravel()]) == "H").reshape(-1, 2).sum(axis=1)
    longest = np.array([BOND, _BOND_TO_HYDROGEN, 0])[hydrogens]
    beads = not bonded[atoms.indices].any() and not (len(lengths) and np.median(lengths) < BOND)
    # Inside the body geometry decides, and a guess near its cutoff could only break a symmetry.
    pairs = np.vstack(
        [bonds, guessed[(lengths < longest) & (not beads) & ~inside[guessed].all(axis=1)]]
    )
    stalks = _bead_stalks(atoms) if beads else pairs[:0]
    pairs = np.vstack([pairs, stalks])

    piece = topology.components(n, pairs)
    reached = np.flatnonzero(np.isin(piece, piece[atoms.indices]))
    kinds = np.full(n, -1)
    labels = graphs.number(zip(_elements(everything[reached]), inside[reached], strict=True))
    kinds[reached] = graphs.refine(graphs.Graph(labels, graphs.renumber(pairs, reached, n)), 30)

    edges = graphs.renumber(bonds, atoms.indices, n)
    if topology.components(len(atoms), edges).any():
        near = graphs.bonds_by_distance(reference, _elements(atoms), np.zeros(6))
        edges = np.unique(np.sort(np.vstack([edges, near]), axis=1), axis=0)
    leaving = np.vstack([pairs, pairs[:, ::-1]])
    leaving = np.unique(leaving[inside[leaving[:, 0]] & ~inside[leaving[:, 1]]], axis=0)
    place = np.zeros(n, dtype=np.intp)
    place[atoms.indices] = np.arange(len(atoms))
    vectors = np.vstack(
        [xyz[leaving[:, 1]] - xyz[leaving[:, 0]], xyz[atoms.indices] - xyz[atoms.indices[0]]]
    )
    directions, positions = np.split(minimum_image(vectors[None], box[None])[0], [len(leaving)])
    # Beads have no fixed angles between their bonds.
    stiff = np.linalg.norm(directions, axis=1) < _LONGEST_BOND
    leaving, directions = leaving[stiff], directions[stiff]
    unsure = beads and not len(stalks) and len(atoms.residues.atoms) > len(atoms)
    return Surroundings(
        kinds[atoms.indices],
        edges,
        np.column_stack([place[leaving[:, 0]], kinds[leaving[:, 1]]]),
        as_unit(directions + 1e-12, "bonds", ("n", 3)),
        positions,
        unsure,
    )


def _bead_stalks(atoms: AtomGroup) -> Ints:
    """Return the bond from BB to SC1, which each of Martini's side chains has."""
    near = atoms.residues.atoms
    ends = [near[attribute(near, "names") == name] for name in ("BB", "SC1")]
    _, first, second = np.intersect1d(*(end.resindices for end in ends), return_indices=True)
    return np.column_stack([ends[0].indices[first], ends[1].indices[second]]).astype(np.intp)


def _elements(atoms: AtomGroup) -> Any:
    """Return the elements, or what tells them apart best. Force-field types tell too much."""
    if hasattr(atoms, "elements") and all(atoms.elements):
        return atoms.elements.astype(str)
    if hasattr(atoms, "names"):
        return np.array([guess_element(name) for name in atoms.names], dtype=str)
    return attribute(atoms, "types" if hasattr(atoms, "types") else "masses").astype(str)
