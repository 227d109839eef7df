"""Blocks of coordinates from any trajectory, and directly from memory, DCD, XTC, TRR and NetCDF."""

from mda_quat.trajectory.readers.block import Block, BlockReader
from mda_quat.trajectory.readers.choice import open_reader
from mda_quat.trajectory.readers.cut_off import count_whole_frames

__all__ = ["Block", "BlockReader", "count_whole_frames", "open_reader"]
