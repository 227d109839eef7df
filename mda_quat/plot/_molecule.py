"""States, hinges, domains and helices, drawn on the molecule."""

from collections.abc import Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgba
from numpy.typing import NDArray

from mda_quat._arrays import Floats
from mda_quat.models.base import Finished
from mda_quat.models.comparison.model import ComparisonModel
from mda_quat.models.domains.model import DomainModel
from mda_quat.models.fit.model import FitModel
from mda_quat.models.states.model import StatesModel
from mda_quat.plot import _style as style
from mda_quat.plot._labels import label_points
from mda_quat.plot._models import model_of
from mda_quat.poses import scenes
from mda_quat.poses.scenes import Pen, Scene
from mda_quat.report.states import state_names

# A molecule that is more than this many Å across is taken for a protein.
_PROTEIN_SIZE = 22.0
# The bonds of a small molecule are drawn this many Å thick.
_BOND_THICKNESS = 0.22
# The trace of a protein is drawn this many Å thick.
_TRACE_THICKNESS = 0.8
# On the page, the width of a line stays within this range, in points.
_LINE_WIDTH_RANGE = (1.0, 4.0)
# An anchor with more strokes than this is the surroundings of a body, and not just its stem.
_MOST_STROKES_OF_STEM = 40
# The rim of a stroke lies this many Å behind it, so that it does not cut the adjoining strokes.
_RIM_DEPTH = 2.2
# A rim makes its stroke wider by at most this many points.
_WIDEST_RIM = 1.6
# The furthest strokes are mixed with this fraction of the background's colour.
_FULL_HAZE = 0.45
# A molecule that is less than this many Å deep gets less haze.
_DEPTH_FOR_FULL_HAZE = 15
# Pale strokes are mixed with at least this fraction of the background's colour.
_PALENESS = 0.55
# With more names than this, they are written on the molecule instead of in a legend.
_MOST_IN_LEGEND = 6
# A name is shortened to this many characters.
_LONGEST_NAME = 30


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
    scene = _scene_of(analysis, body)
    ax = style.flat_axes(ax, (4.6, 4.2))
    style.legend(ax, draw_scene(ax, scene), centered=True)
    return ax


def _scene_of(analysis: Finished, body: int | str | None) -> Scene:
    model = getattr(analysis, "_result_model", None)
    if isinstance(model, DomainModel):
        structure = model.require_structure()
        atom_names = model.atoms.names[structure.rows]
        return scenes.domains_scene(structure.positions, atom_names, model.labels[structure.rows])
    if isinstance(model, ComparisonModel):
        return _scene_of_fit(model.states, body)
    return _scene_of_fit(model_of(analysis, FitModel), body)


def _scene_of_fit(model: FitModel, body: int | str | None) -> Scene:
    poses = model.poses
    body_index = None if body is None else poses.bodies.index_of(body, "body")
    if isinstance(model, StatesModel) and model.mixture is not None:
        return _scene_of_states(model)
    if body_index is not None:
        return scenes.motion_scene(poses.single_body(body_index))
    if len(poses.bodies) > 1 and poses.bodies.shares_reference:
        return scenes.sample_scene(poses)
    return scenes.motion_scene(poses)


def _scene_of_states(model: StatesModel) -> Scene:
    legend = []
    for name, population in zip(state_names(model), model.occupancy.populations, strict=True):
        legend.append(f"state {name}: {population:.0%}")
    typical_poses = (model.representative_rows(), model.representatives.bodies)
    return scenes.states_scene(model.poses, model.labels, typical_poses, legend)


def draw_scene(ax: Axes, scene: Scene) -> list[Artist]:
    """Draw the strokes of a scene from back to front, and return the entries of the legend."""
    strokes = scene.strokes.astype(float)
    palette = _palette_of(scene)
    is_context = scene.pens == Pen.CONTEXT
    is_faint = scene.pens == Pen.FAINT
    is_arrow = scene.pens == Pen.ARROW
    has_surroundings = np.count_nonzero(is_context) > _MOST_STROKES_OF_STEM

    background = _background_color(ax)
    colors = style.colors(scene.colors, palette)
    colors[is_context] = to_rgba("0.55" if has_surroundings else "0.3")
    hazy_colors = _with_haze(colors, strokes, scene.pens, background)

    picture_size = _set_limits(ax, strokes[..., :2], scene.pens)
    width = _line_width(ax, picture_size)

    faint_lines = LineCollection(
        list(strokes[is_faint, :, :2]),
        colors=colors[is_faint],
        linewidths=0.6,
        alpha=0.22,
        zorder=1.5,
    )
    ax.add_collection(faint_lines, autolim=False)

    # Large surroundings would hide the body, so they go behind it, paler and thinner.
    is_behind = is_context & has_surroundings
    paler_colors = (hazy_colors[is_behind] + 0.5 * background) / 1.5
    _draw_with_rims(ax, strokes[is_behind], paler_colors, 0.7 * width, background, zorder=1)
    in_front = ~(is_behind | is_faint | is_arrow)
    _draw_with_rims(ax, strokes[in_front], hazy_colors[in_front], width, background, zorder=2)

    for (tail, head), color in zip(strokes[is_arrow], colors[is_arrow], strict=True):
        arrow = {"arrowstyle": "-|>", "color": style.darker(color), "lw": 1.6, "mutation_scale": 14}
        ax.annotate("", xy=tuple(head[:2]), xytext=tuple(tail[:2]), arrowprops=arrow, zorder=4)

    names = [style.shorten(name, _LONGEST_NAME) for name in scene.legend]
    if len(names) > _MOST_IN_LEGEND:
        _write_names_on_molecule(ax, scene, names, palette)
        return []
    return [
        style.legend_entry(name, style.colors(number, palette)) for number, name in enumerate(names)
    ]


def _palette_of(scene: Scene) -> Sequence[str]:
    if scene.legend[:1] == ["domain 0"]:
        return style.PARTS
    return style.STATES if scene.of_states else style.BODIES


def _background_color(ax: Axes) -> Floats:
    """Return the colour of the figure as RGBA, or white if the figure is transparent."""
    color = to_rgba(ax.figure.get_facecolor())
    if color[3] == 0:
        color = to_rgba("white")
    return np.array(color)


def _with_haze(
    colors: Floats, strokes: Floats, pens: NDArray[np.int8], background: Floats
) -> Floats:
    """Return the colours ``(n, 4)`` of the strokes, faded if they are far away or pale."""
    heights = strokes[..., 2].mean(axis=1)
    haze = _FULL_HAZE * (heights.max() - heights) / max(np.ptp(heights), _DEPTH_FOR_FULL_HAZE)
    haze = np.where(pens == Pen.PALE, _PALENESS + haze / 3, haze)[:, None]
    return (1 - haze) * colors + haze * background


def _set_limits(ax: Axes, flat_strokes: Floats, pens: NDArray[np.int8]) -> float:
    """Show all of a protein, or a small molecule with what is near it.

    `flat_strokes` has the shape ``(n, 2, 2)``. Return the longer side of the picture, in Å.
    """
    main_points = flat_strokes[np.isin(pens, (Pen.PALE, Pen.BOLD, Pen.ARROW))].reshape(-1, 2)
    other_points = flat_strokes[np.isin(pens, (Pen.CONTEXT, Pen.FAINT))].reshape(-1, 2)
    radius = np.abs(main_points).max()
    if 2 * radius <= _PROTEIN_SIZE:
        shown_radius = 1.6 * radius + 2
        other_points = other_points[np.abs(other_points).max(axis=1) < shown_radius]
    points = np.vstack([main_points, other_points])

    margin = 0.04 * np.ptp(points, axis=0).max() + 0.1
    low = points.min(axis=0) - margin
    high = points.max(axis=0) + margin
    ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal")
    ax.set_axis_off()
    return float((high - low).max())


def _line_width(ax: Axes, picture_size: float) -> float:
    """Return the width of a stroke in points, in a picture that is `picture_size` Å across."""
    shorter_side = style.POINTS_PER_INCH * min(ax.bbox.width, ax.bbox.height) / ax.figure.dpi
    points_per_angstrom = shorter_side / picture_size
    thickness = _TRACE_THICKNESS if picture_size > _PROTEIN_SIZE else _BOND_THICKNESS
    return float(np.clip(thickness * points_per_angstrom, *_LINE_WIDTH_RANGE))


def _draw_with_rims(
    ax: Axes, strokes: Floats, colors: Floats, width: float, background: Floats, zorder: float
) -> None:
    """Draw strokes ``(n, 2, 3)`` with rims, so that a nearer one is seen to pass over a further.

    A rim is a wider copy of its stroke in the colour of the background.
    """
    n_strokes = len(strokes)
    heights = strokes[..., 2].mean(axis=1)
    rim_width = width + min(0.7 * width, _WIDEST_RIM)
    # These arrays list all the rims, and then all the strokes.
    segments = np.concatenate([strokes[..., :2], strokes[..., :2]])
    segment_heights = np.concatenate([heights - _RIM_DEPTH, heights])
    segment_colors = np.vstack([np.tile(background, (n_strokes, 1)), colors])
    segment_widths = np.repeat([rim_width, width], n_strokes)

    back_to_front = np.argsort(segment_heights, kind="stable")
    lines = LineCollection(
        list(segments[back_to_front]),
        colors=segment_colors[back_to_front],
        linewidths=segment_widths[back_to_front],
        capstyle="round",
        zorder=zorder,
    )
    ax.add_collection(lines, autolim=False)


def _write_names_on_molecule(
    ax: Axes, scene: Scene, names: Sequence[str], palette: Sequence[str]
) -> None:
    """Write the name of each colour at the outermost point of its bold strokes."""
    numbers = []
    positions = []
    texts = []
    for number, name in enumerate(names):
        is_named = (scene.pens == Pen.BOLD) & (scene.colors == number)
        if not is_named.any():
            continue
        points = scene.strokes[is_named, :, :2].reshape(-1, 2).astype(float)
        numbers.append(number)
        positions.append(points[np.linalg.norm(points, axis=1).argmax()])
        texts.append(name.removeprefix("helix ").removeprefix("state "))
    label_points(ax, np.array(positions), texts, style.darker(style.colors(numbers, palette)))
