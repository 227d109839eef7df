"""Fitting bodies to their references in all the frames of a run."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from MDAnalysis import Universe
from numpy.typing import ArrayLike, NDArray

from mda_quat._arrays import Floats, Ints, as_integer
from mda_quat._caveats import Caveat
from mda_quat._errors import CannotAnalyseError
from mda_quat.fitting.superpose import GAP_THRESHOLD, check_gap_threshold
from mda_quat.models.fit.checks import judge_fit
from mda_quat.models.fit.model import FitModel, FitOptions, FittedBodies, weights_or_equal
from mda_quat.molecules.body_set import BodySet
from mda_quat.poses.series import POSE_ARRAYS, PoseSeries
from mda_quat.running.run import Run
from mda_quat.trajectory.fit_setup import FitSetup
from mda_quat.trajectory.runs.discontinuity import system_changes
from mda_quat.trajectory.runs.labels import as_run_labels, find_runs, reading_order
from mda_quat.trajectory.timeline import Runs
from mda_quat.trajectory.tracking import BYTES_PER_POSE, Tracker


@dataclass(frozen=True, eq=False)
class FitPlan:
    """The checked arguments of a fit. It holds atoms, and no coordinates yet."""

    setup: FitSetup
    options: FitOptions
    run_labels: NDArray[Any] | None  #: The user's label for each frame of the trajectory.

    @classmethod
    def of(
        cls,
        body: Any,
        reference: Any = None,
        *,
        ref_frame: int = 0,
        anchor: Any = None,
        anchor_reference: Any = None,
        weights: Any = None,
        compound: str | None = None,
        symmetry: Any = None,
        anchor_symmetry: str | None = None,
        unwrap: bool = True,
        gap_threshold: float = GAP_THRESHOLD,
        runs: ArrayLike | None = None,
    ) -> "FitPlan":
        """Check the arguments, which are those of `OrientationFit`."""
        check_gap_threshold(gap_threshold)
        setup = FitSetup(
            body,
            reference,
            ref_frame=as_integer(ref_frame, "ref_frame"),
            anchor=anchor,
            anchor_reference=anchor_reference,
            weights=weights,
            compound=compound,
            symmetry=symmetry,
            anchor_symmetry=anchor_symmetry,
            unwrap=bool(unwrap),
        )
        options = FitOptions(
            reference=setup.reference_description,
            ref_frame=setup.ref_frame,
            shared_template=setup.shares_template,
            anchor=setup.anchor_label,
            anchor_reference=setup.anchor_reference_description,
            anchor_indices=setup.anchor_indices,
            weights=setup.weighting,
            compound=compound,
            symmetry=setup.symmetry_kind,
            anchor_symmetry=anchor_symmetry,
            unwrap=bool(unwrap),
            pairing=[list(fact) for fact in setup.pairing_facts],
            gap_threshold=float(gap_threshold),
            runs=None if runs is None else "given",
        )
        return cls(setup, options, None if runs is None else as_run_labels(runs))

    @property
    def universe(self) -> Universe:
        """The Universe of the bodies."""
        return self.setup.bodies.atoms.universe

    def of_body(self, body: BodySet, options: FitOptions) -> "FitPlan":
        """Return the plan that fits one of the bodies again, as it was fitted among the others."""
        return FitPlan(self.setup.of_body(body), options, self.run_labels)

    def fit(self, run: Run) -> FitModel:
        """Fit the bodies in all the frames of a run."""
        return self.prepare(run).fit()

    def prepare(
        self, run: Run, frame_weights: Floats | None = None, extra_bytes_per_pose: int = 0
    ) -> "PreparedFit":
        """Read the references, and refuse what can be refused before the trajectory is read.

        `frame_weights` are used only to make an average reference structure. `extra_bytes_per_pose`
        is the memory that an analysis will add to the fit for each frame and body.
        """
        n_bodies = len(self.setup.bodies)
        bytes_per_frame = n_bodies * (BYTES_PER_POSE + extra_bytes_per_pose)
        run.require_memory_or_store(bytes_per_frame, f"{n_bodies} bodies")
        order = reading_order(self.run_labels, run.frames, run.trajectory)
        tracker, caveats = self.setup.prepare(
            run.frames, frame_weights, run.source.fast_read, self.options.gap_threshold
        )
        # The extra arrays are on disk twice: while they are worked out, and in the saved file.
        later_bytes = 2 * len(run.frames) * n_bodies * extra_bytes_per_pose
        return PreparedFit(self, run, tracker, order, later_bytes, caveats)


@dataclass(frozen=True, eq=False)
class PreparedFit:
    """A fit whose references have been read."""

    plan: FitPlan
    run: Run
    tracker: Tracker
    #: If the frames of several simulations alternate in the file, the order that reads one
    #: simulation after another.
    reading_order: Ints | None
    later_bytes: int
    caveats: list[Caveat]

    @property
    def box_volume(self) -> float | None:
        """The volume of the periodic box in Å³, if there is one."""
        return self.tracker.whole.cell_volume

    def fit(self) -> FitModel:
        """Read the trajectory, and return the poses with their caveats."""
        run = self.run
        tracker = self.tracker
        measured = run.measure(tracker, order=self.reading_order, later_bytes=self.later_bytes)
        arrays = measured.arrays
        timeline = measured.origin.timeline
        if arrays["missing"].all():
            raise CannotAnalyseError(
                f"None of the {len(run.frames)} frames has finite coordinates for these atoms. "
                "Check that the trajectory holds positions."
            )

        quaternions = arrays["quaternions"]
        run_caveats: list[Caveat] = []
        if self.plan.run_labels is None:
            measure_system_change = partial(system_changes, run.trajectory, run.source.fast_read)
            labels, run_caveats = find_runs(
                timeline.axis(quaternions, None),
                arrays.get("anchor_step_codes"),
                measure_system_change,
            )
            runs = Runs(labels, given=False)
        else:
            runs = Runs(self.plan.run_labels[run.frames], given=True)
        image_jumps = tracker.finish(arrays, timeline.axis(quaternions, runs))

        box_width = tracker.whole.cell_width
        poses = PoseSeries(
            **{name: arrays[name] for name in POSE_ARRAYS},
            anchor_copies=arrays.get("anchor_copies"),
            bodies=tracker.bodies,
            time=timeline.axis(quaternions, runs),
            weights=weights_or_equal(None, len(timeline)),
            unwrapped=self.plan.options.unwrap,
            box_width=box_width if np.isfinite(box_width) else None,
            source=run.source,
        )
        n_anchor_flips = int(np.sum(arrays.get("anchor_flips", 0)))
        pose_caveats = judge_fit(poses, arrays["has_long_link"], n_anchor_flips, image_jumps)
        return FitModel(
            origin=measured.origin,
            caveats=(*self.caveats, *run_caveats, *pose_caveats),
            fit=FittedBodies(
                options=self.plan.options,
                poses=poses,
                runs=runs,
                box_volume=self.box_volume,
                is_crystal=tracker.whole.is_crystal,
                n_rotors=tracker.n_rotors,
            ),
        )
