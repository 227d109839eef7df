"""The subcommand that runs `Survey`, on one system or on several conditions."""

import shlex
from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING

import mda_quat as mq
from mda_quat.cli import common_options
from mda_quat.cli.common_options import AddArgument, UsageError, flag
from mda_quat.cli.conditions import add_conditions, is_saved_analysis, read_conditions
from mda_quat.cli.subcommand import Subcommand
from mda_quat.cli.values import positive

if TYPE_CHECKING:
    from mda_quat.cli.job import Job


class _SurveyCommand(Subcommand):
    name = "survey"
    about = "what turns in a simulation, with no selection: start here"
    examples = (
        "mda-quat survey md.tpr md.xtc",
        'mda-quat survey -c "wild type" wt.tpr wt1.xtc wt2.xtc -c mutant mut.tpr mut1.xtc',
    )
    place_in_help = 1
    usage = "TOPOLOGY [TRAJECTORY ...]"

    def add_input(self, add: AddArgument) -> None:
        add_conditions(add, files="a topology and its trajectories", required=False)
        common_options.add_topology(add, optional=True)

    def add_options(self, add: AddArgument) -> None:
        common_options.add_select(add, "look at these atoms only (default: at all)")
        about = "for a ligand's entropy (default: 300)"
        add("--temperature", metavar="K", type=positive, default=300.0, help=about)

    def check_options(self, options: Namespace) -> None:
        if (options.topology is None) == (options.condition is None):
            raise UsageError("give a TOPOLOGY and its trajectories, or else conditions with -c")

    def input_files(self, options: Namespace) -> dict[str, list[str]]:
        if options.condition is None:
            return super().input_files(options)
        conditions = read_conditions(options)
        for name, files in conditions.items():
            if is_saved_analysis(files[0]):
                raise ValueError(f"A survey reads trajectories, and no saved fits as in {name}.")
        return conditions

    def analyse(self, job: "Job") -> "mq.Survey":
        has_conditions = len(job.conditions) > 1
        file_lists = list(job.conditions.values())
        universes = [job.load(files) for files in file_lists]
        job.check_index_fits(universes)
        if has_conditions and common_options.has_time_limits(job.options):
            raise ValueError("A survey of conditions takes --start and --stop, and not -b or -e.")
        atoms = [job.one_selection(universe, "survey") for universe in universes]
        system = dict(zip(job.conditions, atoms, strict=True)) if has_conditions else atoms[0]
        survey = mq.Survey(system, temperature=job.options.temperature, **job.common_arguments())
        survey._typed_files = _typed_input(job)
        job.run(survey, universes[0], file_lists[0])
        if has_conditions:
            job.record_conditions(survey)
        return survey

    def write_report(self, analysis: "mq.Survey", path: Path, ending: list[str]) -> None:
        from mda_quat.plot._pages import write_survey_page

        write_survey_page(analysis._result_model, analysis._summary(), path, ending)


def _typed_input(job: "Job") -> str:
    """Return the input as it was typed, for the command that each finding offers."""
    words = []
    for name, files in job.conditions.items():
        if name:
            words += ["-c", name]
        words += files
    for option in ("format", "topology_format", "runs"):
        value = getattr(job.options, option)
        if value:
            words += [flag(option), value]
    return shlex.join(words)


SUBCOMMAND = _SurveyCommand()
