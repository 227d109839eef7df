"""Samples in time order: thinning them, and how much their correlation costs."""

import numpy as np
from scipy import fft

from mda_quat._arrays import Floats, Ints

_GOLDEN = (5**0.5 - 1) / 2


def spread_points(count: int) -> Floats:
    """Return a point in each of `count` equal parts of (0, 1), in step with no period."""
    index = np.arange(count)
    return (index + (0.5 + index * _GOLDEN) % 1) / count


def spread_picks(cumulative: Floats, count: int) -> Ints:
    """Return `count` ascending indices, evenly spread in a cumulative sum of weights."""
    picks = np.searchsorted(cumulative, spread_points(count) * cumulative[-1], side="right")
    return np.minimum(picks, len(cumulative) - 1)


def thin(weights: Floats, count: int) -> tuple[Ints, Floats]:
    """Return at most `count` indices in order, and weights (sum 1) that stand for all samples."""
    rows = np.flatnonzero(weights)
    if len(rows) <= count:
        return rows, weights[rows] / weights.sum()
    rows, repeats = np.unique(spread_picks(np.cumsum(weights), count), return_counts=True)
    return rows, repeats / count


def effective_count(weights: Floats) -> float:
    """Return the number of equal weights that would give a mean as precise (Kish)."""
    weights = weights / weights.max()
    return float(weights.sum() ** 2 / (weights @ weights))


def statistical_inefficiency(series: Floats, starts: Ints | None = None) -> tuple[float, int]:
    """Return how many samples of a centred series are worth one, and the lags that were summed.

    The autocorrelation is summed by Geyer's initial monotone sequence. No lag spans two of the
    runs that begin at `starts`.
    """
    n = len(series)
    if n < 4 or not series.any():
        return 1.0, 0
    covariance = np.zeros(n)
    for run in np.split(series / np.abs(series).max(), [] if starts is None else starts[1:]):
        size = fft.next_fast_len(2 * len(run), real=True)
        spectrum = fft.rfft(run, size)
        covariance[: len(run)] += fft.irfft(spectrum.real**2 + spectrum.imag**2, size)[: len(run)]
    covariance = covariance[: n - n % 2]
    pairs = (covariance[::2] + covariance[1::2]) / covariance[0]
    end = int(np.argmax(np.append(pairs, 0) <= 0))
    return max(2 * float(np.minimum.accumulate(pairs[:end]).sum()) - 1, 1.0), 2 * end
