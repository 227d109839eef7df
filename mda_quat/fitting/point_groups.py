"""Finding the proper rotations that map a nearly symmetric body onto itself.

A symmetry is sought as a permutation of like atoms that a rotation can fit. Permutations
multiply exactly, so they form a true group however noisy the coordinates are.
"""

import numpy as np
from scipy.spatial import KDTree

from mda_quat._arrays import Floats, Ints
from mda_quat.fitting.superpose import best_fit
from mda_quat.rotation.algebra import angle, canonical, rotate
from mda_quat.rotation.conversions import to_matrix
from mda_quat.rotation.symmetry import IDENTITY

_OF_RADIUS = 0.15  # the RMSD that a symmetry may leave, as a share of the radius of gyration
_OF_SPACING = 0.3  # and of the distance between neighbours, where atoms are matched by nearness
_OF_PRODUCTS = 1.5  # times either: a product of two rotations adds their errors in squares
_LARGEST = 120  # rotations: twice those of an icosahedron


def tolerance(positions: Floats) -> float:
    """Return the RMSD up to which a body counts as symmetric."""
    return _OF_RADIUS * float(np.sqrt(positions.var(axis=0).sum()))


def atom_permutations(positions: Floats, kinds: Ints) -> Ints:
    """Return the group ``(m, n_atoms)`` that exchanges atoms of the same kind."""
    x = positions - positions.mean(axis=0)
    spacing = np.median(KDTree(x).query(x, k=2)[0][:, 1])
    limit = min(tolerance(x), _OF_SPACING * spacing)
    radii, copies = np.linalg.norm(x, axis=1), np.bincount(kinds)[kinds]
    # Two well-placed atoms with few look-alikes fix a rotation by where they go.
    a = (radii / copies).argmax()
    b = (np.linalg.norm(np.cross(x, x[a]), axis=1) / copies).argmax()
    if not np.linalg.norm(np.cross(x[a], x[b])) > 1e-3 * radii[a] ** 2:  # collinear
        return np.arange(len(x))[None]
    label = 10 * radii.max() * kinds[:, None]  # a fourth coordinate keeps the kinds apart
    tree, candidates = KDTree(np.hstack([x, label])), []
    like_a, like_b = (
        np.flatnonzero((kinds == kinds[i]) & (np.abs(radii - radii[i]) < 3 * limit)) for i in (a, b)
    )
    for i in like_a:
        stretch = np.linalg.norm(x[like_b] - x[i], axis=1) - np.linalg.norm(x[b] - x[a])
        for j in like_b[(np.abs(stretch) < 4 * limit) & (like_b != i)]:
            q = best_fit([x[i], x[j], 0 * x[i]], [x[a], x[b], 0 * x[a]], n_threads=1).quaternions
            for _ in range(2):
                order = tree.query(np.hstack([rotate(q, x), label]))[1]
                q = best_fit(x[order], x, n_threads=1).quaternions
            candidates.append(order)
    return _group(x, candidates, limit)


def unit_permutations(
    positions: Floats, starts: Ints, kinds: Ints, limit: float | None = None
) -> Ints:
    """Return the group ``(m, n_atoms)`` that exchanges whole units, such as chains, of a kind.

    `limit` is the RMSD that an exchange may leave; by default `tolerance`.
    """
    x = positions - positions.mean(axis=0)
    units = np.split(np.arange(len(x)), starts[1:-1])
    centers = np.array([x[unit].mean(axis=0) for unit in units])
    first = int(np.diff(starts).argmax())
    candidates = []
    for other in np.flatnonzero(kinds == kinds[first]):
        # The points and their opposites: a rotation about the body's centre, not the unit's.
        target, source = (np.vstack([x[units[k]], -x[units[k]]]) for k in (other, first))
        moved = rotate(best_fit(target, source).quaternions, centers)
        distances = np.linalg.norm(moved[:, None] - centers, axis=-1)
        image = np.where(kinds[:, None] == kinds, distances, np.inf).argmin(axis=1)
        candidates.append(np.concatenate([units[k] for k in image]))
    return _group(x, candidates, limit or tolerance(x))


def subgroup(allowed: Ints) -> Ints:
    """Return a group ``(m, n_atoms)`` that holds nothing but some of the `allowed` exchanges."""
    known, identity = {order.tobytes() for order in allowed}, np.arange(allowed.shape[1])
    generators: list[Ints] = []
    for order in allowed:
        if all(each.tobytes() in known for each in _closure(identity, [*generators, order])):
            generators.append(order)
    return _closure(identity, generators)


def symmetrise(positions: Floats, permutations: Ints) -> tuple[Floats, Floats]:
    """Return the nearest exactly symmetric body, and its rotations ``(m, 4)`` by rising angle."""
    x = positions - positions.mean(axis=0)
    for _ in range(100):
        group = best_fit(x[permutations], x).quaternions
        x, before = (x[permutations] @ to_matrix(group)).mean(axis=0), x
        if np.abs(x - before).max() <= 1e-14 * np.abs(x).max():
            break
    group = canonical(group[np.argsort(angle(group).round(6), kind="stable")])
    group[0] = IDENTITY
    return x, group


def _group(x: Floats, candidates: list[Ints], limit: float) -> Ints:
    """Generate a group from the candidates, best first, passing over any that would spoil it."""
    identity = np.arange(len(x))
    group = identity[None]
    generators: list[Ints] = []
    true = [order for order in candidates if np.array_equal(np.sort(order), identity)]
    if not true:
        return group
    orders = np.unique(true, axis=0)
    errors = best_fit(x[orders], x).rmsd
    for index in np.argsort(errors)[: np.count_nonzero(errors <= limit)]:
        if not (group == orders[index]).all(axis=1).any():
            larger = _closure(identity, [*generators, orders[index]])
            fit = best_fit(x[larger], x)
            distinct = (angle(fit.quaternions[1:]) > np.pi / len(larger)).all()
            if len(larger) <= _LARGEST and distinct and fit.rmsd.max() <= _OF_PRODUCTS * limit:
                group, generators = larger, [*generators, orders[index]]
    return group


def _closure(identity: Ints, generators: list[Ints]) -> Ints:
    elements, seen = [identity], {identity.tobytes()}
    for element in elements:
        for generator in generators:
            product = element[generator]
            if product.tobytes() not in seen and len(elements) <= _LARGEST:
                seen.add(product.tobytes())
                elements.append(product)
    return np.array(elements)
