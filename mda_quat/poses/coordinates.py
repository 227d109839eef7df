"""The coordinates of any atoms, as they belong to the poses: whole, and seen from the anchor."""

import numpy as np
from MDAnalysis import AtomGroup

from mda_quat._arrays import Floats, Ints
from mda_quat.fitting.superpose import best_fit
from mda_quat.poses.series import PoseSeries
from mda_quat.rotation.algebra import conjugate, rotate
from mda_quat.trajectory.periodic.whole import WholeAtoms
from mda_quat.trajectory.references import read_structure


def read_whole(poses: PoseSeries, atoms: AtomGroup, frames: Ints) -> Floats:
    """Return ``(n_frames, n_atoms, 3)``, with the anchor superposed on its reference."""
    return np.array([_read_frame(poses, atoms, int(frame)) for frame in frames])


def anchor_atoms(poses: PoseSeries) -> AtomGroup:
    """Return the anchor; an empty group if there is none."""
    anchor = poses.bodies.anchor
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
        groups = [fitted[poses.bodies.rows(body)] + anchor_atoms(poses) for body in bodies]
        if len({len(group.residues.atoms) for group in groups}) == 1:
            groups = [group.residues.atoms for group in groups]
    else:
        groups = [check_atoms(poses, atoms)] * len(frames)
    pairs = zip(groups, frames.tolist(), strict=True)
    return groups[0], np.array([_read_frame(poses, *pair) for pair in pairs])


def _read_frame(poses: PoseSeries, atoms: AtomGroup, frame: int) -> Floats:
    anchor, both = poses.bodies.anchor, atoms + anchor_atoms(poses)
    if anchor is None:
        whole = WholeAtoms(atoms, poses.unwrapped, frame=frame)
        return whole.positions(whole.first)[0]
    assert anchor.positions is not None  # only an old file lacks them, and it has no Universe
    starts = np.array([0, len(atoms), len(both)])
    template = np.vstack([np.full((len(atoms), 3), np.nan), anchor.positions])
    whole = WholeAtoms(
        both, poses.unwrapped, starts=starts, frame=frame, template=template, anchored=True
    )
    positions, moved = np.split(read_structure(whole, starts, anchored=True), [len(atoms)])
    fit = best_fit(moved, anchor.positions, anchor.weights)
    center = np.average(anchor.positions, axis=0, weights=anchor.weights)
    return rotate(conjugate(fit.quaternions), positions - fit.centers) + center
