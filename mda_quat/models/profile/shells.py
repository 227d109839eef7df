"""How fast the molecules in some layers of a profile lose their direction."""

from typing import NamedTuple

import numpy as np

from mda_quat._arrays import Floats
from mda_quat._caveats import Caveat, advise
from mda_quat.models.profile.model import ProfileModel
from mda_quat.stats.dynamics.shells import shell_correlation
from mda_quat.trajectory.time_axis import check_clock

# A shell whose ends differ from those asked for by less than this many Å gets no caveat.
_SAME_EDGE = 0.05


class ShellCorrelation(NamedTuple):
    """What `OrientationProfile.correlation` returns: arrays with an entry for each lag."""

    lag_times: Floats
    values: Floats
    n_pairs: Floats


def correlate_shell(
    model: ProfileModel,
    low: float,
    high: float,
    *,
    order: int,
    rule: str,
    n_lags: int,
    n_threads: int,
) -> tuple[ShellCorrelation, list[Caveat]]:
    """Return the correlation function of the layers whose middles lie from `low` to `high` Å."""
    if model.vectors is None or model.layers is None:
        raise ValueError(
            advise("The directions were not kept. Run again with [dynamics=True|--shell].")
        )
    edges = model.edges
    in_shell = (model.centers >= low) & (model.centers <= high)
    if not in_shell.any():
        raise ValueError(
            f"No layer has its middle from {low:g} to {high:g} Å. The layers go from "
            f"{edges[0]:.3g} to {edges[-1]:.3g} Å, {edges[1] - edges[0]:.3g} Å apart."
        )

    caveats = check_clock(model.time.clock, model.time.dt)
    step, stretches = model.time.even_stretches()
    n_lags = min(n_lags, max(len(model.timeline) // 2, 2))
    values, n_pairs = shell_correlation(
        model.vectors, model.layers, in_shell, stretches, order, rule, n_lags, n_threads
    )

    inner = edges[:-1][in_shell].min()
    outer = edges[1:][in_shell].max()
    if not np.allclose([inner, outer], np.clip([low, high], edges[0], edges[-1]), atol=_SAME_EDGE):
        text = f"The shell is made of whole layers, and so goes from {inner:.2f} to {outer:.2f} Å."
        remedy = advise("For another, give its edges as [bins=|--edges].")
        caveats.append(Caveat("profile.shell", text, remedy))
    if len(values) > 1 and not values[1] > np.exp(-1):
        text = (
            f"The frames are too far apart: the molecules forget or leave within the {step:g} ps "
            "between them."
        )
        caveats.append(Caveat("profile.sparse_frames", text, "Save frames more often."))
    return ShellCorrelation(step * np.arange(n_lags, dtype=np.float64), values, n_pairs), caveats
