"""How long a series of poses stays in each state, and how it passes between them."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mda_quat._arrays import Floats, Ints
from mda_quat._disk import by_chunks
from mda_quat.poses.series import PoseSeries
from mda_quat.stats import kinetics, occupancy
from mda_quat.stats.mean_errors import run_starts
from mda_quat.trajectory.time_axis import TimeAxis

_SAME_STEP = 0.25  # relative: rounded times, and no frame left out
_NEVER_LEFT = 0.999  # `start_share` that only the lack of any passage gives


class Sampling(NamedTuple):
    """What is needed to judge the populations and the rates."""

    populations: occupancy.Populations
    start_share: float  #: of the populations that the starts of several runs set; or 0
    entries: Ints  #: passages into each state
    memory: float  #: see `kinetics.memory`
    period: int  #: the label changes only once in so many frames; or 1


def in_order(values: NDArray[Any], rows: Ints) -> NDArray[Any]:
    """Return ``values[rows]``, with no copy where the frames are in order, as they mostly are."""
    if np.array_equal(rows, np.arange(len(values))):
        return values
    return by_chunks(lambda part: values[rows[part]], values[: len(rows)])


def count_states(
    poses: PoseSeries,
    labels: Ints,
    margins: NDArray[np.float32],
    n_states: int,
    temperature: float | None,
) -> tuple[dict[str, Any], Sampling]:
    """Return the populations, the free energies and the kinetics."""
    time, order = poses.time, poses.time.order
    starts = run_starts(time.runs[order])
    shares = occupancy.populations(in_order(labels, order), poses.weights[order], n_states, starts)
    rows, durations = time.steps()
    seen, runs = in_order(labels, rows), time.runs[rows]
    settled = kinetics.settle(seen, in_order(margins, rows), durations, n_states)
    passages = kinetics.kinetics(settled, durations, n_states, runs)
    steps = passages if settled is seen else kinetics.kinetics(seen, durations, n_states, runs)
    memory, from_starts = None, 0.0
    if n_states > 1:
        memory = kinetics.memory(settled, _single_steps(durations), passages.counts)
    if n_states > 1 and len(starts) > 1:
        filled = np.ix_(*[shares.values > 0] * 2)
        if passages.counts[filled].size > 1:
            from_starts = kinetics.start_share(
                passages.counts[filled], len(starts) * labels.shape[1]
            )
    found: dict[str, Any] = {
        "populations": shares.values,
        "population_errors": shares.errors,
        "free_energies": None,
        "free_energy_errors": None,
        "transition_counts": steps.counts,
        "markovian": None if memory is None else not memory,
        **{
            name: getattr(passages, name)
            for name in ("visits", "dwell_times", "rates", "rate_errors")
        },
    }
    if temperature is not None:
        errors = occupancy.GAS_CONSTANT * temperature * shares.log_ratio_errors
        if from_starts > _NEVER_LEFT:
            errors[~_reached(passages.counts)] = np.inf
        found["free_energies"] = occupancy.free_energies(shares.values, temperature)
        found["free_energy_errors"] = errors
    entries = passages.counts.sum(axis=0) - passages.counts.diagonal()
    period = 1 if time.given else _period(seen, durations)
    judged = Sampling(shares, from_starts, entries, memory or 0.0, period)
    return found, judged


def trajectories(
    time: TimeAxis, labels: Ints, margins: NDArray[np.float32] | None, n_states: int
) -> list[Ints]:
    """Return each body's states in each stretch of even steps; by cores, if `margins` are given."""
    rows, durations = time.steps()
    labels = in_order(labels, rows)
    if margins is not None:
        labels = kinetics.settle(labels, in_order(margins, rows), durations, n_states)
    found = []
    for stretch in np.split(labels, np.flatnonzero(np.isnan(_single_steps(durations))) + 1):
        for series in stretch.T:
            pieces = np.split(series, np.flatnonzero(np.diff(series < 0)) + 1)
            found += [piece.copy() for piece in pieces if piece[0] >= 0]
    return found


def _single_steps(durations: Floats) -> Floats:
    """Return the durations, with NaN for those that are not of one usual step."""
    known = durations[np.isfinite(durations)]
    usual = np.median(known) if len(known) else 0.0
    return np.where(np.abs(durations - usual) <= _SAME_STEP * usual, durations, np.nan)


def _reached(counts: Ints) -> NDArray[np.bool_]:
    """Return which states are joined to state 0 by any chain of passages."""
    joined = (counts + counts.T + np.eye(len(counts))) > 0
    return np.linalg.matrix_power(joined, len(counts))[0]


def _period(labels: Ints, durations: Floats) -> int:
    """Return the interval of exchanges, if many changes of state all keep to it, at random."""
    changes = (labels[1:, 0] != labels[:-1, 0]) & (np.minimum(labels[1:, 0], labels[:-1, 0]) >= 0)
    stays = np.diff(np.flatnonzero(changes & np.isfinite(durations)))
    # By chance, 30 stays are all even once in a billion. Stays of one length are a clockwork's.
    return int(np.gcd.reduce(stays)) if len(stays) >= 30 and np.ptp(stays) else 1
