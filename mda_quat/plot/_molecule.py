"""States, hinges, domains and helices, drawn on the molecule."""

from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgba, to_rgba_array
from numpy.typing import NDArray

from mda_quat._arrays import Floats
from mda_quat.models.base import Finished
from mda_quat.models.comparison.model import ComparisonModel
from mda_quat.models.domains.model import DomainModel
from mda_quat.models.fit.model import FitModel
from mda_quat.models.states.model import StatesModel
from mda_quat.plot import _style as style
from mda_quat.plot._models import model_of
from mda_quat.poses import scenes
from mda_quat.poses.scenes import Pen, Scene
from mda_quat.report.states import state_names

_THICKNESS = 0.22, 0.8  # Å of a bond, and of a trace
_LARGE = 22.0  # Å across: more is a protein
_BACKDROP = 40  # strokes: more of an anchor are its surroundings, and no stem
_RIM_BEHIND = 2.2  # Å
_MOST_IN_LEGEND = 6


def molecule(analysis: Finished, *, body: int | str | None = None, ax: Axes | None = None) -> Axes:
    """Draw the result on the molecule, from the side that shows it best.

    States are drawn each in its colour: a typical pose in bold, over a sample of all. Any other
    fit shows each body at the two ends of its main turn, pale and bold, with an arrow if that is
    about one hinge. The anchor is grey. Domains colour the structure. A loaded analysis works too.

    Parameters
    ----------
    analysis : OrientationFit, RigidDomains or Comparison
        Or an analysis made from a fit.
    body : int or str, optional
        One of many bodies. By default up to 24 are drawn.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    scene = scene_of(analysis, body)
    ax = style.flat_axes(ax, (4.6, 4.2))
    style.legend(ax, draw_scene(ax, scene), centered=True)
    return ax


def scene_of(analysis: Finished, body: int | str | None = None) -> Scene:
    """Return what `molecule` draws."""
    model = getattr(analysis, "_result_model", None)
    if isinstance(model, DomainModel):
        positions, rows = model.require_structure()
        return scenes.domains_scene(positions, model.atoms.names[rows], model.labels[rows])
    fit = model.states if isinstance(model, ComparisonModel) else model_of(analysis, FitModel)
    poses = fit.poses
    chosen = None if body is None else poses.bodies.find(body, "body")
    if isinstance(fit, StatesModel) and fit.mixture is not None:
        shares = zip(state_names(fit), fit.occupancy.populations, strict=True)
        legend = [f"state {name}: {share:.0%}" for name, share in shares]
        typical = fit.representative_rows(), fit.representatives.bodies
        return scenes.states_scene(poses, fit.labels, typical, legend)
    if chosen is not None:
        return scenes.motion_scene(poses.of_body(chosen))
    if len(poses.bodies) > 1 and poses.bodies.shared_template:
        labels = np.broadcast_to(np.intp(-1), poses.missing.shape)
        return scenes.states_scene(poses, labels, (labels[:0, 0], labels[:0, 0]), [])
    return scenes.motion_scene(poses)


def draw_scene(ax: Axes, scene: Scene) -> list[Artist]:
    """Draw the strokes from back to front, and return the entries of the legend."""
    strokes, numbers, pens = scene.strokes.astype(float), scene.colors, scene.pens
    palette = style.STATES if scene.of_states else style.BODIES
    if scene.legend[:1] == ["domain 0"]:
        palette = style.PARTS
    paper = to_rgba_array([ax.figure.get_facecolor(), "white"])
    paper = paper[0] if paper[0, 3] else paper[1]
    colors = style.colors(numbers, palette)
    colors[pens == Pen.CONTEXT] = to_rgba(
        "0.55" if np.sum(pens == Pen.CONTEXT) > _BACKDROP else "0.3"
    )
    depth = strokes[..., 2].mean(axis=1)
    haze = 0.45 * (depth.max() - depth) / max(np.ptp(depth), 15)
    haze = np.where(pens == Pen.PALE, 0.55 + haze / 3, haze)[:, None]
    shades = (1 - haze) * colors + haze * paper

    context, faint = pens == Pen.CONTEXT, pens == Pen.FAINT
    low, high = _limits(strokes[..., :2], pens)
    ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal")
    ax.set_axis_off()
    size = float((high - low).max())
    scale = 72 * min(ax.bbox.width, ax.bbox.height) / ax.figure.dpi / size
    width = float(np.clip(_THICKNESS[size > _LARGE] * scale, 1.0, 4.0))
    look: dict[str, Any] = {
        "colors": colors[faint],
        "linewidths": 0.6,
        "alpha": 0.22,
        "zorder": 1.5,
    }
    ax.add_collection(LineCollection(list(strokes[faint, :, :2]), **look), autolim=False)
    # A large context would hide what it is there for, and so goes behind.
    behind = context & (context.sum() > _BACKDROP)
    shades[behind] = (shades[behind] + 0.5 * paper) / 1.5
    for own, level in ((behind, 1), (~behind & ~faint & (pens != Pen.ARROW), 2)):
        lines = _lines(strokes[own], shades[own], width * (0.7 if level == 1 else 1), paper)
        ax.add_collection(lines, autolim=False).set_zorder(level)
    for ends, color in zip(strokes[pens == Pen.ARROW], colors[pens == Pen.ARROW], strict=True):
        arrow = {"arrowstyle": "-|>", "color": style.darker(color), "lw": 1.6, "mutation_scale": 14}
        ax.annotate("", tuple(ends[1, :2]), tuple(ends[0, :2]), arrowprops=arrow, zorder=4)
    names = [style.shorten(name, 30) for name in scene.legend]
    if len(names) <= _MOST_IN_LEGEND:
        return [style.key(name, style.colors(k, palette)) for k, name in enumerate(names)]
    bold = [strokes[(pens == Pen.BOLD) & (numbers == k), :, :2] for k in range(len(names))]
    shown = [k for k, own in enumerate(bold) if len(own)]
    ends = [bold[k].reshape(-1, 2) for k in shown]
    places = np.array([each[np.linalg.norm(each, axis=1).argmax()] for each in ends])
    texts = [names[k].removeprefix("helix ").removeprefix("state ") for k in shown]
    style.label_points(ax, places, texts, style.darker(style.colors(shown, palette)))
    return []


def _limits(flat: Floats, pens: NDArray[np.int8]) -> tuple[Floats, Floats]:
    """Return the corners of the picture: all of a protein, or a ligand with its surroundings."""
    main = flat[np.isin(pens, (Pen.PALE, Pen.BOLD, Pen.ARROW))].reshape(-1, 2)
    radius = np.abs(main).max()
    others = flat[np.isin(pens, (Pen.CONTEXT, Pen.FAINT))].reshape(-1, 2)
    reach = np.inf if 2 * radius > _LARGE else 1.6 * radius + 2
    points = np.vstack([main, others[np.abs(others).max(axis=1) < reach]])
    low, high = points.min(axis=0), points.max(axis=0)
    margin = 0.04 * (high - low).max() + 0.1
    return low - margin, high + margin


def _lines(strokes: Floats, shades: Floats, width: float, paper: Floats) -> LineCollection:
    """Return strokes with a rim of paper, so that a nearer one is seen to pass over a further."""
    flat, depth = strokes[..., :2], strokes[..., 2].mean(axis=1)
    # Each rim lies behind its stroke, and so does not cut the strokes that join that.
    order = np.argsort(np.append(depth - _RIM_BEHIND, depth), kind="stable")
    colors = np.vstack([np.tile(paper, (len(flat), 1)), shades])[order]
    widths = np.repeat([width + min(0.7 * width, 1.6), width], len(flat))[order]
    lines = list(np.concatenate([flat, flat])[order])
    return LineCollection(lines, colors=colors, linewidths=widths, capstyle="round")
