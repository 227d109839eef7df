"""The order of frames in time, their step and gaps, and where one run ends and another begins."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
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
_LONGEST_STEP = 5  # usual steps: across a longer gap, a change of state is no transition
_NO_GAP = 1.5  # usual steps
_BY_ROW = "frames", "times", "quaternions", "runs"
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


class Seams(NamedTuple):
    """The rows in order of time, and the steps between them at which another run may begin."""

    rows: Ints
    steps: Ints  #: where files were joined, or the clock went back
    restarts: Bools  #: for each of those, whether the clock began again
    lengths: Floats  #: and how many usual steps it spans
    plain: Bools  #: (n - 1,): the steps that are neither seams nor gaps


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
    #: predecessor's last frame, or with the next.
    quaternions: Floats
    runs: Ints  #: (n_frames,): a number for the run of each row
    given: bool = False  #: whether the user gave them; each then has a clock of its own
    members: tuple[MemberClock, ...] = ()  #: For pooled fits, the clock of each, in their order.

    @cached_property
    def succession(self) -> Succession:
        """The rows in order, less what a restart wrote twice; a `ClockError` if there is none."""
        if parts := list(self._parts()):
            several = [(rows, part) for rows, part in parts if np.ptp(part.frames)]
            return _in_turn([(rows, part.succession) for rows, part in several or parts])
        rows, times, _, resolution = self._moments
        return Succession(rows, times, np.diff(self.runs[rows]) == 0, resolution)

    @property
    def n_runs(self) -> int:
        """The number of runs."""
        return len(np.unique(self.runs)) if np.ptp(self.runs) else 1

    def by_run(self) -> list[Ints]:
        """Return `order`, cut where a run ends."""
        return np.split(self.order, np.flatnonzero(np.diff(self.runs[self.order])) + 1)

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
        members = self.members[slice(*np.searchsorted(ends, [rows.start, rows.stop], "right"))]
        return replace(self, members=members, **{k: getattr(self, k)[rows] for k in _BY_ROW})

    def seams(self) -> Seams:
        """Return what is needed to find the runs."""
        try:
            rows, times, piece, _ = self._moments
        except ClockError:
            rows = np.unique(self.frames, return_index=True)[1]
            times = self.frames[rows].astype(np.float64)
            piece = np.searchsorted(self.joins, self.frames[rows], side="right")
        steps, spans = np.flatnonzero(np.diff(piece)), np.diff(times)
        spans /= np.median(spans) if len(spans) else 1
        before, after = rows[steps], rows[steps + 1]
        starts = (np.searchsorted(self.restarts, self.frames[r], "right") for r in (before, after))
        restarts = np.not_equal(*starts) | ~(self.times[after] > self.times[before])
        plain = spans < _NO_GAP
        plain[steps] = False
        return Seams(rows, steps, restarts, np.maximum(spans[steps], 1), plain)

    @cached_property
    def order(self) -> Ints:
        """All rows, in order of time. One that `succession` drops follows the frame before it."""
        if parts := list(self._parts()):
            return np.concatenate([rows[part.order] for rows, part in parts])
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
        if parts := list(self._parts()):
            return _in_turn([(rows, part._best_succession) for rows, part in parts])
        with suppress(ClockError):
            return self.succession
        rows = np.unique(self.frames, return_index=True)[1]
        times, gaps = self.times[rows], np.diff(self.frames[rows])
        near = gaps <= _LONGEST_STEP * np.median(gaps) if len(gaps) else gaps > 0
        linked = near & (np.diff(times) >= 0) & (np.diff(self.runs[rows]) == 0)
        return Succession(rows, times, linked, self.resolution)

    @cached_property
    def _moments(self) -> tuple[Ints, Floats, Ints, float]:
        """The rows and times of `succession`, each row's piece between seams, the resolution."""
        frames, rows = np.unique(self.frames, return_index=True)
        if len(rows) < 2:
            raise ClockError(f"Motion in time needs at least 2 different frames, got {len(rows)}.")
        rows, frames, times, piece = self._without_copies(rows, frames)
        if step := self.dt or _even_step(frames, times, self.resolution):
            return rows, (frames - frames[0]) * step, piece, 0.0
        order, times = untangle(times, self.resolution)
        return rows[order], times, piece[order], self.resolution

    def _parts(self) -> Iterator[tuple[Ints, "TimeAxis"]]:
        """Yield the rows and the axis of each part that has a clock of its own."""
        parts: list[tuple[Ints, dict[str, Any]]] = []
        if self.members:
            ends = np.cumsum([member.n_frames for member in self.members])
            for member, rows in zip(
                self.members, np.split(np.arange(ends[-1]), ends), strict=False
            ):
                fields = member._replace(dt=self.dt or member.dt)._asdict()
                del fields["n_frames"]
                parts.append((rows, fields))
        elif self.given and np.ptp(self.runs):
            order = np.argsort(self.runs, kind="stable")
            cuts = np.flatnonzero(np.diff(self.runs[order])) + 1
            parts = [(rows, {}) for rows in sorted(np.split(order, cuts), key=lambda rows: rows[0])]
        for rows, fields in parts:
            at = slice(rows[0], rows[-1] + 1) if np.ptp(rows) + 1 == len(rows) else rows
            arrays = {name: getattr(self, name)[at] for name in _BY_ROW}
            yield rows, replace(self, members=(), **arrays, **fields)

    def _without_copies(self, rows: Ints, frames: Ints) -> tuple[Ints, Ints, Floats, Ints]:
        """Drop each frame that repeats the one before; number the pieces between the seams."""
        times = self.times[rows]
        joins, restarts = (
            np.diff(np.searchsorted(firsts, frames, side="right")) > 0
            for firsts in (self.joins, self.restarts)
        )
        stalls = ~(np.diff(times) > 0)
        seams = joins | (stalls & (stalls.mean() < MOST_RESTARTS))
        copies = (joins | stalls) & (np.diff(frames) == 1)
        usual = usual_motion(self.quaternions, rows) if copies.any() else 0.0
        alike = usual * np.where(seams[copies], _REWRITTEN_FRAME, _SAME_FRAME)
        copies[copies] = motion(self.quaternions, rows[:-1][copies], rows[1:][copies]) < alike
        if copies.any():  # a continued clock has counted such a frame as a step
            times = times - np.append(0, np.cumsum(np.where(copies & restarts, np.diff(times), 0)))
            frames = frames - np.append(0, np.cumsum(copies))
        piece, keep = np.append(0, np.cumsum(seams & ~copies)), np.append(True, ~copies)
        return rows[keep], frames[keep], times[keep], piece[keep]


def _in_turn(parts: list[tuple[Ints, Succession]]) -> Succession:
    """Put the successions of some rows one after another, a usual step apart."""
    steps = np.concatenate([np.diff(part.times) for _, part in parts])
    step, start, times = float(np.median(steps)) if len(steps) else 1.0, 0.0, []
    for _, part in parts:
        times.append(part.times - part.times[0] + start)
        start = times[-1][-1] + step
    return Succession(
        np.concatenate([rows[part.rows] for rows, part in parts]),
        np.concatenate(times),
        np.concatenate([np.append(part.linked, False) for _, part in parts])[:-1],
        max(part.resolution for _, part in parts),
    )


def worst_clock(clocks: Iterable[str]) -> str:
    """Return the least trustworthy of some values of `TimeAxis.clock`."""
    return min(clocks, key=["none", "default", "rounded", "stored"].index)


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
