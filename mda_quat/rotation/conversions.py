"""Quaternions to and from matrices, axis and angle, rotation vectors and scipy."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from mda_quat._arrays import Floats, as_array, as_unit
from mda_quat.rotation.algebra import (
    canonical,
    from_scalar_and_vector,
    length_and_direction,
    shortest_rotation,
)

if TYPE_CHECKING:
    from scipy.spatial.transform import Rotation

# A matrix M is an exact rotation if no element of M Mᵀ differs from the identity by more than this.
_ORTHONORMAL_TOLERANCE = 1e-14


def to_matrix(q: ArrayLike) -> Floats:
    """Return the matrix that rotates column vectors (Karney, eq. 8).

    Parameters
    ----------
    q : array_like, shape (..., 4)

    Returns
    -------
    ndarray, shape (..., 3, 3)
    """
    w, x, y, z = np.moveaxis(as_unit(q, "q"), -1, 0)
    rows = [
        [1 - 2 * (y * y + z * z), 2 * (x * y - w * z), 2 * (x * z + w * y)],
        [2 * (x * y + w * z), 1 - 2 * (z * z + x * x), 2 * (y * z - w * x)],
        [2 * (x * z - w * y), 2 * (y * z + w * x), 1 - 2 * (x * x + y * y)],
    ]
    return np.stack([np.stack(row, axis=-1) for row in rows], axis=-2)


def from_matrix(matrix: ArrayLike) -> Floats:
    """Return the rotation nearest to a matrix, in the Frobenius norm.

    Parameters
    ----------
    matrix : array_like, shape (..., 3, 3)
        Rotation matrices, which may be rounded or noisy.

    Returns
    -------
    ndarray, shape (..., 4)
        With the largest component positive.

    Raises
    ------
    ValueError
        If a determinant is not positive: a reflection is no rotation.
    """
    matrix = as_array(matrix, "matrix", (..., 3, 3))
    valid = np.isfinite(matrix).all(axis=(-1, -2))
    m = matrix[valid]
    if (np.linalg.slogdet(m).sign <= 0).any():
        raise ValueError(
            f"matrix must be a proper rotation, got a determinant of {np.linalg.det(m).min():.3g}. "
            "A reflection (an improper rotation) has no quaternion; check the axes' handedness."
        )
    q = from_orthonormal(m)
    deviation = np.abs(m @ m.swapaxes(1, 2) - np.eye(3)).max(axis=(1, 2))
    is_noisy = deviation > _ORTHONORMAL_TOLERANCE
    q[is_noisy] = canonical(np.linalg.eigh(_key_matrix(m[is_noisy])).eigenvectors[..., -1])
    result = np.full((*valid.shape, 4), np.nan)
    result[valid] = q
    return result


def to_axis_angle(q: ArrayLike) -> tuple[Floats, Floats]:
    """Return the axis and the angle of a rotation (Karney, eq. 4).

    Parameters
    ----------
    q : array_like, shape (..., 4)

    Returns
    -------
    axis : ndarray, shape (..., 3)
        Unit vectors. The identity is given the x axis.
    angle : ndarray, shape (...)
        In radians, from 0 to π.
    """
    q = shortest_rotation(as_unit(q, "q"))
    sine, axis = length_and_direction(q[..., 1:])
    return axis, 2 * np.arctan2(sine, np.abs(q[..., 0]))


def from_axis_angle(axis: ArrayLike, angle: ArrayLike) -> Floats:
    """Return the right-handed rotation by `angle` about `axis` (Karney, eq. 4).

    Parameters
    ----------
    axis : array_like, shape (..., 3)
        Of any length but zero.
    angle : array_like, shape (...)
        In radians.

    Returns
    -------
    ndarray, shape (..., 4)
        Continuous in `angle`, so a full turn gives -1.
    """
    half = as_array(angle, "angle") / 2
    return from_scalar_and_vector(
        np.cos(half), np.sin(half)[..., None] * as_unit(axis, "axis", (..., 3))
    )


def to_rotvec(q: ArrayLike) -> Floats:
    """Return the axis times the angle, Karney's vector s.

    Parameters
    ----------
    q : array_like, shape (..., 4)

    Returns
    -------
    ndarray, shape (..., 3)
        In radians, at most π long.
    """
    axis, angle = to_axis_angle(q)
    return axis * angle[..., None]


def from_rotvec(rotvec: ArrayLike) -> Floats:
    """Return the rotation about a vector by its length (Karney, eq. 9).

    Parameters
    ----------
    rotvec : array_like, shape (..., 3)
        In radians.

    Returns
    -------
    ndarray, shape (..., 4)
    """
    angle, axis = length_and_direction(as_array(rotvec, "rotvec", (..., 3)))
    return from_axis_angle(axis, angle)


def to_scipy(q: ArrayLike) -> "Rotation":
    """Return scipy's form of the same rotations.

    Parameters
    ----------
    q : array_like, shape (..., 4)
        Scalar first. More than one leading axis needs scipy 1.17.

    Returns
    -------
    scipy.spatial.transform.Rotation
    """
    from scipy.spatial.transform import Rotation

    return Rotation.from_quat(as_unit(as_array(q, "q", finite=True), "q"), scalar_first=True)


def from_scipy(rotation: "Rotation") -> Floats:
    """Return the quaternions of scipy's rotations, scalar first.

    Parameters
    ----------
    rotation : scipy.spatial.transform.Rotation

    Returns
    -------
    ndarray, shape (..., 4)
        With the largest component positive.
    """
    if not hasattr(rotation, "as_quat"):
        raise TypeError(f"rotation must be a scipy Rotation, got {type(rotation).__name__}.")
    return canonical(rotation.as_quat(scalar_first=True))


def from_orthonormal(matrix: Floats) -> Floats:
    """Do what `from_matrix` does, unchecked, for matrices that are rotations or NaN."""
    # Each row of 4 q qᵀ is a multiple of q. The largest row has the least round-off.
    outer = _key_matrix(matrix) + np.eye(4)
    largest = outer.diagonal(axis1=-2, axis2=-1).argmax(axis=-1)
    row = np.take_along_axis(outer, largest[..., None, None], axis=-2)[..., 0, :]
    return canonical(as_unit(row, "matrix"))


def _key_matrix(m: Floats) -> Floats:
    """Return the symmetric 4×4 matrix whose top eigenvector is the rotation nearest to `m`.

    If `m` ``(..., 3, 3)`` is the matrix of the rotation q, the result is ``4 q qᵀ - I``.
    """
    trace = np.trace(m, axis1=-2, axis2=-1)
    key = np.empty((*m.shape[:-2], 4, 4))
    key[..., 1:, 1:] = m + m.swapaxes(-1, -2) - trace[..., None, None] * np.eye(3)
    key[..., 0, 0] = trace
    key[..., 0, 1:] = m[..., [2, 0, 1], [1, 2, 0]] - m[..., [1, 2, 0], [2, 0, 1]]
    key[..., 1:, 0] = key[..., 0, 1:]
    return key
