"""Describing sets of atoms in text: as ranges of residues, and as MDAnalysis selections."""

from typing import Any, NamedTuple

import numpy as np
from MDAnalysis import AtomGroup
from numpy.typing import NDArray

from mda_quat._arrays import Bools, Ints

# A selection lists at most this many names. Beyond that, indices are shorter.
_MAX_NAMES = 40
# This is the selection keyword for each topology attribute, in the order in which they are tried.
_KEYWORDS = {
    "resids": "resid",
    "names": "name",
    "segids": "segid",
    "chainIDs": "chainID",
    "resnames": "resname",
}


def format_ranges(numbers: Ints) -> str:
    """Return the distinct numbers as ranges, such as ``1-29 60 62-121``."""
    numbers = np.unique(numbers)
    runs = np.split(numbers, np.flatnonzero(np.diff(numbers) > 1) + 1)
    return " ".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else f"{run[0]}" for run in runs)


def format_ranges_by_chain(chains: NDArray[np.str_], resids: Ints, name_chains: bool) -> str:
    """Return residues as ``resid 1-29 60-121``, or as ``chain A: 1-29; chain B: 5-9``.

    The second form is used if the system has `name_chains` chains.
    """
    if not name_chains:
        return f"resid {format_ranges(resids)}"
    descriptions = []
    for chain in dict.fromkeys(chains.tolist()):
        label = f"chain {chain}" if chain else "other"
        descriptions.append(f"{label}: {format_ranges(resids[chains == chain])}")
    return "; ".join(descriptions)


class _AttributeValues(NamedTuple):
    """One topology attribute of all atoms."""

    distinct: NDArray[Any]  #: The sorted distinct values.
    of_atom: Ints  #: The position in `distinct` of each atom's value.


class SelectionWriter:
    """A writer of short selection strings, which MDAnalysis resolves to exactly the given atoms."""

    def __init__(self, all_atoms: AtomGroup) -> None:
        self._n_atoms = len(all_atoms)
        self._attributes: dict[str, _AttributeValues] = {}
        for attribute in _KEYWORDS:
            if hasattr(all_atoms, attribute):
                dtype = int if attribute == "resids" else str
                values = getattr(all_atoms, attribute).astype(dtype)
                distinct, of_atom = np.unique(values, return_inverse=True)
                self._attributes[attribute] = _AttributeValues(distinct, of_atom)

    def __call__(self, atoms: Ints) -> str:
        """Return the selection string for the atoms with these indices."""
        wanted = np.zeros(self._n_atoms, dtype=bool)
        wanted[atoms] = True
        selection = self._by_labels(wanted)
        if not selection and "names" in self._attributes and len(atoms) > _MAX_NAMES:
            selection = self._by_names_and_indices(wanted)
        if not selection:
            selection = f"index {format_ranges(atoms)}"
        return selection

    def _by_labels(self, wanted: Bools) -> str:
        """Return a selection such as ``resid 4-9 and name CA``, or ``""`` if none is exact."""
        clauses = []
        selected = np.ones(self._n_atoms, dtype=bool)
        for attribute in self._attributes:
            if np.array_equal(selected, wanted):
                break
            values, has_value = self._values_among(attribute, wanted)
            narrower = selected & has_value
            if narrower.sum() < selected.sum():
                clause = _clause(attribute, values)
                if clause:
                    clauses.append(clause)
                    selected = narrower
        if not np.array_equal(selected, wanted):
            return ""
        return " and ".join(clauses)

    def _by_names_and_indices(self, wanted: Bools) -> str:
        """Return a selection such as ``name CA and index 4-950``, or ``""`` if names are unusable.

        This serves, for example, for the C-alphas of chains that have the same residue numbers.
        """
        names, has_name = self._values_among("names", wanted)
        clause = _clause("names", names)
        if not clause:
            return ""
        named_atoms = np.flatnonzero(has_name)
        runs = np.split(named_atoms, np.flatnonzero(np.diff(wanted[named_atoms])) + 1)
        spans = " ".join(f"{run[0]}-{run[-1]}" for run in runs if wanted[run[0]])
        return f"{clause} and index {spans}"

    def _values_among(self, attribute: str, wanted: Bools) -> tuple[NDArray[Any], Bools]:
        """Return the values that the wanted atoms have, and a mask of all atoms that have one."""
        values = self._attributes[attribute]
        is_used = np.zeros(len(values.distinct), dtype=bool)
        is_used[values.of_atom[wanted]] = True
        return values.distinct[is_used], is_used[values.of_atom]


def _clause(attribute: str, values: NDArray[Any]) -> str:
    """Return a clause that selects these values, or ``""`` if it would be misread or too long."""
    if attribute == "resids":
        if (values < 0).any():
            return ""
        return f"resid {format_ranges(values)}"
    are_alphanumeric = all(value.replace("'", "").replace("_", "").isalnum() for value in values)
    may_be_keyword = any(value.isalpha() and value.islower() for value in values)
    if not are_alphanumeric or may_be_keyword or len(values) > _MAX_NAMES:
        return ""
    return f"{_KEYWORDS[attribute]} {' '.join(values)}"
