"""Read blocks directly from a DCD file.

A frame consists of three or four Fortran records: the unit cell as six doubles, if the file has
one, and then all x, all y and all z as floats. Each record lies between two *markers*, which are
words that hold its length in bytes.
"""

import os
import struct
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from mda_quat._arrays import Bools, Floats, Ints
from mda_quat._internals import DcdLayout, dcd_layout
from mda_quat.trajectory.readers.block import Block, FrameCount, check_frames, damaged_frame_error
from mda_quat.trajectory.readers.cells_and_times import (
    N_CACHED_CELLS,
    FileCells,
    boxes_from_vectors,
    clear_absent_boxes,
    frame_times,
    rotated_cell_vectors,
)
from mda_quat.trajectory.readers.open_files import path_of_open_file
from mda_quat.trajectory.readers.records import WORD_BYTES, RecordReader, Words, count_records

# This is CHARMM's unit of time, in ps. MDAnalysis takes the time step of every DCD to be in it.
AKMA_TIME_IN_PS = 0.04888821
# This is a femtosecond, in ps.
_FEMTOSECOND = 0.001
# If lengths are in Å, a time step of LAMMPS from this value up to the next can only be in fs.
_MIN_LAMMPS_STEP_IN_FS = 0.05
# This is the upper end of that range of time steps.
_MAX_LAMMPS_STEP_IN_FS = 100.0

# The first record of a file has this many bytes, without its markers.
_FIRST_RECORD_BYTES = 84
# The remarks, which are lines of 80 characters, start at this byte of the file.
_REMARKS_START = 100
# The header is read up to this byte, which ends the second line of the remarks.
_REMARKS_STOP = 260
# The record of the unit cell has this many bytes, without its markers.
_CELL_BYTES = 48
# The record of the unit cell has this many words, with its markers.
_CELL_RECORD_WORDS = 14
# A marker is read and checked if it lies within this many words of a wanted atom.
_NEAR_MARKER_WORDS = 1024

# All other programs claim to be this version of CHARMM, so a higher one is CHARMM itself.
_VERSION_CLAIMED_BY_OTHERS = 24
# These are the places of a, b, c, alpha, beta and gamma among the six numbers of a cell.
_BOX_ORDER = [0, 2, 5, 4, 3, 1]
# These are the places of the elements of CHARMM's symmetric matrix among the six numbers.
_MATRIX_ORDER = [[0, 1, 3], [1, 2, 4], [3, 4, 5]]
# No real cell has an angle below this, in degrees.
_MIN_CELL_ANGLE = 30.0
# No real cell has all three angles below this, in degrees.
_MIN_LARGEST_CELL_ANGLE = 55.0


class DcdHeader(NamedTuple):
    """What the header of a DCD file says about the program that wrote it."""

    #: The remarks, in lower case.
    remarks: str
    #: The version of CHARMM that the file claims to come from. It is 0 for X-PLOR.
    version: int
    #: The time step of the simulation, in the unit of the program.
    time_step: float
    #: The number of simulation steps from one frame to the next.
    steps_per_frame: int
    #: The byte order as `struct` writes it, which is "<" or ">".
    byte_order: str

    @classmethod
    def read(cls, path: str) -> "DcdHeader":
        """Read the header of the file at `path`."""
        with open(path, "rb", buffering=0) as file:
            header = file.read(_REMARKS_STOP).ljust(_REMARKS_STOP, b"\0")
        # The file begins with a small marker, whose first byte is zero if it is big-endian.
        byte_order = "<" if header[0] else ">"
        steps_per_frame, time_step, version = struct.unpack_from(
            f"{byte_order}16xi24xf36xi", header
        )
        if not version:
            # X-PLOR stores the time step as a double.
            (time_step,) = struct.unpack_from(f"{byte_order}44xd", header)
        remarks = header[_REMARKS_START:].decode("latin-1").lower()
        return cls(remarks, version, time_step, steps_per_frame, byte_order)

    @property
    def time_unit(self) -> float | None:
        """The unit of `time_step` in ps, or None if it is unknown or the step is a placeholder."""
        if "lammps" in self.remarks:
            # LAMMPS uses the unit of its input script, which the file does not record.
            is_in_fs = _MIN_LAMMPS_STEP_IN_FS <= self.time_step <= _MAX_LAMMPS_STEP_IN_FS
            return _FEMTOSECOND if is_in_fs else None
        if "cp2k" in self.remarks:
            return _FEMTOSECOND if self.time_step > 0 else None
        is_placeholder = (
            "cpptraj" in self.remarks or self.time_step == 1
        ) and self.steps_per_frame == 1
        if self.time_step > 0 and not is_placeholder:
            return AKMA_TIME_IN_PS
        return None

    def cells(self, numbers: Floats) -> FileCells:
        """Return the cells for the six numbers ``(n_frames, 6)`` that each frame stores.

        Programs store one of three things: lengths with cosines, lengths with angles in degrees,
        or CHARMM's symmetric matrix, whose rows are the cell vectors. MDAnalysis recognises a
        matrix only if it holds a number that cannot be a length or an angle.
        """
        with np.errstate(all="ignore"):
            boxes = numbers[:, _BOX_ORDER].astype(np.float64)
            angles = boxes[:, 3:].copy()
            has_cosines = np.asarray((np.abs(angles) <= 1).all(axis=1))
            boxes[has_cosines, 3:] = 90.0 - np.arcsin(angles[has_cosines]) * 90.0 / (np.pi / 2)
            reported = boxes.astype(np.float32, order="C")
            edges = np.zeros((len(boxes), 3, 3), dtype=np.float32)
            if has_cosines.all():
                clear_absent_boxes(reported)
                return FileCells(reported, reported, edges)

            is_out_of_range = (boxes < 0).any(axis=1) | (angles > 180).any(axis=1)
            is_obvious_matrix = ~has_cosines & is_out_of_range
            is_hidden_matrix = self._is_hidden_matrix(boxes[:, :3], angles, has_cosines)
            is_matrix = is_obvious_matrix | is_hidden_matrix
            true_boxes = reported.copy()
            if is_matrix.any():
                vectors = numbers[:, _MATRIX_ORDER][is_matrix]
                true_boxes[is_matrix] = boxes_from_vectors(vectors)
                reported[is_obvious_matrix] = true_boxes[is_obvious_matrix]
                # cpptraj writes the symmetric matrix, but does not rotate the atoms to match it.
                if "cpptraj" not in self.remarks:
                    edges[is_matrix] = rotated_cell_vectors(vectors, true_boxes[is_matrix])
            return FileCells(clear_absent_boxes(reported), clear_absent_boxes(true_boxes), edges)

    def _is_hidden_matrix(self, lengths: Floats, angles: Floats, has_cosines: Bools) -> Bools:
        """Return which cells are matrices, although their numbers could be lengths and angles.

        In a matrix, the `lengths` are the diagonal and the `angles` are the other elements.
        """
        largest_angle = angles.max(axis=1)
        is_matrix = ~has_cosines & (largest_angle < _MIN_LARGEST_CELL_ANGLE)
        # The remarks of CHARMM begin with an asterisk. Any other file needs more evidence.
        if not self.remarks.startswith("*"):
            is_matrix &= angles.min(axis=1) < _MIN_CELL_ANGLE
        if self.version > _VERSION_CLAIMED_BY_OTHERS:
            is_matrix |= angles.any(axis=1) & (largest_angle < lengths.min(axis=1) / 2)
        return is_matrix


@lru_cache(maxsize=N_CACHED_CELLS)
def _constant_cell(header: DcdHeader, numbers: tuple[float, ...]) -> FileCells:
    """Return one cell. Its numbers are given as a tuple, because an array cannot be a cache key."""
    return header.cells(np.array([numbers]))


class DCDBlocks:
    """Reads the frames of an MDAnalysis ``DCDReader`` without moving that reader."""

    thread_safe = True

    def __init__(self, trajectory: Any, path: str, layout: DcdLayout, indices: Ints) -> None:
        n_atoms = trajectory.n_atoms
        self._path = path
        self._header = DcdHeader.read(path)
        self._ts = trajectory.ts
        self._n_frames = len(trajectory)
        # The simulation may have run for some frames' time before it wrote the first frame.
        self._start_in_frames = layout.handle.header["istart"] / layout.handle.header["nsavc"]
        self._cell_words = _cell_words(layout)
        self._axis_record_bytes = WORD_BYTES * n_atoms

        # These are the indices of the markers before the records of x, y and z.
        opening_markers = self._cell_words + (n_atoms + 2) * np.arange(3)
        checked_markers = [opening_markers[:1]]
        if indices[0] < _NEAR_MARKER_WORDS:
            checked_markers.append(opening_markers[1:])
        if indices[-1] >= n_atoms - _NEAR_MARKER_WORDS:
            closing_markers = opening_markers + n_atoms + 1
            checked_markers.append(closing_markers)
        head = np.concatenate([np.arange(self._cell_words), *checked_markers])
        body = (indices[:, None] + opening_markers + 1).ravel()
        frame_words = layout.frame_size // WORD_BYTES
        self._records = RecordReader(path, layout.header_size, frame_words, body, head)

    @classmethod
    def try_open(cls, trajectory: Any, indices: Ints) -> "DCDBlocks | None":
        """Return a reader, or None if the file has fixed atoms, four dimensions or an odd cell."""
        layout = dcd_layout(trajectory)
        path = path_of_open_file(trajectory)
        if layout is None or path is None:
            return None
        cell_words = _cell_words(layout)
        frame_words = cell_words + 3 * (trajectory.n_atoms + 2)
        if not layout.first_frame_size == layout.frame_size == WORD_BYTES * frame_words:
            return None

        with open(path, "rb", buffering=0) as file:
            file_marker = file.read(WORD_BYTES)
            file.seek(layout.header_size)
            frame_marker = file.read(WORD_BYTES)
        expected_frame_marker = _CELL_BYTES if cell_words else WORD_BYTES * trajectory.n_atoms
        for byte_order in ("little", "big"):
            if (
                int.from_bytes(file_marker, byte_order) == _FIRST_RECORD_BYTES
                and int.from_bytes(frame_marker, byte_order) == expected_frame_marker
            ):
                return cls(trajectory, path, layout, indices)
        return None

    def read(self, frames: Ints) -> Block:
        """Return the given frames."""
        frames = check_frames(frames, self._n_frames)
        body, head = self._records.read(frames)
        self._check_markers(frames, head)
        if self._cell_words:
            _, boxes, edges = self._cells(head)
        else:
            boxes = np.zeros((len(frames), 6), np.float32)
            edges = np.zeros((len(frames), 3, 3), np.float32)
        if self._header.byte_order == ">":
            body.byteswap(inplace=True)
        positions = body.view(np.float32).reshape(len(frames), body.shape[1] // 3, 3)
        times = frame_times(frames + self._start_in_frames, self._ts.dt, self._ts)
        return Block(positions, boxes, times, edges)

    def _check_markers(self, frames: Ints, head: Words) -> None:
        """Raise an OSError for the first frame in which a marker gives a wrong length."""
        words = head.view(f"{self._header.byte_order}u4")
        is_damaged = (words[:, self._cell_words :] != self._axis_record_bytes).any(axis=1)
        if self._cell_words:
            is_damaged |= words[:, 0] != _CELL_BYTES
            is_damaged |= words[:, self._cell_words - 1] != _CELL_BYTES
        if is_damaged.any():
            reason = "a record has the wrong length"
            raise damaged_frame_error(self._path, frames[is_damaged][0], reason)

    def _cells(self, head: Words) -> FileCells:
        """Return the cells of the frames whose heads are given."""
        between_markers = head[:, 1 : self._cell_words - 1]
        numbers = between_markers.copy().view(f"{self._header.byte_order}f8")
        if len(numbers) and (numbers == numbers[0]).all():
            # The simulation has no barostat.
            return _constant_cell(self._header, tuple(numbers[0].tolist())).repeated(len(numbers))
        return self._header.cells(numbers)


def count_frames(reader: Any, path: str) -> FrameCount | None:
    """Count the whole frames of a DCD file. Return None if its layout is not known."""
    layout = dcd_layout(reader)
    if layout is None:
        return None
    # With fixed atoms the first frame is longer than the others. It is counted as one of them.
    bytes_after_first_frame = os.path.getsize(path) - layout.header_size - layout.first_frame_size
    n_bytes = bytes_after_first_frame + layout.frame_size
    return count_records(n_bytes, layout.frame_size, len(reader))


def first_cells(path: str) -> FileCells | None:
    """Return the cell of the first frame, or None unless a cell directly follows the header."""
    header = DcdHeader.read(path)
    with open(path, "rb") as file:
        file.seek(_FIRST_RECORD_BYTES + 2 * WORD_BYTES)
        title_marker = file.read(WORD_BYTES).ljust(WORD_BYTES, b"\0")
        (title_bytes,) = struct.unpack(f"{header.byte_order}I", title_marker)
        # Skip the title, its closing marker, and the three words of the record of the atom count.
        file.seek(title_bytes + 4 * WORD_BYTES, os.SEEK_CUR)
        record_bytes = WORD_BYTES * _CELL_RECORD_WORDS
        record = file.read(record_bytes).ljust(record_bytes)
    opening_marker, *numbers, closing_marker = struct.unpack(f"{header.byte_order}i6di", record)
    if not opening_marker == closing_marker == _CELL_BYTES:
        return None
    return header.cells(np.array([numbers]))


def read_cells(reader: Any, path: str, frames: Ints) -> FileCells | None:
    """Return the cells of some frames as the file stores them, or None if it has no cells."""
    layout = dcd_layout(reader)
    if layout is None or not layout.handle.is_periodic:
        return None
    header = DcdHeader.read(path)
    frame_offsets = np.where(
        frames > 0, layout.first_frame_size + (frames - 1) * layout.frame_size, 0
    )
    cell_starts = layout.header_size + WORD_BYTES + frame_offsets
    cell_bytes = []
    with open(path, "rb", buffering=0) as file:
        for start in cell_starts.tolist():
            file.seek(start)
            cell_bytes.append(file.read(_CELL_BYTES).ljust(_CELL_BYTES, b"\0"))
    numbers = np.frombuffer(b"".join(cell_bytes), f"{header.byte_order}f8")
    return header.cells(numbers.reshape(-1, 6))


def _cell_words(layout: DcdLayout) -> int:
    """Return the number of words that the cell takes up in each frame, which may be 0."""
    return _CELL_RECORD_WORDS if layout.handle.is_periodic else 0
