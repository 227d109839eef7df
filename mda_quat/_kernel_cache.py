"""A cache of compiled kernels on disk that is safe for many jobs that share a folder.

numba numbers its cache files through an index that it updates without a lock. So two processes can
leave the code of one signature filed under another, permanently. Here each compiled function has a
file whose name and contents say what it is for. A file appears complete or not at all, and any
failure of the cache only means that the kernel is compiled again.
"""

import hashlib
import os
import pickle
import re
import secrets
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba
from numba.core.serialize import dumps

# The folder that holds the package, in which the files of imported modules are looked up.
_ROOT = Path(__file__).parent.parent
# Each cache file begins with a SHA-256 checksum, which is this many bytes long.
_CHECKSUM_SIZE = 32
# This matches a line that imports from our package. Its groups are the module and the names.
_IMPORT_LINE = re.compile(r"^from (mda_quat\S*) import (.*)", re.MULTILINE)


def enable_cache(dispatcher: Any, function: Callable[..., Any]) -> None:
    """Cache the compiled forms of `function`, which numba's `dispatcher` holds, on disk.

    Nothing is cached if no folder can be written, or if numba's private classes have changed.
    """
    with suppress(Exception):
        from numba.core.caching import FunctionCache

        numba_cache = FunctionCache(function)
        module_name = function.__module__.rpartition(".")[2]
        files = _CacheFiles(
            folder=Path(numba_cache.cache_path),
            kernel_name=f"{module_name}.{function.__name__}",
            source_digest=_source_digest(function.__code__.co_filename),
        )
        if hasattr(numba_cache, "_cache_file") and hasattr(dispatcher, "_cache"):
            numba_cache._cache_file = files
            dispatcher._cache = _FaultTolerantCache(numba_cache)


class _FaultTolerantCache:
    """Wraps numba's cache, so that a full disk or a damaged file is only a cache miss."""

    def __init__(self, numba_cache: Any) -> None:
        self._numba_cache = numba_cache

    def __getattr__(self, name: str) -> Any:
        return getattr(self._numba_cache, name)

    def load_overload(self, *arguments: Any) -> Any:
        with suppress(Exception):
            return self._numba_cache.load_overload(*arguments)

    def save_overload(self, *arguments: Any) -> None:
        with suppress(Exception):
            self._numba_cache.save_overload(*arguments)


class _CacheFiles:
    """The cache files of one kernel, which take the place of numba's index and data files.

    There is one file for each of numba's keys. A key holds the kernel's signature and the kind of
    processor.
    """

    def __init__(self, folder: Path, kernel_name: str, source_digest: str) -> None:
        self._folder = folder
        self._kernel_name = kernel_name
        self._source_digest = source_digest

    def load(self, key: Any) -> Any:
        """Return the compiled code for a key, or None if its file is damaged."""
        path = self._path(key)
        content = path.read_bytes()
        payload = content[_CHECKSUM_SIZE:]
        if content[:_CHECKSUM_SIZE] != _checksum(path, payload):
            return None
        return pickle.loads(payload)

    def save(self, key: Any, data: Any) -> None:
        """Write the compiled code for a key, and delete what was compiled from other sources."""
        path = self._path(key)
        payload = dumps(data)
        temporary = path.with_name(f".{secrets.token_hex(8)}.tmp")
        try:
            temporary.write_bytes(_checksum(path, payload) + payload)
            os.replace(temporary, path)
        finally:
            temporary.unlink(missing_ok=True)
        for cached in self._folder.glob(f"{self._kernel_name}.*.nbc"):
            if self._source_digest not in cached.name:
                cached.unlink(missing_ok=True)

    def flush(self) -> None:
        """Do nothing. numba calls this to clear its index, and there is no index here."""

    def _path(self, key: Any) -> Path:
        """Return the file for a key. Its name also depends on the versions of the compilers."""
        versions = sys.version, numba.__version__, llvmlite.__version__
        key_digest = hashlib.sha256(repr((key, versions)).encode()).hexdigest()[:24]
        return self._folder / f"{self._kernel_name}.{self._source_digest}.{key_digest}.nbc"


def _checksum(path: Path, payload: bytes) -> bytes:
    """Return a checksum that covers the file's name too, so that swapped files are noticed."""
    return hashlib.sha256(path.name.encode() + payload).digest()


@cache
def _source_digest(filename: str) -> str:
    """Return a digest of a module's source and of the modules of ours that it imports directly.

    Those modules may hold intrinsics, constants and other kernels that are compiled into a kernel.
    """
    source = Path(filename).read_bytes()
    digest = hashlib.sha256(source)
    for module, names in _IMPORT_LINE.findall(source.decode()):
        module_path = _ROOT.joinpath(*module.split("."))
        paths = [module_path]
        if module_path.is_dir():
            # The names that are imported from a package may be modules themselves.
            paths += [module_path / name for name in re.findall(r"\w+", names)]
        for path in paths:
            with suppress(OSError):
                digest.update(path.with_suffix(".py").read_bytes())
    return digest.hexdigest()[:12]
