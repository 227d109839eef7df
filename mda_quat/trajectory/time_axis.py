"""The order of frames in time, their step and gaps, and where one run ends and another begins."""

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from mda_quat._arrays import Bools, Floats, Ints, ReadOnly
from mda_quat._caveats import Caveat, advise
from mda_quat.trajectory.restarts import (
    GIVE_DT,
    JITTER,
    MOST_RESTARTS,
    ClockError,
    motion,
    untangle,
    usual_motion,
)

_SAME_FRAME = 1e-6  # of the usual motion: nothing but a copy moves so little
_REWRITTEN_FRAME = 3e-3  # the same at a restart, which may have rounded the atoms
_ANOTHER_RUN = 4  # times the 95th percentile of the motion: twice its angle, at a seam
_LONGEST_STEP = 5  # usual steps: across a longer gap, a change of state is no transition
_MOST_UNEVEN = 0.05  # of the steps: a few end a stretch each, but more mean a second spacing
_FEWEST_SINGLE = 0.1  # of the steps: the least spacing must be this common to be the step
_MOST_PADDING = 4  # times the frames: the memory that filling gaps with NaN may take
_COARSEST_EVEN, _COARSEST_UNEVEN = 0.01, 0.25  # rounding that leaves a step: of the run; of a step


class Succession(NamedTuple):
    """The rows of a series in order of time, each moment once."""

    rows: Ints
    times: Floats  #: ps, ascending
    linked: Bools  #: (n - 1,): whether the next row continues the same run
    resolution: float  #: ps: how far rounding may have moved a step


@dataclass(frozen=True, eq=False)
class TimeAxis(ReadOnly):
    """When each row of a series was. All that depends on time asks this."""

    frames: Ints
    times: Floats  #: ps, as stored, and continued where a chained file's clock restarts
    #: ``"stored"``; ``"none"`` where the reader made the times up; and for coordinates in memory,
    #: ``"default"`` if they were given no step, ``"rounded"`` if theirs came from float32 times
    clock: str
    resolution: float  #: ps between float32 numbers at the latest stored time, or 0
    joins: list[int]  #: the first frame of each chained file but the first
    restarts: list[int]  #: those of the joins at which the clock started again
    dt: float | None  #: the user's step from one frame of the trajectory to the next
    #: (n_frames, n_bodies, 4). They tell what no clock can: whether a file begins with its
    #: predecessor's last frame, with the next, or with another run.
    quaternions: Floats

    @cached_property
    def succession(self) -> Succession:
        """The rows in order, less what a restart wrote twice; a `ClockError` if there is none."""
        frames, rows = np.unique(self.frames, return_index=True)
        if len(rows) < 2:
            raise ClockError(f"Motion in time needs at least 2 different frames, got {len(rows)}.")
        median, large = usual_motion(self.quaternions, rows)
        rows, frames, times, piece = self._without_copies(rows, frames, median)
        resolution = self.resolution
        if step := self.dt or _even_step(frames, times, resolution):
            times, resolution = (frames - frames[0]) * step, 0.0
        else:
            order, times = untangle(times, resolution)
            rows, piece = rows[order], piece[order]
        linked = np.diff(piece) == 0
        if not linked.all():  # a seam joins one run, unless the bodies jump there
            n_steps = np.diff(times)[~linked] / np.median(np.diff(times))
            moved = motion(self.quaternions, rows[:-1][~linked], rows[1:][~linked])
            linked[~linked] = ~(moved > _ANOTHER_RUN * large * np.maximum(n_steps, 1))
        return Succession(rows, times, linked, resolution)

    @cached_property
    def order(self) -> Ints:
        """All rows, in order of time. One that `succession` drops follows the frame before it."""
        by_frame = np.argsort(self.frames, kind="stable")
        if (np.diff(self.times[by_frame]) >= 0).all():
            return by_frame
        rank = np.full(len(by_frame), -1)
        rank[self._best_succession.rows] = np.arange(len(self._best_succession.rows))
        rank = rank[by_frame]
        last_kept = np.maximum.accumulate(np.where(rank >= 0, np.arange(len(rank)), 0))
        return by_frame[np.argsort(rank[last_kept], kind="stable")]

    def steps(self) -> tuple[Ints, Floats]:
        """Return rows in order of time, and the ps to the next: NaN over a gap or between runs."""
        rows, times, linked, _ = self._best_succession
        durations = np.diff(times)
        if len(durations):
            gaps = (np.abs(np.diff(self.frames[rows])), durations)
            long = np.all([gap > _LONGEST_STEP * np.median(gap) for gap in gaps], axis=0)
            durations[long | ~linked] = np.nan
        return rows, durations

    def even_stretches(self) -> tuple[float, list[tuple[Ints, Ints]]]:
        """Return the step in ps, and for each stretch its rows and their places on an even grid."""
        rows, times, linked, resolution = self.succession
        steps = np.diff(times)
        least = np.quantile(steps, _FEWEST_SINGLE, method="lower")
        slack = JITTER * least + resolution
        single = np.abs(steps - least) <= 2 * slack
        step = _round_off(steps[single].mean(), resolution / np.sqrt(single.sum()))
        counts = np.round(steps / step)
        regular = (counts >= 1) & (np.abs(steps - counts * step) <= slack)
        if np.mean(~regular) > _MOST_UNEVEN or np.mean(counts == 1) < _FEWEST_SINGLE:
            remedy = advise(
                "Choose even ones with [run(start=..., stop=..., step=...)|--start, --stop and "
                "--step], and fit files with different steps apart. {dt}",
                dt=GIVE_DT,
            )
            raise ClockError(
                "The frames must be evenly spaced in time, or leave gaps in an even spacing, but "
                f"they are uneven: from {steps.min():.6g} to {steps.max():.6g} ps apart. " + remedy
            )
        linked = linked & regular
        # Gaps are filled with NaN; the widest end a stretch instead.
        widths = np.sort(counts[linked])
        linked &= counts <= widths[np.cumsum(widths) <= _MOST_PADDING * len(steps)].max(initial=1)
        places = np.append(0, np.cumsum(np.where(linked, counts, 0))).astype(np.intp)
        cuts = np.flatnonzero(~linked) + 1
        stretches = zip(np.split(rows, cuts), np.split(places, cuts), strict=True)
        return step, [(own, slots - slots[0]) for own, slots in stretches if len(own) > 1]

    @cached_property
    def _best_succession(self) -> Succession:
        """`succession`; or for a clock of no use, the frames in the order of their numbers."""
        with suppress(ClockError):
            return self.succession
        rows = np.unique(self.frames, return_index=True)[1]
        times, gaps = self.times[rows], np.diff(self.frames[rows])
        near = gaps <= _LONGEST_STEP * np.median(gaps) if len(gaps) else gaps > 0
        return Succession(rows, times, near & (np.diff(times) >= 0), self.resolution)

    def _without_copies(
        self, rows: Ints, frames: Ints, usual: float
    ) -> tuple[Ints, Ints, Floats, Ints]:
        """Drop each frame that repeats the one before; number the pieces between the seams."""
        times = self.times[rows]
        joins, restarts = (
            np.diff(np.searchsorted(firsts, frames, side="right")) > 0
            for firsts in (self.joins, self.restarts)
        )
        stalls = ~(np.diff(times) > 0)
        seams = joins | (stalls & (stalls.mean() < MOST_RESTARTS))
        copies = (joins | stalls) & (np.diff(frames) == 1)
        alike = usual * np.where(seams[copies], _REWRITTEN_FRAME, _SAME_FRAME)
        copies[copies] = motion(self.quaternions, rows[:-1][copies], rows[1:][copies]) < alike
        if copies.any():  # a continued clock has counted such a frame as a step
            times = times - np.append(0, np.cumsum(np.where(copies & restarts, np.diff(times), 0)))
            frames = frames - np.append(0, np.cumsum(copies))
        piece, keep = np.append(0, np.cumsum(seams & ~copies)), np.append(True, ~copies)
        return rows[keep], frames[keep], times[keep], piece[keep]


def check_dt(dt: Any) -> float | None:
    """Return `dt` as a positive float, or None."""
    if dt is None:
        return None
    if isinstance(dt, bool) or not isinstance(dt, Real):
        raise TypeError(f"dt must be a number of ps or None, got {dt!r}.")
    if not 0 < float(dt) < np.inf:
        raise ValueError(f"dt must be a positive, finite number of ps, got {dt!r}.")
    return float(dt)


def check_clock(clock: str, dt: float | None) -> list[Caveat]:
    """Refuse or doubt a `TimeAxis.clock` whose times are not the simulation's."""
    if dt is not None or clock == "stored":
        return []
    if clock == "none":
        raise ClockError(
            "The trajectory has no time step: its reader makes the times up, or cannot know "
            "their unit. " + GIVE_DT
        )
    text = {
        "default": "The coordinates are in memory with MDAnalysis' default time step of 1 ps, to "
        "which all times and rates are scaled.",
        "rounded": "The time step of the coordinates in memory looks like the difference of two "
        "rounded float32 times, late in a long run.",
    }[clock]
    return [Caveat(f"clock.{clock}", text, advise("Pass [dt=|--dt] to confirm or correct it."))]


def _even_step(frames: Ints, times: Floats, resolution: float) -> float | None:
    """Return the time per frame if the times are in proportion to the frames, up to rounding."""
    if not np.isfinite(times).all():
        raise ClockError("The times of the frames must be finite, but some are not. " + GIVE_DT)
    span = np.ptp(times)
    if span == 0:
        raise ClockError(
            f"The trajectory has no time step: every frame is at {times[0]:g} ps. " + GIVE_DT
        )
    x, y = frames - frames.mean(), times - times.mean()
    step = float(x @ y / (x @ x))
    even = step > 0 and np.abs(y - step * x).max() <= resolution + JITTER * step
    steps = np.abs(np.diff(times))
    usable = _COARSEST_EVEN * span if even else _COARSEST_UNEVEN * np.median(steps[steps > 0])
    if resolution > usable:
        raise ClockError(
            f"The times are float32 numbers, which near {np.abs(times).max():.6g} ps are "
            f"{resolution:g} ps apart: too coarse to tell the spacing of the frames. " + GIVE_DT
        )
    return _round_off(step, resolution / np.ptp(frames)) if even else None


def _round_off(step: float, uncertainty: float) -> float:
    """Return the number of fewest digits that `step` may be: time steps are round numbers."""
    candidates = (float(f"{step:.{digits}g}") for digits in (1, 2, 3, 4))
    return next((c for c in candidates if abs(c - step) <= uncertainty + 1e-12 * step), float(step))
