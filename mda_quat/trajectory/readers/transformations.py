"""Transformations that remember earlier frames, and must not remember those that we read."""

import copy
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

import numpy as np


def needs_order(trajectory: Any) -> bool:
    """Return whether a frame comes out right only after all those before it."""
    return not all(getattr(each, "parallelizable", True) for each in trajectory.transformations)


@contextmanager
def keep_memory(trajectory: Any) -> Iterator[None]:
    """Put the attributes and the enclosed variables of each transformation back afterwards."""
    undo: list[Callable[[], object]] = []
    for transformation in trajectory.transformations:
        owner = getattr(transformation, "__self__", transformation)
        attributes = getattr(owner, "__dict__", {})
        for each in (attributes, *attributes.values()) if isinstance(attributes, dict) else ():
            undo.append(partial(_refill, each, _contents(each)))
        for cell in getattr(transformation, "__closure__", None) or ():
            with suppress(ValueError):  # it is empty
                value = cell.cell_contents
                undo.append(partial(setattr, cell, "cell_contents", value))
                undo.append(partial(_refill, value, _contents(value)))
    try:
        yield
    finally:
        for step in undo:
            step()


def _contents(value: Any) -> Any:
    writable = isinstance(value, np.ndarray) and value.flags.writeable
    return copy.copy(value) if writable or type(value) in (list, dict, deque) else None


def _refill(value: Any, contents: Any) -> None:
    if isinstance(contents, np.ndarray):
        value[...] = contents
    elif contents is not None:
        value.clear()
        (value.update if isinstance(value, dict) else value.extend)(contents)
