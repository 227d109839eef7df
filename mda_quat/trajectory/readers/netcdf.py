"""Read blocks directly from one of AMBER's NetCDF files, at the offsets that scipy has found.

A frame is a record that holds one slice of each variable: the time, the coordinates and the cell.
"""

import math
import os
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mda_quat._arrays import Ints
from mda_quat._internals import netcdf_layout
from mda_quat.trajectory.readers.block import Block, FrameCount, check_frames
from mda_quat.trajectory.readers.cells_and_times import clear_absent_boxes, frame_times
from mda_quat.trajectory.readers.open_files import path_of_open_file
from mda_quat.trajectory.readers.records import (
    WORD_BYTES,
    RecordReader,
    Words,
    big_endian_floats,
    count_records,
    word_indices,
)


class _NetCDFLayout(NamedTuple):
    """Where the records of a file lie."""

    #: The address in memory at which scipy has mapped the file.
    map_address: int
    #: The byte of the file at which the first record starts.
    first_byte: int
    #: The length of a record, in bytes.
    record_bytes: int


class _NetCDFVariable(NamedTuple):
    """Where and how a variable is stored in each record."""

    #: The index of its first word in a record.
    first_word: int
    #: The size of one of its numbers, in bytes.
    float_bytes: int
    #: The factor by which its numbers are multiplied, or None.
    scale_factor: Any

    def decode(self, words: Words) -> NDArray[Any]:
        """Return the values that rows of its words stand for. The words may be overwritten."""
        values = big_endian_floats(words, self.float_bytes)
        if self.scale_factor is None or math.isclose(self.scale_factor, 1):
            return values
        return values * self.scale_factor


class NetCDFBlocks:
    """Reads the frames of an MDAnalysis ``NCDFReader`` without moving it or touching its map."""

    thread_safe = True
    #: The number of the file's first frame in a chain. A file without times counts on from it.
    first_frame = 0

    def __init__(
        self,
        trajectory: Any,
        path: str,
        layout: _NetCDFLayout,
        variables: dict[str, _NetCDFVariable],
        indices: Ints,
    ) -> None:
        self._ts = trajectory.ts
        self._n_frames = len(trajectory)
        self._n_atoms = len(indices)
        self._variables = variables

        coordinates = variables["coordinates"]
        words_per_atom = 3 * coordinates.float_bytes // WORD_BYTES
        body = word_indices(coordinates.first_word, indices, words_per_atom)

        # The other variables make up the head. This notes which of its columns each one takes.
        self._head_columns: dict[str, slice] = {}
        head: list[int] = []
        for name, variable in variables.items():
            if name == "coordinates":
                continue
            n_numbers = 1 if name == "time" else 3
            n_words = n_numbers * variable.float_bytes // WORD_BYTES
            self._head_columns[name] = slice(len(head), len(head) + n_words)
            head += range(variable.first_word, variable.first_word + n_words)

        record_words = layout.record_bytes // WORD_BYTES
        self._records = RecordReader(
            path, layout.first_byte, record_words, body, np.array(head, dtype=np.intp)
        )

    @classmethod
    def try_open(cls, trajectory: Any, indices: Ints) -> "NetCDFBlocks | None":
        """Return a reader, or None unless the file is memory-mapped and has records of floats."""
        file = trajectory.trjfile
        path = path_of_open_file(trajectory)
        if path is None:
            return None
        layout = _find_layout(file)
        if layout is None or layout.record_bytes % WORD_BYTES:
            return None

        shapes: dict[str, tuple[int, ...]] = {"coordinates": (trajectory.n_atoms, 3)}
        if trajectory.has_time:
            shapes["time"] = ()
        if trajectory.periodic:
            shapes["cell_lengths"] = (3,)
            shapes["cell_angles"] = (3,)

        variables = {}
        for name, shape in shapes.items():
            variable = file.variables[name]
            data = variable.data
            byte_in_record = _file_offset(variable, layout.map_address) - layout.first_byte
            if (
                not variable.isrec
                or data.dtype.str not in (">f4", ">f8")
                or byte_in_record % WORD_BYTES
                or data.shape != (len(trajectory), *shape)
            ):
                return None
            variables[name] = _NetCDFVariable(
                first_word=byte_in_record // WORD_BYTES,
                float_bytes=data.itemsize,
                scale_factor=getattr(variable, "scale_factor", None),
            )
        return cls(trajectory, path, layout, variables, indices)

    def read(self, frames: Ints) -> Block:
        """Return the given frames."""
        frames = check_frames(frames, self._n_frames)
        ts = self._ts
        body, head = self._records.read(frames)
        boxes = np.zeros((len(frames), 6), np.float32)
        edges = np.zeros((len(frames), 3, 3), np.float32)
        with np.errstate(all="ignore"):
            positions = self._variables["coordinates"].decode(body).astype(np.float32, copy=False)
            if "cell_lengths" in self._variables:
                boxes[:, :3] = self._decode_head(head, "cell_lengths")
                boxes[:, 3:] = self._decode_head(head, "cell_angles")
            if "time" in self._variables:
                stored_times = self._decode_head(head, "time")[:, 0]
                times = (stored_times + ts.data.get("time_offset", 0)).astype(np.float64)
            else:
                times = frame_times(frames + self.first_frame, ts.data.get("dt", 1.0), ts)
        positions = positions.reshape(len(frames), self._n_atoms, 3)
        return Block(positions, clear_absent_boxes(boxes), times, edges)

    def _decode_head(self, head: Words, name: str) -> NDArray[Any]:
        """Return the values of one variable of the head, with a row for each frame."""
        return self._variables[name].decode(head[:, self._head_columns[name]].copy())


def count_frames(reader: Any, path: str) -> FrameCount | None:
    """Count the whole frames of a NetCDF file. Return None if it is not memory-mapped."""
    layout = _find_layout(reader.trjfile)
    if layout is None:
        return None
    n_bytes = os.path.getsize(path) - layout.first_byte
    return count_records(n_bytes, layout.record_bytes, len(reader))


def _find_layout(file: Any) -> _NetCDFLayout | None:
    """Return where the records of one of scipy's files lie, or None if that cannot be told."""
    internals = netcdf_layout(file)
    if internals is None:
        return None
    _, mapped_bytes, record_bytes = internals
    map_address = mapped_bytes.ctypes.data
    offsets = [
        _file_offset(variable, map_address)
        for variable in file.variables.values()
        if variable.isrec
    ]
    if not offsets:
        return None
    return _NetCDFLayout(map_address, min(offsets), int(record_bytes))


def _file_offset(variable: Any, map_address: int) -> int:
    """Return the byte of the file at which the data of a variable start."""
    # scipy keeps no offset for a variable, but its arrays point into the mapped file.
    return np.asarray(variable.data).ctypes.data - map_address
