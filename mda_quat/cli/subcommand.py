"""What a subcommand says about itself: its options, its analysis and its output files."""

from argparse import Namespace
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

from mda_quat.cli.common_options import AddArgument, add_topology

if TYPE_CHECKING:
    from MDAnalysis import Universe

    from mda_quat.cli.job import Job
    from mda_quat.report.summary import Columns
    from mda_quat.running.origin import Fact


class OutputFile(NamedTuple):
    """One file that a subcommand writes."""

    suffix: str  #: What follows the name of the subcommand in the name of the file.
    purpose: str  #: What the report says that it holds.
    write: Callable[[Path], object]


def table_file(suffix: str, purpose: str, columns: "Columns") -> OutputFile:
    """Return a CSV file of these columns."""
    from mda_quat.io.tables import write_csv

    return OutputFile(suffix, purpose, partial(write_csv, columns))


class Subcommand:
    """A subcommand. A subclass sets the first four attributes, and gives `make_analysis`.

    Every subcommand saves its results, writes their table and a report, and prints their summary.
    """

    name: ClassVar[str]
    about: ClassVar[str]  #: It completes the sentence "Find ...".
    examples: ClassVar[tuple[str, ...]]  #: Lines for the help.
    place_in_help: ClassVar[int]

    #: What must be typed, as the first line of the help shows it.
    usage: ClassVar[str] = "TOPOLOGY [TRAJECTORY ...] -s ATOMS"
    takes_runs: ClassVar[bool] = True  #: Whether it has the option ``--runs``.
    can_store: ClassVar[bool] = False  #: Whether it has the option ``--store``.
    needs_motion: ClassVar[bool] = (
        False  #: Whether a single frame is refused, and not only doubted.
    )
    #: Whether ``-s`` must name a body, so that the hint for users of GROMACS adds one.
    needs_body: ClassVar[bool] = False
    #: The suffix of each file that `extra_output` can yield.
    extra_suffixes: ClassVar[tuple[str, ...]] = ()
    #: From an option to the table that it asks for, which ``--no-csv`` then does not hold back.
    tables_on_request: ClassVar[Mapping[str, str]] = {}

    def add_input(self, add: AddArgument) -> None:
        """Add the arguments that name the topology and the trajectories."""
        add_topology(add)

    def add_options(self, add: AddArgument) -> None:
        """Add the options that say what the analysis is to do."""

    def check_options(self, options: Namespace) -> None:
        """Raise a `UsageError` if the options do not go together."""

    def input_files(self, options: Namespace) -> dict[str, list[str]]:
        """Return the files of each condition. Most subcommands have one, which has no name."""
        return {"": [options.topology, *options.trajectories, *options.more_trajectories]}

    def analyse(self, job: "Job") -> Any:
        """Return the finished analysis."""
        files = job.conditions[""]
        universe = job.load(files, needs_motion=self.needs_motion)
        return job.run(self.make_analysis(job, universe), universe, files)

    def make_analysis(self, job: "Job", universe: "Universe") -> Any:
        """Return the analysis that the options ask for, not yet run."""
        raise NotImplementedError

    def extra_output(self, analysis: Any, options: Namespace) -> Iterator["OutputFile | Fact"]:
        """Yield any further files, and any facts to be added to the summary."""
        yield from ()

    def molecule_caption(self, analysis: Any) -> str | None:
        """Return the caption of the report's picture of the molecule, or None to leave it out."""
        return None

    def write_report(self, analysis: Any, path: Path, ending: list[str]) -> None:
        """Write the HTML report. The `ending` is HTML that lists the files and the command."""
        from mda_quat.cli.html_report import write_analysis_page

        write_analysis_page(analysis, self.molecule_caption(analysis), path, ending)

    def suffixes(self, options: Namespace) -> list[str]:
        """Return the suffixes of all the files that may be written with these options."""
        suffixes = [".npz", ".csv", *self.extra_suffixes, ".html"]
        if not options.no_csv:
            return suffixes
        requested = [end for name, end in self.tables_on_request.items() if getattr(options, name)]
        return [suffix for suffix in suffixes if suffix in requested or not suffix.endswith(".csv")]
