"""Finding the frame that a running or killed simulation has left unfinished.

Depending on the format and on where the cut falls, MDAnalysis leaves that frame out silently,
counts it and fails on it, or reads a number that has lost its last digits.
"""

from collections.abc import Callable
from typing import Any

from MDAnalysis.coordinates.base import SingleFrameReaderBase
from MDAnalysis.coordinates.chain import ChainReader
from MDAnalysis.coordinates.DCD import DCDReader
from MDAnalysis.coordinates.DLPoly import HistoryReader
from MDAnalysis.coordinates.LAMMPS import DumpReader
from MDAnalysis.coordinates.memory import MemoryReader
from MDAnalysis.coordinates.PDB import PDBReader
from MDAnalysis.coordinates.TRJ import NCDFReader, TRJReader
from MDAnalysis.coordinates.TRR import TRRReader
from MDAnalysis.coordinates.TXYZ import TXYZReader
from MDAnalysis.coordinates.XTC import XTCReader
from MDAnalysis.coordinates.XYZ import XYZReader

from mda_quat.trajectory.readers import dcd, netcdf, text, trr
from mda_quat.trajectory.readers.block import Count
from mda_quat.trajectory.readers.identity import locate
from mda_quat.trajectory.readers.ordinary import READ_ERRORS, can_read
from mda_quat.trajectory.readers.xtc import frames as xtc


def count_whole_frames(trajectory: Any, *, try_reading: bool = True) -> Count:
    """Return the number of leading frames that are whole, and whether a cut-off frame follows.

    Only the end of the file is looked at; of a chain, the end of its last file. For a format
    whose layout is not known here the last frame is read, unless `try_reading` is false.
    """
    n_frames = len(trajectory)
    if isinstance(trajectory, MemoryReader | SingleFrameReaderBase) or not n_frames:
        return n_frames, False
    last = trajectory.readers[-1] if isinstance(trajectory, ChainReader) else trajectory
    if isinstance(last, MemoryReader | SingleFrameReaderBase):
        return n_frames, False
    if count := _inspect(last):
        return n_frames - len(last) + count[0], count[1]
    if try_reading and n_frames > 1 and not can_read(trajectory, n_frames - 1):
        return n_frames - 1, True
    return n_frames, False


def _inspect(reader: Any) -> Count | None:
    if (path := locate(reader)) is None:
        return None
    for kind, count in _INSPECTORS:
        if isinstance(reader, kind):
            try:
                return count(reader, path)
            except READ_ERRORS:
                return None
    return None


_INSPECTORS: list[tuple[type, Callable[[Any, str], Count | None]]] = [
    (XTCReader, xtc.count_frames),
    (TRRReader, trr.count_frames),
    (DCDReader, dcd.count_frames),
    (NCDFReader, netcdf.count_frames),
    (PDBReader, text.count_models),
    (XYZReader, lambda r, path: text.count_frames(r, path, r.n_atoms + 2)),
    (TXYZReader, lambda r, path: text.count_frames(r, path, r.n_atoms + 1 + r.periodic)),
    (DumpReader, lambda r, path: text.count_frames(r, path, r.n_atoms + 9)),
    (TRJReader, lambda r, path: text.count_frames(r, path, r.lines_per_frame + r.periodic)),
    (HistoryReader, text.count_history),
]
