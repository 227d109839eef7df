"""`PoseSeries`: the orientation and the centre of each body in each frame of a fit."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mda_quat._arrays import Bools, Floats, Ints, ReadOnly
from mda_quat._disk import CHUNK_SIZE, chunk_slices, compute_in_chunks
from mda_quat.molecules.body_set import BodySet
from mda_quat.rotation.algebra import conjugate, multiply, rotate
from mda_quat.trajectory.source import Source
from mda_quat.trajectory.time_axis import TimeAxis

#: The fields of a `PoseSeries` that have a value for each frame and body.
POSE_ARRAYS = (
    "quaternions",
    "centers",
    "eigenvalues",
    "gap",
    "rmsd",
    "angles",
    "anchored_rmsd",
    "flips",
    "ambiguous",
    "missing",
    "symmetry_jumps",
)
# A chunk of the usual size has room for this many copies of each pose. For more, it is shortened.
_COPIES_PER_CHUNK = 8


@dataclass(frozen=True, eq=False)
class PoseSeries(ReadOnly):
    """The poses of a fit, as read-only arrays with the shape ``(n_frames, n_bodies, ...)``.

    The arrays have the names, meanings and units of the results of `OrientationFit`.
    """

    quaternions: Floats
    centers: Floats
    eigenvalues: Floats
    gap: Floats
    rmsd: Floats
    angles: Floats
    anchored_rmsd: Floats
    flips: Bools
    ambiguous: Bools
    missing: Bools
    symmetry_jumps: Bools
    #: For a symmetric anchor, the index of its symmetry rotation that was applied to each pose.
    anchor_copies: Ints | None
    bodies: BodySet
    time: TimeAxis
    #: (n_frames,): the weights of the frames, which sum to 1. Kinetic results do not use them.
    weights: Floats
    unwrapped: bool  #: Whether the bodies were made whole.
    #: The least width of the box in Å, in the frame from which making whole was planned.
    box_width: float | None
    source: Source

    def __len__(self) -> int:
        return len(self.missing)

    @property
    def continuous_quaternions(self) -> Floats:
        """The quaternions without the symmetry rotations of the anchor.

        They are measured against the anchor's atoms as these are labelled, so they are continuous
        in time. Unless the anchor is symmetric, they are `quaternions`.
        """
        anchor = self.bodies.anchor
        copies = self.anchor_copies
        if anchor is None or anchor.symmetry is None or copies is None:
            return self.quaternions
        inverses = conjugate(anchor.symmetry)

        def undo_symmetry(rows: slice) -> Floats:
            return multiply(inverses[copies[rows]], self.quaternions[rows])

        return compute_in_chunks(undo_symmetry, copies)

    @property
    def continuous_centers(self) -> Floats:
        """The centres that go with `continuous_quaternions`, in Å."""
        anchor = self.bodies.anchor
        if anchor is None or anchor.symmetry is None or self.anchor_copies is None:
            return self.centers
        assert anchor.pivot is not None
        inverses = conjugate(anchor.symmetry)[self.anchor_copies]
        return rotate(inverses, self.centers - anchor.pivot) + anchor.pivot

    def of_members(self, rows: slice) -> "PoseSeries":
        """Return the poses of some of the pooled fits, whose frames are `rows`."""
        arrays: dict[str, Any] = {
            name: values[rows]
            for name, values in vars(self).items()
            if isinstance(values, np.ndarray)
        }
        arrays["weights"] = arrays["weights"] / arrays["weights"].sum()
        return replace(self, **arrays, time=self.time.of_members(rows))

    def single_body(self, body: int) -> "PoseSeries":
        """Return a copy of the poses of one body, as if it had been fitted alone."""
        arrays: dict[str, Any] = {
            name: np.array(values[:, body : body + 1])
            for name, values in vars(self).items()
            if isinstance(values, np.ndarray) and values.ndim > 1
        }
        time = replace(self.time, quaternions=arrays["quaternions"])
        return replace(self, **arrays, bodies=self.bodies.single_body(body), time=time)

    def chunks(self, copies: int = 1) -> Iterator[slice]:
        """Yield slices of the frames that are short enough to make `copies` of each pose."""
        n_poses = CHUNK_SIZE * _COPIES_PER_CHUNK // max(copies, _COPIES_PER_CHUNK)
        return chunk_slices(self.quaternions, n_poses)

    def mean(self, values: Floats, bodies: slice = slice(None)) -> float:
        """Return the weighted mean of `values` ``(n_frames, n_bodies)`` over some bodies.

        Missing poses are left out. If all are missing, the mean is NaN.
        """
        sums = np.zeros(2)
        for rows in self.chunks():
            is_present = ~self.missing[rows, bodies]
            frame_totals = np.where(is_present, values[rows, bodies], 0).sum(axis=1)
            frame_counts = is_present.sum(axis=1)
            sums += np.array([frame_totals, frame_counts]) @ self.weights[rows]
        weighted_total, total_weight = sums
        if total_weight == 0:
            return np.nan
        return float(weighted_total / total_weight)
