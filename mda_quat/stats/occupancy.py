"""Populations and their errors, from the state of each body in each frame.

`labels` are ``(n_frames, n_bodies)``, in time order, and -1 where there is no state.
"""

from typing import NamedTuple

import numpy as np

from mda_quat._arrays import Floats, Ints
from mda_quat.stats.mean_errors import MeanError, mean_error

GAS_CONSTANT = 8.31446261815324e-3  # kJ/(mol K)
_BLOCK = 1_000_000
_LONGEST_SERIES = 200_000


class Populations(NamedTuple):
    """For each state: its share, and the errors of that and of its log-ratio to state 0."""

    values: Floats
    errors: Floats
    log_ratio_errors: Floats
    counts: Floats  #: the independent samples that would give such errors; NaN for 0 or 100 %
    runs_differ: bool
    drifts: bool


def populations(
    labels: Ints, weights: Floats, n_states: int, starts: Ints | None = None
) -> Populations:
    """Return the populations, with errors of which 1.96 span a 95 % interval.

    The runs begin at the rows `starts`.
    """
    errors, log_ratio_errors = np.zeros((2, n_states))
    counts, found = np.full(n_states, np.nan), [MeanError(0.0)]
    if not n_states:
        return Populations(np.zeros(0), errors, log_ratio_errors, counts, False, False)
    by_frame, by_body, stretch = _tally(labels, weights, n_states)
    kept = np.flatnonzero(by_frame.any(axis=1))
    starts = np.unique(np.searchsorted(kept, [0] if starts is None else starts // stretch))
    by_frame, by_body = by_frame[kept], by_body[by_body.any(axis=1)]
    total, starts = by_frame.sum(), starts[starts < len(kept)]
    values = by_frame.sum(axis=0) / total

    def error_of(contrast: Floats) -> MeanError:
        parts = by_frame @ contrast / total
        return mean_error(parts, by_frame.sum(axis=1), starts, by_body @ contrast / total)

    for state in np.flatnonzero((values > 0) & (values < 1)):
        p, chosen = values[state], np.eye(n_states)[state]
        found.append(error_of(chosen - p))
        counts[state] = p * (1 - p) / max(found[-1].error ** 2, 1e-300)
        errors[state] = share_error(p, counts[state])
        if state and values[0] > 0:
            log_ratio_errors[state] = error_of(chosen / p - np.eye(n_states)[0] / values[0]).error
    flags = any(each.runs_differ for each in found), any(each.drifts for each in found)
    return Populations(values, errors, log_ratio_errors, counts, *flags)


def share_error(share: float, count: float) -> float:
    """Return the error of a share of so many independent samples.

    A state that happens to be seen too seldom also seems too precise. So the variance is that of
    a population nearer to a half, as at the far end of Wilson's interval.
    """
    adjusted = (count * share + 4) / (count + 8)
    return min(float(np.sqrt(adjusted * (1 - adjusted) / (count + 1e-300))), 0.5)


def free_energies(shares: Floats, temperature: float) -> Floats:
    """Return those of the states ``(..., n_states)`` above state 0, in kJ/mol."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return GAS_CONSTANT * temperature * np.log(shares[..., :1] / shares)


def _tally(labels: Ints, weights: Floats, n_states: int) -> tuple[Floats, Floats, int]:
    """Return the weight in each state by stretch of frames and by body; and a stretch's length."""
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
    return by_frame, by_body, stretch
