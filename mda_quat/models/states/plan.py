"""The checked arguments of a search for states, and the fits to which they are applied."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from MDAnalysis import Universe
from numpy.typing import ArrayLike

from mda_quat._arrays import (
    Floats,
    Ints,
    as_array,
    as_integer,
    as_weights,
    check_choice,
    check_positive,
)
from mda_quat._caveats import Caveat
from mda_quat.models.fit.model import FitModel
from mda_quat.models.fit.plan import FitPlan
from mda_quat.models.fit.pooling import pool_fits
from mda_quat.models.states.model import StatesModel, StatesOptions
from mda_quat.models.states.search import check_n_states, find_states
from mda_quat.poses.pooling import Placement
from mda_quat.poses.series import PoseSeries
from mda_quat.running.run import Run
from mda_quat.stats.mixture.estimator import as_count_or_auto
from mda_quat.trajectory.time_axis import check_dt

# The states add this many bytes to each pose of a fit: up to six numbers of a turn, and a label.
_BYTES_PER_POSE = 56


class StartingFit(NamedTuple):
    """The one fit that a search for states makes of those that it is given."""

    model: FitModel
    #: If several fits were pooled just now, the poses of each and how its axes lie; else empty.
    members: list[tuple[PoseSeries, Placement]]


@dataclass(frozen=True, eq=False)
class StatesPlan:
    """The checked arguments that `OrientationDistribution` adds to those of a fit."""

    options: StatesOptions
    #: The user's weights, with sum 1: for the analysed frames, or for all those of the trajectory.
    given_weights: Floats | None

    @classmethod
    def of(
        cls,
        *,
        translation: bool,
        n_states: int | str,
        temperature: float | None,
        frame_weights: ArrayLike | None,
        chart: str,
        random_state: int,
    ) -> "StatesPlan":
        """Check the arguments, which are those of `OrientationDistribution`."""
        if not isinstance(translation, bool | np.bool_):
            raise TypeError(f"translation must be True or False, got {translation!r}.")
        check_choice(chart, "chart", ("local", "mean"))
        given_weights = None
        if frame_weights is not None:
            weights = as_array(frame_weights, "frame_weights", ("n_frames",))
            given_weights = as_weights(weights, len(weights), "frame_weights")
        given_n_states = as_count_or_auto(n_states, "n_states")
        options = StatesOptions(
            translation=bool(translation),
            n_states="auto" if given_n_states is None else given_n_states,
            temperature=check_positive(temperature, "temperature", "K"),
            frame_weights=None if frame_weights is None else "given",
            chart=chart,
            random_state=as_integer(random_state, "random_state", minimum=0),
        )
        return cls(options, given_weights)

    def find_in_run(self, fit_plan: FitPlan, run: Run) -> StatesModel:
        """Fit the bodies in all the frames of a run, and find their states."""
        weights = self._weights_of(run.frames, run.universe)
        # A wrong number of states is refused before the trajectory is read.
        n_bodies = len(fit_plan.setup.bodies)
        shared_template = fit_plan.options.shared_template
        check_n_states(self.options, n_bodies, shared_template, len(run.frames), weights)
        fit = fit_plan.prepare(run, weights, _BYTES_PER_POSE).fit()
        return self._find(fit, weights)

    def start_from(self, fits: Sequence[FitModel], dt: float | None) -> StartingFit:
        """Return what is taken over from finished fits, which are pooled if there are several.

        `dt` is a new time step in ps.
        """
        dt = check_dt(dt)
        gets_weights = self.given_weights is not None
        if len(fits) == 1:
            members = []
            model = fits[0].to_build_on(dt, gets_weights=gets_weights)
        else:
            pooled = pool_fits(fits, dt)
            members = pooled.members
            model = pooled.model.to_build_on(gets_weights=gets_weights)
        if any(fit.n_replicas > 1 for fit in fits):
            text = "The given analysis pools replicas, and only the first is taken from it."
            caveat = Caveat("from_fit.first_replica", text, "List their fits instead.")
            model = model.with_caveats(caveat)
        return StartingFit(model, members)

    def find_in_fit(self, fit: FitModel) -> StatesModel:
        """Find the states of the fit that `start_from` has returned."""
        weights = self._weights_of(fit.timeline.frames, fit.poses.source.universe)
        return self._find(fit, weights)

    def _find(self, fit: FitModel, weights: Floats | None) -> StatesModel:
        model = find_states(fit, self.options, weights)
        if not self._order_of_weights_is_ambiguous(fit.timeline.frames):
            return model
        text = (
            "The frames were analysed in another order than the trajectory's. The frame weights "
            "were taken to be in the order of the analysis."
        )
        remedy = "If they are in the order of the trajectory, index them with the analysed frames."
        return model.with_caveats(Caveat("states.weights_order", text, remedy))

    def _order_of_weights_is_ambiguous(self, frames: Ints) -> bool:
        """Return whether the weights fit both the analysed frames and the trajectory's, unalike."""
        weights = self.given_weights
        if weights is None or len(weights) != len(frames):
            return False
        has_every_frame_once = np.array_equal(np.sort(frames), np.arange(len(frames)))
        return has_every_frame_once and not np.array_equal(weights[frames], weights)

    def _weights_of(self, frames: Ints, universe: Universe | None) -> Floats | None:
        """Return the weights of the analysed frames, with sum 1, if the user has given any."""
        weights = self.given_weights
        if weights is None:
            return None
        if len(weights) != len(frames):
            n_in_trajectory = None if universe is None else len(universe.trajectory)
            if len(weights) != n_in_trajectory:
                wanted = f"the {len(frames)} analysed frames"
                if n_in_trajectory not in (None, len(frames)):
                    wanted += f", or the trajectory's {n_in_trajectory}"
                raise ValueError(
                    f"frame_weights must have one value for each of {wanted}; got {len(weights)}."
                )
            weights = weights[frames]
        return as_weights(weights, len(frames), "frame_weights")
