"""Series of orientations that are pooled: bodies, stretches of a run, and replicas."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from mda_quat._arrays import Floats


class Tracks(NamedTuple):
    """Evenly spaced orientations of some bodies."""

    q: Floats  # (n_frames, n_bodies, 4), C-contiguous; NaN where there is no frame
    axes: Floats  # (n_bodies, 4): ``q * axes`` refers to the body axes that all tracks share


def count_tracks(pool: Sequence[Tracks]) -> int:
    """Return the number of series: each body of each stretch is one."""
    return sum(tracks.q.shape[1] for tracks in pool)


def members(pool: Sequence[Tracks], start: int, stop: int) -> Iterator[tuple[int, range]]:
    """Yield the members of `pool` that hold the tracks `start` to `stop`, and those bodies."""
    first = 0
    for member, tracks in enumerate(pool):
        if bodies := range(max(start - first, 0), min(stop - first, tracks.q.shape[1])):
            yield member, bodies
        first += tracks.q.shape[1]


def longest(pool: Sequence[Tracks]) -> int:
    """Return the number of frames in the longest series."""
    return max(len(tracks.q) for tracks in pool)
