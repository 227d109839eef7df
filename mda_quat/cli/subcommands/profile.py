"""The subcommand that runs `OrientationProfile`."""

from argparse import Namespace
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, ClassVar

import mda_quat as mq
from mda_quat.cli import common_options
from mda_quat.cli.common_options import SOLVENT_VECTORS, AddArgument
from mda_quat.cli.subcommand import OutputFile, Subcommand, table_file
from mda_quat.cli.values import count, one_or_all

if TYPE_CHECKING:
    from MDAnalysis import Universe

    from mda_quat.cli.job import Job

_SHELL_TABLE = "-shell.csv"


class _ProfileCommand(Subcommand):
    name = "profile"
    about = "how solvent points across an interface, or around some atoms"
    examples = (
        "mda-quat profile md.tpr md.xtc -s Water --center POPC",
        "mda-quat profile md.tpr md.xtc -s Water --around Protein --edges 0 4 7 10 --shell 0 4",
    )
    place_in_help = 9
    can_store = True
    extra_suffixes = (_SHELL_TABLE,)
    tables_on_request: ClassVar = {"shell": _SHELL_TABLE}

    def add_options(self, add: AddArgument) -> None:
        common_options.add_solvent(add)
        about = f"{SOLVENT_VECTORS} (default: dipole)"
        add("--vector", metavar="AXIS", nargs="+", default=["dipole"], help=about)
        add("--along", choices=["x", "y", "z"], help="flat layers across this axis (default: z)")
        add("--center", metavar="ATOMS", help="measure flat layers from the centre of these atoms")
        add("--around", metavar="ATOMS", help="shells by the distance from these atoms instead")
        about = "from the nearest of them, or from their centre (default: nearest)"
        add("--distance", choices=["nearest", "center"], default="nearest", help=about)
        add("--bins", metavar="N", type=count, help="the number of layers (default: 50)")
        add("--edges", metavar="A", nargs="+", type=float, help="or their edges, in angstrom")
        common_options.add_place(add)
        about = "write the correlation functions of the molecules between these distances"
        add("--shell", metavar=("LOW", "HIGH"), nargs=2, type=float, help=about)
        about = "molecules count if they stay in it, return to it, or start in it (default: stay)"
        add("--rule", choices=["stay", "return", "start"], default="stay", help=about)

    def check_options(self, options: Namespace) -> None:
        common_options.refuse_both(options, "along", "around")
        common_options.refuse_both(options, "center", "around")
        common_options.refuse_both(options, "bins", "edges")
        common_options.check_axis(options, "vector")

    def make_analysis(self, job: "Job", universe: "Universe") -> "mq.OrientationProfile":
        options = job.options
        # What the user leaves out keeps the default of the class.
        layers: dict[str, Any] = {}
        if options.around:
            layers["along"] = job.atoms(universe, options.around, "--around")
        elif options.along:
            layers["along"] = options.along
        if options.edges:
            layers["bins"] = options.edges
        elif options.bins:
            layers["bins"] = options.bins
        return mq.OrientationProfile(
            vector=one_or_all(options.vector),
            center=job.optional_atoms(universe, options.center, "--center"),
            distance=options.distance,
            dynamics=options.shell is not None,
            **layers,
            **job.solvent_arguments(universe),
        )

    def extra_output(
        self, analysis: "mq.OrientationProfile", options: Namespace
    ) -> Iterator[OutputFile]:
        from mda_quat.report.profile import shell_columns

        if options.shell:
            low, high = options.shell
            first_order = analysis.correlation(low, high, order=1, rule=options.rule)
            second_order = analysis.correlation(low, high, order=2, rule=options.rule)
            columns = shell_columns(first_order, second_order)
            yield table_file(_SHELL_TABLE, "the correlation functions of the shell", columns)


SUBCOMMAND = _ProfileCommand()
