"""The best-fit orientation of bodies in every frame."""

import copy
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Self

import numpy as np
from MDAnalysis import AtomGroup
from numpy.typing import ArrayLike

from mda_quat._arrays import Floats, Ints, as_integer
from mda_quat._caveats import Caveat
from mda_quat._memory import require_memory
from mda_quat.analysis import subclassing
from mda_quat.analysis.base import Analysis, Progress
from mda_quat.analysis.outcome import Part
from mda_quat.analysis.pose_methods import PoseMethods
from mda_quat.fitting.superpose import GAP_THRESHOLD, check_gap_threshold
from mda_quat.io import format1
from mda_quat.poses.pooling import Placement
from mda_quat.poses.series import PoseSeries
from mda_quat.report import fit as report
from mda_quat.report.results import FitResults, require_finished
from mda_quat.report.summary import Summary
from mda_quat.trajectory.clock import retime
from mda_quat.trajectory.discontinuity import changes
from mda_quat.trajectory.fit_setup import FitSetup
from mda_quat.trajectory.frame_buffers import FrameBuffers, Shapes
from mda_quat.trajectory.readers import open_reader
from mda_quat.trajectory.runs import as_labels, find_runs, visiting_order
from mda_quat.trajectory.time_axis import check_dt
from mda_quat.trajectory.tracking import BYTES_PER_POSE

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class OrientationFit(PoseMethods, Analysis):
    """The rotation that takes a reference to each frame, and whether it can be trusted.

    Parameters
    ----------
    body : AtomGroup, or list or dict of AtomGroup
        The atoms to fit, at least three. They should move as one rigid piece. The keys of a dict
        name the bodies, and any list below may then be a dict with those keys.
    reference : Universe, AtomGroup, array_like, list or "average", optional
        By default the body itself at `ref_frame`. A Universe is any structure of the molecule:
        `mda_quat.match` finds the atoms in it, and those that it lacks are left out. An AtomGroup
        or an ``(n_atoms, 3)`` array in Å is paired in order; one of the size of a single body is
        the template of all. A list has one of these for each body. ``"average"`` is the iterated
        average of the frames that are analysed.
    ref_frame : int, optional
        The frame of the reference, in whichever trajectory that comes from.
    anchor : AtomGroup or list of AtomGroup, optional
        A moving frame. Results are those seen after superposing it on its own reference. A list
        has one for each body, or None for the laboratory; see `mda_quat.find_parts`.
    anchor_reference : optional
        Like `reference`. By default the structure that `reference` is or belongs to; else, or if
        that lacks the anchor, the anchor itself at `ref_frame`.
    weights : "mass" or array_like, shape (n_atoms,), optional
        Equal by default. ``"mass"`` applies to the anchor too; an array does not.
    compound : {"residues", "segments", "molecules", "fragments"}, optional
        Split `body` into many bodies.
    symmetry : "auto" or array_like, shape (m, 4), optional
        The proper rotations that map the body onto itself, in the reference's axes. With
        ``"auto"``, like atoms may also trade places within the body, as in a ring on a ligand.
    anchor_symmetry : "auto", optional
        Take poses modulo the anchor's symmetry too, so that a ligand in either site of a
        homodimer is in one pose. Each is moved to the copy nearest to its reference.
    unwrap : bool, optional
        Make bodies, anchors and references whole across periodic boundaries. A deposited
        structure is left as it is.
    gap_threshold : float, optional
        A frame whose gap is below this is ambiguous.
    dt : float, optional
        The time in ps from one frame of the trajectory to the next, whatever the stride of the
        run. By default the stored times are used.
    runs : array_like, optional
        A number or a name for each frame of the trajectory: its replica, or its walker in replica
        exchange. By default the runs are found, at the joins of files and where all leaps at once.
    n_threads : int, optional
        Threads in each process. By default the CPUs at hand, capped by ``OMP_NUM_THREADS``.
    fast_read : bool, optional
        If false, every frame comes through MDAnalysis' own reader. Results are the same.
    verbose : bool, optional
        Show a progress bar.

    Attributes
    ----------
    results.quaternions : ndarray, shape (n_frames, 4)
        Scalar first and sign-continuous. They follow the labelled atoms, whatever the symmetry.
        For a list or a `compound`, this and all per-frame results have the bodies as axis 1.
    results.centers : ndarray, shape (n_frames, 3)
        The body's weighted centre, in Å.
    results.angles : ndarray, shape (n_frames,)
        The rotation from the reference in degrees, modulo the symmetry.
    results.rmsd : ndarray, shape (n_frames,)
        What the fit leaves, in Å.
    results.anchored_rmsd : ndarray, shape (n_frames,)
        The RMSD from the reference with only the anchor superposed, modulo the symmetry, in Å:
        what docking calls a ligand's RMSD. Without an anchor nothing is superposed.
    results.eigenvalues : ndarray, shape (n_frames, 4)
        Those of Karney's matrix B, ascending, in Å².
    results.gap : ndarray, shape (n_frames,)
        ``(λ1 - λ0) / (λ3 - λ0)``, from 0 to 1.
    results.flips : ndarray of bool, shape (n_frames,)
        Where the best fit of body or anchor has jumped to another eigenvector.
    results.ambiguous : ndarray of bool, shape (n_frames,)
        Where the gap of body or anchor is below `gap_threshold`, or there is no fit.
    results.missing : ndarray of bool, shape (n_frames,)
        Where coordinates are absent or NaN. The numbers are NaN there.
    results.symmetry_jumps : ndarray of bool, shape (n_frames,)
        Where like atoms have traded places, as in a real ring flip.
    results.runs : ndarray, shape (n_frames,)
        The run of each frame: as given, or else counted from 0. No flip, step or lag spans two.
    results.symmetry : ndarray, shape (m, 4) or (n_bodies, m, 4)
        The group, identity first. Smaller groups are padded with identities.
    results.symmetry_order, results.symmetry_name : int and str, or arrays (n_bodies,)
        Its size and its name, such as ``"C2"``.
    results.reference_positions : ndarray, shape (n_atoms, 3)
        The whole references in Å, one body after another.
    results.reference_centers : ndarray, shape (3,) or (n_bodies, 3)
        Their weighted centres, in Å.
    results.body_sizes, results.body_names : ndarray, shape (n_bodies,)
        The number of atoms in each body, and a label for it.
    results.atom_indices, results.atom_weights : ndarray, shape (n_atoms,)
        The atoms, and their weights, which sum to 1 in each body.
    results.atom_names, results.atom_resids, results.atom_resnames : ndarray, shape (n_atoms,)
        Their labels.
    results.warnings : list of str
        The reasons not to trust the results. They are also issued, as one `TrustWarning`.
    frames, times : ndarray, shape (n_frames,)
        The frame numbers, and the times in ps.

    Examples
    --------
    >>> import mda_quat as mq
    >>> u = mq.data.peptide()
    >>> ring = u.select_atoms("resname PHE and name CG CD1 CD2 CE1 CE2 CZ")
    >>> fit = mq.OrientationFit(ring, symmetry="auto").run()
    >>> fit.results.quaternions.shape, fit.results.symmetry_name, int(fit.results.flips.sum())
    ((4000, 4), 'C2', 0)
    """

    _bytes_per_pose: ClassVar[int] = BYTES_PER_POSE
    _own_parameters: ClassVar[tuple[str, ...]] = ()  # those that from_fit does not hand on
    _results_type: ClassVar[type[FitResults]] = FitResults

    results: FitResults
    _members: Sequence[tuple[PoseSeries, Placement]] = ()  # of a pool, while they are at hand

    def __init__(
        self,
        body: AtomGroup | Sequence[AtomGroup] | Mapping[str, AtomGroup],
        reference: Any = None,
        *,
        ref_frame: int = 0,
        anchor: AtomGroup
        | Sequence[AtomGroup | None]
        | Mapping[str, AtomGroup | None]
        | None = None,
        anchor_reference: Any = None,
        weights: Literal["mass"] | ArrayLike | None = None,
        compound: str | None = None,
        symmetry: Literal["auto"] | ArrayLike | None = None,
        anchor_symmetry: Literal["auto"] | None = None,
        unwrap: bool = True,
        gap_threshold: float = GAP_THRESHOLD,
        dt: float | None = None,
        runs: ArrayLike | None = None,
        n_threads: int | None = None,
        fast_read: bool = True,
        verbose: bool = False,
    ) -> None:
        check_gap_threshold(gap_threshold)
        self._setup = FitSetup(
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
        universe = self._setup.bodies.atoms.universe
        super().__init__(universe, n_threads=n_threads, fast_read=fast_read, verbose=verbose, dt=dt)
        self.parameters |= {**self._setup.describe(), "gap_threshold": float(gap_threshold)}
        self._labels = None if runs is None else as_labels(runs)
        self.parameters["runs"] = None if runs is None else "given"

    def body(self, body: int | str) -> "OrientationFit":
        """Return one of many bodies as a fit of its own, without reading the trajectory again.

        Parameters
        ----------
        body : int or str
            Its index, or its name in ``results.body_names``.

        Returns
        -------
        OrientationFit
            Finished, with that body's anchor and warnings, and no axis for the bodies.
        """
        every = self._poses()
        index = every.bodies.find(body, "body")
        poses, one = every.of_body(index), OrientationFit._from_fit(self, None)
        format1.put_body(one, poses, self.results)
        one._members = [(each.of_body(index), place.of(index)) for each, place in self._members]
        if one._source.universe is not None:
            one._setup = self._setup.of_body(poses.bodies)
        caveats = [c for c in format1.get_caveats(self) if c.stage in format1.FIT_STAGES]
        format1.put_caveats(one, [*report.of_body(caveats, index), *report.judge_poses(poses)])
        return one

    def plot(self) -> "Figure":
        """Draw the angle, the RMSD and the gap against time, with the flips marked.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from mda_quat import plot

        return plot.fit_overview(self)

    @classmethod
    def _from_fit(cls, fit: "OrientationFit", dt: float | None) -> Self:
        """Return an object of this class that has the frames and the trajectory of a fit."""
        check_fit(fit)
        parameters = {k: v for k, v in fit.parameters.items() if k not in fit._own_parameters}
        if dt is not None and fit._poses().time.members:
            raise ValueError("This analysis pools several fits. Give dt= when you pool them.")
        parameters["dt"] = check_dt(dt) or parameters.get("dt")
        times = retime(fit.frames, fit.times, parameters["time"], parameters["dt"])
        self = cls._restore({}, fit.frames, times, copy.deepcopy(parameters))
        if fit._source.universe is not None:
            self._source, self._setup, self._verbose = fit._source, fit._setup, fit._verbose
            self._labels = fit._labels
        elif fit._source.pooled:
            self._source, self._members = fit._source, fit._members
        return self

    def _extend_fit(
        self, fit: "OrientationFit", analyse: Callable[[], list[Caveat]], announce: bool = True
    ) -> None:
        """Share the arrays and the caveats of the fit itself, and let `analyse` add to them."""

        def compute() -> list[Caveat]:
            self.results.update(format1.get_fit(fit))
            caveats = [c for c in format1.get_caveats(fit) if c.stage in format1.FIT_STAGES]
            if fit.results.get("frame_weights") is not None and self._weigh(fit.frames) is None:
                text = (
                    "The frame weights of the given analysis are not used: all frames count alike."
                )
                remedy = "Start from a plain fit, or give OrientationDistribution frame_weights=."
                caveats.append(Caveat("from_fit.unweighted", text, remedy))
            return [*caveats, *analyse()]

        if self._source.universe is not None or subclassing.overrides(self, "_single_frame"):
            self._trajectory = self._source.require("visit each frame").trajectory
        self._fill_results(compute, announce=announce)

    def _weigh(self, frames: Ints) -> Floats | None:
        """Return the weights of these frames, if the user has given any."""
        return None

    def _begin_run(self, frames: Ints, n_parts: int) -> list[Caveat]:
        n_bodies = len(self._setup.bodies)
        copies = 1 if n_parts == 1 else 2  # the parts, and the whole that they are joined to
        n_bytes = copies * len(frames) * n_bodies * self._bytes_per_pose
        if self._store is None:
            require_memory(n_bytes, f"{len(frames)} frames of {n_bodies} bodies", storable=True)
        self._visits = visiting_order(self._labels, frames, self._trajectory)
        options = self._source.fast_read, self.parameters["gap_threshold"]
        self._tracker, caveats = self._setup.prepare(frames, self._weigh(frames), *options)
        whole = self._tracker.whole
        self.parameters["box_width"] = whole.width if np.isfinite(whole.width) else None
        self.parameters["box_volume"] = whole.volume
        self.parameters |= {"crystal": whole.crystal, "rotors": self._tracker.n_rotors}
        return caveats

    def _measure_part(self, frames: Ints, part: slice, n_threads: int, progress: Progress) -> Part:
        tracker, frames = self._tracker, frames if self._visits is None else frames[self._visits]
        with (
            open_reader(self._trajectory, tracker.whole.indices, self._source.fast_read) as reader,
            FrameBuffers(tracker.shapes, self._regions, part, self._visits) as buffers,
        ):
            tracker.measure(reader, frames, part, buffers, n_threads, progress)
        return buffers.held

    def _shapes(self) -> Shapes:
        return self._tracker.shapes

    def _later_bytes(self, n_frames: int) -> int:
        # Once as they are worked out, and once in the file.
        return 2 * n_frames * len(self._setup.bodies) * (self._bytes_per_pose - BYTES_PER_POSE)

    def _join_parts(self, parts: list[Part]) -> Part:
        joined = super()._join_parts(parts)
        for values in () if self._visits is None else joined.values():
            values[self._visits] = values.copy()
        return joined

    def _finish_run(self, measured: Part) -> list[Caveat]:
        if measured["missing"].all():
            raise ValueError(
                f"None of the {len(self.frames)} frames has finite coordinates for these atoms. "
                "Check that the trajectory holds positions."
            )
        q = measured["quaternions"]
        caveats: list[Caveat] = []
        if self._labels is None:
            witness = partial(changes, self._trajectory, self._source.fast_read)
            time = format1.get_time(self, q, None)
            measured["runs"], caveats = find_runs(time, measured.get("anchor_steps"), witness)
        else:
            measured["runs"] = self._labels[self.frames]
        jumps = self._tracker.conclude(measured, format1.get_time(self, q, measured["runs"]))
        format1.put_series(self, measured, self._tracker.bodies)
        anchor_flips = int(np.sum(measured.get("anchor_flips", 0)))
        poses = format1.get_series(self)
        return [*caveats, *report.caveats(poses, measured["unsure"], anchor_flips, jumps)]

    def _make_summary(self) -> Summary:
        return report.summary(type(self).__name__, self._poses(), self.parameters)

    def _make_table(self) -> Part:
        poses = self._poses()
        last = report.last_columns(poses, self.results.runs)
        return report.columns(poses) | self._more_columns() | last

    def _more_columns(self) -> Part:
        return {}


def check_fit(fit: OrientationFit) -> OrientationFit:
    """Return the argument of a ``from_fit``, if it is a finished fit."""
    if not isinstance(fit, OrientationFit):
        raise TypeError(f"fit must be an OrientationFit, got {type(fit).__name__}.")
    require_finished(fit)
    return fit
