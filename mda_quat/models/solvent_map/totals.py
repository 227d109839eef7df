"""The molecules in a region of a map and the entropy that they lose, with standard errors."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mda_quat._arrays import Bools, Ints, Reals
from mda_quat.stats.block_averages import block_standard_errors

#: The frames are cut into this many time blocks, whose scatter gives the errors.
N_TIME_BLOCKS = 8
# Each sample is also the neighbour of others: two samples are each other's nearest in six cases of
# ten. The scatter of the time blocks shows that only in part, so errors are raised by this factor.
_NEIGHBOUR_FACTOR = 1.3


class Totals(NamedTuple):
    """What `mda_quat.OrientationMap.totals` returns. Entropies are in k, for all the molecules."""

    n_molecules: float
    n_molecules_error: float
    orientational_entropy: float
    orientational_entropy_error: float
    pose_entropy: float
    pose_entropy_error: float


class _MeanEntropy(NamedTuple):
    """One kind of entropy in a region, in k for each molecule."""

    mean: float
    error: float
    n_covered: float  #: The sightings of molecules in the voxels that have an estimate.


class RegionTotals(NamedTuple):
    """The totals of a region, and how well they are founded."""

    totals: Totals
    #: The share of the molecules that lie in voxels with an estimate of both entropies. The other
    #: molecules are taken to be like these.
    covered_share: float

    def per_molecule(self) -> Totals:
        """Return the totals divided by the number of molecules."""
        return Totals._make(value / self.totals.n_molecules for value in self.totals)


@dataclass(frozen=True, eq=False, kw_only=True)
class VoxelSamples:
    """What a map keeps so that it can sum any region. Only occupied voxels are numbered here."""

    counts: NDArray[np.int32]  #: (n_occupied, n_time_blocks): the molecules that were seen.
    frames_in_block: Ints  #: (n_time_blocks,): the frames that had coordinates.
    voxels: NDArray[np.int32]  #: (n_samples,): the voxel of each estimate of the entropy.
    time_blocks: NDArray[np.uint8]  #: (n_samples,): its time block.
    orientational_entropies: Reals  #: (n_samples,), in k; NaN where there is no neighbour.
    pose_entropies: Reals  #: (n_samples,), likewise.

    def totals(self, region: Bools | None = None) -> RegionTotals:
        """Return the totals over the occupied voxels that `region` flags, or else over all."""
        if region is None:
            region = np.ones(len(self.counts), dtype=bool)
        has_frames = self.frames_in_block > 0
        n_frames = self.frames_in_block.sum()
        seen_in_block = self.counts[region].sum(axis=0, dtype=np.float64)[has_frames]
        n_molecules = float(seen_in_block.sum() / n_frames)
        if not n_molecules:
            return RegionTotals(Totals(0.0, 0.0, 0.0, 0.0, 0.0, 0.0), covered_share=1.0)
        deviations = (seen_in_block - n_molecules * self.frames_in_block[has_frames]) / n_frames
        n_molecules_error = float(block_standard_errors(deviations)[0])

        def total_error(entropy: _MeanEntropy) -> float:
            return float(np.hypot(n_molecules * entropy.error, entropy.mean * n_molecules_error))

        orientational = self._mean_entropy(self.orientational_entropies, region)
        pose = self._mean_entropy(self.pose_entropies, region)
        totals = Totals(
            n_molecules=n_molecules,
            n_molecules_error=n_molecules_error,
            orientational_entropy=n_molecules * orientational.mean,
            orientational_entropy_error=total_error(orientational),
            pose_entropy=n_molecules * pose.mean,
            pose_entropy_error=total_error(pose),
        )
        covered_share = min(orientational.n_covered, pose.n_covered) / seen_in_block.sum()
        return RegionTotals(totals, float(min(covered_share, 1.0)))

    def _mean_entropy(self, estimates: Reals, region: Bools) -> _MeanEntropy:
        is_used = region[self.voxels] & np.isfinite(estimates)
        if not is_used.any():
            return _MeanEntropy(np.nan, np.nan, 0.0)
        voxels = self.voxels[is_used]
        values = estimates[is_used].astype(np.float64)
        # The samples of a voxel share the weight of all the molecules that were seen in it.
        weights = self.counts.sum(axis=1)[voxels] / np.bincount(voxels)[voxels]
        total_weight = weights.sum()
        mean = weights @ values / total_weight
        deviations = weights * (values - mean)
        by_block = np.bincount(self.time_blocks[is_used], deviations / total_weight, N_TIME_BLOCKS)
        error_of_blocks = block_standard_errors(
            by_block[self.frames_in_block > 0].astype(np.float64)
        )[0]
        error_if_independent = np.linalg.norm(deviations) / total_weight
        error = _NEIGHBOUR_FACTOR * max(error_of_blocks, error_if_independent)
        return _MeanEntropy(float(mean), float(error), float(total_weight))
