"""Cutting molecules into rigid fragments at their rotatable bonds."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mda_quat._arrays import Ints, norm
from mda_quat.molecules import graphs, topology
from mda_quat.molecules.parts import connectivity
from mda_quat.molecules.parts.connectivity import Neighbours
from mda_quat.molecules.parts.layout import MoleculeLayout, RigidPart

# A bond between these elements is double below this length, in Å. Conjugated single bonds are
# longer by 0.05 Å or more, which is twice their thermal fluctuation.
_MAX_DOUBLE_BOND_LENGTHS = {("C", "C"): 1.39, ("C", "N"): 1.31, ("N", "N"): 1.30}
# A bond from a carbon to a terminal atom of these elements is double below this length, in Å.
_MAX_CARBONYL_LENGTHS = {"O": 1.32, "S": 1.73}


class BondedMolecule(NamedTuple):
    """The heavy atoms of one molecule, and the bonds between them."""

    atoms: Ints  #: The indices of the atoms in the Universe, ascending.
    bonds: Ints  #: The bonds ``(n_bonds, 2)``, as indices in the Universe.


class _RigidPieces(NamedTuple):
    """A molecule that has been cut at its rotatable bonds."""

    pieces: list[Ints]  #: The atoms of each piece.
    bodies: list[Ints]  #: The same, with the atoms across the cuts where a piece needs them.
    cuts: Ints  #: The bonds ``(n_cuts, 2)`` that were cut.


def fragments(layout: MoleculeLayout) -> Iterator[RigidPart]:
    """Yield the rigid pieces of each molecule, each anchored on the piece that it hangs from."""
    structure = layout.structure
    atoms = np.flatnonzero(layout.selected & ~structure.is_water[structure.residue_of_atom])
    for molecule in bonded_molecules(layout, atoms):
        yield from rigid_fragments(layout, molecule.atoms, molecule.bonds)


def bonded_molecules(layout: MoleculeLayout, atoms: Ints) -> Iterator[BondedMolecule]:
    """Yield the molecules among the heavy `atoms`. A residue is never split between two."""
    if not len(atoms):
        return
    structure = layout.structure
    bonds = graphs.heavy_bonds(structure, atoms)
    consecutive = np.column_stack([atoms[:-1], atoms[1:]])
    within_residues = consecutive[np.diff(structure.residue_of_atom[atoms]) == 0]
    links = np.vstack([bonds, within_residues])
    molecule_of_atom = topology.connected_components(len(structure.atoms), links)

    bonds = bonds[np.argsort(molecule_of_atom[bonds[:, 0]], kind="stable")]
    molecule_of_bond = molecule_of_atom[bonds[:, 0]]
    for members in connectivity.split_by_label(atoms, molecule_of_atom[atoms]):
        index = molecule_of_atom[members[0]]
        start, stop = np.searchsorted(molecule_of_bond, [index, index + 1])
        yield BondedMolecule(members, bonds[start:stop])


def rigid_fragments(layout: MoleculeLayout, molecule: Ints, bonds: Ints) -> list[RigidPart]:
    """Return the rigid pieces of a molecule, or none if the molecule is linear.

    The largest piece, the core, comes first. Every piece comes before those that hang from it.
    """
    rigid = _cut_at_rotatable_bonds(layout, molecule, bonds)
    if rigid is None:
        return []
    pieces, bodies, cuts = rigid

    # The pieces form a tree, whose root is the core and whose edges are the cuts.
    piece_of_atom = {atom: index for index, piece in enumerate(pieces) for atom in piece.tolist()}
    edges = [(piece_of_atom[first], piece_of_atom[second]) for first, second in cuts.tolist()]
    core = max(range(len(pieces)), key=lambda index: (len(pieces[index]), len(bodies[index])))
    tree = topology.spanning_forest(
        len(pieces), np.array(edges, dtype=np.intp).reshape(-1, 2), roots=np.array([core])
    )

    # The core is anchored on its binding pocket, or else on its largest neighbour.
    core_anchor = layout.pocket(molecule)
    if core_anchor is None and len(tree.order) > 1:
        core_anchor = max((bodies[index] for index in tree.order[tree.parents == 0]), key=len)
    parts = [RigidPart(f"{layout.residue_range_name(molecule)} core", bodies[core], core_anchor)]
    for index, parent in zip(tree.order[1:], tree.parents[1:], strict=True):
        piece = pieces[index]
        name = f"{layout.residue_range_name(piece[:1])} {layout.atom_name(piece[0])}"
        parts.append(RigidPart(name, bodies[index], bodies[tree.order[parent]]))
    return parts


def _cut_at_rotatable_bonds(
    layout: MoleculeLayout, molecule: Ints, bonds: Ints
) -> _RigidPieces | None:
    """Cut a molecule into pieces that all have an orientation; return None if that fails."""
    neighbours = connectivity.neighbour_lists(bonds)
    can_rotate = [
        _can_rotate(layout, first, second, neighbours) for first, second in bonds.tolist()
    ]
    is_cut = connectivity.is_outside_rings(bonds) & np.array(can_rotate, dtype=bool)
    while True:
        cuts = bonds[is_cut]
        pieces = connectivity.connected_pieces(molecule, bonds[~is_cut])
        pieces = _merge_unbonded_pieces(layout, pieces, cuts)
        bodies = [_with_atoms_across_cuts(layout, piece, cuts) for piece in pieces]
        linear_pieces = [
            piece
            for piece, body in zip(pieces, bodies, strict=True)
            if not layout.defines_orientation(body)
        ]
        if not linear_pieces:
            return _RigidPieces(pieces, bodies, cuts)
        # A piece that is linear even with the atoms across its cuts is joined to its neighbour.
        adjacent_cuts = np.flatnonzero(is_cut & np.isin(bonds, linear_pieces[0]).any(axis=1))
        if not len(adjacent_cuts):
            return None
        is_cut[adjacent_cuts[0]] = False


def _can_rotate(layout: MoleculeLayout, first: int, second: int, neighbours: Neighbours) -> bool:
    """Return whether a bond is single, is not an amide bond, and has atoms beyond both ends."""
    if len(neighbours[first]) < 2 or len(neighbours[second]) < 2:
        return False
    structure = layout.structure
    elements = structure.elements

    def distance(i: int, j: int) -> float:
        return float(norm(structure.vectors_between(np.array([i]), np.array([j])))[0])

    # In alphabetical order of the elements, the carbon of a C-N bond comes first.
    first, second = sorted((first, second), key=lambda atom: elements[atom])
    bond_type = (str(elements[first]), str(elements[second]))
    max_double_length = _MAX_DOUBLE_BOND_LENGTHS.get(bond_type)
    if max_double_length is not None and distance(first, second) < max_double_length:
        return False
    if bond_type != ("C", "N"):
        return True
    terminal_atoms = [atom for atom in neighbours[first] if len(neighbours[atom]) == 1]
    is_amide = any(
        distance(first, atom) < _MAX_CARBONYL_LENGTHS.get(elements[atom], 0)
        for atom in terminal_atoms
    )
    return not is_amide


def _with_atoms_across_cuts(layout: MoleculeLayout, piece: Ints, cuts: Ints) -> Ints:
    """Return a piece, with the atoms across its cuts if it has no orientation without them."""
    if layout.defines_orientation(piece):
        return piece
    adjacent_cuts = cuts[np.isin(cuts, piece).any(axis=1)]
    return np.union1d(piece, adjacent_cuts).astype(np.intp)


def _merge_unbonded_pieces(layout: MoleculeLayout, pieces: list[Ints], cuts: Ints) -> list[Ints]:
    """Add each piece that no bond holds, such as a metal or an unbonded bead, to the nearest."""
    bonded = []
    unbonded = []
    for piece in pieces:
        if np.isin(piece, cuts).any():
            bonded.append(piece)
        else:
            unbonded.append(piece)
    if not bonded:
        return [np.sort(np.concatenate(pieces))]
    for stray in unbonded:
        distances = [
            norm(layout.structure.vectors_between(stray[:1], piece)).min() for piece in bonded
        ]
        nearest = np.argmin(distances)
        bonded[nearest] = np.union1d(bonded[nearest], stray)
    return bonded
