"""Hanson's pictures: quaternions drawn by their vector parts, in the unit ball."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.ticker import FuncFormatter, MaxNLocator
from mpl_toolkits.mplot3d.art3d import Line3DCollection
from scipy.ndimage import binary_opening

from mda_quat._arrays import Bools, Floats, as_integer, as_unit
from mda_quat._wording import time_unit
from mda_quat.models.base import Finished
from mda_quat.models.residues import ResidueModel
from mda_quat.plot import _style as style
from mda_quat.plot._ball import caption, draw_ball, solid_axes
from mda_quat.plot._inputs import ShownBodies
from mda_quat.plot._models import model_of
from mda_quat.rotation import angle_between, continuous, slerp

_MOST_POINTS = 4000
_FEWEST_TIMES = 200  # of a path: bodies are left out before times are
_MOST_JOINED = 40  # residues
_MOST_STRETCHES = 3  # that are joined in a larger protein: the ellipses of more tangle
_ALIKE = np.radians(28)  # the steps from residue to residue within a helix
_SIZE = (5.0, 4.4)
_COLORS = ListedColormap(colormaps["viridis"](np.linspace(0, 0.9, 256)))  # no pale yellow


def quaternion_path(path: Any, *, body: int | None = None, ax: Axes | None = None) -> Axes:
    """Draw a series of quaternions as the path of their vector parts, dark to light.

    The centre is no rotation and the surface 180°. Beyond that the scalar part is negative, and
    the path comes back inside with open dots and a dashed line. A long, tangled path is drawn as
    dots alone, at most 4,000 of them; of very many bodies, a sample is followed through time.

    Parameters
    ----------
    path : OrientationFit or array_like, shape (n, 4) or (n, n_paths, 4)
        Quaternions are drawn with the signs that they have.
    body : int, optional
        One of a fit's many bodies. By default all are drawn.
    ax : matplotlib.axes.Axes, optional
        3-D axes. Empty flat ones are replaced by those.

    Returns
    -------
    mpl_toolkits.mplot3d.axes3d.Axes3D
    """
    analysis = path if hasattr(path, "results") else None
    if analysis is not None:
        bodies = ShownBodies(analysis, body)
        q = bodies.unsampled("quaternions")
        times = bodies.model.timeline.times
        order = np.argsort(times, kind="stable")
        size, unit = time_unit(abs(times).max() / 5)
        progress = times[order] / size
    else:
        q = as_unit(path, "path")
        if q.ndim not in (2, 3) or not q.size:
            raise ValueError(f"path must have shape (n, 4) or (n, n_paths, 4), got {q.shape}.")
        if body is not None:
            raise ValueError("body picks from a fit. Index an array instead: path[:, body].")
        q, order = q.reshape(len(q), -1, 4), np.arange(len(q))
        progress = order.astype(float)
    n_paths, most = q.shape[1], _MOST_POINTS // min(len(q), _FEWEST_TIMES)
    q = q[:, :: -(-n_paths // most)]
    places = np.linspace(0, len(q) - 1, _MOST_POINTS // q.shape[1])
    rows = np.unique(places.round()).astype(np.intp)
    q, progress = q[order[rows]], progress[rows]

    solid = solid_axes(ax, _SIZE if analysis is not None else (4.4, 4.4))
    linked = np.ones(q.shape[:2], dtype=bool)
    colors = _draw_trail(
        solid, q, linked, progress, dots=len(q) <= 40, longest=40 * min(q.shape[1], 4)
    )
    if analysis is not None:
        _colorbar(
            solid, colors, f"Time ({unit}{', step assumed' * bodies.model.timeline.is_made_up})"
        )
    some = f", for {q.shape[1]:,} of {n_paths:,}" * (q.shape[1] < n_paths)
    caption(solid, f"Vector part of the quaternion{some}")
    return solid


def protein_map(analysis: Finished, *, frame: int | None = None, ax: Axes | None = None) -> Axes:
    """Draw Hanson's protein map: the quaternion of each residue's frame, along the chain.

    The ball is that of `quaternion_path`. The residues of a helix lie on one ellipse about the
    centre, 50° apart on the sphere of quaternions. Beyond 40 residues, only the three longest
    regular stretches, such as helices, are joined and named, and the other residues are grey.

    Parameters
    ----------
    analysis : ResidueFrames
    frame : int, optional
        The number of an analysed frame. By default the first that has coordinates.
    ax : matplotlib.axes.Axes, optional
        3-D axes. Empty flat ones are replaced by those.

    Returns
    -------
    mpl_toolkits.mplot3d.axes3d.Axes3D
    """
    model = model_of(analysis, ResidueModel)
    row = int(np.argmin(model.missing.all(axis=1)))
    if frame is not None:
        rows = np.flatnonzero(model.timeline.frames == as_integer(frame, "frame"))
        if not len(rows):
            raise ValueError(f"frame must be one of the analysis' frames, got {frame}.")
        row = rows[0]
    numbered = (np.diff(model.resids) > 0).all()
    progress = model.resids if numbered else np.arange(1, len(model.resids) + 1)

    solid = solid_axes(ax, _SIZE)
    q, linked = continuous(model.quaternions[row]), model.linked[row]
    if len(q) > _MOST_JOINED:
        _draw_stretches(solid, q, linked, model.steps[row], progress)
        caption(solid, "Vector part of each residue's quaternion")
        return solid
    colors = _draw_trail(
        solid, q[:, None], linked[:, None], progress.astype(float), dots=True, longest=200
    )
    _colorbar(solid, colors, "Residue" if numbered else "Residue, counted along the chains")
    caption(solid, "Vector part of each residue's quaternion")
    return solid


def _draw_stretches(ax: Any, q: Floats, linked: Bools, steps: Floats, numbers: Any) -> None:
    """Draw all residues as grey dots, and the longest regular stretches as rings of colour."""
    alike = (angle_between(steps[:-1], steps[1:]) < _ALIKE) & linked[:-1]
    edges = np.flatnonzero(np.diff(binary_opening(alike, np.ones(4)), prepend=False, append=False))
    stretches = sorted(edges.reshape(-1, 2).tolist(), key=np.ptp)[::-1][:_MOST_STRETCHES]
    known = q[np.isfinite(q[:, 0]), 1:]
    ax.scatter(*known.T, s=5, color=style.GUIDE, alpha=0.45, lw=0, depthshade=False, zorder=1)
    keys = []
    for index, (start, stop) in enumerate(sorted(stretches)):
        own, color = q[start : stop + 1], style.colors(index)
        curve = slerp(own[:-1, None], own[1:, None], np.linspace(0, 1, 12)).reshape(-1, 4)
        ax.plot(*curve[:, 1:].T, color=color, lw=1, zorder=2)
        ax.scatter(*own[:, 1:].T, s=16, color=color, lw=0, depthshade=False, zorder=3)
        keys.append(style.key(f"residues {numbers[start]}–{numbers[stop]}", color))
    draw_ball(ax, known, lambda angle: np.sin(angle / 2), whole=True)
    style.legend(ax, keys, centered=True)


def _draw_trail(
    ax: Any, q: Floats, linked: Bools, progress: Floats, dots: bool, longest: float
) -> ScalarMappable:
    """Draw paths ``(n, n_paths, 4)``, with arcs from each linked point to the next.

    Arcs of more than `longest` radians in all would only tangle, and are left out.
    """
    ends = progress.min(), progress.max()
    scale = ScalarMappable(
        Normalize(*(ends if np.ptp(ends) else ends + np.array([-1, 1]))), _COLORS
    )
    shades = np.broadcast_to(scale.to_rgba(progress)[:, None], q.shape)
    known = np.isfinite(q[..., 0])
    overlap = np.sum(q[:-1] * q[1:], axis=-1)
    joined = linked[:-1] & (overlap > -1e-9)  # a change of sign is a jump, not a motion
    arcs = np.arccos(np.clip(overlap[joined], 0, 1))
    reach = [q[known]]
    if len(arcs) and arcs.sum() < longest:
        t = np.linspace(0, 1, 2 + int(arcs.max() / 0.04))
        paths, rows = np.nonzero(joined.T)  # path by path, for the dashes
        curves = slerp(q[rows, paths, None], q[rows + 1, paths, None], t)
        _draw_curves(ax, curves, shades[rows, paths], 1.0 if arcs.sum() > 40 else 1.8)
        reach.append(curves.reshape(-1, 4))
        dots = dots or not (known.all() and joined.all())
    else:
        dots = True
    if dots:
        size = np.clip(220 / max(known.sum(), 1) ** 0.5, 4, 30)
        faces = np.where(q[known][:, :1] < 0, (1, 1, 1, 0.7), shades[known])
        look = {"s": size, "linewidths": 0.2 * size**0.5, "depthshade": False, "zorder": 3}
        ax.scatter(*q[known][:, 1:].T, c=faces, edgecolors=shades[known], **look)
    else:
        for end, marker in ((0, "o"), (-1, "s")):
            ax.scatter(*q[end, :, 1:].T, c=shades[end], marker=marker, depthshade=False, zorder=3)

    points = np.vstack(reach)
    beyond = bool((points[:, 0] < -1e-9).any())
    draw_ball(ax, points[:, 1:], lambda angle: np.sin(angle / 2), whole=beyond)
    if beyond:
        marker, solid, dashed = ("o", "none", "none") if dots else ("none", "-", "--")
        keys = [
            style.key("scalar part ≥ 0", style.DATA, marker, linestyle=solid),
            style.key("scalar part < 0", style.DATA, marker, linestyle=dashed, mfc="white"),
        ]
        style.legend(ax, keys, centered=True)
    return scale


def _draw_curves(ax: Any, curves: Floats, shades: Floats, width: float) -> None:
    """Draw arcs ``(n, m, 4)``. Dashes are cut here, as a style would restart with each piece."""
    pieces = np.stack([curves[:, :-1], curves[:, 1:]], axis=2).reshape(-1, 2, 4)
    shades = np.repeat(shades, curves.shape[1] - 1, axis=0)
    travelled = np.cumsum(np.linalg.norm(pieces[:, 1, 1:] - pieces[:, 0, 1:], axis=-1))
    behind = pieces[:, :, 0].mean(axis=1) < 0
    shown = ~behind | (travelled % 0.1 < 0.06)
    widths = np.where(behind, 0.6 * width, width)[shown]
    lines = Line3DCollection(pieces[shown, :, 1:], colors=shades[shown], linewidths=widths)
    lines.set(capstyle="round", zorder=2)
    ax.add_collection(lines)


def _colorbar(ax: Any, colors: ScalarMappable, label: str) -> None:
    options = {
        "ticks": MaxNLocator(5, integer=True, min_n_ticks=1),
        "format": FuncFormatter(style.number),
    }
    bar = ax.figure.colorbar(colors, ax=ax, label=label, shrink=0.6, pad=0.01, **options)
    bar.outline.set_linewidth(0.5)
