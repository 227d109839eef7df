"""Read blocks directly from a TRR file, the full-precision format of GROMACS.

A frame begins with a header that gives the sizes of its parts. Then come the time and lambda, and
those of the box, virial, pressure, positions, velocities and forces that the frame has. All these
numbers are either in single or in double precision.
"""

import struct
from typing import Any, NamedTuple

import numpy as np

from mda_quat._arrays import Bools, Ints
from mda_quat._internals import XdrLayout, xdr_layout
from mda_quat.trajectory.readers.block import (
    Block,
    FrameCount,
    check_frames,
    damaged_frame_error,
    empty_block,
)
from mda_quat.trajectory.readers.cells_and_times import FileCells, cells_from_vectors
from mda_quat.trajectory.readers.open_files import path_of_open_file
from mda_quat.trajectory.readers.records import (
    WORD_BYTES,
    RecordReader,
    big_endian_floats,
    word_indices,
)
from mda_quat.trajectory.readers.xdr import (
    atoms_in_file,
    count_xdr_frames,
    first_headers,
    length_scale,
    read_headers,
    xdr_times,
)

# Every frame starts with this number.
_MAGIC = 1993
# Every frame starts with these bytes, which hold the magic number and the name of the format.
_OPENING = struct.pack(">3i12s", _MAGIC, 13, 12, b"GMX_trn_file")
# This many words of the header, up to the number of atoms, are the same in all frames that have
# the same parts.
_FIXED_WORDS = 17
# The header has this many words. They are the fixed words, the step and one more.
_HEADER_WORDS = 19
# This is the length of the header, in bytes.
_HEADER_BYTES = WORD_BYTES * _HEADER_WORDS
# The header, the time, lambda and the nine numbers of the box take up at most this many bytes.
_MAX_BYTES_THROUGH_BOX = _HEADER_BYTES + 11 * 8


class _PartSizes(NamedTuple):
    """The sizes of the parts of a frame in bytes, in the order in which its header lists them."""

    input_record: int
    energies: int
    box: int
    virial: int
    pressure: int
    topology: int
    symbols: int
    positions: int
    velocities: int
    forces: int

    def float_bytes(self, n_atoms: int) -> int:
        """Return the size of one number in bytes, as the box or else the atoms' vectors show it."""
        if self.box:
            return self.box // 9
        return max(self.positions, self.velocities, self.forces) // (3 * n_atoms)


class _TrrFrameLayout(NamedTuple):
    """The layout that all frames with the same parts share."""

    #: The fixed words of the header.
    header: bytes
    #: The size of one number, in bytes.
    float_bytes: int
    has_box: bool
    has_positions: bool
    #: The reader of the wanted words of such frames.
    records: RecordReader


class TRRBlocks:
    """Reads the frames of an MDAnalysis ``TRRReader`` without moving that reader."""

    thread_safe = True

    def __init__(self, trajectory: Any, path: str, xdr: XdrLayout, atoms: Ints) -> None:
        """Take the indices that the `atoms` have in the file, in any order."""
        self._path = path
        self._xdr = xdr
        self._ts = trajectory.ts
        self._atoms = atoms
        self._offsets = np.asarray(xdr.offsets, dtype=np.int64)
        self._scale = length_scale(trajectory)
        self._layout_by_header: dict[bytes, _TrrFrameLayout] = {}
        # The length of a frame only suggests its layout. The header of each frame must confirm it.
        self._layout_by_length: dict[int, _TrrFrameLayout] = {}

    @classmethod
    def try_open(cls, trajectory: Any, indices: Ints) -> "TRRBlocks | None":
        """Return a reader, or None if the file is in another version of the format."""
        xdr = xdr_layout(trajectory)
        path = path_of_open_file(trajectory)
        if xdr is None or path is None or not isinstance(xdr.dt, int | float | None):
            return None
        with open(path, "rb", buffering=0) as file:
            if file.read(len(_OPENING)) != _OPENING:
                return None
        return cls(trajectory, path, xdr, atoms_in_file(xdr, indices))

    def read(self, frames: Ints) -> Block:
        """Return the given frames.

        Frames of equal length are read together, on the guess that they have the same layout.
        Those for which the guess was wrong stay pending, and are read again.
        """
        frames = check_frames(frames, len(self._offsets))
        lengths = self._offsets.take(frames + 1, mode="clip") - self._offsets[frames]
        block = None
        pending = np.arange(len(frames))
        may_guess = True
        while len(pending):
            length = int(lengths[pending[0]])
            layout = self._layout_by_length.get(length) if may_guess else None
            if layout is None:
                layout = self._read_layout(frames[pending[0]])
                self._layout_by_length[length] = layout

            rows = pending[lengths[pending] == length]
            attempt, has_layout = self._read_with_layout(frames[rows], layout)
            if len(rows) == len(frames) and has_layout.all():
                return attempt
            if not may_guess and not has_layout[0]:
                # The layout was read from the header of this very frame a moment ago.
                raise damaged_frame_error(self._path, frames[rows[0]], "it changes as it is read")

            if block is None:
                block = empty_block(len(frames), len(self._atoms))
            block.set_rows(rows[has_layout], attempt.take_rows(has_layout))
            pending = np.setdiff1d(pending, rows[has_layout], assume_unique=True)
            may_guess = bool(has_layout[0])
        if block is None:
            return empty_block(0, len(self._atoms))
        return block

    def _read_with_layout(self, frames: Ints, layout: _TrrFrameLayout) -> tuple[Block, Bools]:
        """Read frames as if they had this layout, and return also which of them really have it."""
        body, head = layout.records.read(frames, np.maximum(self._offsets[frames], 0))
        expected_words = np.frombuffer(layout.header, np.uint32)
        has_layout = (head[:, :_FIXED_WORDS] == expected_words).all(axis=1)
        shape = (len(frames), len(self._atoms), 3)
        with np.errstate(all="ignore"):
            if layout.has_positions:
                stored_positions = big_endian_floats(body, layout.float_bytes)
                positions = stored_positions.astype(np.float32, copy=False).reshape(shape)
                positions *= np.float32(self._scale)
            else:
                positions = np.full(shape, np.nan, np.float32)

            # The numbers after the header are the time, lambda, and the box if there is one.
            numbers = big_endian_floats(head[:, _HEADER_WORDS:], layout.float_bytes)
            numbers = numbers.astype(np.float32)
            vectors = numbers[:, 2:11] if layout.has_box else np.zeros((len(frames), 9))
            cells = cells_from_vectors(vectors.reshape(-1, 3, 3), self._scale)
            times = xdr_times(numbers[:, 0], frames, self._xdr.dt, self._ts)
        return Block(positions, cells.boxes, times, cells.rotated_cell_vectors), has_layout

    def _read_layout(self, frame: int) -> _TrrFrameLayout:
        """Read the header of a frame, and return the layout that it describes."""
        with open(self._path, "rb", buffering=0) as file:
            file.seek(max(int(self._offsets[frame]), 0))
            header = file.read(WORD_BYTES * _FIXED_WORDS)
        if len(header) < WORD_BYTES * _FIXED_WORDS:
            raise damaged_frame_error(self._path, frame, "the file ends before the frame does")
        if header not in self._layout_by_header:
            if not _is_valid_header(header, self._xdr.n_atoms):
                reason = "its header is not that of a frame of this file"
                raise damaged_frame_error(self._path, frame, reason)
            self._layout_by_header[header] = self._make_layout(header)
        return self._layout_by_header[header]

    def _make_layout(self, header: bytes) -> _TrrFrameLayout:
        """Return the layout of the frames that have this header, which must be valid."""
        sizes, n_atoms = _unpack_header(header)
        float_bytes = sizes.float_bytes(n_atoms)
        box_start = _HEADER_WORDS + 2 * float_bytes // WORD_BYTES
        box_stop = box_start + sizes.box // WORD_BYTES
        positions_start = box_stop + (sizes.virial + sizes.pressure) // WORD_BYTES
        frame_words = box_start + sum(sizes) // WORD_BYTES

        atoms = self._atoms if sizes.positions else self._atoms[:0]
        body = word_indices(positions_start, atoms, 3 * float_bytes // WORD_BYTES)
        return _TrrFrameLayout(
            header,
            float_bytes,
            has_box=sizes.box > 0,
            has_positions=sizes.positions > 0,
            records=RecordReader(self._path, 0, frame_words, body, head=np.arange(box_stop)),
        )


def count_frames(reader: Any, path: str) -> FrameCount | None:
    """Count the whole frames of a TRR file. Return None if their offsets are not known."""
    return count_xdr_frames(reader, path, _frame_bytes)


def read_cells(reader: Any, path: str, frames: Ints) -> FileCells | None:
    """Return the cells of some frames as the file stores them, or None if that is not possible."""
    headers = read_headers(reader, path, frames, _MAX_BYTES_THROUGH_BOX)
    if headers is None:
        return None
    return _cells_from_headers(headers)


def first_cells(path: str) -> FileCells:
    """Return the cells of the first two frames of a file."""
    return _cells_from_headers(first_headers(path, _frame_bytes, _MAX_BYTES_THROUGH_BOX))


def _cells_from_headers(headers: list[bytes]) -> FileCells:
    """Return the cells of some frames, given the bytes of each up to the end of its box."""
    vectors = np.zeros((len(headers), 9))
    for row, header in enumerate(headers):
        # The size of the box follows the opening and two other sizes.
        (box_bytes,) = struct.unpack_from(">i", header, len(_OPENING) + 2 * WORD_BYTES)
        float_bytes = box_bytes // 9
        if float_bytes in (4, 8):
            box_start = _HEADER_BYTES + 2 * float_bytes
            vectors[row] = np.frombuffer(header, f">f{float_bytes}", count=9, offset=box_start)
    return cells_from_vectors(vectors.reshape(-1, 3, 3))


def _unpack_header(header: bytes) -> tuple[_PartSizes, int]:
    """Return the sizes of the parts of a frame, and its number of atoms."""
    *sizes, n_atoms = struct.unpack_from(">11i", header, len(_OPENING))
    return _PartSizes._make(sizes), n_atoms


def _is_valid_header(header: bytes, n_atoms_in_file: int) -> bool:
    """Return whether a header describes a frame of the file's atoms, with parts that are known."""
    sizes, n_atoms = _unpack_header(header)
    if not header.startswith(_OPENING) or n_atoms != n_atoms_in_file:
        return False
    if sizes.input_record or sizes.energies or sizes.topology or sizes.symbols:
        return False
    float_bytes = sizes.float_bytes(n_atoms)
    matrix_sizes = {sizes.box, sizes.virial, sizes.pressure}
    vector_sizes = {sizes.positions, sizes.velocities, sizes.forces}
    return (
        float_bytes in (4, 8)
        and matrix_sizes <= {0, 9 * float_bytes}
        and vector_sizes <= {0, 3 * n_atoms * float_bytes}
    )


def _frame_bytes(header: bytes) -> int:
    """Return the length in bytes of the frame with this header, or 0 if the header is invalid."""
    (magic,) = struct.unpack_from(">i", header)
    sizes, n_atoms = _unpack_header(header)
    if magic != _MAGIC or n_atoms < 1 or min(sizes) < 0:
        return 0
    time_and_lambda_bytes = 2 * sizes.float_bytes(n_atoms)
    return _HEADER_BYTES + time_and_lambda_bytes + sum(sizes)
