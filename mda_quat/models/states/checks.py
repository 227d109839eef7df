"""The reasons not to trust the mean, the states and their number."""

from collections.abc import Iterator, Sequence

import numpy as np

from mda_quat._caveats import Caveat, advise, flagged_bodies
from mda_quat.models.states.mixture import CandidateState
from mda_quat.models.states.model import StatesModel
from mda_quat.models.states.sampling_checks import FEW_VISITS, OCCUPANCY_RESULTS, states_are
from mda_quat.models.states.steadiness import FEWEST_REFITTED, MOST_REFITTED, Unsteady
from mda_quat.poses.series import PoseSeries
from mda_quat.running.origin import Fact
from mda_quat.trajectory.restarts import GIVE_DT_ADVICE

# With fewer independent samples than this, the intervals cover the truth too seldom.
_FEW_SAMPLES = 20
# A single state needs half as many independent samples.
_FEW_SAMPLES_IN_STATE = _FEW_SAMPLES // 2

# The mixture counts its independent samples among at most this many poses.
_MOST_POSES_SEARCHED = 150_000
# The frames seem independent if at least this share of the poses are independent samples.
_SEEMINGLY_INDEPENDENT_SHARE = 0.5
# Clumps are sought in at least this many independent samples, whose entropy has a noise of 0.05 k.
_FEWEST_SAMPLES_FOR_CLUMPS = 300
# The poses lie in clumps if the entropy from neighbours is lower than that from the mixture by more
# than this, in units of k. A poor fit of the mixture leaves up to 0.2 k.
_CLUMPED_ENTROPY_GAP = 0.4

# A merged candidate gets a warning if its barrier is above this, in kT. Real side chains have
# lesser candidates in a third of healthy runs.
_NOTABLE_BARRIER = 0.55
# A candidate is called populous if it has more than this share of the frames.
_POPULOUS_SHARE = 0.018
# A populous candidate gets a warning if its barrier is above this, in kT.
_NOTABLE_BARRIER_IF_POPULOUS = 0.3

# A body has left its site if a tenth of a state's poses lie further than this from the state's
# median centre, in Å.
_FAR_FROM_SITE = 10.0
# The state also holds a site if a quarter of its poses lie within this fraction of that distance.
_SITE_FRACTION = 0.15

# The results that change with the number of states.
_COUNT_RESULTS = ("n_states", *OCCUPANCY_RESULTS)

_LONGER_RUN = "Analyse a longer run."


def judge_states(model: StatesModel) -> Iterator[Caveat]:
    """Yield the caveats on the input, on the mean, and on states that are seen too little."""
    yield from _judge_input(model)
    if model.body_means.n_ambiguous:
        yield _describe_undefined_mean(model)
    if model.n_independent < _FEW_SAMPLES:
        text = (
            f"There are too few independent samples, about {model.n_independent:.0f}, to tell "
            "the states, widths and entropy."
        )
        results = ("n_states", "state_widths", "entropy")
        yield Caveat("states.few_samples", text, _LONGER_RUN, results)
    if model.n_states > 1:
        yield from _judge_rare_states(model)


def judge_number_of_states(
    model: StatesModel, merged: Sequence[CandidateState], unsteady: Unsteady | None
) -> Iterator[Caveat]:
    """Yield the reasons to think of another number of states."""
    notable = [candidate for candidate in merged if _is_notable(candidate)]
    if _seems_shuffled(model):
        text = (
            "The frames seem independent, yet their poses lie in clumps and strands, as along a "
            "slow path. If they were shuffled, the states may be false and the errors too small."
        )
        yield Caveat("states.shuffled", text, "Analyse them in the order of time.", _COUNT_RESULTS)
    elif unsteady is not None:
        text = _describe_unsteady(model, unsteady)
        yield Caveat("states.unsteady", text, _advise_n_states(unsteady.n_states), _COUNT_RESULTS)
    elif notable:
        text = f"A small candidate state was merged {_describe_deepest(notable)}."
        yield Caveat("states.candidate", text, _advise_n_states(model.n_states + 1), _COUNT_RESULTS)

    roaming_state = _find_roaming_state(model)
    if roaming_state is not None:
        text = (
            f"State {roaming_state} holds poses in one site and poses far from it: orientation "
            "alone does not tell bound from free here."
        )
        remedy = advise("Pass [translation=True|--translation].")
        yield Caveat("states.roaming", text, remedy, _COUNT_RESULTS)


def note_merged(merged: Sequence[CandidateState]) -> tuple[Fact, ...]:
    """Return the fact that a candidate was merged, which is told even if it is worth no warning."""
    if not merged:
        return ()
    return (Fact("merged", f"a small candidate, {_describe_deepest(merged)}"),)


def _judge_input(model: StatesModel) -> Iterator[Caveat]:
    """Yield the caveats on what the states inherit from the clock, the box and the fit."""
    poses = model.poses
    if model.timeline.is_made_up and model.n_states > 1:
        text = (
            "The trajectory stores no time step, so the dwell times rest on one that the reader "
            "made up."
        )
        yield Caveat("states.no_clock", text, GIVE_DT_ADVICE, ("dwell_times",))
    if model.options.translation and _centers_are_wrapped(poses):
        text = (
            "A centre steps by over half the box, as when a molecule is wrapped, so states that "
            "differ in position may be periodic images."
        )
        remedy = advise(
            "Give [anchor=, or translation=False|--anchor, or leave out --translation]."
        )
        yield Caveat("states.wrapped", text, remedy)
    if poses.flips.any():
        text = (
            "Flips of the fit look like jumps between states about 180° apart, so the mean, the "
            "states and their kinetics may be artefacts."
        )
        yield Caveat("states.flips", text, "Fit a rigid part.", bodies=flagged_bodies(poses.flips))


def _centers_are_wrapped(poses: PoseSeries) -> bool:
    """Return whether the centres are in the laboratory frame, and jump across the box."""
    if poses.bodies.anchor is not None or not poses.box_width:
        return False
    for chunk in poses.chunks():
        # One more frame is taken, for the step into the next chunk.
        rows = poses.time.order[chunk.start : chunk.stop + 1]
        distances = np.linalg.norm(np.diff(poses.centers[rows], axis=0), axis=-1)
        if (distances > poses.box_width / 2).any():
            return True
    return False


def _describe_undefined_mean(model: StatesModel) -> Caveat:
    bodies = model.poses.bodies
    undefined = flagged_bodies(model.body_means.is_ambiguous)
    subject = "The mean orientation"
    if bodies.shape:
        subject += f" of {len(undefined)} of {len(bodies)} bodies"
    cause = "a distant one fits as well"
    if model.is_uniform:
        cause = "there is no preferred orientation"
    text = (
        f"{subject} is undefined: {cause}. The turns and their covariance are about an arbitrary "
        "point; the states and the entropy do not depend on it."
    )
    return Caveat("states.no_mean", text, results=("mean", "turns", "covariance"), bodies=undefined)


def _judge_rare_states(model: StatesModel) -> Iterator[Caveat]:
    """Yield the caveats on states that have few samples, few visits, or no frame at all."""
    assert model.mixture is not None
    samples_by_state = np.bincount(model.mixture.states_, model.mixture.n_independent_)
    is_sparse = samples_by_state < _FEW_SAMPLES_IN_STATE
    # If there are too few samples in all, another caveat has said so.
    if is_sparse.any() and model.n_independent >= _FEW_SAMPLES:
        text = (
            f"{states_are(is_sparse)} seen in too few independent samples, under "
            f"{_FEW_SAMPLES_IN_STATE}, to tell a mean pose and widths."
        )
        yield Caveat("states.sparse", text, _LONGER_RUN, ("state_means", "state_widths"))

    visits = model.kinetics.visits
    is_entered_once = visits == 1
    if is_entered_once.any():
        text = (
            f"{states_are(is_entered_once)} entered only once, so the populations, free energies, "
            "dwell times and their errors show how this run went, not equilibrium."
        )
        yield Caveat("states.entered_once", text, _LONGER_RUN, OCCUPANCY_RESULTS)

    is_seldom_entered = (visits > 1) & (visits < FEW_VISITS)
    if is_seldom_entered.any():
        text = (
            f"{states_are(is_seldom_entered)} entered fewer than {FEW_VISITS} times, so the "
            "populations and their errors are rough."
        )
        yield Caveat("states.few_visits", text, _LONGER_RUN, OCCUPANCY_RESULTS)

    is_empty = model.occupancy.populations == 0
    if is_empty.any():
        yield Caveat("states.empty", f"{states_are(is_empty)} empty.", "Ask for fewer states.")


def _seems_shuffled(model: StatesModel) -> bool:
    """Return whether the frames seem independent, although their poses lie in clumps."""
    if model.n_states < 2:
        return False
    missing = model.poses.missing
    n_poses = min(missing.size - int(np.count_nonzero(missing)), _MOST_POSES_SEARCHED)
    fewest_samples = max(_SEEMINGLY_INDEPENDENT_SHARE * n_poses, _FEWEST_SAMPLES_FOR_CLUMPS)
    is_clumped = model.neighbor_entropy < model.entropy - _CLUMPED_ENTROPY_GAP
    return model.n_independent >= fewest_samples and is_clumped


def _describe_unsteady(model: StatesModel, unsteady: Unsteady) -> str:
    text = (
        f"The number of states is not steady: {unsteady.subset} gives {unsteady.n_states}, and "
        f"not {model.n_states}."
    )
    if unsteady.joined is None:
        return f"{text} State {unsteady.split} may be two."
    assert model.mixture is not None
    first, second = unsteady.joined
    barriers = model.mixture.evidence_["barriers"]
    barrier = min(barriers[first, second], barriers[second, first])
    return (
        f"{text} States {first} and {second} may be one: the barrier between them is only "
        f"{barrier:.1f} kT."
    )


def _is_notable(candidate: CandidateState) -> bool:
    """Return whether a merged candidate is worth a warning."""
    if candidate.population > _POPULOUS_SHARE:
        return candidate.barrier > _NOTABLE_BARRIER_IF_POPULOUS
    return candidate.barrier > _NOTABLE_BARRIER


def _describe_deepest(candidates: Sequence[CandidateState]) -> str:
    """Return in words where the candidate behind the highest barrier was merged to."""
    deepest = max(candidates, key=lambda candidate: candidate.barrier)
    return (
        f"into state {deepest.state}: it holds {deepest.population:.1%} of the frames, "
        f"{deepest.angle:.0f}° away, behind a barrier of only {deepest.barrier:.1f} kT"
    )


def _advise_n_states(n_states: int) -> str:
    return advise("Look at the plot, and try [n_states={n}|--n-states {n}].", n=n_states)


def _find_roaming_state(model: StatesModel) -> int | None:
    """Return a state of orientation whose poses lie partly in one site, and partly far from it."""
    poses = model.poses
    if model.options.translation or poses.bodies.anchor is None or len(poses.bodies) > 1:
        return None
    stride = 1 + len(poses) // MOST_REFITTED
    for state in np.flatnonzero(~model.is_free):
        centers = poses.centers[::stride][model.labels[::stride] == state]
        if len(centers) < FEWEST_REFITTED:
            continue
        distances = np.linalg.norm(centers - np.median(centers, axis=0), axis=1)
        near, far = np.percentile(distances, [25, 90])
        if far > _FAR_FROM_SITE and near < _SITE_FRACTION * far:
            return int(state)
    return None
