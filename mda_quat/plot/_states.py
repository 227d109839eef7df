"""The states: where they lie in the ball of turns, and how populated they are."""

from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import ScaledTranslation
from mpl_toolkits.mplot3d.proj3d import proj_transform

from mda_quat._arrays import Floats
from mda_quat.models.base import Finished
from mda_quat.models.states.model import StatesModel
from mda_quat.plot import _style as style
from mda_quat.plot._ball import caption, draw_ball, solid_axes
from mda_quat.plot._chart import Chart
from mda_quat.plot._cloud import dot_style
from mda_quat.plot._inputs import ShownBodies
from mda_quat.plot._models import model_of
from mda_quat.report.states import state_names
from mda_quat.rotation import from_rotvec, multiply
from mda_quat.rotation.turns import turn_length

_MOST_DOTS = 4000
_NARROW = 8  # degrees: a state that its number would hide
_HALF = 1.5382  # the standard deviations that hold half of a Gaussian in three dimensions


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
    bodies = ShownBodies(analysis, body)
    bodies.weights()  # refuses a body without frames, before there is a figure
    solid = solid_axes(ax)
    style.legend(solid, draw_turns(solid, bodies), centered=True)
    return solid


def populations(analysis: Finished, *, ax: Axes | None = None) -> Axes:
    """Draw the population of each state, with its standard error.

    Parameters
    ----------
    analysis : OrientationDistribution
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    results = model_of(analysis, StatesModel)
    ax = style.flat_axes(ax, (3.4, 2.8))
    ax.set(xlabel="State", ylabel="Population (%)")
    shares, errors = 100 * results.occupancy.populations, 100 * results.occupancy.population_errors
    states = np.arange(len(shares))
    if len(states) < 2:
        ax.set(xticks=[], yticks=[])
        style.notice(ax, "One state holds all frames" if len(states) else why_no_states(results))
        ax.set_axis_off()
        return ax
    ax.bar(states, shares, 0.7, color=style.colors(states))
    errors = np.where(np.isfinite(errors), errors, 100)  # unknown: anything is possible
    below, above = np.minimum(errors, shares), np.clip(100 - shares, 0, errors)
    cap = 3 if len(states) < 12 else 0
    ax.errorbar(states, shares, [below, above], fmt="none", ecolor=style.ink(), lw=1, capsize=cap)
    if len(states) <= 1.6 * style.width_of(ax):
        for state, top in zip(states, shares + above, strict=True):
            text = style.with_error(shares[state], 100 * results.occupancy.population_errors[state])
            place: dict[str, Any] = {"xytext": (0, 4), "textcoords": "offset points"}
            ax.annotate(text, (state, top), ha="center", size="small", **place)
    ax.set(xlim=(-0.6, states[-1] + 0.6), ylim=(0, 1.15 * (shares + above).max()))
    shown = slice(None, None, 1 + len(states) // int(5 * style.width_of(ax) + 1))
    ax.set_xticks(states[shown], state_names(results)[shown])
    ticks = MaxNLocator(5, steps=[1, 2, 2.5, 5, 10]).tick_values(*ax.get_ylim())
    ax.set_yticks([tick for tick in ticks if tick <= min(100, ax.get_ylim()[1])])
    return ax


def why_no_states(results: StatesModel) -> str:
    """Return why a distribution has no states."""
    return "No preferred orientation" if results.is_uniform else "No states: the bodies differ"


def draw_turns(ax: Any, bodies: ShownBodies) -> list[Artist]:
    """Draw the ball with its dots and ellipsoids, and return the entries of its legend."""
    chart, results = Chart(bodies), bodies.model
    picks = bodies.sample(_MOST_DOTS)
    turns = chart.turns(bodies.per_frame("quaternions")[picks], picks[1])
    dots = dot_style(len(turns))
    if bodies.n_states and len(turns) > 500:
        dots["alpha"] = 0.45
    kinds, palette, entries = bodies.colouring()
    ax.scatter(*turns.T, c=palette[kinds[picks]], depthshade=False, rasterized=True, **dots)

    reach = [turns]
    numbered = []
    for state in range(min(bodies.n_states, style.MOST_COLORS)):
        assert isinstance(results, StatesModel)
        if results.is_free[state]:  # it has no shape
            continue
        mean, color = results.shapes.means[state], style.darker(style.colors(state))
        wires = _HALF * _WIRES * results.shapes.widths[state] @ results.shapes.axes[state]
        wires = chart.turns(multiply(from_rotvec(np.radians(wires)), mean))
        reach.append(wires.reshape(-1, 3)[::50])
        ax.plot(*_broken(wires).T, color=color, lw=0.7, zorder=3, label=f"state {state}")
        numbered.append(state)
    draw_ball(ax, np.vstack(reach), turn_length)
    if isinstance(results, StatesModel) and bodies.n_states > 1:
        _number(ax, numbered, chart.turns(results.shapes.means[numbered]), results.shapes.widths)
    caption(
        ax,
        "Turn from the mean orientation"
        if chart.has_one_mean
        else "Turn from each body's own mean",
    )
    return entries


def _number(ax: Any, states: list[int], places: Floats, widths: Floats) -> None:
    """Write each state's number on it; or beside it, if that would hide it or another number."""
    ax.apply_aspect()
    flat = np.column_stack(proj_transform(*places.T, ax.get_proj())[:2])
    points = ax.transData.transform(flat) * 72 / ax.figure.dpi
    lifts = np.outer(widths[states, 0] < _NARROW, [0, 9.0])
    halves = np.array([[3.5 * len(str(state)) + 1, 5.5] for state in states])
    offsets = (lifts + style.apart(points + lifts, halves)) / 72
    halo = [withStroke(linewidth=2.5, foreground="white")]
    look = {"ha": "center", "va": "center", "weight": "bold", "path_effects": halo, "zorder": 8}
    for state, place, offset in zip(states, places, offsets, strict=True):
        beside = ax.transData + ScaledTranslation(offset[0], offset[1], ax.figure.dpi_scale_trans)
        ax.text(
            *place, str(state), color=style.darker(style.colors(state)), transform=beside, **look
        )


def _sphere_wires() -> Floats:
    """Return circles ``(n, 97, 3)`` of the unit sphere, with the first axis as their pole."""
    sweep = np.linspace(0, 2 * np.pi, 97)
    cos, sin, one = np.cos(sweep), np.sin(sweep), np.ones(97)
    circles = [(cos, sin * np.cos(a), sin * np.sin(a)) for a in np.radians([0, 60, 120])]
    circles += [(one * np.sin(a), cos * np.cos(a), sin * np.cos(a)) for a in (-0.6, 0, 0.6)]
    return np.swapaxes(circles, 1, 2)


_WIRES = _sphere_wires()


def _broken(wires: Floats) -> Floats:
    """Join wires into one line ``(n, 3)``, with gaps between them and where they leave the ball."""
    steps = np.linalg.norm(np.diff(wires, axis=1, append=np.nan), axis=-1).ravel()
    jumps = np.flatnonzero(~(steps <= 8 * np.nanmedian(steps) + 0.05))
    return np.insert(wires.reshape(-1, 3), jumps + 1, np.nan, axis=0)
