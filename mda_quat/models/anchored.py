"""What the analyses of bonds and of solvent share: an optional anchor, and the runs."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
from MDAnalysis import AtomGroup
from numpy.typing import ArrayLike, NDArray

from mda_quat._arrays import Floats, ReadOnly
from mda_quat._caveat_codes import To
from mda_quat._caveats import Caveat, passed_on
from mda_quat.models.base import Model
from mda_quat.models.fit.model import FitModel
from mda_quat.models.fit.plan import FitPlan
from mda_quat.molecules.selections import check_group, check_same_universe
from mda_quat.running.run import Run
from mda_quat.trajectory.runs.discontinuity import system_changes
from mda_quat.trajectory.runs.labels import as_run_labels, find_runs, reading_order
from mda_quat.trajectory.time_axis import TimeAxis
from mda_quat.trajectory.timeline import Runs, Timeline


@dataclass(frozen=True, eq=False)
class Viewpoint(ReadOnly):
    """The axes of an analysis (an anchor's or the laboratory's), and the run of each frame."""

    anchor: FitModel | None  #: The fit of the anchor, or None for the laboratory.
    runs: Runs
    #: (n_frames, n, 4): the directions of a few bonds or molecules, padded to (0, x, y, z), because
    #: `TimeAxis` finds repeated frames by comparing quaternions.
    sample: Floats

    @property
    def anchor_label(self) -> str | None:
        """The anchor in words, if there is one."""
        if self.anchor is None:
            return None
        bodies = self.anchor.poses.bodies
        return f"{bodies.names[0]}, {bodies.sizes[0]} atoms"


@dataclass(frozen=True, eq=False, kw_only=True)
class AnchoredModel(Model):
    """The base of the models of bonds, maps and profiles."""

    viewpoint: Viewpoint

    @cached_property
    def time(self) -> TimeAxis:
        """The frames in order of time, and their runs."""
        return self.timeline.axis(self.viewpoint.sample, self.viewpoint.runs)


@dataclass(frozen=True, eq=False)
class AnchorPlan:
    """The checked arguments ``anchor``, ``reference`` and ``runs`` of such an analysis."""

    fit_plan: FitPlan | None
    run_labels: NDArray[Any] | None  #: The user's label for each frame of the trajectory.

    @classmethod
    def of(
        cls,
        atoms: AtomGroup,
        anchor: AtomGroup | None = None,
        reference: Any = None,
        *,
        ref_frame: int = 0,
        unwrap: bool = True,
        runs: ArrayLike | None = None,
    ) -> "AnchorPlan":
        """Check the arguments of an analysis of `atoms`."""
        run_labels = None if runs is None else as_run_labels(runs)
        if anchor is None:
            if reference is not None:
                raise ValueError(
                    "The reference is that of the anchor, and there is no anchor. Give one."
                )
            return cls(None, run_labels)
        check_same_universe(atoms, check_group(anchor, "anchor"), "anchor")
        fit_plan = FitPlan.of(anchor, reference, ref_frame=ref_frame, unwrap=unwrap, runs=runs)
        return cls(fit_plan, run_labels)

    def fit_anchor(self, run: Run) -> FitModel | None:
        """Fit the anchor, if there is one, in a pass of its own. Call this before measuring."""
        reading_order(self.run_labels, run.frames, run.trajectory)  # This refuses wrong labels.
        if self.fit_plan is None:
            return None
        return self.fit_plan.fit(run.within("anchor"))

    def find_viewpoint(
        self, run: Run, timeline: Timeline, anchor: FitModel | None, directions: Floats
    ) -> tuple[Viewpoint, list[Caveat]]:
        """Return the viewpoint, and the caveats about the anchor and the runs.

        `directions` ``(n_frames, n, 3)`` are those of a few bonds or molecules. Where there is
        neither an anchor nor a label, the runs are found from their leaps.
        """
        sample = np.pad(directions, [(0, 0), (0, 0), (1, 0)])
        caveats: list[Caveat] = []
        if anchor is not None:
            runs = anchor.fit.runs
            for caveat in passed_on(anchor.caveats, To.ANCHORED):
                # The indices of the anchor's results and bodies mean nothing in this analysis.
                caveats.append(Caveat(caveat.code, f"Of the anchor: {caveat.text}", caveat.remedy))
        elif self.run_labels is not None:
            runs = Runs(self.run_labels[run.frames], given=True)
        else:
            measure_system_change = partial(system_changes, run.trajectory, run.source.fast_read)
            labels, caveats = find_runs(timeline.axis(sample, None), None, measure_system_change)
            runs = Runs(labels, given=False)
        return Viewpoint(anchor, runs, sample), caveats
