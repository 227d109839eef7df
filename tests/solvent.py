"""Made-up boxes of water."""

import numpy as np

from tests.helpers import make_universe, pose, random_quaternions

WATER = np.array([[0, 0, 0], [0.757, 0, 0.586], [-0.757, 0, 0.586]])
BISECTOR, SIDE = ("OW", "HW1 HW2"), 12.0


def waters(q, centers, side=SIDE, solute=None):
    """Return waters, each atom wrapped by itself; and a solute of three atoms, if given."""
    x = pose(WATER, q, centers).reshape(len(q), -1, 3)
    x = x if solute is None else np.concatenate([x, solute], axis=1)
    n, extra = q.shape[1], int(solute is not None)
    u = make_universe(
        x % side,
        box=[side] * 3 + [90] * 3,
        residue_size=3,
        names=["OW", "HW1", "HW2"] * n + ["C1", "C2", "C3"] * extra,
        resnames=["SOL"] * n + ["LIG"] * extra,
    )
    return u.atoms if solute is None else (u.atoms[: 3 * n], u.atoms[3 * n :])


def gas(rng, n_frames=300, n=50):
    return random_quaternions(rng, n_frames, n), rng.uniform(0, SIDE, (n_frames, n, 3))
