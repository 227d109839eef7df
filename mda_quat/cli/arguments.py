"""The arguments of the command, and its help."""

import argparse
from typing import Any, NoReturn

from mda_quat import __version__
from mda_quat.cli import gromacs_hints
from mda_quat.cli.console import complain
from mda_quat.cli.options import add_analysis
from mda_quat.cli.values import count, positive, time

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
_ABOUT = {
    "survey": (
        "what turns in a simulation, with no selection: start here",
        "mda-quat survey md.tpr md.xtc\n"
        '  mda-quat survey -c "wild type" wt.tpr wt1.xtc wt2.xtc -c mutant mut.tpr mut1.xtc',
    ),
    "fit": (
        "how far a body has turned in each frame, and whether the fit holds",
        'mda-quat fit md.tpr md.xtc -s "name CA and resid 122-159" \\\n'
        '      --anchor "name CA and resid 1-29 60-121 160-214"\n'
        "  mda-quat fit md.gro part1.xtc part2.xtc -n index.ndx -s Ligand --anchor Protein\n"
        "  mda-quat fit md.tpr md.xtc --parts rings --symmetry auto",
    ),
    "states": (
        "which orientations a body takes, and how often",
        'mda-quat states md.tpr md.xtc -s "resname LIG" --anchor "name CA" \\\n'
        "      --symmetry auto --temperature 300\n"
        '  mda-quat states md.tpr md.xtc -s "resname CHOL" --compound residues \\\n'
        '      --template "resname CHOL and resid 1"',
    ),
    "dynamics": (
        "how fast a body tumbles: its rotational diffusion tensor",
        'mda-quat dynamics md.tpr md.xtc -s "name CA"\n'
        '  mda-quat dynamics md.tpr md.xtc -s "resname SOL" --compound residues',
    ),
    "compare": (
        "whether a body is oriented otherwise in one condition than in another",
        'mda-quat compare -c "wild type" wt.tpr wt1.xtc wt2.xtc -c mutant mut.tpr mut1.xtc \\\n'
        '      -s "resname LIG" --anchor "name CA" --temperature 300\n'
        "  mda-quat compare -c apo apo1/fit.npz apo2/fit.npz -c holo holo1/fit.npz",
    ),
    "domains": (
        "which parts of a molecule move as rigid bodies",
        "mda-quat domains md.tpr md.xtc -o parts\n"
        "  mda-quat domains open.pdb --reference closed.pdb\n"
        "  mda-quat fit md.tpr md.xtc -n parts/domains.ndx -s domain_1 --anchor domain_0",
    ),
    "bonds": (
        "how ordered bonds are: lipid tails, amides and their NMR relaxation, rods",
        'mda-quat bonds md.tpr md.xtc -s "resname POPC" --names "C*" "H*"\n'
        "  mda-quat bonds md.tpr md.xtc -s Protein --names N H --anchor C-alpha \\\n"
        "      --field 600 --tau-c 5ns",
    ),
    "map": (
        "where solvent sits around a solute, and the entropy that it loses there",
        "mda-quat map md.tpr md.xtc -s Water --anchor C-alpha --center 31 25 40 --size 16",
    ),
    "profile": (
        "how solvent points across an interface, or around some atoms",
        "mda-quat profile md.tpr md.xtc -s Water --center POPC\n"
        "  mda-quat profile md.tpr md.xtc -s Water --around Protein --edges 0 4 7 10 --shell 0 4",
    ),
}

_FITS = ("fit", "states", "dynamics")
_REQUIRED = {"domains": "", "survey": "", "bonds": "--names FIRST SECOND "}
_NEEDS = {  # an option, and that without which it does nothing
    "scale": "tau_c",
    **dict.fromkeys(("tau_c", "nucleus", "bond_length", "csa"), "field"),
}
_EXCLUDE = (("names", "types"), ("along", "around"), ("center", "around"), ("bins", "edges"))


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation in someone's script would break when an option is added.
        formatter = argparse.RawDescriptionHelpFormatter
        super().__init__(allow_abbrev=False, formatter_class=formatter, **options)

    def error(self, message: str) -> NoReturn:
        complain(f'error: {message.rstrip(".")}. See "{self.prog} --help".')
        self.exit(2)


def parse(argv: list[str]) -> argparse.Namespace:
    """Return the options, with `argv` among them; exit after help or a wrong usage."""
    parser = _Parser(prog="mda-quat", description=_OVERVIEW, epilog=_FIRST_STEPS)
    parser.add_argument("--version", action="version", version=f"mda-quat {__version__}")
    commands = parser.add_subparsers(dest="command", title="commands", metavar="COMMAND")
    about = "a tour of the example trajectory, with a figure"
    demo = commands.add_parser("demo", help=about, description=f"Take {about}.")
    _add_output(demo, "mda-quat-demo; an earlier figure there is kept")
    for name, (about, examples) in _ABOUT.items():
        required = _REQUIRED.get(name, "-s ATOMS ")
        files = (
            "-c NAME FILE ... -c NAME FILE ..."
            if name == "compare"
            else "TOPOLOGY [TRAJECTORY ...]"
        )
        command = commands.add_parser(
            name,
            help=about,
            usage=f"%(prog)s {files} {required}[options]",
            description=f"Find {about}.",
            epilog=f"examples:\n  {examples}",
        )
        _add_input(command, name)
        add_analysis(command, name)
        _add_run(command)
        output = _add_output(command, f"a new folder, mda-quat-{name}")
        output.add_argument("--no-csv", action="store_true", help="do not write the tables")
        if name not in ("compare", "domains", "survey", "map"):
            about = "write the results to their file as they come, for more than the memory holds"
            output.add_argument("--store", action="store_true", help=about)
        output.add_argument(
            "-q", "--quiet", action="store_true", help="print only warnings and errors"
        )
    if not argv:
        parser.print_help()
        parser.exit(2)
    if argv[0] in _ABOUT and (complaint := gromacs_hints.correct(argv)):
        complain(f"error: {complaint}")
        parser.exit(2)
    options, extra = parser.parse_known_args(argv)
    if options.command is None:
        parser.error(f"expected a command, got {' '.join(extra)}")
    if options.command == "domains" and options.select is None:
        options.select = ["protein or nucleic"]
    if extra:
        hint = (
            ""
            if extra[0].startswith("-")
            else (". Put a selection in quotes, and the trajectories right after the topology")
        )
        commands.choices[options.command].error(f"unrecognized arguments: {' '.join(extra)}{hint}")
    if problem := _settle(options):
        commands.choices[options.command].error(problem)
    options.argv = argv
    return options


def _settle(options: argparse.Namespace) -> str | None:
    """Bring what can be said in two ways to one; return what is wrong with the options together."""
    name, given = options.command, vars(options)
    if name == "demo":
        return None
    if name != "compare":
        options.trajectories = [*options.trajectories, *options.more_trajectories]
        if (options.topology is None) != bool(given.get("condition")):
            return "give a TOPOLOGY and its trajectories" + ", or else conditions with -c" * (
                name == "survey"
            )
    if name in _FITS and not (options.select or options.parts):
        return "the following arguments are required: -s/--select, or else --parts"
    if given.get("parts") and options.compound:
        return "--parts and --compound both split the selection: give one"
    if given.get("director") and not options.tilt and name in _FITS:
        return "--director needs --tilt"
    if name == "bonds" and not (options.names or options.types):
        return "say which bonds, with --names or --types"
    if name in ("bonds", "map") and len(options.anchors or ()) > 1:
        return f"{name} takes one --anchor"
    if len(given.get("size") or ()) not in (0, 1, 3):
        return "--size takes one number, or three"
    for one, other in _EXCLUDE:
        if given.get(one) and given.get(other):
            return f"--{one} and --{other} exclude each other: give one"
    for one, other in _NEEDS.items():
        if given.get(one) not in (None, False) and not given[other]:
            return f"--{one} needs --{other}".replace("_", "-")
    for flag in ("tilt", "vector"):
        if len(given.get(flag) or ()) > 2:
            return f"--{flag} takes the name of an axis, or two atom names"
    by_time = options.begin is not None or options.end is not None
    if by_time and (options.start is not None or options.stop is not None):
        return "-b and -e are times, and --start and --stop are frames: give one kind"
    if "anchors" in given:
        options.anchor = options.anchors[-1] if options.anchors else None
    return None


def _add_input(command: argparse.ArgumentParser, name: str) -> None:
    add = command.add_argument_group("input").add_argument
    if name in ("compare", "survey"):
        add(
            "-c",
            "--condition",
            metavar=("NAME", "FILE"),
            nargs="+",
            action="append",
            required=name == "compare",
            help="a name, then a topology and its trajectories"
            + ", or else saved fits (.npz)" * (name == "compare")
            + "; the first condition is the baseline",
        )
    if name != "compare":
        about = "any that MDAnalysis reads: TPR, PSF, PDB, GRO, ..."
        add("topology", metavar="TOPOLOGY", nargs="?" if name == "survey" else None, help=about)
        about = "one or more, joined in this order; none if the topology holds the frames"
        add("trajectories", metavar="TRAJECTORY", nargs="*", default=[], help=about)
        more: dict[str, Any] = {"nargs": "+", "action": "extend", "default": []}
        add(
            "-f", dest="more_trajectories", metavar="TRAJECTORY", **more, help="the same, as in gmx"
        )
    if name not in ("compare", "domains"):
        about = "a text file that names the replica or walker of each frame, one to a line"
        add("--runs", metavar="FILE", help=f"{about} (default: the runs are found)")
    add(
        "-n",
        "--index",
        metavar="FILE",
        help="a GROMACS index file; ATOMS can then be the name or number of a group, or hold "
        '"group NAME"',
    )
    add("--format", metavar="NAME", help="of the trajectories, if their suffix does not tell")
    add("--topology-format", metavar="NAME", help="the same for the topology")


def _add_run(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("frames and workers").add_argument
    add("--start", metavar="N", type=int, help="the first frame, counted from 0")
    add("--stop", metavar="N", type=int, help="the frame to stop before")
    add("-b", dest="begin", metavar="TIME", type=time, help="the first time: in ps, or as 10ns")
    add("-e", dest="end", metavar="TIME", type=time, help="the last time, which is included")
    add("--step", metavar="N", type=count, help="take every Nth frame")
    add("--dt", metavar="PS", type=positive, help="time between frames (default: as stored)")
    add("--no-unwrap", action="store_true", help="do not make molecules whole across the box")
    add("-j", "--workers", metavar="N", type=count, help="processes (default: one, with threads)")


def _add_output(command: argparse.ArgumentParser, default: str) -> Any:
    group = command.add_argument_group("output")
    group.add_argument("-o", "--output", metavar="DIR", help=f"default: {default}")
    group.add_argument("--overwrite", action="store_true", help="replace earlier files")
    group.add_argument("--debug", action="store_true", help="show tracebacks and all warnings")
    return group
