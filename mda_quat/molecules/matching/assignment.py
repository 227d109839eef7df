"""Which copy goes with which: the assignment under which all fit best together."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment

from mda_quat._arrays import Floats

_TIE = 1.1  # of the least RMSD: thermal motion tells copies apart no better
_TIE_OF_SAME_LABELS = 2.0  # the same where all labels agree, which are then most likely right
_NOISE = 0.1  # Å that a few atoms fit better by chance; but identical coordinates leave no doubt
_NO_FIT = 5.0  # Å: molecules that fit so badly together have moved apart, and keep their labels
_LEAST_ALIKE_LAST = (
    1e6  # Å² for all of a sequence: a copy gives way to a closer one, wherever it is
)
_FORBIDDEN = 1e12
_REFINEMENTS = 3  # of an assignment and its superposition; the first is nearly always final


@dataclass(frozen=True, eq=False)
class Option:
    """One of our molecules laid on one of theirs."""

    row: int  #: where ours is in its file
    column: int  #: and theirs
    chosen: Floats  #: `moments` of the chosen atoms
    whole: Floats  #: and of all that the two have in common
    labels: float = 0.0  #: how well their names and numbers agree
    unlike: float = 0.0  #: 1 less the identity of the row's best partner


def moments(x: Floats, y: Floats, weights: Floats) -> Floats:
    """Return the sums ``(17,)`` from which any superposition of pairs ``(n, 3)`` follows."""
    squares = weights @ (np.sum(x * x, axis=1) + np.sum(y * y, axis=1))
    cross = (x.T * weights) @ y
    return np.concatenate([[weights.sum(), squares], weights @ x, weights @ y, cross.ravel()])


def is_tie(rmsd: float, least: float, factor: float = _TIE) -> bool:
    """Return whether an RMSD is as good as the least one, so that labels may decide."""
    return bool(rmsd <= factor * least + min(_NOISE, 10 * least) + 1e-3)


def assign(options: Sequence[Option], fixed: Sequence[Option], same_labels: bool) -> list[Option]:
    """Return at most one option for each row and each column, to go with the `fixed` ones.

    Each option of the largest row seeds a superposition, under which the rest is a linear
    assignment. So n copies take n trials, and not n!. Labels, and then order, break ties.
    """
    rows, columns = (
        np.unique([getattr(o, key) for o in options], False, True)[1] for key in ("row", "column")
    )
    if len(options) == rows.max() + 1 == columns.max() + 1:
        return list(options)
    table = np.full((rows.max() + 1, columns.max() + 1), -1)
    table[rows, columns] = np.arange(len(options))
    chosen, whole = (np.array([getattr(o, key) for o in options]) for key in ("chosen", "whole"))
    bases = [sum((getattr(o, key) for o in fixed), np.zeros(17)) for key in ("chosen", "whole")]
    unlike = _LEAST_ALIKE_LAST * np.array([option.unlike for option in options]).round(2)
    labels = np.array([option.labels for option in options])
    disorder = np.array([float(option.row - option.column) ** 2 for option in options])
    disorder /= 4 * disorder.sum() + 1  # less than any agreement of labels
    shares = np.zeros(len(table))
    np.maximum.at(shares, rows, chosen[:, 0])
    shares = (shares[rows] + 1e-3) / (shares.sum() + 1e-3 * len(table))

    def solve(costs: Floats) -> tuple[int, ...]:
        found = table[linear_sum_assignment(np.append(costs + unlike, _FORBIDDEN)[table])]
        return tuple(found[found >= 0].tolist())

    def refined(sums: Floats) -> tuple[int, ...]:
        for _ in range(_REFINEMENTS):
            found = solve(shares * _mean_squares(judged, *_superpose(sums)[:2]))
            sums = bases[0] + chosen[list(found)].sum(axis=0)
            sums = sums + 1e-3 * (bases[1] + whole[list(found)].sum(axis=0))  # a few atoms can spin
        return found

    judged = np.where(chosen[:, :1] > 0, chosen, whole)
    seeds = whole[rows == rows[whole[:, 0].argmax()]]
    trials = [solve(disorder - labels), *map(refined, [*seeds, bases[1]] if fixed else seeds)]
    trials = list(dict.fromkeys(trials))
    rmsd, context = (
        np.array([_superpose(base + sums[list(trial)].sum(axis=0))[2] for trial in trials])
        for base, sums in zip(bases, (chosen, whole), strict=True)
    )
    if same_labels and rmsd.min() > _NO_FIT:
        return [options[index] for index in trials[0]]
    factor = _TIE_OF_SAME_LABELS if same_labels or rmsd.min() > _NO_FIT else _TIE
    close = [index for index in range(len(trials)) if is_tie(rmsd[index], rmsd.min(), factor)]
    best = min(close, key=lambda k: (-labels[list(trials[k])].sum(), round(context[k], 3), k))
    return [options[index] for index in trials[best]]


def _superpose(sums: Floats) -> tuple[Floats, Floats, float]:
    """Return the matrix and the shift that take theirs to ours, and the RMSD that is left."""
    if not sums[0]:
        return np.eye(3), np.zeros(3), 0.0
    x, y = sums[2:5] / sums[0], sums[5:8] / sums[0]
    left, _, right = np.linalg.svd(sums[8:].reshape(3, 3) / sums[0] - np.outer(x, y))
    matrix = left * [1, 1, np.linalg.det(left @ right)] @ right
    shift = x - matrix @ y
    return matrix, shift, float(np.sqrt(max(_mean_squares(sums[None], matrix, shift)[0], 0)))


def _mean_squares(sums: Floats, matrix: Floats, shift: Floats) -> Floats:
    crossed = sums[:, 8:] @ matrix.ravel() + (sums[:, 2:5] - sums[:, 5:8] @ matrix.T) @ shift
    return (sums[:, 1] - 2 * crossed) / sums[:, 0] + shift @ shift
