"""Slices of a map of solvent, and its profile."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize, TwoSlopeNorm
from matplotlib.figure import Figure

from mda_quat._arrays import check_choice, check_positive
from mda_quat.models.base import Finished
from mda_quat.models.profile.model import ProfileModel
from mda_quat.models.solvent_map.model import MapModel
from mda_quat.molecules.sketch import sketch
from mda_quat.plot import _style as style
from mda_quat.plot._models import model_of
from mda_quat.report.profile import describe_layers

_LABELS = {
    "density": "Density / bulk",
    "orientational_entropy": "Orientational entropy (k)",
    "pose_entropy": "Pose entropy (k)",
}
_UNVISITED = "#b8b8b8"
_VAGUE = 0.2  # the error of P1 in a layer that has seen about ten molecules


def map_slice(
    analysis: Finished,
    values: str = "density",
    *,
    axis: str = "z",
    at: float | None = None,
    thickness: float = 1.5,
    ax: Axes | None = None,
) -> Axes:
    """Draw a slab of a map, with the part of the anchor that lies near it.

    Parameters
    ----------
    analysis : OrientationMap
    values : {"density", "orientational_entropy", "pose_entropy"}, optional
        Entropies are for each molecule. Grey is where there is none, or too few were seen.
    axis : {"x", "y", "z"}, optional
        The one that is looked along.
    at : float, optional
        The place of the slab on that axis, in Å; by default the middle of the grid.
    thickness : float, optional
        In Å; at least one voxel is taken.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    model = model_of(analysis, MapModel)
    check_choice(values, "values", tuple(_LABELS))
    check_choice(axis, "axis", ("x", "y", "z"))
    depth, half = "xyz".index(axis), (check_positive(thickness, "thickness", "Å") or 0) / 2
    edges, (right, up) = model.edges[depth], np.delete(np.arange(3), depth)
    at = float(edges.mean()) if at is None else at
    if not edges[0] <= at <= edges[-1]:
        raise ValueError(f"at must be from {edges[0]:.1f} to {edges[-1]:.1f} Å, got {at}.")
    gaps = np.abs((edges[1:] + edges[:-1]) / 2 - at)
    slab, counts = (
        each.compress(gaps <= max(half, gaps.min()), depth)
        for each in (getattr(model, values), model.counts)
    )
    weights = np.ones(slab.shape) if values == "density" else counts * np.isfinite(slab)
    image = np.nansum(slab * weights, depth) / np.where(
        weights.any(depth), weights.sum(depth), np.nan
    )
    top = float(np.quantile(np.abs(np.nan_to_num(image)), 0.995))
    scale: dict[str, Any] = {"norm": Normalize(-max(top, 1), max(top, 1)), "cmap": "PuOr_r"}
    if values == "density":
        scale = {"norm": TwoSlopeNorm(1, 0, max(top, 2)), "cmap": "BrBG"}
    ax = style.flat_axes(ax, (4.4, 4.4))
    mesh = ax.pcolormesh(model.edges[right], model.edges[up], image.T, rasterized=True, **scale)
    if (anchor := model.viewpoint.anchor) is not None:
        positions = anchor.poses.bodies.positions
        strokes = sketch(positions, anchor.poses.bodies.atom_names).strokes(positions)
        near = strokes[np.abs(strokes[..., depth].mean(axis=1) - at) < half + 2]
        ax.add_collection(
            LineCollection(list(near[..., [right, up]]), colors="black", lw=1), autolim=False
        )
    ax.set(
        aspect="equal",
        facecolor=_UNVISITED,
        xlabel=f"{'xyz'[right]} (Å)",
        ylabel=f"{'xyz'[up]} (Å)",
    )
    bar = ax.figure.colorbar(
        mesh, ax=ax, label=_LABELS[values], location="top", shrink=0.9, aspect=18
    )
    bar.outline.set_linewidth(0.5)
    return ax


def map_overview(analysis: Finished) -> Figure:
    """Draw the density and the two entropies in a slab through the middle of a map.

    Parameters
    ----------
    analysis : OrientationMap

    Returns
    -------
    matplotlib.figure.Figure
    """
    model = model_of(analysis, MapModel)
    nx, ny, _ = model.counts.shape
    figure = style.new_figure(style.WIDTH + 1, 1.6 + 2.3 * float(np.clip(ny / nx, 0.4, 2)))
    for name, ax in zip(_LABELS, figure.subplots(1, 3, sharey=True), strict=True):
        map_slice(analysis, name, ax=ax).label_outer()
    doubt = ", but see the warnings" * bool(model.caveats)
    style.headline(
        figure,
        f"{model.options.solvent}, at z = {model.edges[2].mean():.1f} Å{doubt}",
    )
    return figure


def profile_overview(analysis: Finished) -> Figure:
    """Draw the molecules in each layer, and their P1 and P2, with bands of one standard error.

    Parameters
    ----------
    analysis : OrientationProfile

    Returns
    -------
    matplotlib.figure.Figure
    """
    model = model_of(analysis, ProfileModel)
    figure, x = style.new_figure(style.WIDTH, 4.4), (model.edges[1:] + model.edges[:-1]) / 2
    above, below = map(style.flat_axes, figure.subplots(2, sharex=True, height_ratios=[1, 1.8]))
    above.stairs(
        model.counts / model.n_counted_frames,
        model.edges,
        fill=True,
        color=style.DATA,
        alpha=0.7,
    )
    keys = []
    # A layer that was hardly visited would set the scale with its noise.
    shown = np.where(model.p1_errors > _VAGUE, np.nan, 1)
    for number, (name, label) in enumerate(
        {"p1": "P1: which way", "p2": "P2: along or across"}.items()
    ):
        values, errors, color = (
            getattr(model, name) * shown,
            getattr(model, f"{name}_errors"),
            style.colors(number),
        )
        below.fill_between(x, values - errors, values + errors, color=color, alpha=0.25, lw=0)
        keys += below.plot(x, values, color=color, marker="o", ms=2.5, lw=1.2, label=label)
    below.axhline(0, color=style.GUIDE, lw=0.5, zorder=0)
    above.set_ylabel("Molecules\nin a layer")
    name = describe_layers(model.options)
    below.set(xlabel=f"{name if model.options.along else name.capitalize()} (Å)", ylabel="Order")
    style.legend(below, keys)
    figure.align_ylabels([above, below])
    style.headline(figure, f"{model.options.solvent}: {model.options.vector}")
    return figure
