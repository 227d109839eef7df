"""Smooth paths between orientations (Karney, section V; Hanson, slides 53-57)."""

from typing import Literal, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from mda_quat._arrays import Floats, Ints, as_array, as_unit, check_choice
from mda_quat.rotation.algebra import (
    conjugate,
    continuous,
    multiply,
    power,
    rotate,
    shortest_rotation,
)

SplineKind: TypeAlias = Literal["linear", "catmull-rom", "b-spline", "bezier"]

# Four control points have three steps between them. Each column gives the fraction of one step
# that has been taken, as a polynomial in the position u within a segment. The rows are the
# coefficients of 1, u, u² and u³.
_PROGRESS = {
    "linear": np.array([[1, 0, 0], [0, 1, 0], [0, 0, 0], [0, 0, 0]]),
    "catmull-rom": np.array([[2, 0, 0], [1, 1, 0], [-2, 3, -1], [1, -2, 1]]) / 2,
    "b-spline": np.array([[5, 1, 0], [3, 3, 0], [-3, 3, 0], [1, -2, 1]]) / 6,
    "bezier": np.array([[0, 0, 0], [3, 0, 0], [-3, 3, 0], [1, -2, 1]]),
}


class SplinePositions(NamedTuple):
    """Where some values of the parameter t lie on a spline."""

    indices: Ints  #: Shape (..., 4): the four control points about each t.
    progress: Floats  #: Shape (..., 3): the fraction taken of each step between those points.


def slerp(p: ArrayLike, q: ArrayLike, t: ArrayLike) -> Floats:
    """Turn from `p` to `q` the shortest way, at constant angular velocity (Karney, eq. 20).

    Parameters
    ----------
    p, q : array_like, shape (..., 4)
        The ends. Their signs do not change the rotations, even 180° apart, where two ways
        are equally short.
    t : array_like, shape (...)
        0 gives `p` and 1 gives ``±q``. Other values go on along the same great circle.

    Returns
    -------
    ndarray, shape (..., 4)

    Examples
    --------
    >>> slerp([1, 0, 0, 0], [0, 0, 0, 1], [0, 0.5]).round(4)
    array([[1.    , 0.    , 0.    , 0.    ],
           [0.7071, 0.    , 0.    , 0.7071]])
    """
    p = as_unit(p, "p")
    q = as_unit(q, "q")
    return multiply(power(shortest_rotation(multiply(q, conjugate(p))), as_array(t, "t")), p)


def interpolate_configuration(
    start: tuple[ArrayLike, ArrayLike],
    end: tuple[ArrayLike, ArrayLike],
    t: ArrayLike,
    *,
    point: ArrayLike = (0, 0, 0),
) -> tuple[Floats, Floats]:
    """Slerp a rigid body while one of its points moves at constant velocity (Karney, section V).

    Parameters
    ----------
    start, end : pair of array_like, shapes (..., 4) and (..., 3)
        The quaternion ``q`` and the translation ``d`` of ``x -> rotate(q, x) + d``.
    t : array_like, shape (...)
        0 at `start` and 1 at `end`.
    point : array_like, shape (..., 3), optional
        The point of the reference that moves in a straight line: its centre, or a hinge.

    Returns
    -------
    quaternions : ndarray, shape (..., 4)
    translations : ndarray, shape (..., 3)

    See Also
    --------
    sclerp : The screw motion, which needs no chosen point.
    """
    p, start_translation = as_configuration(start, "start")
    q, end_translation = as_configuration(end, "end")
    point = as_array(point, "point", (..., 3))
    t = as_array(t, "t")
    point_at_start = start_translation + rotate(p, point)
    point_at_end = end_translation + rotate(q, point)
    quaternions = slerp(p, q, t)
    point_at_t = point_at_start + t[..., None] * (point_at_end - point_at_start)
    translations = point_at_t - rotate(quaternions, point)
    return np.broadcast_to(quaternions, (*translations.shape[:-1], 4)).copy(), translations


def spline(q: ArrayLike, t: ArrayLike, kind: SplineKind = "catmull-rom") -> Floats:
    """Return points on a spherical spline (Hanson, slides 55-57).

    The curve is a product of fractions of the steps between control points. That keeps it as
    smooth on the sphere as the same spline is in the plane, which nested slerps do not.

    Parameters
    ----------
    q : array_like, shape (n, ..., 4)
        At least two control points, along the first axis. Their signs do not matter: each step
        goes the shortest way.
    t : array_like, shape (m,) or any other
        Positions from 0 to ``n - 1``; control point ``i`` belongs to ``t = i``.
    kind : {"catmull-rom", "b-spline", "bezier", "linear"}, optional
        Catmull-Rom passes through every point, with a continuous angular velocity. The uniform
        B-spline has a continuous acceleration too, but passes only through the ends. Cubic
        Bezier pieces pass through every third point, and need ``n = 4, 7, 10, ...``.
        ``"linear"`` slerps from each point to the next.

    Returns
    -------
    ndarray, shape (m, ..., 4)
        Sign-continuous in `t`, whose axes come first.
    """
    q = continuous(as_unit(q, "q", (..., "n", 4)))
    indices, progress = locate_on_spline(as_array(t, "t", finite=True), len(q), kind)
    return evaluate_quaternion_spline(q, indices, progress)


def locate_on_spline(t: Floats, n: int, kind: str) -> SplinePositions:
    """Return where each value of `t` lies on a spline that has `n` control points.

    Beyond either end the last step is repeated. The indices -1 and `n` stand for those points.
    """
    check_choice(kind, "kind", tuple(_PROGRESS))
    if n < 2 or (kind == "bezier" and n % 3 != 1):
        wanted = "4, 7, 10, ..." if kind == "bezier" else "at least 2"
        raise ValueError(f"A {kind} spline needs {wanted} control points, got {n}.")
    if t.size and not (t.min() >= 0 and t.max() <= n - 1):
        raise ValueError(
            f"t must be from 0 to {n - 1} for {n} control points, got {t.min():g} to {t.max():g}."
        )
    if kind == "bezier":
        # A segment runs through all three steps of its four control points.
        steps_per_segment = 3
        points_before_segment = 0
    else:
        # A segment runs between the middle two of its four control points.
        steps_per_segment = 1
        points_before_segment = 1
    last_start = n - 1 - steps_per_segment
    start = np.minimum(t // steps_per_segment * steps_per_segment, last_start).astype(np.intp)
    u = (t - start) / steps_per_segment
    progress = u[..., None] ** np.arange(4) @ _PROGRESS[kind]
    indices = start[..., None] - points_before_segment + np.arange(4)
    if kind == "linear":
        # The outer points are not needed. Without them, a NaN spoils only the segments it ends.
        indices = np.clip(indices, start[..., None], start[..., None] + 1)
    return SplinePositions(indices, progress)


def evaluate_quaternion_spline(q: Floats, indices: Ints, progress: Floats) -> Floats:
    """Evaluate a spline of sign-continuous unit quaternions ``(n, ..., 4)``.

    `locate_on_spline` gives the positions on the spline.
    """
    result = q[indices[..., 1]]
    for step, fraction in enumerate(_step_fractions(progress, q.ndim - 2)):
        start, end = _step_ends(indices, step, len(q))
        result = multiply(result, power(multiply(conjugate(q[start]), q[end]), fraction))
    return result


def evaluate_vector_spline(vectors: Floats, indices: Ints, progress: Floats) -> Floats:
    """Do what `evaluate_quaternion_spline` does, in flat space, for vectors ``(n, ..., 3)``."""
    result = vectors[indices[..., 1]]
    for step, fraction in enumerate(_step_fractions(progress, vectors.ndim - 2)):
        start, end = _step_ends(indices, step, len(vectors))
        result = result + fraction[..., None] * (vectors[end] - vectors[start])
    return result


def as_configuration(pair: tuple[ArrayLike, ArrayLike], name: str) -> tuple[Floats, Floats]:
    """Check the argument `name`, and return its unit quaternions and its vectors."""
    if not isinstance(pair, tuple | list) or len(pair) != 2:
        raise TypeError(f"{name} must be a pair of a quaternion and a vector, got {pair!r:.80}.")
    return as_unit(pair[0], f"{name}[0]"), as_array(pair[1], f"{name}[1]", (..., 3))


def _step_fractions(progress: Floats, n_body_axes: int) -> Floats:
    """Return the fractions ``(3, ...)`` of the steps that lead on from the second control point.

    The first step is complete at that point, so 1 is subtracted from its progress. Axes of length 1
    are appended, so that the fractions broadcast over the bodies.
    """
    fractions = np.moveaxis(progress - [1, 0, 0], -1, 0)
    return fractions.reshape(fractions.shape + (1,) * n_body_axes)


def _step_ends(indices: Ints, step: int, n_points: int) -> tuple[Ints, Ints]:
    """Return the control points at which one of the three steps starts and ends.

    A step beyond either end of the spline is replaced by the nearest real step.
    """
    start = indices[..., step]
    end = indices[..., step + 1]
    shift = np.where(start < 0, 1, 0) - np.where(end >= n_points, 1, 0)
    return start + shift, end + shift
