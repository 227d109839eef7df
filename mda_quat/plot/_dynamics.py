"""Correlation functions with their fits, and diffusion coefficients."""

from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from mda_quat.models.base import Finished
from mda_quat.models.dynamics.model import DynamicsModel
from mda_quat.plot import _style as style
from mda_quat.plot._models import model_of
from mda_quat.plot._series import time_axis

_MARKERS = "os^"
_MOST_MARKERS = 30
_DECAYED = 0.02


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
    curves = measure_curves(model, vector, order)
    ax = style.flat_axes(ax)
    style.legend(ax, draw_curves(ax, model.lag_times, curves, order))
    return ax


def measure_curves(model: DynamicsModel, vector: Any, order: int) -> dict[str, Any]:
    """Return the measured and the predicted function of each vector, by its name."""
    vectors = {"measured": vector}
    if vector is None:
        vectors = {f"axis {number}": axis for number, axis in enumerate(model.diffusion.axes, 1)}
    return {
        name: (model.correlation(each, order), model.predicted_correlation(each, order))
        for name, each in vectors.items()
    }


def draw_curves(ax: Axes, lags: Any, curves: dict[str, Any], order: int) -> list[Artist]:
    """Draw the functions of `measure_curves`, and return the entries of their legend."""
    models = np.array([model for _, model in curves.values()])
    level = np.ptp(models[:, len(lags) // 2 :], axis=1, keepdims=True) < _DECAYED / 10
    slowest = np.max(models - level * models[:, -1:], axis=0)  # a confined axis levels off
    last = min(max(int(np.sum(slowest > _DECAYED)), 5), len(lags) - 1)
    marked = np.arange(0, last + 1, max(1, -(-last // _MOST_MARKERS)))
    joined = np.unique(np.linspace(0, last, 400).round().astype(np.intp))
    entries: list[Artist] = []
    for index, (name, (measured, model)) in enumerate(curves.items()):
        color = style.colors(index if len(curves) > 1 else -1, style.PARTS)
        ax.plot(lags[joined], model[joined], color=color, lw=1.2)
        look = {"marker": _MARKERS[index], "ms": 3.5, "mfc": "none", "mew": 0.8, "ls": "none"}
        entries += ax.plot(lags[marked], measured[marked], color=color, label=name, **look)  # type: ignore[arg-type]
    if ax.get_ylim()[0] < 0.3:
        ax.axhline(0, color=style.GUIDE, lw=0.5, zorder=0)
    time_axis(ax, lags[: last + 1], name="Lag time")
    ax.set_ylabel(f"$P_{order}$ correlation")
    ax.ticklabel_format(axis="y", useOffset=False)
    ax.locator_params(axis="y", nbins=7, steps=[1, 2, 5, 10])
    return [*entries, style.key("fitted tensor", style.GUIDE, "none", linestyle="-")]


def draw_coefficients(ax: Axes, model: DynamicsModel) -> None:
    """Draw the three principal coefficients with their errors."""
    values, errors = model.diffusion.coefficients, model.diffusion.errors
    # An error without bound runs off the top.
    top = 1.15 * np.max(values + np.fmin(errors, 2 * values.max())) or 1.0
    for index, (value, error) in enumerate(zip(values, np.fmin(errors, 2 * top), strict=True)):
        color, bars = style.colors(index, style.PARTS), [[min(error, value)], [error]]
        ax.errorbar(index, value, bars, marker=_MARKERS[index], color=color, ms=5, capsize=3)
    ax.set_xticks(range(3), ["1", "2", "3"])
    ax.set(xlim=(-0.6, 2.6), ylim=(0, top), xlabel="Principal axis", ylabel="$D$ (rad²/ps)")
    ax.ticklabel_format(axis="y", scilimits=(-3, 3), useMathText=True)
