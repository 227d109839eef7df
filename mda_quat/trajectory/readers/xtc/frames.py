"""Blocks straight from an XTC file, at the offsets that MDAnalysis has found."""

import os
import struct
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mda_quat._arrays import Floats, Ints
from mda_quat._internals import XdrFile, xdr_file
from mda_quat.trajectory.readers.block import Block, Count, check_frames, damaged
from mda_quat.trajectory.readers.headers import FileCells, cells_in_nm, clock
from mda_quat.trajectory.readers.identity import locate
from mda_quat.trajectory.readers.records import Records
from mda_quat.trajectory.readers.xdr import count_xdr, first_headers, read_headers
from mda_quat.trajectory.readers.xtc import decoder

MOST_PLAIN_ATOMS = 9  # so few are stored as floats, right after the second count of atoms
PLAIN_HEADER_WORDS = 14
_TO_THE_BOX = 13  # words of a header, up to the end of the box
_MOST_BYTES_PER_ATOM = 13  # three plain numbers of 32 bits, and the six bits of a group

Singles = NDArray[np.float32]


def count_frames(reader: Any, path: str) -> Count | None:
    """Count the whole frames."""
    return count_xdr(reader, path, _frame_bytes)


def read_cells(reader: Any, path: str, frames: Ints) -> FileCells | None:
    """Return the cells of some frames as the file has them."""
    headers = read_headers(reader, path, frames, 4 * _TO_THE_BOX)
    return None if headers is None else _cells(headers)


def first_cells(path: str) -> FileCells:
    """Return those of the first two frames."""
    return _cells(first_headers(path, _frame_bytes, 4 * _TO_THE_BOX))


def _cells(headers: list[bytes]) -> FileCells:
    words = np.frombuffer(b"".join(headers), ">f4").reshape(-1, _TO_THE_BOX)
    return cells_in_nm(words[:, 4:].reshape(-1, 3, 3))


def read_if_nan(reader: Any, path: str, frame: int) -> tuple[Singles, Floats, Singles] | None:
    """Return all but the positions of a frame that was written from NaN; None for any other.

    MDAnalysis must not be given such a frame: it may write past the end of its buffer.
    """
    layout, frames = xdr_file(reader), np.array([frame])
    if layout is None or layout.n_atoms <= MOST_PLAIN_ATOMS:
        return None
    try:
        (header,) = read_headers(reader, path, frames, decoder.HEADER_BYTES) or [b""]
    except OSError:
        return None
    if decoder.NOT_A_NUMBER not in struct.unpack_from(">60x3i", header):
        return None
    return _describe(reader, layout.dt, frames, np.frombuffer(header, ">f4")[None])


class XTCBlocks:
    """Reads the frames of an MDAnalysis ``XTCReader`` without moving it."""

    thread_safe = True

    def __init__(self, trajectory: Any, path: str, layout: XdrFile, atoms: Ints) -> None:
        """Take the numbers that the atoms have in the file, in any order."""
        self._filename, self._dt, self._n_atoms = path, layout.dt, layout.n_atoms
        self._offsets = np.asarray(layout.offsets, dtype=np.int64)
        self._trajectory, self._scale = trajectory, _scale(trajectory)
        self._indices, self._order = atoms, None
        if (np.diff(atoms) <= 0).any():
            self._indices, self._order = np.unique(atoms, return_inverse=True)

    @classmethod
    def recognise(cls, trajectory: Any, indices: Ints) -> "XTCBlocks | None":
        """Return a reader, unless the file is of another version of the format."""
        layout, path = xdr_file(trajectory), locate(trajectory)
        if layout is None or path is None:
            return None
        with open(path, "rb", buffering=0) as raw:
            if int.from_bytes(raw.read(4), "big") != decoder.MAGIC:
                return None
        if not isinstance(layout.dt, int | float | None):
            return None  # the precision of the times then depends on how the frame was reached
        if layout.subset is not None:
            indices = np.arange(layout.n_atoms, dtype=np.intp)[layout.subset][indices]
        return cls(trajectory, path, layout, indices)

    def read(self, frames: Ints) -> Block:
        """Return the given frames."""
        frames = check_frames(frames, len(self._offsets))
        read = self._read_plain if self._n_atoms <= MOST_PLAIN_ATOMS else self._read_compressed
        with np.errstate(all="ignore"):
            positions, headers = read(frames)
        if self._order is not None:
            positions = positions.take(self._order, axis=1)
        return Block(positions, *_describe(self._trajectory, self._dt, frames, headers))

    def _read_plain(self, frames: Ints) -> tuple[Singles, Singles]:
        words = PLAIN_HEADER_WORDS + (3 * self._indices[:, None] + np.arange(3)).ravel()
        length = PLAIN_HEADER_WORDS + 3 * self._n_atoms
        records = Records(self._filename, 0, length, words, np.arange(PLAIN_HEADER_WORDS))
        body, head = (part.byteswap() for part in records.read(frames))
        wrong = (head[:, [0, 1, 13]] != [decoder.MAGIC, self._n_atoms, self._n_atoms]).any(axis=1)
        if wrong.any():
            raise damaged(self._filename, frames[wrong][0], decoder.REASONS[decoder.BAD_HEADER])
        positions = body.view(np.float32).reshape(len(frames), len(self._indices), 3)
        return positions * self._scale, head.view(np.float32)

    def _read_compressed(self, frames: Ints) -> tuple[Singles, Singles]:
        n_needed = int(self._indices[-1]) + 1
        positions = np.empty((len(frames), len(self._indices), 3), dtype=np.float32)
        headers = np.empty((len(frames), decoder.HEADER_WORDS), dtype=np.int32)
        integers = np.empty((n_needed + decoder.SPARE_ATOMS, 3), dtype=np.int32)
        share = min(1.0, 1.25 * n_needed / self._n_atoms)  # a solute packs worse than water
        with open(self._filename, "rb", buffering=0) as file:
            starts, lengths = self._extents(frames, os.fstat(file.fileno()).st_size)
            capacity = int(lengths.max(initial=decoder.WINDOW_BYTES))
            buffer = np.empty(capacity + decoder.SPARE_BYTES, dtype=np.uint8)
            done, status = decoder.read_frames(
                file.fileno(), starts, lengths, share, self._n_atoms, self._indices, self._scale,
                buffer.ctypes.data, capacity, integers, headers, headers.view(np.float32),
                positions,
            )  # fmt: skip
        if status != decoder.OK:
            raise damaged(self._filename, frames[done], decoder.REASONS[status])
        return positions, headers.view(np.float32)

    def _extents(self, frames: Ints, size: int) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """Return where the frames start and their greatest possible lengths, inside the file."""
        starts = np.minimum(np.maximum(self._offsets[frames], 0), size)
        following = np.minimum(self._offsets.take(frames + 1, mode="clip"), size)
        stops = np.where(frames + 1 < len(self._offsets), following, size)
        longest = decoder.HEADER_BYTES + _MOST_BYTES_PER_ATOM * self._n_atoms + 4
        return starts, np.minimum(np.maximum(stops, starts) - starts, longest)


def _frame_bytes(header: bytes) -> int:
    magic, n_atoms, n_bytes = struct.unpack(">2i80xi", header)
    if magic != decoder.MAGIC or n_atoms < 1:
        return 0
    if n_atoms <= MOST_PLAIN_ATOMS:
        return 4 * (PLAIN_HEADER_WORDS + 3 * n_atoms)
    return decoder.HEADER_BYTES + (n_bytes + 3) // 4 * 4 if n_bytes > 0 else 0


def _describe(
    trajectory: Any, dt: Any, frames: Ints, headers: Singles
) -> tuple[Singles, Floats, Singles]:
    """Return the boxes, the times and the edges of a `Block`."""
    _, boxes, edges = cells_in_nm(headers[:, 4:13].reshape(-1, 3, 3), float(_scale(trajectory)))
    with np.errstate(all="ignore"):
        counts, step = (headers[:, 3].astype(float), 1) if dt is None else (frames, dt)
        return boxes, clock(counts, step, trajectory.ts), edges


def _scale(trajectory: Any) -> np.float32:
    return np.float32(10 if trajectory.convert_units else 1)
