"""A set of orientations, and the share of orientation space that belongs to each."""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from mda_quat._arrays import Floats, Ints, as_array, as_unit, as_weights
from mda_quat.grids.voronoi import Tessellation, sphere_tree, tessellate
from mda_quat.rotation.algebra import multiply
from mda_quat.rotation.symmetry import as_group


class Grid:
    """Orientations that each stand for a cell of orientation space.

    `covering`, `cell48` and `tesseract` make good ones; give any other set to the constructor.
    Weights and radius are exact, and are worked out when first asked for. The average of a
    function over all orientations is ``grid.weights @ function(grid.quaternions)``.

    Parameters
    ----------
    quaternions : array_like, shape (n, 4)
        Any orientations. Repeats share a cell's weight equally.

    Examples
    --------
    The identity and the half turns about x, y and z:

    >>> grid = Grid(np.eye(4))
    >>> grid.weights.round(12), float(np.degrees(grid.radius).round(9))
    (array([0.25, 0.25, 0.25, 0.25]), 120.0)
    """

    _name = "Grid"

    def __init__(self, quaternions: ArrayLike) -> None:
        q = as_unit(as_array(quaternions, "quaternions", ("n", 4), finite=True), "quaternions")
        if not len(q):
            raise ValueError("quaternions must hold at least one orientation, got none.")
        self._points = q
        self._size = len(q)

    @cached_property
    def quaternions(self) -> Floats:
        """The orientations, shape (n, 4). Read-only."""
        return _read_only(self._make_points())

    @cached_property
    def weights(self) -> Floats:
        """The share of all orientations in each cell, shape (n,). They sum to 1. Read-only."""
        weights = self._make_weights()
        return _read_only(weights / weights.sum())

    @property
    def radius(self) -> float:
        """The covering radius α: the largest rotation from anywhere to the set, in radians."""
        return self._tessellation.radius

    @property
    def coverage(self) -> float:
        """``n (α - sin α) / π`` (Karney, eq. 24). It exceeds 1, and less is more economical."""
        return float(len(self) * (self.radius - np.sin(self.radius)) / np.pi)

    def index(self, q: ArrayLike) -> Ints:
        """Return the cell that holds each orientation.

        That is the cell of the nearest point; on a cubic `tesseract` it is the cube.

        Parameters
        ----------
        q : array_like, shape (..., 4)

        Returns
        -------
        ndarray of int, shape (...)
            Rows of `quaternions`, and -1 for NaN.
        """
        q = as_unit(q, "q")
        valid = np.isfinite(q).all(axis=-1)
        index = np.full(valid.shape, -1, dtype=np.intp)
        index[valid] = self._locate(q[valid])
        return index[()]

    def histogram(
        self, q: ArrayLike, weights: ArrayLike | None = None, *, symmetry: ArrayLike | None = None
    ) -> Floats:
        """Return the density of sampled orientations in each cell.

        Parameters
        ----------
        q : array_like, shape (n_samples, ..., 4)
            Further axes, such as bodies, are pooled. NaN samples are left out.
        weights : array_like, shape (n_samples,), optional
        symmetry : array_like, shape (m, 4), optional
            The body's proper rotations. Each sample is shared among its copies.

        Returns
        -------
        ndarray, shape (n,)
            Relative to uniform orientations, which give 1 everywhere. Multiply by the grid's
            `weights` for the populations.
        """
        q = as_unit(q, "q", (..., "n_samples", 4))
        counts = np.zeros(len(self))
        if q.size:
            samples_per_row = q[0].size // 4
            sample_weights = as_weights(weights, len(q)).repeat(samples_per_row)
            for element in as_group(symmetry):
                index = self.index(multiply(q, element)).ravel()
                # NaN samples have the index -1. They are counted in an extra bin, which is dropped.
                counts += np.bincount(index + 1, sample_weights, len(self) + 1)[1:]
        if not counts.any():
            raise ValueError("q must hold at least one finite sample that has weight.")
        return counts / counts.sum() / self.weights

    def free_energy(
        self, q: ArrayLike, weights: ArrayLike | None = None, *, symmetry: ArrayLike | None = None
    ) -> Floats:
        """Return the free energy of each cell: minus the logarithm of the `histogram`.

        Parameters
        ----------
        q, weights, symmetry
            As in `histogram`.

        Returns
        -------
        ndarray, shape (n,)
            In units of kT, with 0 for a body that turns freely, and ``inf`` in empty cells.
            A cell with k independent samples is uncertain by about ``1 / sqrt(k)``.
        """
        density = self.histogram(q, weights, symmetry=symmetry)
        with np.errstate(divide="ignore"):
            return -np.log(density)

    def __len__(self) -> int:
        return self._size

    def __repr__(self) -> str:
        return f"<{self._name}: {len(self):,} orientations>"

    # A subclass that knows the structure of its points overrides the next four methods.

    def _make_points(self) -> Floats:
        """Return the orientations ``(n, 4)``."""
        return self._points

    def _make_weights(self) -> Floats:
        """Return numbers ``(n,)`` that are proportional to the volumes of the cells."""
        return self._tessellation.shares

    def _make_tessellation(self) -> Tessellation:
        """Return the Voronoi cells of all points, or of one from each class of symmetric points."""
        return tessellate(self.quaternions)

    def _locate(self, q: Floats) -> Ints:
        """Return the index of the cell that holds each of some finite unit quaternions."""
        _, nearest = self._tree.query(q)
        # The tree holds each point twice, as q and as -q.
        return nearest % len(self)

    @cached_property
    def _tessellation(self) -> Tessellation:
        return self._make_tessellation()

    @cached_property
    def _tree(self) -> KDTree:
        return sphere_tree(self.quaternions)


def _read_only(array: Floats) -> Floats:
    """Make an array read-only, and return it."""
    array.flags.writeable = False
    return array
