"""Blocks straight from a DCD file.

A frame is three or four Fortran records, each between two copies of its length in bytes: the
unit cell as six doubles, if the file has one, then all x, all y and all z as floats.
"""

import os
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mda_quat._arrays import Floats, Ints
from mda_quat.trajectory.readers.block import Block, Count, check_frames, damaged
from mda_quat.trajectory.readers.headers import boxes_from_vectors, clear_absent_boxes, clock
from mda_quat.trajectory.readers.records import Records, count_records

_FIRST_RECORD_BYTES = 84
_CELL_WORDS = 14
_NEAR = 1024  # words: a record's length is checked if it lies this close to a wanted atom


class DCDBlocks:
    """Reads the frames of an MDAnalysis ``DCDReader`` without moving it."""

    thread_safe = True

    def __init__(self, trajectory: Any, indices: Ints, swapped: bool) -> None:
        file, n_atoms = trajectory._file, trajectory.n_atoms
        self._filename, self._swapped = os.path.abspath(trajectory.filename), swapped
        self._ts, self._n_frames = trajectory.ts, len(trajectory)
        self._first = file.header["istart"] / file.header["nsavc"]
        self._cell = _CELL_WORDS if file.is_periodic else 0
        axes = self._cell + (n_atoms + 2) * np.arange(3)
        markers = [axes[:1]]
        if indices[0] < _NEAR:
            markers.append(axes[1:])
        if indices[-1] >= n_atoms - _NEAR:
            markers.append(axes + n_atoms + 1)
        head = np.concatenate([np.arange(self._cell), *markers])
        body = (indices[:, None] + axes + 1).ravel()
        self._marker = 4 * n_atoms
        self._records = Records(self._filename, file._header_size, file._framesize // 4, body, head)

    @classmethod
    def recognise(cls, trajectory: Any, indices: Ints) -> "DCDBlocks | None":
        """Return a reader, unless the file has fixed atoms, four dimensions or a strange cell."""
        file = trajectory._file
        cell = _CELL_WORDS if file.is_periodic else 0
        length = 4 * (cell + 3 * (trajectory.n_atoms + 2))
        if not file._firstframesize == file._framesize == length:
            return None
        with open(trajectory.filename, "rb", buffering=0) as raw:
            opening = raw.read(4)
            raw.seek(file._header_size)
            marker = raw.read(4)
        expected = _FIRST_RECORD_BYTES, 48 if cell else 4 * trajectory.n_atoms
        for order in ("little", "big"):
            if (int.from_bytes(opening, order), int.from_bytes(marker, order)) == expected:
                return cls(trajectory, indices, swapped=order == "big")
        return None

    def read(self, frames: Ints) -> Block:
        """Return the given frames."""
        frames = check_frames(frames, self._n_frames)
        body, head = self._records.read(frames)
        order = ">" if self._swapped else "<"
        words = head.view(f"{order}u4")
        wrong = (words[:, self._cell :] != self._marker).any(axis=1)
        if self._cell:
            wrong |= (words[:, 0] != 48) | (words[:, self._cell - 1] != 48)
            boxes = _boxes(head[:, 1 : self._cell - 1].copy().view(f"{order}f8"))
        else:
            boxes = np.zeros((len(frames), 6), dtype=np.float32)
        if wrong.any():
            raise damaged(self._filename, frames[wrong][0], "a record has the wrong length")
        if self._swapped:
            body.byteswap(inplace=True)
        positions = body.view(np.float32).reshape(len(frames), body.shape[1] // 3, 3)
        return Block(positions, boxes, clock(frames + self._first, self._ts.dt, self._ts))


def count_frames(reader: Any) -> Count:
    """Count the whole frames."""
    file = reader._file
    rest = os.path.getsize(reader.filename) - file._header_size - file._firstframesize
    return count_records(rest + file._framesize, file._framesize, len(reader))


def _boxes(cells: Floats) -> NDArray[np.float32]:
    """Return lengths and angles from any of the three things that programs store as the cell.

    These are lengths with cosines, lengths with degrees, and a symmetric matrix of edges.
    """
    with np.errstate(all="ignore"):
        boxes = cells[:, [0, 2, 5, 4, 3, 1]].astype(np.float64)
        cosines = (np.abs(boxes[:, 3:]) <= 1).all(axis=1)
        matrices = ~cosines & ((boxes < 0).any(axis=1) | (boxes[:, 3:] > 180).any(axis=1))
        if cosines.any():
            boxes[cosines, 3:] = 90.0 - np.arcsin(boxes[cosines, 3:]) * 90.0 / (np.pi / 2)
        if matrices.any():
            edges = cells[matrices][:, [[0, 1, 3], [1, 2, 4], [3, 4, 5]]]
            boxes[matrices] = boxes_from_vectors(edges)
        return clear_absent_boxes(boxes.astype(np.float32, order="C"))
