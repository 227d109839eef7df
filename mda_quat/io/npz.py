"""The .npz container, read without believing what it says about its own sizes."""

import math
import os
import zipfile
from collections.abc import Mapping
from typing import Any, BinaryIO

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from mda_quat._memory import available_memory

KINDS = "biufU"  # bool, integers, floats and text: nothing that needs pickle
_LARGEST_RATIO = {zipfile.ZIP_STORED: 1, zipfile.ZIP_DEFLATED: 1040}  # deflate's limit is 1032
_LONGEST_EMPTY_AXIS = 2**27
_CHUNK = 2**20


def write_arrays(file: BinaryIO, arrays: Mapping[str, NDArray[Any]]) -> None:
    """Write an uncompressed .npz. The same arrays always give the same bytes."""
    with zipfile.ZipFile(file, "w") as archive:
        for name, array in arrays.items():
            entry = zipfile.ZipInfo(f"{name}.npy")
            entry.external_attr = 0o644 << 16
            with archive.open(entry, "w", force_zip64=True) as member:
                npy.write_array(member, array, allow_pickle=False)


class Archive:
    """The arrays of an open .npz file. A fault in the file raises ValueError or a zip error."""

    def __init__(self, file: BinaryIO) -> None:
        self._size = os.fstat(file.fileno()).st_size
        self._zip = zipfile.ZipFile(file)
        self._entries = {e.filename.removesuffix(".npy"): e for e in self._zip.infolist()}
        self._arrays: dict[str, NDArray[Any]] = {}

    def __contains__(self, name: str) -> bool:
        return name in self._entries

    def claimed_bytes(self, name: str) -> int:
        """Return the size that the zip directory gives for an array."""
        return self._entries[name].file_size

    def check_sizes(self) -> None:
        """Refuse sizes that a file of this length cannot hold, or this machine cannot load."""
        entries = self._entries.values()
        for entry in entries:
            if entry.compress_type not in _LARGEST_RATIO or entry.flag_bits & 1:
                raise ValueError(f"{entry.filename!r} is encrypted or packed by an unknown method")
        claimed = sum(entry.file_size for entry in entries)
        inflated = any(
            e.file_size > _LARGEST_RATIO[e.compress_type] * e.compress_size for e in entries
        )
        if inflated or sum(entry.compress_size for entry in entries) > self._size:
            raise ValueError(f"it claims {claimed:,} bytes of arrays, but has {self._size:,}")
        available = available_memory()
        if claimed > available:
            raise MemoryError(
                f"its arrays need {claimed / 1e9:.3g} GB of memory, and {available / 1e9:.3g} GB "
                "are available"
            )

    def read(self, name: str) -> NDArray[Any]:
        """Return an array, allocated only once its shape agrees with the bytes that are there."""
        if name not in self._entries:
            raise ValueError(f"the array {name!r} is missing")
        if name not in self._arrays:
            entry = self._entries[name]
            with self._zip.open(entry) as member:
                self._arrays[name] = _read_array(member, name, entry.file_size)
        return self._arrays[name]


def _read_array(member: Any, name: str, size: int) -> NDArray[Any]:
    # Version 1 has a header of at most 64 kB, and numpy writes no other for these types.
    if npy.read_magic(member) != (1, 0):
        raise ValueError(f"{name!r} is not an array in version 1 of the .npy format")
    shape, fortran_order, dtype = npy.read_array_header_1_0(member)
    if dtype.kind not in KINDS or not dtype.itemsize:
        raise ValueError(f"{name!r} holds {dtype}, and only numbers and text are ever read")
    n_bytes, present = math.prod(shape) * dtype.itemsize, size - member.tell()
    absurd = not n_bytes and math.prod(filter(None, shape)) > _LONGEST_EMPTY_AXIS
    if n_bytes != present or min(shape, default=0) < 0 or absurd:
        raise ValueError(f"{name!r} claims the shape {shape}, but has {present:,} bytes")
    raw = np.empty(n_bytes, dtype=np.uint8)
    for start in range(0, n_bytes, _CHUNK):  # the last read also tests the checksum
        piece = raw[start : start + _CHUNK]
        if member.readinto(piece) != len(piece):
            raise ValueError(f"{name!r} is cut short")
    array = raw.view(dtype).reshape(shape, order="F" if fortran_order else "C")
    return array.astype(dtype.newbyteorder("="), copy=False)
