"""How often states, kinetics and comparisons come out right, for docs/runs.md and states.md."""

from collections.abc import Iterator
from typing import Any

import numpy as np

import mda_quat as mq
from scripts.studies.trials import Trials, percent
from tests import processes
from tests.helpers import PHE_BACKBONE, RING
from tests.rotors import SHAPE, brownian

Rng = np.random.Generator


def kinetics(trials: Trials) -> Iterator[list[str]]:
    """Compare a hinge that diffuses over barriers with the exact mean first passage time."""
    yield ["barrier", "steps between frames", "dwell time over the truth", "rate within two errors"]
    for barrier, every, n_frames in (
        (4, 1, 400_000),
        (4, 10, 50_000),
        (4, 40, 20_000),
        (3, 20, 20_000),
    ):
        ratio, covered = trials(
            _passages, barrier, every, n_frames, share=0.2 if every < 10 else 0.4
        ).T
        yield [
            f"{barrier} kT",
            str(every),
            f"{ratio.mean():.2f} ± {ratio.std() / len(ratio) ** 0.5:.2f}",
            percent(covered),
        ]


def comparison(trials: Trials) -> Iterator[list[str]]:
    """Two conditions. A stay lasts 100 frames, or for the hinge 160."""
    yield [
        "runs of each",
        "frames in a run",
        "populations",
        "p < 0.05",
        "angle's interval holds the truth",
    ]
    for n_runs, n_frames, shares in (
        *((1, 4000, (0.3, 0.3)), (5, 1000, (0.3, 0.3)), (3, 300, (0.3, 0.3)), (3, 1000, None)),
        *((1, 10_000, (0.2, 0.5)), (5, 2000, (0.2, 0.5))),
    ):
        p, covered = trials(_compare, n_runs, n_frames, shares).T
        what = (
            "the hinge, alike"
            if shares is None
            else "{:.0%} and {:.0%}".format(*shares).replace("%", " %")
        )
        alike = shares is not None and shares[0] == shares[1]
        yield [str(n_runs), f"{n_frames:,}", what, percent(p < 0.05), percent(covered) * alike]


def unbinding(trials: Trials) -> Iterator[list[str]]:
    """Try a ligand that leaves its site five times or more; and one well with heavy tails."""
    yield ["the motion", "right, by orientation", "right, with the centre"]
    for name, tumbling in (("free for 80 tau_c", 4 / 60), ("free for 6 tau_c", 0.005)):
        rows = (trials(_bound, tumbling, translation, share=0.5) for translation in (False, True))
        yield [
            name,
            *(f"{percent(row[:, 0])} (or warned: {percent(row.max(axis=1))})" for row in rows),
        ]
    yield ["Student's t is one state", percent(trials(_one_well, share=1.5)), ""]


def healthy(trials: Trials) -> Iterator[list[str]]:
    """Count the warnings on runs about which there is nothing to say."""
    yield ["the motion", "runs", "warned"]
    for kind in ("one well", "hops", "replicas", "hinge", "tumbling", "side chain"):
        warned = trials(_warns, kind, share=0.6)
        yield [kind, str(len(warned)), str(int(warned.sum()))]


def _states(q: np.ndarray, dt: float = 2.0) -> Any:
    return mq.OrientationDistribution(processes.rotor(q, dt), SHAPE, n_threads=1).run().results


def _fit(q: np.ndarray) -> Any:
    return mq.OrientationFit(processes.rotor(q), SHAPE, n_threads=1).run()


def _passages(rng: Rng, barrier: float, every: int, n_frames: int) -> list[float] | None:
    results = _states(processes.hinge(rng, n_frames, every, barrier), every)
    truth = processes.passage_time(barrier)
    if results.n_states != 2:
        return [np.nan, False]
    miss = abs(results.rates[0, 1] - 1 / truth)
    return [results.dwell_times.mean() / truth, miss < 2 * results.rate_errors[0, 1]]


def _compare(rng: Rng, n_runs: int, n_frames: int, shares: Any) -> list[float]:
    def run(condition: int) -> Any:
        if shares is None:
            return _fit(processes.hinge(rng, n_frames, 40))
        return _fit(
            processes.wells(rng, processes.hops(rng, n_frames, shares[condition], 100), apart=70)
        )

    results = mq.compare({str(c): [run(c) for _ in range(n_runs)] for c in range(2)}).results
    return [results.p_value, not results.angle_intervals[1, 0] > 0]


def _bound(rng: Rng, tumbling: float, translation: bool) -> list[bool] | None:
    ligand, host, free = processes.unbinding(rng, 3000, tumbling=tumbling)
    if np.sum(np.diff(free) > 0) < 5:
        return None
    found = mq.OrientationDistribution(
        ligand, anchor=host, translation=translation, n_threads=1
    ).run()
    labels = found.results.labels
    bound = labels == np.bincount(labels[free == 0] + 1).argmax() - 1
    return [np.mean(bound == (free == 0)) > 0.9, "bound from free" in str(found.results.warnings)]


def _one_well(rng: Rng) -> list[bool]:
    q = processes.heavy_tails(rng, 4000, rng.integers(2, 6), rng.uniform(4, 16), rng.uniform(1, 10))
    return [mq.TurnMixture().fit(q).states_.max() == 0]


def _warns(rng: Rng, kind: str) -> list[bool]:
    def hopping(n_frames: int) -> np.ndarray:
        return processes.wells(rng, processes.hops(rng, n_frames, 0.3, 40), apart=80)

    if kind == "one well":
        results = _states(
            processes.heavy_tails(rng, 4000, 6, rng.uniform(4, 12), rng.uniform(1, 10))
        )
    elif kind == "hops":
        results = _states(hopping(5000))
    elif kind == "replicas":
        results = mq.OrientationDistribution.from_fit(
            [_fit(hopping(1500)) for _ in range(4)]
        ).results
    elif kind == "hinge":
        results = _states(processes.hinge(rng, 8000, 40, barrier=5, n_wells=3))
    elif kind == "tumbling":
        q = brownian(rng, 10_000, 1, rng.uniform(0.002, 0.008, 3), libration=rng.uniform(0, 3))[0]
        results = mq.RotationalDynamics(processes.rotor(q[:, 0]), SHAPE).run().results
    else:
        peptide = mq.data.peptide()
        ring, backbone = map(peptide.select_atoms, (RING, PHE_BACKBONE))
        analysis = mq.OrientationDistribution(ring, anchor=backbone, symmetry="auto", n_threads=1)
        results = analysis.run(start=rng.integers(1500), step=rng.integers(1, 6)).results
    # Equal wells on a circle have no mean, and it is right to say so.
    said = [text for text in results.warnings if not text.startswith("The mean orientation")]
    return [bool(said)]
