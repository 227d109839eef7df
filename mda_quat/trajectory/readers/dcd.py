"""Blocks straight from a DCD file.

A frame is three or four Fortran records, each between two copies of its length in bytes: the
unit cell as six doubles, if the file has one, then all x, all y and all z as floats.
"""

import os
import struct
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from mda_quat._arrays import Floats, Ints
from mda_quat._internals import DcdFile, dcd_file
from mda_quat.trajectory.readers.block import Block, Count, check_frames, damaged
from mda_quat.trajectory.readers.headers import (
    FileCells,
    boxes_from_vectors,
    clear_absent_boxes,
    clock,
    turned_edges,
)
from mda_quat.trajectory.readers.identity import locate
from mda_quat.trajectory.readers.records import Records, count_records

_FIRST_RECORD_BYTES = 84
_CELL_WORDS = 14
_NEAR = 1024  # words: a record's length is checked if it lies this close to a wanted atom
AKMA = 0.04888821  # ps: CHARMM's unit of time, in which MDAnalysis takes every DCD's step to be
_BORROWED_VERSION = 24  # of CHARMM, which all other programs claim to be
_NO_ANGLE = 30.0, 55.0  # degrees: no cell has one angle under the first, or all under the second
_IN_FEMTOSECONDS = 0.05, 100.0  # a step of LAMMPS that can be in no other unit, for lengths in Å


class DcdHeader(NamedTuple):
    """What the header of a file says of the program that wrote it."""

    remarks: str  #: in lower case
    version: int
    delta: float  #: the time step of the simulation, in the writer's unit
    every: int  #: steps from one frame to the next
    order: str  #: of the bytes, as `struct` writes it

    @classmethod
    def of(cls, path: str) -> "DcdHeader":
        """Read the header."""
        with open(path, "rb", buffering=0) as file:
            header = file.read(260).ljust(260, b"\0")
        order = "<" if header[0] else ">"
        every, delta, version = struct.unpack_from(f"{order}16xi24xf36xi", header)
        if not version:  # X-PLOR's
            (delta,) = struct.unpack_from(f"{order}44xd", header)
        return cls(header[100:].decode("latin-1").lower(), version, delta, every, order)

    @property
    def time_unit(self) -> float | None:
        """That of `delta`, in ps; None where it is unknown, or the step is a placeholder."""
        if "lammps" in self.remarks:  # it is that of the input script
            return 0.001 if _IN_FEMTOSECONDS[0] <= self.delta <= _IN_FEMTOSECONDS[1] else None
        if "cp2k" in self.remarks:
            return 0.001 if self.delta > 0 else None
        told_nothing = ("cpptraj" in self.remarks or self.delta == 1) and self.every == 1
        return None if told_nothing or not self.delta > 0 else AKMA

    def cells(self, numbers: Floats) -> FileCells:
        """Return the cells for ``(n, 6)`` of any of the three things that programs store.

        These are lengths with cosines, lengths with degrees, and CHARMM's symmetric matrix, whose
        rows are the edges. MDAnalysis knows a matrix only by a number that can be no angle.
        """
        with np.errstate(all="ignore"):
            boxes = numbers[:, [0, 2, 5, 4, 3, 1]].astype(np.float64)
            angles = boxes[:, 3:].copy()
            cosines = (np.abs(angles) <= 1).all(axis=1)
            boxes[cosines, 3:] = 90.0 - np.arcsin(angles[cosines]) * 90.0 / (np.pi / 2)
            reported = boxes.astype(np.float32, order="C")
            edges = np.zeros((len(boxes), 3, 3), dtype=np.float32)
            if cosines.all():
                return FileCells(clear_absent_boxes(reported), reported, edges)
            seen = ~cosines & ((boxes < 0).any(axis=1) | (angles > 180).any(axis=1))
            sharp = ~cosines & (angles.max(axis=1) < _NO_ANGLE[1])
            sharp &= self.remarks.startswith("*") | (angles.min(axis=1) < _NO_ANGLE[0])
            small = angles.any(axis=1) & (angles.max(axis=1) < boxes[:, :3].min(axis=1) / 2)
            matrices = seen | sharp | (small & (self.version > _BORROWED_VERSION))
            true, vectors = reported.copy(), numbers[:, [[0, 1, 3], [1, 2, 4], [3, 4, 5]]]
            if matrices.any():
                true[matrices] = boxes_from_vectors(vectors[matrices])
                reported[seen] = true[seen]
                if "cpptraj" not in self.remarks:  # which makes the matrix, but turns no atom
                    edges[matrices] = turned_edges(vectors[matrices], true[matrices])
            return FileCells(clear_absent_boxes(reported), clear_absent_boxes(true), edges)


@lru_cache(maxsize=8)
def _one_cell(writer: DcdHeader, *numbers: float) -> FileCells:
    return writer.cells(np.array([numbers]))


class DCDBlocks:
    """Reads the frames of an MDAnalysis ``DCDReader`` without moving it."""

    thread_safe = True

    def __init__(self, trajectory: Any, path: str, layout: DcdFile, indices: Ints) -> None:
        file, n_atoms = layout.handle, trajectory.n_atoms
        self._filename, self._writer = path, DcdHeader.of(path)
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
        self._records = Records(
            self._filename, layout.header_size, layout.frame_size // 4, body, head
        )

    @classmethod
    def recognise(cls, trajectory: Any, indices: Ints) -> "DCDBlocks | None":
        """Return a reader, unless the file has fixed atoms, four dimensions or a strange cell."""
        layout, path = dcd_file(trajectory), locate(trajectory)
        if layout is None or path is None:
            return None
        cell = _CELL_WORDS if layout.handle.is_periodic else 0
        if not layout.first_size == layout.frame_size == 4 * (cell + 3 * (trajectory.n_atoms + 2)):
            return None
        with open(path, "rb", buffering=0) as raw:
            opening = raw.read(4)
            raw.seek(layout.header_size)
            marker = raw.read(4)
        expected = _FIRST_RECORD_BYTES, 48 if cell else 4 * trajectory.n_atoms
        for order in ("little", "big"):
            if (int.from_bytes(opening, order), int.from_bytes(marker, order)) == expected:
                return cls(trajectory, path, layout, indices)
        return None

    def read(self, frames: Ints) -> Block:
        """Return the given frames."""
        frames = check_frames(frames, self._n_frames)
        body, head = self._records.read(frames)
        order = self._writer.order
        words = head.view(f"{order}u4")
        wrong = (words[:, self._cell :] != self._marker).any(axis=1)
        if self._cell:
            wrong |= (words[:, 0] != 48) | (words[:, self._cell - 1] != 48)
            numbers = head[:, 1 : self._cell - 1].copy().view(f"{order}f8")
            if len(frames) and (numbers == numbers[0]).all():  # no barostat
                one = _one_cell(self._writer, *numbers[0].tolist())
                _, boxes, edges = (each.repeat(len(frames), axis=0) for each in one)
            else:
                _, boxes, edges = self._writer.cells(numbers)
        else:
            boxes, edges = (np.zeros((len(frames), *tail), np.float32) for tail in ([6], [3, 3]))
        if wrong.any():
            raise damaged(self._filename, frames[wrong][0], "a record has the wrong length")
        if order == ">":
            body.byteswap(inplace=True)
        positions = body.view(np.float32).reshape(len(frames), body.shape[1] // 3, 3)
        return Block(positions, boxes, clock(frames + self._first, self._ts.dt, self._ts), edges)


def count_frames(reader: Any, path: str) -> Count | None:
    """Count the whole frames."""
    if (layout := dcd_file(reader)) is None:
        return None
    rest = os.path.getsize(path) - layout.header_size - layout.first_size
    return count_records(rest + layout.frame_size, layout.frame_size, len(reader))


def first_cells(path: str) -> FileCells | None:
    """Return that of the first frame, if it follows the header at once."""
    writer = DcdHeader.of(path)
    with open(path, "rb") as file:
        file.seek(_FIRST_RECORD_BYTES + 8)
        (title,) = struct.unpack(f"{writer.order}I", file.read(4).ljust(4, b"\0"))
        file.seek(title + 16, os.SEEK_CUR)  # and past the record of the number of atoms
        before, *numbers, after = struct.unpack(f"{writer.order}i6di", file.read(56).ljust(56))
    return writer.cells(np.array([numbers])) if before == after == 48 else None


def read_cells(reader: Any, path: str, frames: Ints) -> FileCells | None:
    """Return the cells of some frames as the file has them."""
    if (layout := dcd_file(reader)) is None or not layout.handle.is_periodic:
        return None
    later = layout.first_size + (frames - 1) * layout.frame_size
    starts, writer = layout.header_size + 4 + np.where(frames > 0, later, 0), DcdHeader.of(path)
    with open(path, "rb", buffering=0) as file:
        raw = [(file.seek(start), file.read(48))[1].ljust(48, b"\0") for start in starts.tolist()]
    return writer.cells(np.frombuffer(b"".join(raw), f"{writer.order}f8").reshape(-1, 6))
