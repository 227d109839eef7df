"""Whether conditions differ: in their populations, and in their mean poses."""

import numpy as np
from scipy.special import chdtrc

from mda_quat._arrays import Floats

_MANY_EVENTS = 30  # from here on, the autocorrelation is the better guide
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


def axes_along(vector: Floats) -> Floats:
    """Return three directions as rows, of which the first is that of `vector`."""
    return np.linalg.svd(vector[None])[2]


def length_interval(length: float, errors: Floats) -> Floats:
    """Return a 95 % interval for the length of a vector, from its errors along `axes_along`.

    Noise across a vector can only lengthen it, so that comes off the lower end.
    """
    least = max(length - _Z * errors[0], 0.0) ** 2 - errors[1:] @ errors[1:]
    return np.array([np.sqrt(max(least, 0.0)), length + _Z * errors[0]])
