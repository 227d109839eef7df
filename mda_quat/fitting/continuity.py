"""The steps that need the frames in order: continuous signs, and jumps between symmetry copies."""

import math

import numpy as np

from mda_quat._arrays import Bools, Floats, Ints
from mda_quat._compute import kernel
from mda_quat.rotation.algebra import angle

# A symmetry copy is close to an orientation within this fraction of the group's smallest angle.
# The border between two copies is at one half. A body must come well inside it to change its label,
# so that moving to and fro across the border is not counted as jumps.
_CLOSE_FRACTION = 1 / 3
# A body has left its home if all its copies are further away than this fraction of that angle.
_FAR_FRACTION = 0.55
# Each pose near the home moves the home by this fraction of the way toward it. So the home follows
# the mean of about twenty poses, and does not stay at the first, which may be untypical.
_HOME_UPDATE_WEIGHT = 0.05
# An element of a group is the identity if it rotates by no more than this angle, in radians.
_IDENTITY_ANGLE = 1e-6


def align_signs(quaternions: Floats) -> None:
    """Choose the signs of ``(n_frames, n_bodies, 4)`` in place, as `rotation.continuous` does."""
    previous = np.full(quaternions.shape[1:], np.nan)
    _align_signs(quaternions, previous)


def find_symmetry_jumps(
    quaternions: Floats, groups: Floats, rows: Ints | None, jumps: Bools
) -> None:
    """Mark in `jumps` the frames in which a body's equivalent atoms have traded places.

    Each body carries a *label*, which is an element of its symmetry group, and a change of label
    is a jump. Each body also has a *home*, the orientation about which it has lately moved. The
    label changes when another symmetry copy of the body lies close to where the body was in the
    frame before. Since a ring flip may take many frames, it also changes when another copy lies
    close to the home. A body that moves far from every copy of its home, as to another rotamer,
    gets a new home there and keeps its label.

    Parameters
    ----------
    quaternions : ndarray, shape (n_frames, n_bodies, 4)
    groups : ndarray, shape (n_bodies, n_elements, 4)
        The symmetry group of each body.
    rows : ndarray of int, or None
        The frames to go through, in order. None stands for all frames.
    jumps : ndarray of bool, shape (n_frames, n_bodies)
        The array that is written to.
    """
    n_bodies, n_elements = groups.shape[:2]
    if n_elements <= 1:
        return
    if rows is None:
        rows = np.arange(len(quaternions))
    angles = angle(groups)
    smallest_angle = np.where(angles > _IDENTITY_ANGLE, angles, np.pi).min(axis=1)
    # The kernel compares overlaps: the |dot product| of two quaternions is cos(angle / 2).
    close_overlap = np.cos(_CLOSE_FRACTION * smallest_angle / 2)
    far_overlap = np.cos(_FAR_FRACTION * smallest_angle / 2)
    home = np.zeros((n_bodies, 4))
    previous = np.zeros((n_bodies, 4))
    labels = np.zeros(n_bodies, dtype=np.intp)
    groups = np.ascontiguousarray(groups)
    _find_jumps(
        quaternions, rows, groups, close_overlap, far_overlap, home, previous, labels, jumps
    )


@kernel(_nrt=False)
def _align_signs(q: Floats, previous: Floats) -> None:
    """Give each quaternion the sign that is nearer to its body's `previous` valid quaternion."""
    for frame in range(q.shape[0]):
        for body in range(q.shape[1]):
            if math.isnan(q[frame, body, 0]):
                continue
            overlap = 0.0
            for i in range(4):
                overlap += q[frame, body, i] * previous[body, i]
            if math.isnan(overlap):
                # This is the body's first valid frame, so its largest component decides the sign.
                overlap = 0.0
                for i in range(4):
                    if abs(q[frame, body, i]) > abs(overlap):
                        overlap = q[frame, body, i]
            sign = -1.0 if overlap < 0 else 1.0
            for i in range(4):
                q[frame, body, i] = previous[body, i] = sign * q[frame, body, i]


@kernel(_nrt=False)
def _find_jumps(
    q: Floats,
    rows: Ints,
    groups: Floats,
    close_overlap: Floats,
    far_overlap: Floats,
    home: Floats,
    previous: Floats,
    labels: Ints,
    jumps: Bools,
) -> None:
    """Do the work of `find_symmetry_jumps`. `home`, `previous` and `labels` start as zeros."""
    for frame in rows:
        for body in range(q.shape[1]):
            if math.isnan(q[frame, body, 0]):
                continue

            # Find the symmetry copies that are nearest to the home and to the previous frame.
            home_overlap = 0.0
            previous_overlap = 0.0
            nearest_to_home = 0
            nearest_to_previous = 0
            for element in range(groups.shape[1]):
                copy = _multiply(q[frame, body], groups[body, element])
                overlap = abs(_dot(copy, home[body]))
                if overlap > home_overlap:
                    home_overlap = overlap
                    nearest_to_home = element
                overlap = abs(_dot(copy, previous[body]))
                if overlap > previous_overlap:
                    previous_overlap = overlap
                    nearest_to_previous = element

            old_label = labels[body]
            if home_overlap > close_overlap[body]:
                labels[body] = nearest_to_home
            elif previous_overlap > close_overlap[body]:
                labels[body] = nearest_to_previous
            jumps[frame, body] = labels[body] != old_label

            # Move the home toward the labelled copy: all the way, a little, or not at all.
            copy = _multiply(q[frame, body], groups[body, labels[body]])
            if home_overlap < far_overlap[body]:
                weight = 1.0
            elif home_overlap > close_overlap[body]:
                weight = _HOME_UPDATE_WEIGHT
            else:
                weight = 0.0
            signed_weight = math.copysign(weight, _dot(copy, home[body]))
            squared_norm = 0.0
            for i in range(4):
                previous[body, i] = copy[i]
                home[body, i] = (1 - weight) * home[body, i] + signed_weight * copy[i]
                squared_norm += home[body, i] * home[body, i]
            for i in range(4):
                home[body, i] /= math.sqrt(squared_norm)


@kernel(_nrt=False, no_cpython_wrapper=True)
def _multiply(p: Floats, q: Floats) -> tuple[float, float, float, float]:
    """Return the quaternion product ``p q``."""
    return (
        p[0] * q[0] - p[1] * q[1] - p[2] * q[2] - p[3] * q[3],
        p[0] * q[1] + p[1] * q[0] + p[2] * q[3] - p[3] * q[2],
        p[0] * q[2] + p[2] * q[0] + p[3] * q[1] - p[1] * q[3],
        p[0] * q[3] + p[3] * q[0] + p[1] * q[2] - p[2] * q[1],
    )


@kernel(_nrt=False, no_cpython_wrapper=True)
def _dot(p: tuple[float, float, float, float], q: Floats) -> float:
    """Return the dot product of two quaternions."""
    return p[0] * q[0] + p[1] * q[1] + p[2] * q[2] + p[3] * q[3]
