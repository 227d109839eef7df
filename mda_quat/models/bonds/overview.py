"""The few numbers by which a summary describes the order of bonds."""

from typing import NamedTuple

import numpy as np

from mda_quat._arrays import Floats, Ints
from mda_quat._caveats import Caveat
from mda_quat.models.bonds.checks import usual_length
from mda_quat.models.bonds.labels import By
from mda_quat.models.bonds.model import BondModel, BondOrder
from mda_quat.rotation.ties import ascending_order

# Fewer independent frames than this raise S² by more than 0.02.
_FRAMES_FOR_UNBIASED_S2 = 50
# The mean nematic order is taken from at most this many frames, evenly spread.
_FRAMES_FOR_NEMATIC_ORDER = 200


class BondOverview(NamedTuple):
    """The order of all bonds, with angles measured from the z axis."""

    #: The order of each bond if the bonds are along a chain, and otherwise that of each name.
    order: BondOrder
    caveats: list[Caveat]  #: The caveats of `order`.
    by_mobility: Ints  #: The rows of `order`, from the lowest S² to the highest.
    usual_length: float  #: In Å.
    mean_p2: float
    mean_s2: float
    s2_is_biased: bool  #: Whether there are so few frames that S² is noticeably too high.
    mean_nematic_order: float | None  #: None for bonds along a chain.


def overview_of_bonds(model: BondModel) -> BondOverview:
    """Return the numbers that sum up the order of the bonds."""
    n_frames = len(model.timeline)
    by: By = None
    mean_nematic_order = None
    if not model.labels.is_along_a_chain:
        by = "name"
        sampled_frames = slice(None, None, 1 + n_frames // _FRAMES_FOR_NEMATIC_ORDER)
        mean_nematic_order = float(np.nanmean(model.nematic_order(sampled_frames).order))

    order, caveats = model.order_parameters(by=by)
    n_bonds = model.labels.groups(by).sizes() * np.isfinite(order.p2)
    return BondOverview(
        order=order,
        caveats=caveats,
        by_mobility=ascending_order(order.s2),
        usual_length=usual_length(model.lengths),
        mean_p2=_mean_over_bonds(order.p2, n_bonds),
        mean_s2=_mean_over_bonds(order.s2, n_bonds),
        s2_is_biased=n_frames < _FRAMES_FOR_UNBIASED_S2,
        mean_nematic_order=mean_nematic_order,
    )


def _mean_over_bonds(values: Floats, n_bonds: Ints) -> float:
    """Return the mean of the values of groups, each of which counts for its number of bonds."""
    return float(np.nansum(n_bonds * values) / max(n_bonds.sum(), 1))
