"""Series of quaternions, drawn by their vector parts in the unit ball, as Hanson does."""

from typing import NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.ticker import FuncFormatter, MaxNLocator
from mpl_toolkits.mplot3d import Axes3D
from mpl_toolkits.mplot3d.art3d import Line3DCollection

from mda_quat._arrays import Bools, Floats
from mda_quat.plot import _style as style
from mda_quat.plot._ball import draw_ball
from mda_quat.rotation import slerp

# A figure that holds a ball and a colour bar has this width and height, in inches.
SIZE_WITH_COLORBAR = (5.0, 4.4)
# A trail runs through these colours, which are those of viridis without its pale yellow.
_COLORMAP = ListedColormap(colormaps["viridis"](np.linspace(0, 0.9, 256)))
# A scalar part, or a product of two quaternions, is negative only if it is below minus this.
_ROUND_OFF = 1e-9
# An arc is drawn in straight pieces of at most about this many radians.
_PIECE_LENGTH = 0.04
# Arcs that are longer than this in all, in radians, are drawn with a thinner line.
_LONG_TRAIL = 40
# The dashes repeat at this distance, in units of the radius of the ball.
_DASH_PERIOD = 0.1
# A dash is this long, in the same unit.
_DASH_LENGTH = 0.06
# The area of a dot is this over the square root of the number of dots, in square points.
_DOT_AREA_SCALE = 220
# The area of a dot stays within this range, in square points.
_DOT_AREA_RANGE = (4, 30)
# An open dot is filled with this translucent white, as RGBA.
_OPEN_FILL = (1, 1, 1, 0.7)


class Trails(NamedTuple):
    """One or more series of quaternions that run side by side."""

    quaternions: Floats  #: (n, n_trails, 4); NaN where one is missing.
    is_linked: Bools  #: (n, n_trails): whether an arc may lead from a point to the next.
    progress: Floats  #: (n,): the time or the residue number, by which the points are coloured.


def vector_part_length(angle: Floats) -> Floats:
    """Return the length of the vector part of a rotation by `angle` radians."""
    return np.sin(angle / 2)


def draw_trails(ax: Axes3D, trails: Trails, with_dots: bool, most_radians: float) -> ScalarMappable:
    """Draw the trails and the ball around them, and return the scale of their colours.

    Arcs that are longer than `most_radians` in all would only tangle, and are left out. Dots are
    drawn even without `with_dots` if the arcs do not join all the points.
    """
    q = trails.quaternions
    scale = _color_scale(trails.progress)
    colors = np.broadcast_to(scale.to_rgba(trails.progress)[:, None], q.shape)
    is_known = np.isfinite(q[..., 0])
    drawn_points = q[is_known]

    cosines = np.sum(q[:-1] * q[1:], axis=-1)
    # A change of sign is a jump, and not a motion.
    is_joined = trails.is_linked[:-1] & (cosines > -_ROUND_OFF)
    arc_lengths = np.arccos(np.clip(cosines[is_joined], 0, 1))
    has_arcs = len(arc_lengths) > 0 and arc_lengths.sum() < most_radians
    if has_arcs:
        # The arcs are listed trail by trail, so that the dashes run on along each trail.
        columns, rows = np.nonzero(is_joined.T)
        fractions = np.linspace(0, 1, 2 + int(arc_lengths.max() / _PIECE_LENGTH))
        arcs = slerp(q[rows, columns, None], q[rows + 1, columns, None], fractions)
        line_width = 1.0 if arc_lengths.sum() > _LONG_TRAIL else 1.8
        _draw_arcs(ax, arcs, colors[rows, columns], line_width)
        drawn_points = np.vstack([drawn_points, arcs.reshape(-1, 4)])

    arcs_show_all = has_arcs and is_known.all() and is_joined.all()
    has_dots = with_dots or not arcs_show_all
    if has_dots:
        _draw_dots(ax, q[is_known], colors[is_known])
    else:
        # A circle marks the start of each trail, and a square marks its end.
        for row, marker in ((0, "o"), (-1, "s")):
            ax.scatter(*q[row, :, 1:].T, c=colors[row], marker=marker, depthshade=False, zorder=3)

    passes_180_degrees = bool((drawn_points[:, 0] < -_ROUND_OFF).any())
    draw_ball(ax, drawn_points[:, 1:], vector_part_length, whole=passes_180_degrees)
    if passes_180_degrees:
        _add_legend_of_signs(ax, has_dots)
    return scale


def add_colorbar(ax: Axes3D, scale: ScalarMappable, label: str) -> None:
    """Show the scale of `draw_trails` beside the ball."""
    bar = ax.figure.colorbar(
        scale,
        ax=ax,
        label=label,
        shrink=0.6,
        pad=0.01,
        ticks=MaxNLocator(5, integer=True, min_n_ticks=1),
        format=FuncFormatter(style.tick_label),
    )
    bar.outline.set_linewidth(0.5)


def _color_scale(progress: Floats) -> ScalarMappable:
    first = progress.min()
    last = progress.max()
    if first == last:
        return ScalarMappable(Normalize(first - 1, last + 1), _COLORMAP)
    return ScalarMappable(Normalize(first, last), _COLORMAP)


def _draw_arcs(ax: Axes3D, arcs: Floats, colors: Floats, width: float) -> None:
    """Draw arcs ``(n_arcs, n_points, 4)``, thinner and dashed where the scalar part is negative.

    The dashes are made by leaving pieces out, as a dashed style would start anew with each piece.
    """
    pieces = np.stack([arcs[:, :-1], arcs[:, 1:]], axis=2).reshape(-1, 2, 4)
    piece_colors = np.repeat(colors, arcs.shape[1] - 1, axis=0)
    segments = pieces[:, :, 1:]
    distance_along = np.cumsum(np.linalg.norm(segments[:, 1] - segments[:, 0], axis=-1))
    is_negative = pieces[:, :, 0].mean(axis=1) < 0
    is_drawn = ~is_negative | (distance_along % _DASH_PERIOD < _DASH_LENGTH)
    widths = np.where(is_negative, 0.6 * width, width)
    lines = Line3DCollection(
        segments[is_drawn], colors=piece_colors[is_drawn], linewidths=widths[is_drawn]
    )
    lines.set(capstyle="round", zorder=2)
    ax.add_collection(lines)


def _draw_dots(ax: Axes3D, q: Floats, colors: Floats) -> None:
    """Draw quaternions ``(n, 4)`` as dots, which are open where the scalar part is negative."""
    area = np.clip(_DOT_AREA_SCALE / max(len(q), 1) ** 0.5, *_DOT_AREA_RANGE)
    ax.scatter(
        *q[:, 1:].T,
        c=np.where(q[:, :1] < 0, _OPEN_FILL, colors),
        edgecolors=colors,
        s=area,
        linewidths=0.2 * area**0.5,
        depthshade=False,
        zorder=3,
    )


def _add_legend_of_signs(ax: Axes3D, has_dots: bool) -> None:
    positive_label = "scalar part ≥ 0"
    negative_label = "scalar part < 0"
    if has_dots:
        positive = style.legend_entry(positive_label, style.DATA)
        negative = style.legend_entry(negative_label, style.DATA, mfc="white")
    else:
        positive = style.legend_entry(positive_label, style.DATA, "none", linestyle="-")
        negative = style.legend_entry(negative_label, style.DATA, "none", linestyle="--")
    style.legend(ax, [positive, negative], centered=True)
