"""What a profile of solvent has found."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mda_quat._arrays import Floats, Ints
from mda_quat.models.anchored import AnchoredModel
from mda_quat.models.solvent import SolventOptions

# An order parameter is well beyond the noise if it is this many standard errors from 0. The errors
# are themselves uncertain, and of fifty layers none gets so far by chance.
_CLEAR_ERRORS = 5.0


@dataclass(frozen=True, kw_only=True)
class ProfileOptions(SolventOptions):
    """The arguments of `OrientationProfile`."""

    vector: str  #: The direction in each molecule, in words.
    along: str | None  #: The axis across flat layers, or None for shells.
    group: int  #: The number of atoms from which shells or layers are measured; 0 for none.
    distance: str  #: For shells: ``"nearest"`` or ``"center"``.
    dynamics: bool


class LayerOrder(NamedTuple):
    """An order parameter in one layer."""

    value: float
    error: float
    position: float  #: The middle of the layer, in Å.


@dataclass(frozen=True, eq=False, kw_only=True)
class ProfileModel(AnchoredModel):
    """The model of `OrientationProfile`, whose docstring gives the shapes and units."""

    made_by = "OrientationProfile"

    options: ProfileOptions
    edges: Floats
    counts: Ints
    count_errors: Floats
    p1: Floats
    p1_errors: Floats
    p2: Floats
    p2_errors: Floats
    n_counted_frames: int  #: The frames that had coordinates.
    #: (n_frames, n_molecules, 3): the direction of each molecule, if the dynamics were asked for.
    vectors: NDArray[np.float32] | None
    #: (n_frames, n_molecules): the layer of each molecule, or -1; likewise.
    layers: NDArray[np.int16] | None

    @property
    def centers(self) -> Floats:
        """The middle of each layer, in Å."""
        return (self.edges[:-1] + self.edges[1:]) / 2

    def strongest_p1(self) -> LayerOrder | None:
        """Return the layer whose P1 is furthest beyond the noise; None if none is well beyond."""
        return self._strongest(self.p1, self.p1_errors)

    def strongest_p2(self) -> LayerOrder | None:
        """Return the layer whose P2 is furthest beyond the noise; None if none is well beyond."""
        return self._strongest(self.p2, self.p2_errors)

    def _strongest(self, values: Floats, errors: Floats) -> LayerOrder | None:
        excess = np.nan_to_num(np.abs(values) - _CLEAR_ERRORS * errors, nan=-1)
        layer = int(excess.argmax())
        if excess[layer] <= 0:
            return None
        return LayerOrder(values[layer], errors[layer], self.centers[layer])
