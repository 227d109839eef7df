"""The line of Python and the command that give one finding alone."""

import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mda_quat.running.origin import InputFiles
from mda_quat.running.run import Run
from mda_quat.survey.model import SurveyOptions


@dataclass(frozen=True, kw_only=True)
class Recipe:
    """An analysis of a body and its anchor, in Python and at the shell."""

    analysis: str  #: The name of the class.
    subcommand: str
    uses_symmetry: bool = False
    arguments: tuple[str, ...] = ()  #: Further arguments of the class, as they are typed.
    call: str = ""  #: What is asked of the finished analysis, such as ``".hinge()"``.
    flags: str = ""  #: The flags that stand for the `arguments` and the `call`.


class Selections(NamedTuple):
    """A body and its anchor, in MDAnalysis' selection language."""

    body: str
    anchor: str | None


class RecipeLines(NamedTuple):
    """A recipe as a user would type it."""

    python: str
    command: str


@dataclass(frozen=True)
class RecipeWriter:
    """Writes recipes that repeat the survey's own choices of files, frames and options."""

    files: str  #: The input files, as the command takes them.
    class_arguments: tuple[str, ...]
    run_arguments: tuple[str, ...]
    flags: tuple[str, ...]

    @classmethod
    def of(cls, run: Run, options: SurveyOptions, files: str) -> "RecipeWriter":
        """Return the writer for the run of a survey's first system."""
        class_values: dict[str, float] = {}
        if run.frames[0]:
            class_values["ref_frame"] = int(run.frames[0])
        if run.dt:
            class_values["dt"] = run.dt
        class_arguments = _as_arguments(class_values)
        flags = _as_flags(class_values)

        slice_values = _as_slice(run)
        if slice_values is None:
            run_arguments = ["frames=survey.frames"]
        else:
            run_arguments = _as_arguments(slice_values)
            flags += _as_flags(slice_values)

        if not options.unwrap:
            class_arguments.append("unwrap=False")
            flags.append("--no-unwrap")
        if options.runs:
            class_arguments.append("runs=runs")
        return cls(files, tuple(class_arguments), tuple(run_arguments), tuple(flags))

    def alone(self, recipe: Recipe, selections: Selections) -> RecipeLines:
        """Return a recipe for one system, whose Universe is called ``u``."""
        return RecipeLines(self._python(recipe, "u", selections), self._command(recipe, selections))

    def compared(
        self, conditions: Mapping[str, Sequence[Selections]], uses_symmetry: bool
    ) -> RecipeLines:
        """Return the comparison of conditions, given the selections in each of their systems.

        The Universe of a condition is called ``systems[name]``, or that is a list of Universes.
        """
        recipe = Recipe(
            analysis="OrientationFit", subcommand="compare", uses_symmetry=uses_symmetry
        )
        entries = []
        for name, replicas in conditions.items():
            fits = []
            for number, selections in enumerate(replicas):
                universe = f"systems[{name!r}]"
                if len(replicas) > 1:
                    universe += f"[{number}]"
                fits.append(self._python(recipe, universe, selections))
            entries.append(f"{name!r}: [{', '.join(fits)}]")
        first_selections = next(iter(conditions.values()))[0]
        python = f"mq.compare({{{', '.join(entries)}}})"
        return RecipeLines(python, self._command(recipe, first_selections))

    def _python(self, recipe: Recipe, universe: str, selections: Selections) -> str:
        arguments = [f'{universe}.select_atoms("{selections.body}")']
        if selections.anchor:
            arguments.append(f'anchor={universe}.select_atoms("{selections.anchor}")')
        if recipe.uses_symmetry:
            arguments.append('symmetry="auto"')
        arguments += [*recipe.arguments, *self.class_arguments]
        analysis = f"mq.{recipe.analysis}({', '.join(arguments)})"
        return f"{analysis}.run({', '.join(self.run_arguments)}){recipe.call}"

    def _command(self, recipe: Recipe, selections: Selections) -> str:
        words = ["mda-quat", recipe.subcommand, self.files, "-s", shlex.quote(selections.body)]
        if selections.anchor:
            words += ["-a", shlex.quote(selections.anchor)]
        if recipe.uses_symmetry:
            words.append("--symmetry auto")
        if recipe.flags:
            words.append(recipe.flags)
        return " ".join([*words, *self.flags])


def files_as_typed(conditions: Mapping[str, Sequence[InputFiles]], has_run_labels: bool) -> str:
    """Return the files of each condition as the command takes them.

    A word in capitals stands for whatever did not come from a file.
    """
    words = []
    for name, replicas in conditions.items():
        if len(conditions) > 1:
            words += ["-c", name]
        topology = replicas[0].topology
        words.append(topology or "TOPOLOGY")
        for files in replicas:
            if files.trajectories:
                words += [path for path in files.trajectories if path != topology]
            else:
                words.append("TRAJECTORY")
    if has_run_labels:
        words += ["--runs", "RUNS"]
    return shlex.join(words)


def _as_slice(run: Run) -> dict[str, int] | None:
    """Return the start, stop and step that are not the defaults, or None if no slice will do."""
    frames = run.frames
    step = int(frames[1] - frames[0]) if len(frames) > 1 else 1
    if step <= 0 or (np.diff(frames) != step).any():
        return None
    values = {}
    if frames[0]:
        values["start"] = int(frames[0])
    if frames[-1] + step < len(run.trajectory):
        values["stop"] = int(frames[-1]) + 1
    if step > 1:
        values["step"] = step
    return values


def _as_arguments(values: Mapping[str, float]) -> list[str]:
    return [f"{name}={value}" for name, value in values.items()]


def _as_flags(values: Mapping[str, float]) -> list[str]:
    return [f"--{name.replace('_', '-')} {value}" for name, value in values.items()]
