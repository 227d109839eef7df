"""Counting how often a symmetric body turns over into a like pose."""

import numpy as np

from mda_quat._arrays import Floats
from mda_quat.poses.series import PoseSeries
from mda_quat.rotation.conversions import to_rotvec
from mda_quat.survey.populations import Changes, visited_wells

#: Below this mean RMSD in Å, the jitter of a small body's atoms cannot pass for a large turn.
RMSD_OF_CRISP_BODY = 0.2
# Two sides of a jittering body must lie this share of a symmetry rotation apart.
_SHARE_OF_ROTATION_APART = 0.7


def count_flips(poses: PoseSeries) -> Changes:
    """Return the symmetry jumps of a lone body, without those that jitter could have made."""
    n_jumps = int(poses.symmetry_jumps.sum())
    if n_jumps and np.nanmean(poses.rmsd) > RMSD_OF_CRISP_BODY:
        least_apart = _SHARE_OF_ROTATION_APART * 360 / poses.bodies.symmetry_orders[0]
        return visited_wells(twist_angles(poses), poses.time, least_apart).changes
    return Changes.of(n_jumps, poses.time)


def twist_angles(poses: PoseSeries) -> Floats:
    """Return the turn of a symmetric body's labelled atoms, in degrees from -180 to 180.

    The turn is about the axis of symmetry about which the body turns most.
    """
    rotations = poses.bodies.symmetry[0, 1 : poses.bodies.symmetry_orders[0]]
    rotation_vectors = to_rotvec(rotations)
    axes = rotation_vectors / np.linalg.norm(rotation_vectors, axis=1)[:, None]
    q = poses.quaternions[:, 0]
    along_axes = q[:, 1:] @ axes.T
    along_main_axis = along_axes[:, np.nansum(along_axes**2, axis=0).argmax()]
    return (np.degrees(2 * np.arctan2(along_main_axis, q[:, 0])) + 180) % 360 - 180
