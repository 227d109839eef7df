"""Blocks straight from a TRR file, GROMACS' full-precision format.

A frame is a header that gives the sizes of its parts, the time and lambda, and then such of box,
virial, pressure, positions, velocities and forces as it has, all in single or in double precision.
"""

import struct
from typing import Any, NamedTuple

import numpy as np

from mda_quat._arrays import Bools, Ints
from mda_quat._internals import XdrFile, xdr_file
from mda_quat.trajectory.readers.block import Block, Count, check_frames, damaged, empty_block
from mda_quat.trajectory.readers.headers import FileCells, cells_in_nm, clock
from mda_quat.trajectory.readers.identity import locate
from mda_quat.trajectory.readers.records import Records, as_numbers, words_of
from mda_quat.trajectory.readers.xdr import count_xdr, first_headers, read_headers

_MAGIC = 1993
_HEADER_AND_BOX = 76 + 11 * 8  # bytes, in double precision
_OPENING = struct.pack(">3i12s", _MAGIC, 13, 12, b"GMX_trn_file")
_FIXED_WORDS, _HEADER_WORDS = 17, 19  # up to the number of atoms; and with the step and one more
_WRONG_HEADER = "its header is not that of a frame of this file"


class _Arrangement(NamedTuple):
    """Frames that have the same parts."""

    header: bytes  #: its fixed words
    real: int  #: bytes of a number
    has_box: bool
    has_positions: bool
    records: Records


class TRRBlocks:
    """Reads the frames of an MDAnalysis ``TRRReader`` without moving it."""

    thread_safe = True

    def __init__(self, trajectory: Any, path: str, layout: XdrFile, atoms: Ints) -> None:
        """Take the numbers that the atoms have in the file, in any order."""
        self._filename, self._file, self._ts, self._atoms = path, layout, trajectory.ts, atoms
        self._offsets = np.asarray(layout.offsets, dtype=np.int64)
        self._scale = 10.0 if trajectory.convert_units else 1.0
        self._layouts: dict[bytes, _Arrangement] = {}
        self._by_length: dict[
            int, _Arrangement
        ] = {}  # a guess, which each frame's header must bear out

    @classmethod
    def recognise(cls, trajectory: Any, indices: Ints) -> "TRRBlocks | None":
        """Return a reader, unless the file is of another version of the format."""
        layout, path = xdr_file(trajectory), locate(trajectory)
        if layout is None or path is None or not isinstance(layout.dt, int | float | None):
            return None
        with open(path, "rb", buffering=0) as raw:
            if raw.read(len(_OPENING)) != _OPENING:
                return None
        if layout.subset is not None:
            indices = np.arange(layout.n_atoms, dtype=np.intp)[layout.subset][indices]
        return cls(trajectory, path, layout, indices)

    def read(self, frames: Ints) -> Block:
        """Return the given frames."""
        frames = check_frames(frames, len(self._offsets))
        lengths = self._offsets.take(frames + 1, mode="clip") - self._offsets[frames]
        block, waiting, guess = None, np.arange(len(frames)), True
        while len(waiting):
            length = int(lengths[waiting[0]])
            layout = self._by_length.get(length) if guess else None
            self._by_length[length] = layout = layout or self._layout_of(frames[waiting[0]])
            rows = waiting[lengths[waiting] == length]
            found, right = self._read_alike(frames[rows], layout)
            if len(rows) == len(frames) and right.all():
                return found
            if not (guess or right[0]):
                raise damaged(self._filename, frames[rows[0]], "it changes as it is read")
            block = block or empty_block(len(frames), len(self._atoms))
            block.put(rows[right], (each[right] for each in found))
            waiting, guess = np.setdiff1d(waiting, rows[right], assume_unique=True), bool(right[0])
        return block or empty_block(0, len(self._atoms))

    def _read_alike(self, frames: Ints, layout: _Arrangement) -> tuple[Block, Bools]:
        """Return frames as if they had this layout, and which of them have."""
        body, head = layout.records.read(frames, np.maximum(self._offsets[frames], 0))
        right = (head[:, :_FIXED_WORDS] == np.frombuffer(layout.header, np.uint32)).all(axis=1)
        with np.errstate(all="ignore"):
            numbers = as_numbers(head[:, _HEADER_WORDS:], layout.real).astype(np.float32)
            shape = len(frames), len(self._atoms), 3
            if layout.has_positions:
                positions = (
                    as_numbers(body, layout.real).astype(np.float32, copy=False).reshape(shape)
                )
                positions *= np.float32(self._scale)
            else:
                positions = np.full(shape, np.nan, np.float32)
            vectors = numbers[:, 2:11] if layout.has_box else np.zeros((len(frames), 9))
            _, boxes, edges = cells_in_nm(vectors.reshape(-1, 3, 3), self._scale)
            dt = self._file.dt
            counts, step = (numbers[:, 0].astype(float), 1) if dt is None else (frames, dt)
            return Block(positions, boxes, clock(counts, step, self._ts), edges), right

    def _layout_of(self, frame: int) -> _Arrangement:
        with open(self._filename, "rb", buffering=0) as file:
            file.seek(max(int(self._offsets[frame]), 0))
            header = file.read(4 * _FIXED_WORDS)
        if len(header) < 4 * _FIXED_WORDS:
            raise damaged(self._filename, frame, "the file ends before the frame does")
        if header not in self._layouts:
            *sizes, n_atoms = struct.unpack_from(">11i", header, len(_OPENING))
            matrices, vectors = sizes[2:5], sizes[7:]
            real = sizes[2] // 9 or max(vectors) // (3 * self._file.n_atoms)
            if not (
                (header[: len(_OPENING)], n_atoms) == (_OPENING, self._file.n_atoms)
                and real in (4, 8)
                and not any(sizes[:2] + sizes[5:7])
                and {*matrices} <= {0, 9 * real}
                and {*vectors} <= {0, 3 * n_atoms * real}
            ):
                raise damaged(self._filename, frame, _WRONG_HEADER)
            first = _HEADER_WORDS + (2 * real + sum(matrices)) // 4
            body = words_of(first, self._atoms[: None if vectors[0] else 0], 3 * real // 4)
            head = np.arange(_HEADER_WORDS + (2 * real + matrices[0]) // 4)
            records = Records(self._filename, 0, first + sum(vectors) // 4, body, head)
            self._layouts[header] = _Arrangement(
                header, real, matrices[0] > 0, vectors[0] > 0, records
            )
        return self._layouts[header]


def count_frames(reader: Any, path: str) -> Count | None:
    """Count the whole frames."""
    return count_xdr(reader, path, _frame_bytes)


def read_cells(reader: Any, path: str, frames: Ints) -> FileCells | None:
    """Return the cells of some frames as the file has them."""
    headers = read_headers(reader, path, frames, _HEADER_AND_BOX)
    return None if headers is None else _cells(headers)


def first_cells(path: str) -> FileCells:
    """Return those of the first two frames."""
    return _cells(first_headers(path, _frame_bytes, _HEADER_AND_BOX))


def _cells(headers: list[bytes]) -> FileCells:
    vectors = np.zeros((len(headers), 9))
    for row, header in enumerate(headers):
        real = struct.unpack_from(">32xi", header)[0] // 9
        if real in (4, 8):
            vectors[row] = np.frombuffer(header, f">f{real}", 9, 76 + 2 * real)
    return cells_in_nm(vectors.reshape(-1, 3, 3))


def _frame_bytes(header: bytes) -> int:
    magic, *sizes, n_atoms = struct.unpack(">i20x11i24x", header)
    box, vectors = sizes[2], max(sizes[7:])  # in bytes: the box; positions, velocities or forces
    if magic != _MAGIC or n_atoms < 1 or min(sizes) < 0:
        return 0
    real = box // 9 if box else vectors // (3 * n_atoms)
    return 76 + 2 * real + sum(sizes)  # the time and lambda follow 76 bytes of integers and text
