"""Fitting a mixture of Gaussians to the poses of all bodies, and reading the states from it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mda_quat._arrays import Bools, Floats, Ints
from mda_quat._caveats import Caveat
from mda_quat._disk import CHUNK_SIZE
from mda_quat._progress import progress_stage
from mda_quat.models.states.labels import StateLabels, assign_no_states, assign_states
from mda_quat.models.states.model import StatesOptions
from mda_quat.models.states.samples import WeightedPoses, sample_all_bodies
from mda_quat.models.states.steadiness import MOST_REFITTED, Unsteady, recount_states
from mda_quat.poses.series import PoseSeries
from mda_quat.rotation.algebra import angle
from mda_quat.rotation.symmetry import fold
from mda_quat.stats.entropy import neighbor_entropy
from mda_quat.stats.mixture.basins import UNBOUND_LOG_VOLUME_RATIO, tumbles_freely
from mda_quat.stats.mixture.components import rotations_from_chart
from mda_quat.stats.mixture.em import MixtureSample
from mda_quat.stats.mixture.estimator import StateCountDoubts, TurnMixture
from mda_quat.stats.time_series import thin_samples

# Correlated poses are thinned to at most this many for the entropy from nearest neighbours. They
# fix it to 0.01 k.
_MOST_POSES_FOR_NEIGHBORS = 30_000
# If at least this share of the poses is independent, thinning them would do more harm to that
# entropy than their correlation does.
_MOSTLY_INDEPENDENT = 0.7


class CandidateState(NamedTuple):
    """A small candidate for a state, which was merged into another for lack of a barrier."""

    population: float  #: Its share of the frames.
    state: int  #: The state that it is now a part of.
    angle: float  #: How far it is from the component that it was merged with, in degrees.
    barrier: float  #: In kT.


@dataclass(frozen=True, eq=False, kw_only=True)
class MixtureStates:
    """The states of a mixture. The fields mean what those of `StatesModel` do."""

    mixture: TurnMixture | None
    n_states: int
    assignment: StateLabels
    is_free: Bools
    entropy: float = np.nan
    neighbor_entropy: float = np.nan
    n_independent: float = np.nan
    caveats: tuple[Caveat, ...] = ()  #: Those of the mixture itself.
    #: The next two speak for another number of states. They are not sought if the user gave it.
    merged: tuple[CandidateState, ...] = ()
    unsteady: Unsteady | None = None

    @property
    def is_uniform(self) -> bool:
        """Whether there is no preferred orientation."""
        return self.mixture is not None and self.mixture.uniform_


class _FittedMixture(NamedTuple):
    """A mixture, and what its fit has reported."""

    mixture: TurnMixture
    caveats: list[Caveat]
    doubts: StateCountDoubts

    @property
    def n_states(self) -> int:
        return int(self.mixture.states_.max()) + 1


def find_mixture_states(poses: PoseSeries, options: StatesOptions) -> MixtureStates:
    """Return the states that all bodies share. There are none if each has its own reference."""
    bodies = poses.bodies
    if len(bodies) > 1 and not bodies.shares_reference:
        return MixtureStates(
            mixture=None,
            n_states=0,
            assignment=assign_no_states(poses),
            is_free=np.zeros(0, dtype=bool),
        )

    group = bodies.common_symmetry
    sample = sample_all_bodies(poses, options.translation)
    fitted = _choose_mixture(sample, group, options)
    mixture = fitted.mixture
    entropy = _entropy_of_mixture(sample, mixture)
    entropy_of_neighbors = _entropy_of_neighbors(sample, mixture)
    n_independent = float(mixture.n_independent_.sum())

    if fitted.n_states == 1 and mixture.uniform_:
        n_states = 0
        assignment = assign_no_states(poses)
    else:
        n_states = fitted.n_states
        assignment = assign_states(poses, mixture, options.translation)
        _renumber_by_population(poses, assignment.labels, mixture, n_states)
    is_free = _find_free_states(sample, mixture, n_states)

    merged: tuple[CandidateState, ...] = ()
    unsteady = None
    if n_states and options.n_states == "auto":
        merged = _describe_merged(fitted, group)
        with progress_stage("counting them again"):
            unsteady = recount_states(sample, mixture, fitted.doubts.close_call)

    return MixtureStates(
        mixture=mixture,
        n_states=n_states,
        assignment=assignment,
        is_free=is_free,
        entropy=entropy,
        neighbor_entropy=entropy_of_neighbors,
        n_independent=n_independent,
        caveats=tuple(fitted.caveats),
        merged=merged,
        unsteady=unsteady,
    )


def _choose_mixture(sample: WeightedPoses, group: Floats, options: StatesOptions) -> _FittedMixture:
    """Return the automatic mixture if it has the states wanted, or else a Gaussian for each."""

    def fit(n_components: int | str) -> _FittedMixture:
        symmetry = group.copy() if len(group) > 1 else None
        mixture = TurnMixture(n_components, options.chart, options.random_state, symmetry=symmetry)
        with progress_stage("finding states"):
            caveats, doubts = mixture._fit(sample.table, sample.weights)
        return _FittedMixture(mixture, caveats, doubts)

    if options.n_states == 1:
        return fit(1)
    automatic = fit("auto")
    if options.n_states in ("auto", automatic.n_states):
        return automatic
    return fit(options.n_states)


def _renumber_by_population(
    poses: PoseSeries, labels: Ints, mixture: TurnMixture, n_states: int
) -> None:
    """Renumber the states by the falling weight of their labels, in `labels` and in `mixture`."""
    # The first bin is for the label -1.
    totals = np.zeros(n_states + 1)
    for rows in poses.chunks():
        weights = poses.weights[rows].repeat(len(poses.bodies))
        totals += np.bincount((labels[rows] + 1).ravel(), weights, n_states + 1)

    # The label -1 picks the last element, and so it stays -1.
    new_numbers = np.append(mixture._rank_states(totals[1:]), -1)
    for rows in poses.chunks():
        labels[rows] = new_numbers[labels[rows]]


def _describe_merged(fitted: _FittedMixture, group: Floats) -> tuple[CandidateState, ...]:
    """Return the candidates that the mixture has merged, with the present numbers of the states."""
    mixture = fitted.mixture
    candidates = []
    for merged in fitted.doubts.merged:
        orientation, host_orientation = merged.orientations
        # The components have been reordered since, so the host is found again by its orientation.
        component_means = fold(mixture.means_[:, :4], group, host_orientation)
        host = np.abs(component_means @ host_orientation).argmax()
        deviation = rotations_from_chart(orientation[None], host_orientation, group)[0]
        degrees = float(np.degrees(angle(deviation)))
        state = int(mixture.states_[host])
        candidates.append(CandidateState(merged.weight, state, degrees, merged.dip))
    return tuple(candidates)


def _find_free_states(sample: WeightedPoses, mixture: TurnMixture, n_states: int) -> Bools:
    """Return which states are free tumbling. None is called so unless another one is bound."""
    if n_states < 2:
        return np.zeros(n_states, dtype=bool)
    components = mixture._model
    states = mixture.states_
    rows, weights = thin_samples(sample.weights, MOST_REFITTED)
    thinned = MixtureSample(sample.table[rows], weights, components.group)
    is_free = np.array(
        [tumbles_freely(components, states == state, thinned) for state in range(n_states)]
    )

    # A state is also free, however slowly it turns, if its centre fills a far larger volume than
    # that of the most confined state.
    if components.dimension == 6:
        log_volumes = np.linalg.slogdet(components.covariances[:, 3:, 3:])[1] / 2
        state_weights = np.bincount(states, components.weights)
        mean_log_volumes = np.bincount(states, components.weights * log_volumes) / state_weights
        is_free |= mean_log_volumes > mean_log_volumes.min() + UNBOUND_LOG_VOLUME_RATIO

    if is_free.all():
        return np.zeros(n_states, dtype=bool)
    return is_free


def _entropy_of_mixture(sample: WeightedPoses, mixture: TurnMixture) -> float:
    """Return the entropy of the orientations in units of k, from the mixture's density."""
    components = mixture._model.orientation_marginal()
    if components.is_uniform:
        return 0.0
    rows, weights = thin_samples(sample.weights, CHUNK_SIZE)
    log_densities = components.evaluate(sample.table[rows, :4]).log_density
    return -float(weights @ log_densities)


def _entropy_of_neighbors(sample: WeightedPoses, mixture: TurnMixture) -> float:
    """Return the entropy of the orientations in units of k, from their nearest neighbours.

    Correlated frames would be each other's neighbours, which makes the entropy too low. So the
    poses are thinned to the number of independent samples.
    """
    n_poses = int(np.clip(mixture.n_independent_.sum(), 2, _MOST_POSES_FOR_NEIGHBORS))
    if n_poses >= _MOSTLY_INDEPENDENT * len(sample.table):
        n_poses = CHUNK_SIZE
    rows, weights = thin_samples(sample.weights, n_poses)
    return neighbor_entropy(sample.table[rows, :4], weights, symmetry=mixture._model.group)
