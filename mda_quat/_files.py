"""Writing a file so that nobody ever sees half of it."""

import contextlib
import os
import secrets
import shutil
from collections.abc import Iterator
from os import PathLike
from pathlib import Path
from typing import BinaryIO


def as_path(path: str | PathLike[str]) -> Path:
    """Return `path` as a Path, with ``~`` expanded."""
    if not isinstance(path, str | PathLike):
        raise TypeError(f"path must be a file name, got {type(path).__name__}.")
    return Path(os.path.expanduser(path))


@contextlib.contextmanager
def replacing(path: str | PathLike[str]) -> Iterator[BinaryIO]:
    """Yield a new file, which takes the place of `path` if the block ends without an error."""
    given = as_path(path)
    if given.is_dir():
        raise IsADirectoryError(f"Cannot write {given}: it is a folder. Give a file name.")
    if given.exists() and not given.is_file():  # a pipe or a terminal must stay what it is
        with given.open("wb") as stream:
            yield stream
        return
    target = given.resolve()  # write through a link
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot write {given}: there is no folder {target.parent}.")
    if target.exists() and not os.access(target, os.W_OK):
        raise PermissionError(f"Cannot write {given}: the file is read-only.")
    draft = target.with_name(f".{target.name[:40]}.{secrets.token_hex(4)}.tmp")
    try:
        with draft.open("xb+") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        with contextlib.suppress(OSError):  # there is no old file, or no modes on this disk
            shutil.copymode(target, draft)
        os.replace(draft, target)
    except OSError as error:
        if error.errno is None or error.filename not in (None, str(draft), draft):
            raise
        raise OSError(error.errno, error.strerror, str(given)) from None
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()
