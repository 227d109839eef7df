"""Dual quaternions: a rotation and a translation in eight numbers (Hanson, part IIc)."""

import numpy as np
from numpy.typing import ArrayLike

from mda_quat._arrays import Floats, as_array, as_unit, norm
from mda_quat.rotation.algebra import conjugate, from_scalar_and_vector, multiply, rotate
from mda_quat.rotation.conversions import from_axis_angle, to_axis_angle


def to_dual(q: ArrayLike, translation: ArrayLike) -> Floats:
    """Return the unit dual quaternion of the pose ``x -> rotate(q, x) + translation``.

    Parameters
    ----------
    q : array_like, shape (..., 4)
    translation : array_like, shape (..., 3)

    Returns
    -------
    ndarray, shape (..., 8)
        The real part `q`, then the dual part ``[0, translation] q / 2``.
    """
    q = as_unit(q, "q")
    translation = as_array(translation, "translation", (..., 3))
    return _join_parts(q, multiply(from_scalar_and_vector(np.zeros(()), translation / 2), q))


def from_dual(dual: ArrayLike) -> tuple[Floats, Floats]:
    """Return the pose of a dual quaternion.

    Parameters
    ----------
    dual : array_like, shape (..., 8)
        It is normalised, so a weighted sum of dual quaternions gives their blend.

    Returns
    -------
    quaternions : ndarray, shape (..., 4)
    translations : ndarray, shape (..., 3)
    """
    dual = as_array(dual, "dual", (..., 8))
    q = as_unit(dual[..., :4], "The real part of dual")
    length = norm(dual[..., :4])[..., None]
    translation = 2 * multiply(dual[..., 4:], conjugate(q))[..., 1:] / length
    return q, translation


def multiply_dual(a: ArrayLike, b: ArrayLike) -> Floats:
    """Return the product of dual quaternions: the displacement `b`, then `a`.

    Parameters
    ----------
    a, b : array_like, shape (..., 8)

    Returns
    -------
    ndarray, shape (..., 8)
    """
    p, dp = np.split(as_array(a, "a", (..., 8)), 2, axis=-1)
    q, dq = np.split(as_array(b, "b", (..., 8)), 2, axis=-1)
    return _join_parts(multiply(p, q), multiply(p, dq) + multiply(dp, q))


def sclerp(a: ArrayLike, b: ArrayLike, t: ArrayLike) -> Floats:
    """Move from pose `a` to pose `b` along the shortest screw, at a constant rate.

    The path depends on no origin or chosen point, and a body on a hinge stays on it.

    Parameters
    ----------
    a, b : array_like, shape (..., 8)
        Dual quaternions; their signs do not matter.
    t : array_like, shape (...)
        0 gives `a` and 1 gives ``±b``.

    Returns
    -------
    ndarray, shape (..., 8)
    """
    p, start = from_dual(as_array(a, "a", (..., 8)))
    q, end = from_dual(as_array(b, "b", (..., 8)))
    t = as_array(t, "t")
    step = multiply(q, conjugate(p))
    axis, angle = to_axis_angle(step)
    chord = end - start
    slide = axis * np.sum(axis * chord, axis=-1, keepdims=True)
    # Across the axis the origin of the body runs on a circle. The chord of a part of the arc is
    # the whole chord, shortened and turned back; so a far-off axis costs no digits.
    chord_ratio = t * np.sinc(t * angle / (2 * np.pi)) / np.sinc(angle / (2 * np.pi))
    across = chord_ratio[..., None] * rotate(
        from_axis_angle(axis, (t - 1) * angle / 2), chord - slide
    )
    position = start + t[..., None] * slide + across
    return to_dual(multiply(from_axis_angle(axis, t * angle), p), position)


def _join_parts(real: Floats, dual: Floats) -> Floats:
    """Return dual quaternions ``(..., 8)`` from their real and dual parts ``(..., 4)``."""
    return np.concatenate(np.broadcast_arrays(real, dual), axis=-1)
