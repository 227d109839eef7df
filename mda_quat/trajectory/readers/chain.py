"""Read blocks from a chain of files, each of which has its own reader."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from mda_quat._arrays import Ints
from mda_quat.trajectory.readers.block import Block, BlockReader, check_frames, empty_block
from mda_quat.trajectory.readers.cut_off import count_whole_frames


class ChainedFile(NamedTuple):
    """How one file of a chain is read."""

    reader: BlockReader
    #: The frame of the chain that the reader calls frame 0.
    frame_offset: int


class ChainBlocks:
    """Hands each frame to the reader of the file that holds it.

    A run that was killed and resumed leaves a cut-off frame in the middle of a chain, which
    MDAnalysis counts. That frame is returned without coordinates.

    Parameters
    ----------
    chain : ChainReader
        The trajectory.
    file_starts : list of int
        The number in the chain of the first frame of each file.
    n_atoms : int
        The number of atoms that are read.
    files : mapping of int to ChainedFile
        The reader of each file that may be read, by the number of the file.
    """

    def __init__(
        self, chain: Any, file_starts: list[int], n_atoms: int, files: Mapping[int, ChainedFile]
    ) -> None:
        self._trajectories = chain.readers
        self._n_frames = len(chain)
        self._file_starts = np.array(file_starts)
        self._n_atoms = n_atoms
        self._files = files
        # The whole frames of a file are counted when its last frame is first asked for.
        self._n_whole_frames: dict[int, int] = {}
        self.thread_safe = all(file.reader.thread_safe for file in files.values())

    def read(self, frames: Ints) -> Block:
        """Return the given frames."""
        frames = check_frames(frames, self._n_frames)
        file_numbers = np.searchsorted(self._file_starts, frames, side="right") - 1
        needed_files = list(dict.fromkeys(file_numbers.tolist()))
        if len(needed_files) == 1:
            return self._read_file(needed_files[0], frames)
        block = empty_block(len(frames), self._n_atoms)
        for number in needed_files:
            rows = np.flatnonzero(file_numbers == number)
            block.set_rows(rows, self._read_file(number, frames[rows]))
        return block

    def _read_file(self, number: int, frames: Ints) -> Block:
        """Return frames of the chain that all lie in the file with this number."""
        reader, frame_offset = self._files[number]
        trajectory = self._trajectories[number]
        first_frame = self._file_starts[number]
        last_frame = first_frame + len(trajectory) - 1
        is_last_file = number + 1 == len(self._trajectories)
        if is_last_file or frames.max() < last_frame:
            return reader.read(frames - frame_offset)

        if number not in self._n_whole_frames:
            n_whole = count_whole_frames(trajectory, try_reading=False).n_whole
            self._n_whole_frames[number] = max(1, n_whole)
        # The last whole frame is read in place of a cut-off frame, and then blanked out.
        readable_frames = np.minimum(frames, first_frame + self._n_whole_frames[number] - 1)
        block = reader.read(readable_frames - frame_offset)
        is_cut_off = readable_frames < frames
        if is_cut_off.any():
            block.positions[is_cut_off] = np.nan
            block.boxes[is_cut_off] = 0
            block.rotated_cell_vectors[is_cut_off] = 0
            n_frames_later = (frames - readable_frames)[is_cut_off]
            block.times[is_cut_off] += n_frames_later * trajectory.ts.data.get("dt", 1.0)
        return block
