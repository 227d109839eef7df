"""The mean squared distance of a body's atoms from their reference, without superposing the body.

The body is seen in the axes of its anchor. If it has equivalent atoms, the labelling of those atoms
that gives the smallest distance is used.
"""

from collections.abc import Sequence
from itertools import permutations
from typing import NamedTuple

import numpy as np

from mda_quat._arrays import Floats, Ints
from mda_quat._compute import kernel
from mda_quat.fitting.templates import Templates
from mda_quat.rotation.conversions import to_matrix

# A *leaf set* is a set of equivalent terminal atoms on one atom. It has at most this many atoms,
# as the oxygens of a sulphate do.
MAX_LEAVES = 4
# These are all permutations of a leaf set, ordered so that the first n! rows permute only the first
# n atoms. The first row is the identity.
_LEAF_PERMUTATIONS = MAX_LEAVES - 1 - np.array(list(permutations(range(MAX_LEAVES))))[:, ::-1]

# The layout has one row for each body. This column holds the row of the targets at which the
# body's relabelled references start.
_FIRST_TARGET = 0
# This column holds the number of those references.
_N_COPIES = 1
# This column holds the index of the body's first leaf set.
_FIRST_LEAF_SET = 2
# This column holds the number of its leaf sets.
_N_LEAF_SETS = 3


class Relabellings(NamedTuple):
    """The ways in which the atoms of some bodies of one kind may be relabelled."""

    #: The indices of the bodies.
    bodies: Ints
    #: Shape (n_copies, n_atoms): the permutations of the atoms that keep the bonds. If this is
    #: None, the rotations of each body's symmetry group are applied to its reference instead.
    permutations: Ints | None
    #: Shape (n_sets, MAX_LEAVES), padded with -1: sets whose atoms may be in any order besides.
    leaf_sets: Ints


class MeanSquareDisplacements:
    """Measures how far atoms lie from their reference when the centres are made to coincide.

    `add_center_displacements` adds the distance between the centres afterwards.

    Parameters
    ----------
    templates : Templates
        The references of the bodies, which may be followed by those of the anchors.
    anchors : ndarray, shape (n_bodies,)
        The index of each body's anchor, or -1 for the laboratory.
    groups : ndarray, shape (n_bodies, n_elements, 4)
        The symmetry group of each body.
    relabellings : sequence of Relabellings
        The relabellings of those bodies that have any.
    """

    def __init__(
        self,
        templates: Templates,
        anchors: Ints,
        groups: Floats,
        relabellings: Sequence[Relabellings],
    ) -> None:
        n_bodies = len(groups)
        starts = templates.starts[: n_bodies + 1]
        sizes = np.diff(starts)
        # The targets are the centred references, followed by all their relabelled copies. A body
        # without copies has only its reference, and no leaf sets.
        targets = [templates.centered]
        n_targets = len(templates.centered)
        leaf_sets = [np.empty((0, MAX_LEAVES), dtype=np.intp)]
        n_leaf_sets = 0
        layout = np.zeros((n_bodies, 4), dtype=np.intp)
        layout[:, _FIRST_TARGET] = starts[:-1]
        layout[:, _N_COPIES] = 1
        for bodies, orders, leaves in relabellings:
            n_atoms = sizes[bodies[0]]
            references = templates.centered[starts[bodies, None] + np.arange(n_atoms)]
            # The relabelled references have the shape (len(bodies), n_copies, n_atoms, 3).
            if orders is None:
                relabelled = references[:, None] @ to_matrix(groups[bodies]).swapaxes(2, 3)
            else:
                relabelled = references[:, orders]
            n_copies = relabelled.shape[1]
            layout[bodies, _FIRST_TARGET] = n_targets + np.arange(len(bodies)) * n_copies * n_atoms
            layout[bodies, _N_COPIES] = n_copies
            layout[bodies, _FIRST_LEAF_SET] = n_leaf_sets
            layout[bodies, _N_LEAF_SETS] = len(leaves)
            targets.append(relabelled.reshape(-1, 3))
            n_targets += len(targets[-1])
            leaf_sets.append(leaves)
            n_leaf_sets += len(leaves)
        self._anchors = anchors
        self._weights = templates.weights
        self._starts = starts
        self._layout = layout
        self._targets = np.vstack(targets)
        self._leaf_sets = np.vstack(leaf_sets)

    def measure(self, positions: Floats, centers: Floats, axes: Floats, out: Floats) -> None:
        """Write the mean squared distances, in Å², into `out` ``(n_frames, n_bodies)``.

        `positions` ``(n_frames, n_atoms, 3)`` and the bodies' `centers` are in the laboratory's
        axes. `axes` are the anchors' axes, as `express_relative_to_anchors` returns them.
        """
        has_copies = len(self._targets) != len(self._weights)
        if has_copies:
            _measure_best_labelling(
                positions,
                centers,
                axes,
                self._anchors,
                self._weights,
                self._starts,
                self._layout,
                self._targets,
                self._leaf_sets,
                _LEAF_PERMUTATIONS,
                out,
            )
        else:
            _measure_fixed_labelling(
                positions.reshape(len(positions), -1),
                self._targets.ravel(),
                centers,
                axes,
                self._anchors,
                self._weights,
                self._starts,
                out,
            )


@kernel(_nrt=False)
def add_center_displacements(squares: Floats, centers: Floats, references: Floats) -> None:
    """Add to `squares` ``(n_frames, n_bodies)`` the squared displacement of each body's centre.

    `centers` has the shape ``(n_frames, n_bodies, 3)``, and `references` ``(n_bodies, 3)`` holds
    the centres of the references.
    """
    for frame in range(centers.shape[0]):
        for body in range(centers.shape[1]):
            for axis in range(3):
                squares[frame, body] += (centers[frame, body, axis] - references[body, axis]) ** 2


@kernel(_nrt=False, fastmath={"contract", "reassoc"})
def _measure_fixed_labelling(
    positions: Floats,
    targets: Floats,
    centers: Floats,
    axes: Floats,
    anchors: Ints,
    weights: Floats,
    starts: Ints,
    out: Floats,
) -> None:
    """Measure bodies whose atoms cannot be relabelled.

    The coordinates of `positions` and `targets` are flat, ``x0 y0 z0 x1 ...``. A stride that is
    known at compile time, with unsigned indices, lets the loop over the atoms vectorise.
    """
    one = np.uintp(1)
    two = np.uintp(2)
    three = np.uintp(3)
    for frame in range(positions.shape[0]):
        y = positions[frame]
        for body in range(len(starts) - 1):
            m = _matrix_as_tuple(axes[frame, anchors[body]])
            total = 0.0
            c0, c1, c2 = centers[frame, body, 0], centers[frame, body, 1], centers[frame, body, 2]
            for atom in range(np.uintp(starts[body]), np.uintp(starts[body + 1])):
                at = three * np.uintp(atom)
                y0 = y[at] - c0
                y1 = y[at + one] - c1
                y2 = y[at + two] - c2
                d0 = y0 * m[0] + y1 * m[3] + y2 * m[6] - targets[at]
                d1 = y0 * m[1] + y1 * m[4] + y2 * m[7] - targets[at + one]
                d2 = y0 * m[2] + y1 * m[5] + y2 * m[8] - targets[at + two]
                total += weights[atom] * (d0 * d0 + d1 * d1 + d2 * d2)
            out[frame, body] = total


@kernel(_nrt=False)
def _measure_best_labelling(
    positions: Floats,
    centers: Floats,
    axes: Floats,
    anchors: Ints,
    weights: Floats,
    starts: Ints,
    layout: Ints,
    targets: Floats,
    leaf_sets: Ints,
    leaf_permutations: Ints,
    out: Floats,
) -> None:
    """Measure each body against each of its relabelled references, and keep the smallest result."""
    for frame in range(positions.shape[0]):
        y = positions[frame]
        for body in range(len(layout)):
            m = _matrix_as_tuple(axes[frame, anchors[body]])
            center = centers[frame, body, 0], centers[frame, body, 1], centers[frame, body, 2]
            start = starts[body]
            n_atoms = starts[body + 1] - starts[body]
            smallest = np.nan
            for copy in range(layout[body, _N_COPIES]):
                first_target = layout[body, _FIRST_TARGET] + copy * n_atoms
                total = 0.0
                for i in range(n_atoms):
                    total += weights[start + i] * _squared_distance(
                        y, start + i, center, m, targets, first_target + i
                    )

                # Replace the contribution of each leaf set by that of its best permutation.
                first_set = layout[body, _FIRST_LEAF_SET]
                for s in range(first_set, first_set + layout[body, _N_LEAF_SETS]):
                    # A set has two atoms, and one more for each later entry that is not padding.
                    n_leaves = 2 + (leaf_sets[s, 2] >= 0) + (leaf_sets[s, 3] >= 0)
                    if n_leaves == 2:
                        n_permutations = 2
                    elif n_leaves == 3:
                        n_permutations = 6
                    else:
                        n_permutations = 24
                    unpermuted = 0.0
                    best = 0.0
                    for permutation in range(n_permutations):
                        leaf_sum = 0.0
                        for k in range(n_leaves):
                            target = first_target + leaf_sets[s, leaf_permutations[permutation, k]]
                            atom = start + leaf_sets[s, k]
                            leaf_sum += _squared_distance(y, atom, center, m, targets, target)
                        if permutation == 0:
                            unpermuted = leaf_sum
                            best = leaf_sum
                        else:
                            best = min(best, leaf_sum)
                    total += weights[start + leaf_sets[s, 0]] * (best - unpermuted)

                # The comparison is false for the initial NaN, which is therefore replaced.
                smallest = smallest if smallest < total else total
            out[frame, body] = smallest


@kernel(_nrt=False, inline="always")
def _matrix_as_tuple(m: Floats) -> tuple[float, ...]:
    """Return the nine elements of a 3×3 matrix, row by row."""
    return m[0, 0], m[0, 1], m[0, 2], m[1, 0], m[1, 1], m[1, 2], m[2, 0], m[2, 1], m[2, 2]


@kernel(_nrt=False, inline="always")
def _squared_distance(
    y: Floats,
    atom: int,
    center: tuple[float, ...],
    m: tuple[float, ...],
    targets: Floats,
    target: int,
) -> float:
    """Return the squared distance from an atom, about `center` and in the axes `m`, to a target."""
    i = np.uintp(atom)
    k = np.uintp(target)
    y0 = y[i, 0] - center[0]
    y1 = y[i, 1] - center[1]
    y2 = y[i, 2] - center[2]
    d0 = y0 * m[0] + y1 * m[3] + y2 * m[6] - targets[k, 0]
    d1 = y0 * m[1] + y1 * m[4] + y2 * m[7] - targets[k, 1]
    d2 = y0 * m[2] + y1 * m[5] + y2 * m[8] - targets[k, 2]
    return d0 * d0 + d1 * d1 + d2 * d2
