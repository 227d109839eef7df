"""Find the wells of one angle and the transitions between them, quickly enough for many parts.

A well is a peak of the histogram that is separated from its neighbours by a deep and significant
dip. Noise of any size about a single value has no such dip, so it makes no extra wells.
"""

from typing import NamedTuple

import numpy as np

from mda_quat._arrays import Bools, Floats, Ints

# The histogram has this many bins, and is treated as a circle.
_N_BINS = 120

# The histogram of an angle that is not periodic spans this many times the range of the angle. The
# margin keeps the two ends of the range apart on the circle.
_RANGE_MARGIN = 1.4

# The histogram is smoothed by a Gaussian. This many of its widths fit between two wells that are
# as close as is allowed.
_WIDTHS_PER_SEPARATION = 5

# At most this many widths of the smoothing Gaussian fit into the span of the histogram.
_MAX_WIDTHS_PER_SPAN = 40

# A dip must fall to this fraction of the lower of its two peaks, which is a barrier of about kT.
_MAX_DIP_RATIO = 0.4

# The count at the lower peak must exceed the count in the dip by this many standard deviations.
# Six frames against none are just enough.
_MIN_DIP_SIGMAS = 2.4

# The variance of a count in the smoothed histogram is the count divided by this, which is about √2
# for a Gaussian window of height 1.
_SMOOTHED_VARIANCE_DIVISOR = 1.4

# A peak with less than this fraction of the frames is an excursion and not a well.
_MIN_POPULATION = 0.01

# The core of a well reaches this fraction of the way from its peak to each of its borders.
_CORE_FRACTION = 0.5

# Bins whose smoothed counts are within this of the lowest count all belong to the bottom of a dip.
_DIP_BOTTOM_TOLERANCE = 1e-3


class Wells(NamedTuple):
    """The wells of an angle, with the most populated well first."""

    #: Shape (n_wells,): the angle at the peak of each well, in degrees.
    centers: Floats
    #: Shape (n_frames,): the well whose core was entered last, or -1 where the angle is NaN.
    labels: Ints
    #: The number of transitions between wells.
    n_transitions: int


class _PeakBins(NamedTuple):
    """The significant peaks of a circular histogram."""

    peaks: list[int]
    #: The bin of the lowest point after each peak. The list is empty if there is only one peak.
    borders: list[int]


def find_wells(
    degrees: Floats, within_run: Bools, min_separation: float, periodic: bool = False
) -> Wells:
    """Return the wells of a time series of angles, `degrees` ``(n_frames,)``.

    `within_run` ``(n_frames - 1,)`` says which steps stay within a run. Two wells are at least
    `min_separation` degrees apart.
    """
    labels = np.full(len(degrees), -1)
    valid = np.isfinite(degrees)
    if not valid.any():
        return Wells(np.zeros(0), labels, 0)
    angles = degrees[valid]

    if periodic:
        span = 360.0
        lower_edge = -180.0
    else:
        span = _RANGE_MARGIN * max(np.ptp(angles), min_separation)
        lower_edge = (angles.min() + angles.max() - span) / 2
    bins = ((angles - lower_edge) * (_N_BINS / span)).astype(np.intp) % _N_BINS
    counts = np.bincount(bins, minlength=_N_BINS)
    smoothing_degrees = max(min_separation / _WIDTHS_PER_SEPARATION, span / _MAX_WIDTHS_PER_SPAN)
    peaks, borders = _find_peaks(
        counts,
        smoothing_width=smoothing_degrees * _N_BINS / span,
        min_separation=min_separation * _N_BINS / span,
    )
    if len(peaks) == 1:
        labels[valid] = 0
        center = lower_edge + (peaks[0] + 0.5) * span / _N_BINS
        return Wells(np.array([center]), labels, 0)

    run_of_frame = np.append(0, np.cumsum(~within_run))[valid]
    begins_run = np.append(True, np.diff(run_of_frame) != 0)
    well_of_frame = _assign_to_last_core(bins, begins_run, peaks, borders)
    n_transitions = np.count_nonzero((np.diff(well_of_frame) != 0) & ~begins_run[1:])

    by_population = np.argsort(-np.bincount(well_of_frame, minlength=len(peaks)), kind="stable")
    labels[valid] = np.argsort(by_population)[well_of_frame]
    centers = lower_edge + (np.array(peaks)[by_population] + 0.5) * span / _N_BINS
    return Wells(centers, labels, int(n_transitions))


def _assign_to_last_core(
    bins: Ints, begins_run: Bools, peaks: list[int], borders: list[int]
) -> Ints:
    """Return for each frame the well whose core was entered last, or in which its run began."""
    well_of_bin = np.zeros(_N_BINS, dtype=np.intp)
    is_core_bin = np.zeros(_N_BINS, dtype=bool)
    for well, peak in enumerate(peaks):
        n_before = (peak - borders[well - 1]) % _N_BINS
        n_after = (borders[well] - peak) % _N_BINS
        well_of_bin[np.arange(peak - n_before, peak + n_after) % _N_BINS] = well
        core_start = peak - int(_CORE_FRACTION * n_before)
        core_stop = peak + int(_CORE_FRACTION * n_after) + 1
        is_core_bin[np.arange(core_start, core_stop) % _N_BINS] = True
    decides_well = is_core_bin[bins] | begins_run
    last_deciding_frame = np.maximum.accumulate(np.where(decides_well, np.arange(len(bins)), 0))
    return well_of_bin[bins][last_deciding_frame]


def _find_peaks(counts: Ints, smoothing_width: float, min_separation: float) -> _PeakBins:
    """Return the significant peaks of a circular histogram. Both lengths are in bins.

    The search starts from all local maxima. As long as any dip is not significant, it drops the
    lower of the two peaks beside the shallowest such dip.
    """
    smoothed = _smooth_on_circle(counts, smoothing_width)
    is_maximum = (smoothed > np.roll(smoothed, 1)) & (smoothed >= np.roll(smoothed, -1))
    peaks = np.flatnonzero(is_maximum).tolist()
    if not peaks:
        peaks = [0]

    while len(peaks) > 1:
        # Each arc holds the bins from one peak to the next.
        arcs = [
            np.arange(peak, peak + (next_peak - peak) % _N_BINS) % _N_BINS
            for peak, next_peak in zip(peaks, np.roll(peaks, -1), strict=True)
        ]
        borders = [_middle_of_dip(smoothed, arc) for arc in arcs]
        heights = smoothed[peaks]
        lower_heights = np.minimum(heights, np.roll(heights, -1))
        dips = smoothed[borders]

        noise = np.sqrt((lower_heights + dips) / _SMOOTHED_VARIANCE_DIVISOR)
        too_shallow = dips > _MAX_DIP_RATIO * lower_heights
        within_noise = lower_heights - dips < _MIN_DIP_SIGMAS * noise
        too_close = np.array([len(arc) for arc in arcs]) < min_separation
        too_rare = lower_heights < _MIN_POPULATION * counts.sum()
        rejected = too_shallow | within_noise | too_close | too_rare
        if not rejected.any():
            return _PeakBins(peaks, borders)

        dip_ratios = dips / np.maximum(lower_heights, 1e-9)
        left = int(np.argmax(np.where(rejected, dip_ratios, -1)))
        right = (left + 1) % len(peaks)
        if heights[left] < heights[right]:
            del peaks[left]
        else:
            del peaks[right]
    return _PeakBins(peaks, [])


def _smooth_on_circle(counts: Ints, width: float) -> Floats:
    """Convolve a circular histogram with a Gaussian of height 1, whose `width` is in bins."""
    offsets = np.minimum(np.arange(_N_BINS), _N_BINS - np.arange(_N_BINS))
    window = np.fft.rfft(np.exp(-0.5 * (offsets / width) ** 2))
    smoothed = np.fft.irfft(np.fft.rfft(counts) * window, _N_BINS)
    # Rounding keeps the round-off of the transform from making peaks in empty regions.
    return np.maximum(smoothed, 0).round(6)


def _middle_of_dip(heights: Floats, arc: Ints) -> int:
    """Return the middle one of the lowest bins in an `arc` of the histogram."""
    lowest_bins = arc[heights[arc] <= heights[arc].min() + _DIP_BOTTOM_TOLERANCE]
    return int(lowest_bins[len(lowest_bins) // 2])
