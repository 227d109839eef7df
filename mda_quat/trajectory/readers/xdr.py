"""What XTC and TRR files share: frames of varying length, and ``sub=``.

Opened with ``sub=``, the readers of MDAnalysis 2.10 and 2.11 decode all atoms of a frame into the
array that was made for the subset. That overwrites other memory, and sooner or later ends the
process. For a chain this happens while the Universe is made, so only single files come here.
"""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, BinaryIO

from MDAnalysis.coordinates.XDR import XDRBaseReader

from mda_quat.trajectory.readers.block import Count

_HEADER_BYTES = 92  # enough to tell the length of a frame in either format


def count_xdr(reader: Any, frame_bytes: Callable[[bytes], int]) -> Count:
    """Count the frames of an XTC or TRR file, whose headers give their lengths."""

    def end_of_frame(file: BinaryIO, start: int) -> int | None:
        if not 0 <= start < size:
            return None
        file.seek(start)
        header = file.read(_HEADER_BYTES)
        length = frame_bytes(header.ljust(_HEADER_BYTES, b"\0"))
        return start + length if 0 < length <= size - start else None

    offsets, size = reader._xdr.offsets, os.path.getsize(reader.filename)
    with open(reader.filename, "rb") as file:
        for whole in range(len(offsets), 0, -1):
            if end := end_of_frame(file, int(offsets[whole - 1])):
                break
        else:
            return 0, True
        # A whole frame beyond the last one was written after the file had been opened.
        return whole, whole < len(offsets) or (end < size and not end_of_frame(file, end))


def has_subset(trajectory: Any) -> bool:
    """Return whether the trajectory was opened with ``sub=``."""
    return isinstance(trajectory, XDRBaseReader) and trajectory._sub is not None


@contextmanager
def safe_subset(trajectory: Any) -> Iterator[None]:
    """Make such a reader decode into arrays of full size, for as long as the block lasts."""
    if not has_subset(trajectory) or "_read_next_timestep" in vars(trajectory):
        yield
        return
    trajectory._read_next_timestep = partial(_read_next, trajectory)
    try:
        yield
    finally:
        del trajectory._read_next_timestep


def _read_next(reader: Any, ts: Any = None) -> Any:
    ts = reader.ts if ts is None else ts
    frame = reader._xdr.read()
    reader._frame += 1
    reader._frame_to_ts(frame, ts)
    return ts
