"""Exact Voronoi cells of orientations.

Seen from a point of the 3-sphere in gnomonic projection, its cell is an ordinary polyhedron, which
Qhull finds. The spherical volume of that polyhedron reduces to smooth integrals along its edges.
scipy's SphericalVoronoi has no volumes beyond the 2-sphere, and cannot use a set's symmetry.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import ConvexHull, KDTree, QhullError, SphericalVoronoi

from mda_quat._arrays import Floats, norm
from mda_quat.rotation.algebra import conjugate, multiply

# Unit quaternions that are closer than this count as the same point.
_SAME_POINT_DISTANCE = 1e-7
# The shares of all cells must sum to 1 within this, or they have been spoilt by round-off.
_SHARE_SUM_TOLERANCE = 1e-7
# Points that span three dimensions are too close together for their cells to be found if their
# second extent is below this fraction of their first.
_MIN_EXTENT_RATIO = 1e-5
# A cell is first sought among this many nearest points. The number doubles until it is enough.
_FIRST_N_NEIGHBORS = 48
# A cell is closed only if the origin lies at least this far inside every facet of its dual.
_MIN_FACET_DISTANCE = 1e-12
# The integral along an edge is taken with these Gauss-Legendre nodes and weights.
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(24)

_DEGENERATE_MESSAGE = (
    "The Voronoi cells of these orientations are lost in round-off: they are nearly all one "
    "orientation. A grid should spread over orientation space; see mq.grids.covering."
)


class Tessellation(NamedTuple):
    """The Voronoi cells of a set of orientations."""

    shares: Floats  #: The fraction of all orientations that lies in each cell.
    radius: float  #: The covering radius, which is the radius of the largest cell, in radians.


class CellSizes(NamedTuple):
    """The sizes of some Voronoi cells."""

    shares: Floats  #: The fraction of all orientations that lies in each cell.
    radii: Floats  #: The rotation from each cell's point to its farthest corner, in radians.


class _CellSize(NamedTuple):
    """The size of one Voronoi cell, as in `CellSizes`."""

    share: float
    radius: float


def sphere_tree(q: Floats) -> KDTree:
    """Return a search tree of the quaternions `q` ``(n, 4)``, followed by ``-q``."""
    return KDTree(np.vstack([q, -q]), balanced_tree=False)


def tessellate(q: Floats) -> Tessellation:
    """Return the Voronoi cells of any orientations ``(n, 4)``. Repeats share a cell equally."""
    same_pairs = sphere_tree(q).query_pairs(_SAME_POINT_DISTANCE, output_type="ndarray") % len(q)
    graph = coo_array((np.ones(len(same_pairs)), same_pairs.T), shape=(len(q), len(q)))
    _, cell_of_point = connected_components(graph, directed=False)
    _, first_points, n_repeats = np.unique(cell_of_point, return_index=True, return_counts=True)
    shares, radius = _tessellate_distinct(q[first_points])
    return Tessellation((shares / n_repeats)[cell_of_point], radius)


def _tessellate_distinct(q: Floats) -> Tessellation:
    """Return the Voronoi cells of distinct orientations, however many dimensions they span."""
    _, extents, axes = np.linalg.svd(q, full_matrices=len(q) < 4)
    rank = np.count_nonzero(extents > _SAME_POINT_DISTANCE * extents[0])
    if rank == 4:
        shares, radii = cell_sizes(q, q)
        if abs(shares.sum() - 1) > _SHARE_SUM_TOLERANCE:
            raise ValueError(_DEGENERATE_MESSAGE)
        return Tessellation(shares, float(radii.max()))
    # Some orientation is 180° from all points, and the cells are wedges over a lower sphere.
    projected = q @ axes[:3].T
    if rank < 3:
        return Tessellation(_shares_on_circle(projected), np.pi)
    if extents[1] < _MIN_EXTENT_RATIO * extents[0]:
        raise ValueError(_DEGENERATE_MESSAGE)
    return Tessellation(_shares_on_sphere(projected), np.pi)


def _shares_on_sphere(points: Floats) -> Floats:
    """Return the fraction of the ordinary sphere that is nearest to each point or its opposite."""
    directions = points / norm(points)[:, None]
    voronoi = SphericalVoronoi(
        np.vstack([directions, -directions]), threshold=_SAME_POINT_DISTANCE / 4
    )
    return voronoi.calculate_areas()[: len(points)] / (2 * np.pi)


def _shares_on_circle(points: Floats) -> Floats:
    """Return the fraction of a circle in the xy plane nearest to each point or its opposite."""
    phases = np.arctan2(points[:, 1], points[:, 0]) % np.pi
    order = np.argsort(phases)
    gaps = np.diff(phases[order], append=phases[order[0]] + np.pi)
    # Each point has half of the gap on either side, out of a total of π.
    return (gaps + np.roll(gaps, 1))[np.argsort(order)] / (2 * np.pi)


def cell_sizes(centers: Floats, points: Floats) -> CellSizes:
    """Return the sizes of the Voronoi cells about `centers` ``(n, 4)``.

    The centres must be among the `points` ``(m, 4)``, which must be distinct and must span four
    dimensions.
    """
    tree = sphere_tree(points)
    shares = np.empty(len(centers))
    radii = np.empty(len(centers))
    for i, center in enumerate(centers):
        shares[i], radii[i] = _cell_about(center, tree)
    return CellSizes(shares, radii)


def _cell_about(center: Floats, tree: KDTree) -> _CellSize:
    """Return the size of the cell about one point of a `sphere_tree`."""
    # The farthest point in the tree is the centre's own opposite, which is no neighbour.
    max_neighbors = tree.n - 1
    n_neighbors = min(_FIRST_N_NEIGHBORS, max_neighbors)
    while True:
        chords, neighbors = tree.query(center, n_neighbors)
        # The nearest point is the centre itself. The others are rotated with it to the identity.
        cell = _cell_about_identity(multiply(conjugate(center), tree.data[neighbors[1:]]))
        if n_neighbors == max_neighbors:
            if cell is None:
                raise ValueError(_DEGENERATE_MESSAGE)
            return cell
        # A point further away than twice the farthest corner cannot cut the cell. An arc on the
        # sphere is half the angle of its rotation, so it is compared with the radius itself.
        searched_arc = 2 * np.arcsin(min(chords[-1] / 2, 1))
        if cell is not None and cell.radius <= searched_arc:
            return cell
        n_neighbors = min(2 * n_neighbors, max_neighbors)


def _cell_about_identity(neighbors: Floats) -> _CellSize | None:
    """Return the size of the identity's cell, or None if its `neighbors` do not enclose it."""
    # In gnomonic projection, each neighbour bounds the cell by a plane halfway to it.
    sine = norm(neighbors[:, 1:])
    normals = neighbors[:, 1:] / sine[:, None]
    heights = np.tan(np.arctan2(sine, neighbors[:, 0]) / 2)
    # The dual polyhedron has a vertex for each face of the cell, and a triangle for each corner.
    try:
        dual = ConvexHull(normals / heights[:, None])
    except QhullError:
        return None
    if dual.equations[:, 3].max() > -_MIN_FACET_DISTANCE:
        return None
    corners = dual.equations[:, :3] / -dual.equations[:, 3:]

    # Each side of each triangle is an edge of the cell, between two faces and two corners. Every
    # edge is found from both of its corners, and is kept once.
    start_corner = np.arange(len(corners)).repeat(3)
    end_corner = dual.neighbors.ravel()
    keep = start_corner < end_corner
    left_face = dual.simplices[:, [1, 2, 0]].ravel()[keep]
    right_face = dual.simplices[:, [2, 0, 1]].ravel()[keep]

    # The cell is made of one pyramid for each edge and each of the edge's two faces.
    face = np.append(left_face, right_face)
    other_face = np.append(right_face, left_face)
    ends = corners[np.tile([start_corner[keep], end_corner[keep]], 2)]
    direction = np.cross(normals[face], normals[other_face])
    length = norm(direction)
    direction /= np.where(length > 0, length, 1)[:, None]
    offsets = np.sum(ends[0] * np.cross(direction, normals[face]), axis=1)
    limits = np.sort(np.sum(ends * direction, axis=-1), axis=0)
    volume = _pyramid_volumes(heights[face], offsets, limits).sum()
    # All orientations together have the volume π², which is half of the 3-sphere.
    return _CellSize(share=volume / np.pi**2, radius=2 * np.arctan(norm(corners).max()))


def _pyramid_volumes(height: Floats, offset: Floats, limits: Floats) -> Floats:
    """Return the signed spherical volumes of pyramids that have their apex at the cell's centre.

    The base of a pyramid is the triangle between an edge of a face and the face's *foot*, its point
    nearest to the centre. The face is `height` from the centre, and the edge is `offset` from the
    foot. `limits` ``(2, n)`` say where the edge starts and ends, measured along it. The volume is
    the integral of ``(1 + r²)⁻²``, which is done in closed form except along the edge.
    """
    # The position along the edge is written as scale * tan(u), and the nodes are spread over u.
    scale = np.sqrt(1 + height**2 + offset**2)
    low, high = np.arctan(limits / scale)
    tangent = np.tan((high + low + (high - low) * _NODES[:, None]) / 2)
    squared_from_foot = offset**2 + (scale * tangent) ** 2
    r = np.sqrt(height**2 + squared_from_foot)
    # The first factor is the closed-form part. The second is how fast the angle about the foot
    # changes with u.
    radial_integral = np.arctan(height) - height * np.arctan(r) / r
    sweep_rate = (
        offset * scale * (1 + tangent**2) / np.where(squared_from_foot > 0, squared_from_foot, 1)
    )
    return _WEIGHTS @ (radial_integral * sweep_rate) * (high - low) / 4
