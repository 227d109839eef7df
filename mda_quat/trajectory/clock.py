"""The times of the frames of a run, and what is known about the clock that gave them."""

import warnings
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mda_quat import _internals
from mda_quat._arrays import Floats, Ints
from mda_quat.trajectory.blocks import blocks
from mda_quat.trajectory.readers.dcd import AKMA, DcdHeader
from mda_quat.trajectory.readers.identity import locate
from mda_quat.trajectory.time_axis import worst_clock

_EVEN = 0.9  # of the steps: a clock that keeps so many alike has the right shape, whatever its unit
_ROUNDING = 0.01  # of a step: how far the times of two files of one run may be out of step
_CLOCKLESS = {".pdb", ".ent", ".xyz", ".txyz", ".arc", ".trj", ".mdcrd", ".crdbox", ".lammpsdump"}
_FLOAT32_CLOCKS = {".xtc", ".trr", ".nc", ".ncdf"}


class Clock(NamedTuple):
    """What is known about the times that a trajectory stores."""

    kind: str  #: How far they can be trusted; see `TimeAxis.clock`.
    resolution: float  #: The ps between float32 numbers at the latest stored time, or 0.
    joins: list[int]  #: The first frame of each chained file but the first.
    restarts: list[int]  #: Those of the joins at which the clock started again.


def read_clock(trajectory: Any, frames: Ints, stored_times: Floats) -> tuple[Floats, Clock]:
    """Continue the readers' times, in place, across chained files whose clocks restart."""
    times = np.asarray(stored_times, dtype=np.float64)
    parts = blocks(slice(0, len(times)), n_atoms=1)
    readers = getattr(trajectory, "readers", [trajectory])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # "Reader has no dt information"
        offset = readers[0].ts.data.get("time_offset", 0)
        kind = kind_of_clock(trajectory)
        resolution = _resolution(times[part] - offset for part in parts)
        joins: list[int] = []
        restarts: list[int] = []
        scales = np.array([_dcd_scale(reader) or 1.0 for reader in readers])
        firsts = _internals.first_frames(trajectory) if len(readers) > 1 else None
        if firsts:
            starts = np.array(firsts)
            # Where a file stores no times, ts.time counts the frames of earlier files too.
            counted = starts * [0.0 if "time" in each.ts.data else each.ts.dt for each in readers]
            ordered = _internals.is_continuous(trajectory)
            shifts = np.zeros(len(readers)) if ordered else _shifts(trajectory, scales)
            for part in parts:
                file = np.searchsorted(starts, frames[part], side="right") - 1
                times[part] = (times[part] - counted[file]) * scales[file] + shifts[file]
            joins = starts[1:].tolist()
            restarts = starts[1:][np.diff(shifts) != 0].tolist()
        elif scales[0] != 1:
            times = (times - offset) * scales[0] + offset
        if (scales != 1).any():
            resolution = 0.0
    return times, Clock(kind, resolution, joins, restarts)


def retime(frames: Ints, times: Floats, clock: Clock, dt: float | None) -> Floats:
    """Return the times if frames are `dt` ps apart, keeping the restarts that a clock shows."""
    if dt is None:
        return times
    distinct, rows = np.unique(frames, return_index=True)
    steps = np.diff(times[rows]) / np.diff(distinct)
    usual = np.median(steps) if len(steps) else np.nan
    if clock.kind == "none" or not (
        usual > 0 and np.mean(abs(steps - usual) <= 1e-3 * usual) >= _EVEN
    ):
        return frames.astype(np.float64) * dt
    return times if abs(usual - dt) <= 1e-3 * dt else times * (dt / usual)


def kind_of_clock(trajectory: Any) -> str:
    """Return `TimeAxis.clock`; for a chain, that of its worst file."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        clocks = {_clock_of(reader) for reader in getattr(trajectory, "readers", [trajectory])}
    return worst_clock(clocks)


def _dcd_scale(reader: Any) -> float | None:
    """Return what takes MDAnalysis' times of a DCD to ps; None if they mean nothing."""
    formats = np.atleast_1d(getattr(reader, "format", "")).tolist()
    copied = "MEMORY" in formats and Path(str(reader.filename)).suffix.lower() == ".dcd"
    if "DCD" not in formats and not copied:
        return 1.0
    with suppress(OSError):
        header = DcdHeader.of(locate(reader) or str(reader.filename))
        if not header.delta * header.every > 0:
            return 1.0 if reader.ts.dt > 0 else None
        # Anything but the header's step, or a stride of it, is one that the user has given.
        stride, unit = reader.ts.dt / (header.delta * header.every * AKMA), header.time_unit
        given = not np.isclose(stride, max(round(stride), 1) if copied else 1, rtol=1e-6, atol=0)
        return 1.0 if given else unit and unit / AKMA
    return None if np.isclose(reader.ts.dt, AKMA, rtol=1e-5) else 1.0


def _clock_of(reader: Any) -> str:
    step = reader.ts.dt  # a reader that can tell its step stores it in ts.data now
    formats = np.atleast_1d(getattr(reader, "format", "")).tolist()
    if _dcd_scale(reader) is None:
        return "none"
    if "MEMORY" in formats:
        suffixes = {suffix.lower() for suffix in Path(str(reader.filename)).suffixes}
        if suffixes & _CLOCKLESS and step == 1:
            return "none"
        if suffixes & _FLOAT32_CLOCKS and step * 4096 % 1 == 0 and step % 0.25 != 0:
            return "rounded"
        return "default" if isinstance(step, int) and step == 1 else "stored"
    if "dt" in reader.ts.data or ("time" in reader.ts.data and "LAMMPSDUMP" not in formats):
        return "stored"
    return "none"


def _resolution(parts: Iterable[Floats]) -> float:
    latest = []
    for part in parts:
        times = part[np.abs(part) < np.finfo(np.float32).max]
        single = times.astype(np.float32)
        if not np.allclose(single, times, rtol=1e-12, atol=0):
            return 0.0
        if times.size:
            latest.append(np.abs(single).max())
    return float(np.spacing(max(latest))) if latest else 0.0


def _shifts(chain: Any, scales: Floats) -> Floats:
    """Return what to add to the times of each file, whichever frames were chosen."""
    first, last, step = np.array([_span(reader) for reader in chain.readers]).T * scales
    usual = np.median(step[step > 0]) if (step > 0).any() else 0.0
    step = np.where(step > 0, step, usual)
    slack = _ROUNDING * step + np.spacing(np.abs(last).astype(np.float32))
    shifts = np.zeros(len(first))

    # Pieces of one run in the wrong order (part10 before part2) have a good clock.
    order = np.argsort(first, kind="stable")
    gaps = first[order][1:] - last[order][:-1]
    within = (gaps >= -slack[order][1:]) & (gaps <= (step + slack)[order][1:])
    if within.all() and (np.diff(first[order]) > 0).all():
        return shifts
    for i in range(1, len(first)):
        # A file that begins well into the one before it was resumed from a checkpoint.
        begins_again = first[i] <= first[i - 1] + step[i - 1] + slack[i]
        overlaps = first[i] < last[i - 1] - slack[i] or first[i] <= first[i - 1]
        shifts[i] = shifts[i - 1]
        if begins_again and overlaps:
            shifts[i] += last[i - 1] + step[i] - first[i]
    return shifts


def _span(reader: Any) -> tuple[float, float, float]:
    """Return the first time, the last time and the mean step of one file of a chain."""
    n_steps, step = reader.n_frames - 1, float(reader.ts.dt)
    offset = float(reader.ts.data.get("time_offset", 0))
    if "time" not in reader.ts.data or getattr(reader, "format", "") == "MEMORY":
        return offset, offset + n_steps * step, step
    if not n_steps:
        return float(reader.ts.time), float(reader.ts.time), 0.0
    # The reader's timestep may hold the user's current coordinates, so another is read into.
    current, reader.ts = reader.ts, reader.ts.copy()
    try:
        first = float(_internals.Cursor(reader).seek(0).time)
        try:
            last = float(_internals.Cursor(reader).seek(n_steps).time)
        except (OSError, EOFError, ValueError):  # the last frame is cut off
            last = first + n_steps * step
    finally:
        reader.ts = current
    return first, last, (last - first) / n_steps
