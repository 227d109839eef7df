"""Conditions side by side: their populations, and the differences of their mean poses."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mda_quat._arrays import Floats
from mda_quat.models.base import Finished
from mda_quat.models.comparison.model import ComparisonModel
from mda_quat.plot import _style as style
from mda_quat.plot._models import model_of
from mda_quat.report.comparison import quote_p_value
from mda_quat.report.states import state_names

_MOST_RUNS = 40  # of a condition: more dots would hide the bar


def comparison_overview(analysis: Finished) -> Figure:
    """Draw each condition's populations with a dot for each run, and its mean pose's difference.

    Parameters
    ----------
    analysis : Comparison

    Returns
    -------
    matplotlib.figure.Figure
        Its axes are the populations, the angles and the distances.
    """
    model = model_of(analysis, ComparisonModel)
    figure = style.new_figure(style.WIDTH, 3.2)
    shares, angles, distances = map(style.flat_axes, figure.subplots(1, 3, width_ratios=[4, 1, 1]))
    colors = style.colors(np.arange(len(model.names)), style.PARTS)
    _draw_populations(shares, model, colors)
    _draw_difference(angles, model.mean_poses.angles, model.mean_poses.angle_intervals, colors)
    _draw_difference(
        distances, model.mean_poses.distances, model.mean_poses.distance_intervals, colors
    )
    angles.set(ylabel="Turn of the mean pose (°)")
    distances.set(ylabel="Shift of the mean centre (Å)")
    names = [style.shorten(name, 24) for name in model.names]
    keys = [style.key(name, color, "s") for name, color in zip(names, colors, strict=True)]
    style.legend(shares, [*keys, style.key("one run", style.ink(), mfc="white", markersize=3.5)])
    p = model.p_value
    verdict = (
        "populations differ"
        if model.populations_differ
        else "no difference in the populations is shown"
    )
    found = f"{verdict}, {quote_p_value(p)}" if model.n_states > 1 else "no populations to compare"
    style.headline(
        figure, f"Against {names[0]}: {found}{', but see the warnings' * bool(model.caveats)}"
    )
    return figure


def _draw_populations(ax: Axes, model: ComparisonModel, colors: Floats) -> None:
    states, width = np.arange(model.n_states), 0.8 / len(colors)
    ax.set(xlabel="State", ylabel="Population (%)")
    ax.set_xticks(states, state_names(model.states))
    if not len(states):
        ax.set(yticks=[])
        style.notice(ax, "No preferred orientation")
        return
    for row, color in enumerate(colors):
        at = states + width * (row + 0.5) - 0.4
        shares, errors = 100 * model.populations.values[row], 100 * model.populations.errors[row]
        ax.bar(at, shares, 0.9 * width, color=color, alpha=0.8)
        bars = [np.minimum(errors, shares), np.clip(100 - shares, 0, errors)]
        ax.errorbar(at, shares, bars, fmt="none", ecolor=style.ink(), lw=1, capsize=3)
        own = 100 * model.populations_of_runs(row)
        if 1 < len(own) <= _MOST_RUNS:
            places = at + width * np.linspace(-0.3, 0.3, len(own))[:, None]
            ax.plot(places, own, "o", ms=3.5, mfc="white", mec=style.ink(), mew=0.6, clip_on=False)
    ax.set(xlim=(-0.6, len(states) - 0.4), ylim=(0, min(ax.get_ylim()[1], 102)))


def _draw_difference(ax: Axes, values: Floats, intervals: Floats, colors: Floats) -> None:
    for row in range(1, len(values)):
        ax.plot([row, row], intervals[row], color=colors[row], lw=1.5)
        ax.plot(row, values[row], "s", color=colors[row], ms=5, clip_on=False)
    if np.isnan(values[1:]).all():
        style.notice(ax, "No mean")
    top = np.fmax.reduce(intervals, axis=None)
    ax.set(
        xticks=[],
        xlim=(0.4, len(values) - 0.4),
        ylim=(0, max(1.1 * top, 0.1)),
        xlabel="95 % interval",
    )
