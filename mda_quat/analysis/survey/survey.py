"""A whole simulation at one look."""

import shlex
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from os import PathLike
from typing import TYPE_CHECKING, Any, Self, TypeAlias

import numpy as np
from MDAnalysis import AtomGroup, Universe
from MDAnalysis.analysis.backends import BackendBase
from MDAnalysis.analysis.results import Results
from MDAnalysis.lib.log import ProgressBar
from numpy.typing import ArrayLike

from mda_quat._arrays import Floats, Ints, check_positive
from mda_quat._caveats import Caveat
from mda_quat.analysis import backends
from mda_quat.analysis.base import Analysis
from mda_quat.analysis.outcome import Part
from mda_quat.analysis.survey import conditions
from mda_quat.analysis.survey.finding import Finding, as_finding
from mda_quat.analysis.survey.passes import FAULTS, Passes
from mda_quat.analysis.survey.single import Describer
from mda_quat.molecules.parts.inventory import take_inventory
from mda_quat.molecules.parts.subjects import find_subjects
from mda_quat.molecules.ranges import Selector
from mda_quat.molecules.selections import check_group
from mda_quat.report.results import SurveyResults, require_finished
from mda_quat.report.summary import Summary
from mda_quat.report.survey import overview, recipes
from mda_quat.trajectory.frames import choose_frames
from mda_quat.trajectory.parts import layout_at
from mda_quat.trajectory.runs import as_labels, visiting_order

if TYPE_CHECKING:
    from matplotlib.figure import Figure

System: TypeAlias = Universe | AtomGroup


class Survey(Analysis):
    """What turns in a simulation: its parts are found, followed, and reported in rank.

    It looks at chains, domains, helices, side chains, rings, ligands and cofactors, and leaves
    solvent, ions and lipids alone. The trajectory is read three times, and a sample of it once
    more, however many parts there are.

    Parameters
    ----------
    system : Universe, AtomGroup or dict
        An AtomGroup limits the parts to its atoms. A dict has conditions to compare: from each
        name to a Universe or AtomGroup, or a list of replicas. Their topologies may differ.
    temperature : float, optional
        In K, to give a ligand's loss of entropy as a free energy.
    unwrap, dt, runs, n_threads, fast_read, verbose : optional
        As in `OrientationFit`. Conditions take no `runs`.

    Attributes
    ----------
    results.findings : list of Finding
        The most important first. Each has a ``kind``, a ``name``, ``atom_indices`` and a ``text``,
        its ``warnings``, the ``python`` and the ``command`` that give it alone, and ``plot()``.
        With conditions they are the parts that differ, by how much they do.
    results.parts : list of Results
        Every part that was looked at, moving or not, with its ``kind``, ``name``, ``text`` and
        ``numbers``.
    results.skipped : dict
        From the name of each part that could not be analysed to the reason.
    results.warnings : list of str
        Those on the whole survey. They are also issued, as one `TrustWarning`.

    Examples
    --------
    >>> import mda_quat as mq
    >>> survey = mq.Survey(mq.data.peptide()).run()
    >>> [(finding.kind, finding.name) for finding in survey.results.findings]
    [('rotamer', 'PHE4'), ('ring_flip', 'PHE4')]
    """

    _results_type = SurveyResults
    _typed_files = ""  # the command's input, as the user gave it

    results: SurveyResults

    def __init__(
        self,
        system: System | Mapping[str, System | Sequence[System]],
        *,
        temperature: float = 300.0,
        unwrap: bool = True,
        dt: float | None = None,
        runs: ArrayLike | None = None,
        n_threads: int | None = None,
        fast_read: bool = True,
        verbose: bool = False,
    ) -> None:
        self._systems = _as_systems(system)
        first = next(iter(self._systems.values()))[0]
        super().__init__(
            first.universe, n_threads=n_threads, fast_read=fast_read, verbose=verbose, dt=dt
        )
        names = list(self._systems) * (len(self._systems) > 1)
        if names and runs is not None:
            raise ValueError(
                "runs= labels one trajectory. For conditions, list the replicas of each."
            )
        self._options: dict[str, Any] = {"unwrap": bool(unwrap), "dt": dt, "n_threads": n_threads}
        self._options |= {"runs": None if runs is None else as_labels(runs), "fast_read": fast_read}
        self.parameters |= {"unwrap": bool(unwrap), "runs": None if runs is None else "given"}
        self.parameters["temperature"] = check_positive(temperature, "temperature", "K") or 300.0
        self.parameters["conditions"] = names

    def run(
        self,
        start: int | None = None,
        stop: int | None = None,
        step: int | None = None,
        frames: Iterable[int] | None = None,
        verbose: bool | None = None,
        n_workers: int | None = None,
        n_parts: int | None = None,
        backend: str | BackendBase | None = None,
        *,
        unsupported_backend: bool = False,
        progressbar_kwargs: dict[str, Any] | None = None,
        store: str | PathLike[str] | None = None,
    ) -> Self:
        """Survey the trajectory, or each condition's. The arguments are `OrientationFit.run`'s.

        Returns
        -------
        self
        """
        self._trajectory = self._source.require("run again").trajectory
        self.results, self.start, self.stop, self.step = SurveyResults(), start, stop, step
        frames = list(frames) if isinstance(frames, Iterable) else frames
        options = self._options | {"verbose": bool(self._verbose if verbose is None else verbose)}
        how = {"n_workers": n_workers, "n_parts": n_parts, "backend": backend}
        how["progressbar_kwargs"] = progressbar_kwargs
        passes: dict[str, list[Passes]] = {name: [] for name in self._systems}
        caveats = []
        for name, systems in self._systems.items():
            for system in systems:
                trajectory = system.universe.trajectory
                backends.choose_backend(backend, n_workers, trajectory)
                chosen, found = choose_frames(trajectory, start, stop, step, frames)
                visiting_order(self._options["runs"], chosen, trajectory)
                passes[name].append(Passes(system.universe, chosen, options, how))
                caveats += found
        self.frames = next(iter(passes.values()))[0].frames
        self.n_frames, self.times = len(self.frames), np.zeros(len(self.frames))
        with self._storing(store):
            self._fill_results(lambda: caveats + self._survey(passes))
        return self

    def plot(self) -> "Figure":
        """Draw the first findings, each on the molecule and against time.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from mda_quat import plot

        return plot.survey_overview(self)

    def write_report(self, path: str | PathLike[str]) -> None:
        """Write one HTML page with the findings, their pictures, and how to get each alone.

        Parameters
        ----------
        path : str or path
            A file of this name is replaced, and only once the new one is complete.
        """
        from mda_quat.plot._pages import write_survey_page

        require_finished(self)
        write_survey_page(self, self._make_summary(), path)

    def _survey(self, passes: dict[str, list[Passes]]) -> list[Caveat]:
        systems = [system for each in self._systems.values() for system in each]
        every = [one for each in passes.values() for one in each]
        first, skipped = every[0], {}
        layout = layout_at(systems[0], int(self.frames[0]), self.parameters["unwrap"])
        inventory = take_inventory(layout)
        residues = np.concatenate([[], *inventory.chains.values()]).astype(np.intp)
        try:
            domains = first.find_domains(layout.universe.atoms[layout.trace_of(residues)])
        except FAULTS as error:
            domains, skipped["domains"] = [], str(error)
        found = find_subjects(layout, inventory, domains)
        subjects, lacking = conditions.share_subjects(found, systems, self.parameters["unwrap"])
        for own, one in zip(subjects, every, strict=True):
            one.measure(own, None if one is first else first)
        self.times = first.clocked.times
        self.parameters |= {key: first.clocked.parameters[key] for key in ("time", "files")}
        self.parameters["contents"] = overview.contents(layout, inventory, first.time, len(domains))
        caveats = [caveat for one in every for caveat in one.caveats]
        caveats += overview.judge_frames(len(self.frames)) * bool(found)
        if len(every) == 1:
            describer = Describer(
                layout, inventory, subjects[0], first, self.parameters["temperature"]
            )
            bar = partial(ProgressBar, verbose=first.options["verbose"], desc="findings")
            drafts, failed = describer.describe(bar), describer.skipped
        else:
            drafts, failed = conditions.compare_subjects(layout, subjects, passes)
            caveats += conditions.judge_replicas(passes)
        choices = recipes.options(self.frames, len(self._trajectory), self.parameters)
        selectors = {
            name: [Selector(one.universe.atoms) for one in own] for name, own in passes.items()
        }
        normal = inventory.membrane.normal if inventory.membrane else None
        finish = partial(as_finding, selectors, choices, normal, self._files(passes))
        ranked = sorted(
            (each for each in drafts if each.score), key=lambda each: -(each.score or 0)
        )
        self.results.findings = list(map(finish, ranked)) if np.ptp(self.frames) else []
        keys = "kind", "name", "text", "numbers"
        self.results.parts = [Results({key: getattr(each, key) for key in keys}) for each in drafts]
        self.results.skipped = skipped | lacking | failed
        return caveats

    def _files(self, passes: dict[str, list[Passes]]) -> str:
        """Return the files as the command takes them."""
        if self._typed_files:
            return self._typed_files
        words = []
        for name, systems in passes.items():
            files = [backends.source_files(one.universe) for one in systems]
            names = [each for own in files for each in own["trajectories"] or [None]]
            words += ["-c", name] * (len(passes) > 1) + [files[0]["topology"] or "TOPOLOGY"]
            words += [
                each or "TRAJECTORY" for each in names if each != files[0]["topology"] or not each
            ]
        return shlex.join(words + ["--runs", "RUNS"] * bool(self.parameters["runs"]))

    def _saved_results(self) -> dict[str, Any]:
        return {**self.results, "findings": [Results(vars(each)) for each in self.results.findings]}

    @classmethod
    def _restore(
        cls, results: dict[str, Any], frames: Ints, times: Floats, parameters: dict[str, Any]
    ) -> Self:
        results["findings"] = [Finding(**each) for each in results["findings"]]
        return super()._restore(results, frames, times, parameters)

    def _make_summary(self) -> Summary:
        return overview.summary(self.results, self.times, self.parameters)

    def _make_table(self) -> Part:
        return overview.columns(self.results)


def _as_systems(system: Any) -> dict[str, list[AtomGroup]]:
    if not isinstance(system, Mapping):
        return {"": [_as_atoms(system, "system")]}
    systems = {
        str(name): [
            _as_atoms(one, f"system[{name!r}]")
            for one in (each if isinstance(each, list | tuple) else [each])
        ]
        for name, each in system.items()
    }
    if len(systems) < 2 or not all(systems.values()):
        raise ValueError(
            "A dict as system must have two or more conditions, each with a Universe or a list of "
            f"them; got {list(system)}."
        )
    return systems


def _as_atoms(system: Any, name: str) -> AtomGroup:
    if not isinstance(system, Universe | AtomGroup):
        raise TypeError(
            f"{name} must be a Universe or an AtomGroup, got {type(system).__name__}. Replicas of "
            "one condition are loaded into one Universe, as a list of files."
        )
    return check_group(system.atoms if isinstance(system, Universe) else system, name)
