"""Measure how much the whole system changes between two frames.

Where one run ends and another begins, nearly all distances between atoms change. When one part
of a molecule moves suddenly, most distances do not.
"""

from typing import Any

import numpy as np

from mda_quat._arrays import Floats, Ints
from mda_quat.molecules.box import minimum_image
from mda_quat.trajectory.readers.mdanalysis_reader import READ_ERRORS
from mda_quat.trajectory.readers.open_reader import open_reader

# A system with fewer atoms than this is no more than a body, so it gives no further evidence.
_MIN_ATOMS = 20
# The distances of this many random pairs of atoms are measured. More would tell no more.
_N_ATOM_PAIRS = 400
# The change of the system is this quantile of the changes of the distances. A part that moves
# alone leaves more than this fraction of the distances as they were.
_QUANTILE = 0.25
# This is the round-off, in Å, that the XTC format leaves in the distances of a rigid molecule.
_ROUND_OFF = 5e-3


def system_changes(trajectory: Any, fast_read: bool, frame_pairs: Ints) -> Floats:
    """Return by how much most distances differ within each of the `frame_pairs` ``(n, 2)``, in Å.

    The result is NaN if the system is too small or the frames cannot be read.
    """
    if trajectory.n_atoms < _MIN_ATOMS:
        return np.full(len(frame_pairs), np.nan)
    atom_pairs = np.random.default_rng(0).integers(trajectory.n_atoms, size=(_N_ATOM_PAIRS, 2))
    atom_pairs = atom_pairs[atom_pairs[:, 0] != atom_pairs[:, 1]]
    atoms, atom_columns = np.unique(atom_pairs, return_inverse=True)
    distinct_frames, frame_rows = np.unique(frame_pairs, return_inverse=True)
    try:
        with open_reader(trajectory, atoms, fast_read) as reader:
            block = reader.read(distinct_frames)
    except READ_ERRORS:
        return np.full(len(frame_pairs), np.nan)
    with np.errstate(all="ignore"):
        pair_positions = block.positions[:, atom_columns.reshape(-1, 2)]
        vectors = np.diff(pair_positions, axis=2)[:, :, 0]
        distances = np.linalg.norm(minimum_image(vectors, block.cells), axis=-1)
        distances_in_both_frames = distances[frame_rows.reshape(-1, 2)]
        differences = np.abs(np.diff(distances_in_both_frames, axis=1))[:, 0]
        return np.quantile(differences, _QUANTILE, axis=1) + _ROUND_OFF
