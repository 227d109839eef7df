"""Angles between two bodies of a fit. `OrientationFit`'s methods of these names document them."""

from typing import Any

import numpy as np

from mda_quat._arrays import Floats, norm
from mda_quat._caveats import Caveat, warn
from mda_quat.molecules.box import minimum_image
from mda_quat.poses.body_vectors import is_undirected
from mda_quat.poses.motions import body_vectors, check_one_frame
from mda_quat.poses.series import PoseSeries
from mda_quat.trajectory.readers import open_reader

_PASSES_BY = 2.0  # Å between two axes: nearer ones meet, and heat decides on which side they pass


def angle_between(poses: PoseSeries, bodies: tuple[Any, Any], vectors: tuple[Any, Any]) -> Floats:
    """Return the angle ``(n_frames,)`` in degrees between a vector of each of two bodies."""
    first, second = map(_vector, _two(poses, bodies), vectors)
    cosine = np.sum(first * second, axis=-1)
    if any(map(is_undirected, vectors)):
        cosine = np.abs(cosine)
    return np.degrees(np.arctan2(norm(np.cross(first, second)), cosine))


def crossing_angle(poses: PoseSeries, bodies: tuple[Any, Any], vector: Any) -> Floats:
    """Return the dihedral ``(n_frames,)`` of two axes about their common normal, in degrees."""
    one, other = _two(poses, bodies)
    first, second = _vector(one, vector), _vector(other, vector)
    normal = np.cross(first, second)
    size, side = norm(normal), np.sum(normal * _separation(one, other), axis=-1)
    angles = np.degrees(
        np.arctan2(np.where(side < 0, -size, size), np.sum(first * second, axis=-1))
    )
    crossed = size > np.sin(np.radians(15))  # between parallel axes the sign passes through 0
    if np.mean(crossed & (np.abs(side) < _PASSES_BY * size)) > 0.05:
        text = (
            f"The axes of {one.bodies.names[0]} and {other.bodies.names[0]} meet rather than pass "
            "each other, as at a kink, so the sign of their crossing angle is noise."
        )
        warn(Caveat("pair.no_sign", text, "Use angle_between."))
    return angles


def _two(poses: PoseSeries, bodies: tuple[Any, Any]) -> tuple[PoseSeries, PoseSeries]:
    first, second = map(poses.bodies.find, bodies, ("first", "second"))
    check_one_frame(poses, np.array([first, second]))
    return poses.of_body(first), poses.of_body(second)


def _vector(poses: PoseSeries, vector: Any) -> Floats:
    return body_vectors(poses, vector, followed=True)[:, 0]


def _separation(one: PoseSeries, other: PoseSeries) -> Floats:
    """Return the vectors from one centre to the other, or to its nearest periodic image."""
    apart = other.followed_centers[:, 0] - one.followed_centers[:, 0]
    if one.bodies.anchor or not one.box_width:  # an anchor has brought both to its side
        return apart
    far, source = np.flatnonzero(norm(apart) > one.box_width / 2), one.source
    if len(far) and source.universe is None:
        text = "The bodies may lie in different periodic images, and then the sign is wrong."
        warn(Caveat("pair.images", text, "Fit them with one of them as the anchor."))
    elif len(far) and source.universe is not None:
        atom = one.bodies.atom_indices[:1]
        with open_reader(source.universe.trajectory, atom, source.fast_read) as reader:
            apart[far] = minimum_image(apart[far, None], reader.read(one.time.frames[far]).cells)[
                :, 0
            ]
    return apart
