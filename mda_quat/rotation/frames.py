"""Rotations made from directions, mirrors, three points and curves (Hanson)."""

from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mda_quat._arrays import Floats, as_array, as_unit, check_choice, norm
from mda_quat.rotation.algebra import (
    conjugate,
    continuous,
    from_scalar_and_vector,
    multiply,
    rotate,
)
from mda_quat.rotation.conversions import from_axis_angle, from_orthonormal

# An angle whose sine is below this counts as straight. float32 coordinates cannot resolve less.
_STRAIGHT_SINE = 1e-6


class _CurveDirections(NamedTuple):
    """Unit vectors ``(n_points, ..., 3)`` at each point of a curve."""

    tangents: Floats
    binormals: Floats  #: These are NaN where the curve is straight.


def from_directions(a: ArrayLike, b: ArrayLike) -> Floats:
    """Return the smallest rotation that takes direction `a` to direction `b` (Hanson, slide 61).

    Parameters
    ----------
    a, b : array_like, shape (..., 3)
        Of any length but zero.

    Returns
    -------
    ndarray, shape (..., 4)
        The scalar part is not negative. Opposite directions give a half turn about one of the
        axes perpendicular to them.

    Examples
    --------
    >>> from_directions([1, 0, 0], [0, 3, 0]).round(4) + 0
    array([0.7071, 0.    , 0.    , 0.7071])
    """
    a, b = np.broadcast_arrays(as_unit(a, "a", (..., 3)), as_unit(b, "b", (..., 3)))
    # These are the cosine and the sine of half the angle between the directions.
    cosine = norm(a + b) / 2
    sine = norm(a - b) / 2
    # The shorter of b ± a is free of round-off, so the axis stays perpendicular to both.
    axis = np.cross(a, np.where((cosine < sine)[..., None], b + a, b - a))
    axis -= a * np.sum(a * axis, axis=-1, keepdims=True)
    axis = np.where((norm(axis) == 0)[..., None], _perpendicular(a), axis)
    return as_unit(
        from_scalar_and_vector(cosine, sine[..., None] * as_unit(axis, "axis", (..., 3))), "q"
    )


def from_reflections(a: ArrayLike, b: ArrayLike) -> Floats:
    """Return the rotation made by one mirror and then another (Hanson, slide 62).

    Parameters
    ----------
    a, b : array_like, shape (..., 3)
        The normals of the first and the second mirror, of any length but zero.

    Returns
    -------
    ndarray, shape (..., 4)
        ``[a · b, a × b]``: twice the angle between the mirrors, about the line that they share.
    """
    a = as_unit(a, "a", (..., 3))
    b = as_unit(b, "b", (..., 3))
    return from_scalar_and_vector(np.sum(a * b, axis=-1), np.cross(a, b))


def from_points(a: ArrayLike, b: ArrayLike, c: ArrayLike) -> Floats:
    """Return the frame of three points, such as a residue's N, CA and C.

    Its x axis points from `b` to `c`, and `a` lies in its xy plane, at positive y.

    Parameters
    ----------
    a, b, c : array_like, shape (..., 3)

    Returns
    -------
    ndarray, shape (..., 4)
        The rotation from the laboratory's axes to the frame's, with its largest component
        positive. NaN where the points lie on one line, to within 1e-6 rad.
    """
    a = as_array(a, "a", (..., 3))
    b = as_array(b, "b", (..., 3))
    c = as_array(c, "c", (..., 3))
    x = _direction(c - b)
    z = _direction(np.cross(x, _direction(a - b)), _STRAIGHT_SINE)
    return _from_axes(x, np.cross(z, x))


def from_curve(
    points: ArrayLike, kind: Literal["parallel", "frenet"] = "parallel", *, closed: bool = False
) -> Floats:
    """Return a frame at each point of a curve, as for drawing a tube round a backbone.

    The x axis is the tangent, which bisects the chords on either side.

    Parameters
    ----------
    points : array_like, shape (..., n, 3)
        At least two points, in order along the curve.
    kind : {"parallel", "frenet"}, optional
        The Frenet frame has y toward the centre of curvature and z along the binormal. It flips
        at an inflection, and is NaN where the curve is straight. The parallel-transport frame
        starts as Frenet's, if there is one, and then never spins about the tangent.
    closed : bool, optional
        The last point is followed by the first; do not repeat it. The twist that parallel
        transport gathers on the way round is spread evenly, so that the tube closes.

    Returns
    -------
    ndarray, shape (..., n, 4)
        Sign-continuous along the curve. ``points + rotate(q, [0, cos φ, sin φ])`` is the tube.
    """
    check_choice(kind, "kind", ("parallel", "frenet"))
    points = np.moveaxis(as_array(points, "points", (..., "n", 3)), -2, 0)
    min_points = 3 if closed or kind == "frenet" else 2
    if len(points) < min_points:
        raise ValueError(f"points must hold at least {min_points} points here, got {len(points)}.")
    if closed:
        points = np.concatenate([points, points[:1]])
    chords = np.diff(points, axis=0)
    if (norm(chords) == 0).any():
        raise ValueError(
            "points must each differ from the next, or there is no tangent. Remove repeats; "
            "a closed curve does not repeat its first point."
        )
    tangents, binormals = _curve_directions(_direction(chords), closed)
    if kind == "frenet":
        frames = _from_axes(tangents, np.cross(binormals, tangents))
    else:
        binormal = np.where(np.isnan(binormals[0]), _perpendicular(tangents[0]), binormals[0])
        first_frame = _from_axes(tangents[0], np.cross(binormal, tangents[0]))
        frames = _parallel_transport(first_frame, tangents)
        if closed:
            frames = _spread_twist(frames, tangents, norm(chords))
    return np.moveaxis(continuous(frames), 0, -2)


def _curve_directions(chords: Floats, closed: bool) -> _CurveDirections:
    """Return the tangent and the binormal at each point, from unit chords along axis 0."""
    if len(chords) == 1:
        no_binormals = np.full((2, *chords.shape[1:]), np.nan)
        return _CurveDirections(np.concatenate([chords, chords]), no_binormals)
    if closed:
        before = np.roll(chords, 1, axis=0)
        after = chords
    else:
        before = chords[:-1]
        after = chords[1:]
    if (norm(before + after) < _STRAIGHT_SINE).any():
        raise ValueError(
            "points double back on themselves, so there is no tangent. Remove the cusp."
        )
    tangents = _direction(before + after)
    binormals = _direction(np.cross(before, after), _STRAIGHT_SINE)
    if closed:
        return _CurveDirections(tangents, binormals)
    # At an end, the curve is taken to follow the circle through the last three points. Its tangent
    # there is the neighbour's tangent, mirrored in the chord between them.
    end_chords = chords[[0, -1]]
    neighbor_tangents = tangents[[0, -1]]
    along_chord = np.sum(end_chords * neighbor_tangents, axis=-1, keepdims=True)
    end_tangents = 2 * end_chords * along_chord - neighbor_tangents
    return _CurveDirections(
        tangents=np.concatenate([end_tangents[:1], tangents, end_tangents[1:]]),
        binormals=np.concatenate([binormals[:1], binormals, binormals[-1:]]),
    )


def _parallel_transport(first_frame: Floats, tangents: Floats) -> Floats:
    """Carry a frame along a curve, by the smallest rotation from each tangent to the next."""
    frames = np.concatenate([first_frame[None], from_directions(tangents[:-1], tangents[1:])])
    # This is a cumulative product in log n passes. Each pass doubles the factors in each entry.
    n_factors = 1
    while n_factors < len(frames):
        frames[n_factors:] = multiply(frames[n_factors:], frames[:-n_factors])
        n_factors *= 2
    return as_unit(frames, "frames")


def _spread_twist(frames: Floats, tangents: Floats, lengths: Floats) -> Floats:
    """Remove the twist that frames gather around a closed curve, so that the last meets the first.

    Each frame is turned back in proportion to its distance along the chords of these `lengths`.
    """
    after_circuit = multiply(from_directions(tangents[-1], tangents[0]), frames[-1])
    y_axis = rotate(multiply(conjugate(frames[0]), after_circuit), [0, 1, 0])
    twist = np.arctan2(y_axis[..., 2], y_axis[..., 1])
    fraction_of_circuit = (np.cumsum(lengths, axis=0) - lengths) / lengths.sum(axis=0)
    return multiply(frames, from_axis_angle([1, 0, 0], -twist * fraction_of_circuit))


def _from_axes(x: Floats, y: Floats) -> Floats:
    """Return the rotation to the frame that has these perpendicular unit x and y axes."""
    x, y = np.broadcast_arrays(x, y)
    return from_orthonormal(np.stack([x, y, np.cross(x, y)], axis=-1))


def _direction(vectors: Floats, min_length: float = 0.0) -> Floats:
    """Return unit vectors, with NaN for vectors that are infinite or not above `min_length`."""
    length = norm(vectors)[..., None]
    return vectors / np.where((length > min_length) & (length < np.inf), length, np.nan)


def _perpendicular(unit: Floats) -> Floats:
    """Return some unit vector that is perpendicular to each given unit vector."""
    least_parallel_axis = np.eye(3)[np.abs(unit).argmin(axis=-1)]
    return _direction(np.cross(unit, least_parallel_axis))
