"""Orientations of a symmetric body: ``q`` and ``q g`` are alike for each ``g`` of its group."""

import numpy as np
from numpy.typing import ArrayLike

from mda_quat._arrays import Floats, Ints, as_array, as_unit
from mda_quat.rotation.algebra import angle, angle_between, canonical, conjugate, multiply

IDENTITY = np.array([1.0, 0.0, 0.0, 0.0])
# Rotations within this angle, in radians, count as the same. So rotations that were typed to three
# digits still form a group.
_SAME_ROTATION_ANGLE = np.radians(0.5)
# These are the names of the tetrahedral, octahedral and icosahedral groups, by their order.
_POLYHEDRAL_GROUPS = {12: "T", 24: "O", 60: "I"}


def fold(q: ArrayLike, symmetry: ArrayLike, toward: ArrayLike = (1, 0, 0, 0)) -> Floats:
    """Return the symmetry copy of each orientation that is nearest to a given one.

    Parameters
    ----------
    q : array_like, shape (..., 4)
    symmetry : array_like, shape (..., m, 4)
        The body's proper rotations in the reference's axes, the identity among them.
    toward : array_like, shape (..., 4), optional
        The identity by default.

    Returns
    -------
    ndarray, shape (..., 4)
        ``q g`` for the best ``g``.
    """
    q = as_unit(q, "q")
    group = as_unit(symmetry, "symmetry", (..., "m", 4))
    index = nearest_element(multiply(conjugate(q), as_unit(toward, "toward")), group)
    group = np.broadcast_to(group, (*index.shape, *group.shape[-2:]))
    return multiply(q, np.take_along_axis(group, index[..., None, None], axis=-2)[..., 0, :])


def nearest_element(q: Floats, group: Floats) -> Ints:
    """Return the index ``(...)`` of the element of `group` ``(..., m, 4)`` nearest to `q`."""
    return np.abs(np.einsum("...i,...mi->...m", q, group)).argmax(axis=-1)


def as_group(symmetry: ArrayLike | None) -> Floats:
    """Return a checked group ``(m, 4)`` that starts with the identity, which may be left out."""
    if symmetry is None:
        return IDENTITY[None].copy()
    given = as_unit(as_array(symmetry, "symmetry", ("m", 4), finite=True), "symmetry")
    group = canonical(np.vstack([IDENTITY, given]))
    repeats = np.tril(angle_between(group[:, None], group) < _SAME_ROTATION_ANGLE, k=-1).any(axis=1)
    group = group[~repeats]
    products = multiply(group[:, None], group)
    deviation = angle_between(products, group[nearest_element(products, group)]).max()
    if deviation > _SAME_ROTATION_ANGLE:
        raise ValueError(
            f"symmetry must be a group, but a product of two of its rotations is "
            f"{np.degrees(deviation):.1f}° from all of them. List every rotation, scalar first, "
            "e.g. mq.rotation.from_scipy(Rotation.create_group('D6'))."
        )
    return group


def group_name(group: Floats) -> str:
    """Return the Schoenflies name of a group of proper rotations ``(m, 4)``."""
    order = len(group)
    if order == 1:
        return "C1"
    # The smallest rotation after the identity gives the order of the principal axis.
    smallest_angle = np.sort(angle(group))[1]
    axis_order = round(2 * np.pi / smallest_angle)
    if order == axis_order:
        return f"C{order}"
    if order == 2 * axis_order:
        return f"D{axis_order}"
    return _POLYHEDRAL_GROUPS[order]
