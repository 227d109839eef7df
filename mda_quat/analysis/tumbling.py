"""The diffusion tensor that NMR relaxation is worked out with."""

from typing import Any

import numpy as np

from mda_quat._arrays import Floats, as_array, check_choice, check_positive
from mda_quat._caveats import Caveat, advise, collecting
from mda_quat.analysis.dynamics import RotationalDynamics
from mda_quat.analysis.fit import OrientationFit
from mda_quat.fitting.superpose import best_fit
from mda_quat.io import format1
from mda_quat.rotation.conversions import to_matrix

_QUICKEST = 100.0  # ps: no protein tumbles as fast, so a smaller number is likely in ns


def choose_tensor(
    anchor: OrientationFit | None, diffusion: Any, tau_c: float | None
) -> tuple[Floats, list[Caveat]]:
    """Return it in rad²/ps and in the anchor's axes, for the arguments of ``relaxation``."""
    tau_c = check_positive(tau_c, "tau_c", "ps")
    caveats: list[Caveat] = []
    if diffusion is None and tau_c is not None:
        tensor = np.eye(3)
    elif diffusion is None or isinstance(diffusion, str | RotationalDynamics):
        tensor, caveats = _fitted(anchor, "run" if diffusion is None else diffusion)
    else:
        tensor = as_array(diffusion, "diffusion", (3, 3), finite=True)
        if not np.allclose(tensor, tensor.T, atol=1e-6 * np.abs(tensor).max()):
            raise ValueError("diffusion must be a symmetric matrix, in rad²/ps.")
    values = np.linalg.eigvalsh(tensor)
    if values[0] < -1e-9 * values[2] or not values[1] > 0:
        raise ValueError(
            "The diffusion tensor must let the molecule tumble, but has the coefficients "
            f"{values}. " + advise("Give the tumbling time alone, as [tau_c=|--tau-c].")
        )
    if tau_c is not None:
        tensor = tensor / (6 * tau_c * values.mean())
    if (time := 1 / (2 * np.trace(tensor))) < _QUICKEST and (
        tau_c or not isinstance(diffusion, str | RotationalDynamics | None)
    ):
        text = f"The tumbling time was taken to be {time:.3g} ps, as for a small molecule."
        caveats.append(Caveat("bonds.units", text, "It is in ps, and a tensor in rad²/ps."))
    return tensor, caveats


def _fitted(anchor: OrientationFit | None, source: Any) -> tuple[Floats, list[Caveat]]:
    if anchor is None:
        raise ValueError(
            advise(
                "A fitted tensor belongs to the axes of an anchor, and there is none. Give "
                "[anchor=, or tau_c=|--anchor, or --tau-c]."
            )
        )
    if isinstance(source, str):
        check_choice(source, "diffusion, as a word,", ("run",))
        with collecting():
            source = RotationalDynamics.from_fit(anchor)
    theirs, ours = source._poses().bodies, anchor._poses().bodies
    if not np.array_equal(theirs.atom_names[theirs.rows(0)], ours.atom_names):
        raise ValueError(
            f"diffusion must be of the anchor's {len(ours.atom_names)} atoms, to share its axes; "
            f"got one of {theirs.sizes[0]} others. Analyse the anchor, or give the tensor itself."
        )
    turn = to_matrix(best_fit(ours.positions, theirs.positions[theirs.rows(0)]).quaternions)
    own = (c for c in format1.get_caveats(source) if c.stage not in format1.FIT_STAGES)
    caveats = [Caveat(c.code, f"Of the tumbling: {c.text}", c.remedy) for c in own]
    return turn @ source.results.diffusion_tensor @ turn.T, caveats
