"""numba's cache on disk, made safe for many jobs that share a folder.

numba numbers its files through an index that it updates without a lock, so two processes can
leave one's code under the other's signature, for good. Here each compiled function has a file
whose name and contents say what it is for. It appears whole or not at all, and whatever goes wrong
costs no more than compiling again.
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

_ROOT = Path(__file__).parent.parent


def enable_cache(dispatcher: Any, function: Callable[..., Any]) -> None:
    """Cache a kernel, if there is a folder for it and numba's inside is as expected."""
    with suppress(Exception):
        from numba.core.caching import FunctionCache

        inner = FunctionCache(function)
        name = f"{function.__module__.rpartition('.')[2]}.{function.__name__}"
        files = _Files(Path(inner.cache_path), name, _stamp(function.__code__.co_filename))
        if hasattr(inner, "_cache_file") and hasattr(dispatcher, "_cache"):
            inner._cache_file, dispatcher._cache = files, _Forgiving(inner)


class _Forgiving:
    """A cache for which a full disk or a damaged file is only a miss."""

    def __init__(self, inner: Any) -> None:
        self._inner = inner

    def __getattr__(self, name: str) -> Any:
        return getattr(self._inner, name)

    def load_overload(self, *arguments: Any) -> Any:
        with suppress(Exception):
            return self._inner.load_overload(*arguments)

    def save_overload(self, *arguments: Any) -> None:
        with suppress(Exception):
            self._inner.save_overload(*arguments)


class _Files:
    """One file for each key, which holds the signature and the kind of processor."""

    def __init__(self, folder: Path, name: str, stamp: str) -> None:
        self._folder, self._name, self._stamp = folder, name, stamp

    def load(self, key: Any) -> Any:
        path = self._path(key)
        content = path.read_bytes()
        sound = content[:32] == hashlib.sha256(path.name.encode() + content[32:]).digest()
        return pickle.loads(content[32:]) if sound else None

    def save(self, key: Any, data: Any) -> None:
        path, content = self._path(key), dumps(data)
        draft = path.with_name(f".{secrets.token_hex(8)}.tmp")
        try:
            draft.write_bytes(hashlib.sha256(path.name.encode() + content).digest() + content)
            os.replace(draft, path)
        finally:
            draft.unlink(missing_ok=True)
        for old in self._folder.glob(f"{self._name}.*.nbc"):
            if self._stamp not in old.name:  # of other sources
                old.unlink(missing_ok=True)

    def flush(self) -> None:
        """Nothing is out of date."""

    def _path(self, key: Any) -> Path:
        tools = sys.version, numba.__version__, llvmlite.__version__
        digest = hashlib.sha256(repr((key, tools)).encode()).hexdigest()[:24]
        return self._folder / f"{self._name}.{self._stamp}.{digest}.nbc"


@cache
def _stamp(filename: str) -> str:
    """Return a digest of a module and of those of ours that it imports, such as its intrinsics."""
    source = Path(filename).read_bytes()
    digest = hashlib.sha256(source)
    for package, names in re.findall(r"^from (mda_quat\S*) import (.*)", source.decode(), re.M):
        base = _ROOT.joinpath(*package.split("."))
        for path in (base, *(base / name for name in re.findall(r"\w+", names) if base.is_dir())):
            with suppress(OSError):
                digest.update(path.with_suffix(".py").read_bytes())
    return digest.hexdigest()[:12]
