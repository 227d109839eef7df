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

GAP_THRESHOLD = 1e-3  # two rotations, 180° apart, then fit equally well to a thousandth
_ATOMS_PER_TASK = 200_000  # less does not pay for a thread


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
    n_atoms, count = reference.shape[-2], math.prod(shape)
    weights = as_weights(weights, n_atoms)
    check_gap_threshold(gap_threshold)
    reference = -reference if mirror else reference
    frames = np.broadcast_to(positions, (*shape, n_atoms, 3)).reshape(count, n_atoms, 3)

    n_tasks = min(count, 1 + count * (n_atoms + 100) // _ATOMS_PER_TASK)
    n_threads = count_threads(n_threads)
    if reference.size == 3 * n_atoms:
        n_tasks = min(n_tasks, n_threads)  # these need no memory of their own
        shared = Templates(reference.reshape(n_atoms, 3), np.array([0, n_atoms]), weights)

        def fit(part: slice) -> None:
            shared.fit(frames[part], Fits(*(array[part] for array in poses)))

    else:
        references = np.broadcast_to(reference, (*shape, n_atoms, 3)).reshape(frames.shape)

        def fit(part: slice) -> None:  # one frame of many bodies
            size = part.stop - part.start
            starts = np.arange(size + 1) * n_atoms
            each = Templates(references[part].reshape(-1, 3), starts, np.tile(weights, size))
            out = Fits(*(array[part].swapaxes(0, 1) for array in poses))
            each.fit(frames[part].reshape(1, -1, 3), out)

    poses = Fits.empty(count, 1)
    edges = np.linspace(0, count, n_tasks + 1).astype(int)
    map_threads(fit, [slice(*pair) for pair in pairwise(edges)], n_threads)
    quaternions, centers, eigenvalues, gap = (a.reshape(shape + a.shape[2:])[()] for a in poses)
    rmsd, ambiguous = np.sqrt(eigenvalues[..., 0]), ~(gap >= gap_threshold)
    return BestFit(quaternions, centers, rmsd, eigenvalues, gap, ambiguous, weights @ reference)


def check_gap_threshold(value: float) -> None:
    """Refuse a threshold that no gap can be compared with."""
    if not 0 <= as_array(value, "gap_threshold", ()) <= 1:
        raise ValueError(f"gap_threshold must be from 0 to 1, got {value!r}.")


def _batch_shape(positions: Floats, reference: Floats) -> tuple[int, ...]:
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
