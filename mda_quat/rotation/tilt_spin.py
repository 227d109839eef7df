"""A rotation as a spin about an axis, followed by a tilt of that axis (swing and twist)."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mda_quat._arrays import Floats, as_unit, norm
from mda_quat.rotation.algebra import shortest_rotation


class TiltSpin(NamedTuple):
    """How far an axis is tilted, and how far the body has turned about it."""

    tilt: Floats
    spin: Floats


def to_tilt_spin(q: ArrayLike, axis: ArrayLike) -> TiltSpin:
    """Split a rotation into a spin about `axis` and the shortest tilt of that axis.

    Parameters
    ----------
    q : array_like, shape (..., 4)
    axis : array_like, shape (..., 3)
        Of any length but zero.

    Returns
    -------
    tilt : ndarray, shape (...)
        The angle between `axis` and its rotated image, in radians from 0 to π.
    spin : ndarray, shape (...)
        Right-handed, in radians from -π to π. It has no meaning at a tilt of π.

    Examples
    --------
    >>> np.degrees(to_tilt_spin([1, 0, 0, 1], [0, 0, 1])).round(9)
    array([ 0., 90.])
    """
    q = shortest_rotation(as_unit(q, "q"))
    axis = as_unit(axis, "axis", (..., 3))
    along = np.sum(q[..., 1:] * axis, axis=-1)
    across = norm(np.cross(q[..., 1:], axis))
    scalar = np.abs(q[..., 0])
    tilt = 2 * np.arctan2(across, np.hypot(scalar, along))
    spin = 2 * np.arctan2(along, scalar)
    return TiltSpin(tilt, spin)


def unwrap_angles(angles: Floats) -> Floats:
    """Add whole turns so that no step along the first axis exceeds π. NaN is stepped over."""
    row = np.arange(len(angles)).reshape(-1, *[1] * (angles.ndim - 1))
    # Each NaN is replaced by the last valid angle before it, if there is one.
    latest_valid = np.maximum.accumulate(np.where(np.isnan(angles), 0, row), axis=0)
    filled = np.take_along_axis(angles, latest_valid, axis=0)
    steps = np.diff(filled, axis=0, prepend=filled[:1])
    whole_turns = np.nan_to_num(np.round(steps / (2 * np.pi)))
    return angles - 2 * np.pi * np.cumsum(whole_turns, axis=0)
