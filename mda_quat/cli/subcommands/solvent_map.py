"""The subcommand that runs `OrientationMap`."""

from argparse import Namespace
from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING, ClassVar

import mda_quat as mq
from mda_quat.cli import common_options
from mda_quat.cli.common_options import SOLVENT_VECTORS, XYZ, AddArgument, UsageError
from mda_quat.cli.subcommand import OutputFile, Subcommand, table_file
from mda_quat.cli.values import one_or_all, positive

if TYPE_CHECKING:
    from MDAnalysis import Universe

    from mda_quat.cli.job import Job

# From the name of each grid among the results to the suffix of its file.
_GRID_FILES = {
    "density": "-density.dx",
    "orientational_entropy": "-orientational-entropy.dx",
    "pose_entropy": "-pose-entropy.dx",
}
_VECTOR_TABLE = "-vector.csv"


class _MapCommand(Subcommand):
    name = "map"
    about = "where solvent sits around a solute, and the entropy that it loses there"
    examples = ("mda-quat map md.tpr md.xtc -s Water --anchor C-alpha --center 31 25 40 --size 16",)
    place_in_help = 8
    extra_suffixes = (*_GRID_FILES.values(), _VECTOR_TABLE)
    tables_on_request: ClassVar = {"vector": _VECTOR_TABLE}

    def add_options(self, add: AddArgument) -> None:
        common_options.add_solvent(add)
        about = "the solute, with which the grid turns (default: the laboratory)"
        common_options.add_one_anchor(add, about)
        add("--spacing", metavar="A", type=positive, default=0.5, help="in angstrom (default: 0.5)")
        add("--center", **XYZ, help="of the grid, in the reference (default: the anchor's)")
        add("--size", metavar="A", nargs="+", type=positive, help="of the grid: one edge, or three")
        about = "molecules in a cubic angstrom (default: measured)"
        add("--bulk-density", metavar="N", type=positive, help=about)
        common_options.add_place(add)
        add("--vector", metavar="AXIS", nargs="+", help=f"write the mean of: {SOLVENT_VECTORS}")

    def check_options(self, options: Namespace) -> None:
        common_options.check_one_anchor(options)
        if options.size is not None and len(options.size) not in (1, 3):
            raise UsageError("--size takes one number, or three")
        common_options.check_axis(options, "vector")

    def make_analysis(self, job: "Job", universe: "Universe") -> "mq.OrientationMap":
        options = job.options
        return mq.OrientationMap(
            **job.solvent_arguments(universe),
            **job.anchor_arguments(universe),
            spacing=options.spacing,
            center=options.center,
            size=one_or_all(options.size),
            bulk_density=options.bulk_density,
        )

    def extra_output(
        self, analysis: "mq.OrientationMap", options: Namespace
    ) -> Iterator[OutputFile]:
        from mda_quat.report.solvent_map import vector_columns

        for grid, suffix in _GRID_FILES.items():
            purpose = f"the {grid.replace('_', ' ')}, for PyMOL, VMD or ChimeraX"
            yield OutputFile(suffix, purpose, partial(analysis.write_dx, values=grid))
        if options.vector:
            means = analysis.mean_vector(one_or_all(options.vector))
            columns = vector_columns(analysis._result_model, means)
            yield table_file(_VECTOR_TABLE, "the mean vector in each voxel", columns)


SUBCOMMAND = _MapCommand()
