"""Guessing names and residues for a topology that has none, from its elements and its geometry."""

from typing import NamedTuple

import MDAnalysis as mda
import numpy as np
from MDAnalysis import Universe
from scipy.spatial import KDTree

from mda_quat._arrays import Floats, Ints, Reals, norm
from mda_quat.molecules import graphs, topology
from mda_quat.molecules.box import minimum_image
from mda_quat.molecules.nomenclature import MAX_HYDROGEN_MASS
from mda_quat.molecules.structure import Texts
from mda_quat.molecules.topology import attribute

# These are the elements that are recognised, with their masses in u.
_MASSES = {"H": 1.0, "C": 12.0, "N": 14.0, "O": 16.0, "F": 19.0, "P": 31.0, "S": 32.1, "CL": 35.5}
# The first so many atoms decide whether a topology has names.
_N_ATOMS_TESTED_FOR_NAMES = 2000
# An attribute holds the elements if more than this fraction of its values are recognised ones.
_MIN_RECOGNISED_FRACTION = 0.9
# Consecutive C-alphas, or Martini's backbone beads, are further apart than this, in Å.
_MIN_ALPHA_STEP = 2.8
# They are closer than this, in Å.
_MAX_ALPHA_STEP = 4.3
# A system consists of C-alphas if more than this fraction of consecutive atoms are so far apart.
_MIN_ALPHA_STEP_FRACTION = 0.9
# A bond that is shorter than this, in Å, is to a hydrogen. C-H is 1.09 Å, and C=O is 1.23 Å.
_MAX_BOND_TO_HYDROGEN = 1.16
# On a tetrahedral carbon, which has no C=O bond, a hot C-H bond may stretch to this length in Å.
_MAX_STRETCHED_BOND_TO_HYDROGEN = 1.3
# A carbon is tetrahedral if it has four atoms within this distance, in Å.
_TETRAHEDRAL_CUTOFF = 1.75
# A bond to a terminal atom is a carbonyl below this length, in Å. C=O is 1.23 Å, and C-OH 1.43 Å.
_MAX_CARBONYL_LENGTH = 1.33


class _PeptideUnit(NamedTuple):
    """The indices of a carbonyl carbon and of its three neighbours."""

    carbon: int
    oxygen: int
    nitrogen: int
    alpha_carbon: int


def lacks_names(universe: Universe) -> bool:
    """Return whether the atoms have no names, or only their elements or types for names."""
    atoms = universe.atoms
    if not hasattr(atoms, "names"):
        return True
    if len(atoms) <= 2:
        return False
    names = set(atoms.names[:_N_ATOMS_TESTED_FOR_NAMES])
    return names <= {*_MASSES, "", "X"} or all(name.isdecimal() for name in names)


def with_names(universe: Universe, positions: Reals, box: Reals) -> Universe:
    """Return a Universe of the same atoms, in which proteins have residues and a named backbone."""
    n_atoms = len(universe.atoms)
    positions = np.nan_to_num(positions.astype(np.float64))
    bonds = topology.bond_pairs(universe)
    residues = universe.atoms.resindices
    if _is_alpha_trace(positions, box):
        elements = np.full(n_atoms, "C")
        names = np.full(n_atoms, "CA")
        residues = np.arange(n_atoms)
    else:
        elements = _guess_elements(universe, positions)
        if not len(bonds):
            bonds = graphs.bonds_by_distance(positions, elements, box)
        bond_vectors = positions[bonds[:, 0]] - positions[bonds[:, 1]]
        lengths = norm(minimum_image(bond_vectors[None], box[None])[0])
        names = _name_backbone(elements, bonds, lengths)
        if len(universe.residues) == 1:
            # The residues are the pieces that remain when the peptide bonds are cut.
            is_peptide_bond = (np.sort(names[bonds], axis=1) == ["C", "N"]).all(axis=1)
            residues = topology.connected_components(n_atoms, bonds[~is_peptide_bond])
    return _named_universe(universe, residues, names, elements, bonds)


def _is_alpha_trace(positions: Floats, box: Reals) -> bool:
    """Return whether nearly all consecutive atoms are as far apart as C-alphas."""
    steps = norm(minimum_image(np.diff(positions, axis=0)[None], box[None])[0])
    is_alpha_step = (steps > _MIN_ALPHA_STEP) & (steps < _MAX_ALPHA_STEP)
    return bool(np.mean(is_alpha_step) > _MIN_ALPHA_STEP_FRACTION)


def _named_universe(
    original: Universe, residues: Ints, names: Texts, elements: Texts, bonds: Ints
) -> Universe:
    """Return a Universe with the guessed topology, and the original's residue labels if usable."""
    _, first_atoms, residue_of_atom = np.unique(residues, return_index=True, return_inverse=True)
    n_residues = len(first_atoms)
    resnames = _guess_resnames(residue_of_atom, names, elements, bonds)
    resids = 1 + np.arange(n_residues)
    if n_residues == len(original.residues):
        representatives = original.atoms[first_atoms]
        given_resnames = attribute(representatives, "resnames")
        resnames = np.where(given_resnames == "", resnames, given_resnames)
        if hasattr(representatives, "resids"):
            resids = representatives.resids

    named = mda.Universe.empty(len(names), n_residues, atom_resindex=residue_of_atom)
    named.add_TopologyAttr("resnames", resnames.tolist())
    named.add_TopologyAttr("resids", resids)
    named.add_TopologyAttr("names", names.tolist())
    named.add_TopologyAttr("elements", np.char.capitalize(elements).tolist())
    named.add_TopologyAttr("bonds", bonds)
    return named


def _guess_resnames(residue_of_atom: Ints, names: Texts, elements: Texts, bonds: Ints) -> Texts:
    """Return PRO, UNK for any other amino acid, HOH, or else MOL as the name of each residue."""
    is_amino_acid = np.bincount(residue_of_atom, weights=names == "CA") > 0
    n_heavy_atoms = np.bincount(residue_of_atom, weights=elements != "H")
    is_water = (n_heavy_atoms == 1) & (np.bincount(residue_of_atom) > 2)

    # The backbone nitrogen of proline has three heavy neighbours.
    heavy_bonds = bonds[(elements[bonds] != "H").all(axis=1)]
    n_heavy_neighbours = np.bincount(heavy_bonds.ravel(), minlength=len(names))
    is_ring_nitrogen = (names == "N") & (n_heavy_neighbours > 2)
    is_proline = np.bincount(residue_of_atom, weights=is_ring_nitrogen) > 0
    return np.select([is_proline, is_amino_acid, is_water], ["PRO", "UNK", "HOH"], default="MOL")


def _guess_elements(universe: Universe, positions: Floats) -> Texts:
    """Return the elements in capitals: from the topology, or the masses, or else the geometry."""
    atoms = universe.atoms
    for key in ("elements", "names", "types"):
        symbols = np.char.upper(attribute(atoms, key).astype(str))
        if np.isin(symbols, list(_MASSES)).mean() > _MIN_RECOGNISED_FRACTION:
            return symbols
    masses = attribute(atoms, "masses", 0.0)
    if np.ptp(masses) > 0:
        mass_errors = np.abs(masses[:, None] - np.array(list(_MASSES.values())))
        closest_elements = np.array(list(_MASSES))[mass_errors.argmin(axis=1)]
        return np.where(masses < MAX_HYDROGEN_MASS, "H", closest_elements)
    return _elements_from_geometry(positions)


def _elements_from_geometry(positions: Floats) -> Texts:
    """Return H for each atom whose bond is short enough for a hydrogen, and C for all others."""
    # Column 0 is the atom itself, and column k is its k-th nearest neighbour.
    distances, neighbours = KDTree(positions).query(positions, 5)
    bond_lengths = distances[:, 1]
    bonded_atoms = neighbours[:, 1]
    is_on_tetrahedral_atom = distances[bonded_atoms, 4] < _TETRAHEDRAL_CUTOFF
    is_stretched = (bond_lengths < _MAX_STRETCHED_BOND_TO_HYDROGEN) & is_on_tetrahedral_atom
    has_short_bond = (bond_lengths < _MAX_BOND_TO_HYDROGEN) | is_stretched
    # Of the two ends of so short a bond, the hydrogen is further from any third atom.
    is_outer_end = distances[:, 2] > distances[bonded_atoms, 2]
    return np.where(has_short_bond & is_outer_end, "H", "C")


def _name_backbone(elements: Texts, bonds: Ints, lengths: Floats) -> Texts:
    """Return C, O, N and CA for the atoms of peptide units, and a unique name for any other."""
    names = [f"{element}x{index}" for index, element in enumerate(elements)]
    # For each heavy atom, this holds the length of the bond to each of its heavy neighbours.
    neighbours: list[dict[int, float]] = [{} for _ in elements]
    for (first, second), length in zip(bonds.tolist(), lengths.tolist(), strict=True):
        if elements[first] != "H" and elements[second] != "H":
            neighbours[first][second] = length
            neighbours[second][first] = length

    # A unit belongs to a backbone only if it is bonded to the next or the previous unit.
    units = _peptide_units(elements, neighbours)
    nitrogens = {unit.nitrogen for unit in units}
    alpha_carbons = {unit.alpha_carbon for unit in units}
    for unit in units:
        has_next = not alpha_carbons.isdisjoint(neighbours[unit.nitrogen])
        has_previous = not nitrogens.isdisjoint(neighbours[unit.alpha_carbon])
        if has_next or has_previous:
            names[unit.carbon] = "C"
            names[unit.oxygen] = "O"
            names[unit.nitrogen] = "N"
            names[unit.alpha_carbon] = "CA"
    return np.array(names)


def _peptide_units(elements: Texts, neighbours: list[dict[int, float]]) -> list[_PeptideUnit]:
    """Return each atom that has three heavy neighbours, of which one is a carbonyl oxygen."""
    units = []
    for carbon, length_to in enumerate(neighbours):
        oxygens = [
            atom
            for atom, length in length_to.items()
            if len(neighbours[atom]) == 1 and length < _MAX_CARBONYL_LENGTH
        ]
        if len(length_to) != 3 or len(oxygens) != 1:
            continue
        # Unless the elements tell, the nitrogen is the one with the shorter bond.
        nitrogen, alpha_carbon = sorted(
            set(length_to) - set(oxygens), key=lambda atom: (elements[atom] != "N", length_to[atom])
        )
        units.append(_PeptideUnit(carbon, oxygens[0], nitrogen, alpha_carbon))
    return units
