"""Histograms that are stacked by state, and among them that of the angle from the reference."""

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from mda_quat._arrays import Floats, Ints
from mda_quat.models.base import Finished
from mda_quat.models.fit.model import FitModel
from mda_quat.plot import _style as style
from mda_quat.plot._cloud import Limits, bin_indices
from mda_quat.plot._inputs import ShownBodies
from mda_quat.plot._models import model_of
from mda_quat.stats.histograms import uniform_angle_density

# If any angle is above this, in degrees, the axis runs to 180°.
_LARGE_ANGLE = 90
# Otherwise the axis ends at this many times the largest angle.
_AXIS_IN_LARGEST_ANGLES = 1.3
# The axis spans at least this many degrees.
_SHORTEST_AXIS = 1.0
# The curve of uniform orientations is drawn through this many points.
_POINTS_ON_CURVE = 361
# A histogram has this many bins for each cube root of the number of samples.
_BINS_PER_CUBE_ROOT = 4
# It has at least this many bins.
_FEWEST_BINS = 9
# It has at most this many bins.
_MOST_BINS = 160
# With more samples than this, the bins are made no wider than a typical state.
_SAMPLES_FOR_STATE_WIDTHS = 50
# The typical width is that of the states that occur among this many first samples.
_SAMPLES_TO_LIST_STATES = 5000
# This width stands in for that of states that do not vary at all.
_TINY_WIDTH = 1e-12


def angle_distribution(
    analysis: Finished, *, body: int | None = None, ax: Axes | None = None
) -> Axes:
    """Draw the histogram of the angle from the reference, beside that of uniform orientations.

    Large angles are common by chance alone. The uniform curve allows for the body's symmetry.

    Parameters
    ----------
    analysis : OrientationFit
        Or an analysis made from one. A distribution is weighted, and stacked by state.
    body : int, optional
        One of many bodies. By default all are pooled.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    bodies = ShownBodies(model_of(analysis, FitModel), body)
    weights = bodies.weights()
    ax = style.flat_axes(ax)
    uniform_entry = draw_angles(ax, bodies, weights)
    style.legend(ax, [*style.numbered_entries("state", bodies.n_states), uniform_entry])
    return ax


def draw_angles(ax: Axes, bodies: ShownBodies, weights: Floats) -> Artist:
    """Draw the histogram of the angle and the curve of uniform orientations; return that curve.

    The `weights` are those of `bodies`.
    """
    has_weight = weights > 0
    angles = bodies.select(bodies.poses.angles)[has_weight]
    if angles.max() > _LARGE_ANGLE:
        axis_end = 180.0
    else:
        axis_end = max(_AXIS_IN_LARGEST_ANGLES * angles.max(), _SHORTEST_AXIS)
    limits = (0, axis_end)
    draw_stacked_histogram(ax, angles, weights[has_weight], bodies.states()[has_weight], limits)

    grid = np.linspace(0, axis_end, _POINTS_ON_CURVE)
    density = _uniform_density(grid, bodies, body_weights=weights.sum(axis=0))
    (curve,) = ax.plot(grid, density, color=style.text_color(), ls="--", lw=1.2, label="uniform")
    ax.set(xlim=limits, ylim=(0, None), xlabel="Angle from reference (°)", ylabel="Density (1/°)")
    if axis_end == 180:
        ax.set_xticks(range(0, 181, 45))
    return curve


def _uniform_density(angles: Floats, bodies: ShownBodies, body_weights: Floats) -> Floats:
    """Return the density per degree at `angles` in degrees, if all orientations are as likely.

    It depends on the symmetry, so it is averaged over the point groups of the shown bodies.
    """
    body_set = bodies.poses.bodies
    symmetries = body_set.symmetry[bodies.selection]
    orders = body_set.symmetry_orders[bodies.selection]
    _, first_bodies, group_of_body = np.unique(
        body_set.symmetry_names[bodies.selection], return_index=True, return_inverse=True
    )
    group_weights = np.bincount(group_of_body, body_weights)

    density = np.zeros(len(angles))
    for body, weight in zip(first_bodies, group_weights, strict=True):
        group = symmetries[body, : orders[body]]
        density += weight * uniform_angle_density(np.radians(angles), group) * np.pi / 180
    return density


def draw_stacked_histogram(
    ax: Axes, values: Floats, weights: Floats, states: Ints, limits: Limits
) -> None:
    """Draw a histogram with the states one upon another. The arrays are ``(n,)``.

    The area of the histogram is the sum of the `weights`.
    """
    n_bins = _count_bins(values, states, limits)
    edges = np.linspace(*limits, n_bins + 1)
    bin_width = edges[1] - edges[0]
    bins = bin_indices(values, limits, n_bins)

    # The states that share the grey are one layer. The poses without a state have the number -1.
    layer_of_value = np.minimum(states, style.MOST_COLORS)
    occupied_layers = np.flatnonzero(np.bincount(layer_of_value + 1)) - 1
    bottom = np.zeros(n_bins)
    for layer in occupied_layers:
        in_layer = layer_of_value == layer
        top = bottom + np.bincount(bins[in_layer], weights[in_layer], n_bins) / bin_width
        color = style.colors(layer)
        ax.stairs(top, edges, baseline=bottom, fill=True, color=color, alpha=0.8, lw=0)
        bottom = top


def _count_bins(values: Floats, states: Ints, limits: Limits) -> int:
    """Return a number of bins that suits the number of samples, and resolves narrow states."""
    n_bins = int(np.clip(_BINS_PER_CUBE_ROOT * len(values) ** (1 / 3), _FEWEST_BINS, _MOST_BINS))
    if len(values) > _SAMPLES_FOR_STATE_WIDTHS and states.max() > 0:
        listed_states = np.unique(states[:_SAMPLES_TO_LIST_STATES])
        typical_width = np.median([values[states == state].std() for state in listed_states])
        bins_for_states = (limits[1] - limits[0]) / max(typical_width, _TINY_WIDTH)
        n_bins = int(np.clip(bins_for_states, n_bins, _MOST_BINS))
    return n_bins
