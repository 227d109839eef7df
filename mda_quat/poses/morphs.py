"""Poses between the frames of a fit, as coordinates (Karney, section V).

`OrientationFit.write_resampled` and `write_morph` document the arguments.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from MDAnalysis import AtomGroup

from mda_quat._arrays import Floats, Ints, as_array, as_integer, check_choice, norm
from mda_quat._caveats import Caveat, warn, which
from mda_quat.molecules.box import minimum_image
from mda_quat.molecules.selections import check_group, check_same_universe
from mda_quat.poses.coordinates import read_whole
from mda_quat.poses.motions import check_one_frame
from mda_quat.poses.series import PoseSeries
from mda_quat.rotation import interpolation
from mda_quat.rotation.algebra import conjugate, continuous, rotate
from mda_quat.rotation.dual import from_dual, sclerp, to_dual
from mda_quat.rotation.symmetry import fold
from mda_quat.trajectory.blocks import blocks
from mda_quat.trajectory.readers import open_reader

Pose = tuple[Floats, Floats]  # quaternions (..., n_bodies, 4) and centres (..., n_bodies, 3)
Movie = tuple[Iterator[Floats], Floats]  # blocks (frames, n_atoms, 3), and the times of all

_LEAP = 10.0  # Å, and times the usual step: no box is smaller, and diffusion makes no such step


def resample(poses: PoseSeries, n_frames: int, kind: interpolation.Kind) -> Movie:
    """Return the rigid bodies at evenly spaced times."""
    n_frames = as_integer(n_frames, "n_frames", minimum=2)
    rows = np.flatnonzero(~poses.missing.any(axis=1))
    known = poses.time.times[rows]
    if len(rows) < 2 or not (np.diff(known) > 0).all():
        raise ValueError(
            "Resampling needs at least two frames, with times that increase; got "
            f"{np.array2string(known, threshold=6)} ps. Run the fit on frames in their order."
        )
    times = np.linspace(known[0], known[-1], n_frames)
    places = np.interp(times, known, np.arange(len(rows)))
    indices, progress = interpolation.locate(places, len(rows), kind)
    q = continuous(poses.quaternions[rows])
    centers = _without_jumps(poses, poses.centers[rows], poses.time.frames[rows])
    if (n_runs := poses.time.n_runs) > 1:
        text = f"The frames are of {n_runs} runs, and the file glides from one to the next."
        warn(Caveat("movie.runs", text, "Fit one run alone."))
    if poses.flips.any():
        text = (
            f"The fit flips {poses.flips.sum()} times, and the file shows each flip as a rotation "
            "that never happened."
        )
        warn(Caveat("movie.flips", text, "Fit a more rigid part.", bodies=which(poses.flips)))
    body, shape = poses.bodies.body_of_atom, poses.bodies.centered

    def positions(part: slice) -> Floats:
        where = indices[part], progress[part]
        turned = rotate(interpolation.spline_between(q, *where)[:, body], shape)
        return turned + interpolation.vector_spline_between(centers, *where)[:, body]

    return map(positions, blocks(slice(0, n_frames), len(body))), times


def morph(
    poses: PoseSeries, start: Any, end: Any, n_frames: int, about: Any, atoms: AtomGroup | None
) -> Movie:
    """Return a passage between two frames or poses, of `atoms` or else of the rigid bodies."""
    t = np.linspace(0, 1, as_integer(n_frames, "n_frames", minimum=2))
    if isinstance(about, str):
        check_choice(about, "about", ("center", "screw"))
    (first, at_start), (last, at_end) = _end(poses, start, "start"), _end(poses, end, "end")
    q, centers = np.array([first[0], last[0]]), np.array([first[1], last[1]])
    frames = None if at_start is None or at_end is None else np.array([at_start, at_end])
    if atoms is None:
        body, shapes = poses.bodies.body_of_atom, np.array([poses.bodies.centered] * 2)
        q[1] = fold(q[1], poses.bodies.symmetry, toward=q[0])
        centers = centers if frames is None else _without_jumps(poses, centers, frames)
    elif frames is None:
        raise ValueError("With atoms=, start and end must be frame numbers, not poses.")
    else:
        body, shapes, centers = _carry(poses, atoms, frames, q)
    ends = (q[0], centers[0]), (q[1], centers[1])
    path_q, path_centers = _passage(*ends, t, about, poses.bodies.centers)
    # Atoms of no body have the index -1, which finds one more body that stands still.
    path_q = np.concatenate([path_q, np.tile([1.0, 0, 0, 0], (len(t), 1, 1))], axis=1)
    path_centers = np.concatenate([path_centers, np.zeros((len(t), 1, 3))], axis=1)

    def positions(part: slice) -> Floats:
        blend = shapes[0] + t[part, None, None] * (shapes[1] - shapes[0])
        return rotate(path_q[part][:, body], blend) + path_centers[part][:, body]

    return map(positions, blocks(slice(0, len(t)), len(body))), np.arange(float(len(t)))


def _end(poses: PoseSeries, given: Any, name: str) -> tuple[Pose, int | None]:
    """Return the pose at one end of a morph, and its frame if it has one."""
    frame, frames = None, poses.time.frames
    if isinstance(given, tuple | list):
        q, center = interpolation.as_configuration(tuple(given), name)
        shape = poses.bodies.shape
        q = as_array(q, f"{name}[0]", (*shape, 4)).reshape(-1, 4)
        center = as_array(center, f"{name}[1]", (*shape, 3)).reshape(-1, 3)
    else:
        number = as_integer(given, name)
        rows = np.flatnonzero((np.arange(-len(frames), 0) if number < 0 else frames) == number)
        if not rows.size:
            raise ValueError(
                f"{name} must be one of the frames that were analysed, "
                f"{np.array2string(frames, threshold=6)}; got {number}."
            )
        q, center, frame = poses.quaternions[rows[0]], poses.centers[rows[0]], int(frames[rows[0]])
    if not (np.isfinite(q).all() and np.isfinite(center).all()):
        raise ValueError(f"{name} has a body with no pose (NaN). Choose another frame.")
    return (q, center), frame


def _passage(start: Pose, end: Pose, t: Floats, about: Any, centers: Floats) -> Pose:
    """Return poses ``(len(t), n_bodies, ...)``; they act on coordinates about the `centers`."""
    if isinstance(about, str) and about == "screw":
        return from_dual(sclerp(to_dual(*start), to_dual(*end), t[:, None]))
    point = centers if isinstance(about, str) else as_array(about, "about", finite=True)
    if point.shape not in ((3,), centers.shape):
        raise ValueError(f"about must have shape (3,) or {centers.shape}, got {point.shape}.")
    return interpolation.interpolate_configuration(start, end, t[:, None], point=point - centers)


def _carry(
    poses: PoseSeries, atoms: AtomGroup, frames: Ints, q: Floats
) -> tuple[Ints, Floats, Floats]:
    """Return each atom's body or -1, its place in that body at both ends, and the centres."""
    fitted = poses.source.require("write other atoms").atoms[poses.bodies.atom_indices]
    check_same_universe(fitted, check_group(atoms, "atoms", minimum=1), "atoms")
    check_one_frame(poses)
    owner, both = poses.bodies.body_of_atom, atoms | fitted
    positions = read_whole(poses, both, frames)
    middle = positions.mean(axis=1, keepdims=True)
    positions += _without_jumps(poses, middle, frames) - middle
    weighted = positions[:, np.searchsorted(both.indices, fitted.indices)]
    centers = np.add.reduceat(weighted * poses.bodies.weights[:, None], poses.bodies.starts, axis=1)

    of_residue = np.full(len(fitted.universe.residues), -1)
    of_residue[fitted.resindices] = owner
    of_atom = of_residue[fitted.universe.atoms.resindices]
    of_atom[fitted.indices] = owner
    body = of_atom[atoms.indices]
    positions = positions[:, np.searchsorted(both.indices, atoms.indices)]
    local = rotate(conjugate(q[:, body]), positions - centers[:, body])
    return body, np.where(body[:, None] < 0, positions, local), centers


def _without_jumps(poses: PoseSeries, centers: Floats, frames: Ints) -> Floats:
    """Undo the leaps of ``(n_frames, n_bodies, 3)`` from one periodic image to another."""
    if poses.bodies.anchor or not poses.unwrapped:
        return centers
    steps, source = np.diff(centers, axis=0), poses.source
    if source.universe is None:
        lengths = norm(steps)
        if lengths.max() > _LEAP * max(1, np.median(lengths)):
            text = (
                f"A centre leaps by {lengths.max():.0f} Å, as across a periodic boundary, and will "
                "fly through the box: a loaded fit has no boxes."
            )
            warn(Caveat("movie.leaps", text, "Write from a live one."))
        return centers
    atom = poses.bodies.atom_indices[:1]
    with open_reader(source.universe.trajectory, atom, source.fast_read) as reader:
        boxes = reader.read(frames[1:]).cells.astype(np.float64)
    leaps = np.cumsum(minimum_image(steps, boxes) - steps, axis=0)
    return np.concatenate([centers[:1], centers[1:] + leaps])
