"""What a kind of finding is given about one of its targets, in a survey of conditions."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mda_quat._arrays import Floats, Ints
from mda_quat._caveat_codes import To
from mda_quat._caveats import Caveat, passed_on
from mda_quat._errors import CannotAnalyseError
from mda_quat.models.fit.model import FitModel
from mda_quat.poses.ranking import turns_in_degrees
from mda_quat.survey.measuring import NO_COORDINATES, MeasuredSystem
from mda_quat.survey.parts import FitTarget, Target
from mda_quat.survey.system import SurveyedSystem


@dataclass(frozen=True, eq=False)
class PooledFrames:
    """The frames of all conditions: one system after another, each in its order of time."""

    names: list[str]  #: The names of the conditions.
    conditions: Ints  #: (n_frames,): the number of each frame's condition.
    runs: Ints  #: (n_frames,): the number of each frame's run, counted through all conditions.

    @classmethod
    def of(cls, conditions: Mapping[str, Sequence[MeasuredSystem]]) -> "PooledFrames":
        """Return the frames of the systems of each condition."""
        condition_numbers = []
        begins_run = []
        for number, systems in enumerate(conditions.values()):
            for system in systems:
                runs = system.time.runs[system.time.order]
                condition_numbers.append(np.full(len(runs), number))
                begins_run.append(np.append(True, np.diff(runs) != 0))
        run_numbers = np.cumsum(np.concatenate(begins_run)) - 1
        return cls(list(conditions), np.concatenate(condition_numbers), run_numbers)

    def by_run(self, values: Floats, condition: int) -> list[Floats]:
        """Return the finite ones of the `values` ``(n_frames,)``, for each run of a condition."""
        rows = np.flatnonzero((self.conditions == condition) & np.isfinite(values))
        return np.split(values[rows], np.flatnonzero(np.diff(self.runs[rows])) + 1)


@dataclass(frozen=True, eq=False)
class PooledTarget:
    """One target in all the systems of all conditions. Its arrays have the pooled `frames`."""

    target: Target
    system: SurveyedSystem
    frames: PooledFrames
    measured_systems: Sequence[MeasuredSystem]

    @cached_property
    def angles(self) -> Floats:
        """A dihedral angle ``(n_frames,)`` in degrees, from -180 to 180."""
        angles = np.concatenate(
            [system.angles_of(self.target)[system.time.order] for system in self.measured_systems]
        )
        conditions_with_angles = np.unique(self.frames.conditions[np.isfinite(angles)])
        if len(conditions_with_angles) < len(self.frames.names):
            raise CannotAnalyseError(NO_COORDINATES)
        return angles

    @property
    def anchor_in_words(self) -> str:
        """What a fitted body is seen from."""
        assert isinstance(self.target, FitTarget)
        return self.target.anchor_in_words

    @cached_property
    def fits(self) -> list[FitModel]:
        """The fit of a body in each system."""
        return [system.fit_of(self.target) for system in self.measured_systems]

    @cached_property
    def quaternions(self) -> Floats:
        """The orientations ``(n_frames, 4)`` of a fitted body."""
        return np.concatenate([fit.poses.quaternions[fit.poses.time.order, 0] for fit in self.fits])

    @cached_property
    def centers(self) -> Floats:
        """The centres ``(n_frames, 3)`` of a fitted body, in Å."""
        return np.concatenate([fit.poses.centers[fit.poses.time.order, 0] for fit in self.fits])

    @cached_property
    def turns(self) -> Floats:
        """The rotation vectors ``(n_frames, 3)`` in degrees, from the mean of all conditions."""
        return turns_in_degrees(self.quaternions, self.fits[0].poses.bodies.symmetry[0])

    def fit_caveats(self) -> tuple[Caveat, ...]:
        """Return the first reason, if there is any, to doubt the fit of the body in some system."""
        caveats = [caveat for fit in self.fits for caveat in fit.caveats]
        return tuple(passed_on(caveats, To.COMPARED_FINDING)[:1])
