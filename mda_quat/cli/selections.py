"""From what was typed to atoms: groups of an index file, selections, and GROMACS' own groups."""

import re
import textwrap

import numpy as np
from MDAnalysis import AtomGroup, Universe
from MDAnalysis.exceptions import NoDataError, SelectionError

from mda_quat.io.index_file import Group, IndexFile
from mda_quat.molecules.default_groups import default_group
from mda_quat.molecules.ranges import ranges
from mda_quat.molecules.topology import POLYMERS

_FAILURES = (SelectionError, NoDataError, AttributeError, LookupError, TypeError, ValueError)
_KEYWORDS = {"resname": "resnames", "name": "names", "segid": "segids", "chainID": "chainIDs"}
_KEYWORDS |= {"resid": "resids", "type": "types", "element": "elements", "moltype": "moltypes"}


def select(universe: Universe, text: str, index: IndexFile | None, option: str) -> AtomGroup:
    """Return the atoms of `select_named`."""
    return select_named(universe, text, index, option)[1]


def select_named(
    universe: Universe, text: str, index: IndexFile | None, option: str
) -> tuple[str | None, AtomGroup]:
    """Return a group of the index file, else a selection, else a default group; and its name."""
    groups, hint = {}, ""
    if index is not None:
        if (group := index.find(text)) is not None:
            return group.name, _atoms_of(universe, group, index)
        named = {name: index.find(name) for name in re.findall(r"\bgroup\s+([^\s()]+)", text)}
        groups = {name: _atoms_of(universe, g, index) for name, g in named.items() if g is not None}
        hint = f" Nor is it a group of {index.path}, which has {index.listing()}."
    name = None
    try:
        atoms = universe.select_atoms(text, **groups)
    except _FAILURES as error:
        if (found := default_group(universe, text.strip())) is None:
            raise ValueError(_unreadable(universe, text, option, error, hint)) from error
        name, atoms = found
    if not len(atoms):
        raise ValueError(
            f"{option} {text!r} matches none of the {len(universe.atoms)} atoms."
            f"{_what_exists(universe, text)}{hint}"
        )
    return name, atoms


def select_within(atoms: AtomGroup, text: str, option: str) -> AtomGroup:
    """Return those of `atoms` that a selection matches."""
    try:
        found = atoms.select_atoms(text)
    except _FAILURES as error:
        raise ValueError(_unreadable(atoms.universe, text, option, error, "")) from error
    if not len(found):
        raise ValueError(
            f"{option}: {text!r} matches none of the {len(atoms)} selected atoms."
            f"{_what_exists(atoms, text)}"
        )
    return found


def _unreadable(universe: Universe, text: str, option: str, error: Exception, hint: str) -> str:
    if not hint and len(text.split()) == 1:
        hint = (
            " Nor is it a default group, such as Protein, C-alpha, Backbone or a residue's name."
            f"{_what_exists(universe, '')} For a group of an index file, add --index FILE."
        )
    if isinstance(error, AttributeError) and not hasattr(universe.atoms, "names"):
        hint += " It names no atoms. If it is a trajectory, the topology must come before it."
    return (
        f"{option} {text!r} is not a selection for this topology: {str(error).rstrip('.')}.{hint}"
    )


def _what_exists(universe: Universe | AtomGroup, text: str) -> str:
    """List the values of each keyword in a selection; atom names, within the residues asked for."""
    words, atoms, sentences = re.findall(r"[^\s()]+", text), universe.atoms, []
    for keyword in [each for each in _KEYWORDS if each in words] or ["resname"]:
        among = atoms
        if keyword == "name" and hasattr(atoms, "resnames"):
            among = atoms[np.isin(atoms.resnames, words)] or atoms
        if hasattr(atoms, _KEYWORDS[keyword]):
            values = getattr(among, _KEYWORDS[keyword])
            # Ligands before amino acids, as they are what is usually sought.
            kinds, counts = np.unique(values, return_counts=True)
            polymer = np.array([kind in POLYMERS for kind in kinds])
            order = (
                np.argsort(polymer, kind="stable")
                if keyword == "resname"
                else np.argsort(-counts, kind="stable")
            )
            listed = ranges(values) if keyword == "resid" else " ".join(map(str, kinds[order]))
            sentences.append(
                f" There is {keyword} {textwrap.shorten(listed, 400, placeholder=' ...')}."
            )
    return "".join(sentences)


def _atoms_of(universe: Universe, group: Group, index: IndexFile) -> AtomGroup:
    if not len(group.indices):
        raise ValueError(f"Group {group.name!r} of {index.path} is empty.")
    if group.indices.max() >= len(universe.atoms):
        raise ValueError(
            f"Group {group.name!r} of {index.path} has atom {group.indices.max() + 1}, but the "
            f"topology has {len(universe.atoms)} atoms. Use the index file of this system."
        )
    return universe.atoms[group.indices]
