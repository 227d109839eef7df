"""The iterated average structure of each body."""

from collections.abc import Callable, Iterator

import numpy as np

from mda_quat._arrays import Floats
from mda_quat._caveats import Caveat
from mda_quat.fitting.templates import Templates
from mda_quat.rotation.algebra import conjugate, rotate
from mda_quat.trajectory.blocks import blocks

_CONVERGED = 1e-6  # of the radius of gyration
_MAX_PASSES = 100  # a rigid body needs about five
_CACHE_BYTES = 100e6


def average_structure(
    read_pass: Callable[[list[slice]], Iterator[Floats]], weights: Floats, start: Templates
) -> tuple[Floats, list[Caveat]]:
    """Superpose the frames on a structure and average them, until the structure stays the same.

    Returns the positions ``(n_atoms, 3)``, each body superposed on `start`. `weights` has one for
    each frame, and `read_pass` gives the whole bodies in blocks of them.
    """

    def read() -> Iterator[tuple[Floats, Floats]]:
        parts = blocks(slice(0, len(weights)), len(start.body))
        return zip(read_pass(parts), (weights[part, None] for part in parts), strict=True)

    cache = list(read()) if 24 * len(weights) * len(start.body) < _CACHE_BYTES else None
    current, caveats = start, []
    for _ in range(_MAX_PASSES):
        total, count = np.zeros_like(start.centered), np.zeros(len(start.body))
        for positions, weight in cache or read():
            superposed = _superpose(positions, current)
            superposed *= weight[..., None]
            total += np.nansum(superposed, axis=0)
            count += (weight * np.isfinite(superposed[..., 0])).sum(axis=0)
        mean = np.divide(total, count[:, None], start.centered.copy(), where=count[:, None] > 0)
        mean = _superpose(mean[None], start)[0]
        change = start.average((mean - current.centered) ** 2).sum(axis=1)
        current = Templates(mean, start.starts, start.weights)
        if (change <= _CONVERGED**2 * start.spreads).all():
            break
    else:
        moved = np.sqrt(change.max())
        text = f"The average structure still moved by {moved:.2g} Å after {_MAX_PASSES} passes."
        remedy = "The body is too flexible to have one; fit a rigid part."
        caveats.append(Caveat("reference.no_average", text, remedy))
    return current.centered + start.centers[start.body], caveats


def _superpose(positions: Floats, templates: Templates) -> Floats:
    poses = templates.fit(positions)
    back = conjugate(poses.quaternions)[:, templates.body]
    return rotate(back, positions - poses.centers[:, templates.body])
