"""Quadrature over the orientations near a given one (Karney, end of section VIII)."""

import numpy as np
from numpy.typing import ArrayLike

from mda_quat._arrays import Floats, as_array, as_integer, as_unit
from mda_quat.rotation.algebra import multiply
from mda_quat.rotation.conversions import from_axis_angle
from mda_quat.rotation.turns import turn_length


def ball_quadrature(
    radius: float, order: int = 12, center: ArrayLike = (1, 0, 0, 0)
) -> tuple[Floats, Floats]:
    """Return a Gauss rule for the ball of turns that lie within an angle of `center`.

    The radial nodes are spaced in the angle rather than in the length of the turn. The integral is
    the same, but the rule converges as fast for a ball of 180° as for a small one.

    Parameters
    ----------
    radius : float
        Karney's Θ, in radians and at most π.
    order : int, optional
        The number of shells, and of latitudes on each. There are ``2 * order**3`` points.
    center : array_like, shape (4,), optional

    Returns
    -------
    quaternions : ndarray, shape (2 * order**3, 4)
    weights : ndarray, shape (2 * order**3,)
        They sum to the ball's share of all orientations, ``(Θ - sin Θ) / π``. So
        ``weights @ density(quaternions)`` is the probability of the ball.

    Examples
    --------
    >>> quaternions, weights = ball_quadrature(np.pi / 2)
    >>> round(float(weights.sum()), 4)
    0.1817
    """
    max_angle = as_array(radius, "radius", (), finite=True)
    if not 0 < max_angle <= np.pi:
        raise ValueError(f"radius must be in radians, above 0 and at most π; got {radius!r}.")
    order = as_integer(order, "order", minimum=1)
    center = as_unit(as_array(center, "center", (4,), finite=True), "center")
    # The Gauss-Legendre nodes, from -1 to 1, give both the angles of the shells and the z
    # components of the axes. The azimuths of the axes are spaced evenly.
    nodes, node_weights = np.polynomial.legendre.leggauss(order)
    angles = max_angle * (nodes + 1) / 2
    azimuths = np.pi * (np.arange(2 * order) + 0.5) / order
    distance_from_z = np.sqrt(1 - nodes**2)[:, None]
    x = distance_from_z * np.cos(azimuths)
    y = distance_from_z * np.sin(azimuths)
    axes = np.stack(np.broadcast_arrays(x, y, nodes[:, None]), axis=-1)
    q = multiply(from_axis_angle(axes, angles[:, None, None]), center)

    # The volume of the shell of rotations by θ is proportional to sin²(θ / 2).
    shell_weights = node_weights * np.sin(angles / 2) ** 2
    weights = np.outer(shell_weights, node_weights).repeat(2 * order)
    ball_fraction = turn_length(max_angle) ** 3
    return q.reshape(-1, 4), weights * (ball_fraction / weights.sum())
