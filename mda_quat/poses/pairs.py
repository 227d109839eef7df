"""Angles between two bodies of a fit.

The methods of `OrientationFit` that have the same names document the arguments.
"""

from typing import Any

import numpy as np

from mda_quat._arrays import Floats, norm
from mda_quat._caveats import Caveat, warn
from mda_quat.molecules.box import minimum_image
from mda_quat.poses.body_vectors import is_undirected
from mda_quat.poses.motions import body_vectors, check_common_anchor
from mda_quat.poses.series import PoseSeries
from mda_quat.trajectory.readers.open_reader import open_reader

# Two axes that pass closer than this, in Å, in effect meet. Thermal motion then decides on which
# side of each other they pass.
_MIN_AXIS_DISTANCE = 2.0
# Axes within this angle of being parallel, in degrees, are not said to meet. Between parallel
# axes the crossing angle passes through 0, so a change of its sign is harmless.
_NEARLY_PARALLEL = 15
# There is a warning if the axes meet in more than this fraction of the frames.
_MAX_MEETING_FRACTION = 0.05


def angle_between(
    poses: PoseSeries, first: int | str, second: int | str, first_vector: Any, second_vector: Any
) -> Floats:
    """Return the angle ``(n_frames,)`` in degrees between a vector of each of two bodies."""
    first_poses, second_poses = _poses_of_pair(poses, first, second)
    u = _directions(first_poses, first_vector)
    v = _directions(second_poses, second_vector)
    cosine = np.sum(u * v, axis=-1)
    if is_undirected(first_vector) or is_undirected(second_vector):
        cosine = np.abs(cosine)
    return np.degrees(np.arctan2(norm(np.cross(u, v)), cosine))


def crossing_angle(poses: PoseSeries, first: int | str, second: int | str, vector: Any) -> Floats:
    """Return the dihedral ``(n_frames,)`` of two axes about their common normal, in degrees."""
    first_poses, second_poses = _poses_of_pair(poses, first, second)
    u = _directions(first_poses, vector)
    v = _directions(second_poses, vector)
    normal = np.cross(u, v)
    sine = norm(normal)
    cosine = np.sum(u * v, axis=-1)
    # This is the signed distance between the two axes, times the sine.
    triple_product = np.sum(normal * _separation(first_poses, second_poses), axis=-1)
    angles = np.degrees(np.arctan2(np.where(triple_product < 0, -sine, sine), cosine))

    are_crossed = sine > np.sin(np.radians(_NEARLY_PARALLEL))
    are_close = np.abs(triple_product) < _MIN_AXIS_DISTANCE * sine
    if np.mean(are_crossed & are_close) > _MAX_MEETING_FRACTION:
        text = (
            f"The axes of {first_poses.bodies.names[0]} and {second_poses.bodies.names[0]} meet "
            "rather than pass each other, as at a kink, so the sign of their crossing angle is "
            "noise."
        )
        warn(Caveat("pair.no_sign", text, "Use angle_between."))
    return angles


def _poses_of_pair(
    poses: PoseSeries, first: int | str, second: int | str
) -> tuple[PoseSeries, PoseSeries]:
    """Return a series for each of two bodies, which must have the same anchor."""
    first_index = poses.bodies.index_of(first, "first")
    second_index = poses.bodies.index_of(second, "second")
    check_common_anchor(poses, np.array([first_index, second_index]))
    return poses.single_body(first_index), poses.single_body(second_index)


def _directions(poses: PoseSeries, vector: Any) -> Floats:
    """Return a unit vector ``(n_frames, 3)`` that is fixed in the only body of `poses`."""
    return body_vectors(poses, vector, continuous=True)[:, 0]


def _separation(first: PoseSeries, second: PoseSeries) -> Floats:
    """Return the vectors ``(n_frames, 3)`` from one centre to the nearest image of the other."""
    separation = second.continuous_centers[:, 0] - first.continuous_centers[:, 0]
    # With an anchor, both bodies are already in the periodic images beside it.
    if first.bodies.anchor is not None or not first.box_width:
        return separation
    far_rows = np.flatnonzero(norm(separation) > first.box_width / 2)
    if len(far_rows) == 0:
        return separation

    source = first.source
    if source.universe is None:
        text = "The bodies may lie in different periodic images, and then the sign is wrong."
        warn(Caveat("pair.images", text, "Fit them with one of them as the anchor."))
        return separation
    # Only the cells are needed, so a single atom is read.
    one_atom = first.bodies.atom_indices[:1]
    with open_reader(source.universe.trajectory, one_atom, source.fast_read) as reader:
        cells = reader.read(first.time.frames[far_rows]).cells
    separation[far_rows] = minimum_image(separation[far_rows, None], cells)[:, 0]
    return separation
