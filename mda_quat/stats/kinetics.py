"""Transitions between states: their counts, their rates, and a Markov test.

Throughout this module, `labels` ``(n_frames, n_bodies)`` holds the state of each body in time
order, and -1 where a body has no state. `durations` ``(n_frames - 1,)`` holds the time from each
frame to the next, and NaN across a gap or between two runs.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammaincc

from mda_quat._arrays import Bools, Floats, Ints
from mda_quat._compute import kernel
from mda_quat._disk import chunk_slices, compute_in_chunks

# About this many poses are sampled, which is enough for a percentile or a correlation.
_MAX_SAMPLED_POSES = 200_000

# The core of a state holds at least this fraction of its poses. A body that has reached such a core
# almost surely stays in the state, even if the barrier is only 2 kT.
_MIN_CORE_FRACTION = 0.5

# This fraction of the visits to a state may be too short to have a frame in its core.
_MISSED_VISITS = 0.03

# A body diffuses across the border of a state, and does not jump over it, if the frames beside a
# change of label lie nearer to the border than other frames do. The nearness of a frame is -log of
# the rank of its margin, and has a mean of 1 for jumps. The mean must exceed this value.
_MIN_BORDER_NEARNESS = 1.15

# The excess nearness to the border must also have a p-value below this.
_P_NEAR_BORDER = 1e-3

# A state with fewer exits than this says nothing about whether the kinetics are Markovian.
_MIN_EXITS = 10

# The Markov test is made at lags of these multiples of a state's relaxation time.
_MARKOV_LAG_MULTIPLES = (1, 3, 8)

# The Markov test ignores a deviation of less than this fraction of the correlation at lag 0.
_MIN_MARKOV_DEVIATION = 0.1

# Divided by the square root of the number of exits, this is 3.5 standard errors of the deviation.
# The Markov test ignores a smaller deviation too.
_MARKOV_NOISE = 2.1

# The standard error of a rate is estimated twice, with visits and with runs as the independent
# units. These two constants index the first axis of the sums from which that is done.
_OVER_VISITS = 0
_OVER_RUNS = 1

# These three constants index the second axis of the sums. They stand for n², n t and t², where a
# unit has n transitions and spends the time t in the state.
_COUNT_SQUARED = 0
_COUNT_TIMES_TIME = 1
_TIME_SQUARED = 2


class Kinetics(NamedTuple):
    """The exchange between k states. Times are in the unit of the durations."""

    #: Shape (k, k): the number of steps from the row's state to the column's state.
    transition_counts: Ints
    #: Shape (k,): the number of separate visits to each state.
    visits: Ints
    #: Shape (k,): the time spent in each state per exit. It is infinite if there is no exit.
    dwell_times: Floats
    #: Shape (k, k): the rate from the row's state to the column's state.
    rates: Floats
    #: Shape (k, k): the standard errors of the rates.
    rate_errors: Floats


def estimate_kinetics(
    labels: Ints, durations: Floats, n_states: int, runs: Ints | None = None
) -> Kinetics:
    """Count the transitions and estimate their rates. `runs` numbers the run of each frame.

    A rate is the number of transitions divided by the time spent in the state, so visits that are
    cut short by the ends of a run do not bias it. Its standard error is that of a Poisson count,
    or larger if the visits or the runs scatter more.
    """
    if runs is None:
        runs = np.zeros(len(labels), np.intp)
    ends_run = np.append(np.diff(runs) != 0, True)
    counts = np.zeros((n_states, n_states), np.intp)
    visits = np.zeros(n_states, np.intp)
    total_times = np.zeros(n_states)
    sums = np.zeros((2, 3, n_states, n_states))
    if n_states:
        _count_transitions(
            np.ascontiguousarray(labels),
            np.append(durations, np.nan),
            ends_run,
            counts,
            visits,
            total_times,
            sums,
        )
    transitions = counts * (1 - np.eye(n_states))
    time_in_state = np.where(total_times > 0, total_times, np.nan)[:, None]
    rates = transitions / time_in_state

    # This is the sum of (n - rate t)² over the visits, and over the runs of each body.
    scatter = (
        sums[:, _COUNT_SQUARED]
        - 2 * rates * sums[:, _COUNT_TIMES_TIME]
        + rates**2 * sums[:, _TIME_SQUARED]
    )
    n_tracks = int(ends_run.sum()) * labels.shape[1]
    scatter[_OVER_RUNS] *= n_tracks / max(n_tracks - 1, 1)
    poisson_variance = np.maximum(transitions, 1)
    rate_errors = np.sqrt(np.maximum(scatter.max(axis=0), poisson_variance)) / time_in_state
    np.fill_diagonal(rate_errors, 0)

    exits = transitions.sum(axis=1)
    dwell_times = np.where(exits > 0, total_times / np.maximum(exits, 1), np.inf)
    return Kinetics(counts, visits, dwell_times, rates, rate_errors)


def assign_to_cores(
    labels: Ints, margins: NDArray[np.float32], durations: Floats, n_states: int
) -> Ints:
    """Label each pose with the state whose core the body was in last.

    Recrossings of a border then do not count as transitions. `margins`, shaped like `labels`, say
    how much likelier the state of each pose is than the next likeliest state. The core of a state
    is the part with the largest margins. It is the whole state if bodies jump over its border.
    If no state needs a core, `labels` itself is returned.
    """
    if n_states < 2:
        return labels

    def select_beside_change(rows: slice) -> Bools:
        return _is_beside_change(labels, durations, rows)

    all_margins = _sample_margins(labels, margins, n_states, select=lambda rows: True)
    sorted_margins = [np.sort(state_margins) for state_margins in all_margins]
    border_margins = _sample_margins(labels, margins, n_states, select=select_beside_change)
    diffusive_states = [
        state
        for state in range(n_states)
        if _is_border_diffusive(sorted_margins[state], border_margins[state])
    ]
    if not diffusive_states:
        return labels

    def label_by_cores(fractions_outside_core: Floats) -> Ints:
        core_margins = np.full(n_states, -np.inf)
        for state in diffusive_states:
            rank = int(fractions_outside_core[state] * len(sorted_margins[state]))
            core_margins[state] = sorted_margins[state][rank]
        core_labels = compute_in_chunks(lambda rows: labels[rows], labels)
        _assign_to_last_core(core_labels, margins, core_margins, np.append(durations, np.nan))
        return core_labels

    # The smallest cores are tried first. A state whose visits are short then gets a larger core,
    # so that few visits miss it.
    max_outside = 1 - _MIN_CORE_FRACTION
    first_labels = label_by_cores(np.full(n_states, max_outside))
    durations_in_frames = np.where(np.isfinite(durations), 1.0, np.nan)
    dwell_frames = estimate_kinetics(first_labels, durations_in_frames, n_states).dwell_times
    outside = np.minimum(1 - 1 / (1 + _MISSED_VISITS * dwell_frames), max_outside)
    if (outside == max_outside).all():
        return first_labels
    return label_by_cores(outside)


def markov_test(labels: Ints, durations: Floats, counts: Ints) -> float | None:
    """Make the Chapman-Kolmogorov test of whether the kinetics are Markovian.

    Return how much more often a body is still in its state after a lag than the step `counts`
    predict, as a fraction of the correlation at lag 0. The result is 0 if the deviation is small
    or within the noise. It is negative if the visits are more alike in length than those of a
    Markov chain, and None if there is nothing to test.
    """
    n_steps = counts.sum(axis=1)
    exits = n_steps - counts.diagonal()
    transition_matrix = counts / np.maximum(n_steps, 1)[:, None]
    stretch_of_frame = np.append(0, np.cumsum(np.isnan(durations)))
    longest_stretch = np.bincount(stretch_of_frame).max()

    deviations = []
    for state in np.flatnonzero(exits >= _MIN_EXITS):
        other_population = 1 - n_steps[state] / n_steps.sum()
        tolerance = max(_MIN_MARKOV_DEVIATION, _MARKOV_NOISE / exits[state] ** 0.5)
        for multiple in _MARKOV_LAG_MULTIPLES:
            lag = round(multiple * other_population * n_steps[state] / exits[state])
            lag = max(lag, 2 * multiple)
            if 2 * lag > longest_stretch:
                continue
            later_states = _states_after_lag(labels, stretch_of_frame, int(state), lag)
            if not len(later_states):
                continue
            observed = np.mean(later_states == state)
            predicted = np.linalg.matrix_power(transition_matrix, lag)[state, state]
            deviation = (observed - predicted) / other_population
            deviations.append(deviation if abs(deviation) > tolerance else 0.0)

    if not deviations:
        return None
    if max(deviations) != 0:
        return float(max(deviations))
    return float(min(deviations))


def initial_state_fraction(counts: Ints, n_tracks: int) -> float:
    """Return the fraction of the populations that is set by the states in which the runs start.

    `counts` ``(k, k)`` are the steps between states, summed over `n_tracks` time series. The
    fraction is 1 if a state is never reached from the others.
    """
    # The tiny count on the diagonal makes a state that has no steps stay where it is.
    padded_counts = counts + 1e-9 * np.eye(len(counts))
    transition_matrix = padded_counts / (counts.sum(axis=1, keepdims=True) + 1e-9)
    slowest_eigenvalue = np.sort(np.linalg.eigvals(transition_matrix).real)[-2]
    relaxation_rate = max(1 - slowest_eigenvalue, 1e-12)
    relaxations_per_track = relaxation_rate * max(counts.sum(), 1) / n_tracks
    return float(-np.expm1(-relaxations_per_track) / relaxations_per_track)


def _states_after_lag(labels: Ints, stretch_of_frame: Ints, state: int, lag: int) -> Ints:
    """Return a sample of the states that bodies are in, `lag` frames after being in `state`."""
    origins = np.flatnonzero(stretch_of_frame[lag:] == stretch_of_frame[:-lag])
    stride = 1 + len(origins) * labels.shape[1] // _MAX_SAMPLED_POSES
    origins = origins[::stride]
    later_states = labels[origins + lag][labels[origins] == state]
    return later_states[later_states >= 0]


def _is_beside_change(labels: Ints, durations: Floats, rows: slice) -> Bools:
    """Return which poses of the frames `rows` come just before or after a change of state."""
    start = max(rows.start - 1, 0)
    stop = min(rows.stop + 1, len(labels))
    window = labels[start:stop]
    both_have_state = np.minimum(window[1:], window[:-1]) >= 0
    changes = (window[1:] != window[:-1]) & both_have_state
    changes[np.isnan(durations[start : stop - 1])] = False
    before_change = np.pad(changes, [(0, 1), (0, 0)])
    after_change = np.pad(changes, [(1, 0), (0, 0)])
    return (before_change | after_change)[rows.start - start : rows.stop - start]


def _sample_margins(
    labels: Ints,
    margins: NDArray[np.float32],
    n_states: int,
    select: Callable[[slice], Bools | bool],
) -> list[NDArray[np.float32]]:
    """Return an evenly spaced sample of the margins of each state.

    `select` takes a slice of the frames, and returns which of their poses may be sampled.
    """
    # Bin 0 takes the poses that are not selected or have no state.
    counts = np.zeros(n_states + 1, dtype=np.intp)
    for rows in chunk_slices(labels):
        bins = select(rows) * (labels[rows] + 1)
        counts += np.bincount(bins.ravel(), minlength=len(counts))
    strides = 1 + counts[1:] // _MAX_SAMPLED_POSES

    n_passed = np.zeros(n_states, dtype=np.intp)
    pieces: list[list[NDArray[np.float32]]] = [[] for _ in range(n_states)]
    for rows in chunk_slices(labels):
        selected = select(rows)
        for state, stride in enumerate(strides):
            values = margins[rows][selected & (labels[rows] == state)]
            first = -n_passed[state] % stride
            pieces[state].append(values[first::stride].copy())
            n_passed[state] += len(values)
    return [np.concatenate(state_pieces) for state_pieces in pieces]


def _is_border_diffusive(
    sorted_margins: NDArray[np.float32], border_margins: NDArray[np.float32]
) -> bool:
    """Return whether the poses beside a change of state have unusually small margins."""
    if not len(border_margins):
        return False
    ranks = np.maximum(np.searchsorted(sorted_margins, border_margins, side="right"), 1)
    nearness = -np.log(ranks / len(sorted_margins))
    # For jumps the ranks are uniform, so the sum of the nearnesses has a gamma distribution.
    p_value = gammaincc(len(border_margins), nearness.sum())
    return bool(nearness.mean() > _MIN_BORDER_NEARNESS and p_value < _P_NEAR_BORDER)


@kernel()
def _assign_to_last_core(
    labels: Ints, margins: NDArray[np.float32], core_margins: Floats, durations: Floats
) -> None:
    """Overwrite `labels` with the state whose core was reached last.

    A pose is in the core if its margin is at least `core_margins` of its state. `durations` has
    an entry for every frame here, and the last entry is NaN.
    """
    for body in range(labels.shape[1]):
        stretch_start = 0
        last_core = -1
        for row in range(labels.shape[0]):
            state = labels[row, body]
            in_core = state >= 0 and margins[row, body] >= core_margins[state]
            ends_stretch = math.isnan(durations[row])
            if last_core < 0 and (in_core or ends_stretch):
                # The frames before the first core of a stretch belong to that core.
                for earlier in range(stretch_start, row):
                    if state >= 0 and labels[earlier, body] >= 0:
                        labels[earlier, body] = state
            if in_core:
                last_core = state
            if state >= 0 and last_core >= 0:
                labels[row, body] = last_core
            if ends_stretch:
                stretch_start = row + 1
                last_core = -1


@kernel()
def _count_transitions(
    labels: Ints,
    durations: Floats,
    ends_run: Bools,
    counts: Ints,
    visits: Ints,
    total_times: Floats,
    sums: Floats,
) -> None:
    """Add the steps, the visits and the time in each state to `counts`, `visits`, `total_times`.

    `sums` ``(2, 3, k, k)`` receives n², n t and t², summed over the visits and over the runs.
    `durations` has an entry for every frame here, and the last entry is NaN.
    """
    n_states = len(total_times)
    run_transitions = np.zeros((n_states, n_states))
    run_times = np.zeros(n_states)
    for body in range(labels.shape[1]):
        visited_state = -1
        visit_time = 0.0
        for row in range(labels.shape[0]):
            state = labels[row, body]
            # A missing frame does not end a visit.
            if state >= 0 and state != visited_state:
                visits[state] += 1
                visited_state = state
                visit_time = 0.0
            next_state = -1 if math.isnan(durations[row]) else labels[row + 1, body]
            if state >= 0 and next_state >= 0:
                counts[state, next_state] += 1
                run_times[state] += durations[row]
                growth_of_square = durations[row] * (2 * visit_time + durations[row])
                visit_time += durations[row]
                for target in range(n_states):
                    sums[_OVER_VISITS, _TIME_SQUARED, state, target] += growth_of_square
                if next_state != state:
                    run_transitions[state, next_state] += 1
                    sums[_OVER_VISITS, _COUNT_SQUARED, state, next_state] += 1
                    sums[_OVER_VISITS, _COUNT_TIMES_TIME, state, next_state] += visit_time
            if ends_run[row]:
                for i in range(n_states):
                    for j in range(n_states):
                        n_transitions = run_transitions[i, j]
                        sums[_OVER_RUNS, _COUNT_SQUARED, i, j] += n_transitions**2
                        sums[_OVER_RUNS, _COUNT_TIMES_TIME, i, j] += n_transitions * run_times[i]
                        sums[_OVER_RUNS, _TIME_SQUARED, i, j] += run_times[i] ** 2
                        run_transitions[i, j] = 0.0
                    total_times[i] += run_times[i]
                    run_times[i] = 0.0
                visited_state = -1
