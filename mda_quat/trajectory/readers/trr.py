"""GROMACS' full-precision trajectories."""

import struct
from typing import Any

import numpy as np

from mda_quat._arrays import Ints
from mda_quat.trajectory.readers.block import Count
from mda_quat.trajectory.readers.headers import FileCells, cells_in_nm
from mda_quat.trajectory.readers.xdr import count_xdr, first_headers, read_headers

_MAGIC = 1993
_HEADER_AND_BOX = 76 + 11 * 8  # bytes, in double precision


def count_frames(reader: Any, path: str) -> Count | None:
    """Count the whole frames."""
    return count_xdr(reader, path, _frame_bytes)


def read_cells(reader: Any, path: str, frames: Ints) -> FileCells | None:
    """Return the cells of some frames as the file has them."""
    headers = read_headers(reader, path, frames, _HEADER_AND_BOX)
    return None if headers is None else _cells(headers)


def first_cells(path: str) -> FileCells:
    """Return those of the first two frames."""
    return _cells(first_headers(path, _frame_bytes, _HEADER_AND_BOX))


def _cells(headers: list[bytes]) -> FileCells:
    vectors = np.zeros((len(headers), 9))
    for row, header in enumerate(headers):
        real = struct.unpack_from(">32xi", header)[0] // 9
        if real in (4, 8):
            vectors[row] = np.frombuffer(header, f">f{real}", 9, 76 + 2 * real)
    return cells_in_nm(vectors.reshape(-1, 3, 3))


def _frame_bytes(header: bytes) -> int:
    magic, *sizes, n_atoms = struct.unpack(">i20x11i24x", header)
    box, vectors = sizes[2], max(sizes[7:])  # in bytes: the box; positions, velocities or forces
    if magic != _MAGIC or n_atoms < 1 or min(sizes) < 0:
        return 0
    real = box // 9 if box else vectors // (3 * n_atoms)
    return 76 + 2 * real + sum(sizes)  # the time and lambda follow 76 bytes of integers and text
