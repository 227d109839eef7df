"""The subcommand that runs `OrientationDistribution`."""

from argparse import Namespace
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, ClassVar

import mda_quat as mq
from mda_quat.cli import common_options, fit_subcommand
from mda_quat.cli.common_options import AddArgument
from mda_quat.cli.fit_subcommand import BODIES_TABLE, TILT_TABLE, FitSubcommand
from mda_quat.cli.subcommand import OutputFile

if TYPE_CHECKING:
    from MDAnalysis import Universe

    from mda_quat.cli.job import Job
    from mda_quat.running.origin import Fact


class _StatesCommand(FitSubcommand):
    name = "states"
    about = "which orientations a body takes, and how often"
    examples = (
        'mda-quat states md.tpr md.xtc -s "resname LIG" --anchor "name CA" \\',
        "    --symmetry auto --temperature 300",
        'mda-quat states md.tpr md.xtc -s "resname CHOL" --compound residues \\',
        '    --template "resname CHOL and resid 1"',
    )
    place_in_help = 3
    extra_suffixes = (".pdb", ".pml", TILT_TABLE, BODIES_TABLE)
    tables_on_request: ClassVar = {"tilt": TILT_TABLE}

    def add_options(self, add: AddArgument) -> None:
        fit_subcommand.add_fit_options(add)
        fit_subcommand.add_tilt_options(add)
        common_options.add_states_options(add)

    def make_analysis(self, job: "Job", universe: "Universe") -> "mq.OrientationDistribution":
        from mda_quat.cli.fit_arguments import fit_arguments

        return mq.OrientationDistribution(
            **fit_arguments(job, universe),
            n_states=job.options.n_states,
            translation=job.options.translation,
            temperature=job.options.temperature,
        )

    def extra_output(
        self, analysis: "mq.OrientationDistribution", options: Namespace
    ) -> Iterator["OutputFile | Fact"]:
        yield from fit_subcommand.tilt_output(analysis, options)
        yield from fit_subcommand.ranking_output(analysis)
        frames = analysis._result_model.representatives.frames
        # An empty state has no frame to show, which is marked by -1.
        if len(frames) and -1 not in frames:
            purpose = "a typical structure of each state"
            yield OutputFile(".pdb", purpose, analysis.write_representatives)
            yield OutputFile(".pml", "shows those in PyMOL", partial(_write_script, analysis))


def _write_script(states: "mq.OrientationDistribution", path: Path) -> None:
    import numpy as np

    from mda_quat.io import pymol
    from mda_quat.plot._style import colors

    model = states._result_model
    body = pymol.select_body(model.poses, int(model.representatives.bodies[0]))
    state_colors = colors(np.arange(model.n_states)).tolist()
    pymol.write_states_script(
        path, path.with_suffix(".pdb"), state_colors, body.n_residues_shown, body.selection
    )


SUBCOMMAND = _StatesCommand()
