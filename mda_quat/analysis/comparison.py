"""Whether a body is oriented otherwise in one condition than in another."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mda_quat._arrays import Bools, Floats, Ints
from mda_quat._caveats import warn
from mda_quat.analysis.distribution import OrientationDistribution
from mda_quat.analysis.fit import OrientationFit, as_fits
from mda_quat.analysis.outcome import Outcome
from mda_quat.analysis.results import AnalysisResults
from mda_quat.io.format1.comparison import COMPARISON_LAYOUT
from mda_quat.models.comparison.conditions import compare_conditions
from mda_quat.models.comparison.model import ComparisonModel
from mda_quat.models.states.plan import StatesPlan
from mda_quat.poses.pooling import Placement
from mda_quat.poses.series import PoseSeries
from mda_quat.report import comparison as report
from mda_quat.report.citations import cite
from mda_quat.report.summary import Columns, Summary

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class ComparisonResults(AnalysisResults):
    """The results of `Comparison`."""

    names: NDArray[np.str_]
    n_runs: Ints
    n_states: int
    free: Bools
    populations: Floats
    population_errors: Floats
    population_differences: Floats
    population_difference_errors: Floats
    free_energies: Floats | None
    free_energy_errors: Floats | None
    free_energy_differences: Floats | None
    free_energy_difference_errors: Floats | None
    p_value: float
    rotations: Floats
    angles: Floats
    angle_intervals: Floats
    shifts: Floats
    distances: Floats
    distance_intervals: Floats
    conditions: Ints


class Comparison(Outcome):
    """The result of `compare`. Differences are from the first condition, whose own are zero.

    Its table has a row for each condition and state.

    Attributes
    ----------
    results.names, results.n_runs : ndarray, shape (n_conditions,)
        The conditions, and the number of runs in each.
    results.n_states : int
        Of the shared states, which `states` describes.
    results.free : ndarray of bool, shape (n_states,)
        Which state is free tumbling, beside a bound one.
    results.populations, results.population_errors : ndarray, shape (n_conditions, n_states)
        With standard errors, of which 1.96 span a 95 % interval.
    results.population_differences, results.population_difference_errors : ndarray
        Of the same shape.
    results.free_energies, results.free_energy_errors : ndarray or None
        In kJ/mol above state 0, likewise; None without a temperature.
    results.free_energy_differences, results.free_energy_difference_errors : ndarray or None
        ΔΔG in kJ/mol.
    results.p_value : float
        The chance of such differences if the populations were the same in all conditions.
    results.rotations, results.angles : ndarray, shape (n_conditions, 4) and (n_conditions,)
        From the first mean orientation to each, as a quaternion and in degrees.
    results.shifts, results.distances : ndarray, shape (n_conditions, 3) and (n_conditions,)
        From the first mean centre to each, in Å.
    results.angle_intervals, results.distance_intervals : ndarray, shape (n_conditions, 2)
        The 95 % intervals. One that begins at 0 shows no difference.
    results.conditions : ndarray of int, shape (n_frames,)
        The condition of each frame of `states`.
    results.warnings : list of str
        The reasons not to trust the results.
    """

    _results_type = ComparisonResults
    _file_layout = COMPARISON_LAYOUT

    results: ComparisonResults
    _result_model: ComparisonModel
    #: If the fits were compared in this process: the poses of each, and how its axes lie.
    _pooled_fits: Sequence[tuple[PoseSeries, Placement]] = ()
    _shared_states: OrientationDistribution | None = None

    @property
    def states(self) -> OrientationDistribution:
        """The shared states, with the frames of all conditions one after another."""
        if self._shared_states is None:
            states = OrientationDistribution._from_model(self._result_model.states)
            states._source = self._source
            states._pooled_fits = self._pooled_fits
            states.parameters.update(self._users_parameters())
            self._shared_states = states
        return self._shared_states

    def plot(self) -> "Figure":
        """Draw the populations side by side, and the differences of the mean poses.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from mda_quat import plot

        return plot.comparison_overview(self)

    def _make_summary(self) -> Summary:
        return report.summary(self._result_model)

    def _make_table(self) -> Columns:
        return report.columns(self._result_model)


def compare(
    conditions: Mapping[str, OrientationFit | Sequence[OrientationFit]],
    *,
    temperature: float | None = None,
    translation: bool = False,
    n_states: int | Literal["auto"] = "auto",
    frame_weights: ArrayLike | None = None,
    random_state: int = 0,
    dt: float | None = None,
) -> Comparison:
    """Find the states that conditions share, and how their populations and mean poses differ.

    Parameters
    ----------
    conditions : dict
        From a name to a finished fit, or to a list of them as replicas. The first is the
        baseline. Topologies and references may differ.
    temperature, translation, n_states, frame_weights, random_state, dt : optional
        As in `OrientationDistribution.from_fit`, for the list of all the fits.

    Returns
    -------
    Comparison

    Examples
    --------
    >>> import mda_quat as mq
    >>> u = mq.data.peptide()
    >>> side_chain = u.select_atoms("resname PHE and name CA CB CG")
    >>> backbone = u.select_atoms("resname PHE and name N CA C CB")
    >>> early = mq.OrientationFit(side_chain, anchor=backbone).run(stop=2000)
    >>> late = mq.OrientationFit(side_chain, anchor=backbone).run(start=2000)
    >>> both = mq.compare({"early": early, "late": late})
    >>> both.results.populations.shape, both.results.p_value > 0.05
    ((2, 3), True)
    """
    fits_by_name = _check_conditions(conditions)
    fits = as_fits([fit for replicas in fits_by_name.values() for fit in replicas])
    bodies = fits[0]._poses().bodies
    if len(bodies) > 1 and not bodies.shares_reference:
        raise ValueError(
            "The bodies of a fit each have their own reference, so they share no states. Compare "
            "one body at a time, or fit them all to one template."
        )
    plan = StatesPlan.of(
        translation=translation,
        n_states=n_states,
        temperature=temperature,
        frame_weights=frame_weights,
        chart="local",
        random_state=random_state,
    )

    pool = plan.start_from([fit._result_model for fit in fits], dt)
    n_frames_by_name = {
        name: sum(len(fit._poses()) for fit in replicas) for name, replicas in fits_by_name.items()
    }
    model = compare_conditions(plan.find_in_fit(pool.model), n_frames_by_name)

    comparison = Comparison._from_model(model)
    comparison._source = pool.model.poses.source
    comparison._pooled_fits = pool.members
    comparison.parameters.update(fits[0]._users_parameters())
    cite(Comparison._methods)
    warn(*model.caveats)
    return comparison


def _check_conditions(
    conditions: Mapping[str, OrientationFit | Sequence[OrientationFit]],
) -> dict[str, list[OrientationFit]]:
    """Return the finished fits of each condition, by its name."""
    if not isinstance(conditions, Mapping):
        raise TypeError(
            'conditions must be a dict such as {"wild type": [fit_1, fit_2], "mutant": [fit_3]}, '
            f"got {type(conditions).__name__}."
        )
    distinct_names = {str(name) for name in conditions}
    if len(conditions) < 2 or len(distinct_names) < len(conditions):
        raise ValueError(f"Give at least two conditions of unlike names, got {list(conditions)}.")
    return {str(name): as_fits(fits) for name, fits in conditions.items()}
