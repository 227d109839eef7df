"""Finding rings, each with the stem that serves as its anchor."""

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mda_quat._arrays import Bools, Ints
from mda_quat.molecules import graphs
from mda_quat.molecules.parts import connectivity
from mda_quat.molecules.parts.connectivity import Neighbours
from mda_quat.molecules.parts.layout import MoleculeLayout, RigidPart
from mda_quat.molecules.parts.polymers import backbone_anchor

# These are the one-letter codes of the aromatic amino acids.
_AROMATIC_LETTERS = ["F", "Y", "W", "H"]
# A branch of a ring is followed for this many bonds, which is far enough to tell a substituent from
# the rest of the molecule.
_MAX_BRANCH_DEPTH = 12
# The stem of a ring has at least this many shells of atoms, as CG, CB and CA in phenylalanine.
_MIN_STEM_SHELLS = 3


class _RingBranch(NamedTuple):
    """The atoms that are attached to a ring by one bond."""

    #: The atoms by their distance in bonds. The first shell is the atom of the ring.
    shells: list[list[int]]
    #: Whether the first shells hold a trace atom of a chain.
    reaches_backbone: bool
    #: The number of atoms in the ring and the shells together.
    n_atoms: int


def rings(layout: MoleculeLayout, residue_mask: Bools | bool = True) -> Iterator[RigidPart]:
    """Yield each ring or system of fused rings, with its stem as its anchor.

    `residue_mask` may flag the residues that are searched.
    """
    structure = layout.structure
    has_selected_atom = structure.count_by_residue(structure.selected) > 0
    is_searched = has_selected_atom & ~structure.is_water & residue_mask
    is_coarse_amino_acid = (
        is_searched & layout.is_coarse_grained & np.char.isupper(structure.one_letter_codes)
    )
    parts = [
        *_rings_of_beads(layout, is_coarse_amino_acid),
        *_rings_by_bonds(layout, is_searched & ~is_coarse_amino_acid),
    ]

    # The only ring of a residue in a polymer has the residue's name. Any other ring is also named
    # after its first atom.
    n_with_name = Counter(part.name for part in parts)
    in_polymer = structure.in_polymer
    for part in sorted(parts, key=lambda part: part.body[0]):
        first_atom = part.body[0]
        if n_with_name[part.name] == 1 and in_polymer[first_atom]:
            yield part
        else:
            yield part._replace(name=f"{part.name} ring {layout.atom_name(first_atom)}")


def _rings_of_beads(layout: MoleculeLayout, residues: Bools) -> Iterator[RigidPart]:
    """Yield the side-chain beads of each aromatic amino acid among the flagged `residues`."""
    is_aromatic = np.isin(layout.structure.one_letter_codes, _AROMATIC_LETTERS)
    for residue in np.flatnonzero(residues & is_aromatic).tolist():
        ring = np.setdiff1d(layout.atoms_of(residue), layout.trace_atoms[residue])
        if layout.selected[ring].all() and layout.defines_orientation(ring):
            yield RigidPart(layout.residue_range_name(ring), ring, backbone_anchor(layout, residue))


def _rings_by_bonds(layout: MoleculeLayout, residues: Bools) -> Iterator[RigidPart]:
    """Yield the rings that the bonds of the flagged `residues` form."""
    structure = layout.structure
    atoms = np.flatnonzero(layout.usable & residues[structure.residue_of_atom])
    if not len(atoms):
        return
    bonds = graphs.heavy_bonds(structure, atoms)
    neighbours = connectivity.neighbour_lists(bonds)
    for ring in connectivity.ring_systems(bonds, neighbours):
        # The rings of proline and of a nucleotide's sugar are part of the backbone.
        is_in_backbone = np.isin(ring, layout.trace_atoms).any()
        if layout.selected[ring].all() and not is_in_backbone and layout.defines_orientation(ring):
            anchor = _ring_stem(layout, ring, neighbours)
            if anchor is None:
                anchor = layout.pocket(ring)
            yield RigidPart(layout.residue_range_name(ring), ring, anchor)


def _ring_stem(layout: MoleculeLayout, ring: Ints, neighbours: Neighbours) -> Ints | None:
    """Return the first atoms on the way from a ring to the backbone, or to most of its molecule."""
    ring_atoms = set(ring.tolist())
    branches = []
    for ring_atom in sorted(ring_atoms):
        for substituent in set(neighbours[ring_atom]) - ring_atoms:
            branches.append(_follow_branch(layout, ring_atoms, ring_atom, substituent, neighbours))
    if not branches:
        return None
    shells = max(branches, key=lambda branch: (branch.reaches_backbone, branch.n_atoms)).shells
    for n_shells in range(_MIN_STEM_SHELLS, len(shells) + 1):
        stem = np.sort([atom for shell in shells[:n_shells] for atom in shell])
        if layout.defines_orientation(stem):
            return stem
    return None


def _follow_branch(
    layout: MoleculeLayout,
    ring_atoms: set[int],
    ring_atom: int,
    substituent: int,
    neighbours: Neighbours,
) -> _RingBranch:
    """Return the branch that leaves a ring by the bond from `ring_atom` to `substituent`."""
    shells = [[ring_atom], [substituent]]
    visited = ring_atoms | {substituent}
    while shells[-1] and len(shells) <= _MAX_BRANCH_DEPTH:
        reached = {neighbour for atom in shells[-1] for neighbour in neighbours[atom]}
        shells.append(sorted(reached - visited))
        visited |= reached
    first_atoms = [atom for shell in shells[:_MIN_STEM_SHELLS] for atom in shell]
    reaches_backbone = bool(np.isin(first_atoms, layout.trace_atoms).any())
    return _RingBranch(shells, reaches_backbone, len(visited))
