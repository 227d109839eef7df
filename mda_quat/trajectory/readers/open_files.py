"""Find the file that a reader of MDAnalysis has open.

The name under which it was opened is not enough. Since then the file may have been moved, replaced
or deleted, or the working directory may have changed.
"""

import hashlib
import os
import stat
from collections.abc import Iterable
from contextlib import suppress
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from mda_quat import _internals


class _FileSignature(NamedTuple):
    """Four bytes by which the files of a format can be recognised."""

    offset: int
    magic: bytes


class _KnownDescriptor(NamedTuple):
    """The file descriptor of a reader, and the status of its file when the descriptor was found."""

    descriptor: int
    status: os.stat_result


# This folder lists the file descriptors of this process.
_DESCRIPTOR_FOLDER = "/proc/self/fd" if os.path.isdir("/proc/self/fd") else "/dev/fd"
# This stands for the descriptor of a file that is open, but cannot be told from other open files.
_UNKNOWN_DESCRIPTOR = -1
# This table gives the signature of the format for each of MDAnalysis' compiled file classes.
_SIGNATURES = {
    "XTCFile": _FileSignature(0, b"\0\0\7\xcb"),
    "TRRFile": _FileSignature(0, b"\0\0\7\xc9"),
    "DCDFile": _FileSignature(4, b"CORD"),
}
# A fingerprint covers this many bytes at each end of a file.
_FINGERPRINT_BYTES = 2**16
# A fingerprint skips this many bytes at the start, because a header may change as a file grows.
_CHANGING_HEADER_BYTES = 512
# This offset, in bytes, lies beyond any buffer of the C library.
_BEYOND_ANY_BUFFER = 2**30

# The descriptor of each reader is searched for once, and then kept here.
_known_descriptors: WeakKeyDictionary[Any, _KnownDescriptor] = WeakKeyDictionary()


def file_readers(trajectory: Any) -> list[Any]:
    """Return the reader of each file of a chain, or else the trajectory itself in a list."""
    return getattr(trajectory, "readers", [trajectory])


def path_of_open_file(reader: Any) -> str | None:
    """Return an absolute path to the file that the reader has open, or None if there is none.

    If the file was deleted or replaced, the path is one that only this process can open.
    """
    filename = getattr(reader, "filename", None)
    if not isinstance(filename, str):
        # The reader reads from a stream.
        return None
    path = os.path.abspath(filename)
    descriptor = _find_descriptor(reader)
    if descriptor is None:
        return path if os.path.isfile(path) else None
    if descriptor < 0:
        return None
    if _is_same_file(path, descriptor):
        return path

    descriptor_path = f"/proc/self/fd/{descriptor}"
    try:
        current_path = os.readlink(descriptor_path)
    except OSError:
        return None
    for candidate in (current_path, descriptor_path):
        if _is_same_file(candidate, descriptor):
            return candidate
    return None


def path_for_other_processes(reader: Any) -> str | None:
    """Return `path_of_open_file` if other processes can open it too, and otherwise None."""
    path = path_of_open_file(reader)
    if path is None or path.startswith("/proc/self/"):
        return None
    return path


def update_moved_filenames(trajectory: Any) -> None:
    """Correct each file name that no longer leads to its file, as MDAnalysis may open it again."""
    for reader in file_readers(trajectory):
        path = path_for_other_processes(reader)
        if path is not None and path != os.path.abspath(reader.filename):
            reader.filename = path


def fingerprint(path: str, size: int) -> bytes:
    """Return a digest of both ends of the first `size` bytes. It stays the same as a file grows."""
    head_start = min(_CHANGING_HEADER_BYTES, size)
    tail_start = max(size - _FINGERPRINT_BYTES, min(_CHANGING_HEADER_BYTES, size // 2))
    digest = hashlib.sha256()
    with open(path, "rb") as file:
        for start in (head_start, tail_start):
            file.seek(start)
            digest.update(file.read(min(_FINGERPRINT_BYTES, size - start)))
    return digest.digest()


def lost_file_error(filename: Any, reason: str) -> OSError:
    """Return the error for a file that can no longer be reached by its name.

    `reason` is a sentence that says why the name is needed.
    """
    return OSError(
        f"{filename} is no longer the file that was opened under that name: it has been replaced "
        f"or deleted, or the folder has changed. {reason} Load the Universe again."
    )


def _is_same_file(path: str, descriptor: int) -> bool:
    """Return whether a path leads to the file that is open under a descriptor."""
    try:
        return os.path.samestat(os.stat(path), os.fstat(descriptor))
    except OSError:
        return False


def _find_descriptor(reader: Any) -> int | None:
    """Return the descriptor of the reader's file, or `_UNKNOWN_DESCRIPTOR`.

    The result is None if the reader keeps no file open, or the system does not list open files.
    """
    compiled_file: _internals.XdrLayout | _internals.DcdLayout | None = _internals.xdr_layout(
        reader
    )
    if compiled_file is None:
        compiled_file = _internals.dcd_layout(reader)
    if compiled_file is None:
        return _python_file_descriptor(reader)
    if not (os.path.isdir(_DESCRIPTOR_FOLDER) and hasattr(os, "pread")):
        return None

    known = _known_descriptors.get(reader)
    if known is not None:
        with suppress(OSError):
            if os.path.samestat(os.fstat(known.descriptor), known.status):
                return known.descriptor
    descriptor = _search_descriptor(compiled_file.handle)
    if descriptor != _UNKNOWN_DESCRIPTOR:
        status = os.fstat(descriptor)
        if known is not None and not os.path.samestat(status, known.status):
            raise lost_file_error(reader.filename, "MDAnalysis has since opened the other one.")
        _known_descriptors[reader] = _KnownDescriptor(descriptor, status)
    return descriptor


def _python_file_descriptor(reader: Any) -> int | None:
    """Return the descriptor of the first open Python file among the reader's attributes, if any."""
    for attribute in list(vars(reader).values()):
        # A NetCDF file of scipy holds the actual file as `fp`.
        file = getattr(attribute, "fp", attribute)
        fileno = getattr(file, "fileno", None)
        if fileno:
            with suppress(AttributeError, OSError, ValueError):
                return int(fileno())
    return None


def _search_descriptor(handle: Any) -> int:
    """Find the descriptor behind one of MDAnalysis' compiled files, which do not reveal it."""
    signature = _SIGNATURES[type(handle).__name__]
    # For each descriptor of a file in the right format, this holds the file's device and inode.
    candidates = {}
    for descriptor in map(int, os.listdir(_DESCRIPTOR_FOLDER)):
        with suppress(OSError):
            status = os.fstat(descriptor)
            if not stat.S_ISREG(status.st_mode):
                continue
            if os.pread(descriptor, len(signature.magic), signature.offset) == signature.magic:
                candidates[descriptor] = (status.st_dev, status.st_ino)

    if len(set(candidates.values())) > 1:
        # Several such files are open. The right descriptor is the one that moves with the handle.
        frame = handle.tell()
        with suppress(OSError, EOFError):
            handle.seek(0)
            offsets_before = _current_offsets(candidates)
            _move_from_start(handle)
            offsets_after = _current_offsets(candidates)
            candidates = {
                descriptor: candidates[descriptor]
                for descriptor, offset in offsets_after.items()
                if offset != offsets_before.get(descriptor)
            }
        with suppress(OSError, EOFError):
            handle.seek(min(frame, len(handle) - 1))

    if len(set(candidates.values())) == 1:
        return next(iter(candidates))
    return _UNKNOWN_DESCRIPTOR


def _current_offsets(descriptors: Iterable[int]) -> dict[int, int]:
    """Return the byte at which each descriptor stands in its file."""
    offsets = {}
    for descriptor in descriptors:
        # The garbage collector may have closed the file in the meantime.
        with suppress(OSError):
            offsets[descriptor] = os.lseek(descriptor, 0, os.SEEK_CUR)
    return offsets


def _move_from_start(handle: Any) -> None:
    """Move a file from its start, even if it has one frame or fits into the C library's buffer."""
    if not hasattr(handle, "set_offsets"):
        # This is a DCD file, which has no buffer.
        if len(handle) > 1:
            handle.seek(1)
        else:
            handle.read()
        return
    true_offsets = handle.offsets
    handle.set_offsets(np.array([0, _BEYOND_ANY_BUFFER]))
    try:
        handle.seek(1)
    finally:
        handle.set_offsets(true_offsets)
