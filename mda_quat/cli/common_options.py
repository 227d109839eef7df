"""The options that several subcommands have, and the checks that they share."""

from argparse import Namespace
from collections.abc import Callable
from typing import Any, TypeAlias

from mda_quat.cli.values import count, count_or_auto, positive, time

#: The method ``add_argument`` of a group of options.
AddArgument: TypeAlias = Callable[..., Any]

#: The settings of an option that takes a vector.
XYZ: dict[str, Any] = {"metavar": ("X", "Y", "Z"), "nargs": 3, "type": float}
#: The directions in a solvent molecule, as the help lists them.
SOLVENT_VECTORS = "dipole, long, middle, short, normal, or two atom names"


class UsageError(Exception):
    """The options do not go together. The command prints this and points to the help."""


def add_topology(add: AddArgument, *, optional: bool = False) -> None:
    """Add the topology and its trajectories."""
    add(
        "topology",
        metavar="TOPOLOGY",
        nargs="?" if optional else None,
        help="any that MDAnalysis reads: TPR, PSF, PDB, GRO, ...",
    )
    add(
        "trajectories",
        metavar="TRAJECTORY",
        nargs="*",
        default=[],
        help="one or more, joined in this order; none if the topology holds the frames",
    )
    add(
        "-f",
        dest="more_trajectories",
        metavar="TRAJECTORY",
        nargs="+",
        action="extend",
        default=[],
        help="the same, as in gmx",
    )


def add_runs(add: AddArgument) -> None:
    """Add the file that labels the runs."""
    add(
        "--runs",
        metavar="FILE",
        help="a text file that names the replica or walker of each frame, one to a line (default: "
        "the runs are found)",
    )


def add_index_and_formats(add: AddArgument) -> None:
    """Add the index file, and the formats of the input."""
    add(
        "-n",
        "--index",
        metavar="FILE",
        help="a GROMACS index file; ATOMS can then be the name or number of a group, or hold "
        '"group NAME"',
    )
    add("--format", metavar="NAME", help="of the trajectories, if their suffix does not tell")
    add("--topology-format", metavar="NAME", help="the same for the topology")


def add_frames_and_workers(add: AddArgument) -> None:
    """Add the options that choose the frames and say how they are read."""
    add("--start", metavar="N", type=int, help="the first frame, counted from 0")
    add("--stop", metavar="N", type=int, help="the frame to stop before")
    add("-b", dest="begin", metavar="TIME", type=time, help="the first time: in ps, or as 10ns")
    add("-e", dest="end", metavar="TIME", type=time, help="the last time, which is included")
    add("--step", metavar="N", type=count, help="take every Nth frame")
    add("--dt", metavar="PS", type=positive, help="time between frames (default: as stored)")
    add("--no-unwrap", action="store_true", help="do not make molecules whole across the box")
    add("-j", "--workers", metavar="N", type=count, help="processes (default: one, with threads)")


def add_output(add: AddArgument, default_folder: str) -> None:
    """Add the options that say where to write. `default_folder` is for the help."""
    add("-o", "--output", metavar="DIR", help=f"default: {default_folder}")
    add("--overwrite", action="store_true", help="replace earlier files")
    add("--debug", action="store_true", help="show tracebacks and all warnings")


def add_select(add: AddArgument, about: str, *, required: bool = False) -> None:
    """Add ``--select``, which can be given several times."""
    add("-s", "--select", metavar="ATOMS", action="append", required=required, help=about)


def add_anchor(add: AddArgument, about: str) -> None:
    """Add ``--anchor``, which can be given several times."""
    add("-a", "--anchor", metavar="ATOMS", action="append", dest="anchors", help=about)


def add_ref_frame(add: AddArgument) -> None:
    """Add the frame of the reference."""
    add("--ref-frame", metavar="N", type=int, default=0, help="the reference's frame (default: 0)")


def add_one_anchor(add: AddArgument, about: str) -> None:
    """Add the anchor of an analysis that has at most one, and its reference."""
    add_anchor(add, about)
    add("-r", "--reference", metavar="FILE", help="the anchor's structure (default: first frame)")
    add_ref_frame(add)


def add_solvent(add: AddArgument) -> None:
    """Add the selection of the solvent."""
    add_select(add, "the solvent: residues of one kind, such as Water", required=True)


def add_place(add: AddArgument) -> None:
    """Add the point at which a solvent molecule counts as being."""
    add(
        "--place",
        metavar="NAMES",
        help="where a molecule counts as being: atom names, or mass (default: its heavy atoms)",
    )


def add_states_options(add: AddArgument) -> None:
    """Add the options of a search for states."""
    add("--n-states", metavar="N", type=count_or_auto, default="auto", help="default: auto")
    add("--translation", action="store_true", help="tell states apart by position too")
    add("--temperature", metavar="K", type=positive, help="report free energies at it")


def has_time_limits(options: Namespace) -> bool:
    """Return whether the frames are chosen by their times, with ``-b`` or ``-e``."""
    return options.begin is not None or options.end is not None


def reference_file(options: Namespace) -> str | None:
    """Return ``--reference``, if the subcommand has that option and it names a file."""
    reference = getattr(options, "reference", None)
    return None if reference == "average" else reference


def refuse_both(options: Namespace, first: str, second: str) -> None:
    """Refuse two options that exclude each other."""
    if getattr(options, first) and getattr(options, second):
        raise UsageError(f"{flag(first)} and {flag(second)} exclude each other: give one")


def refuse_without(options: Namespace, option: str, needed: str) -> None:
    """Refuse an option that does nothing without another."""
    value = getattr(options, option)
    if value is not None and value is not False and not getattr(options, needed):
        raise UsageError(f"{flag(option)} needs {flag(needed)}")


def check_axis(options: Namespace, option: str) -> None:
    """Refuse more words than an option that names a direction can take."""
    if len(getattr(options, option) or ()) > 2:
        raise UsageError(f"{flag(option)} takes the name of an axis, or two atom names")


def check_one_anchor(options: Namespace) -> None:
    """Refuse a second ``--anchor``."""
    if len(options.anchors or ()) > 1:
        raise UsageError(f"{options.command} takes one --anchor")


def flag(option: str) -> str:
    """Return an option as it is typed: ``--tau-c`` for ``tau_c``."""
    return f"--{option.replace('_', '-')}"
