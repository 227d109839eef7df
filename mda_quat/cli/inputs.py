"""From file names and selections to a Universe and its atoms."""

import re
import tempfile
from collections.abc import Sequence
from pathlib import Path

import MDAnalysis as mda
from MDAnalysis import AtomGroup, Universe
from MDAnalysis.exceptions import NoDataError, SelectionError

from mda_quat.io.index_file import Group, IndexFile
from mda_quat.io.text import is_plain, read_lines

_MMCIF = ("CIF", "MMCIF")
_TEXT = ("PDB", "ENT", "GRO", "PQR", "PDBQT", "PSF", "CRD", "MOL2", *_MMCIF)


def check_files(paths: Sequence[str]) -> None:
    """Refuse a file that is absent, unreadable or empty."""
    for path in paths:
        with Path(path).open("rb") as file:
            if not file.peek(1):
                raise ValueError(f"{path} is empty.")


def load_universe(
    scratch: Path,
    topology: str,
    trajectories: Sequence[str] = (),
    trajectory_format: str | None = None,
    topology_format: str | None = None,
) -> Universe:
    """Return the Universe, or say in one line which files cannot be read and why.

    Text that MDAnalysis would stumble over is copied into the folder `scratch`, in plain form.
    """
    paths = [_readable(topology, topology_format, scratch)]
    paths += [_readable(path, trajectory_format, scratch) for path in trajectories]
    try:
        universe = mda.Universe(*paths, format=trajectory_format, topology_format=topology_format)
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


def _readable(path: str, given_format: str | None, scratch: Path) -> str:
    name = re.sub(r"\.(gz|bz2)$", "", Path(path).name, flags=re.I)
    kind = (given_format or Path(name).suffix[1:]).upper()
    converted = kind in _MMCIF and not hasattr(mda.coordinates, "MMCIF")
    if kind not in _TEXT or (is_plain(path) and not converted):
        return path
    text = "\n".join(read_lines(path)).rstrip("\n") + "\n"
    if converted:
        text, name = _as_pdb(text, path), f"{name}.pdb"
    copy = Path(tempfile.mkdtemp(dir=scratch), name)
    copy.write_text(text, encoding="ascii", errors="replace")  # one for one, so the columns stay
    return str(copy)


def _as_pdb(text: str, path: str) -> str:
    """Convert mmCIF, which MDAnalysis reads only from release 2.11 on."""
    import gemmi

    try:
        structure = gemmi.make_structure_from_block(gemmi.cif.read_string(text)[0])
        structure.shorten_chain_names()
        return structure.make_pdb_string()
    except (IndexError, RuntimeError, ValueError) as error:
        raise ValueError(f"Cannot read {path}: {error}.") from None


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
