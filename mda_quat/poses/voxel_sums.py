"""What a map keeps of its molecules, and the totals over a region that follow from it."""

import math
import threading
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mda_quat._arrays import Bools, Floats, Ints
from mda_quat._compute import kernel
from mda_quat.stats.blocks import block_errors
from mda_quat.stats.pose_entropy import Estimates

N_STRETCHES = 8  # of the frames, whose scatter gives the errors
_AS_NEIGHBOUR = 1.3  # times the error; two samples are each other's nearest in six cases of ten
UNIT = 2.0**30  # of a sum of matrices: whole numbers add up alike in any order


class Totals(NamedTuple):
    """What `mda_quat.OrientationMap.totals` returns. Entropies are in k, for all the molecules."""

    n_molecules: float
    n_molecules_error: float
    orientational_entropy: float
    orientational_entropy_error: float
    pose_entropy: float
    pose_entropy_error: float


class VoxelSums:
    """Counts by stretch of the run, and summed rotation matrices. Threads may add to it."""

    def __init__(self, n_voxels: int) -> None:
        self.counts = np.zeros((n_voxels, N_STRETCHES), dtype=np.int32)
        self.matrices = np.zeros((n_voxels, 9), dtype=np.int64)
        self._lock = threading.Lock()

    def add(self, voxels: Ints, stretches: Ints, q: Floats) -> None:
        """Count some molecules; not those in the margin, whose voxel is -1."""
        with self._lock:
            _add(voxels, stretches, q, self.counts, self.matrices)


def voxel_means(estimates: Estimates, name: str, n_voxels: int) -> Floats:
    """Return the mean of one kind of estimate in each voxel; NaN where there is none."""
    values = getattr(estimates, name)
    voxels, values = estimates.voxels[np.isfinite(values)], values[np.isfinite(values)]
    counts = np.bincount(voxels, minlength=n_voxels)
    return np.bincount(voxels, values, n_voxels) / np.where(counts > 0, counts, np.nan)


def region_totals(kept: dict[str, Any], region: Bools) -> tuple[Totals, float]:
    """Return the totals over some flat voxels, and the least share of molecules with an estimate.

    The others are taken to be like those.
    """
    counts, frames = kept["counts"], kept["frames"]
    seen = counts[region].sum(axis=0, dtype=np.float64)[frames > 0]
    n = seen.sum() / frames.sum()
    found = [n, float(block_errors((seen - n * frames[frames > 0]) / frames.sum())[0])]
    of_voxel, covered = counts.sum(axis=1), 1.0
    for name in ("orientational", "pose"):
        used = region[kept["voxels"]] & np.isfinite(kept[name])
        voxels, values = kept["voxels"][used], kept[name][used].astype(np.float64)
        weights = of_voxel[voxels] / np.bincount(voxels)[voxels] if used.any() else np.zeros(0)
        covered = min(covered, weights.sum() / seen.sum()) if n else covered
        if not used.any():
            found += [np.nan, np.nan] if n else [0.0, 0.0]
            continue
        mean = weights @ values / weights.sum()
        parts = np.bincount(
            kept["stretches"][used], weights * (values - mean) / weights.sum(), N_STRETCHES
        )
        # Each sample is also a neighbour, which the scatter of the stretches shows only in part.
        error = max(
            block_errors(parts[frames > 0])[0],
            np.linalg.norm(weights * (values - mean)) / weights.sum(),
        )
        found += [n * mean, float(np.hypot(n * _AS_NEIGHBOUR * error, mean * found[1]))]
    return Totals(*map(float, found)), float(covered)


@kernel(_nrt=False)
def _add(
    voxels: Ints, stretches: Ints, q: Floats, counts: NDArray[np.int32], sums: NDArray[np.int64]
) -> None:
    for row in range(len(voxels)):
        w, x, y, z = q[row, 0], q[row, 1], q[row, 2], q[row, 3]
        if voxels[row] < 0 or math.isnan(w):
            continue
        counts[voxels[row], stretches[row]] += 1
        matrix = (
            1 - 2 * (y * y + z * z), 2 * (x * y - w * z), 2 * (x * z + w * y),
            2 * (x * y + w * z), 1 - 2 * (z * z + x * x), 2 * (y * z - w * x),
            2 * (x * z - w * y), 2 * (y * z + w * x), 1 - 2 * (x * x + y * y),
        )  # fmt: skip
        for i in range(9):
            sums[voxels[row], i] += round(UNIT * matrix[i])
