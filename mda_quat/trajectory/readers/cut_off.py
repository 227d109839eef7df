"""Detect a last frame that a running or killed simulation has left unfinished.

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

from mda_quat.trajectory.readers import dcd, netcdf, text_formats, trr
from mda_quat.trajectory.readers.block import FrameCount
from mda_quat.trajectory.readers.mdanalysis_reader import READ_ERRORS, can_read
from mda_quat.trajectory.readers.open_files import path_of_open_file
from mda_quat.trajectory.readers.xtc import reader as xtc

# For each reader of MDAnalysis and its subclasses, this table gives the function that counts the
# whole frames. The function takes the reader and the path of its file.
_FRAME_COUNTERS: dict[type, Callable[[Any, str], FrameCount | None]] = {
    XTCReader: xtc.count_frames,
    TRRReader: trr.count_frames,
    DCDReader: dcd.count_frames,
    NCDFReader: netcdf.count_frames,
    PDBReader: text_formats.count_pdb_frames,
    XYZReader: text_formats.count_xyz_frames,
    TXYZReader: text_formats.count_tinker_frames,
    DumpReader: text_formats.count_lammps_frames,
    TRJReader: text_formats.count_amber_frames,
    HistoryReader: text_formats.count_dl_poly_frames,
}


def count_whole_frames(trajectory: Any, *, try_reading: bool = True) -> FrameCount:
    """Return the number of leading frames that are whole, and whether a cut-off frame follows.

    Only the end of the file is looked at, or the end of the last file of a chain. For a format
    whose layout is not known here, the last frame is read, unless `try_reading` is false.
    """
    n_frames = len(trajectory)
    all_whole = FrameCount(n_frames, is_cut_off=False)
    if isinstance(trajectory, MemoryReader | SingleFrameReaderBase) or not n_frames:
        return all_whole
    last_reader = trajectory.readers[-1] if isinstance(trajectory, ChainReader) else trajectory
    if isinstance(last_reader, MemoryReader | SingleFrameReaderBase):
        return all_whole

    in_last_file = _count_by_layout(last_reader)
    if in_last_file is not None:
        n_earlier = n_frames - len(last_reader)
        return FrameCount(n_earlier + in_last_file.n_whole, in_last_file.is_cut_off)
    if try_reading and n_frames > 1 and not can_read(trajectory, n_frames - 1):
        return FrameCount(n_frames - 1, is_cut_off=True)
    return all_whole


def _count_by_layout(reader: Any) -> FrameCount | None:
    """Count the whole frames of one file from its layout. Return None if that is not possible."""
    path = path_of_open_file(reader)
    if path is None:
        return None
    for reader_type, count_frames in _FRAME_COUNTERS.items():
        if isinstance(reader, reader_type):
            try:
                return count_frames(reader, path)
            except READ_ERRORS:
                return None
    return None
