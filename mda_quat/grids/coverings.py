"""Karney's nearly optimal sets of orientations, by name or by resolution."""

import re

import numpy as np

from mda_quat._arrays import as_array
from mda_quat.grids.grid import Grid
from mda_quat.grids.lattices import Cell48
from mda_quat.grids.polytopes import cell600
from mda_quat.grids.spacings import STRETCHED, UNIFORM

#: The number of orientations in each named set.
SIZES = {
    "c600v": 60,
    "c600vc": 360,
    "c600vec": 720,
    **{f"c48n{count}": 24 * count for count in STRETCHED},
    **{f"c48u{count}": 24 * count for count in UNIFORM},
}


def covering(name: str | None = None, *, radius: float | None = None) -> Grid:
    """Return one of Karney's sets that cover orientation space thinly (Table I).

    Parameters
    ----------
    name : str, optional
        ``"c48u1"`` is the 24 rotations of a cube, a 7-design. ``"c600v"`` is the 60 vertices of
        the 600-cell, an 11-design; ``"c600vc"`` adds its cells (360) and ``"c600vec"`` its edges
        too (720). ``"c48u27"``, ``"c48u309"``, ``"c48u2947"`` and so on up to
        ``"c48u1083955"`` are body-centred lattices in the 48-cell, with 24 times that many
        orientations. ``"c48n9"``, ``"c48n309"`` and ``"c48n527"`` widen toward the faces.
    radius : float, optional
        Instead of a name: take the smallest set that comes within this angle of every
        orientation. In radians, from 0.0113 (0.65°).

    Returns
    -------
    Grid

    Examples
    --------
    >>> grid = covering("c48u27")
    >>> len(grid), round(float(np.degrees(grid.radius)), 2)
    (648, 20.83)
    >>> covering(radius=np.radians(10))
    <c48n309: 7,416 orientations>
    """
    if (name is None) == (radius is None):
        raise TypeError("Give either a name, such as 'c48u27', or radius= in radians.")
    if radius is not None:
        return _smallest_within_radius(float(as_array(radius, "radius", (), finite=True)))
    if not isinstance(name, str):
        raise TypeError(f"name must be text such as 'c48u27', got {name!r}. Did you mean radius=?")
    if name not in SIZES:
        raise ValueError(_describe_unknown_name(name))
    if name.startswith("c600"):
        grid = Grid(cell600(name.removeprefix("c600")))
        grid._name = name
        return grid
    points_per_cell = SIZES[name] // 24
    if name.startswith("c48n"):
        spacing, stretch = STRETCHED[points_per_cell]
        return Cell48(spacing, "bcc", stretch, name)
    return Cell48(UNIFORM[points_per_cell], "bcc", name=name)


def coverage_lower_bound(size: int) -> float:
    """Return a lower bound on the `Grid.coverage` of the named sets of `size` orientations.

    The bounds lie just below the coverages that Karney lists for his sets.
    """
    if size < 1000:
        return 1.44
    if size < 20_000:
        return 1.9
    return 1.97


def _describe_unknown_name(name: str) -> str:
    """Return an error message that suggests the two lattices nearest to the number in `name`."""
    numbers = re.findall(r"\d{1,9}", name)
    wanted = int(numbers[-1]) if numbers else 1
    nearest = sorted(UNIFORM, key=lambda count: abs(count - wanted))
    return (
        f"There is no set named {name!r}. There are c600v, c600vc, c600vec, and lattices such "
        f"as c48u{nearest[0]} and c48u{nearest[1]}; or choose by radius=."
    )


def _smallest_within_radius(radius: float) -> Grid:
    """Return the smallest named set whose covering radius is at most `radius`, in radians."""
    if radius > np.pi:
        raise ValueError(f"radius must be in radians, at most π; got {radius:g}. Use np.radians.")
    # This fraction of all orientations lies within the radius of one point.
    ball_fraction = (radius - np.sin(radius)) / np.pi
    for name in sorted(SIZES, key=lambda name: SIZES[name]):
        # Computing a set's radius takes time, so sets that have too few points are skipped.
        if SIZES[name] * ball_fraction >= coverage_lower_bound(SIZES[name]):
            grid = covering(name)
            if grid.radius <= radius:
                return grid
    raise ValueError(
        f"radius must be at least 0.0113 rad (0.65°), the finest set's; got {radius:g}."
    )
