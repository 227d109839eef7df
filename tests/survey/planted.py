"""Rigid copies of real structures, and motions to plant in their frames."""

import MDAnalysis as mda
import numpy as np
from scipy.spatial.transform import Rotation


def noisy(atoms, rng, n_frames=200, noise=0.1):
    """Return a rigid copy with noise on every atom, and its frames to edit."""
    frames = atoms.positions + noise * rng.normal(size=(n_frames, len(atoms), 3))
    universe = mda.Merge(atoms).load_new(frames.astype(np.float32), dt=10.0)
    return universe, universe.trajectory.coordinate_array


def turn(frames, rows, atoms, tail, head, degrees):
    """Turn atoms about the line from `tail` to `head`, in some frames."""
    axis = (head - tail) / np.linalg.norm(head - tail)
    matrix = Rotation.from_rotvec(degrees * axis, degrees=True).as_matrix()
    block = np.ix_(np.arange(len(frames))[rows], atoms.indices)
    frames[block] = (frames[block] - head) @ matrix.T + head


def turn_side_chain(universe, frames, resid, rows, degrees=120):
    """Add to the χ1 angle of a residue in some frames."""
    residue = universe.select_atoms(f"resid {resid}")
    ends = residue.select_atoms("name CA", "name CB").positions
    turn(frames, rows, residue.select_atoms("not backbone"), *ends, degrees)


def found(survey):
    """Return the kind and the name of each finding, in rank."""
    return [(finding.kind, finding.name) for finding in survey.results.findings]
