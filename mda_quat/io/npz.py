"""Writing and reading the .npz container, which is a zip archive of .npy files.

An entry of the archive consists of a zip header, an .npy header and the array's data. The reader
checks every size that a file claims before it allocates memory for it.
"""

import io
import math
import os
import struct
import zipfile
import zlib
from collections.abc import Mapping
from typing import IO, Any, BinaryIO, Literal, NamedTuple

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from mda_quat._disk import chunk_slices, underlying_memmap
from mda_quat._memory import available_memory
from mda_quat._progress import with_progress_bar

# Only these kinds of dtype are written and read: booleans, integers, floats and text. None of them
# needs pickle.
DTYPE_KINDS = "biufU"
# The data of an array start at a multiple of this many bytes, so that they can be mapped.
ALIGNMENT = 64
# A store leaves up to this many bytes free before the data of an array, for its two headers.
HEADER_ROOM = 512
# A zip archive, and each of its entries, begins with these bytes.
ZIP_SIGNATURE = b"PK\x03\x04"

# An entry can grow by at most this factor when it is unpacked. The limit of deflate is 1032.
_MAX_EXPANSION = {zipfile.ZIP_STORED: 1, zipfile.ZIP_DEFLATED: 1040}
# An array without elements takes no bytes, whatever its shape. The product of its axes that are
# not zero may be at most this.
_MAX_EMPTY_ARRAY_EXTENT = 2**27
# A file is read this many bytes at a time.
_CHUNK_BYTES = 2**20
# A result that has no row for each frame is mapped only if it has more than this many bytes.
_MAX_UNMAPPED_BYTES = 2**23
# The fixed part of an entry's zip header holds the signature, 22 bytes that are not needed here,
# the length of the entry's name and the length of its extra fields.
_LOCAL_HEADER = struct.Struct("<4s22x2H")
# The extra field that holds an entry's 64-bit sizes has this many bytes.
_ZIP64_FIELD_BYTES = 20
# An extra field begins with its ID and its length, which take this many bytes.
_FIELD_HEADER_BYTES = 4
# This is the ID of an extra field that is only padding.
_PADDING_FIELD_ID = 0xD935
# This bit of an entry's flags is set if the entry is encrypted.
_ENCRYPTED_FLAG = 1
# An entry that is unpacked gets the Unix permissions rw-r--r--, which zip keeps in the upper bits.
_ENTRY_ATTRIBUTES = 0o644 << 16


class _NpyHeader(NamedTuple):
    """What the header of an .npy file says about its array."""

    shape: tuple[int, ...]
    order: Literal["C", "F"]
    dtype: np.dtype[Any]

    @property
    def n_bytes(self) -> int:
        """The size of the array's data."""
        return math.prod(self.shape) * self.dtype.itemsize


def write_arrays(
    file: BinaryIO,
    arrays: Mapping[str, NDArray[Any]],
    in_place: Mapping[str, tuple[int, int]] | None = None,
    end: int = 0,
) -> None:
    """Write an uncompressed .npz file. The same arrays always give the same bytes.

    The data of some arrays may be in the file already, before the offset `end`. For each of these,
    `in_place` gives the offset at which its headers go and the offset of its data. All data are
    aligned, so that they can be mapped.
    """
    if in_place is None:
        in_place = {}
    is_seekable = file.seekable()
    entries_in_place = []
    for name in with_progress_bar(in_place, "checksums"):
        header_offset, data_offset = in_place[name]
        entries_in_place.append(
            _write_headers_before_data(file, name, arrays[name], header_offset, data_offset)
        )
    if end:
        # The file must begin with the signature even if the room for its first array is unused.
        file.seek(0)
        file.write(ZIP_SIGNATURE)
        file.seek(end)

    other_names = [name for name in arrays if name not in in_place]
    with zipfile.ZipFile(file, "w") as archive:
        archive.filelist += entries_in_place
        for name in with_progress_bar(other_names, "saving"):
            entry = _new_entry(name)
            if is_seekable:
                header_end = file.tell() + _zip_header_bytes(entry) + _FIELD_HEADER_BYTES
                _add_padding(entry, -header_end % ALIGNMENT)
            with archive.open(entry, "w", force_zip64=True) as member:
                _write_npy(member, arrays[name])


def _write_npy(member: IO[bytes], array: NDArray[Any]) -> None:
    """Write an array in the .npy format. One that is mapped from disk is copied in chunks."""
    if underlying_memmap(array) is None or not array.flags.c_contiguous:
        npy.write_array(member, array, allow_pickle=False)
        return
    npy.write_array_header_1_0(member, npy.header_data_from_array_1_0(array))
    for rows in chunk_slices(array):
        member.write(array[rows].tobytes())


def _new_entry(name: str) -> zipfile.ZipInfo:
    entry = zipfile.ZipInfo(f"{name}.npy")
    entry.external_attr = _ENTRY_ATTRIBUTES
    return entry


def _zip_header_bytes(entry: zipfile.ZipInfo) -> int:
    """Return the length of an entry's zip header without padding."""
    return _LOCAL_HEADER.size + len(entry.filename.encode()) + _ZIP64_FIELD_BYTES


def _add_padding(entry: zipfile.ZipInfo, n_bytes: int) -> None:
    """Lengthen an entry's zip header by an extra field of `n_bytes` zeros, which readers ignore."""
    entry.extra = struct.pack("<2H", _PADDING_FIELD_ID, n_bytes) + bytes(n_bytes)


def _write_headers_before_data(
    file: BinaryIO, name: str, array: NDArray[Any], header_offset: int, data_offset: int
) -> zipfile.ZipInfo:
    """Write the two headers for data that are in the file already, and return the zip's entry."""
    buffer = io.BytesIO()
    npy.write_array_header_1_0(buffer, npy.header_data_from_array_1_0(array))
    npy_header = buffer.getvalue()

    entry = _new_entry(name)
    n_header_bytes = _zip_header_bytes(entry) + _FIELD_HEADER_BYTES + len(npy_header)
    _add_padding(entry, data_offset - header_offset - n_header_bytes)
    entry.header_offset = header_offset
    entry.file_size = len(npy_header) + array.nbytes
    entry.compress_size = entry.file_size
    entry.CRC = _checksum(file, data_offset, array.nbytes, zlib.crc32(npy_header))
    file.seek(header_offset)
    file.write(entry.FileHeader(zip64=True) + npy_header)
    return entry


def _checksum(file: BinaryIO, start: int, n_bytes: int, crc: int = 0) -> int:
    """Return the CRC-32 of some bytes of a file. `crc` is that of any bytes that precede them."""
    file.seek(start)
    for n_done in range(0, n_bytes, _CHUNK_BYTES):
        crc = zlib.crc32(file.read(min(_CHUNK_BYTES, n_bytes - n_done)), crc)
    return crc


class Archive:
    """The arrays of an open .npz file. A fault in the file raises ValueError or a zip error.

    With `mapped`, the large results and those that have `n_frames` rows stay in the file, and are
    read-only. With `verify`, the checksums of those mapped arrays are tested too.
    """

    def __init__(self, file: BinaryIO, mapped: bool = False, verify: bool = True) -> None:
        #: The number of frames, which the caller sets once it is known.
        self.n_frames = -1
        self._file = file
        self._verify = verify
        self._file_map = np.memmap(file, np.uint8, "r") if mapped else None
        self._file_size = os.fstat(file.fileno()).st_size
        self._zip = zipfile.ZipFile(file)
        self._entries = {
            entry.filename.removesuffix(".npy"): entry for entry in self._zip.infolist()
        }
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
            if entry.compress_type not in _MAX_EXPANSION or entry.flag_bits & _ENCRYPTED_FLAG:
                raise ValueError(f"{entry.filename!r} is encrypted or packed by an unknown method")
        n_unpacked = sum(entry.file_size for entry in entries)
        n_packed = sum(entry.compress_size for entry in entries)
        expands_too_much = any(
            entry.file_size > _MAX_EXPANSION[entry.compress_type] * entry.compress_size
            for entry in entries
        )
        if expands_too_much or n_packed > self._file_size:
            raise ValueError(
                f"it claims {n_unpacked:,} bytes of arrays, but has {self._file_size:,}"
            )
        self._check_memory()

    def read(self, name: str) -> NDArray[Any]:
        """Return an array. It is allocated only if its shape agrees with the bytes in the file."""
        if name not in self._entries:
            raise ValueError(f"the array {name!r} is missing")
        if name not in self._arrays:
            self._arrays[name] = self._load(name)
        return self._arrays[name]

    def _check_memory(self) -> None:
        """Raise MemoryError if the arrays that cannot be mapped do not fit into memory."""
        entries = list(self._entries.values())
        if self._file_map is not None:
            entries = [entry for entry in entries if entry.compress_type != zipfile.ZIP_STORED]
        n_needed = sum(entry.file_size for entry in entries)
        n_available = available_memory()
        if n_needed > n_available:
            message = (
                f"its arrays need {n_needed / 1e9:.3g} GB of memory, and "
                f"{n_available / 1e9:.3g} GB are available"
            )
            if self._file_map is None:
                message += ". Map it, with mmap=True"
            raise MemoryError(message)

    def _load(self, name: str) -> NDArray[Any]:
        """Read or map an array, and return it in this machine's byte order."""
        entry = self._entries[name]
        with self._zip.open(entry) as member:
            header = _read_npy_header(member, name, entry.file_size)
            if self._should_map(name, header):
                raw = self._map_data(entry, header.n_bytes)
            else:
                raw = _read_data(member, name, header.n_bytes)
        array = raw.view(header.dtype).reshape(header.shape, order=header.order)
        return array.astype(header.dtype.newbyteorder("="), copy=False)

    def _should_map(self, name: str, header: _NpyHeader) -> bool:
        """Return whether an array is to stay in the file."""
        if self._file_map is None or self._entries[name].compress_type != zipfile.ZIP_STORED:
            return False
        if not name.startswith("results/") or header.n_bytes == 0 or not header.dtype.isnative:
            return False
        is_per_frame = header.shape[:1] == (self.n_frames,)
        return is_per_frame or header.n_bytes > _MAX_UNMAPPED_BYTES

    def _map_data(self, entry: zipfile.ZipInfo, n_bytes: int) -> NDArray[np.uint8]:
        """Return the data of an array, which are the last `n_bytes` of its entry, as a map."""
        assert self._file_map is not None
        _, name_length, extra_length = _LOCAL_HEADER.unpack_from(
            self._file_map.data, entry.header_offset
        )
        start = entry.header_offset + _LOCAL_HEADER.size + name_length + extra_length
        end = start + entry.file_size
        if end > self._file_size:
            raise ValueError(f"{entry.filename!r} is cut short")
        if self._verify and _checksum(self._file, start, entry.file_size) != entry.CRC:
            raise ValueError(f"the checksum of {entry.filename!r} is wrong")
        return self._file_map[end - n_bytes : end]


def _read_npy_header(member: IO[bytes], name: str, entry_size: int) -> _NpyHeader:
    """Read the header of an .npy file of `entry_size` bytes, and check it against that size."""
    # Version 1 has a header of at most 64 kB, and numpy writes no other for these types.
    if npy.read_magic(member) != (1, 0):
        raise ValueError(f"{name!r} is not an array in version 1 of the .npy format")
    shape, fortran_order, dtype = npy.read_array_header_1_0(member)
    if dtype.kind not in DTYPE_KINDS or dtype.itemsize == 0:
        raise ValueError(f"{name!r} holds {dtype}, and only numbers and text are ever read")
    header = _NpyHeader(shape, "F" if fortran_order else "C", dtype)

    n_present = entry_size - member.tell()
    has_negative_axis = any(length < 0 for length in shape)
    extent = math.prod(length for length in shape if length != 0)
    is_empty_but_huge = header.n_bytes == 0 and extent > _MAX_EMPTY_ARRAY_EXTENT
    if header.n_bytes != n_present or has_negative_axis or is_empty_but_huge:
        raise ValueError(f"{name!r} claims the shape {shape}, but has {n_present:,} bytes")
    return header


def _read_data(member: Any, name: str, n_bytes: int) -> NDArray[np.uint8]:
    """Read the data of an array into memory. With the last bytes, zipfile tests the checksum."""
    raw = np.empty(n_bytes, dtype=np.uint8)
    for start in range(0, n_bytes, _CHUNK_BYTES):
        chunk = raw[start : start + _CHUNK_BYTES]
        if member.readinto(chunk) != len(chunk):
            raise ValueError(f"{name!r} is cut short")
    return raw
