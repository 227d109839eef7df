"""A saved file that is filled while its analysis runs, and gets its name only once it is whole."""

import contextlib
import math
import os
from collections.abc import Collection, Iterator
from os import PathLike
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mda_quat._disk import reserve_disk_space, underlying_memmap
from mda_quat._files import as_path, atomic_write
from mda_quat.io import npz, saving
from mda_quat.running.origin import InputFiles
from mda_quat.trajectory.frame_buffers import Arrays, Region, Shapes

# This many bytes of disk space are asked for the results that do not grow with the frames.
_SPARE_BYTES = 20_000_000
# Each frame also has a number, a time and a run, of eight bytes each.
_BYTES_PER_FRAME = 24


class _Slot(NamedTuple):
    """The room for one array in the unfinished file."""

    header_offset: int  #: Where the zip archive's own header for the array will be written.
    data_offset: int
    n_bytes: int


class Store:
    """The unfinished file of a run, and a scratch file for the arrays that are not kept."""

    def __init__(self, draft: BinaryIO, stack: contextlib.ExitStack) -> None:
        self._draft = draft
        self._stack = stack
        self._slots: list[_Slot] = []
        self._draft_map: Any = None
        self.regions: dict[str, Region] = {}

    def lay_out(
        self, shapes: Shapes, temporary: Collection[str], n_frames: int, later_bytes: int
    ) -> Arrays:
        """Make room for arrays, and return them mapped into memory.

        The `temporary` ones go into the scratch file. The disk must also have `later_bytes` free.
        """
        draft = self._draft
        scratch = self._stack.enter_context(Path(f"{draft.name}.scratch").open("xb+"))  # noqa: SIM115
        self._stack.callback(_remove, scratch.name)

        file_sizes = {draft: 0, scratch: 0}
        for name, (row_shape, dtype) in shapes.items():
            file = scratch if name in temporary else draft
            n_bytes = n_frames * math.prod(row_shape) * np.dtype(dtype).itemsize
            end = file_sizes[file]
            start = end + npz.HEADER_ROOM - end % npz.ALIGNMENT
            if file is draft:
                self._slots.append(_Slot(end, start, n_bytes))
            self.regions[name] = Region(file.name, start)
            file_sizes[file] = start + n_bytes

        folder = Path(draft.name).parent
        later_bytes += _SPARE_BYTES + _BYTES_PER_FRAME * n_frames
        who = "The results need"
        reserve_disk_space(draft, file_sizes[draft], folder, who, later_bytes + file_sizes[scratch])
        reserve_disk_space(scratch, file_sizes[scratch], folder, who, later_bytes)

        maps = {
            file.name: np.memmap(file.name, np.uint8, "r+")
            for file, size in file_sizes.items()
            if size
        }
        self._draft_map = maps.get(draft.name)
        arrays: Arrays = {}
        for name, (row_shape, dtype) in shapes.items():
            path, start = self.regions[name]
            arrays[name] = np.ndarray((n_frames, *row_shape), dtype, maps[path], start)
        return arrays

    def finish(self, analysis: saving.SavedAnalysis) -> None:
        """Complete the file around the arrays that already lie in it."""
        arrays = saving.to_arrays(analysis)
        in_place = {}
        for slot in self._slots:
            # A user's hook may have replaced a result, and its slot then stays unused.
            names = [name for name, array in arrays.items() if self._fills(array, slot)]
            if names:
                in_place[names[0]] = slot.header_offset, slot.data_offset
        if self._draft_map is not None:
            self._draft_map.flush()
        end = max((slot.data_offset + slot.n_bytes for slot in self._slots), default=0)
        npz.write_arrays(self._draft, arrays, in_place, end)

    def _fills(self, array: NDArray[Any], slot: _Slot) -> bool:
        """Return whether an array is the very one that was mapped from a slot."""
        source = underlying_memmap(array)
        if source is None or source is not self._draft_map or not array.flags.c_contiguous:
            return False
        offset = array.ctypes.data - source.ctypes.data
        return offset == slot.data_offset and array.nbytes == slot.n_bytes


@contextlib.contextmanager
def storing(path: str | PathLike[str], inputs: InputFiles) -> Iterator[Store]:
    """Yield a store, whose file takes the place of `path` if the block ends without an error."""
    target = as_path(path)
    if target.is_file():
        for name in (inputs.topology, *inputs.trajectories):
            if name and os.path.exists(name) and target.samefile(name):
                raise ValueError(
                    f"Cannot store the results in {target}: it is an input of this run."
                )
    elif target.exists() and not target.is_dir():
        raise ValueError(f"Cannot store the results in {target}: it is no ordinary file.")
    with atomic_write(path) as draft, contextlib.ExitStack() as stack:
        yield Store(draft, stack)


def mapped_results(path: str | PathLike[str], class_name: str) -> Arrays:
    """Return the per-frame results of a file that has just been stored, mapped from it."""
    views = saving.read(path, [class_name], lambda _, views: views, mapped=True, verify=False)
    return {name: value for name, value in views.results.items() if isinstance(value, np.memmap)}


def _remove(path: str) -> None:
    with contextlib.suppress(OSError):
        os.unlink(path)
