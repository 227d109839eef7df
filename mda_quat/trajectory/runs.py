"""Finding where one run ends and the next begins: at the joins of files, and at leaps in one."""

from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mda_quat._arrays import Bools, Floats, Ints
from mda_quat._caveats import Caveat, advise
from mda_quat.rotation.algebra import conjugate, multiply
from mda_quat.stats.time_series import spread_points
from mda_quat.trajectory.restarts import AT_REST, motion
from mda_quat.trajectory.time_axis import Seams, TimeAxis

#: Takes pairs of frames ``(n, 2)`` to how much the whole system differs in each; NaN if unknown.
Witness = Callable[[Ints], Floats]

GIVE_RUNS = advise("Give [runs=|--runs], the replica or walker of each frame.")

_CHUNK = 5000  # steps at a time
_PER_E = 8.0  # codes of `code_steps` for each factor of e
_BEYOND_ALL, _SURE = 4.0, 20.0  # times the largest usual step; the log-odds that this stands for
_SAMPLED = 1000  # steps: enough for their distribution
# A leap is three times the 95th percentile of the steps' angles, or eight times their median. A
# Gaussian step about a single axis gets that far once in five million.
_OF_LARGE, _OF_MEDIAN = 9.0, 60.0
_APART = 3.0  # times that: the median leap, if the leaps are more than a heavy tail of the steps
_MOST_JOINS = 0.02, 10  # of the steps, and in all: with more leaps, the runs take turns
_TUMBLES = 0.15  # `motion` of 45°, which no body in one well reaches
_GROWS = 2.5  # of `motion` as the lag grows fourfold: 4 for diffusion, and 1 in a well
_WANDERING = 0.75  # of the stretches between leaps
_SHORT = 36, 0.6  # frames in a stretch, up to which noise outvotes more of them; and that share
_TWINS = 4.0  # times the larger steps: two leaps that differ by less are the same jump
# The chances, before looking, that no seam parts two runs, that all do, and that some do.
_AFTER_RESTART, _AFTER_RUNNING_CLOCK = (0.45, 0.35, 0.2), (0.9, 0.03, 0.07)
_LIKELY = 0.85  # the chance from which on a seam is cut: in doubt, a run goes on
_BANDWIDTH, _UNSEEN = 0.35, 2e-4  # in log(motion); the density of a step that was never seen
_WITNESSED, _MOST_WITNESSED = 12, 400  # leaps that are tried first; that are tried at all
_USUAL_PAIRS, _FEWEST_STEPS = 12, 24  # to know a usual change of the system; a usual step
_MOST_WALKERS = 64
_NEARER = 0.6  # of the motion to the next frame: that to a later one, if it is the same walker's
# Between two runs the system changes by so many times the largest usual change; and by so many
# times its excess over the median, which is large in a small molecule.
_CLEARLY, _AT_SEAM, _AT_LEAP = 1.4, 3.0, 6.0


def as_labels(runs: Any) -> NDArray[Any]:
    """Return the argument ``runs`` as an array of integers or of text."""
    labels = np.array(runs)
    if labels.dtype.kind == "O" and all(isinstance(each, str) for each in labels.flat):
        labels = labels.astype(str)
    if labels.dtype.kind == "f" and np.isfinite(labels).all() and not (labels % 1).any():
        labels = labels.astype(np.intp)
    if labels.ndim != 1 or labels.dtype.kind not in "biuU":
        raise ValueError(
            advise("[runs|--runs] must be a whole number or a name for each frame of the ")
            + f"trajectory, got {labels.dtype} of shape {labels.shape}."
        )
    return labels


def visiting_order(labels: NDArray[Any] | None, frames: Ints, trajectory: Any) -> Ints | None:
    """Return the order in which to read runs that take turns, so that each is followed; or None."""
    if labels is None:
        return None
    if len(labels) != len(trajectory):
        raise ValueError(
            advise("[runs|--runs] must have a label for each of the trajectory's ")
            + f"{len(trajectory)} frames, analysed or not; got {len(labels)}."
        )
    labels = labels[frames]
    in_turns = np.count_nonzero(labels[1:] != labels[:-1]) >= len(np.unique(labels))
    may_sort = not trajectory.transformations  # which may remember the order
    return np.argsort(labels, kind="stable") if in_turns and may_sort else None


def code_steps(before: Floats, q: Floats) -> NDArray[np.uint8]:
    """Return the `motion` to each of `q` from the last valid one, on a log scale in one byte."""
    series = np.vstack([before, q])
    last = np.maximum.accumulate(np.where(np.isnan(series[:, 0]), 0, np.arange(len(series))))
    moved = np.nan_to_num(1 - np.sum(series[last[:-1]] * q, axis=1) ** 2)
    return np.rint(-_PER_E * np.log(np.clip(moved, AT_REST / 2, 1))).astype(np.uint8)


def find_runs(
    time: TimeAxis, anchor: NDArray[np.uint8] | None = None, witness: Witness | None = None
) -> tuple[Ints, list[Caveat]]:
    """Return the run of each row, from 0. `anchor` holds its `code_steps` in the laboratory."""
    runs = np.zeros(len(time.frames), dtype=np.intp)
    if len(runs) < 3 or _is_plain(time, anchor) or len((seams := time.seams()).rows) < 3:
        return runs, []
    q, rows = time.quaternions, seams.rows
    steps = [
        np.concatenate([motion(q, rows[a:b], rows[a + 1 : b + 1]) for a, b in _chunks(len(rows))])
    ]
    if anchor is not None:
        steps.append(np.where(np.diff(rows) == 1, _decoded(anchor[rows[1:]]), np.nan))
    pairs = _FramePairs(time.frames[rows], seams, witness)
    ends = _at_seams(q, steps, seams, pairs)
    leaps, often = _at_leaps(q, steps, seams, pairs)
    caveats = []
    if often:
        text = (
            f"The frames do not all follow one another: in {often:.0%} of the steps everything "
            "leaps, as when replicas are exchanged. Flips, kinetics and errors are then wrong."
        )
        caveats.append(Caveat("fit.exchanged", text, GIVE_RUNS))
    if len(ends := np.union1d(ends, leaps)):
        runs[:] = -1
        runs[seams.rows] = np.searchsorted(ends, np.arange(len(seams.rows)))
        by_frame = np.argsort(time.frames, kind="stable")  # one left out joins the frame before
        known = np.where(runs[by_frame] >= 0, np.arange(len(runs)), 0)
        runs[by_frame] = np.maximum(runs[by_frame][np.maximum.accumulate(known)], 0)
    return runs, caveats


def count_interleaved(q: Floats, time: TimeAxis) -> int:
    """Return how many runs take turns frame by frame, as later frames are nearer than the next."""
    rows = max(time.by_run(), key=len)
    lags = np.arange(1, min(_MOST_WALKERS, len(rows) // 10) + 1)
    if len(lags) < 2:
        return 1
    starts = _some(np.arange(len(rows) - lags[-1]), 500)
    moved = np.array([motion(q, rows[starts], rows[starts + k]) for k in lags])
    means = np.nan_to_num(moved).mean(axis=1)
    errors = np.nan_to_num(moved).std(axis=1) / np.sqrt(len(starts))
    # A swing or a steady turn comes back too, but by small steps.
    nearer = (means + 3 * errors < _NEARER * means[0]) & (means[0] > 0.5 * means.max())
    return int(lags[nearer.argmax()]) if nearer.any() else 1


class _FramePairs:
    """Asks the whole system whether some steps part two runs."""

    def __init__(self, frames: Ints, seams: Seams, witness: Witness | None) -> None:
        self._frames, self._plain, self._witness = frames, seams.plain, witness

    def judge(self, steps: Ints, margin: float, leaps: Ints | None = None) -> tuple[Bools, Bools]:
        """Return which steps surely part two runs, and which surely do not."""
        plain = np.setdiff1d(_some(np.flatnonzero(self._plain)), steps if leaps is None else leaps)
        if self._witness is None or len(plain) < 3:
            return np.zeros(len(steps), bool), np.zeros(len(steps), bool)
        usual, n = _some(plain, _USUAL_PAIRS), len(self._frames)
        firsts = np.r_[steps, usual, usual[:3]]
        seconds = np.r_[steps + 1, usual + 1, (usual[:3] + n // 2) % n]
        changes = self._witness(self._frames[np.column_stack([firsts, seconds])])
        asked, usual_changes = changes[: len(steps)], changes[len(steps) : -3]
        middle, most = np.median(usual_changes), usual_changes.max()
        limit = max(_CLEARLY * most, middle + margin * (most - middle))
        would_tell = np.median(changes[-3:]) > limit
        return asked > limit, would_tell & (asked <= _CLEARLY * most)


def _some(items: Ints, count: int = _SAMPLED) -> Ints:
    if len(items) <= count:
        return items
    return items[np.unique((spread_points(count) * len(items)).astype(np.intp))]


def _chunks(n_rows: int) -> Iterator[tuple[int, int]]:
    return pairwise([*range(0, n_rows - 1, _CHUNK), n_rows - 1])


def _decoded(codes: NDArray[np.uint8]) -> Floats:
    return np.exp(codes / -_PER_E)


def _is_plain(time: TimeAxis, anchor: NDArray[np.uint8] | None) -> bool:
    """Return whether this is one file in order, with no leap. It needs no memory for each frame."""
    q, n = time.quaternions, len(time.frames)
    some = np.unique((spread_points(_SAMPLED) * (n - 1)).astype(np.intp))
    least = _least_leap(motion(q, some, some + 1))
    of_anchor = np.inf if anchor is None else _least_leap(_decoded(anchor[some + 1]))
    for a, b in () if time.joins else _chunks(n):
        rows = slice(a, b + 1)
        if not ((np.diff(time.frames[rows]) > 0) & (np.diff(time.times[rows]) > 0)).all():
            return False
        if least < 1 and (motion(q, slice(a, b), slice(a + 1, b + 1)) > least).any():
            return False
        if anchor is not None and _decoded(anchor[a + 1 : b + 1].min()) > of_anchor:
            return False
    return not time.joins


def _least_leap(usual: Floats) -> float:
    """Return the `motion` beyond which a step is a leap; infinite if that cannot be told."""
    usual = usual[np.isfinite(usual)]
    if len(usual) < _FEWEST_STEPS:
        return np.inf
    median, large = np.quantile(usual, [0.5, 0.95])
    return float(min(_OF_MEDIAN * median, _OF_LARGE * large)) if median > AT_REST else np.inf


def _usual(moved: Floats, seams: Seams) -> Floats:
    """Return a sample of the steps within files; none if the body is at rest."""
    sample = moved[_some(np.flatnonzero(seams.plain))]
    sample = sample[np.isfinite(sample)]
    return sample if len(sample) and np.median(sample) > AT_REST else sample[:0]


def _at_seams(q: Floats, steps: list[Floats], seams: Seams, pairs: _FramePairs) -> Ints:
    """Return the seams whose step is more like one between unrelated frames than a usual one."""
    if not len(at := seams.steps):
        return at
    odds, rng = np.zeros(len(at)), np.random.default_rng(0)
    first, second = rng.integers(len(seams.rows), size=(2, 4 * _SAMPLED))
    apart = np.searchsorted(at, first) != np.searchsorted(at, second)
    far = motion(q, seams.rows[first[apart]], seams.rows[second[apart]])
    if len(usual := _usual(steps[0], seams)) and np.isfinite(far).any():
        unrelated = _density(far[np.isfinite(far)], steps[0][at])
        odds = np.nan_to_num(np.log(unrelated / _density(usual, steps[0][at] / seams.lengths)))
    for moved in steps:
        if len(usual := _usual(moved, seams)):
            odds[moved[at] / seams.lengths > _BEYOND_ALL * usual.max()] = _SURE
    if (unsure := odds < _SURE).any():
        parted, continued = pairs.judge(at[unsure], _AT_SEAM)
        odds[unsure] = np.select([parted, continued], [_SURE, -_SURE], odds[unsure])
    ends = np.zeros(len(at), bool)
    for kind, prior in ((seams.restarts, _AFTER_RESTART), (~seams.restarts, _AFTER_RUNNING_CLOCK)):
        ends[kind] = _chances(odds[kind], prior) > _LIKELY
    return at[ends]


def _density(sample: Floats, values: Floats) -> Floats:
    gaps = np.log(values[:, None] + AT_REST) - np.log(sample + AT_REST)
    return np.exp(-0.5 * (gaps / _BANDWIDTH) ** 2).mean(axis=1) / (2.5 * _BANDWIDTH) + _UNSEEN


def _chances(odds: Floats, prior: tuple[float, float, float]) -> Floats:
    """Return each seam's chance to part two runs. The seams of one chain tend to be of one kind."""
    shares = np.r_[0, 1, np.linspace(0.05, 0.95, 10)][:, None]
    parted = shares * np.exp(odds)
    total = parted + 1 - shares
    logs = np.log(np.r_[prior[:2], np.full(10, prior[2] / 10)]) + np.log(total).sum(axis=1)
    weights = np.exp(logs - logs.max())
    return weights @ (parted / total) / weights.sum()


def _at_leaps(
    q: Floats, steps: list[Floats], seams: Seams, pairs: _FramePairs
) -> tuple[Ints, float]:
    """Return the leaps that part two runs; or, if they are too many for that, their share."""
    found = np.zeros(0, dtype=np.intp)
    for of_anchor, moved in enumerate(steps):
        least = _least_leap(_usual(moved, seams))
        if not len(leaps := np.flatnonzero(seams.plain & (moved > least))):
            continue
        if np.mean(np.diff(leaps, append=0) == 1) > 0.5:  # a stretch of faster motion
            continue
        often = len(leaps) > max(_MOST_JOINS[0] * len(moved), _MOST_JOINS[1])
        parted, continued = pairs.judge(_some(leaps, _WITNESSED), _AT_LEAP, leaps)
        if often and parted.mean() > 0.5:
            return found, len(leaps) / len(moved)
        if parted.all():
            found = np.union1d(found, leaps)
        elif parted.any() and len(leaps) <= _MOST_WITNESSED:
            parted = parted if len(parted) == len(leaps) else pairs.judge(leaps, _AT_LEAP)[0]
            found = np.union1d(found, leaps[parted])
        elif continued.mean() < 0.5 and np.median(moved[leaps]) > _APART * least:
            # The system cannot tell. An anchor's steps are all that is known of it.
            if often if of_anchor else not _between_tumbles(q, seams, leaps, least):
                continue
            if often:
                return found, len(leaps) / len(moved)
            found = np.union1d(found, leaps)
    return found, 0.0


def _between_tumbles(q: Floats, seams: Seams, leaps: Ints, least: float) -> bool:
    """Return whether a body that otherwise diffuses leaps, and to anywhere."""
    wanders = _wanders(q, seams.rows, np.union1d(leaps, seams.steps))
    return wanders and not _recur(q, seams.rows, leaps, least / _OF_LARGE)


def _wanders(q: Floats, rows: Ints, cuts: Ints) -> bool:
    """Return whether the body tumbles between the cuts, and does not merely rattle in wells."""
    bounds = np.r_[0, cuts + 1, len(rows)]
    long = np.flatnonzero(np.diff(bounds) >= 9)
    votes = []
    for index in _some(long, 100):
        own = rows[bounds[index] : bounds[index + 1]]
        votes.append(_strays(q, own) and _strays(q, own[: max(len(own) // 4, 9)]))
    needed = _WANDERING if np.median(np.diff(bounds)) > _SHORT[0] else _SHORT[1]
    return bool(votes) and bool(np.mean(votes) >= needed)


def _strays(q: Floats, rows: Ints) -> bool:
    lags = max(len(rows) // 32, 1) * np.array([1, 4])
    starts = _some(np.arange(len(rows) - lags[1]), 200)
    near, far = (np.nan_to_num(motion(q, rows[starts], rows[starts + k])).mean() for k in lags)
    return bool(far > min(_TUMBLES, _GROWS * near))


def _recur(q: Floats, rows: Ints, leaps: Ints, step: float) -> bool:
    """Return whether leaps repeat or undo each other in the body's axes, as ring flips do."""
    leaps = _some(leaps, 8)
    turns = multiply(conjugate(q[rows[leaps], 0]), q[rows[leaps + 1], 0])
    alike = np.maximum(np.abs(turns @ turns.T), np.abs(turns @ conjugate(turns).T))
    np.fill_diagonal(alike, 0)
    return bool(np.mean(1 - alike.max(axis=1) ** 2 < min(_TWINS * step, 0.05)) >= 0.5)
