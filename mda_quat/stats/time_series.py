"""Tools for samples in time order: thinning them, and measuring their autocorrelation."""

from typing import NamedTuple

import numpy as np
from scipy import fft

from mda_quat._arrays import Floats, Ints

# The fractional parts of the multiples of this number never repeat, and fill (0, 1) evenly.
_INVERSE_GOLDEN_RATIO = (5**0.5 - 1) / 2

# A series of fewer samples than this is treated as uncorrelated.
_MIN_SAMPLES = 4


class StatisticalInefficiency(NamedTuple):
    """How strongly a time series is correlated."""

    #: The number of consecutive samples that are worth one independent sample. It is at least 1.
    value: float
    #: The number of lags over which the autocorrelation function was summed.
    n_lags: int


def stratified_points(count: int) -> Floats:
    """Return one point in each of `count` equal parts of the interval (0, 1).

    The position within the part varies, so that the points do not fall in step with any period
    in the data that they sample.
    """
    index = np.arange(count)
    offsets = (0.5 + index * _INVERSE_GOLDEN_RATIO) % 1
    return (index + offsets) / count


def stratified_indices(cumulative: Floats, count: int) -> Ints:
    """Return `count` ascending indices that are evenly spread in a cumulative sum of weights."""
    targets = stratified_points(count) * cumulative[-1]
    indices = np.searchsorted(cumulative, targets, side="right")
    return np.minimum(indices, len(cumulative) - 1)


def thin_samples(weights: Floats, count: int) -> tuple[Ints, Floats]:
    """Choose at most `count` samples that represent all the weighted samples.

    Return the ascending indices of the chosen samples, and their new weights, which sum to 1.
    """
    rows = np.flatnonzero(weights)
    if len(rows) <= count:
        return rows, weights[rows] / weights.sum()
    picks = stratified_indices(np.cumsum(weights), count)
    rows, times_picked = np.unique(picks, return_counts=True)
    return rows, times_picked / count


def effective_sample_size(weights: Floats) -> float:
    """Return Kish's effective sample size.

    This is the number of equally weighted samples whose mean would be as precise.
    """
    weights = weights / weights.max()
    return float(weights.sum() ** 2 / (weights @ weights))


def statistical_inefficiency(series: Floats, starts: Ints | None = None) -> StatisticalInefficiency:
    """Return the statistical inefficiency of a `series` ``(n,)`` whose mean has been subtracted.

    The autocorrelation function is summed by Geyer's initial monotone sequence. `starts` holds
    the index at which each run begins, and no pair of samples from two runs is correlated.
    """
    n_samples = len(series)
    if n_samples < _MIN_SAMPLES or not series.any():
        return StatisticalInefficiency(1.0, 0)

    scaled = series / np.abs(series).max()
    runs = [scaled] if starts is None else np.split(scaled, starts[1:])
    autocovariance = np.zeros(n_samples)
    for run in runs:
        fft_size = fft.next_fast_len(2 * len(run), real=True)
        spectrum = fft.rfft(run, fft_size)
        power = spectrum.real**2 + spectrum.imag**2
        autocovariance[: len(run)] += fft.irfft(power, fft_size)[: len(run)]

    # Geyer adds the lags in pairs, stops at the first pair that is not positive, and does not let
    # any pair exceed an earlier pair.
    autocovariance = autocovariance[: n_samples - n_samples % 2]
    pair_sums = (autocovariance[::2] + autocovariance[1::2]) / autocovariance[0]
    n_positive = int(np.argmax(np.append(pair_sums, 0) <= 0))
    monotone_sum = float(np.minimum.accumulate(pair_sums[:n_positive]).sum())
    return StatisticalInefficiency(max(2 * monotone_sum - 1, 1.0), 2 * n_positive)
