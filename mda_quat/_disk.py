"""Arrays that lie in files, so that their size is no matter for the process's own memory."""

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

CHUNK = 100_000  # items of the first two axes in a temporary array


def mapping(array: Any) -> np.memmap | None:
    """Return the map that an array is a view of, if any."""
    while isinstance(array, np.ndarray):
        if isinstance(array, np.memmap) and isinstance(array.base, mmap.mmap):
            return array
        array = array.base
    return None


def empty_beside(like: Any, shape: Sequence[int], dtype: DTypeLike = np.float64) -> NDArray[Any]:
    """Return an array to be filled: in memory, or if `like` is mapped, in a file that has no name.

    That file is in the folder of the mapped one, where there was room for that, if it can be.
    """
    source, n_bytes = mapping(like), math.prod(shape) * np.dtype(dtype).itemsize
    if source is None or not n_bytes:
        return np.empty(shape, dtype)
    folder = Path(source.filename).parent if source.filename else getattr(source, "folder", None)
    folder = folder if folder and os.access(folder, os.W_OK) else Path(tempfile.gettempdir())
    with tempfile.TemporaryFile(dir=folder) as file:
        reserve(file, n_bytes, folder, "The analysis of these results needs")
        array: Any = np.memmap(file, dtype, "r+", shape=tuple(shape))
    array.filename, array.folder = None, folder
    return array.view(np.ndarray)


def reserve(file: BinaryIO, n_bytes: int, folder: Path, who: str, besides: int = 0) -> None:
    """Give an empty file its blocks now: a mapped one that found the disk full would be fatal."""
    free = shutil.disk_usage(folder).free
    if n_bytes + besides > free:
        raise OSError(
            errno.ENOSPC,
            f"{who} {(n_bytes + besides) / 1e9:.3g} GB of disk space in {folder}, and "
            f"{free / 1e9:.3g} GB are free. Choose another folder, or fewer frames or bodies",
        )
    file.truncate(n_bytes)
    try:
        if n_bytes and hasattr(os, "posix_fallocate"):
            os.posix_fallocate(file.fileno(), 0, n_bytes)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.EOPNOTSUPP):  # not every file system can
            raise


def chunks(array: NDArray[Any], size: int = CHUNK) -> Iterator[slice]:
    """Yield slices of the first axis that hold about so many items of the first two."""
    step = max(1, size // max(array.shape[1] if array.ndim > 1 else 1, 1))
    for start in range(0, len(array), step):
        yield slice(start, min(start + step, len(array)))
        let_go(array)


def by_chunks(function: Callable[[slice], NDArray[Any]], like: NDArray[Any]) -> NDArray[Any]:
    """Return what `function` gives for all the rows of `like`, in memory or on disk as that is."""
    first = function(slice(0, 1))
    out = empty_beside(like, (len(like), *first.shape[1:]), first.dtype)
    for rows in chunks(like):
        out[rows] = function(rows)
        let_go(out)
    return out


def let_go(array: Any) -> None:
    """Hand the pages of a mapped array back to the system's cache, which keeps what they hold."""
    if (source := mapping(array)) is not None and hasattr(mmap, "MADV_DONTNEED"):
        with contextlib.suppress(OSError, ValueError):
            source.base.madvise(mmap.MADV_DONTNEED)  # type: ignore[union-attr]
