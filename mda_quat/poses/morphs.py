"""Movies whose frames are interpolated between the poses of a fit (Karney, section V).

`OrientationFit.write_resampled` and `write_morph` document the arguments.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from MDAnalysis import AtomGroup

from mda_quat._arrays import Floats, Ints, as_array, as_integer, check_choice, norm
from mda_quat._caveats import Caveat, flagged_bodies, warn
from mda_quat.molecules.box import minimum_image
from mda_quat.molecules.selections import check_group, check_same_universe
from mda_quat.poses.coordinates import read_whole
from mda_quat.poses.motions import check_common_anchor
from mda_quat.poses.series import PoseSeries
from mda_quat.rotation import interpolation
from mda_quat.rotation.algebra import conjugate, continuous, rotate
from mda_quat.rotation.dual import from_dual, sclerp, to_dual
from mda_quat.rotation.symmetry import IDENTITY, fold
from mda_quat.trajectory.blocks import blocks
from mda_quat.trajectory.readers.open_reader import open_reader

# A step of a centre is taken for a jump across the periodic boundary if it exceeds both this many
# Å and this many times the median step. No box is smaller, and diffusion makes no such step.
_MIN_BOUNDARY_JUMP = 10.0


class Movie(NamedTuple):
    """The frames of a movie. They are computed block by block, as they are asked for."""

    blocks: Iterator[
        Floats
    ]  #: Positions in Å, each with the shape (n_frames_in_block, n_atoms, 3).
    times: Floats  #: (n_frames,): the times of all frames, in ps.


class _MorphEnd(NamedTuple):
    """The poses of the bodies at the start or at the end of a morph."""

    quaternions: Floats  #: (n_bodies, 4).
    centers: Floats  #: (n_bodies, 3), in Å.
    frame: int | None  #: The frame of the trajectory, or None if the user gave the poses.


class _MorphedAtoms(NamedTuple):
    """The atoms of a morph, and the bodies that carry them. The two ends are the first axis."""

    body_of_atom: Ints  #: (n_atoms,): the body that carries each atom, or -1 for none.
    #: (2, n_atoms, 3): the positions in Å, in the axes of each atom's body and from its centre. An
    #: atom that has no body keeps its position as it was read.
    local_positions: Floats
    centers: Floats  #: (2, n_bodies, 3): the centres of the bodies, in Å.


def resample(poses: PoseSeries, n_frames: int, kind: interpolation.SplineKind) -> Movie:
    """Return the rigid bodies at evenly spaced times."""
    n_frames = as_integer(n_frames, "n_frames", minimum=2)
    rows = np.flatnonzero(~poses.missing.any(axis=1))
    known_times = poses.time.times[rows]
    if len(rows) < 2 or not (np.diff(known_times) > 0).all():
        raise ValueError(
            "Resampling needs at least two frames, with times that increase; got "
            f"{np.array2string(known_times, threshold=6)} ps. Run the fit on frames in their order."
        )
    times = np.linspace(known_times[0], known_times[-1], n_frames)
    fractional_rows = np.interp(times, known_times, np.arange(len(rows)))
    on_spline = interpolation.locate_on_spline(fractional_rows, len(rows), kind)
    known_quaternions = continuous(poses.quaternions[rows])
    known_centers = _remove_boundary_jumps(poses, poses.centers[rows], poses.time.frames[rows])
    _warn_of_false_motion(poses)
    body_of_atom = poses.bodies.body_of_atom
    local_positions = poses.bodies.centered

    def positions(block: slice) -> Floats:
        indices = on_spline.indices[block]
        progress = on_spline.progress[block]
        q = interpolation.evaluate_quaternion_spline(known_quaternions, indices, progress)
        centers = interpolation.evaluate_vector_spline(known_centers, indices, progress)
        return rotate(q[:, body_of_atom], local_positions) + centers[:, body_of_atom]

    return Movie(map(positions, blocks(slice(0, n_frames), len(body_of_atom))), times)


def _warn_of_false_motion(poses: PoseSeries) -> None:
    """Warn if a resampled movie would show the end of a run, or a flip of the fit, as motion."""
    n_runs = poses.time.n_runs
    if n_runs > 1:
        text = f"The frames are of {n_runs} runs, and the file glides from one to the next."
        warn(Caveat("movie.runs", text, "Fit one run alone."))
    if poses.flips.any():
        text = (
            f"The fit flips {poses.flips.sum()} times, and the file shows each flip as a rotation "
            "that never happened."
        )
        remedy = "Fit a more rigid part."
        warn(Caveat("movie.flips", text, remedy, bodies=flagged_bodies(poses.flips)))


def morph(
    poses: PoseSeries, start: Any, end: Any, n_frames: int, about: Any, atoms: AtomGroup | None
) -> Movie:
    """Return a passage between two frames or poses, of `atoms` or else of the rigid bodies."""
    n_frames = as_integer(n_frames, "n_frames", minimum=2)
    t = np.linspace(0, 1, n_frames)
    if isinstance(about, str):
        check_choice(about, "about", ("center", "screw"))
    first = _morph_end(poses, start, "start")
    last = _morph_end(poses, end, "end")
    q = np.array([first.quaternions, last.quaternions])
    frames = None
    if first.frame is not None and last.frame is not None:
        frames = np.array([first.frame, last.frame])

    bodies = poses.bodies
    if atoms is None:
        q[1] = fold(q[1], bodies.symmetry, toward=q[0])
        centers = np.array([first.centers, last.centers])
        if frames is not None:
            centers = _remove_boundary_jumps(poses, centers, frames)
        morphed = _MorphedAtoms(bodies.body_of_atom, np.array([bodies.centered] * 2), centers)
    elif frames is None:
        raise ValueError("With atoms=, start and end must be frame numbers, not poses.")
    else:
        morphed = _read_morphed_atoms(poses, atoms, frames, q)

    path_q, path_centers = _interpolate_poses(q, morphed.centers, t, about, bodies.centers)
    # One more body is appended, which stands still. The index -1 of atoms without a body finds it.
    path_q = np.concatenate([path_q, np.tile(IDENTITY, (n_frames, 1, 1))], axis=1)
    path_centers = np.concatenate([path_centers, np.zeros((n_frames, 1, 3))], axis=1)
    body_of_atom = morphed.body_of_atom
    at_start, at_end = morphed.local_positions

    def positions(block: slice) -> Floats:
        local_positions = at_start + t[block, None, None] * (at_end - at_start)
        rotated = rotate(path_q[block][:, body_of_atom], local_positions)
        return rotated + path_centers[block][:, body_of_atom]

    times = np.arange(float(n_frames))
    return Movie(map(positions, blocks(slice(0, n_frames), len(body_of_atom))), times)


def _morph_end(poses: PoseSeries, frame_or_pose: Any, argument: str) -> _MorphEnd:
    """Check the user's `argument`, which is "start" or "end", and return the poses it means."""
    if isinstance(frame_or_pose, tuple | list):
        q, centers = interpolation.as_configuration(tuple(frame_or_pose), argument)
        shape = poses.bodies.shape
        end = _MorphEnd(
            quaternions=as_array(q, f"{argument}[0]", (*shape, 4)).reshape(-1, 4),
            centers=as_array(centers, f"{argument}[1]", (*shape, 3)).reshape(-1, 3),
            frame=None,
        )
    else:
        frames = poses.time.frames
        row = _row_of_frame(frames, as_integer(frame_or_pose, argument), argument)
        end = _MorphEnd(poses.quaternions[row], poses.centers[row], int(frames[row]))
    if not (np.isfinite(end.quaternions).all() and np.isfinite(end.centers).all()):
        raise ValueError(f"{argument} has a body with no pose (NaN). Choose another frame.")
    return end


def _row_of_frame(frames: Ints, number: int, argument: str) -> int:
    """Return the row of a frame. A negative `number` counts back from the last analysed frame."""
    numbers = np.arange(-len(frames), 0) if number < 0 else frames
    rows = np.flatnonzero(numbers == number)
    if len(rows) == 0:
        raise ValueError(
            f"{argument} must be one of the frames that were analysed, "
            f"{np.array2string(frames, threshold=6)}; got {number}."
        )
    return int(rows[0])


def _interpolate_poses(
    q: Floats, centers: Floats, t: Floats, about: Any, reference_centers: Floats
) -> tuple[Floats, Floats]:
    """Return the quaternions and the centres, ``(len(t), n_bodies, ...)``, between two poses.

    The first axis of `q` and of `centers` holds the start and the end. The poses act on
    coordinates that are measured from the `reference_centers`.
    """
    if isinstance(about, str) and about == "screw":
        return from_dual(sclerp(to_dual(q[0], centers[0]), to_dual(q[1], centers[1]), t[:, None]))
    point = reference_centers if isinstance(about, str) else as_array(about, "about", finite=True)
    if point.shape not in ((3,), reference_centers.shape):
        raise ValueError(
            f"about must have shape (3,) or {reference_centers.shape}, got {point.shape}."
        )
    return interpolation.interpolate_configuration(
        (q[0], centers[0]), (q[1], centers[1]), t[:, None], point=point - reference_centers
    )


def _read_morphed_atoms(
    poses: PoseSeries, atoms: AtomGroup, frames: Ints, q: Floats
) -> _MorphedAtoms:
    """Read `atoms` in two frames, in which the bodies have the quaternions ``(2, n_bodies, 4)``."""
    bodies = poses.bodies
    fitted = poses.source.require("write other atoms").atoms[bodies.atom_indices]
    check_same_universe(fitted, check_group(atoms, "atoms", minimum=1), "atoms")
    check_common_anchor(poses)
    atoms_to_read = atoms | fitted
    all_positions = read_whole(poses, atoms_to_read, frames)
    centroids = all_positions.mean(axis=1, keepdims=True)
    all_positions += _remove_boundary_jumps(poses, centroids, frames) - centroids

    fitted_positions = all_positions[:, np.searchsorted(atoms_to_read.indices, fitted.indices)]
    centers = np.add.reduceat(fitted_positions * bodies.weights[:, None], bodies.starts, axis=1)

    body_of_atom = _carrying_bodies(atoms, fitted, bodies.body_of_atom)
    positions = all_positions[:, np.searchsorted(atoms_to_read.indices, atoms.indices)]
    in_body_axes = rotate(conjugate(q[:, body_of_atom]), positions - centers[:, body_of_atom])
    local_positions = np.where(body_of_atom[:, None] < 0, positions, in_body_axes)
    return _MorphedAtoms(body_of_atom, local_positions, centers)


def _carrying_bodies(atoms: AtomGroup, fitted: AtomGroup, body_of_fitted: Ints) -> Ints:
    """Return for each of `atoms` its own body, or else a body with atoms in its residue, or -1."""
    universe = fitted.universe
    body_of_residue = np.full(len(universe.residues), -1)
    body_of_residue[fitted.resindices] = body_of_fitted
    body_of_atom = body_of_residue[universe.atoms.resindices]
    body_of_atom[fitted.indices] = body_of_fitted
    return body_of_atom[atoms.indices]


def _remove_boundary_jumps(poses: PoseSeries, centers: Floats, frames: Ints) -> Floats:
    """Return `centers` ``(n_frames, n_bodies, 3)`` without their jumps between periodic images."""
    if poses.bodies.anchor is not None or not poses.unwrapped:
        return centers
    steps = np.diff(centers, axis=0)
    source = poses.source
    if source.universe is None:
        lengths = norm(steps)
        if lengths.max() > _MIN_BOUNDARY_JUMP * max(1, np.median(lengths)):
            text = (
                f"A centre leaps by {lengths.max():.0f} Å, as across a periodic boundary, and will "
                "fly through the box: a loaded fit has no boxes."
            )
            warn(Caveat("movie.leaps", text, "Write from a live one."))
        return centers

    # Only the cells are needed, so a single atom is read.
    one_atom = poses.bodies.atom_indices[:1]
    with open_reader(source.universe.trajectory, one_atom, source.fast_read) as reader:
        cells = reader.read(frames[1:]).cells.astype(np.float64)
    corrections = np.cumsum(minimum_image(steps, cells) - steps, axis=0)
    return np.concatenate([centers[:1], centers[1:] + corrections])
