"""The path of a fit's quaternions, or of a user's, in the unit ball."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from mpl_toolkits.mplot3d import Axes3D
from numpy.typing import ArrayLike

from mda_quat._arrays import Floats, Ints, as_unit
from mda_quat.models.fit.model import FitModel
from mda_quat.plot._ball import axes_3d, caption
from mda_quat.plot._inputs import ShownBodies
from mda_quat.plot._models import model_of
from mda_quat.plot._series import TimeUnit
from mda_quat.plot._trails import SIZE_WITH_COLORBAR, Trails, add_colorbar, draw_trails

# At most this many quaternions are drawn.
_MOST_POINTS = 4000
# A path keeps at least this many of its times. Whole paths are left out before it gets fewer.
_FEWEST_TIMES = 200
# A path of up to this many quaternions gets a dot for each, besides its line.
_MOST_DOTS_ON_LINE = 40
# Lines are drawn if their length is below this many radians for each path.
_RADIANS_PER_PATH = 40
# At most this many paths count towards that allowance.
_MOST_PATHS_ALLOWED_FOR = 4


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
    # Any analysis is told by this attribute, so that one of the wrong kind gets the right message.
    if not hasattr(path, "results"):
        q = _check_quaternions(path, body)
        ball = axes_3d(ax)
        rows = np.arange(len(q))
        _draw_paths(ball, q, rows, progress=rows.astype(float))
        return ball

    model = model_of(path, FitModel)
    q = ShownBodies(model, body).select_requested(model.poses.quaternions)
    times = model.timeline.times
    unit = TimeUnit.for_axis(times)
    ball = axes_3d(ax, SIZE_WITH_COLORBAR)
    scale = _draw_paths(ball, q, np.argsort(times, kind="stable"), progress=times / unit.length)
    add_colorbar(ball, scale, unit.label("Time", model.timeline.is_made_up))
    return ball


def _check_quaternions(path: ArrayLike, body: int | None) -> Floats:
    """Return a user's quaternions as ``(n, n_paths, 4)``."""
    q = as_unit(path, "path")
    if q.ndim not in (2, 3) or not q.size:
        raise ValueError(f"path must have shape (n, 4) or (n, n_paths, 4), got {q.shape}.")
    if body is not None:
        raise ValueError("body picks from a fit. Index an array instead: path[:, body].")
    return q.reshape(len(q), -1, 4)


def _draw_paths(ax: Axes3D, q: Floats, order: Ints, progress: Floats) -> ScalarMappable:
    """Draw a sample of the paths ``(n, n_paths, 4)``, and return the scale of their colours.

    The rows are visited in `order`, and are coloured by their `progress` ``(n,)``.
    """
    n_times, n_paths, _ = q.shape
    most_paths = _MOST_POINTS // min(n_times, _FEWEST_TIMES)
    q = q[:, :: math.ceil(n_paths / most_paths)]
    n_drawn_paths = q.shape[1]
    places = np.linspace(0, n_times - 1, _MOST_POINTS // n_drawn_paths)
    rows = order[np.unique(places.round()).astype(np.intp)]

    is_linked = np.ones((len(rows), n_drawn_paths), dtype=bool)
    scale = draw_trails(
        ax,
        Trails(q[rows], is_linked, progress[rows]),
        with_dots=len(rows) <= _MOST_DOTS_ON_LINE,
        most_radians=_RADIANS_PER_PATH * min(n_drawn_paths, _MOST_PATHS_ALLOWED_FOR),
    )
    text = "Vector part of the quaternion"
    if n_drawn_paths < n_paths:
        text += f", for {n_drawn_paths:,} of {n_paths:,}"
    caption(ax, text)
    return scale
