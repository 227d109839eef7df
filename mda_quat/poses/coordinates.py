"""The coordinates of any atoms, as they belong to the poses: whole, and seen from the anchor."""

import numpy as np
from MDAnalysis import AtomGroup

from mda_quat._arrays import Floats, Ints
from mda_quat.fitting.superpose import best_fit
from mda_quat.fitting.templates import Templates
from mda_quat.poses.series import PoseSeries
from mda_quat.rotation.algebra import conjugate, rotate
from mda_quat.trajectory.periodic.whole import WholeAtoms
from mda_quat.trajectory.readers import open_reader
from mda_quat.trajectory.references import read_structure

_ONE_ANCHOR = np.zeros(1, dtype=np.intp)


def read_whole(poses: PoseSeries, atoms: AtomGroup, frames: Ints, body: int = 0) -> Floats:
    """Return ``(n_frames, n_atoms, 3)``, with the anchor superposed on its reference.

    The anchor is that of this `body`; a symmetric one is turned as it is for it.
    """
    return np.array([_read_frame(poses, atoms, int(frame), body) for frame in frames])


def read_bodies(poses: PoseSeries, frames: Ints) -> tuple[Floats, Floats]:
    """Return the fitted atoms, whole and in the laboratory, and each body's quaternion there."""
    bodies, universe = poses.bodies, poses.source.require("read coordinates")
    starts, fast = np.append(bodies.starts, len(bodies.positions)), poses.source.fast_read
    atoms = universe.atoms[bodies.atom_indices]
    whole = WholeAtoms(
        atoms, poses.unwrapped, starts=starts, template=bodies.positions, fast_read=fast
    )
    with open_reader(universe.trajectory, whole.indices, fast) as reader:
        positions = whole.positions(reader.read(frames))
    return positions, Templates(bodies.positions, starts, bodies.weights).fit(positions).quaternions


def anchor_atoms(poses: PoseSeries, body: int | None = None) -> AtomGroup:
    """Return the anchor of a body, or those of all; an empty group if there is none."""
    anchor = poses.bodies.anchor if body is None else poses.bodies.anchor_of(body)
    return poses.source.require("find its atoms").atoms[[] if anchor is None else anchor.indices]


def check_atoms(poses: PoseSeries, atoms: AtomGroup) -> AtomGroup:
    """Return the atoms that a user wants written, if they can be."""
    if not (
        isinstance(atoms, AtomGroup) and len(atoms) and atoms.universe is poses.source.universe
    ):
        raise ValueError("atoms must be a non-empty AtomGroup of the analysed Universe.")
    return atoms


def representatives(
    poses: PoseSeries, frames: Ints, bodies: Ints, atoms: AtomGroup | None
) -> tuple[AtomGroup, Floats]:
    """Return the atoms of the first state, and those of each ``(n_states, n_atoms, 3)``."""
    fitted = poses.source.require("write structures").atoms[poses.bodies.atom_indices]
    if not len(frames) or frames.min() < 0:
        raise ValueError("There are no states, or empty ones, to write. See summary().")
    if atoms is None:
        groups = [fitted[poses.bodies.rows(body)] + anchor_atoms(poses, body) for body in bodies]
        if len({len(group.residues.atoms) for group in groups}) == 1:
            groups = [group.residues.atoms for group in groups]
    else:
        groups = [check_atoms(poses, atoms)] * len(frames)
    pairs = zip(groups, frames.tolist(), bodies.tolist(), strict=True)
    return groups[0], np.array([_read_frame(poses, *pair) for pair in pairs])


def _read_frame(poses: PoseSeries, atoms: AtomGroup, frame: int, body: int) -> Floats:
    anchor, both = poses.bodies.anchor_of(body), atoms + anchor_atoms(poses, body)
    if anchor is None:
        whole = WholeAtoms(atoms, poses.unwrapped, frame=frame)
        return whole.positions(whole.first)[0]
    assert anchor.positions is not None  # only an old file lacks them, and it has no Universe
    starts = np.array([0, len(atoms), len(both)])
    template = np.vstack([np.full((len(atoms), 3), np.nan), anchor.positions])
    whole = WholeAtoms(
        both, poses.unwrapped, starts=starts, frame=frame, template=template, anchors=_ONE_ANCHOR
    )
    positions, moved = np.split(read_structure(whole, starts, _ONE_ANCHOR), [len(atoms)])
    fit = best_fit(moved, anchor.positions, anchor.weights)
    center = np.average(anchor.positions, axis=0, weights=anchor.weights)
    positions = rotate(conjugate(fit.quaternions), positions - fit.centers) + center
    if poses.anchor_copies is None or anchor.symmetry is None or anchor.pivot is None:
        return positions
    copy = poses.anchor_copies[np.argmax(poses.time.frames == frame), body]
    return rotate(anchor.symmetry[copy], positions - anchor.pivot) + anchor.pivot
