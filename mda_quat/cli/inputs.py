"""From file names and selections to a Universe and its atoms."""

import re
from collections.abc import Sequence
from pathlib import Path

import MDAnalysis as mda
from MDAnalysis import AtomGroup, Universe
from MDAnalysis.exceptions import NoDataError, SelectionError

from mda_quat.io.index_file import Group, IndexFile


def check_files(paths: Sequence[str]) -> None:
    """Refuse a file that is absent, unreadable or empty."""
    for path in paths:
        with Path(path).open("rb") as file:
            if not file.peek(1):
                raise ValueError(f"{path} is empty.")


def load_universe(
    topology: str,
    trajectories: Sequence[str] = (),
    trajectory_format: str | None = None,
    topology_format: str | None = None,
) -> Universe:
    """Return the Universe, or say in one line which files cannot be read and why."""
    try:
        universe = mda.Universe(
            topology, *trajectories, format=trajectory_format, topology_format=topology_format
        )
    except Exception as error:  # parsers fail with every kind of error
        reason = " ".join(str(error).split()) or type(error).__name__
        if re.search(
            "valid topology format|Unknown coordinate trajectory|appropriate coordinate", reason
        ):
            reason = (
                "MDAnalysis does not know the format. Give the topology first, and name unusual "
                "formats with --topology-format and --format"
            )
        files = " with ".join(filter(None, [topology, ", ".join(trajectories)]))
        raise ValueError(f"Cannot read {files}: {reason[:300].rstrip('.')}.") from error
    if not hasattr(universe, "trajectory"):
        raise ValueError(f"{topology} has no coordinates. Give a trajectory after it.")
    return universe


def select(universe: Universe, text: str, index: IndexFile | None, option: str) -> AtomGroup:
    """Return a group of the index file, or else the atoms of an MDAnalysis selection."""
    groups, hint = {}, ""
    if index is not None:
        if (group := index.find(text)) is not None:
            return _atoms_of(universe, group, index)
        named = {name: index.find(name) for name in re.findall(r"\bgroup\s+([^\s()]+)", text)}
        groups = {name: _atoms_of(universe, g, index) for name, g in named.items() if g is not None}
        hint = f" Nor is it a group of {index.path}, which has {index.listing()}."
    try:
        atoms = universe.select_atoms(text, **groups)
    except (
        SelectionError,
        NoDataError,
        AttributeError,
        LookupError,
        TypeError,
        ValueError,
    ) as error:
        reason = str(error).rstrip(".")
        if index is None and len(text.split()) == 1:
            hint = " For a group of an index file, add --index FILE."
        if isinstance(error, AttributeError) and not hasattr(universe.atoms, "names"):
            hint += " It names no atoms. If it is a trajectory, the topology must come before it."
        raise ValueError(
            f"{option} {text!r} is not a selection for this topology: {reason}.{hint}"
        ) from error
    if not len(atoms):
        raise ValueError(
            f"{option} {text!r} matches none of the {len(universe.atoms)} atoms.{hint}"
        )
    return atoms


def _atoms_of(universe: Universe, group: Group, index: IndexFile) -> AtomGroup:
    if not len(group.indices):
        raise ValueError(f"Group {group.name!r} of {index.path} is empty.")
    if group.indices.max() >= len(universe.atoms):
        raise ValueError(
            f"Group {group.name!r} of {index.path} has atom {group.indices.max() + 1}, but the "
            f"topology has {len(universe.atoms)} atoms. Use the index file of this system."
        )
    return universe.atoms[group.indices]
