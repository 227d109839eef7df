"""Hanson's protein map: the quaternions of the residues' frames, in the unit ball."""

from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from mpl_toolkits.mplot3d import Axes3D
from scipy.ndimage import binary_opening

from mda_quat._arrays import Bools, Floats, Ints, as_integer
from mda_quat.models.base import Finished
from mda_quat.models.residues import ResidueModel
from mda_quat.plot import _style as style
from mda_quat.plot._ball import axes_3d, caption, draw_ball
from mda_quat.plot._models import model_of
from mda_quat.plot._trails import (
    SIZE_WITH_COLORBAR,
    Trails,
    add_colorbar,
    draw_trails,
    vector_part_length,
)
from mda_quat.rotation import angle_between, continuous, slerp

# Up to this many residues are all joined by arcs.
_MOST_JOINED = 40
# Those arcs are left out if they are longer than this in all, in radians.
_MOST_RADIANS = 200
# In a larger protein, only this many stretches are joined. The ellipses of more would tangle.
_MOST_STRETCHES = 3
# Within a helix, the step from a residue to the next differs from the following step by less than
# this angle, in radians.
_LIKE_STEPS = np.radians(28)
# A regular stretch has at least this many such pairs of like steps in a row.
_SHORTEST_STRETCH = 4
# The arc from one residue of a stretch to the next is drawn through this many points.
_POINTS_ON_ARC = 12


class _RegularStretch(NamedTuple):
    """The indices of the first and the last residue of a helix, or of another regular stretch."""

    first: int
    last: int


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
    row = _row_of_frame(model, frame)
    if (np.diff(model.resids) > 0).all():
        residue_numbers = model.resids
        label = "Residue"
    else:
        residue_numbers = np.arange(1, len(model.resids) + 1)
        label = "Residue, counted along the chains"

    ball = axes_3d(ax, SIZE_WITH_COLORBAR)
    q = continuous(model.quaternions[row])
    is_linked = model.linked[row]
    if len(q) > _MOST_JOINED:
        _draw_stretches(ball, q, _longest_stretches(model.steps[row], is_linked), residue_numbers)
    else:
        chain = Trails(q[:, None], is_linked[:, None], residue_numbers.astype(float))
        scale = draw_trails(ball, chain, with_dots=True, most_radians=_MOST_RADIANS)
        add_colorbar(ball, scale, label)
    caption(ball, "Vector part of each residue's quaternion")
    return ball


def _row_of_frame(model: ResidueModel, frame: int | None) -> int:
    """Return the row of the results that holds a frame; for None, the first with coordinates."""
    if frame is None:
        return int(np.argmin(model.missing.all(axis=1)))
    rows = np.flatnonzero(model.timeline.frames == as_integer(frame, "frame"))
    if not len(rows):
        raise ValueError(f"frame must be one of the analysis' frames, got {frame}.")
    return int(rows[0])


def _longest_stretches(steps: Floats, is_linked: Bools) -> list[_RegularStretch]:
    """Return the longest stretches of like steps ``(n_residues, 4)``, in the chain's order."""
    is_like_next = (angle_between(steps[:-1], steps[1:]) < _LIKE_STEPS) & is_linked[:-1]
    is_regular = binary_opening(is_like_next, np.ones(_SHORTEST_STRETCH))
    boundaries = np.flatnonzero(np.diff(is_regular, prepend=False, append=False))
    stretches = [_RegularStretch(first, last) for first, last in boundaries.reshape(-1, 2).tolist()]
    by_length = sorted(stretches, key=lambda stretch: stretch.last - stretch.first)
    return sorted(by_length[-_MOST_STRETCHES:])


def _draw_stretches(
    ax: Axes3D, q: Floats, stretches: list[_RegularStretch], residue_numbers: Ints
) -> None:
    """Draw all residues ``(n_residues, 4)`` as grey dots, and the stretches as coloured rings."""
    vector_parts = q[np.isfinite(q[:, 0]), 1:]
    ax.scatter(
        *vector_parts.T, s=5, color=style.GUIDE, alpha=0.45, lw=0, depthshade=False, zorder=1
    )
    entries = []
    for index, (first, last) in enumerate(stretches):
        color = style.colors(index)
        stretch_q = q[first : last + 1]
        arcs = slerp(stretch_q[:-1, None], stretch_q[1:, None], np.linspace(0, 1, _POINTS_ON_ARC))
        ax.plot(*arcs.reshape(-1, 4)[:, 1:].T, color=color, lw=1, zorder=2)
        ax.scatter(*stretch_q[:, 1:].T, s=16, color=color, lw=0, depthshade=False, zorder=3)
        label = f"residues {residue_numbers[first]}–{residue_numbers[last]}"
        entries.append(style.legend_entry(label, color))
    draw_ball(ax, vector_parts, vector_part_length, whole=True)
    style.legend(ax, entries, centered=True)
