"""What makes the figures look alike: colours, new figures, legends and text."""

import textwrap
from collections.abc import Sequence
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import hsv_to_rgb, to_hex, to_rgba_array
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke
from numpy.typing import ArrayLike

from mda_quat._arrays import Floats

WIDTH = 7.0  # inches: two columns of a journal
PANEL = (4.6, 3.2)
DATA = "#44607a"  # whatever belongs to no state
GUIDE = "#8c8c8c"
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}  # for text that holds users' names

# The colour-blind safe schemes of Okabe and Ito for states, and of Paul Tol ("muted") for bodies
# and domains. After the last come further hues, as a repeated colour would mislead.
STATES = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#f0e442")
PARTS = ("#332288", "#cc6677", "#44aa99", "#999933", "#88ccee", "#882255", "#117733", "#ddcc77")
BODIES = (*PARTS[1:], PARTS[0])  # domains 1, 2, ... keep their colours when anchored on domain 0
_REST = "#b0b0b0"
MOST_COLORS = 24  # that can be told apart with the help of numbers; the rest are grey
_FURTHER = [
    to_hex(hsv_to_rgb(((0.75 + 0.382 * k) % 1, (0.75, 0.45)[k % 2], (0.55, 0.85, 0.7)[k % 3])))  # type: ignore[arg-type]
    for k in range(MOST_COLORS)
]


class OneShowFigure(Figure):
    """A figure that a notebook shows once, even as the value of a cell."""

    def _repr_mimebundle_(self, **_: Any) -> dict[str, Any]:
        # The inline backend shows, and closes, every figure still open when the cell ends.
        if "inline" in mpl.get_backend():
            from matplotlib import pyplot

            pyplot.close(self)
        return {}


def new_figure(width: float, height: float) -> Figure:
    """Return an empty figure that pyplot knows of. Sizes are in inches."""
    from matplotlib import pyplot

    return pyplot.figure(figsize=(width, height), layout="constrained", FigureClass=OneShowFigure)


def flat_axes(ax: Axes | None, size: tuple[float, float] = PANEL) -> Axes:
    """Return the user's ordinary axes, or new ones, open at the top and the right."""
    if ax is None:
        ax = new_figure(*size).add_subplot()
    check_axes(ax)
    if ax.name != "rectilinear":
        raise ValueError(f"ax must be ordinary axes for this plot, got projection={ax.name!r}.")
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def check_axes(ax: Any) -> None:
    """Refuse what is not one Axes."""
    if not isinstance(ax, Axes):
        raise TypeError(f"ax must be one matplotlib Axes or None, got {type(ax).__name__}.")


def colors(numbers: ArrayLike, palette: Sequence[str] = STATES) -> Floats:
    """Return RGBA ``(..., 4)`` for states, bodies or domains counted from 0; -1 is none."""
    every = [*palette, *_FURTHER][:MOST_COLORS]
    return to_rgba_array([*every, _REST, DATA])[np.minimum(numbers, MOST_COLORS)]


def darker(color: ArrayLike) -> Floats:
    """Return a shade that shows as a line on dots of that colour."""
    return np.asarray(color) * [0.6, 0.6, 0.6, 1]


def ink() -> Any:
    """Return the colour of text, which stands out in any style."""
    return mpl.rcParams["text.color"]


def key(label: str, color: Any, marker: str = "o", **style: Any) -> Line2D:
    """Return an entry for a legend."""
    style = {"linestyle": "none", "markersize": 5, **style}
    return Line2D([], [], label=label, color=color, marker=marker, **style)


def numbered_keys(noun: str, count: int, palette: Sequence[str] = STATES) -> list[Artist]:
    """Return the legend entries of states or domains."""
    names = [f"{noun} {index}" for index in range(min(count, MOST_COLORS + 1))]
    if count > len(names):
        names[-1] = f"{noun}s {MOST_COLORS}–{count - 1}"
    return [key(name, colors(index, palette)) for index, name in enumerate(names)]


def legend(ax: Axes, entries: Sequence[Artist], centered: bool = False) -> Legend | None:
    """Add a legend of plain text above the axes, in as many columns as fit."""
    if not entries:
        return None
    labels = [str(entry.get_label()) for entry in entries]
    room = width_of(ax) * 72 / mpl.rcParams["font.size"] / 0.833  # in letter heights
    widths = np.array([0.56 * len(label) + 2.6 for label in labels])
    rows = 1 if widths.sum() < room else -(-len(labels) // max(1, int(room / widths.max())))
    options: dict[str, Any] = {
        "loc": "lower center" if centered else "lower left",
        "bbox_to_anchor": (0.5 * centered, 1),
        "ncols": -(-len(labels) // rows),
        "frameon": False,
        "fontsize": "small",
        "handlelength": 1.3,
        "handletextpad": 0.3,
        "columnspacing": 1.0,
        "borderaxespad": 0.0,
    }
    box = ax.legend(entries, ["?"] * len(labels), **options)
    for text, label in zip(box.get_texts(), labels, strict=True):
        text.set(text=label, **PLAIN)
    return box


def label_points(ax: Axes, points: Floats, texts: Sequence[str], shades: Floats) -> None:
    """Write a text at each point ``(n, 2)``, or as near to it as it covers no other."""
    size = 0.72 * mpl.rcParams["font.size"]
    ax.apply_aspect()
    places = ax.transData.transform(points) * 72 / ax.figure.dpi
    halves = np.array([[0.31 * size * len(text) + 1, 0.65 * size] for text in texts])
    rim = [withStroke(linewidth=2.5, foreground="white")]
    for point, offset, text, shade in zip(
        points, apart(places, halves), texts, shades, strict=True
    ):
        line = {"arrowstyle": "-", "color": shade, "lw": 0.5, "shrinkA": 0, "shrinkB": 0}
        ax.annotate(
            text,
            tuple(point),
            tuple(offset),
            textcoords="offset points",
            arrowprops=line if offset.any() else None,
            **{"ha": "center", "va": "center", "size": size, "color": shade, "zorder": 6, **PLAIN},
        ).set_path_effects(rim)  # type: ignore[arg-type]


def apart(places: Floats, halves: Floats) -> Floats:
    """Return the least offsets ``(n, 2)`` at which boxes of these half sizes do not overlap."""
    turns = np.arange(200)
    spiral = (
        5 * np.sqrt(turns)[:, None] * np.column_stack([np.sin(2.4 * turns), np.cos(2.4 * turns)])
    )
    offsets = np.zeros_like(places)
    for k, place in enumerate(places):
        gaps = np.abs((place + spiral)[:, None] - (places + offsets)[:k]) - halves[:k] - halves[k]
        offsets[k] = spiral[(gaps.max(axis=2, initial=-np.inf) > 0).all(axis=1).argmax()]
    return offsets


def width_of(ax: Axes) -> float:
    """Return the width of the axes in inches."""
    return ax.bbox.width / ax.figure.dpi


def headline(figure: Figure, text: str) -> None:
    """Title a figure with plain text."""
    figure.suptitle(shorten(text, 80), fontsize="medium", fontweight="bold", **PLAIN)


def notice(ax: Axes, text: str) -> None:
    """Say in the middle of the axes why there is nothing to draw."""
    text = textwrap.fill(text, max(12, int(11 * width_of(ax))))
    ax.text(0.5, 0.5, text, transform=ax.transAxes, ha="center", va="center", color="0.4")


def number(value: float, _position: Any = None) -> str:
    """Return a tick's label in full, with no offset or exponent set aside."""
    return f"{round(value, 12) + 0.0:,.10g}".replace("-", "−")


def with_error(value: float, error: float) -> str:
    """Return ``value ± error``, to the digits that the error leaves."""
    if not np.isfinite(value + error):
        return f"{value:.3g} ± ?"
    if error <= 1e-9 * value:
        return f"{value:.3g}"
    digits = max(0, -int(np.floor(np.log10(error / 2))))
    return f"{value:,.{digits}f} ± {error:,.{digits}f}"


def wrapped(text: str, length: int) -> str:
    """Return a label in lines of about so many characters."""
    return textwrap.fill(text, length, break_long_words=False)


def shorten(text: str, length: int) -> str:
    """Return one line of at most `length` characters."""
    text = " ".join(str(text).split())
    return text if len(text) <= length else text[: length - 1] + "…"
