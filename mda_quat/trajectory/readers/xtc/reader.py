"""Read blocks directly from an XTC file, at the offsets that MDAnalysis has found.

The module `decoder` describes the format.
"""

import os
import struct
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mda_quat._arrays import Floats, Ints
from mda_quat._internals import XdrLayout, xdr_layout
from mda_quat.trajectory.readers.block import Block, FrameCount, check_frames, damaged_frame_error
from mda_quat.trajectory.readers.cells_and_times import FileCells, cells_from_vectors
from mda_quat.trajectory.readers.open_files import path_of_open_file
from mda_quat.trajectory.readers.records import WORD_BYTES, RecordReader
from mda_quat.trajectory.readers.xdr import (
    atoms_in_file,
    count_xdr_frames,
    first_headers,
    length_scale,
    read_headers,
    xdr_times,
)
from mda_quat.trajectory.readers.xtc import decoder

# Up to this many atoms are not compressed, but stored as floats.
_MAX_UNCOMPRESSED_ATOMS = 9
# The header of such a frame has this many words, and ends with the second count of the atoms.
_UNCOMPRESSED_HEADER_WORDS = 14
# This word of a header holds the time.
_TIME_WORD = 3
# These words of a header hold the box vectors.
_BOX_WORDS = slice(4, 13)
# A header has this many bytes up to the end of the box.
_BYTES_THROUGH_BOX = WORD_BYTES * _BOX_WORDS.stop
# A compressed atom takes at most this many bytes: three 32-bit numbers and the six bits of a group.
_MAX_BYTES_PER_ATOM = 13
# The atoms up to the last wanted one are expected to take this many times their share of a frame's
# bytes, because a solute compresses less well than water.
_SOLUTE_SIZE_FACTOR = 1.25

Singles = NDArray[np.float32]


class XtcHeaders(NamedTuple):
    """What the headers of some frames hold, which is all of a `Block` but the positions."""

    boxes: Singles
    times: Floats
    rotated_cell_vectors: Singles


class XTCBlocks:
    """Reads the frames of an MDAnalysis ``XTCReader`` without moving that reader."""

    thread_safe = True

    def __init__(self, trajectory: Any, path: str, xdr: XdrLayout, atoms: Ints) -> None:
        """Take the indices that the `atoms` have in the file, in any order."""
        self._trajectory = trajectory
        self._path = path
        self._dt = xdr.dt
        self._n_atoms_in_file = xdr.n_atoms
        self._offsets = np.asarray(xdr.offsets, dtype=np.int64)
        self._scale = np.float32(length_scale(trajectory))
        # The decoder needs ascending indices. Any others are sorted, and put back in order later.
        self._indices = atoms
        self._requested_order = None
        if (np.diff(atoms) <= 0).any():
            self._indices, self._requested_order = np.unique(atoms, return_inverse=True)

    @classmethod
    def try_open(cls, trajectory: Any, indices: Ints) -> "XTCBlocks | None":
        """Return a reader, or None if the file is in another version of the format."""
        xdr = xdr_layout(trajectory)
        path = path_of_open_file(trajectory)
        if xdr is None or path is None:
            return None
        with open(path, "rb", buffering=0) as file:
            if int.from_bytes(file.read(WORD_BYTES), "big") != decoder.MAGIC:
                return None
        if not isinstance(xdr.dt, int | float | None):
            # The precision of MDAnalysis' times then depends on how the frame was reached.
            return None
        return cls(trajectory, path, xdr, atoms_in_file(xdr, indices))

    def read(self, frames: Ints) -> Block:
        """Return the given frames."""
        frames = check_frames(frames, len(self._offsets))
        with np.errstate(all="ignore"):
            if self._n_atoms_in_file <= _MAX_UNCOMPRESSED_ATOMS:
                positions, header_words = self._read_uncompressed(frames)
            else:
                positions, header_words = self._read_compressed(frames)
        if self._requested_order is not None:
            positions = positions.take(self._requested_order, axis=1)
        headers = _decode_headers(self._trajectory, self._dt, frames, header_words)
        return Block(positions, headers.boxes, headers.times, headers.rotated_cell_vectors)

    def _read_uncompressed(self, frames: Ints) -> tuple[Singles, Singles]:
        """Return the positions, and the words of the headers as floats, from a tiny system."""
        n_atoms = self._n_atoms_in_file
        coordinates = (3 * self._indices[:, None] + np.arange(3)).ravel()
        records = RecordReader(
            self._path,
            first_byte=0,
            record_words=_UNCOMPRESSED_HEADER_WORDS + 3 * n_atoms,
            body=_UNCOMPRESSED_HEADER_WORDS + coordinates,
            head=np.arange(_UNCOMPRESSED_HEADER_WORDS),
        )
        words = records.read(frames)
        body = words.body.byteswap()
        head = words.head.byteswap()

        checked_words = [decoder.MAGIC_WORD, decoder.N_ATOMS_WORD, decoder.N_ATOMS_AGAIN_WORD]
        is_damaged = (head[:, checked_words] != [decoder.MAGIC, n_atoms, n_atoms]).any(axis=1)
        if is_damaged.any():
            reason = decoder.REASONS[decoder.BAD_HEADER]
            raise damaged_frame_error(self._path, frames[is_damaged][0], reason)
        positions = body.view(np.float32).reshape(len(frames), len(self._indices), 3)
        return positions * self._scale, head.view(np.float32)

    def _read_compressed(self, frames: Ints) -> tuple[Singles, Singles]:
        """Return the positions, and the words of the headers as floats, from compressed frames."""
        n_leading_atoms = int(self._indices[-1]) + 1
        fraction_to_read = min(1.0, _SOLUTE_SIZE_FACTOR * n_leading_atoms / self._n_atoms_in_file)
        positions = np.empty((len(frames), len(self._indices), 3), dtype=np.float32)
        headers = np.empty((len(frames), decoder.HEADER_WORDS), dtype=np.int32)
        float_headers = headers.view(np.float32)
        integers = np.empty((n_leading_atoms + decoder.SPARE_ATOMS, 3), dtype=np.int32)
        with open(self._path, "rb", buffering=0) as file:
            starts, lengths = self._frame_extents(frames, os.fstat(file.fileno()).st_size)
            capacity = int(lengths.max(initial=decoder.WINDOW_BYTES))
            buffer = np.empty(capacity + decoder.SPARE_BYTES, dtype=np.uint8)
            n_read, status = decoder.read_frames(
                file.fileno(),
                starts,
                lengths,
                fraction_to_read,
                self._n_atoms_in_file,
                self._indices,
                self._scale,
                buffer.ctypes.data,
                capacity,
                integers,
                headers,
                float_headers,
                positions,
            )
        if status != decoder.OK:
            raise damaged_frame_error(self._path, frames[n_read], decoder.REASONS[status])
        return positions, float_headers

    def _frame_extents(
        self, frames: Ints, file_size: int
    ) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """Return the byte at which each frame starts, and its greatest possible length in bytes.

        Both are limited so that the frame lies within the file.
        """
        starts = np.minimum(np.maximum(self._offsets[frames], 0), file_size)
        next_starts = np.minimum(self._offsets.take(frames + 1, mode="clip"), file_size)
        stops = np.where(frames + 1 < len(self._offsets), next_starts, file_size)
        lengths = np.maximum(stops, starts) - starts
        # The compressed bytes are padded to a whole word.
        max_stream_bytes = _MAX_BYTES_PER_ATOM * self._n_atoms_in_file + WORD_BYTES
        return starts, np.minimum(lengths, decoder.HEADER_BYTES + max_stream_bytes)


def count_frames(reader: Any, path: str) -> FrameCount | None:
    """Count the whole frames of an XTC file. Return None if their offsets are not known."""
    return count_xdr_frames(reader, path, _frame_bytes)


def read_cells(reader: Any, path: str, frames: Ints) -> FileCells | None:
    """Return the cells of some frames as the file stores them, or None if that is not possible."""
    headers = read_headers(reader, path, frames, _BYTES_THROUGH_BOX)
    if headers is None:
        return None
    return _cells_from_headers(headers)


def first_cells(path: str) -> FileCells:
    """Return the cells of the first two frames of a file."""
    return _cells_from_headers(first_headers(path, _frame_bytes, _BYTES_THROUGH_BOX))


def read_header_if_nan(reader: Any, path: str, frame: int) -> XtcHeaders | None:
    """Return the header of a frame that was written from NaN, and None for any other frame.

    MDAnalysis must not be given such a frame, because it may write past the end of its buffer.
    """
    xdr = xdr_layout(reader)
    if xdr is None or xdr.n_atoms <= _MAX_UNCOMPRESSED_ATOMS:
        return None
    frames = np.array([frame])
    try:
        headers = read_headers(reader, path, frames, decoder.HEADER_BYTES)
    except OSError:
        return None
    if headers is None:
        return None
    minimum = struct.unpack_from(">3i", headers[0], WORD_BYTES * decoder.MINIMUM_WORD)
    if decoder.NOT_A_NUMBER not in minimum:
        return None
    return _decode_headers(reader, xdr.dt, frames, np.frombuffer(headers[0], ">f4")[None])


def _cells_from_headers(headers: list[bytes]) -> FileCells:
    """Return the cells of some frames, given the bytes of each up to the end of its box."""
    words = np.frombuffer(b"".join(headers), ">f4").reshape(-1, _BOX_WORDS.stop)
    return cells_from_vectors(words[:, _BOX_WORDS].reshape(-1, 3, 3))


def _frame_bytes(header: bytes) -> int:
    """Return the length in bytes of the frame with this header, or 0 if the header is invalid."""
    magic, n_atoms, n_stream_bytes = struct.unpack(">2i80xi", header)
    if magic != decoder.MAGIC or n_atoms < 1:
        return 0
    if n_atoms <= _MAX_UNCOMPRESSED_ATOMS:
        return WORD_BYTES * (_UNCOMPRESSED_HEADER_WORDS + 3 * n_atoms)
    if n_stream_bytes <= 0:
        return 0
    n_stream_words = (n_stream_bytes + WORD_BYTES - 1) // WORD_BYTES
    return decoder.HEADER_BYTES + WORD_BYTES * n_stream_words


def _decode_headers(trajectory: Any, dt: Any, frames: Ints, header_words: Singles) -> XtcHeaders:
    """Return the boxes and the times of some frames, given the words of their headers as floats."""
    vectors = header_words[:, _BOX_WORDS].reshape(-1, 3, 3)
    cells = cells_from_vectors(vectors, length_scale(trajectory))
    with np.errstate(all="ignore"):
        times = xdr_times(header_words[:, _TIME_WORD], frames, dt, trajectory.ts)
    return XtcHeaders(cells.boxes, times, cells.rotated_cell_vectors)
