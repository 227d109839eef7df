"""Correlation functions with their fits, and diffusion coefficients."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from mda_quat._arrays import Floats
from mda_quat.models.base import Finished
from mda_quat.models.dynamics.model import DynamicsModel
from mda_quat.plot import _style as style
from mda_quat.plot._models import model_of
from mda_quat.plot._series import time_axis
from mda_quat.stats.dynamics.rotor_models import DiffusionTensor

# The three principal axes are drawn with these markers.
_MARKERS = ("o", "s", "^")
# A measured function has at most about this many markers.
_MOST_MARKERS = 30
# A predicted function is drawn through at most this many points.
_MOST_POINTS_ON_LINE = 400
# A function has decayed once it is no more than this above its final value.
_DECAYED = 0.02
# A function has levelled off if it changes by less than this in the second half of the lags.
_LEVELLED_OFF = _DECAYED / 10
# At least this many lags after zero are shown, if there are so many.
_FEWEST_LAGS = 5
# A line marks zero if the axis of the correlation reaches below this value.
_NEAR_ZERO = 0.3


class CorrelationCurve(NamedTuple):
    """The correlation function of one vector, ``(n_lags,)``, as measured and as predicted."""

    label: str
    measured: Floats
    predicted: Floats


def correlations(
    analysis: Finished, vector: Any = None, *, order: int = 2, ax: Axes | None = None
) -> Axes:
    """Draw correlation functions as markers, and what the fitted tensor predicts as lines.

    The lags end where the prediction has decayed.

    Parameters
    ----------
    analysis : RotationalDynamics
    vector : optional
        As for `~mda_quat.RotationalDynamics.correlation`. By default the three principal axes
        of diffusion, by rising coefficient.
    order : {1, 2}, optional
        The Legendre polynomial.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    model = model_of(analysis, DynamicsModel)
    curves = compute_curves(model, vector, order)
    ax = style.flat_axes(ax)
    style.legend(ax, draw_curves(ax, model.lag_times, curves, order))
    return ax


def compute_curves(model: DynamicsModel, vector: Any, order: int) -> list[CorrelationCurve]:
    """Return the curve of a user's vector, or for None the curves of the three principal axes."""
    if vector is None:
        vectors = {f"axis {number}": axis for number, axis in enumerate(model.diffusion.axes, 1)}
    else:
        vectors = {"measured": vector}
    curves = []
    for label, direction in vectors.items():
        measured = model.correlation(direction, order)
        predicted = model.predicted_correlation(direction, order)
        curves.append(CorrelationCurve(label, measured, predicted))
    return curves


def draw_curves(
    ax: Axes, lag_times: Floats, curves: Sequence[CorrelationCurve], order: int
) -> list[Artist]:
    """Draw the curves against the lag times in ps, and return the entries of their legend."""
    last_lag = _last_lag_to_show(curves)
    marker_stride = max(1, math.ceil(last_lag / _MOST_MARKERS))
    marked_lags = np.arange(0, last_lag + 1, marker_stride)
    line_lags = np.unique(np.linspace(0, last_lag, _MOST_POINTS_ON_LINE).round().astype(np.intp))

    entries: list[Artist] = []
    for index, curve in enumerate(curves):
        color = style.colors(index if len(curves) > 1 else -1, style.PARTS)
        ax.plot(lag_times[line_lags], curve.predicted[line_lags], color=color, lw=1.2)
        entries += ax.plot(
            lag_times[marked_lags],
            curve.measured[marked_lags],
            color=color,
            label=curve.label,
            marker=_MARKERS[index],
            ms=3.5,
            mfc="none",
            mew=0.8,
            ls="none",
        )
    entries.append(style.legend_entry("fitted tensor", style.GUIDE, "none", linestyle="-"))

    if ax.get_ylim()[0] < _NEAR_ZERO:
        style.draw_zero_line(ax)
    time_axis(ax, lag_times[: last_lag + 1], name="Lag time")
    ax.set_ylabel(f"$P_{order}$ correlation")
    ax.ticklabel_format(axis="y", useOffset=False)
    ax.locator_params(axis="y", nbins=7, steps=[1, 2, 5, 10])
    return entries


def _last_lag_to_show(curves: Sequence[CorrelationCurve]) -> int:
    """Return the index of the lag at which the slowest of the predictions has decayed."""
    predictions = np.array([curve.predicted for curve in curves])
    n_lags = predictions.shape[1]
    # The function of a confined axis decays to a plateau, and not to zero.
    has_plateau = np.ptp(predictions[:, n_lags // 2 :], axis=1) < _LEVELLED_OFF
    plateaus = np.where(has_plateau, predictions[:, -1], 0)
    slowest = np.max(predictions - plateaus[:, None], axis=0)
    n_undecayed = int(np.count_nonzero(slowest > _DECAYED))
    return min(max(n_undecayed, _FEWEST_LAGS), n_lags - 1)


def draw_coefficients(ax: Axes, diffusion: DiffusionTensor) -> None:
    """Draw the three principal coefficients with their errors."""
    coefficients = diffusion.coefficients
    # A very large or unknown error does not set the scale. Its bar runs off the top.
    errors_for_scale = np.fmin(diffusion.errors, 2 * coefficients.max())
    top = 1.15 * np.max(coefficients + errors_for_scale)
    if top == 0:
        top = 1.0
    errors = np.fmin(diffusion.errors, 2 * top)

    for axis, (coefficient, error) in enumerate(zip(coefficients, errors, strict=True)):
        error_below = min(error, coefficient)
        ax.errorbar(
            axis,
            coefficient,
            yerr=[[error_below], [error]],
            marker=_MARKERS[axis],
            color=style.colors(axis, style.PARTS),
            ms=5,
            capsize=3,
        )
    ax.set_xticks(range(3), ["1", "2", "3"])
    ax.set(xlim=(-0.6, 2.6), ylim=(0, top), xlabel="Principal axis", ylabel="$D$ (rad²/ps)")
    ax.ticklabel_format(axis="y", scilimits=(-3, 3), useMathText=True)
