"""Every pair of coordinates of the poses, with the fitted mixture over the data."""

from typing import NamedTuple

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
from mda_quat.plot._cloud import Limits, bin_indices, dot_style, draw_dots, padded, shuffled_order
from mda_quat.plot._histograms import draw_stacked_histogram
from mda_quat.plot._inputs import PoseIndices, ShownBodies
from mda_quat.plot._models import model_of
from mda_quat.plot._populations import why_no_states
from mda_quat.plot._pose_coordinates import PoseCoordinates
from mda_quat.rotation.turns import turn_angle, turn_length
from mda_quat.stats.histograms import enclosing_levels

# These are the coordinates of a pose, in their order.
_LABELS = ("Turn x (°)", "Turn y (°)", "Turn z (°)", "Shift x (Å)", "Shift y (Å)", "Shift z (Å)")
# This many of the coordinates belong to the turn.
_N_TURN_COORDINATES = 3
# The histograms count at most this many poses.
_MOST_COUNTED = 200_000
# At most this many poses are drawn as dots.
_MOST_DOTS = 3000
# The area of a dot is scaled by this over the number of panels in a row.
_DOT_SCALE = 2.2
# This many poses are sampled from the mixture. Its marginals have no closed form, as the poses are
# folded by the symmetry.
_N_MIXTURE_SAMPLES = 200_000
# A marginal of the mixture is counted in this many bins.
_MARGINAL_BINS = 160
# A state gets contours only if at least this many of the mixture's samples belong to it.
_FEWEST_FOR_CONTOURS = 200
# The contours are found on a grid whose number of cells along each side is in this range.
_CONTOUR_CELLS_RANGE = (32, 128)
# The outer and the inner contour hold these fractions of a state.
_CONTOUR_FRACTIONS = (0.9, 0.5)
# A legend with more entries than this has two columns.
_MOST_IN_ONE_COLUMN = 7
# An axis has at most this many ticks.
_MOST_TICKS = 4
# An axis that spans more degrees than this has its ticks at multiples of 30°, or the like.
_WIDE_ANGLE_RANGE = 100


class _PosesFromMixture(NamedTuple):
    """Poses that are sampled from the fitted mixture."""

    coordinates: Floats  #: (n, 3) turns, or (n, 6) turns followed by shifts in Å.
    states: Ints  #: (n,)


class _CornerPanels:
    """The samples that all the panels are drawn from."""

    def __init__(self, model: StatesModel) -> None:
        bodies = ShownBodies(model)
        chart = PoseCoordinates(bodies)
        self.n_coordinates = model.body_means.turns.shape[-1]
        self._n_states = model.n_states

        counted = bodies.weighted_sample(_MOST_COUNTED)
        self._counted_coordinates = _coordinates(bodies, chart, counted.indices)
        self._counted_states = bodies.states()[counted.indices]
        self._counted_weights = counted.weights

        dotted = bodies.sample(_MOST_DOTS)
        order = shuffled_order(len(dotted.rows))
        self._dot_coordinates = _coordinates(bodies, chart, dotted)[order]
        self._dot_colors = style.colors(bodies.states()[dotted][order])

        self._mixture_sample = _sample_mixture(model, chart)

    def limits(self, coordinate: int) -> Limits:
        """Return the limits of a coordinate's axis."""
        values = self._counted_coordinates[:, coordinate]
        return padded(values.min(), values.max(), margin=0.06, least_span=0.01)

    def draw_histogram(self, ax: Axes, coordinate: int) -> None:
        """Draw the histogram of one coordinate, and the marginal of the mixture."""
        limits = self.limits(coordinate)
        values = self._counted_coordinates[:, coordinate]
        draw_stacked_histogram(ax, values, self._counted_weights, self._counted_states, limits)
        if self._mixture_sample is not None:
            _draw_marginal(ax, self._mixture_sample.coordinates[:, coordinate], limits)
        ax.set(yticks=[], ylim=(0, None))
        ax.spines["left"].set_visible(False)

    def draw_pair(self, ax: Axes, x_coordinate: int, y_coordinate: int) -> None:
        """Draw two coordinates against each other, and the contours of the states."""
        pair = [x_coordinate, y_coordinate]
        x, y = self._dot_coordinates[:, pair].T
        dots = dot_style(len(x))
        dots = dots._replace(area=dots.area * (_DOT_SCALE / self.n_coordinates))
        draw_dots(ax, x, y, self._dot_colors, dots)
        if self._mixture_sample is None:
            return
        for state in range(min(self._n_states, style.MOST_COLORS)):
            in_state = self._mixture_sample.states == state
            x, y = self._mixture_sample.coordinates[in_state][:, pair].T
            _draw_contours(ax, x, y, state)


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
    model = model_of(analysis, StatesModel)
    panels = _CornerPanels(model)
    n_rows = panels.n_coordinates
    inches = 5.4 if n_rows == _N_TURN_COORDINATES else 8.0
    figure = style.new_figure(inches, inches)
    grid = figure.add_gridspec(n_rows, n_rows)
    for row in range(n_rows):
        for column in range(row + 1):
            ax = style.flat_axes(figure.add_subplot(grid[row, column]))
            if row == column:
                panels.draw_histogram(ax, row)
            else:
                panels.draw_pair(ax, column, row)
                _set_ticks(ax.yaxis, row, panels.limits(row), with_labels=column == 0)
                ax.set_ylim(panels.limits(row))
            _set_ticks(ax.xaxis, column, panels.limits(column), with_labels=row == n_rows - 1)
            ax.set_xlim(panels.limits(column))
    figure.align_labels()
    _add_legend(figure, model)
    return figure


def _coordinates(bodies: ShownBodies, chart: PoseCoordinates, sample: PoseIndices) -> Floats:
    """Return the turns of some poses, followed by their shifts in Å, as ``(n, 6)``."""
    turns = chart.turns(bodies.select(bodies.poses.quaternions)[sample], sample.bodies)
    shifts = chart.shifts(bodies.select(bodies.poses.centers)[sample], sample.bodies)
    return np.hstack([turns, shifts])


def _sample_mixture(model: StatesModel, chart: PoseCoordinates) -> _PosesFromMixture | None:
    if model.mixture is None:
        return None
    # Each row is a quaternion, followed by a centre if the centres were fitted.
    poses, components = model.mixture.sample(_N_MIXTURE_SAMPLES)
    coordinates = chart.turns(poses[:, :4])
    if poses.shape[1] > 4:
        coordinates = np.hstack([coordinates, chart.shifts(poses[:, 4:])])
    return _PosesFromMixture(coordinates, model.mixture.states_[components])


def _draw_marginal(ax: Axes, values: Floats, limits: Limits) -> None:
    """Draw the smoothed density of samples ``(n,)`` as a line."""
    counts, edges = np.histogram(values, _MARGINAL_BINS, limits)
    density = gaussian_filter(counts / len(values) / (edges[1] - edges[0]), sigma=1.0)
    centers = (edges[1:] + edges[:-1]) / 2
    ax.plot(centers, density, color=style.text_color(), lw=1.1)


def _draw_contours(ax: Axes, x: Floats, y: Floats, state: int) -> None:
    """Draw the contours of the smoothed density of one state's samples ``(n,)``."""
    if len(x) < _FEWEST_FOR_CONTOURS:
        return
    n_bins = int(np.clip(3 * len(x) ** (1 / 3), *_CONTOUR_CELLS_RANGE))
    x_limits = padded(x.min(), x.max(), margin=0.08, least_span=1e-9)
    y_limits = padded(y.min(), y.max(), margin=0.08, least_span=1e-9)
    cells = bin_indices(y, y_limits, n_bins) * n_bins + bin_indices(x, x_limits, n_bins)
    counts = np.bincount(cells, minlength=n_bins**2).reshape(n_bins, n_bins)
    density = gaussian_filter(counts.astype(float), sigma=1.5)
    levels = np.unique(enclosing_levels(density, _CONTOUR_FRACTIONS))
    ax.contour(
        _bin_centers(x_limits, n_bins),
        _bin_centers(y_limits, n_bins),
        density,
        levels,
        colors=[style.darker(style.colors(state))],
        linewidths=[0.6, 1.0][: len(levels)],
    )


def _bin_centers(limits: Limits, n_bins: int) -> Floats:
    low, high = limits
    return low + (np.arange(n_bins) + 0.5) * (high - low) / n_bins


def _set_ticks(axis: Axis, coordinate: int, limits: Limits, with_labels: bool) -> None:
    """Put ticks at round angles or lengths. Only the axes on the figure's edge get labels."""
    if coordinate < _N_TURN_COORDINATES:
        # The length of a turn is not proportional to its angle, and is 1 at 180°.
        low, high = np.sign(limits) * np.degrees(turn_angle(np.minimum(np.abs(limits), 1)))
        steps = [1, 3, 6, 9, 10] if high - low > _WIDE_ANGLE_RANGE else [1, 2, 5, 10]
        values = _round_values(low, high, steps)
        positions = np.sign(values) * turn_length(np.radians(np.abs(values)))
    else:
        values = _round_values(*limits, steps=[1, 2, 5, 10])
        positions = values

    if with_labels:
        axis.set_ticks(positions, [style.tick_label(value) for value in values], size="small")
        axis.set_label_text(_LABELS[coordinate])
    else:
        axis.set_ticks(positions, [""] * len(values), size="small")


def _round_values(low: float, high: float, steps: list[int]) -> Floats:
    """Return a few round numbers in a range. The `steps` are those of `MaxNLocator`."""
    locator = MaxNLocator(_MOST_TICKS, steps=steps, min_n_ticks=2)
    values = np.round(locator.tick_values(low, high), 9)
    values = values[(values >= low) & (values <= high)]
    if len(values) <= _MOST_TICKS:
        return values
    # Every other value is dropped, but not the zero.
    return values[1::2] if 0 in values[1::2] else values[::2]


def _add_legend(figure: Figure, model: StatesModel) -> None:
    entries = style.numbered_entries("state", model.n_states)
    if model.mixture is not None:
        label = "fitted mixture" if model.n_states else "uniform"
        color = style.text_color()
        entries.append(style.legend_entry(label, color, "none", linestyle="-", linewidth=1.2))
    if model.n_states:
        entries.append(style.legend_entry("50 % and 90 %", "0.4", mfc="none", markersize=9))
    figure.legend(
        handles=entries,
        ncols=2 if len(entries) > _MOST_IN_ONE_COLUMN else 1,
        loc="upper right",
        frameon=False,
        title=None if model.n_states else why_no_states(model),
        fontsize="small",
    )
