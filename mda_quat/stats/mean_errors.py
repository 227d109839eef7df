"""The error of a mean over frames that are correlated, and may be of several runs and bodies."""

from typing import NamedTuple

import numpy as np
from scipy.special import fdtrc, stdtrit

from mda_quat._arrays import Floats, Ints
from mda_quat.stats.time_series import effective_count, statistical_inefficiency

_ENOUGH_BODIES = 8  # for their scatter to measure the error
_BATCHES = 12  # long enough to hold what the autocorrelation loses in its noise
_SUSPECT, _BEYOND_DOUBT = 0.02, 0.002  # chances of a scatter: it sets the error; it is reported
_NOTABLE = 2.0  # times the variance: a smaller excess changes no conclusion


class MeanError(NamedTuple):
    """An error of which 1.96 span a 95 % interval, and what has widened it."""

    error: float
    runs_differ: bool = False  #: by more than the fluctuations within each explain
    drifts: bool = False  #: long stretches do, though the frames seem to forget quickly


def run_starts(runs: Ints) -> Ints:
    """Return where each run begins, among rows that are in order."""
    return np.append(0, np.flatnonzero(np.diff(runs)) + 1)


def mean_error(parts: Floats, weights: Floats, starts: Ints, by_body: Floats) -> MeanError:
    """Return the error, from each frame's and each body's part in the mean's deviation.

    Either kind of part sums to zero. The runs begin at `starts`. The series allows for bodies that
    move together; the scatter of runs, bodies and long stretches allows for motion too slow for
    the series to show. The largest error counts.
    """
    error, freedom = _from_series(parts, weights, starts)
    runs_differ = drifts = False
    if len(starts) > 1:
        sums = np.add.reduceat(parts, starts)
        means = np.repeat(
            sums / np.add.reduceat(weights, starts), np.diff(starts, append=len(parts))
        )
        within = _from_series(parts - weights * means, weights, starts)
        chance, runs_differ = _excess(sums, *within)
        error = max(error, _scatter(sums, widened=chance < _SUSPECT))
    if len(parts) >= 10 * _BATCHES and not runs_differ:
        sums = np.add.reduceat(parts, np.arange(_BATCHES) * len(parts) // _BATCHES)
        if drifts := _excess(sums, error, freedom)[1]:
            error = _scatter(sums, widened=True)
    if len(by_body) >= _ENOUGH_BODIES:
        error = max(error, _scatter(by_body, widened=True))
    return MeanError(error, runs_differ, drifts)


def _from_series(parts: Floats, weights: Floats, starts: Ints) -> tuple[float, float]:
    """Return the error that the autocorrelation gives, and its degrees of freedom."""
    factor, lags = statistical_inefficiency(parts, starts)
    # Taking out the mean lowers every covariance that was summed, and few blocks give a rough sum.
    blocks = len(parts) / max(2 * lags - 1, 1) if factor > 1 else effective_count(weights)
    blocks = max(blocks, 2)
    variance = factor * (parts @ parts) * blocks / (blocks - 1)
    return float(np.sqrt(variance) * stdtrit(2 * blocks, 0.975) / 1.96), 2 * blocks


def _scatter(sums: Floats, widened: bool) -> float:
    """Return the error that independent sums give; `widened` allows for their being few."""
    m = len(sums)
    return float(
        np.sqrt(sums @ sums * m / (m - 1)) * (stdtrit(max(m - 1, 2), 0.975) / 1.96) ** widened
    )


def _excess(sums: Floats, error: float, freedom: float) -> tuple[float, bool]:
    """Return the chance of so large a scatter, given `error`; and whether it is to be reported."""
    ratio = (_scatter(sums, widened=False) / max(error, 1e-12)) ** 2
    chance = float(fdtrc(len(sums) - 1, freedom, ratio))
    return chance, chance < _BEYOND_DOUBT and ratio > _NOTABLE
