"""Decide which sudden jumps in orientation, within one file, lie between two runs.

Runs that were concatenated into one file leave such jumps, but so do real events like ring flips.
The change of the whole system tells them apart. If it cannot, a jump of a tumbling body is taken
as the start of a new run, unless the same jump recurs.
"""

from typing import NamedTuple

import numpy as np

from mda_quat._arrays import Floats, Ints
from mda_quat.rotation.algebra import conjugate, multiply
from mda_quat.trajectory.restarts import ROUND_OFF_MOTION, rotational_motion
from mda_quat.trajectory.runs.evidence import (
    StepMotions,
    WholeSystemCheck,
    sample_ordinary_motions,
    spread_sample,
)
from mda_quat.trajectory.time_axis import Seams

# It takes this many ordinary steps to know what motion is usual.
_MIN_ORDINARY_STEPS = 24
# A step is a jump if its motion exceeds this many times the 95th percentile of the motions. The
# motion goes with the square of the angle, so this is three times the angle.
_JUMP_OVER_95TH_PERCENTILE = 9.0
# A step is also a jump if its motion exceeds this many times the median, which is eight times the
# angle. A Gaussian step about a single axis gets as far as a jump once in five million.
_JUMP_OVER_MEDIAN = 60.0
# The jumps are more than a heavy tail of the ordinary steps if their median motion is this many
# times the threshold for a jump.
_BEYOND_HEAVY_TAIL = 3.0
# There are too many jumps for runs that follow one another if they exceed both this fraction of
# the steps and the count below. The runs then take turns, as in replica exchange.
_MAX_JOIN_FRACTION = 0.02
# This many jumps are never too many, however short the trajectory is.
_MAX_JOIN_COUNT = 10
# More than this fraction of the jumps is a majority.
_MAJORITY = 0.5

# The whole system is first checked at this many jumps.
_N_JUMPS_CHECKED_FIRST = 12
# If the first jumps disagree, all jumps are checked, provided that there are at most this many.
_MAX_JUMPS_CHECKED = 400
# This is the `margin` that `WholeSystemCheck.judge` applies at a jump.
_SYSTEM_MARGIN = 6.0

# A stretch between two jumps needs this many frames to show whether the body tumbles.
_MIN_STRETCH_FRAMES = 9
# At most this many stretches are examined.
_MAX_STRETCHES = 100
# The body tumbles if it does so in at least this fraction of the stretches.
_TUMBLING_FRACTION = 0.75
# Stretches are short if their median length is at most this many frames.
_SHORT_STRETCH_FRAMES = 36
# Noise hides the tumbling in more of the short stretches, so this fraction is enough for them.
_TUMBLING_FRACTION_IF_SHORT = 0.6
# The test for tumbling compares two lags. The length of a stretch is this many short lags.
_SHORT_LAGS_PER_STRETCH = 32
# The long lag is this many times the short lag.
_LAG_RATIO = 4
# The mean motion at each lag is taken over at most this many starting frames.
_N_STARTS_PER_LAG = 200
# This is the motion of a rotation by 45°, which no body that stays in one well reaches.
_TUMBLING_MOTION = 0.15
# A body diffuses if its motion grows by more than this factor from the short lag to the long one.
# The factor is 4 for free diffusion, and 1 in a well.
_DIFFUSIVE_GROWTH = 2.5

# At most this many jumps are compared with each other to see whether they recur.
_N_COMPARED_JUMPS = 8
# Two jumps are the same if the motion between them is below this many times a large ordinary step.
_SAME_JUMP_FACTOR = 4.0
# Two jumps are never the same if the motion between them reaches this, which is about 26°.
_MAX_SAME_JUMP_MOTION = 0.05


class RunJumps(NamedTuple):
    """The jumps within files at which one run gives way to another."""

    #: The steps at which a run ends.
    steps: Ints
    #: The fraction of the steps that jump, if the runs take turns as in replica exchange. Those
    #: jumps are not among `steps`. Otherwise this is 0.
    exchange_fraction: float = 0.0


def jump_threshold(ordinary_motions: Floats) -> float:
    """Return the `rotational_motion` above which a step is a jump, or infinity if unknown."""
    ordinary_motions = ordinary_motions[np.isfinite(ordinary_motions)]
    if len(ordinary_motions) < _MIN_ORDINARY_STEPS:
        return np.inf
    median, percentile_95 = np.quantile(ordinary_motions, [0.5, 0.95])
    if median <= ROUND_OFF_MOTION:
        return np.inf
    return float(min(_JUMP_OVER_MEDIAN * median, _JUMP_OVER_95TH_PERCENTILE * percentile_95))


def find_jumps_between_runs(
    q: Floats, motions: StepMotions, seams: Seams, system: WholeSystemCheck
) -> RunJumps:
    """Return the jumps of the bodies and of the anchor that lie between two runs.

    `q` holds the quaternions ``(n_frames, n_bodies, 4)`` of the bodies.
    """
    of_bodies = _judge_jumps(q, motions.bodies, seams, system, is_anchor=False)
    if of_bodies.exchange_fraction or motions.anchor is None:
        return of_bodies
    of_anchor = _judge_jumps(q, motions.anchor, seams, system, is_anchor=True)
    return RunJumps(np.union1d(of_bodies.steps, of_anchor.steps), of_anchor.exchange_fraction)


def _judge_jumps(
    q: Floats, motions: Floats, seams: Seams, system: WholeSystemCheck, *, is_anchor: bool
) -> RunJumps:
    """Find the jumps in the motions of the bodies or the anchor, and keep those that end a run."""
    no_steps = np.zeros(0, dtype=np.intp)
    threshold = jump_threshold(sample_ordinary_motions(motions, seams))
    jumps = np.flatnonzero(seams.is_ordinary_step & (motions > threshold))
    if not len(jumps):
        return RunJumps(no_steps)
    is_followed_by_jump = np.diff(jumps, append=0) == 1
    if np.mean(is_followed_by_jump) > _MAJORITY:
        # Jumps in a row are only a stretch of faster motion.
        return RunJumps(no_steps)

    are_too_many = len(jumps) > max(_MAX_JOIN_FRACTION * len(motions), _MAX_JOIN_COUNT)
    exchanges = RunJumps(no_steps, exchange_fraction=len(jumps) / len(motions))
    checked_jumps = spread_sample(jumps, _N_JUMPS_CHECKED_FIRST)
    ends_run, continues_run = system.judge(checked_jumps, _SYSTEM_MARGIN, suspects=jumps)
    if are_too_many and ends_run.mean() > _MAJORITY:
        return exchanges
    if ends_run.all():
        return RunJumps(jumps)
    if ends_run.any() and len(jumps) <= _MAX_JUMPS_CHECKED:
        if len(checked_jumps) < len(jumps):
            ends_run = system.judge(jumps, _SYSTEM_MARGIN).ends_run
        return RunJumps(jumps[ends_run])
    if continues_run.mean() >= _MAJORITY:
        return RunJumps(no_steps)

    # The whole system cannot tell, so the jumps are judged by the orientations alone.
    if np.median(motions[jumps]) <= _BEYOND_HEAVY_TAIL * threshold:
        return RunJumps(no_steps)
    if is_anchor:
        # Only the sizes of the anchor's steps are known, so nothing else can be tested.
        return RunJumps(no_steps) if are_too_many else RunJumps(jumps)
    if not _tumbles_between_cuts(q, seams.rows, np.union1d(jumps, seams.steps)):
        return RunJumps(no_steps)
    large_step = threshold / _JUMP_OVER_95TH_PERCENTILE
    if _jumps_recur(q, seams.rows, jumps, large_step):
        return RunJumps(no_steps)
    return exchanges if are_too_many else RunJumps(jumps)


def _tumbles_between_cuts(q: Floats, rows: Ints, cuts: Ints) -> bool:
    """Return whether the body tumbles between the steps `cuts`, and does not rattle in wells."""
    bounds = np.concatenate([[0], cuts + 1, [len(rows)]])
    lengths = np.diff(bounds)
    long_stretches = np.flatnonzero(lengths >= _MIN_STRETCH_FRAMES)
    if not len(long_stretches):
        return False

    tumbles = []
    for index in spread_sample(long_stretches, _MAX_STRETCHES):
        stretch = rows[bounds[index] : bounds[index + 1]]
        first_quarter = stretch[: max(len(stretch) // 4, _MIN_STRETCH_FRAMES)]
        tumbles.append(_diffuses(q, stretch) and _diffuses(q, first_quarter))

    if np.median(lengths) > _SHORT_STRETCH_FRAMES:
        required_fraction = _TUMBLING_FRACTION
    else:
        required_fraction = _TUMBLING_FRACTION_IF_SHORT
    return bool(np.mean(tumbles) >= required_fraction)


def _diffuses(q: Floats, rows: Ints) -> bool:
    """Return whether the motion within these rows is large, or keeps growing with the lag."""
    short_lag = max(len(rows) // _SHORT_LAGS_PER_STRETCH, 1)
    long_lag = _LAG_RATIO * short_lag
    starts = spread_sample(np.arange(len(rows) - long_lag), _N_STARTS_PER_LAG)
    at_short_lag = np.nan_to_num(
        rotational_motion(q, rows[starts], rows[starts + short_lag])
    ).mean()
    at_long_lag = np.nan_to_num(rotational_motion(q, rows[starts], rows[starts + long_lag])).mean()
    return bool(at_long_lag > min(_TUMBLING_MOTION, _DIFFUSIVE_GROWTH * at_short_lag))


def _jumps_recur(q: Floats, rows: Ints, jumps: Ints, large_step: float) -> bool:
    """Return whether the jumps repeat or undo each other in the body's axes, as ring flips do.

    `large_step` is the motion of a large ordinary step. Only the first body is looked at.
    """
    jumps = spread_sample(jumps, _N_COMPARED_JUMPS)
    before = q[rows[jumps], 0]
    after = q[rows[jumps + 1], 0]
    rotations = multiply(conjugate(before), after)

    overlap_with_repeat = np.abs(rotations @ rotations.T)
    overlap_with_reverse = np.abs(rotations @ conjugate(rotations).T)
    overlap = np.maximum(overlap_with_repeat, overlap_with_reverse)
    np.fill_diagonal(overlap, 0)

    motion_to_most_similar = 1 - overlap.max(axis=1) ** 2
    tolerance = min(_SAME_JUMP_FACTOR * large_step, _MAX_SAME_JUMP_MOTION)
    return bool(np.mean(motion_to_most_similar < tolerance) >= _MAJORITY)
