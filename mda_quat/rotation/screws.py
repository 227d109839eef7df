"""A rigid displacement as a turn about a line and a slide along it (Chasles' theorem)."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mda_quat._arrays import Floats, as_array, norm
from mda_quat.rotation.conversions import to_axis_angle

# A displacement that rotates by less than this, in radians, is taken to be a pure slide.
_MIN_ANGLE = 1e-9


class Screw(NamedTuple):
    """A turn by `angle` about the line through `point` along `axis`, and a `slide` along it."""

    axis: Floats
    point: Floats
    angle: Floats
    slide: Floats


def to_screw(q: ArrayLike, translation: ArrayLike, center: ArrayLike = (0, 0, 0)) -> Screw:
    """Return the screw of the displacement ``x -> R(q) (x - center) + center + translation``.

    Parameters
    ----------
    q : array_like, shape (..., 4)
    translation : array_like, shape (..., 3)
        How far `center` moves.
    center : array_like, shape (..., 3), optional
        The origin by default.

    Returns
    -------
    axis : ndarray, shape (..., 3)
        The direction about which the turn is right-handed.
    point : ndarray, shape (..., 3)
        The point of the line that is nearest to `center`.
    angle : ndarray, shape (...)
        In radians, from 0 to π.
    slide : ndarray, shape (...)
        Along `axis`, in the units of `translation`.

    Notes
    -----
    The line of a small turn lies about ``translation / angle`` away, so noise moves it far.
    Below 1e-9 rad the displacement is a pure slide, along a line through `center`.

    Examples
    --------
    A half turn about the vertical through (1, 0, 0) takes the origin to (2, 0, 0).

    >>> to_screw([0, 0, 0, 1], [2, 0, 0]).point.round(12) + 0
    array([1., 0., 0.])
    """
    axis, angle = to_axis_angle(q)
    translation = as_array(translation, "translation", (..., 3))
    axis, translation, center = np.broadcast_arrays(
        axis, translation, as_array(center, "center", (..., 3))
    )
    angle = np.broadcast_to(angle, axis.shape[:-1]).copy()
    is_pure_slide = (angle < _MIN_ANGLE)[..., None]
    length = norm(translation)[..., None]
    direction = translation / np.where(length > 0, length, 1)
    axis = np.where(is_pure_slide & (length > 0), direction, axis)
    slide = np.sum(axis * translation, axis=-1)
    # Across the axis, the centre moves along a chord of a circle about the line.
    chord = translation - slide[..., None] * axis
    tangent = np.where(is_pure_slide, np.inf, np.tan(angle / 2)[..., None])
    point = center + (chord + np.cross(axis, chord) / tangent) / 2
    return Screw(axis, point, angle, slide)
