"""Finding the proper rotations that map a nearly symmetric body onto itself.

A symmetry is sought as a permutation of equivalent atoms that a rotation can fit. Permutations
multiply exactly, so they form a true group however noisy the coordinates are. A group is an array
``(n_elements, n_atoms)`` of atom indices, whose first row is the identity.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from mda_quat._arrays import Floats, Ints
from mda_quat.fitting.superpose import best_fit
from mda_quat.rotation.algebra import angle, rotate
from mda_quat.rotation.conversions import to_matrix
from mda_quat.rotation.symmetry import IDENTITY
from mda_quat.rotation.ties import ascending_order, definite_sign

# A symmetry may leave an RMSD of this fraction of the body's radius of gyration.
_MAX_RMSD_PER_RADIUS = 0.15
# Where atoms are matched with their nearest image, the RMSD is also limited to this fraction of the
# distance between neighbouring atoms.
_MAX_RMSD_PER_SPACING = 0.3
# A product of symmetries may leave this multiple of the limit, because their squared errors add.
_PRODUCT_RMSD_FACTOR = 1.5
# No group has more elements than this, which is twice the number of an icosahedron's rotations.
_MAX_GROUP_ORDER = 120

# Two atoms are on a line with the centre if the cross product of their positions is no longer than
# this fraction of the first atom's squared distance from the centre.
_COLLINEAR_TOLERANCE = 1e-3
# An atom's image must be as far from the centre as the atom, to this multiple of the RMSD limit.
_RADIUS_TOLERANCE = 3
# The images of two atoms must be as far apart as the atoms, to this multiple of the RMSD limit.
_DISTANCE_TOLERANCE = 4
# A fourth coordinate puts atoms of different kinds this many radii of the body apart, so that an
# atom is never matched with one of another kind.
_KIND_SEPARATION = 10
# Matching the atoms and fitting the rotation alternate this many times.
_N_MATCHING_ROUNDS = 2

# Averaging a body over its group is repeated at most this many times.
_MAX_SYMMETRISING_ROUNDS = 100
# It has converged when no coordinate changes by more than this fraction of the largest one.
_SYMMETRISING_TOLERANCE = 1e-14
# Angles in radians are rounded to this many decimals for sorting, so that equal angles tie.
_ANGLE_DECIMALS = 6


class SymmetricBody(NamedTuple):
    """What `symmetrise` returns."""

    #: Shape (n_atoms, 3): the exactly symmetric positions, about their centre.
    positions: Floats
    #: Shape (n_elements, 4): the rotations of the group, in order of rising angle.
    rotations: Floats


def symmetry_tolerance(positions: Floats) -> float:
    """Return the RMSD, in Å, up to which a body ``(n_atoms, 3)`` counts as symmetric."""
    radius_of_gyration = float(np.sqrt(positions.var(axis=0).sum()))
    return _MAX_RMSD_PER_RADIUS * radius_of_gyration


def atom_permutations(positions: Floats, kinds: Ints) -> Ints:
    """Return the symmetry group of a body in which atoms of the same kind are equivalent.

    `positions` has the shape ``(n_atoms, 3)``, and `kinds` holds an integer for each atom.
    """
    x = positions - positions.mean(axis=0)
    # The nearest point to an atom is the atom itself, and the second is its neighbour.
    nearest_distances, _ = KDTree(x).query(x, k=2)
    spacing = np.median(nearest_distances[:, 1])
    max_rmsd = min(symmetry_tolerance(x), _MAX_RMSD_PER_SPACING * spacing)

    # A rotation is fixed by where it takes two atoms, a and b. Atom a is chosen far from the centre
    # and atom b far from the line through a. Both should have few atoms of their kind.
    radii = np.linalg.norm(x, axis=1)
    n_of_same_kind = np.bincount(kinds)[kinds]
    a = (radii / n_of_same_kind).argmax()
    b = (np.linalg.norm(np.cross(x, x[a]), axis=1) / n_of_same_kind).argmax()
    if not np.linalg.norm(np.cross(x[a], x[b])) > _COLLINEAR_TOLERANCE * radii[a] ** 2:
        return np.arange(len(x))[None]

    def possible_images(atom: np.intp) -> Ints:
        has_same_radius = np.abs(radii - radii[atom]) < _RADIUS_TOLERANCE * max_rmsd
        return np.flatnonzero((kinds == kinds[atom]) & has_same_radius)

    kind_coordinate = _KIND_SEPARATION * radii.max() * kinds[:, None]
    tree = KDTree(np.hstack([x, kind_coordinate]))
    images_of_b = possible_images(b)
    candidates = []
    for image_a in possible_images(a):
        image_distances = np.linalg.norm(x[images_of_b] - x[image_a], axis=1)
        mismatch = np.abs(image_distances - np.linalg.norm(x[b] - x[a]))
        is_possible = (mismatch < _DISTANCE_TOLERANCE * max_rmsd) & (images_of_b != image_a)
        for image_b in images_of_b[is_possible]:
            images = [x[image_a], x[image_b], np.zeros(3)]
            q = best_fit(images, [x[a], x[b], np.zeros(3)], n_threads=1).quaternions
            for _ in range(_N_MATCHING_ROUNDS):
                _, permutation = tree.query(np.hstack([rotate(q, x), kind_coordinate]))
                q = best_fit(x[permutation], x, n_threads=1).quaternions
            candidates.append(permutation)
    return _build_group(x, candidates, max_rmsd)


def subunit_permutations(
    positions: Floats, starts: Ints, kinds: Ints, limit: float | None = None
) -> Ints:
    """Return the symmetry group of a body in which whole units, such as chains, are equivalent.

    `starts` holds the first atom of each unit, and last the number of atoms. `kinds` holds an
    integer for each unit. `limit` is the RMSD in Å that a symmetry may leave, by default
    ``symmetry_tolerance(positions)``.
    """
    x = positions - positions.mean(axis=0)
    units = np.split(np.arange(len(x)), starts[1:-1])
    centers = np.array([x[unit].mean(axis=0) for unit in units])

    def with_opposites(unit: Ints) -> Floats:
        # Adding the opposite points makes a fit turn about the body's centre, not the unit's.
        return np.vstack([x[unit], -x[unit]])

    # Each rotation that takes the largest unit to another of its kind is a candidate.
    largest = int(np.diff(starts).argmax())
    candidates = []
    for other in np.flatnonzero(kinds == kinds[largest]):
        q = best_fit(with_opposites(units[other]), with_opposites(units[largest])).quaternions
        distances = np.linalg.norm(rotate(q, centers)[:, None] - centers, axis=-1)
        images = np.where(kinds[:, None] == kinds, distances, np.inf).argmin(axis=1)
        candidates.append(np.concatenate([units[image] for image in images]))
    if not limit:
        limit = symmetry_tolerance(x)
    return _build_group(x, candidates, limit)


def subgroup_within(allowed: Ints) -> Ints:
    """Return a group whose elements are all among the `allowed` permutations ``(n, n_atoms)``."""
    allowed_keys = {permutation.tobytes() for permutation in allowed}
    identity = np.arange(allowed.shape[1])
    generators: list[Ints] = []
    for permutation in allowed:
        group = _generate_group(identity, [*generators, permutation])
        if all(element.tobytes() in allowed_keys for element in group):
            generators.append(permutation)
    return _generate_group(identity, generators)


def symmetrise(positions: Floats, permutations: Ints) -> SymmetricBody:
    """Return the nearest body that has exactly the symmetry of a group, and its rotations."""
    x = positions - positions.mean(axis=0)
    for _ in range(_MAX_SYMMETRISING_ROUNDS):
        rotations = best_fit(x[permutations], x).quaternions
        previous = x
        x = (x[permutations] @ to_matrix(rotations)).mean(axis=0)
        if np.abs(x - previous).max() <= _SYMMETRISING_TOLERANCE * np.abs(x).max():
            break
    by_angle = np.argsort(angle(rotations).round(_ANGLE_DECIMALS), kind="stable")
    rotations = rotations[by_angle]
    rotations = rotations * definite_sign(rotations) + 0.0  # Adding zero turns -0.0 into 0.0.
    rotations[0] = IDENTITY
    return SymmetricBody(x, rotations)


def _build_group(x: Floats, candidates: list[Ints], max_rmsd: float) -> Ints:
    """Return the group that the candidates generate for the centred positions `x`.

    The candidates are added in order of rising RMSD. One is left out if it is not a permutation, if
    no rotation fits it, or if the group with it would not be a symmetry of the body.
    """
    identity = np.arange(len(x))
    group = identity[None]
    one_to_one = [images for images in candidates if np.array_equal(np.sort(images), identity)]
    if not one_to_one:
        return group
    permutations = np.unique(one_to_one, axis=0)
    rmsds = best_fit(x[permutations], x).rmsd
    n_fitting = np.count_nonzero(rmsds <= max_rmsd)
    generators: list[Ints] = []
    for permutation in permutations[ascending_order(rmsds)[:n_fitting]]:
        is_in_group = (group == permutation).all(axis=1).any()
        if is_in_group:
            continue
        larger_group = _generate_group(identity, [*generators, permutation])
        if _is_symmetry_group(x, larger_group, max_rmsd):
            group = larger_group
            generators.append(permutation)
    return group


def _is_symmetry_group(x: Floats, group: Ints, max_rmsd: float) -> bool:
    """Return whether each permutation of a group is fitted well by a rotation of its own."""
    if len(group) > _MAX_GROUP_ORDER:
        return False
    fit = best_fit(x[group], x)
    # In a group of n rotations, each but the identity turns by at least 2π/n. Half is required.
    are_distinct = (angle(fit.quaternions[1:]) > np.pi / len(group)).all()
    return bool(are_distinct and fit.rmsd.max() <= _PRODUCT_RMSD_FACTOR * max_rmsd)


def _generate_group(identity: Ints, generators: list[Ints]) -> Ints:
    """Return all products of the generators, but stop at one more than `_MAX_GROUP_ORDER`."""
    elements = [identity]
    seen = {identity.tobytes()}
    # The list grows during the loop, so each new element is multiplied in its turn.
    for element in elements:
        for generator in generators:
            product = element[generator]
            if product.tobytes() not in seen and len(elements) <= _MAX_GROUP_ORDER:
                seen.add(product.tobytes())
                elements.append(product)
    return np.array(elements)
