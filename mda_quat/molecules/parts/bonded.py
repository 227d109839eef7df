"""The parts that the bonds of heavy atoms define: rings, rigid fragments and χ angles."""

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mda_quat._arrays import Bools, Ints, norm
from mda_quat.molecules import graphs, topology
from mda_quat.molecules.parts import connectivity
from mda_quat.molecules.parts.connectivity import Neighbours
from mda_quat.molecules.parts.layout import Layout, Part
from mda_quat.molecules.parts.polymers import backbone_anchor

# These are the one-letter codes of the aromatic amino acids.
_AROMATIC_LETTERS = ["F", "Y", "W", "H"]
# These amino acids have so many χ angles with distinct wells. All others have at most one.
_N_ROTAMERIC_ANGLES = {"L": 2, "I": 2, "E": 2, "Q": 2, "M": 3, "R": 3, "K": 4, "H": 2, "W": 2}
# These letters stand for the positions β, γ, δ, ε and ζ in the names of a side chain's atoms.
_SIDE_CHAIN_POSITIONS = "BGDEZ"
# A bond between these elements is double below this length, in Å. Conjugated single bonds are
# longer by 0.05 Å or more, which is twice their thermal fluctuation.
_MAX_DOUBLE_BOND_LENGTHS = {("C", "C"): 1.39, ("C", "N"): 1.31, ("N", "N"): 1.30}
# A bond from a carbon to a terminal atom of these elements is double below this length, in Å.
_MAX_CARBONYL_LENGTHS = {"O": 1.32, "S": 1.73}
# A branch of a ring is followed for this many bonds, which is far enough to tell a substituent from
# the rest of the molecule.
_MAX_BRANCH_DEPTH = 12
# The stem of a ring has at least this many shells of atoms, as CG, CB and CA in phenylalanine.
_MIN_STEM_SHELLS = 3


class BondedMolecule(NamedTuple):
    """The heavy atoms of one molecule, and the bonds between them."""

    atoms: Ints  #: The indices of the atoms in the Universe, ascending.
    bonds: Ints  #: The bonds ``(n_bonds, 2)``, as indices in the Universe.


class _RingBranch(NamedTuple):
    """The atoms that are attached to a ring by one bond."""

    #: The atoms by their distance in bonds. The first shell is the atom of the ring.
    shells: list[list[int]]
    #: Whether the first shells hold a trace atom of a chain.
    reaches_backbone: bool
    #: The number of atoms in the ring and the shells together.
    n_atoms: int


class _RigidPieces(NamedTuple):
    """A molecule that has been cut at its rotatable bonds."""

    pieces: list[Ints]  #: The atoms of each piece.
    bodies: list[Ints]  #: The same, with the atoms across the cuts where a piece needs them.
    cuts: Ints  #: The bonds ``(n_cuts, 2)`` that were cut.


def rings(layout: Layout, among: Bools | bool = True) -> Iterator[Part]:
    """Yield each ring or system of fused rings, with its stem as its anchor.

    `among` may flag the residues that are searched.
    """
    structure = layout.structure
    has_selected_atom = structure.count_by_residue(structure.selected) > 0
    is_searched = has_selected_atom & ~structure.is_water & among
    is_coarse_amino_acid = is_searched & layout.beads & np.char.isupper(structure.letters)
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


def _rings_of_beads(layout: Layout, residues: Bools) -> Iterator[Part]:
    """Yield the side-chain beads of each aromatic amino acid among the flagged `residues`."""
    is_aromatic = np.isin(layout.structure.letters, _AROMATIC_LETTERS)
    for residue in np.flatnonzero(residues & is_aromatic).tolist():
        ring = np.setdiff1d(layout.atoms_of(residue), layout.traces[residue])
        if layout.selected[ring].all() and layout.orients(ring):
            yield Part(layout.name(ring), ring, backbone_anchor(layout, residue))


def _rings_by_bonds(layout: Layout, residues: Bools) -> Iterator[Part]:
    """Yield the rings that the bonds of the flagged `residues` form."""
    structure = layout.structure
    atoms = np.flatnonzero(layout.usable & residues[structure.residue])
    if not len(atoms):
        return
    bonds = graphs.heavy_bonds(structure, atoms)
    neighbours = connectivity.neighbour_lists(bonds)
    for ring in connectivity.ring_systems(bonds, neighbours):
        # The rings of proline and of a nucleotide's sugar are part of the backbone.
        is_in_backbone = np.isin(ring, layout.traces).any()
        if layout.selected[ring].all() and not is_in_backbone and layout.orients(ring):
            anchor = _ring_stem(layout, ring, neighbours)
            if anchor is None:
                anchor = layout.pocket(ring)
            yield Part(layout.name(ring), ring, anchor)


def _ring_stem(layout: Layout, ring: Ints, neighbours: Neighbours) -> Ints | None:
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
        if layout.orients(stem):
            return stem
    return None


def _follow_branch(
    layout: Layout, ring_atoms: set[int], ring_atom: int, substituent: int, neighbours: Neighbours
) -> _RingBranch:
    """Return the branch that leaves a ring by the bond from `ring_atom` to `substituent`."""
    shells = [[ring_atom], [substituent]]
    visited = ring_atoms | {substituent}
    while shells[-1] and len(shells) <= _MAX_BRANCH_DEPTH:
        reached = {neighbour for atom in shells[-1] for neighbour in neighbours[atom]}
        shells.append(sorted(reached - visited))
        visited |= reached
    first_atoms = [atom for shell in shells[:_MIN_STEM_SHELLS] for atom in shell]
    reaches_backbone = bool(np.isin(first_atoms, layout.traces).any())
    return _RingBranch(shells, reaches_backbone, len(visited))


def fragments(layout: Layout) -> Iterator[Part]:
    """Yield the rigid pieces of each molecule, each anchored on the piece that it hangs from."""
    structure = layout.structure
    atoms = np.flatnonzero(layout.selected & ~structure.is_water[structure.residue])
    for molecule in molecules(layout, atoms):
        yield from cut(layout, molecule.atoms, molecule.bonds)


def molecules(layout: Layout, atoms: Ints) -> Iterator[BondedMolecule]:
    """Yield the molecules among the heavy `atoms`. A residue is never split between two."""
    if not len(atoms):
        return
    structure = layout.structure
    bonds = graphs.heavy_bonds(structure, atoms)
    consecutive = np.column_stack([atoms[:-1], atoms[1:]])
    within_residues = consecutive[np.diff(structure.residue[atoms]) == 0]
    links = np.vstack([bonds, within_residues])
    molecule_of_atom = topology.components(len(structure.atoms), links)

    bonds = bonds[np.argsort(molecule_of_atom[bonds[:, 0]], kind="stable")]
    molecule_of_bond = molecule_of_atom[bonds[:, 0]]
    for members in connectivity.split_by_label(atoms, molecule_of_atom[atoms]):
        index = molecule_of_atom[members[0]]
        start, stop = np.searchsorted(molecule_of_bond, [index, index + 1])
        yield BondedMolecule(members, bonds[start:stop])


def cut(layout: Layout, molecule: Ints, bonds: Ints) -> list[Part]:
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
    parts = [Part(f"{layout.name(molecule)} core", bodies[core], core_anchor)]
    for index, parent in zip(tree.order[1:], tree.parents[1:], strict=True):
        piece = pieces[index]
        name = f"{layout.name(piece[:1])} {layout.atom_name(piece[0])}"
        parts.append(Part(name, bodies[index], bodies[tree.order[parent]]))
    return parts


def _cut_at_rotatable_bonds(layout: Layout, molecule: Ints, bonds: Ints) -> _RigidPieces | None:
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
            piece for piece, body in zip(pieces, bodies, strict=True) if not layout.orients(body)
        ]
        if not linear_pieces:
            return _RigidPieces(pieces, bodies, cuts)
        # A piece that is linear even with the atoms across its cuts is joined to its neighbour.
        adjacent_cuts = np.flatnonzero(is_cut & np.isin(bonds, linear_pieces[0]).any(axis=1))
        if not len(adjacent_cuts):
            return None
        is_cut[adjacent_cuts[0]] = False


def _can_rotate(layout: Layout, first: int, second: int, neighbours: Neighbours) -> bool:
    """Return whether a bond is single, is not an amide bond, and has atoms beyond both ends."""
    if len(neighbours[first]) < 2 or len(neighbours[second]) < 2:
        return False
    structure = layout.structure
    elements = structure.elements

    def distance(i: int, j: int) -> float:
        return float(norm(structure.apart(np.array([i]), np.array([j])))[0])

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


def _with_atoms_across_cuts(layout: Layout, piece: Ints, cuts: Ints) -> Ints:
    """Return a piece, with the atoms across its cuts if it has no orientation without them."""
    if layout.orients(piece):
        return piece
    adjacent_cuts = cuts[np.isin(cuts, piece).any(axis=1)]
    return np.union1d(piece, adjacent_cuts).astype(np.intp)


def _merge_unbonded_pieces(layout: Layout, pieces: list[Ints], cuts: Ints) -> list[Ints]:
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
        distances = [norm(layout.structure.apart(stray[:1], piece)).min() for piece in bonded]
        nearest = np.argmin(distances)
        bonded[nearest] = np.union1d(bonded[nearest], stray)
    return bonded


def torsions(layout: Layout, residue: int) -> list[Ints]:
    """Return the four atoms of each χ angle of a side chain or a base that has distinct wells."""
    structure = layout.structure
    atoms = layout.atoms_of(residue)
    atom_by_name: dict[str, int] = {}
    for name, atom in zip(structure.names[atoms].tolist(), atoms.tolist(), strict=True):
        atom_by_name.setdefault(name, atom)

    # Every four consecutive atoms of the path define an angle. A missing atom is -1.
    letter = str(structure.letters[residue])
    if letter.islower():
        path = _glycosidic_path(atom_by_name)
    elif layout.names_are_guessed:
        path = _side_chain_path_by_bonds(layout, atoms, atom_by_name)
    else:
        path = _side_chain_path_by_names(letter, atom_by_name)
    angles = [np.array(path[start : start + 4]) for start in range(len(path) - 3)]
    return [angle for angle in angles if angle.min() >= 0 and layout.selected[angle[-1]]]


def _glycosidic_path(atom_by_name: dict[str, int]) -> list[int]:
    """Return the four atoms of a nucleotide's χ angle."""
    is_purine = "N9" in atom_by_name
    names = ("O4'", "C1'", "N9", "C4") if is_purine else ("O4'", "C1'", "N1", "C2")
    return [atom_by_name.get(name, -1) for name in names]


def _side_chain_path_by_names(letter: str, atom_by_name: dict[str, int]) -> list[int]:
    """Return N, CA and the atoms along a side chain, as far as its χ angles have distinct wells."""
    path = [atom_by_name.get("N", -1), atom_by_name.get("CA", -1)]
    n_angles = _N_ROTAMERIC_ANGLES.get(letter, 1)
    for position in _SIDE_CHAIN_POSITIONS[: n_angles + 1]:
        names = [element + position + branch for element in "OSCN" for branch in ("", "1")]
        present = [atom_by_name[name] for name in names if name in atom_by_name]
        path.append(present[0] if present else -1)
    return path


def _side_chain_path_by_bonds(
    layout: Layout, atoms: Ints, atom_by_name: dict[str, int]
) -> list[int]:
    """Return N, CA and up to two atoms of a side chain that has no names, by following bonds."""
    path = [atom_by_name.get("N", -1), atom_by_name.get("CA", -1)]
    neighbours = connectivity.neighbour_lists(graphs.heavy_bonds(layout.structure, atoms))
    while len(path) < 4:
        candidates = set(neighbours.get(path[-1], ())) - {*path, atom_by_name.get("C")}
        if not candidates:
            break
        # The atom with the most bonds is taken, and the first in the file among equals.
        path.append(max(candidates, key=lambda atom: (len(neighbours[atom]), -atom)))
    return path


def beyond(layout: Layout, atoms: Ints, bond: Ints) -> Bools:
    """Return which of a residue's `atoms` turn with the second atom of `bond`."""
    bonds = graphs.heavy_bonds(layout.structure, atoms)
    other_bonds = bonds[~np.isin(bonds, bond).all(axis=1)]
    piece_of_atom = topology.components(len(atoms), np.searchsorted(atoms, other_bonds))
    return piece_of_atom == piece_of_atom[np.searchsorted(atoms, bond[1])]
