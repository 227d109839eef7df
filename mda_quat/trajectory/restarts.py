"""What a clock and the poses tell of restarts: frames written twice, and runs that were joined."""

from itertools import pairwise

import numpy as np

from mda_quat._arrays import Floats, Ints
from mda_quat._caveats import advise

JITTER = 0.02  # of a step: times printed with few digits
MOST_RESTARTS = 0.1  # of the frames: a clock that stalls or goes back more often is simply wrong
AT_REST = 1e-13  # `motion` that is round-off
_SAMPLED_STEPS, _SAMPLED_BODIES = 1000, 16  # enough for a median, and quick on any run

GIVE_DT = advise(
    "If the frames are evenly spaced, pass [dt=|--dt], the time in ps from one frame of the "
    "trajectory to the next."
)


class ClockError(ValueError):
    """The stored times cannot put the frames in order, or give no step."""


def untangle(times: Floats, resolution: float) -> tuple[Ints, Floats]:
    """Return which of the times to keep, in what order, and what they are on one clock."""
    step = float(np.median(np.abs(np.diff(times))))
    if step <= resolution:
        raise ClockError(
            "Most frames have the same time as the one before, so the time step is unknown. "
            + GIVE_DT
        )
    slack = JITTER * step + resolution
    runs = _ascending_runs(times, step, slack)
    times = times.copy()
    shift, began = 0.0, times[runs[0][0]]
    for before, run in pairwise(runs):
        start, end = times[run[0]], times[before[-1]]
        if start <= began + step + slack and start + shift < end - slack:
            shift, began = end + step - start, start  # the clock starts again
        times[run] += shift
    # Where a run was resumed from a checkpoint, the frames written later replace the earlier.
    order = np.concatenate(runs)
    times = times[order]
    next_earliest = np.append(np.minimum.accumulate(times[::-1])[::-1][1:], np.inf)
    keep = times < next_earliest - slack
    return order[keep], times[keep]


def _ascending_runs(times: Floats, step: float, slack: float) -> list[Ints]:
    """Cut the rows where the time goes back; or sort them, if they are one run's mixed-up parts."""
    rows, steps = np.arange(len(times)), np.diff(times)
    parts = np.split(rows, np.flatnonzero(abs(steps - step) > step / 2) + 1)
    by_start = np.concatenate(sorted(parts, key=lambda part: times[part[0]]))
    sorted_steps = np.diff(times[by_start])
    if sorted_steps.min() >= -slack and np.median(sorted_steps) > step / 2:
        return [by_start]
    runs = np.split(rows, np.flatnonzero(steps <= slack) + 1)
    if len(runs) > 1 + MOST_RESTARTS * len(times):
        raise ClockError(
            f"The times of the frames are unsorted: they go backward {len(runs) - 1} times in "
            f"{len(times)} frames. Write the frames in order of time. " + GIVE_DT
        )
    return runs


def motion(q: Floats, first: Ints | slice, second: Ints | slice) -> Floats:
    """Return sin² of half the angle between rows, averaged over some bodies; NaN if unknown."""
    q = q[:, :: -(-q.shape[1] // _SAMPLED_BODIES)]
    squares = 1 - np.einsum("fbi,fbi->fb", q[first], q[second]) ** 2
    counts = np.isfinite(squares).sum(axis=1)
    return np.abs(np.nansum(squares, axis=1)) / np.where(counts > 0, counts, np.nan)


def usual_motion(q: Floats, rows: Ints) -> float:
    """Return the median of `motion` from one row to the next; 0 if the poses do not move."""
    sample = np.arange(0, len(rows) - 1, -(-len(rows) // _SAMPLED_STEPS))
    moved = motion(q, rows[sample], rows[sample + 1])
    moved = moved[np.isfinite(moved)]
    return float(np.median(moved)) if moved.size and np.median(moved) >= AT_REST else 0.0
