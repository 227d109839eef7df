"""The subcommand that runs `compare`, on trajectories or on saved fits."""

from argparse import Namespace
from typing import TYPE_CHECKING

import mda_quat as mq
from mda_quat.cli import common_options, fit_subcommand
from mda_quat.cli.common_options import AddArgument, flag
from mda_quat.cli.conditions import add_conditions, is_saved_analysis, read_conditions
from mda_quat.cli.subcommand import Subcommand

if TYPE_CHECKING:
    from mda_quat.cli.job import Job

# These options say how to fit a trajectory, and so cannot apply to a saved fit.
_OPTIONS_OF_FITTING = (
    "select",
    "index",
    "anchors",
    "template",
    "reference",
    "ref_frame",
    "weights",
    "compound",
    "symmetry",
    "anchor_symmetry",
    "start",
    "stop",
    "step",
    "no_unwrap",
    "parts",
    "begin",
    "end",
)
# The flags of the options whose name here is not the one that is typed.
_FLAGS = {"anchors": "--anchor", "begin": "-b", "end": "-e"}


class _CompareCommand(Subcommand):
    name = "compare"
    about = "whether a body is oriented otherwise in one condition than in another"
    examples = (
        'mda-quat compare -c "wild type" wt.tpr wt1.xtc wt2.xtc -c mutant mut.tpr mut1.xtc \\',
        '    -s "resname LIG" --anchor "name CA" --temperature 300',
        "mda-quat compare -c apo apo1/fit.npz apo2/fit.npz -c holo holo1/fit.npz",
    )
    place_in_help = 5
    usage = "-c NAME FILE ... -c NAME FILE ... -s ATOMS"
    takes_runs = False

    def add_input(self, add: AddArgument) -> None:
        files = "a topology and its trajectories, or else saved fits (.npz)"
        add_conditions(add, files=files, required=True)

    def add_options(self, add: AddArgument) -> None:
        fit_subcommand.add_fit_options(add)
        common_options.add_states_options(add)

    def check_options(self, options: Namespace) -> None:
        fit_subcommand.check_splitting(options)

    def input_files(self, options: Namespace) -> dict[str, list[str]]:
        conditions = read_conditions(options)
        for name, files in conditions.items():
            if is_saved_analysis(files[0]):
                _refuse_fitting_options(options, name)
            elif not (options.select or options.parts):
                raise ValueError(f"Give the body with --select, as {name} is not of saved fits.")
        return conditions

    def analyse(self, job: "Job") -> "mq.Comparison":
        from mda_quat.cli.fit_arguments import fit_arguments

        fits = {}
        universes = []
        for name, files in job.conditions.items():
            if is_saved_analysis(files[0]):
                fits[name] = [mq.load(file) for file in files]
                continue
            universe = job.load(files)
            universes.append(universe)
            job.check_index_fits(universes)
            fit = mq.OrientationFit(**fit_arguments(job, universe))
            fits[name] = [job.run(fit, universe, files)]
        options = job.options
        comparison = mq.compare(
            fits,
            n_states=options.n_states,
            translation=options.translation,
            temperature=options.temperature,
            dt=options.dt,
        )
        job.record_conditions(comparison)
        return comparison

    def molecule_caption(self, analysis: "mq.Comparison") -> str:
        from mda_quat.report.captions import molecule_caption

        return molecule_caption(analysis._result_model.states)


def _refuse_fitting_options(options: Namespace, condition: str) -> None:
    for option in _OPTIONS_OF_FITTING:
        if getattr(options, option):
            raise ValueError(
                f"{_FLAGS.get(option, flag(option))} cannot change the saved fits of {condition}. "
                "Leave it out, and compare saved fits only with saved fits."
            )


SUBCOMMAND = _CompareCommand()
