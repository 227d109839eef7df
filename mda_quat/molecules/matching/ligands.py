"""Finding the molecules of a structure that are not polymers: ligands, lipids, ions and water."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mda_quat._arrays import Floats, Ints
from mda_quat.molecules import graphs, topology
from mda_quat.molecules.nomenclature import PLACEHOLDER_LABELS
from mda_quat.molecules.structure import Structure


class LigandKind(NamedTuple):
    """What two copies of a molecule have in common, if their atoms are named and ordered alike."""

    resname: str
    names: tuple[str, ...]
    elements: tuple[str, ...]
    edges: bytes
    is_water: bool


@dataclass(frozen=True, eq=False)
class Ligand:
    """The heavy atoms of one molecule, each in one of its alternate locations."""

    #: The indices of the atoms in the Universe, ascending.
    atoms: Ints
    names: tuple[str, ...]
    elements: tuple[str, ...]
    #: The bonds ``(n_bonds, 2)``, as positions in `atoms`.
    edges: Ints
    #: The positions ``(n_atoms, 3)`` in Å, with the molecule made whole.
    positions: Floats
    resname: str
    resid: int
    #: The chain ID and the segment ID, unless they are placeholders.
    labels: frozenset[str]
    is_water: bool
    #: Whether the topology gives all elements, so that none was guessed from a name.
    elements_known: bool

    @property
    def kind(self) -> LigandKind:
        """The key under which copies of this molecule are grouped."""
        edges = self.edges.tobytes()
        return LigandKind(self.resname, self.names, self.elements, edges, self.is_water)

    @property
    def title(self) -> str:
        """The name and the number of the molecule's first residue, such as ``ATP301``."""
        return f"{self.resname}{self.resid}"


def find_ligands(structure: Structure, with_water: bool) -> list[Ligand]:
    """Return the molecules outside the polymers that have a selected atom.

    Residues that are bonded to each other form one molecule.
    """
    in_water = structure.is_water[structure.residue_of_atom]
    is_usable = ~structure.in_polymer & ~structure.is_light
    if not with_water:
        is_usable &= ~in_water
    atoms = _without_alternate_locations(structure, np.flatnonzero(is_usable))
    if not len(atoms):
        return []
    bonds = graphs.heavy_bonds(structure, atoms[~in_water[atoms]])
    molecule_of_residue = topology.connected_components(
        len(structure), structure.residue_of_atom[bonds]
    )
    molecule_of_atom = molecule_of_residue[structure.residue_of_atom]

    # The atoms and the bonds are sorted by molecule, so that each molecule is a slice of both.
    atoms = atoms[np.argsort(molecule_of_atom[atoms], kind="stable")]
    bonds = bonds[np.argsort(molecule_of_atom[bonds[:, 0]], kind="stable")]
    molecules = molecule_of_atom[atoms]
    wanted = np.unique(molecule_of_atom[structure.selected & ~structure.in_polymer])
    atom_slices = _slices_of(molecules, wanted)
    bond_slices = _slices_of(molecule_of_atom[bonds[:, 0]], wanted)

    # Each atom is put in the periodic image that is nearest to the first atom of its molecule.
    first_atoms = atoms[np.searchsorted(molecules, molecules)]
    positions = structure.positions[first_atoms] + structure.vectors_between(first_atoms, atoms)

    resnames = structure.residue_attribute("resnames")
    resids = structure.residue_attribute("resids")
    chain_ids = structure.residue_attribute("chainIDs")
    segids = structure.residue_attribute("segids")
    has_element = topology.attribute(structure.atoms, "elements") != ""
    ligands = []
    for atom_rows, bond_rows in zip(atom_slices, bond_slices, strict=True):
        members = atoms[atom_rows]
        if not len(members):
            continue
        residue = structure.residue_of_atom[members[0]]
        ligand = Ligand(
            atoms=members,
            names=tuple(structure.names[members].tolist()),
            elements=tuple(structure.elements[members].tolist()),
            edges=np.searchsorted(members, bonds[bond_rows]),
            positions=positions[atom_rows],
            resname=resnames[residue],
            resid=resids[residue],
            labels=frozenset((chain_ids[residue], segids[residue])) - PLACEHOLDER_LABELS,
            is_water=structure.is_water[residue],
            elements_known=has_element[members].all(),
        )
        ligands.append(ligand)
    return ligands


def _slices_of(sorted_values: Ints, wanted: Ints) -> list[slice]:
    """Return the slice of `sorted_values` that holds each of the `wanted` values."""
    starts = np.searchsorted(sorted_values, wanted, side="left").tolist()
    stops = np.searchsorted(sorted_values, wanted, side="right").tolist()
    return [slice(start, stop) for start, stop in zip(starts, stops, strict=True)]


def _without_alternate_locations(structure: Structure, atoms: Ints) -> Ints:
    """Return `atoms` with one location of each: a selected one if possible, and then the first."""
    order = np.lexsort(
        (
            structure.altlocs[atoms],
            ~structure.selected[atoms],
            structure.names[atoms],
            structure.residue_of_atom[atoms],
        )
    )
    atoms = atoms[order]
    names = structure.names[atoms]
    residues = structure.residue_of_atom[atoms]
    is_repeat = np.zeros(len(atoms), dtype=bool)
    is_repeat[1:] = (names[1:] == names[:-1]) & (residues[1:] == residues[:-1])

    # A repeated name without a label is an alternate location only if the names of its residue
    # otherwise tell the atoms apart. Most must be longer than their element, and not be repeats.
    n_residues = len(structure)
    is_specific = np.char.str_len(names) > np.char.str_len(structure.elements[atoms])
    n_atoms = np.bincount(residues, minlength=n_residues)
    n_repeats = np.bincount(residues, weights=is_repeat, minlength=n_residues)
    n_specific = np.bincount(residues, weights=is_specific, minlength=n_residues)
    has_unique_names = (n_specific > n_atoms / 2) & (n_repeats <= n_atoms / 2)
    is_alternate = is_repeat & ((structure.altlocs[atoms] != "") | has_unique_names[residues])
    return np.sort(atoms[~is_alternate])
