"""The references of many bodies, laid out for the kernels."""

from typing import NamedTuple

import numpy as np

from mda_quat._arrays import Bools, Floats, Ints
from mda_quat.fitting import kernels
from mda_quat.fitting.interleaved import widen


class Fits(NamedTuple):
    """The fits of a block of frames, each with leading shape ``(n_frames, n_bodies)``."""

    quaternions: Floats
    centers: Floats
    eigenvalues: Floats
    gap: Floats

    @classmethod
    def empty(cls, *shape: int) -> "Fits":
        """Return arrays to be filled."""
        return cls(*(np.empty((*shape, *tail)) for tail in [(4,), (3,), (4,), ()]))


class Templates:
    """References ``(n_atoms, 3)`` of bodies that begin at ``starts[:-1]``, with their weights."""

    def __init__(self, positions: Floats, starts: Ints, weights: Floats) -> None:
        self.positions, self.starts = positions, starts.astype(np.intp)
        self.body = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
        self.weights = weights / np.add.reduceat(weights, starts[:-1])[self.body]
        heaviest = np.maximum.reduceat(self.weights, starts[:-1])[self.body]
        candidates = np.flatnonzero(self.weights == heaviest)
        self.pivots = candidates[np.searchsorted(candidates, starts[:-1])]
        # Centring by way of an atom leaves no round-off of the distance from the origin.
        local = positions - positions[self.pivots][self.body]
        offsets = self.average(local)
        self.centers = positions[self.pivots] + offsets
        self.centered = local - offsets[self.body]
        self.spreads = self.average(self.centered**2).sum(axis=1)
        self.table = np.ascontiguousarray(np.vstack([self.centered.T, self.weights]))
        self._wide = widen(self.table, self.starts, self.pivots)

    def average(self, values: Floats) -> Floats:
        """Return each body's weighted mean of `values` ``(n_atoms, k)``."""
        return np.add.reduceat(values * self.weights[:, None], self.starts[:-1])

    def fit(self, positions: Floats, out: Fits | None = None) -> Fits:
        """Fit frames ``(n_frames, n_atoms, 3)``, float32 or float64."""
        poses = Fits.empty(len(positions), len(self.pivots)) if out is None else out
        bodies = self.table, self._wide, self.starts, self.pivots, self.spreads
        kernels.fit_frames(flatten(positions), *bodies, _work(), *poses)
        return poses

    def flip_bounds(self) -> Floats:
        """Return two numbers for each body, by which most steps are known to be no flip.

        The first is the sum of two frames' RMSDs below which there is no flip between them.
        Let the frames be ``x + e`` and ``x + f`` in the body's axes. Their own best rotation R,
        which is the failure to close, fits no worse than none, so ``|x - R x| <= 2 (|e| + |f|)``.
        But a rotation over 90° has ``|x - R x|² > 2 I``, with I the least moment of inertia.

        The second is the greatest moment J, for floppier bodies. Against no rotation, one by θ
        loses an overlap of at least ``(1 - cos θ) (g + h - J) - 2 sin(θ / 2) |e| |f|``, where g and
        h are a quarter of the distance between the two lowest eigenvalues in each frame's fit.
        So there is no flip if ``g + h - J > √2 |e| |f|``.
        """
        second = np.stack([self.average(self.centered * row[:, None]) for row in self.table[:3]], 1)
        variances, slack = np.linalg.eigvalsh(second), 1e-12 * self.spreads
        least, greatest = variances[:, :2].sum(axis=1) - slack, variances[:, 1:].sum(axis=1)
        return np.column_stack([np.sqrt(np.maximum(least, 0) / 2), greatest * (1 + 1e-6)])


class FlipFinder:
    """Finds flips in consecutive blocks of frames, remembering each body's last valid frame."""

    def __init__(self, templates: Templates, bounds: Floats) -> None:
        self._bodies = templates.starts, templates.pivots, bounds
        self._last_table = templates.table.copy()
        self._last_fit = np.full((len(bounds), 7), np.nan)

    def find(self, positions: Floats, poses: Fits) -> Bools:
        """Return where `poses`, the fits of `positions`, have flipped since the frame before."""
        flips = np.zeros(poses.gap.shape, dtype=bool)
        fits = poses.quaternions, poses.centers, poses.eigenvalues
        last = self._last_table, self._last_fit
        kernels.find_flips(flatten(positions), *fits, *self._bodies, _work(), *last, flips)
        return flips

    def last_quaternion(self, body: int) -> Floats:
        """Return that of a body's last valid frame; NaN if there was none."""
        return self._last_fit[body, :4].copy()

    def look_back(self, positions: Floats, poses: Fits) -> bool:
        """Remember one earlier frame for the bodies that have none; say whether all have one."""
        poses.eigenvalues[:, ~np.isnan(self._last_fit[:, 0])] = np.nan
        self.find(positions, poses)
        return not np.isnan(self._last_fit[:, 0]).any()


def flatten(positions: Floats) -> Floats:
    """Return one row a frame, read-only: then any input needs the same compiled code."""
    flat = np.ascontiguousarray(positions).reshape(len(positions), 3 * positions.shape[1])
    flat.flags.writeable = False
    return flat


def _work() -> Floats:
    return np.zeros(kernels.WORK_SIZE)
