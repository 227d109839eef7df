"""The populations and free energies of the shared states in each condition, and their test."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mda_quat._arrays import Floats, Ints, ReadOnly
from mda_quat.models.states.occupancy import Sampling
from mda_quat.poses.series import PoseSeries
from mda_quat.stats import occupancy, significance


@dataclass(frozen=True, eq=False, kw_only=True)
class ByCondition(ReadOnly):
    """A quantity of each state in each condition. The arrays are ``(n_conditions, n_states)``."""

    values: Floats
    errors: Floats  #: Standard errors.
    differences: Floats  #: From the first condition, whose own are zero.
    difference_errors: Floats

    @classmethod
    def of(cls, values: Floats, errors: Floats) -> "ByCondition":
        """Work out the differences from the first condition, which is independent of the others."""
        # The free energy of a state that a condition never visits is infinite.
        with np.errstate(invalid="ignore"):
            changes = values - values[:1]
            change_errors = np.hypot(errors, errors[:1])
        changes[0] = 0
        change_errors[0] = 0
        return cls(
            values=values, errors=errors, differences=changes, difference_errors=change_errors
        )


class ComparedPopulations(NamedTuple):
    """What `compare_populations` returns."""

    populations: ByCondition
    p_value: float  #: For the hypothesis that all conditions have the same populations.
    n_runs: Ints  #: (n_conditions,)


def compare_populations(
    series: Sequence[PoseSeries], samplings: Sequence[Sampling]
) -> ComparedPopulations:
    """Return the populations of all conditions, each of which has a series and its sampling."""
    populations = np.array([sampling.populations.values for sampling in samplings])
    errors = np.array([sampling.populations.errors for sampling in samplings])
    n_poses = np.array([np.count_nonzero(~poses.missing) for poses in series], dtype=np.float64)
    n_runs = np.array([poses.time.n_runs for poses in series])

    # A state that holds none or all of a condition's frames shows no fluctuation there. Its number
    # of independent samples, and hence its error, is estimated from the other conditions.
    known_samples = np.array([sampling.populations.n_independent for sampling in samplings])
    n_independent = significance.fill_independent_counts(
        known_samples, n_poses, n_runs.astype(np.float64)
    )
    n_states = populations.shape[1]
    if n_states > 1:
        for condition, state in np.argwhere(errors == 0):
            errors[condition, state] = occupancy.population_standard_error(
                populations[condition, state], n_independent[condition, state]
            )

    n_tracks = n_runs * len(series[0].bodies)
    n_events = _count_events(samplings, n_poses, n_tracks)
    p_value = significance.p_value_of_equal_populations(populations, n_independent, n_events)
    return ComparedPopulations(ByCondition.of(populations, errors), p_value, n_runs)


def compare_free_energies(samplings: Sequence[Sampling], temperature: float) -> ByCondition:
    """Return the free energies above state 0 in kJ/mol, at a `temperature` in K."""
    populations = np.array([sampling.populations.values for sampling in samplings])
    free_energies = occupancy.free_energies(populations, temperature)
    # State 0 is the zero of the scale, even in a condition that never visits it.
    free_energies[:, :1] = 0
    log_ratio_errors = np.array([sampling.populations.log_ratio_errors for sampling in samplings])
    errors = occupancy.GAS_CONSTANT * temperature * log_ratio_errors
    errors[~np.isfinite(free_energies)] = np.inf
    return ByCondition.of(free_energies, errors)


def _count_events(samplings: Sequence[Sampling], n_poses: Floats, n_tracks: Ints) -> Floats:
    """Return the events ``(n_conditions, n_states)`` that limit the number of independent samples.

    These are the passages into and out of a state, and the start of each track, which is one body
    in one run. A condition counts at least the passages that it would have if all were alike.
    """
    entries = np.array([sampling.entries for sampling in samplings])
    entries_if_alike = np.outer(n_poses / n_poses.sum(), entries.sum(axis=0))
    return 2 * np.maximum(entries, entries_if_alike) + n_tracks[:, None]
