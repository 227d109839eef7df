"""From what was typed to atoms: groups of an index file, selections, and GROMACS' own groups."""

import re
import textwrap
from typing import NamedTuple

import numpy as np
from MDAnalysis import AtomGroup, Universe
from MDAnalysis.exceptions import NoDataError, SelectionError

from mda_quat.io.index_file import IndexFile, IndexGroup
from mda_quat.molecules.default_groups import default_group
from mda_quat.molecules.selection_text import format_ranges
from mda_quat.molecules.topology import POLYMER_RESNAMES

# MDAnalysis raises any of these for a selection that it cannot follow.
_SELECTION_ERRORS = (
    SelectionError,
    NoDataError,
    AttributeError,
    LookupError,
    TypeError,
    ValueError,
)
# From a keyword of a selection to the attribute of the atoms that it looks at.
_ATTRIBUTES = {
    "resname": "resnames",
    "name": "names",
    "segid": "segids",
    "chainID": "chainIDs",
    "resid": "resids",
    "type": "types",
    "element": "elements",
    "moltype": "moltypes",
}
# An error lists the values of a keyword in at most this many characters.
_LISTING_WIDTH = 400


class NamedAtoms(NamedTuple):
    """The atoms of an option."""

    name: str | None  #: The name of their group, or None if they come from a selection.
    atoms: AtomGroup


def select(universe: Universe, text: str, index: IndexFile | None, option: str) -> AtomGroup:
    """Return the atoms of `select_named`, without their name."""
    return select_named(universe, text, index, option).atoms


def select_named(universe: Universe, text: str, index: IndexFile | None, option: str) -> NamedAtoms:
    """Return a group of the index file, or else a selection, or else a default group."""
    groups_in_selection = {}
    index_hint = ""
    if index is not None:
        group = index.find(text)
        if group is not None:
            return NamedAtoms(group.name, _atoms_of(universe, group, index))
        for name in re.findall(r"\bgroup\s+([^\s()]+)", text):
            group = index.find(name)
            if group is not None:
                groups_in_selection[name] = _atoms_of(universe, group, index)
        index_hint = f" Nor is it a group of {index.path}, which has {index.listing()}."

    try:
        selected = NamedAtoms(None, universe.select_atoms(text, **groups_in_selection))
    except _SELECTION_ERRORS as error:
        default = default_group(universe, text.strip())
        if default is None:
            message = _describe_unreadable(universe, text, option, error, index_hint)
            raise ValueError(message) from error
        selected = NamedAtoms(*default)
    if not len(selected.atoms):
        raise ValueError(
            f"{option} {text!r} matches none of the {len(universe.atoms)} atoms."
            f"{_list_what_exists(universe.atoms, text)}{index_hint}"
        )
    return selected


def select_within(atoms: AtomGroup, text: str, option: str) -> AtomGroup:
    """Return those of `atoms` that a selection matches."""
    try:
        selected = atoms.select_atoms(text)
    except _SELECTION_ERRORS as error:
        raise ValueError(_describe_unreadable(atoms.universe, text, option, error, "")) from error
    if not len(selected):
        raise ValueError(
            f"{option}: {text!r} matches none of the {len(atoms)} selected atoms."
            f"{_list_what_exists(atoms, text)}"
        )
    return selected


def _describe_unreadable(
    universe: Universe, text: str, option: str, error: Exception, index_hint: str
) -> str:
    message = f"{option} {text!r} is not a selection for this topology: {str(error).rstrip('.')}."
    if index_hint:
        message += index_hint
    elif len(text.split()) == 1:
        message += (
            " Nor is it a default group, such as Protein, C-alpha, Backbone or a residue's name."
            f"{_list_what_exists(universe.atoms, '')}"
            " For a group of an index file, add --index FILE."
        )
    if isinstance(error, AttributeError) and not hasattr(universe.atoms, "names"):
        message += " It names no atoms. If it is a trajectory, the topology must come before it."
    return message


def _list_what_exists(atoms: AtomGroup, text: str) -> str:
    """Return sentences that list the values of each keyword in a selection, or the resnames."""
    words = re.findall(r"[^\s()]+", text)
    keywords = [keyword for keyword in _ATTRIBUTES if keyword in words]
    sentences = ""
    for keyword in keywords or ["resname"]:
        if hasattr(atoms, _ATTRIBUTES[keyword]):
            values = _list_values(atoms, keyword, words)
            short = textwrap.shorten(values, _LISTING_WIDTH, placeholder=" ...")
            sentences += f" There is {keyword} {short}."
    return sentences


def _list_values(atoms: AtomGroup, keyword: str, words: list[str]) -> str:
    """Return the values of one keyword, with those first that the user most likely wants."""
    if keyword == "resid":
        return format_ranges(atoms.resids)
    if keyword == "name" and hasattr(atoms, "resnames"):
        is_in_named_residue = np.isin(atoms.resnames, words)
        if is_in_named_residue.any():
            atoms = atoms[is_in_named_residue]
    values, counts = np.unique(getattr(atoms, _ATTRIBUTES[keyword]), return_counts=True)
    if keyword == "resname":
        # Ligands come before amino acids, because they are what is usually sought.
        order = np.argsort([value in POLYMER_RESNAMES for value in values], kind="stable")
    else:
        order = np.argsort(-counts, kind="stable")
    return " ".join(str(value) for value in values[order])


def _atoms_of(universe: Universe, group: IndexGroup, index: IndexFile) -> AtomGroup:
    if not len(group.indices):
        raise ValueError(f"Group {group.name!r} of {index.path} is empty.")
    if group.indices.max() >= len(universe.atoms):
        raise ValueError(
            f"Group {group.name!r} of {index.path} has atom {group.indices.max() + 1}, but the "
            f"topology has {len(universe.atoms)} atoms. Use the index file of this system."
        )
    return universe.atoms[group.indices]
