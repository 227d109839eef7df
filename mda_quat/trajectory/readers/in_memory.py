"""Read blocks directly from the array of a ``MemoryReader``."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from mda_quat._arrays import Ints
from mda_quat._compute import kernel
from mda_quat.trajectory.readers.block import Block, check_frames
from mda_quat.trajectory.readers.cells_and_times import clear_absent_boxes, frame_times


class MemoryBlocks:
    """Copies the frames of an MDAnalysis ``MemoryReader`` without moving that reader."""

    thread_safe = True

    def __init__(self, trajectory: Any, indices: Ints, coordinates: NDArray[np.float32]) -> None:
        """Take the trajectory's `coordinates` with the shape ``(n_frames, n_atoms, 3)``."""
        self._coordinates = coordinates
        self._boxes = trajectory.dimensions_array
        self._ts = trajectory.ts
        self._indices = indices.astype(np.uintp)
        self._atom_range = slice(indices[0], indices[-1] + 1)
        self._is_contiguous = indices[-1] + 1 - indices[0] == len(indices)

    @classmethod
    def try_open(cls, trajectory: Any, indices: Ints) -> "MemoryBlocks | None":
        """Return a reader, or None if the array was replaced by one of another shape or type."""
        # MDAnalysis calls the axes of the array "f" (frames), "a" (atoms) and "c" (coordinates).
        axes = [trajectory.stored_order.find(axis) for axis in "fac"]
        coordinates = np.asarray(trajectory.coordinate_array).transpose(axes)
        expected_shape = (len(trajectory), trajectory.n_atoms, 3)
        if coordinates.shape != expected_shape or coordinates.dtype != np.float32:
            return None
        # Only our view becomes read-only. The kernel is then compiled for fewer types of array.
        coordinates.flags.writeable = False
        return cls(trajectory, indices, coordinates)

    def read(self, frames: Ints) -> Block:
        """Return the given frames."""
        frames = check_frames(frames, len(self._coordinates))
        if self._is_contiguous:
            positions = np.ascontiguousarray(self._coordinates[frames, self._atom_range])
        else:
            positions = np.empty((len(frames), len(self._indices), 3), dtype=np.float32)
            _copy_atoms(self._coordinates, frames, self._indices, positions)
        boxes = clear_absent_boxes(np.ascontiguousarray(self._boxes[frames], dtype=np.float32))
        times = frame_times(frames, self._ts.dt, self._ts)
        edges = np.zeros((len(frames), 3, 3), np.float32)
        return Block(positions, boxes, times, edges)


@kernel()
def _copy_atoms(
    coordinates: NDArray[np.float32],
    frames: Ints,
    indices: NDArray[np.uintp],
    out: NDArray[np.float32],
) -> None:
    """Copy the atoms `indices` of the given frames into `out`."""
    for row in range(len(frames)):
        frame = np.uintp(frames[row])
        for column in range(len(indices)):
            atom = indices[column]
            out[row, column, 0] = coordinates[frame, atom, 0]
            out[row, column, 1] = coordinates[frame, atom, 1]
            out[row, column, 2] = coordinates[frame, atom, 2]
