"""The orientations and their states, drawn in the ball of turns."""

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.transforms import ScaledTranslation
from mpl_toolkits.mplot3d import Axes3D
from mpl_toolkits.mplot3d.proj3d import proj_transform

from mda_quat._arrays import Floats
from mda_quat.models.base import Finished
from mda_quat.models.fit.model import FitModel
from mda_quat.models.states.model import StatesModel
from mda_quat.models.states.shapes import StateShapes
from mda_quat.plot import _style as style
from mda_quat.plot._ball import axes_3d, caption, draw_ball
from mda_quat.plot._cloud import MANY_DOTS, dot_style
from mda_quat.plot._inputs import ShownBodies
from mda_quat.plot._labels import offsets_without_overlap, to_page
from mda_quat.plot._models import model_of
from mda_quat.plot._pose_coordinates import PoseCoordinates
from mda_quat.rotation import from_rotvec, multiply
from mda_quat.rotation.turns import turn_length

# At most this many poses are drawn.
_MOST_DOTS = 4000
# Many dots are only this opaque if there are states, so that the ellipsoids show.
_OPACITY_WITH_STATES = 0.45
# Half of a Gaussian in three dimensions lies within this many standard deviations.
_DEVIATIONS_FOR_HALF = 1.5382
# Each wire of an ellipsoid is drawn through this many points.
_POINTS_ON_WIRE = 97
# One in this many of those points counts for the size of the ball and for the view.
_WIRE_STRIDE = 50
# A wire is taken to leave the ball where a step is longer than this many median steps, plus the
# margin below.
_JUMP_IN_MEDIAN_STEPS = 8
# This margin is in units of the radius of the whole ball.
_JUMP_MARGIN = 0.05
# A state that is narrower than this, in degrees, would be hidden by its number.
_NARROW_STATE = 8
# The number of such a state is lifted by this many points.
_LIFT = 9.0
# Half the width of a digit is this many points.
_HALF_DIGIT_WIDTH = 3.5
# Half the height of a digit is this many points.
_HALF_DIGIT_HEIGHT = 5.5


def turn_ball(analysis: Finished, *, body: int | None = None, ax: Axes | None = None) -> Axes:
    """Draw the orientations as turns from their mean, with each state's 50 % ellipsoid.

    A dot lies along the axis of its rotation, and the rings are the outlines of the spheres of
    equal angle. Uniform orientations
    fill the ball evenly. Opposite points at 180° are the same, so a state there shows on both
    sides. At most 4,000 poses are drawn, spread over the run.

    Parameters
    ----------
    analysis : OrientationFit or OrientationDistribution
        Only a distribution has states.
    body : int, optional
        One of many bodies. By default all are drawn: about one mean if they share states, and
        else each about its own.
    ax : matplotlib.axes.Axes, optional
        3-D axes. Empty flat ones are replaced by those.

    Returns
    -------
    mpl_toolkits.mplot3d.axes3d.Axes3D
    """
    bodies = ShownBodies(model_of(analysis, FitModel), body)
    bodies.weights()  # This refuses a body without coordinates, before there is a figure.
    ball = axes_3d(ax)
    style.legend(ball, draw_turns(ball, bodies), centered=True)
    return ball


def draw_turns(ax: Axes3D, bodies: ShownBodies) -> list[Artist]:
    """Draw the ball with its dots and ellipsoids, and return the entries of its legend."""
    chart = PoseCoordinates(bodies)
    sample = bodies.sample(_MOST_DOTS)
    turns = chart.turns(bodies.select(bodies.poses.quaternions)[sample], sample.bodies)
    coloring = bodies.coloring()
    dots = dot_style(len(turns))
    if bodies.n_states and len(turns) > MANY_DOTS:
        dots = dots._replace(opacity=_OPACITY_WITH_STATES)
    ax.scatter(
        *turns.T,
        c=coloring.palette[coloring.color_indices[sample]],
        s=dots.area,
        alpha=dots.opacity,
        linewidths=0,
        depthshade=False,
        rasterized=True,
    )

    if isinstance(bodies.model, StatesModel):
        _draw_ball_with_states(ax, bodies.model, chart, turns)
    else:
        draw_ball(ax, turns, turn_length)

    if chart.has_one_mean:
        caption(ax, "Turn from the mean orientation")
    else:
        caption(ax, "Turn from each body's own mean")
    return coloring.legend_entries


def _draw_ball_with_states(
    ax: Axes3D, model: StatesModel, chart: PoseCoordinates, turns: Floats
) -> None:
    """Draw the ellipsoids, a ball that holds them and the `turns`, and the states' numbers."""
    # A state of free tumbling has no shape to draw.
    states = np.flatnonzero(~model.is_free[: style.MOST_COLORS]).tolist()
    points_in_ball = [turns]
    for state in states:
        wires = chart.turns(_ellipsoid_wires(model.shapes, state))
        color = style.darker(style.colors(state))
        ax.plot(*_join_wires(wires).T, color=color, lw=0.7, zorder=3, label=f"state {state}")
        points_in_ball.append(wires.reshape(-1, 3)[::_WIRE_STRIDE])
    draw_ball(ax, np.vstack(points_in_ball), turn_length)
    if model.n_states > 1:
        _write_state_numbers(ax, model.shapes, states, chart)


def _sphere_wires() -> Floats:
    """Return three meridians and three parallels ``(6, n, 3)`` of the unit sphere, about x."""
    angles = np.linspace(0, 2 * np.pi, _POINTS_ON_WIRE)
    cos = np.cos(angles)
    sin = np.sin(angles)
    wires = []
    for longitude in np.radians([0, 60, 120]):
        wires.append(np.column_stack([cos, sin * np.cos(longitude), sin * np.sin(longitude)]))
    for latitude in (-0.6, 0, 0.6):
        height = np.full(_POINTS_ON_WIRE, np.sin(latitude))
        wires.append(np.column_stack([height, cos * np.cos(latitude), sin * np.cos(latitude)]))
    return np.array(wires)


def _ellipsoid_wires(shapes: StateShapes, state: int) -> Floats:
    """Return wires ``(6, n, 4)`` of quaternions on the ellipsoid that holds half of a state."""
    along_principal_axes = _DEVIATIONS_FOR_HALF * _sphere_wires() * shapes.widths[state]
    rotation_vectors = np.radians(along_principal_axes @ shapes.axes[state])
    return multiply(from_rotvec(rotation_vectors), shapes.means[state])


def _join_wires(wires: Floats) -> Floats:
    """Join wires ``(n_wires, n, 3)`` into one line, which rows of NaN interrupt.

    The line is interrupted after each wire, and wherever a wire leaves the ball and comes back in
    on the opposite side.
    """
    # The step after the last point of a wire is NaN.
    steps = np.linalg.norm(np.diff(wires, axis=1, append=np.nan), axis=-1).ravel()
    longest_step = _JUMP_IN_MEDIAN_STEPS * np.nanmedian(steps) + _JUMP_MARGIN
    is_joined = steps <= longest_step
    return np.insert(wires.reshape(-1, 3), np.flatnonzero(~is_joined) + 1, np.nan, axis=0)


def _write_state_numbers(
    ax: Axes3D, shapes: StateShapes, states: list[int], chart: PoseCoordinates
) -> None:
    """Write each state's number on it, or beside it if it would hide the state or a number."""
    means = chart.turns(shapes.means[states])
    ax.apply_aspect()
    x, y, _ = proj_transform(*means.T, ax.get_proj())
    means_on_page = to_page(ax, np.column_stack([x, y]))

    lifts = np.zeros((len(states), 2))
    lifts[shapes.widths[states, 0] < _NARROW_STATE, 1] = _LIFT
    half_sizes = np.array(
        [[_HALF_DIGIT_WIDTH * len(str(state)) + 1, _HALF_DIGIT_HEIGHT] for state in states]
    )
    offsets = lifts + offsets_without_overlap(means_on_page + lifts, half_sizes)

    for state, mean, offset in zip(states, means, offsets, strict=True):
        inches_right, inches_up = offset / style.POINTS_PER_INCH
        shift = ScaledTranslation(inches_right, inches_up, ax.figure.dpi_scale_trans)
        ax.text(
            *mean,
            str(state),
            color=style.darker(style.colors(state)),
            transform=ax.transData + shift,
            ha="center",
            va="center",
            weight="bold",
            path_effects=style.halo(),
            zorder=8,
        )
