"""Whether conditions differ: in their populations, and in their mean poses."""

import numpy as np
from scipy.special import chdtrc, fdtrc, stdtr

from mda_quat._arrays import Floats
from mda_quat.stats.time_series import statistical_inefficiency

_MANY_EVENTS = 30  # from here on, the autocorrelation is the better guide
_BATCH, _MOST_BATCHES = 8, 30  # correlation times in one, which makes it independent; in a run
_RUNS_DIFFER = 0.05  # the chance of their scatter below which each run is one sample
_Z = 1.96  # errors on either side of a 95 % interval


def fill_counts(counts: Floats, lengths: Floats, n_runs: Floats) -> Floats:
    """Return the independent samples ``(n_conditions, n_states)``, also where a state is unseen.

    Such a state is taken to come and go as slowly as in the slowest of the other conditions. If
    none shows that, each run is one sample.
    """
    slowest = np.nan_to_num(np.fmin.reduce(counts / lengths[:, None], axis=0))
    return np.where(
        np.isnan(counts), np.maximum(slowest * lengths[:, None], n_runs[:, None]), counts
    )


def chance_of_equal(shares: Floats, counts: Floats, events: Floats) -> float:
    """Return the chance of such differences if all conditions have the same populations.

    Each state gets Pearson's test on its independent samples, and the least chance is multiplied
    by the number of states that can vary (Bonferroni). `events` are the passages into and out of
    each state, and the runs.
    """
    # A few brief visits look like fast exchange, but a few passages are only so many samples.
    variance = np.maximum(shares.mean(axis=0) * (1 - shares.mean(axis=0)), 1e-12)
    counts = np.minimum(counts, events / (4 * variance) * (1 + events / _MANY_EVENTS))
    common = np.sum(shares * counts, axis=0) / counts.sum(axis=0)
    varies = (common > 0) & (common < 1) & (np.ptp(shares, axis=0) > 0)
    if not varies.any():
        return 1.0 if shares.size else np.nan
    squares = (
        np.sum(counts * (shares - common) ** 2, axis=0)[varies] / (common * (1 - common))[varies]
    )
    n_tests = 1 if varies.sum() == 2 else varies.sum()
    return float(min(n_tests * chdtrc(len(shares) - 1, squares.max()), 1))


def chance_of_same_mean(first: list[Floats], second: list[Floats]) -> float:
    """Return the chance of such a difference between two conditions, each a list of runs.

    This is Welch's test on the means of long batches. Its tail holds where hundreds of parts are
    tested, since a run that has not converged has two batches, and so hardly any say.
    """
    samples = [_independent_means(runs) for runs in (first, second)]
    if min(map(len, samples)) < 2:
        return 1.0
    variances = np.array([each.var(ddof=1) / len(each) for each in samples]) + 1e-18
    freedom = variances.sum() ** 2 / np.sum(variances**2 / [len(each) - 1 for each in samples])
    t = abs(samples[0].mean() - samples[1].mean()) / np.sqrt(variances.sum())
    return float(2 * stdtr(freedom, -t))


def holm(chances: Floats) -> Floats:
    """Return chances that allow for the number of tests, by Holm's method."""
    order, adjusted = np.argsort(chances, kind="stable"), np.empty(len(chances))
    adjusted[order] = np.maximum.accumulate(chances[order] * np.arange(len(chances), 0, -1))
    return np.minimum(adjusted, 1)


def _independent_means(runs: list[Floats]) -> Floats:
    batches = []
    for run in (run for run in runs if len(run) > 1):
        count = np.clip(
            len(run) // (_BATCH * statistical_inefficiency(run - run.mean())[0]), 2, _MOST_BATCHES
        )
        batches.append(np.array([part.mean() for part in np.array_split(run, int(count))]))
    every, means = np.concatenate([[], *batches]), np.array([each.mean() for each in batches])
    if len(batches) > 1:
        within = sum(each.var() * len(each) for each in batches) / (len(every) - len(batches))
        between = (every.var() * len(every) - within * (len(every) - len(batches))) / (
            len(batches) - 1
        )
        if (
            fdtrc(len(batches) - 1, len(every) - len(batches), between / (within + 1e-18))
            < _RUNS_DIFFER
        ):
            return means
    return every


def axes_along(vector: Floats) -> Floats:
    """Return three directions as rows, of which the first is that of `vector`."""
    return np.linalg.svd(vector[None])[2]


def length_interval(length: float, errors: Floats) -> Floats:
    """Return a 95 % interval for the length of a vector, from its errors along `axes_along`.

    Noise across a vector can only lengthen it, so that comes off the lower end.
    """
    least = max(length - _Z * errors[0], 0.0) ** 2 - errors[1:] @ errors[1:]
    return np.array([np.sqrt(max(least, 0.0)), length + _Z * errors[0]])
