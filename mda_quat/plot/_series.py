"""Results against time."""

from functools import partial
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from mda_quat._arrays import Bools, Floats, as_array, check_choice
from mda_quat._wording import time_unit
from mda_quat.models.base import Finished
from mda_quat.plot import _style as style
from mda_quat.plot._cloud import MOST_DOTS, Limits, bin_of, draw_cloud, padded
from mda_quat.plot._inputs import FEW_BODIES, ShownBodies

_LABELS = {"angles": "Angle from\nreference (°)", "rmsd": "RMSD (Å)", "gap": "Eigenvalue gap"}
_MOST_JOINED = 500  # frames that a line can join without becoming a smear
_MOST_CROSSES = 250
_COLUMNS = 600  # marks that can be told apart along the time axis


def time_series(
    analysis: Finished,
    values: str | ArrayLike = "angles",
    *,
    label: str | None = None,
    body: int | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw a quantity against time, with the flips marked and the states coloured.

    A short run is a line, a longer one dots, and a very long one the density of the dots.

    Parameters
    ----------
    analysis : OrientationFit
        Or an analysis made from one.
    values : {"angles", "rmsd", "gap"} or array_like, optional
        A result, or any array of the shape of ``results.angles``, such as a hinge's angles.
    label : str, optional
        What the vertical axis is called, with its unit.
    body : int, optional
        One of many bodies. By default all are drawn.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    bodies = ShownBodies(analysis, body)
    if isinstance(values, str):
        check_choice(values, "values", tuple(_LABELS))
        series: str | Floats = values
    else:
        series = as_array(values, "values", (len(bodies.poses), *bodies.poses.bodies.shape))
        series = series.reshape(bodies.poses.angles.shape)
    ax = style.flat_axes(ax, (style.WIDTH, 2.6))
    entries = draw_series(ax, bodies, series)
    if label is not None:
        ax.set_ylabel(label, **style.PLAIN)
    style.legend(ax, entries)
    return ax


def draw_series(
    ax: Axes, bodies: ShownBodies, series: str | Floats, rug: bool = True
) -> list[Artist]:
    """Draw one quantity, and return the entries of its legend."""
    values, times = bodies.per_frame(series), bodies.model.timeline.times
    name = series if isinstance(series, str) else None
    known = np.isfinite(values)
    limits = time_limits(times), _value_limits(values[known], name)
    entries = _draw_values(ax, times, values, bodies, limits)

    flips = bodies.per_frame("flips") & known
    count = np.count_nonzero(flips)
    marks = {"color": style.ink(), "linestyle": "none", "label": "fit flip", "zorder": 3}
    if 0 < count <= _MOST_CROSSES:
        at = times[np.nonzero(flips)[0]]
        size = 6 if count < 30 else 3.5
        entries += ax.plot(at, values[flips], marker="x", ms=size, mew=size / 5, **marks)
    elif count and rug:
        at = event_times(times, flips)
        top = ax.get_xaxis_transform()
        entries += ax.plot(at, np.ones(len(at)), marker=3, ms=4, mew=0.6, transform=top, **marks)

    time_axis(ax, times, bodies.model.timeline.is_made_up)
    ax.set(ylim=limits[1], ylabel=_LABELS.get(name or "", ""))
    if name == "angles" and limits[1][1] > 120:
        ax.set_yticks(range(0, int(limits[1][1]) + 1, 45))
    threshold = bodies.model.fit.options.gap_threshold
    if name == "gap" and (threshold > 0.02 or (values < threshold).any()):
        label = f"ambiguous below {threshold:g}"
        entries.append(ax.axhline(threshold, color=style.GUIDE, ls="--", lw=1, label=label))
    return entries


def draw_events(ax: Axes, times: Floats, bodies: ShownBodies) -> None:
    """Draw a row of ticks for the flips, and for each other flag that is ever set."""
    names = {
        "fit flips": "flips",
        "ambiguous": "ambiguous",
        "ring flips": "symmetry_jumps",
        "missing": "missing",
    }
    rows = {label: bodies.unsampled(name).sum(axis=1) for label, name in names.items()}
    rows["ambiguous"] -= rows["missing"]
    rows = {name: counts for name, counts in rows.items() if name == "fit flips" or counts.any()}
    for row, (name, counts) in enumerate(rows.items()):
        color = style.ink() if name == "fit flips" else style.GUIDE
        ax.axhspan(row - 0.4, row + 0.4, color=style.GUIDE, alpha=0.12, lw=0)
        ax.vlines(
            event_times(times, counts[:, None] > 0),
            row - 0.4,
            row + 0.4,
            color=color,
            lw=0.7,
            label=name,
        )
    labels = [f"{name}: {counts.sum():,}" for name, counts in rows.items()]
    ax.set_yticks(range(len(rows)), labels, fontsize="small")
    ax.set_ylim(len(rows) - 0.5, -0.5)
    ax.tick_params(length=0, labelbottom=False)
    ax.spines[:].set_visible(False)


def event_times(times: Floats, flags: Bools) -> Floats:
    """Return when any body is flagged, less the times too close to another to be seen."""
    at = times[flags.any(axis=1)]
    return at[np.unique(bin_of(at, time_limits(times), _COLUMNS), return_index=True)[1]]


def time_limits(times: Floats) -> Limits:
    """Return the limits of a time axis."""
    return padded(times.min(), times.max(), 0.012, least=0 if np.ptp(times) else 2)


def time_axis(ax: Axes, times: Floats, assumed: bool = False, name: str = "Time") -> None:
    """Give the horizontal axis the unit that suits it, and as many ticks as there is room for.

    The data stay in ps.
    """
    size, unit = time_unit(abs(times).max() / 5)
    letters = len(f"{abs(times).max() / size:,.0f}") + 3
    count = int(np.clip(style.width_of(ax) * 15 / letters, 2, 8))
    ax.xaxis.set_major_locator(MaxNLocator(count, steps=[1, 2, 2.5, 5, 10]))
    ax.xaxis.set_major_formatter(partial(_in_unit, size))
    ax.set(xlim=time_limits(times), xlabel=f"{name} ({unit}{', step assumed' * assumed})")


def _in_unit(size: float, value: float, _position: Any = None) -> str:
    return style.number(value / size)


def _value_limits(values: Floats, name: str | None) -> Limits:
    if name == "gap":
        return padded(0, 1)
    if name is None:
        return padded(values.min(), values.max()) if len(values) else (0, 1)
    # From zero, so that the round-off of a rigid body is not blown up into motion.
    high = values.max(initial=1 if name == "angles" else 0.01)
    return padded(0, 180 if name == "angles" and high > 150 else high)


def _draw_values(
    ax: Axes, times: Floats, values: Floats, bodies: ShownBodies, limits: tuple[Limits, Limits]
) -> list[Artist]:
    kinds, palette, entries = bodies.colouring()
    joined = len(times) <= _MOST_JOINED and len(bodies) <= FEW_BODIES
    by_state = bodies.n_states > 0
    known = np.isfinite(values)
    if joined:
        order = np.argsort(times, kind="stable")
        for column, kind in zip(values[order].T, kinds[0], strict=True):
            color, width = (style.GUIDE, 0.6) if by_state else (palette[kind], 1.3)
            ax.plot(times[order], column, color=color, lw=width, zorder=0.9)
    if not joined or by_state or len(times) <= 60 or not known.all():
        at = np.broadcast_to(times[:, None], values.shape)
        # Bodies with few frames: a column for each frame, not stripes where they beat with pixels.
        columns = len(times) if len(times) <= 400 else min(400, len(times) // 4)
        span = limits[0]
        if np.count_nonzero(known) > MOST_DOTS and np.ptp(times):
            span = padded(times.min(), times.max(), 0.5 / (len(times) - 1), least=0)
        shape = 80, columns
        draw_cloud(ax, at[known], values[known], kinds[known], palette, (span, limits[1]), shape)
    return entries
