"""The wells of one angle, and the passages between them: a quick look at hundreds of parts.

A well is a peak of the histogram that a deep and significant dip parts from its neighbours. Noise
of any size about one value has no such dip, so it makes no states.
"""

from typing import NamedTuple

import numpy as np

from mda_quat._arrays import Bools, Floats, Ints

_BINS = 120
_DIP = 0.4  # of the lower peak: a barrier of about kT
_SIGMAS = 2.4  # of the counts at that peak over those in the dip: six frames against none
_RAREST = 0.01  # of the frames: less is an excursion
_CORE = 0.5  # of the way from a peak to its border


class Wells(NamedTuple):
    """The wells, the most populated first."""

    centers: Floats  #: in degrees
    labels: Ints  #: the well whose core was entered last; -1 where the angle is NaN
    changes: int


def find_wells(degrees: Floats, linked: Bools, least_apart: float, periodic: bool = False) -> Wells:
    """Return the wells of a series; `linked` says which of its steps stay within a run."""
    seen = np.isfinite(degrees)
    if not seen.any():
        return Wells(np.zeros(0), np.full(len(degrees), -1), 0)
    x = degrees[seen]
    low, span = -180.0, 360.0
    if not periodic:  # a margin keeps the two ends of the circle apart
        span = 1.4 * max(np.ptp(x), least_apart)
        low = (x.min() + x.max() - span) / 2
    bins = ((x - low) * (_BINS / span)).astype(np.intp) % _BINS
    counts = np.bincount(bins, minlength=_BINS)
    width = max(least_apart / 5, span / 40) * _BINS / span
    peaks, borders = _peaks(counts, width, least_apart * _BINS / span)
    labels = np.full(len(degrees), -1)
    if len(peaks) == 1:
        labels[seen] = 0
        return Wells(np.array([low + (peaks[0] + 0.5) * span / _BINS]), labels, 0)

    basin, core = np.zeros(_BINS, dtype=np.intp), np.zeros(_BINS, dtype=bool)
    for well, peak in enumerate(peaks):
        before, after = (peak - borders[well - 1]) % _BINS, (borders[well] - peak) % _BINS
        basin[np.arange(peak - before, peak + after) % _BINS] = well
        core[np.arange(peak - int(_CORE * before), peak + int(_CORE * after) + 1) % _BINS] = True
    run = np.append(0, np.cumsum(~linked))[seen]
    begins = np.append(True, np.diff(run) != 0)
    settled = basin[bins][
        np.maximum.accumulate(np.where(core[bins] | begins, np.arange(len(x)), 0))
    ]
    order = np.argsort(-np.bincount(settled, minlength=len(peaks)), kind="stable")
    labels[seen] = np.argsort(order)[settled]
    changes = np.count_nonzero((np.diff(settled) != 0) & ~begins[1:])
    return Wells(low + (np.array(peaks)[order] + 0.5) * span / _BINS, labels, int(changes))


def _peaks(counts: Ints, width: float, least_apart: float) -> tuple[list[int], list[int]]:
    """Return the bins of the peaks on a circle, and of the lowest point after each."""
    offsets = np.minimum(np.arange(_BINS), _BINS - np.arange(_BINS))
    window = np.fft.rfft(np.exp(-0.5 * (offsets / width) ** 2))
    near = np.maximum(np.fft.irfft(np.fft.rfft(counts) * window, _BINS), 0).round(6)
    peaks = np.flatnonzero((near > np.roll(near, 1)) & (near >= np.roll(near, -1))).tolist() or [0]
    while len(peaks) > 1:
        spans = [
            np.arange(a, a + (b - a) % _BINS) % _BINS
            for a, b in zip(peaks, np.roll(peaks, -1), strict=True)
        ]
        borders = [_middle_of_lowest(near, span) for span in spans]
        heights = near[peaks]
        lower, dips = np.minimum(heights, np.roll(heights, -1)), near[borders]
        faint = (dips > _DIP * lower) | (lower - dips < _SIGMAS * np.sqrt((lower + dips) / 1.4))
        faint |= (np.array([len(span) for span in spans]) < least_apart) | (
            lower < _RAREST * counts.sum()
        )
        if not faint.any():
            return peaks, borders
        left = int(np.argmax(np.where(faint, dips / np.maximum(lower, 1e-9), -1)))
        right = (left + 1) % len(peaks)
        del peaks[left if heights[left] < heights[right] else right]
    return peaks, []


def _middle_of_lowest(heights: Floats, span: Ints) -> int:
    lowest = span[heights[span] <= heights[span].min() + 1e-3]
    return int(lowest[len(lowest) // 2])
