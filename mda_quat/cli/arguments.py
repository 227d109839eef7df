"""Reading the arguments of the command, and its help."""

import argparse
from typing import Any, NoReturn

from mda_quat._version import __version__
from mda_quat.cli import common_options, gromacs_hints
from mda_quat.cli.common_options import UsageError
from mda_quat.cli.console import complain
from mda_quat.cli.subcommand import Subcommand
from mda_quat.cli.subcommands import all_subcommands

_OVERVIEW = """\
Orientations in molecular dynamics trajectories, with quaternions.

Each analysis prints a summary, and writes its results (.npz), a table (.csv)
and a report (.html). Raw trajectories need no unwrapping and no fitting."""
_FIRST_STEPS = """\
first steps:
  mda-quat demo
  mda-quat survey md.tpr md.xtc
  mda-quat fit md.tpr md.xtc -s "name CA and resid 122-159"
  mda-quat fit --help"""
_ABOUT_DEMO = "a tour of the example trajectory, with a figure"
_EXIT_WRONG_USAGE = 2


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviated option in someone's script would break when another option is added.
        formatter = argparse.RawDescriptionHelpFormatter
        super().__init__(allow_abbrev=False, formatter_class=formatter, **options)

    def error(self, message: str) -> NoReturn:
        complain(f'error: {message.rstrip(".")}. See "{self.prog} --help".')
        self.exit(_EXIT_WRONG_USAGE)


def parse(argv: list[str]) -> tuple[Subcommand | None, argparse.Namespace]:
    """Return the subcommand, or None for the demo, and its options. Exit after help or misuse."""
    subcommands = all_subcommands()
    parser = _Parser(prog="mda-quat", description=_OVERVIEW, epilog=_FIRST_STEPS)
    parser.add_argument("--version", action="version", version=f"mda-quat {__version__}")
    subparsers = parser.add_subparsers(dest="command", title="commands", metavar="COMMAND")
    _add_demo(subparsers)
    for subcommand in subcommands.values():
        _add_subcommand(subparsers, subcommand)

    if not argv:
        parser.print_help()
        parser.exit(_EXIT_WRONG_USAGE)
    if argv[0] in subcommands:
        hint = gromacs_hints.correct(argv, subcommands[argv[0]].needs_body)
        if hint:
            complain(f"error: {hint}")
            parser.exit(_EXIT_WRONG_USAGE)
    options, unknown = parser.parse_known_args(argv)
    if options.command is None:
        parser.error(f"expected a command, got {' '.join(unknown)}")

    chosen = subcommands.get(options.command)
    try:
        _refuse_unknown(unknown)
        if chosen is not None:
            chosen.check_options(options)
            _check_frames(options)
    except UsageError as error:
        subparsers.choices[options.command].error(str(error))
    return chosen, options


def _add_demo(subparsers: Any) -> None:
    parser = subparsers.add_parser("demo", help=_ABOUT_DEMO, description=f"Take {_ABOUT_DEMO}.")
    add = parser.add_argument_group("output").add_argument
    common_options.add_output(add, "mda-quat-demo; an earlier figure there is kept")


def _add_subcommand(subparsers: Any, subcommand: Subcommand) -> None:
    parser = subparsers.add_parser(
        subcommand.name,
        help=subcommand.about,
        usage=f"%(prog)s {subcommand.usage} [options]",
        description=f"Find {subcommand.about}.",
        epilog="\n  ".join(["examples:", *subcommand.examples]),
    )
    add = parser.add_argument_group("input").add_argument
    subcommand.add_input(add)
    if subcommand.takes_runs:
        common_options.add_runs(add)
    common_options.add_index_and_formats(add)

    subcommand.add_options(parser.add_argument_group("analysis").add_argument)
    add = parser.add_argument_group("frames and workers").add_argument
    common_options.add_frames_and_workers(add)

    add = parser.add_argument_group("output").add_argument
    common_options.add_output(add, f"a new folder, mda-quat-{subcommand.name}")
    add("--no-csv", action="store_true", help="do not write the tables")
    if subcommand.can_store:
        about = "write the results to their file as they come, for more than the memory holds"
        add("--store", action="store_true", help=about)
    add("-q", "--quiet", action="store_true", help="print only warnings and errors")
    parser.set_defaults(runs=None, store=False)


def _refuse_unknown(words: list[str]) -> None:
    if not words:
        return
    message = f"unrecognized arguments: {' '.join(words)}"
    if not words[0].startswith("-"):
        message += ". Put a selection in quotes, and the trajectories right after the topology"
    raise UsageError(message)


def _check_frames(options: argparse.Namespace) -> None:
    has_frame_limits = options.start is not None or options.stop is not None
    if has_frame_limits and common_options.has_time_limits(options):
        raise UsageError("-b and -e are times, and --start and --stop are frames: give one kind")
