"""The chemistry of one frame of a Universe: its elements, its residues and their links."""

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
# A frame is the positions of all atoms in Å, and the box. The box is zeros if there is none.
PositionsAndBox = tuple[Reals, Reals]

# Two C-alphas that are further apart than this, in Å, belong to different residues. They are 2.9 Å
# apart in a cis peptide, and alternate locations are far closer.
_MIN_ALPHA_SEPARATION = 2.8
# Each entry holds an atom of one residue, an atom of the next residue, and the distance in Å beyond
# which they are not linked. The distances allow for a poor model, and for coarse-grained beads. The
# first pair of atoms that the two residues have decides.
_LINKS = (("C", "N", 2.5), ("O3'", "P", 2.7), ("CA", "CA", 4.9))
# Residues without such a pair are linked if their trace atoms are within this distance, in Å.
_MAX_TRACE_STEP = 8.5
# One residue of the topology can be split into at most this many residues.
_MAX_SPLITS = 64
# Residues are set this far apart, in Å, along a fourth coordinate. A search for the nearest atom
# then stays within one residue.
_RESIDUE_SPACING = 1e4
# A single atom in a residue with one of these names is a calcium ion, and not a C-alpha.
_CALCIUM_RESNAMES = ("CA", "CAL", "CA2")


class Structure:
    """All atoms of a Universe in one frame, of which some are selected.

    The residues can differ from those of MDAnalysis. Alternate locations with two different
    residue names are one residue here. Neighbours that ran together when their insertion codes
    were lost are two residues.

    Attributes
    ----------
    atoms : AtomGroup
        All atoms of the Universe.
    positions : ndarray, shape (n_atoms, 3)
        The coordinates in Å, with 0 for any that are not finite.
    box : ndarray
        The periodic box, or zeros if there is none.
    selected : ndarray of bool, shape (n_atoms,)
        Whether each atom is selected.
    names : ndarray of str, shape (n_atoms,)
        The name of each atom, in the PDB's form.
    altlocs : ndarray of str, shape (n_atoms,)
        The label of each atom's alternate location, which is empty for most atoms.
    residue_of_atom : ndarray, shape (n_atoms,)
        The index of each atom's residue. The residues are in the order of the file.
    first_atom : ndarray, shape (n_residues,)
        The first atom of each residue.
    trace_atom : ndarray, shape (n_residues,)
        The atom that represents each residue, such as its C-alpha.
    one_letter_codes : ndarray of str, shape (n_residues,)
        The one-letter codes: capitals for amino acids, small letters for nucleotides, and empty
        for all other residues.
    linked_to_next : ndarray of bool, shape (n_residues,)
        Whether each residue of a polymer is bonded to the next such residue.
    """

    def __init__(self, selection: AtomGroup, positions: Reals, box: Reals | None) -> None:
        atoms = selection.universe.atoms
        self.atoms = atoms
        self.positions = np.nan_to_num(positions.astype(np.float64), posinf=0, neginf=0)
        self.box = np.zeros(6, dtype=np.float32) if box is None else box
        self.selected = np.zeros(len(atoms), dtype=bool)
        self.selected[selection.indices] = True
        self.altlocs = np.char.strip(attribute(atoms, "altLocs").astype(str))
        # Work that depends on an atom's name is done once for each distinct name.
        self._distinct_names, self._name_of_atom = np.unique(
            atoms.names.astype(str), return_inverse=True
        )
        self._set_residues(atoms.resindices)
        self._correct_residues()
        self._find_polymers()

    def __len__(self) -> int:
        return len(self.first_atom)

    def residue_attribute(self, name: str, default: Any = "") -> NDArray[Any]:
        """Return a topology attribute of each residue, or `default` if the topology lacks it."""
        return attribute(self.atoms[self.first_atom], name, default)

    def vectors_between(self, first: Ints, second: Ints) -> Floats:
        """Return the minimum images ``(..., 3)`` of the vectors from `first` to `second`, in Å."""
        vectors = self.positions[second] - self.positions[first]
        if not vectors.size:
            return vectors
        return minimum_image(vectors[None], self.box[None])[0]

    def whole_positions(self, atoms: Ints) -> Floats:
        """Return positions ``(n, 3)`` with each atom in the image nearest to the atom before it."""
        steps = self.vectors_between(atoms[:-1], atoms[1:])
        return self.positions[atoms[0]] + np.cumsum(np.vstack([np.zeros(3), steps]), axis=0)

    def atom_named(self, name: str) -> Ints:
        """Return the first atom with this name in each residue, or -1 where there is none."""
        atom_of_residue = np.full(len(self), -1)
        # The atoms are written in reverse, so that the first of a residue overwrites the others.
        atoms = np.flatnonzero(self.names == name)[::-1]
        atom_of_residue[self.residue_of_atom[atoms]] = atoms
        return atom_of_residue

    def count_by_residue(self, mask: Bools) -> NDArray[Any]:
        """Return how many atoms of each residue the `mask` ``(n_atoms,)`` holds, as floats."""
        return np.bincount(self.residue_of_atom, weights=mask)

    @cached_property
    def elements(self) -> Texts:
        """The element of each atom in capitals, from the topology or else from the atom's name.

        A virtual site has the element ``"M"``.
        """
        is_alone = np.bincount(self.residue_of_atom)[self.residue_of_atom] == 1
        names = self._distinct_names
        in_molecule = np.array([nomenclature.guess_element(name) for name in names])
        as_ion = np.array([nomenclature.guess_element(name, is_ion=True) for name in names])
        is_ion = is_alone & ~self.in_polymer
        guessed = np.where(is_ion, as_ion[self._name_of_atom], in_molecule[self._name_of_atom])

        symbols, symbol_of_atom = np.unique(
            attribute(self.atoms, "elements").astype(str), return_inverse=True
        )
        given = np.char.upper(symbols)[symbol_of_atom]
        elements = np.where((given == "") | (guessed == "M"), guessed, given)
        is_deuterium = (elements == "D") & ~is_alone
        return np.where(is_deuterium, "H", elements)

    @cached_property
    def is_light(self) -> Bools:
        """Whether each atom is a hydrogen or a virtual site."""
        return np.isin(self.elements, ("H", "M"))

    @property
    def in_polymer(self) -> Bools:
        """Whether each atom belongs to an amino acid or a nucleotide."""
        return (self.one_letter_codes != "")[self.residue_of_atom]

    @cached_property
    def is_water(self) -> Bools:
        """Whether each residue is water."""
        return is_water(self.atoms.universe)[self.atoms.resindices[self.first_atom]]

    def nearest_in_residue(self, atoms: Ints, candidates: Ints, k: int = 1) -> Ints:
        """Return the `k` nearest `candidates` in the residue of each atom, ``(n_atoms, k)``.

        A row is padded with -1 if the residue has fewer candidates.
        """
        if not (len(atoms) and len(candidates)):
            return np.full((len(atoms), k), -1)
        tree = KDTree(self._search_points(candidates), balanced_tree=False, compact_nodes=False)
        _, rows = tree.query(
            self._search_points(atoms),
            k=list(range(1, k + 1)),
            distance_upper_bound=_RESIDUE_SPACING / 2,
        )
        # The tree reports a missing neighbour as the row after the last.
        return np.append(candidates, -1)[rows]

    def _search_points(self, atoms: Ints) -> Floats:
        """Return ``(n, 4)``: each atom's position within its residue, and that residue's offset."""
        residues = self.residue_of_atom[atoms]
        within_residue = self.vectors_between(self.first_atom[residues], atoms)
        return np.column_stack([within_residue, _RESIDUE_SPACING * residues])

    def _set_residues(self, keys: Ints) -> None:
        """Make a residue of each set of atoms that have the same key."""
        _, self.first_atom, self.residue_of_atom = np.unique(
            keys, return_index=True, return_inverse=True
        )
        resnames, resname_of_residue = np.unique(
            self.residue_attribute("resnames").astype(str), return_inverse=True
        )
        letters = [nomenclature.ONE_LETTER_CODES.get(resname.upper(), "") for resname in resnames]
        self.one_letter_codes = np.array(letters, dtype="U1")[resname_of_residue]
        self._standardize_names()

    def _standardize_names(self) -> None:
        """Set `names`, which depend on the one-letter code of each atom's residue."""
        # Each distinct combination of a code and a name is looked up only once.
        distinct_letters, letter_of_residue = np.unique(self.one_letter_codes, return_inverse=True)
        n_names = len(self._distinct_names)
        keys = letter_of_residue[self.residue_of_atom] * n_names + self._name_of_atom
        distinct_keys, key_of_atom = np.unique(keys, return_inverse=True)
        letters = distinct_letters[distinct_keys // n_names]
        names = self._distinct_names[distinct_keys % n_names]
        standard_names = [
            nomenclature.standard_name(letter, name)
            for letter, name in zip(letters, names, strict=True)
        ]
        self.names = np.array(standard_names)[key_of_atom]

    def _correct_residues(self) -> None:
        """Split residues that ran together, and join the parts of a residue that lie apart."""
        split_index = self._split_indices()
        joined_residue = self._joined_residues()[self.residue_of_atom]
        keys = joined_residue * _MAX_SPLITS + split_index
        if not np.array_equal(keys, self.residue_of_atom * _MAX_SPLITS):
            self._set_residues(keys)

    def _split_indices(self) -> Ints:
        """Return which of several residues that ran together each atom belongs to; mostly 0.

        Such a residue has C-alphas that are far apart. The n-th atom of each name in it belongs
        to the n-th true residue.
        """
        alphas = np.flatnonzero((self.names == "CA") & self.in_polymer & (self.altlocs == ""))
        first_alphas = self.atom_named("CA")[self.residue_of_atom[alphas]]
        distances = np.linalg.norm(self.vectors_between(first_alphas, alphas), axis=1)
        extra_alphas = alphas[distances > _MIN_ALPHA_SEPARATION]
        split_index = np.zeros_like(self.residue_of_atom)
        for residue in np.unique(self.residue_of_atom[extra_alphas]):
            atoms = np.flatnonzero(self.residue_of_atom == residue)
            for name in set(self.names[atoms]):
                namesakes = atoms[self.names[atoms] == name]
                split_index[namesakes] = np.minimum(np.arange(len(namesakes)), _MAX_SPLITS - 1)
        return split_index

    def _joined_residues(self) -> Ints:
        """Return the earlier residue that each residue is a part of; mostly the residue itself."""
        joined = np.arange(len(self))
        is_alternate = self.count_by_residue(self.altlocs != "") == np.bincount(
            self.residue_of_atom
        )
        is_trace_atom = np.isin(self.names, nomenclature.TRACE_ATOM_NAMES)
        lacks_trace_atom = self.count_by_residue(is_trace_atom) == 0
        candidates = np.flatnonzero(
            (is_alternate | lacks_trace_atom) & (self.one_letter_codes != "")
        )
        if not len(candidates):
            return joined

        labels = [
            self.residue_attribute(key).tolist()
            for key in ("segindices", "chainIDs", "resids", "icodes")
        ]
        identifiers = list(zip(*labels, strict=True))
        first_with_identifier: dict[tuple[Any, ...], int] = {}
        for index, identifier in enumerate(identifiers):
            first_with_identifier.setdefault(identifier, index)
        resnames = self.residue_attribute("resnames")
        for residue in candidates:
            earlier = first_with_identifier[identifiers[residue]]
            repeats_previous = residue > 0 and identifiers[residue - 1] == identifiers[residue]
            if lacks_trace_atom[residue] and resnames[earlier] == resnames[residue]:
                # These may be hydrogens that were added at the end of the file.
                joined[residue] = earlier
            elif is_alternate[residue] and repeats_previous:
                joined[residue] = joined[residue - 1]
        return joined

    def _find_polymers(self) -> None:
        """Find the links, and take residues with unknown names into the chains that they are in."""
        has_sugar = self.atom_named("C4'") >= 0
        has_backbone = (self.atom_named("CA") >= 0) | (self.atom_named("BB") >= 0) | has_sugar
        is_single_atom = np.bincount(self.residue_of_atom) == 1
        is_calcium = is_single_atom & np.isin(self.residue_attribute("resnames"), _CALCIUM_RESNAMES)
        is_unknown = (self.one_letter_codes == "") & has_backbone & ~is_calcium
        if is_unknown.any():
            self.one_letter_codes[is_unknown] = np.where(has_sugar[is_unknown], "x", "X")
            self._standardize_names()
        self._find_links()

        # An unknown residue that is linked to neither of its neighbours is a ligand after all.
        residues = np.flatnonzero(self.one_letter_codes != "")
        linked_to_next = self.linked_to_next[residues]
        linked_to_previous = np.roll(linked_to_next, 1)
        ligands = residues[is_unknown[residues] & ~linked_to_next & ~linked_to_previous]
        if len(ligands):
            self.one_letter_codes[ligands] = ""
            self._standardize_names()
            self._find_links()

    def _find_links(self) -> None:
        """Set `trace_atom` and `linked_to_next`."""
        # In both loops the preferred choice comes last, so that it overwrites the others.
        self.trace_atom = self.first_atom.copy()
        for name in reversed(nomenclature.TRACE_ATOM_NAMES):
            atoms = self.atom_named(name)
            self.trace_atom = np.where(atoms >= 0, atoms, self.trace_atom)

        residues = np.flatnonzero(self.one_letter_codes != "")
        before = residues[:-1]
        after = residues[1:]
        link_atoms = self.trace_atom[[before, after]]
        max_lengths = np.full(len(before), _MAX_TRACE_STEP)
        for name, next_name, max_length in reversed(_LINKS):
            pairs = np.array([self.atom_named(name)[before], self.atom_named(next_name)[after]])
            has_both = (pairs >= 0).all(axis=0)
            link_atoms[:, has_both] = pairs[:, has_both]
            max_lengths[has_both] = max_length

        # Capitals sort before "a", so this tells amino acids from nucleotides.
        same_polymer_type = (self.one_letter_codes[before] < "a") == (
            self.one_letter_codes[after] < "a"
        )
        lengths = np.linalg.norm(self.vectors_between(link_atoms[0], link_atoms[1]), axis=1)
        self.linked_to_next = np.zeros(len(self), dtype=bool)
        self.linked_to_next[before] = same_polymer_type & (lengths <= max_lengths)
