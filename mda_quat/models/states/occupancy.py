"""How long a series of poses stays in each state, and how it passes between the states."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mda_quat._arrays import Bools, Floats, Ints, ReadOnly
from mda_quat._disk import compute_in_chunks
from mda_quat.models.states.labels import Margins
from mda_quat.poses.series import PoseSeries
from mda_quat.stats import kinetics, occupancy
from mda_quat.stats.standard_errors import run_starts
from mda_quat.trajectory.time_axis import TimeAxis

# A time step counts as the usual one if it differs by no more than this share. That allows for
# rounded times, but not for a frame that is left out.
_STEP_TOLERANCE = 0.25
# The starts of the runs set more than this share of the populations only if some states are joined
# by no passage at all.
_START_SHARE_WITHOUT_PASSAGES = 0.999
# An interval of exchanges is inferred from at least this many stays. By chance, 30 stays all have
# an even length once in a billion.
_FEWEST_STAYS_FOR_INTERVAL = 30


@dataclass(frozen=True, eq=False, kw_only=True)
class StateOccupancy(ReadOnly):
    """How much each state is occupied. The arrays are ``(n_states,)``."""

    populations: Floats  #: With sum 1.
    population_errors: Floats  #: Standard errors.
    free_energies: Floats | None  #: In kJ/mol above state 0; None without a temperature.
    free_energy_errors: Floats | None


@dataclass(frozen=True, eq=False, kw_only=True)
class StateKinetics(ReadOnly):
    """How the bodies pass between the states."""

    #: (n_states, n_states): the steps from the row's label to the column's, with those that stay.
    transition_counts: Ints
    visits: Ints  #: (n_states,): the separate stays, each of which begins in the state's core.
    dwell_times: Floats  #: (n_states,), in ps; infinite for a state that is never left.
    #: (n_states, n_states): passages from core to core, per ps. The first release saved none, and
    #: they are None if the model was read from one of its files.
    rates: Floats | None
    rate_errors: Floats | None
    #: Whether the rates also predict longer times; None if there are too few passages to tell.
    is_markovian: bool | None


class Sampling(NamedTuple):
    """What the states of a series amount to, with all that is needed to judge their sampling."""

    populations: occupancy.Populations
    passages: kinetics.Kinetics  #: Between the cores of the states.
    transition_counts: Ints  #: (n_states, n_states): the steps between the plain labels.
    #: The share of the populations that is set by where the runs started; 0 for a single run.
    start_share: float
    #: How much longer the states are kept than the rates predict, by the Chapman-Kolmogorov test.
    #: It is 0 if the rates are Markovian, and None if there are too few passages to tell.
    excess_survival: float | None
    #: If the label changes only once in so many frames, that number of frames; otherwise 1.
    exchange_interval: int

    @property
    def n_states(self) -> int:
        """The number of states."""
        return len(self.populations.values)

    @property
    def entries(self) -> Ints:
        """The number of passages into each state, ``(n_states,)``."""
        counts = self.passages.transition_counts
        return counts.sum(axis=0) - counts.diagonal()

    def to_occupancy(self, temperature: float | None) -> StateOccupancy:
        """Return the populations, and the free energies if there is a `temperature` in K."""
        populations = self.populations
        free_energies = None
        free_energy_errors = None
        if temperature is not None:
            free_energies = occupancy.free_energies(populations.values, temperature)
            free_energy_errors = occupancy.GAS_CONSTANT * temperature * populations.log_ratio_errors
            if self.start_share > _START_SHARE_WITHOUT_PASSAGES:
                free_energy_errors[~_is_joined_to_first(self.passages.transition_counts)] = np.inf
        return StateOccupancy(
            populations=populations.values,
            population_errors=populations.errors,
            free_energies=free_energies,
            free_energy_errors=free_energy_errors,
        )

    def to_kinetics(self) -> StateKinetics:
        """Return the visits, the dwell times and the rates."""
        is_markovian = None
        if self.excess_survival is not None:
            is_markovian = self.excess_survival == 0
        return StateKinetics(
            transition_counts=self.transition_counts,
            visits=self.passages.visits,
            dwell_times=self.passages.dwell_times,
            rates=self.passages.rates,
            rate_errors=self.passages.rate_errors,
            is_markovian=is_markovian,
        )


def count_states(poses: PoseSeries, labels: Ints, margins: Margins, n_states: int) -> Sampling:
    """Return the populations and the passages, from `labels` ``(n_frames, n_bodies)``."""
    time = poses.time
    starts = run_starts(time.runs[time.order])
    populations = occupancy.estimate_populations(
        _take_rows(labels, time.order), poses.weights[time.order], n_states, starts
    )

    # The kinetics take each moment once, even if a restart has written its frame twice.
    rows, durations = time.step_durations()
    runs = time.runs[rows]
    plain_labels = _take_rows(labels, rows)
    core_labels = kinetics.assign_to_cores(
        plain_labels, _take_rows(margins, rows), durations, n_states
    )
    passages = kinetics.estimate_kinetics(core_labels, durations, n_states, runs)
    if core_labels is plain_labels:
        transition_counts = passages.transition_counts
    else:
        transition_counts = kinetics.estimate_kinetics(
            plain_labels, durations, n_states, runs
        ).transition_counts

    excess_survival = None
    if n_states > 1:
        excess_survival = kinetics.markov_test(
            core_labels, _only_usual(durations), passages.transition_counts
        )

    start_share = 0.0
    is_occupied = populations.values > 0
    if len(starts) > 1 and np.count_nonzero(is_occupied) > 1:
        counts = passages.transition_counts[np.ix_(is_occupied, is_occupied)]
        start_share = kinetics.initial_state_fraction(counts, len(starts) * len(poses.bodies))

    # If the user has labelled the runs, the exchanges have already been undone.
    exchange_interval = 1
    if not time.given:
        exchange_interval = _find_exchange_interval(plain_labels, durations)

    return Sampling(
        populations=populations,
        passages=passages,
        transition_counts=transition_counts,
        start_share=start_share,
        excess_survival=excess_survival,
        exchange_interval=exchange_interval,
    )


def split_into_trajectories(
    time: TimeAxis, labels: Ints, margins: Margins | None, n_states: int
) -> list[Ints]:
    """Return the states of each body in each stretch of even steps that has no missing frame.

    If `margins` are given, a body keeps its state until it reaches the core of another.
    """
    rows, durations = time.step_durations()
    labels = _take_rows(labels, rows)
    if margins is not None:
        labels = kinetics.assign_to_cores(labels, _take_rows(margins, rows), durations, n_states)

    trajectories = []
    stretch_starts = np.flatnonzero(np.isnan(_only_usual(durations))) + 1
    for stretch in np.split(labels, stretch_starts):
        for labels_of_body in stretch.T:
            is_missing = labels_of_body < 0
            piece_starts = np.flatnonzero(np.diff(is_missing)) + 1
            for piece in np.split(labels_of_body, piece_starts):
                if piece[0] >= 0:
                    trajectories.append(piece.copy())
    return trajectories


def _take_rows(values: NDArray[Any], rows: Ints) -> NDArray[Any]:
    """Return ``values[rows]``, with no copy if the frames are in order, as they mostly are."""
    if np.array_equal(rows, np.arange(len(values))):
        return values
    return compute_in_chunks(lambda chunk: values[rows[chunk]], values[: len(rows)])


def _only_usual(durations: Floats) -> Floats:
    """Return the durations of the steps, with NaN for those that are not of the usual length."""
    known = durations[np.isfinite(durations)]
    usual = np.median(known) if len(known) else 0.0
    return np.where(np.abs(durations - usual) <= _STEP_TOLERANCE * usual, durations, np.nan)


def _is_joined_to_first(counts: Ints) -> Bools:
    """Return which states are joined to state 0 by any chain of passages, in either direction."""
    n_states = len(counts)
    is_neighbor = (counts + counts.T + np.eye(n_states)) > 0
    return np.linalg.matrix_power(is_neighbor, n_states)[0]


def _find_exchange_interval(labels: Ints, durations: Floats) -> int:
    """Return the number of frames of which all stays of the first body are multiples.

    Above 1, this is the sign of replicas that are exchanged at that interval.
    """
    before = labels[:-1, 0]
    after = labels[1:, 0]
    is_change = (after != before) & (before >= 0) & (after >= 0) & np.isfinite(durations)
    stays = np.diff(np.flatnonzero(is_change))
    if len(stays) < _FEWEST_STAYS_FOR_INTERVAL:
        return 1
    # Exchanges happen at random, so stays that all have one length come from a periodic motion.
    if np.ptp(stays) == 0:
        return 1
    return int(np.gcd.reduce(stays))
