"""What XTC and TRR files share: frames of varying length, each with a header."""

import os
from collections.abc import Callable
from typing import Any, BinaryIO

import numpy as np

from mda_quat._arrays import Ints
from mda_quat._internals import xdr_file
from mda_quat.trajectory.readers.block import Count

_HEADER_BYTES = 92  # enough to tell the length of a frame in either format


def count_xdr(reader: Any, path: str, frame_bytes: Callable[[bytes], int]) -> Count | None:
    """Count the frames of an XTC or TRR file, whose headers give their lengths."""

    def end_of_frame(file: BinaryIO, start: int) -> int | None:
        if not 0 <= start < size:
            return None
        file.seek(start)
        header = file.read(_HEADER_BYTES)
        length = frame_bytes(header.ljust(_HEADER_BYTES, b"\0"))
        return start + length if 0 < length <= size - start else None

    if (layout := xdr_file(reader)) is None:
        return None
    offsets, size = layout.offsets, os.path.getsize(path)
    with open(path, "rb") as file:
        for whole in range(len(offsets), 0, -1):
            if end := end_of_frame(file, int(offsets[whole - 1])):
                break
        else:
            return 0, True
        # A whole frame beyond the last one was written after the file had been opened.
        return whole, whole < len(offsets) or (end < size and not end_of_frame(file, end))


def read_headers(reader: Any, path: str, frames: Ints, n_bytes: int) -> list[bytes] | None:
    """Return the first bytes of some frames, padded with zeros where the file ends."""
    if (layout := xdr_file(reader)) is None:
        return None
    with open(path, "rb", buffering=0) as file:
        starts = np.maximum(layout.offsets[frames], 0).tolist()
        return [(file.seek(start), file.read(n_bytes))[1].ljust(n_bytes, b"\0") for start in starts]


def first_headers(path: str, frame_bytes: Callable[[bytes], int], n_bytes: int) -> list[bytes]:
    """Return the first bytes of the first two frames; a fit may have left the first one alone."""
    with open(path, "rb", buffering=0) as file:
        first = file.read(max(n_bytes, _HEADER_BYTES)).ljust(max(n_bytes, _HEADER_BYTES), b"\0")
        file.seek(frame_bytes(first[:_HEADER_BYTES]))
        return [first[:n_bytes], file.read(n_bytes).ljust(n_bytes, b"\0")]


def has_subset(trajectory: Any) -> bool:
    """Return whether the trajectory was opened with ``sub=``."""
    layout = xdr_file(trajectory)
    return layout is not None and layout.subset is not None
