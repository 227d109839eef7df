"""Finding the file that a reader has open. Its name may by now be another file's, or none's."""

import hashlib
import os
import stat
from collections.abc import Iterable
from contextlib import suppress
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from mda_quat import _internals

_OPEN_FILES = "/proc/self/fd" if os.path.isdir("/proc/self/fd") else "/dev/fd"
_SIGNATURES = {
    "XTCFile": (0, b"\0\0\7\xcb"),
    "TRRFile": (0, b"\0\0\7\xc9"),
    "DCDFile": (4, b"CORD"),
}
_SAMPLE, _HEADER = 2**16, 512  # bytes at each end that are compared; at the start, that may change
_FAR = 2**30  # bytes: beyond any buffer

_found: WeakKeyDictionary[Any, tuple[int, os.stat_result]] = WeakKeyDictionary()


def locate(reader: Any) -> str | None:
    """Return an absolute path to the file that the reader has open; None if there is none.

    For a file that was deleted or replaced, it is one that only this process can open.
    """
    name = getattr(reader, "filename", None)
    if not isinstance(name, str):
        return None  # a stream
    name, descriptor = os.path.abspath(name), _descriptor(reader)
    if descriptor is None:  # it keeps no file open, or the system does not list them
        return name if os.path.isfile(name) else None
    if descriptor < 0:
        return None
    if _is_open_as(name, descriptor):
        return name
    paths = []
    with suppress(OSError):
        paths += [os.readlink(own := f"/proc/self/fd/{descriptor}"), own]
    return next((path for path in paths if _is_open_as(path, descriptor)), None)


def shared_path(reader: Any) -> str | None:
    """Return `locate`, if other processes can open that too."""
    path = locate(reader)
    return None if path is None or path.startswith("/proc/self/") else path


def follow_moves(trajectory: Any) -> None:
    """Correct the names of files that they no longer lead to, as MDAnalysis opens them again."""
    for reader in getattr(trajectory, "readers", [trajectory]):
        if (path := shared_path(reader)) and path != os.path.abspath(reader.filename):
            reader.filename = path


def fingerprint(path: str, size: int) -> bytes:
    """Return a digest of both ends of the first `size` bytes, which a growing file keeps."""
    with open(path, "rb") as file:
        digest = hashlib.sha256()
        for start in (min(_HEADER, size), max(size - _SAMPLE, min(_HEADER, size // 2))):
            file.seek(start)
            digest.update(file.read(min(_SAMPLE, size - start)))
    return digest.digest()


def lost(name: Any, need: str) -> OSError:
    """Return the error for a file that cannot be had."""
    return OSError(
        f"{name} is no longer the file that was opened under that name: it has been replaced or "
        f"deleted, or the folder has changed. {need} Load the Universe again."
    )


def _is_open_as(path: str, descriptor: int) -> bool:
    try:
        return os.path.samestat(os.stat(path), os.fstat(descriptor))
    except OSError:
        return False


def _descriptor(reader: Any) -> int | None:
    """Return the reader's file descriptor; -1 if it has one that cannot be told."""
    file = _internals.xdr_file(reader) or _internals.dcd_file(reader)
    if file is None:
        for value in list(vars(reader).values()):
            if fileno := getattr(getattr(value, "fp", value), "fileno", None):
                with suppress(AttributeError, OSError, ValueError):
                    return int(fileno())
        return None
    if not (os.path.isdir(_OPEN_FILES) and hasattr(os, "pread")):
        return None
    if before := _found.get(reader):
        with suppress(OSError):
            if os.path.samestat(os.fstat(before[0]), before[1]):
                return before[0]
    descriptor = _search(file.handle)
    if descriptor >= 0:
        if before and not os.path.samestat(os.fstat(descriptor), before[1]):
            raise lost(reader.filename, "MDAnalysis has since opened the other one.")
        _found[reader] = descriptor, os.fstat(descriptor)
    return descriptor


def _search(handle: Any) -> int:
    """Find the descriptor behind one of MDAnalysis' compiled files, which do not tell it."""
    offset, signature = _SIGNATURES[type(handle).__name__]
    files = {}
    for descriptor in map(int, os.listdir(_OPEN_FILES)):
        with suppress(OSError):
            status = os.fstat(descriptor)
            if stat.S_ISREG(status.st_mode) and os.pread(descriptor, 4, offset) == signature:
                files[descriptor] = status.st_dev, status.st_ino
    if len(set(files.values())) > 1:  # ours is the one that moves with the handle
        frame = handle.tell()
        with suppress(OSError, EOFError):
            handle.seek(0)
            before = _places(files)
            _move_on(handle)
            after = _places(files)
            files = {each: files[each] for each in after if after[each] != before.get(each)}
        with suppress(OSError, EOFError):
            handle.seek(min(frame, len(handle) - 1))
    return next(iter(files)) if len(set(files.values())) == 1 else -1


def _places(descriptors: Iterable[int]) -> dict[int, int]:
    places = {}
    for descriptor in descriptors:
        with suppress(OSError):  # the garbage collector has closed it
            places[descriptor] = os.lseek(descriptor, 0, os.SEEK_CUR)
    return places


def _move_on(handle: Any) -> None:
    """Move a file from its start, even if it has one frame or fits into the C library's buffer."""
    if not hasattr(handle, "set_offsets"):  # a DCD, which has no buffer
        handle.seek(1) if len(handle) > 1 else handle.read()
        return
    offsets = handle.offsets
    handle.set_offsets(np.array([0, _FAR]))
    try:
        handle.seek(1)
    finally:
        handle.set_offsets(offsets)
