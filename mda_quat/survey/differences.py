"""Two ways to compare a target between conditions: by its mean pose, or by the wells of an angle.

Each kind of finding chooses one of them in its ``compare`` method.
"""

import math
from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple

import numpy as np

from mda_quat._arrays import Floats, norm
from mda_quat._caveats import Caveat
from mda_quat._wording import listed
from mda_quat.poses.scenes import conditions_scene
from mda_quat.stats import significance
from mda_quat.stats.time_series import statistical_inefficiency
from mda_quat.stats.wells import find_wells
from mda_quat.survey.model import NamedNumbers
from mda_quat.survey.pictures import Picture, histograms
from mda_quat.survey.pooling import PooledFrames, PooledTarget
from mda_quat.survey.populations import percent

# A mean pose that is turned by more than this many degrees differs by enough to matter.
_LEAST_TURN = 3.0
# A mean pose that is shifted by more than this many Å differs by enough to matter.
_LEAST_SHIFT = 0.5
# Populations differ by enough to matter if more than this share of the frames changes its well.
_LEAST_SHARE = 0.1
# Conditions are wholly apart if more than this share of the frames changes its well.
_SHARE_WHOLLY_APART = 0.9
# This is added to a standard deviation, so that a body at rest does not divide by zero.
_LEAST_WIDTH = 1e-9


@dataclass(frozen=True, eq=False, kw_only=True)
class Difference:
    """How one target differs between conditions."""

    text: str
    numbers: NamedNumbers
    size: float  #: From 0 for conditions that are alike to 1 for those that do not overlap.
    p_value: float  #: Before allowing for the number of targets that are tested.
    #: None if the difference is too small to matter, however significant it may be.
    picture: Picture | None
    caveats: tuple[Caveat, ...] = ()
    #: Whether the conditions are wholly apart, but no run ever changes, so that nothing is proved.
    is_untestable: bool = False
    turn: float = 0.0  #: In degrees. Of two differences of one size, the larger turn comes first.


@dataclass(frozen=True, eq=False, kw_only=True)
class PoseShift:
    """The step between the mean poses of the two conditions that differ most."""

    from_condition: str
    to_condition: str
    anchor_in_words: str
    rotation_vector: Floats  #: (3,), in degrees.
    turn: float  #: The length of that vector.
    shift: float | None  #: In Å, or None if only the orientations were compared.
    size: float
    p_value: float

    @property
    def matters(self) -> bool:
        """Whether the step is large enough to report."""
        if self.shift is not None and self.shift > _LEAST_SHIFT:
            return True
        return self.turn > _LEAST_TURN


@dataclass(frozen=True, eq=False, kw_only=True)
class PopulationShift:
    """The populations of the wells of an angle, in each condition."""

    conditions: list[str]
    centers: Floats  #: (n_wells,), in degrees.
    populations: Floats  #: (n_conditions, n_wells).
    main_well: int  #: The well whose population differs most.
    size: float  #: The share of the frames that changes its well, between the most unlike two.
    p_value: float
    is_untestable: bool

    @property
    def matters(self) -> bool:
        """Whether the populations differ by enough to report."""
        return self.size > _LEAST_SHARE

    def as_difference(
        self, well_in_words: str, picture: Picture | None, caveats: tuple[Caveat, ...] = ()
    ) -> Difference:
        """Return the difference, given what the main well is called."""
        return Difference(
            text=_word_population_shift(self, well_in_words),
            numbers={"populations": self.populations},
            size=self.size,
            p_value=self.p_value,
            picture=picture,
            caveats=caveats,
            is_untestable=self.is_untestable,
        )


class _Occupancy(NamedTuple):
    """How one condition samples one well."""

    population: float
    n_independent: float  #: The independent samples, or NaN if the well is always full or empty.
    n_events: int  #: The passages into and out of the well, and the runs.
    n_frames: int
    n_runs: int


def compare_mean_poses(pooled: PooledTarget, *, with_position: bool = False) -> Difference:
    """Return how the mean orientation of a fitted body differs, and perhaps its mean position."""
    step = _measure_pose_shift(pooled, with_position)
    picture = None
    if step.matters:
        turns_along_step = pooled.turns @ step.rotation_vector
        if step.turn:
            turns_along_step /= step.turn
        picture = poses_picture(pooled, turns_along_step)
    return Difference(
        text=_word_pose_shift(step),
        numbers={"angle": step.turn},
        size=step.size,
        p_value=step.p_value,
        picture=picture,
        caveats=pooled.fit_caveats(),
        turn=step.turn,
    )


def compare_wells(frames: PooledFrames, angles: Floats, least_apart: float) -> PopulationShift:
    """Return how the wells of an angle ``(n_frames,)`` are populated in each condition.

    The angles are in degrees, and two wells are at least `least_apart` degrees from each other.
    """
    wells = find_wells(angles, np.diff(frames.runs) == 0, least_apart, periodic=True)
    n_conditions = len(frames.names)
    shape = (n_conditions, len(wells.centers))
    populations = np.zeros(shape)
    n_independent = np.zeros(shape)
    n_events = np.zeros(shape)
    n_frames = np.zeros(n_conditions)
    n_runs = np.zeros(n_conditions)
    for condition, well in np.ndindex(shape):
        is_inside = np.where(wells.labels < 0, np.nan, wells.labels == well)
        occupancy = _occupancy(frames.by_run(is_inside, condition))
        populations[condition, well] = occupancy.population
        n_independent[condition, well] = occupancy.n_independent
        n_events[condition, well] = occupancy.n_events
        n_frames[condition] = occupancy.n_frames
        n_runs[condition] = occupancy.n_runs

    n_independent = significance.fill_independent_counts(n_independent, n_frames, n_runs)
    size = float(max(np.abs(a - b).sum() / 2 for a, b in combinations(populations, 2)))
    return PopulationShift(
        conditions=frames.names,
        centers=wells.centers,
        populations=populations,
        main_well=int(np.ptp(populations, axis=0).argmax()),
        size=size,
        p_value=significance.p_value_of_equal_populations(populations, n_independent, n_events),
        is_untestable=size > _SHARE_WHOLLY_APART and not wells.n_transitions,
    )


def poses_picture(pooled: PooledTarget, degrees: Floats) -> Picture:
    """Return a fitted body in the colour of each condition, with histograms of its turn."""
    frames = pooled.frames
    scene = conditions_scene(
        pooled.fits[0].poses, pooled.quaternions, pooled.centers, frames.conditions, frames.names
    )
    return histograms(scene, "Turn from the mean of all (°)", degrees, frames.conditions)


def _measure_pose_shift(pooled: PooledTarget, with_position: bool) -> PoseShift:
    frames = pooled.frames
    coordinates = pooled.turns
    if with_position:
        coordinates = np.hstack([pooled.turns, pooled.centers])
    conditions = range(len(frames.names))
    means = np.array([np.nanmean(coordinates[frames.conditions == k], axis=0) for k in conditions])
    deviations = np.nan_to_num(coordinates - means[frames.conditions])
    axes = _principal_axes(deviations)
    widths = (deviations @ axes.T).std(axis=0) + _LEAST_WIDTH

    pairs = list(combinations(conditions, 2))
    p_values = [
        significance.p_value_of_equal_means(frames.by_run(along, a), frames.by_run(along, b))
        for along in axes @ coordinates.T
        for a, b in pairs
    ]

    def step_in_widths(pair: tuple[int, int]) -> Floats:
        return (means[pair[1]] - means[pair[0]]) @ axes.T / widths

    first, second = max(pairs, key=lambda pair: float(norm(step_in_widths(pair))))
    step = means[second] - means[first]
    return PoseShift(
        from_condition=frames.names[first],
        to_condition=frames.names[second],
        anchor_in_words=pooled.anchor_in_words,
        rotation_vector=step[:3],
        turn=float(norm(step[:3])),
        shift=float(np.linalg.norm(step[3:])) if with_position else None,
        # This is the share of one Gaussian that another of the same width does not overlap.
        size=math.erf(np.linalg.norm(step_in_widths((first, second))) / np.sqrt(8)),
        # The least p-value is multiplied by the number of tests (Bonferroni).
        p_value=min(min(p_values) * len(p_values), 1),
    )


def _principal_axes(deviations: Floats) -> Floats:
    """Return, as rows, the principal axes of the turns and then those of the positions, if any.

    Each axis is tested by itself, because a small change shows best along a stiff direction.
    """
    n_coordinates = deviations.shape[1]
    axes = np.eye(n_coordinates)
    for start in range(0, n_coordinates, 3):
        block = slice(start, start + 3)
        axes[block, block] = np.linalg.eigh(deviations[:, block].T @ deviations[:, block])[1].T
    return axes


def _occupancy(runs: list[Floats]) -> _Occupancy:
    """Return the statistics of runs that are 1 in the frames inside a well, and 0 elsewhere."""
    is_inside = np.concatenate(runs)
    population = is_inside.mean()
    n_independent = np.nan
    if np.ptp(is_inside):
        starts = np.cumsum([0, *(len(run) for run in runs[:-1])])
        n_independent = (
            len(is_inside) / statistical_inefficiency(is_inside - population, starts).value
        )
    n_passages = sum(int(np.count_nonzero(np.diff(run))) for run in runs)
    return _Occupancy(population, n_independent, n_passages + len(runs), len(is_inside), len(runs))


def _word_pose_shift(step: PoseShift) -> str:
    text = f"In {step.to_condition} it is turned by {step.turn:.0f}°"
    if step.shift is not None:
        text += f" and shifted by {step.shift:.1f} Å"
    return f"{text} from where it is in {step.from_condition}, against {step.anchor_in_words}."


def _word_population_shift(shift: PopulationShift, well_in_words: str) -> str:
    populations = shift.populations[:, shift.main_well]
    phrases = [
        f"{percent(population)} in {condition}"
        for population, condition in zip(populations, shift.conditions, strict=True)
    ]
    return f"The share of {well_in_words} is {listed(phrases)}."
