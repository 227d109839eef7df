"""Conditions side by side: their populations, and the differences of their mean poses."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mda_quat._arrays import Floats
from mda_quat.models.base import Finished
from mda_quat.models.comparison.model import ComparisonModel
from mda_quat.plot import _style as style
from mda_quat.plot._models import model_of
from mda_quat.plot._populations import error_bar_lengths
from mda_quat.report.comparison import quote_p_value
from mda_quat.report.states import state_names

# A condition with more runs than this gets no dots for them, as they would hide its bar.
_MOST_RUNS = 40
# The name of a condition is shortened to this many characters.
_LONGEST_NAME = 24
# The bars of one state take this fraction of the distance from one state to the next.
_GROUP_WIDTH = 0.8
# The axis of the populations ends at this percentage at the most.
_HIGHEST_PERCENT = 102
# The axis of a difference spans at least this many degrees or Å.
_SHORTEST_AXIS = 0.1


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
    panels = figure.subplots(1, 3, width_ratios=[4, 1, 1])
    populations_ax, angles_ax, distances_ax = (style.flat_axes(ax) for ax in panels)
    colors = style.colors(np.arange(len(model.names)), style.PARTS)

    _draw_populations(populations_ax, model, colors)
    differences = model.mean_poses
    _draw_differences(angles_ax, differences.angles, differences.angle_intervals, colors)
    angles_ax.set_ylabel("Turn of the mean pose (°)")
    _draw_differences(distances_ax, differences.distances, differences.distance_intervals, colors)
    distances_ax.set_ylabel("Shift of the mean centre (Å)")

    names = [style.shorten(name, _LONGEST_NAME) for name in model.names]
    entries = [
        style.legend_entry(name, color, "s") for name, color in zip(names, colors, strict=True)
    ]
    entries.append(style.legend_entry("one run", style.text_color(), mfc="white", markersize=3.5))
    style.legend(populations_ax, entries)

    title = f"Against {names[0]}: {_describe_test(model)}"
    if model.caveats:
        title += ", but see the warnings"
    style.headline(figure, title)
    return figure


def _describe_test(model: ComparisonModel) -> str:
    if model.n_states < 2:
        return "no populations to compare"
    if model.populations_differ:
        return f"populations differ, {quote_p_value(model.p_value)}"
    return f"no difference in the populations is shown, {quote_p_value(model.p_value)}"


def _draw_populations(ax: Axes, model: ComparisonModel, colors: Floats) -> None:
    """Draw a group of bars for each state, with one bar for each condition."""
    states = np.arange(model.n_states)
    ax.set(xlabel="State", ylabel="Population (%)")
    ax.set_xticks(states, state_names(model.states))
    if model.n_states == 0:
        ax.set(yticks=[])
        style.notice(ax, "No preferred orientation")
        return

    spacing = _GROUP_WIDTH / len(model.names)
    text_color = style.text_color()
    for condition, color in enumerate(colors):
        positions = states + spacing * (condition + 0.5) - _GROUP_WIDTH / 2
        percents = 100 * model.populations.values[condition]
        bar_lengths = error_bar_lengths(percents, 100 * model.populations.errors[condition])
        ax.bar(positions, percents, width=0.9 * spacing, color=color, alpha=0.8)
        ax.errorbar(
            positions, percents, bar_lengths, fmt="none", ecolor=text_color, lw=1, capsize=3
        )
        _draw_runs(ax, 100 * model.populations_of_runs(condition), positions, spacing)
    top = min(ax.get_ylim()[1], _HIGHEST_PERCENT)
    ax.set(xlim=(-0.6, model.n_states - 0.4), ylim=(0, top))


def _draw_runs(ax: Axes, percents: Floats, bar_positions: Floats, bar_spacing: float) -> None:
    """Draw the populations ``(n_runs, n_states)`` of a condition's runs as dots across its bars."""
    n_runs = len(percents)
    if 1 < n_runs <= _MOST_RUNS:
        positions = bar_positions + bar_spacing * np.linspace(-0.3, 0.3, n_runs)[:, None]
        rim_color = style.text_color()
        ax.plot(
            positions, percents, "o", ms=3.5, mfc="white", mec=rim_color, mew=0.6, clip_on=False
        )


def _draw_differences(ax: Axes, values: Floats, intervals: Floats, colors: Floats) -> None:
    """Draw how far each later condition is from the first, with `intervals` ``(n, 2)``."""
    for condition in range(1, len(values)):
        color = colors[condition]
        ax.plot([condition, condition], intervals[condition], color=color, lw=1.5)
        ax.plot(condition, values[condition], "s", color=color, ms=5, clip_on=False)
    if np.isnan(values[1:]).all():
        style.notice(ax, "No mean")
    largest = np.fmax.reduce(intervals, axis=None)
    ax.set(
        xticks=[],
        xlim=(0.4, len(values) - 0.4),
        ylim=(0, max(1.1 * largest, _SHORTEST_AXIS)),
        xlabel="95 % interval",
    )
