"""Time series of orientations that are pooled over bodies, stretches of a run, and replicas.

A *track* is the series of one body over one stretch of evenly spaced frames. A *pool* is a
sequence of `Tracks`, one for each stretch, and its tracks are numbered in that order.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from mda_quat._arrays import Floats


class Tracks(NamedTuple):
    """The orientations of some bodies over one stretch of evenly spaced frames."""

    #: Shape (n_frames, n_bodies, 4), C-contiguous. It is NaN where a frame is missing.
    q: Floats
    #: Shape (n_bodies, 4). The product ``q * axes`` refers to the body axes that all tracks share.
    axes: Floats


def count_tracks(pool: Sequence[Tracks]) -> int:
    """Return the number of tracks in the pool."""
    return sum(tracks.q.shape[1] for tracks in pool)


def bodies_in_group(
    pool: Sequence[Tracks], group: int, n_groups: int
) -> Iterator[tuple[int, range]]:
    """Divide the tracks into `n_groups` equal groups, and yield the tracks of one `group`.

    Each item is the index of a stretch in `pool`, and the range of its bodies that is in the group.
    """
    n_tracks = count_tracks(pool)
    start = group * n_tracks // n_groups
    stop = (group + 1) * n_tracks // n_groups
    n_earlier_tracks = 0
    for stretch, tracks in enumerate(pool):
        n_bodies = tracks.q.shape[1]
        bodies = range(max(start - n_earlier_tracks, 0), min(stop - n_earlier_tracks, n_bodies))
        if len(bodies):
            yield stretch, bodies
        n_earlier_tracks += n_bodies


def longest_track_length(pool: Sequence[Tracks]) -> int:
    """Return the number of frames in the longest track."""
    return max(len(tracks.q) for tracks in pool)


def count_poses(pool: Sequence[Tracks]) -> int:
    """Return the number of frames of all tracks together, including missing frames."""
    return sum(tracks.q.shape[0] * tracks.q.shape[1] for tracks in pool)


def stride_for(n_items: int, max_items: int) -> int:
    """Return the smallest stride that takes at most `max_items` out of `n_items`."""
    return (n_items + max_items - 1) // max_items
