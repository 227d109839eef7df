"""Code that the readers of XTC and TRR files share.

Both formats use the XDR encoding. Their frames vary in length, and each frame begins with a header
from which its length can be computed.
"""

import os
from collections.abc import Callable
from typing import Any, BinaryIO

import numpy as np

from mda_quat._arrays import Floats, Ints, Reals
from mda_quat._internals import XdrLayout, xdr_layout
from mda_quat.trajectory.readers.block import FrameCount
from mda_quat.trajectory.readers.cells_and_times import ANGSTROMS_PER_NM, frame_times

# This many bytes at the start of a frame are enough to tell its length in either format.
_HEADER_BYTES = 92

#: A function that takes a header, and returns the length of its frame in bytes or 0 if invalid.
FrameLength = Callable[[bytes], int]


def count_xdr_frames(reader: Any, path: str, frame_bytes: FrameLength) -> FrameCount | None:
    """Count the whole frames of an XTC or TRR file. Return None if their offsets are not known."""
    xdr = xdr_layout(reader)
    if xdr is None:
        return None
    n_frames = len(xdr.offsets)
    file_size = os.path.getsize(path)
    with open(path, "rb") as file:
        for n_whole in range(n_frames, 0, -1):
            end = _end_of_frame(file, int(xdr.offsets[n_whole - 1]), file_size, frame_bytes)
            if end is None:
                continue
            if n_whole < n_frames:
                return FrameCount(n_whole, is_cut_off=True)
            # A whole frame beyond the last one was written after the file had been opened.
            is_cut_off = end < file_size and not _end_of_frame(file, end, file_size, frame_bytes)
            return FrameCount(n_whole, is_cut_off)
    return FrameCount(0, is_cut_off=True)


def read_headers(reader: Any, path: str, frames: Ints, n_bytes: int) -> list[bytes] | None:
    """Return the first `n_bytes` of some frames, or None if their offsets are not known."""
    xdr = xdr_layout(reader)
    if xdr is None:
        return None
    with open(path, "rb", buffering=0) as file:
        starts = np.maximum(xdr.offsets[frames], 0).tolist()
        return [_read_padded(file, start, n_bytes) for start in starts]


def first_headers(path: str, frame_bytes: FrameLength, n_bytes: int) -> list[bytes]:
    """Return the first `n_bytes` of the first two frames.

    One frame is not enough, because a fit to the first frame does not rotate that frame's cell.
    """
    with open(path, "rb", buffering=0) as file:
        first = _read_padded(file, 0, max(n_bytes, _HEADER_BYTES))
        second = _read_padded(file, frame_bytes(first[:_HEADER_BYTES]), n_bytes)
    return [first[:n_bytes], second]


def has_atom_subset(trajectory: Any) -> bool:
    """Return whether the trajectory was opened with ``sub=``."""
    xdr = xdr_layout(trajectory)
    return xdr is not None and xdr.subset is not None


def atoms_in_file(xdr: XdrLayout, indices: Ints) -> Ints:
    """Return the indices that some atoms have in the file. With ``sub=``, they are different."""
    if xdr.subset is None:
        return indices
    return np.arange(xdr.n_atoms, dtype=np.intp)[xdr.subset][indices]


def length_scale(trajectory: Any) -> float:
    """Return the factor by which MDAnalysis multiplies the lengths in the file."""
    return ANGSTROMS_PER_NM if trajectory.convert_units else 1.0


def xdr_times(stored_times: Reals, frames: Ints, dt: Any, ts: Any) -> Floats:
    """Return the times of some frames in ps. A `dt` that the user gave overrides those stored."""
    if dt is None:
        return frame_times(stored_times.astype(float), 1, ts)
    return frame_times(frames, dt, ts)


def _end_of_frame(
    file: BinaryIO, start: int, file_size: int, frame_bytes: FrameLength
) -> int | None:
    """Return the byte at which the frame from `start` ends, or None if it is not a whole frame."""
    if not 0 <= start < file_size:
        return None
    length = frame_bytes(_read_padded(file, start, _HEADER_BYTES))
    if not 0 < length <= file_size - start:
        return None
    return start + length


def _read_padded(file: BinaryIO, start: int, n_bytes: int) -> bytes:
    """Return `n_bytes` of the file from the byte `start`, padded with zeros where the file ends."""
    file.seek(start)
    return file.read(n_bytes).ljust(n_bytes, b"\0")
