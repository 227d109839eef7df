"""Convert a fitted `TurnMixture` to plain values and back, for files that hold no pickle."""

from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mda_quat._arrays import Floats, Ints, as_array, check_choice
from mda_quat.rotation.symmetry import as_group
from mda_quat.stats.mixture.components import Components

# These columns of ``TurnMixture.evidence_`` have a row for each mixture that was compared.
_EVIDENCE_COLUMNS = ("n_components", "log_likelihood", "n_independent", "delta_bic")

# A saved symmetry group may have this many rotations, which is far beyond any molecule's. The work
# of checking a group grows as the square of its size.
_MAX_GROUP_SIZE = 720

# The saved weights must sum to 1 within this tolerance.
_WEIGHT_SUM_TOLERANCE = 1e-6

# A saved mass must be below this, which is 1 plus a margin for the error of its quadrature.
_MAX_MASS = 1.001


@dataclass(frozen=True)
class LearnedMixture:
    """All that a `TurnMixture` learns from its samples. Its public attributes follow from this."""

    components: Components
    #: Shape (3,): the mean of the samples' centres. It has shape (0,) if there are no centres.
    origin: Floats
    #: Shape (n_components,): the state of each component.
    states: Ints
    #: Shape (n_components,): the independent samples in each component.
    n_independent: Floats
    #: Whether the orientations are uniform.
    uniform: bool
    #: See ``TurnMixture.evidence_``.
    evidence: dict[str, NDArray[Any]]


def pack(mixture: Any) -> dict[str, Any]:
    """Return a fitted `TurnMixture` as arrays and JSON values.

    A random state that is not an integer becomes None.
    """
    model = mixture._model
    size = mixture.n_components
    seed = mixture.random_state
    state = {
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
    }
    feature_names = getattr(mixture, "feature_names_in_", None)
    if feature_names is not None:
        state["feature_names"] = list(feature_names)
    for name, column in mixture.evidence_.items():
        state[f"evidence_{name}"] = column
    return state


def unpack(state: dict[str, Any]) -> tuple[dict[str, Any], LearnedMixture]:
    """Check the result of `pack`, and return the estimator's arguments and what it had learnt."""
    try:
        arguments = _read_arguments(state)
        learned = _read_learned(state)
        arguments["symmetry"] = learned.components.group if state["has_symmetry"] else None
    except KeyError as error:
        raise ValueError(f"The saved mixture is damaged: it lacks {error}.") from None
    except (TypeError, ValueError) as error:
        # This includes numpy's LinAlgError, which is a ValueError.
        raise ValueError(f"The saved mixture is damaged: {error}") from None
    return arguments, learned


def _read_arguments(state: dict[str, Any]) -> dict[str, Any]:
    """Return the checked arguments of `TurnMixture`, except for its symmetry."""
    size = state["n_components"]
    seed = state["random_state"]
    if size != "auto" and not (isinstance(size, int) and size > 0):
        raise ValueError("n_components is no count.")
    if seed is not None and not isinstance(seed, int):
        raise ValueError("random_state is no integer.")
    check_choice(state["chart"], "chart", ("local", "mean"))
    return {"n_components": size, "chart": state["chart"], "random_state": seed}


def _read_learned(state: dict[str, Any]) -> LearnedMixture:
    """Return the checked components with their states and the evidence for them."""
    components = _read_components(state)
    states = _read_array(state, "states", (len(components),))
    n_states = len(np.unique(states))
    if not np.isin(states, np.arange(n_states)).all():
        raise ValueError("states are not numbered from 0.")
    evidence = _read_evidence(state, n_states)
    return LearnedMixture(
        components=components,
        origin=_read_array(state, "origin", (components.dimension - 3,)),
        states=states.astype(np.intp),
        n_independent=_read_array(state, "n_independent", (len(components),)),
        uniform=bool(state["uniform"]),
        evidence=evidence,
    )


def _read_components(state: dict[str, Any]) -> Components:
    """Return the checked parameters of the Gaussians."""
    means = _read_array(state, "means", ("k", "d"))
    group = _read_array(state, "group", ("m", 4))
    k, d = means.shape
    if k == 0 or d not in (3, 6):
        raise ValueError(f"means have shape {means.shape}.")
    if len(group) > _MAX_GROUP_SIZE:
        raise ValueError(f"the group has {len(group)} rotations.")
    if len(as_group(group)) != len(group):
        raise ValueError("the group has repeats or no identity.")

    weights = _read_array(state, "weights", (k,))
    masses = _read_array(state, "masses", (k,))
    charts = _read_array(state, "charts", (k, 4))
    if weights.min() < 0 or abs(weights.sum() - 1) >= _WEIGHT_SUM_TOLERANCE:
        raise ValueError("weights do not sum to 1.")
    if masses.min() <= 0 or masses.max() >= _MAX_MASS:
        raise ValueError("masses are not between 0 and 1.")
    if not np.allclose(np.linalg.norm(np.vstack([charts, group]), axis=1), 1):
        raise ValueError("quaternions are not of length 1.")

    covariances = _read_array(state, "covariances", (k, d, d))
    # This raises an error unless every covariance is positive definite.
    np.linalg.cholesky(covariances)
    return Components(weights, charts, means, covariances, masses, group)


def _read_evidence(state: dict[str, Any], n_states: int) -> dict[str, NDArray[Any]]:
    """Return the checked ``TurnMixture.evidence_``."""
    n_rows = len(_read_array(state, "evidence_n_components", ("n",)))
    evidence: dict[str, NDArray[Any]] = {}
    for name in _EVIDENCE_COLUMNS:
        evidence[name] = _read_array(state, f"evidence_{name}", (n_rows,))
    evidence["n_components"] = evidence["n_components"].astype(np.intp)
    evidence["barriers"] = _read_array(state, "evidence_barriers", (n_states, n_states))
    return evidence


def _read_array(state: dict[str, Any], name: str, shape: tuple[int | str, ...]) -> Floats:
    """Return the finite array `name`. A string in `shape` stands for an axis of any length."""
    return as_array(state[name], name, shape, finite=True)
