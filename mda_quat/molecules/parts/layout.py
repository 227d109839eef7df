"""What a system holds: its chains, and what its residues and atoms are called in a report."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from MDAnalysis import AtomGroup
from MDAnalysis.lib.distances import capped_distance

from mda_quat._arrays import Bools, Floats, Ints, Reals, norm
from mda_quat.molecules.bonds import BOND
from mda_quat.molecules.box import Cells
from mda_quat.molecules.chains import find_chains
from mda_quat.molecules.parts.unnamed import lacks_names, with_names
from mda_quat.molecules.structure import Structure, Texts

CONTACT = 6.0  # Å between heavy atoms or beads of two molecules that touch
_POCKET = 10.0  # Å from a ligand: the C-alphas of the residues that line its site, and the next
_FEWEST_OF_POCKET = 8  # residues: fewer hold no ligand, and make a poor frame
_THICK = 0.15  # Å, the root-mean-square distance from a line of atoms that define an orientation


class Part(NamedTuple):
    """A body and its anchor, as indices of atoms."""

    name: str
    body: Ints
    anchor: Ints | None


class Layout:
    """One frame of a Universe, of which some atoms are chosen.

    Attributes
    ----------
    structure : Structure
    usable : ndarray of bool, shape (n_atoms,)
        The heavy atoms that have coordinates, in one of their alternate locations.
    chains : list of Chain
    chain_of : ndarray, shape (n_residues,)
        Of the structure's residues; -1 outside the chains.
    """

    def __init__(self, atoms: AtomGroup, positions: Reals, box: Reals) -> None:
        self.universe = atoms.universe
        if lacks_names(self.universe):
            atoms = with_names(self.universe, positions, box).atoms[atoms.indices]
        self.structure = structure = Structure(atoms, positions, box)
        self.usable = ~structure.light & np.isfinite(positions).all(axis=1)
        marked = np.flatnonzero(structure.locations != "")
        first = np.full(len(structure), "", dtype=structure.locations.dtype)
        for among in (marked[::-1], marked[structure.chosen[marked]][::-1]):
            first[structure.residue[among]] = structure.locations[among]
        self.usable[marked] &= structure.locations[marked] == first[structure.residue[marked]]
        self.chains = find_chains(structure)
        self.chain_of = np.full(len(structure), -1)
        for number, chain in enumerate(self.chains):
            self.chain_of[chain.residues] = number

    @property
    def chosen(self) -> Bools:
        """Which atoms are usable, and among those asked about."""
        return self.usable & self.structure.chosen

    @cached_property
    def titles(self) -> list[str]:
        """What each chain is called: by its label if all differ in that, else by its number."""
        titles = [chain.title for chain in self.chains]
        distinct = len(set(titles)) == len(titles) and not any(" " in title for title in titles)
        return titles if distinct else [str(number + 1) for number in range(len(titles))]

    @cached_property
    def labels(self) -> Texts:
        """A name for each residue, such as ``PHE38``; with its chain, if the numbers repeat."""
        structure = self.structure
        keys = (structure.label(key).astype(str) for key in ("resids", "icodes"))
        numbers = np.char.add(*keys)
        labels = np.char.add(structure.label("resnames").astype(str), numbers)
        in_chains = numbers[self.chain_of >= 0]
        if len(set(in_chains)) == len(in_chains):
            return labels
        prefixes = np.array([*(f"{title}:" for title in self.titles), ""])
        return np.char.add(prefixes[self.chain_of], labels)

    @cached_property
    def traces(self) -> Ints:
        """The usable atom that stands for each residue of a chain, or -1."""
        structure, trace = self.structure, self.structure.trace.copy()
        same = np.flatnonzero(
            self.usable & (structure.names == structure.names[trace][structure.residue])
        )
        trace[:] = -1
        trace[structure.residue[same[::-1]]] = same[::-1]
        return np.where((self.chain_of >= 0) & (structure.label("resnames") != "ACE"), trace, -1)

    @cached_property
    def beads(self) -> bool:
        """Whether the system is coarse-grained: neighbours in a residue are no bond apart."""
        structure = self.structure
        atoms = np.flatnonzero(self.usable)[:3000]
        pairs = np.flatnonzero(np.diff(structure.residue[atoms]) == 0)
        return bool(len(pairs)) and bool(
            np.quantile(norm(structure.apart(atoms[pairs], atoms[pairs + 1])), 0.2) > BOND
        )

    @cached_property
    def _by_residue(self) -> list[Ints]:
        atoms = np.flatnonzero(self.usable)
        atoms = atoms[np.argsort(self.structure.residue[atoms], kind="stable")]
        ends = np.searchsorted(self.structure.residue[atoms], np.arange(1, len(self.structure)))
        return np.split(atoms, ends)

    def atoms_of(self, residue: int) -> Ints:
        """Return the usable atoms of a residue."""
        return self._by_residue[residue]

    def trace_of(self, residues: Ints) -> Ints:
        """Return the atoms that stand for some residues."""
        return self.traces[residues][self.traces[residues] >= 0]

    def name(self, atoms: Ints) -> str:
        """Return the residue of some atoms, or their first and last."""
        first, last = self.labels[self.structure.residue[[atoms.min(), atoms.max()]]]
        return str(first) if first == last else f"{first}-{last.rpartition(':')[2]}"

    def atom_name(self, atom: int) -> str:
        """Return what the topology calls an atom."""
        if self.structure.atoms.universe is self.universe:
            return str(self.universe.atoms[atom].name)
        return f"atom {atom}"

    def whole(self, atoms: Ints) -> Floats:
        """Return the positions of atoms that are each near the one before, in one image."""
        steps = self.structure.apart(atoms[:-1], atoms[1:])
        return self.structure.xyz[atoms[0]] + np.cumsum(np.vstack([np.zeros(3), steps]), axis=0)

    def orients(self, atoms: Ints) -> bool:
        """Return whether atoms define an orientation: three or more, and not in a line."""
        if len(atoms) < 3:
            return False
        x = self.whole(atoms)
        return bool(np.linalg.svd(x - x.mean(axis=0))[1][1] > _THICK * np.sqrt(len(atoms)))

    def near(self, atoms: Ints, among: Ints, reach: float) -> Ints:
        """Return those of `among` that are within `reach` Å of any of `atoms`."""
        if not (len(atoms) and len(among)):
            return among[:0]
        xyz, box = self.structure.xyz, self.structure.box
        cells, points = Cells.from_boxes(box[None]), [xyz[atoms], xyz[among]]
        if cells.width[0] < np.inf:  # MDAnalysis takes the cell in its usual orientation
            upright = cells.inverse[0] @ Cells.from_boxes(box[None, :6]).vectors[0]
            points = [each @ upright for each in points]
        periodic = box[:6] if cells.width[0] < np.inf else None
        method = "bruteforce" if len(atoms) * len(among) < 1e7 else None
        pairs = capped_distance(*points, reach, box=periodic, method=method, return_distances=False)
        return among[np.unique(pairs[:, 1])]

    def pocket(self, atoms: Ints) -> Ints | None:
        """Return the C-alphas around a molecule, if it touches a chain."""
        structure = self.structure
        others = np.setdiff1d(np.flatnonzero(self.chain_of >= 0), structure.residue[atoms])
        around = self.near(atoms, self.trace_of(others), _POCKET)
        if len(around) < _FEWEST_OF_POCKET:
            return None
        lining = np.concatenate([self.atoms_of(residue) for residue in structure.residue[around]])
        reach = CONTACT if len(lining) > len(around) else CONTACT + 2  # C-alphas alone
        return around if len(self.near(atoms, lining, reach)) else None


def distinct_names(parts: list[Part]) -> list[Part]:
    """Return the parts, with a number after each name that an earlier one has."""
    seen: dict[str, int] = {}
    for place, part in enumerate(parts):
        seen[part.name] = seen.get(part.name, 0) + 1
        if seen[part.name] > 1:
            parts[place] = part._replace(name=f"{part.name} ({seen[part.name]})")
    return parts
