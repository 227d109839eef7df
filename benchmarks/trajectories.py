"""From a file to the orientations of the C-alphas, beside the fastest peer for each format.

We and the fastest peers are timed by turns, equally often. Ours is the default
``OrientationFit(atoms).run()`` on a newly opened trajectory. Topologies are loaded beforehand; for
cpptraj, a run of one frame is subtracted. The limit is a bare read: the bytes from the first
C-alpha to the last, in each frame, by the same threads.
"""

import os
from collections.abc import Sequence
from typing import Any

import MDAnalysis as mda
import numpy as np

import mda_quat as mq
from benchmarks import inputs, peers
from benchmarks.harness import Row, best_of, compare, in_turns
from mda_quat._compute import count_threads, map_threads
from mda_quat.trajectory.readers.records import RecordReader

UNIT = "µs a frame"
_CLOSE = 2  # times the fastest peer in one trial: a slower one is not timed again
FORMATS = {"trr": "TRR", "nc": "NetCDF", "dcd": "DCD", "xtc": "XTC"}


def run(quick: bool) -> list[Row]:
    """Measure each format, for a protein alone and in water."""
    n_long, n_solvated = (200, 20) if quick else (20_000, 2000)
    rows = []
    for suffix, name in FORMATS.items():
        with inputs.scratch() as folder:
            files = [inputs.protein(folder, suffix, n_long)]
            rows += measure(f"{name}, 3,341 atoms, {n_long:,} frames", inputs.PROTEIN, files, quick)
        with inputs.scratch() as folder:
            files = [inputs.solvated(folder, n_solvated, suffix)]
            rows += measure(
                f"{name}, 47,681 atoms, {n_solvated:,} frames", inputs.SOLVATED, files, quick
            )
    return rows


def measure(work: str, topology: str, files: Sequence[str], quick: bool) -> list[Row]:
    """Return the row of the fastest peer, with the others and the limit in its note."""
    if hasattr(os, "sync"):  # writing the new files out would take a core from whoever is first
        os.sync()
    universe = mda.Universe(topology, *files)
    atoms, n_frames = universe.select_atoms("name CA"), len(universe.trajectory)
    rounds = 1 if quick else 3 if files[0].endswith("xtc") else 15  # XTC takes the peers seconds
    each = 1e6 / n_frames

    def fit(**options: Any) -> tuple[float, Any]:
        universe.load_new(files if len(files) > 1 else files[0])
        return best_of(lambda: mq.OrientationFit(atoms, **options).run().results, 1)

    # The peers fit a broken protein as it is, so they are checked against our fit of the same.
    raw = fit(unwrap=False)[1].rmsd
    found = {name: ready for name, peer in peers.FITS.items() if (ready := peer(atoms, files))}
    trial = {name: peer.timer() for name, peer in found.items()}
    close = [name for name in found if trial[name] < _CLOSE * min(trial.values())]
    ours, *theirs = in_turns([lambda: fit()[0], *(found[name].timer for name in close)], rounds)
    times = trial | dict(zip(close, theirs, strict=True))
    fastest, *others = sorted(times, key=times.__getitem__)
    agrees, note = compare(max(np.abs(one.rmsd - raw).max() for one in found.values()), 2e-3, "Å")
    note += "".join(f"; {name} {times[name] / ours:.3g}×" for name in others)
    if len(files) == 1 and not files[0].endswith("xtc"):
        note += f"; bare read {_bare_read(files[0], atoms, n_frames, rounds) * each:.3g}"
    return [Row(work, ours * each, fastest, times[fastest] * each, UNIT, 3, agrees, note)]


def _bare_read(file: str, atoms: mda.AtomGroup, n_frames: int, repeats: int) -> float:
    length, span = os.path.getsize(file) // n_frames // 4, int(np.ptp(atoms.indices)) + 1
    firsts = np.arange(3) * (length // 3 if file.endswith("dcd") else span)
    wanted = np.unique([*(firsts[:, None] + np.r_[0:span:1000, span - 1]).ravel()])
    records = RecordReader(file, 0, length, wanted, wanted[:0])
    parts = np.array_split(np.arange(n_frames), count_threads())
    return best_of(lambda: map_threads(records.read, parts, len(parts)), repeats)[0]
