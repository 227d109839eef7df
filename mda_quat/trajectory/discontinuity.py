"""How much the whole system changes between two frames. Between two runs, all of it does."""

from typing import Any

import numpy as np

from mda_quat._arrays import Floats, Ints
from mda_quat.molecules.box import minimum_image
from mda_quat.trajectory.readers import open_reader
from mda_quat.trajectory.readers.ordinary import READ_ERRORS

_FEWEST_ATOMS, _PAIRS = 20, 400  # fewer are no more than a body; more tell no more
_SHARE = 0.25  # of the distances change by less: a part that moves alone leaves more than that
_ROUND_OFF = 5e-3  # Å, as XTC leaves it in a rigid molecule


def changes(trajectory: Any, fast_read: bool, frames: Ints) -> Floats:
    """Return, in Å, by how much most distances differ in each pair of `frames` ``(n, 2)``."""
    if trajectory.n_atoms < _FEWEST_ATOMS:
        return np.full(len(frames), np.nan)
    pairs = np.random.default_rng(0).integers(trajectory.n_atoms, size=(_PAIRS, 2))
    atoms, ends = np.unique(pairs[pairs[:, 0] != pairs[:, 1]], return_inverse=True)
    wanted, rows = np.unique(frames, return_inverse=True)
    try:
        with open_reader(trajectory, atoms, fast_read) as reader:
            block = reader.read(wanted)
    except READ_ERRORS:
        return np.full(len(frames), np.nan)
    with np.errstate(all="ignore"):
        vectors = np.diff(block.positions[:, ends.reshape(-1, 2)], axis=2)[:, :, 0]
        lengths = np.linalg.norm(minimum_image(vectors, block.cells), axis=-1)
        differences = np.abs(np.diff(lengths[rows.reshape(-1, 2)], axis=1))[:, 0]
        return np.quantile(differences, _SHARE, axis=1) + _ROUND_OFF
