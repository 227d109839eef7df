"""Summing the distances between the points of a molecule over the frames of a run."""

import numpy as np

from mda_quat._arrays import Bools, Ints
from mda_quat.fitting.distance_fluctuations import add_distances
from mda_quat.trajectory.measuring import Measurement, Output
from mda_quat.trajectory.periodic.whole_atoms import WholeAtoms
from mda_quat.trajectory.readers.block import Block


class DistanceSums(Measurement):
    """Sums the distance from each point to each landmark, and its square, in each half of a run.

    The landmarks are a sample of the points. The two halves show whether the domains are steady.
    """

    starts_own_threads = True  # The threads share out the points, and so need no sums of their own.

    def __init__(self, points: WholeAtoms, n_points: int, landmarks: Ints, is_late: Bools) -> None:
        """`is_late` ``(n_frames,)`` flags the frames of the second half."""
        self._points = points
        self._landmarks = landmarks
        self._is_late = is_late
        self.indices = points.indices
        self.shapes = {"missing": ((), bool), "unsure": ((), bool)}
        # The first axis is the half of the run, and the second holds distances and then squares.
        self.sum_shapes = {"distances": ((2, 2, n_points, len(landmarks)), np.float64)}

    def measure(self, block: Block, out: Output) -> None:
        """Add the frames of one block that have coordinates."""
        positions, unsure = self._points.make_whole(block)
        is_present = np.isfinite(positions).all(axis=(1, 2))
        out.arrays["missing"][:] = ~is_present
        out.arrays["unsure"][:] = unsure[:, 0]
        is_late = self._is_late[out.rows]
        for sums, in_half in zip(out.sums["distances"], (~is_late, is_late), strict=True):
            add_distances(sums, positions[in_half & is_present], self._landmarks, out.n_threads)
