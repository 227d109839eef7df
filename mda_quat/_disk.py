"""Arrays that are mapped from files, so that they may be larger than the memory."""

import contextlib
import errno
import math
import mmap
import os
import shutil
import tempfile
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import DTypeLike, NDArray

# A chunk holds about this many items of an array's first two axes (frames times bodies). That
# bounds the size of the temporary arrays that are made from it.
CHUNK_SIZE = 100_000


def underlying_memmap(array: Any) -> np.memmap | None:
    """Return the memory-mapped array that `array` is a view of, or None if it is in memory."""
    while isinstance(array, np.ndarray):
        if isinstance(array, np.memmap) and isinstance(array.base, mmap.mmap):
            return array
        array = array.base
    return None


def empty_stored_like(
    like: Any, shape: Sequence[int], dtype: DTypeLike = np.float64
) -> NDArray[Any]:
    """Return an uninitialised array that is in memory or on disk, as the array `like` is.

    An array on disk is mapped from a temporary file that has no name.
    """
    source = underlying_memmap(like)
    n_bytes = math.prod(shape) * np.dtype(dtype).itemsize
    if source is None or n_bytes == 0:
        return np.empty(shape, dtype)
    folder = _scratch_folder(source)
    with tempfile.TemporaryFile(dir=folder) as file:
        reserve_disk_space(file, n_bytes, folder, "The analysis of these results needs")
        array: Any = np.memmap(file, dtype, "r+", shape=tuple(shape))
    # The file has no name, so its folder is noted for the arrays that are made from this one.
    array.filename = None
    array.folder = folder
    return array.view(np.ndarray)


def _scratch_folder(source: np.memmap) -> Path:
    """Return the folder for a temporary file that goes with a mapped array.

    The folder of the mapped file is preferred, because it had room for that file. If it cannot be
    written to, the system's temporary folder is used.
    """
    folder: Path | None = getattr(source, "folder", None)
    if source.filename:
        folder = Path(source.filename).parent
    if folder is not None and os.access(folder, os.W_OK):
        return folder
    return Path(tempfile.gettempdir())


def reserve_disk_space(
    file: BinaryIO, n_bytes: int, folder: Path, message_start: str, n_other_bytes: int = 0
) -> None:
    """Allocate `n_bytes` of disk space to an empty file in `folder`, or raise OSError.

    The space is taken now, because writing to a mapped file on a full disk kills the process.
    `n_other_bytes` must be free in addition, for files that are written later. `message_start`
    begins the error's message, as in "The results need".
    """
    n_needed = n_bytes + n_other_bytes
    n_free = shutil.disk_usage(folder).free
    if n_needed > n_free:
        raise OSError(
            errno.ENOSPC,
            f"{message_start} {n_needed / 1e9:.3g} GB of disk space in {folder}, and "
            f"{n_free / 1e9:.3g} GB are free. Choose another folder, or fewer frames or bodies",
        )
    file.truncate(n_bytes)
    try:
        if n_bytes > 0 and hasattr(os, "posix_fallocate"):
            os.posix_fallocate(file.fileno(), 0, n_bytes)
    except OSError as error:
        # These two codes only mean that the file system cannot allocate space in advance.
        if error.errno not in (errno.EINVAL, errno.EOPNOTSUPP):
            raise


def chunk_slices(array: NDArray[Any], size: int = CHUNK_SIZE) -> Iterator[slice]:
    """Yield slices of the first axis, each with about `size` items of the first two axes.

    If the array is on disk, its pages are released after each slice.
    """
    items_per_row = 1
    if array.ndim > 1:
        items_per_row = max(array.shape[1], 1)
    rows_per_chunk = max(1, size // items_per_row)
    for start in range(0, len(array), rows_per_chunk):
        yield slice(start, min(start + rows_per_chunk, len(array)))
        release_pages(array)


def compute_in_chunks(
    function: Callable[[slice], NDArray[Any]], like: NDArray[Any]
) -> NDArray[Any]:
    """Call `function` with each chunk of the rows of `like`, and return the results as one array.

    The result is in memory or on disk, as `like` is.
    """
    first_row = function(slice(0, 1))
    result = empty_stored_like(like, (len(like), *first_row.shape[1:]), first_row.dtype)
    for rows in chunk_slices(like):
        result[rows] = function(rows)
        release_pages(result)
    return result


def release_pages(array: Any) -> None:
    """Release the pages of a mapped array from this process; an array in memory is left alone.

    No data are lost, because the pages go back to the system's file cache.
    """
    source = underlying_memmap(array)
    if source is not None and hasattr(mmap, "MADV_DONTNEED"):
        with contextlib.suppress(OSError, ValueError):
            source.base.madvise(mmap.MADV_DONTNEED)  # type: ignore[union-attr]
