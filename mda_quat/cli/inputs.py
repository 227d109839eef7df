"""From file names to a Universe, and from times to its frames."""

import re
import tempfile
from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path

import MDAnalysis as mda
import numpy as np
from MDAnalysis import Universe

from mda_quat._arrays import Ints
from mda_quat.cli.gromacs_hints import trajectory_beside
from mda_quat.io.text import is_plain, read_lines
from mda_quat.trajectory.blocks import blocks
from mda_quat.trajectory.clock import read_clock, retime
from mda_quat.trajectory.frames import choose_frames
from mda_quat.trajectory.readers import open_reader

_ROUNDING = 2e-7  # of a time that was stored in single precision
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
        raise ValueError(
            f"{topology} has no coordinates. Give a trajectory after it{such_as(topology)}."
        )
    return universe


def such_as(topology: str) -> str:
    """Return the words that name a trajectory beside a structure, if there is one."""
    found = trajectory_beside(topology)
    return f", such as {found}" if found else ""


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


def frames_in_time(universe: Universe, options: Namespace) -> Ints:
    """Return the frames from ``-b`` to ``-e``, both included, at the stride of ``--step``."""
    trajectory = universe.trajectory
    frames = choose_frames(trajectory, None, None, None, None)[0]
    with open_reader(trajectory, np.zeros(1, dtype=np.intp), True) as reader:
        stored = np.concatenate(
            [reader.read(frames[rows]).times for rows in blocks(slice(0, len(frames)), 25)]
        )
    times, clock = read_clock(trajectory, frames, stored)
    if clock["clock"] == "none" and not options.dt:
        raise ValueError(
            "-b and -e need times, and the trajectory stores none. Add --dt, or use --start "
            "and --stop."
        )
    times = retime(frames, times, clock, options.dt)
    slack = max(clock["resolution"], _ROUNDING * np.abs(times).max())
    begin, end = (
        limit if given is None else given
        for given, limit in ((options.begin, -np.inf), (options.end, np.inf))
    )
    chosen = frames[(times >= begin - slack) & (times <= end + slack)]
    if not len(chosen):
        raise ValueError(
            f"No frame lies between -b and -e: the times go from {times.min():.10g} to "
            f"{times.max():.10g} ps. Give times in ps, or with a unit, as in -b 10ns."
        )
    return chosen[:: options.step]
