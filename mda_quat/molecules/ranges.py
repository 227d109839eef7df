"""Sets of atoms in words: as ranges of residues for a reader, and as selections to type."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from MDAnalysis import AtomGroup
from numpy.typing import NDArray

from mda_quat._arrays import Bools, Ints

_MOST_NAMES = 40  # in a selection; beyond, numbers are shorter
_KEYS = {"segids": "segid", "chainIDs": "chainID", "resnames": "resname"}


def ranges(numbers: Ints) -> str:
    """Return numbers as ``1-29 60 62-121``."""
    numbers = np.unique(numbers)
    runs = np.split(numbers, np.flatnonzero(np.diff(numbers) > 1) + 1)
    return " ".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else f"{run[0]}" for run in runs)


def ranges_by_chain(chains: NDArray[np.str_], resids: Ints, several: bool) -> str:
    """Return residues as ``resid 1-29 60-121``, or as ``chain A: 1-29; chain B: 5-9``."""
    if not several:
        return f"resid {ranges(resids)}"
    return "; ".join(
        f"{f'chain {chain}' if chain else 'other'}: {ranges(resids[chains == chain])}"
        for chain in dict.fromkeys(chains.tolist())
    )


class Selector:
    """Writes the shortest plain selections that MDAnalysis takes back to the same atoms."""

    def __init__(self, everything: AtomGroup) -> None:
        self._size, self._codes = len(everything), {}
        for key in ("names", "resids", *_KEYS):
            if hasattr(everything, key):
                values = getattr(everything, key)
                self._codes[key] = np.unique(
                    values.astype(str if key != "resids" else int), False, True
                )

    def __call__(self, atoms: Ints) -> str:
        """Return the selection of these indices."""
        wanted = np.zeros(self._size, dtype=bool)
        wanted[atoms] = True
        clauses, found = [], np.ones(self._size, dtype=bool)
        for key in ("resids", "names", *_KEYS):
            if key in self._codes and not np.array_equal(found, wanted):
                values, narrower = self._narrow(key, wanted, found)
                if narrower.sum() < found.sum() and (clause := _clause(key, values)):
                    clauses.append(clause)
                    found = narrower
        if clauses and np.array_equal(found, wanted):
            return " and ".join(clauses)
        if "names" in self._codes and len(atoms) > _MOST_NAMES:  # as C-alphas of like numbers
            values, named = self._narrow("names", wanted, np.ones(self._size, dtype=bool))
            rows = np.flatnonzero(named)
            runs = np.split(rows, np.flatnonzero(np.diff(wanted[rows])) + 1)
            spans = " ".join(f"{run[0]}-{run[-1]}" for run in runs if wanted[run[0]])
            if clause := _clause("names", values):
                return f"{clause} and index {spans}"
        return f"index {ranges(atoms)}"

    def _narrow(self, key: str, wanted: Bools, found: Bools) -> tuple[NDArray[Any], Bools]:
        values, codes = self._codes[key]
        used = np.zeros(len(values), dtype=bool)
        used[codes[wanted]] = True
        return values[used], found & used[codes]


def _clause(key: str, values: Sequence[Any] | NDArray[Any]) -> str:
    """Return a clause for these values, or nothing if one would be misread."""
    if key == "resids":
        return f"resid {ranges(np.array(values))}" * bool(min(values) >= 0)
    plain = all(value.replace("'", "").replace("_", "").isalnum() for value in values)
    keyword = any(value.isalpha() and value.islower() for value in values)
    usable = plain and not keyword and len(values) <= _MOST_NAMES
    return f"{_KEYS.get(key, 'name')} {' '.join(values)}" * usable
