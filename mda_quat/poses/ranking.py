"""Which of many bodies turn most, flip, and change state."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mda_quat._arrays import Bools, Floats, Ints
from mda_quat.poses.series import PoseSeries
from mda_quat.rotation.algebra import conjugate, multiply
from mda_quat.rotation.conversions import to_rotvec
from mda_quat.rotation.symmetry import fold
from mda_quat.rotation.ties import ascending_order, definite_sign
from mda_quat.stats.means import mean_orientation
from mda_quat.stats.wells import Wells, find_wells

#: More bodies than this are a solvent, whose molecules nobody tells apart, and are not ranked.
MOST_RANKED = 1000
# Two states are at least this many degrees apart. Nearer peaks are a small body's thermal motion.
_LEAST_SEPARATION = 15.0
# They are also this share of the angle's range apart, because a slow drift lingers here and there.
_LEAST_SHARE_OF_RANGE = 0.2
# An angle that spans more degrees than this makes full turns, and comes back at the other end.
_FULL_TURN = 300


class Ranking(NamedTuple):
    """The columns of `OrientationFit.ranking`, each ``(n_bodies,)``. The first body turns most."""

    body: Ints
    name: NDArray[np.str_]
    spread: Floats  #: The root-mean-square angle from the body's mean, in degrees.
    largest_angle: Floats  #: From the body's reference, in degrees.
    n_states: Ints
    state_changes: Ints
    symmetry_jumps: Ints
    flips: Ints


def is_worth_ranking(poses: PoseSeries) -> bool:
    """Return whether there are several bodies, and few enough to be told apart."""
    return 1 < len(poses.bodies) <= MOST_RANKED


def rank_bodies(poses: PoseSeries) -> Ranking:
    """Return the bodies in the order of how much they turn."""
    n_bodies = len(poses.bodies)
    rows, linked = in_time(poses)
    spreads = np.full(n_bodies, np.nan)
    n_states = np.zeros(n_bodies, dtype=np.intp)
    state_changes = np.zeros(n_bodies, dtype=np.intp)
    for body in np.flatnonzero(~poses.missing.all(axis=0)).tolist():
        turns = turns_about_mean(poses, body)
        is_present = ~poses.missing[:, body]
        squares = np.sum(turns[is_present] ** 2, axis=1)
        # The tiny addition serves a body that is present only in frames without weight.
        spreads[body] = np.sqrt(np.average(squares, weights=poses.weights[is_present] + 1e-300))
        wells = main_wells(turns[rows], linked)
        n_states[body] = len(wells.centers)
        state_changes[body] = wells.n_transitions
    unsorted = Ranking(
        body=np.arange(n_bodies),
        name=poses.bodies.names,
        spread=spreads,
        largest_angle=np.fmax.reduce(poses.angles, axis=0),
        n_states=n_states,
        state_changes=state_changes,
        symmetry_jumps=poses.symmetry_jumps.sum(axis=0),
        flips=poses.flips.sum(axis=0),
    )
    order = ascending_order(-np.nan_to_num(spreads))
    return Ranking._make(column[order] for column in unsorted)


def leading_rows(counts: Ints) -> Ints:
    """Return the rows of a ranking whose count is not zero, the largest count first."""
    return np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]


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
    axis = np.linalg.eigh(known.T @ known).eigenvectors[:, -1]
    return axis * definite_sign(axis)


def main_wells(turns: Floats, linked: Bools) -> Wells:
    """Return the wells of the angle about the main axis, for rotation vectors in order of time."""
    angles = turns @ main_axis(turns)
    extent = float(np.nanmax(angles) - np.nanmin(angles))
    separation = max(_LEAST_SEPARATION, _LEAST_SHARE_OF_RANGE * extent)
    return find_wells(angles, linked, separation, periodic=extent > _FULL_TURN)
