"""Read blocks of coordinates from any trajectory.

Arrays in memory and DCD, XTC, TRR and NetCDF files are read directly. Everything else goes
through the reader of MDAnalysis.
"""

from mda_quat.trajectory.readers.block import Block, BlockReader
from mda_quat.trajectory.readers.choice import open_reader
from mda_quat.trajectory.readers.cut_off import count_whole_frames

__all__ = ["Block", "BlockReader", "count_whole_frames", "open_reader"]
