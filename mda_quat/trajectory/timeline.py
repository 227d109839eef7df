"""Which frames an analysis covers, and when they were."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mda_quat._arrays import Floats, Ints, ReadOnly
from mda_quat.trajectory.clock import Clock, retime
from mda_quat.trajectory.time_axis import MemberClock, TimeAxis, worst_clock


class Runs(NamedTuple):
    """The run, such as a replica or a walker, to which each analysed frame belongs."""

    labels: NDArray[Any]  #: (n_frames,): the user's numbers or names, or else numbers from 0.
    given: bool  #: Whether the labels are the user's.


@dataclass(frozen=True, eq=False)
class Timeline(ReadOnly):
    """The frames of an analysis and their times. `axis` puts them in order and into runs."""

    frames: Ints  #: (n_frames,): the numbers of the frames in the trajectory.
    times: Floats  #: (n_frames,), in ps.
    clock: Clock
    dt: float | None  #: The user's time in ps from one frame of the trajectory to the next.
    members: tuple[MemberClock, ...] = ()  #: For pooled fits, the clock of each, in their order.

    def __len__(self) -> int:
        return len(self.frames)

    @property
    def is_made_up(self) -> bool:
        """Whether neither the file nor the user has told the time step."""
        return self.clock.kind == "none" and not self.dt

    def with_step(self, dt: float | None) -> "Timeline":
        """Return the timeline if frames are `dt` ps apart. With None, the step stays as it is."""
        if dt is not None and self.members:
            raise ValueError("This analysis pools several fits. Give dt= when you pool them.")
        dt = dt or self.dt
        return replace(self, times=retime(self.frames, self.times, self.clock, dt), dt=dt)

    def axis(self, quaternions: Floats, runs: Runs | None) -> TimeAxis:
        """Return the time axis of a series ``(n_frames, n_bodies, 4)``.

        While the runs are still to be found, `runs` is None, and all frames count as one run.
        """
        run_numbers: Ints
        if runs is None:
            run_numbers = np.broadcast_to(np.intp(0), len(quaternions))
        elif runs.given:
            run_numbers = np.unique(runs.labels, return_inverse=True)[1]
        else:
            run_numbers = runs.labels
        return TimeAxis(
            frames=self.frames,
            times=self.times,
            clock=self.clock.kind,
            resolution=self.clock.resolution,
            joins=self.clock.joins,
            restarts=self.clock.restarts,
            dt=self.dt,
            quaternions=quaternions,
            runs=run_numbers,
            given=runs is not None and runs.given,
            members=self.members,
        )


def join_timelines(axes: Sequence[TimeAxis]) -> Timeline:
    """Return the frames of several fits, one fit after another, each with its own clock."""
    members: list[MemberClock] = []
    clock_kinds = {"stored"}
    for axis in axes:
        members.extend(axis.members or [axis.as_member()])
        if not axis.dt:
            clock_kinds.add(axis.clock)

    # The times go on from one fit to the next, as they do for chained files.
    times = [axes[0].times]
    for previous, axis in pairwise(axes):
        step = np.ptp(previous.times) / max(len(previous.times) - 1, 1)
        times.append(axis.times - axis.times.min() + times[-1].max() + step)

    return Timeline(
        frames=np.concatenate([axis.frames for axis in axes]),
        times=np.concatenate(times),
        clock=Clock(worst_clock(clock_kinds), resolution=0.0, joins=[], restarts=[]),
        dt=None,
        members=tuple(members),
    )
