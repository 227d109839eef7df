"""The subcommand that runs `RotationalDynamics`."""

from argparse import Namespace
from collections.abc import Iterator
from typing import TYPE_CHECKING, ClassVar

import mda_quat as mq
from mda_quat.cli import fit_subcommand
from mda_quat.cli.common_options import AddArgument
from mda_quat.cli.fit_subcommand import TILT_TABLE, FitSubcommand
from mda_quat.cli.subcommand import OutputFile, table_file
from mda_quat.cli.values import positive

if TYPE_CHECKING:
    from MDAnalysis import Universe

    from mda_quat.cli.job import Job
    from mda_quat.running.origin import Fact

_TENSOR_TABLE = "-diffusion.csv"
_CORRELATIONS_TABLE = "-correlations.csv"


class _DynamicsCommand(FitSubcommand):
    name = "dynamics"
    about = "how fast a body tumbles: its rotational diffusion tensor"
    examples = (
        'mda-quat dynamics md.tpr md.xtc -s "name CA"',
        'mda-quat dynamics md.tpr md.xtc -s "resname SOL" --compound residues',
    )
    place_in_help = 4
    needs_motion = True
    extra_suffixes = (_TENSOR_TABLE, _CORRELATIONS_TABLE, TILT_TABLE)
    tables_on_request: ClassVar = {"tilt": TILT_TABLE}

    def add_options(self, add: AddArgument) -> None:
        fit_subcommand.add_fit_options(add)
        fit_subcommand.add_tilt_options(add)
        about = "of the simulated solvent, in mPa s: correct for the size of the box"
        add("--viscosity", metavar="MPAS", type=positive, help=about)
        add("--temperature", metavar="K", type=positive, help="needed for that too")

    def make_analysis(self, job: "Job", universe: "Universe") -> "mq.RotationalDynamics":
        from mda_quat.cli.fit_arguments import fit_arguments

        return mq.RotationalDynamics(
            **fit_arguments(job, universe),
            viscosity=job.options.viscosity,
            temperature=job.options.temperature,
        )

    def extra_output(
        self, analysis: "mq.RotationalDynamics", options: Namespace
    ) -> Iterator["OutputFile | Fact"]:
        from mda_quat.report import dynamics as report

        model = analysis._result_model
        yield from fit_subcommand.tilt_output(analysis, options)
        purpose = "the diffusion tensor and the tumbling time"
        yield table_file(_TENSOR_TABLE, purpose, report.tensor_columns(model))
        purpose = "the correlation functions"
        yield table_file(_CORRELATIONS_TABLE, purpose, report.curve_columns(model))


SUBCOMMAND = _DynamicsCommand()
