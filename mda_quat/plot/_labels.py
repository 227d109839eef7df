"""Placing labels near their points, so that they do not cover each other."""

from collections.abc import Sequence

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes

from mda_quat._arrays import Floats
from mda_quat.plot import _style as style

# The font of a label is this fraction of the normal size.
_FONT_SCALE = 0.72
# Half the width of a letter is about this fraction of the font size.
_HALF_LETTER_WIDTH = 0.31
# Half the height of a label is about this fraction of the font size.
_HALF_LABEL_HEIGHT = 0.65
# A label tries this many places, which lie on a spiral around its point.
_N_PLACES = 200
# The k-th of those places is sqrt(k) times this far from the point, in points.
_SPIRAL_SCALE = 5
# The spiral turns by the golden angle, in radians, which spreads the places evenly.
_SPIRAL_STEP = 2.4


def label_points(ax: Axes, points: Floats, texts: Sequence[str], colors: Floats) -> None:
    """Write a text at each point ``(n, 2)``. One that has to make way gets a line to its point."""
    font_size = _FONT_SCALE * mpl.rcParams["font.size"]
    half_height = _HALF_LABEL_HEIGHT * font_size
    half_sizes = np.array(
        [[_HALF_LETTER_WIDTH * font_size * len(text) + 1, half_height] for text in texts]
    )
    ax.apply_aspect()
    offsets = offsets_without_overlap(to_page(ax, points), half_sizes)

    for point, offset, text, color in zip(points, offsets, texts, colors, strict=True):
        pointer = None
        if offset.any():
            pointer = {"arrowstyle": "-", "color": color, "lw": 0.5, "shrinkA": 0, "shrinkB": 0}
        label = ax.annotate(
            text,
            xy=tuple(point),
            xytext=tuple(offset),
            textcoords="offset points",
            arrowprops=pointer,
            ha="center",
            va="center",
            size=font_size,
            color=color,
            zorder=6,
            **style.PLAIN,
        )
        label.set_path_effects(style.halo())


def to_page(ax: Axes, coordinates: Floats) -> Floats:
    """Return where data ``(n, 2)`` lie on the page, in points."""
    return ax.transData.transform(coordinates) * style.POINTS_PER_INCH / ax.figure.dpi


def offsets_without_overlap(centers: Floats, half_sizes: Floats) -> Floats:
    """Return how far to move boxes so that none overlaps another. All are ``(n, 2)``, in points.

    Each box in turn takes the nearest place that the boxes before it have left free. If there is
    none, it stays where it is.
    """
    steps = np.arange(_N_PLACES)
    angles = _SPIRAL_STEP * steps
    radii = _SPIRAL_SCALE * np.sqrt(steps)
    spiral = radii[:, None] * np.column_stack([np.sin(angles), np.cos(angles)])

    offsets = np.zeros_like(centers)
    for box, center in enumerate(centers):
        candidates = center + spiral
        placed = centers[:box] + offsets[:box]
        gaps = np.abs(candidates[:, None] - placed) - half_sizes[:box] - half_sizes[box]
        # Two boxes are clear of each other if there is a gap along x or along y.
        is_free = (gaps > 0).any(axis=2).all(axis=1)
        offsets[box] = spiral[is_free.argmax()]
    return offsets
