"""A molecule as a few strokes, from positions and atom names alone."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from mda_quat._arrays import Floats, Ints, norm
from mda_quat.molecules.bonds import BOND
from mda_quat.molecules.nomenclature import guess_element

_TRACES = {"CA": 4.5, "BB": 4.8, "C4'": 8.0, "P": 8.5}  # Å up to which two follow each other
_MOST_IN_STICKS = 120  # heavy atoms: a larger piece of a chain is drawn as its trace
_FEWEST_IN_TRACE = 4
_CURVE = 4  # strokes from one residue to the next


class Sketch(NamedTuple):
    """Strokes between points, each of which is a weighted mean of up to four atoms."""

    atoms: Ints  #: (n_strokes, 2, 4)
    weights: Floats  #: likewise
    trace: bool

    def strokes(self, positions: Floats) -> Floats:
        """Return ``(..., n_strokes, 2, 3)`` for positions ``(..., n_atoms, 3)``."""
        return np.sum(positions[..., self.atoms, :] * self.weights[..., None], axis=-2)


def sketch(positions: Floats, names: NDArray[np.str_] | None = None) -> Sketch:
    """Return a chain's trace as a smooth curve, and anything else as its bonds."""
    names = np.full(len(positions), "") if names is None else names
    kinds, of_atom = np.unique(names, return_inverse=True)
    heavy = np.flatnonzero(np.array([guess_element(k) not in ("H", "M") for k in kinds])[of_atom])
    if len(heavy) < 3:
        heavy = np.arange(len(positions))
    for name, reach in {**_TRACES, "": _TRACES["CA"]}.items():
        rows = np.flatnonzero(names == name)
        bare = len(rows) == len(heavy) or len(heavy) > _MOST_IN_STICKS
        if len(rows) >= _FEWEST_IN_TRACE and bare:
            steps = norm(np.diff(positions[rows], axis=0))
            if np.median(steps) > BOND and np.mean(steps < reach) > 0.3:
                return _curve(rows, steps < reach)
    pairs = heavy[_bonds(positions[heavy])]
    return Sketch(np.repeat(pairs[..., None], 4, axis=2), np.full((len(pairs), 2, 4), 0.25), False)


def _bonds(positions: Floats) -> Ints:
    """Return the pairs that look bonded; for beads or scattered atoms, the near neighbours."""
    if len(positions) < 2:
        return np.empty((0, 2), dtype=np.intp)
    tree = KDTree(positions)
    nearest = tree.query(positions, 2)[0][:, 1]
    reach = (
        min(BOND, 1.5 * nearest.max()) if np.median(nearest) < BOND else 1.3 * np.median(nearest)
    )
    pairs = tree.query_pairs(max(reach, 1e-3), output_type="ndarray")
    loose = np.setdiff1d(np.arange(len(positions)), pairs)
    if len(positions) <= _MOST_IN_STICKS:
        pairs = np.vstack(
            [pairs, np.column_stack([loose, tree.query(positions[loose], 2)[1][:, 1]])]
        )
    return pairs.astype(np.intp)


def _curve(rows: Ints, linked: NDArray[np.bool_]) -> Sketch:
    """Return a Catmull-Rom spline through the atoms `rows`."""
    first = np.flatnonzero(linked)
    before = first - np.append(False, linked)[first]
    after = first + 1 + np.append(linked, False)[first + 1]
    t = np.arange(_CURVE + 1)[:, None] / _CURVE
    basis = np.array([[0, 2, 0, 0], [-1, 0, 1, 0], [2, -5, 4, -1], [-1, 3, -3, 1]]) / 2
    shares = t ** np.arange(4) @ basis
    four = rows[np.column_stack([before, first, first + 1, after])]
    atoms = np.broadcast_to(four[:, None, None], (len(first), _CURVE, 2, 4))
    weights = np.broadcast_to(np.stack([shares[:-1], shares[1:]], axis=1), atoms.shape)
    return Sketch(atoms.reshape(-1, 2, 4), weights.reshape(-1, 2, 4), True)
