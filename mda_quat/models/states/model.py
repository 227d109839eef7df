"""What a search for states has found."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

import numpy as np

from mda_quat._arrays import Bools, Ints
from mda_quat.models.fit.model import FitModel
from mda_quat.models.states.body_means import BodyMeans
from mda_quat.models.states.labels import Margins, assign_states, zero_margins
from mda_quat.models.states.occupancy import StateKinetics, StateOccupancy, split_into_trajectories
from mda_quat.models.states.shapes import Representatives, StateShapes
from mda_quat.running.origin import Fact

if TYPE_CHECKING:
    from mda_quat.stats.mixture.estimator import TurnMixture

# Stays are resolved if they last this many frames on average. With fewer, over a tenth of the stays
# have no frame at all.
_FRAMES_IN_RESOLVED_STAY = 5


@dataclass(frozen=True, kw_only=True)
class StatesOptions:
    """The arguments that `OrientationDistribution` adds to those of a fit, as plain values."""

    translation: bool = False  #: Whether the position of the centre counts too.
    n_states: int | Literal["auto"] = "auto"
    temperature: float | None = None  #: In K.
    frame_weights: str | None = None  #: ``"given"`` if the user has weighted the frames.
    chart: str = "local"  #: See `TurnMixture`.
    random_state: int = 0


@dataclass(frozen=True, eq=False, kw_only=True)
class StatesModel(FitModel):
    """The model of `OrientationDistribution`. States are numbered by falling population."""

    made_by = "OrientationDistribution"

    options: StatesOptions
    body_means: BodyMeans
    #: None if the bodies share no template. There are then no states, and the entropies are NaN.
    mixture: "TurnMixture | None"
    #: Whether there is no preferred orientation. Any states then differ in position alone.
    is_uniform: bool
    n_states: int
    labels: Ints  #: (n_frames, n_bodies); -1 if the pose is missing, or there are no states.
    is_free: Bools  #: (n_states,): whether a state is free tumbling, beside a bound one.
    shapes: StateShapes
    representatives: Representatives
    occupancy: StateOccupancy
    kinetics: StateKinetics
    entropy: float  #: From the mixture, against free rotation, in units of Boltzmann's constant.
    neighbor_entropy: float  #: The same, from nearest neighbours.
    n_independent: float  #: The number of independent samples within the states.
    notes: tuple[Fact, ...] = ()  #: What the search has noticed that is worth no warning.

    @property
    def misses_short_stays(self) -> bool:
        """Whether a state is left so quickly that many of its stays fall between two frames."""
        durations = self.poses.time.step_durations().durations
        known = durations[np.isfinite(durations)]
        usual_step = np.median(known) if len(known) else np.inf
        shortest_dwell_time = self.kinetics.dwell_times.min(initial=np.inf)
        return bool(shortest_dwell_time < _FRAMES_IN_RESOLVED_STAY * usual_step)

    def representative_rows(self) -> Ints:
        """Return the row of `poses` that holds each state's representative, or -1 if none does.

        Pooled fits may have the same frame numbers, so a row of the right run is preferred.
        """
        rows = np.full(self.n_states, -1, dtype=np.intp)
        for state in range(self.n_states):
            has_frame = self.poses.time.frames == self.representatives.frames[state]
            is_in_run = self.fit.runs.labels == self.representatives.runs[state]
            if np.any(has_frame & is_in_run):
                rows[state] = np.argmax(has_frame & is_in_run)
            elif has_frame.any():
                rows[state] = has_frame.argmax()
        return rows

    def compute_margins(self) -> Margins:
        """Return how certain each label is. This is not kept, so all poses are evaluated again."""
        if self.mixture is None or self.n_states < 2:
            return zero_margins(self.poses)
        return assign_states(self.poses, self.mixture, self.options.translation).margins

    def discrete_trajectories(self, cores: bool) -> list[Ints]:
        """Return the states in time, for each run and body, cut wherever a frame is missing.

        With `cores`, a body keeps its state until it reaches the core of another.
        """
        margins = None
        if cores and self.n_states > 1:
            margins = self.compute_margins()
        return split_into_trajectories(self.poses.time, self.labels, margins, self.n_states)
