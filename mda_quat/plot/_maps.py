"""Maps of a direction, and of tilt and spin, each measured against uniform orientations."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import Collection, LineCollection, PolyCollection
from matplotlib.colors import LogNorm, Normalize
from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator
from numpy.typing import ArrayLike
from scipy.constants import gas_constant

from mda_quat._arrays import Floats, as_array
from mda_quat.models.base import Finished
from mda_quat.models.fit.model import FitModel
from mda_quat.plot import _style as style
from mda_quat.plot._cloud import Limits, bin_indices, padded
from mda_quat.plot._inputs import ShownBodies
from mda_quat.plot._models import model_of
from mda_quat.poses import motions
from mda_quat.stats import histograms

# Cells that were never visited have this colour.
_UNVISITED_COLOR = "#f0f0f0"
# Up to this many samples are also drawn one by one, on top of their cells.
_MOST_DOTS = 60
# Those samples are drawn with these options of ``scatter``.
_DOT_OPTIONS: dict[str, Any] = {
    "s": 9,
    "c": "white",
    "edgecolors": "black",
    "linewidths": 0.5,
    "zorder": 3,
}
# From this many cells on, they are so small that few points outline them.
_MANY_CELLS = 500
# The colours reach at least from this factor below the uniform density to this factor above it, so
# that noise looks flat. A scale of free energies spans at least the same ratio.
_LEAST_CONTRAST = 10
# From this power of ten on, a tick of the colour bar is written with an exponent.
_LARGE_EXPONENT = 4
# The tilt has this range, in degrees.
_TILT_RANGE = (0, 180)
# The spin has this range, in degrees.
_SPIN_RANGE = (-180, 180)
# An angle's axis shows its whole range if the samples span more than this fraction of it.
_WIDE_SPREAD = 0.5
# The globe has meridians at these azimuths, in degrees.
_MERIDIANS = range(-135, 136, 45)
# The globe has parallels at these polar angles, in degrees.
_PARALLELS = range(30, 151, 30)


class _ColorScale(NamedTuple):
    """The values by which the cells of a map are coloured, and how."""

    values: Floats
    norm: Normalize
    colormap: str


def direction_map(
    analysis: Finished,
    vector: Any,
    *,
    temperature: float | None = None,
    body: int | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw where an axis of the body points, on Hammer's equal-area map of the sphere.

    The cells have equal areas and are as small as the number of frames allows. Grey ones were
    never visited. The vector follows the labelled atoms, whatever the symmetry.

    Parameters
    ----------
    analysis : OrientationFit
        Or an analysis made from one. A distribution's weights of the frames are used.
    vector
        The axis, in any form that `~mda_quat.OrientationFit.body_vectors` takes.
    temperature : float, optional
        In K. Colour by the free energy above its minimum, in kJ/mol, instead of the density.
    body : int, optional
        One of many bodies. By default all are pooled.
    ax : matplotlib.axes.Axes, optional
        Ordinary axes, with no projection.

    Returns
    -------
    matplotlib.axes.Axes
    """
    bodies = ShownBodies(model_of(analysis, FitModel), body)
    thermal_energy = _thermal_energy(temperature)
    weights = bodies.weights()
    has_weight = weights > 0
    x, y, z = motions.body_vectors(bodies.poses, vector, bodies=bodies.selection)[has_weight].T
    polar = np.arctan2(np.hypot(x, y), z)
    azimuth = np.arctan2(y, x)
    cells = histograms.sphere_density(polar, azimuth, weights[has_weight])

    ax = style.flat_axes(ax, (5.0, 3.4))
    is_visited = cells.density > 0
    points_per_side = 12 if len(cells.density) < _MANY_CELLS else 4
    outlines = _cell_outlines(cells.polar[is_visited], cells.azimuth[is_visited], points_per_side)
    scale = _color_scale(cells.density[is_visited], thermal_energy)
    patches = PolyCollection(
        list(outlines),
        array=scale.values,
        norm=scale.norm,
        cmap=scale.colormap,
        edgecolors="face",
        lw=0.3,
        rasterized=True,
    )
    ax.add_collection(patches)
    _draw_globe(ax)
    if len(polar) <= _MOST_DOTS:
        ax.scatter(*_hammer(polar, azimuth).T, **_DOT_OPTIONS)
    _add_colorbar(ax, patches, thermal_energy, location="bottom", shrink=0.6, aspect=25, pad=0.02)
    return ax


def tilt_spin_map(
    analysis: Finished,
    vector: Any,
    *,
    director: ArrayLike | None = None,
    temperature: float | None = None,
    body: int | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the joint distribution of the tilt of an axis and the spin about it.

    The colour is the density of the orientations in a cell, so uniform ones look flat, and wells
    of one width are as deep as they are populated. A plain histogram would not do: it smears a
    tilted state over all the directions in which it might lean, but not one at tilt 0. Grey cells
    were never visited.

    Parameters
    ----------
    analysis : OrientationFit
        Or an analysis made from one. A distribution's weights of the frames are used.
    vector, director
        As for `~mda_quat.OrientationFit.tilt_spin`.
    temperature : float, optional
        In K. Colour by the free energy above its minimum, in kJ/mol, instead of the density.
    body : int, optional
        One of many bodies. By default all are pooled.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    bodies = ShownBodies(model_of(analysis, FitModel), body)
    thermal_energy = _thermal_energy(temperature)
    weights = bodies.weights()
    has_weight = weights > 0
    angles = motions.tilt_spin(bodies.poses, vector, director, bodies=bodies.selection)
    tilts = angles.tilt[has_weight]
    spins = angles.spin[has_weight]
    tilt_limits = _angle_limits(tilts, _TILT_RANGE)
    spin_limits = _angle_limits(spins, _SPIN_RANGE)
    histogram = histograms.tilt_spin_density(
        np.radians(tilts),
        np.radians(spins),
        weights[has_weight],
        np.radians(tilt_limits),
        np.radians(spin_limits),
    )

    # A cell holds all the directions in which the axis can lean. Its orientations are denser than
    # the histogram says, by as much as they crowd into some of those directions.
    lean_directions = motions.tilt_azimuth(bodies.poses, vector, director, bodies.selection)[
        has_weight
    ]
    n_rows, n_columns = histogram.density.shape
    rows = bin_indices(tilts, tilt_limits, n_rows)
    columns = bin_indices(spins, spin_limits, n_columns)
    cells = rows * n_columns + columns
    crowding = histograms.angular_concentration(lean_directions, cells, (n_rows, n_columns))
    density = histogram.density * crowding

    ax = style.flat_axes(ax, (4.8, 3.3))
    scale = _color_scale(np.ma.masked_equal(density, 0), thermal_energy)
    mesh = ax.pcolormesh(
        np.degrees(histogram.spin_edges),
        np.degrees(histogram.tilt_edges),
        scale.values,
        norm=scale.norm,
        cmap=scale.colormap,
        rasterized=True,
    )
    if len(tilts) <= _MOST_DOTS:
        ax.scatter(spins, tilts, clip_on=False, **_DOT_OPTIONS)
    _set_tilt_spin_axes(ax, tilt_limits, spin_limits)
    _add_colorbar(ax, mesh, thermal_energy, pad=0.03)
    return ax


def _angle_limits(angles: Floats, whole_range: Limits) -> Limits:
    """Return the whole range of an angle, or only the part with the samples if that is small."""
    low, high = whole_range
    if np.ptp(angles) > _WIDE_SPREAD * (high - low):
        return whole_range
    start, end = padded(angles.min(), angles.max(), margin=0.1, least_span=2)
    return max(start, low), min(end, high)


def _set_tilt_spin_axes(ax: Axes, tilt_limits: Limits, spin_limits: Limits) -> None:
    ax.set(xlim=spin_limits, xlabel="Spin (°)")
    ax.set(ylim=tilt_limits, ylabel="Tilt (°)")
    ax.set_facecolor(_UNVISITED_COLOR)
    if spin_limits == _SPIN_RANGE:
        ax.set_xticks(range(-180, 181, 90))
    if tilt_limits == _TILT_RANGE:
        ax.set_yticks(range(0, 181, 45))


def _thermal_energy(temperature: float | None) -> float | None:
    """Return RT in kJ/mol for a user's temperature in K, or None if there is none."""
    if temperature is None:
        return None
    kelvin = float(as_array(temperature, "temperature", (), finite=True))
    if kelvin <= 0:
        raise ValueError(f"temperature must be above 0 K, or None; got {kelvin:g}.")
    return gas_constant * kelvin / 1000


def _color_scale(density: Floats, thermal_energy: float | None) -> _ColorScale:
    """Return a scale of the density, or of the free energy if there is a `thermal_energy`."""
    if thermal_energy is None:
        lowest = min(density.min(), 1 / _LEAST_CONTRAST)
        highest = max(density.max(), _LEAST_CONTRAST)
        return _ColorScale(density, LogNorm(lowest, highest), "viridis_r")
    free_energies = thermal_energy * (np.log(density.max()) - np.ma.log(density))
    highest = max(free_energies.max(), thermal_energy * np.log(_LEAST_CONTRAST**2))
    return _ColorScale(free_energies, Normalize(0, highest), "viridis")


def _add_colorbar(
    ax: Axes, cells: Collection, thermal_energy: float | None, **placement: Any
) -> None:
    label = "Density / uniform" if thermal_energy is None else "Free energy (kJ/mol)"
    bar = ax.figure.colorbar(cells, ax=ax, label=label, **placement)
    bar.outline.set_linewidth(0.5)
    if thermal_energy is None:
        bar.set_ticks(LogLocator(numticks=7))
        bar.ax.xaxis.set_minor_locator(NullLocator())
        bar.ax.yaxis.set_minor_locator(NullLocator())
        bar.formatter = FuncFormatter(_format_power_of_ten)


def _format_power_of_ten(value: float, _position: int | None) -> str:
    exponent = round(np.log10(value))
    if abs(exponent) < _LARGE_EXPONENT:
        return f"{value:,g}"
    return f"$10^{{{exponent}}}$"


def _hammer(polar: ArrayLike, azimuth: ArrayLike) -> Floats:
    """Project angles in radians to points ``(..., 2)`` of an ellipse that is 4 wide and 2 high."""
    polar, half_azimuth = np.broadcast_arrays(polar, np.divide(azimuth, 2))
    scale = np.sqrt(1 + np.sin(polar) * np.cos(half_azimuth))
    x = 2 * np.sin(polar) * np.sin(half_azimuth) / scale
    y = np.cos(polar) / scale
    return np.stack([x, y], axis=-1)


def _cell_outlines(polar_bounds: Floats, azimuth_bounds: Floats, points_per_side: int) -> Floats:
    """Return polygons ``(n_cells, n_points, 2)`` on the map, for bounds ``(n_cells, 2)``."""
    rising = np.linspace(0, 1, points_per_side)
    falling = rising[::-1]
    at_lower = np.zeros(points_per_side)
    at_upper = np.ones(points_per_side)
    # These fractions of a cell's extent lead once around it.
    polar_fractions = np.concatenate([rising, at_upper, falling, at_lower])
    azimuth_fractions = np.concatenate([at_lower, rising, at_upper, falling])
    polar = polar_bounds[:, :1] + np.diff(polar_bounds) * polar_fractions
    azimuth = azimuth_bounds[:, :1] + np.diff(azimuth_bounds) * azimuth_fractions
    return _hammer(polar, azimuth)


def _draw_globe(ax: Axes) -> None:
    """Draw the ground of Hammer's map, its outline, its grid and its labels."""
    half_turn = np.linspace(0, np.pi, 91)
    full_turn = 2 * half_turn
    outline_x = 2 * np.cos(full_turn)
    outline_y = np.sin(full_turn)
    ax.fill(outline_x, outline_y, color=_UNVISITED_COLOR, lw=0, zorder=0)
    ax.plot(outline_x, outline_y, color="0.3", lw=0.8)

    meridians = [_hammer(half_turn, np.radians(azimuth)) for azimuth in _MERIDIANS]
    parallels = [_hammer(np.radians(polar), full_turn - np.pi) for polar in _PARALLELS]
    grid = LineCollection(meridians + parallels, colors="0.6", linewidths=0.4, alpha=0.7)
    ax.add_collection(grid)

    _label_globe(ax)
    ax.set(xlim=(-2.4, 2.4), ylim=(-1.2, 1.2), aspect="equal")
    ax.set_axis_off()


def _label_globe(ax: Axes) -> None:
    """Name the six directions of the axes, and the polar angle of each parallel."""
    halo = style.halo(width=2)
    for name, azimuth in (("−y", -np.pi / 2), ("+x", 0), ("+y", np.pi / 2)):
        x, y = _hammer(np.pi / 2, azimuth)
        ax.text(x, y, name, ha="center", va="center", color="black", path_effects=halo, zorder=4)
    ax.text(0, 1.03, "+z", ha="center", va="bottom")
    ax.text(0, -1.03, "−z", ha="center", va="top")
    ax.text(2.04, 0, "−x", ha="left", va="center")
    for polar in _PARALLELS:
        x, y = _hammer(np.radians(polar), -np.pi)
        ax.annotate(
            f"{polar}°",
            xy=(x, y),
            xytext=(-3, 6 * y),
            textcoords="offset points",
            ha="right",
            va="center",
            fontsize="small",
        )
