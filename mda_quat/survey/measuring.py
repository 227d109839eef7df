"""Measuring all the targets of a survey in one trajectory, in a fixed number of passes."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mda_quat._arrays import Floats, Ints
from mda_quat._caveat_codes import To
from mda_quat._caveats import Caveat, collecting, passed_on
from mda_quat._errors import CannotAnalyseError
from mda_quat.models.fit.model import FitModel
from mda_quat.models.fit.plan import FitPlan
from mda_quat.molecules.body_set import BodySet
from mda_quat.molecules.internal_coordinates import dihedrals
from mda_quat.molecules.selections import make_bodies
from mda_quat.running.origin import Origin
from mda_quat.running.run import Run
from mda_quat.survey.parts import FIT_BATCHES, DihedralTarget, FitBatch, FitTarget, Target
from mda_quat.trajectory.measuring import Measurement, Output
from mda_quat.trajectory.readers.block import Block
from mda_quat.trajectory.time_axis import TimeAxis
from mda_quat.trajectory.timeline import Runs

#: The reason for skipping a part whose atoms are absent or NaN throughout.
NO_COORDINATES = "It has no coordinates in these frames."


class _DihedralMeasurement(Measurement):
    """Measures dihedral angles, in degrees."""

    def __init__(self, quadruples: Ints) -> None:
        # The first atom is always read, so that the frames get their times even with no dihedral.
        self.indices = np.union1d(quadruples, [0]).astype(np.intp)
        self.shapes = {"angles": ((len(quadruples),), np.float32)}
        self._rows = np.searchsorted(self.indices, quadruples)

    def measure(self, block: Block, out: Output) -> None:
        out.arrays["angles"][:] = dihedrals(block.positions, block.cells, self._rows)


class _FittedTarget(NamedTuple):
    """The fit of many bodies, and the number of one target's body among them."""

    model: FitModel
    body: int


@dataclass(frozen=True, eq=False)
class MeasuredSystem:
    """The measurements in one trajectory.

    They are looked up by the targets as the kinds have found them, in the first system.
    """

    origin: Origin
    #: For each target, the same target in the atoms of this system.
    counterparts: Mapping[Target, Target]
    run_labels: NDArray[Any] | None  #: The user's label for each frame of the trajectory.
    dihedral_angles: Mapping[Target, NDArray[np.float32]]
    fitted: Mapping[Target, _FittedTarget]
    failures: Mapping[Target, str]  #: Why some targets could not be measured.
    caveats: tuple[Caveat, ...]  #: Those on the whole system, and not on one part.

    @cached_property
    def time(self) -> TimeAxis:
        """The time axis, with the runs that the first fit has found."""
        if self.fitted:
            return next(iter(self.fitted.values())).model.poses.time
        timeline = self.origin.timeline
        at_rest = np.broadcast_to([1.0, 0, 0, 0], (len(timeline), 1, 4))
        if self.run_labels is None:
            return timeline.axis(at_rest, None)
        return timeline.axis(at_rest, Runs(self.run_labels[timeline.frames], given=True))

    def angles_of(self, target: Target) -> Floats:
        """Return a dihedral angle ``(n_frames,)`` in degrees, from -180 to 180."""
        return self.dihedral_angles[target].astype(np.float64)

    def fit_of(self, target: Target) -> FitModel:
        """Return the fit of one target's body alone."""
        if target in self.failures:
            raise CannotAnalyseError(self.failures[target])
        model, body = self.fitted[target]
        fit = model.of_body(body)
        if fit.poses.missing.all():
            raise CannotAnalyseError(NO_COORDINATES)
        return fit

    def reference_of(self, target: Target) -> BodySet:
        """Return the reference that a target's body was fitted to, with that of its anchor."""
        model, body = self.fitted[target]
        return model.poses.bodies.single_body(body)


def measure_system(
    counterparts: Mapping[Target, Target],
    run: Run,
    *,
    unwrap: bool,
    run_labels: NDArray[Any] | None,
    first_system: MeasuredSystem | None = None,
) -> MeasuredSystem:
    """Read the trajectory once for all dihedral angles, and once for each batch of fits.

    Poses can be compared only if they have the same reference. So a further system is fitted to the
    references of the `first_system`.
    """
    dihedral_atoms = {}
    bodies: dict[FitBatch, dict[Target, Target]] = {batch: {} for batch in FIT_BATCHES}
    for target, counterpart in counterparts.items():
        if isinstance(counterpart, DihedralTarget):
            dihedral_atoms[target] = counterpart.atoms
        elif first_system is None or target in first_system.fitted:
            assert isinstance(counterpart, FitTarget)
            bodies[counterpart.batch][target] = counterpart

    quadruples = np.array(list(dihedral_atoms.values()), dtype=np.intp).reshape(-1, 4)
    measured = run.within("side chains").measure(_DihedralMeasurement(quadruples))
    fitter = _Fitter(run, unwrap, run_labels, first_system)
    for batch in FIT_BATCHES:
        if bodies[batch]:
            fitter.fit(bodies[batch], batch)
    return MeasuredSystem(
        origin=measured.origin,
        counterparts=counterparts,
        run_labels=run_labels,
        dihedral_angles=dict(zip(dihedral_atoms, measured.arrays["angles"].T, strict=True)),
        fitted=fitter.fitted,
        failures=fitter.failures,
        caveats=tuple(fitter.caveats),
    )


@dataclass
class _Fitter:
    """Fits batches of bodies, and keeps the fits and the failures."""

    run: Run
    unwrap: bool
    run_labels: NDArray[Any] | None
    first_system: MeasuredSystem | None
    fitted: dict[Target, _FittedTarget] = field(default_factory=dict)
    failures: dict[Target, str] = field(default_factory=dict)
    caveats: list[Caveat] = field(default_factory=list)

    def fit(self, counterparts: Mapping[Target, Target], batch: FitBatch) -> None:
        """Fit all bodies at once. If that fails, halve them until those at fault stand alone."""
        try:
            with collecting():
                model = self._plan(counterparts, batch).fit(self.run.within(batch.title))
        except CannotAnalyseError as error:
            pairs = list(counterparts.items())
            if len(pairs) == 1:
                self.failures[pairs[0][0]] = str(error)
            else:
                middle = len(pairs) // 2
                self.fit(dict(pairs[:middle]), batch)
                self.fit(dict(pairs[middle:]), batch)
            return
        for body, target in enumerate(counterparts):
            self.fitted[target] = _FittedTarget(model, body)
        self.caveats += passed_on(model.caveats, To.SURVEY)

    def _plan(self, counterparts: Mapping[Target, Target], batch: FitBatch) -> FitPlan:
        atoms = self.run.universe.atoms
        targets = list(counterparts.values())
        bodies = make_bodies([atoms[target.body] for target in targets])
        bodies = replace(bodies, given_names=tuple(target.name for target in targets))
        anchors = [None if target.anchor is None else atoms[target.anchor] for target in targets]

        body_references = None
        anchor_references = None
        if self.first_system is not None:
            references = [self.first_system.reference_of(target) for target in counterparts]
            body_references = [reference.positions for reference in references]
            if any(reference.anchor is not None for reference in references):
                anchor_references = [
                    None if reference.anchor is None else reference.anchor.positions
                    for reference in references
                ]
        return FitPlan.of(
            bodies,
            body_references,
            ref_frame=int(self.run.frames[0]),
            anchor=anchors,
            anchor_reference=anchor_references,
            symmetry="auto" if batch.uses_symmetry else None,
            unwrap=self.unwrap,
            runs=self.run_labels,
        )
