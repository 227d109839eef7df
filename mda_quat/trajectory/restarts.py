"""Tools for recognising restarts, which leave frames written twice and clocks that go back.

One part puts the stored times on a single clock. The other measures how far the bodies rotate
between two frames, which tells a repeated frame from a new one.
"""

import math
from itertools import pairwise

import numpy as np

from mda_quat._arrays import Floats, Ints
from mda_quat._caveats import advise

# Time steps may differ by this fraction and still count as equal, because some files print the
# times with few digits.
TIME_STEP_TOLERANCE = 0.02
# A clock that stalls or goes back at more than this fraction of the frames is simply wrong.
MAX_RESTART_FRACTION = 0.1
# A value of `rotational_motion` below this is round-off.
ROUND_OFF_MOTION = 1e-13
# The median motion is taken over at most this many steps, which is enough and quick on any run.
_MAX_SAMPLED_STEPS = 1000
# For the same reason, the motion is averaged over at most this many bodies.
_MAX_SAMPLED_BODIES = 16

GIVE_DT_ADVICE = advise(
    "If the frames are evenly spaced, pass [dt=|--dt], the time in ps from one frame of the "
    "trajectory to the next."
)


class ClockError(ValueError):
    """The stored times cannot put the frames in order, or give no time step."""


def put_on_one_clock(times: Floats, resolution: float) -> tuple[Ints, Floats]:
    """Put the stored times on one ascending clock, and drop the frames that a restart replaced.

    `resolution` is how far rounding may have moved a time, in ps. The results are the indices of
    the times that are kept, in order of time, and their values on the new clock.
    """
    time_step = float(np.median(np.abs(np.diff(times))))
    if time_step <= resolution:
        raise ClockError(
            "Most frames have the same time as the one before, so the time step is unknown. "
            + GIVE_DT_ADVICE
        )
    tolerance = TIME_STEP_TOLERANCE * time_step + resolution
    segments = _ascending_segments(times, time_step, tolerance)

    times = times.copy()
    shift = 0.0
    clock_origin = times[segments[0][0]]
    for previous, segment in pairwise(segments):
        start = times[segment[0]]
        previous_end = times[previous[-1]]
        is_back_at_origin = start <= clock_origin + time_step + tolerance
        overlaps_previous = start + shift < previous_end - tolerance
        if is_back_at_origin and overlaps_previous:
            # The clock has started again, so this segment is placed after the previous one.
            shift = previous_end + time_step - start
            clock_origin = start
        times[segment] += shift

    # Where a run was resumed from a checkpoint, the frames written later replace the earlier.
    order = np.concatenate(segments)
    times = times[order]
    earliest_from_here = np.minimum.accumulate(times[::-1])[::-1]
    earliest_later = np.append(earliest_from_here[1:], np.inf)
    keep = times < earliest_later - tolerance
    return order[keep], times[keep]


def _ascending_segments(times: Floats, time_step: float, tolerance: float) -> list[Ints]:
    """Split the indices of the times into segments, in each of which the time ascends.

    If the times are the parts of one run in a wrong order, they are sorted into one segment.
    """
    rows = np.arange(len(times))
    steps = np.diff(times)

    is_irregular = abs(steps - time_step) > time_step / 2
    parts = np.split(rows, np.flatnonzero(is_irregular) + 1)
    sorted_rows = np.concatenate(sorted(parts, key=lambda part: times[part[0]]))
    sorted_steps = np.diff(times[sorted_rows])
    if sorted_steps.min() >= -tolerance and np.median(sorted_steps) > time_step / 2:
        return [sorted_rows]

    segments = np.split(rows, np.flatnonzero(steps <= tolerance) + 1)
    if len(segments) > 1 + MAX_RESTART_FRACTION * len(times):
        raise ClockError(
            f"The times of the frames are unsorted: they go backward {len(segments) - 1} times in "
            f"{len(times)} frames. Write the frames in order of time. " + GIVE_DT_ADVICE
        )
    return segments


def rotational_motion(quaternions: Floats, first: Ints | slice, second: Ints | slice) -> Floats:
    """Return how far the bodies rotate from each row in `first` to the matching row in `second`.

    `quaternions` holds quaternions ``(n_frames, n_bodies, 4)``. The motion is sin² of half the
    angle of the rotation, averaged over a sample of the bodies. It is NaN if no body has both
    orientations.
    """
    body_stride = math.ceil(quaternions.shape[1] / _MAX_SAMPLED_BODIES)
    quaternions = quaternions[:, ::body_stride]
    sine_squared = 1 - np.einsum("fbi,fbi->fb", quaternions[first], quaternions[second]) ** 2
    n_valid = np.isfinite(sine_squared).sum(axis=1)
    return np.abs(np.nansum(sine_squared, axis=1)) / np.where(n_valid > 0, n_valid, np.nan)


def median_step_motion(q: Floats, rows: Ints) -> float:
    """Return the median `rotational_motion` between consecutive `rows`, or 0 if nothing moves."""
    stride = math.ceil(len(rows) / _MAX_SAMPLED_STEPS)
    sample = np.arange(0, len(rows) - 1, stride)
    motions = rotational_motion(q, rows[sample], rows[sample + 1])
    motions = motions[np.isfinite(motions)]
    if not motions.size:
        return 0.0
    median = float(np.median(motions))
    return median if median >= ROUND_OFF_MOTION else 0.0
