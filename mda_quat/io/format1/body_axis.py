"""The axis of the bodies, which a model always has and which a user's lone body lacks."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from mda_quat.molecules.body_set import BodySet


def per_frame(array: NDArray[Any], bodies: BodySet) -> Any:
    """Return an array ``(n_frames, n_bodies, ...)`` as the user gets it."""
    return array if bodies.shape else array[:, 0]


def per_body(array: Any, bodies: BodySet) -> Any:
    """Return an array ``(n_bodies, ...)`` as the user gets it."""
    return array if bodies.shape else array[0]


def per_body_result(array: NDArray[Any], bodies: BodySet) -> Any:
    """Return `per_body`, with a lone body's single value as a Python number or string."""
    value = per_body(array, bodies)
    return value.item() if isinstance(value, np.generic) else value


def with_body_axis(values: Any, bodies: BodySet, axis: int = 1) -> NDArray[Any]:
    """Undo `per_frame`, or with ``axis=0``, undo `per_body`."""
    return np.asarray(values) if bodies.shape else np.expand_dims(values, axis)
