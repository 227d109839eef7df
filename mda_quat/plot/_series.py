"""The results of a fit against time, and the time axis of all plots."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.markers import TICKDOWN
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from mda_quat._arrays import Bools, Floats, Ints, as_array, check_choice
from mda_quat._wording import time_unit
from mda_quat.models.base import Finished
from mda_quat.models.fit.model import FitModel
from mda_quat.plot import _style as style
from mda_quat.plot._cloud import MOST_DOTS, Limits, PixelGrid, bin_indices, draw_cloud, padded
from mda_quat.plot._inputs import FEW_BODIES, ShownBodies
from mda_quat.plot._models import model_of

# These results can be drawn by name, and have these labels.
_LABELS = {"angles": "Angle from\nreference (°)", "rmsd": "RMSD (Å)", "gap": "Eigenvalue gap"}
# A line can join this many frames without becoming a smear.
_MOST_JOINED = 500
# Up to this many frames get a dot each, besides the line.
_MOST_DOTS_ON_LINE = 60
# Up to this many flips are marked by crosses.
_MOST_CROSSES = 250
# From this many flips on, the crosses are smaller.
_MANY_CROSSES = 30
# This many marks can be told apart along the time axis.
_MOST_MARKS = 600
# An image of the values has this many rows of pixels.
_IMAGE_ROWS = 80
# It has at most this many columns.
_MOST_IMAGE_COLUMNS = 400
# If frames must share the columns, each column holds at least this many.
_FEWEST_FRAMES_IN_COLUMN = 4
# The axis of the angle spans at least this many degrees, and starts from zero. Otherwise the
# round-off of a rigid body would be blown up into motion.
_SHORTEST_ANGLE_AXIS = 1
# For the same reason, the axis of the RMSD spans at least this many Å.
_SHORTEST_RMSD_AXIS = 0.01
# If an angle is above this, in degrees, the axis runs to 180°.
_ANGLE_FOR_WHOLE_AXIS = 150
# An axis that reaches above this angle, in degrees, has a tick every 45°.
_ANGLE_FOR_WIDE_TICKS = 120
# A threshold of the gap up to this value is drawn only if some gap falls below it.
_SMALL_GAP_THRESHOLD = 0.02
# The labels of the time axis have room for about this many characters to the inch.
_CHARACTERS_PER_INCH = 15
# The labels are kept this many characters apart.
_CHARACTERS_BETWEEN_LABELS = 3
# The number of intervals between the ticks of the time axis stays within this range.
_TIME_INTERVALS_RANGE = (2, 8)


class _FlagRow(NamedTuple):
    """One row of the strip of flagged frames."""

    label: str
    counts: Ints  #: (n_frames,): the number of bodies that are flagged in each frame.
    is_flips: bool = False


def time_series(
    analysis: Finished,
    values: str | ArrayLike = "angles",
    *,
    label: str | None = None,
    body: int | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw a quantity against time, with the flips marked and the states coloured.

    A short run is a line, a longer one dots, and a very long one the density of the dots.

    Parameters
    ----------
    analysis : OrientationFit
        Or an analysis made from one.
    values : {"angles", "rmsd", "gap"} or array_like, optional
        A result, or any array of the shape of ``results.angles``, such as a hinge's angles.
    label : str, optional
        What the vertical axis is called, with its unit.
    body : int, optional
        One of many bodies. By default all are drawn.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    bodies = ShownBodies(model_of(analysis, FitModel), body)
    if isinstance(values, str):
        check_choice(values, "values", tuple(_LABELS))
        ax = style.flat_axes(ax, (style.WIDTH, 2.6))
        entries = draw_result(ax, bodies, values)
    else:
        poses = bodies.poses
        given = as_array(values, "values", (len(poses), *poses.bodies.shape))
        ax = style.flat_axes(ax, (style.WIDTH, 2.6))
        entries = _draw_users_values(ax, bodies, bodies.select(given.reshape(poses.angles.shape)))
    if label is not None:
        ax.set_ylabel(label, **style.PLAIN)
    style.legend(ax, entries)
    return ax


def draw_result(ax: Axes, bodies: ShownBodies, name: str, with_rug: bool = True) -> list[Artist]:
    """Draw ``"angles"``, ``"rmsd"`` or ``"gap"`` against time, and return the legend's entries.

    Too many flips for crosses are shown by a rug of ticks along the top, if `with_rug` is set.
    """
    poses = bodies.poses
    results = {"angles": poses.angles, "rmsd": poses.rmsd, "gap": poses.gap}
    values = bodies.select(results[name])
    limits = _limits_of_result(name, values)
    entries = _draw_against_time(ax, bodies, values, limits, with_rug)
    ax.set_ylabel(_LABELS[name])

    if name == "angles" and limits[1] > _ANGLE_FOR_WIDE_TICKS:
        ax.set_yticks(range(0, int(limits[1]) + 1, 45))
    if name == "gap":
        threshold = bodies.model.fit.options.gap_threshold
        if threshold > _SMALL_GAP_THRESHOLD or (values < threshold).any():
            label = f"ambiguous below {threshold:g}"
            entries.append(ax.axhline(threshold, color=style.GUIDE, ls="--", lw=1, label=label))
    return entries


def _limits_of_result(name: str, values: Floats) -> Limits:
    if name == "gap":
        return padded(0, 1)
    known_values = values[np.isfinite(values)]
    if name == "rmsd":
        return padded(0, known_values.max(initial=_SHORTEST_RMSD_AXIS))
    largest_angle = known_values.max(initial=_SHORTEST_ANGLE_AXIS)
    return padded(0, 180 if largest_angle > _ANGLE_FOR_WHOLE_AXIS else largest_angle)


def _draw_users_values(ax: Axes, bodies: ShownBodies, values: Floats) -> list[Artist]:
    """Draw any values ``(n_frames, n_shown)`` against time, and return the legend's entries."""
    known_values = values[np.isfinite(values)]
    limits = padded(known_values.min(), known_values.max()) if len(known_values) else (0, 1)
    entries = _draw_against_time(ax, bodies, values, limits, with_rug=True)
    ax.set_ylabel("")
    return entries


def _draw_against_time(
    ax: Axes, bodies: ShownBodies, values: Floats, limits: Limits, with_rug: bool
) -> list[Artist]:
    """Draw values ``(n_frames, n_shown)`` as lines, dots or an image, and mark the flips."""
    timeline = bodies.model.timeline
    times = timeline.times
    coloring = bodies.coloring()
    has_states = bodies.n_states > 0
    is_known = np.isfinite(values)

    has_lines = len(times) <= _MOST_JOINED and len(bodies) <= FEW_BODIES
    if has_lines:
        order = np.argsort(times, kind="stable")
        for body, body_values in enumerate(values[order].T):
            if has_states:
                ax.plot(times[order], body_values, color=style.GUIDE, lw=0.6, zorder=0.9)
            else:
                color = coloring.palette[coloring.color_indices[0, body]]
                ax.plot(times[order], body_values, color=color, lw=1.3, zorder=0.9)

    # A line shows neither the states nor a frame whose neighbours are missing.
    if not has_lines or has_states or len(times) <= _MOST_DOTS_ON_LINE or not is_known.all():
        pose_times = np.broadcast_to(times[:, None], values.shape)[is_known]
        color_indices = coloring.color_indices[is_known]
        grid = _pixel_grid(times, len(pose_times), limits)
        draw_cloud(ax, pose_times, values[is_known], color_indices, coloring.palette, grid)

    flips = bodies.select(bodies.poses.flips) & is_known
    flip_entries = _mark_flips(ax, times, values, flips, with_rug)
    time_axis(ax, times, timeline.is_made_up)
    ax.set_ylim(limits)
    return coloring.legend_entries + flip_entries


def _pixel_grid(times: Floats, n_points: int, value_limits: Limits) -> PixelGrid:
    """Return the pixels of the image that very many points become.

    Few frames get a column each. Columns of about one frame would beat with them, and show stripes.
    """
    n_frames = len(times)
    if n_frames <= _MOST_IMAGE_COLUMNS:
        n_columns = n_frames
    else:
        n_columns = min(_MOST_IMAGE_COLUMNS, n_frames // _FEWEST_FRAMES_IN_COLUMN)
    if n_points > MOST_DOTS and np.ptp(times) > 0:
        half_a_step = 0.5 / (n_frames - 1)
        time_limits = padded(times.min(), times.max(), margin=half_a_step, least_span=0)
    else:
        time_limits = _time_limits(times)
    return PixelGrid(time_limits, value_limits, _IMAGE_ROWS, n_columns)


def _mark_flips(
    ax: Axes, times: Floats, values: Floats, flips: Bools, with_rug: bool
) -> list[Artist]:
    """Mark the flips ``(n_frames, n_shown)``, and return their entry of the legend, if any."""
    n_flips = np.count_nonzero(flips)
    if n_flips == 0:
        return []
    options: dict[str, Any] = {
        "color": style.text_color(),
        "linestyle": "none",
        "label": "fit flip",
        "zorder": 3,
    }
    if n_flips <= _MOST_CROSSES:
        rows, _ = np.nonzero(flips)
        size = 6 if n_flips < _MANY_CROSSES else 3.5
        return [*ax.plot(times[rows], values[flips], marker="x", ms=size, mew=size / 5, **options)]
    if not with_rug:
        return []
    flip_times = _distinct_times(times, flips.sum(axis=1) > 0)
    # The height of the rug is given as a fraction of the axes.
    heights = np.ones(len(flip_times))
    options["transform"] = ax.get_xaxis_transform()
    return [*ax.plot(flip_times, heights, marker=TICKDOWN, ms=4, mew=0.6, **options)]


def draw_flags(ax: Axes, bodies: ShownBodies) -> None:
    """Draw a row of ticks against time for the flips, and for each other flag that is ever set."""
    times = bodies.model.timeline.times
    rows = _count_flags(bodies)
    for height, row in enumerate(rows):
        bottom = height - 0.4
        top = height + 0.4
        color = style.text_color() if row.is_flips else style.GUIDE
        ax.axhspan(bottom, top, color=style.GUIDE, alpha=0.12, lw=0)
        flagged_times = _distinct_times(times, row.counts > 0)
        ax.vlines(flagged_times, bottom, top, color=color, lw=0.7, label=row.label)
    labels = [f"{row.label}: {row.counts.sum():,}" for row in rows]
    ax.set_yticks(range(len(rows)), labels, fontsize="small")
    ax.set_ylim(len(rows) - 0.5, -0.5)
    ax.tick_params(length=0, labelbottom=False)
    ax.spines[:].set_visible(False)


def _count_flags(bodies: ShownBodies) -> list[_FlagRow]:
    """Return the rows of the strip. They count all bodies, even if only a sample is drawn."""

    def count(flags: Bools) -> Ints:
        return bodies.select_requested(flags).sum(axis=1)

    poses = bodies.poses
    n_missing = count(poses.missing)
    optional_rows = [
        # A missing pose is flagged as ambiguous too, but is shown only once.
        _FlagRow("ambiguous", count(poses.ambiguous) - n_missing),
        _FlagRow("ring flips", count(poses.symmetry_jumps)),
        _FlagRow("missing", n_missing),
    ]
    flips_row = _FlagRow("fit flips", count(poses.flips), is_flips=True)
    return [flips_row] + [row for row in optional_rows if row.counts.any()]


def _distinct_times(times: Floats, is_flagged: Bools) -> Floats:
    """Return the times of the flagged frames, without those too close to another to be seen."""
    flagged_times = times[is_flagged]
    places = bin_indices(flagged_times, _time_limits(times), _MOST_MARKS)
    _, first_in_place = np.unique(places, return_index=True)
    return flagged_times[first_in_place]


def _time_limits(times: Floats) -> Limits:
    """Return the limits of a time axis, in ps. A single time gets 1 ps to either side."""
    least_span = 0 if np.ptp(times) > 0 else 2
    return padded(times.min(), times.max(), margin=0.012, least_span=least_span)


class TimeUnit(NamedTuple):
    """The unit in which an axis shows times."""

    length: float  #: In ps.
    name: str

    @classmethod
    def for_axis(cls, times: Floats) -> "TimeUnit":
        """Return the unit that suits the step between the ticks, if there are about five."""
        length, name = time_unit(np.abs(times).max() / 5)
        return cls(length, name)

    def label(self, quantity: str, step_is_assumed: bool) -> str:
        """Return the label of the axis, such as ``Time (ns)``."""
        if step_is_assumed:
            return f"{quantity} ({self.name}, step assumed)"
        return f"{quantity} ({self.name})"


def time_axis(ax: Axes, times: Floats, step_is_assumed: bool = False, name: str = "Time") -> None:
    """Give the horizontal axis the unit that suits it, and as many ticks as there is room for.

    The data stay in ps, and only the labels change.
    """
    unit = TimeUnit.for_axis(times)
    longest_label = f"{np.abs(times).max() / unit.length:,.0f}"
    characters_per_tick = len(longest_label) + _CHARACTERS_BETWEEN_LABELS
    room_for_ticks = style.width_of(ax) * _CHARACTERS_PER_INCH / characters_per_tick
    n_intervals = int(np.clip(room_for_ticks, *_TIME_INTERVALS_RANGE))
    ax.xaxis.set_major_locator(MaxNLocator(n_intervals, steps=[1, 2, 2.5, 5, 10]))
    ax.xaxis.set_major_formatter(partial(_format_time, unit.length))
    ax.set(xlim=_time_limits(times), xlabel=unit.label(name, step_is_assumed))


def _format_time(unit_length: float, time: float, _position: int | None = None) -> str:
    return style.tick_label(time / unit_length)
