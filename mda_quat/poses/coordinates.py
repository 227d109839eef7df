"""Reading coordinates that go with the poses: made whole, and in the axes of the anchor."""

from typing import NamedTuple

import numpy as np
from MDAnalysis import AtomGroup

from mda_quat._arrays import Floats, Ints
from mda_quat.fitting.superpose import best_fit
from mda_quat.fitting.templates import Templates
from mda_quat.molecules.body_set import Anchor
from mda_quat.poses.series import PoseSeries
from mda_quat.rotation.algebra import conjugate, rotate
from mda_quat.trajectory.periodic.whole_atoms import WholeAtoms
from mda_quat.trajectory.readers.open_reader import open_reader
from mda_quat.trajectory.references import whole_positions_beside_anchors

# This is the `anchors` argument of `WholeAtoms` for a single body that has anchor number 0.
_ONE_ANCHOR = np.zeros(1, dtype=np.intp)


class LaboratoryFrames(NamedTuple):
    """The bodies in some frames, in the axes of the laboratory."""

    positions: Floats  #: (n_frames, n_atoms, 3): the fitted atoms, made whole, in Å.
    quaternions: Floats  #: (n_frames, n_bodies, 4): the orientation of each body.


class StateStructures(NamedTuple):
    """One structure for each state."""

    atoms: AtomGroup  #: The atoms of the first state. They give the labels for all states.
    positions: Floats  #: (n_states, n_atoms, 3), in Å.


def read_whole(poses: PoseSeries, atoms: AtomGroup, frames: Ints, body: int = 0) -> Floats:
    """Return the whole atoms ``(n_frames, n_atoms, 3)`` in Å, in the axes of a body's anchor.

    Each frame is moved so that the anchor of `body` is superposed on its reference. If the anchor
    is symmetric, the frame is also rotated by the symmetry rotation that the body's pose got.
    """
    return np.array([_read_frame(poses, atoms, int(frame), body) for frame in frames])


def read_bodies(poses: PoseSeries, frames: Ints) -> LaboratoryFrames:
    """Read the fitted atoms in some frames, and fit the bodies again without their anchors."""
    bodies = poses.bodies
    universe = poses.source.require("read coordinates")
    fast_read = poses.source.fast_read
    starts = np.append(bodies.starts, len(bodies.positions))
    atoms = universe.atoms[bodies.atom_indices]
    whole = WholeAtoms(
        atoms, poses.unwrapped, starts=starts, template=bodies.positions, fast_read=fast_read
    )
    with open_reader(universe.trajectory, whole.indices, fast_read) as reader:
        positions = whole.whole_positions(reader.read(frames))
    fits = Templates(bodies.positions, starts, bodies.weights).fit(positions)
    return LaboratoryFrames(positions, fits.quaternions)


def anchor_atoms(poses: PoseSeries, body: int | None = None) -> AtomGroup:
    """Return the atoms of a body's anchor, or of all anchors; an empty group if there is none."""
    anchor = poses.bodies.anchor if body is None else poses.bodies.anchor_of(body)
    all_atoms = poses.source.require("find its atoms").atoms
    if anchor is None:
        return all_atoms[[]]
    return all_atoms[anchor.indices]


def check_atoms_to_write(poses: PoseSeries, atoms: AtomGroup) -> AtomGroup:
    """Check a user's choice of atoms to be written to a file, and return it."""
    is_group = isinstance(atoms, AtomGroup) and len(atoms) > 0
    if not is_group or atoms.universe is not poses.source.universe:
        raise ValueError("atoms must be a non-empty AtomGroup of the analysed Universe.")
    return atoms


def read_state_structures(
    poses: PoseSeries, frames: Ints, bodies: Ints, atoms: AtomGroup | None
) -> StateStructures:
    """Read the structure of each state, given the frame and the body that represent the state.

    Without `atoms`, a structure holds the body and its anchor. Their residues are completed if
    that gives every state the same number of atoms.
    """
    fitted = poses.source.require("write structures").atoms[poses.bodies.atom_indices]
    if len(frames) == 0 or frames.min() < 0:
        raise ValueError("There are no states, or empty ones, to write. See summary().")
    if atoms is None:
        groups = [fitted[poses.bodies.rows(body)] + anchor_atoms(poses, body) for body in bodies]
        completed_sizes = {len(group.residues.atoms) for group in groups}
        if len(completed_sizes) == 1:
            groups = [group.residues.atoms for group in groups]
    else:
        groups = [check_atoms_to_write(poses, atoms)] * len(frames)
    positions = [
        _read_frame(poses, group, frame, body)
        for group, frame, body in zip(groups, frames.tolist(), bodies.tolist(), strict=True)
    ]
    return StateStructures(groups[0], np.array(positions))


def _read_frame(poses: PoseSeries, atoms: AtomGroup, frame: int, body: int) -> Floats:
    """Return one frame ``(n_atoms, 3)`` of `read_whole`."""
    anchor = poses.bodies.anchor_of(body)
    atoms_and_anchor = atoms + anchor_atoms(poses, body)
    if anchor is None:
        whole = WholeAtoms(atoms, poses.unwrapped, frame=frame)
        return whole.whole_positions(whole.planning_frame)[0]

    positions = _read_in_anchor_axes(atoms_and_anchor, anchor, frame, poses.unwrapped)
    if poses.anchor_copies is None or anchor.symmetry is None or anchor.pivot is None:
        return positions
    row = np.argmax(poses.time.frames == frame)
    symmetry_rotation = anchor.symmetry[poses.anchor_copies[row, body]]
    return rotate(symmetry_rotation, positions - anchor.pivot) + anchor.pivot


def _read_in_anchor_axes(
    atoms_and_anchor: AtomGroup, anchor: Anchor, frame: int, unwrap: bool
) -> Floats:
    """Superpose the anchor on its reference, and return the positions of the atoms before it."""
    # Only a file of the first release lacks the anchor's reference, and a file has no Universe.
    assert anchor.positions is not None
    n_atoms = len(atoms_and_anchor) - len(anchor.indices)
    starts = np.array([0, n_atoms, len(atoms_and_anchor)])
    template = np.vstack([np.full((n_atoms, 3), np.nan), anchor.positions])
    whole = WholeAtoms(
        atoms_and_anchor,
        unwrap,
        starts=starts,
        frame=frame,
        template=template,
        anchor_of_body=_ONE_ANCHOR,
    )
    positions, anchor_positions = np.split(
        whole_positions_beside_anchors(whole, starts, _ONE_ANCHOR), [n_atoms]
    )
    fit = best_fit(anchor_positions, anchor.positions, anchor.weights)
    reference_center = np.average(anchor.positions, axis=0, weights=anchor.weights)
    return rotate(conjugate(fit.quaternions), positions - fit.centers) + reference_center
