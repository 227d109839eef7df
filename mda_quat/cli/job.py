"""One call of a subcommand: loading its input, selecting atoms, and running its analysis."""

from argparse import Namespace
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from MDAnalysis import AtomGroup, Universe

from mda_quat._caveats import Caveat
from mda_quat.analysis.base import Analysis
from mda_quat.analysis.outcome import Outcome
from mda_quat.cli import console, inputs
from mda_quat.cli.common_options import has_time_limits, reference_file
from mda_quat.cli.selections import select
from mda_quat.io.index_file import IndexFile
from mda_quat.io.text import read_labels
from mda_quat.models.base import Model
from mda_quat.running.origin import CommandLine, InputFiles

A = TypeVar("A", bound=Analysis)


@dataclass
class Job:
    """What a subcommand is given to make and run its analysis."""

    options: Namespace
    conditions: dict[str, list[str]]  #: The files of each condition, the topology first.
    index: IndexFile | None
    scratch: Path  #: A folder for plain copies of the input.
    command: CommandLine
    store: Path | None  #: The file to which the results are written as they come, if any.
    caveats: list[Caveat] = field(default_factory=list)  #: What is wrong with the input.

    def load(self, files: list[str], *, needs_motion: bool = False) -> Universe:
        """Return the Universe of a topology and its trajectories."""
        topology, *trajectories = files
        options = self.options
        universe = inputs.load_universe(
            self.scratch, topology, trajectories, options.format, options.topology_format
        )
        if not trajectories and len(universe.trajectory) == 1 and not reference_file(options):
            text = f"{topology} holds one frame, and no trajectory was given, so nothing moves."
            remedy = f"Give the trajectory after it{inputs.such_as(topology)}."
            if needs_motion:
                raise ValueError(f"{text} {remedy}")
            self.caveats.append(Caveat("reading.one_frame", text, remedy))
        return universe

    def reference(self) -> Universe | str | None:
        """Return ``--reference`` as an analysis takes it: a Universe, ``"average"`` or None."""
        file = reference_file(self.options)
        if file is None:
            return self.options.reference
        return inputs.load_universe(self.scratch, file)

    def atoms(self, universe: Universe, text: str, option: str = "--select") -> AtomGroup:
        """Return the atoms of a selection or a group. An error names the `option`."""
        return select(universe, text, self.index, option)

    def optional_atoms(self, universe: Universe, text: str | None, option: str) -> AtomGroup | None:
        """Return the atoms of an option that may have been left out."""
        return self.atoms(universe, text, option) if text else None

    def one_selection(self, universe: Universe, who: str) -> AtomGroup:
        """Return the atoms of ``--select``, where `who`, a subcommand or an option, takes one."""
        texts = self.options.select or ["all"]
        if len(texts) > 1:
            raise ValueError(f'{who} takes one --select, got {len(texts)}. Join them with "or".')
        return self.atoms(universe, texts[0])

    def common_arguments(self) -> dict[str, Any]:
        """Return the arguments ``unwrap``, ``dt`` and, if it was given, ``runs``."""
        arguments = {"unwrap": not self.options.no_unwrap, "dt": self.options.dt}
        if self.options.runs:
            arguments["runs"] = read_labels(self.options.runs)
        return arguments

    def anchor_arguments(self, universe: Universe) -> dict[str, Any]:
        """Return the arguments of an analysis that has one anchor, or none."""
        anchors = self.options.anchors or [None]
        return {
            "anchor": self.optional_atoms(universe, anchors[0], "--anchor"),
            "reference": self.reference(),
            "ref_frame": self.options.ref_frame,
        }

    def solvent_arguments(self, universe: Universe) -> dict[str, Any]:
        """Return the arguments that a map and a profile share."""
        arguments = self.common_arguments()
        if not arguments.pop("unwrap"):
            raise ValueError("Solvent is always made whole. Leave out --no-unwrap.")
        arguments["solvent"] = self.one_selection(universe, self.options.command)
        arguments["place"] = self.options.place
        return arguments

    def check_index_fits(self, universes: list[Universe]) -> None:
        """Refuse an index file for conditions whose atoms it cannot all number."""
        if self.index is not None and len({len(universe.atoms) for universe in universes}) > 1:
            raise ValueError(
                "One index file cannot number the atoms of unlike topologies. Use selections, or "
                'run "mda-quat fit" on each condition and compare the saved fits.'
            )

    def run(self, analysis: A, universe: Universe, files: list[str]) -> A:
        """Run an analysis of some `files` on the frames that the options choose."""
        options = self.options
        frames: dict[str, Any]
        if has_time_limits(options):
            frames = {"frames": inputs.frames_in_time(universe, options)}
        else:
            frames = {"start": options.start, "stop": options.stop, "step": options.step}
        # The files are recorded as they were typed, and not by the names of their plain copies.
        topology, *trajectories = files
        typed_files = InputFiles(topology, tuple(trajectories or [topology]))
        analysis._amend_model = partial(self._with_command, files=typed_files)
        return analysis.run(
            **frames,
            store=self.store,
            verbose=console.shows_progress() and not options.quiet,
            n_workers=options.workers,
        )

    def record_conditions(self, analysis: Outcome) -> None:
        """Record the command and the files of all conditions in a finished analysis."""
        names = tuple(file for files in self.conditions.values() for file in files)
        analysis._publish(self._with_command(analysis._result_model, InputFiles(None, names)))

    def _with_command(self, model: Model, files: InputFiles) -> Model:
        """Return a model with what only the command knows: its line, its files, their faults."""
        caveats = list(self.caveats)
        if self.index is not None:
            caveats = [*self.index.caveats, *caveats]
        origin = replace(model.origin, files=files, command=self.command)
        return replace(model, origin=origin).with_caveats(*caveats, first=True)
