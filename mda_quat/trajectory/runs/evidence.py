"""The evidence on whether a step from one frame to the next lies between two runs.

There are two kinds: how far the bodies and the anchor rotate in the step, and how much the whole
system changes. Step ``i`` leads from ``Seams.rows[i]`` to ``Seams.rows[i + 1]``.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mda_quat._arrays import Bools, Floats, Ints
from mda_quat.stats.time_series import stratified_points
from mda_quat.trajectory.restarts import ROUND_OFF_MOTION
from mda_quat.trajectory.time_axis import Seams

#: A function that takes pairs of frames ``(n, 2)``, and returns how much the whole system differs
#: within each pair. It returns NaN where that is unknown.
SystemChangeFunction = Callable[[Ints], Floats]

# A sample of this many steps is enough to know their distribution.
N_SAMPLED_STEPS = 1000
# The usual change of the system is measured in this many ordinary steps.
_N_USUAL_PAIRS = 12
# The change between unrelated frames is measured in this many pairs, half a trajectory apart.
# Each starts at an ordinary step, so at least this many ordinary steps are needed.
_N_DISTANT_PAIRS = 3
# Between two runs, the system changes by more than this many times its largest usual change.
_CLEAR_CHANGE_FACTOR = 1.4


class StepMotions(NamedTuple):
    """The `rotational_motion` in each step, in arrays of the shape ``(n_steps,)``."""

    bodies: Floats
    #: The motion of the anchor in the laboratory frame, or None if there is no anchor.
    anchor: Floats | None


class StepVerdicts(NamedTuple):
    """What the whole system says about some steps. Where it cannot tell, both flags are false."""

    #: Whether each step surely lies between two runs.
    ends_run: Bools
    #: Whether each step surely lies within a run.
    continues_run: Bools


class WholeSystemCheck:
    """Judges steps by comparing the change of the whole system with that in ordinary steps."""

    def __init__(
        self, frames: Ints, seams: Seams, measure_change: SystemChangeFunction | None
    ) -> None:
        """Take the frame numbers of ``seams.rows``. Without `measure_change`, nothing is sure."""
        self._frames = frames
        self._is_ordinary = seams.is_ordinary_step
        self._measure_change = measure_change

    def judge(self, steps: Ints, margin: float, suspects: Ints | None = None) -> StepVerdicts:
        """Return which of the `steps` surely end a run, and which surely do not.

        To end a run, the change must also exceed the median of the usual changes by `margin`
        times as much as the largest of them does. That excess is large in a small molecule.
        The `suspects` are not used as ordinary steps. By default they are the `steps`.
        """
        if suspects is None:
            suspects = steps
        ordinary = np.setdiff1d(spread_sample(np.flatnonzero(self._is_ordinary)), suspects)
        if self._measure_change is None or len(ordinary) < _N_DISTANT_PAIRS:
            return StepVerdicts(np.zeros(len(steps), bool), np.zeros(len(steps), bool))

        # The three kinds of pairs are measured in one call, which reads the frames once.
        n_rows = len(self._frames)
        usual_steps = spread_sample(ordinary, _N_USUAL_PAIRS)
        distant_starts = usual_steps[:_N_DISTANT_PAIRS]
        distant_ends = (distant_starts + n_rows // 2) % n_rows
        starts = np.concatenate([steps, usual_steps, distant_starts])
        ends = np.concatenate([steps + 1, usual_steps + 1, distant_ends])
        changes = self._measure_change(self._frames[np.column_stack([starts, ends])])
        step_changes = changes[: len(steps)]
        usual_changes = changes[len(steps) : -_N_DISTANT_PAIRS]
        distant_changes = changes[-_N_DISTANT_PAIRS:]

        median = np.median(usual_changes)
        largest = usual_changes.max()
        clear_change = _CLEAR_CHANGE_FACTOR * largest
        threshold = max(clear_change, median + margin * (largest - median))
        # A small change proves that a run goes on only if unrelated frames would show a large one.
        is_sensitive = np.median(distant_changes) > threshold
        return StepVerdicts(
            ends_run=step_changes > threshold,
            continues_run=is_sensitive & (step_changes <= clear_change),
        )


def spread_sample(items: Ints, count: int = N_SAMPLED_STEPS) -> Ints:
    """Return at most `count` of the items, spread evenly over all of them."""
    if len(items) <= count:
        return items
    picks = (stratified_points(count) * len(items)).astype(np.intp)
    return items[np.unique(picks)]


def sample_ordinary_motions(motions: Floats, seams: Seams) -> Floats:
    """Return the motions in a sample of the steps within files. It is empty if nothing moves."""
    sample = motions[spread_sample(np.flatnonzero(seams.is_ordinary_step))]
    sample = sample[np.isfinite(sample)]
    if len(sample) and np.median(sample) > ROUND_OFF_MOTION:
        return sample
    return sample[:0]
