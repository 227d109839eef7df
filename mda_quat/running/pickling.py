"""Sending a task to another process, which must open the very files that this one has open."""

import io
import os
import pickle
from collections.abc import Callable
from typing import Any

from MDAnalysis.coordinates.base import SingleFrameReaderBase
from MDAnalysis.coordinates.memory import MemoryReader

from mda_quat.trajectory.readers.identity import fingerprint, lost, shared_path


def pack(task: Callable[..., Any], trajectory: Any) -> bytes:
    """Pickle a task, with an absolute path and a fingerprint in the place of each file's name."""
    try:
        from cloudpickle import Pickler  # comes with dask, and takes functions from a notebook
    except ImportError:
        Pickler = pickle.Pickler
    files: dict[str, tuple[str, int, bytes]] = {}
    for reader in getattr(trajectory, "readers", [trajectory]):
        name = getattr(reader, "filename", None)
        if isinstance(name, str) and not isinstance(reader, MemoryReader | SingleFrameReaderBase):
            if (path := shared_path(reader)) is None:
                raise lost(name, "This process can still read it, but its workers cannot.")
            found = path, os.path.getsize(path), fingerprint(path, os.path.getsize(path))
            files |= dict.fromkeys({name, *_opened_as(reader)}, found)

    class Packer(Pickler):
        def persistent_id(self, item: Any) -> Any:
            if isinstance(item, str | bytes) and len(item) < 4096 and os.fsdecode(item) in files:
                path, size, digest = files[os.fsdecode(item)]
                return isinstance(item, bytes), tuple(os.fsencode(path)), size, digest
            return None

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
    """Return the task, once each of its files has proved to be the same here."""
    return _Unpacker(io.BytesIO(packed)).load()


class _Unpacker(pickle.Unpickler):
    def persistent_load(self, found: Any) -> Any:
        as_bytes, letters, size, digest = found
        path = os.fsdecode(bytes(letters))
        if not os.path.isfile(path) or fingerprint(path, size) != digest:
            raise OSError(
                f"A worker finds no file, or another one, at {path}. Workers must see the "
                "trajectory under that path, and it must not be replaced during the run."
            )
        return os.fsencode(path) if as_bytes else path


def _opened_as(reader: Any) -> list[str]:
    """Return the names that the reader's open files go by."""
    owners = [
        (each, getattr(each, "fp", None), getattr(each, "buffer", None))
        for each in vars(reader).values()
    ]
    names = [getattr(o, key, None) for each in owners for o in each for key in ("fname", "name")]
    base = os.path.basename(reader.filename)
    decoded = [os.fsdecode(name) for name in names if isinstance(name, str | bytes)]
    return [name for name in decoded if "." in name or os.path.basename(name) == base]
