"""Reasons to doubt the number of states, their populations and their rates."""

from collections.abc import Iterator

import numpy as np

from mda_quat._arrays import Ints
from mda_quat._caveats import Caveat, advise
from mda_quat.poses.occupancy import Sampling
from mda_quat.poses.series import PoseSeries
from mda_quat.poses.state_checks import roaming_state
from mda_quat.poses.states import Findings
from mda_quat.report.fit import judge_order
from mda_quat.report.results import DistributionResults
from mda_quat.report.states import FEW_VISITS, OCCUPANCY, states_are
from mda_quat.report.summary import count
from mda_quat.trajectory.runs import GIVE_RUNS

_FROM_STARTS = 0.25  # of the populations: the starts then shift them by more than a usual error
_CLUMPED = 0.4  # k by which near neighbours lower the entropy; a poor fit leaves up to 0.2
_SEEM_INDEPENDENT, _FEWEST_CLUMPED = 0.5, 300  # of the poses; and in all, for a noise of 0.05 k
# A candidate is worth a warning behind the first barrier, in kT; or behind the second, if it has
# this share of the frames. Real side chains have lesser ones in a third of healthy runs.
_DEEP, _WEIGHTY = {False: 0.55, True: 0.3}, 0.018
_KINETICS = ("visits", "dwell_times", "rates")


def on_number(
    results: DistributionResults, poses: PoseSeries, labels: Ints, findings: Findings
) -> Iterator[Caveat]:
    """Yield the reasons to think of another number of states."""
    n, touched = results.n_states, ("n_states", *OCCUPANCY)

    def ask_for(number: int) -> str:
        return advise("Look at the plot, and try [n_states={n}|--n-states {n}].", n=number)

    n_poses = min(poses.missing.size - int(np.count_nonzero(poses.missing)), 150_000)
    independent = results.n_independent >= max(_SEEM_INDEPENDENT * n_poses, _FEWEST_CLUMPED)
    if n > 1 and independent and results.neighbor_entropy < results.entropy - _CLUMPED:
        text = (
            "The frames seem independent, yet their poses lie in clumps and strands, as along a "
            "slow path. If they were shuffled, the states may be false and the errors too small."
        )
        yield Caveat("states.shuffled", text, "Analyse them in the order of time.", touched)
    elif (unsteady := findings.unsteady) is not None:
        what = f"State {unsteady.split} may be two"
        if unsteady.joined and results.mixture is not None:
            first, second = unsteady.joined
            barriers = results.mixture.evidence_["barriers"]
            what = (
                f"States {first} and {second} may be one: the barrier between them is only "
                f"{min(barriers[first, second], barriers[second, first]):.1f} kT"
            )
        text = (
            f"The number of states is not steady: {unsteady.part} gives {unsteady.n_states}, and "
            f"not {n}. {what}."
        )
        yield Caveat("states.unsteady", text, ask_for(unsteady.n_states), touched)
    elif notable := [each for each in findings.merged if each[3] > _DEEP[each[0] > _WEIGHTY]]:
        text = f"A small candidate state was merged {_describe(notable)}."
        yield Caveat("states.candidate", text, ask_for(n + 1), touched)
    if (
        results.turns.shape[-1] == 3
        and (state_ := roaming_state(poses, labels, results.free)) is not None
    ):
        text = (
            f"State {state_} holds poses in one site and poses far from it: orientation alone does "
            "not tell bound from free here."
        )
        yield Caveat(
            "states.roaming", text, advise("Pass [translation=True|--translation]."), touched
        )


def notes(findings: Findings) -> list[list[str]]:
    """Return the facts for the summary that are worth no warning."""
    return (
        [["merged", f"a small candidate, {_describe(findings.merged)}"]] if findings.merged else []
    )


def _describe(merged: list[tuple[float, int, float, float]]) -> str:
    weight, state, degrees, dip = max(merged, key=lambda each: each[-1])
    return (
        f"into state {state}: it holds {weight:.1%} of the frames, {degrees:.0f}° away, behind a "
        f"barrier of only {dip:.1f} kT"
    )


def on_sampling(
    results: DistributionResults, poses: PoseSeries, sampling: Sampling
) -> Iterator[Caveat]:
    """Yield the reasons not to trust the populations and the rates."""
    if out_of_order := list(judge_order(poses, "states")):
        yield from out_of_order
        return
    if results.n_states < 2:
        return
    longer, time = "Analyse longer runs.", poses.time
    if sampling.period > 1:
        text = (
            f"The state changes only at every {sampling.period} frames, so these do not all follow "
            "one another: replicas seem to be exchanged. Kinetics and errors are then wrong."
        )
        yield Caveat("states.exchanged", text, GIVE_RUNS, OCCUPANCY + _KINETICS)
    elif sampling.start_share > _FROM_STARTS:
        text = (
            "The populations and free energies are set by where the runs started, and not by "
            f"transitions: the {time.n_runs} runs hold {count(sampling.entries.sum(), 'passage')} "
            "between states. They do not tell the equilibrium."
        )
        yield Caveat("states.starts", text, longer, OCCUPANCY)
    elif sampling.populations.runs_differ:
        text = (
            "The runs disagree on the populations, by more than the fluctuations within each "
            "explain. The errors are widened to match."
        )
        yield Caveat("states.runs_differ", text, longer, OCCUPANCY)
    elif sampling.populations.drifts:
        text = (
            "The populations drift, although states change quickly: either a slower motion hides "
            "in them, or the frames are of exchanged replicas. The errors are widened, but may "
            "still be too small."
        )
        yield Caveat(
            "states.drift",
            text,
            "Leave out the start if it is not at equilibrium. " + GIVE_RUNS,
            OCCUPANCY,
        )
    elif sampling.memory > 0:
        text = (
            "The rates are not Markovian: states are kept for longer than they predict, as when "
            "one state hides two. They are averages over fast and slow passages."
        )
        yield Caveat("states.memory", text, "", _KINETICS)
    elif (
        time.n_runs > 1
        and (seldom := (sampling.entries < FEW_VISITS - 1) & (results.visits >= FEW_VISITS)).any()
    ):
        text = (
            f"{states_are(seldom)} reached by fewer than {FEW_VISITS - 1} passages, so the "
            "populations and their errors are rough."
        )
        yield Caveat("states.few_passages", text, longer, OCCUPANCY)
    if time.given and len(np.unique(np.diff(max(time.by_run(), key=len)))) > 2:
        text = (
            "Each run is seen only now and then, as in replica exchange. The populations allow for "
            "that, but dwell times and rates are not those of an undisturbed run."
        )
        yield Caveat("states.walkers", text, "", _KINETICS)
