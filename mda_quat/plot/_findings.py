"""The findings of a survey: each on the molecule, beside its course in time."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, FigureBase

from mda_quat._arrays import as_integer
from mda_quat.plot import _style as style
from mda_quat.plot._inputs import require
from mda_quat.plot._molecule import draw_scene
from mda_quat.plot._series import time_axis
from mda_quat.poses.scenes import Scene
from mda_quat.report.results import Finished, SurveyResults

_HEIGHT = 2.9  # inches


def survey_overview(analysis: Finished, *, n_findings: int = 3) -> Figure:
    """Draw the first findings of a survey, each on the molecule and against time.

    Parameters
    ----------
    analysis : Survey
    n_findings : int, optional
        How many, at most. Any one finding has its own ``plot()``.

    Returns
    -------
    matplotlib.figure.Figure
    """
    findings = require(analysis, SurveyResults).findings[: as_integer(n_findings, "n_findings", 1)]
    figure = style.new_figure(style.WIDTH, _HEIGHT * max(len(findings), 0.5))
    if not findings:
        style.notice(ax := figure.add_subplot(), "The survey has no findings.")
        ax.set_axis_off()
        return figure
    rows = figure.subfigures(len(findings), 1, squeeze=False)[:, 0]
    for rank, (row, finding) in enumerate(zip(rows, findings, strict=True), start=1):
        _draw(row, f"{rank}. {_title(finding.kind, finding.name)}", finding._picture)
    return figure


def finding_figure(kind: str, name: str, picture: dict[str, Any]) -> Figure:
    """Draw one finding; with no `name`, it has no title."""
    figure = style.new_figure(style.WIDTH, _HEIGHT)
    _draw(figure, name and _title(kind, name), picture)
    return figure


def _title(kind: str, name: str) -> str:
    return name + {"rotamer": ": rotamers", "ring_flip": ": ring flips"}.get(kind, "")


def _draw(figure: FigureBase, title: str, picture: dict[str, Any]) -> None:
    titles, labels = picture["titles"], picture["labels"]
    grid = figure.add_gridspec(len(titles), 2, width_ratios=[1, 1.35])
    scene = Scene(**{key: picture[key] for key in Scene._fields})
    entries = draw_scene(style.flat_axes(figure.add_subplot(grid[:, 0])), scene)
    axes = [style.flat_axes(figure.add_subplot(grid[row, 1])) for row in range(len(titles))]
    for ax, name, values in zip(axes, titles, picture["values"], strict=True):
        if picture["times"] is None:
            _draw_shares(ax, name, values, labels)
            continue
        colors = style.DATA if labels is None else style.colors(labels)
        ax.scatter(picture["times"], values, s=np.clip(1500 / len(values), 2.5, 14), c=colors, lw=0)
        if picture["by_frame"]:
            ax.set_xlabel("Frame")
        else:
            time_axis(ax, picture["times"], picture["assumed"])
        ax.set_ylabel(style.wrapped(name, 30 // len(titles)), fontsize="small", **style.PLAIN)
        if name.startswith("χ"):
            ax.set(ylim=(0, 360), yticks=[60, 180, 300], yticklabels=["+60", "180", "−60"])
        ax.tick_params(labelsize="small")
        if ax is not axes[-1]:
            ax.set(xlabel="", xticklabels=[])
    style.legend(axes[0], entries * scene.of_states)
    figure.align_ylabels(axes)
    if title:
        figure.suptitle(
            style.shorten(title, 70), x=0.01, ha="left", size="medium", weight="bold", **style.PLAIN
        )


def _draw_shares(ax: Axes, name: str, values: Any, conditions: Any) -> None:
    seen = np.isfinite(values)
    edges = np.histogram_bin_edges(values[seen], 36, (0, 360) if name.startswith("χ") else None)
    for condition in np.unique(conditions):
        counts = np.histogram(values[seen & (conditions == condition)], edges)[0]
        look: dict[str, Any] = {"color": style.colors(condition), "fill": True, "alpha": 0.55}
        ax.stairs(100 * counts / max(counts.sum(), 1), edges, **look)
    ax.set_xlabel(name, **style.PLAIN)
    ax.set_ylabel("Frames (%)")
    if name.startswith("χ"):
        ax.set(xticks=[60, 180, 300], xticklabels=["+60", "180", "−60"])
