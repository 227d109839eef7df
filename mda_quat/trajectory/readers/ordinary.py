"""Blocks through MDAnalysis' own reader: any format, and any transformations."""

import mmap
import os
import warnings
from bisect import bisect_right
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np
from MDAnalysis.coordinates.base import SingleFrameReaderBase
from MDAnalysis.coordinates.chain import ChainReader
from MDAnalysis.coordinates.DCD import DCDReader
from MDAnalysis.coordinates.memory import MemoryReader
from MDAnalysis.coordinates.TRR import TRRReader
from MDAnalysis.coordinates.XTC import XTCReader

from mda_quat._arrays import Ints
from mda_quat._internals import Cursor, first_frames, netcdf_file, safe_subset
from mda_quat.trajectory.readers import dcd, trr
from mda_quat.trajectory.readers.block import Block, check_frames, damaged, empty_block
from mda_quat.trajectory.readers.identity import locate, lost
from mda_quat.trajectory.readers.transformations import keep_memory
from mda_quat.trajectory.readers.xtc import frames as xtc

# What MDAnalysis' readers raise for a frame that is incomplete or garbled.
READ_ERRORS = (OSError, EOFError, StopIteration, ValueError, IndexError, KeyError)

_CELLS = {DCDReader: dcd.read_cells, TRRReader: trr.read_cells, XTCReader: xtc.read_cells}
_ARRAYS = ("positions", "velocities", "forces")
_RELEASE_ATOMS = 500_000
_READ_AHEAD_ATOMS = 300  # a text file is buffered about this many atoms ahead


class OrdinaryBlocks:
    """Moves an MDAnalysis reader from frame to frame. Use it inside `keep_place`.

    A lone frame is a structure, which the user may have edited: it is taken as it stands.
    """

    thread_safe = False

    def __init__(self, trajectory: Any, indices: Ints, first: int = 0) -> None:
        """For one file of a chain, `first` is the number of its first frame in the chain."""
        self._trajectory, self._indices, self._first = trajectory, indices, first
        self._left_at: tuple[int, int] | None = None  # our last frame, and its ts.frame
        self._atoms_read = 0
        self._cursor = _cursor(trajectory)
        self._files, self._firsts = [trajectory], [0]
        if isinstance(trajectory, ChainReader) and (firsts := first_frames(trajectory)):
            self._files, self._firsts = trajectory.readers, firsts
        self._paths = [
            locate(file) if isinstance(file, tuple(_CELLS)) else None for file in self._files
        ]
        name = str(getattr(trajectory, "filename", ""))
        # Seeking behind the buffer of a compressed file starts over from its beginning.
        self._longest_walk = 1
        if name.endswith((".gz", ".bz2")) and not trajectory.transformations:
            self._longest_walk += _READ_AHEAD_ATOMS // trajectory.n_atoms + 1
        order = trajectory.stored_order if isinstance(trajectory, MemoryReader) else "fac"
        self._transposed = order.find("c") < order.find("a")

    def read(self, frames: Ints) -> Block:
        """Return the given frames."""
        frames = check_frames(frames, len(self._trajectory))
        block = empty_block(len(frames), len(self._indices))
        # A transformation may remember earlier frames, so it sees them in the order asked for.
        transformed = bool(self._trajectory.transformations)
        rows = np.arange(len(frames)) if transformed else np.argsort(frames, kind="stable")
        lone = len(self._trajectory) == 1
        with _hushed():
            for row, frame in zip(rows.tolist(), frames[rows].tolist(), strict=True):
                file = bisect_right(self._firsts, frame) - 1
                source, path = self._files[file], self._paths[file]
                if path and isinstance(source, XTCReader):
                    rest = xtc.read_if_nan(source, path, frame - self._firsts[file])
                    if rest:
                        block.put(slice(row, row + 1), (np.nan, *rest))
                        continue
                ts = self._trajectory.ts if lone else self._transform(self._go_to(frame))
                if ts.has_positions:
                    positions = ts.positions.T if self._transposed else ts.positions
                    block.positions[row] = positions.take(self._indices, axis=0)
                else:
                    block.positions[row] = np.nan
                if (box := ts.dimensions) is not None:
                    block.boxes[row] = box
                block.times[row] = self._time(ts, frame)
                self._release_pages(source)
        self._correct_cells(frames, block)
        return block

    def _correct_cells(self, frames: Ints, block: Block) -> None:
        """Take the cells from the file, where no transformation or edit has changed them."""
        files = np.searchsorted(self._firsts, frames, side="right") - 1
        for file in np.unique(files).tolist():
            source, path, rows = self._files[file], self._paths[file], np.flatnonzero(files == file)
            read = next((read for kind, read in _CELLS.items() if isinstance(source, kind)), None)
            with suppress(OSError):
                local = frames[rows] - self._firsts[file]
                if path and read and (cells := read(source, path, local)):
                    same = np.isclose(block.boxes[rows], cells.reported, rtol=1e-5).all(axis=1)
                    misread = same & (cells.boxes != cells.reported).any(axis=1)
                    block.boxes[rows[misread]] = cells.boxes[misread]
                    block.edges[rows[same]] = cells.edges[same]

    def _go_to(self, frame: int) -> Any:
        """Read one frame, by walking on where that is cheaper than seeking."""
        trajectory, left_at, self._left_at = self._trajectory, self._left_at, None
        known = left_at is not None and left_at[1] == trajectory.ts.frame
        steps = frame - left_at[0] if left_at is not None and known else 0
        try:
            if steps < 1 or (self._cursor.can_seek and steps > self._longest_walk):
                ts = self._cursor.seek(frame)
            else:
                ts = self._cursor.walk(steps)
        except READ_ERRORS as error:
            reason = f"MDAnalysis raised {type(error).__name__}({error})"
            raise damaged(getattr(trajectory, "filename", ""), frame, reason) from error
        self._left_at = frame, trajectory.ts.frame
        return ts

    def _transform(self, ts: Any) -> Any:
        trajectory = self._trajectory
        if not (trajectory.transformations and ts.has_positions):
            return ts
        if isinstance(trajectory, ChainReader) and _holds_coordinates(trajectory.active_reader):
            ts = trajectory.ts = ts.copy()  # or the chain would transform the user's arrays
        return self._cursor.transform(ts)

    def _release_pages(self, source: Any) -> None:
        """Keep a NetCDF file, which MDAnalysis maps whole, from piling up in resident memory."""
        self._atoms_read += source.n_atoms
        if self._atoms_read > _RELEASE_ATOMS:
            self._atoms_read = 0
            mapped = (netcdf_file(getattr(source, "trjfile", None)) or [None])[0]
            if isinstance(mapped, mmap.mmap) and hasattr(mmap, "MADV_DONTNEED"):
                mapped.madvise(mmap.MADV_DONTNEED)

    def _time(self, ts: Any, frame: int) -> float:
        if "time" in ts.data or not self._first:
            return ts.time
        return ts.dt * (self._first + frame) + ts.data.get("time_offset", 0)


@contextmanager
def keep_place(trajectory: Any) -> Iterator[None]:
    """Put the trajectory back at its frame afterwards, with any edits that the user made there.

    Its transformations forget what was read meanwhile.
    """
    if len(trajectory) == 1:
        yield  # it has nowhere to go
        return
    ts, cursor = trajectory.ts, _cursor(trajectory)
    frame, data = ts.frame, dict(ts.data)
    arrays = {name: getattr(ts, name).copy() for name in _ARRAYS if getattr(ts, f"has_{name}")}
    box: Any = None if ts.dimensions is None else ts.dimensions.copy()
    try:
        with safe_subset(trajectory), keep_memory(trajectory):
            yield
    finally:
        with _hushed(), safe_subset(trajectory), keep_memory(trajectory):
            try:
                cursor.seek(frame if 0 <= frame < len(trajectory) else 0)
            except READ_ERRORS:  # the file has changed; the caller has its own error to raise
                trajectory.ts.frame = frame
            ts = cursor.add_auxiliaries(trajectory.ts)
        # In memory these are the user's own arrays, which may be read-only, and are unchanged.
        for name, values in arrays.items():
            if not getattr(ts, f"has_{name}") or getattr(ts, name).tobytes() != values.tobytes():
                setattr(ts, name, values)
        if not np.array_equal(ts.dimensions, box):
            ts.dimensions = box
        ts.data.update(data)


def can_read(trajectory: Any, frame: int) -> bool:
    """Return whether MDAnalysis reads the frame without an error. The trajectory stays put."""
    with keep_place(trajectory), _hushed():
        try:
            _cursor(trajectory).seek(frame)
        except READ_ERRORS:
            return False
    return True


@contextmanager
def _hushed() -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Reader has no dt information")
        yield


def _cursor(trajectory: Any) -> Cursor:
    cursor = Cursor(trajectory)
    name = getattr(trajectory, "filename", None)
    if (
        not cursor.can_seek
        and isinstance(name, str)
        and locate(trajectory) != os.path.abspath(name)
    ):
        raise lost(name, "Its format can only be read by opening it again.")
    return cursor


def _holds_coordinates(trajectory: Any) -> bool:
    """Return whether reading a frame again gives the same array, not a fresh one from a file."""
    return isinstance(trajectory, MemoryReader | SingleFrameReaderBase)
