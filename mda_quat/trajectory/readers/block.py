"""A block of frames, and what every reader of blocks offers."""

from collections.abc import Iterable
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from mda_quat._arrays import Ints
from mda_quat._caveats import advise

Count = tuple[int, bool]  # the leading frames that are whole, and whether a cut-off one follows


class Block(NamedTuple):
    """Some atoms in some frames. The arrays belong to the caller, who may write to them."""

    positions: NDArray[np.float32]  # (n_frames, n_atoms, 3), C order; NaN if there are none
    boxes: NDArray[np.float32]  # (n_frames, 6), as ts.dimensions; zeros if there is none
    times: NDArray[np.float64]  # (n_frames,), as ts.time
    #: (n_frames, 3, 3): the box's edges as rows, where they do not lie as MDAnalysis lays them,
    #: with the first along x and the second in the xy plane; else zeros
    edges: NDArray[np.float32]

    @property
    def cells(self) -> NDArray[np.float32]:
        """The boxes and their edges ``(n_frames, 15)``, as `Cells.from_boxes` takes them."""
        return np.hstack([self.boxes, self.edges.reshape(-1, 9)])

    def put(self, rows: Any, values: Iterable[Any]) -> None:
        """Set these rows of each array."""
        arrays: Iterable[NDArray[Any]] = self.positions, self.boxes, self.times, self.edges
        for array, value in zip(arrays, values, strict=True):
            array[rows] = value


class BlockReader(Protocol):
    """Reads a fixed set of atoms from any frames of one trajectory."""

    thread_safe: bool  # whether several threads may call `read` at once

    def read(self, frames: Ints) -> Block:
        """Return the given frames, which may be in any order and repeat."""


def empty_block(n_frames: int, n_atoms: int) -> Block:
    """Return a block to be filled, with no boxes."""
    return Block(
        np.empty((n_frames, n_atoms, 3), dtype=np.float32),
        np.zeros((n_frames, 6), dtype=np.float32),
        np.empty(n_frames),
        np.zeros((n_frames, 3, 3), dtype=np.float32),
    )


def check_frames(frames: Ints, n_frames: int) -> Ints:
    """Return `frames` as kernels take them. Kernels trust their indices, so check them here."""
    frames = np.array(frames, dtype=np.intp)
    if frames.size and not 0 <= frames.min() <= frames.max() < n_frames:
        raise IndexError(
            f"Frames must be from 0 to {n_frames - 1}, got {frames.min()} to {frames.max()}."
        )
    return frames


def damaged(filename: str, frame: int, reason: str) -> OSError:
    """Return the error for a frame that cannot be read."""
    return OSError(
        f"Frame {frame} of {filename} cannot be read: {reason}. If the file has changed since "
        "it was opened, load it again. If it is damaged, leave that frame out with "
        + advise("[stop= or frames=|--start or --stop].")
    )
