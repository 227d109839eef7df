"""Choosing frames by their times."""

from typing import Any

import numpy as np

from mda_quat._arrays import Ints
from mda_quat.trajectory.clock import read_clock
from mda_quat.trajectory.frames import choose_frames
from mda_quat.trajectory.measuring import BlockLoop, Measurement, Output
from mda_quat.trajectory.readers.block import Block
from mda_quat.trajectory.timeline import Timeline

# A time that was stored in single precision may be off by this share of itself.
_ROUNDING = 2e-7


class _OnlyTimes(Measurement):
    """Measures nothing. The loop over the blocks records the times by itself."""

    def __init__(self) -> None:
        self.indices = np.zeros(1, dtype=np.intp)  # A reader needs at least one atom.
        self.shapes = {}

    def measure(self, block: Block, out: Output) -> None:
        pass


def read_timeline(trajectory: Any, dt: float | None) -> Timeline:
    """Return the times of all whole frames. `dt` is the user's time step in ps, if any."""
    frames, _ = choose_frames(trajectory, None, None, None, None)
    loop = BlockLoop(_OnlyTimes(), trajectory, frames, fast_read=True, n_threads=1)
    stored_times = loop.measure_part(slice(0, len(frames)), lambda n_frames: None).times
    times, clock = read_clock(trajectory, frames, stored_times)
    return Timeline(frames, times, clock, dt=None).with_step(dt)


def frames_between(timeline: Timeline, begin: float | None, end: float | None) -> Ints:
    """Return the frames from `begin` to `end` ps, both included. None leaves that side open."""
    times = timeline.times
    tolerance = max(timeline.clock.resolution, _ROUNDING * np.abs(times).max())
    is_inside = np.isfinite(times)
    if begin is not None:
        is_inside &= times >= begin - tolerance
    if end is not None:
        is_inside &= times <= end + tolerance
    return timeline.frames[is_inside]
