"""Correcting the times that the readers give, and finding out how far they can be trusted.

A DCD file may count time in another unit than MDAnalysis assumes, and the files of a chained
trajectory may each start their clock again.
"""

import warnings
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mda_quat import _internals
from mda_quat._arrays import Floats, Ints
from mda_quat.trajectory.blocks import blocks
from mda_quat.trajectory.readers.dcd import AKMA_TIME_IN_PS, DcdHeader
from mda_quat.trajectory.readers.open_files import path_of_open_file
from mda_quat.trajectory.time_axis import worst_clock

# Two time steps count as equal if they differ by at most this fraction.
_STEP_TOLERANCE = 1e-3
# If this fraction of a clock's steps are equal, its times are right but for their unit.
_MIN_EVEN_FRACTION = 0.9
# The times of two files of one run may be out of step by this fraction of a step.
_JOIN_TOLERANCE = 0.01
# Files with these suffixes store no times.
_SUFFIXES_WITHOUT_TIMES = {
    ".pdb",
    ".ent",
    ".xyz",
    ".txyz",
    ".arc",
    ".trj",
    ".mdcrd",
    ".crdbox",
    ".lammpsdump",
}
# Files with these suffixes store their times as float32 numbers.
_SUFFIXES_WITH_FLOAT32_TIMES = {".xtc", ".trr", ".nc", ".ncdf"}
# Late in a long run, the difference of two float32 times is a multiple of this many ps.
_LATE_FLOAT32_SPACING = 1 / 4096
# A step that is a multiple of this many ps is taken to be the true step, and not a rounded one.
_ROUND_STEP = 0.25


class Clock(NamedTuple):
    """What is known about the times that a trajectory stores."""

    kind: str  #: How far they can be trusted; see `TimeAxis.clock`.
    resolution: float  #: The ps between float32 numbers at the latest stored time, or 0.
    joins: list[int]  #: The first frame of each chained file but the first.
    restarts: list[int]  #: Those of the joins at which the clock started again.


class _FileTimes(NamedTuple):
    """The times of one file of a chained trajectory, in the reader's unit."""

    first: float
    last: float
    mean_step: float


def read_clock(trajectory: Any, frames: Ints, stored_times: Floats) -> tuple[Floats, Clock]:
    """Return the times of `frames` in ps, and what is known about their clock.

    The times are continued across chained files whose clocks restart. `stored_times` are the times
    that the readers gave, and may be overwritten.
    """
    times = np.asarray(stored_times, dtype=np.float64)
    row_blocks = blocks(slice(0, len(times)), n_atoms=1)
    readers = getattr(trajectory, "readers", [trajectory])
    joins: list[int] = []
    restarts: list[int] = []
    with warnings.catch_warnings():
        # MDAnalysis would warn that a "Reader has no dt information".
        warnings.simplefilter("ignore")
        offset = readers[0].ts.data.get("time_offset", 0)
        kind = kind_of_clock(trajectory)
        resolution = _float32_resolution(times[rows] - offset for rows in row_blocks)
        scales = _time_scales(readers)
        first_frames = _internals.first_frame_of_each_file(trajectory) if len(readers) > 1 else None
        if first_frames:
            starts = np.array(first_frames)
            earlier_durations = starts * [_counted_step(reader) for reader in readers]
            shifts = _shifts_of_files(trajectory, scales)
            for rows in row_blocks:
                file = np.searchsorted(starts, frames[rows], side="right") - 1
                times[rows] = (times[rows] - earlier_durations[file]) * scales[file] + shifts[file]
            joins = starts[1:].tolist()
            restarts = starts[1:][np.diff(shifts) != 0].tolist()
        elif scales[0] != 1:
            times = (times - offset) * scales[0] + offset
        if (scales != 1).any():
            resolution = 0.0
    return times, Clock(kind, resolution, joins, restarts)


def retime(frames: Ints, times: Floats, clock: Clock, dt: float | None) -> Floats:
    """Return the times if consecutive frames are `dt` ps apart.

    A clock with even steps is only scaled, so that its restarts are kept. Any other clock is
    replaced by the frame numbers times `dt`.
    """
    if dt is None:
        return times
    distinct_frames, rows = np.unique(frames, return_index=True)
    steps = np.diff(times[rows]) / np.diff(distinct_frames)
    median_step = np.median(steps) if len(steps) else np.nan
    is_even = False
    if clock.kind != "none" and median_step > 0:
        is_median_step = abs(steps - median_step) <= _STEP_TOLERANCE * median_step
        is_even = bool(np.mean(is_median_step) >= _MIN_EVEN_FRACTION)
    if not is_even:
        return frames.astype(np.float64) * dt
    if abs(median_step - dt) <= _STEP_TOLERANCE * dt:
        return times
    return times * (dt / median_step)


def kind_of_clock(trajectory: Any) -> str:
    """Return `TimeAxis.clock`; for a chained trajectory, that of its least trustworthy file."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        readers = getattr(trajectory, "readers", [trajectory])
        kinds = {_kind_of_reader_clock(reader) for reader in readers}
    return worst_clock(kinds)


def _formats_of(reader: Any) -> list[str]:
    """Return the names of a reader's format, of which MDAnalysis keeps one or several."""
    return np.atleast_1d(getattr(reader, "format", "")).tolist()


def _time_scales(readers: list[Any]) -> Floats:
    """Return for each reader the factor that converts its times to ps; 1 if that is unknown."""
    scales = np.ones(len(readers))
    for index, reader in enumerate(readers):
        scale = _time_scale(reader)
        if scale:
            scales[index] = scale
    return scales


def _time_scale(reader: Any) -> float | None:
    """Return the factor that converts a reader's times to ps, or None if they mean nothing.

    The factor is 1 except for DCD files, whose time step MDAnalysis always takes in AKMA units.
    """
    formats = _formats_of(reader)
    is_dcd_in_memory = "MEMORY" in formats and Path(str(reader.filename)).suffix.lower() == ".dcd"
    if "DCD" not in formats and not is_dcd_in_memory:
        return 1.0
    with suppress(OSError):
        path = path_of_open_file(reader)
        if path is None:
            path = str(reader.filename)
        return _scale_from_dcd_header(DcdHeader.read(path), reader.ts.dt, is_dcd_in_memory)
    # The header cannot be read. A step of exactly one AKMA unit is then taken for a placeholder.
    if np.isclose(reader.ts.dt, AKMA_TIME_IN_PS, rtol=1e-5):
        return None
    return 1.0


def _scale_from_dcd_header(header: DcdHeader, reader_step: float, in_memory: bool) -> float | None:
    """Return `_time_scale` for a DCD file whose reader has a time step of `reader_step`."""
    header_step = header.time_step * header.steps_per_frame
    if not header_step > 0:
        return 1.0 if reader_step > 0 else None
    # The reader's step is the header's, or a multiple of it if only some frames were copied into
    # memory. Any other step was given by the user, and is in ps already.
    stride = reader_step / (header_step * AKMA_TIME_IN_PS)
    expected_stride = max(round(stride), 1) if in_memory else 1
    if not np.isclose(stride, expected_stride, rtol=1e-6, atol=0):
        return 1.0
    unit = header.time_unit
    if unit is None:
        return None
    return unit / AKMA_TIME_IN_PS


def _kind_of_reader_clock(reader: Any) -> str:
    """Return `TimeAxis.clock` for the reader of one file."""
    # Asking for the step makes a reader that knows its step store it in ts.data.
    step = reader.ts.dt
    formats = _formats_of(reader)
    if _time_scale(reader) is None:
        return "none"
    if "MEMORY" in formats:
        return _kind_of_clock_in_memory(str(reader.filename), step)
    stores_step = "dt" in reader.ts.data
    stores_times = "time" in reader.ts.data and "LAMMPSDUMP" not in formats
    if stores_step or stores_times:
        return "stored"
    return "none"


def _kind_of_clock_in_memory(filename: str, step: float) -> str:
    """Return `TimeAxis.clock` for coordinates in memory, which may have come from a file."""
    suffixes = {suffix.lower() for suffix in Path(filename).suffixes}
    if suffixes & _SUFFIXES_WITHOUT_TIMES and step == 1:
        return "none"
    if suffixes & _SUFFIXES_WITH_FLOAT32_TIMES:
        looks_rounded = step % _LATE_FLOAT32_SPACING == 0 and step % _ROUND_STEP != 0
        if looks_rounded:
            return "rounded"
    # The default step of MDAnalysis is the integer 1.
    if isinstance(step, int) and step == 1:
        return "default"
    return "stored"


def _float32_resolution(blocks_of_times: Iterable[Floats]) -> float:
    """Return the spacing of float32 numbers at the latest time; 0 unless all times are float32."""
    latest_times = []
    for block in blocks_of_times:
        times = block[np.abs(block) < np.finfo(np.float32).max]
        as_float32 = times.astype(np.float32)
        if not np.allclose(as_float32, times, rtol=1e-12, atol=0):
            return 0.0
        if times.size:
            latest_times.append(np.abs(as_float32).max())
    if not latest_times:
        return 0.0
    return float(np.spacing(max(latest_times)))


def _counted_step(reader: Any) -> float:
    """Return what each frame of the earlier files of a chain adds to the times of this reader.

    Where a file stores no times, ``ts.time`` counts the frames of the earlier files too.
    """
    if "time" in reader.ts.data:
        return 0.0
    return reader.ts.dt


def _shifts_of_files(chain: Any, scales: Floats) -> Floats:
    """Return the ps to add to the times of each file of a chain, so that its clock goes on.

    The shifts come from the whole files, so they do not depend on which frames are analysed.
    """
    shifts = np.zeros(len(scales))
    if _internals.is_continuous(chain):
        return shifts
    first, last, step = np.array([_times_of_file(reader) for reader in chain.readers]).T * scales
    has_step = step > 0
    median_step = np.median(step[has_step]) if has_step.any() else 0.0
    step = np.where(has_step, step, median_step)
    slack = _JOIN_TOLERANCE * step + np.spacing(np.abs(last).astype(np.float32))

    # The files of one run have a good clock even in the wrong order, such as part10 before part2.
    order = np.argsort(first, kind="stable")
    gaps = first[order][1:] - last[order][:-1]
    continues_previous = (gaps >= -slack[order][1:]) & (gaps <= (step + slack)[order][1:])
    if continues_previous.all() and (np.diff(first[order]) > 0).all():
        return shifts

    for i in range(1, len(first)):
        # A file that begins well into the one before it was resumed from a checkpoint, and its
        # clock is right. Only a file that goes back to about the same start has a new clock.
        begins_again = first[i] <= first[i - 1] + step[i - 1] + slack[i]
        overlaps = first[i] < last[i - 1] - slack[i] or first[i] <= first[i - 1]
        shifts[i] = shifts[i - 1]
        if begins_again and overlaps:
            shifts[i] += last[i - 1] + step[i] - first[i]
    return shifts


def _times_of_file(reader: Any) -> _FileTimes:
    """Return the first time, the last time and the mean step of one file of a chain."""
    n_steps = reader.n_frames - 1
    step = float(reader.ts.dt)
    offset = float(reader.ts.data.get("time_offset", 0))
    if "time" not in reader.ts.data or getattr(reader, "format", "") == "MEMORY":
        return _FileTimes(offset, offset + n_steps * step, step)
    if n_steps == 0:
        time = float(reader.ts.time)
        return _FileTimes(time, time, 0.0)

    # The reader's timestep may hold the user's current coordinates, so a copy is read into.
    users_timestep = reader.ts
    reader.ts = users_timestep.copy()
    try:
        first = float(_internals.ReaderCursor(reader).seek(0).time)
        try:
            last = float(_internals.ReaderCursor(reader).seek(n_steps).time)
        except (OSError, EOFError, ValueError):
            # The last frame is cut off.
            last = first + n_steps * step
    finally:
        reader.ts = users_timestep
    return _FileTimes(first, last, (last - first) / n_steps)
