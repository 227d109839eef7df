"""Whether a body is oriented otherwise in one condition than in another."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Literal

import numpy as np
from numpy.typing import ArrayLike

from mda_quat._caveats import warn
from mda_quat.analysis.distribution import OrientationDistribution
from mda_quat.analysis.fit import OrientationFit
from mda_quat.analysis.outcome import Outcome, Part
from mda_quat.analysis.pooling import as_fits
from mda_quat.io import format1
from mda_quat.poses.conditions import compare_populations, compare_poses
from mda_quat.poses.occupancy import count_states
from mda_quat.poses.states import assign
from mda_quat.report import comparison as report
from mda_quat.report.fit import subject
from mda_quat.report.results import ComparisonResults, DistributionResults
from mda_quat.report.state_doubts import on_sampling
from mda_quat.report.summary import Summary

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Conditions are meant to differ, so these are asked of each by itself, and not of the pool.
_OF_EACH = (
    *("runs_differ", "drift", "memory", "few_passages", "few_visits", "entered_once"),
    *("exchanged", "interleaved", "walkers", "no_mean"),
)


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

    results: ComparisonResults
    _states: OrientationDistribution | None = None

    @property
    def states(self) -> OrientationDistribution:
        """The shared states, with the frames of all conditions one after another."""
        if self._states is None:
            self._states = OrientationDistribution._restore(*format1.get_shared(self))
        return self._states

    def plot(self) -> "Figure":
        """Draw the populations side by side, and the differences of the mean poses.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from mda_quat import plot

        return plot.comparison_overview(self)

    def _make_summary(self) -> Summary:
        name, anchor = subject(self.states._poses()), self.states.parameters["anchor"]
        return report.summary(self.results, name, anchor)

    def _make_table(self) -> Part:
        return report.columns(self.results)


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
    if not isinstance(conditions, Mapping):
        raise TypeError(
            'conditions must be a dict such as {"wild type": [fit_1, fit_2], "mutant": [fit_3]}, '
            f"got {type(conditions).__name__}."
        )
    if len({str(name) for name in conditions}) < max(len(conditions), 2):
        raise ValueError(f"Give at least two conditions of unlike names, got {list(conditions)}.")
    groups = [as_fits(fits) for fits in conditions.values()]
    fits = as_fits([fit for group in groups for fit in group])
    bodies = fits[0]._poses().bodies
    if len(bodies) > 1 and not bodies.shared_template:
        raise ValueError(
            "The bodies of a fit each have their own reference, so they share no states. Compare "
            "one body at a time, or fit them all to one template."
        )
    options = translation, n_states, temperature, frame_weights, "local", random_state
    states = OrientationDistribution._from_fits(fits, options, dt, announce=False)
    sizes = [sum(len(fit.frames) for fit in group) for group in groups]
    both = Comparison._restore({}, states.frames, states.times, format1.public(states.parameters))
    both._states = states
    _fill(both, [str(name) for name in conditions], sizes)
    warn(*format1.get_caveats(both))
    return both


def _fill(both: Comparison, names: list[str], sizes: list[int]) -> None:
    states, results = both.states, both.results
    pool, shared = states._poses(), states.results
    labels = format1.by_body(shared.labels, pool.bodies)
    margins = np.broadcast_to(np.float32(0), labels.shape)
    if shared.mixture is not None:
        margins = assign(pool, shared.turns.shape[-1], shared.mixture)[1]
    caveats = [c for c in format1.get_caveats(states) if c.code.partition(".")[2] not in _OF_EACH]
    format1.put_caveats(states, caveats)
    known, series, sampled = {caveat.code for caveat in caveats}, [], []
    for name, stop, size in zip(names, np.cumsum(sizes), sizes, strict=True):
        rows = slice(stop - size, stop)
        if pool.missing[rows].all(where=pool.weights[rows, None] > 0):
            raise ValueError(f"frame_weights are zero for all the frames of {name}.")
        series.append(poses := pool.of_members(rows))
        found, sampling = count_states(poses, labels[rows], margins[rows], shared.n_states, None)
        sampled.append(sampling)
        own = DistributionResults(found, n_states=shared.n_states)
        doubts = [*on_sampling(own, poses, sampling)] or report.judge_visits(
            own.populations, own.visits
        )
        caveats += [replace(c, text=f"{name}: {c.text}") for c in doubts if c.code not in known]
    results.update(names=np.array(names), n_states=shared.n_states, free=shared.free)
    results.conditions = np.repeat(np.arange(len(names)), sizes)
    results.update(compare_populations(series, sampled, states.parameters["temperature"]))
    results.update(compare_poses(series))
    format1.put_shared(both, states)
    format1.put_caveats(both, [*caveats, *report.caveats(results, pool.bodies.anchor is not None)])
