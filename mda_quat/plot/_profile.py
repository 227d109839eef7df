"""The profile of a solvent, layer by layer."""

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mda_quat._arrays import Floats
from mda_quat.models.base import Finished
from mda_quat.models.profile.model import ProfileModel
from mda_quat.plot import _style as style
from mda_quat.plot._models import model_of
from mda_quat.report.profile import describe_layers

# The order of a layer is left out if the error of its P1 is above this, as it is for a layer that
# has seen about ten molecules. The noise of such a layer would set the scale.
_LARGEST_P1_ERROR = 0.2


def profile_overview(analysis: Finished) -> Figure:
    """Draw the molecules in each layer, and their P1 and P2, with bands of one standard error.

    Parameters
    ----------
    analysis : OrientationProfile

    Returns
    -------
    matplotlib.figure.Figure
    """
    model = model_of(analysis, ProfileModel)
    figure = style.new_figure(style.WIDTH, 4.4)
    panels = figure.subplots(2, sharex=True, height_ratios=[1, 1.8])
    counts_ax, order_ax = (style.flat_axes(ax) for ax in panels)

    molecules_per_frame = model.counts / model.n_counted_frames
    counts_ax.stairs(molecules_per_frame, model.edges, fill=True, color=style.DATA, alpha=0.7)
    counts_ax.set_ylabel("Molecules\nin a layer")

    is_noisy = model.p1_errors > _LARGEST_P1_ERROR
    p1 = np.where(is_noisy, np.nan, model.p1)
    p2 = np.where(is_noisy, np.nan, model.p2)
    p1_line = _draw_with_band(order_ax, model.centers, p1, model.p1_errors, style.colors(0))
    p1_line.set_label("P1: which way")
    p2_line = _draw_with_band(order_ax, model.centers, p2, model.p2_errors, style.colors(1))
    p2_line.set_label("P2: along or across")
    style.draw_zero_line(order_ax)

    coordinate = describe_layers(model.options)
    if model.options.along is None:
        coordinate = coordinate.capitalize()  # The name of an axis, such as z, stays as it is.
    order_ax.set(xlabel=f"{coordinate} (Å)", ylabel="Order")
    style.legend(order_ax, [p1_line, p2_line])
    figure.align_ylabels([counts_ax, order_ax])
    style.headline(figure, f"{model.options.solvent}: {model.options.vector}")
    return figure


def _draw_with_band(ax: Axes, x: Floats, values: Floats, errors: Floats, color: Floats) -> Artist:
    """Draw a line within a band of one standard error, and return the line."""
    ax.fill_between(x, values - errors, values + errors, color=color, alpha=0.25, lw=0)
    (line,) = ax.plot(x, values, color=color, marker="o", ms=2.5, lw=1.2)
    return line
