"""The ball that 3-D pictures of rotations are drawn in, with its scale in degrees."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np
from matplotlib.axes import Axes
from mpl_toolkits.mplot3d import Axes3D

from mda_quat._arrays import Floats
from mda_quat.plot import _style as style

#: A function from the angle of a rotation, in radians, to its distance from the ball's centre.
RadiusOfAngle: TypeAlias = Callable[[Floats], Floats]

# A figure that holds only a ball has this width and height, in inches.
BALL_SIZE = (4.4, 4.4)
# The lines and the texts of the ball have this gid, by which a later call finds them.
_BALL_GID = "ball"
# The caption has this gid.
_CAPTION_GID = "caption"
# The limits of the axes are this many times the radius of the ball.
_LIMIT_IN_RADII = 1.16
# The name of an axis stands this far beyond its end on the screen, as a fraction of the radius.
_AXIS_NAME_GAP = 0.13
# A circle is drawn through this many points.
_POINTS_ON_CIRCLE = 121
# From each angle that the surface may stand for to the angle between the rings, in degrees.
_RING_STEPS = {
    1: 0.5,
    2: 1,
    3: 1,
    6: 2,
    10: 5,
    15: 5,
    20: 10,
    30: 10,
    45: 15,
    60: 20,
    90: 30,
    120: 40,
    180: 60,
}
# The ball is seen from one of these elevations, in degrees.
_ELEVATIONS = (20, 35)
# It is seen from one of these azimuths, in degrees.
_AZIMUTHS = (30, 60, 120, 150, -30, -60, -120, -150)
# The first view is taken whose score reaches this fraction of the best score.
_GOOD_ENOUGH_VIEW = 0.9
# This fraction of the points' total variance is added along every axis, so that points on a line
# have a score too.
_ADDED_VARIANCE = 1e-3
# The labels of the rings may follow these directions, in degrees from the right of the screen.
_LABEL_DIRECTIONS = (50, 130, -50, -130, 65, 115, -65, -115)
# The labels hide a point if the cosine between its direction and theirs is above this.
_COSINE_TO_HIDE_POINT = 0.96
# They collide with the name of an axis if that cosine is above this.
_COSINE_TO_HIT_AXIS = 0.95


class _CameraAngles(NamedTuple):
    """From where 3-D axes are seen, in degrees."""

    elevation: float
    azimuth: float


class _ScreenAxes(NamedTuple):
    """The unit vectors ``(3,)`` that point to the right and up on the screen."""

    right: Floats
    up: Floats


def axes_3d(ax: Axes | None, size: tuple[float, float] = BALL_SIZE) -> Axes3D:
    """Return 3-D axes: the user's, new ones, or ones that replace the user's empty flat axes."""
    if ax is None:
        return style.new_figure(*size).add_subplot(projection="3d")
    style.check_axes(ax)
    if ax.name == "3d":
        return ax
    if ax.has_data():
        raise ValueError("ax must be 3-D or empty for this plot. Make it with projection='3d'.")
    figure = ax.figure
    place_in_grid = ax.get_subplotspec()
    bounds = ax.get_position().bounds
    ax.remove()
    if place_in_grid is None:
        return figure.add_axes(bounds, projection="3d")
    return figure.add_subplot(place_in_grid, projection="3d")


def draw_ball(ax: Axes3D, points: Floats, radius_of: RadiusOfAngle, whole: bool = False) -> None:
    """Draw the smallest ball around `points` ``(n, 3)``, seen from where they spread the most.

    A `whole` ball reaches to 180°, wherever the points are. A second call on the same axes keeps
    the view, and enlarges the ball if it must.
    """
    needed_radius = np.inf if whole else np.linalg.norm(points, axis=1).max(initial=0)
    earlier_ball = [artist for artist in ax.get_children() if artist.get_gid() == _BALL_GID]
    if earlier_ball:
        # This is a little below the earlier radius, so that rounding cannot enlarge the ball.
        earlier_radius = 0.999 * ax.get_xlim()[1] / _LIMIT_IN_RADII
        needed_radius = max(needed_radius, earlier_radius)
        for artist in earlier_ball:
            artist.remove()
    else:
        ax.view_init(*_best_camera(points))

    surface_angle = _surface_angle(needed_radius, radius_of)
    radius = float(radius_of(np.radians(surface_angle)))
    screen = _screen_axes(_CameraAngles(ax.elev, ax.azim))
    _draw_rings(ax, screen, surface_angle, radius_of, _label_direction(points, screen))
    _draw_equator_and_axes(ax, screen, radius)

    limits = (-_LIMIT_IN_RADII * radius, _LIMIT_IN_RADII * radius)
    ax.set(xlim=limits, ylim=limits, zlim=limits)
    ax.set_proj_type("ortho")
    ax.set_box_aspect((1, 1, 1), zoom=1.7)
    ax.set_axis_off()
    ax.computed_zorder = False


def caption(ax: Axes3D, text: str) -> None:
    """Say under a ball what it shows, in place of any earlier caption."""
    for artist in list(ax.texts):
        if artist.get_gid() == _CAPTION_GID:
            artist.remove()
    ax.text2D(
        0.5, 0, text, transform=ax.transAxes, ha="center", va="top", gid=_CAPTION_GID, size="small"
    )


def _surface_angle(needed_radius: float, radius_of: RadiusOfAngle) -> int:
    """Return the smallest round angle, in degrees, whose ball has at least this radius."""
    for angle in _RING_STEPS:
        if radius_of(np.radians(angle)) >= needed_radius:
            return angle
    return 180


def _circle(first_axis: Floats, second_axis: Floats) -> Floats:
    """Return points ``(n, 3)`` of the unit circle in the plane of two unit vectors."""
    angles = np.linspace(0, 2 * np.pi, _POINTS_ON_CIRCLE)[:, None]
    return np.cos(angles) * first_axis + np.sin(angles) * second_axis


def _draw_rings(
    ax: Axes3D,
    screen: _ScreenAxes,
    surface_angle: int,
    radius_of: RadiusOfAngle,
    label_direction: Floats,
) -> None:
    """Draw the outlines of the spheres of equal angle, each with its label."""
    circle = _circle(screen.right, screen.up)
    step = _RING_STEPS[surface_angle]
    for angle in np.arange(step, surface_angle + step / 2, step):
        radius = radius_of(np.radians(angle))
        _draw_guide(ax, radius * circle, lw=1 if angle == surface_angle else 0.5)
        _write(ax, radius * label_direction, f"{angle:g}°", fontsize="small")


def _draw_equator_and_axes(ax: Axes3D, screen: _ScreenAxes, radius: float) -> None:
    """Draw the equator, and the three axes with a dot and a name at their positive ends."""
    unit_vectors = np.eye(3)
    _draw_guide(ax, radius * _circle(unit_vectors[0], unit_vectors[1]), lw=0.5, ls=":")
    for name, end in zip("xyz", radius * unit_vectors, strict=True):
        _draw_guide(ax, np.array([-end, end]), lw=0.6, marker="o", ms=2.5, markevery=[1])
        length_on_screen = np.hypot(end @ screen.right, end @ screen.up)
        stretch = 1 + _AXIS_NAME_GAP * radius / length_on_screen
        _write(ax, stretch * end, name, style="italic")


def _draw_guide(ax: Axes3D, points: Floats, **line_options: object) -> None:
    """Draw a line of the ball through points ``(n, 3)``, behind the data."""
    ax.plot(*points.T, color=style.GUIDE, gid=_BALL_GID, zorder=0, **line_options)


def _write(ax: Axes3D, position: Floats, text: str, **font_options: str) -> None:
    """Write a text of the ball at a position ``(3,)``, in front of the data."""
    ax.text(
        *position,
        text,
        path_effects=style.halo(ax.get_facecolor()),
        gid=_BALL_GID,
        ha="center",
        va="center",
        zorder=9,
        clip_on=False,
        **font_options,
    )


def _screen_axes(camera: _CameraAngles) -> _ScreenAxes:
    elevation, azimuth = np.radians(camera)
    right = np.array([-np.sin(azimuth), np.cos(azimuth), 0])
    up_x = -np.sin(elevation) * np.cos(azimuth)
    up_y = -np.sin(elevation) * np.sin(azimuth)
    return _ScreenAxes(right, up=np.array([up_x, up_y, np.cos(elevation)]))


def _best_camera(points: Floats) -> _CameraAngles:
    """Return a view in which the points ``(n, 3)`` cover about as much of the screen as they can.

    The score of a view is the determinant of the points' covariance on the screen.
    """
    cameras = [
        _CameraAngles(elevation, azimuth) for elevation in _ELEVATIONS for azimuth in _AZIMUTHS
    ]
    if len(points) < 2:
        return cameras[0]
    covariance = np.cov(points.T) + _ADDED_VARIANCE * np.var(points, axis=0).sum() * np.eye(3)
    scores = np.empty(len(cameras))
    for index, camera in enumerate(cameras):
        projection = np.array(_screen_axes(camera))
        scores[index] = np.linalg.det(projection @ covariance @ projection.T)
    is_good = scores >= _GOOD_ENOUGH_VIEW * scores.max()
    return cameras[int(is_good.argmax())]


def _label_direction(points: Floats, screen: _ScreenAxes) -> Floats:
    """Return the diagonal ``(3,)`` of the screen along which labels hide the fewest points."""
    candidates = np.radians(_LABEL_DIRECTIONS)
    point_directions = np.arctan2(points @ screen.up, points @ screen.right)
    is_hidden = np.cos(point_directions[:, None] - candidates) > _COSINE_TO_HIDE_POINT
    costs = is_hidden.sum(axis=0)
    for axis in np.eye(3):
        axis_direction = np.arctan2(axis @ screen.up, axis @ screen.right)
        hits_axis = np.cos(axis_direction - candidates) > _COSINE_TO_HIT_AXIS
        # To collide with the name of an axis is worse than to hide all the points.
        costs[hits_axis] += len(points) + 1
    best = candidates[costs.argmin()]
    return np.cos(best) * screen.right + np.sin(best) * screen.up
