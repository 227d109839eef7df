"""Choosing the rotational diffusion tensor with which NMR relaxation is computed."""

from typing import Literal, TypeAlias

import numpy as np

from mda_quat._arrays import Floats
from mda_quat._caveat_codes import To
from mda_quat._caveats import Caveat, advise, passed_on
from mda_quat.fitting.superpose import best_fit
from mda_quat.models.dynamics.estimate import dynamics_of_fits
from mda_quat.models.dynamics.model import DynamicsModel, DynamicsOptions
from mda_quat.models.fit.model import FitModel
from mda_quat.molecules.body_set import BodySet
from mda_quat.rotation.conversions import to_matrix

#: Where the tensor comes from: a fit to the anchor's tumbling in this run, another analysis of the
#: anchor, or a symmetric matrix ``(3, 3)`` in rad²/ps.
TensorSource: TypeAlias = Literal["run"] | DynamicsModel | Floats

# No protein tumbles in less than this many ps, so a shorter time was probably meant to be in ns.
_SHORTEST_TUMBLING_TIME = 100.0
# A coefficient may be negative by this share of the largest one, which is round-off.
_ROUND_OFF = 1e-9


def choose_tensor(
    anchor: FitModel | None, source: TensorSource, tau_c: float | None
) -> tuple[Floats, list[Caveat]]:
    """Return the tensor in rad²/ps and in the axes of the anchor's reference, and its caveats.

    If `tau_c` is given, in ps, the tensor keeps its shape and is scaled to that tumbling time.
    """
    caveats: list[Caveat] = []
    if isinstance(source, np.ndarray):
        tensor = source
    else:
        tensor, caveats = _fitted_tensor(anchor, source)

    coefficients = np.linalg.eigvalsh(tensor)
    if coefficients[0] < -_ROUND_OFF * coefficients[2] or not coefficients[1] > 0:
        raise ValueError(
            "The diffusion tensor must let the molecule tumble, but has the coefficients "
            f"{coefficients}. " + advise("Give the tumbling time alone, as [tau_c=|--tau-c].")
        )
    if tau_c is not None:
        tensor = tensor / (6 * tau_c * coefficients.mean())

    user_gave_the_scale = tau_c is not None or isinstance(source, np.ndarray)
    tumbling_time = 1 / (2 * np.trace(tensor))
    if user_gave_the_scale and tumbling_time < _SHORTEST_TUMBLING_TIME:
        text = f"The tumbling time was taken to be {tumbling_time:.3g} ps, as for a small molecule."
        caveats.append(Caveat("bonds.units", text, "It is in ps, and a tensor in rad²/ps."))
    return tensor, caveats


def _fitted_tensor(
    anchor: FitModel | None, source: Literal["run"] | DynamicsModel
) -> tuple[Floats, list[Caveat]]:
    """Return a fitted tensor in the axes of the anchor's reference, and the caveats of its fit."""
    if anchor is None:
        raise ValueError(
            advise(
                "A fitted tensor belongs to the axes of an anchor, and there is none. Give "
                "[anchor=, or tau_c=|--anchor, or --tau-c]."
            )
        )
    if isinstance(source, DynamicsModel):
        dynamics = source
    else:
        dynamics = dynamics_of_fits([anchor], DynamicsOptions())

    rotation = _rotation_onto_anchor(dynamics.poses.bodies, anchor.poses.bodies)
    # The results and the bodies that these caveats touch mean nothing among the bonds.
    caveats = [
        Caveat(caveat.code, f"Of the tumbling: {caveat.text}", caveat.remedy)
        for caveat in passed_on(dynamics.caveats, To.RELAXATION)
    ]
    return rotation @ dynamics.diffusion.tensor @ rotation.T, caveats


def _rotation_onto_anchor(tumbling: BodySet, anchor: BodySet) -> Floats:
    """Return the matrix that turns the reference of the first tumbling body onto the anchor's."""
    first_body = tumbling.rows(0)
    if not np.array_equal(tumbling.atom_names[first_body], anchor.atom_names):
        raise ValueError(
            f"diffusion must be of the anchor's {len(anchor.atom_names)} atoms, to share its axes; "
            f"got one of {tumbling.sizes[0]} others. Analyse the anchor, or give the tensor itself."
        )
    return to_matrix(best_fit(anchor.positions, tumbling.positions[first_body]).quaternions)
