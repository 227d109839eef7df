"""What a fit has found, and how other analyses start from it."""

from dataclasses import dataclass, field, replace

import numpy as np

from mda_quat._arrays import Floats, ReadOnly
from mda_quat._caveat_codes import To
from mda_quat._caveats import Caveat, passed_on
from mda_quat.fitting.superpose import GAP_THRESHOLD
from mda_quat.models.base import Model
from mda_quat.models.fit.checks import judge_poses
from mda_quat.poses.series import PoseSeries
from mda_quat.trajectory.timeline import Runs


@dataclass(frozen=True, kw_only=True)
class FitOptions:
    """The arguments of a fit, as plain values that a file can hold.

    The defaults stand for what the files of earlier releases lack.
    """

    reference: str  #: The reference in words, such as ``"frame 0"``.
    ref_frame: int
    shared_template: bool  #: Whether one reference serves all bodies.
    anchor: str | None  #: The anchor in words, or None for the laboratory.
    anchor_reference: str | None
    anchor_indices: list[int] | None
    weights: str | None  #: ``"mass"``, ``"given"`` or None.
    compound: str | None
    symmetry: str | None  #: ``"auto"``, ``"given"`` or None.
    anchor_symmetry: str | None = None
    unwrap: bool
    #: How the atoms were matched with those of the reference: a label and a text for each fact.
    pairing: list[list[str]] = field(default_factory=list)
    gap_threshold: float = GAP_THRESHOLD
    runs: str | None = None  #: ``"given"`` if the user has labelled the runs.


@dataclass(frozen=True, eq=False, kw_only=True)
class FittedBodies(ReadOnly):
    """The poses of the bodies, and how they were obtained."""

    options: FitOptions
    poses: PoseSeries
    runs: Runs
    box_volume: float | None  #: In Å³, if the trajectory has a box.
    is_crystal: bool  #: Whether the box was taken for a crystal's cell, so that no atom was moved.
    n_rotors: int | None  #: The groups of like atoms that are paired anew in each frame.
    #: (n_frames,), with sum 1, if the user has weighted the frames. `poses` then has them too.
    frame_weights: Floats | None = None
    #: Whether the anchored RMSD was worked out from the saved poses of an early release.
    anchored_rmsd_is_estimated: bool = False

    def with_weights(self, frame_weights: Floats | None) -> "FittedBodies":
        """Return the same poses with these weights for the frames, or with equal ones."""
        poses = replace(self.poses, weights=weights_or_equal(frame_weights, len(self.poses)))
        return replace(self, poses=poses, frame_weights=frame_weights)


@dataclass(frozen=True, eq=False, kw_only=True)
class FitModel(Model):
    """The model of `OrientationFit`. Those of states and of dynamics extend it."""

    made_by = "OrientationFit"

    fit: FittedBodies

    @property
    def poses(self) -> PoseSeries:
        """The poses of the bodies in all frames."""
        return self.fit.poses

    @property
    def n_replicas(self) -> int:
        """1 for a plain fit. A model may pool more replicas; its `poses` are those of the first."""
        return 1

    def of_body(self, body: int) -> "FitModel":
        """Return the fit of one of the bodies, with the caveats that touch it."""
        poses = self.poses.single_body(body)
        anchor = poses.bodies.anchor
        options = replace(
            self.fit.options,
            anchor=None if anchor is None else anchor.label,
            anchor_indices=None if anchor is None else anchor.indices.tolist(),
            shared_template=True,
            compound=None,
        )
        caveats = []
        for caveat in passed_on(self.caveats, To.BODY):
            if not caveat.bodies:
                caveats.append(caveat)
            elif body in caveat.bodies:
                caveats.append(replace(caveat, bodies=(0,)))
        return FitModel(
            origin=replace(self.origin, command_facts=()),
            caveats=(*caveats, *judge_poses(poses)),
            fit=replace(self.fit, options=options, poses=poses, n_rotors=None),
        )

    def to_build_on(self, dt: float | None = None, *, gets_weights: bool = False) -> "FitModel":
        """Return what another analysis takes over: the fit alone, and the caveats that still hold.

        `dt` is a new time step in ps. Weights of the frames are always dropped. A caveat says so,
        except where the new analysis `gets_weights` of its own.
        """
        caveats = passed_on(self.caveats, To.FROM_FIT)
        if self.fit.frame_weights is not None and not gets_weights:
            text = "The frame weights of the given analysis are not used: all frames count alike."
            remedy = "Start from a plain fit, or give OrientationDistribution frame_weights=."
            caveats.append(Caveat("from_fit.unweighted", text, remedy))
        timeline = self.timeline.with_step(dt)
        poses = replace(self.poses, time=timeline.axis(self.poses.quaternions, self.fit.runs))
        return FitModel(
            origin=replace(self.origin, timeline=timeline, command_facts=()),
            caveats=tuple(caveats),
            fit=replace(self.fit, poses=poses).with_weights(None),
        )


def weights_or_equal(frame_weights: Floats | None, n_frames: int) -> Floats:
    """Return the weights of the frames, or equal weights that take no memory."""
    if frame_weights is None:
        return np.broadcast_to(1 / n_frames, n_frames)
    return frame_weights
