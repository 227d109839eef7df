"""How often the errors of `RotationalDynamics` cover the truth, for docs/dynamics.md."""

from collections.abc import Iterator
from typing import Any

import numpy as np

import mda_quat as mq
from mda_quat.stats.dynamics.rotor_models import rotor_correlation
from scripts.studies.trials import Trials, percent
from tests import processes
from tests.rotors import SHAPE, D, brownian, universe_of

#: The coefficients per frame, the frames, the bodies, the libration in degrees and its memory.
CASES = {
    "(5, 10, 20), 100,000 frames": (D, 100_000, 1, 0, 0),
    "the same, 3° of libration with no memory": (D, 100_000, 1, 3, 0),
    "the same, 3° with a memory of 1 frame": (D, 100_000, 1, 3, 1),
    "the same, 3° with a memory of 3 frames": (D, 100_000, 1, 3, 3),
    "the last, but 10,000 frames": (D, 10_000, 1, 3, 3),
    "(10, 10, 10), 5,000 frames": (np.full(3, D[1]), 5000, 1, 0, 0),
    "(5, 5, 20), 5,000 frames": (D[[0, 0, 2]], 5000, 1, 0, 0),
    "(5, 10, 20), 300 frames": (D, 300, 1, 0, 0),
    "(5, 10, 20), 200 frames of 50 bodies": (D, 200, 50, 0, 0),
}


#: The length and the memory in tau_c, and the degrees about each axis between them.
WOBBLES = (
    *((100, 0, 1), (100, 3, 0.2), (100, 6, 0.5), (100, 10, 1), (300, 10, 0.3)),
    *((1000, 0, 1), (1000, 5, 0.5), (1000, 10, 1)),
)


def diffusion(trials: Trials) -> Iterator[list[str]]:
    """Brownian rotors with fast libration."""
    yield [
        "D and length",
        "RMS miss of D",
        "all within 5 %",
        "D covered",
        "correlation time covered",
    ]
    for name, case in CASES.items():
        runs = np.abs(trials(_one_run, *case))
        covered = [f"{percent(z < 1)}, {percent(z < 2)}" for z in (runs[:, 3:6], runs[:, 6])]
        miss = f"{100 * np.sqrt(np.mean(runs[:, :3] ** 2)):.1f} %"
        yield [name, miss, percent(runs[:, :3].max(axis=1) < 0.05), *covered]


def wobble(trials: Trials) -> Iterator[list[str]]:
    """Rotors whose shape wobbles slowly, with 100 frames in tau_c."""
    yield [
        "length (tau_c)",
        "wobble",
        "memory (tau_c)",
        "median tau_c",
        "its error",
        "within two errors, or warned",
        "warned",
    ]
    for length, degrees, memory in WOBBLES:
        tau, error, warned = trials(_wobbling, length, degrees, memory).T
        covered = percent((np.abs(tau - 1) < 2 * error) | (warned > 0))
        medians = f"{np.median(tau):.2f}", f"{np.median(error):.2f}"
        yield [
            f"{length:,}",
            f"{degrees}°",
            str(memory) * bool(degrees),
            *medians,
            covered,
            percent(warned),
        ]


def _wobbling(rng: np.random.Generator, *case: Any) -> list[float]:
    atoms = processes.rotor(processes.wobbling(rng, *case), dt=0.01)
    results = mq.RotationalDynamics(atoms, SHAPE, n_threads=1).run().results
    return [results.tau_c, results.tau_c_error, bool(results.warnings)]


def _one_run(
    rng: np.random.Generator,
    truth: np.ndarray,
    n_frames: int,
    n_bodies: int,
    libration: float,
    memory: float,
) -> np.ndarray:
    """Return the relative misses of D, the same in errors, and that of a P2 time in errors."""
    q, axes = brownian(rng, n_frames, n_bodies, truth, libration=libration, memory=memory)
    dynamics = mq.RotationalDynamics(
        universe_of(q).atoms, SHAPE, compound="residues", n_threads=1
    ).run()
    miss = dynamics.results.diffusion_coefficients - truth

    lags = np.arange(0, 600, 0.05)
    kept = np.exp(-lags / memory) if memory else 0
    curve = rotor_correlation(np.diag(truth), np.array([[0, 0, 1.0]]), 2, lags)
    curve *= np.exp(-6 * np.radians(libration) ** 2 * (1 - kept))
    time, error = dynamics.correlation_time(axes[2])
    score = (time - 0.05 * (curve.sum() - curve[0] / 2)) / error
    return np.hstack([miss / truth, miss / dynamics.results.diffusion_errors, score])
