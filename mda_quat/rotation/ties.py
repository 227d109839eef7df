"""Choices that mathematics leaves open, made so that rounding errors do not make them.

The sign of an eigenvector, the axes within a plane of equal eigenvalues and the order of equal
values would otherwise differ from one processor to another.
"""

import numpy as np

from mda_quat._arrays import Floats, Ints

# Values that agree to this many decimals count as equal. Rounding errors are far smaller.
_DECIMALS = 6


def definite_sign(vectors: Floats) -> Floats:
    """Return +1 or -1 ``(..., 1)``: the factor that makes each unit vector's largest part positive.

    Of components that are equally large, the first counts.
    """
    place = np.abs(vectors).round(_DECIMALS).argmax(axis=-1, keepdims=True)
    return np.where(np.take_along_axis(vectors, place, axis=-1) < 0, -1.0, 1.0)


def two_axes_across(axis: Floats) -> Floats:
    """Return two unit vectors ``(2, 3)`` that make a right-handed frame with a unit `axis`."""
    least_aligned = np.eye(3)[np.abs(axis).round(_DECIMALS).argmin()]
    first = np.cross(axis, least_aligned)
    first /= np.linalg.norm(first)
    first *= definite_sign(first)
    return np.array([first, np.cross(axis, first)])


def ascending_order(values: Floats) -> Ints:
    """Return the indices that sort the values. Equal values keep their order, and NaN is last."""
    return np.argsort(values.round(_DECIMALS), kind="stable")


def first_smallest(values: Floats) -> int:
    """Return the index of the smallest value, or of the first among equal ones."""
    return int(values.round(_DECIMALS).argmin())
