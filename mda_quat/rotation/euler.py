"""Euler angles in any of the 24 conventions, by scipy."""

import re
import warnings

import numpy as np
from numpy.typing import ArrayLike

from mda_quat._arrays import Floats, as_array, as_unit
from mda_quat.rotation.algebra import canonical


def to_euler(q: ArrayLike, convention: str) -> Floats:
    """Return Euler angles.

    Parameters
    ----------
    q : array_like, shape (..., 4)
    convention : str
        Three axes in the order of the angles, as in scipy: lower case for the laboratory's
        fixed axes (``"zyz"``, ``"xyz"``), upper case for axes that move with the body
        (``"ZYZ"``, ``"XYZ"``).

    Returns
    -------
    ndarray, shape (..., 3)
        In radians. The first and third lie in [-π, π]. The second lies in [0, π] if the first
        and third axes are the same, and else in [-π/2, π/2].

    Notes
    -----
    Within 1e-7 rad of either end of the second angle's range the gimbal is locked: only the sum
    or the difference of the other two angles has a meaning. The third is then 0, and the angles
    still give the rotation, to that same 1e-7.

    Examples
    --------
    >>> np.degrees(to_euler([1, 0, 0, 1], "ZYZ")).round(9)  # locked: a quarter turn about z
    array([90.,  0.,  0.])
    """
    from scipy.spatial.transform import Rotation

    check_convention(convention)
    q = as_unit(q, "q")
    valid = np.isfinite(q).all(axis=-1)
    angles = np.full((*valid.shape, 3), np.nan)
    if valid.any():
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Gimbal lock")
            angles[valid] = Rotation.from_quat(q[valid], scalar_first=True).as_euler(convention)
    return angles


def from_euler(angles: ArrayLike, convention: str) -> Floats:
    """Return the rotation of Euler angles.

    Parameters
    ----------
    angles : array_like, shape (..., 3)
        In radians.
    convention : str
        As in `to_euler`.

    Returns
    -------
    ndarray, shape (..., 4)
        With the largest component positive.
    """
    from scipy.spatial.transform import Rotation

    check_convention(convention)
    angles = as_array(angles, "angles", (..., 3))
    valid = np.isfinite(angles).all(axis=-1)
    q = np.full((*valid.shape, 4), np.nan)
    if valid.any():
        q[valid] = Rotation.from_euler(convention, angles[valid]).as_quat(scalar_first=True)
    return canonical(q)


def check_convention(convention: str) -> None:
    """Raise ValueError unless `convention` names one of the 24 conventions."""
    if not (
        isinstance(convention, str)
        and re.fullmatch("[xyz]{3}|[XYZ]{3}", convention)
        and convention[0] != convention[1] != convention[2]
    ):
        raise ValueError(
            "convention must be three axes with no two neighbours alike, all lower case for fixed "
            f"axes ('zyz', 'xyz') or all upper case for the body's ('ZYZ'); got {convention!r}."
        )
