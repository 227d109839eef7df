"""Blocks from a chain of files, each with a reader of its own."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from mda_quat._arrays import Ints
from mda_quat.trajectory.readers.block import Block, BlockReader, check_frames, empty_block
from mda_quat.trajectory.readers.cut_off import count_whole_frames


class ChainBlocks:
    """Hands each frame to the reader of its file.

    A run that was killed and resumed leaves a cut-off frame in the middle of a chain, which
    MDAnalysis counts. It is read as a frame without coordinates.
    """

    def __init__(
        self,
        chain: Any,
        firsts: list[int],
        n_atoms: int,
        readers: Mapping[int, tuple[BlockReader, int]],
    ) -> None:
        """Take for each file's number a reader, and the frame of the chain that is its frame 0."""
        self._files, self._readers, self._n_atoms = chain.readers, readers, n_atoms
        self._firsts, self._n_frames = np.array(firsts), len(chain)
        self._whole: dict[int, int] = {}
        self.thread_safe = all(reader.thread_safe for reader, _ in readers.values())

    def read(self, frames: Ints) -> Block:
        """Return the given frames."""
        frames = check_frames(frames, self._n_frames)
        files = np.searchsorted(self._firsts, frames, side="right") - 1
        visited = list(dict.fromkeys(files.tolist()))
        if len(visited) == 1:
            return self._read_file(visited[0], frames)
        block = empty_block(len(frames), self._n_atoms)
        for file in visited:
            rows = np.flatnonzero(files == file)
            block.put(rows, self._read_file(file, frames[rows]))
        return block

    def _read_file(self, file: int, frames: Ints) -> Block:
        (reader, origin), source = self._readers[file], self._files[file]
        last = self._firsts[file] + len(source) - 1
        if file + 1 == len(self._files) or frames.max() < last:
            return reader.read(frames - origin)
        if file not in self._whole:
            self._whole[file] = max(1, count_whole_frames(source, try_reading=False)[0])
        readable = np.minimum(frames, self._firsts[file] + self._whole[file] - 1)
        block = reader.read(readable - origin)
        if (lost := readable < frames).any():
            block.positions[lost], block.boxes[lost], block.edges[lost] = np.nan, 0, 0
            block.times[lost] += (frames - readable)[lost] * source.ts.data.get("dt", 1.0)
        return block
