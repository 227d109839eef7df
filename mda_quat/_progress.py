"""Progress bars for the stages that follow the reading of a trajectory."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

T = TypeVar("T")

_SHOWN: ContextVar[bool] = ContextVar("shown", default=False)
_PATIENCE = 0.3  # s: a stage that is over sooner shows nothing


@contextmanager
def showing(verbose: bool) -> Iterator[None]:
    """Show the stages meanwhile, if `verbose` or if they are shown already."""
    token = _SHOWN.set(verbose or _SHOWN.get())
    try:
        yield
    finally:
        _SHOWN.reset(token)


def steps(items: Iterable[T], title: str) -> Iterable[T]:
    """Return the items, under a bar if stages are shown."""
    return _bar(list(items), desc=title, delay=_PATIENCE) if _SHOWN.get() else items


@contextmanager
def stage(title: str) -> Iterator[None]:
    """Name a stage whose length cannot be told, while it lasts."""
    if not _SHOWN.get():
        yield
        return
    with _bar(desc=title, bar_format="{desc} ..."):
        yield


def _bar(*items: Any, **options: Any) -> Any:
    from MDAnalysis.lib.log import ProgressBar

    return ProgressBar(*items, leave=False, **options)
