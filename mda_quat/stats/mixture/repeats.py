"""Merge frames that repeat one another, since each repeated pose would pass for a narrow state.

Frames may repeat exactly, or they may form a *pause*: consecutive frames that differ only by a
small jitter, between jumps that are much longer.
"""

import numpy as np

from mda_quat._arrays import Floats, Ints
from mda_quat.rotation.algebra import canonical, conjugate, multiply
from mda_quat.stats.mixture.em import VARIANCE_FLOOR, MixtureSample
from mda_quat.stats.time_series import stratified_points, thin_samples

# No search finds more components than this.
MAX_COMPONENTS = 32

# A step is a jump if its square is more than this many times the usual squared step, so if it is
# three times as long.
JUMP_SQUARED_RATIO = 9.0

# Two poses are the same if no coordinate differs by more than this, which is round-off.
_SAME_POSE_TOLERANCE = 1e-12

# The coordinates of a pose are summed with these irrational factors. Different poses then get
# different sums, and sorting by the sum puts repeats side by side.
_SORTING_FACTORS = np.sqrt([2.0, 3, 5, 7, 11, 13, 17])

# Fewer samples than this show no pattern of pauses.
_MIN_SAMPLES = 30

# Fewer pauses than this show no pattern either.
_MIN_PAUSES = 8

# A few pauses of more than this many samples are states, each of which is visited once.
_LONG_PAUSE = 25

# If the longest pause is more than this many times the median, the jumps are outliers. Those leave
# pauses of any length between them.
_MAX_PAUSE_LENGTH_RATIO = 20

# The body wanders within its pauses if its mean squared distance from their starts is more than
# this many mean squared steps. A jitter stays at 1, whereas a free ligand goes on.
_WANDERING_SQUARED_STEPS = 4.0

# Two pauses are returns to the same place if their squared distance is less than this many times
# the squared extent of a pause.
_SAME_PLACE_SQUARED_EXTENTS = 2.0

# The nearest other pause is sought for this many pauses, which is enough for a quartile.
_N_PROBED_PAUSES = 15


def distinct_samples(sample: MixtureSample, count: int) -> MixtureSample:
    """Return at most `count` evenly spaced samples, with repeats merged and their weights added."""
    rows, weights = thin_samples(sample.weights, count)
    sample = sample.subset(rows, weights)

    poses = np.hstack([canonical(sample.poses[:, :4]), sample.poses[:, 4:]])
    order = np.argsort(poses @ _SORTING_FACTORS[: poses.shape[1]], kind="stable")
    differs = np.abs(np.diff(poses[order], axis=0)).max(axis=1) > _SAME_POSE_TOLERANCE
    starts = np.flatnonzero(np.append(True, differs))
    n_distinct = len(starts)
    # A few poses that recur very often are states without noise, and not a run saved twice.
    if n_distinct <= MAX_COMPONENTS and len(poses) >= 2 * n_distinct**2:
        return sample

    first_rows = np.minimum.reduceat(order, starts)
    summed_weights = np.add.reduceat(sample.weights[order], starts)
    time_order = np.argsort(first_rows)
    return _merge_pauses(sample.subset(first_rows[time_order], summed_weights[time_order]))


def squared_steps(sample: MixtureSample) -> Floats:
    """Return ``(2, n - 1)``: ``sin²(θ/2)`` of each step, and the squared step of the centre."""
    return _squared_distances(sample.poses[:-1], sample.poses[1:], sample.group)


def _merge_pauses(sample: MixtureSample) -> MixtureSample:
    """Take each pause once, if the series consists of many pauses at places it never returns to."""
    if len(sample.poses) < _MIN_SAMPLES:
        return sample
    separate_steps = squared_steps(sample)
    # These scales make the rotation and the centre count alike.
    scales = 1 / (separate_steps.mean(axis=1) + VARIANCE_FLOOR)
    steps = scales @ separate_steps
    is_jump = steps > JUMP_SQUARED_RATIO * np.median(steps)
    starts = np.flatnonzero(np.append(True, is_jump))
    lengths = np.diff(starts, append=len(sample.poses))

    could_be_states = len(starts) <= MAX_COMPONENTS and np.median(lengths) > _LONG_PAUSE
    jumps_are_outliers = lengths.max() > _MAX_PAUSE_LENGTH_RATIO * np.median(lengths)
    if len(starts) < _MIN_PAUSES or could_be_states or jumps_are_outliers:
        return sample

    start_poses = sample.poses[np.repeat(starts, lengths)]
    from_start = scales @ _squared_distances(start_poses, sample.poses, sample.group)
    wanders = from_start.mean() > _WANDERING_SQUARED_STEPS * steps[~is_jump].mean()
    if wanders:
        return sample
    squared_extent = np.median(np.delete(from_start, starts))
    if _returns_to_same_places(sample, starts, scales, squared_extent):
        return sample
    return sample.subset(starts, np.add.reduceat(sample.weights, starts))


def _returns_to_same_places(
    sample: MixtureSample, starts: Ints, scales: Floats, squared_extent: float
) -> bool:
    """Return whether a quarter of the pauses, which begin at `starts`, lie where another does."""
    places = sample.poses[starts]
    probed = (stratified_points(_N_PROBED_PAUSES) * len(starts)).astype(int)
    nearest = []
    for place in places[probed]:
        squared_distances = scales @ _squared_distances(place, places, sample.group)
        # The smallest distance is that of the pause from itself.
        nearest.append(np.partition(squared_distances, 1)[1])
    return bool(np.quantile(nearest, 0.25) < _SAME_PLACE_SQUARED_EXTENTS * squared_extent)


def _squared_distances(a: Floats, b: Floats, group: Floats) -> Floats:
    """Return ``(2, n)``: ``sin²(θ/2)`` between poses, and the squared distance of their centres."""
    rotations = multiply(conjugate(a[..., :4]), b[..., :4])
    squared_cosines = np.max((rotations @ group.T) ** 2, axis=-1)
    center_distances = np.sum((a[..., 4:] - b[..., 4:]) ** 2, axis=-1)
    return np.array([np.maximum(1 - squared_cosines, 0), center_distances])
