"""Assigning identical copies of molecules to each other, so that all fit best together."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from mda_quat._arrays import Floats, Ints

# An RMSD up to this multiple of the lowest is a tie, because thermal motion blurs a smaller
# difference between copies.
_TIE_FACTOR = 1.1
# If all labels of the two structures agree, they are most likely right. An RMSD of up to this
# multiple of the lowest then counts as a tie.
_TIE_FACTOR_WITH_SAME_LABELS = 2.0
# A few atoms can fit better by this much, in Å, by chance.
_RMSD_NOISE = 0.1
# That allowance is at most this multiple of the lowest RMSD, as identical coordinates leave no
# doubt.
_MAX_RELATIVE_NOISE = 10
# RMSDs that differ by less than this, in Å, are always a tie.
_RMSD_RESOLUTION = 1e-3
# Molecules that fit together with a larger RMSD than this, in Å, have moved apart, and keep their
# labels.
_MAX_MEANINGFUL_RMSD = 5.0
# This is the cost, in Å², of a sequence that differs in every residue. It is so high that, where
# chains compete for a partner, the closer sequence always outweighs the closer position.
_SEQUENCE_MISMATCH_COST = 1e6
# This is the cost of pairing two molecules that are not a candidate pair.
_FORBIDDEN_COST = 1e12
# An assignment and its superposition are refined so many times. The first is nearly always final.
_N_REFINEMENTS = 3
# Atoms that are not selected have this small weight in a superposition, as a few selected atoms
# alone could spin freely.
_UNSELECTED_WEIGHT = 1e-3
# This is added to the weight of each molecule, so that none has the weight 0.
_MIN_MOLECULE_WEIGHT = 1e-3

# The moments of paired points x and y are an array of this many weighted sums.
_N_MOMENTS = 17
# These are the positions of the sums in that array.
_SUM_WEIGHTS = 0
_SUM_SQUARES = 1
_SUM_X = slice(2, 5)
_SUM_Y = slice(5, 8)
_SUM_XY = slice(8, 17)

# An assignment is the indices of the candidate pairs that it consists of.
_Assignment = tuple[int, ...]


@dataclass(frozen=True, eq=False)
class CandidatePair:
    """A molecule of our structure, and a molecule of the other that could be its partner."""

    #: The position of our molecule in its file.
    row: int
    #: The position of the other molecule in its file.
    column: int
    #: The `moments` of the selected atoms.
    selected_moments: Floats
    #: The `moments` of all atoms that the two molecules have in common.
    all_moments: Floats
    #: A score for how well the chain labels and the residue numbers agree.
    label_agreement: float = 0.0
    #: 1 minus the sequence identity between our molecule and its best partner.
    sequence_mismatch: float = 0.0


class _MomentFit(NamedTuple):
    """The superposition that takes the points y of the other structure onto our points x."""

    matrix: Floats  #: The rotation matrix ``(3, 3)``.
    shift: Floats  #: The translation after the rotation, in Å.
    rmsd: float  #: The RMSD that remains, in Å.


def moments(x: Floats, y: Floats, weights: Floats) -> Floats:
    """Return the 17 weighted sums from which the superposition of points ``(n, 3)`` follows.

    The moments of several sets of points can be added, to superpose the sets together.
    """
    squares = weights @ (np.sum(x * x, axis=1) + np.sum(y * y, axis=1))
    products = (x.T * weights) @ y
    return np.concatenate([[weights.sum(), squares], weights @ x, weights @ y, products.ravel()])


def is_tie(rmsd: float, lowest_rmsd: float, factor: float = _TIE_FACTOR) -> bool:
    """Return whether an RMSD is as good as the lowest one, so that the labels may decide."""
    noise = min(_RMSD_NOISE, _MAX_RELATIVE_NOISE * lowest_rmsd)
    return bool(rmsd <= factor * lowest_rmsd + noise + _RMSD_RESOLUTION)


def assign(
    candidates: Sequence[CandidatePair], fixed: Sequence[CandidatePair], same_labels: bool
) -> list[CandidatePair]:
    """Return the candidates that fit best together with the `fixed` pairs, each molecule once.

    Each candidate of our largest molecule seeds a superposition, under which the others are a
    linear assignment problem. So n copies take n trials, and not n!. Ties are broken by the
    labels, and then by the order in the files. `same_labels` says that the two structures agree in
    all names and numbers.
    """
    _, rows = np.unique([pair.row for pair in candidates], return_inverse=True)
    _, columns = np.unique([pair.column for pair in candidates], return_inverse=True)
    has_no_conflict = len(candidates) == rows.max() + 1 == columns.max() + 1
    if has_no_conflict:
        return list(candidates)
    problem = _AssignmentProblem(candidates, fixed, rows, columns)
    return [candidates[index] for index in problem.best_assignment(same_labels)]


class _AssignmentProblem:
    """The candidate pairs as arrays. `rows` and `columns` number their molecules from 0."""

    def __init__(
        self,
        candidates: Sequence[CandidatePair],
        fixed: Sequence[CandidatePair],
        rows: Ints,
        columns: Ints,
    ) -> None:
        self._candidates = candidates
        self._rows = rows
        # This table holds the index of the candidate for each row and column, or -1.
        self._table = np.full((rows.max() + 1, columns.max() + 1), -1)
        self._table[rows, columns] = np.arange(len(candidates))

        self._selected = np.array([pair.selected_moments for pair in candidates])
        self._all = np.array([pair.all_moments for pair in candidates])
        self._has_fixed = bool(fixed)
        self._fixed_selected = sum((pair.selected_moments for pair in fixed), np.zeros(_N_MOMENTS))
        self._fixed_all = sum((pair.all_moments for pair in fixed), np.zeros(_N_MOMENTS))
        # A pair is judged by its selected atoms, or by all its atoms if none is selected.
        has_selected = self._selected[:, _SUM_WEIGHTS] > 0
        self._judged = np.where(has_selected[:, None], self._selected, self._all)

        mismatches = np.array([pair.sequence_mismatch for pair in candidates])
        self._sequence_costs = _SEQUENCE_MISMATCH_COST * mismatches.round(2)
        self._label_agreement = np.array([pair.label_agreement for pair in candidates])

        # Each of our molecules counts by its share of the selected atoms.
        n_rows = len(self._table)
        row_weights = np.zeros(n_rows)
        np.maximum.at(row_weights, rows, self._selected[:, _SUM_WEIGHTS])
        total_weight = row_weights.sum() + _MIN_MOLECULE_WEIGHT * n_rows
        self._weights = (row_weights[rows] + _MIN_MOLECULE_WEIGHT) / total_weight

    def best_assignment(self, same_labels: bool) -> _Assignment:
        """Return the assignment whose labels agree best, among those that tie in their RMSD."""
        by_labels = self._assign_by_labels()
        by_geometry = [self._assign_by_geometry(seed) for seed in self._seeds()]
        trials = list(dict.fromkeys([by_labels, *by_geometry]))

        rmsds = np.array([_superpose(self._selected_moments(trial)).rmsd for trial in trials])
        whole_rmsds = np.array([_superpose(self._all_moments(trial)).rmsd for trial in trials])
        lowest_rmsd = rmsds.min()
        have_moved_apart = lowest_rmsd > _MAX_MEANINGFUL_RMSD
        if same_labels and have_moved_apart:
            return by_labels
        factor = _TIE_FACTOR_WITH_SAME_LABELS if same_labels or have_moved_apart else _TIE_FACTOR
        tied = [index for index, rmsd in enumerate(rmsds) if is_tie(rmsd, lowest_rmsd, factor)]

        def rank(index: int) -> tuple[float, float, int]:
            agreement = self._label_agreement[list(trials[index])].sum()
            return -agreement, round(whole_rmsds[index], 3), index

        return trials[min(tied, key=rank)]

    def _seeds(self) -> list[Floats]:
        """Return the moments of the superpositions that the trials start from."""
        largest_row = self._rows[self._all[:, _SUM_WEIGHTS].argmax()]
        seeds = list(self._all[self._rows == largest_row])
        if self._has_fixed:
            seeds.append(self._fixed_all)
        return seeds

    def _assign_by_labels(self) -> _Assignment:
        """Return the assignment by the labels, and then by the order in the files."""
        order_costs = np.array([float(pair.row - pair.column) ** 2 for pair in self._candidates])
        # Together these costs stay below any difference in the agreement of labels.
        order_costs /= 4 * order_costs.sum() + 1
        return self._solve(order_costs - self._label_agreement)

    def _assign_by_geometry(self, seed: Floats) -> _Assignment:
        """Assign and superpose in turn, starting from the superposition of the moments `seed`."""
        sums = seed
        for _ in range(_N_REFINEMENTS):
            fit = _superpose(sums)
            deviations = _mean_square_deviations(self._judged, fit.matrix, fit.shift)
            assignment = self._solve(self._weights * deviations)
            context = _UNSELECTED_WEIGHT * self._all_moments(assignment)
            sums = self._selected_moments(assignment) + context
        return assignment

    def _solve(self, costs: Floats) -> _Assignment:
        """Return the assignment with the lowest total, given the cost of each candidate."""
        # The entries -1 of the table pick the cost that is appended.
        cost_matrix = np.append(costs + self._sequence_costs, _FORBIDDEN_COST)[self._table]
        indices = self._table[linear_sum_assignment(cost_matrix)]
        return tuple(indices[indices >= 0].tolist())

    def _selected_moments(self, assignment: _Assignment) -> Floats:
        """Return the moments of the selected atoms of an assignment and of the fixed pairs."""
        return self._fixed_selected + self._selected[list(assignment)].sum(axis=0)

    def _all_moments(self, assignment: _Assignment) -> Floats:
        """Return the moments of all atoms of an assignment and of the fixed pairs."""
        return self._fixed_all + self._all[list(assignment)].sum(axis=0)


def _superpose(sums: Floats) -> _MomentFit:
    """Return the best superposition for the moments `sums`, by Kabsch's method."""
    total_weight = sums[_SUM_WEIGHTS]
    if not total_weight:
        return _MomentFit(np.eye(3), np.zeros(3), 0.0)
    x_center = sums[_SUM_X] / total_weight
    y_center = sums[_SUM_Y] / total_weight
    covariance = sums[_SUM_XY].reshape(3, 3) / total_weight - np.outer(x_center, y_center)
    left, _, right = np.linalg.svd(covariance)
    handedness = np.linalg.det(left @ right)
    matrix = (left * [1, 1, handedness]) @ right
    shift = x_center - matrix @ y_center
    mean_square = _mean_square_deviations(sums[None], matrix, shift)[0]
    return _MomentFit(matrix, shift, float(np.sqrt(max(mean_square, 0))))


def _mean_square_deviations(sums: Floats, matrix: Floats, shift: Floats) -> Floats:
    """Return the mean of ``|x - (matrix @ y + shift)|²`` in Å², for each row of moments."""
    rotation_term = sums[:, _SUM_XY] @ matrix.ravel()
    shift_term = (sums[:, _SUM_X] - sums[:, _SUM_Y] @ matrix.T) @ shift
    cross_terms = rotation_term + shift_term
    return (sums[:, _SUM_SQUARES] - 2 * cross_terms) / sums[:, _SUM_WEIGHTS] + shift @ shift
