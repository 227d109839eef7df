"""The order of frames in time, their step and gaps, and where one run ends and another begins."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from mda_quat._arrays import Bools, Floats, Ints, ReadOnly
from mda_quat._caveats import Caveat, advise
from mda_quat.trajectory.restarts import (
    GIVE_DT_ADVICE,
    MAX_RESTART_FRACTION,
    ClockError,
    median_step_motion,
    put_on_one_clock,
    rotational_motion,
)
from mda_quat.trajectory.time_steps import EvenGrid, find_even_step, place_on_even_grid

# A frame is a copy of the frame before it if the bodies move by less than this fraction of their
# usual motion. Nothing but a copy moves so little.
_COPY_MOTION_FRACTION = 1e-6
# This is the same limit at a restart, which may have rounded the coordinates.
_RESTART_COPY_MOTION_FRACTION = 3e-3
# Across a gap of more than this many usual steps, a change of state is not counted as a transition.
_MAX_BRIDGED_STEPS = 5
# An interval of at least this many usual steps is a gap.
_MIN_GAP_STEPS = 1.5
# These fields of a `TimeAxis` have a row for each frame.
_PER_FRAME_FIELDS = ("frames", "times", "quaternions", "runs")
# These are the values of `TimeAxis.clock`, from the least trustworthy to the most.
_CLOCKS_BY_TRUST = ("none", "default", "rounded", "stored")


class Succession(NamedTuple):
    """The rows of a series in order of time, with one row for each moment."""

    rows: Ints
    times: Floats  #: The times of those rows in ps, ascending.
    linked: Bools  #: (n - 1,): whether the next row continues the same run.
    resolution: float  #: How far rounding may have moved a step, in ps.


class Seams(NamedTuple):
    """The rows in order of time, and the seams: the steps at which another run may begin.

    There is a seam where two files were joined, and where the clock went back.
    """

    rows: Ints
    steps: Ints  #: (n_seams,): seam i lies between ``rows[steps[i]]`` and the next of the `rows`.
    restarts: Bools  #: (n_seams,): whether the clock began again.
    lengths: Floats  #: (n_seams,): how many usual steps the seam spans.
    is_ordinary_step: Bools  #: (n - 1,): which steps are neither seams nor gaps.


class StepDurations(NamedTuple):
    """The rows in order of time, and the time from each to the next."""

    rows: Ints
    durations: Floats  #: (n - 1,), in ps. It is NaN over a long gap and between two runs.


class _DistinctFrames(NamedTuple):
    """The rows of a series, without those that repeat a frame."""

    rows: Ints
    frames: Ints  #: Their frame numbers, lowered so that a dropped copy leaves no gap.
    times: Floats  #: Their times in ps.
    pieces: Ints  #: For each row, the number of seams before it.


class _OrderedRows(NamedTuple):
    """The rows of a series in order of time, before they are divided into runs."""

    rows: Ints
    times: Floats  #: Their times in ps, ascending.
    pieces: Ints  #: For each row, the number of its piece. The pieces are separated by seams.
    resolution: float  #: How far rounding may have moved a step, in ps.


class _ClockSection(NamedTuple):
    """Some rows of a `TimeAxis` that have a clock of their own."""

    rows: Ints
    axis: "TimeAxis"  #: The axis of those rows alone.


class MemberClock(NamedTuple):
    """The clock of one of several pooled fits. Its fields mean what those of `TimeAxis` do."""

    n_frames: int
    clock: str
    resolution: float
    joins: list[int]
    restarts: list[int]
    dt: float | None
    given: bool


@dataclass(frozen=True, eq=False)
class TimeAxis(ReadOnly):
    """The time and the run of each row of a series. All results that depend on time ask this."""

    frames: Ints
    times: Floats  #: The stored times in ps, continued where a chained file's clock restarts.
    #: Where the times come from. It is ``"stored"`` if the trajectory holds them, and ``"none"`` if
    #: the reader made them up. For coordinates in memory, it is ``"default"`` if they were given no
    #: step, and ``"rounded"`` if their step came from float32 times.
    clock: str
    resolution: float  #: The ps between float32 numbers at the latest stored time, or 0.
    joins: list[int]  #: The first frame of each chained file but the first.
    restarts: list[int]  #: Those of the joins at which the clock started again.
    dt: float | None  #: The user's step from one frame of the trajectory to the next, in ps.
    #: (n_frames, n_bodies, 4). The orientations show whether a file begins with the last frame of
    #: the file before it, or with the next frame. The times cannot show that.
    quaternions: Floats
    runs: Ints  #: (n_frames,): a number for the run of each row.
    given: bool = False  #: Whether the user gave the runs. Each then has a clock of its own.
    members: tuple[MemberClock, ...] = ()  #: For pooled fits, the clock of each, in their order.

    @cached_property
    def succession(self) -> Succession:
        """The rows in order of time, without those that a restart wrote twice.

        If the times cannot put the rows in order, a `ClockError` is raised.
        """
        sections = self._sections()
        if sections:
            # A section with a single frame has no steps. It is left out, unless all are so.
            with_steps = [section for section in sections if np.ptp(section.axis.frames) > 0]
            if with_steps:
                sections = with_steps
            return _join_successions(sections, [section.axis.succession for section in sections])
        ordered = self._ordered_rows
        linked = np.diff(self.runs[ordered.rows]) == 0
        return Succession(ordered.rows, ordered.times, linked, ordered.resolution)

    @property
    def n_runs(self) -> int:
        """The number of runs."""
        if np.ptp(self.runs) == 0:
            return 1
        return len(np.unique(self.runs))

    def by_run(self) -> list[Ints]:
        """Return the rows in `order`, cut wherever a run ends."""
        run_starts = np.flatnonzero(np.diff(self.runs[self.order])) + 1
        return np.split(self.order, run_starts)

    def as_member(self) -> MemberClock:
        """Return the clock of this axis, to be kept when its fit is pooled with others."""
        return MemberClock(
            n_frames=len(self.frames),
            clock=self.clock,
            resolution=self.resolution,
            joins=self.joins,
            restarts=self.restarts,
            dt=self.dt,
            given=self.given,
        )

    def of_members(self, rows: slice) -> "TimeAxis":
        """Return the axis of some of the pooled fits, whose frames are `rows`."""
        ends = np.cumsum([member.n_frames for member in self.members])
        first, stop = np.searchsorted(ends, [rows.start, rows.stop], side="right")
        return replace(self, members=self.members[first:stop], **self._per_frame_fields(rows))

    def seams(self) -> Seams:
        """Return the steps at which another run may begin."""
        try:
            ordered = self._ordered_rows
        except ClockError:
            # The clock is of no use, so the frame numbers stand in for the times.
            frames, rows = np.unique(self.frames, return_index=True)
            files = np.searchsorted(self.joins, frames, side="right")
            ordered = _OrderedRows(rows, frames.astype(np.float64), files, 0.0)
        seam_steps = np.flatnonzero(np.diff(ordered.pieces))
        n_usual_steps = np.diff(ordered.times)
        if len(n_usual_steps) > 0:
            n_usual_steps /= np.median(n_usual_steps)

        before = ordered.rows[seam_steps]
        after = ordered.rows[seam_steps + 1]
        n_restarts_before = np.searchsorted(self.restarts, self.frames[before], side="right")
        n_restarts_after = np.searchsorted(self.restarts, self.frames[after], side="right")
        time_advances = self.times[after] > self.times[before]
        is_restart = (n_restarts_before != n_restarts_after) | ~time_advances

        is_plain = n_usual_steps < _MIN_GAP_STEPS
        is_plain[seam_steps] = False
        lengths = np.maximum(n_usual_steps[seam_steps], 1)
        return Seams(ordered.rows, seam_steps, is_restart, lengths, is_plain)

    @cached_property
    def order(self) -> Ints:
        """All rows in order of time. A row that `succession` drops follows the frame before it."""
        sections = self._sections()
        if sections:
            return np.concatenate([section.rows[section.axis.order] for section in sections])
        by_frame = np.argsort(self.frames, kind="stable")
        if (np.diff(self.times[by_frame]) >= 0).all():
            return by_frame
        # A row's rank is its place in the succession, or -1 if it was dropped.
        kept_rows = self._best_succession.rows
        ranks = np.full(len(by_frame), -1)
        ranks[kept_rows] = np.arange(len(kept_rows))
        ranks = ranks[by_frame]
        last_kept = np.maximum.accumulate(np.where(ranks >= 0, np.arange(len(ranks)), 0))
        return by_frame[np.argsort(ranks[last_kept], kind="stable")]

    def step_durations(self) -> StepDurations:
        """Return the rows in order of time, and the time from each to the next."""
        succession = self._best_succession
        durations = np.diff(succession.times)
        if len(durations) > 0:
            frame_steps = np.abs(np.diff(self.frames[succession.rows]))
            is_long_in_frames = frame_steps > _MAX_BRIDGED_STEPS * np.median(frame_steps)
            is_long_in_time = durations > _MAX_BRIDGED_STEPS * np.median(durations)
            durations[(is_long_in_frames & is_long_in_time) | ~succession.linked] = np.nan
        return StepDurations(succession.rows, durations)

    def even_stretches(self) -> EvenGrid:
        """Return the time step, and the stretches of frames that continue each other on it."""
        succession = self.succession
        return place_on_even_grid(
            succession.rows, succession.times, succession.linked, succession.resolution
        )

    @cached_property
    def _best_succession(self) -> Succession:
        """`succession`, or if the clock is of no use, the frames in the order of their numbers."""
        sections = self._sections()
        if sections:
            successions = [section.axis._best_succession for section in sections]
            return _join_successions(sections, successions)
        with suppress(ClockError):
            return self.succession
        frames, rows = np.unique(self.frames, return_index=True)
        times = self.times[rows]
        linked = (np.diff(times) >= 0) & (np.diff(self.runs[rows]) == 0)
        frame_steps = np.diff(frames)
        if len(frame_steps) > 0:
            linked &= frame_steps <= _MAX_BRIDGED_STEPS * np.median(frame_steps)
        return Succession(rows, times, linked, self.resolution)

    @cached_property
    def _ordered_rows(self) -> _OrderedRows:
        """The rows in order of time, if they all have one clock. This may raise a `ClockError`."""
        frames, rows = np.unique(self.frames, return_index=True)
        if len(rows) < 2:
            raise ClockError(f"Motion in time needs at least 2 different frames, got {len(rows)}.")
        distinct = self._drop_copies(rows, frames)
        step = self.dt
        if not step:
            step = find_even_step(distinct.frames, distinct.times, self.resolution)
        if step is not None:
            times = (distinct.frames - distinct.frames[0]) * step
            return _OrderedRows(distinct.rows, times, distinct.pieces, resolution=0.0)
        order, times = put_on_one_clock(distinct.times, self.resolution)
        return _OrderedRows(distinct.rows[order], times, distinct.pieces[order], self.resolution)

    def _drop_copies(self, rows: Ints, frames: Ints) -> _DistinctFrames:
        """Drop each frame that repeats the frame before it, and find the seams."""
        times = self.times[rows]
        # Each of these arrays has a value for each step from one of the rows to the next.
        is_join = np.diff(np.searchsorted(self.joins, frames, side="right")) > 0
        is_restart = np.diff(np.searchsorted(self.restarts, frames, side="right")) > 0
        is_stall = ~(np.diff(times) > 0)
        is_seam = is_join
        if is_stall.mean() < MAX_RESTART_FRACTION:
            is_seam = is_join | is_stall

        may_be_copy = (is_join | is_stall) & (np.diff(frames) == 1)
        is_copy = np.zeros_like(may_be_copy)
        if may_be_copy.any():
            fractions = np.where(
                is_seam[may_be_copy], _RESTART_COPY_MOTION_FRACTION, _COPY_MOTION_FRACTION
            )
            limits = median_step_motion(self.quaternions, rows) * fractions
            motions = rotational_motion(
                self.quaternions, rows[:-1][may_be_copy], rows[1:][may_be_copy]
            )
            is_copy[may_be_copy] = motions < limits
        if is_copy.any():
            # Where the clock was continued across a restart, it has counted the copy as a step.
            false_steps = np.where(is_copy & is_restart, np.diff(times), 0)
            times = times - np.append(0, np.cumsum(false_steps))
            frames = frames - np.append(0, np.cumsum(is_copy))

        pieces = np.append(0, np.cumsum(is_seam & ~is_copy))
        is_kept = np.append(True, ~is_copy)
        return _DistinctFrames(rows[is_kept], frames[is_kept], times[is_kept], pieces[is_kept])

    def _sections(self) -> list[_ClockSection]:
        """Return the pooled fits, or else the user's runs. With a single clock there are none."""
        sections = []
        if self.members:
            start = 0
            for member in self.members:
                clock_fields = member._asdict()
                n_frames = clock_fields.pop("n_frames")
                if self.dt:
                    clock_fields["dt"] = self.dt
                sections.append(self._section(np.arange(start, start + n_frames), clock_fields))
                start += n_frames
        elif self.given and np.ptp(self.runs) > 0:
            order = np.argsort(self.runs, kind="stable")
            run_starts = np.flatnonzero(np.diff(self.runs[order])) + 1
            for rows in sorted(np.split(order, run_starts), key=lambda rows: rows[0]):
                sections.append(self._section(rows, clock_fields={}))
        return sections

    def _section(self, rows: Ints, clock_fields: dict[str, Any]) -> _ClockSection:
        """Return ascending `rows` with their own axis, in which `clock_fields` are replaced."""
        # A slice gives views of the arrays, whereas an array of rows would copy them.
        are_consecutive = np.ptp(rows) + 1 == len(rows)
        selection = slice(rows[0], rows[-1] + 1) if are_consecutive else rows
        axis = replace(self, members=(), **self._per_frame_fields(selection), **clock_fields)
        return _ClockSection(rows, axis)

    def _per_frame_fields(self, rows: Ints | slice) -> dict[str, Any]:
        return {name: getattr(self, name)[rows] for name in _PER_FRAME_FIELDS}


def _join_successions(sections: list[_ClockSection], successions: list[Succession]) -> Succession:
    """Put the successions of the sections one after another, a median step apart."""
    steps = np.concatenate([np.diff(succession.times) for succession in successions])
    median_step = float(np.median(steps)) if len(steps) else 1.0
    rows = []
    times = []
    linked = []
    start_time = 0.0
    for section, succession in zip(sections, successions, strict=True):
        rows.append(section.rows[succession.rows])
        times.append(succession.times - succession.times[0] + start_time)
        # The step from the end of one section to the start of the next is not linked.
        linked.append(np.append(succession.linked, False))
        start_time = times[-1][-1] + median_step
    return Succession(
        rows=np.concatenate(rows),
        times=np.concatenate(times),
        linked=np.concatenate(linked)[:-1],
        resolution=max(succession.resolution for succession in successions),
    )


def worst_clock(clocks: Iterable[str]) -> str:
    """Return the least trustworthy of some values of `TimeAxis.clock`."""
    return min(clocks, key=_CLOCKS_BY_TRUST.index)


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
    """Return the caveats of a `TimeAxis.clock`. If it has no times, raise a `ClockError`."""
    if dt is not None or clock == "stored":
        return []
    if clock == "none":
        raise ClockError(
            "The trajectory has no time step: its reader makes the times up, or cannot know "
            "their unit. " + GIVE_DT_ADVICE
        )
    remedy = advise("Pass [dt=|--dt] to confirm or correct it.")
    if clock == "default":
        text = (
            "The coordinates are in memory with MDAnalysis' default time step of 1 ps, to which "
            "all times and rates are scaled."
        )
        return [Caveat("clock.default", text, remedy)]
    text = (
        "The time step of the coordinates in memory looks like the difference of two rounded "
        "float32 times, late in a long run."
    )
    return [Caveat("clock.rounded", text, remedy)]
