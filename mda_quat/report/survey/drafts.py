"""A finding before it is ranked, and the words and pictures that all kinds share."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mda_quat._arrays import Floats, Ints
from mda_quat._caveats import Caveat
from mda_quat.molecules.parts.subjects import Subject
from mda_quat.poses.scenes import Scene
from mda_quat.poses.series import PoseSeries
from mda_quat.report.states import FEW_VISITS
from mda_quat.report.summary import count, duration
from mda_quat.stats.time_series import spread_points
from mda_quat.stats.wells import Wells
from mda_quat.trajectory.time_axis import TimeAxis

_MOST_POINTS = 1200  # of a series in a picture
_BEYOND_NOISE = 4.0  # times the variance that the fit's own RMSD explains
_TOO_FAST = 0.2  # of the steps: with so many changes, others go unseen between the frames

#: Findings rank by these, and within each by a score below 1.
LEAVES, DOMAIN, LIGAND, HELIX, FRAGMENT, SIDE_CHAIN = 6, 5, 4, 3, 2, 1


@dataclass
class Draft:
    """What was seen of one part. It is a finding if it has a score."""

    kind: str
    name: str
    subject: Subject
    text: str
    score: float | None = None
    caveats: list[Caveat] = field(default_factory=list)
    numbers: dict[str, Any] = field(default_factory=dict)
    picture: dict[str, Any] = field(default_factory=dict)
    counterparts: list[Subject] = field(default_factory=list)  #: in the further systems
    #: How it is had alone: "hinge", "helix", "membrane", "pose", "states" or "flips"
    recipe: str = "states"


def below_one(value: float, half: float) -> float:
    """Return a score that grows with `value`, and is a half at `half`."""
    return float(value / (value + half))


def picture(
    scene: Scene, time: TimeAxis, series: dict[str, Floats], labels: Ints | None = None
) -> dict[str, Any]:
    """Return a scene and some series against time, thinned, as plain values."""
    n = len(time.times)
    rows = np.unique((spread_points(min(n, _MOST_POINTS)) * n).astype(np.intp))
    return {
        **scene._asdict(),
        # Runs whose clocks overlap would be drawn over each other.
        "times": time.times[rows]
        if (in_order := (np.diff(time.times) > 0).all())
        else time.frames[rows],
        "by_frame": not in_order,
        "assumed": time.clock == "none" and not time.dt,
        "titles": list(series),
        "values": np.array([values[rows] for values in series.values()], dtype=np.float32),
        "labels": None if labels is None else labels[rows].astype(np.int16),
    }


def usual_range(values: Floats) -> tuple[float, float]:
    """Return the range that holds nine in ten of the values."""
    low, high = np.nanquantile(values, [0.05, 0.95])
    return float(low), float(high)


def exceeds_noise(poses: PoseSeries, degrees: Floats, axis: Floats) -> bool:
    """Return whether a lone body's turns about an axis are more than its atoms' jitter makes."""
    atoms = poses.bodies.centered
    inertia = np.sum(atoms**2) - np.sum((atoms @ axis) ** 2)
    jitter = np.nanmean(poses.rmsd**2) / max(3 - 6 / len(atoms), 1)
    return bool(np.nanvar(np.radians(degrees)) > _BEYOND_NOISE * jitter / inertia)


def shares(labels: Ints) -> Floats:
    """Return the population of each label."""
    return np.bincount(labels[labels >= 0]) / np.count_nonzero(labels >= 0)


def percent(share: float) -> str:
    """Return a share, never rounded to all or nothing."""
    if 0 < share < 0.01 or 0.99 < share < 1:
        return "under 1 %" if share < 0.5 else "over 99 %"
    return f"{100 * share:.0f} %"


def listed(words: list[str]) -> str:
    """Return ``a, b and c``."""
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def how_often(changes: int, time: TimeAxis) -> str:
    """Return ``once``, or ``12 times (every 3.2 ns)``."""
    if changes <= 2:
        return "once" if changes == 1 else "twice"
    if changes > _TOO_FAST * len(time.times):
        return f"at least {count(changes, 'time')}"
    if changes < FEW_VISITS or (time.clock != "stored" and not time.dt):
        return count(changes, "time")
    return f"{count(changes, 'time')} (every {duration(np.nansum(time.steps()[1]) / changes, 2)})"


def changes_of(wells: Wells, time: TimeAxis) -> str:
    """Return ``changes twice``, or that each run keeps its well."""
    return f"changes {how_often(wells.changes, time)}" if wells.changes else "keeps one in each run"


def judge_changes(changes: int, time: TimeAxis, wells: Wells | None = None) -> list[Caveat]:
    """Doubt the populations if changes are few, and their number if they are many."""
    if changes > max(_TOO_FAST * len(time.times), 2):
        text = "It changes so often that more changes go unseen between the frames."
        return [Caveat("survey.too_fast", text, "Save frames more often to count them.")]
    if wells is not None and changes < FEW_VISITS * len(wells.centers):
        text = "With so few changes, the shares show how this run went, and not equilibrium."
        return [Caveat("survey.few_changes", text, "Analyse a longer run.")]
    return []
