"""Writing a file atomically, so that a half-written file is never left under its name."""

import contextlib
import os
import secrets
import shutil
from collections.abc import Iterator
from os import PathLike
from pathlib import Path
from typing import BinaryIO

# A temporary file's name repeats at most this many characters of the final name, so that it is
# not too long for the file system.
_MAX_NAME_LENGTH = 40


def as_path(path: str | PathLike[str]) -> Path:
    """Return `path` as a Path, with ``~`` expanded."""
    if not isinstance(path, str | PathLike):
        raise TypeError(f"path must be a file name, got {type(path).__name__}.")
    return Path(os.path.expanduser(path))


@contextlib.contextmanager
def atomic_write(path: str | PathLike[str]) -> Iterator[BinaryIO]:
    """Yield a new file, which takes the place of `path` if the block ends without an error."""
    given = as_path(path)
    if given.is_dir():
        raise IsADirectoryError(f"Cannot write {given}: it is a folder. Give a file name.")
    if given.exists() and not given.is_file():
        # A pipe or a terminal must not be replaced by a file, so it is written to directly.
        with given.open("wb") as stream:
            yield stream
        return
    # If the path is a symbolic link, the file that it points to is replaced.
    target = given.resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot write {given}: there is no folder {target.parent}.")
    if target.exists() and not os.access(target, os.W_OK):
        raise PermissionError(f"Cannot write {given}: the file is read-only.")
    temporary = target.with_name(f".{target.name[:_MAX_NAME_LENGTH]}.{secrets.token_hex(4)}.tmp")
    try:
        with temporary.open("xb+") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        # This fails harmlessly if there is no old file, or if the disk has no permissions.
        with contextlib.suppress(OSError):
            shutil.copymode(target, temporary)
        os.replace(temporary, target)
    except OSError as error:
        if error.errno is None or error.filename not in (None, str(temporary), temporary):
            raise
        # The message should name the file that the user asked for, not the temporary one.
        raise OSError(error.errno, error.strerror, str(given)) from None
    finally:
        with contextlib.suppress(OSError):
            temporary.unlink()
