"""The directions of bonds in all frames, and the quantities that are computed from them."""

from dataclasses import dataclass
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from mda_quat._arrays import Bools, Floats, Ints
from mda_quat._caveats import Caveat
from mda_quat._compute import count_threads
from mda_quat.models.anchored import AnchoredModel
from mda_quat.models.bonds.checks import judge_order, judge_relaxation, merge_by_code
from mda_quat.models.bonds.labels import BondLabels, By
from mda_quat.models.bonds.tumbling import TensorSource, choose_tensor
from mda_quat.models.dynamics.checks import judge_correlation_time
from mda_quat.poses.bond_series import BondCurves, BondSeries
from mda_quat.stats.dynamics.nmr import RelaxationExperiment
from mda_quat.stats.order_parameters import LeafletSelection, group_order_parameters, nematic_order
from mda_quat.trajectory.time_axis import check_clock

Leaflet: TypeAlias = Literal["upper", "lower"]
#: The direction from which angles are measured: a unit vector ``(3,)``, the nematic director of
#: each frame, or None for the z axis.
Director: TypeAlias = Floats | Literal["nematic"] | None

# These are the values by which `BondModel.leaflet_sides` marks the two leaflets.
_SIDE_OF_LEAFLET = {"upper": 1, "lower": -1}
_Z_AXIS = np.array([0.0, 0.0, 1.0])


class BondOrder(NamedTuple):
    """What `BondOrientations.order_parameters` returns: arrays with an entry for each name."""

    p1: Floats
    p2: Floats
    s2: Floats
    p1_error: Floats
    p2_error: Floats
    s2_error: Floats
    names: NDArray[np.str_]


class Relaxation(NamedTuple):
    """What `BondOrientations.relaxation` returns: arrays with an entry for each bond."""

    r1: Floats
    r2: Floats
    noe: Floats
    s2: Floats
    converged: Bools
    resids: Ints


class BondAlignment(NamedTuple):
    """How well all bonds are aligned with each other in each frame."""

    order: Floats  #: (n_frames,): the nematic order parameter, from 0 to 1.
    directors: Floats  #: (n_frames, 3): unit vectors, whose sign is kept from frame to frame.


class BondTimes(NamedTuple):
    """The correlation time of each group of bonds, and its standard error, in ps."""

    times: Floats
    errors: Floats


@dataclass(frozen=True, kw_only=True)
class BondOptions:
    """The arguments of `BondOrientations`."""

    runs: str | None  #: ``"given"`` if the user has labelled the runs.
    anchor: str | None = None  #: The anchor in words, once it has been fitted.
    unwrap: bool


@dataclass(frozen=True, eq=False, kw_only=True)
class BondModel(AnchoredModel):
    """The model of `BondOrientations`."""

    made_by = "BondOrientations"

    options: BondOptions
    labels: BondLabels
    #: (n_frames, n_bonds, 3): unit vectors from the first atom to the second, in the anchor's axes
    #: if there is one. They are NaN where coordinates are missing.
    vectors: Floats
    lengths: Floats  #: (n_bonds,): in the first frame, in Å.
    #: (n_frames, n_residues): 1 where a lipid is in the upper leaflet, -1 in the lower one, and 0
    #: where that is unclear. It is None if the residues cannot be the lipids of a bilayer.
    leaflet_sides: NDArray[np.int8] | None
    is_bilayer: bool  #: Whether those sides are the leaflets of a flat bilayer across z.
    n_threads: int | None  #: The user's number of threads, which the order parameters use too.

    @property
    def has_anchor(self) -> bool:
        """Whether the directions are seen from an anchor, and not from the laboratory."""
        return self.viewpoint.anchor is not None

    @property
    def series(self) -> BondSeries:
        """The directions with their time axis."""
        return BondSeries(self.vectors, self.time)

    def order_parameters(
        self, director: Director = None, by: By = None, leaflet: Leaflet | None = None
    ) -> tuple[BondOrder, list[Caveat]]:
        """Return P1, P2 and S² of each group of bonds, and their caveats."""
        groups = self.labels.groups(by)
        order = group_order_parameters(
            self.vectors,
            self.time.order,
            self._director_in_each_frame(director),
            groups.group_of_bond,
            self.labels.residue_of_bond,
            self._bonds_in(leaflet),
            count_threads(self.n_threads),
        )
        p1, p2, s2 = order.values
        p1_error, p2_error, s2_error = order.errors
        caveats = list(judge_order(groups.names, order.drifts))
        return BondOrder(p1, p2, s2, p1_error, p2_error, s2_error, groups.names), caveats

    def nematic_order(self, frames: slice = slice(None)) -> BondAlignment:
        """Return the nematic order parameter and the director, in all frames or in a slice."""
        order, directors = nematic_order(self.vectors[frames])
        return BondAlignment(order, directors)

    def judge_clock(self) -> list[Caveat]:
        """Return the caveats of the time step, and refuse a trajectory that has none.

        Call this before `correlation` or `correlation_times`.
        """
        return check_clock(self.time.clock, self.time.dt)

    def correlation(self, order: int, by: By = None, most_lags: int | None = None) -> BondCurves:
        """Return the correlation function of each group of bonds."""
        return self.series.curves(self.labels.groups(by).members(), order, most_lags)

    def correlation_times(
        self, order: int, by: By = None, subtract_plateau: bool | None = None
    ) -> tuple[BondTimes, list[Caveat]]:
        """Return the area under each correlation function, and the caveats.

        By default the plateau is subtracted if there is an anchor.
        """
        if subtract_plateau is None:
            subtract_plateau = self.has_anchor
        groups = self.labels.groups(by)
        step, integrals = self.series.integrals(groups.members(), order, subtract_plateau)
        times = step * np.array([integral.correlation_time for integral in integrals])
        errors = step * np.array([integral.standard_error for integral in integrals])
        caveats = [
            judge_correlation_time(integral, step, subtract_plateau) for integral in integrals
        ]
        return BondTimes(times, errors), list(merge_by_code(groups.names, caveats))

    def relaxation(
        self, spin: RelaxationExperiment, tensor_source: TensorSource, tau_c: float | None
    ) -> tuple[Relaxation, list[Caveat]]:
        """Return the NMR relaxation of each bond, and its caveats. See `choose_tensor`."""
        tensor, caveats = choose_tensor(self.viewpoint.anchor, tensor_source, tau_c)
        series = self.series
        if series.moves:
            caveats += self.judge_clock()
        rates = series.relaxation(spin, tensor)
        moves_without_anchor = series.moves and not self.has_anchor
        caveats += judge_relaxation(self.labels.names, rates.converged, moves_without_anchor)
        relaxation = Relaxation(
            r1=rates.r1,
            r2=rates.r2,
            noe=rates.noe,
            s2=rates.s2,
            converged=rates.converged,
            resids=self.labels.resids.copy(),
        )
        return relaxation, caveats

    def _director_in_each_frame(self, director: Director) -> Floats:
        if isinstance(director, str):
            return self.nematic_order().directors
        if director is None:
            director = _Z_AXIS
        return np.tile(director, (len(self.vectors), 1))

    def _bonds_in(self, leaflet: Leaflet | None) -> LeafletSelection:
        """Return the choice of the bonds in one leaflet, or of all bonds."""
        if leaflet is None:
            # This stand-in is read-only like the real sides, so that one kernel serves both.
            no_sides = np.zeros((0, 0), np.int8)
            no_sides.flags.writeable = False
            return LeafletSelection(no_sides, self.labels.residue_of_bond, 0)
        if self.leaflet_sides is None or not self.is_bilayer:
            raise ValueError(
                "Leaflets need the bonds of many lipids that form a flat bilayer across z, and no "
                "anchor. These do not; take the bonds of each side by a selection."
            )
        return LeafletSelection(
            self.leaflet_sides, self.labels.residue_of_bond, _SIDE_OF_LEAFLET[leaflet]
        )
