"""Motions with known answers that break the usual assumptions. Nothing here uses mda_quat."""

import numba
import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.spatial.transform import Rotation

from tests.helpers import make_universe, pose
from tests.rotors import SHAPE, brownian, product, turn, universe_of
from tests.stats.planted import wander

STEP = 4e-3  # the hinge's diffusion coefficient, in rad² a step


def rotor(q, dt=2.0):
    """The atoms of one rigid body that has these orientations."""
    return universe_of(q[:, None], dt=dt).atoms


def hops(rng, n, population, stay, start=None):
    """Two states. State 1 has this population, and this mean stay in frames."""
    state = int(rng.random() < population) if start is None else start
    means = np.roll([stay * (1 - population) / population, stay], state)
    stays = rng.geometric(1 / np.tile(means, 20 + int(2 * n / means.sum()))).clip(max=n)
    return np.resize(np.repeat((state + np.arange(len(stays))) % 2, stays), n)


def wells(rng, states, memory=3.0, apart=115.0, width=10.0):
    """Gaussian wells `apart` degrees from each other, about z."""
    rattle = np.radians(width) * wander(rng, len(states), memory or 1e-9)
    return product(turn(rattle), turn(np.outer(np.radians(apart) * states, [0, 0, 1])))


@numba.njit(cache=False)
def _langevin(angle, kicks, barrier, n_wells, every):
    angles = np.empty(len(kicks) // every)
    for step in range(len(angles) * every):
        angle += STEP * barrier * n_wells / 2 * np.sin(n_wells * angle) + kicks[step]
        angles[step // every] = angle
    return angles


def hinge(rng, n, every, barrier=4.0, n_wells=2):
    """Langevin dynamics in ``barrier / 2 cos(n_wells angle)``, with a rattle across the hinge."""
    start = (2 * rng.integers(n_wells) + 1) * np.pi / n_wells
    kicks = rng.standard_normal(n * every, np.float32) * np.float32(np.sqrt(2 * STEP))
    angles = _langevin(start, kicks, barrier, n_wells, every)
    return product(turn(np.outer(angles, [1, 0, 0])), turn(0.1 * wander(rng, n, 2) * [0, 1, 1]))


def passage_time(barrier=4.0, n_wells=2):
    """The exact mean time, in steps, from the bottom of a well to that of either neighbour."""
    x = np.linspace(0, 2 * np.pi / n_wells, 4001)
    energy = -barrier / 2 * np.cos(n_wells * x)
    inner = cumulative_trapezoid(np.exp(-energy), x, initial=0)
    return cumulative_trapezoid(np.exp(energy) * inner, x)[-1] / STEP


def unbinding(rng, n, stay=200, free_share=0.4, tumbling=4 / 60, width=10.0):
    """A ligand, its host, and whether it is free: it then tumbles and wanders through the box."""
    free = hops(rng, n, free_share, stay, 0)
    q = turn(np.radians(width) * wander(rng, n, 2))
    centers = 0.5 * wander(rng, n, 2) + [15, 0, 0]
    for start, stop in np.flatnonzero(np.diff(np.r_[0, free, 0])).reshape(-1, 2):
        path = brownian(rng, stop - start + 1, 1, np.full(3, tumbling))[0][:, 0]
        q[start:stop] = product(path[:1] * [1, -1, -1, -1], path[1:])
        steps = 2 * rng.normal(size=(stop - start, 3))
        centers[start:stop] = (np.cumsum(steps, axis=0) + np.array([45, 30, 30])) % 60 - 30
    host = np.tile([[5.0, 0, 0], [-5, 0, 0], [0, 4, 1], [0, -4, 1], [0, 0, -2]], (n, 1, 1))
    frames = np.concatenate([pose(SHAPE, q, centers), host], axis=1) + 30
    atoms = make_universe(frames, box=[60, 60, 60, 90, 90, 90], dt=2.0, residue_size=4).atoms
    return atoms[:4], atoms[4:], free


def heavy_tails(rng, n, freedom, width, memory):
    """One well, whose density is Student's t."""
    spread = np.sqrt(np.mean(wander(rng, n, memory, freedom) ** 2, axis=1, keepdims=True))
    return turn(np.radians(width) * wander(rng, n, memory) / spread)


def wobbling(rng, n_tau, degrees, memory, frames_in_tau=100):
    """A body that tumbles with this many frames in tau_c; `memory` is in tau_c."""
    coefficients = np.array([0.85, 0.95, 1.2]) / (6 * frames_in_tau)
    q = brownian(rng, n_tau * frames_in_tau, 1, coefficients)[0][:, 0]
    return product(q, turn(np.radians(degrees) * wander(rng, len(q), memory * frames_in_tau)))


def spinning(rng, n, coefficient=0.002, tilt=0.1, memory=20):
    """Free spin about the body's z, which keeps close to a normal in any direction."""
    spin = np.cumsum(rng.normal(size=n)) * np.sqrt(2 * coefficient)
    q = product(turn(tilt * wander(rng, n, memory) * [1, 1, 0]), turn(np.outer(spin, [0, 0, 1])))
    return product(Rotation.random(rng=rng).as_quat(scalar_first=True), q)
