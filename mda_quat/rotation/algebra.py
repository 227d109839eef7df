"""The algebra of quaternions (Karney, sections II and III)."""

import numpy as np
from numpy.typing import ArrayLike

from mda_quat._arrays import Floats, as_array, as_unit, norm


def multiply(p: ArrayLike, q: ArrayLike) -> Floats:
    """Return Hamilton's product ``p q``: the rotation `q`, then `p`.

    Parameters
    ----------
    p, q : array_like, shape (..., 4)
        Quaternions of any length, scalar first.

    Returns
    -------
    ndarray, shape (..., 4)

    Examples
    --------
    >>> multiply([0, 1, 0, 0], [0, 0, 1, 0])  # i j = k
    array([0., 0., 0., 1.])
    """
    a, b, c, d = np.moveaxis(as_array(p, "p", (..., 4)), -1, 0)
    w, x, y, z = np.moveaxis(as_array(q, "q", (..., 4)), -1, 0)
    return np.stack(
        [
            a * w - b * x - c * y - d * z,
            (a * x + b * w) + (c * z - d * y),
            (a * y + c * w) + (d * x - b * z),
            (a * z + d * w) + (b * y - c * x),
        ],
        axis=-1,
    )


def conjugate(q: ArrayLike) -> Floats:
    """Return the conjugate, which for a unit quaternion is the opposite rotation.

    Parameters
    ----------
    q : array_like, shape (..., 4)

    Returns
    -------
    ndarray, shape (..., 4)
    """
    return as_array(q, "q", (..., 4)) * [1.0, -1.0, -1.0, -1.0]


def inverse(q: ArrayLike) -> Floats:
    """Return the multiplicative inverse.

    Parameters
    ----------
    q : array_like, shape (..., 4)
        Quaternions of any length but zero.

    Returns
    -------
    ndarray, shape (..., 4)
    """
    q = as_array(q, "q", (..., 4))
    return conjugate(as_unit(q, "q")) / norm(q)[..., None]


def normalize(q: ArrayLike) -> Floats:
    """Return `q` scaled to length 1.

    Parameters
    ----------
    q : array_like, shape (..., 4)
        Quaternions of any length but zero.

    Returns
    -------
    ndarray, shape (..., 4)
    """
    return as_unit(q, "q")


def canonical(q: ArrayLike) -> Floats:
    """Return whichever of `q` and ``-q`` has its largest component positive.

    Parameters
    ----------
    q : array_like, shape (..., 4)

    Returns
    -------
    ndarray, shape (..., 4)
    """
    q = as_array(q, "q", (..., 4))
    largest = np.take_along_axis(q, np.abs(q).argmax(axis=-1, keepdims=True), axis=-1)
    # Adding zero turns -0.0 into 0.0.
    return np.where(largest < 0, -q, q) + 0.0


def continuous(q: ArrayLike) -> Floats:
    """Choose signs so that a series never jumps from `q` to ``-q``.

    Parameters
    ----------
    q : array_like, shape (n_frames, ..., 4)
        A series along the first axis. NaN entries are stepped over.

    Returns
    -------
    ndarray, shape (n_frames, ..., 4)
        The same orientations. The first has its largest component positive.
    """
    q = as_array(q, "q", (..., "n_frames", 4))
    valid = np.isfinite(q).all(axis=-1, keepdims=True)
    frame = np.arange(len(q)).reshape(-1, *[1] * (q.ndim - 1))
    latest_valid = np.maximum.accumulate(np.where(valid, frame, -1), axis=0)
    # Each frame is compared with the last valid frame before it, whose index is -1 if there is
    # none. Such a frame is compared with its own canonical form.
    before = np.concatenate([np.full_like(latest_valid[:1], -1), latest_valid[:-1]])
    previous = np.where(before < 0, canonical(q), np.take_along_axis(q, before, axis=0))
    reverses = np.sum(q * previous, axis=-1, keepdims=True) < 0
    # A frame changes its sign if the number of reversals up to it is odd.
    return np.where(np.logical_xor.accumulate(reverses, axis=0), -q, q)


def exp(q: ArrayLike) -> Floats:
    """Return the exponential. ``exp([0, s/2])`` rotates by ``|s|`` about `s` (Karney, eq. 9).

    Parameters
    ----------
    q : array_like, shape (..., 4)

    Returns
    -------
    ndarray, shape (..., 4)
    """
    q = as_array(q, "q", (..., 4))
    length, axis = length_and_direction(q[..., 1:])
    return np.exp(q[..., :1]) * from_scalar_and_vector(
        np.cos(length), np.sin(length)[..., None] * axis
    )


def log(q: ArrayLike) -> Floats:
    """Return the principal logarithm (Karney, eq. 10).

    Parameters
    ----------
    q : array_like, shape (..., 4)
        Quaternions of any length but zero. A negative real one is given the x axis.

    Returns
    -------
    ndarray, shape (..., 4)
        The vector part is at most π long.
    """
    q = as_array(q, "q", (..., 4))
    unit = as_unit(q, "q")
    sine, axis = length_and_direction(unit[..., 1:])
    return from_scalar_and_vector(np.log(norm(q)), np.arctan2(sine, unit[..., 0])[..., None] * axis)


def power(q: ArrayLike, exponent: ArrayLike) -> Floats:
    """Return ``exp(exponent * log(q))``: the rotation, `exponent` times as far.

    The sign of `q` matters: ``-q`` goes the other way round. ``power(q, 0.5)`` is the square
    root (Hanson, slide 60), and holds at ``q = -1`` too.

    Parameters
    ----------
    q : array_like, shape (..., 4)
    exponent : array_like, shape (...)

    Returns
    -------
    ndarray, shape (..., 4)
    """
    return exp(as_array(exponent, "exponent")[..., None] * log(q))


def rotate(q: ArrayLike, vectors: ArrayLike) -> Floats:
    """Rotate vectors actively (Karney, eq. 5).

    Parameters
    ----------
    q : array_like, shape (..., 4)
        Rotations; they are normalised.
    vectors : array_like, shape (..., 3)

    Returns
    -------
    ndarray, shape (..., 3)

    Examples
    --------
    A quarter turn about z takes x to y.

    >>> rotate([1, 0, 0, 1], [1, 0, 0]).round(12) + 0
    array([0., 1., 0.])
    """
    q = as_unit(q, "q")
    vectors = as_array(vectors, "vectors", (..., 3))
    twice_cross = 2 * np.cross(q[..., 1:], vectors)
    return vectors + q[..., :1] * twice_cross + np.cross(q[..., 1:], twice_cross)


def angle(q: ArrayLike) -> Floats:
    """Return the angle of a rotation.

    Parameters
    ----------
    q : array_like, shape (..., 4)

    Returns
    -------
    ndarray, shape (...)
        In radians, from 0 to π.
    """
    q = as_unit(q, "q")
    return 2 * np.arctan2(norm(q[..., 1:]), np.abs(q[..., 0]))


def angle_between(p: ArrayLike, q: ArrayLike) -> Floats:
    """Return the angle of the rotation that takes one orientation to another.

    Parameters
    ----------
    p, q : array_like, shape (..., 4)

    Returns
    -------
    ndarray, shape (...)
        In radians, from 0 to π, whatever the signs of `p` and `q`.
    """
    return angle(multiply(as_unit(q, "q"), conjugate(as_unit(p, "p"))))


def from_scalar_and_vector(scalar: Floats, vector: Floats) -> Floats:
    """Return quaternions ``(..., 4)`` from scalars ``(...)`` and vectors ``(..., 3)``."""
    q = np.empty((*np.broadcast_shapes(np.shape(scalar), vector.shape[:-1]), 4))
    q[..., 0] = scalar
    q[..., 1:] = vector
    return q


def length_and_direction(vector: Floats) -> tuple[Floats, Floats]:
    """Return the length ``(...)`` and direction ``(..., 3)``; zero is given the x axis."""
    length = norm(vector)
    is_zero = (length == 0)[..., None]
    direction = vector / np.where(is_zero, 1, length[..., None])
    return length, np.where(is_zero, [1.0, 0.0, 0.0], direction)


def shortest_rotation(q: Floats) -> Floats:
    """Return whichever of ``±q`` turns by at most 180°; at exactly 180°, the canonical one."""
    q = np.where(q[..., :1] < 0, -q, q)
    half_turn = q[..., 0] == 0
    if half_turn.any():
        q[half_turn] = canonical(q[half_turn])
    return q
