"""Handle transformations whose result depends on the frames that they have seen before.

The frames that an analysis reads must leave no trace in the state of such a transformation.
"""

import copy
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np

#: A function that puts one piece of state back as it was.
UndoStep = Callable[[], object]


def needs_frames_in_order(trajectory: Any) -> bool:
    """Return whether a frame is transformed correctly only after all frames before it."""
    return not all(
        getattr(transformation, "parallelizable", True)
        for transformation in trajectory.transformations
    )


@contextmanager
def keep_transformation_state(trajectory: Any) -> Iterator[None]:
    """Restore the attributes and the closure variables of each transformation afterwards."""
    undo_steps: list[UndoStep] = []
    for transformation in trajectory.transformations:
        undo_steps += _save_attributes(transformation)
        undo_steps += _save_closure(transformation)
    try:
        yield
    finally:
        for undo in undo_steps:
            undo()


def _save_attributes(transformation: Any) -> list[UndoStep]:
    """Return the steps that restore the attributes of a transformation, and their contents."""
    # The state of a bound method is in the object that it is bound to.
    owner = getattr(transformation, "__self__", transformation)
    attributes = getattr(owner, "__dict__", {})
    if not isinstance(attributes, dict):
        return []
    return [
        partial(_restore_contents, container, _copy_contents(container))
        for container in (attributes, *attributes.values())
    ]


def _save_closure(transformation: Any) -> list[UndoStep]:
    """Return the steps that restore the variables that a function encloses, and their contents."""
    closure = getattr(transformation, "__closure__", None)
    if closure is None:
        return []
    undo_steps: list[UndoStep] = []
    for cell in closure:
        try:
            value = cell.cell_contents
        except ValueError:
            # The variable has no value yet.
            continue
        undo_steps.append(partial(setattr, cell, "cell_contents", value))
        undo_steps.append(partial(_restore_contents, value, _copy_contents(value)))
    return undo_steps


def _copy_contents(value: Any) -> Any:
    """Return a shallow copy of a list, dict, deque or writable array, and None for all else."""
    is_writable_array = isinstance(value, np.ndarray) and value.flags.writeable
    if is_writable_array or type(value) in (list, dict, deque):
        return copy.copy(value)
    return None


def _restore_contents(container: Any, contents: Any) -> None:
    """Put what `_copy_contents` returned back into the container, in place."""
    if contents is None:
        return
    if isinstance(contents, np.ndarray):
        container[...] = contents
    elif isinstance(container, dict):
        container.clear()
        container.update(contents)
    else:
        container.clear()
        container.extend(contents)
