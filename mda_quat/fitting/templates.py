"""The references of many bodies, laid out for the kernels that fit frames and find flips."""

from typing import NamedTuple

import numpy as np

from mda_quat._arrays import Bools, Floats, Ints
from mda_quat.fitting import kernels
from mda_quat.fitting.interleaved import widen
from mda_quat.fitting.lanes import new_work_array

# The least moment of inertia is lowered by this fraction of the body's spread, so that round-off
# cannot make the first bound on flips too generous.
_LEAST_MOMENT_MARGIN = 1e-12
# The greatest moment is raised by this fraction of itself, which does the same for the second.
_GREATEST_MOMENT_MARGIN = 1e-6


class Fits(NamedTuple):
    """The fits of a block of frames. `BestFit` describes the quantities."""

    quaternions: Floats  #: Shape (n_frames, n_bodies, 4).
    centers: Floats  #: Shape (n_frames, n_bodies, 3), in Å.
    eigenvalues: Floats  #: Shape (n_frames, n_bodies, 4), in Å². The first is the squared RMSD.
    gap: Floats  #: Shape (n_frames, n_bodies), from 0 to 1.

    @classmethod
    def empty(cls, *shape: int) -> "Fits":
        """Return uninitialised arrays with the given leading shape."""
        return cls(
            quaternions=np.empty((*shape, 4)),
            centers=np.empty((*shape, 3)),
            eigenvalues=np.empty((*shape, 4)),
            gap=np.empty(shape),
        )


class Templates:
    """The reference structures of several bodies, to which frames are fitted.

    Attributes
    ----------
    positions : ndarray, shape (n_atoms, 3)
        The references as they were given, one body after another, in Å.
    starts : ndarray, shape (n_bodies + 1,)
        The index of each body's first atom, and last the number of atoms.
    weights : ndarray, shape (n_atoms,)
        The given weights, scaled to sum to 1 in each body.
    body_of_atom : ndarray, shape (n_atoms,)
        The index of each atom's body.
    pivot_atoms : ndarray, shape (n_bodies,)
        The index of each body's first atom of greatest weight. Sums are taken about this atom.
    centers : ndarray, shape (n_bodies, 3)
        The weighted centre of each body, in Å.
    centered : ndarray, shape (n_atoms, 3)
        The positions about their body's centre, in Å.
    squared_gyration_radii : ndarray, shape (n_bodies,)
        The squared radius of gyration of each body, in Å².
    table : ndarray, shape (4, n_atoms)
        The centred x, y and z and the weights, as the kernels take them.
    """

    def __init__(self, positions: Floats, starts: Ints, weights: Floats) -> None:
        first_atoms = starts[:-1]
        self.positions = positions
        self.starts = starts.astype(np.intp)
        self.body_of_atom = np.repeat(np.arange(len(first_atoms)), np.diff(starts))
        self.weights = weights / np.add.reduceat(weights, first_atoms)[self.body_of_atom]
        greatest_weights = np.maximum.reduceat(self.weights, first_atoms)[self.body_of_atom]
        heaviest_atoms = np.flatnonzero(self.weights == greatest_weights)
        self.pivot_atoms = heaviest_atoms[np.searchsorted(heaviest_atoms, first_atoms)]
        # Subtracting an atom first loses no digits if the body is far from the origin.
        from_pivot = positions - positions[self.pivot_atoms][self.body_of_atom]
        center_from_pivot = self.average(from_pivot)
        self.centers = positions[self.pivot_atoms] + center_from_pivot
        self.centered = from_pivot - center_from_pivot[self.body_of_atom]
        self.squared_gyration_radii = self.average(self.centered**2).sum(axis=1)
        self.table = np.ascontiguousarray(np.vstack([self.centered.T, self.weights]))
        self._wide_table = widen(self.table, self.starts, self.pivot_atoms)

    def average(self, values: Floats) -> Floats:
        """Return each body's weighted mean ``(n_bodies, k)`` of `values` ``(n_atoms, k)``."""
        return np.add.reduceat(values * self.weights[:, None], self.starts[:-1])

    def fit(self, positions: Floats, out: Fits | None = None) -> Fits:
        """Fit frames ``(n_frames, n_atoms, 3)`` of float32 or float64, into `out` if given."""
        if out is None:
            out = Fits.empty(len(positions), len(self.pivot_atoms))
        kernels.fit_frames(
            _flatten_frames(positions),
            self.table,
            self._wide_table,
            self.starts,
            self.pivot_atoms,
            self.squared_gyration_radii,
            new_work_array(),
            out.quaternions,
            out.centers,
            out.eigenvalues,
            out.gap,
        )
        return out

    def flip_bounds(self) -> Floats:
        """Return two numbers for each body, ``(n_bodies, 2)``, that rule out most flips cheaply.

        The first is the sum of two frames' RMSDs, in Å, below which there is no flip between them.
        Let the frames be ``x + e`` and ``x + f`` in the body's axes. A flip means that the best
        rotation R from one to the other exceeds 90°. R fits no worse than no rotation does, so
        ``|x - R x| <= 2 (|e| + |f|)``. But a rotation over 90° has ``|x - R x|² > 2 I``, with I the
        least moment of inertia.

        The second is the greatest moment of inertia J, in Å², and serves for floppier bodies.
        Compared with no rotation, a rotation by θ lowers the overlap of the two frames by at least
        ``(1 - cos θ) (g + h - J) - 2 sin(θ / 2) |e| |f|``. Here g and h are a quarter of the
        difference between the two lowest eigenvalues of each frame's fit. So there is no flip if
        ``g + h - J > √2 |e| |f|``.
        """
        rows = [self.average(self.centered * coordinate[:, None]) for coordinate in self.table[:3]]
        gyration_tensors = np.stack(rows, axis=1)
        variances = np.linalg.eigvalsh(gyration_tensors)
        # The moment about a principal axis is the sum of the variances along the other two.
        least_moment = (
            variances[:, :2].sum(axis=1) - _LEAST_MOMENT_MARGIN * self.squared_gyration_radii
        )
        greatest_moment = variances[:, 1:].sum(axis=1) * (1 + _GREATEST_MOMENT_MARGIN)
        safe_rmsd_sum = np.sqrt(np.maximum(least_moment, 0) / 2)
        return np.column_stack([safe_rmsd_sum, greatest_moment])


class FlipFinder:
    """Finds flips in consecutive blocks of frames, keeping each body's last valid frame.

    `bounds` is the result of ``templates.flip_bounds()``. `kernels.find_flips` defines a flip.
    """

    def __init__(self, templates: Templates, bounds: Floats) -> None:
        self._starts = templates.starts
        self._pivots = templates.pivot_atoms
        self._bounds = bounds
        self._last_table = templates.table.copy()
        self._last_fit = np.full((len(bounds), kernels.LAST_FIT_COLUMNS), np.nan)

    def find(self, positions: Floats, poses: Fits) -> Bools:
        """Return where the fits have flipped since the frame before, ``(n_frames, n_bodies)``.

        `poses` are the fits of `positions` ``(n_frames, n_atoms, 3)``.
        """
        flips = np.zeros(poses.gap.shape, dtype=bool)
        kernels.find_flips(
            _flatten_frames(positions),
            poses.quaternions,
            poses.centers,
            poses.eigenvalues,
            self._starts,
            self._pivots,
            self._bounds,
            new_work_array(),
            self._last_table,
            self._last_fit,
            flips,
        )
        return flips

    def last_quaternion(self, body: int) -> Floats:
        """Return the quaternion of a body's last valid frame, or NaN if there was none."""
        return self._last_fit[body, :4].copy()

    def seed_with_earlier_frame(self, positions: Floats, poses: Fits) -> bool:
        """Take an earlier frame as the last valid frame of those bodies that have none yet.

        Return whether every body now has one. The eigenvalues in `poses` are overwritten.
        """
        # The kernel skips a fit whose eigenvalues are NaN, so the other bodies keep their frames.
        poses.eigenvalues[:, self._has_last_frame()] = np.nan
        self.find(positions, poses)
        return bool(self._has_last_frame().all())

    def _has_last_frame(self) -> Bools:
        """Return for each body whether a valid frame has been seen."""
        return ~np.isnan(self._last_fit[:, 0])


def _flatten_frames(positions: Floats) -> Floats:
    """Return frames as a contiguous, read-only array ``(n_frames, 3 * n_atoms)``.

    numba compiles separately for read-only and for writeable arrays. Making all of them read-only
    lets one compiled kernel serve any input.
    """
    flat = np.ascontiguousarray(positions).reshape(len(positions), 3 * positions.shape[1])
    flat.flags.writeable = False
    return flat
