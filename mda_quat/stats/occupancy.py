"""The populations of states and their standard errors, from the state of each body in each frame.

`labels` ``(n_frames, n_bodies)`` holds the states in time order, and -1 where a body has no state.
"""

import math
from typing import NamedTuple

import numpy as np

from mda_quat._arrays import Floats, Ints
from mda_quat.stats.standard_errors import StandardError, standard_error_of_mean

# The molar gas constant is in kJ/(mol K).
GAS_CONSTANT = 8.31446261815324e-3

# About this many labels are counted at once, which bounds the size of the temporary arrays.
_LABELS_PER_CHUNK = 1_000_000

# A trajectory of more frames than this is summed in bins of consecutive frames, so that the time
# series for the autocorrelation is no longer than this.
_MAX_SERIES_LENGTH = 200_000

# This many samples are added to a state, and as many to the other states, for its standard error.
_PSEUDO_COUNT = 4

# A population lies between 0 and 1, so its standard error is at most this.
_MAX_POPULATION_ERROR = 0.5


class Populations(NamedTuple):
    """The populations of the states. Each array has shape ``(n_states,)``."""

    values: Floats
    #: The standard errors of the populations.
    errors: Floats
    #: The standard error of the logarithm of each population's ratio to that of state 0.
    log_ratio_errors: Floats
    #: The number of independent samples that would give such an error. NaN for 0 % or 100 %.
    n_independent: Floats
    #: Whether the runs disagree about the population of any state.
    runs_differ: bool
    #: Whether the population of any state drifts.
    drifts: bool


class _StateWeights(NamedTuple):
    """The total weight in each state, by time and by body."""

    #: Shape (n_bins, n_states), for bins of consecutive frames.
    by_time: Floats
    #: Shape (n_bodies, n_states).
    by_body: Floats
    frames_per_bin: int


def estimate_populations(
    labels: Ints, weights: Floats, n_states: int, starts: Ints | None = None
) -> Populations:
    """Return the populations, with errors of which 1.96 span a 95 % confidence interval.

    `weights` ``(n_frames,)`` are those of the frames, and the runs begin at the rows `starts`.
    """
    errors = np.zeros(n_states)
    log_ratio_errors = np.zeros(n_states)
    n_independent = np.full(n_states, np.nan)
    if not n_states:
        return Populations(np.zeros(0), errors, log_ratio_errors, n_independent, False, False)

    # Bins and bodies that have no weight in any state are left out.
    state_weights = _sum_state_weights(labels, weights, n_states)
    used_bins = np.flatnonzero(state_weights.by_time.any(axis=1))
    by_time = state_weights.by_time[used_bins]
    by_body = state_weights.by_body[state_weights.by_body.any(axis=1)]
    start_bins = [0] if starts is None else starts // state_weights.frames_per_bin
    first_bins = np.unique(np.searchsorted(used_bins, start_bins))
    first_bins = first_bins[first_bins < len(used_bins)]

    total_weight = by_time.sum()
    values = by_time.sum(axis=0) / total_weight

    def error_of(contrast: Floats) -> StandardError:
        """Return the standard error of the mean of a quantity that has one value in each state."""
        time_deviations = by_time @ contrast / total_weight
        body_deviations = by_body @ contrast / total_weight
        return standard_error_of_mean(
            time_deviations, by_time.sum(axis=1), first_bins, body_deviations
        )

    indicators = np.eye(n_states)
    runs_differ = False
    drifts = False
    for state in np.flatnonzero((values > 0) & (values < 1)):
        population = values[state]
        estimate = error_of(indicators[state] - population)
        runs_differ |= estimate.runs_differ
        drifts |= estimate.drifts
        n_independent[state] = population * (1 - population) / max(estimate.error**2, 1e-300)
        errors[state] = population_standard_error(population, n_independent[state])
        if state > 0 and values[0] > 0:
            log_ratio_contrast = indicators[state] / population - indicators[0] / values[0]
            log_ratio_errors[state] = error_of(log_ratio_contrast).error
    return Populations(values, errors, log_ratio_errors, n_independent, runs_differ, drifts)


def population_standard_error(population: float, n_independent: float) -> float:
    """Return the standard error of a `population` from `n_independent` independent samples.

    A state that happens to be seen too seldom would also seem too precise. The variance is
    therefore that of a population nearer to one half, as at the far end of Wilson's interval.
    """
    adjusted = (n_independent * population + _PSEUDO_COUNT) / (n_independent + 2 * _PSEUDO_COUNT)
    standard_error = np.sqrt(adjusted * (1 - adjusted) / (n_independent + 1e-300))
    return min(float(standard_error), _MAX_POPULATION_ERROR)


def free_energies(populations: Floats, temperature: float) -> Floats:
    """Return the free energies above state 0 in kJ/mol, from populations ``(..., n_states)``."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return GAS_CONSTANT * temperature * np.log(populations[..., :1] / populations)


def _sum_state_weights(labels: Ints, weights: Floats, n_states: int) -> _StateWeights:
    """Sum the weights of the frames in each state, one chunk of frames at a time."""
    n_frames, n_bodies = labels.shape
    frames_per_bin = math.ceil(n_frames / _MAX_SERIES_LENGTH)
    n_bins = math.ceil(n_frames / frames_per_bin)
    by_time = np.empty((n_bins, n_states))
    by_body = np.zeros((n_bodies, n_states))

    bins_per_chunk = max(1, _LABELS_PER_CHUNK // n_bodies // frames_per_bin)
    frames_per_chunk = bins_per_chunk * frames_per_bin
    for start in range(0, n_frames, frames_per_chunk):
        rows = slice(start, start + frames_per_chunk)
        chunk = labels[rows]
        first_bin = start // frames_per_bin
        bin_starts = np.arange(0, len(chunk), frames_per_bin)
        for state in range(n_states):
            weighted = (chunk == state) * weights[rows, None]
            bin_sums = np.add.reduceat(weighted.sum(axis=1), bin_starts)
            by_time[first_bin : first_bin + len(bin_sums), state] = bin_sums
            by_body[:, state] += weighted.sum(axis=0)
    return _StateWeights(by_time, by_body, frames_per_bin)
