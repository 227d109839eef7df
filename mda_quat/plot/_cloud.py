"""Drawing any number of coloured points in a plane: as dots, or as an image of their density."""

from typing import NamedTuple, TypeAlias

import numpy as np
from matplotlib.axes import Axes

from mda_quat._arrays import Floats, Ints

#: The lower and the upper end of an axis.
Limits: TypeAlias = tuple[float, float]

# More points than this are drawn as an image.
MOST_DOTS = 12_000
# From this many dots on, they are more transparent, because they lie on top of each other.
MANY_DOTS = 500
# The area of a dot is this over the square root of the number of dots, in square points.
_DOT_AREA_SCALE = 210
# The area of a dot stays within this range, in square points.
_DOT_AREA_RANGE = (2.0, 18.0)
# A pixel of an image is opaque if its count reaches this quantile of the occupied pixels' counts.
_OPAQUE_QUANTILE = 0.98
# An occupied pixel is at least this opaque, so that a single frame stays visible among a million.
_LEAST_OPACITY = 0.2
# Between the two, the opacity grows with this power of the count.
_OPACITY_EXPONENT = 0.7


class DotStyle(NamedTuple):
    """How the dots of a scatter plot look."""

    area: float  #: In square points.
    opacity: float


class PixelGrid(NamedTuple):
    """The extent and the resolution of an image."""

    x_limits: Limits
    y_limits: Limits
    n_rows: int
    n_columns: int


def dot_style(n_dots: int) -> DotStyle:
    """Return an area and an opacity at which so many dots neither vanish nor merge."""
    area = float(np.clip(_DOT_AREA_SCALE / np.sqrt(max(n_dots, 1)), *_DOT_AREA_RANGE))
    return DotStyle(area, opacity=0.9 if n_dots < MANY_DOTS else 0.6)


def shuffled_order(n_dots: int) -> Ints:
    """Return a fixed random order in which to draw dots, so that no colour hides another."""
    return np.random.default_rng(0).permutation(n_dots)


def draw_dots(ax: Axes, x: Floats, y: Floats, colors: Floats, dots: DotStyle) -> None:
    """Draw points ``(n,)`` as dots of the RGBA colours ``(n, 4)``."""
    ax.scatter(x, y, c=colors, s=dots.area, alpha=dots.opacity, linewidths=0, rasterized=True)


def draw_cloud(
    ax: Axes, x: Floats, y: Floats, color_indices: Ints, palette: Floats, grid: PixelGrid
) -> None:
    """Draw finite points ``(n,)`` in the colours ``palette[color_indices]``.

    Too many points for dots become an image with the pixels of `grid`.
    """
    if len(x) <= MOST_DOTS:
        order = shuffled_order(len(x))
        draw_dots(ax, x[order], y[order], palette[color_indices[order]], dot_style(len(x)))
    else:
        image = _density_image(x, y, color_indices, palette, grid)
        ax.imshow(image, origin="lower", extent=(*grid.x_limits, *grid.y_limits), aspect="auto")


def _density_image(
    x: Floats, y: Floats, color_indices: Ints, palette: Floats, grid: PixelGrid
) -> Floats:
    """Return RGBA pixels, each with the mean colour of its points, and more opaque for more."""
    rows = bin_indices(y, grid.y_limits, grid.n_rows)
    columns = bin_indices(x, grid.x_limits, grid.n_columns)
    pixels = rows * grid.n_columns + columns
    n_colors = len(palette)
    counts_by_color = np.bincount(
        pixels * n_colors + color_indices, minlength=grid.n_rows * grid.n_columns * n_colors
    ).reshape(grid.n_rows, grid.n_columns, n_colors)
    counts = counts_by_color.sum(axis=-1)
    image = counts_by_color @ palette / np.maximum(counts, 1)[..., None]

    opaque_count = np.quantile(counts[counts > 0], _OPAQUE_QUANTILE)
    fullness = np.minimum(counts / opaque_count, 1) ** _OPACITY_EXPONENT
    image[..., 3] = np.where(counts > 0, _LEAST_OPACITY + (1 - _LEAST_OPACITY) * fullness, 0)
    return image.clip(0, 1)


def bin_indices(values: Floats, limits: Limits, n_bins: int) -> Ints:
    """Return in which of `n_bins` equal bins each finite value lies, or to which it is nearest."""
    low, high = limits
    scaled = (values - low) * (n_bins / (high - low))
    return np.clip(scaled.astype(np.intp), 0, n_bins - 1)


def padded(low: float, high: float, margin: float = 0.04, least_span: float = 1e-3) -> Limits:
    """Return limits beyond a range by the fraction `margin`, and at least `least_span` apart."""
    span = high - low
    padding = max(margin * span, (least_span - span) / 2)
    return float(low - padding), float(high + padding)
