"""Choosing the reader of blocks for a trajectory."""

from bisect import bisect_right
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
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
from mda_quat._internals import first_frames
from mda_quat.trajectory.readers import machine
from mda_quat.trajectory.readers.block import BlockReader
from mda_quat.trajectory.readers.chain import ChainBlocks
from mda_quat.trajectory.readers.dcd import DCDBlocks
from mda_quat.trajectory.readers.identity import locate
from mda_quat.trajectory.readers.memory import MemoryBlocks
from mda_quat.trajectory.readers.netcdf import NetCDFBlocks
from mda_quat.trajectory.readers.ordinary import OrdinaryBlocks, keep_place
from mda_quat.trajectory.readers.trr import TRRBlocks
from mda_quat.trajectory.readers.xtc.frames import XTCBlocks

# By exact type: a subclass may read differently, as LAMMPS' DCD reader does.
_FAST: dict[type, Callable[[Any, Ints], BlockReader | None]] = {
    MemoryReader: MemoryBlocks.recognise
}
if machine.SUPPORTED:
    _FAST |= {DCDReader: DCDBlocks.recognise, XTCReader: XTCBlocks.recognise}
    _FAST |= {TRRReader: TRRBlocks.recognise, NCDFReader: NetCDFBlocks.recognise}


@contextmanager
def open_reader(
    trajectory: Any, indices: Ints, fast: bool = True, *, only: int | None = None
) -> Iterator[BlockReader]:
    """Open a reader of the atoms `indices`, which ascend, in any frames of a trajectory.

    With `fast`, arrays in memory, the files of `_FAST` and chains of them are read directly, to
    the same bits. Afterwards the trajectory is at the frame where it was, and unchanged.
    If `only` one frame is wanted, the other files of a chain are not looked at.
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
        reader = _for_chain(trajectory, indices, fast, only)
    else:
        reader = _for_file(trajectory, indices, fast)
    with nullcontext() if reader.thread_safe else keep_place(trajectory):
        yield reader


def _for_chain(chain: Any, indices: Ints, fast: bool, only: int | None) -> BlockReader:
    readers: dict[int, tuple[BlockReader, int]]
    firsts = first_frames(chain)
    if len(chain) == 1 or firsts is None:
        return OrdinaryBlocks(chain, indices)
    if chain.transformations:  # they find their atoms through the chain's own Timestep
        readers = dict.fromkeys(range(len(firsts)), (OrdinaryBlocks(chain, indices), 0))
    else:
        files = range(len(firsts)) if only is None else [bisect_right(firsts, only) - 1]
        readers = {
            k: (_for_file(chain.readers[k], indices, fast, firsts[k]), firsts[k]) for k in files
        }
    return ChainBlocks(chain, firsts, len(indices), readers)


def _for_file(trajectory: Any, indices: Ints, fast: bool, first: int = 0) -> BlockReader:
    recognise = _FAST.get(type(trajectory))
    stream = isinstance(getattr(trajectory, "filename", None), NamedStream)
    if fast and recognise and len(trajectory) > 1 and not (stream or trajectory.transformations):
        try:
            if reader := recognise(trajectory, indices):
                if isinstance(reader, NetCDFBlocks):
                    reader.first = first
                return reader
        except OSError:
            locate(trajectory)  # if that has no objection, MDAnalysis holds the right file open
    return OrdinaryBlocks(trajectory, indices, first)
