"""Line segments that draw a molecule, made from its positions and atom names alone."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from mda_quat._arrays import Bools, Floats, Ints, norm
from mda_quat.molecules.bonds import MAX_BOND_LENGTH
from mda_quat.molecules.nomenclature import guess_element

# These atoms can form the trace of a chain, and are tried in this order. Two of them are linked if
# they are closer than the given distance, in Å. Atoms without names are tried as C-alphas.
_MAX_TRACE_STEPS = {"CA": 4.5, "BB": 4.8, "C4'": 8.0, "P": 8.5, "": 4.5}
# A piece of a chain with more heavy atoms than this is drawn as its trace, and not as sticks.
_MAX_ATOMS_AS_STICKS = 120
# A trace needs at least this many atoms.
_MIN_TRACE_ATOMS = 4
# More than this fraction of the consecutive atoms of a trace must be linked.
_MIN_LINKED_FRACTION = 0.3
# The curve from one residue to the next is drawn with this many strokes.
_STROKES_PER_RESIDUE = 4
# A stick between atoms is at most this many times the largest distance to a nearest neighbour.
_MAX_ATOM_STICK_RATIO = 1.5
# A stick between beads is at most this many times the median distance to a nearest neighbour.
_MAX_BEAD_STICK_RATIO = 1.3
# The cutoff for sticks is never below this, in Å, even if the atoms coincide.
_MIN_STICK_CUTOFF = 1e-3
# Row k holds the coefficients of t**k in the weights of a Catmull-Rom spline's four points.
_CATMULL_ROM_BASIS = np.array([[0, 2, 0, 0], [-1, 0, 1, 0], [2, -5, 4, -1], [-1, 3, -3, 1]]) / 2


class Sketch(NamedTuple):
    """Straight strokes, each end of which is a weighted mean of up to four atoms."""

    atoms: Ints  #: The four atoms for both ends of each stroke, ``(n_strokes, 2, 4)``.
    weights: Floats  #: The weights of these atoms, with the same shape.
    is_trace: bool  #: Whether the strokes follow the trace of a chain, and are not bonds.

    def strokes(self, positions: Floats) -> Floats:
        """Return the ends ``(..., n_strokes, 2, 3)`` for positions ``(..., n_atoms, 3)``."""
        return np.sum(positions[..., self.atoms, :] * self.weights[..., None], axis=-2)


def sketch_molecule(positions: Floats, names: NDArray[np.str_] | None = None) -> Sketch:
    """Return a smooth curve along the trace of a chain, or sticks for any other molecule."""
    if names is None:
        names = np.full(len(positions), "")
    distinct_names, name_of_atom = np.unique(names, return_inverse=True)
    is_heavy = np.array([guess_element(name) not in ("H", "M") for name in distinct_names])
    heavy_atoms = np.flatnonzero(is_heavy[name_of_atom])
    if len(heavy_atoms) < 3:
        heavy_atoms = np.arange(len(positions))

    for name, max_step in _MAX_TRACE_STEPS.items():
        trace_atoms = np.flatnonzero(names == name)
        has_only_trace = len(trace_atoms) == len(heavy_atoms)
        is_large = len(heavy_atoms) > _MAX_ATOMS_AS_STICKS
        if len(trace_atoms) >= _MIN_TRACE_ATOMS and (has_only_trace or is_large):
            steps = norm(np.diff(positions[trace_atoms], axis=0))
            linked = steps < max_step
            if np.median(steps) > MAX_BOND_LENGTH and np.mean(linked) > _MIN_LINKED_FRACTION:
                return _spline_through(trace_atoms, linked)

    # Each end of a stick is one atom, which is given four times with a quarter of the weight.
    pairs = heavy_atoms[_stick_pairs(positions[heavy_atoms])]
    atoms = np.repeat(pairs[..., None], 4, axis=2)
    return Sketch(atoms, np.full(atoms.shape, 0.25), is_trace=False)


def _stick_pairs(positions: Floats) -> Ints:
    """Return the pairs that look bonded, or the near neighbours among beads or scattered atoms."""
    if len(positions) < 2:
        return np.empty((0, 2), dtype=np.intp)
    tree = KDTree(positions)
    # The nearest point to an atom is the atom itself, so column 1 holds its nearest neighbour.
    distances, _ = tree.query(positions, 2)
    nearest_distance = distances[:, 1]
    spacing = np.median(nearest_distance)
    if spacing < MAX_BOND_LENGTH:
        cutoff = min(MAX_BOND_LENGTH, _MAX_ATOM_STICK_RATIO * nearest_distance.max())
    else:
        cutoff = _MAX_BEAD_STICK_RATIO * spacing
    pairs = tree.query_pairs(max(cutoff, _MIN_STICK_CUTOFF), output_type="ndarray")
    if len(positions) <= _MAX_ATOMS_AS_STICKS:
        # An atom without a stick would be invisible, so it is joined to its nearest neighbour.
        isolated = np.setdiff1d(np.arange(len(positions)), pairs)
        _, neighbours = tree.query(positions[isolated], 2)
        pairs = np.vstack([pairs, np.column_stack([isolated, neighbours[:, 1]])])
    return pairs.astype(np.intp)


def _spline_through(trace_atoms: Ints, linked: Bools) -> Sketch:
    """Return a Catmull-Rom spline through the atoms, each of which may be `linked` to the next."""
    # A segment also depends on the atoms before and after it. At the end of a chain, the segment's
    # own end takes the place of that atom.
    starts = np.flatnonzero(linked)
    ends = starts + 1
    before = np.where(np.append(False, linked)[starts], starts - 1, starts)
    after = np.where(np.append(linked, False)[ends], ends + 1, ends)
    control_atoms = trace_atoms[np.column_stack([before, starts, ends, after])]

    t = np.arange(_STROKES_PER_RESIDUE + 1)[:, None] / _STROKES_PER_RESIDUE
    point_weights = t ** np.arange(4) @ _CATMULL_ROM_BASIS
    stroke_weights = np.stack([point_weights[:-1], point_weights[1:]], axis=1)

    shape = (len(starts), _STROKES_PER_RESIDUE, 2, 4)
    atoms = np.broadcast_to(control_atoms[:, None, None], shape)
    weights = np.broadcast_to(stroke_weights, shape)
    return Sketch(atoms.reshape(-1, 2, 4), weights.reshape(-1, 2, 4), is_trace=True)
