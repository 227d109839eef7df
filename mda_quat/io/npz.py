"""The .npz container, read without believing what it says about its own sizes."""

import io
import math
import os
import struct
import zipfile
import zlib
from collections.abc import Mapping
from typing import Any, BinaryIO

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from mda_quat._disk import chunks, mapping
from mda_quat._memory import available_memory
from mda_quat._progress import steps

KINDS = "biufU"  # bool, integers, floats and text: nothing that needs pickle
_LARGEST_RATIO = {zipfile.ZIP_STORED: 1, zipfile.ZIP_DEFLATED: 1040}  # deflate's limit is 1032
_LONGEST_EMPTY_AXIS = 2**27
_CHUNK = 2**20
ALIGNMENT, ROOM = 64, 512  # bytes: of an array's data; before it, for the two headers
_LOCAL_HEADER = struct.Struct("<4s22x2H")  # its mark, and the lengths of its name and its fields
_ZIP64_BYTES, _LEAST_PADDING, _PADDING_FIELD = 20, 4, 0xD935
_LARGEST_UNMAPPED = 2**23  # bytes, of an array that is not per frame


def write_arrays(
    file: BinaryIO,
    arrays: Mapping[str, NDArray[Any]],
    lying: Mapping[str, tuple[int, int]] | None = None,
    end: int = 0,
) -> None:
    """Write an uncompressed .npz. The same arrays always give the same bytes.

    Some may be `lying` in the file already, before its `end`, each given by the place for its
    headers and that of its data. All data are aligned, so that they can be mapped.
    """
    lying, seekable = lying or {}, file.seekable()
    adopted = [_adopt(file, name, arrays[name], *lying[name]) for name in steps(lying, "checksums")]
    if end:
        file.seek(0)
        file.write(b"PK\x03\x04")  # even if the first array has been replaced
        file.seek(end)
    with zipfile.ZipFile(file, "w") as archive:
        archive.filelist += adopted
        for name in steps([name for name in arrays if name not in lying], "saving"):
            entry = _entry(name)
            if seekable:
                _pad(entry, -(file.tell() + _header_bytes(entry) + _LEAST_PADDING) % ALIGNMENT)
            with archive.open(entry, "w", force_zip64=True) as member:
                _write_array(member, arrays[name])


def _write_array(member: Any, array: NDArray[Any]) -> None:
    if mapping(array) is None or not array.flags.c_contiguous:
        npy.write_array(member, array, allow_pickle=False)
        return
    npy.write_array_header_1_0(member, npy.header_data_from_array_1_0(array))
    for rows in chunks(array):
        member.write(array[rows].tobytes())


def _entry(name: str) -> zipfile.ZipInfo:
    entry = zipfile.ZipInfo(f"{name}.npy")
    entry.external_attr = 0o644 << 16
    return entry


def _header_bytes(entry: zipfile.ZipInfo) -> int:
    return _LOCAL_HEADER.size + len(entry.filename.encode()) + _ZIP64_BYTES


def _pad(entry: zipfile.ZipInfo, n_bytes: int) -> None:
    """Lengthen the header by a field that readers pass over."""
    entry.extra = struct.pack("<2H", _PADDING_FIELD, n_bytes) + bytes(n_bytes)


def _adopt(
    file: BinaryIO, name: str, array: NDArray[Any], header: int, start: int
) -> zipfile.ZipInfo:
    """Write the headers before data that lie in the file, and return the entry of the zip."""
    opening, entry = io.BytesIO(), _entry(name)
    npy.write_array_header_1_0(opening, npy.header_data_from_array_1_0(array))
    _pad(entry, start - header - opening.tell() - _header_bytes(entry) - _LEAST_PADDING)
    entry.header_offset = header
    entry.file_size = entry.compress_size = opening.tell() + array.nbytes
    entry.CRC = _checksum(file, start, array.nbytes, zlib.crc32(opening.getvalue()))
    file.seek(header)
    file.write(entry.FileHeader(zip64=True) + opening.getvalue())
    return entry


def _checksum(file: BinaryIO, start: int, n_bytes: int, value: int = 0) -> int:
    file.seek(start)
    for done in range(0, n_bytes, _CHUNK):
        value = zlib.crc32(file.read(min(_CHUNK, n_bytes - done)), value)
    return value


class Archive:
    """The arrays of an open .npz file. A fault in the file raises ValueError or a zip error."""

    def __init__(self, file: BinaryIO, mapped: bool = False, verify: bool = True) -> None:
        """With `mapped`, large arrays and those of `n_frames` rows stay in the file, read-only."""
        self._file, self._verify, self.n_frames = file, verify, -1
        self._map = np.memmap(file, np.uint8, "r") if mapped else None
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
        if self._map is not None:
            claimed = sum(e.file_size for e in entries if e.compress_type != zipfile.ZIP_STORED)
        if claimed > available:
            raise MemoryError(
                f"its arrays need {claimed / 1e9:.3g} GB of memory, and {available / 1e9:.3g} GB "
                "are available" + ". Map it, with mmap=True" * (self._map is None)
            )

    def read(self, name: str) -> NDArray[Any]:
        """Return an array, allocated only once its shape agrees with the bytes that are there."""
        if name not in self._entries:
            raise ValueError(f"the array {name!r} is missing")
        if name not in self._arrays:
            entry = self._entries[name]
            with self._zip.open(entry) as member:
                shape, order, dtype = _describe_array(member, name, entry.file_size)
                n_bytes = math.prod(shape) * dtype.itemsize
                worth = shape[:1] == (self.n_frames,) or n_bytes > _LARGEST_UNMAPPED
                if worth and n_bytes and dtype.isnative and name.startswith("results/"):
                    raw = self._mapped_bytes(entry, n_bytes)
                else:
                    raw = None
                raw = _read_bytes(member, name, n_bytes) if raw is None else raw
            array = raw.view(dtype).reshape(shape, order=order)
            self._arrays[name] = array.astype(dtype.newbyteorder("="), copy=False)
        return self._arrays[name]

    def _mapped_bytes(self, entry: zipfile.ZipInfo, n_bytes: int) -> NDArray[np.uint8] | None:
        """Return the last bytes of an entry where they lie, if they may stay there."""
        if self._map is None or entry.compress_type != zipfile.ZIP_STORED:
            return None
        _, *lengths = _LOCAL_HEADER.unpack_from(self._map.data, entry.header_offset)
        start = entry.header_offset + _LOCAL_HEADER.size + sum(lengths)
        if start + entry.file_size > self._size:
            raise ValueError(f"{entry.filename!r} is cut short")
        if self._verify and _checksum(self._file, start, entry.file_size) != entry.CRC:
            raise ValueError(f"the checksum of {entry.filename!r} is wrong")
        return self._map[start + entry.file_size - n_bytes : start + entry.file_size]


def _describe_array(
    member: Any, name: str, size: int
) -> tuple[tuple[int, ...], Any, np.dtype[Any]]:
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
    return shape, "F" if fortran_order else "C", dtype


def _read_bytes(member: Any, name: str, n_bytes: int) -> NDArray[np.uint8]:
    raw = np.empty(n_bytes, dtype=np.uint8)
    for start in range(0, n_bytes, _CHUNK):  # the last read also tests the checksum
        piece = raw[start : start + _CHUNK]
        if member.readinto(piece) != len(piece):
            raise ValueError(f"{name!r} is cut short")
    return raw
