"""The one figure that sums up each analysis."""

from typing import Any

from matplotlib.figure import Figure

from mda_quat.models.base import Finished
from mda_quat.models.dynamics.model import DynamicsModel
from mda_quat.models.states.model import StatesModel
from mda_quat.plot import _style as style
from mda_quat.plot._dynamics import draw_coefficients, draw_curves, measure_curves
from mda_quat.plot._inputs import ShownBodies
from mda_quat.plot._maps import draw_angles
from mda_quat.plot._models import model_of
from mda_quat.plot._series import draw_events, draw_series
from mda_quat.plot._states import draw_turns, populations


def fit_overview(analysis: Finished, *, body: int | None = None) -> Figure:
    """Draw the angle, the RMSD and the eigenvalue gap against time, below the flagged frames.

    Parameters
    ----------
    analysis : OrientationFit
        Or an analysis made from one. The frames of a distribution are coloured by state.
    body : int, optional
        One of many bodies. By default all are drawn.

    Returns
    -------
    matplotlib.figure.Figure
        Its axes are the angle, the RMSD, the gap and the strip of flags.
    """
    bodies = ShownBodies(analysis, body)
    figure = style.new_figure(style.WIDTH, 5.4)
    grid = figure.add_gridspec(4, 1)
    angle = figure.add_subplot(grid[1])
    rmsd, gap, flags = (figure.add_subplot(grid[row], sharex=angle) for row in (2, 3, 0))
    draw_events(flags, bodies.model.timeline.times, bodies)
    grid.set_height_ratios([0.13 * len(flags.get_yticks()), 1.4, 1, 1])
    for ax, name in ((angle, "angles"), (rmsd, "rmsd"), (gap, "gap")):
        entries = draw_series(style.flat_axes(ax), bodies, name, rug=False)
        ax.label_outer()
    style.legend(flags, entries)
    figure.align_ylabels([angle, rmsd, gap])
    style.headline(figure, _title(bodies))
    return figure


def distribution_overview(analysis: Finished) -> Figure:
    """Draw the states in the ball of turns, their populations, the angles, and those in time.

    Parameters
    ----------
    analysis : OrientationDistribution

    Returns
    -------
    matplotlib.figure.Figure
        Its axes are in that order.
    """
    model_of(analysis, StatesModel)
    bodies = ShownBodies(analysis)
    figure = style.new_figure(style.WIDTH, 6.2)
    halves = figure.add_gridspec(2, 1, height_ratios=[2.05, 1])
    upper, lower = figure.add_subfigure(halves[0]), figure.add_subfigure(halves[1])
    grid = upper.add_gridspec(2, 2, width_ratios=[1.6, 1])
    draw_turns(upper.add_subplot(grid[:, 0], projection="3d"), bodies)
    shares, angles = upper.add_subplot(grid[0, 1]), style.flat_axes(upper.add_subplot(grid[1, 1]))
    populations(analysis, ax=shares)
    style.legend(angles, draw_angles(angles, bodies, bodies.weights()))
    upper.align_ylabels([shares, angles])
    series = style.flat_axes(lower.add_subplot())
    style.legend(series, draw_series(series, bodies, "angles"))
    style.headline(figure, _title(bodies))
    return figure


def dynamics_overview(analysis: Finished) -> Figure:
    """Draw the correlation functions of the diffusion axes with their fits, and the coefficients.

    Parameters
    ----------
    analysis : RotationalDynamics

    Returns
    -------
    matplotlib.figure.Figure
        Its axes are the functions of order 1, on which the fitted lags are shaded, those of
        order 2, and the coefficients.
    """
    model = model_of(analysis, DynamicsModel)
    curves = {order: measure_curves(model, None, order) for order in (1, 2)}
    figure = style.new_figure(style.WIDTH, 3.0)
    first, second, third = map(style.flat_axes, figure.subplots(1, 3, width_ratios=[3, 3, 2]))
    for order, ax in ((1, first), (2, second)):
        entries = draw_curves(ax, model.lag_times, curves[order], order)
    fitted: dict[str, Any] = {"color": style.GUIDE, "alpha": 0.2, "lw": 2, "zorder": 0}
    entries.append(
        first.axvspan(model.fit_range[0], model.fit_range[1], label="fitted lags", **fitted)
    )
    draw_coefficients(third, model)
    figure.legend(
        handles=entries, loc="outside lower center", ncols=5, frameon=False, fontsize="small"
    )
    time = style.with_error(model.diffusion.tau_c, model.diffusion.tau_c_error)
    name = style.shorten(ShownBodies(analysis).title, 20)
    verdict = "but see the warnings" if model.caveats else model.diffusion.simplest_model
    found = f"tumbling time {time} ps, {verdict}"
    if void := model.no_tumbling_time:
        found = f"no tumbling time, as {void}"
    if model.diffusion.simplest_model == "spin":
        found = "spins about one axis, and does not tumble"
    style.headline(figure, f"{name}: {found}")
    return figure


def _title(bodies: ShownBodies) -> str:
    anchored = ", relative to the anchor" if bodies.model.fit.options.anchor else ""
    return style.shorten(bodies.title, 50) + anchored
