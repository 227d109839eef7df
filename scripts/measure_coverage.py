"""Print how often the errors of `RotationalDynamics` cover the truth, for docs/dynamics.md.

Run ``python -m scripts.measure_coverage [n_runs]`` in a checkout; it takes a minute or two.
"""

import sys
import warnings

import numpy as np

import mda_quat as mq
from mda_quat.stats.dynamics.rotor_models import rotor_correlation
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


def main() -> None:
    """Simulate each case and print a Markdown table."""
    warnings.simplefilter("ignore", mq.TrustWarning)
    n_runs = int(sys.argv[1]) if len(sys.argv) > 1 else 100
    print(
        "| D and length | RMS miss of D | all within 5 % | D covered | correlation time covered |"
    )
    print("| --- | --- | --- | --- | --- |")
    for index, (name, case) in enumerate(CASES.items()):
        runs = np.array([one_run(np.random.default_rng([index, i]), *case) for i in range(n_runs)])
        misses = np.abs(runs[:, :3])
        covered = [
            f"{np.mean(np.abs(z) < 1):.0%}, {np.mean(np.abs(z) < 2):.0%}"
            for z in (runs[:, 3:6], runs[:, 6])
        ]
        cells = f"{np.sqrt(np.mean(misses**2)):.1%}", f"{np.mean(misses.max(axis=1) < 0.05):.0%}"
        print(f"| {name} | {' | '.join([*cells, *covered]).replace('%', ' %')} |", flush=True)


def one_run(
    rng: np.random.Generator,
    truth: np.ndarray,
    n_frames: int,
    n_bodies: int,
    libration: float,
    memory: float,
) -> np.ndarray:
    """Return the relative misses of D, the same in errors, and that of a P2 time in errors."""
    q, axes = brownian(rng, n_frames, n_bodies, truth, libration=libration, memory=memory)
    dynamics = mq.RotationalDynamics(universe_of(q).atoms, SHAPE, compound="residues").run()
    miss = dynamics.results.diffusion_coefficients - truth

    lags = np.arange(0, 600, 0.05)
    kept = np.exp(-lags / memory) if memory else 0
    curve = rotor_correlation(np.diag(truth), np.array([[0, 0, 1.0]]), 2, lags)
    curve *= np.exp(-6 * np.radians(libration) ** 2 * (1 - kept))
    time, error = dynamics.correlation_time(axes[2])
    score = (time - 0.05 * (curve.sum() - curve[0] / 2)) / error
    return np.hstack([miss / truth, miss / dynamics.results.diffusion_errors, score])


if __name__ == "__main__":
    main()
