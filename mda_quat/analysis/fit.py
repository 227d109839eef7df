"""The best-fit orientation of bodies in every frame."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from os import PathLike
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Self

import numpy as np
from MDAnalysis import AtomGroup, Merge
from numpy.typing import ArrayLike

from mda_quat._arrays import Floats, Ints, as_integer
from mda_quat._caveats import Caveat
from mda_quat._memory import require_memory
from mda_quat.analysis import subclassing
from mda_quat.analysis.base import Analysis, Progress
from mda_quat.analysis.outcome import Part
from mda_quat.fitting.superpose import GAP_THRESHOLD, check_gap_threshold
from mda_quat.io import format1
from mda_quat.io.format1 import per_body, per_frame
from mda_quat.io.structures import write_movie
from mda_quat.molecules.stand_in import stand_in
from mda_quat.poses import morphs, motions
from mda_quat.poses.hinges import Hinge, find_hinges
from mda_quat.poses.motions import OrderParameters
from mda_quat.poses.pooling import Placement
from mda_quat.poses.series import PoseSeries
from mda_quat.report import fit as report
from mda_quat.report.results import FitResults, require_finished
from mda_quat.report.summary import Summary
from mda_quat.rotation import to_axis_angle, to_euler
from mda_quat.rotation.interpolation import Kind
from mda_quat.rotation.screws import Screw, to_screw
from mda_quat.rotation.tilt_spin import TiltSpin
from mda_quat.trajectory.clock import retime
from mda_quat.trajectory.fit_setup import FitSetup
from mda_quat.trajectory.readers import open_reader
from mda_quat.trajectory.runs import as_labels, find_runs, visiting_order
from mda_quat.trajectory.time_axis import check_dt
from mda_quat.trajectory.tracking import BYTES_PER_POSE
from mda_quat.trajectory.witness import changes

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class OrientationFit(Analysis):
    """The rotation that takes a reference to each frame, and whether it can be trusted.

    Parameters
    ----------
    body : AtomGroup or list of AtomGroup
        The atoms to fit, at least three. They should move as one rigid piece.
    reference : Universe, AtomGroup, array_like, list or "average", optional
        By default the body itself at `ref_frame`. A Universe is any structure of the molecule:
        `mda_quat.match` finds the atoms in it, and those that it lacks are left out. An AtomGroup
        or an ``(n_atoms, 3)`` array in Å is paired in order; one of the size of a single body is
        the template of all. A list has one of these for each body. ``"average"`` is the iterated
        average of the frames that are analysed.
    ref_frame : int, optional
        The frame of the reference, in whichever trajectory that comes from.
    anchor : AtomGroup, optional
        A moving frame. Results are those seen after superposing it on its own reference.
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
        body: AtomGroup | Sequence[AtomGroup],
        reference: Any = None,
        *,
        ref_frame: int = 0,
        anchor: AtomGroup | None = None,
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

    def axis_angle(self) -> tuple[Floats, Floats]:
        """Return the axis and the angle of each frame's rotation, modulo the symmetry.

        Returns
        -------
        axis : ndarray, shape (n_frames, 3)
            Unit vectors. For many bodies, these and all series below have the bodies as axis 1.
        angle : ndarray, shape (n_frames,)
            In degrees, from 0 to 180: ``results.angles``.
        """
        poses = self._poses()
        axis, angle = to_axis_angle(per_frame(motions.folded(poses), poses.bodies))
        return axis, np.degrees(angle)

    def screw_axes(self) -> Screw:
        """Return the screw that takes the reference to each frame, modulo the symmetry.

        The line of a turn of a few degrees is poorly defined; `hinge` pools all frames.

        Returns
        -------
        axis : ndarray, shape (n_frames, 3)
            The direction of the line.
        point : ndarray, shape (n_frames, 3)
            Its point nearest to the reference's centre, in Å.
        angle : ndarray, shape (n_frames,)
            The right-handed turn about it, in degrees from 0 to 180.
        slide : ndarray, shape (n_frames,)
            The shift along it, in Å.
        """
        poses, origin = self._poses(), self.results.reference_centers
        q = per_frame(motions.folded(poses), poses.bodies)
        screw = to_screw(q, self.results.centers - origin, origin)
        return screw._replace(angle=np.degrees(screw.angle))

    def hinge(self, *, n_residues: int = 10, unwrap: bool = False) -> Hinge:
        """Return the one line about which the body most nearly turns, over all frames.

        The reference need not lie on the path. Symmetry is not folded away. A distribution's
        `frame_weights` count here, as in `order_parameters`.

        Parameters
        ----------
        n_residues : int, optional
            How many of the nearest residues to list. They are sought in the body, the anchor
            and the rest of their protein segments; after `mda_quat.load`, in the body alone.
        unwrap : bool, optional
            Count whole turns, as for a rotor. By default angles stay within 180° of their mean.

        Returns
        -------
        Hinge
            With ``axis``, ``point`` (Å), ``angles`` (degrees, signed), the shares ``explained``
            (of the rotation) and ``explained_displacement`` (of the atoms' motion), and the
            nearest residues' ``resids``, ``resnames``, ``segids`` and ``distances`` (Å).
        """
        poses = self._poses()
        found = find_hinges(poses, as_integer(n_residues, "n_residues", minimum=1), unwrap)
        angles = per_frame(found.pop("angles"), poses.bodies)
        return Hinge(angles=angles, **{k: per_body(v, poses.bodies) for k, v in found.items()})

    def tilt_spin(
        self, vector: Any, director: ArrayLike | None = None, *, unwrap: bool = False
    ) -> TiltSpin:
        """Return how far an axis of the body tilts, and how far the body spins about it.

        Parameters
        ----------
        vector
            The axis, in any form that `body_vectors` takes.
        director : array_like, shape (3,), optional
            The direction from which tilt is measured, such as a membrane's normal. By default
            the direction of `vector` in the reference.
        unwrap : bool, optional
            Make the spin continuous in time, so that it counts whole turns.

        Returns
        -------
        tilt : ndarray, shape (n_frames,)
            In degrees, from 0 to 180.
        spin : ndarray, shape (n_frames,)
            Right-handed, in degrees from -180 to 180 unless unwrapped, and 0 for the reference.
            It has no meaning at a tilt of 180°.
        """
        poses = self._poses()
        angles = motions.tilt_spin(poses, vector, director, unwrap)
        return TiltSpin(*(per_frame(each, poses.bodies) for each in angles))

    def euler_angles(self, convention: str) -> Floats:
        """Return the Euler angles of each frame's rotation.

        Parameters
        ----------
        convention : str
            Three axes, as in `mda_quat.rotation.to_euler`. ``"ZYX"`` gives Colvars' ψ, θ, φ.

        Returns
        -------
        ndarray, shape (n_frames, 3)
            In degrees, in the order of `convention`.
        """
        require_finished(self)
        return np.degrees(to_euler(self.results.quaternions, convention))

    def body_vectors(self, vector: Any) -> Floats:
        """Return a direction that is fixed in the body, as the fit carries it along.

        Unlike an axis that is found anew in each frame, it never changes sign.

        Parameters
        ----------
        vector : array_like, str, pair of str, or AtomGroup
            One of

            - a direction ``(3,)`` in the reference, or one for each body ``(n_bodies, 3)``;
            - ``"long"``, ``"middle"`` or ``"short"``: a principal axis of the reference, under
              the fit's weights. ``"normal"`` is the short one, as of a ring;
            - two atom names, such as ``("N", "H")``: from the first to the second. An end with
              several names, ``"HW1 HW2"``, is their midpoint;
            - an AtomGroup with two atoms for each body, in order.

        Returns
        -------
        ndarray, shape (n_frames, 3)
            Unit vectors.
        """
        poses = self._poses()
        return per_frame(motions.body_vectors(poses, vector), poses.bodies)

    def order_parameters(self, vector: Any, director: ArrayLike = (0, 0, 1)) -> OrderParameters:
        """Return the order parameters of a body-fixed vector ``u``, over the frames.

        Parameters
        ----------
        vector
            In any form that `body_vectors` takes.
        director : array_like, shape (3,), optional
            The direction from which the angle θ of ``u`` is measured.

        Returns
        -------
        p1, p2 : float, or ndarray of shape (n_bodies,)
            ``<cos θ>`` and ``<3 cos² θ - 1> / 2``.
        s2 : float, or ndarray of shape (n_bodies,)
            The generalised order parameter S², ``(3 Σ <u_i u_j>² - 1) / 2``: 1 for a vector at
            rest and 0 for one that points everywhere. It needs no director.
        """
        poses = self._poses()
        found = motions.order_parameters(poses, vector, director)
        return OrderParameters(*(per_body(each, poses.bodies) for each in found))

    def angular_velocity(
        self, axes: Literal["lab", "body"] = "lab", *, dt: float | None = None
    ) -> Floats:
        """Return the steady angular velocity that takes each frame to the next in time.

        It is the body's true angular velocity only if the frames are closer than the time in
        which that changes, a few fs for water.

        Parameters
        ----------
        axes : {"lab", "body"}, optional
            The laboratory's axes (the anchor's, if there is one), or those that turn with the
            body and are the laboratory's in the reference.
        dt : float, optional
            The time in ps from one frame of the trajectory to the next, whatever the stride of
            the run. By default the stored times are used.

        Returns
        -------
        ndarray, shape (n_frames, 3)
            In degrees/ps. A frame that has no successor takes the step that led to it. NaN for
            frames that are missing or that a restart has replaced.
        """
        poses = self._poses()
        poses = replace(poses, time=replace(poses.time, dt=check_dt(dt) or poses.time.dt))
        return per_frame(motions.angular_velocity(poses, axes), poses.bodies)

    def relative_orientation(self, to: "int | str | OrientationFit") -> Floats:
        """Return each body's orientation as seen from another: ``conjugate(q_to) q``.

        That is what ``anchor=`` would have given, with no second pass over the trajectory.

        Parameters
        ----------
        to : int, str or OrientationFit
            The index or the name of one of this fit's bodies; or another fit of the same
            frames, of one body or of as many as this.

        Returns
        -------
        ndarray, shape (n_frames, 4)
            Sign-continuous quaternions; the identity where the two lie as in their references.
        """
        poses, base = self._poses(), to._poses() if isinstance(to, OrientationFit) else to
        return per_frame(motions.relative_orientation(poses, base), poses.bodies)

    def write_resampled(
        self, path: str | PathLike[str], n_frames: int, *, kind: Kind = "linear"
    ) -> None:
        """Write the bodies' rigid motion at evenly spaced times, from the first frame to the last.

        Each body keeps the shape of its reference, and is seen from the anchor if there is one.
        Frames in which a body is missing are bridged. The file has no box.

        Parameters
        ----------
        path : str or path
            Any format of many frames that MDAnalysis writes. A ``.pdb`` needs no topology beside
            it. The atoms are in the order of ``results.atom_indices``. The file is replaced.
        n_frames : int
            How many to write. ``k * (len(fit.frames) - 1) + 1`` cuts every step into k.
        kind : {"linear", "catmull-rom", "b-spline", "bezier"}, optional
            How orientations and centres are joined; see `mda_quat.rotation.spline`.
            ``"b-spline"`` smooths a movie, but does not pass through the frames.
        """
        poses = self._poses()
        write_movie(path, stand_in(poses.bodies), *morphs.resample(poses, n_frames, kind))

    def write_morph(
        self,
        path: str | PathLike[str],
        start: int | tuple[ArrayLike, ArrayLike],
        end: int | tuple[ArrayLike, ArrayLike],
        n_frames: int = 50,
        *,
        about: Literal["center", "screw"] | ArrayLike = "center",
        atoms: AtomGroup | None = None,
    ) -> None:
        """Write a smooth passage from one pose of the bodies to another.

        It is the shortest turn, not a pathway: nothing keeps atoms from clashing.

        Parameters
        ----------
        path : str or path
            As in `write_resampled`. The frames are 1 ps apart.
        start, end : int, or pair of array_like
            The number of an analysed frame, such as a state's representative frame; negative
            numbers count back from the last one analysed. Or a quaternion and a centre in Å,
            shaped as one frame of the results.
        n_frames : int, optional
            How many to write, both ends included.
        about : "center", "screw" or array_like of shape (3,) or (n_bodies, 3), optional
            What moves in a straight line: each body's centre, its screw axis (best for a domain
            on a hinge), or a point in Å in the coordinates of the reference.
        atoms : AtomGroup, optional
            Write these, such as the whole protein, with their true coordinates at both ends,
            which must be frames. An atom turns with the body that has atoms in its residue, if
            any; what is left of its motion is interpolated linearly. By default the bodies alone
            are written, rigid, and a symmetric one turns to its nearest copy.
        """
        poses = self._poses()
        movie = morphs.morph(poses, start, end, n_frames, about, atoms)
        write_movie(path, stand_in(poses.bodies) if atoms is None else Merge(atoms), *movie)

    def plot(self) -> "Figure":
        """Draw the angle, the RMSD and the gap against time, with the flips marked.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from mda_quat import plot

        return plot.fit_overview(self)

    def _poses(self) -> PoseSeries:
        require_finished(self)
        return format1.get_series(self)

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
        require_memory(n_bytes, f"{len(frames)} frames of {n_bodies} bodies")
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
        with open_reader(self._trajectory, tracker.whole.indices, self._source.fast_read) as reader:
            return tracker.measure(reader, frames, part, n_threads, progress)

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
