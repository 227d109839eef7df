"""The findings of a survey: each on the molecule, beside its course in time."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, FigureBase

from mda_quat._arrays import as_integer
from mda_quat.models.base import Finished
from mda_quat.plot import _style as style
from mda_quat.plot._models import model_of
from mda_quat.plot._molecule import draw_scene
from mda_quat.plot._series import time_axis
from mda_quat.survey.discovery import styles_of
from mda_quat.survey.model import FindingRecord, SurveyModel
from mda_quat.survey.pictures import HistogramPicture, TimeCoursePicture

# One finding takes this many inches of height.
_HEIGHT = 2.9
# The curves are this many times as wide as the molecule beside them.
_WIDTH_OF_CURVES = 1.35
# A title is shortened to this many characters.
_LONGEST_TITLE = 70
# The labels of the vertical axes share this many characters of height.
_CHARACTERS_IN_HEIGHT = 30
# The dots of a curve share this area, in square points, so that few dots are drawn larger.
_AREA_OF_ALL_DOTS = 1500
# The area of one dot stays within this range, in square points.
_DOT_AREA_RANGE = (2.5, 14)
# A histogram has this many bins.
_N_BINS = 36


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
    model = model_of(analysis, SurveyModel)
    findings = model.findings[: as_integer(n_findings, "n_findings", 1)]
    if not findings:
        figure = style.new_figure(style.WIDTH, _HEIGHT / 2)
        ax = figure.add_subplot()
        style.notice(ax, "The survey has no findings.")
        ax.set_axis_off()
        return figure
    figure = style.new_figure(style.WIDTH, _HEIGHT * len(findings))
    rows = figure.subfigures(len(findings), 1, squeeze=False)[:, 0]
    for rank, (row, finding) in enumerate(zip(rows, findings, strict=True), start=1):
        _draw(row, finding, title=f"{rank}. {finding.name}")
    return figure


def finding_figure(finding: FindingRecord, *, with_title: bool = True) -> Figure:
    """Draw one finding."""
    figure = style.new_figure(style.WIDTH, _HEIGHT)
    _draw(figure, finding, title=finding.name if with_title else "")
    return figure


def _draw(figure: FigureBase, finding: FindingRecord, title: str) -> None:
    picture = finding.picture
    kind_style = styles_of([finding.kind])[finding.kind]
    n_rows = len(picture.titles) if isinstance(picture, TimeCoursePicture) else 1
    grid = figure.add_gridspec(n_rows, 2, width_ratios=[1, _WIDTH_OF_CURVES])
    legend_entries = draw_scene(style.flat_axes(figure.add_subplot(grid[:, 0])), picture.scene)
    axes = [style.flat_axes(figure.add_subplot(grid[row, 1])) for row in range(n_rows)]
    if isinstance(picture, TimeCoursePicture):
        _draw_curves(axes, picture, kind_style.dihedral_ticks)
    else:
        _draw_histograms(axes[0], picture, kind_style.dihedral_ticks)
    style.legend(axes[0], legend_entries if picture.scene.of_states else [])
    figure.align_ylabels(axes)
    if title:
        title = style.shorten(title + kind_style.title_suffix, _LONGEST_TITLE)
        figure.suptitle(title, x=0.01, ha="left", size="medium", weight="bold", **style.PLAIN)


def _draw_curves(
    axes: list[Axes], picture: TimeCoursePicture, dihedral_ticks: Mapping[int, str] | None
) -> None:
    colors = style.DATA if picture.labels is None else style.colors(picture.labels)
    dot_area = np.clip(_AREA_OF_ALL_DOTS / len(picture.times), *_DOT_AREA_RANGE)
    for ax, title, values in zip(axes, picture.titles, picture.values, strict=True):
        ax.scatter(picture.times, values, s=dot_area, c=colors, lw=0)
        if picture.by_frame:
            ax.set_xlabel("Frame")
        else:
            time_axis(ax, picture.times, picture.step_is_assumed)
        label = style.wrapped(title, _CHARACTERS_IN_HEIGHT // len(axes))
        ax.set_ylabel(label, fontsize="small", **style.PLAIN)
        if dihedral_ticks is not None:
            ax.set(ylim=(0, 360), yticks=[*dihedral_ticks], yticklabels=[*dihedral_ticks.values()])
        ax.tick_params(labelsize="small")
        if ax is not axes[-1]:
            ax.set(xlabel="", xticklabels=[])


def _draw_histograms(
    ax: Axes, picture: HistogramPicture, dihedral_ticks: Mapping[int, str] | None
) -> None:
    values = picture.values
    is_known = np.isfinite(values)
    limits = None if dihedral_ticks is None else (0, 360)
    edges = np.histogram_bin_edges(values[is_known], _N_BINS, limits)
    for condition in np.unique(picture.conditions):
        counts, _ = np.histogram(values[is_known & (picture.conditions == condition)], edges)
        look: dict[str, Any] = {"color": style.colors(condition), "fill": True, "alpha": 0.55}
        ax.stairs(100 * counts / max(counts.sum(), 1), edges, **look)
    ax.set_xlabel(picture.title, **style.PLAIN)
    ax.set_ylabel("Frames (%)")
    if dihedral_ticks is not None:
        ax.set(xticks=[*dihedral_ticks], xticklabels=[*dihedral_ticks.values()])
