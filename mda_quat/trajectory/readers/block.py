"""The block of frames that every reader returns, and the types and checks that readers share."""

from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from mda_quat._arrays import Bools, Ints
from mda_quat._caveats import advise


class FrameCount(NamedTuple):
    """How much of a trajectory can be read."""

    #: The number of frames, from the start, that are complete.
    n_whole: int
    #: Whether an incomplete frame follows them.
    is_cut_off: bool


class Block(NamedTuple):
    """Some atoms in some frames. The arrays belong to the caller, who may write to them."""

    #: The positions, in C order and with shape (n_frames, n_atoms, 3). They are NaN in a frame
    #: that has none.
    positions: NDArray[np.float32]
    #: The lengths and angles of the box as in ``ts.dimensions``, with shape (n_frames, 6). They
    #: are zeros in a frame that has no box.
    boxes: NDArray[np.float32]
    #: The times as in ``ts.time``, with shape (n_frames,).
    times: NDArray[np.float64]
    #: The vectors of a rotated box as rows, with shape (n_frames, 3, 3). They are zeros if the box
    #: lies as MDAnalysis assumes, with its first vector along x and its second in the xy plane.
    rotated_cell_vectors: NDArray[np.float32]

    @property
    def cells(self) -> NDArray[np.float32]:
        """The boxes and their vectors ``(n_frames, 15)``, as `Cells.from_boxes` takes them."""
        return np.hstack([self.boxes, self.rotated_cell_vectors.reshape(-1, 9)])

    def take_rows(self, rows: Ints | Bools) -> "Block":
        """Return a copy of some frames of this block."""
        return Block(
            self.positions[rows],
            self.boxes[rows],
            self.times[rows],
            self.rotated_cell_vectors[rows],
        )

    def set_rows(self, rows: Ints, source: "Block") -> None:
        """Copy the frames of another block into these rows."""
        self.positions[rows] = source.positions
        self.boxes[rows] = source.boxes
        self.times[rows] = source.times
        self.rotated_cell_vectors[rows] = source.rotated_cell_vectors


class BlockReader(Protocol):
    """Reads a fixed set of atoms from any frames of one trajectory."""

    #: Whether several threads may call `read` at once.
    thread_safe: bool

    def read(self, frames: Ints) -> Block:
        """Return the given frames, which may be in any order and may repeat."""


def empty_block(n_frames: int, n_atoms: int) -> Block:
    """Return a block whose positions and times are still to be filled in, and that has no boxes."""
    return Block(
        positions=np.empty((n_frames, n_atoms, 3), dtype=np.float32),
        boxes=np.zeros((n_frames, 6), dtype=np.float32),
        times=np.empty(n_frames),
        rotated_cell_vectors=np.zeros((n_frames, 3, 3), dtype=np.float32),
    )


def check_frames(frames: Ints, n_frames: int) -> Ints:
    """Check the frame numbers, and return them in the type that the kernels take.

    The kernels trust their indices, so every reader must call this first.
    """
    frames = np.array(frames, dtype=np.intp)
    if frames.size and not 0 <= frames.min() <= frames.max() < n_frames:
        raise IndexError(
            f"Frames must be from 0 to {n_frames - 1}, got {frames.min()} to {frames.max()}."
        )
    return frames


def damaged_frame_error(filename: str, frame: int, reason: str) -> OSError:
    """Return the error for a frame that cannot be read."""
    return OSError(
        f"Frame {frame} of {filename} cannot be read: {reason}. If the file has changed since "
        "it was opened, load it again. If it is damaged, leave that frame out with "
        + advise("[stop= or frames=|--start or --stop].")
    )
