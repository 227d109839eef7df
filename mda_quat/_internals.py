"""All that we use of MDAnalysis and scipy that is not public, and what is done without it.

A later release may lack any of these attributes. Each function then gives None, so that the
ordinary reader takes over, or finds the same answer more slowly by public means.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import accumulate, chain
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from mda_quat._arrays import Ints

_BONDS: WeakKeyDictionary[Any, tuple[Any, Ints]] = WeakKeyDictionary()  # by topology


def private(owner: Any, *names: str) -> Any:
    """Return a list of these attributes; None if one is missing."""
    try:
        return [getattr(owner, name) for name in names]
    except AttributeError:
        return None


class XdrFile(NamedTuple):
    """Of a reader of XTC or TRR."""

    handle: Any
    offsets: Any  #: of the frames, in bytes
    n_atoms: int  #: in the file
    subset: Any  #: the reader's ``sub=``
    dt: Any  #: its ``dt=``


class DcdFile(NamedTuple):
    """Of a reader of DCD; sizes are in bytes."""

    handle: Any
    header_size: int
    first_size: int
    frame_size: int


def xdr_file(reader: Any) -> XdrFile | None:
    """Return the layout of the file."""
    if not (found := private(reader, "_xdr", "_sub", "_kwargs")):
        return None
    file, subset, options = found
    return XdrFile(file, file.offsets, int(file.n_atoms), subset, options.get("dt"))


def dcd_file(reader: Any) -> DcdFile | None:
    """Return the layout of the file."""
    (file,) = private(reader, "_file") or [None]
    sizes = private(file, "_header_size", "_firstframesize", "_framesize")
    return DcdFile(file, *sizes) if sizes else None


def netcdf_file(file: Any) -> list[Any] | None:
    """Return the map of one of scipy's files, an array of its bytes, and the size of a record."""
    found = private(file, "_mm", "_mm_buf", "_recsize")
    return found if found and found[0] is not None else None


def text_offsets(reader: Any) -> Any:
    """Return where the frames of a text file start."""
    return (private(reader, "_offsets") or [None])[0]


def last_model(reader: Any) -> list[int] | None:
    """Return where the last model of a PDB file starts and stops."""
    found = private(reader, "_start_offsets", "_stop_offsets")
    return found and [offsets[-1] for offsets in found]


def history_contents(reader: Any) -> list[bool] | None:
    """Return whether DL_POLY's HISTORY has a cell, velocities and forces."""
    return private(reader, "_has_cell", "_has_vels", "_has_forces")


def first_frames(files: Any) -> list[int] | None:
    """Return the number that the first frame of each file has in a chain."""
    if found := private(files, "_start_frames"):
        return [int(first) for first in found[0][: len(files.readers)]]
    *firsts, total = accumulate(map(len, files.readers), initial=0)
    return firsts if total == len(files) else None


def is_continuous(files: Any) -> bool:
    """Return whether ``continuous=True`` has ordered and trimmed a chain by its times."""
    return bool(private(files, "_sf")) or sum(map(len, files.readers)) != len(files)


def bond_pairs(universe: Any) -> Ints | None:
    """Return the bonds ``(n_bonds, 2)``, without the seconds that ``universe.bonds`` can take."""
    if not (found := private(universe, "_topology")):
        return universe.bonds.indices.astype(np.intp) if hasattr(universe, "bonds") else None
    if not hasattr(found[0], "bonds"):
        return None
    bonds, known = found[0].bonds.values, _BONDS.get(found[0])
    if known is None or known[0] != bonds:  # quick, as the items are the very same
        pairs = np.fromiter(chain.from_iterable(bonds), np.intp, 2 * len(bonds)).reshape(-1, 2)
        pairs.flags.writeable = False
        known = _BONDS[found[0]] = list(bonds), pairs
    return known[1]


class Cursor:
    """Moves a reader without transforming its frames; or by public means, which do transform."""

    def __init__(self, reader: Any) -> None:
        from MDAnalysis.coordinates.base import ProtoReader

        self._reader = reader
        names = "_read_frame", "_read_next_timestep", "_reopen", "_apply_transformations", "_auxs"
        self.is_raw = bool(private(reader, *names))
        own, plain = (private(kind, "_read_frame") for kind in (type(reader), ProtoReader))
        self.can_seek = not self.is_raw or own != plain

    def seek(self, frame: int) -> Any:
        """Read any frame. One that cannot seek opens its file again, by name."""
        if not self.is_raw:
            return self._reader[frame]
        if self.can_seek:
            return self._reader._read_frame(frame)
        self._reader._reopen()
        return self.walk(frame + 1)

    def walk(self, n_steps: int) -> Any:
        """Read on."""
        if not self.is_raw:
            return self._reader[self._reader.ts.frame + n_steps]
        for _ in range(n_steps):
            ts = self._reader._read_next_timestep()
        return ts

    def add_auxiliaries(self, ts: Any) -> Any:
        """Bring the auxiliary data to a frame."""
        for auxiliary in self._reader._auxs.values() if self.is_raw else ():
            ts = auxiliary.update_ts(ts)
        return ts

    def transform(self, ts: Any) -> Any:
        """Apply the transformations."""
        return self._reader._apply_transformations(self.add_auxiliaries(ts)) if self.is_raw else ts


@contextmanager
def safe_subset(reader: Any) -> Iterator[None]:
    """Make an XTC or TRR reader with ``sub=`` decode into arrays of full size, within the block.

    MDAnalysis 2.10 and 2.11 decode all atoms of a frame into the array that was made for the
    subset. That overwrites other memory, and sooner or later ends the process. For a chain this
    happens while the Universe is made, so only single files come here.
    """
    file = xdr_file(reader)
    needed = file and file.subset is not None and "_read_next_timestep" not in vars(reader)
    if not (file and needed and private(reader, "_frame", "_frame_to_ts")):
        yield
        return

    def read_next(ts: Any = None) -> Any:
        ts, frame = reader.ts if ts is None else ts, file.handle.read()
        reader._frame += 1
        reader._frame_to_ts(frame, ts)
        return ts

    reader._read_next_timestep = read_next
    try:
        yield
    finally:
        del reader._read_next_timestep
