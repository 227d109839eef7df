"""Which of many bodies turn most, flip, and change state."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from mda_quat._arrays import Bools, Floats, Ints
from mda_quat.poses.series import PoseSeries
from mda_quat.rotation.algebra import conjugate, multiply
from mda_quat.rotation.conversions import to_rotvec
from mda_quat.rotation.symmetry import fold
from mda_quat.stats.means import mean_orientation
from mda_quat.stats.wells import Wells, find_wells

_LEAST_APART = 15.0  # degrees between two states; nearer ones are thermal motion of a small body
_OF_RANGE = 0.2  # or of the range, as a slow drift lingers here and there


def rank_bodies(poses: PoseSeries) -> dict[str, NDArray[Any]]:
    """Return the columns of `OrientationFit.ranking`."""
    n_bodies, (rows, linked) = len(poses.bodies), in_time(poses)
    spreads, states = np.full(n_bodies, np.nan), np.zeros((2, n_bodies), dtype=np.intp)
    for body in np.flatnonzero(~poses.missing.all(axis=0)).tolist():
        turns = turns_about_mean(poses, body)
        seen = ~poses.missing[:, body]
        squares = np.sum(turns[seen] ** 2, axis=1)
        spreads[body] = np.sqrt(np.average(squares, weights=poses.weights[seen] + 1e-300))
        wells = main_wells(turns[rows], linked)
        states[:, body] = len(wells.centers), wells.changes
    order = np.argsort(-np.nan_to_num(spreads), kind="stable")
    columns = {
        "body": np.arange(n_bodies),
        "name": poses.bodies.names,
        "spread": spreads,
        "largest_angle": np.fmax.reduce(poses.angles, axis=0),
        "n_states": states[0],
        "state_changes": states[1],
        "symmetry_jumps": poses.symmetry_jumps.sum(axis=0),
        "flips": poses.flips.sum(axis=0),
    }
    return {name: values[order] for name, values in columns.items()}


def in_time(poses: PoseSeries) -> tuple[Ints, Bools]:
    """Return the rows in order of time, and which steps between them stay within a run."""
    rows = poses.time.order
    return rows, np.diff(poses.time.runs[rows]) == 0


def turns_about_mean(poses: PoseSeries, body: int) -> Floats:
    """Return a body's rotation vectors ``(n_frames, 3)`` in degrees, modulo its symmetry."""
    q = np.array(poses.quaternions[:, body])
    group = poses.bodies.symmetry[body, : poses.bodies.symmetry_orders[body]]
    return turns_in_degrees(q, group, poses.weights)


def turns_in_degrees(q: Floats, group: Floats, weights: Floats | None = None) -> Floats:
    """Return the rotation vectors of orientations ``(n, 4)`` about their mean, modulo `group`."""
    mean = mean_orientation(q, weights, symmetry=group).quaternion
    if len(group) > 1:
        q = fold(q, group, mean)
    return np.degrees(to_rotvec(multiply(q, conjugate(mean))))


def main_axis(turns: Floats) -> Floats:
    """Return the direction in which rotation vectors about their mean extend most."""
    known = np.nan_to_num(turns)
    return np.linalg.eigh(known.T @ known)[1][:, -1]


def main_wells(turns: Floats, linked: Bools) -> Wells:
    """Return the wells of the turn about the main axis."""
    along = turns @ main_axis(turns)
    extent = float(np.nanmax(along) - np.nanmin(along))
    # A full turn comes back at the other end.
    return find_wells(along, linked, max(_LEAST_APART, _OF_RANGE * extent), periodic=extent > 300)
