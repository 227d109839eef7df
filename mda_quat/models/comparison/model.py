"""What a comparison of conditions has found."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mda_quat._arrays import Floats, Ints
from mda_quat.models.base import Model
from mda_quat.models.comparison.mean_poses import PoseDifferences
from mda_quat.models.comparison.populations import ByCondition
from mda_quat.models.states.model import StatesModel, StatesOptions

# The populations are said to differ if the p-value is below this.
SIGNIFICANCE_LEVEL = 0.05
# A 95 % interval reaches this many standard errors to either side.
_ERRORS_IN_INTERVAL = 1.96
# This is added to the error of a population's difference before dividing by it, as it may be zero.
_TINY_ERROR = 1e-9
# Z-scores are compared to this many decimals. Two states change by opposite amounts, and rounding
# noise should not decide which of them is named.
_Z_SCORE_DECIMALS = 6


class StateInCondition(NamedTuple):
    """The indices of one state in one condition."""

    condition: int
    state: int


@dataclass(frozen=True, eq=False, kw_only=True)
class ComparisonModel(Model):
    """The model of `Comparison`. The first condition is the baseline of all differences."""

    made_by = "Comparison"

    #: The shared states, with the frames of all conditions one after another.
    states: StatesModel
    names: NDArray[np.str_]  #: (n_conditions,)
    condition_of_frame: Ints  #: (n_frames,): the condition of each frame of `states`.
    n_runs: Ints  #: (n_conditions,)
    populations: ByCondition
    free_energies: ByCondition | None  #: In kJ/mol above state 0; None without a temperature.
    #: For the hypothesis that all conditions have the same populations; NaN if there are no states.
    p_value: float
    mean_poses: PoseDifferences

    @property
    def options(self) -> StatesOptions:
        """The arguments of the comparison, which are those of its shared states."""
        return self.states.options

    @property
    def n_states(self) -> int:
        """The number of shared states."""
        return self.states.n_states

    @property
    def n_frames_by_condition(self) -> Ints:
        """The number of frames in each condition, ``(n_conditions,)``."""
        return np.bincount(self.condition_of_frame, minlength=len(self.names))

    @property
    def populations_differ(self) -> bool:
        """Whether the test shows a difference in the populations."""
        return self.p_value < SIGNIFICANCE_LEVEL

    def populations_of_runs(self, condition: int) -> Floats:
        """Return the populations ``(n_runs, n_states)`` in each run of a condition by itself."""
        fit = self.states.fit
        run_of_frame = fit.runs.labels
        weights = np.ones(len(run_of_frame)) if fit.frame_weights is None else fit.frame_weights
        # Missing poses have the label -1, and so are counted in an extra column, which is dropped.
        totals = np.zeros((run_of_frame.max() + 1, self.n_states + 1))
        np.add.at(totals, (run_of_frame[:, None], self.states.labels), weights[:, None])
        runs = np.unique(run_of_frame[self.condition_of_frame == condition])
        totals = totals[runs, :-1]
        run_totals = totals.sum(axis=1, keepdims=True)
        return np.divide(totals, run_totals, out=np.zeros_like(totals), where=run_totals > 0)

    def clearest_change(self) -> StateInCondition:
        """Return where a population differs from the baseline by the most standard errors."""
        populations = self.populations
        z_scores = np.abs(populations.differences) / (populations.difference_errors + _TINY_ERROR)
        place = int(z_scores.round(_Z_SCORE_DECIMALS).argmax())
        condition, state = divmod(place, self.n_states)
        return StateInCondition(condition, state)

    def largest_possible_change(self) -> float:
        """Return the largest change of a population, from 0 to 1, within any 95 % interval."""
        populations = self.populations
        margins = _ERRORS_IN_INTERVAL * populations.difference_errors
        return min(float(np.max(np.abs(populations.differences) + margins)), 1.0)
