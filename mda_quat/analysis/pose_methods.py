"""The methods of a finished fit that derive angles, axes and movies from its poses."""

from dataclasses import replace
from os import PathLike
from typing import Any, Literal

import numpy as np
from MDAnalysis import AtomGroup, Merge
from numpy.typing import ArrayLike, NDArray

from mda_quat._arrays import Floats, as_integer
from mda_quat.analysis.outcome import Outcome
from mda_quat.io.format1.body_axis import per_body, per_frame
from mda_quat.io.structures import write_movie
from mda_quat.models.fit.model import FitModel
from mda_quat.molecules.rebuilt_universe import universe_from_bodies
from mda_quat.poses import morphs, motions, pairs
from mda_quat.poses.hinges import Hinge, find_hinges
from mda_quat.poses.motions import OrderParameters
from mda_quat.poses.ranking import rank_bodies
from mda_quat.poses.series import PoseSeries
from mda_quat.rotation import to_euler
from mda_quat.rotation.interpolation import SplineKind
from mda_quat.rotation.screws import Screw
from mda_quat.rotation.tilt_spin import TiltSpin
from mda_quat.trajectory.time_axis import check_dt


class PoseMethods(Outcome):
    """The methods of `OrientationFit` that are functions of its poses."""

    _result_model: FitModel

    def axis_angle(self) -> tuple[Floats, Floats]:
        """Return the axis and the angle of each frame's rotation, modulo the symmetry.

        Returns
        -------
        axis : ndarray, shape (n_frames, 3)
            Unit vectors. A frame that is not rotated, such as the reference's own, is given the x
            axis. For many bodies, these and all series below have the bodies as axis 1.
        angle : ndarray, shape (n_frames,)
            In degrees, from 0 to 180: ``results.angles``.
        """
        poses = self._poses()
        rotations = motions.axis_angle(poses)
        return per_frame(rotations.axes, poses.bodies), per_frame(rotations.angles, poses.bodies)

    def screw_axes(self) -> Screw:
        """Return the screw that takes the reference to each frame, modulo the symmetry.

        The line of a turn of a few degrees is poorly defined; `hinge` pools all frames.

        Returns
        -------
        axis : ndarray, shape (n_frames, 3)
            The direction of the line. For a body that is shifted but not rotated it is the
            direction of the shift, and for one that has not moved at all it is the x axis.
        point : ndarray, shape (n_frames, 3)
            Its point nearest to the reference's centre, in Å.
        angle : ndarray, shape (n_frames,)
            The right-handed turn about it, in degrees from 0 to 180.
        slide : ndarray, shape (n_frames,)
            The shift along it, in Å.
        """
        poses = self._poses()
        screws = motions.screw_axes(poses)
        return Screw(
            axis=per_frame(screws.axis, poses.bodies),
            point=per_frame(screws.point, poses.bodies),
            angle=per_frame(screws.angle, poses.bodies),
            slide=per_frame(screws.slide, poses.bodies),
        )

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
        n_residues = as_integer(n_residues, "n_residues", minimum=1)
        hinges = find_hinges(poses, n_residues, unwrap)
        bodies = poses.bodies
        return Hinge(
            axis=per_body(hinges.axis, bodies),
            point=per_body(hinges.point, bodies),
            angles=per_frame(hinges.angles, bodies),
            explained=per_body(hinges.explained, bodies),
            explained_displacement=per_body(hinges.explained_displacement, bodies),
            resids=per_body(hinges.resids, bodies),
            resnames=per_body(hinges.resnames, bodies),
            segids=per_body(hinges.segids, bodies),
            distances=per_body(hinges.distances, bodies),
        )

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
        return TiltSpin(
            tilt=per_frame(angles.tilt, poses.bodies),
            spin=per_frame(angles.spin, poses.bodies),
        )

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
        poses = self._poses()
        quaternions = per_frame(poses.quaternions, poses.bodies)
        return np.degrees(to_euler(quaternions, convention))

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
            - ``"helix"``: the axis of a protein's helix, from N to C, through its C-alphas;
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
        order = motions.order_parameters(poses, vector, director)
        return OrderParameters(
            p1=per_body(order.p1, poses.bodies),
            p2=per_body(order.p2, poses.bodies),
            s2=per_body(order.s2, poses.bodies),
        )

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
        dt = check_dt(dt)
        if dt is None:
            dt = poses.time.dt
        poses = replace(poses, time=replace(poses.time, dt=dt))
        return per_frame(motions.angular_velocity(poses, axes), poses.bodies)

    def relative_orientation(self, to: "int | str | PoseMethods") -> Floats:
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
        poses = self._poses()
        base = to._poses() if isinstance(to, PoseMethods) else to
        return per_frame(motions.relative_orientation(poses, base), poses.bodies)

    def angle_between(
        self, first: int | str, second: int | str, vector: Any, second_vector: Any = None
    ) -> Floats:
        """Return the angle between an axis of one body and an axis of another.

        Parameters
        ----------
        first, second : int or str
            The indices or the names of two bodies that have the same anchor, or none.
        vector
            In any form that `body_vectors` takes for one body. ``"normal"`` gives the angle
            between two planes.
        second_vector : optional
            That of the second body, if it is another.

        Returns
        -------
        ndarray, shape (n_frames,)
            In degrees, from 0 to 180; or to 90 if either is a principal axis, such as ``"long"``
            or ``"normal"``, as those point both ways.
        """
        if second_vector is None:
            second_vector = vector
        return pairs.angle_between(self._poses(), first, second, vector, second_vector)

    def crossing_angle(self, first: int | str, second: int | str, vector: Any = "helix") -> Floats:
        """Return the angle at which two helices cross, with its sign.

        Parameters
        ----------
        first, second : int or str
            As in `angle_between`. Their order does not matter.
        vector : optional
            The axis of each, in any form that `body_vectors` takes for one body.

        Returns
        -------
        ndarray, shape (n_frames,)
            The dihedral of the two axes about the shortest line between them, in degrees from
            -180 to 180. A parallel pair that is right-handed has -90 to 0, and a left-handed one 0
            to 90. For an antiparallel pair, first add or subtract 180: -160 is left-handed.
        """
        return pairs.crossing_angle(self._poses(), first, second, vector)

    def ranking(self) -> dict[str, NDArray[Any]]:
        """Return a table of the bodies, with the one that turns most at the top.

        Returns
        -------
        dict of ndarray, shape (n_bodies,)
            As ``pandas.DataFrame`` takes it. ``body`` and ``name``; the ``spread``, which is the
            root-mean-square angle from the body's mean, and the ``largest_angle`` from its
            reference, in degrees; ``n_states`` and ``state_changes``; and the numbers of
            ``symmetry_jumps``, such as ring flips, and of the fit's ``flips``. The states are a
            quick count, of the peaks in the turn about the body's main axis. For the full answer,
            give `body` to `OrientationDistribution.from_fit`.
        """
        return rank_bodies(self._poses())._asdict()

    def write_resampled(
        self, path: str | PathLike[str], n_frames: int, *, kind: SplineKind = "linear"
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
        universe = universe_from_bodies(poses.bodies)
        movie = morphs.resample(poses, n_frames, kind)
        write_movie(path, universe, movie.blocks, movie.times)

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
        universe = universe_from_bodies(poses.bodies) if atoms is None else Merge(atoms)
        write_movie(path, universe, movie.blocks, movie.times)

    def _poses(self) -> PoseSeries:
        return self._result_model.poses
