"""From file names to a Universe, and from times to its frames."""

import re
import tempfile
from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path

import MDAnalysis as mda
from MDAnalysis import Universe

from mda_quat._arrays import Ints
from mda_quat.cli.gromacs_hints import trajectory_beside
from mda_quat.io.text import is_plain, read_lines
from mda_quat.trajectory.time_window import frames_between, read_timeline

_MMCIF_FORMATS = ("CIF", "MMCIF")
# Files of these formats are text, which an editor may have saved in any encoding.
_TEXT_FORMATS = ("PDB", "ENT", "GRO", "PQR", "PDBQT", "PSF", "CRD", "MOL2", *_MMCIF_FORMATS)
# MDAnalysis says one of these things, at great length, about a format that it does not know.
_UNKNOWN_FORMAT = re.compile(
    "valid topology format|Unknown coordinate trajectory|appropriate coordinate"
)
# An error of MDAnalysis is quoted up to this many characters.
_LONGEST_REASON = 300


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
    except Exception as error:  # MDAnalysis' parsers fail with every kind of error.
        files = topology
        if trajectories:
            files += f" with {', '.join(trajectories)}"
        raise ValueError(f"Cannot read {files}: {_describe_failure(error)}.") from error
    if not hasattr(universe, "trajectory"):
        raise ValueError(
            f"{topology} has no coordinates. Give a trajectory after it{such_as(topology)}."
        )
    return universe


def such_as(topology: str) -> str:
    """Return the words that name a trajectory beside a structure, if there is one."""
    trajectory = trajectory_beside(topology)
    return "" if trajectory is None else f", such as {trajectory}"


def _describe_failure(error: Exception) -> str:
    reason = " ".join(str(error).split())
    if not reason:
        return type(error).__name__
    if _UNKNOWN_FORMAT.search(reason):
        return (
            "MDAnalysis does not know the format. Give the topology first, and name unusual "
            "formats with --topology-format and --format"
        )
    return reason[:_LONGEST_REASON].rstrip(".")


def _readable(path: str, given_format: str | None, scratch: Path) -> str:
    """Return the path of a file, or of a copy in `scratch` that MDAnalysis can read."""
    name = re.sub(r"\.(gz|bz2)$", "", Path(path).name, flags=re.I)
    file_format = (given_format or Path(name).suffix[1:]).upper()
    needs_converting = file_format in _MMCIF_FORMATS and not hasattr(mda.coordinates, "MMCIF")
    if file_format not in _TEXT_FORMATS or (is_plain(path) and not needs_converting):
        return path
    text = "\n".join(read_lines(path)).rstrip("\n") + "\n"
    if needs_converting:
        text = _as_pdb(text, path)
        name += ".pdb"
    copy = Path(tempfile.mkdtemp(dir=scratch), name)
    # Each character outside ASCII becomes one question mark, so that the columns stay in place.
    copy.write_text(text, encoding="ascii", errors="replace")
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


def frames_in_time(universe: Universe, options: Namespace) -> Ints:
    """Return the frames from ``-b`` to ``-e``, both included, at the stride of ``--step``."""
    timeline = read_timeline(universe.trajectory, options.dt)
    if timeline.is_made_up:
        raise ValueError(
            "-b and -e need times, and the trajectory stores none. Add --dt, or use --start "
            "and --stop."
        )
    frames = frames_between(timeline, options.begin, options.end)
    if not len(frames):
        raise ValueError(
            f"No frame lies between -b and -e: the times go from {timeline.times.min():.10g} to "
            f"{timeline.times.max():.10g} ps. Give times in ps, or with a unit, as in -b 10ns."
        )
    return frames[:: options.step]
