"""The average structure of each body, found by superposing and averaging again and again."""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from mda_quat._arrays import Floats
from mda_quat._caveats import Caveat
from mda_quat.fitting.templates import Templates
from mda_quat.rotation.algebra import conjugate, rotate
from mda_quat.trajectory.blocks import blocks

# The average has converged when a pass changes it by an RMSD of at most this fraction of the
# body's radius of gyration.
_CONVERGED_FRACTION = 1e-6
# The iteration gives up after this many passes over the frames. A rigid body needs about five.
_MAX_PASSES = 100
# If the coordinates of all frames take fewer bytes than this, they are read once and kept.
_MAX_CACHE_BYTES = 100e6
# The position of an atom takes this many bytes, as three float64 numbers.
_BYTES_PER_POSITION = 24


class AverageStructure(NamedTuple):
    """What `average_structure` returns."""

    positions: Floats  #: (n_atoms, 3), in Å. Each body is superposed on its starting structure.
    caveats: list[Caveat]


def average_structure(
    read_blocks: Callable[[list[slice]], Iterator[Floats]], weights: Floats, start: Templates
) -> AverageStructure:
    """Superpose the frames on a structure and average them, until the structure stays the same.

    `weights` holds a weight for each frame. `read_blocks` is given slices of the frames, and yields
    the whole bodies ``(n_frames, n_atoms, 3)`` for each slice. `start` is the first structure.
    """
    n_frames = len(weights)
    n_atoms = len(start.body_of_atom)
    frame_blocks = blocks(slice(0, n_frames), n_atoms)
    block_weights = [weights[rows, None] for rows in frame_blocks]
    cache = None
    if _BYTES_PER_POSITION * n_frames * n_atoms < _MAX_CACHE_BYTES:
        cache = list(read_blocks(frame_blocks))

    current = start
    caveats = []
    for _ in range(_MAX_PASSES):
        block_positions = read_blocks(frame_blocks) if cache is None else cache
        mean = _mean_of_superposed(block_positions, block_weights, current, start.centered)
        mean = _superpose(mean[None], start)[0]
        squared_changes = start.average((mean - current.centered) ** 2).sum(axis=1)
        current = Templates(mean, start.starts, start.weights)
        if (squared_changes <= _CONVERGED_FRACTION**2 * start.squared_gyration_radii).all():
            break
    else:
        moved = np.sqrt(squared_changes.max())
        text = f"The average structure still moved by {moved:.2g} Å after {_MAX_PASSES} passes."
        remedy = "The body is too flexible to have one; fit a rigid part."
        caveats.append(Caveat("reference.no_average", text, remedy))
    return AverageStructure(current.centered + start.centers[start.body_of_atom], caveats)


def _mean_of_superposed(
    block_positions: Iterable[Floats],
    block_weights: list[Floats],
    templates: Templates,
    fallback: Floats,
) -> Floats:
    """Return the weighted mean ``(n_atoms, 3)`` of all frames, superposed on `templates`.

    An atom that has no position in any frame takes its position from `fallback`.
    """
    weighted_sum = np.zeros_like(fallback)
    total_weight = np.zeros(len(fallback))
    for positions, weights in zip(block_positions, block_weights, strict=True):
        superposed = _superpose(positions, templates)
        superposed *= weights[..., None]
        weighted_sum += np.nansum(superposed, axis=0)
        total_weight += (weights * np.isfinite(superposed[..., 0])).sum(axis=0)
    divisor = total_weight[:, None]
    return np.divide(weighted_sum, divisor, out=fallback.copy(), where=divisor > 0)


def _superpose(positions: Floats, templates: Templates) -> Floats:
    """Return frames ``(n_frames, n_atoms, 3)`` with each body fitted onto its centred template."""
    fits = templates.fit(positions)
    inverses = conjugate(fits.quaternions)[:, templates.body_of_atom]
    return rotate(inverses, positions - fits.centers[:, templates.body_of_atom])
