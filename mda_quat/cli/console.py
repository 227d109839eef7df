"""What the command prints: its own words, and none of its libraries' noise."""

import contextlib
import sys
import warnings
from collections.abc import Iterator

from mda_quat._caveats import for_shell

# The messages of these errors are written for users. Any other error is named by its type.
_EXPECTED = (ValueError, TypeError, OSError, MemoryError, ImportError)


def describe(error: Exception) -> str:
    """Return an error as one line."""
    if isinstance(error, OSError) and error.strerror and error.filename:
        return f"{error.filename}: {error.strerror}."
    if isinstance(error, _EXPECTED):
        message = str(for_shell(error.args[0]) if len(error.args) == 1 else error)
        return message if message else f"{type(error).__name__}."
    return f"{type(error).__name__}: {error} (--debug shows where)."


def complain(message: str) -> None:
    """Print one line on standard error."""
    line = "".join(c if c.isprintable() else " " for c in " ".join(message.split()))
    print(f"mda-quat: {line}", file=sys.stderr)


def shows_progress() -> bool:
    """Return whether someone is watching, rather than a log file."""
    return sys.stderr.isatty()


def tolerate_any_encoding() -> None:
    """Keep ``Å`` and ``°`` from failing on a terminal that lacks them."""
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="replace")


@contextlib.contextmanager
def no_noise(unless: bool) -> Iterator[None]:
    """Hide Python's warnings; those that bear on the results are part of the summary.

    A reader of MDAnalysis that failed to open its file also fails to close it, and says so.
    """
    if unless:
        yield
        return
    hook = sys.unraisablehook
    sys.unraisablehook = lambda unraisable: None
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            # MDAnalysis resets the filters, so the warnings are also kept from being shown.
            warnings.showwarning = lambda *args, **kwargs: None
            yield
    finally:
        sys.unraisablehook = hook
