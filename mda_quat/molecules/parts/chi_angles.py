"""Finding the atoms that define the χ angles of side chains and bases."""

import numpy as np

from mda_quat._arrays import Bools, Ints
from mda_quat.molecules import graphs, topology
from mda_quat.molecules.parts import connectivity
from mda_quat.molecules.parts.layout import MoleculeLayout

# These amino acids have so many χ angles with distinct wells. All others have at most one.
_N_ROTAMERIC_ANGLES = {"L": 2, "I": 2, "E": 2, "Q": 2, "M": 3, "R": 3, "K": 4, "H": 2, "W": 2}
# These letters stand for the positions β, γ, δ, ε and ζ in the names of a side chain's atoms.
_SIDE_CHAIN_POSITIONS = "BGDEZ"


def chi_angle_atoms(layout: MoleculeLayout, residue: int) -> list[Ints]:
    """Return the four atoms of each χ angle of a side chain or a base that has distinct wells."""
    structure = layout.structure
    atoms = layout.atoms_of(residue)
    atom_by_name: dict[str, int] = {}
    for name, atom in zip(structure.names[atoms].tolist(), atoms.tolist(), strict=True):
        atom_by_name.setdefault(name, atom)

    # Every four consecutive atoms of the path define an angle. A missing atom is -1.
    letter = str(structure.one_letter_codes[residue])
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
    layout: MoleculeLayout, atoms: Ints, atom_by_name: dict[str, int]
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


def turns_with_bond(layout: MoleculeLayout, atoms: Ints, bond: Ints) -> Bools:
    """Return which of a residue's `atoms` turn with the second atom of `bond`."""
    bonds = graphs.heavy_bonds(layout.structure, atoms)
    other_bonds = bonds[~np.isin(bonds, bond).all(axis=1)]
    piece_of_atom = topology.connected_components(len(atoms), np.searchsorted(atoms, other_bonds))
    return piece_of_atom == piece_of_atom[np.searchsorted(atoms, bond[1])]
