"""Slabs through a map of solvent."""

from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize, TwoSlopeNorm
from matplotlib.figure import Figure

from mda_quat._arrays import Floats, check_choice, check_positive
from mda_quat.models.base import Finished
from mda_quat.models.solvent_map.model import MapModel, Slab
from mda_quat.molecules.body_set import BodySet
from mda_quat.molecules.sketch import sketch_molecule
from mda_quat.plot import _style as style
from mda_quat.plot._models import model_of

# These quantities of a map can be drawn, and have these labels.
_LABELS = {
    "density": "Density / bulk",
    "orientational_entropy": "Orientational entropy (k)",
    "pose_entropy": "Pose entropy (k)",
}
# These are the names of the axes of the grid.
_AXIS_NAMES = ("x", "y", "z")
# Places that have no value are of this colour.
_UNVISITED_COLOR = "#b8b8b8"
# The colours reach to this quantile of the absolute values, so that outliers do not set the scale.
_SCALE_QUANTILE = 0.995
# The colours of the density reach at least to this many times that of the bulk.
_LEAST_DENSITY_SCALE = 2
# The colours of an entropy reach at least this far to either side of zero, in units of k.
_LEAST_ENTROPY_SCALE = 1
# The bonds of the anchor are drawn up to this far outside the slab, in Å.
_ANCHOR_MARGIN = 2
# In the overview, the height of a panel over its width is taken to be within this range.
_ASPECT_RANGE = (0.4, 2)


class _SlabImage(NamedTuple):
    """The mean of a quantity across a slab, and its colours."""

    values: Floats  #: (n_horizontal, n_vertical)
    norm: Normalize
    colormap: str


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
    slab = _check_slab(model, axis, at, thickness)
    image = _slab_image(model, values, slab)
    horizontal, vertical = slab.axes_in_plane

    ax = style.flat_axes(ax, (4.4, 4.4))
    mesh = ax.pcolormesh(
        model.edges[horizontal],
        model.edges[vertical],
        image.values.T,
        norm=image.norm,
        cmap=image.colormap,
        rasterized=True,
    )
    if model.viewpoint.anchor is not None:
        _draw_anchor(ax, model.viewpoint.anchor.poses.bodies, slab)
    ax.set(
        aspect="equal",
        facecolor=_UNVISITED_COLOR,
        xlabel=f"{_AXIS_NAMES[horizontal]} (Å)",
        ylabel=f"{_AXIS_NAMES[vertical]} (Å)",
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
    aspect = float(np.clip(ny / nx, *_ASPECT_RANGE))
    figure = style.new_figure(style.WIDTH + 1, 1.6 + 2.3 * aspect)
    for name, ax in zip(_LABELS, figure.subplots(1, 3, sharey=True), strict=True):
        map_slice(analysis, name, ax=ax)
        ax.label_outer()
    title = f"{model.options.solvent}, at z = {model.edges[2].mean():.1f} Å"
    if model.caveats:
        title += ", but see the warnings"
    style.headline(figure, title)
    return figure


def _check_slab(model: MapModel, axis: str, at: float | None, thickness: float) -> Slab:
    """Return the slab that the arguments of `map_slice` describe."""
    check_choice(axis, "axis", _AXIS_NAMES)
    checked_thickness = check_positive(thickness, "thickness", "Å")
    if checked_thickness is None:
        checked_thickness = 0
    normal = _AXIS_NAMES.index(axis)
    edges = model.edges[normal]
    if at is None:
        at = float(edges.mean())
    if not edges[0] <= at <= edges[-1]:
        raise ValueError(f"at must be from {edges[0]:.1f} to {edges[-1]:.1f} Å, got {at}.")
    return Slab(normal, middle=at, half_thickness=checked_thickness / 2)


def _slab_image(model: MapModel, name: str, slab: Slab) -> _SlabImage:
    if name == "density":
        density = model.density_across(slab)
        highest = max(_scale_of(density), _LEAST_DENSITY_SCALE)
        return _SlabImage(density, TwoSlopeNorm(vcenter=1, vmin=0, vmax=highest), "BrBG")
    grid = model.pose_entropy if name == "pose_entropy" else model.orientational_entropy
    entropy = model.entropy_across(slab, grid)
    highest = max(_scale_of(entropy), _LEAST_ENTROPY_SCALE)
    return _SlabImage(entropy, Normalize(-highest, highest), "PuOr_r")


def _scale_of(values: Floats) -> float:
    """Return the size that nearly all values stay below. NaN counts as zero."""
    return float(np.quantile(np.abs(np.nan_to_num(values)), _SCALE_QUANTILE))


def _draw_anchor(ax: Axes, anchor: BodySet, slab: Slab) -> None:
    """Draw the part of the anchor's reference that lies in the slab, or near it."""
    strokes = sketch_molecule(anchor.positions, anchor.atom_names).strokes(anchor.positions)
    distances = np.abs(strokes[..., slab.normal].mean(axis=1) - slab.middle)
    near_strokes = strokes[distances < slab.half_thickness + _ANCHOR_MARGIN]
    lines = LineCollection(list(near_strokes[..., slab.axes_in_plane]), colors="black", lw=1)
    ax.add_collection(lines, autolim=False)
