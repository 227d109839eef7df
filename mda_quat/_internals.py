"""Every use that the package makes of private attributes of MDAnalysis and scipy.

A later release of those libraries may lack any of these attributes. Each function here then either
returns None, so that the ordinary reader takes over, or finds the same answer more slowly through
the public interface.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import accumulate, chain
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from mda_quat._arrays import Ints


class _CachedBonds(NamedTuple):
    """The bonds of one topology, as MDAnalysis lists them and as an array ``(n_bonds, 2)``."""

    listed: list[tuple[int, int]]
    pairs: Ints


_BONDS_BY_TOPOLOGY: WeakKeyDictionary[Any, _CachedBonds] = WeakKeyDictionary()


def private_attributes(owner: Any, *names: str) -> list[Any] | None:
    """Return the values of the named attributes of `owner`, or None if any of them is missing."""
    try:
        return [getattr(owner, name) for name in names]
    except AttributeError:
        return None


def _private_attribute(owner: Any, name: str) -> Any:
    """Return the value of one attribute of `owner`, or None if it is missing."""
    values = private_attributes(owner, name)
    return None if values is None else values[0]


class XdrLayout(NamedTuple):
    """What MDAnalysis' reader of an XTC or TRR file knows about the file."""

    handle: Any  #: The open file.
    offsets: Any  #: Where each frame starts, in bytes.
    n_atoms: int  #: The number of atoms in the file.
    subset: Any  #: The reader's ``sub=`` argument, or None.
    dt: Any  #: The reader's ``dt=`` argument, or None.


class DcdLayout(NamedTuple):
    """What MDAnalysis' reader of a DCD file knows about the file."""

    handle: Any  #: The open file.
    header_size: int  #: The size of the header, in bytes.
    first_frame_size: int  #: The size of the first frame, in bytes.
    frame_size: int  #: The size of each later frame, in bytes.


def xdr_layout(reader: Any) -> XdrLayout | None:
    """Return the layout of a reader's XTC or TRR file, or None for any other reader."""
    attributes = private_attributes(reader, "_xdr", "_sub", "_kwargs")
    if attributes is None:
        return None
    file, subset, options = attributes
    return XdrLayout(file, file.offsets, int(file.n_atoms), subset, options.get("dt"))


def dcd_layout(reader: Any) -> DcdLayout | None:
    """Return the layout of a reader's DCD file, or None for any other reader."""
    file = _private_attribute(reader, "_file")
    sizes = private_attributes(file, "_header_size", "_firstframesize", "_framesize")
    if sizes is None:
        return None
    header_size, first_size, frame_size = sizes
    return DcdLayout(file, header_size, first_size, frame_size)


def netcdf_layout(file: Any) -> list[Any] | None:
    """Return the layout of a NetCDF file that scipy has open, or None if it is not mapped.

    The three items are the memory map, an array of its bytes, and the size of a record in bytes.
    """
    layout = private_attributes(file, "_mm", "_mm_buf", "_recsize")
    if layout is None or layout[0] is None:
        return None
    return layout


def text_frame_offsets(reader: Any) -> Any:
    """Return the offset at which each frame of a text file starts, or None if that is unknown."""
    return _private_attribute(reader, "_offsets")


def last_pdb_model_offsets(reader: Any) -> list[int] | None:
    """Return the offsets at which the last model of a PDB file starts and stops."""
    offsets = private_attributes(reader, "_start_offsets", "_stop_offsets")
    if offsets is None:
        return None
    starts, stops = offsets
    return [starts[-1], stops[-1]]


def dlpoly_history_contents(reader: Any) -> list[bool] | None:
    """Return whether a DL_POLY HISTORY file has a cell, velocities and forces, in that order."""
    return private_attributes(reader, "_has_cell", "_has_vels", "_has_forces")


def first_frame_of_each_file(files: Any) -> list[int] | None:
    """Return the index in the whole trajectory of the first frame of each file of a ChainReader."""
    start_frames = _private_attribute(files, "_start_frames")
    if start_frames is not None:
        return [int(frame) for frame in start_frames[: len(files.readers)]]
    # Adding up the lengths of the files is right only if the chain has dropped no frames.
    edges = list(accumulate((len(reader) for reader in files.readers), initial=0))
    if edges[-1] != len(files):
        return None
    return edges[:-1]


def is_continuous(files: Any) -> bool:
    """Return whether ``continuous=True`` has ordered and trimmed a ChainReader by its times."""
    if private_attributes(files, "_sf") is not None:
        return True
    return sum(len(reader) for reader in files.readers) != len(files)


def bond_pairs(universe: Any) -> Ints | None:
    """Return the atom indices ``(n_bonds, 2)`` of the bonds, or None if the topology has none.

    This avoids ``universe.bonds``, which can take seconds.
    """
    topology = _private_attribute(universe, "_topology")
    if topology is None:
        if not hasattr(universe, "bonds"):
            return None
        return universe.bonds.indices.astype(np.intp)
    if not hasattr(topology, "bonds"):
        return None
    bonds = topology.bonds.values
    cached = _BONDS_BY_TOPOLOGY.get(topology)
    # The comparison is quick while the bonds are unchanged, since both lists hold the same objects.
    if cached is None or cached.listed != bonds:
        pairs = np.fromiter(chain.from_iterable(bonds), np.intp, 2 * len(bonds)).reshape(-1, 2)
        pairs.flags.writeable = False
        cached = _CachedBonds(list(bonds), pairs)
        _BONDS_BY_TOPOLOGY[topology] = cached
    return cached.pairs


class ReaderCursor:
    """Moves an MDAnalysis reader from frame to frame without applying its transformations.

    That needs the reader's private methods. If one is missing, `skips_transformations` is false,
    and the reader is moved through its public interface, which does apply the transformations.
    """

    def __init__(self, reader: Any) -> None:
        from MDAnalysis.coordinates.base import ProtoReader

        self._reader = reader
        needed = "_read_frame", "_read_next_timestep", "_reopen", "_apply_transformations", "_auxs"
        self.skips_transformations = private_attributes(reader, *needed) is not None
        # A reader can jump to a frame if its class overrides the base class's method for that.
        method = _private_attribute(type(reader), "_read_frame")
        base_method = _private_attribute(ProtoReader, "_read_frame")
        self.can_seek = not self.skips_transformations or method != base_method

    def seek(self, frame: int) -> Any:
        """Read any frame, and return its Timestep.

        A reader that cannot seek opens its file again, by name, and reads up to the frame.
        """
        if not self.skips_transformations:
            return self._reader[frame]
        if self.can_seek:
            return self._reader._read_frame(frame)
        self._reader._reopen()
        return self.advance(frame + 1)

    def advance(self, n_steps: int) -> Any:
        """Move forward by `n_steps` frames, at least one, and return the Timestep."""
        if not self.skips_transformations:
            return self._reader[self._reader.ts.frame + n_steps]
        for _ in range(n_steps):
            ts = self._reader._read_next_timestep()
        return ts

    def add_auxiliaries(self, ts: Any) -> Any:
        """Add the reader's auxiliary data to a Timestep, unless the reader has done so."""
        if self.skips_transformations:
            for auxiliary in self._reader._auxs.values():
                ts = auxiliary.update_ts(ts)
        return ts

    def transform(self, ts: Any) -> Any:
        """Apply the reader's transformations to a Timestep, unless the reader has done so."""
        if not self.skips_transformations:
            return ts
        return self._reader._apply_transformations(self.add_auxiliaries(ts))


@contextmanager
def safe_subset_reading(reader: Any) -> Iterator[None]:
    """Make an XTC or TRR reader with ``sub=`` decode into arrays of full size, within the block.

    MDAnalysis 2.10 and 2.11 decode all atoms of a frame into the array that was made for the
    subset. That overwrites other memory, and sooner or later ends the process. For a chain of
    files this happens while the Universe is made, so only single files come here.
    """
    file = xdr_layout(reader)
    if file is None or file.subset is None:
        yield
        return
    is_patched = "_read_next_timestep" in vars(reader)
    if is_patched or private_attributes(reader, "_frame", "_frame_to_ts") is None:
        yield
        return

    def read_next(ts: Any = None) -> Any:
        if ts is None:
            ts = reader.ts
        frame = file.handle.read()
        reader._frame += 1
        reader._frame_to_ts(frame, ts)
        return ts

    reader._read_next_timestep = read_next
    try:
        yield
    finally:
        del reader._read_next_timestep
