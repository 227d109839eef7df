"""Orientations at the vertices of regular polytopes (Karney, eq. 25 and below)."""

from itertools import combinations, permutations, product

import numpy as np

from mda_quat._arrays import Bools, Floats, Ints, as_unit
from mda_quat.rotation.algebra import canonical

_GOLDEN_RATIO = (1 + np.sqrt(5)) / 2
# Dot products of unit quaternions that differ by less than this count as equal.
_TOLERANCE = 1e-9


def cube_group() -> Floats:
    """Return the 24 rotations of a cube, the identity first: the vertices of two 24-cells."""
    return np.vstack([_orbit((1, 0, 0, 0)), _orbit((1, 1, 1, 1)), _orbit((1, 1, 0, 0))])


def cell600(parts: str) -> Floats:
    """Return the 60 orientations at the vertices of the 600-cell.

    The centres of its edges follow if `parts` contains "e", and those of its cells if it has "c".
    """
    vertices = np.vstack(
        [
            _orbit((1, 0, 0, 0)),
            _orbit((1, 1, 1, 1)),
            _orbit((_GOLDEN_RATIO, 1 / _GOLDEN_RATIO, 1, 0), only_even=True),
        ]
    )
    signed_vertices = np.vstack([vertices, -vertices])
    # The ends of an edge are 36° apart on the sphere, and cos 36° is half the golden ratio.
    is_edge = np.abs(signed_vertices @ signed_vertices.T - _GOLDEN_RATIO / 2) < _TOLERANCE
    orientations = [vertices]
    if "e" in parts:
        edges = np.argwhere(is_edge)
        orientations.append(_distinct_orientations(signed_vertices[edges].sum(axis=1)))
    if "c" in parts:
        cells = _tetrahedra(is_edge)
        orientations.append(_distinct_orientations(signed_vertices[cells].sum(axis=1)))
    return np.vstack(orientations)


def _tetrahedra(is_edge: Bools) -> Ints:
    """Return the sets ``(n, 4)`` of four vertices that are all joined to each other by edges."""
    tetrahedra = []
    for i, j in np.argwhere(np.triu(is_edge)):
        common_neighbors = np.flatnonzero(is_edge[i] & is_edge[j])
        for k, m in combinations(common_neighbors, 2):
            # Only i < j < k < m is taken, so that each tetrahedron comes once.
            if j < k and is_edge[k, m]:
                tetrahedra.append((i, j, k, m))
    return np.array(tetrahedra)


def _orbit(vertex: tuple[float, float, float, float], only_even: bool = False) -> Floats:
    """Return the orientations made by permuting a vertex's components and changing their signs.

    With `only_even`, only the even permutations are used.
    """
    orders = list(permutations(range(4)))
    if only_even:
        orders = [order for order in orders if _is_even(order)]
    permuted = np.array(vertex)[np.array(orders)]
    signs = np.array(list(product((1, -1), repeat=4)))
    return _distinct_orientations((permuted[:, None] * signs).reshape(-1, 4))


def _is_even(permutation: tuple[int, ...]) -> bool:
    """Return whether a permutation has an even number of inversions."""
    n_inversions = sum(a > b for a, b in combinations(permutation, 2))
    return n_inversions % 2 == 0


def _distinct_orientations(points: Floats) -> Floats:
    """Normalise points ``(n, 4)``, and keep the first of those that are the same orientation."""
    q = as_unit(points, "points")
    is_repeat = np.tril(np.abs(q @ q.T) > 1 - _TOLERANCE, k=-1).any(axis=1)
    return canonical(q[~is_repeat])
