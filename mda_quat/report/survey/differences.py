"""How much each part differs between conditions, and whether chance would do as much."""

import math
from itertools import combinations
from typing import NamedTuple

import numpy as np

from mda_quat._arrays import Floats, Ints, norm
from mda_quat._caveats import Caveat
from mda_quat.molecules.parts.subjects import Subject
from mda_quat.poses.ranking import turns_in_degrees
from mda_quat.poses.series import PoseSeries
from mda_quat.report.survey.drafts import Draft, listed, percent
from mda_quat.report.survey.small_parts import rotamer_name
from mda_quat.stats import differences
from mda_quat.stats.time_series import statistical_inefficiency
from mda_quat.stats.wells import find_wells
from mda_quat.trajectory.time_axis import TimeAxis

SIGNIFICANT = 0.05
_LEAST_TURN, _LEAST_SHIFT, _LEAST_SHARE = (
    3.0,
    0.5,
    0.1,
)  # degrees, Å, and of the frames: that matter
_APART = 0.9  # of the frames: conditions that share fewer wells than the rest are wholly apart


class Difference(NamedTuple):
    """Of one part."""

    draft: Draft
    size: float  #: from 0 for alike to 1 for no overlap
    chance: float  #: before allowing for the number of parts
    matters: bool
    untestable: bool = False  #: wholly apart, but never changing within a run


class Pooled(NamedTuple):
    """The frames of all conditions, one run after another."""

    names: list[str]
    conditions: Ints
    runs: Ints

    @classmethod
    def of(cls, times: dict[str, list[TimeAxis]]) -> "Pooled":
        """Return the frames of each system, in its order of time."""
        own = [(k, time.runs[time.order]) for k, each in enumerate(times.values()) for time in each]
        starts = np.concatenate([np.append(True, np.diff(runs) != 0) for _, runs in own])
        return cls(
            list(times), np.concatenate([0 * runs + k for k, runs in own]), np.cumsum(starts) - 1
        )

    def split(self, values: Floats, condition: int) -> list[Floats]:
        """Return the finite values of each of a condition's runs."""
        rows = np.flatnonzero((self.conditions == condition) & np.isfinite(values))
        return np.split(values[rows], np.flatnonzero(np.diff(self.runs[rows])) + 1)


def pooled_turns(series: list[PoseSeries]) -> Floats:
    """Return the rotation vectors in degrees about the mean of all, for lone bodies alike."""
    q = np.concatenate([poses.quaternions[poses.time.order, 0] for poses in series])
    return turns_in_degrees(q, series[0].bodies.symmetry[0])


def differ_in_mean(
    subject: Subject, pooled: Pooled, turns: Floats, centers: Floats | None
) -> tuple[Difference, Floats]:
    """Compare mean poses. Return also the turn along the largest difference."""
    values = turns if centers is None else np.hstack([turns, centers])
    count = len(pooled.names)
    means = np.array([np.nanmean(values[pooled.conditions == k], axis=0) for k in range(count)])
    pairs = list(combinations(range(count), 2))
    axes = np.eye(values.shape[1])
    within = np.nan_to_num(values - means[pooled.conditions])
    for block in range(0, values.shape[1], 3):  # a stiff direction shows a small change
        part = slice(block, block + 3)
        axes[part, part] = np.linalg.eigh(within[:, part].T @ within[:, part])[1].T
    chances = [
        differences.chance_of_same_mean(pooled.split(along, a), pooled.split(along, b))
        for along in axes @ values.T
        for a, b in pairs
    ]
    widths = (within @ axes.T).std(axis=0) + 1e-9
    a, b = max(pairs, key=lambda pair: norm((means[pair[1]] - means[pair[0]]) @ axes.T / widths))
    step = means[b] - means[a]
    turn, shift = float(norm(step[:3])), float(np.linalg.norm(step[3:]))
    text = (
        f"In {pooled.names[b]} it is turned by {turn:.0f}°"
        + f" and shifted by {shift:.1f} Å" * (centers is not None)
    )
    text += f" from where it is in {pooled.names[a]}, against {subject.against}."
    draft = Draft(subject.kind, subject.name, subject, text, numbers={"angle": turn})
    size = math.erf(np.linalg.norm(step @ axes.T / widths) / np.sqrt(8))
    chance = min(min(chances) * len(chances), 1)
    found = Difference(draft, size, chance, turn > _LEAST_TURN or shift > _LEAST_SHIFT)
    return found, turns @ step[:3] / (turn or 1)


def differ_in_wells(subject: Subject, pooled: Pooled, angles: Floats, apart: float) -> Difference:
    """Compare the populations of the wells of an angle."""
    wells = find_wells(angles, np.diff(pooled.runs) == 0, apart, periodic=True)
    kind = "rotamer" if subject.kind == "torsion" else subject.kind
    shape = len(pooled.names), len(wells.centers)
    populations, counts, events, lengths, n_runs = *np.zeros((3, *shape)), *np.zeros((2, shape[0]))
    for condition, well in np.ndindex(shape):
        runs = pooled.split(np.where(wells.labels < 0, np.nan, wells.labels == well), condition)
        inside = np.concatenate(runs)
        populations[condition, well], lengths[condition], n_runs[condition] = (
            inside.mean(),
            len(inside),
            len(runs),
        )
        passages = sum(np.count_nonzero(np.diff(run)) for run in runs)
        events[condition, well] = passages + len(runs)
        starts = np.cumsum([0, *map(len, runs[:-1])])
        counts[condition, well] = (
            len(inside) / statistical_inefficiency(inside - inside.mean(), starts)[0]
            if np.ptp(inside)
            else np.nan
        )
    counts = differences.fill_counts(counts, lengths, n_runs)
    chance = differences.chance_of_equal(populations, counts, events)
    size = max(np.abs(a - b).sum() / 2 for a, b in combinations(populations, 2))
    well = int(np.ptp(populations, axis=0).argmax())
    what = (
        f"the rotamer {rotamer_name(wells.centers[well])}"
        if kind == "rotamer"
        else "one of its positions"
    )
    parts = [
        f"{percent(p)} in {name}"
        for p, name in zip(populations[:, well], pooled.names, strict=True)
    ]
    text = f"The share of {what} is {listed(parts)}."
    draft = Draft(kind, subject.name, subject, text, numbers={"populations": populations})
    untestable = bool(size > _APART and not wells.changes)
    return Difference(draft, float(size), chance, bool(size > _LEAST_SHARE), untestable)


def rank_differences(found: list[Difference]) -> list[Draft]:
    """Give a score to those that are findings: the significant, and after them the untestable."""
    chances = differences.holm(np.array([each.chance for each in found]))
    for each, chance in zip(found, chances, strict=True):
        draft = each.draft
        draft.numbers |= {"p_value": float(chance), "difference": each.size}
        if chance < SIGNIFICANT and each.matters:
            draft.score = 1 + each.size + 1e-6 * draft.numbers.get("angle", 0)
            p = "< 0.001" if chance < 0.001 else f"= {chance:.2g}"
            draft.text += f" That is beyond chance (p {p}, allowing for {len(found)} tests)."
        elif each.untestable:
            draft.score = each.size / 2
            text = "It never changes within a run, so this may only show how each run was started."
            draft.caveats.append(Caveat("survey.untestable", text, "Run longer, or more replicas."))
    return [each.draft for each in sorted(found, key=lambda each: -each.size)]
