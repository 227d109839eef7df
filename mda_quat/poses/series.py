"""The poses of bodies in the frames of a trajectory."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mda_quat._arrays import Bools, Floats, Ints, ReadOnly
from mda_quat._disk import CHUNK, by_chunks, chunks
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


@dataclass(frozen=True, eq=False)
class PoseSeries(ReadOnly):
    """Read-only arrays ``(n_frames, n_bodies, ...)``, named and meant as a fit's results are."""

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
    anchor_copies: Ints | None  #: which rotation of a symmetric anchor each pose was folded by
    bodies: BodySet
    time: TimeAxis
    weights: Floats  #: (n_frames,), sum 1: what each frame counts for in all that is not kinetic
    unwrapped: bool  #: whether the bodies were made whole
    box_width: float | None  #: Å, in the frame that making whole was planned from
    source: Source

    def __len__(self) -> int:
        return len(self.missing)

    @property
    def followed(self) -> Floats:
        """The quaternions against the anchor's labelled atoms, in which motion is continuous."""
        group = self.bodies.anchor.symmetry if self.bodies.anchor else None
        if group is None or self.anchor_copies is None:
            return self.quaternions
        back, copies = conjugate(group), self.anchor_copies
        return by_chunks(lambda rows: multiply(back[copies[rows]], self.quaternions[rows]), copies)

    @property
    def followed_centers(self) -> Floats:
        """The centres that go with `followed`."""
        anchor = self.bodies.anchor
        if anchor is None or anchor.symmetry is None or self.anchor_copies is None:
            return self.centers
        assert anchor.pivot is not None
        back = conjugate(anchor.symmetry)[self.anchor_copies]
        return rotate(back, self.centers - anchor.pivot) + anchor.pivot

    def of_members(self, rows: slice) -> "PoseSeries":
        """Return some of the pooled fits, whose frames are `rows`."""
        own: dict[str, Any] = {
            name: values[rows]
            for name, values in vars(self).items()
            if isinstance(values, np.ndarray)
        }
        own["weights"] = own["weights"] / own["weights"].sum()
        return replace(self, **own, time=self.time.of_members(rows))

    def of_body(self, body: int) -> "PoseSeries":
        """Return the poses of one body, as a lone one."""
        own: dict[str, Any] = {
            name: np.array(values[:, body : body + 1])
            for name, values in vars(self).items()
            if isinstance(values, np.ndarray) and values.ndim > 1
        }
        time = replace(self.time, quaternions=own["quaternions"])
        return replace(self, **own, bodies=self.bodies.of_body(body), time=time)

    def chunks(self, copies: int = 1) -> Iterator[slice]:
        """Yield slices of the frames, small enough for so many copies of each pose."""
        return chunks(self.quaternions, CHUNK * 8 // max(copies, 8))

    def mean(self, values: Floats, bodies: slice = slice(None)) -> float:
        """Return the weighted mean of a result over the poses of some bodies; NaN for none."""
        sums = np.zeros(2)
        for part in self.chunks():
            present = ~self.missing[part, bodies]
            terms = np.where(present, values[part, bodies], 0).sum(axis=1), present.sum(axis=1)
            sums += np.array(terms) @ self.weights[part]
        return float(sums[0] / sums[1]) if sums[1] else np.nan
