"""One frame of a Universe as chemistry: its elements, its residues, and what is linked to what."""

from functools import cached_property
from typing import Any

import numpy as np
from MDAnalysis import AtomGroup
from numpy.typing import NDArray
from scipy.spatial import KDTree

from mda_quat._arrays import Bools, Floats, Ints, Reals
from mda_quat.molecules import nomenclature
from mda_quat.molecules.box import minimum_image
from mda_quat.molecules.topology import attribute, is_water

Texts = NDArray[np.str_]

_ANOTHER_RESIDUE = 2.8  # Å between two C-alphas: a cis peptide has 2.9, and alternates far less
# An atom of one residue, one of the next, and the Å beyond which they are not linked. The lengths
# allow for a poor model, and for coarse-grained beads. The first pair that both have decides.
_LINKS = (("C", "N", 2.5), ("O3'", "P", 2.7), ("CA", "CA", 4.9))
_LONGEST_STEP = 8.5  # Å between any other atoms that stand for linked residues


class Structure:
    """The atoms of a Universe, of which some are chosen. Labels of atoms are in the PDB's form.

    Residues here are not quite MDAnalysis': alternate locations of two kinds are one residue, and
    neighbours that ran together when their insertion codes were lost are two.

    Attributes
    ----------
    residue : ndarray, shape (n_atoms,)
        Ascending with the file.
    first, trace : ndarray, shape (n_residues,)
        The first atom of each residue, and the one that stands for it, such as its C-alpha.
    letters : ndarray of str, shape (n_residues,)
        Capitals for amino acids, small letters for nucleotides, and empty for all else.
    linked : ndarray of bool, shape (n_residues,)
        Whether each residue of a polymer is bonded to the next such residue.
    """

    def __init__(self, chosen: AtomGroup, positions: Reals, box: Reals | None) -> None:
        self.atoms = atoms = chosen.universe.atoms
        self.xyz = np.nan_to_num(positions.astype(np.float64), posinf=0, neginf=0)
        self.box = np.zeros(6, dtype=np.float32) if box is None else box
        self.chosen = np.zeros(len(atoms), dtype=bool)
        self.chosen[chosen.indices] = True
        self.locations = np.char.strip(attribute(atoms, "altLocs").astype(str))
        self._vocabulary, self._words = np.unique(atoms.names.astype(str), return_inverse=True)
        self._set_residues(atoms.resindices)
        self._mend_residues()
        self._find_polymers()

    def __len__(self) -> int:
        return len(self.first)

    def label(self, name: str, default: Any = "") -> NDArray[Any]:
        """Return a topology attribute of each residue."""
        return attribute(self.atoms[self.first], name, default)

    def apart(self, first: Ints, second: Ints) -> Floats:
        """Return the shortest vectors from some atoms to others."""
        vectors = self.xyz[second] - self.xyz[first]
        return minimum_image(vectors[None], self.box[None])[0] if vectors.size else vectors

    def named(self, name: str) -> Ints:
        """Return the first atom of this name in each residue, or -1."""
        found, atoms = np.full(len(self), -1), np.flatnonzero(self.names == name)[::-1]
        found[self.residue[atoms]] = atoms
        return found

    @cached_property
    def elements(self) -> Texts:
        """In capitals: the topology's, or else what the names say."""
        alone = np.bincount(self.residue)[self.residue] == 1
        guesses = [
            np.array([nomenclature.guess_element(name, flag) for name in self._vocabulary])
            for flag in (False, True)
        ]
        guessed = np.where(
            alone & ~self.in_polymer, guesses[1][self._words], guesses[0][self._words]
        )
        kinds, of_atom = np.unique(attribute(self.atoms, "elements").astype(str), False, True)
        given = np.char.upper(kinds)[of_atom]
        elements = np.where((given == "") | (guessed == "M"), guessed, given)
        return np.where((elements == "D") & ~alone, "H", elements)

    @cached_property
    def light(self) -> Bools:
        """Which atoms are hydrogens, or sites without mass."""
        return np.isin(self.elements, ("H", "M"))

    @property
    def in_polymer(self) -> Bools:
        """Which atoms belong to an amino acid or a nucleotide."""
        return (self.letters != "")[self.residue]

    @cached_property
    def water(self) -> Bools:
        """Which residues are water."""
        return is_water(self.atoms.universe)[self.atoms.resindices[self.first]]

    def nearest(self, atoms: Ints, among: Ints, k: int = 1) -> Ints:
        """Return the `k` of `among` that are nearest to each atom in its residue; -1 for none."""
        if not (len(atoms) and len(among)):
            return np.full((len(atoms), k), -1)
        far = 1e4  # a fourth coordinate keeps the residues apart
        points = [
            np.column_stack([self.apart(self.first[self.residue[a]], a), far * self.residue[a]])
            for a in (among, atoms)
        ]
        tree = KDTree(points[0], balanced_tree=False, compact_nodes=False)
        rows = tree.query(points[1], [*range(1, k + 1)], distance_upper_bound=far / 2)[1]
        return np.append(among, -1)[rows]

    def _set_residues(self, labels: Ints) -> None:
        _, self.first, self.residue = np.unique(labels, return_index=True, return_inverse=True)
        kinds, of_residue = np.unique(self.label("resnames").astype(str), return_inverse=True)
        letters = [nomenclature.LETTERS.get(name.upper(), "") for name in kinds]
        self.letters = np.array(letters, dtype="U1")[of_residue]
        self._name_atoms()

    def _name_atoms(self) -> None:
        alphabet, of_residue = np.unique(self.letters, return_inverse=True)
        size = len(self._vocabulary)
        pairs, of_atom = np.unique(of_residue[self.residue] * size + self._words, False, True)
        words = zip(alphabet[pairs // size], self._vocabulary[pairs % size], strict=True)
        self.names = np.array([nomenclature.standard_name(*each) for each in words])[of_atom]

    def _mend_residues(self) -> None:
        """Join the parts of a residue that lie apart in the file, and part those that ran on."""
        alphas = np.flatnonzero((self.names == "CA") & self.in_polymer & (self.locations == ""))
        labels, first_alpha = self.residue * 64, self.named("CA")[self.residue[alphas]]
        strays = alphas[np.linalg.norm(self.apart(first_alpha, alphas), axis=1) > _ANOTHER_RESIDUE]
        for residue in np.unique(self.residue[strays]):
            atoms = np.flatnonzero(self.residue == residue)
            for name in set(self.names[atoms]):
                same = atoms[self.names[atoms] == name]
                labels[same] += np.minimum(np.arange(len(same)), 63)

        marked = np.bincount(self.residue, self.locations != "") == np.bincount(self.residue)
        hollow = np.bincount(self.residue, np.isin(self.names, nomenclature.TRACE)) == 0
        doubtful = np.flatnonzero((marked | hollow) & (self.letters != ""))
        if len(doubtful):
            labelled = (
                self.label(key).tolist() for key in ("segindices", "chainIDs", "resids", "icodes")
            )
            places, resnames = list(zip(*labelled, strict=True)), self.label("resnames")
            firsts = {place: index for index, place in reversed(list(enumerate(places)))}
            target = np.arange(len(self))
            for residue in doubtful:
                earlier = firsts[places[residue]]
                if hollow[residue] and resnames[earlier] == resnames[residue]:
                    target[residue] = earlier  # as hydrogens that were added at the end
                elif marked[residue] and residue and places[residue - 1] == places[residue]:
                    target[residue] = target[residue - 1]
            labels += 64 * (target[self.residue] - self.residue)
        if not np.array_equal(labels, self.residue * 64):
            self._set_residues(labels)

    def _find_polymers(self) -> None:
        """Find the links, and take a residue of an unknown name into a chain that it is part of."""
        sizes, alpha, sugar = np.bincount(self.residue), self.named("CA"), self.named("C4'")
        beads = self.named("BB")
        unknown = (self.letters == "") & ((alpha >= 0) | (beads >= 0) | (sugar >= 0))
        unknown &= (sizes > 1) | ~np.isin(self.label("resnames"), ("CA", "CAL", "CA2"))
        if unknown.any():
            self.letters[unknown] = np.where(sugar[unknown] >= 0, "x", "X")
            self._name_atoms()
        self._link()
        rows = np.flatnonzero(self.letters != "")
        loose = rows[unknown[rows] & ~self.linked[rows] & ~np.roll(self.linked[rows], 1)]
        if len(loose):
            self.letters[loose] = ""
            self._name_atoms()
            self._link()

    def _link(self) -> None:
        self.trace = self.first.copy()
        for name in reversed(nomenclature.TRACE):
            self.trace = np.where((found := self.named(name)) >= 0, found, self.trace)
        rows = np.flatnonzero(self.letters != "")
        before, after = rows[:-1], rows[1:]
        ends, limits = self.trace[[before, after]], np.full(len(before), _LONGEST_STEP)
        for one, other, limit in reversed(_LINKS):
            pair = np.array([self.named(one)[before], self.named(other)[after]])
            both = (pair >= 0).all(axis=0)
            ends[:, both], limits[both] = pair[:, both], limit
        alike = (self.letters[before] < "a") == (self.letters[after] < "a")
        self.linked = np.zeros(len(self), dtype=bool)
        self.linked[before] = alike & (np.linalg.norm(self.apart(*ends), axis=1) <= limits)
