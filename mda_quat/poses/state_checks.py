"""Whether the number of states would hold in other samples, and what kind they are."""

from typing import NamedTuple

import numpy as np
from sklearn.base import clone

from mda_quat._arrays import Bools, Floats, Ints
from mda_quat.poses.series import PoseSeries
from mda_quat.stats.mixture.basins import ROAMS, tumbles_freely
from mda_quat.stats.mixture.em import Sample
from mda_quat.stats.mixture.estimator import TurnMixture
from mda_quat.stats.time_series import thin

_MOST_REFITTED = 20_000  # poses: more make no low barrier clearer
_FEWEST_REFITTED = 25  # poses in a part: fewer show no state that is in doubt
_FEW_POSES = 1000  # with fewer, any state may be lost in a part, and looking is cheap
_SUBSTANTIAL = 0.03  # of a part's poses: a state that it hardly visits is not in doubt for that
_LEFT_SITE, _SITE = 10.0, 0.15  # Å from a state's usual centre, and how much nearer a quarter stay


class Unsteady(NamedTuple):
    """A part of the frames that has another number of states."""

    part: str
    n_states: int
    joined: tuple[int, int] | None  #: two states that are one there
    split: int | None  #: or one that is two


def recount(X: Floats, weights: Floats, mixture: TurnMixture, close_call: bool) -> Unsteady | None:
    """Find the states again in each half and at other strides, if there is room for doubt."""
    if not (close_call or (len(X) < _FEW_POSES and mixture.n_components_ > 1)):
        return None
    n_states, half = mixture.states_.max() + 1, len(X) // 2
    parts = {
        "the first half of the frames": slice(half),
        "the second half of the frames": slice(half, None),
        "every second frame": slice(None, None, 2),
        "every third frame": slice(None, None, 3),
    }
    for name, part in parts.items() if half >= _FEWEST_REFITTED else ():
        rows, shares = thin(weights[part], _MOST_REFITTED)
        poses, other = X[part][rows], clone(mixture)
        other._fit(poses, shares)
        own, theirs = (each.states_[each.predict(poses)] for each in (mixture, other))
        table = np.zeros((n_states, other.states_.max() + 1))
        np.add.at(table, (own, theirs), shares)
        joined, split = _sharing(table), _sharing(table.T)
        if joined and table.shape[1] < n_states:
            return Unsteady(name, table.shape[1], (joined[1], joined[2]), None)
        if split and table.shape[1] > n_states:
            return Unsteady(name, table.shape[1], None, split[0])
    return None


def _sharing(table: Floats) -> tuple[int, int, int] | None:
    """Return a column in which most of two substantial rows lie, and those rows."""
    rows = np.flatnonzero(table.sum(axis=1) > _SUBSTANTIAL)
    columns = table[rows].argmax(axis=1)
    for column in np.flatnonzero(np.bincount(columns) > 1):
        first, second, *_ = rows[columns == column].tolist()
        return int(column), first, second
    return None


def free_states(X: Floats, weights: Floats, mixture: TurnMixture) -> Bools:
    """Return which states are free tumbling, beside one that is not."""
    model, n_states = mixture._model, mixture.states_.max() + 1
    if n_states < 2:
        return np.zeros(n_states, dtype=bool)
    rows, shares = thin(weights, _MOST_REFITTED)
    sample = Sample(X[rows], shares, model.group)
    free = np.array([tumbles_freely(model, mixture.states_ == s, sample) for s in range(n_states)])
    if model.dimension == 6:  # or it is far from its site, however slowly it turns
        volumes = np.linalg.slogdet(model.covariances[:, 3:, 3:])[1] / 2
        means = np.bincount(mixture.states_, model.weights * volumes) / np.bincount(
            mixture.states_, model.weights
        )
        free |= means > means.min() + ROAMS
    return free & ~free.all()


def roaming_state(poses: PoseSeries, labels: Ints, free: Bools) -> int | None:
    """Return a state whose poses lie partly in one site, and partly far from it."""
    if poses.bodies.anchor is None or len(poses.bodies) > 1:
        return None
    step = 1 + len(labels) // _MOST_REFITTED
    for state in np.flatnonzero(~free):
        if len(centers := poses.centers[::step][labels[::step] == state]) >= _FEWEST_REFITTED:
            distances = np.linalg.norm(centers - np.median(centers, axis=0), axis=1)
            near, far = np.quantile(distances, [0.25, 0.9])
            if far > _LEFT_SITE and near < _SITE * far:
                return int(state)
    return None
