"""Choosing where to write, before the long work, without harming what is there."""

import contextlib
import os
import tempfile
from collections.abc import Iterator, Sequence
from itertools import count
from pathlib import Path


@contextlib.contextmanager
def output_folder(name: str, *, fresh: bool = False) -> Iterator[Path]:
    """Yield a folder that can be written to. One made here goes again if it stays empty.

    With `fresh`, a name that is taken gets a number: ``name-2``, ``name-3``, ...
    """
    folder = Path(os.path.expanduser(name))
    new_folders = [path for path in (folder, *folder.parents) if not os.path.lexists(path)]
    try:
        try:
            if fresh:
                folder = _make_fresh(name)
                new_folders = [folder]
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError as error:
            reason = "it is a file" if isinstance(error, FileExistsError) else error.strerror
            raise OSError(
                f"Cannot write into {folder}: {reason}. Choose a folder with -o."
            ) from error
        yield folder
    finally:
        for path in new_folders:
            with contextlib.suppress(OSError):
                path.rmdir()


def check_targets(targets: Sequence[Path], inputs: Sequence[str], overwrite: bool) -> None:
    """Refuse to replace a file unasked, and an input or a folder even when asked."""
    for target in filter(os.path.lexists, targets):
        if target.is_dir() or (target.exists() and any(map(target.samefile, inputs))):
            what = "a folder" if target.is_dir() else "an input of this run"
            raise FileExistsError(f"{target} is {what}. Choose another folder with -o.")
        if not overwrite:
            raise FileExistsError(f"{target} exists. Add --overwrite, or choose a folder with -o.")
        if target.exists() and not os.access(target, os.W_OK):
            raise PermissionError(f"{target} is read-only. Choose another folder with -o.")


def free_names(folder: Path, stem: str, suffixes: Sequence[str], overwrite: bool) -> list[Path]:
    """Return a path for each suffix; unless `overwrite`, numbered so that none exists yet."""
    for name in _numbered(stem):
        paths = [folder / f"{name}{suffix}" for suffix in suffixes]
        if overwrite or not any(os.path.lexists(path) for path in paths):
            break
    return paths


def _make_fresh(name: str) -> Path:
    """Make a folder whose name is not taken. Of two runs at once, only one can make each."""
    for numbered_name in _numbered(name):
        folder = Path(numbered_name)
        with contextlib.suppress(FileExistsError):
            folder.mkdir()
            break
    return folder


def _numbered(name: str) -> Iterator[str]:
    yield name
    yield from (f"{name}-{number}" for number in count(2))
