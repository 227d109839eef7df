"""The steps of a survey, from the systems that the user gives to the model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from MDAnalysis import AtomGroup
from numpy.typing import NDArray

from mda_quat._caveats import Caveat
from mda_quat._errors import CannotAnalyseError
from mda_quat.molecules.parts.inventory import take_inventory
from mda_quat.molecules.selection_text import SelectionWriter
from mda_quat.running.origin import InputFiles
from mda_quat.running.run import Run
from mda_quat.survey.conditions import compare_parts, judge_replicas
from mda_quat.survey.contents import describe_contents
from mda_quat.survey.counterparts import share_targets
from mda_quat.survey.describing import PartOfKind, describe_parts
from mda_quat.survey.discovery import all_kinds
from mda_quat.survey.measuring import MeasuredSystem, measure_system
from mda_quat.survey.model import FindingRecord, PartRecord, SurveyModel, SurveyOptions
from mda_quat.survey.parts import FitTarget, Target
from mda_quat.survey.ranking import Candidate, Highlight, ranked
from mda_quat.survey.recipes import RecipeWriter, Selections, files_as_typed
from mda_quat.survey.system import DomainSearch, SurveyedSystem, search_domains
from mda_quat.trajectory.parts import layout_in_frame
from mda_quat.trajectory.runs.labels import reading_order

# A state of an angle is found only if it holds six frames. In a run of fewer than 30 frames, that
# is over a fifth of the run, so rarer states are missed.
_FEWEST_FRAMES = 30


@dataclass(frozen=True, eq=False)
class SurveyPlan:
    """The checked arguments of a survey."""

    #: The chosen atoms of each system, by condition. A lone system is a condition with no name.
    systems: Mapping[str, Sequence[AtomGroup]]
    options: SurveyOptions
    run_labels: NDArray[Any] | None  #: The user's label for each frame of the trajectory.

    @property
    def first_atoms(self) -> AtomGroup:
        """The atoms among which the parts are found: those of the first system."""
        return next(iter(self.systems.values()))[0]

    def survey(self, run: Run, typed_files: str = "") -> SurveyModel:
        """Return the model, for a run of the first system.

        `typed_files` is how the user gave the input files to the command, if that started the run.
        """
        options = self.options
        runs = self._runs_of_systems(run)
        caveats = [caveat for other_run in runs[1:] for caveat in other_run.caveats]
        skipped = {}

        layout = layout_in_frame(self.first_atoms, int(run.frames[0]), options.unwrap)
        inventory = take_inventory(layout)
        try:
            search = search_domains(layout, inventory, run, options.unwrap)
        except CannotAnalyseError as error:
            search = DomainSearch([], [])
            skipped["domains"] = str(error)
        caveats += search.caveats
        system = SurveyedSystem(layout, inventory, search.domains)

        parts = _find_parts(system)
        targets = [target for _, part in parts for target in part.targets]
        shared = share_targets(targets, [run.universe for run in runs], options.unwrap)
        skipped.update(shared.skipped)
        measured_systems = self._measure(shared.counterparts, runs)
        caveats += [caveat for measured in measured_systems for caveat in measured.caveats]
        if parts:
            caveats += _judge_frames(len(run.frames))

        first = measured_systems[0]
        conditions = self._by_condition(measured_systems)
        if options.conditions:
            descriptions = compare_parts(parts, system, conditions)
            caveats += judge_replicas(conditions)
        else:
            descriptions = describe_parts(
                parts, system, first, temperature=options.temperature, verbose=run.arguments.verbose
            )
        skipped.update(descriptions.skipped)

        return SurveyModel(
            origin=first.origin,
            caveats=tuple(caveats),
            options=options,
            contents=describe_contents(system, first.time),
            findings=self._findings(descriptions.candidates, conditions, run, typed_files),
            parts=tuple(candidate.record for candidate in descriptions.candidates),
            skipped=skipped,
        )

    def _runs_of_systems(self, run: Run) -> list[Run]:
        """Return a run for each system, so that wrong frames are refused before any are read."""
        reading_order(self.run_labels, run.frames, run.trajectory)  # This checks the labels.
        all_atoms = [atoms for replicas in self.systems.values() for atoms in replicas]
        return [run, *(run.of_universe(atoms.universe) for atoms in all_atoms[1:])]

    def _measure(
        self, counterparts: Sequence[Mapping[Target, Target]], runs: Sequence[Run]
    ) -> list[MeasuredSystem]:
        measured_systems: list[MeasuredSystem] = []
        for targets, run in zip(counterparts, runs, strict=True):
            measured = measure_system(
                targets,
                run,
                unwrap=self.options.unwrap,
                run_labels=self.run_labels,
                first_system=measured_systems[0] if measured_systems else None,
            )
            measured_systems.append(measured)
        return measured_systems

    def _by_condition(self, systems: Sequence[MeasuredSystem]) -> dict[str, list[MeasuredSystem]]:
        remaining = iter(systems)
        return {
            name: [next(remaining) for _ in replicas] for name, replicas in self.systems.items()
        }

    def _findings(
        self,
        candidates: Sequence[Candidate],
        conditions: Mapping[str, Sequence[MeasuredSystem]],
        run: Run,
        typed_files: str,
    ) -> tuple[FindingRecord, ...]:
        """Rank the candidates, and write the selections and the recipe of each finding."""
        if np.ptp(run.frames) == 0:  # Nothing can be seen to move in one frame.
            return ()
        files = {}
        selectors = {}
        for name, replicas in self.systems.items():
            files[name] = [InputFiles.of(atoms.universe) for atoms in replicas]
            selectors[name] = [SelectionWriter(atoms.universe.atoms) for atoms in replicas]
        if not typed_files:
            typed_files = files_as_typed(files, has_run_labels=self.run_labels is not None)
        writer = _FindingWriter(
            conditions, selectors, RecipeWriter.of(run, self.options, typed_files)
        )
        return tuple(writer.write(record, highlight) for record, highlight in ranked(candidates))


@dataclass(frozen=True, eq=False)
class _FindingWriter:
    """Adds to a finding what a user needs to look at its part alone."""

    conditions: Mapping[str, Sequence[MeasuredSystem]]
    selectors: Mapping[str, Sequence[SelectionWriter]]  #: One for each of those systems.
    recipes: RecipeWriter

    def write(self, record: PartRecord, highlight: Highlight) -> FindingRecord:
        target = highlight.target
        selections = {name: self._selections(target, name) for name in self.conditions}
        first_condition = next(iter(self.conditions))
        first_selections = selections[first_condition][0]
        if highlight.recipe is None:
            lines = self.recipes.compared(selections, target.uses_symmetry)
        else:
            lines = self.recipes.alone(highlight.recipe, first_selections)
        # The keys of this dict drop the caveats that are repeated.
        warnings = {caveat.worded(): caveat.worded(shell=True) for caveat in highlight.caveats}
        return FindingRecord(
            kind=record.kind,
            name=record.name,
            text=record.text,
            numbers=record.numbers,
            atom_indices=self.conditions[first_condition][0].counterparts[target].body.copy(),
            warnings=tuple(warnings),
            shell_warnings=tuple(warnings.values()),
            selection=first_selections.body,
            anchor_selection=first_selections.anchor,
            python=lines.python,
            command=lines.command,
            picture=highlight.picture,
        )

    def _selections(self, target: Target, condition: str) -> list[Selections]:
        """Return the selections of a target in each system of a condition."""
        selections = []
        for system, select in zip(
            self.conditions[condition], self.selectors[condition], strict=True
        ):
            counterpart = system.counterparts[target]
            anchor = None if counterpart.anchor is None else select(counterpart.anchor)
            selections.append(Selections(select(counterpart.body), anchor))
        return selections


def _find_parts(system: SurveyedSystem) -> list[PartOfKind]:
    """Return the parts of all kinds. A body that has no orientation, such as a rod, is left out."""
    parts = []
    for kind in all_kinds():
        for part in kind.find_parts(system):
            targets = tuple(
                target
                for target in part.targets
                if not isinstance(target, FitTarget)
                or system.layout.defines_orientation(target.body)
            )
            if targets:
                parts.append(PartOfKind(kind, replace(part, targets=targets)))
    return sorted(parts, key=lambda entry: (entry.kind.search_order, entry.part.molecule_number))


def _judge_frames(n_frames: int) -> list[Caveat]:
    """Return a caveat if there are too few frames for the wells of an angle to show."""
    if not 1 < n_frames < _FEWEST_FRAMES:
        return []
    text = (
        f"With only {n_frames} frames, most changes of rotamer or pose cannot be told from noise, "
        "and are not reported."
    )
    return [Caveat("survey.few_frames", text, "Give more frames.")]
