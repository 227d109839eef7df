"""The chains, names and contacts of one frame, which the search for rigid parts works from."""

from collections import Counter
from functools import cached_property
from typing import NamedTuple

import numpy as np
from MDAnalysis import AtomGroup
from MDAnalysis.lib.distances import capped_distance

from mda_quat._arrays import Bools, Floats, Ints, Reals, norm
from mda_quat.molecules.bonds import MAX_BOND_LENGTH
from mda_quat.molecules.box import Cells
from mda_quat.molecules.chains import find_chains
from mda_quat.molecules.parts.unnamed import lacks_names, with_names
from mda_quat.molecules.structure import Structure, Texts

# Two molecules touch if heavy atoms or beads of theirs are within this distance, in Å.
_CONTACT_DISTANCE = 6.0
# If a protein has only its C-alphas, this distance in Å is used instead.
_CONTACT_DISTANCE_OF_TRACE = 8.0
# The C-alphas within this distance of a ligand, in Å, are those of the residues that line its site
# and of their neighbours.
_POCKET_RADIUS = 10.0
# Fewer residues than this hold no ligand, and make a poor anchor.
_MIN_POCKET_RESIDUES = 8
# Atoms define an orientation if their root-mean-square distance from a line exceeds this, in Å.
_MIN_DISTANCE_FROM_LINE = 0.15
# The first so many atoms decide whether a system is coarse-grained.
_N_ATOMS_TESTED_FOR_BEADS = 3000
# It is coarse-grained if this quantile of the distances between consecutive atoms exceeds a bond.
_BEAD_DISTANCE_QUANTILE = 0.2
# For fewer pairs of atoms than this, all distances are computed instead of searching a grid.
_MAX_PAIRS_FOR_BRUTE_FORCE = 1e7


class RigidPart(NamedTuple):
    """A rigid part of a molecule, and the anchor against which it is measured."""

    name: str
    body: Ints  #: The indices of the part's atoms.
    anchor: Ints | None  #: The indices of the anchor's atoms, or None for the laboratory.


class MoleculeLayout:
    """One frame of a Universe, of which some atoms are selected.

    Attributes
    ----------
    universe : Universe
        The Universe of the selected atoms.
    structure : Structure
        The residues and elements. If the topology has no names, they are guessed.
    usable : ndarray of bool, shape (n_atoms,)
        The heavy atoms that have coordinates, each in only one of its alternate locations.
    chains : list of Chain
        All chains, whether or not they are selected.
    chain_of_residue : ndarray, shape (n_residues,)
        The index of the chain of each residue of the structure; -1 outside the chains.
    """

    def __init__(self, atoms: AtomGroup, positions: Reals, box: Reals) -> None:
        self.universe = atoms.universe
        if lacks_names(self.universe):
            atoms = with_names(self.universe, positions, box).atoms[atoms.indices]
        structure = Structure(atoms, positions, box)
        self.structure = structure
        has_coordinates = np.isfinite(positions).all(axis=1)
        self.usable = ~structure.is_light & has_coordinates & _in_preferred_location(structure)
        self.chains = find_chains(structure)
        self.chain_of_residue = np.full(len(structure), -1)
        for index, chain in enumerate(self.chains):
            self.chain_of_residue[chain.residues] = index

    @property
    def selected(self) -> Bools:
        """Whether each atom is both usable and selected."""
        return self.usable & self.structure.selected

    @property
    def names_are_guessed(self) -> bool:
        """Whether the topology has no names of atoms, so that the structure has guessed ones."""
        return self.structure.atoms.universe is not self.universe

    @cached_property
    def chain_names(self) -> list[str]:
        """The name of each chain: its label if all labels differ, and otherwise its number."""
        titles = [chain.title for chain in self.chains]
        all_differ = len(set(titles)) == len(titles)
        if all_differ and not any(" " in title for title in titles):
            return titles
        return [str(index + 1) for index in range(len(titles))]

    @cached_property
    def residue_labels(self) -> Texts:
        """The name of each residue, such as ``PHE38``, or ``A:PHE38`` if the numbers repeat."""
        structure = self.structure
        resids = structure.residue_attribute("resids").astype(str)
        icodes = structure.residue_attribute("icodes").astype(str)
        numbers = np.char.add(resids, icodes)
        labels = np.char.add(structure.residue_attribute("resnames").astype(str), numbers)
        numbers_in_chains = numbers[self.chain_of_residue >= 0]
        if len(set(numbers_in_chains)) == len(numbers_in_chains):
            return labels
        # The last prefix is that of the residues outside the chains, whose chain is -1.
        prefixes = np.array([f"{title}:" for title in self.chain_names] + [""])
        return np.char.add(prefixes[self.chain_of_residue], labels)

    @cached_property
    def trace_atoms(self) -> Ints:
        """The usable trace atom of each residue of a chain, such as its C-alpha, or -1."""
        structure = self.structure
        trace_names = structure.names[structure.trace_atom]
        has_trace_name = structure.names == trace_names[structure.residue_of_atom]
        # The atoms are written in reverse, so that the first of a residue overwrites the others.
        candidates = np.flatnonzero(self.usable & has_trace_name)[::-1]
        trace_atoms = np.full(len(structure), -1)
        trace_atoms[structure.residue_of_atom[candidates]] = candidates
        is_chain_residue = (self.chain_of_residue >= 0) & (
            structure.residue_attribute("resnames") != "ACE"
        )
        return np.where(is_chain_residue, trace_atoms, -1)

    @cached_property
    def is_coarse_grained(self) -> bool:
        """Whether the system is coarse-grained: neighbours in a residue are over a bond apart."""
        structure = self.structure
        atoms = np.flatnonzero(self.usable)[:_N_ATOMS_TESTED_FOR_BEADS]
        rows = np.flatnonzero(np.diff(structure.residue_of_atom[atoms]) == 0)
        if not len(rows):
            return False
        distances = norm(structure.vectors_between(atoms[rows], atoms[rows + 1]))
        return bool(np.quantile(distances, _BEAD_DISTANCE_QUANTILE) > MAX_BOND_LENGTH)

    @cached_property
    def _atoms_by_residue(self) -> list[Ints]:
        residue_of_atom = self.structure.residue_of_atom
        atoms = np.flatnonzero(self.usable)
        atoms = atoms[np.argsort(residue_of_atom[atoms], kind="stable")]
        starts = np.searchsorted(residue_of_atom[atoms], np.arange(1, len(self.structure)))
        return np.split(atoms, starts)

    def atoms_of(self, residue: int) -> Ints:
        """Return the usable atoms of a residue."""
        return self._atoms_by_residue[residue]

    def trace_atoms_of(self, residues: Ints) -> Ints:
        """Return the trace atoms of those `residues` that have one."""
        trace_atoms = self.trace_atoms[residues]
        return trace_atoms[trace_atoms >= 0]

    def residue_range_name(self, atoms: Ints) -> str:
        """Return the name of the residue of `atoms`, or of their first and last residues."""
        first = self.residue_labels[self.structure.residue_of_atom[atoms.min()]]
        last = self.residue_labels[self.structure.residue_of_atom[atoms.max()]]
        if first == last:
            return str(first)
        last_without_chain = last.rpartition(":")[2]
        return f"{first}-{last_without_chain}"

    def atom_name(self, atom: int) -> str:
        """Return the topology's name for an atom, or its index if the topology has no names."""
        if self.names_are_guessed:
            return f"atom {atom}"
        return str(self.universe.atoms[atom].name)

    def whole_positions(self, atoms: Ints) -> Floats:
        """Return positions ``(n, 3)`` with each atom in the image nearest to the atom before it."""
        return self.structure.whole_positions(atoms)

    def defines_orientation(self, atoms: Ints) -> bool:
        """Return whether `atoms` define an orientation: they are three or more, and not in line."""
        if len(atoms) < 3:
            return False
        x = self.whole_positions(atoms)
        _, singular_values, _ = np.linalg.svd(x - x.mean(axis=0))
        return bool(singular_values[1] > _MIN_DISTANCE_FROM_LINE * np.sqrt(len(atoms)))

    def atoms_within(self, atoms: Ints, candidates: Ints, cutoff: float) -> Ints:
        """Return the `candidates` that are within `cutoff`, in Å, of any of `atoms`."""
        if not (len(atoms) and len(candidates)):
            return candidates[:0]
        x = self.structure.positions[atoms]
        y = self.structure.positions[candidates]
        cells = Cells.from_boxes(self.structure.box[None])
        box = None
        if cells.width[0] < np.inf:
            # MDAnalysis expects the cell in its standard orientation, so the atoms are rotated.
            box = self.structure.box[:6]
            to_standard = cells.inverse[0] @ Cells.from_boxes(box[None]).vectors[0]
            x = x @ to_standard
            y = y @ to_standard
        n_pairs = len(atoms) * len(candidates)
        method = "bruteforce" if n_pairs < _MAX_PAIRS_FOR_BRUTE_FORCE else None
        pairs = capped_distance(x, y, cutoff, box=box, method=method, return_distances=False)
        return candidates[np.unique(pairs[:, 1])]

    def pocket(self, atoms: Ints) -> Ints | None:
        """Return the C-alphas around a molecule, or None if the molecule touches no chain."""
        residue_of_atom = self.structure.residue_of_atom
        other_residues = np.setdiff1d(
            np.flatnonzero(self.chain_of_residue >= 0), residue_of_atom[atoms]
        )
        pocket = self.atoms_within(atoms, self.trace_atoms_of(other_residues), _POCKET_RADIUS)
        if len(pocket) < _MIN_POCKET_RESIDUES:
            return None
        lining = np.concatenate([self.atoms_of(residue) for residue in residue_of_atom[pocket]])
        has_only_trace = len(lining) <= len(pocket)
        cutoff = _CONTACT_DISTANCE_OF_TRACE if has_only_trace else _CONTACT_DISTANCE
        if not len(self.atoms_within(atoms, lining, cutoff)):
            return None
        return pocket


def _in_preferred_location(structure: Structure) -> Bools:
    """Return which atoms have no alternate location, or are in the one that their residue uses.

    A residue uses the location of its first selected atom that has one, or else of its first.
    """
    altlocs = structure.altlocs
    labelled = np.flatnonzero(altlocs != "")
    selected = labelled[structure.selected[labelled]]
    preferred = np.full(len(structure), "", dtype=altlocs.dtype)
    # Later entries overwrite earlier ones, so the atoms are written in reverse.
    for atoms in (labelled[::-1], selected[::-1]):
        preferred[structure.residue_of_atom[atoms]] = altlocs[atoms]
    is_preferred = np.ones(len(altlocs), dtype=bool)
    is_preferred[labelled] = altlocs[labelled] == preferred[structure.residue_of_atom[labelled]]
    return is_preferred


def with_distinct_names(parts: list[RigidPart]) -> list[RigidPart]:
    """Return the parts, with a number after each name that an earlier part has too."""
    counts: Counter[str] = Counter()
    renamed = []
    for part in parts:
        counts[part.name] += 1
        if counts[part.name] > 1:
            part = part._replace(name=f"{part.name} ({counts[part.name]})")
        renamed.append(part)
    return renamed
