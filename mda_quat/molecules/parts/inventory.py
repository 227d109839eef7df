"""Sorting the molecules of a system into chains, ligands and medium, and finding its membrane."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from mda_quat._arrays import Bools, Floats, Ints
from mda_quat.molecules.box import Cells
from mda_quat.molecules.parts.fragments import BondedMolecule, bonded_molecules
from mda_quat.molecules.parts.layout import MoleculeLayout

# A molecule with fewer heavy atoms than this is solvent or an ion.
_MIN_LIGAND_ATOMS = 5
# In a coarse-grained system the same holds for fewer beads than this.
_MIN_LIGAND_BEADS = 3
# A molecule with more copies than this, and more than one for each chain, is part of the medium.
_MAX_LIGAND_COPIES = 8
# A residue of a lipid has at least this many heavy atoms. A whole lipid has 20 or more, but AMBER's
# lipids are three residues, each of half that size.
_MIN_LIPID_RESIDUE_ATOMS = 10
# A coarse-grained lipid has at least this many beads.
_MIN_LIPID_BEADS = 7
# A membrane has at least this many residues of lipids.
_MIN_LIPID_RESIDUES = 20
# A peptide that counts as a ligand has at most this many residues.
_MAX_PEPTIDE_RESIDUES = 15
# The longest chain must also be at least this many times as long as the peptide.
_MIN_RECEPTOR_LENGTH_RATIO = 4
# The bunching of lipids along an edge of the box is 0 if they are spread evenly, and 1 if they lie
# in a plane. Along the normal of a membrane it is at least this.
_MIN_NORMAL_BUNCHING = 0.25
# Along the most evenly filled edge it is at most this.
_MAX_LATERAL_BUNCHING = 0.15
# This period along the normal, in Å, stands in for a missing box.
_PERIOD_WITHOUT_BOX = 1e9
# These ions of several atoms belong to the medium, however few copies they have.
_ION_RESNAMES = {"SO4", "PO4", "NO3", "CO3", "CLO4"}
# These are the residue names of Martini's special kinds of water.
_MARTINI_WATER_RESNAMES = {"PW", "WF", "WN", "BMW"}


class Membrane(NamedTuple):
    """A flat layer of lipids."""

    normal: Floats  #: The unit vector ``(3,)`` that is perpendicular to the layer.
    midplane: float  #: The position of the midplane along the normal, in Å.
    half_thickness: float  #: The distance from the midplane to either surface, in Å.
    period: float  #: The distance to the next periodic image, in Å.

    def contains(self, points: Floats) -> bool:
        """Return whether the centre of `points` ``(n, 3)`` lies within the membrane."""
        height = points.mean(axis=0) @ self.normal - self.midplane
        nearest_height = (height + self.period / 2) % self.period - self.period / 2
        return bool(abs(nearest_height) < self.half_thickness)


class Inventory(NamedTuple):
    """The molecules among the selected atoms."""

    #: The selected residues of each chain, by the chain's index in the layout.
    chains: dict[int, Ints]
    #: The same for the short peptides, which count as ligands.
    peptides: dict[int, Ints]
    ligands: list[BondedMolecule]
    #: The number of residues of solvent, ions and lipids, by residue name.
    medium: Counter[str]
    membrane: Membrane | None


def take_inventory(layout: MoleculeLayout) -> Inventory:
    """Sort the selected atoms into molecules. A membrane is found whether or not it is selected."""
    structure = layout.structure
    is_selected = structure.count_by_residue(layout.selected) > 0
    outside_chains = layout.chain_of_residue < 0
    longest_chain = max(map(len, layout.chains), default=0)
    max_peptide_length = min(_MAX_PEPTIDE_RESIDUES, longest_chain / _MIN_RECEPTOR_LENGTH_RATIO)
    chains = {}
    peptides = {}
    for index, chain in enumerate(layout.chains):
        residues = chain.residues[is_selected[chain.residues]]
        if not len(residues):
            continue
        if len(chain) == 1:
            # This may be a free amino acid, or ATP under another name.
            outside_chains[residues] = True
        elif len(chain) <= max_peptide_length and chain.sequence.isupper():
            peptides[index] = residues
        else:
            chains[index] = residues

    resnames = structure.residue_attribute("resnames").astype(str)
    n_copies = Counter(resnames[outside_chains & is_selected].tolist())
    max_copies = max(_MAX_LIGAND_COPIES, len(layout.chains))
    abundant = [resname for resname, count in n_copies.items() if count > max_copies]
    has_medium_name = np.isin(resnames, [*abundant, *_ION_RESNAMES, *_MARTINI_WATER_RESNAMES])
    in_medium = outside_chains & (structure.is_water | has_medium_name)

    may_be_ligand = outside_chains & ~in_medium
    candidate_atoms = np.flatnonzero(layout.selected & may_be_ligand[structure.residue_of_atom])
    min_ligand_size = _MIN_LIGAND_BEADS if layout.is_coarse_grained else _MIN_LIGAND_ATOMS
    ligands = []
    for molecule in bonded_molecules(layout, candidate_atoms):
        if len(molecule.atoms) >= min_ligand_size:
            ligands.append(molecule)
        else:
            in_medium[structure.residue_of_atom[molecule.atoms]] = True

    medium = Counter(resnames[in_medium & is_selected].tolist())
    return Inventory(chains, peptides, ligands, medium, _find_membrane(layout, outside_chains))


def _find_membrane(layout: MoleculeLayout, outside_chains: Bools) -> Membrane | None:
    """Return the layer that the large residues outside the chains form, or None."""
    structure = layout.structure
    min_size = _MIN_LIPID_BEADS if layout.is_coarse_grained else _MIN_LIPID_RESIDUE_ATOMS
    is_large = structure.count_by_residue(layout.usable) >= min_size
    is_lipid = outside_chains & ~structure.is_water & is_large
    if is_lipid.sum() < _MIN_LIPID_RESIDUES:
        return None
    positions = structure.positions[layout.usable & is_lipid[structure.residue_of_atom]]
    cells = Cells.from_boxes(structure.box[None])
    if cells.width[0] == np.inf:
        return _membrane_without_box(positions)
    return _membrane_in_box(positions, cells.inverse[0])


def _membrane_without_box(positions: Floats) -> Membrane | None:
    """Return the layer, if the lipids' atoms ``(n, 3)`` are much flatter along one axis."""
    variances, axes = np.linalg.eigh(np.cov(positions.T))
    if variances[0] > variances[1] / 2:
        return None
    normal = axes[:, 0]
    middle = float(positions.mean(axis=0) @ normal)
    # A uniform slab of half-thickness h has the variance h² / 3.
    return Membrane(normal, middle, np.sqrt(3 * variances[0]), _PERIOD_WITHOUT_BOX)


def _membrane_in_box(positions: Floats, inverse_cell: Floats) -> Membrane | None:
    """Return the layer, if the lipids fill the box along two of its edges but not the third."""
    # An atom's fractional coordinate along each edge is taken as a phase on a circle.
    phases = 2 * np.pi * positions @ inverse_cell
    circular_means = np.exp(1j * phases).mean(axis=0)
    even_edge, middle_edge, normal_edge = np.argsort(np.abs(circular_means))
    normal_mean = circular_means[normal_edge]
    if abs(normal_mean) < max(_MIN_NORMAL_BUNCHING, 2 * abs(circular_means[middle_edge])):
        return None
    if abs(circular_means[even_edge]) > _MAX_LATERAL_BUNCHING:
        return None

    reciprocal_vector = inverse_cell[:, normal_edge]
    period = float(1 / np.linalg.norm(reciprocal_vector))
    middle = float(np.angle(normal_mean) * period / (2 * np.pi))
    heights = np.angle(np.exp(1j * phases[:, normal_edge]) / normal_mean) * period / (2 * np.pi)
    # A uniform slab of half-thickness h has the variance h² / 3.
    return Membrane(reciprocal_vector * period, middle, np.sqrt(3) * heights.std(), period)
