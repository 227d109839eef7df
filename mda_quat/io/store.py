"""A saved file that is filled while its analysis runs, and gets its name only once it is whole."""

import contextlib
import math
import os
from collections.abc import Collection, Iterator
from os import PathLike
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from mda_quat._disk import mapping, reserve
from mda_quat._files import as_path, replacing
from mda_quat.io import npz, saving
from mda_quat.report.results import Finished
from mda_quat.trajectory.frame_buffers import Arrays, Region, Shapes

_SPARE = 20_000_000  # bytes, for what is not per frame


class Store:
    """The draft of a file. Room is left in it for the zip's own header before each array."""

    def __init__(self, draft: BinaryIO, stack: contextlib.ExitStack) -> None:
        self._draft, self._stack = draft, stack
        self._places: dict[str, tuple[int, int, int]] = {}  # of header and data, and their length
        self._map: Any = None
        self.regions: dict[str, Region] = {}

    def lay_out(self, shapes: Shapes, kept: Collection[str], n_frames: int, besides: int) -> Arrays:
        """Make room for arrays, and return them mapped. Those that are not `kept` are scratch.

        `besides` more bytes will be needed later.
        """
        folder = Path(self._draft.name).parent
        scratch = self._stack.enter_context(Path(f"{self._draft.name}.scratch").open("xb+"))  # noqa: SIM115
        self._stack.callback(_remove, scratch.name)
        ends = {self._draft: 0, scratch: 0}
        for name, (shape, dtype) in shapes.items():
            file, size = (
                self._draft if name in kept else scratch,
                n_frames * math.prod(shape) * np.dtype(dtype).itemsize,
            )
            start = ends[file] + npz.ROOM - ends[file] % npz.ALIGNMENT
            if name in kept:
                self._places[f"results/{name}"] = ends[file], start, size
            self.regions[name], ends[file] = Region(file.name, start), start + size
        later = besides + _SPARE + 24 * n_frames
        reserve(self._draft, ends[self._draft], folder, "The results need", later + ends[scratch])
        reserve(scratch, ends[scratch], folder, "The results need", later)
        maps = {
            file.name: np.memmap(file.name, np.uint8, "r+") for file, end in ends.items() if end
        }
        self._map, arrays = maps.get(self._draft.name), {}
        for name, (shape, dtype) in shapes.items():
            path, start = self.regions[name]
            arrays[name] = np.ndarray((n_frames, *shape), dtype, maps[path], start)
        return arrays

    def finish(self, analysis: Finished) -> None:
        """Complete the file around the arrays that lie in it."""
        arrays, lying = saving.to_arrays(analysis), {}
        for name, (header, start, size) in self._places.items():
            if name in arrays and self._lies_at(arrays[name], start, size):
                lying[name] = header, start
        if self._map is not None:
            self._map.flush()
        end = max((start + size for _, start, size in self._places.values()), default=0)
        npz.write_arrays(self._draft, arrays, lying, end)

    def _lies_at(self, array: NDArray[Any], start: int, size: int) -> bool:
        """Return whether a result still is the array that was laid out; a hook may replace it."""
        at = array.ctypes.data - self._map.ctypes.data
        return (
            mapping(array) is self._map
            and array.flags.c_contiguous
            and (at, array.nbytes) == (start, size)
        )


@contextlib.contextmanager
def storing(path: str | PathLike[str], inputs: list[str]) -> Iterator[Store]:
    """Yield a store, which takes the place of `path` if the block ends without an error."""
    target = as_path(path)
    if target.is_file() and any(os.path.exists(name) and target.samefile(name) for name in inputs):
        raise ValueError(f"Cannot store the results in {target}: it is an input of this run.")
    if target.exists() and not (target.is_file() or target.is_dir()):
        raise ValueError(f"Cannot store the results in {target}: it is no ordinary file.")
    with replacing(path) as draft, contextlib.ExitStack() as stack:
        yield Store(draft, stack)


def _remove(path: str) -> None:
    with contextlib.suppress(OSError):
        os.unlink(path)
