"""What is there to be surveyed: chains and ligands, and what is solvent, salt or membrane."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from mda_quat._arrays import Floats, Ints
from mda_quat.molecules.box import Cells
from mda_quat.molecules.parts.bonded import molecules
from mda_quat.molecules.parts.layout import Layout

_SMALLEST_LIGAND = 5, 3  # heavy atoms, or beads: a smaller molecule is solvent or an ion
_MOST_COPIES = 8  # or one for each chain: a molecule of which there are more is part of the medium
_LIPID = 20, 7  # heavy atoms, or beads, at the least
_FEWEST_LIPIDS = 20
_PEPTIDE = 15, 4  # residues at most, and so many times fewer than in another chain: it is a ligand
_LAYERED, _EVEN = 0.25, 0.15  # how far lipids bunch along the normal at least, and across at most
_IONS = {"SO4", "PO4", "NO3", "CO3", "CLO4"}
_POLAR_WATER = {"PW", "WF", "WN", "BMW"}  # Martini's


class Membrane(NamedTuple):
    """A flat layer of lipids."""

    normal: Floats
    middle: float  #: Å along the normal
    half_thickness: float
    period: float  #: Å to the next image

    def holds(self, points: Floats) -> bool:
        """Return whether the centre of some points lies in it."""
        height = points.mean(axis=0) @ self.normal - self.middle
        return bool(
            abs((height + self.period / 2) % self.period - self.period / 2) < self.half_thickness
        )


class Inventory(NamedTuple):
    """Of the chosen atoms."""

    chains: dict[int, Ints]  #: the residues of each, by its number in the layout
    peptides: dict[int, Ints]  #: likewise, those that are ligands
    ligands: list[tuple[Ints, Ints]]  #: atoms and bonds
    medium: Counter[str]  #: the residues of solvent, ions and lipids, by name
    membrane: Membrane | None


def take_inventory(layout: Layout) -> Inventory:
    """Sort the chosen atoms. A membrane is noticed whether or not it is chosen."""
    structure, beads = layout.structure, layout.beads
    chosen = np.bincount(structure.residue, layout.chosen) > 0
    every = {k: c.residues[chosen[c.residues]] for k, c in enumerate(layout.chains)}
    longest = max(map(len, layout.chains), default=0)
    short = min(_PEPTIDE[0], longest / _PEPTIDE[1])
    chains: dict[int, Ints] = {}
    peptides: dict[int, Ints] = {}
    free = layout.chain_of < 0
    for number, residues in every.items():
        if len(layout.chains[number]) == 1:  # as a free amino acid, or ATP by another name
            free[residues] = True
        elif len(residues):
            is_ligand = (
                len(layout.chains[number]) <= short and layout.chains[number].sequence.isupper()
            )
            (peptides if is_ligand else chains)[number] = residues

    names, sizes = (
        structure.label("resnames").astype(str),
        np.bincount(structure.residue, layout.usable),
    )
    copies = Counter(names[free & chosen].tolist())
    many = [name for name, count in copies.items() if count > max(_MOST_COPIES, len(layout.chains))]
    medium = free & (structure.water | np.isin(names, [*many, *_IONS, *_POLAR_WATER]))
    atoms = np.flatnonzero(layout.chosen & (free & ~medium)[structure.residue])
    ligands = []
    for molecule, bonds in molecules(layout, atoms):
        if len(molecule) >= _SMALLEST_LIGAND[beads]:
            ligands.append((molecule, bonds))
        else:
            medium[structure.residue[molecule]] = True
    # AMBER's lipids are three residues, each of half that size.
    oily = free & ~structure.water & (sizes >= _LIPID[beads] / (1 if beads else 2))
    membrane = _find_membrane(layout, oily) if oily.sum() >= _FEWEST_LIPIDS else None
    return Inventory(chains, peptides, ligands, Counter(names[medium & chosen].tolist()), membrane)


def _find_membrane(layout: Layout, lipids: np.ndarray) -> Membrane | None:
    """Return the layer, if the lipids fill the box along two of its edges and not the third."""
    structure = layout.structure
    cells = Cells.from_boxes(structure.box[None])
    xyz = structure.xyz[layout.usable & lipids[structure.residue]]
    if cells.width[0] == np.inf:
        variances, axes = np.linalg.eigh(np.cov(xyz.T))
        if variances[0] > variances[1] / 2:
            return None
        return Membrane(
            axes[:, 0], float(xyz.mean(axis=0) @ axes[:, 0]), np.sqrt(3 * variances[0]), 1e9
        )
    phases = 2 * np.pi * xyz @ cells.inverse[0]
    means = np.exp(1j * phases).mean(axis=0)
    across, _, edge = order = np.argsort(np.abs(means))
    if abs(means[edge]) < max(_LAYERED, 2 * abs(means[order[1]])) or abs(means[across]) > _EVEN:
        return None
    period = float(1 / np.linalg.norm(cells.inverse[0, :, edge]))
    heights = np.angle(np.exp(1j * phases[:, edge]) / means[edge]) * period / (2 * np.pi)
    middle = float(np.angle(means[edge]) * period / (2 * np.pi))
    return Membrane(cells.inverse[0, :, edge] * period, middle, np.sqrt(3) * heights.std(), period)
