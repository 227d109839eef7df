"""Choose the fastest reader of blocks that can handle a trajectory."""

from bisect import bisect_right
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from MDAnalysis.coordinates.chain import ChainReader
from MDAnalysis.coordinates.DCD import DCDReader
from MDAnalysis.coordinates.memory import MemoryReader
from MDAnalysis.coordinates.TRJ import NCDFReader
from MDAnalysis.coordinates.TRR import TRRReader
from MDAnalysis.coordinates.XTC import XTCReader
from MDAnalysis.lib.util import NamedStream

from mda_quat._arrays import Ints
from mda_quat._internals import first_frame_of_each_file
from mda_quat.trajectory.readers import intrinsics
from mda_quat.trajectory.readers.block import BlockReader
from mda_quat.trajectory.readers.chain import ChainBlocks, ChainedFile
from mda_quat.trajectory.readers.dcd import DCDBlocks
from mda_quat.trajectory.readers.in_memory import MemoryBlocks
from mda_quat.trajectory.readers.mdanalysis_reader import MDAnalysisBlocks, restoring_current_frame
from mda_quat.trajectory.readers.netcdf import NetCDFBlocks
from mda_quat.trajectory.readers.open_files import path_of_open_file
from mda_quat.trajectory.readers.trr import TRRBlocks
from mda_quat.trajectory.readers.xtc.reader import XTCBlocks

# For a reader of MDAnalysis, this table gives the function that tries to make a direct reader.
# The type must match exactly, because a subclass may read differently, as LAMMPS' DCD reader does.
_DIRECT_READERS: dict[type, Callable[[Any, Ints], BlockReader | None]] = {
    MemoryReader: MemoryBlocks.try_open
}
if intrinsics.SUPPORTED:
    _DIRECT_READERS[DCDReader] = DCDBlocks.try_open
    _DIRECT_READERS[XTCReader] = XTCBlocks.try_open
    _DIRECT_READERS[TRRReader] = TRRBlocks.try_open
    _DIRECT_READERS[NCDFReader] = NetCDFBlocks.try_open


@contextmanager
def open_reader(
    trajectory: Any, indices: Ints, fast_read: bool = True, *, only_frame: int | None = None
) -> Iterator[BlockReader]:
    """Open a reader of the atoms `indices`, which must ascend, for any frames of a trajectory.

    With `fast_read`, arrays in memory, the formats in `_DIRECT_READERS` and chains of these are
    read directly, which gives the same bits. Afterwards the trajectory is unchanged, and at the
    frame where it was. If `only_frame` is the number of a frame, no other frame may be read, and
    the other files of a chain are not looked at.
    """
    indices = np.array(indices, dtype=np.intp)
    if not (
        indices.ndim == 1
        and indices.size
        and 0 <= indices[0] <= indices[-1] < trajectory.n_atoms
        and (indices[1:] > indices[:-1]).all()
    ):
        raise ValueError(
            f"Atom indices must ascend, from 0 to at most {trajectory.n_atoms - 1}, got {indices}."
        )
    if type(trajectory) is ChainReader:
        reader = _reader_for_chain(trajectory, indices, fast_read, only_frame)
    else:
        reader = _reader_for_file(trajectory, indices, fast_read)
    if reader.thread_safe:
        # The thread-safe readers are the direct ones, which never move the trajectory.
        yield reader
    else:
        with restoring_current_frame(trajectory):
            yield reader


def _reader_for_chain(chain: Any, indices: Ints, fast: bool, only_frame: int | None) -> BlockReader:
    """Return a reader for a chain of files, in which each file gets the reader that suits it."""
    file_starts = first_frame_of_each_file(chain)
    if len(chain) == 1 or file_starts is None:
        return MDAnalysisBlocks(chain, indices)

    file_numbers = range(len(file_starts))
    if chain.transformations:
        # Transformations find their atoms through the chain's own Timestep, so all files are read
        # through the chain.
        whole_chain = ChainedFile(MDAnalysisBlocks(chain, indices), frame_offset=0)
        files = dict.fromkeys(file_numbers, whole_chain)
        return ChainBlocks(chain, file_starts, len(indices), files)

    if only_frame is not None:
        only_file = bisect_right(file_starts, only_frame) - 1
        file_numbers = range(only_file, only_file + 1)
    files = {}
    for number in file_numbers:
        reader = _reader_for_file(chain.readers[number], indices, fast, file_starts[number])
        files[number] = ChainedFile(reader, frame_offset=file_starts[number])
    return ChainBlocks(chain, file_starts, len(indices), files)


def _reader_for_file(
    trajectory: Any, indices: Ints, fast: bool, first_frame: int = 0
) -> BlockReader:
    """Return a reader for one file. `first_frame` is the number of its first frame in a chain."""
    try_open = _DIRECT_READERS.get(type(trajectory))
    is_stream = isinstance(getattr(trajectory, "filename", None), NamedStream)
    if (
        fast
        and try_open is not None
        and len(trajectory) > 1
        and not is_stream
        and not trajectory.transformations
    ):
        try:
            reader = try_open(trajectory, indices)
        except OSError:
            # This raises an error if MDAnalysis has lost the file too. Otherwise MDAnalysis still
            # holds the right file open, and can read it for us.
            path_of_open_file(trajectory)
            reader = None
        if isinstance(reader, NetCDFBlocks):
            reader.first_frame = first_frame
        if reader is not None:
            return reader
    return MDAnalysisBlocks(trajectory, indices, first_frame)
