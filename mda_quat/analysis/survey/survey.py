"""A whole simulation at one look."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from os import PathLike
from typing import TYPE_CHECKING, Any, TypeAlias

from MDAnalysis import AtomGroup, Universe
from numpy.typing import ArrayLike

from mda_quat._arrays import check_positive
from mda_quat.analysis.base import Analysis
from mda_quat.analysis.mdanalysis_types import Results
from mda_quat.analysis.results import AnalysisResults
from mda_quat.analysis.survey.finding import Finding
from mda_quat.io.format1.survey import SurveyLayout
from mda_quat.molecules.selections import check_group
from mda_quat.report import survey as report
from mda_quat.report.summary import Columns, Summary
from mda_quat.running.run import Run
from mda_quat.survey.model import SurveyModel, SurveyOptions
from mda_quat.survey.pipeline import SurveyPlan
from mda_quat.trajectory.runs.labels import as_run_labels

if TYPE_CHECKING:
    from matplotlib.figure import Figure

System: TypeAlias = Universe | AtomGroup

# The temperature in K if the user gives None.
_DEFAULT_TEMPERATURE = 300.0


class SurveyResults(AnalysisResults):
    """The results of `Survey`."""

    findings: list[Finding]
    parts: list[Results]
    skipped: dict[str, str]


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
    _file_layout = SurveyLayout(Finding)

    results: SurveyResults
    #: The command sets this to its input files as the user typed them, for the findings' commands.
    _typed_files = ""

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
        systems = _as_systems(system)
        conditions = list(systems) if len(systems) > 1 else []
        if conditions and runs is not None:
            raise ValueError(
                "runs= labels one trajectory. For conditions, list the replicas of each."
            )
        kelvin = check_positive(temperature, "temperature", "K")
        options = SurveyOptions(
            unwrap=bool(unwrap),
            runs=None if runs is None else "given",
            temperature=_DEFAULT_TEMPERATURE if kelvin is None else kelvin,
            conditions=conditions,
        )
        self._survey_plan = SurveyPlan(
            systems, options, None if runs is None else as_run_labels(runs)
        )
        super().__init__(
            self._survey_plan.first_atoms.universe,
            options,
            dt=dt,
            n_threads=n_threads,
            fast_read=fast_read,
            verbose=verbose,
        )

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

        write_survey_page(self._result_model, self._make_summary(), path)

    @property
    def _result_model(self) -> SurveyModel:
        """The model, read afresh, because users may sort, drop or reword the findings in place."""
        return self._file_layout.read(self._views(), self._source)

    def _compute_model(self, run: Run) -> SurveyModel:
        options = self._as_edited(self._survey_plan.options, "temperature", "unwrap")
        return replace(self._survey_plan, options=options).survey(run, self._typed_files)

    def _make_summary(self) -> Summary:
        return report.summary(self._result_model)

    def _make_table(self) -> Columns:
        return report.columns(self._result_model)


def _as_systems(system: Any) -> dict[str, list[AtomGroup]]:
    """Return the atoms of each replica of each condition. A lone system has no name."""
    if not isinstance(system, Mapping):
        return {"": [_as_atoms(system, "system")]}
    systems = {}
    for name, given in system.items():
        replicas = given if isinstance(given, list | tuple) else [given]
        systems[str(name)] = [_as_atoms(replica, f"system[{name!r}]") for replica in replicas]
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
