"""The reasons not to trust the populations and the rates of states."""

from collections.abc import Iterator

import numpy as np

from mda_quat._arrays import Bools
from mda_quat._caveats import Caveat
from mda_quat._wording import count
from mda_quat.models.fit.checks import describe_interleaving
from mda_quat.models.states.occupancy import Sampling
from mda_quat.poses.series import PoseSeries
from mda_quat.trajectory.runs.labels import GIVE_RUNS_ADVICE
from mda_quat.trajectory.time_axis import TimeAxis

# A state should be visited this many times. With fewer visits, its population is known to no better
# than half of itself.
FEW_VISITS = 5
# A single run needs this many passages for as many visits, because it starts in the first.
_FEW_PASSAGES = FEW_VISITS - 1
# If the starts of the runs set more than this share of the populations, they shift them by more
# than a usual error.
_LARGEST_START_SHARE = 0.25
# A run whose frames lie at more than this many different spacings is seen only now and then.
_MOST_SPACINGS = 2

#: The results that are wrong if the states are not sampled at equilibrium.
OCCUPANCY_RESULTS = ("populations", "free_energies", "dwell_times")
# The results that are wrong if the passages between states are.
_KINETIC_RESULTS = ("visits", "dwell_times", "rates")

_LONGER_RUNS = "Analyse longer runs."


def judge_sampling(poses: PoseSeries, sampling: Sampling) -> Iterator[Caveat]:
    """Yield the caveats on how the runs have sampled the states."""
    interleaving = describe_interleaving(poses)
    if interleaving is not None:
        yield Caveat("states.interleaved", interleaving, GIVE_RUNS_ADVICE)
        return
    if sampling.n_states < 2:
        return
    gravest = _gravest_fault(sampling, poses.time.n_runs)
    if gravest is not None:
        yield gravest
    if _has_walkers(poses.time):
        text = (
            "Each run is seen only now and then, as in replica exchange. The populations allow for "
            "that, but dwell times and rates are not those of an undisturbed run."
        )
        yield Caveat("states.walkers", text, results=_KINETIC_RESULTS)


def states_are(is_chosen: Bools) -> str:
    """Return the start of a sentence on some states: ``State 1 is`` or ``States 1, 2 are``."""
    numbers = [str(state) for state in np.flatnonzero(is_chosen)]
    if len(numbers) == 1:
        return f"State {numbers[0]} is"
    return f"States {', '.join(numbers)} are"


def _gravest_fault(sampling: Sampling, n_runs: int) -> Caveat | None:
    """Return the caveat of the first test that fails. The tests are in order of gravity."""
    if sampling.exchange_interval > 1:
        text = (
            f"The state changes only at every {sampling.exchange_interval} frames, so these do not "
            "all follow one another: replicas seem to be exchanged. Kinetics and errors are then "
            "wrong."
        )
        return Caveat(
            "states.exchanged", text, GIVE_RUNS_ADVICE, OCCUPANCY_RESULTS + _KINETIC_RESULTS
        )

    if sampling.start_share > _LARGEST_START_SHARE:
        text = (
            "The populations and free energies are set by where the runs started, and not by "
            f"transitions: the {n_runs} runs hold {count(sampling.entries.sum(), 'passage')} "
            "between states. They do not tell the equilibrium."
        )
        return Caveat("states.starts", text, _LONGER_RUNS, OCCUPANCY_RESULTS)

    if sampling.populations.runs_differ:
        text = (
            "The runs disagree on the populations, by more than the fluctuations within each "
            "explain. The errors are widened to match."
        )
        return Caveat("states.runs_differ", text, _LONGER_RUNS, OCCUPANCY_RESULTS)

    if sampling.populations.drifts:
        text = (
            "The populations drift, although states change quickly: either a slower motion hides "
            "in them, or the frames are of exchanged replicas. The errors are widened, but may "
            "still be too small."
        )
        remedy = "Leave out the start if it is not at equilibrium. " + GIVE_RUNS_ADVICE
        return Caveat("states.drift", text, remedy, OCCUPANCY_RESULTS)

    if sampling.excess_survival is not None and sampling.excess_survival > 0:
        text = (
            "The rates are not Markovian: states are kept for longer than they predict, as when "
            "one state hides two. They are averages over fast and slow passages."
        )
        return Caveat("states.memory", text, results=_KINETIC_RESULTS)

    # Each run that starts in a state adds a visit, so many runs can hide a lack of passages.
    is_seldom_reached = (sampling.entries < _FEW_PASSAGES) & (
        sampling.passages.visits >= FEW_VISITS
    )
    if n_runs > 1 and is_seldom_reached.any():
        text = (
            f"{states_are(is_seldom_reached)} reached by fewer than {_FEW_PASSAGES} passages, so "
            "the populations and their errors are rough."
        )
        return Caveat("states.few_passages", text, _LONGER_RUNS, OCCUPANCY_RESULTS)
    return None


def _has_walkers(time: TimeAxis) -> bool:
    """Return whether the user has labelled runs that take turns irregularly, in any pooled fit."""
    if not time.members:
        return time.given and _is_seen_now_and_then(time)
    start = 0
    for member in time.members:
        rows = slice(start, start + member.n_frames)
        if member.given and _is_seen_now_and_then(time.of_members(rows)):
            return True
        start = rows.stop
    return False


def _is_seen_now_and_then(time: TimeAxis) -> bool:
    """Return whether the frames of the longest run are irregularly spaced among all frames."""
    longest_run = max(time.by_run(), key=len)
    return len(np.unique(np.diff(longest_run))) > _MOST_SPACINGS
