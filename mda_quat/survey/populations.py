"""The wells that an angle visits, how often it changes between them, and the words for both."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from mda_quat._arrays import Floats, Ints
from mda_quat._caveats import Caveat
from mda_quat._wording import count, duration, listed
from mda_quat.models.states.sampling_checks import FEW_VISITS
from mda_quat.stats.wells import Wells, find_wells
from mda_quat.trajectory.time_axis import TimeAxis

# If more than this share of the steps are changes, others go unseen between the frames.
_SHARE_OF_STEPS_TOO_FAST = 0.2
# A share that is nearer than this to 0 or to 1 is not rounded to a whole percentage.
_ONE_PERCENT = 0.01


@dataclass(frozen=True)
class Changes:
    """How often something changes during the runs."""

    number: int
    is_lower_bound: bool  #: Whether changes are so frequent that the frames miss some.
    #: The mean time between changes in ps. It is None unless they are many, can all be counted,
    #: and the time step is known.
    interval: float | None

    @classmethod
    def of(cls, number: int, time: TimeAxis) -> "Changes":
        """Return what a number of changes means in these frames."""
        is_lower_bound = number > max(_SHARE_OF_STEPS_TOO_FAST * len(time.times), 2)
        knows_step = time.clock == "stored" or bool(time.dt)
        interval = None
        if number >= FEW_VISITS and knows_step and not is_lower_bound:
            interval = float(np.nansum(time.step_durations().durations) / number)
        return cls(number, is_lower_bound, interval)


@dataclass(frozen=True, eq=False)
class VisitedWells:
    """The wells of an angle, the most populated first."""

    centers: Floats  #: (n_wells,), in degrees.
    populations: Floats  #: (n_wells,), with sum 1.
    labels: Ints  #: (n_frames,): the well of each frame, or -1 where the angle is NaN.
    changes: Changes

    def __len__(self) -> int:
        return len(self.centers)

    @classmethod
    def of(cls, wells: Wells, time: TimeAxis) -> "VisitedWells":
        """Return the wells that were found in a series, whose frames were in order of time."""
        known_labels = wells.labels[wells.labels >= 0]
        populations = np.bincount(known_labels) / len(known_labels)
        labels = np.empty(len(wells.labels), dtype=np.intp)
        labels[time.order] = wells.labels
        # A well whose core no frame enters comes last, and has no population.
        centers = wells.centers[: len(populations)]
        return cls(centers, populations, labels, Changes.of(wells.n_transitions, time))


def visited_wells(degrees: Floats, time: TimeAxis, least_apart: float) -> VisitedWells:
    """Return the wells of an angle ``(n_frames,)`` that are `least_apart` degrees apart or more."""
    rows = time.order
    is_within_run = np.diff(time.runs[rows]) == 0
    wells = find_wells(degrees[rows], is_within_run, least_apart, periodic=True)
    return VisitedWells.of(wells, time)


def judge_changes(changes: Changes) -> list[Caveat]:
    """Return a caveat if the changes are too frequent to be counted."""
    if not changes.is_lower_bound:
        return []
    text = "It changes so often that more changes go unseen between the frames."
    return [Caveat("survey.too_fast", text, "Save frames more often to count them.")]


def judge_wells(wells: VisitedWells) -> list[Caveat]:
    """Return a caveat if the changes are too frequent to count, or too few to give populations."""
    if wells.changes.is_lower_bound:
        return judge_changes(wells.changes)
    if wells.changes.number < FEW_VISITS * len(wells):
        text = "With so few changes, the shares show how this run went, and not equilibrium."
        return [Caveat("survey.few_changes", text, "Analyse a longer run.")]
    return []


def percent(share: float) -> str:
    """Return a share as a percentage, which is never rounded to all or nothing."""
    if 0 < share < _ONE_PERCENT:
        return "under 1 %"
    if 1 - _ONE_PERCENT < share < 1:
        return "over 99 %"
    return f"{100 * share:.0f} %"


def percentages(shares: Iterable[float]) -> str:
    """Return some shares as a list in prose, such as ``70 % and 30 %``."""
    return listed([percent(share) for share in shares])


def how_often(changes: Changes) -> str:
    """Return words such as ``once`` or ``12 times (every 3.2 ns)``, for one change or more."""
    if changes.number == 1:
        return "once"
    if changes.number == 2:
        return "twice"
    times = count(changes.number, "time")
    if changes.is_lower_bound:
        return f"at least {times}"
    if changes.interval is None:
        return times
    return f"{times} (every {duration(changes.interval, 2)})"


def word_changes(changes: Changes) -> str:
    """Return words such as ``changes twice``, or that each run keeps its well."""
    if changes.number:
        return f"changes {how_often(changes)}"
    return "keeps one in each run"
