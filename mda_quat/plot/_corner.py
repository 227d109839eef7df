"""Every pair of coordinates of the poses, with the fitted mixture over the data."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from scipy.ndimage import gaussian_filter

from mda_quat._arrays import Floats, Ints
from mda_quat.models.base import Finished
from mda_quat.models.states.model import StatesModel
from mda_quat.plot import _style as style
from mda_quat.plot._chart import Chart
from mda_quat.plot._cloud import Limits, bin_of, dot_style, mixed, padded
from mda_quat.plot._inputs import ShownBodies
from mda_quat.plot._maps import draw_stack
from mda_quat.plot._models import model_of
from mda_quat.plot._states import why_no_states
from mda_quat.rotation.turns import turn_angle, turn_length
from mda_quat.stats.histograms import enclosing_levels

_LABELS = [f"Turn {a} (°)" for a in "xyz"] + [f"Shift {a} (Å)" for a in "xyz"]
_MOST_COUNTED, _MOST_DOTS, _DRAWS = 200_000, 3000, 200_000


def corner(analysis: Finished) -> Figure:
    """Draw the turns, and the shifts if they were fitted, singly and in pairs.

    The diagonal has the histograms, and the marginals of the fitted mixture as lines. Below it,
    contours hold 50 % and 90 % of each fitted state. A tick on a turn's axis is the angle of a
    rotation about that axis alone. Many bodies are pooled, as in the mixture.

    Parameters
    ----------
    analysis : OrientationDistribution

    Returns
    -------
    matplotlib.figure.Figure
        Its axes are the lower triangle, 3 or 6 wide, row by row.
    """
    results = model_of(analysis, StatesModel)
    bodies, size = ShownBodies(analysis), results.body_means.turns.shape[-1]
    chart = Chart(bodies)
    picks, weights = bodies.weighted_sample(_MOST_COUNTED)
    data, states = _coordinates(bodies, chart, picks)[:, :size], bodies.states()[picks]
    picks = bodies.sample(_MOST_DOTS)
    order = mixed(len(picks[0]))
    dots, colors = (
        _coordinates(bodies, chart, picks)[order],
        style.colors(bodies.states()[picks][order]),
    )
    dot = dot_style(len(dots))
    dot["s"] *= 2.2 / size
    model, model_states = _draw_model(results, chart)
    limits = [padded(column.min(), column.max(), 0.06, least=0.01) for column in data.T]

    figure = style.new_figure(*[5.4 if size == 3 else 8.0] * 2)
    grid = figure.add_gridspec(size, size)
    for row, column in np.transpose(np.tril_indices(size)).tolist():
        ax = style.flat_axes(figure.add_subplot(grid[row, column]))
        if row == column:
            draw_stack(ax, data[:, row], weights, states, limits[row])
            if model is not None:
                _draw_marginal(ax, model[:, row], limits[row])
            ax.set(yticks=[], ylim=(0, None))
            ax.spines["left"].set_visible(False)
        else:
            ax.scatter(dots[:, column], dots[:, row], c=colors, rasterized=True, **dot)
            for state in range(min(bodies.n_states, style.MOST_COLORS) if model is not None else 0):
                _draw_contours(ax, model[model_states == state][:, [column, row]], state)  # type: ignore[index]
            _label(ax.yaxis, row, limits[row], column == 0)
            ax.set_ylim(limits[row])
        _label(ax.xaxis, column, limits[column], row == size - 1)
        ax.set_xlim(limits[column])
    figure.align_labels()

    entries = style.numbered_keys("state", bodies.n_states)
    if model is not None:
        name = "fitted mixture" if bodies.n_states else "uniform"
        entries.append(style.key(name, style.ink(), "none", linestyle="-", linewidth=1.2))
    if bodies.n_states:
        entries.append(style.key("50 % and 90 %", "0.4", "o", mfc="none", markersize=9))
    title = None if bodies.n_states else why_no_states(results)
    figure.legend(
        handles=entries,
        ncols=1 + (len(entries) > 7),
        loc="upper right",
        frameon=False,
        title=title,
        fontsize="small",
    )
    return figure


def _coordinates(bodies: ShownBodies, chart: Chart, picks: tuple[Ints, Ints]) -> Floats:
    turns = chart.turns(bodies.per_frame("quaternions")[picks], picks[1])
    return np.hstack([turns, chart.shifts(bodies.per_frame("centers")[picks], picks[1])])


def _draw_model(results: StatesModel, chart: Chart) -> tuple[Floats | None, Ints]:
    """Return samples of the mixture and their states. Folding leaves marginals no closed form."""
    if results.mixture is None:
        return None, np.zeros(0, dtype=np.intp)
    poses, components = results.mixture.sample(_DRAWS)
    parts = [chart.turns(poses[:, :4])]
    if poses.shape[1] > 4:
        parts.append(chart.shifts(poses[:, 4:]))
    return np.hstack(parts), results.mixture.states_[components]


def _draw_marginal(ax: Axes, values: Floats, limits: Limits) -> None:
    counts, edges = np.histogram(values, 160, limits)
    density = gaussian_filter(counts / len(values) / (edges[1] - edges[0]), 1.0)
    ax.plot((edges[1:] + edges[:-1]) / 2, density, color=style.ink(), lw=1.1)


def _draw_contours(ax: Axes, points: Floats, state: int) -> None:
    if len(points) < 200:
        return
    count = int(np.clip(3 * len(points) ** (1 / 3), 32, 128))
    spans = [padded(column.min(), column.max(), 0.08, least=1e-9) for column in points.T]
    cells = bin_of(points[:, 1], spans[1], count) * count + bin_of(points[:, 0], spans[0], count)
    density = gaussian_filter(np.bincount(cells, minlength=count**2).reshape(count, -1) * 1.0, 1.5)
    x, y = (low + (np.arange(count) + 0.5) * (high - low) / count for low, high in spans)
    levels = np.unique(enclosing_levels(density, (0.9, 0.5)))
    color = style.darker(style.colors(state))
    ax.contour(x, y, density, levels, colors=[color], linewidths=[0.6, 1.0][: len(levels)])


def _label(axis: Axis, index: int, limits: Limits, outer: bool) -> None:
    """Put round angles or lengths on an axis, and name them on the outside of the figure."""
    ends = np.array(limits)
    if index < 3:
        ends = np.sign(ends) * np.degrees(turn_angle(np.minimum(abs(ends), 1)))
    steps = [1, 3, 6, 9, 10] if index < 3 and np.ptp(ends) > 100 else [1, 2, 5, 10]
    ticks = np.asarray(MaxNLocator(4, steps=steps, min_n_ticks=2).tick_values(*ends)).round(9) + 0.0
    ticks = ticks[(ticks >= ends[0]) & (ticks <= ends[1])]
    if len(ticks) > 4:
        ticks = ticks[1::2] if 0 in ticks[1::2] else ticks[::2]
    places = np.sign(ticks) * turn_length(np.radians(abs(ticks))) if index < 3 else ticks
    axis.set_ticks(places, [style.number(tick) if outer else "" for tick in ticks], size="small")
    axis.set_label_text(_LABELS[index] if outer else "")
