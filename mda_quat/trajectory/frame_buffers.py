"""Where a run puts what it measures in each frame: in memory, or in the files of a store."""

import math
import os
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mda_quat._arrays import Ints

Arrays = dict[str, NDArray[Any]]
#: For each array, the shape of one frame of it and its dtype.
Shapes = Mapping[str, tuple[tuple[int, ...], Any]]


class Region(NamedTuple):
    """The place of an array in a file that has its full length already."""

    path: str
    offset: int


class FrameBuffers:
    """The per-frame arrays of one part of a run.

    An array that has a `Region` is written to its file block by block. The others are in memory,
    in `in_memory`. Each process writes its own rows with ordinary system calls. A shared file
    system keeps those apart, whereas the pages of memory maps would overwrite each other.
    """

    def __init__(
        self,
        shapes: Shapes,
        regions: Mapping[str, Region],
        part: slice,
        file_rows: Ints | None = None,
    ) -> None:
        """`file_rows` gives each frame's row in the files, if frames are read in another order."""
        self._shapes = shapes
        self._regions = regions
        self._part = part
        self._file_rows = file_rows
        self._descriptors: dict[str, int] = {}
        self._open_files = ExitStack()
        self.in_memory: Arrays = {
            name: np.empty((part.stop - part.start, *shape), dtype)
            for name, (shape, dtype) in shapes.items()
            if name not in regions
        }

    def __enter__(self) -> "FrameBuffers":
        with ExitStack() as stack:
            for path in {region.path for region in self._regions.values()}:
                if not os.path.exists(path):
                    raise OSError(
                        f"There is no {path} to write results into. Workers must see the folder "
                        "of the store under that path, and it must not be cleared during the run."
                    )
                file = stack.enter_context(open(path, "r+b", buffering=0))
                self._descriptors[path] = file.fileno()
            # All files could be opened, so they now stay open until `__exit__`.
            self._open_files = stack.pop_all()
        return self

    def __exit__(self, *error: object) -> None:
        self._open_files.close()

    @contextmanager
    def rows(self, block: slice) -> Iterator[Arrays]:
        """Yield the arrays to be filled for a block of the run's frames, and then store them."""
        rows_in_part = slice(block.start - self._part.start, block.stop - self._part.start)
        arrays = {name: values[rows_in_part] for name, values in self.in_memory.items()}
        for name in self._regions:
            row_shape, dtype = self._shapes[name]
            arrays[name] = np.empty((block.stop - block.start, *row_shape), dtype)
        yield arrays
        for name, region in self._regions.items():
            self._write_block(region, block, arrays[name])

    def _write_block(self, region: Region, block: slice, values: NDArray[Any]) -> None:
        """Write the rows of one array for a block of frames to their places in its file."""
        descriptor = self._descriptors[region.path]
        row_bytes = math.prod(values.shape[1:]) * values.itemsize
        if self._file_rows is None:
            _write_at(descriptor, values, region.offset + block.start * row_bytes)
            return
        for row, file_row in enumerate(self._file_rows[block].tolist()):
            _write_at(descriptor, values[row : row + 1], region.offset + file_row * row_bytes)


def _write_at(descriptor: int, values: NDArray[Any], offset: int) -> None:
    """Write all bytes of an array at `offset`. A single call may write only some of them."""
    remaining = values.reshape(-1).view(np.uint8).data
    while len(remaining) > 0:
        n_written = os.pwrite(descriptor, remaining, offset)
        remaining = remaining[n_written:]
        offset += n_written
