"""The one figure that sums up a fit, its states, or its dynamics."""

from matplotlib.figure import Figure

from mda_quat.models.base import Finished
from mda_quat.models.dynamics.model import DynamicsModel
from mda_quat.models.fit.model import FitModel
from mda_quat.models.states.model import StatesModel
from mda_quat.plot import _style as style
from mda_quat.plot._dynamics import compute_curves, draw_coefficients, draw_curves
from mda_quat.plot._histograms import draw_angles
from mda_quat.plot._inputs import ShownBodies
from mda_quat.plot._models import model_of
from mda_quat.plot._populations import populations
from mda_quat.plot._series import draw_flags, draw_result
from mda_quat.plot._turn_ball import draw_turns

# Each row of the strip of flags is this fraction of the height of the RMSD's panel.
_FLAG_ROW_HEIGHT = 0.13
# The name of a body in a title is shortened to this many characters.
_LONGEST_NAME = 50
# In a title that also gives the tumbling time, it is shortened to this many.
_LONGEST_NAME_BEFORE_TIME = 20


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
    bodies = ShownBodies(model_of(analysis, FitModel), body)
    figure = style.new_figure(style.WIDTH, 5.4)
    grid = figure.add_gridspec(4, 1)
    angle_ax = figure.add_subplot(grid[1])
    rmsd_ax = figure.add_subplot(grid[2], sharex=angle_ax)
    gap_ax = figure.add_subplot(grid[3], sharex=angle_ax)
    flags_ax = figure.add_subplot(grid[0], sharex=angle_ax)

    draw_flags(flags_ax, bodies)
    n_flag_rows = len(flags_ax.get_yticks())
    grid.set_height_ratios([_FLAG_ROW_HEIGHT * n_flag_rows, 1.4, 1, 1])
    for ax, name in ((angle_ax, "angles"), (rmsd_ax, "rmsd"), (gap_ax, "gap")):
        entries = draw_result(style.flat_axes(ax), bodies, name, with_rug=False)
        ax.label_outer()
    # The entries of the last panel are those of the others, and perhaps the gap's threshold.
    style.legend(flags_ax, entries)
    figure.align_ylabels([angle_ax, rmsd_ax, gap_ax])
    style.headline(figure, _title_of_fit(bodies))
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
    bodies = ShownBodies(model_of(analysis, StatesModel))
    figure = style.new_figure(style.WIDTH, 6.2)
    halves = figure.add_gridspec(2, 1, height_ratios=[2.05, 1])
    upper = figure.add_subfigure(halves[0])
    lower = figure.add_subfigure(halves[1])

    grid = upper.add_gridspec(2, 2, width_ratios=[1.6, 1])
    draw_turns(upper.add_subplot(grid[:, 0], projection="3d"), bodies)
    populations_ax = upper.add_subplot(grid[0, 1])
    angles_ax = style.flat_axes(upper.add_subplot(grid[1, 1]))
    populations(analysis, ax=populations_ax)
    uniform_entry = draw_angles(angles_ax, bodies, bodies.weights())
    style.legend(angles_ax, [uniform_entry])
    upper.align_ylabels([populations_ax, angles_ax])

    series_ax = style.flat_axes(lower.add_subplot())
    style.legend(series_ax, draw_result(series_ax, bodies, "angles"))
    style.headline(figure, _title_of_fit(bodies))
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
    p1_curves = compute_curves(model, vector=None, order=1)
    p2_curves = compute_curves(model, vector=None, order=2)

    figure = style.new_figure(style.WIDTH, 3.0)
    panels = figure.subplots(1, 3, width_ratios=[3, 3, 2])
    p1_ax, p2_ax, coefficients_ax = (style.flat_axes(ax) for ax in panels)
    draw_curves(p1_ax, model.lag_times, p1_curves, order=1)
    entries = draw_curves(p2_ax, model.lag_times, p2_curves, order=2)
    first_lag, last_lag = model.fit_range
    fitted_lags = p1_ax.axvspan(
        first_lag, last_lag, label="fitted lags", color=style.GUIDE, alpha=0.2, lw=2, zorder=0
    )
    entries.append(fitted_lags)
    draw_coefficients(coefficients_ax, model.diffusion)

    figure.legend(
        handles=entries, loc="outside lower center", ncols=5, frameon=False, fontsize="small"
    )
    name = style.shorten(ShownBodies(model).title, _LONGEST_NAME_BEFORE_TIME)
    style.headline(figure, f"{name}: {_describe_tumbling(model)}")
    return figure


def _title_of_fit(bodies: ShownBodies) -> str:
    title = style.shorten(bodies.title, _LONGEST_NAME)
    if bodies.model.fit.options.anchor:
        title += ", relative to the anchor"
    return title


def _describe_tumbling(model: DynamicsModel) -> str:
    diffusion = model.diffusion
    if diffusion.only_spins:
        return "spins about one axis, and does not tumble"
    if model.no_tumbling_time:
        return f"no tumbling time, as {model.no_tumbling_time}"
    time = style.with_error(diffusion.tau_c, diffusion.tau_c_error)
    if model.caveats:
        return f"tumbling time {time} ps, but see the warnings"
    return f"tumbling time {time} ps, {diffusion.simplest_model}"
