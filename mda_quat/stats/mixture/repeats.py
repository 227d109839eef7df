"""Frames that repeat one another are one sample, or each would pass for a narrow state."""

import numpy as np

from mda_quat._arrays import Floats, Ints
from mda_quat.rotation.algebra import canonical, conjugate, multiply
from mda_quat.stats.mixture.em import FLOOR, Sample
from mda_quat.stats.time_series import spread_points, thin

#: No search finds more components than this.
MOST_COMPONENTS = 32
LEAP = 9.0  # the least square of a leap, in usual squared steps: three times their length
_SAME_POSE = 1e-12  # round-off
_FEWEST_SAMPLES, _FEWEST_PAUSES = 30, 8  # fewer show no pattern of pauses
_LONG_PAUSE = 25  # samples: a few pauses of this length are states, each visited once
_APART = 2.0  # squared extents of a pause: places that are nearer are returns to one place
_UNEQUAL = 20  # times the median pause: outliers leap too, but leave pauses of any length
_WANDERS = 4.0  # squared steps from its start: a jitter stays at 1, and a free ligand goes on
_PROBES = 15  # pauses whose nearest neighbour is sought; enough for a quartile


def distinct(sample: Sample, count: int) -> Sample:
    """Return at most `count` evenly spaced samples, with repeats taken once and weighted."""
    sample = sample.part(*thin(sample.weights, count))
    poses = np.hstack([canonical(sample.poses[:, :4]), sample.poses[:, 4:]])
    # Irrational factors give unlike poses unlike keys, so sorting puts repeats side by side.
    keys = poses @ np.sqrt([2.0, 3, 5, 7, 11, 13, 17])[: poses.shape[1]]
    order = np.argsort(keys, kind="stable")
    starts = np.flatnonzero(
        np.r_[True, np.abs(np.diff(poses[order], axis=0)).max(axis=1) > _SAME_POSE]
    )
    # A few poses that recur very often are states without noise, and not a run saved twice.
    if len(starts) <= MOST_COMPONENTS and len(poses) >= 2 * len(starts) ** 2:
        return sample
    first = np.minimum.reduceat(order, starts)
    in_time = np.argsort(first)
    weights = np.add.reduceat(sample.weights[order], starts)
    return _without_pauses(sample.part(first[in_time], weights[in_time]))


def squared_steps(sample: Sample) -> Floats:
    """Return ``(2, n - 1)``: ``sin²(θ/2)`` of each step, and the square of the centre's."""
    return _squared_distances(sample.poses[:-1], sample.poses[1:], sample.group)


def _without_pauses(sample: Sample) -> Sample:
    """Take each pause once, if the series is many pauses at places that it never returns to."""
    if len(sample.poses) < _FEWEST_SAMPLES:
        return sample
    blocks = squared_steps(sample)
    scales = 1 / (blocks.mean(axis=1) + FLOOR)  # so that turns and centres count alike
    steps = scales @ blocks
    starts = np.flatnonzero(np.r_[True, steps > LEAP * np.median(steps)])
    lengths = np.diff(starts, append=len(sample.poses))
    could_be_states = len(starts) <= MOST_COMPONENTS and np.median(lengths) > _LONG_PAUSE
    outliers = lengths.max() > _UNEQUAL * np.median(lengths)
    if len(starts) < _FEWEST_PAUSES or could_be_states or outliers:
        return sample
    if _wander_or_return(sample, starts, lengths, scales, np.delete(steps, starts[1:] - 1)):
        return sample
    return sample.part(starts, np.add.reduceat(sample.weights, starts))


def _wander_or_return(
    sample: Sample, starts: Ints, lengths: Ints, scales: Floats, steps: Floats
) -> bool:
    """Return whether the `steps` within pauses add up, or a quarter lie where another does."""
    poses, group = sample.poses, sample.group
    strays = scales @ _squared_distances(poses[np.repeat(starts, lengths)], poses, group)
    if strays.mean() > _WANDERS * steps.mean():
        return True
    nearest = [
        np.partition(scales @ _squared_distances(probe, poses[starts], group), 1)[1]
        for probe in poses[starts[(spread_points(_PROBES) * len(starts)).astype(int)]]
    ]
    return bool(np.quantile(nearest, 0.25) < _APART * np.median(np.delete(strays, starts)))


def _squared_distances(a: Floats, b: Floats, group: Floats) -> Floats:
    near = np.max((multiply(conjugate(a[..., :4]), b[..., :4]) @ group.T) ** 2, axis=-1)
    return np.array([np.maximum(1 - near, 0), np.sum((a[..., 4:] - b[..., 4:]) ** 2, axis=-1)])
