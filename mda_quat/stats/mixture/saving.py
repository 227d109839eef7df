"""A fitted `TurnMixture` as plain values, for files that hold no pickle."""

from numbers import Integral
from typing import Any

import numpy as np

from mda_quat._arrays import Floats, as_array, check_choice
from mda_quat.rotation.symmetry import as_group
from mda_quat.stats.mixture.components import Components

_COLUMNS = ("n_components", "log_likelihood", "n_independent", "delta_bic")
_LARGEST_GROUP = 720  # far beyond any molecule's; checking a group takes its square


def pack(mixture: Any) -> dict[str, Any]:
    """Return arrays and JSON values. A random state that is not an integer becomes None."""
    model, size, seed = mixture._model, mixture.n_components, mixture.random_state
    names = getattr(mixture, "feature_names_in_", None)
    return {
        "n_components": size if isinstance(size, str) else int(size),
        "chart": mixture.chart,
        "random_state": int(seed) if isinstance(seed, Integral) else None,
        "has_symmetry": mixture.symmetry is not None,
        "group": model.group,
        "weights": model.weights,
        "charts": model.charts,
        "means": model.means,
        "covariances": model.covariances,
        "masses": model.masses,
        "origin": mixture._origin,
        "states": mixture.states_,
        "n_independent": mixture.n_independent_,
        "uniform": mixture.uniform_,
        **({} if names is None else {"feature_names": list(names)}),
        **{f"evidence_{name}": column for name, column in mixture.evidence_.items()},
    }


def unpack(state: dict[str, Any]) -> tuple[dict[str, Any], tuple[Any, ...]]:
    """Return the estimator's parameters and the arguments of its ``_adopt``, all checked."""
    try:
        return _unpack(state)
    except KeyError as error:
        raise ValueError(f"The saved mixture is damaged: it lacks {error}.") from None
    except (TypeError, ValueError) as error:  # LinAlgError is a ValueError
        raise ValueError(f"The saved mixture is damaged: {error}") from None


def _unpack(state: dict[str, Any]) -> tuple[dict[str, Any], tuple[Any, ...]]:
    def read(name: str, *shape: Any) -> Floats:
        return as_array(state[name], name, shape, finite=True)

    def require(condition: Any, message: str) -> None:
        if not condition:
            raise ValueError(message)

    size, seed = state["n_components"], state["random_state"]
    require(size == "auto" or (isinstance(size, int) and size > 0), "n_components is no count.")
    require(seed is None or isinstance(seed, int), "random_state is no integer.")
    check_choice(state["chart"], "chart", ("local", "mean"))

    means, group = read("means", "k", "d"), read("group", "m", 4)
    k, d = means.shape
    require(k > 0 and d in (3, 6), f"means have shape {means.shape}.")
    require(len(group) <= _LARGEST_GROUP, f"the group has {len(group)} rotations.")
    require(len(as_group(group)) == len(group), "the group has repeats or no identity.")
    weights, masses, charts = read("weights", k), read("masses", k), read("charts", k, 4)
    require(weights.min() >= 0 and abs(weights.sum() - 1) < 1e-6, "weights do not sum to 1.")
    require(masses.min() > 0 and masses.max() < 1.001, "masses are not between 0 and 1.")
    lengths = np.linalg.norm(np.vstack([charts, group]), axis=1)
    require(np.allclose(lengths, 1), "quaternions are not of length 1.")
    covariances = read("covariances", k, d, d)
    np.linalg.cholesky(covariances)

    states = read("states", k)
    n_states = len(np.unique(states))
    require(np.isin(states, np.arange(n_states)).all(), "states are not numbered from 0.")
    n_rows = len(read("evidence_n_components", "n"))
    evidence: dict[str, Any] = {name: read(f"evidence_{name}", n_rows) for name in _COLUMNS}
    evidence["n_components"] = evidence["n_components"].astype(np.intp)
    evidence["barriers"] = read("evidence_barriers", n_states, n_states)

    parameters = {"n_components": size, "chart": state["chart"], "random_state": seed}
    parameters["symmetry"] = group if state["has_symmetry"] else None
    return parameters, (
        Components(weights, charts, means, covariances, masses, group),
        read("origin", d - 3),
        states.astype(np.intp),
        read("n_independent", k),
        bool(state["uniform"]),
        evidence,
    )
