"""From a series of poses to turns and states, a chunk of frames at a time.

``d`` is 3 for orientations alone, and 6 with the centres.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mda_quat._arrays import Floats, Ints
from mda_quat._caveats import Caveat
from mda_quat._disk import CHUNK, by_chunks, empty_beside
from mda_quat._progress import stage, steps
from mda_quat.poses.series import PoseSeries
from mda_quat.poses.state_checks import Unsteady, free_states, recount
from mda_quat.rotation.algebra import angle, canonical, conjugate, multiply, rotate
from mda_quat.rotation.conversions import to_rotvec
from mda_quat.rotation.symmetry import fold
from mda_quat.rotation.turns import to_turn
from mda_quat.stats.entropy import neighbor_entropy
from mda_quat.stats.means import average, mean_orientation
from mda_quat.stats.mixture.components import deviations
from mda_quat.stats.mixture.estimator import TurnMixture
from mda_quat.stats.time_series import spread_points, thin

Margins = NDArray[np.float32]

_MOST_FITTED = 500_000  # poses: they fix a width to 0.1 %, and bound the memory
_MOST_NEIGHBORS = 30_000  # poses: they fix the entropy to 0.01 k
_INDEPENDENT = 0.7  # of the samples: with more, thinning would cost more than their correlation


def describe_bodies(poses: PoseSeries, d: int) -> dict[str, Any]:
    """Return each body's mean configuration, its turns about that, and their covariance."""
    groups, n_bodies = poses.bodies.symmetry, len(poses.bodies)
    mean = mean_orientation(poses.quaternions, poses.weights, symmetry=groups)
    center = average(poses.centers, poses.weights)
    turns = empty_beside(poses.quaternions, (*poses.missing.shape, d))
    moments, total = np.zeros((n_bodies, d, d)), np.zeros(n_bodies)
    for part in steps(poses.chunks(groups.shape[1]), "turns"):
        q = poses.quaternions[part]
        if groups.shape[1] > 1:
            q = fold(q, groups, mean.quaternion)
        turns[part, :, :3] = to_turn(multiply(q, conjugate(mean.quaternion)))
        if d == 6:
            turns[part, :, 3:] = poses.centers[part] - center
        weights = poses.weights[part, None] * ~poses.missing[part]
        x = np.nan_to_num(turns[part]).swapaxes(0, 1)
        moments += (x * weights.T[..., None]).swapaxes(1, 2) @ x
        total += weights.sum(axis=0)
    return {
        "mean": mean.quaternion,
        "variance": mean.variance,
        "spread": np.degrees(2 * np.arcsin(np.sqrt(mean.variance))),
        "mean_ambiguous": mean.ambiguous,
        "mean_center": center,
        "mean_translation": center - rotate(mean.quaternion, poses.bodies.centers),
        "turns": turns,
        "covariance": moments / np.where(total > 0, total, np.nan)[:, None, None],
    }


class Findings(NamedTuple):
    """What the search for states has come upon, beside its results."""

    caveats: list[Caveat]
    margins: Margins
    merged: list[tuple[float, int, float, float]]  #: weight, state, degrees from it, dip in kT
    unsteady: Unsteady | None


def find_states(
    poses: PoseSeries, d: int, n_states: int | None, **options: Any
) -> tuple[dict[str, Any], Findings]:
    """Return the mixture of all bodies, its states and its entropy; none if they do not compare."""
    labels, bodies = np.broadcast_to(np.intp(-1), poses.missing.shape), poses.bodies
    found: dict[str, Any] = dict.fromkeys(("entropy", "neighbor_entropy", "n_independent"), np.nan)
    found |= {"mixture": None, "uniform": False, "n_states": 0, "free": np.zeros(0, dtype=bool)}
    margins: Margins = np.broadcast_to(np.float32(0), labels.shape)
    if len(bodies) > 1 and not bodies.shared_template:
        return found | {"labels": _stateless(poses)}, Findings([], margins, [], None)
    group = bodies.common_symmetry
    options["symmetry"] = group.copy() if len(group) > 1 else None
    X, weights = _pooled(poses, d)
    # The automatic mixture if it has the states wanted, or else a Gaussian for each.
    for size in [1] if n_states == 1 else ["auto", n_states]:
        mixture = TurnMixture(size, **options)  # type: ignore[arg-type]
        with stage("finding states"):
            caveats, doubts = mixture._fit(X, weights)
        count = int(mixture.states_.max()) + 1
        if n_states in (None, count):
            break
    found["entropy"], found["neighbor_entropy"] = _entropies(X, weights, mixture)
    found |= {"mixture": mixture, "uniform": mixture.uniform_}
    found["n_independent"] = float(mixture.n_independent_.sum())
    if count == 1 and mixture.uniform_:
        return found | {"labels": _stateless(poses)}, Findings(caveats, margins, [], None)
    labels, margins = assign(poses, d, mixture)
    totals = sum(
        np.bincount((labels[part] + 1).ravel(), poses.weights[part].repeat(len(bodies)), count + 1)
        for part in poses.chunks()
    )
    numbers = np.append(mixture._rank_states(np.asarray(totals)[1:]), -1)
    for part in poses.chunks():
        labels[part] = numbers[labels[part]]
    found |= {"n_states": count, "labels": labels, "free": free_states(X, weights, mixture)}
    if n_states:  # the user has decided
        return found, Findings(caveats, margins, [], None)
    merged = []
    for weight, (own, host), dip in doubts.merged:
        state = mixture.states_[np.abs(fold(mixture.means_[:, :4], group, host) @ host).argmax()]
        degrees = np.degrees(angle(deviations(own[None], host, group)[0]))
        merged.append((weight, int(state), float(degrees), dip))
    with stage("counting them again"):
        unsteady = recount(X, weights, mixture, doubts.close_call)
    return found, Findings(caveats, margins, merged, unsteady)


def _stateless(poses: PoseSeries) -> Ints:
    return by_chunks(lambda rows: np.full(poses.missing[rows].shape, -1, np.intp), poses.missing)


def _table(poses: PoseSeries, d: int, rows: Ints, bodies: Ints) -> Floats:
    """Return some poses as a mixture takes them."""
    q = poses.quaternions[rows, bodies]
    return q if d == 3 else np.hstack([q, poses.centers[rows, bodies]])


def _pooled(poses: PoseSeries, d: int) -> tuple[Floats, Floats]:
    """Return one body's series after another's, thinned if need be, and their weights."""
    (n_frames, n_bodies), order = poses.missing.shape, poses.time.order
    if np.count_nonzero(poses.weights) * n_bodies - poses.missing.sum() <= _MOST_FITTED:
        counted = order[poses.weights[order] > 0]
        bodies, at = np.nonzero(~poses.missing[counted].T)
        return _table(poses, d, counted[at], bodies), poses.weights[counted[at]]
    cumulative = np.cumsum(poses.weights[order])
    whole, part = np.divmod(spread_points(_MOST_FITTED) * n_bodies, 1)
    at = np.searchsorted(cumulative, part * cumulative[-1], side="right")
    places = whole.astype(np.intp) * n_frames + np.minimum(at, n_frames - 1)
    places, repeats = np.unique(places, return_counts=True)
    bodies, rows = places // n_frames, order[places % n_frames]
    present = ~poses.missing[rows, bodies]
    return _table(poses, d, rows[present], bodies[present]), repeats[present].astype(float)


def assign(poses: PoseSeries, d: int, mixture: TurnMixture) -> tuple[Ints, Margins]:
    """Return the likeliest state of each pose, and the log of its odds against the next."""
    membership = np.eye(mixture.states_.max() + 1)[mixture.states_]
    labels = by_chunks(lambda rows: -poses.missing[rows].astype(np.intp), poses.missing)
    margins = by_chunks(lambda rows: np.zeros(labels[rows].shape, np.float32), labels)
    for part in (
        steps(poses.chunks(len(membership)), "labelling") if membership.shape[1] > 1 else ()
    ):
        rows, bodies = np.nonzero(~poses.missing[part])
        rows += part.start
        if len(rows):
            shares = mixture.predict_proba(_table(poses, d, rows, bodies)) @ membership
            labels[rows, bodies] = shares.argmax(axis=1)
            second, first = np.sort(shares, axis=1)[:, -2:].T
            margins[rows, bodies] = np.log(first) - np.log(np.maximum(second, 1e-300))
    return labels, margins


def describe_states(
    poses: PoseSeries,
    d: int,
    labels: Ints,
    mixture: TurnMixture | None,
    n_states: int,
    runs: NDArray[Any],
) -> dict[str, Any]:
    """Return each state's mean pose and shape, and the frame and body of its most typical pose."""
    means, centers = np.zeros((n_states, 4)), np.zeros((n_states, 3))
    covariances = np.zeros((n_states, 6, 6))
    typical = np.zeros((n_states, 2), np.intp)
    for state in range(n_states):
        assert mixture is not None
        rows, bodies, weights = _members(poses, labels, state)
        if not len(rows):  # a component that is nowhere the likeliest
            mean = mixture.means_[np.flatnonzero(mixture.states_ == state)[0]]
            means[state], centers[state], covariances[state] = mean[:4], np.nan, np.nan
            typical[state] = -1
            continue
        q, group = poses.quaternions[rows, bodies], mixture._model.group
        means[state] = mean_orientation(q, weights, symmetry=group).quaternion
        x = np.empty((len(q), 6))
        for start in range(0, len(q), CHUNK // 4):
            part = slice(start, start + CHUNK // 4)
            x[part, :3] = np.degrees(to_rotvec(deviations(q[part], means[state], group)))
        x[:, 3:] = poses.centers[rows, bodies]
        centers[state] = weights @ x[:, 3:]
        x[:, 3:] -= centers[state]
        covariances[state] = (x.T * weights) @ x
        precision = np.linalg.inv(covariances[state, :d, :d] + 1e-8 * np.eye(d))
        best = np.argmin(np.einsum("ti,ti->t", x[:, :d] @ precision, x[:, :d]))
        typical[state] = rows[best], bodies[best]

    results: dict[str, Any] = {"state_means": means, "state_centers": centers}
    results["state_covariances"] = covariances[:, :d, :d].copy()
    for name, part in (("state", slice(0, 3)), ("state_center", slice(3, 6))):
        results[f"{name}_widths"], results[f"{name}_axes"] = _principal(covariances[:, part, part])
    rows, results["representative_bodies"] = typical.T.copy()
    results["representative_frames"] = np.where(rows < 0, -1, poses.time.frames[rows])
    results["representative_runs"] = runs[rows]
    return results


def _entropies(X: Floats, weights: Floats, mixture: TurnMixture) -> tuple[float, float]:
    """Return the entropy of the orientations from the mixture, and from nearest neighbours."""
    model = mixture._model.rotational()
    rows, shares = thin(weights, CHUNK)
    from_mixture = 0.0 if model.flat else -float(shares @ model.evaluate(X[rows, :4])[0])
    # Correlated frames would be each other's neighbours.
    count = int(np.clip(mixture.n_independent_.sum(), 2, _MOST_NEIGHBORS))
    rows, shares = thin(weights, count) if count < _INDEPENDENT * len(X) else (rows, shares)
    return from_mixture, neighbor_entropy(X[rows, :4], shares, symmetry=model.group)


def wraps(poses: PoseSeries) -> bool:
    """Return whether the centres are in the laboratory, and jump across the box."""
    if poses.bodies.anchor or not poses.box_width:
        return False
    for part in poses.chunks():
        moves = np.diff(poses.centers[poses.time.order[part.start : part.stop + 1]], axis=0)
        if (np.linalg.norm(moves, axis=-1) > poses.box_width / 2).any():
            return True
    return False


def _members(poses: PoseSeries, labels: Ints, state: int) -> tuple[Ints, Ints, Floats]:
    """Return the rows, bodies and weights of a state's poses; evenly thinned if very many."""
    counted = poses.weights[:, None] > 0
    n = sum(np.count_nonzero((labels[part] == state) & counted[part]) for part in poses.chunks())
    picks = (spread_points(_MOST_FITTED) * n).astype(np.intp) if n > _MOST_FITTED else np.arange(n)
    found, seen = [], 0
    for part in poses.chunks():
        places = np.flatnonzero((labels[part] == state) & counted[part])
        first, last = np.searchsorted(picks, [seen, seen + len(places)])
        found.append(places[picks[first:last] - seen] + part.start * labels.shape[1])
        seen += len(places)
    rows, bodies = np.divmod(np.concatenate(found), labels.shape[1])
    return rows, bodies, poses.weights[rows] / (poses.weights[rows].sum() or 1)


def _principal(covariances: Floats) -> tuple[Floats, Floats]:
    """Return standard deviations ``(k, 3)``, descending, and right-handed axes as rows."""
    variances, vectors = np.linalg.eigh(np.nan_to_num(covariances))
    widths, axes = np.sqrt(np.maximum(variances[:, ::-1], 0)), vectors.swapaxes(1, 2)[:, ::-1]
    axes = canonical(np.pad(axes, [(0, 0), (0, 0), (0, 1)]))[..., :3].copy()
    axes[:, 2] = np.cross(axes[:, 0], axes[:, 1])
    unknown = np.isnan(covariances[:, 0, 0])
    widths[unknown], axes[unknown] = np.nan, np.nan
    return widths, axes
