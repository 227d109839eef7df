"""What a distribution has to say about itself: its caveats and its findings."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from mda_quat._arrays import Bools, Floats
from mda_quat._caveats import Caveat, advise, which
from mda_quat.poses.series import PoseSeries
from mda_quat.report.fit import seen_from, subject
from mda_quat.report.results import AnalysisResults, DistributionResults
from mda_quat.report.summary import MOST_LISTED, Summary, count, rounded
from mda_quat.rotation.algebra import angle
from mda_quat.trajectory.restarts import GIVE_DT

_FEW_SAMPLES = 20  # independent ones, below which intervals cover too seldom; a state needs half
FEW_VISITS = 5  # a population is then known to no better than half of itself
_RESOLVED = 5  # frames in a stay: with fewer, over a tenth of the stays have no frame
OCCUPANCY = ("populations", "free_energies", "dwell_times")


def caveats(results: DistributionResults, poses: PoseSeries, wraps: bool) -> Iterator[Caveat]:
    """Yield the reasons not to trust the statistics; `wraps` is whether centres that count do."""
    longer = "Analyse a longer run."
    if poses.time.clock == "none" and not poses.time.dt and results.n_states > 1:
        text = (
            "The trajectory stores no time step, so the dwell times rest on one that the reader "
            "made up."
        )
        remedy = GIVE_DT
        yield Caveat("states.no_clock", text, remedy, ("dwell_times",))
    if wraps:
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
        yield Caveat("states.flips", text, "Fit a rigid part.", bodies=which(poses.flips))
    if undefined := which(np.atleast_1d(results.mean_ambiguous)):
        whose = f" of {len(undefined)} of {len(poses.bodies)} bodies" if poses.bodies.shape else ""
        cause = (
            "there is no preferred orientation" if results.uniform else "a distant one fits as well"
        )
        text = (
            f"The mean orientation{whose} is undefined: {cause}. The turns and their covariance "
            "are about an arbitrary point; the states and the entropy do not depend on it."
        )
        yield Caveat("states.no_mean", text, "", ("mean", "turns", "covariance"), undefined)
    if results.n_independent < _FEW_SAMPLES:
        text = (
            f"There are too few independent samples, about {results.n_independent:.0f}, to tell "
            "the states, widths and entropy."
        )
        yield Caveat("states.few_samples", text, longer, ("n_states", "state_widths", "entropy"))
    if results.mixture is None or results.n_states < 2:
        return
    mixture, visits = results.mixture, results.visits
    sparse = np.bincount(mixture.states_, mixture.n_independent_) < _FEW_SAMPLES / 2
    if sparse.any() and results.n_independent >= _FEW_SAMPLES:
        text = (
            f"{states_are(sparse)} seen in too few independent samples, under {_FEW_SAMPLES // 2}, "
            "to tell a mean pose and widths."
        )
        yield Caveat("states.sparse", text, longer, ("state_means", "state_widths"))
    if (once := visits == 1).any():
        text = (
            f"{states_are(once)} entered only once, so the populations, free energies, dwell times "
            "and their errors show how this run went, not equilibrium."
        )
        yield Caveat("states.entered_once", text, longer, OCCUPANCY)
    if (seldom := (visits > 1) & (visits < FEW_VISITS)).any():
        text = (
            f"{states_are(seldom)} entered fewer than {FEW_VISITS} times, so the populations and "
            "their errors are rough."
        )
        yield Caveat("states.few_visits", text, longer, OCCUPANCY)
    if (empty := results.populations == 0).any():
        yield Caveat("states.empty", f"{states_are(empty)} empty.", "Ask for fewer states.")


def summary(results: DistributionResults, poses: PoseSeries, of_fit: Summary) -> Summary:
    """Return the account of the fit, followed by that of the distribution."""
    facts = [
        fact
        for fact in of_fit.facts
        if fact[0] not in ("angle", "RMSD", "anchored RMSD", "ambiguous")
    ]
    if poses.bodies.shape:
        spread = f"{np.nanmin(results.spread):.3g}° to {np.nanmax(results.spread):.3g}°"
        undefined = np.count_nonzero(results.mean_ambiguous)
        mean = f"undefined for {undefined} of {len(poses.bodies)} bodies"
        facts.append(("mean", mean if undefined else "one for each body"))
    else:
        spread = f"{results.spread:.3g}° about the mean"
        mean = f"{np.degrees(angle(results.mean)):.1f}° from the reference"
        facts.append(("mean", "undefined" if results.mean_ambiguous else mean))
    facts.append(("spread", spread))
    rows, seen = _rows(results, bool(poses.time.members)), seen_from(poses)
    if results.mixture is None:
        facts.append(("states", "not pooled, as the bodies share no template"))
        found: list[str] = [
            "The bodies have different references, so their states are not pooled. Each has a "
            f"mean and a spread of its own, from {spread}. "
            + advise(
                "To find states, [take one with .body(name), or give one template as reference=, "
                "and as anchor_reference= if each has an anchor|select one, or give --template]."
            )
        ]
    else:
        states = f"{results.n_states}, from {count(results.mixture.n_components_, 'Gaussian')}"
        if results.uniform:
            states = f"{states}, by position alone; " * bool(rows) + "no preferred orientation"
            places = f" There are {count(len(rows), 'state')}, by position alone." * bool(rows)
            found = [f"There is no preferred orientation {seen}.{places}"]
        elif len(rows) == 1:
            found = [
                f"There is one orientational state {seen}. Its widths, as standard deviations "
                f"about its principal axes, are {rows[0]['widths °'].replace(' ', '°, ')}°. "
                f"Frame {rows[0]['frame']} shows it."
            ]
        else:
            found = [f"There are {len(rows)} orientational states {seen}."]
            found += [_sentence(results, *each) for each in enumerate(rows[:MOST_LISTED])]
        entropy = (
            f"{results.entropy:.2f} k (mixture), {results.neighbor_entropy:.2f} k (neighbours)"
        )
        facts += [
            ("states", states),
            ("samples", f"about {results.n_independent:.0f} independent within states"),
            ("entropy", f"{entropy}, against free rotation"),
            *_on_rates(results, poses),
        ]
    return Summary(
        of_fit.title,
        facts,
        [list(rows[0]), *(list(row.values()) for row in rows)] if rows else of_fit.table,
        f"Orientational states of {subject(poses)}",
        [*found, *of_fit.paragraphs[1:]],
        "Each orientation as a point in the ball of turns about the mean, with an ellipsoid for "
        "each state; the populations; the angles beside those of free rotation; and the angle "
        "against time.",
    )


def _on_rates(results: DistributionResults, poses: PoseSeries) -> list[tuple[str, str]]:
    if results.n_states < 2 or "rates" not in results:
        return []
    durations = poses.time.steps()[1]
    step = np.median(durations[np.isfinite(durations)]) if np.isfinite(durations).any() else np.inf
    if results.dwell_times.min() < _RESOLVED * step:
        return [("rates", "too low, and dwell times too long: stays between frames go unseen")]
    verdicts = {None: "too few passages to test", True: "Markovian", False: "not Markovian"}
    return [("rates", verdicts[results.markovian])]


def _rows(results: DistributionResults, pooled: bool) -> list[dict[str, str]]:
    """Return each state's cells of the table, by their heading."""

    def with_errors(values: Floats, errors: Any) -> list[str]:
        digits = 2 if 0 < errors.max(initial=0) < 0.3 else 1
        return [f"{v:.{digits}f} ± {e:.{digits}f}" for v, e in zip(values, errors, strict=True)]

    def triples(rows: Floats, style: str) -> list[str]:
        return [" ".join(format(value, style) for value in row) for row in rows]

    columns = {"state": state_names(results)}
    columns["population %"] = with_errors(
        100 * results.populations, 100 * results.population_errors
    )
    if results.free_energies is not None:
        columns["ΔG kJ/mol"] = with_errors(results.free_energies, results.free_energy_errors)
    columns["angle °"] = [f"{value:.1f}" for value in np.degrees(angle(results.state_means))]
    columns["widths °"] = triples(results.state_widths, ".3g")
    if results.turns.shape[-1] == 6:
        columns["widths Å"] = triples(results.state_center_widths, ".2f")
    columns["dwell ps"] = [f"{value:.4g}" for value in results.dwell_times]
    columns["visits"] = [str(value) for value in results.visits]
    columns["frame"] = [str(value) for value in results.representative_frames]
    if pooled:
        columns["of run"] = [str(value) for value in results.representative_runs]
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _sentence(results: DistributionResults, state: int, row: dict[str, str]) -> str:
    text = f"State {row['state']} holds {row['population %']} % of the frames"
    if state and "ΔG kJ/mol" in row:
        text += f", which puts it {row['ΔG kJ/mol']} kJ/mol above state 0"
    text += f". It is entered {count(results.visits[state], 'time')}"
    if np.isfinite(results.dwell_times[state]):
        text += f", and lasts {rounded(results.dwell_times[state])} ps on average"
    return f"{text}." + f" Frame {row['frame']} shows it." * (row["frame"] != "-1")


def state_names(results: AnalysisResults) -> list[str]:
    """Return the number of each state, with a word for the free one."""
    free = results.get("free", [False] * results["n_states"])  # release 0.1 did not save it
    return [f"{state} (free)" if each else str(state) for state, each in enumerate(free)]


def states_are(chosen: Bools) -> str:
    """Return ``State 1 is`` or ``States 1, 2 are``."""
    numbers = ", ".join(map(str, np.flatnonzero(chosen)))
    return f"State {numbers} is" if chosen.sum() == 1 else f"States {numbers} are"
