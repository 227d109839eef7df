"""Blocks straight from one of AMBER's NetCDF files, at the places that scipy has found.

A frame is a record that holds one slice of each variable: the time, the coordinates, the cell.
"""

import math
import os
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mda_quat._arrays import Ints
from mda_quat._internals import netcdf_file
from mda_quat.trajectory.readers.block import Block, Count, check_frames
from mda_quat.trajectory.readers.headers import clear_absent_boxes, clock
from mda_quat.trajectory.readers.identity import locate
from mda_quat.trajectory.readers.records import Records, Words, as_numbers, count_records, words_of


class _Variable(NamedTuple):
    first: int  #: its first word in a record
    size: int  #: bytes of a number
    scale: Any  #: what it is multiplied by, or None

    def numbers(self, words: Words) -> NDArray[Any]:
        values = as_numbers(words, self.size)
        return values if self.scale is None or math.isclose(self.scale, 1) else values * self.scale


class NetCDFBlocks:
    """Reads the frames of an MDAnalysis ``NCDFReader`` without moving it or touching its map."""

    thread_safe = True
    first = 0  #: its first frame's number in a chain, from which a file without times counts them

    def __init__(
        self,
        trajectory: Any,
        path: str,
        extent: tuple[int, int],
        found: dict[str, _Variable],
        indices: Ints,
    ) -> None:
        """Take the byte at which the records start, and their length in bytes."""
        self._ts, self._n_frames, self._n_atoms = trajectory.ts, len(trajectory), len(indices)
        self._coordinates = x = found.pop("coordinates")
        self._head: dict[str, tuple[_Variable, slice]] = {}
        head: list[int] = []
        for name, variable in found.items():
            n_words = (1 if name == "time" else 3) * variable.size // 4
            self._head[name] = variable, slice(len(head), len(head) + n_words)
            head += range(variable.first, variable.first + n_words)
        body = words_of(x.first, indices, 3 * x.size // 4)
        self._records = Records(
            path, extent[0], extent[1] // 4, body, np.array(head, dtype=np.intp)
        )

    @classmethod
    def recognise(cls, trajectory: Any, indices: Ints) -> "NetCDFBlocks | None":
        """Return a reader, if the file is mapped and its frames are records of floats."""
        file, path = trajectory.trjfile, locate(trajectory)
        if path is None or (extent := _extent(file)) is None or extent[1] % 4:
            return None
        shapes: dict[str, tuple[int, ...]] = {"coordinates": (trajectory.n_atoms, 3)}
        shapes |= dict.fromkeys(["time"] * trajectory.has_time, ())
        shapes |= dict.fromkeys(("cell_lengths", "cell_angles") * trajectory.periodic, (3,))
        found = {}
        for name, shape in shapes.items():
            variable = file.variables[name]
            data, start = variable.data, _place(file, variable) - extent[0]
            if not variable.isrec or data.dtype.str not in (">f4", ">f8") or start % 4:
                return None
            if data.shape != (len(trajectory), *shape):
                return None
            found[name] = _Variable(
                start // 4, data.itemsize, getattr(variable, "scale_factor", None)
            )
        return cls(trajectory, path, extent, found, indices)

    def read(self, frames: Ints) -> Block:
        """Return the given frames."""
        frames, ts = check_frames(frames, self._n_frames), self._ts
        body, head = self._records.read(frames)
        boxes, edges = (np.zeros((len(frames), *tail), np.float32) for tail in ([6], [3, 3]))
        with np.errstate(all="ignore"):
            positions = self._coordinates.numbers(body).astype(np.float32, copy=False)
            found = {
                name: each.numbers(head[:, words].copy())
                for name, (each, words) in self._head.items()
            }
            if "cell_lengths" in found:
                boxes[:, :3], boxes[:, 3:] = found["cell_lengths"], found["cell_angles"]
            if "time" in found:
                times = (found["time"][:, 0] + ts.data.get("time_offset", 0)).astype(np.float64)
            else:
                times = clock(frames + self.first, ts.data.get("dt", 1.0), ts)
        return Block(
            positions.reshape(len(frames), self._n_atoms, 3),
            clear_absent_boxes(boxes),
            times,
            edges,
        )


def count_frames(reader: Any, path: str) -> Count | None:
    """Count the whole frames, if the file is mapped."""
    if (extent := _extent(reader.trjfile)) is None:
        return None
    return count_records(os.path.getsize(path) - extent[0], extent[1], len(reader))


def _extent(file: Any) -> tuple[int, int] | None:
    """Return where the records start and how long they are, in bytes."""
    if (layout := netcdf_file(file)) is None:
        return None
    places = [_place(file, variable) for variable in file.variables.values() if variable.isrec]
    return (min(places), int(layout[2])) if places else None


def _place(file: Any, variable: Any) -> int:
    # scipy keeps no offset of a variable, but its arrays point into the mapped file.
    mapped = (netcdf_file(file) or [])[1]
    return np.asarray(variable.data).ctypes.data - mapped.ctypes.data
