"""Blocks straight from the array of a ``MemoryReader``."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from mda_quat._arrays import Ints
from mda_quat._compute import kernel
from mda_quat.trajectory.readers.block import Block, check_frames
from mda_quat.trajectory.readers.headers import clear_absent_boxes, clock


class MemoryBlocks:
    """Copies frames of an MDAnalysis ``MemoryReader`` without moving it."""

    thread_safe = True

    def __init__(self, trajectory: Any, indices: Ints, coordinates: NDArray[np.float32]) -> None:
        self._coordinates, self._boxes = coordinates, trajectory.dimensions_array
        self._indices, self._ts = indices.astype(np.uintp), trajectory.ts
        self._span = slice(indices[0], indices[-1] + 1)

    @classmethod
    def recognise(cls, trajectory: Any, indices: Ints) -> "MemoryBlocks | None":
        """Return a reader, unless the array has been exchanged for one of another shape."""
        axes = [trajectory.stored_order.find(axis) for axis in "fac"]
        coordinates = np.asarray(trajectory.coordinate_array).transpose(axes)
        shape = len(trajectory), trajectory.n_atoms, 3
        if coordinates.shape != shape or coordinates.dtype != np.float32:
            return None
        coordinates.flags.writeable = False  # of this view; the kernel then has fewer types
        return cls(trajectory, indices, coordinates)

    def read(self, frames: Ints) -> Block:
        """Return the given frames."""
        frames = check_frames(frames, len(self._coordinates))
        if self._span.stop - self._span.start == len(self._indices):
            positions = np.ascontiguousarray(self._coordinates[frames, self._span])
        else:
            positions = np.empty((len(frames), len(self._indices), 3), dtype=np.float32)
            _gather(self._coordinates, frames, self._indices, positions)
        boxes = clear_absent_boxes(np.ascontiguousarray(self._boxes[frames], dtype=np.float32))
        return Block(
            positions,
            boxes,
            clock(frames, self._ts.dt, self._ts),
            np.zeros((len(frames), 3, 3), np.float32),
        )


@kernel()
def _gather(
    coordinates: NDArray[np.float32], frames: Ints, indices: NDArray[Any], out: NDArray[np.float32]
) -> None:
    for row in range(len(frames)):
        frame = np.uintp(frames[row])
        for column in range(len(indices)):
            atom = indices[column]
            out[row, column, 0] = coordinates[frame, atom, 0]
            out[row, column, 1] = coordinates[frame, atom, 1]
            out[row, column, 2] = coordinates[frame, atom, 2]
