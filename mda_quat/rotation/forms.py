"""Rarer forms of a rotation (Horn; section 3.3.1.2 of *Molecular modelling and graphics*)."""

from functools import cache
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mda_quat._arrays import Floats, as_array, as_integer, as_unit, check_choice, norm
from mda_quat.rotation.algebra import from_scalar_and_vector, multiply, shortest_rotation

Form: TypeAlias = Literal["left", "right", "S", "T", "complex"]

_FORMS = ("left", "right", "S", "T", "complex")
# This is the scalar part of a rotation by 180°, which round-off makes 6e-17 and not zero.
_COS_HALF_TURN = np.cos(np.pi / 2)
# These are the diagonals of the identity and of the half turns about x, y and z. They are the
# corners of a tetrahedron, which holds the diagonals of all rotations.
_CORNERS = np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]])
# A diagonal may lie so far outside the tetrahedron that a squared component is this far below zero.
_DIAGONAL_TOLERANCE = 1e-6
# An element of a product matrix may deviate from its form by this fraction of the length of q.
_FORM_TOLERANCE = 0.01


def to_gibbs(q: ArrayLike) -> Floats:
    """Return the Gibbs (Rodrigues) vector: along the axis, and ``tan(θ/2)`` long.

    Parameters
    ----------
    q : array_like, shape (..., 4)

    Returns
    -------
    ndarray, shape (..., 3)
        At 180° it is 1.6e16 long, as ``np.tan(np.pi / 2)`` is, so the axis is kept.

    Examples
    --------
    >>> to_gibbs([0.5, 0.5, 0.5, 0.5])  # 120° about the diagonal
    array([1., 1., 1.])
    """
    q = shortest_rotation(as_unit(q, "q"))
    return q[..., 1:] / np.maximum(q[..., :1], _COS_HALF_TURN)


def from_gibbs(gibbs: ArrayLike) -> Floats:
    """Return the rotation of a Gibbs vector.

    Parameters
    ----------
    gibbs : array_like, shape (..., 3)

    Returns
    -------
    ndarray, shape (..., 4)
        With a positive scalar part.
    """
    return as_unit(from_scalar_and_vector(np.ones(()), as_array(gibbs, "gibbs", (..., 3))), "gibbs")


def multiply_gibbs(a: ArrayLike, b: ArrayLike) -> Floats:
    """Return the Gibbs vector of `b`, then `a`: ``(a + b + a × b) / (1 - a · b)``.

    Parameters
    ----------
    a, b : array_like, shape (..., 3)

    Returns
    -------
    ndarray, shape (..., 3)
        Finite even where ``a · b = 1``; see `to_gibbs`.
    """
    a = as_array(a, "a", (..., 3))
    b = as_array(b, "b", (..., 3))
    return to_gibbs(multiply(from_gibbs(a), from_gibbs(b)))


def to_diagonal(q: ArrayLike) -> tuple[Floats, Floats]:
    """Return the diagonal ``(p, q, r)`` of the rotation matrix, and the signs that complete it.

    The form keeps only half the digits of a component that is near zero, so it does not suit
    small rotations.

    Parameters
    ----------
    q : array_like, shape (..., 4)

    Returns
    -------
    diagonal : ndarray, shape (..., 3)
    signs : ndarray, shape (..., 4)
        ±1 for the square roots S, P, Q and R, in this order: scalar first.
    """
    q = as_unit(q, "q")
    return q**2 @ _CORNERS, np.where(q == 0, 1.0, np.sign(q))


def from_diagonal(diagonal: ArrayLike, signs: ArrayLike = (1, 1, 1, 1)) -> Floats:
    """Return the rotation whose matrix has a given diagonal.

    Parameters
    ----------
    diagonal : array_like, shape (..., 3)
        Within the tetrahedron of (1, 1, 1), (1, -1, -1), (-1, 1, -1) and (-1, -1, 1).
    signs : array_like, shape (..., 4), optional
        ±1 for each component of the result. The sixteen choices give eight rotations.

    Returns
    -------
    ndarray, shape (..., 4)
    """
    squares = (1 + as_array(diagonal, "diagonal", (..., 3)) @ _CORNERS.T) / 4
    signs = as_array(signs, "signs", (..., 4))
    if (squares < -_DIAGONAL_TOLERANCE).any():
        raise ValueError(
            "diagonal is that of no rotation: it must lie within the tetrahedron of (1, 1, 1), "
            "(1, -1, -1), (-1, 1, -1) and (-1, -1, 1)."
        )
    if (np.abs(np.abs(signs) - 1) > 0).any():
        raise ValueError(f"signs must each be 1 or -1, got {np.unique(signs)[:6]}.")
    return as_unit(signs * np.sqrt(np.maximum(squares, 0)), "diagonal")


def to_product_matrix(q: ArrayLike, form: Form) -> NDArray[Any]:
    """Return a matrix that does the work of a quaternion product.

    Parameters
    ----------
    q : array_like, shape (..., 4)
        Scalar first, and of any length.
    form : {"left", "right", "S", "T", "complex"}
        ``"left"`` and ``"right"`` are Horn's: ``matrix @ p`` is ``q p`` and ``p q``.
        ``"S"`` and ``"T"`` are Diamond's, and act on columns with the scalar *last*: ``T @ p``
        is ``q p``, and ``S @ S`` is the rotation in homogeneous coordinates.
        ``"complex"`` is Karney's 2 × 2 matrix.

    Returns
    -------
    ndarray, shape (..., 4, 4), or complex of shape (..., 2, 2)
    """
    check_choice(form, "form", _FORMS)
    return np.tensordot(as_array(q, "q", (..., 4)), _unit_matrices(form), axes=1)


def from_product_matrix(matrix: ArrayLike, form: Form) -> Floats:
    """Return the quaternion of a matrix made by `to_product_matrix`.

    Parameters
    ----------
    matrix : array_like, shape (..., 4, 4), or (..., 2, 2) if complex
    form : {"left", "right", "S", "T", "complex"}

    Returns
    -------
    ndarray, shape (..., 4)

    Raises
    ------
    ValueError
        If the matrix is more than 1 % from that form, as is one of another form.
    """
    check_choice(form, "form", _FORMS)
    units = _unit_matrices(form)
    shape = (..., *units.shape[1:])
    given = np.asarray(matrix)
    as_array(given.real if form == "complex" else given, "matrix", shape)
    # The four unit matrices are orthogonal, so each component is a projection on one of them.
    q = np.tensordot(given, units.conj(), axes=([-2, -1], [1, 2])).real / units.shape[1]
    deviation = np.abs(given - np.tensordot(q, units, axes=1)).max(axis=(-1, -2))
    if (deviation > _FORM_TOLERANCE * norm(q)).any():
        raise ValueError(f"matrix does not have the pattern of the {form!r} form. Check form=.")
    return q


def rotate_by_series(rotvec: ArrayLike, vectors: ArrayLike, order: int) -> Floats:
    """Rotate by the series of cross products ``d_n = rotvec × d_(n-1) / n``, cut off.

    Order 1 is the linearised rotation of refinement and of normal modes. For the exact
    rotation use `rotate`.

    Parameters
    ----------
    rotvec : array_like, shape (..., 3)
        The axis times the angle θ, in radians.
    vectors : array_like, shape (..., 3)
    order : int
        The last term. The relative error is at most ``θ ** (order + 1) / (order + 1)!``,
        so 28 reaches round-off up to 180°.

    Returns
    -------
    ndarray, shape (..., 3)
    """
    rotvec, term = np.broadcast_arrays(
        as_array(rotvec, "rotvec", (..., 3)), as_array(vectors, "vectors", (..., 3))
    )
    total = term.copy()
    for n in range(1, as_integer(order, "order", minimum=0) + 1):
        term = np.cross(rotvec, term) / n
        total += term
    return total


@cache
def _unit_matrices(form: str) -> NDArray[Any]:
    """Return the matrices of 1, i, j and k in one of the forms of `to_product_matrix`."""
    if form == "complex":
        return np.array(
            [[[1, 0], [0, 1]], [[1j, 0], [0, -1j]], [[0, 1], [-1, 0]], [[0, 1j], [1j, 0]]]
        )
    products = multiply(np.eye(4)[:, None], np.eye(4))
    if form == "right":
        return products.transpose(1, 2, 0)
    left = products.transpose(0, 2, 1)
    if form == "left":
        return left
    scalar_last = np.roll(left, (-1, -1), axis=(1, 2))
    if form == "T":
        return scalar_last
    return -scalar_last * [1, 1, 1, -1]
