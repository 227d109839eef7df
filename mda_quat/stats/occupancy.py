"""Populations, their errors and kinetics, from the state of each body in each frame.

`labels` are ``(n_frames, n_bodies)``, in time order, and -1 where there is no state.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from mda_quat._arrays import Floats, Ints
from mda_quat.stats.time_series import effective_count, inefficiency

_BLOCK = 1_000_000
_LONGEST_SERIES = 200_000
_ENOUGH_BODIES = 8  # for their scatter to measure the error


class Populations(NamedTuple):
    """For each state: its share, and the errors of that and of its log-ratio to state 0."""

    values: Floats
    errors: Floats
    log_ratio_errors: Floats


class Kinetics(NamedTuple):
    """Steps from state to state ``(k, k)``, separate stays ``(k,)`` and their mean length."""

    counts: Ints
    visits: Ints
    dwell_times: Floats


def populations(labels: Ints, weights: Floats, n_states: int) -> Populations:
    """Return the populations, with errors of which 1.96 span a 95 % interval."""
    if not n_states:
        return Populations(np.zeros(0), np.zeros(0), np.zeros(0))
    by_frame, by_body = _tally(labels, weights, n_states)
    by_frame, by_body = by_frame[by_frame.any(axis=1)], by_body[by_body.any(axis=1)]
    values = by_frame.sum(axis=0) / by_frame.sum()
    errors, log_ratio_errors = np.zeros(n_states), np.zeros(n_states)
    for state in np.flatnonzero((values > 0) & (values < 1)):
        p, chosen = values[state], np.eye(n_states)[state]
        error = _error(by_frame, by_body, chosen - p)
        # A state that happens to be seen too seldom also seems too precise. So the variance
        # is that of a population nearer to a half, as at the far end of Wilson's interval.
        n = p * (1 - p) / max(error**2, 1e-300)
        adjusted = (n * p + 4) / (n + 8)
        errors[state] = min(np.sqrt(adjusted * (1 - adjusted) / (n + 1e-300)), 0.5)
        if state and values[0] > 0:
            contrast = chosen / p - np.eye(n_states)[0] / values[0]
            log_ratio_errors[state] = _error(by_frame, by_body, contrast)
    return Populations(values, errors, log_ratio_errors)


def kinetics(labels: Ints, durations: Floats, n_states: int) -> Kinetics:
    """Return the kinetics; `durations` ``(n_frames - 1,)`` are NaN across breaks in the run.

    A dwell time is the time seen in a state over the number of exits seen, which the stays that
    are cut short by the ends of the run do not bias. It is infinite for a state never left.
    """
    size = n_states + 1  # the last is for no state
    counts, time = np.zeros(size * size, np.intp), np.zeros(size * size)
    visits = np.zeros(size, np.intp)
    latest = np.full(labels.shape[1], -1)
    step = max(1, _BLOCK // 4 // labels.shape[1])
    for start in range(0, len(labels), step):
        block, steps = labels[start : start + step + 1] % size, durations[start : start + step]
        pairs = (block[:-1] * size + block[1:])[np.isfinite(steps)]
        counts += np.bincount(pairs.ravel(), minlength=size * size)
        spans = np.repeat(steps[np.isfinite(steps)], labels.shape[1])
        time += np.bincount(pairs.ravel(), spans, minlength=size * size)

        # A missing frame does not end a visit.
        block = np.vstack([latest, labels[start : start + step]])
        seen = np.where(block >= 0, np.arange(len(block))[:, None], 0)
        block = np.take_along_axis(block, np.maximum.accumulate(seen), axis=0)
        visits += np.bincount(block[1:][block[1:] != block[:-1]], minlength=size)
        latest = block[-1]
    matrix = counts.reshape(size, size)[:-1, :-1]
    exits = matrix.sum(axis=1) - matrix.diagonal()
    spent = time.reshape(size, size)[:-1, :-1].sum(axis=1)
    return Kinetics(matrix, visits[:-1], np.where(exits > 0, spent / np.maximum(exits, 1), np.inf))


def _tally(labels: Ints, weights: Floats, n_states: int) -> tuple[Floats, Floats]:
    """Return the weight in each state: by frame, or by stretch of a long run; and by body."""
    n_frames, n_bodies = labels.shape
    stretch = -(-n_frames // _LONGEST_SERIES)
    by_frame = np.empty((-(-n_frames // stretch), n_states))
    by_body = np.zeros((n_bodies, n_states))
    step = max(1, _BLOCK // n_bodies // stretch) * stretch
    for start in range(0, n_frames, step):
        block, row = labels[start : start + step], start // stretch
        for state in range(n_states):
            weighted = (block == state) * weights[start : start + step, None]
            sums = np.add.reduceat(weighted.sum(axis=1), np.arange(0, len(block), stretch))
            by_frame[row : row + len(sums), state] = sums
            by_body[:, state] += weighted.sum(axis=0)
    return by_frame, by_body


def _error(by_frame: Floats, by_body: Floats, contrast: Floats) -> float:
    """Return the error of the mean of a function of the state, whose mean is zero.

    The series of sums over the bodies allows for their moving together. Their scatter allows
    for motion too slow for the run to show. The larger error counts.
    """
    total = by_frame.sum()
    series = by_frame @ contrast / total
    factor, lags = inefficiency(series)
    n = effective_count(by_frame.sum(axis=1))
    # Taking out the mean lowers every covariance that was summed, and few blocks give a rough sum.
    blocks = max(len(series) / max(2 * lags - 1, 1), 2) if factor > 1 else max(n, 2)
    variance = factor * (series @ series) * blocks / (blocks - 1)
    error = np.sqrt(variance) * stdtrit(2 * blocks, 0.975) / 1.96
    if len(by_body) >= _ENOUGH_BODIES:
        parts, m = by_body @ contrast / total, len(by_body)
        error = max(error, np.sqrt(parts @ parts * m / (m - 1)) * stdtrit(m - 1, 0.975) / 1.96)
    return float(error)
