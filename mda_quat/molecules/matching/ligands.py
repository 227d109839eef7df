"""All that is no polymer, and pairing the atoms of two such molecules by their bonds."""

import math
from dataclasses import dataclass
from itertools import permutations

import numpy as np

from mda_quat._arrays import Floats, Ints
from mda_quat._caveats import advise
from mda_quat.fitting.superpose import best_fit
from mda_quat.molecules import graphs, topology
from mda_quat.molecules.graphs import Graph
from mda_quat.molecules.matching.assignment import is_tie
from mda_quat.molecules.structure import Structure

_LEAST_PART = 0.6  # of a molecule's heavy atoms: a smaller part is found in many others too
_FEWEST_WITHOUT_ELEMENTS = 8  # heavy atoms: smaller skeletons are shared by unlike molecules
_LARGEST = 1000  # heavy atoms: more are a polymer without residues, which is paired by name
_LOCAL = 2.0  # Å over which atoms count in the superposition around a group of like ones


@dataclass(frozen=True, eq=False)
class Ligand:
    """The heavy atoms of one molecule; of alternate locations, one."""

    atoms: Ints
    names: tuple[str, ...]
    elements: tuple[str, ...]
    edges: Ints
    xyz: Floats  #: whole
    resname: str
    resid: int
    labels: frozenset[str]  #: its chain and segment
    is_water: bool
    elements_known: bool

    @property
    def kind(self) -> tuple[object, ...]:
        """What two copies that are labelled alike have in common."""
        return self.resname, self.names, self.elements, self.edges.tobytes(), self.is_water

    @property
    def title(self) -> str:
        """Its residue."""
        return f"{self.resname}{self.resid}"


def find_ligands(structure: Structure, with_water: bool) -> list[Ligand]:
    """Return the molecules that hold chosen atoms. Residues that are bonded make one."""
    residue = structure.residue
    usable = ~structure.in_polymer & ~structure.light & (with_water | ~structure.water[residue])
    atoms = _one_location(structure, np.flatnonzero(usable))
    if not len(atoms):
        return []
    bonds = graphs.heavy_bonds(structure, atoms[~structure.water[residue[atoms]]])
    molecule = topology.components(len(structure), residue[bonds])[residue]
    wanted = np.unique(molecule[structure.chosen & ~structure.in_polymer])
    atoms = atoms[np.argsort(molecule[atoms], kind="stable")]
    bonds = bonds[np.argsort(molecule[bonds[:, 0]], kind="stable")]
    firsts = atoms[np.searchsorted(molecule[atoms], molecule[atoms])]
    xyz = structure.xyz[firsts] + structure.apart(firsts, atoms)
    labels = [structure.label(key) for key in ("resnames", "resids", "chainIDs", "segids")]
    known = topology.attribute(structure.atoms, "elements") != ""
    bounds = [
        np.searchsorted(each, wanted, side).tolist()
        for each in (molecule[atoms], molecule[bonds[:, 0]])
        for side in ("left", "right")
    ]
    found = []
    for low, high, first_bond, last_bond in zip(*bounds, strict=True):
        if low < high:
            own, at = atoms[low:high], residue[atoms[low]]
            resname, resid, *names = (each[at] for each in labels)
            edges = np.searchsorted(own, bonds[first_bond:last_bond])
            words, elements = (
                tuple(x[own].tolist()) for x in (structure.names, structure.elements)
            )
            place = frozenset(names) - {"", "SYSTEM", "X"}
            details = resname, resid, place, structure.water[at], known[own].all()
            found.append(Ligand(own, words, elements, edges, xyz[low:high], *details))
    return found


class LigandPairing:
    """The ways to pair two kinds of molecule. False if they are not the same one."""

    def __init__(self, one: Ligand, other: Ligand, keep_names: bool) -> None:
        kinds = graphs.number(one.elements + other.elements)
        mine = Graph(kinds[: len(one.atoms)], one.edges)
        theirs = Graph(kinds[len(one.atoms) :], other.edges)
        self._leaves = graphs.like_leaves(mine)
        self._named, agreement = _by_name(one, other, mine, theirs)
        self.doubt = ""
        sound = self._named is not None and agreement == 1
        self._ways: Ints | None = np.empty((0, len(one.atoms)), dtype=np.intp)
        bonded = all(_is_molecule(graph) for graph in (mine, theirs))
        complete = sound and sorted(one.names) == sorted(other.names)
        if one.is_water != other.is_water:
            self._named = None
        elif (bonded or one.resname == other.resname) and not (complete and keep_names):
            self._ways = _by_bonds(one, other, mine, theirs)
        if self._named is not None and not sound and bonded:
            found = self._ways is None or len(self._ways)
            if agreement >= _LEAST_PART and not found:
                self.doubt = "has other bonds in the reference, and was paired by its atoms' names"
            else:
                self._named = None
        elif not (bonded or keep_names) and len(set(one.names)) < len(one.names):
            self.doubt = (
                "has neither bonds nor names to tell its atoms apart, and was paired in order"
            )
        if self._ways is None and self._named is None:
            raise ValueError(
                f"{one.title} can be laid on {other.title} in over {graphs.MOST_MAPPINGS:,} ways, "
                "too many to try, and the names of their atoms do not agree with their bonds. "
                + advise("[Pair them by hand, with an AtomGroup as reference=|Name them alike].")
            )
        ways = [each for each in (self._named, self._ways) if each is not None]
        self._all = np.vstack(ways)
        sizes = (self._all >= 0).sum(axis=1)
        if self._named is not None and sizes[0] < sizes.max():
            self._named = None
        self._all = self._all[sizes == sizes.max(initial=0)]
        self.share = sizes.max(initial=0) / max(len(one.atoms), len(other.atoms))

    def __bool__(self) -> bool:
        return bool(self.share)

    def choose(self, one: Ligand, other: Ligand) -> Ints:
        """Return each atom's place in `other`, or -1: the best fit, unless names do as well."""
        if len(self._all) == 1 and (self._named is not None and not self._leaves):
            return self._all[0]
        ways = [way.copy() for way in self._all[np.argsort(self._rmsd(one, other, self._all))[:8]]]
        for way in ways:
            self._sort_leaves(one, other, way)
        rmsd = self._rmsd(one, other, np.array([self._all[0], *ways]))
        if self._named is not None and (len(self._all) == 1 or is_tie(rmsd[0], rmsd.min())):
            return self._all[0]
        return ways[rmsd[1:].argmin()]

    def _rmsd(self, one: Ligand, other: Ligand, ways: Ints) -> Floats:
        rows = np.argsort(ways < 0, axis=1, kind="stable")[:, : (ways[0] >= 0).sum()]
        images = np.take_along_axis(ways, rows, axis=1)
        return best_fit(one.xyz[rows], other.xyz[images], n_threads=1).rmsd

    def _sort_leaves(self, one: Ligand, other: Ligand, way: Ints) -> None:
        """Pair like leaves as they lie once their surroundings are superposed."""
        sets = [leaves for leaves in self._leaves if (way[leaves] >= 0).all() and len(leaves) <= 6]
        fixed = way >= 0
        for leaves in sets:
            fixed[leaves] = False
        for leaves in sets:
            fixed[leaves] = True
            x, trials = one.xyz[fixed], np.tile(way, (math.factorial(len(leaves)), 1))
            trials[:, leaves] = list(permutations(way[leaves]))
            squares = np.sum((x - one.xyz[leaves].mean(axis=0)) ** 2, axis=1)
            weights = 1 / (1 + squares / _LOCAL**2) ** 2
            way[:] = trials[best_fit(other.xyz[trials[:, fixed]], x, weights).rmsd.argmin()]


def _one_location(structure: Structure, atoms: Ints) -> Ints:
    """Keep one of the alternates of each atom: a chosen one, and then the first."""
    names, residue = structure.names[atoms], structure.residue[atoms]
    order = np.lexsort((structure.locations[atoms], ~structure.chosen[atoms], names, residue))
    atoms, names, residue = atoms[order], names[order], residue[order]
    again = np.append(False, (names[1:] == names[:-1]) & (residue[1:] == residue[:-1]))[
        : len(atoms)
    ]
    # Unmarked repeats are alternates only if the names otherwise tell the atoms apart.
    sizes, repeats = (np.bincount(residue, flags, len(structure)) for flags in (None, again))
    numbered = np.char.str_len(names) > np.char.str_len(structure.elements[atoms])
    named = np.bincount(residue, numbered, len(structure)) > sizes / 2
    merely = (named & (repeats <= sizes / 2))[residue]
    return np.sort(atoms[~(again & ((structure.locations[atoms] != "") | merely))])


def _is_molecule(graph: Graph) -> bool:
    """Return whether there are bonds enough to go by, as there are not between beads."""
    return len(graph.edges) >= _LEAST_PART * (len(graph.kinds) - 1)


def _by_name(one: Ligand, other: Ligand, mine: Graph, theirs: Graph) -> tuple[Ints | None, float]:
    """Return the pairing by names, if they are mostly shared, and the share of bonds it keeps."""
    if one.names == other.names or (one.is_water and len(one.atoms) == len(other.atoms)):
        way = np.arange(len(one.atoms))
    else:
        places = {n: i for i, n in enumerate(other.names) if other.names.count(n) == 1}
        way = np.array([places.get(n, -1) if one.names.count(n) == 1 else -1 for n in one.names])
    sizes, found = sorted((len(one.atoms), len(other.atoms))), way >= 0
    if found.sum() < _LEAST_PART * sizes[one.resname != other.resname]:
        return None, 0.0
    known = one.elements_known and other.elements_known
    if known and (mine.kinds[found] != theirs.kinds[way[found]]).any():
        return None, 0.0
    image = np.full(len(other.atoms), -1)
    image[way[found]] = way[found]
    laid, there = mine.edge_set(way), theirs.edge_set(image)
    return way, len(laid & there) / len(laid | there) if laid | there else 1.0


def _by_bonds(one: Ligand, other: Ligand, mine: Graph, theirs: Graph) -> Ints | None:
    """Return the ways ``(n, n_atoms)`` to pair the atoms that keep all bonds; None if too many."""
    small, large = sorted((mine, theirs), key=lambda graph: len(graph.kinds))
    sizes = len(small.kinds), len(large.kinds)
    too_small = sizes[0] < _LEAST_PART * sizes[1] and one.resname != other.resname
    if too_small or sizes[1] > _LARGEST or not (_is_molecule(small) and _is_molecule(large)):
        return np.empty((0, len(mine.kinds)), dtype=np.intp)
    ways = graphs.mappings(small, large)
    guessed = not (one.elements_known and other.elements_known)
    if (
        ways is not None
        and not len(ways)
        and guessed
        and _FEWEST_WITHOUT_ELEMENTS <= sizes[0] == sizes[1]
    ):
        ways = graphs.mappings(
            Graph(0 * small.kinds, small.edges), Graph(0 * large.kinds, large.edges)
        )
    if ways is None or small is mine:
        return ways
    back = np.full((len(ways), sizes[1]), -1)
    np.put_along_axis(back, ways, np.arange(sizes[0]), axis=1)
    return back
