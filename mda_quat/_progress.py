"""Progress bars for the stages that follow the reading of a trajectory."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

T = TypeVar("T")

# This is true while progress bars are to be shown.
_VERBOSE: ContextVar[bool] = ContextVar("verbose", default=False)
# A bar appears only after this many seconds, so that a quick stage shows nothing.
_DELAY = 0.3


@contextmanager
def show_progress(verbose: bool) -> Iterator[None]:
    """Show progress bars within the block, if `verbose` is true or they are shown already."""
    token = _VERBOSE.set(verbose or _VERBOSE.get())
    try:
        yield
    finally:
        _VERBOSE.reset(token)


def with_progress_bar(items: Iterable[T], title: str) -> Iterable[T]:
    """Return the items to loop over, wrapped in a progress bar if bars are shown."""
    if not _VERBOSE.get():
        return items
    return _progress_bar(list(items), desc=title, delay=_DELAY)


@contextmanager
def progress_stage(title: str) -> Iterator[None]:
    """Show the title of a stage of unknown length while the block runs, if bars are shown."""
    if not _VERBOSE.get():
        yield
        return
    with _progress_bar(desc=title, bar_format="{desc} ..."):
        yield


def _progress_bar(items: list[Any] | None = None, **options: Any) -> Any:
    """Return one of MDAnalysis' progress bars, which is erased when it ends."""
    from MDAnalysis.lib.log import ProgressBar

    return ProgressBar(items, leave=False, **options)
