"""What a kind of finding is given about one of its parts, in a survey of one system."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mda_quat._arrays import Floats
from mda_quat.models.fit.model import FitModel
from mda_quat.poses.series import PoseSeries
from mda_quat.survey.measuring import MeasuredSystem
from mda_quat.survey.parts import DihedralTarget, FitTarget, SurveyPart
from mda_quat.survey.ranking import Candidate
from mda_quat.survey.system import SurveyedSystem
from mda_quat.trajectory.time_axis import TimeAxis


@dataclass(frozen=True, eq=False)
class Observation:
    """One part, and its measurements in all frames."""

    part: SurveyPart  #: It has only the targets that could be measured, and at least one.
    system: SurveyedSystem
    measured: MeasuredSystem
    temperature: float  #: In K.
    pieces: Sequence[Candidate]  #: What has been said of the parts that are pieces of this one.

    @property
    def time(self) -> TimeAxis:
        """The time axis of the `angles`. Fitted poses have their own."""
        return self.measured.time

    @property
    def fit_targets(self) -> list[FitTarget]:
        """The targets that were fitted."""
        return [target for target in self.part.targets if isinstance(target, FitTarget)]

    @cached_property
    def fits(self) -> list[FitModel]:
        """The fit of each of the `fit_targets`, as a lone body."""
        return [self.measured.fit_of(target) for target in self.fit_targets]

    @property
    def poses(self) -> PoseSeries:
        """The poses of the first of the `fit_targets`. Most parts have no other."""
        return self.fits[0].poses

    @property
    def dihedrals(self) -> list[DihedralTarget]:
        """The targets that are dihedral angles."""
        return [target for target in self.part.targets if isinstance(target, DihedralTarget)]

    @cached_property
    def angles(self) -> Floats:
        """The `dihedrals` in degrees, ``(n_frames, n_dihedrals)``, from -180 to 180."""
        return np.column_stack([self.measured.angles_of(target) for target in self.dihedrals])
