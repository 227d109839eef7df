"""Whether the number of states would be the same in other samples of the frames."""

from typing import NamedTuple

import numpy as np
from sklearn.base import clone

from mda_quat._arrays import Floats
from mda_quat.models.states.samples import WeightedPoses
from mda_quat.stats.mixture.estimator import TurnMixture
from mda_quat.stats.time_series import thin_samples

# A check of the states looks at no more than this many poses. More make no low barrier clearer.
MOST_REFITTED = 20_000
# A check needs at least this many poses. Fewer show no state that is in doubt.
FEWEST_REFITTED = 25
# With fewer poses than this, any state may be lost in a subset, and it is cheap to look.
_FEW_POSES = 1000
# A state is ignored in a subset of which it holds no more than this share. That the subset hardly
# visits the state is no reason to doubt it.
_NEGLIGIBLE_SHARE = 0.03


class Unsteady(NamedTuple):
    """A subset of the frames that has another number of states."""

    subset: str  #: The subset in words, such as ``"every second frame"``.
    n_states: int
    joined: tuple[int, int] | None  #: If the subset has fewer states, two that are one there.
    split: int | None  #: If it has more, a state that is two there.


class _SharedColumn(NamedTuple):
    """A column of a table that holds the largest entries of two rows."""

    column: int
    rows: tuple[int, int]


def recount_states(
    sample: WeightedPoses, mixture: TurnMixture, is_close_call: bool
) -> Unsteady | None:
    """Find the states again in each half and at other strides, and return the first disagreement.

    This is done only if there is room for doubt: if a barrier `is_close_call`, or poses are few.
    """
    n_poses = len(sample.table)
    half = n_poses // 2
    has_few_poses = n_poses < _FEW_POSES and mixture.n_components_ > 1
    if not (is_close_call or has_few_poses) or half < FEWEST_REFITTED:
        return None

    subsets = {
        "the first half of the frames": slice(half),
        "the second half of the frames": slice(half, None),
        "every second frame": slice(None, None, 2),
        "every third frame": slice(None, None, 3),
    }
    for name, rows in subsets.items():
        overlap = _overlap_with_refit(sample.table[rows], sample.weights[rows], mixture)
        n_states, n_states_in_subset = overlap.shape
        if n_states_in_subset < n_states:
            shared = _find_shared_column(overlap)
            if shared is not None:
                return Unsteady(name, n_states_in_subset, joined=shared.rows, split=None)
        elif n_states_in_subset > n_states:
            shared = _find_shared_column(overlap.T)
            if shared is not None:
                return Unsteady(name, n_states_in_subset, joined=None, split=shared.column)
    return None


def _overlap_with_refit(table: Floats, weights: Floats, mixture: TurnMixture) -> Floats:
    """Fit a new mixture to some poses, and return the share of them in each pair of states.

    The rows are the states of the given mixture, and the columns are those of the new one.
    """
    rows, weights = thin_samples(weights, MOST_REFITTED)
    table = table[rows]
    refitted = clone(mixture)
    refitted._fit(table, weights)
    old_states = mixture.states_[mixture.predict(table)]
    new_states = refitted.states_[refitted.predict(table)]
    overlap = np.zeros((mixture.states_.max() + 1, refitted.states_.max() + 1))
    np.add.at(overlap, (old_states, new_states), weights)
    return overlap


def _find_shared_column(overlap: Floats) -> _SharedColumn | None:
    """Return the first column in which two rows that are not negligible have their largest part."""
    rows = np.flatnonzero(overlap.sum(axis=1) > _NEGLIGIBLE_SHARE)
    main_columns = overlap[rows].argmax(axis=1)
    shared_columns = np.flatnonzero(np.bincount(main_columns) > 1)
    if not len(shared_columns):
        return None
    column = int(shared_columns[0])
    first, second = rows[main_columns == column][:2].tolist()
    return _SharedColumn(column, (first, second))
