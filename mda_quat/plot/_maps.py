"""Maps and histograms, each measured against uniform orientations."""

from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import LogNorm, Normalize
from matplotlib.patheffects import withStroke
from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator
from numpy.typing import ArrayLike
from scipy.constants import gas_constant

from mda_quat._arrays import Floats, as_array
from mda_quat.models.base import Finished
from mda_quat.plot import _style as style
from mda_quat.plot._cloud import bin_of, padded
from mda_quat.plot._inputs import ShownBodies
from mda_quat.poses import motions
from mda_quat.stats import histograms

_UNVISITED = "#f0f0f0"
_MOST_SHOWN = 60  # samples that are drawn one by one on top of their cells
_DOTS: dict[str, Any] = {"s": 9, "c": "white", "edgecolors": "black", "linewidths": 0.5}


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
    bodies, energy = ShownBodies(analysis, body), _thermal_energy(temperature)
    weights = bodies.weights()
    x, y, z = motions.body_vectors(bodies.poses, vector, bodies=bodies.chosen)[weights > 0].T
    polar, azimuth = np.arctan2(np.hypot(x, y), z), np.arctan2(y, x)
    cells = histograms.sphere_density(polar, azimuth, weights[weights > 0])

    ax = style.flat_axes(ax, (5.0, 3.4))
    visited = cells.density > 0
    side = np.linspace(0, 1, 12 if len(visited) < 500 else 4)
    down = np.concatenate([side, np.ones_like(side), side[::-1], np.zeros_like(side)])
    corners = _hammer(
        cells.polar[visited, :1] + np.diff(cells.polar[visited]) * down,
        cells.azimuth[visited, :1] + np.diff(cells.azimuth[visited]) * np.roll(down, len(side)),
    )
    values, scale = _colouring(cells.density[visited], energy)
    patches = PolyCollection(list(corners), array=values, edgecolors="face", lw=0.3, **scale)
    ax.add_collection(patches)
    _draw_globe(ax)
    if len(polar) <= _MOST_SHOWN:
        ax.scatter(*_hammer(polar, azimuth).T, zorder=3, **_DOTS)
    _colorbar(ax, patches, energy, location="bottom", shrink=0.6, aspect=25, pad=0.02)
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
    bodies, energy = ShownBodies(analysis, body), _thermal_energy(temperature)
    weights = bodies.weights()
    angles = motions.tilt_spin(bodies.poses, vector, director, bodies=bodies.chosen)
    tilt, spin = (each[weights > 0] for each in angles)
    tilts, spins = _window(tilt, 0, 180), _window(spin, -180, 180)
    tilt_edges, spin_edges, density = histograms.tilt_spin_density(
        np.radians(tilt), np.radians(spin), weights[weights > 0], *np.radians([tilts, spins])
    )
    leans = motions.lean(bodies.poses, vector, director, bodies.chosen)[weights > 0]
    cells = (
        bin_of(each, span, n)
        for each, span, n in zip((tilt, spin), (tilts, spins), density.shape, strict=True)
    )
    density = density * histograms.concentration(
        leans, np.ravel_multi_index([*cells], density.shape), density.shape
    )

    ax = style.flat_axes(ax, (4.8, 3.3))
    values, scale = _colouring(np.ma.masked_equal(density, 0), energy)
    mesh = ax.pcolormesh(np.degrees(spin_edges), np.degrees(tilt_edges), values, **scale)
    if len(tilt) <= _MOST_SHOWN:
        ax.scatter(spin, tilt, clip_on=False, zorder=3, **_DOTS)
    ax.set(xlim=spins, ylim=tilts, xlabel="Spin (°)", ylabel="Tilt (°)", facecolor=_UNVISITED)
    if spins == (-180, 180):
        ax.set_xticks(range(-180, 181, 90))
    if tilts == (0, 180):
        ax.set_yticks(range(0, 181, 45))
    _colorbar(ax, mesh, energy, pad=0.03)
    return ax


def angle_distribution(
    analysis: Finished, *, body: int | None = None, ax: Axes | None = None
) -> Axes:
    """Draw the histogram of the angle from the reference, beside that of uniform orientations.

    Large angles are common by chance alone. The uniform curve allows for the body's symmetry.

    Parameters
    ----------
    analysis : OrientationFit
        Or an analysis made from one. A distribution is weighted, and stacked by state.
    body : int, optional
        One of many bodies. By default all are pooled.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    bodies = ShownBodies(analysis, body)
    weights = bodies.weights()
    ax = style.flat_axes(ax)
    style.legend(
        ax, style.numbered_keys("state", bodies.n_states) + draw_angles(ax, bodies, weights)
    )
    return ax


def draw_angles(ax: Axes, bodies: ShownBodies, weights: Floats) -> list[Artist]:
    """Draw the two distributions of the angle, and return the legend's entry of the uniform one."""
    seen = weights > 0
    angles = bodies.per_frame("angles")[seen]
    end = 180.0 if angles.max() > 90 else max(1.3 * angles.max(), 1.0)
    draw_stack(ax, angles, weights[seen], bodies.states()[seen], (0, end))

    grid, uniform = np.linspace(0, end, 361), np.zeros(361)
    groups = bodies.poses.bodies.symmetry[bodies.chosen]
    orders = bodies.poses.bodies.symmetry_orders[bodies.chosen]
    _, first, kind = np.unique(bodies.poses.bodies.symmetry_names[bodies.chosen], True, True)
    for index, share in zip(first, np.bincount(kind, weights.sum(axis=0)), strict=True):
        group = groups[index, : orders[index]]
        uniform += share * histograms.uniform_angle_density(np.radians(grid), group) * np.pi / 180
    lines = ax.plot(grid, uniform, color=style.ink(), ls="--", lw=1.2, label="uniform")
    ax.set(xlim=(0, end), ylim=(0, None), xlabel="Angle from reference (°)", ylabel="Density (1/°)")
    if end == 180:
        ax.set_xticks(range(0, 181, 45))
    return [*lines]


def draw_stack(
    ax: Axes, values: Floats, weights: Floats, states: Any, limits: tuple[float, float]
) -> None:
    """Draw a histogram of area 1, with the states one upon another."""
    count = int(np.clip(4 * len(values) ** (1 / 3), 9, 160))
    if len(values) > 50 and states.max() > 0:  # narrow states need narrow bins
        width = np.median([values[states == state].std() for state in np.unique(states[:5000])])
        count = int(np.clip((limits[1] - limits[0]) / max(width, 1e-12), count, 160))
    edges, bins = np.linspace(*limits, count + 1), bin_of(values, limits, count)
    states, base = np.minimum(states, style.MOST_COLORS), np.zeros(count)
    for state in np.flatnonzero(np.bincount(states + 1)) - 1:
        own = states == state
        top = base + np.bincount(bins[own], weights[own], count) / (edges[1] - edges[0])
        ax.stairs(top, edges, baseline=base, fill=True, color=style.colors(state), alpha=0.8, lw=0)
        base = top


def _thermal_energy(temperature: float | None) -> float | None:
    if temperature is None:
        return None
    kelvin = float(as_array(temperature, "temperature", (), finite=True))
    if kelvin <= 0:
        raise ValueError(f"temperature must be above 0 K, or None; got {kelvin:g}.")
    return gas_constant * kelvin / 1000


def _colouring(density: Any, energy: float | None) -> tuple[Any, dict[str, Any]]:
    """Return what to colour by, and how. The scale spans 100-fold at least, so noise looks flat."""
    if energy is None:
        norm = LogNorm(min(density.min(), 0.1), max(density.max(), 10))
        return density, {"norm": norm, "cmap": "viridis_r", "rasterized": True}
    values = energy * (np.log(density.max()) - np.ma.log(density))
    top = max(values.max(), energy * np.log(100))
    return values, {"norm": Normalize(0, top), "cmap": "viridis", "rasterized": True}


def _colorbar(ax: Axes, cells: Any, energy: float | None, **options: Any) -> None:
    label = "Density / uniform" if energy is None else "Free energy (kJ/mol)"
    bar = ax.figure.colorbar(cells, ax=ax, label=label, **options)
    bar.outline.set_linewidth(0.5)
    if energy is None:
        bar.set_ticks(LogLocator(numticks=7))
        bar.ax.xaxis.set_minor_locator(NullLocator())
        bar.ax.yaxis.set_minor_locator(NullLocator())
        bar.formatter = FuncFormatter(_power)


def _power(value: float, _position: Any) -> str:
    exponent = round(np.log10(value))
    return f"{value:,g}" if abs(exponent) < 4 else f"$10^{{{exponent}}}$"


def _window(angles: Floats, low: int, high: int) -> tuple[float, float]:
    """Return the range of an angle, or the part of it where the samples are if that is small."""
    if np.ptp(angles) > 0.5 * (high - low):
        return low, high
    start, end = padded(angles.min(), angles.max(), 0.1, least=2)
    return max(start, low), min(end, high)


def _hammer(polar: ArrayLike, azimuth: ArrayLike) -> Floats:
    """Return points ``(..., 2)`` of an ellipse 4 wide and 2 high."""
    polar, half = np.broadcast_arrays(polar, np.divide(azimuth, 2))
    scale = np.sqrt(1 + np.sin(polar) * np.cos(half))
    return np.stack([2 * np.sin(polar) * np.sin(half) / scale, np.cos(polar) / scale], axis=-1)


def _draw_globe(ax: Axes) -> None:
    sweep = np.linspace(0, np.pi, 91)
    ax.fill(2 * np.cos(2 * sweep), np.sin(2 * sweep), color=_UNVISITED, lw=0, zorder=0)
    ax.plot(2 * np.cos(2 * sweep), np.sin(2 * sweep), color="0.3", lw=0.8)
    lines = [_hammer(sweep, np.radians(azimuth)) for azimuth in range(-135, 136, 45)]
    lines += [_hammer(np.radians(polar), 2 * sweep - np.pi) for polar in range(30, 151, 30)]
    ax.add_collection(LineCollection(lines, colors="0.6", linewidths=0.4, alpha=0.7))
    halo = [withStroke(linewidth=2, foreground="white")]
    for name, azimuth in (("−y", -np.pi / 2), ("+x", 0), ("+y", np.pi / 2)):
        x, y = _hammer(np.pi / 2, azimuth)
        ax.text(x, y, name, ha="center", va="center", color="black", path_effects=halo, zorder=4)
    ax.text(0, 1.03, "+z", ha="center", va="bottom")
    ax.text(0, -1.03, "−z", ha="center", va="top")
    ax.text(2.04, 0, "−x", ha="left", va="center")
    for polar in range(30, 151, 30):
        x, y = _hammer(np.radians(polar), -np.pi)
        beside: dict[str, Any] = {"xytext": (-3, 6 * y), "textcoords": "offset points"}
        ax.annotate(f"{polar}°", (x, y), ha="right", va="center", fontsize="small", **beside)
    ax.set(xlim=(-2.4, 2.4), ylim=(-1.2, 1.2), aspect="equal")
    ax.set_axis_off()
