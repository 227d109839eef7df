"""Passages between states: their number, their rates, and whether they have a memory.

`labels` are ``(n_frames, n_bodies)``, in time order, and -1 where there is no state. `durations`
``(n_frames - 1,)`` are the times to the next frame, and NaN across a gap or between two runs.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammaincc

from mda_quat._arrays import Floats, Ints
from mda_quat._compute import kernel
from mda_quat._disk import by_chunks, chunks

_SAMPLED = 200_000  # poses: enough for a quantile or a correlation
_CORE = 0.5  # of a state's poses: even over a barrier of 2 kT, they all but surely stay
_MISSED = 0.03  # of the visits may be too short to have a frame in the core
# A border is diffused across, and not leapt, if the frames beside a change of label lie nearer to
# it than other frames: by this mean of -log(rank), which is 1 for leaps, and beyond this chance.
_NEAR_BORDER, _BY_CHANCE = 1.15, 1e-3
_FEWEST_EXITS = 10  # fewer say nothing of a memory
_MEMORY, _MEMORY_NOISE = 0.1, 2.1  # of a correlation; and 3.5 errors of that, times sqrt(exits)


class Kinetics(NamedTuple):
    """Steps from state to state ``(k, k)``, separate stays ``(k,)``, and rates ``(k, k)``."""

    counts: Ints
    visits: Ints
    dwell_times: Floats
    rates: Floats
    rate_errors: Floats


def kinetics(labels: Ints, durations: Floats, n_states: int, runs: Ints | None = None) -> Kinetics:
    """Return the kinetics; `runs` ``(n_frames,)`` numbers the run of each frame.

    A rate is the number of passages over the time seen in the state, which the stays that are cut
    short by the ends of a run do not bias. Its error is that of a count, or more if stays or runs
    scatter more.
    """
    runs = np.zeros(len(labels), np.intp) if runs is None else runs
    counts, visits = np.zeros((n_states, n_states), np.intp), np.zeros(n_states, np.intp)
    time, sums = np.zeros(n_states), np.zeros((2, 3, n_states, n_states))
    ends = np.append(np.diff(runs) != 0, True)
    n_tracks = int(ends.sum()) * labels.shape[1]
    if n_states:
        _count(
            np.ascontiguousarray(labels),
            np.append(durations, np.nan),
            ends,
            counts,
            visits,
            time,
            sums,
        )
    passages, seen = counts * (1 - np.eye(n_states)), np.where(time > 0, time, np.nan)[:, None]
    rates = passages / seen
    scatter = sums[:, 0] - 2 * rates * sums[:, 1] + rates**2 * sums[:, 2]
    scatter[1] *= n_tracks / max(n_tracks - 1, 1)
    errors = np.sqrt(np.maximum(scatter.max(axis=0), np.maximum(passages, 1))) / seen
    np.fill_diagonal(errors, 0)
    exits = passages.sum(axis=1)
    dwell_times = np.where(exits > 0, time / np.maximum(exits, 1), np.inf)
    return Kinetics(counts, visits, dwell_times, rates, errors)


def settle(labels: Ints, margins: NDArray[np.float32], durations: Floats, n_states: int) -> Ints:
    """Return the state whose core each body was in last, so that dithering is no passage.

    `margins` say how much likelier each pose's state is than the next. A core is the part of its
    state with the largest; it is the whole state if the border is leapt over.
    """
    if n_states < 2:
        return labels

    def beside_change(rows: slice) -> NDArray[np.bool_]:
        low, high = max(rows.start - 1, 0), min(rows.stop + 1, len(labels))
        own = labels[low:high]
        changes = (own[1:] != own[:-1]) & (np.minimum(own[1:], own[:-1]) >= 0)
        changes[np.isnan(durations[low : high - 1])] = False
        beside = np.pad(changes, [(0, 1), (0, 0)]) | np.pad(changes, [(1, 0), (0, 0)])
        return beside[rows.start - low : rows.stop - low]

    spread = [np.sort(each) for each in _few(labels, margins, n_states, lambda rows: True)]
    dithers = list(map(_dithers, spread, _few(labels, margins, n_states, beside_change)))
    if not any(dithers):
        return labels

    def with_cores(outside: Floats) -> Ints:
        least = np.full(n_states, -np.inf)
        for state in np.flatnonzero(dithers):
            least[state] = spread[state][int(outside[state] * len(spread[state]))]
        settled = by_chunks(labels.__getitem__, labels)
        _settle(settled, margins, least, np.append(durations, np.nan))
        return settled

    first = with_cores(np.full(n_states, 1 - _CORE))
    frames = kinetics(first, durations * 0 + 1, n_states).dwell_times
    outside = np.minimum(1 - 1 / (1 + _MISSED * frames), 1 - _CORE)
    return first if (outside == 1 - _CORE).all() else with_cores(outside)


def memory(labels: Ints, durations: Floats, counts: Ints) -> float | None:
    """Return the Chapman-Kolmogorov test: how much more a state is kept than its rates predict.

    That is a share of the correlation at the start. It is 0 if it is small or within the noise,
    negative if stays are more alike than chance makes them, and None if there is nothing to test.
    """
    totals = counts.sum(axis=1)
    exits, step = totals - counts.diagonal(), counts / np.maximum(totals, 1)[:, None]
    stretch = np.append(0, np.cumsum(np.isnan(durations)))
    longest, found = np.bincount(stretch).max(), []
    for state in np.flatnonzero(exits >= _FEWEST_EXITS):
        others = 1 - totals[state] / totals.sum()
        for lifetimes in (1, 3, 8):
            lag = max(round(lifetimes * others * totals[state] / exits[state]), 2 * lifetimes)
            rows = np.flatnonzero(stretch[lag:] == stretch[:-lag])
            rows = rows[:: 1 + len(rows) * labels.shape[1] // _SAMPLED]
            later = labels[rows + lag][labels[rows] == state]
            if 2 * lag <= longest and (later >= 0).any():
                kept = np.mean(later[later >= 0] == state)
                excess = (kept - np.linalg.matrix_power(step, lag)[state, state]) / others
                found.append(
                    excess * (abs(excess) > max(_MEMORY, _MEMORY_NOISE / exits[state] ** 0.5))
                )
    return float(max(found) or min(found)) if found else None


def start_share(counts: Ints, n_tracks: int) -> float:
    """Return the share of the populations that the starts set: 1 if a state is never reached."""
    step = (counts + 1e-9 * np.eye(len(counts))) / (counts.sum(axis=1, keepdims=True) + 1e-9)
    slowest = np.sort(np.linalg.eigvals(step).real)[-2]
    relaxations = max(1 - slowest, 1e-12) * max(counts.sum(), 1) / n_tracks
    return float(-np.expm1(-relaxations) / relaxations)


def _few(
    labels: Ints, margins: NDArray[np.float32], n_states: int, among: Callable[[slice], Any]
) -> list[NDArray[np.float32]]:
    """Return an even sample of the margins of each state, `among` some poses of each chunk."""
    counts = np.zeros(n_states + 1, dtype=np.intp)
    for rows in chunks(labels):
        counts += np.bincount((among(rows) * (labels[rows] + 1)).ravel(), minlength=len(counts))
    strides, seen = 1 + counts[1:] // _SAMPLED, np.zeros(n_states, dtype=np.intp)
    found: list[list[NDArray[np.float32]]] = [[] for _ in seen]
    for rows in chunks(labels):
        chosen = among(rows)
        for state, stride in enumerate(strides):
            values = margins[rows][chosen & (labels[rows] == state)]
            found[state].append(values[-seen[state] % stride :: stride].copy())
            seen[state] += len(values)
    return [np.concatenate(each) for each in found]


def _dithers(spread: NDArray[np.float32], beside: NDArray[np.float32]) -> bool:
    if not len(beside):
        return False
    ranks = np.maximum(np.searchsorted(spread, beside, side="right"), 1) / len(spread)
    nearness = -np.log(ranks)
    return bool(
        nearness.mean() > _NEAR_BORDER and gammaincc(len(beside), nearness.sum()) < _BY_CHANCE
    )


@kernel()
def _settle(labels: Ints, margins: NDArray[np.float32], least: Floats, durations: Floats) -> None:
    for body in range(labels.shape[1]):
        start, core = 0, -1
        for row in range(labels.shape[0]):
            state = labels[row, body]
            reached = state >= 0 and margins[row, body] >= least[state]
            ends = math.isnan(durations[row])
            if core < 0 and (reached or ends):  # what came before the first core belongs to it
                for earlier in range(start, row):
                    if state >= 0 and labels[earlier, body] >= 0:
                        labels[earlier, body] = state
            core = state if reached else core
            if state >= 0 and core >= 0:
                labels[row, body] = core
            if ends:
                start, core = row + 1, -1


@kernel()
def _count(
    labels: Ints,
    durations: Floats,
    ends: NDArray[np.bool_],
    counts: Ints,
    visits: Ints,
    time: Floats,
    sums: Floats,
) -> None:
    """Add to `sums`, over stays and over runs, the passages², times the duration, and that²."""
    k = len(time)
    passages, spent = np.zeros((k, k)), np.zeros(k)
    for body in range(labels.shape[1]):
        latest, stay = -1, 0.0
        for row in range(labels.shape[0]):
            state = labels[row, body]
            if state >= 0 and state != latest:  # a missing frame does not end a visit
                visits[state] += 1
                latest, stay = state, 0.0
            following = -1 if math.isnan(durations[row]) else labels[row + 1, body]
            if state >= 0 and following >= 0:
                counts[state, following] += 1
                spent[state] += durations[row]
                grown = durations[row] * (2 * stay + durations[row])
                stay += durations[row]
                for other in range(k):
                    sums[0, 2, state, other] += grown
                if following != state:
                    passages[state, following] += 1
                    sums[0, 0, state, following] += 1
                    sums[0, 1, state, following] += stay
            if ends[row]:
                for i in range(k):
                    for j in range(k):
                        sums[1, 0, i, j] += passages[i, j] ** 2
                        sums[1, 1, i, j] += passages[i, j] * spent[i]
                        sums[1, 2, i, j] += spent[i] ** 2
                        passages[i, j] = 0.0
                    time[i] += spent[i]
                    spent[i] = 0.0
                latest = -1
