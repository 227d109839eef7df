"""Estimating the entropy of the sampled molecules from their nearest independent neighbours."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mda_quat._arrays import Bools, Floats, Ints, Reals
from mda_quat.stats import solvent_entropy
from mda_quat.trajectory.frame_buffers import Arrays
from mda_quat.trajectory.time_axis import TimeAxis

# The sampled frames are numbered in order of time, and those numbers are called ticks. Between two
# runs, up to this many decorrelation times (and at most one fewer) are left empty, so that their
# frames count as independent.
_GAP_BETWEEN_RUNS = 3


class EntropyEstimates(NamedTuple):
    """An estimate of both entropies for each of some sampled molecules."""

    voxels: NDArray[np.int32]  #: (n_samples,): flat indices into the grid.
    time_blocks: NDArray[np.int32]  #: (n_samples,)
    orientational: Reals  #: (n_samples,), in k; NaN where there is no neighbour.
    pose: Reals  #: (n_samples,), likewise.
    neighbour_distance: float  #: The usual distance to the nearest pose, in Å or radians.
    n_independent_frames: int


def estimate_entropies(
    samples: Arrays,
    followed: Floats,
    time: TimeAxis,
    *,
    is_usable: Bools,
    time_blocks: Ints,
    symmetry: Floats,
    bulk_density: float,
    n_threads: int,
) -> EntropyEstimates:
    """Return the estimates from the samples of a `GridMeasurement`, which are used up.

    `is_usable` ``(n_frames,)`` flags the frames that were sampled and have coordinates. If frames
    are close in time, a molecule's nearest neighbour is often itself in an earlier frame, which
    makes the entropy too low. `followed` holds the poses of a few molecules in every frame. Their
    decorrelation time sets how many frames must lie between two neighbours.
    """
    rows_by_run = [_distinct_frames(rows[is_usable[rows]], time) for rows in time.by_run()]
    decorrelation = solvent_entropy.decorrelation_frames(
        followed[..., :4], followed[..., 4:], rows_by_run
    )
    n_independent = sum(math.ceil(len(rows) / decorrelation) for rows in rows_by_run)

    tick_of_row = np.full(len(is_usable), -1, dtype=np.int32)
    next_tick = 0
    for rows in rows_by_run:
        tick_of_row[rows] = next_tick + np.arange(len(rows))
        next_tick += (len(rows) // decorrelation + _GAP_BETWEEN_RUNS) * decorrelation

    ticks = tick_of_row[samples.pop("rows")]
    poses = solvent_entropy.PoseSamples(
        ticks, samples.pop("voxels"), samples.pop("points"), samples.pop("quaternions")
    )
    is_kept = (ticks >= 0) & (n_independent >= solvent_entropy.MIN_INDEPENDENT_FRAMES)
    if not is_kept.all():
        poses = solvent_entropy.PoseSamples._make(values[is_kept] for values in poses)
    all_ticks = tick_of_row[tick_of_row >= 0].astype(np.intp)
    estimates = solvent_entropy.estimate_entropies(
        poses, all_ticks, decorrelation, symmetry, bulk_density, n_threads
    )

    # The last entry is a spare, which the frames that have the tick -1 write to.
    time_block_of_tick = np.zeros(next_tick + 1, dtype=np.int32)
    time_block_of_tick[tick_of_row] = time_blocks
    return EntropyEstimates(
        voxels=estimates.voxels,
        time_blocks=time_block_of_tick[estimates.time_indices],
        orientational=estimates.orientational,
        pose=estimates.pose,
        neighbour_distance=estimates.median_neighbor_distance,
        n_independent_frames=n_independent,
    )


def voxel_means(voxels: NDArray[np.int32], values: Reals, shape: tuple[int, ...]) -> Floats:
    """Return the mean of the values in each voxel of a grid; NaN where there is none."""
    n_voxels = math.prod(shape)
    is_known = np.isfinite(values)
    counts = np.bincount(voxels[is_known], minlength=n_voxels)
    sums = np.bincount(voxels[is_known], values[is_known], n_voxels)
    return (sums / np.where(counts > 0, counts, np.nan)).reshape(shape)


def _distinct_frames(rows: Ints, time: TimeAxis) -> Ints:
    """Return the rows without those whose frame has come before."""
    first_rows = np.unique(time.frames[rows], return_index=True)[1]
    return rows[np.sort(first_rows)]
