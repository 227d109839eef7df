"""The best rigid fit of one set of points to another (Karney, section IV)."""

import math
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from mda_quat._arrays import Bools, Floats, as_array, as_weights
from mda_quat._compute import count_threads, map_threads
from mda_quat.fitting.templates import Fits, Templates
from mda_quat.rotation.algebra import rotate

# By default a fit is ambiguous if its gap is below this. Two rotations that are 180° apart then fit
# equally well to a thousandth.
GAP_THRESHOLD = 1e-3
# A task fits about this many atoms, counted over its frames. Less work does not pay for a thread.
_ATOMS_PER_TASK = 200_000
# When the work is divided into tasks, the eigenproblem of each fit counts as this many atoms.
_ATOMS_PER_EIGENPROBLEM = 100


@dataclass(frozen=True, eq=False)
class BestFit:
    """What `best_fit` returns. Where the positions hold NaN, so do all numbers.

    Attributes
    ----------
    quaternions : ndarray, shape (..., 4)
        The rotation from the reference to the positions, its largest component positive.
    centers : ndarray, shape (..., 3)
        The weighted centre of the positions.
    rmsd : ndarray, shape (...)
        The weighted root-mean-square distance that is left, in the unit of the positions.
    eigenvalues : ndarray, shape (..., 4)
        Those of Karney's matrix B, ascending. The first is ``rmsd**2``.
    gap : ndarray, shape (...)
        ``(λ1 - λ0) / (λ3 - λ0)``, from 0 to 1. At 0, other rotations fit equally well.
    ambiguous : ndarray of bool, shape (...)
        Where `gap` is below the threshold, or NaN.
    """

    quaternions: Floats
    centers: Floats
    rmsd: Floats
    eigenvalues: Floats
    gap: Floats
    ambiguous: Bools
    _reference_centers: Floats = field(repr=False)

    @property
    def translations(self) -> Floats:
        """The shift d in ``positions ≈ rotate(q, reference) + d`` (eq. 12), shape (..., 3)."""
        return self.centers - rotate(self.quaternions, self._reference_centers)

    @property
    def mirror_rmsd(self) -> Floats:
        """The RMSD that the opposite choice of `mirror` would give (eq. 19), shape (...)."""
        return np.sqrt(np.maximum(self.eigenvalues @ [0.5, 0.5, 0.5, -0.5], 0))


def best_fit(
    positions: ArrayLike,
    reference: ArrayLike,
    weights: ArrayLike | None = None,
    *,
    mirror: bool = False,
    gap_threshold: float = GAP_THRESHOLD,
    n_threads: int | None = None,
) -> BestFit:
    """Find the rotation and translation that take `reference` closest to `positions`.

    Parameters
    ----------
    positions, reference : array_like, shape (..., n, 3)
        Points paired in order, in any one unit. The leading axes broadcast. float32 is read
        as it is; all sums are float64.
    weights : array_like, shape (n,), optional
        Not negative, and not all zero. Equal by default.
    mirror : bool, optional
        Fit the mirror image ``-reference`` instead (Karney, eq. 19).
    gap_threshold : float, optional
        A fit whose gap is below this is marked ambiguous.
    n_threads : int, optional
        By default the CPUs of this process, capped by ``OMP_NUM_THREADS``.

    Returns
    -------
    BestFit
        Where many rotations fit equally well, as for collinear points, it holds the smallest.

    Examples
    --------
    A quarter turn about z:

    >>> fit = best_fit([[0, 0, 0], [0, 2, 0], [-1, 0, 0]], [[0, 0, 0], [2, 0, 0], [0, 1, 0]])
    >>> fit.quaternions.round(4) + 0
    array([0.7071, 0.    , 0.    , 0.7071])
    """
    positions = as_array(positions, "positions", (..., "n", 3), keep_float32=True)
    reference = as_array(reference, "reference", (..., "n", 3), finite=True)
    shape = _batch_shape(positions, reference)
    n_atoms = reference.shape[-2]
    n_fits = math.prod(shape)
    weights = as_weights(weights, n_atoms)
    check_gap_threshold(gap_threshold)
    n_threads = count_threads(n_threads)
    if mirror:
        reference = -reference

    frames = np.broadcast_to(positions, (*shape, n_atoms, 3)).reshape(n_fits, n_atoms, 3)
    if reference.size == 3 * n_atoms:
        fits = _fit_to_one_reference(frames, reference.reshape(n_atoms, 3), weights, n_threads)
    else:
        references = np.broadcast_to(reference, (*shape, n_atoms, 3)).reshape(frames.shape)
        fits = _fit_to_own_references(frames, references, weights, n_threads)

    eigenvalues = fits.eigenvalues.reshape(*shape, 4)
    # Indexing with () turns an array without axes into a scalar, and leaves any other as it is.
    gap = fits.gap.reshape(shape)[()]
    return BestFit(
        quaternions=fits.quaternions.reshape(*shape, 4),
        centers=fits.centers.reshape(*shape, 3),
        rmsd=np.sqrt(eigenvalues[..., 0]),
        eigenvalues=eigenvalues,
        gap=gap,
        ambiguous=~(gap >= gap_threshold),
        _reference_centers=weights @ reference,
    )


def _fit_to_one_reference(
    frames: Floats, reference: Floats, weights: Floats, n_threads: int
) -> Fits:
    """Return the fits ``(n_fits, 1, ...)`` of frames ``(n_fits, n_atoms, 3)`` to one reference."""
    n_fits, n_atoms, _ = frames.shape
    templates = Templates(reference, np.array([0, n_atoms]), weights)
    fits = Fits.empty(n_fits, 1)

    def fit_rows(rows: slice) -> None:
        out = Fits._make(array[rows] for array in fits)
        templates.fit(frames[rows], out)

    # These tasks need no memory of their own, so there is no reason for more tasks than threads.
    n_tasks = min(_count_tasks(n_fits, n_atoms), n_threads)
    map_threads(fit_rows, _equal_slices(n_fits, n_tasks), n_threads)
    return fits


def _fit_to_own_references(
    frames: Floats, references: Floats, weights: Floats, n_threads: int
) -> Fits:
    """Return the fits ``(n_fits, 1, ...)`` of frames that each have their own reference."""
    n_fits, n_atoms, _ = frames.shape
    fits = Fits.empty(n_fits, 1)

    def fit_rows(rows: slice) -> None:
        # The kernel sees these rows as a single frame that holds many bodies.
        n_bodies = rows.stop - rows.start
        starts = np.arange(n_bodies + 1) * n_atoms
        templates = Templates(references[rows].reshape(-1, 3), starts, np.tile(weights, n_bodies))
        out = Fits._make(array[rows].swapaxes(0, 1) for array in fits)
        templates.fit(frames[rows].reshape(1, -1, 3), out)

    map_threads(fit_rows, _equal_slices(n_fits, _count_tasks(n_fits, n_atoms)), n_threads)
    return fits


def _count_tasks(n_fits: int, n_atoms: int) -> int:
    """Return into how many tasks the fits are worth dividing."""
    work = n_fits * (n_atoms + _ATOMS_PER_EIGENPROBLEM)
    return min(n_fits, 1 + work // _ATOMS_PER_TASK)


def _equal_slices(length: int, n_slices: int) -> list[slice]:
    """Return consecutive slices of nearly equal size that cover `length` items."""
    edges = np.linspace(0, length, n_slices + 1).astype(int)
    return [slice(start, stop) for start, stop in pairwise(edges)]


def check_gap_threshold(value: float) -> None:
    """Raise ValueError unless the threshold is a number from 0 to 1, as a gap is."""
    if not 0 <= as_array(value, "gap_threshold", ()) <= 1:
        raise ValueError(f"gap_threshold must be from 0 to 1, got {value!r}.")


def _batch_shape(positions: Floats, reference: Floats) -> tuple[int, ...]:
    """Return the shape to which the leading axes broadcast, or raise ValueError."""
    shapes = f"got shapes {positions.shape} and {reference.shape}"
    if positions.shape[-2] != reference.shape[-2] or reference.shape[-2] == 0:
        raise ValueError(
            f"positions and reference must have the same number of points, at least one; {shapes}."
        )
    try:
        return np.broadcast_shapes(positions.shape[:-2], reference.shape[:-2])
    except ValueError:
        raise ValueError(
            f"The leading axes of positions and reference must broadcast; {shapes}."
        ) from None
