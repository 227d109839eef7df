"""Turn vectors: the volume-preserving map of rotations to the unit ball (Karney, eq. 23)."""

import math

import numpy as np
from numpy.typing import ArrayLike

from mda_quat._arrays import Floats, as_array
from mda_quat.rotation.algebra import length_and_direction
from mda_quat.rotation.conversions import from_axis_angle, to_axis_angle

# These are the coefficients of (θ - sin θ) / θ³ in powers of θ², highest first. The series is exact
# to round-off up to θ = π.
_SERIES = [(-1) ** k / math.factorial(2 * k + 3) for k in range(14)][::-1]
# A turn is on a shell if the cube of its length is within this fraction of the shell's.
_SHELL_TOLERANCE = 8 * np.finfo(float).eps
# This many steps of Newton's method refine the first guess of a turn's angle.
_N_NEWTON_STEPS = 4


def to_turn(q: ArrayLike) -> Floats:
    """Return the turn: along the axis, and ``((θ - sin θ) / π) ** (1/3)`` long.

    Uniform orientations fill the unit ball uniformly, so ordinary statistics apply to turns.

    Parameters
    ----------
    q : array_like, shape (..., 4)

    Returns
    -------
    ndarray, shape (..., 3)
        In the unit ball, and the same for `q` and ``-q``.

    Examples
    --------
    >>> to_turn([0, 0, 0, 1]).round(12)  # 180° about z
    array([0., 0., 1.])
    """
    axis, angle = to_axis_angle(q)
    return axis * turn_length(angle)[..., None]


def from_turn(turn: ArrayLike) -> Floats:
    """Return the rotation of a turn, inside the unit ball or beyond it.

    Beyond the ball the angle passes 180°, and the shells ``|u|³ = 2, 4, ...`` are the identity.
    The map has an infinite slope there, so the last digit of `turn` moves the angle by 1e-5.
    A turn within round-off of a shell is taken to be on it.

    Parameters
    ----------
    turn : array_like, shape (..., 3)

    Returns
    -------
    ndarray, shape (..., 4)
    """
    length, axis = length_and_direction(as_array(turn, "turn", (..., 3)))
    return from_axis_angle(axis, turn_angle(length))


def turn_length(angle: Floats) -> Floats:
    """Return the length of the turn for angles from 0 to π."""
    return np.minimum(angle * np.cbrt(np.polyval(_SERIES, angle * angle) / np.pi), 1.0)


def turn_angle(length: Floats) -> Floats:
    """Return the angle in radians for turns of any length: the inverse of eq. 23b."""
    # The cube of the length is (θ - sin θ) / π, which grows by 2 with each full turn. The nearest
    # whole number of turns is taken off first, so that θ is between -π and π.
    volume = length**3
    shell = np.round(volume / 2)
    remainder = volume - 2 * shell
    remainder = np.where(np.abs(remainder) <= _SHELL_TOLERANCE * volume, 0.0, remainder)
    # Solve θ (6 (θ - sin θ) / θ³)^(1/3) = target, which is nearly linear, by Newton's method. The
    # first guess is the start of the inverse series.
    target = np.cbrt(6 * np.pi) * np.where(shell == 0, length, np.cbrt(remainder))
    angle = target * (1 + target**2 / 60 + target**4 / 1400)
    for _ in range(_N_NEWTON_STEPS):
        factor = np.cbrt(6 * np.polyval(_SERIES, angle * angle))
        slope = (np.sinc(angle / (2 * np.pi)) / factor) ** 2
        angle = angle - (angle * factor - target) / slope
    return np.clip(angle, -np.pi, np.pi) + 2 * np.pi * shell
