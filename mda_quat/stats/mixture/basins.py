"""Group the components of a mixture into states, which are basins with barriers between them.

A difference of log-densities is a free energy in units of kT.
"""

from typing import NamedTuple

import numpy as np

from mda_quat._arrays import Bools, Floats, Ints
from mda_quat.stats.mixture.bic import independent_counts, sample_counts
from mda_quat.stats.mixture.components import Components
from mda_quat.stats.mixture.em import MixtureFit, MixtureSample
from mda_quat.stats.mixture.landscape import MIN_BARRIER, DensityLandscape, map_landscape

# A barrier must exceed `MIN_BARRIER` by this many standard errors of a log-density. That error is
# 1 / sqrt(number of independent samples).
_BARRIER_IN_ERRORS = 4.0

# A Gaussian that is wider than this along every axis of the turns fills the ball. Uniform
# orientations have a variance of 1/5.
_FREE_WIDTH = 0.45

# A peak that lies this many kT above free tumbling is twenty times as dense, and is no part of it.
_BOUND_ABOVE_FREE = 3.0

# A Gaussian is a patch of free tumbling if the geometric mean of its widths in turns exceeds this.
# That is about 40°, which is wider than any binding site.
_PATCH_WIDTH = 0.27

# Components tumble freely if their mean log-density is below this many kT. The tail of a well is
# more ordered than that.
_MAX_FREE_LOG_DENSITY = 0.8

# Components with more than this fraction of the weight are more than the tail of a well.
_MAX_TAIL_WEIGHT = 0.07

# A centre has left its site if the logarithm of its volume is larger by this, so if it has 150
# times the room.
UNBOUND_LOG_VOLUME_RATIO = 5.0

# The density of a component that has left its site also lies this many kT below the highest peak.
_UNBOUND_DEPTH = 8.0

# A dip of more than this many kT might show as a barrier in other samples.
_MIN_UNCERTAIN_DIP = 0.3

# A dip of less than this many kT might fail to show as a barrier in other samples.
_MAX_UNCERTAIN_DIP = 2.5

# So might a dip that exceeds the required barrier by less than this many kT.
_UNCERTAIN_MARGIN = 1

# A merged component is a candidate for a state if it has less than this fraction of the weight of
# the basin that it joins.
_CANDIDATE_MAX_WEIGHT = 0.15

# A candidate also lies more than this many widths from every component of that basin.
_CANDIDATE_MIN_DISTANCE = 3.5

# A candidate is also separated from that basin by a dip of more than this many kT.
_CANDIDATE_MIN_DIP = 0.05


class MergedComponent(NamedTuple):
    """A small, distinct component that was merged into a state and might be a state of its own."""

    component: int
    #: The component with the highest peak in the basin that it joined.
    host: int
    #: The dip in log-density between the two, in kT.
    dip: float


class Basins(NamedTuple):
    """The states of a mixture, and how clear the case for them was."""

    #: Shape (n_components,): the state of each component.
    states: Ints
    #: Shape (n_states, n_states): the fall in kT from the peak of the row's state, on the best path
    #: to the column's state.
    barriers: Floats
    #: Whether other samples might well give another number of states.
    close_call: bool
    merged: list[MergedComponent]


def find_states(fit: MixtureFit, sample: MixtureSample, join: bool) -> Basins:
    """Group the components into states, joining them across the highest saddle first.

    Two groups stay apart if the density falls from the lower peak to the saddle by clearly more
    than sampling noise could explain. Free tumbling beside a bound state is one state of its own.
    If `join` is false, each component is a state.
    """
    model = fit.components
    landscape = map_landscape(fit, sample)
    peaks, saddles = landscape
    required_barriers = _required_barriers(fit, sample)
    states = np.arange(len(model))
    if not join:
        return Basins(states, _barriers_between_states(landscape, states), False, [])

    is_free = _find_free_components(model, sample, peaks)
    states[is_free] = is_free.argmax()
    close_call = False
    merged = []
    rows, columns = np.triu_indices(len(model), 1)
    for pair in np.argsort(-saddles[rows, columns], kind="stable"):
        i = rows[pair]
        j = columns[pair]
        if states[i] == states[j] or is_free[i] != is_free[j]:
            continue
        lower_basin = states == states[i]
        higher_basin = states == states[j]
        if peaks[lower_basin].max() > peaks[higher_basin].max():
            lower_basin, higher_basin = higher_basin, lower_basin
        lower_top = _highest_component(peaks, lower_basin)
        higher_top = _highest_component(peaks, higher_basin)

        dip = float(peaks[lower_top] - saddles[i, j])
        required = required_barriers[lower_top]
        if _MIN_UNCERTAIN_DIP < dip < max(required + _UNCERTAIN_MARGIN, _MAX_UNCERTAIN_DIP):
            close_call = True
        if dip < required:
            states[lower_basin] = states[higher_top]
            if dip > _CANDIDATE_MIN_DIP and _is_small_and_distinct(model, lower_top, higher_basin):
                merged.append(MergedComponent(lower_top, higher_top, dip))

    _, states = np.unique(states, return_inverse=True)
    return Basins(states, _barriers_between_states(landscape, states), close_call, merged)


def tumbles_freely(model: Components, chosen: Bools, sample: MixtureSample) -> bool:
    """Return whether the `chosen` components together prefer no orientation much."""
    responsibilities = model.evaluate(sample.poses).responsibilities
    weights = responsibilities[:, chosen].sum(axis=1) * sample.weights
    chosen_model = model.take(chosen).orientation_marginal()
    log_density = chosen_model.evaluate(sample.poses[:, :4]).log_density
    normalized_log_density = log_density - np.log(chosen_model.weights.sum())
    return bool(weights @ normalized_log_density < _MAX_FREE_LOG_DENSITY * weights.sum())


def _highest_component(peaks: Floats, members: Bools) -> int:
    """Return the index of the component that has the highest peak among the `members`."""
    return int(np.flatnonzero(members)[peaks[members].argmax()])


def _barriers_between_states(landscape: DensityLandscape, states: Ints) -> Floats:
    """Return the fall in log-density from the peak of each state on the best path to each other."""
    peaks, saddles = landscape
    # The best path between two components may lead through other components.
    for via in range(len(peaks)):
        saddles = np.maximum(saddles, np.minimum(saddles[:, via, None], saddles[via]))
    tops = [_highest_component(peaks, states == state) for state in range(states.max() + 1)]
    return np.maximum(peaks[tops, None] - saddles[np.ix_(tops, tops)], 0)


def _find_free_components(model: Components, sample: MixtureSample, peaks: Floats) -> Bools:
    """Return which components are free tumbling beside a far denser bound state."""
    # A symmetry group of order m leaves 1/m of the ball, so the variances are scaled up to match.
    symmetry_factor = len(model.group) ** (2 / 3)
    turn_variances = np.linalg.eigvalsh(model.covariances[:, :3, :3]) * symmetry_factor

    # A broad component may be centred on the bound state, and the peak there is not its own. Unless
    # it is light enough to be a tail, such a component is judged by its density alone.
    isolated_peaks = np.empty(len(model))
    for k, pose in enumerate(model.mean_poses()):
        isolated_peaks[k] = model.take([k]).evaluate(pose[None]).log_density[0]
    depths = peaks.max() - np.where(model.weights > _MAX_TAIL_WEIGHT, isolated_peaks, peaks)
    is_free = (depths > _BOUND_ABOVE_FREE) & (turn_variances[:, 0] > _FREE_WIDTH**2)

    if model.dimension == 6:
        log_volumes = np.linalg.slogdet(model.covariances[:, 3:, 3:]).logabsdet / 2
        has_more_room = log_volumes > log_volumes[peaks.argmax()] + UNBOUND_LOG_VOLUME_RATIO
        has_left_site = (depths > _UNBOUND_DEPTH) & has_more_room
        if model.weights[has_left_site].sum() > _MAX_TAIL_WEIGHT:
            return is_free | has_left_site

    # In a short or slow excursion, the tumbling comes as patches that are narrower than the ball.
    # A patch that is centred on the bound state is the tail of its well, and does not count.
    is_away_from_bound = peaks < peaks.max() - _BOUND_ABOVE_FREE
    is_patch = is_away_from_bound & (turn_variances.prod(axis=1) > _PATCH_WIDTH**6)
    patches_are_heavy = model.weights[is_patch].sum() > _MAX_TAIL_WEIGHT
    if patches_are_heavy and tumbles_freely(model, is_patch | is_free, sample):
        return is_patch | is_free
    return is_free


def _is_small_and_distinct(model: Components, component: int, basin: Bools) -> bool:
    """Return whether a component is small and lies well outside all components of a `basin`."""
    separations = model.separations()[basin, component]
    scaled = np.linalg.solve(model.covariances[basin], separations[..., None])[..., 0]
    squared_distances = np.sum(separations * scaled, axis=1)
    is_small = model.weights[component] < _CANDIDATE_MAX_WEIGHT * model.weights[basin].sum()
    return bool(is_small and squared_distances.min() > _CANDIDATE_MIN_DISTANCE**2)


def _required_barriers(fit: MixtureFit, sample: MixtureSample) -> Floats:
    """Return the barrier in kT that each component needs in order to remain a state."""
    d = fit.components.dimension
    noise = _BARRIER_IN_ERRORS / np.sqrt(independent_counts(fit, sample))
    # The peak of a component with few samples is also too high, because its parameters overfit.
    overfitting = d * (d + 3) / np.maximum(sample_counts(fit, sample), d)
    return MIN_BARRIER + noise + overfitting
