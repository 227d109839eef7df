"""Blocks through MDAnalysis' own reader: any format, and any transformations."""

import mmap
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from MDAnalysis.coordinates.base import ProtoReader, SingleFrameReaderBase
from MDAnalysis.coordinates.chain import ChainReader
from MDAnalysis.coordinates.memory import MemoryReader
from MDAnalysis.coordinates.XTC import XTCReader

from mda_quat._arrays import Ints
from mda_quat.trajectory.readers.block import Block, check_frames, damaged, empty_block
from mda_quat.trajectory.readers.xdr import safe_subset
from mda_quat.trajectory.readers.xtc.frames import read_if_nan

# What MDAnalysis' readers raise for a frame that is incomplete or garbled.
READ_ERRORS = (OSError, EOFError, StopIteration, ValueError, IndexError, KeyError)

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
        self._seeks = _can_seek(trajectory)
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
                source, local = _source(self._trajectory, frame)
                if isinstance(source, XTCReader) and (header := read_if_nan(source, local)):
                    block.positions[row] = np.nan
                    block.boxes[row : row + 1], block.times[row : row + 1] = header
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
        return block

    def _go_to(self, frame: int) -> Any:
        """Read one frame, by walking on where that is cheaper than seeking."""
        trajectory, left_at, self._left_at = self._trajectory, self._left_at, None
        known = left_at is not None and left_at[1] == trajectory.ts.frame
        steps = frame - left_at[0] if left_at is not None and known else 0
        try:
            if steps < 1 or (self._seeks and steps > self._longest_walk):
                ts = _seek(trajectory, frame)
            else:
                for _ in range(steps):
                    ts = trajectory._read_next_timestep()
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
        return trajectory._apply_transformations(_update_auxiliaries(trajectory, ts))

    def _release_pages(self, source: Any) -> None:
        """Keep a NetCDF file, which MDAnalysis maps whole, from piling up in resident memory."""
        self._atoms_read += source.n_atoms
        if self._atoms_read > _RELEASE_ATOMS:
            self._atoms_read = 0
            mapped = getattr(getattr(source, "trjfile", None), "_mm", None)
            if isinstance(mapped, mmap.mmap) and hasattr(mmap, "MADV_DONTNEED"):
                mapped.madvise(mmap.MADV_DONTNEED)

    def _time(self, ts: Any, frame: int) -> float:
        if "time" in ts.data or not self._first:
            return ts.time
        return ts.dt * (self._first + frame) + ts.data.get("time_offset", 0)


@contextmanager
def keep_place(trajectory: Any) -> Iterator[None]:
    """Put the trajectory back at its frame afterwards, with any edits that the user made there."""
    if len(trajectory) == 1:
        yield  # it has nowhere to go
        return
    ts = trajectory.ts
    frame, data = ts.frame, dict(ts.data)
    arrays = {name: getattr(ts, name).copy() for name in _ARRAYS if getattr(ts, f"has_{name}")}
    box: Any = None if ts.dimensions is None else ts.dimensions.copy()
    try:
        with safe_subset(trajectory):
            yield
    finally:
        with _hushed(), safe_subset(trajectory):
            try:
                _seek(trajectory, frame if 0 <= frame < len(trajectory) else 0)
            except READ_ERRORS:  # the file has changed; the caller has its own error to raise
                trajectory.ts.frame = frame
            ts = _update_auxiliaries(trajectory, trajectory.ts)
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
            _seek(trajectory, frame)
        except READ_ERRORS:
            return False
    return True


@contextmanager
def _hushed() -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Reader has no dt information")
        yield


def _seek(trajectory: Any, frame: int) -> Any:
    """Read any frame, without transforming it."""
    if _can_seek(trajectory):
        return trajectory._read_frame(frame)
    trajectory._reopen()
    for _ in range(frame + 1):
        ts = trajectory._read_next_timestep()
    return ts


def _can_seek(trajectory: Any) -> bool:
    return type(trajectory)._read_frame is not ProtoReader._read_frame


def _source(trajectory: Any, frame: int) -> tuple[Any, int]:
    """Return the reader of the file that holds a frame, and the frame's number there."""
    if isinstance(trajectory, ChainReader):
        file, frame = trajectory._get_local_frame(frame)
        return trajectory.readers[file], frame
    return trajectory, frame


def _holds_coordinates(trajectory: Any) -> bool:
    """Return whether reading a frame again gives the same array, not a fresh one from a file."""
    return isinstance(trajectory, MemoryReader | SingleFrameReaderBase)


def _update_auxiliaries(trajectory: Any, ts: Any) -> Any:
    for auxiliary in trajectory._auxs.values():
        ts = auxiliary.update_ts(ts)
    return ts
