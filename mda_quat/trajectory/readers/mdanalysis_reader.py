"""Read blocks through MDAnalysis' own reader, which handles any format and any transformation."""

import mmap
import os
import warnings
from bisect import bisect_right
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from MDAnalysis.coordinates.base import SingleFrameReaderBase
from MDAnalysis.coordinates.chain import ChainReader
from MDAnalysis.coordinates.DCD import DCDReader
from MDAnalysis.coordinates.memory import MemoryReader
from MDAnalysis.coordinates.TRR import TRRReader
from MDAnalysis.coordinates.XTC import XTCReader

from mda_quat._arrays import Ints
from mda_quat._internals import (
    ReaderCursor,
    first_frame_of_each_file,
    netcdf_layout,
    safe_subset_reading,
)
from mda_quat.trajectory.readers import dcd, trr
from mda_quat.trajectory.readers.block import Block, check_frames, damaged_frame_error, empty_block
from mda_quat.trajectory.readers.cells_and_times import FileCells
from mda_quat.trajectory.readers.open_files import lost_file_error, path_of_open_file
from mda_quat.trajectory.readers.transformations import keep_transformation_state
from mda_quat.trajectory.readers.xtc import reader as xtc

# MDAnalysis' readers raise one of these errors for a frame that is incomplete or garbled.
READ_ERRORS = (OSError, EOFError, StopIteration, ValueError, IndexError, KeyError)

# For the formats that can store rotated cells, this table gives the function that reads them.
_CELL_READERS: dict[type, Callable[[Any, str, Ints], FileCells | None]] = {
    DCDReader: dcd.read_cells,
    TRRReader: trr.read_cells,
    XTCReader: xtc.read_cells,
}
# A box counts as unchanged if it agrees with the file's to this relative tolerance.
_BOX_TOLERANCE = 1e-5
# A Timestep may hold these arrays, which the user may have edited.
_TIMESTEP_ARRAYS = ("positions", "velocities", "forces")
# The pages of a memory-mapped file are released each time this many atoms have been read.
_ATOMS_BETWEEN_RELEASES = 500_000
# A text file is buffered about this many atoms ahead.
_READ_AHEAD_ATOMS = 300


class MDAnalysisBlocks:
    """Moves an MDAnalysis reader from frame to frame. Use it inside `restoring_current_frame`.

    A trajectory of one frame is a structure, which the user may have edited. It is therefore taken
    as it stands, and is not read again.
    """

    thread_safe = False

    def __init__(self, trajectory: Any, indices: Ints, first_frame: int = 0) -> None:
        """For one file of a chain, `first_frame` is the number of its first frame in the chain."""
        self._trajectory = trajectory
        self._indices = indices
        self._first_frame = first_frame
        self._cursor = _make_cursor(trajectory)
        self._atoms_since_release = 0
        # These are the frame that was read last, and the value that ``ts.frame`` had afterwards.
        # If that value has changed since, other code has moved the reader.
        self._last_frame: int | None = None
        self._last_ts_frame = -1

        # These three lists have an entry for each file, of which a chain has several.
        self._file_readers = [trajectory]
        self._file_starts = [0]
        if isinstance(trajectory, ChainReader):
            file_starts = first_frame_of_each_file(trajectory)
            if file_starts:
                self._file_readers = trajectory.readers
                self._file_starts = file_starts
        self._paths = [
            path_of_open_file(reader) if isinstance(reader, tuple(_CELL_READERS)) else None
            for reader in self._file_readers
        ]

        # Up to this many frames ahead, reading on is cheaper than seeking. In a compressed file,
        # seeking to a place behind the buffer starts over from the beginning.
        self._max_frames_to_walk = 1
        filename = str(getattr(trajectory, "filename", ""))
        if filename.endswith((".gz", ".bz2")) and not trajectory.transformations:
            self._max_frames_to_walk += _READ_AHEAD_ATOMS // trajectory.n_atoms + 1

        # An array in memory may have its axis of coordinates, "c", before that of atoms, "a".
        self._is_transposed = False
        if isinstance(trajectory, MemoryReader):
            axes = trajectory.stored_order
            self._is_transposed = axes.find("c") < axes.find("a")

    def read(self, frames: Ints) -> Block:
        """Return the given frames."""
        frames = check_frames(frames, len(self._trajectory))
        block = empty_block(len(frames), len(self._indices))
        if self._trajectory.transformations:
            # A transformation may depend on earlier frames, so it sees them in the order asked for.
            rows = np.arange(len(frames))
        else:
            rows = np.argsort(frames, kind="stable")
        is_structure = len(self._trajectory) == 1
        with _without_dt_warning():
            for row, frame in zip(rows.tolist(), frames[rows].tolist(), strict=True):
                file_number = bisect_right(self._file_starts, frame) - 1
                file_reader = self._file_readers[file_number]
                path = self._paths[file_number]
                if path and isinstance(file_reader, XTCReader):
                    frame_in_file = frame - self._file_starts[file_number]
                    header = xtc.read_header_if_nan(file_reader, path, frame_in_file)
                    if header is not None:
                        block.positions[row] = np.nan
                        block.boxes[row] = header.boxes[0]
                        block.times[row] = header.times[0]
                        block.rotated_cell_vectors[row] = header.rotated_cell_vectors[0]
                        continue

                ts = self._trajectory.ts if is_structure else self._transform(self._go_to(frame))
                if ts.has_positions:
                    positions = ts.positions.T if self._is_transposed else ts.positions
                    block.positions[row] = positions.take(self._indices, axis=0)
                else:
                    block.positions[row] = np.nan
                box = ts.dimensions
                if box is not None:
                    block.boxes[row] = box
                block.times[row] = self._time(ts, frame)
                self._release_pages(file_reader)
        self._correct_cells(frames, block)
        return block

    def _correct_cells(self, frames: Ints, block: Block) -> None:
        """Put the true cells from the file into the block, except where a box has been changed.

        A transformation or the user may have changed a box, and that change is kept.
        """
        file_numbers = np.searchsorted(self._file_starts, frames, side="right") - 1
        for file_number in np.unique(file_numbers).tolist():
            rows = np.flatnonzero(file_numbers == file_number)
            cells = self._read_cells(file_number, frames[rows])
            if cells is None:
                continue
            agrees = np.isclose(block.boxes[rows], cells.reported, rtol=_BOX_TOLERANCE)
            is_unchanged = agrees.all(axis=1)
            is_misread = is_unchanged & (cells.boxes != cells.reported).any(axis=1)
            block.boxes[rows[is_misread]] = cells.boxes[is_misread]
            block.rotated_cell_vectors[rows[is_unchanged]] = cells.rotated_cell_vectors[
                is_unchanged
            ]

    def _read_cells(self, file_number: int, frames: Ints) -> FileCells | None:
        """Read the cells of frames that lie in one file. Return None if that is not possible."""
        file_reader = self._file_readers[file_number]
        path = self._paths[file_number]
        if path is None:
            return None
        for reader_type, read_cells in _CELL_READERS.items():
            if isinstance(file_reader, reader_type):
                try:
                    return read_cells(file_reader, path, frames - self._file_starts[file_number])
                except OSError:
                    return None
        return None

    def _go_to(self, frame: int) -> Any:
        """Read one frame and return its Timestep. Read on where that is cheaper than seeking."""
        trajectory = self._trajectory
        n_ahead = 0
        if self._last_frame is not None and self._last_ts_frame == trajectory.ts.frame:
            n_ahead = frame - self._last_frame
        # If the read fails, the position of the reader is unknown.
        self._last_frame = None
        try:
            if n_ahead < 1 or (self._cursor.can_seek and n_ahead > self._max_frames_to_walk):
                ts = self._cursor.seek(frame)
            else:
                ts = self._cursor.advance(n_ahead)
        except READ_ERRORS as error:
            reason = f"MDAnalysis raised {type(error).__name__}({error})"
            raise damaged_frame_error(getattr(trajectory, "filename", ""), frame, reason) from error
        self._last_frame = frame
        self._last_ts_frame = trajectory.ts.frame
        return ts

    def _transform(self, ts: Any) -> Any:
        """Apply the trajectory's transformations to a Timestep that was just read."""
        trajectory = self._trajectory
        if not (trajectory.transformations and ts.has_positions):
            return ts
        if isinstance(trajectory, ChainReader) and _holds_coordinates(trajectory.active_reader):
            # Without a copy, the chain would transform the user's own arrays.
            ts = ts.copy()
            trajectory.ts = ts
        return self._cursor.transform(ts)

    def _release_pages(self, file_reader: Any) -> None:
        """Keep a NetCDF file, which MDAnalysis maps whole, from piling up in resident memory."""
        self._atoms_since_release += file_reader.n_atoms
        if self._atoms_since_release <= _ATOMS_BETWEEN_RELEASES:
            return
        self._atoms_since_release = 0
        internals = netcdf_layout(getattr(file_reader, "trjfile", None))
        if internals is None:
            return
        memory_map = internals[0]
        if isinstance(memory_map, mmap.mmap) and hasattr(mmap, "MADV_DONTNEED"):
            memory_map.madvise(mmap.MADV_DONTNEED)

    def _time(self, ts: Any, frame: int) -> float:
        """Return the time of a frame in ps. A chained file without times counts on in the chain."""
        if "time" in ts.data or not self._first_frame:
            return ts.time
        return ts.dt * (self._first_frame + frame) + ts.data.get("time_offset", 0)


@contextmanager
def restoring_current_frame(trajectory: Any) -> Iterator[None]:
    """Put the trajectory back at its frame afterwards, with any edits that the user made there.

    The state of its transformations is restored too.
    """
    if len(trajectory) == 1:
        # A single frame is never left.
        yield
        return
    ts = trajectory.ts
    cursor = _make_cursor(trajectory)
    frame = ts.frame
    data = dict(ts.data)
    arrays = {
        name: getattr(ts, name).copy() for name in _TIMESTEP_ARRAYS if getattr(ts, f"has_{name}")
    }
    box: Any = None if ts.dimensions is None else ts.dimensions.copy()
    try:
        with safe_subset_reading(trajectory), keep_transformation_state(trajectory):
            yield
    finally:
        ts = _return_to_frame(trajectory, cursor, frame)
        # Only what differs is written. For a trajectory in memory these are the user's own arrays,
        # which are unchanged and may be read-only.
        for name, values in arrays.items():
            if not getattr(ts, f"has_{name}") or getattr(ts, name).tobytes() != values.tobytes():
                setattr(ts, name, values)
        if not np.array_equal(ts.dimensions, box):
            ts.dimensions = box
        ts.data.update(data)


def can_read(trajectory: Any, frame: int) -> bool:
    """Return whether MDAnalysis reads the frame without an error. The trajectory stays put."""
    with restoring_current_frame(trajectory), _without_dt_warning():
        try:
            _make_cursor(trajectory).seek(frame)
        except READ_ERRORS:
            return False
    return True


def _return_to_frame(trajectory: Any, cursor: ReaderCursor, frame: int) -> Any:
    """Move the trajectory back to a frame, and return its Timestep."""
    with (
        _without_dt_warning(),
        safe_subset_reading(trajectory),
        keep_transformation_state(trajectory),
    ):
        try:
            cursor.seek(frame if 0 <= frame < len(trajectory) else 0)
        except READ_ERRORS:
            # The file has changed. The caller has its own error to raise about that.
            trajectory.ts.frame = frame
        return cursor.add_auxiliaries(trajectory.ts)


@contextmanager
def _without_dt_warning() -> Iterator[None]:
    """Silence MDAnalysis' warning about a file that stores no time step."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Reader has no dt information")
        yield


def _make_cursor(trajectory: Any) -> ReaderCursor:
    """Return a cursor. Raise an OSError if it would reopen a name that leads to another file."""
    cursor = ReaderCursor(trajectory)
    filename = getattr(trajectory, "filename", None)
    reopens_by_name = not cursor.can_seek and isinstance(filename, str)
    if reopens_by_name and path_of_open_file(trajectory) != os.path.abspath(str(filename)):
        raise lost_file_error(filename, "Its format can only be read by opening it again.")
    return cursor


def _holds_coordinates(trajectory: Any) -> bool:
    """Return whether reading a frame again gives the same array, not a fresh one from a file."""
    return isinstance(trajectory, MemoryReader | SingleFrameReaderBase)
