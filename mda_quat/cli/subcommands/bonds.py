"""The subcommand that runs `BondOrientations`."""

from argparse import Namespace
from collections.abc import Iterator
from typing import TYPE_CHECKING, ClassVar

import mda_quat as mq
from mda_quat.cli import common_options
from mda_quat.cli.common_options import XYZ, AddArgument, UsageError
from mda_quat.cli.subcommand import OutputFile, Subcommand, table_file
from mda_quat.cli.values import positive, time

if TYPE_CHECKING:
    from MDAnalysis import Universe

    from mda_quat.cli.job import Job

_ORDER_TABLE = "-order.csv"
_NEMATIC_TABLE = "-nematic.csv"
_CORRELATIONS_TABLE = "-correlations.csv"
_RELAXATION_TABLE = "-relaxation.csv"
# These options are passed to `relaxation` under their own names.
_RELAXATION_OPTIONS = ("tau_c", "nucleus", "bond_length", "csa")


class _BondsCommand(Subcommand):
    name = "bonds"
    about = "how ordered bonds are: lipid tails, amides and their NMR relaxation, rods"
    examples = (
        'mda-quat bonds md.tpr md.xtc -s "resname POPC" --names "C*" "H*"',
        "mda-quat bonds md.tpr md.xtc -s Protein --names N H --anchor C-alpha \\",
        "    --field 600 --tau-c 5ns",
    )
    place_in_help = 7
    usage = "TOPOLOGY [TRAJECTORY ...] --names FIRST SECOND"
    can_store = True
    extra_suffixes = (_ORDER_TABLE, _NEMATIC_TABLE, _CORRELATIONS_TABLE, _RELAXATION_TABLE)
    tables_on_request: ClassVar = {"field": _RELAXATION_TABLE, "correlations": _CORRELATIONS_TABLE}

    def add_options(self, add: AddArgument) -> None:
        common_options.add_select(add, "the molecules to look in (default: all)")
        about = 'every bond between atoms of these names, such as "C*" "H*"'
        add("--names", metavar=("FIRST", "SECOND"), nargs=2, help=about)
        add("--types", metavar=("FIRST", "SECOND"), nargs=2, help="the same, by the atoms' types")
        about = "measure against these atoms, as for NMR (default: the laboratory)"
        common_options.add_one_anchor(add, about)
        add("--director", **XYZ, help="of the order parameters by name (default: z)")
        about = "write P2's correlation function of each bond"
        add("--correlations", action="store_true", help=about)
        about = "write R1, R2 and NOE at this proton frequency"
        add("--field", metavar="MHZ", type=positive, help=about)
        add(
            "--tau-c", metavar="TIME", type=time, help="tumble as a sphere (default: as in the run)"
        )
        add("--scale", action="store_true", help="with --tau-c: keep the shape of the run's tensor")
        add("--nucleus", choices=["15N", "13C"], help="default: 15N")
        add("--bond-length", metavar="A", type=positive, help="in angstrom (default: 1.02)")
        add(
            "--csa", metavar="PPM", type=float, help="the chemical shift anisotropy (default: -172)"
        )

    def check_options(self, options: Namespace) -> None:
        if not (options.names or options.types):
            raise UsageError("say which bonds, with --names or --types")
        common_options.check_one_anchor(options)
        common_options.refuse_both(options, "names", "types")
        common_options.refuse_without(options, "scale", "tau_c")
        for option in _RELAXATION_OPTIONS:
            common_options.refuse_without(options, option, "field")

    def make_analysis(self, job: "Job", universe: "Universe") -> "mq.BondOrientations":
        from mda_quat.cli.selections import select_within

        options = job.options
        molecules = job.one_selection(universe, "bonds")
        keyword = "name" if options.names else "type"
        first, second = (
            select_within(molecules, f"{keyword} {pattern}", f"--{keyword}s")
            for pattern in options.names or options.types
        )
        tumbles_as_sphere = options.tau_c and not options.scale
        if options.field and not options.anchors and not tumbles_as_sphere:
            raise ValueError("--field needs to know the tumbling. Give --anchor, or --tau-c.")
        return mq.BondOrientations.bonded(
            first, second, **job.anchor_arguments(universe), **job.common_arguments()
        )

    def extra_output(
        self, analysis: "mq.BondOrientations", options: Namespace
    ) -> Iterator[OutputFile]:
        from mda_quat.report import bond_tables as tables

        model = analysis._result_model
        order = analysis.order_parameters(options.director, by="name")
        by_leaflet = {}
        if model.is_bilayer:
            by_leaflet = {
                "upper": analysis.order_parameters(options.director, by="name", leaflet="upper"),
                "lower": analysis.order_parameters(options.director, by="name", leaflet="lower"),
            }
        columns = tables.order_columns(order, by_leaflet)
        yield table_file(_ORDER_TABLE, "the order parameters, averaged by name", columns)

        columns = tables.nematic_columns(model, *analysis.nematic_order())
        yield table_file(_NEMATIC_TABLE, "how well all bonds are aligned, in each frame", columns)

        if options.correlations:
            columns = tables.correlation_columns(model, *analysis.correlation())
            yield table_file(_CORRELATIONS_TABLE, "the correlation function of each bond", columns)
        if options.field:
            values = {option: getattr(options, option) for option in _RELAXATION_OPTIONS}
            given = {option: value for option, value in values.items() if value is not None}
            diffusion = "run" if options.scale else None
            rates = analysis.relaxation(options.field, diffusion=diffusion, **given)
            purpose = f"R1, R2 and NOE at {options.field:g} MHz"
            yield table_file(_RELAXATION_TABLE, purpose, tables.relaxation_columns(model, rates))


SUBCOMMAND = _BondsCommand()
