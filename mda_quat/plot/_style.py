"""What makes the figures look alike: colours, new figures, legends and text."""

import math
import textwrap
from collections.abc import Sequence
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import hsv_to_rgb, to_hex, to_rgba_array
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patheffects import AbstractPathEffect, withStroke
from matplotlib.typing import ColorType
from numpy.typing import ArrayLike

from mda_quat._arrays import Floats

# A wide figure spans two columns of a journal, which is this many inches.
WIDTH = 7.0
# A figure with one panel has this width and height, in inches.
_PANEL_SIZE = (4.6, 3.2)
# Sizes of text and of markers are given in points.
POINTS_PER_INCH = 72

# Data that belong to no state have this colour.
DATA = "#44607a"
# Lines that only guide the eye have this colour.
GUIDE = "#8c8c8c"
# States have the colours of Okabe and Ito, which colour-blind readers can tell apart.
STATES = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#f0e442")
# Domains and conditions have Paul Tol's "muted" colours, which are safe for those readers too.
PARTS = ("#332288", "#cc6677", "#44aa99", "#999933", "#88ccee", "#882255", "#117733", "#ddcc77")
# Bodies start at the second of these, so that domains 1, 2, ... keep their colours when they are
# fitted as bodies with domain 0 as the anchor.
BODIES = (*PARTS[1:], PARTS[0])
# At most this many colours can be told apart, with the help of numbers.
MOST_COLORS = 24
# All further states, bodies or domains share this grey.
_OVERFLOW_COLOR = "#b0b0b0"

# Text that holds a user's names gets these options, so that a "$" does not start a formula.
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}

# The font size "small" of matplotlib is this fraction of the normal size.
_SMALL_FONT_SCALE = 0.833
# A letter of a legend is about this wide, in units of the font size.
_LETTER_WIDTH = 0.56
# The marker of a legend's entry and the gaps beside it are this wide, in units of the font size.
_MARKER_WIDTH = 2.6
# The title of a figure is shortened to this many characters.
_LONGEST_HEADLINE = 80
# A notice is wrapped to this many characters for each inch of the axes' width.
_NOTICE_CHARACTERS_PER_INCH = 11
# The lines of a notice may have this many characters, however narrow the axes are.
_SHORTEST_NOTICE_LINE = 12
# An error that is no more than this fraction of its value is not shown.
_NEGLIGIBLE_ERROR = 1e-9


class OneShowFigure(Figure):
    """A figure that a notebook shows once, even as the value of a cell."""

    def _repr_mimebundle_(self, **_: Any) -> dict[str, Any]:
        # The inline backend shows every figure that is still open when the cell ends. Closing this
        # one now keeps it from being shown a second time.
        if "inline" in mpl.get_backend():
            from matplotlib import pyplot

            pyplot.close(self)
        return {}


def new_figure(width: float, height: float) -> Figure:
    """Return an empty figure that pyplot knows of. The sizes are in inches."""
    from matplotlib import pyplot

    return pyplot.figure(figsize=(width, height), layout="constrained", FigureClass=OneShowFigure)


def flat_axes(ax: Axes | None, size: tuple[float, float] = _PANEL_SIZE) -> Axes:
    """Return the given 2-D axes, or those of a new figure, without lines at the top and right."""
    if ax is None:
        ax = new_figure(*size).add_subplot()
    check_axes(ax)
    if ax.name != "rectilinear":
        raise ValueError(f"ax must be ordinary axes for this plot, got projection={ax.name!r}.")
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def check_axes(ax: object) -> None:
    """Raise a TypeError unless the argument is a single Axes."""
    if not isinstance(ax, Axes):
        raise TypeError(f"ax must be one matplotlib Axes or None, got {type(ax).__name__}.")


def width_of(ax: Axes) -> float:
    """Return the width of the axes in inches."""
    return ax.bbox.width / ax.figure.dpi


def _make_extra_colors() -> list[str]:
    """Return the colours that follow the end of a palette, as repeating one would mislead."""
    saturations = (0.75, 0.45)
    brightnesses = (0.55, 0.85, 0.7)
    extra_colors = []
    for index in range(MOST_COLORS):
        # Steps of the golden angle keep the hues apart.
        hue = (0.75 + 0.382 * index) % 1
        red, green, blue = hsv_to_rgb((hue, saturations[index % 2], brightnesses[index % 3]))
        extra_colors.append(to_hex((red, green, blue)))
    return extra_colors


_EXTRA_COLORS = _make_extra_colors()


def colors(numbers: ArrayLike, palette: Sequence[str] = STATES) -> Floats:
    """Return the RGBA colours ``(..., 4)`` of states, bodies or domains, which count from 0.

    The number -1 stands for no state, and gets the colour `DATA`.
    """
    distinct_colors = [*palette, *_EXTRA_COLORS][:MOST_COLORS]
    table = to_rgba_array([*distinct_colors, _OVERFLOW_COLOR, DATA])
    return table[np.minimum(numbers, MOST_COLORS)]


def darker(color: ArrayLike) -> Floats:
    """Return a shade of an RGBA colour in which a line shows on dots of that colour."""
    return np.asarray(color) * [0.6, 0.6, 0.6, 1]


def text_color() -> ColorType:
    """Return the colour of text, which stands out in any style of matplotlib."""
    color: ColorType = mpl.rcParams["text.color"]
    return color


def halo(color: ColorType = "white", width: float = 2.5) -> list[AbstractPathEffect]:
    """Return the path effects that outline a text, so that it can be read on top of the data."""
    return [withStroke(linewidth=width, foreground=color)]


def draw_zero_line(ax: Axes) -> None:
    """Draw a thin horizontal line at zero, behind the data."""
    ax.axhline(0, color=GUIDE, lw=0.5, zorder=0)


def legend_entry(
    label: str, color: ColorType | Floats, marker: str = "o", **line_options: Any
) -> Line2D:
    """Return an entry for a legend. By default it is a dot without a line."""
    options = {"linestyle": "none", "markersize": 5, "color": color, **line_options}
    return Line2D([], [], label=label, marker=marker, **options)


def numbered_entries(noun: str, count: int, palette: Sequence[str] = STATES) -> list[Artist]:
    """Return the legend's entries of states or domains. Those that share the grey share one."""
    labels = [f"{noun} {index}" for index in range(min(count, MOST_COLORS + 1))]
    if count > len(labels):
        labels[-1] = f"{noun}s {MOST_COLORS}–{count - 1}"
    return [legend_entry(label, colors(index, palette)) for index, label in enumerate(labels)]


def legend(ax: Axes, entries: Sequence[Artist], centered: bool = False) -> None:
    """Add a legend of plain text above the axes, unless there are no entries."""
    if not entries:
        return
    labels = [str(entry.get_label()) for entry in entries]
    # The labels are put in afterwards, as matplotlib may hide those that start with an underscore.
    placeholders = ["?"] * len(labels)
    box = ax.legend(
        entries,
        placeholders,
        loc="lower center" if centered else "lower left",
        bbox_to_anchor=(0.5, 1) if centered else (0, 1),
        ncols=_count_legend_columns(ax, labels),
        frameon=False,
        fontsize="small",
        handlelength=1.3,
        handletextpad=0.3,
        columnspacing=1.0,
        borderaxespad=0.0,
    )
    for text, label in zip(box.get_texts(), labels, strict=True):
        text.set(text=label, **PLAIN)


def _count_legend_columns(ax: Axes, labels: Sequence[str]) -> int:
    """Return the number of columns that fills the fewest rows evenly, within the axes' width."""
    # All widths are in units of the legend's font size.
    available_width = width_of(ax) * POINTS_PER_INCH / mpl.rcParams["font.size"] / _SMALL_FONT_SCALE
    entry_widths = np.array([_LETTER_WIDTH * len(label) + _MARKER_WIDTH for label in labels])
    if entry_widths.sum() < available_width:
        return len(labels)
    most_columns = max(1, int(available_width / entry_widths.max()))
    n_rows = math.ceil(len(labels) / most_columns)
    return math.ceil(len(labels) / n_rows)


def headline(figure: Figure, text: str) -> None:
    """Give a figure a title of plain text."""
    figure.suptitle(shorten(text, _LONGEST_HEADLINE), fontsize="medium", fontweight="bold", **PLAIN)


def notice(ax: Axes, text: str) -> None:
    """Say in the middle of the axes why there is nothing to draw."""
    line_length = max(_SHORTEST_NOTICE_LINE, int(_NOTICE_CHARACTERS_PER_INCH * width_of(ax)))
    text = textwrap.fill(text, line_length)
    ax.text(0.5, 0.5, text, transform=ax.transAxes, ha="center", va="center", color="0.4")


def tick_label(value: float, _position: int | None = None) -> str:
    """Return a number in full, with no offset or exponent set aside. It serves as a formatter."""
    value = round(value, 12) + 0.0  # Adding zero turns -0.0 into 0.0.
    return f"{value:,.10g}".replace("-", "−")


def with_error(value: float, error: float) -> str:
    """Return ``value ± error``, rounded to the digits that the error leaves significant."""
    if not np.isfinite(value + error):
        return f"{value:.3g} ± ?"
    if error <= _NEGLIGIBLE_ERROR * value:
        return f"{value:.3g}"
    # An error that starts with a 1 keeps two digits, and any other keeps one.
    decimals = max(0, -int(np.floor(np.log10(error / 2))))
    return f"{value:,.{decimals}f} ± {error:,.{decimals}f}"


def wrapped(text: str, length: int) -> str:
    """Return a label in lines of about `length` characters."""
    return textwrap.fill(text, length, break_long_words=False)


def shorten(text: str, length: int) -> str:
    """Return a text as one line of at most `length` characters."""
    text = " ".join(str(text).split())
    if len(text) <= length:
        return text
    return text[: length - 1] + "…"
