"""Sending a task to another process, which must open the very files that this one has open."""

import io
import os
import pickle
from collections.abc import Callable
from typing import Any, NamedTuple

from MDAnalysis.coordinates.base import SingleFrameReaderBase
from MDAnalysis.coordinates.memory import MemoryReader

from mda_quat.trajectory.readers.open_files import (
    fingerprint,
    lost_file_error,
    path_for_other_processes,
)

# A string of this many characters or more is not taken for the name of a file.
_MAX_PATH_LENGTH = 4096


class _FileIdentity(NamedTuple):
    """What a worker needs to find a trajectory file, and to tell that it is the right one."""

    path: str  #: The absolute path.
    size: int  #: The size in bytes when the task was packed.
    digest: bytes  #: The `fingerprint` of that many bytes.


def pack(task: Callable[..., Any], trajectory: Any) -> bytes:
    """Pickle a task, with an absolute path and a fingerprint in the place of each file's name."""
    try:
        # cloudpickle comes with dask. It can also pickle functions that a notebook has defined.
        from cloudpickle import Pickler
    except ImportError:
        Pickler = pickle.Pickler
    files = _identify_files(trajectory)

    class Packer(Pickler):
        def persistent_id(self, item: Any) -> Any:
            """Return what is pickled in the place of a file's name, or None for anything else."""
            if not isinstance(item, str | bytes) or len(item) >= _MAX_PATH_LENGTH:
                return None
            file = files.get(os.fsdecode(item))
            if file is None:
                return None
            # The path is sent as numbers, so that it is not itself taken for a name to replace.
            path_bytes = tuple(os.fsencode(file.path))
            return isinstance(item, bytes), path_bytes, file.size, file.digest

    packed = io.BytesIO()
    try:
        Packer(packed, pickle.HIGHEST_PROTOCOL).dump(task)
    except (pickle.PicklingError, AttributeError, TypeError) as error:
        raise TypeError(
            f"The Universe cannot be sent to other processes: {error}. Define transformations "
            "at the top level of a module, or use backend='serial'."
        ) from error
    return packed.getvalue()


def unpack(packed: bytes) -> Any:
    """Return the task, after checking that each of its files is the same in this process."""
    return _Unpacker(io.BytesIO(packed)).load()


class _Unpacker(pickle.Unpickler):
    def persistent_load(self, persistent_id: Any) -> Any:
        """Return the checked path of a file, as bytes if its name was bytes when it was packed."""
        as_bytes, path_bytes, size, digest = persistent_id
        path = os.fsdecode(bytes(path_bytes))
        if not os.path.isfile(path) or fingerprint(path, size) != digest:
            raise OSError(
                f"A worker finds no file, or another one, at {path}. Workers must see the "
                "trajectory under that path, and it must not be replaced during the run."
            )
        return os.fsencode(path) if as_bytes else path


def _identify_files(trajectory: Any) -> dict[str, _FileIdentity]:
    """Return the files that a worker will open, under every name that the readers use for them."""
    files = {}
    for reader in getattr(trajectory, "readers", [trajectory]):
        filename = getattr(reader, "filename", None)
        holds_coordinates = isinstance(reader, MemoryReader | SingleFrameReaderBase)
        if not isinstance(filename, str) or holds_coordinates:
            continue
        path = path_for_other_processes(reader)
        if path is None:
            raise lost_file_error(
                filename, "This process can still read it, but its workers cannot."
            )
        size = os.path.getsize(path)
        identity = _FileIdentity(path, size, fingerprint(path, size))
        for name in [filename, *_names_of_open_files(reader)]:
            files[name] = identity
    return files


def _names_of_open_files(reader: Any) -> list[str]:
    """Return the file names that are held by the open file objects of a reader."""
    # A file object may be an attribute of the reader, or may be wrapped in such an attribute.
    candidates = []
    for value in vars(reader).values():
        candidates += [value, getattr(value, "fp", None), getattr(value, "buffer", None)]

    basename = os.path.basename(reader.filename)
    names = []
    for candidate in candidates:
        for attribute in ("fname", "name"):
            name = getattr(candidate, attribute, None)
            if not isinstance(name, str | bytes):
                continue
            name = os.fsdecode(name)
            # Other objects have a name too, so only what looks like a file's name is kept.
            if "." in name or os.path.basename(name) == basename:
                names.append(name)
    return names
