"""The best-fit orientation of bodies in every frame."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Self

import numpy as np
from MDAnalysis import AtomGroup
from numpy.typing import ArrayLike, NDArray

from mda_quat._arrays import Bools, Floats, Ints
from mda_quat.analysis import subclassing
from mda_quat.analysis.base import Analysis
from mda_quat.analysis.pose_methods import PoseMethods
from mda_quat.analysis.results import AnalysisResults
from mda_quat.fitting.superpose import GAP_THRESHOLD
from mda_quat.io.format1.fit import FIT_LAYOUT
from mda_quat.io.format1.layout import Layout
from mda_quat.models.fit.model import FitModel
from mda_quat.models.fit.plan import FitPlan
from mda_quat.poses.pooling import Placement
from mda_quat.poses.series import PoseSeries
from mda_quat.report import fit as report
from mda_quat.report.summary import Columns, Summary
from mda_quat.running.run import Run

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class FitResults(AnalysisResults):
    """The results of `OrientationFit`."""

    quaternions: Floats
    centers: Floats
    angles: Floats
    rmsd: Floats
    anchored_rmsd: Floats
    eigenvalues: Floats
    gap: Floats
    flips: Bools
    ambiguous: Bools
    missing: Bools
    symmetry_jumps: Bools
    runs: NDArray[Any]
    symmetry: Floats
    symmetry_order: int | Ints
    symmetry_name: str | NDArray[np.str_]
    reference_positions: Floats
    reference_centers: Floats
    body_sizes: Ints
    body_names: NDArray[np.str_]
    atom_indices: Ints
    atom_weights: Floats
    atom_names: NDArray[np.str_]
    atom_resids: Ints
    atom_resnames: NDArray[np.str_]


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

    _results_type: ClassVar[type[FitResults]] = FitResults
    _file_layout: ClassVar[Layout[Any]] = FIT_LAYOUT

    results: FitResults
    _fit_plan: FitPlan  #: A loaded or pooled analysis has none, and cannot be run again.
    #: If several fits were pooled in this process: the poses of each, and how its axes lie.
    _pooled_fits: Sequence[tuple[PoseSeries, Placement]] = ()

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
        self._fit_plan = FitPlan.of(
            body,
            reference,
            ref_frame=ref_frame,
            anchor=anchor,
            anchor_reference=anchor_reference,
            weights=weights,
            compound=compound,
            symmetry=symmetry,
            anchor_symmetry=anchor_symmetry,
            unwrap=unwrap,
            gap_threshold=gap_threshold,
            runs=runs,
        )
        super().__init__(
            self._fit_plan.universe,
            self._fit_plan.options,
            dt=dt,
            n_threads=n_threads,
            fast_read=fast_read,
            verbose=verbose,
        )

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
        index = self._poses().bodies.index_of(body, "body")
        model = self._result_model.of_body(index)
        single = OrientationFit._made_from(self, model)
        single._pooled_fits = [
            (poses.single_body(index), placement.for_body(index))
            for poses, placement in self._pooled_fits
        ]
        if self._source.universe is not None:
            single._fit_plan = self._fit_plan.of_body(model.poses.bodies, model.fit.options)
        single._publish(model)
        return single

    def plot(self) -> "Figure":
        """Draw the angle, the RMSD and the gap against time, with the flips marked.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from mda_quat import plot

        return plot.fit_overview(self)

    def _compute_model(self, run: Run) -> FitModel:
        return self._edited_fit_plan().fit(run)

    def _edited_fit_plan(self) -> FitPlan:
        options = self._as_edited(self._fit_plan.options, "gap_threshold")
        return replace(self._fit_plan, options=options)

    def _make_summary(self) -> Summary:
        return report.summary(type(self).__name__, self._result_model)

    def _make_table(self) -> Columns:
        return report.columns(self._result_model)

    @classmethod
    def _made_from(cls, fit: "OrientationFit", start: FitModel) -> Self:
        """Return an object of this class, still without results, that builds on a finished fit.

        `start` is the model that it builds on: that of `fit`, or of a pool that begins with it.
        If the fit has a trajectory, the new analysis can be run again.
        """
        self = cls._empty()
        self._source = start.poses.source
        self._pooled_fits = fit._pooled_fits
        if self._source.universe is not None:
            self._trajectory = self._source.universe.trajectory
            self._fit_plan = fit._fit_plan
            self._verbose = fit._verbose
        self.parameters = fit._users_parameters()
        # A user's _prepare finds these attributes as it would in a run.
        self.frames = start.timeline.frames
        self.times = start.timeline.times
        self.n_frames = len(start.timeline)
        return self

    def _extend_fit(self, compute: Callable[[], FitModel]) -> Self:
        """Finish an object from `_made_from` with the model that `compute` returns."""
        if subclassing.visits_frames(self):
            self._source.require("visit each frame")
        self._fill_results(compute)
        return self


def as_fits(fit: OrientationFit | Sequence[OrientationFit]) -> list[OrientationFit]:
    """Return the argument of a ``from_fit`` as a list of finished fits."""
    fits: list[Any] = list(fit) if isinstance(fit, list | tuple) else [fit]
    if not fits:
        raise ValueError("fit must be an OrientationFit or a list of them, got an empty list.")
    if len({id(replica) for replica in fits}) < len(fits):
        raise ValueError("Each replica must be listed once: a repeat would shrink the errors.")
    for replica in fits:
        if not isinstance(replica, OrientationFit):
            raise TypeError(f"fit must be an OrientationFit, got {type(replica).__name__}.")
        replica._require_finished()
    return fits
