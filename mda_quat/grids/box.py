"""The orientation in which a molecule needs the smallest box (Karney, section VIII)."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import minimize
from scipy.spatial import ConvexHull, QhullError

from mda_quat._arrays import Floats, as_array, norm
from mda_quat.grids.lattices import Cell48
from mda_quat.grids.polytopes import cube_group
from mda_quat.grids.spacings import UNIFORM
from mda_quat.rotation.algebra import canonical, conjugate, from_scalar_and_vector, multiply
from mda_quat.rotation.conversions import from_matrix, to_matrix

# The search uses the named lattice with this many points in one cell. Every orientation is within
# 3.3° of a symmetry copy of one of them.
_N_SEARCH_POINTS = 8649
# This many of the best points of the search are refined.
_N_STARTS = 40
# A refinement takes at most this many steps.
_MAX_STEPS = 12
# One step changes each component of the Gibbs vector by at most this, which is about 7°.
_MAX_STEP = 0.06
# A step that is shorter than this fraction of that limit has found a minimum, and is the last.
_LIMIT_FRACTION = 0.99
# One step turns by at most 2√3 times the limit, in radians. This factor is that, rounded up.
_MAX_TURN_PER_STEP = 3.5
# A molecule is flat if it is thinner than this fraction of its radius. That much is then added to
# each edge of the box, because otherwise the least volume would be zero.
_MIN_THICKNESS = 1e-3
# Lengths that differ by no more than this fraction of the molecule's radius count as equal.
_LENGTH_TOLERANCE = 1e-12
# Volumes are computed in chunks of about this many projected coordinates, to bound the memory.
_CHUNK_SIZE = 500_000
# These options go to scipy's SLSQP minimiser, which takes one step of a refinement.
_SLSQP_OPTIONS = {"ftol": 1e-13, "maxiter": 60}


class Box(NamedTuple):
    """What `smallest_box` returns."""

    #: Shape (4,): ``rotate(quaternion, positions - center)`` lies within ``±lengths / 2``.
    quaternion: Floats
    #: Shape (3,): the middle of the box, in the coordinates that were given.
    center: Floats
    #: Shape (3,): the edges along x, y and z, longest first, padding included.
    lengths: Floats


def smallest_box(positions: ArrayLike, padding: float = 0.0) -> Box:
    """Find the rotation after which points fit the rectangular box of least volume.

    A box has the symmetry of a cube's 24 rotations, so a grid over 1/24 of orientation space is
    searched, to 3.3°. The 40 best points are then refined. That is a search and not a proof:
    it can miss a minimum narrower than the grid.

    Parameters
    ----------
    positions : array_like, shape (n, 3)
        The atoms of a whole molecule; or of several conformations, superposed and stacked.
    padding : float, optional
        The room to leave between the points and each wall, in their unit. It changes the best
        orientation. A molecule that tumbles in a simulation will outgrow this box, unless its
        rotation is restrained.

    Returns
    -------
    Box
    """
    points = as_array(positions, "positions", ("n", 3), finite=True)
    if not len(points):
        raise ValueError("positions must hold at least one point, got none.")
    if not as_array(padding, "padding", (), finite=True) >= 0:
        raise ValueError(f"padding must be zero or more, got {padding!r}.")
    origin = points.mean(axis=0)
    points = points - origin
    radius = norm(points).max()
    if radius == 0:
        radius = 1.0
    q = _with_longest_edge_first(_search_rotation(points, padding, radius), points, radius)
    rotated = points @ to_matrix(q).T
    low = rotated.min(axis=0)
    high = rotated.max(axis=0)
    center = origin + to_matrix(conjugate(q)) @ (low + high) / 2
    return Box(q, center, high - low + 2 * padding)


def _search_rotation(points: Floats, padding: float, radius: float) -> Floats:
    """Return a rotation that gives centred points, of the given radius, their smallest box."""
    # The search is made in the principal axes, so that its result does not depend on how the
    # molecule was oriented. Lengths are in units of the radius.
    axes = np.linalg.eigh(points.T @ points).eigenvectors.T
    axes[2] = np.cross(axes[0], axes[1])
    scaled = points @ axes.T / radius
    margin = 2 * padding / radius
    is_flat = np.ptp(scaled, axis=0).min() < _MIN_THICKNESS
    if is_flat:
        margin = max(margin, _MIN_THICKNESS)
    hull = _hull_points(scaled)

    grid = Cell48(UNIFORM[_N_SEARCH_POINTS]).cell
    starts = grid[np.argsort(_log_volumes(grid, hull, margin))[:_N_STARTS]]
    minima = np.array([_refine(start, hull, margin) for start in starts])
    best = minima[_log_volumes(minima, hull, margin).argmin()]
    return multiply(best, from_matrix(axes))


def _with_longest_edge_first(q: Floats, points: Floats, radius: float) -> Floats:
    """Return the smallest rotation that gives the same box as `q`, with its edges descending."""
    equivalents = multiply(cube_group(), q)
    edges = np.abs(to_matrix(cube_group())) @ np.ptp(points @ to_matrix(q).T, axis=0)
    is_descending = (np.diff(edges, axis=1) <= _LENGTH_TOLERANCE * radius).all(axis=1)
    # A smaller rotation has a larger scalar part. That is at most 1, so a bonus of 2 outweighs it.
    scores = np.abs(equivalents[:, 0]) + np.where(is_descending, 2, 0)
    return canonical(equivalents[np.argmax(scores)])


def _hull_points(points: Floats) -> Floats:
    """Return the points that can touch a wall: the convex hull's, or all if Qhull finds none."""
    try:
        return points[ConvexHull(points).vertices]
    except QhullError:
        return points


def _log_volumes(q: Floats, points: Floats, margin: float) -> Floats:
    """Return the logarithm of the box's volume after each rotation ``(n, 4)`` of the points.

    `margin` is added to each edge.
    """
    directions = to_matrix(q).reshape(-1, 3)
    per_chunk = max(1, _CHUNK_SIZE // len(points))
    extents = [
        np.ptp(points @ directions[start : start + per_chunk].T, axis=0)
        for start in range(0, len(directions), per_chunk)
    ]
    edges = np.concatenate(extents).reshape(-1, 3) + margin
    return np.log(edges).sum(axis=1)


def _refine(q: Floats, points: Floats, margin: float) -> Floats:
    """Descend from the rotation `q` to a local minimum of the volume, in steps of limited size."""
    for _ in range(_MAX_STEPS):
        gibbs = _best_small_rotation(points @ to_matrix(q).T, margin)
        trial = multiply(from_scalar_and_vector(np.ones(()), gibbs), q) / np.sqrt(1 + gibbs @ gibbs)
        before, after = _log_volumes(np.array([q, trial]), points, margin)
        if not after < before:
            break
        q = trial
        if np.abs(gibbs).max() < _LIMIT_FRACTION * _MAX_STEP:
            break
    return q


def _best_small_rotation(points: Floats, margin: float) -> Floats:
    """Return the Gibbs vector of the rotation within one step that gives the least volume.

    The volume has a kink wherever another point reaches a wall. The problem becomes smooth if the
    positions of the six walls are unknowns too, with the constraint that the points lie between
    them. So there are nine unknowns: the Gibbs vector g, and the distances from the origin to the
    walls at +x, +y, +z, -x, -y and -z.
    """
    wall_normals = np.vstack([np.eye(3), -np.eye(3)])
    heights = points @ wall_normals.T
    wall_distances = heights.max(axis=0)

    # There is one constraint for each point and wall, if the point can overtake the wall's
    # outermost point within one step. For each constraint, x is the point and n the wall's normal.
    outermost = points[heights.argmax(axis=0)]
    reach = _MAX_TURN_PER_STEP * _MAX_STEP * norm(points[:, None] - outermost)
    point_index, wall_index = np.nonzero(wall_distances - heights <= reach)
    x = points[point_index]
    n = wall_normals[wall_index]
    cross = np.cross(x, n)
    dot = np.sum(n * x, axis=1)
    clearance_by_wall = np.eye(6)[wall_index]

    def edges(unknowns: Floats) -> Floats:
        return np.maximum(unknowns[3:6] + unknowns[6:] + margin, _LENGTH_TOLERANCE)

    def log_volume(unknowns: Floats) -> float:
        return np.log(edges(unknowns)).sum()

    def log_volume_gradient(unknowns: Floats) -> Floats:
        return np.append(np.zeros(3), np.tile(1 / edges(unknowns), 2))

    def rotated_heights(g: Floats) -> Floats:
        """Return n · R(g) x for each constraint."""
        return ((1 - g @ g) * dot + 2 * (n @ g) * (x @ g) + 2 * cross @ g) / (1 + g @ g)

    def clearances(unknowns: Floats) -> Floats:
        """Return how far each point lies inside its wall, which must not be negative."""
        return unknowns[3:][wall_index] - rotated_heights(unknowns[:3])

    def clearance_jacobian(unknowns: Floats) -> Floats:
        g = unknowns[:3]
        slope = cross + n * (x @ g)[:, None] + x * (n @ g)[:, None]
        slope = slope - np.outer(dot + rotated_heights(g), g)
        return np.hstack([-2 * slope / (1 + g @ g), clearance_by_wall])

    result = minimize(
        log_volume,
        np.append(np.zeros(3), wall_distances),
        jac=log_volume_gradient,
        method="SLSQP",
        bounds=[(-_MAX_STEP, _MAX_STEP)] * 3 + [(None, None)] * 6,
        constraints={"type": "ineq", "fun": clearances, "jac": clearance_jacobian},
        options=_SLSQP_OPTIONS,
    )
    return np.nan_to_num(result.x[:3])
