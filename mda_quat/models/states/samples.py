"""Choosing the poses to which a mixture is fitted, and those from which a state is described."""

from typing import NamedTuple

import numpy as np

from mda_quat._arrays import Bools, Floats, Ints
from mda_quat.poses.series import PoseSeries
from mda_quat.stats.time_series import stratified_points

# A sample has at most this many poses. They fix a width to 0.1 %, and bound the memory.
MOST_POSES = 500_000


class WeightedPoses(NamedTuple):
    """Poses as a mixture takes them: one body's series in time order, and then the next body's."""

    table: Floats  #: (n, 4) quaternions, or (n, 7) quaternions followed by centres in Å.
    weights: Floats  #: (n,). Only their ratios matter.


class StateMembers(NamedTuple):
    """Where the poses of one state lie in a series."""

    rows: Ints  #: (n,): the index of each pose's frame in the series.
    bodies: Ints  #: (n,)
    weights: Floats  #: (n,), with sum 1.


def pose_table(poses: PoseSeries, rows: Ints, bodies: Ints, translation: bool) -> Floats:
    """Return some poses as quaternions ``(n, 4)``, or with `translation` as ``(n, 7)``."""
    quaternions = poses.quaternions[rows, bodies]
    if not translation:
        return quaternions
    return np.hstack([quaternions, poses.centers[rows, bodies]])


def sample_all_bodies(poses: PoseSeries, translation: bool) -> WeightedPoses:
    """Return the poses that have coordinates and weight, thinned if there are very many."""
    n_poses = np.count_nonzero(poses.weights) * len(poses.bodies) - poses.missing.sum()
    if n_poses > MOST_POSES:
        return _thinned_sample(poses, translation)
    order = poses.time.order
    rows_with_weight = order[poses.weights[order] > 0]
    bodies, places = np.nonzero(~poses.missing[rows_with_weight].T)
    rows = rows_with_weight[places]
    return WeightedPoses(pose_table(poses, rows, bodies, translation), poses.weights[rows])


def sample_state(poses: PoseSeries, labels: Ints, state: int) -> StateMembers:
    """Return the poses of a state that have weight, thinned evenly if there are very many."""
    n_bodies = len(poses.bodies)
    has_weight = poses.weights[:, None] > 0

    def is_member(rows: slice) -> Bools:
        return (labels[rows] == state) & has_weight[rows]

    # The members are numbered from 0, and `picks` holds the numbers of those that are taken.
    n_members = sum(np.count_nonzero(is_member(rows)) for rows in poses.chunks())
    if n_members > MOST_POSES:
        picks = (stratified_points(MOST_POSES) * n_members).astype(np.intp)
    else:
        picks = np.arange(n_members)

    flat_indices = []
    n_seen = 0
    for chunk in poses.chunks():
        members = np.flatnonzero(is_member(chunk))
        first, last = np.searchsorted(picks, [n_seen, n_seen + len(members)])
        flat_indices.append(members[picks[first:last] - n_seen] + chunk.start * n_bodies)
        n_seen += len(members)

    rows, bodies = np.divmod(np.concatenate(flat_indices), n_bodies)
    weights = poses.weights[rows]
    if len(rows):
        weights = weights / weights.sum()
    return StateMembers(rows, bodies, weights)


def _thinned_sample(poses: PoseSeries, translation: bool) -> WeightedPoses:
    """Return poses that are drawn at even steps of the cumulative weight of all bodies.

    A pose that is drawn several times is listed once, with that number as its weight.
    """
    n_frames, n_bodies = poses.missing.shape
    order = poses.time.order
    cumulative_weights = np.cumsum(poses.weights[order])

    # The whole part of each draw chooses the body, and its fraction chooses the frame.
    drawn_bodies, fractions = np.divmod(stratified_points(MOST_POSES) * n_bodies, 1)
    places = np.searchsorted(cumulative_weights, fractions * cumulative_weights[-1], side="right")
    draws = drawn_bodies.astype(np.intp) * n_frames + np.minimum(places, n_frames - 1)
    draws, repeats = np.unique(draws, return_counts=True)

    bodies = draws // n_frames
    rows = order[draws % n_frames]
    is_present = ~poses.missing[rows, bodies]
    table = pose_table(poses, rows[is_present], bodies[is_present], translation)
    return WeightedPoses(table, repeats[is_present].astype(float))
