"""Finding the time step of frames whose stored times are rounded, or have gaps."""

from typing import NamedTuple

import numpy as np

from mda_quat._arrays import Bools, Floats, Ints
from mda_quat._caveats import advise
from mda_quat.trajectory.restarts import GIVE_DT_ADVICE, TIME_STEP_TOLERANCE, ClockError

# At most this fraction of the steps may be uneven. A few such steps end a stretch each, but more
# mean that there is a second spacing.
_MAX_UNEVEN_FRACTION = 0.05
# The smallest spacing is taken for the time step only if this fraction of the steps have it.
_MIN_SINGLE_STEP_FRACTION = 0.1
# Filling gaps with NaN may make a series at most this many times longer, to bound its memory.
_MAX_PADDING_FACTOR = 4
# If the times are even, their step can be told while their rounding is below this fraction of the
# whole run.
_MAX_ROUNDING_OF_RUN = 0.01
# If the times are uneven, their rounding must be below this fraction of the median step.
_MAX_ROUNDING_OF_STEP = 0.25
# A time step is rounded to at most this many significant digits, or else it is left as it is.
_MAX_STEP_DIGITS = 4
# A time step that differs from a round number by this fraction differs by round-off only.
_STEP_ROUND_OFF = 1e-12


class EvenStretch(NamedTuple):
    """Frames that continue each other on an even grid of times, perhaps with gaps."""

    rows: Ints  #: The rows of the frames in the per-frame arrays.
    slots: Ints  #: The place of each frame on the grid, counted from 0.

    @property
    def n_slots(self) -> int:
        """The length of the stretch in time steps, including its gaps."""
        return int(self.slots[-1]) + 1


class EvenGrid(NamedTuple):
    """Frames that have been placed on evenly spaced times."""

    step: float  #: The time from one place of the grid to the next, in ps.
    stretches: list[EvenStretch]


def find_even_step(frames: Ints, times: Floats, resolution: float) -> float | None:
    """Return the ps per frame if the times rise in proportion to the frame numbers, else None.

    `resolution` is how far rounding may have moved a time, in ps. Times that cannot tell the
    spacing of the frames raise a `ClockError`.
    """
    if not np.isfinite(times).all():
        raise ClockError(
            "The times of the frames must be finite, but some are not. " + GIVE_DT_ADVICE
        )
    duration = np.ptp(times)
    if duration == 0:
        raise ClockError(
            f"The trajectory has no time step: every frame is at {times[0]:g} ps. " + GIVE_DT_ADVICE
        )
    # The step is the slope of the least-squares line through the times.
    x = frames - frames.mean()
    y = times - times.mean()
    step = float(x @ y / (x @ x))
    is_even = step > 0 and np.abs(y - step * x).max() <= resolution + TIME_STEP_TOLERANCE * step

    if is_even:
        coarsest_resolution = _MAX_ROUNDING_OF_RUN * duration
    else:
        steps = np.abs(np.diff(times))
        coarsest_resolution = _MAX_ROUNDING_OF_STEP * np.median(steps[steps > 0])
    if resolution > coarsest_resolution:
        raise ClockError(
            f"The times are float32 numbers, which near {np.abs(times).max():.6g} ps are "
            f"{resolution:g} ps apart: too coarse to tell the spacing of the frames. "
            + GIVE_DT_ADVICE
        )
    if not is_even:
        return None
    return _round_step(step, resolution / np.ptp(frames))


def place_on_even_grid(rows: Ints, times: Floats, linked: Bools, resolution: float) -> EvenGrid:
    """Place frames on evenly spaced times, or raise a `ClockError` if their spacing is uneven.

    The arguments are the fields of a `Succession`.
    """
    intervals = np.diff(times)
    smallest = np.quantile(intervals, _MIN_SINGLE_STEP_FRACTION, method="lower")
    slack = TIME_STEP_TOLERANCE * smallest + resolution
    is_single_step = np.abs(intervals - smallest) <= 2 * slack
    step = _round_step(intervals[is_single_step].mean(), resolution / np.sqrt(is_single_step.sum()))
    n_steps = np.round(intervals / step)
    is_on_grid = (n_steps >= 1) & (np.abs(intervals - n_steps * step) <= slack)
    too_many_uneven = np.mean(~is_on_grid) > _MAX_UNEVEN_FRACTION
    too_few_single = np.mean(n_steps == 1) < _MIN_SINGLE_STEP_FRACTION
    if too_many_uneven or too_few_single:
        raise _uneven_spacing_error(intervals)
    linked = linked & is_on_grid

    # Gaps will be filled with NaN. If that would take too much memory, the widest gaps end a
    # stretch instead.
    widths = np.sort(n_steps[linked])
    is_affordable = np.cumsum(widths) <= _MAX_PADDING_FACTOR * len(intervals)
    linked &= n_steps <= widths[is_affordable].max(initial=1)

    places = np.append(0, np.cumsum(np.where(linked, n_steps, 0))).astype(np.intp)
    cuts = np.flatnonzero(~linked) + 1
    stretches = []
    for stretch_rows, slots in zip(np.split(rows, cuts), np.split(places, cuts), strict=True):
        if len(stretch_rows) > 1:
            stretches.append(EvenStretch(stretch_rows, slots - slots[0]))
    return EvenGrid(step, stretches)


def _uneven_spacing_error(intervals: Floats) -> ClockError:
    remedy = advise(
        "Choose even ones with [run(start=..., stop=..., step=...)|--start, --stop and "
        "--step], and fit files with different steps apart. {dt}",
        dt=GIVE_DT_ADVICE,
    )
    problem = (
        "The frames must be evenly spaced in time, or leave gaps in an even spacing, but "
        f"they are uneven: from {intervals.min():.6g} to {intervals.max():.6g} ps apart. "
    )
    return ClockError(problem + remedy)


def _round_step(step: float, uncertainty: float) -> float:
    """Return the number with the fewest digits within `uncertainty` of `step`.

    The time steps of simulations are round numbers.
    """
    for n_digits in range(1, _MAX_STEP_DIGITS + 1):
        rounded = float(f"{step:.{n_digits}g}")
        if abs(rounded - step) <= uncertainty + _STEP_ROUND_OFF * step:
            return rounded
    return float(step)
