"""GROMACS' full-precision trajectories."""

import struct
from typing import Any

from mda_quat.trajectory.readers.block import Count
from mda_quat.trajectory.readers.xdr import count_xdr

_MAGIC = 1993


def count_frames(reader: Any) -> Count:
    """Count the whole frames."""
    return count_xdr(reader, _frame_bytes)


def _frame_bytes(header: bytes) -> int:
    magic, *sizes, n_atoms = struct.unpack(">i20x11i24x", header)
    box, vectors = sizes[2], max(sizes[7:])  # in bytes: the box; positions, velocities or forces
    if magic != _MAGIC or n_atoms < 1 or min(sizes) < 0:
        return 0
    real = box // 9 if box else vectors // (3 * n_atoms)
    return 76 + 2 * real + sum(sizes)  # the time and lambda follow 76 bytes of integers and text
