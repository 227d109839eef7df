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
Shapes = Mapping[str, tuple[tuple[int, ...], Any]]  # of one frame of each array, and its type


class Region(NamedTuple):
    """The place of an array in a file that has its full length already."""

    path: str
    offset: int


class FrameBuffers:
    """The arrays of one part of a run. Those that have a `Region` are written and not held.

    Each process writes its own rows with plain calls, which a shared file system keeps apart
    where the pages of a map would overwrite each other.
    """

    def __init__(
        self, shapes: Shapes, regions: Mapping[str, Region], part: slice, order: Ints | None = None
    ) -> None:
        """`order` has the row in the files of each frame that is visited, if those differ."""
        self._shapes, self._regions, self._part, self._order = shapes, regions, part, order
        self._files: dict[str, int] = {}
        self._stack = ExitStack()
        self.held: Arrays = {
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
                self._files[path] = stack.enter_context(open(path, "r+b", buffering=0)).fileno()
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *error: object) -> None:
        self._stack.close()

    @contextmanager
    def rows(self, block: slice) -> Iterator[Arrays]:
        """Yield the arrays to be filled for a block of the run's frames."""
        own = slice(block.start - self._part.start, block.stop - self._part.start)
        out = {name: values[own] for name, values in self.held.items()}
        for name in self._regions:
            shape, dtype = self._shapes[name]
            out[name] = np.empty((block.stop - block.start, *shape), dtype)
        yield out
        for name, (path, offset) in self._regions.items():
            size = math.prod(self._shapes[name][0]) * out[name].itemsize
            if self._order is None:
                _write(self._files[path], out[name], offset + block.start * size)
                continue
            for row, place in enumerate(self._order[block].tolist()):
                _write(self._files[path], out[name][row : row + 1], offset + place * size)


def _write(descriptor: int, values: NDArray[Any], offset: int) -> None:
    left = values.reshape(-1).view(np.uint8).data
    while len(left):
        count = os.pwrite(descriptor, left, offset)
        left, offset = left[count:], offset + count
