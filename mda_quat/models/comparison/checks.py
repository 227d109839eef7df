"""The reasons not to trust a comparison, beyond those of its shared states."""

from collections.abc import Iterator

import numpy as np

from mda_quat._caveats import Caveat, advise
from mda_quat.models.comparison.model import ComparisonModel
from mda_quat.models.states.occupancy import Sampling
from mda_quat.models.states.sampling_checks import (
    FEW_VISITS,
    OCCUPANCY_RESULTS,
    judge_sampling,
    states_are,
)
from mda_quat.poses.series import PoseSeries


def judge_condition(poses: PoseSeries, sampling: Sampling) -> Iterator[Caveat]:
    """Yield the caveats on how one condition has sampled the shared states."""
    yield from judge_sampling(poses, sampling)

    is_occupied = sampling.populations.values > 0
    is_seldom_entered = is_occupied & (sampling.passages.visits < FEW_VISITS)
    if np.count_nonzero(is_occupied) > 1 and is_seldom_entered.any():
        text = (
            f"{states_are(is_seldom_entered)} entered fewer than {FEW_VISITS} times, so the "
            "populations, their errors and the test are rough."
        )
        yield Caveat("states.few_visits", text, "Analyse longer runs, or more.", OCCUPANCY_RESULTS)


def judge_mean_poses(model: ComparisonModel) -> Iterator[Caveat]:
    """Yield a caveat if the mean orientations are all there is to compare, and one is undefined."""
    if model.n_states > 1 or not np.isnan(model.mean_poses.angles).any():
        return
    text = "A condition has no one mean orientation, so the rotation between them is undefined."
    remedy = ""
    if model.states.poses.bodies.anchor is None:
        remedy = advise("If the molecule tumbles, give [anchor=|--anchor].")
    yield Caveat("compare.no_mean", text, remedy, ("rotations", "angles", "angle_intervals"))
