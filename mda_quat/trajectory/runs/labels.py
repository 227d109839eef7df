"""Find out which run, or replica, each frame of a trajectory belongs to.

The user can label the frames. Otherwise a run may end at a seam, where two files were joined or
the clock went back (see `run_seams`), or at a sudden jump within a file (see `run_jumps`).
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mda_quat._arrays import Floats, Ints
from mda_quat._caveats import Caveat, advise
from mda_quat.stats.time_series import stratified_points
from mda_quat.trajectory.restarts import ROUND_OFF_MOTION, rotational_motion
from mda_quat.trajectory.runs.evidence import (
    N_SAMPLED_STEPS,
    StepMotions,
    SystemChangeFunction,
    WholeSystemCheck,
    spread_sample,
)
from mda_quat.trajectory.runs.jumps import find_jumps_between_runs, jump_threshold
from mda_quat.trajectory.runs.seams import find_seams_between_runs
from mda_quat.trajectory.time_axis import TimeAxis

GIVE_RUNS_ADVICE = advise("Give [runs=|--runs], the replica or walker of each frame.")

# With fewer frames than this, the trajectory is taken as one run.
_MIN_FRAMES = 3
# The motion is computed for this many steps at a time.
_STEPS_PER_CHUNK = 5000
# The logarithmic scale of `encode_step_motions` has this many codes for each factor of e in the
# motion.
_CODES_PER_FACTOR_E = 8.0

# The search for interleaved runs tries lags up to this many frames.
_MAX_INTERLEAVED_RUNS = 64
# A lag is tried only if the run is at least this many times as long.
_MIN_FRAMES_PER_LAG = 10
# The mean motion at each lag is taken over at most this many starting frames.
_N_STARTS_PER_LAG = 500
# A later frame belongs to the same walker if the motion to it is below this fraction of the
# motion to the next frame.
_SAME_WALKER_FRACTION = 0.6
# The mean motion must be below that limit by this many standard errors.
_N_STANDARD_ERRORS = 3
# The motion to the next frame must exceed this fraction of the largest motion at any lag. A swing
# or a steady rotation also comes back to where it was, but it does so by small steps.
_MIN_FIRST_STEP_FRACTION = 0.5


def as_run_labels(runs: Any) -> NDArray[Any]:
    """Check the user's argument ``runs``, and return it as an array of integers or of strings."""
    labels = np.array(runs)
    if labels.dtype.kind == "O" and all(isinstance(label, str) for label in labels.flat):
        labels = labels.astype(str)
    if labels.dtype.kind == "f" and np.isfinite(labels).all() and not (labels % 1).any():
        labels = labels.astype(np.intp)
    if labels.ndim != 1 or labels.dtype.kind not in "biuU":
        raise ValueError(
            advise("[runs|--runs] must be a whole number or a name for each frame of the ")
            + f"trajectory, got {labels.dtype} of shape {labels.shape}."
        )
    return labels


def reading_order(labels: NDArray[Any] | None, frames: Ints, trajectory: Any) -> Ints | None:
    """Return the order in which to read `frames` so that interleaved runs come one after another.

    `labels` holds the run of every frame of the trajectory. The result is None if the frames are
    to be read in the order given.
    """
    if labels is None:
        return None
    if len(labels) != len(trajectory):
        raise ValueError(
            advise("[runs|--runs] must have a label for each of the trajectory's ")
            + f"{len(trajectory)} frames, analysed or not; got {len(labels)}."
        )
    labels = labels[frames]
    n_label_changes = np.count_nonzero(labels[1:] != labels[:-1])
    is_interleaved = n_label_changes >= len(np.unique(labels))
    # A transformation may depend on the order in which it sees the frames.
    if not is_interleaved or trajectory.transformations:
        return None
    return np.argsort(labels, kind="stable")


def encode_step_motions(previous_quaternion: Floats, quaternions: Floats) -> NDArray[np.uint8]:
    """Return the `rotational_motion` to each quaternion from the last valid one, as one byte.

    `quaternions` has the shape ``(n_frames, 4)``, and `previous_quaternion` is the quaternion that
    precedes it. The scale is logarithmic, and a larger motion has a smaller code.
    """
    series = np.vstack([previous_quaternion, quaternions])
    valid_rows = np.where(np.isnan(series[:, 0]), 0, np.arange(len(series)))
    last_valid = np.maximum.accumulate(valid_rows)
    previous = series[last_valid[:-1]]
    motions = np.nan_to_num(1 - np.sum(previous * quaternions, axis=1) ** 2)
    motions = np.clip(motions, ROUND_OFF_MOTION / 2, 1)
    return np.rint(-_CODES_PER_FACTOR_E * np.log(motions)).astype(np.uint8)


def find_runs(
    time: TimeAxis,
    anchor_step_codes: NDArray[np.uint8] | None = None,
    measure_system_change: SystemChangeFunction | None = None,
) -> tuple[Ints, list[Caveat]]:
    """Return the number of the run of each row, counted from 0, and any caveats.

    `anchor_step_codes` holds the `encode_step_motions` of the anchor in the laboratory frame.
    `measure_system_change` measures how much the whole system changes between two frames.
    """
    single_run = np.zeros(len(time.frames), dtype=np.intp)
    if len(time.frames) < _MIN_FRAMES or _is_one_smooth_file(time, anchor_step_codes):
        return single_run, []
    seams = time.seams()
    if len(seams.rows) < _MIN_FRAMES:
        return single_run, []

    motions = _step_motions(time.quaternions, seams.rows, anchor_step_codes)
    system = WholeSystemCheck(time.frames[seams.rows], seams, measure_system_change)
    ends_at_seams = find_seams_between_runs(time.quaternions, motions, seams, system)
    jumps = find_jumps_between_runs(time.quaternions, motions, seams, system)

    caveats = []
    if jumps.exchange_fraction:
        text = (
            f"The frames do not all follow one another: in {jumps.exchange_fraction:.0%} of the "
            "steps everything leaps, as when replicas are exchanged. Flips, kinetics and errors "
            "are then wrong."
        )
        caveats.append(Caveat("fit.exchanged", text, GIVE_RUNS_ADVICE))
    run_ends = np.union1d(ends_at_seams, jumps.steps)
    if not len(run_ends):
        return single_run, caveats
    return _number_runs(time.frames, seams.rows, run_ends), caveats


def count_interleaved_runs(q: Floats, time: TimeAxis) -> int:
    """Return how many runs take turns frame by frame, or 1 if they do not.

    If n runs take turns, the orientation n frames later is nearer than that in the next frame.
    """
    rows = max(time.by_run(), key=len)
    max_lag = min(_MAX_INTERLEAVED_RUNS, len(rows) // _MIN_FRAMES_PER_LAG)
    if max_lag < 2:
        return 1
    lags = np.arange(1, max_lag + 1)
    starts = spread_sample(np.arange(len(rows) - max_lag), _N_STARTS_PER_LAG)
    motions = np.array([rotational_motion(q, rows[starts], rows[starts + lag]) for lag in lags])
    motions = np.nan_to_num(motions)
    means = motions.mean(axis=1)
    standard_errors = motions.std(axis=1) / np.sqrt(len(starts))

    to_next_frame = means[0]
    is_nearer = means + _N_STANDARD_ERRORS * standard_errors < _SAME_WALKER_FRACTION * to_next_frame
    if to_next_frame > _MIN_FIRST_STEP_FRACTION * means.max() and is_nearer.any():
        return int(lags[is_nearer.argmax()])
    return 1


def _is_one_smooth_file(time: TimeAxis, anchor_codes: NDArray[np.uint8] | None) -> bool:
    """Return whether the frames come from one file, are in order, and have no jump.

    This is the common case. It is checked in chunks, so it needs no memory for each frame.
    """
    if time.joins:
        return False
    q = time.quaternions
    n_frames = len(time.frames)
    sample = np.unique((stratified_points(N_SAMPLED_STEPS) * (n_frames - 1)).astype(np.intp))
    body_threshold = jump_threshold(rotational_motion(q, sample, sample + 1))
    anchor_threshold = np.inf
    if anchor_codes is not None:
        anchor_threshold = jump_threshold(_decode_steps(anchor_codes[sample + 1]))

    for start, stop in _step_chunks(n_frames):
        rows = slice(start, stop + 1)
        ascends = (np.diff(time.frames[rows]) > 0) & (np.diff(time.times[rows]) > 0)
        if not ascends.all():
            return False
        before = slice(start, stop)
        after = slice(start + 1, stop + 1)
        # No motion exceeds 1, so a higher threshold needs no check.
        if body_threshold < 1 and (rotational_motion(q, before, after) > body_threshold).any():
            return False
        # The smallest code stands for the largest motion.
        if anchor_codes is not None and _decode_steps(anchor_codes[after].min()) > anchor_threshold:
            return False
    return True


def _step_motions(q: Floats, rows: Ints, anchor_codes: NDArray[np.uint8] | None) -> StepMotions:
    """Return the motion of the bodies and of the anchor from each of the `rows` to the next."""
    chunks = [
        rotational_motion(q, rows[start:stop], rows[start + 1 : stop + 1])
        for start, stop in _step_chunks(len(rows))
    ]
    anchor_motion = None
    if anchor_codes is not None:
        # The codes only describe the steps between rows that were read one after the other.
        is_consecutive = np.diff(rows) == 1
        anchor_motion = np.where(is_consecutive, _decode_steps(anchor_codes[rows[1:]]), np.nan)
    return StepMotions(np.concatenate(chunks), anchor_motion)


def _number_runs(frames: Ints, rows_by_time: Ints, run_ends: Ints) -> Ints:
    """Return the run of each row, given the steps along `rows_by_time` at which a run ends."""
    runs = np.full(len(frames), -1, dtype=np.intp)
    runs[rows_by_time] = np.searchsorted(run_ends, np.arange(len(rows_by_time)))

    # A row that is missing from `rows_by_time` joins the run of the frame before it.
    by_frame = np.argsort(frames, kind="stable")
    runs_by_frame = runs[by_frame]
    last_numbered = np.maximum.accumulate(np.where(runs_by_frame >= 0, np.arange(len(runs)), 0))
    runs[by_frame] = np.maximum(runs_by_frame[last_numbered], 0)
    return runs


def _step_chunks(n_rows: int) -> Iterator[tuple[int, int]]:
    """Return the start and the stop of each chunk of the ``n_rows - 1`` steps."""
    n_steps = n_rows - 1
    return pairwise([*range(0, n_steps, _STEPS_PER_CHUNK), n_steps])


def _decode_steps(codes: NDArray[np.uint8]) -> Floats:
    """Return the motions that the codes of `encode_step_motions` stand for."""
    return np.exp(codes / -_CODES_PER_FACTOR_E)
