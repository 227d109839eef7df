"""Results larger than they may be in memory, and the table of many waters.

A process of its own stores a fit of 11,084 waters, maps it, and finds states and dynamics, with
their summaries and plots. Its own memory is Linux's RssAnon: the pages of mapped files are the
system's cache, which it takes back when it needs them.
"""

import re
import subprocess
import sys
import threading
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import MDAnalysis as mda
import numpy as np

import mda_quat as mq
from benchmarks import inputs
from benchmarks.harness import Row, best_of
from benchmarks.memory import WATERS

LIMIT = 500  # MB


def run(quick: bool) -> list[Row]:
    """Measure 2 GB of results. ``python -m benchmarks.store FRAMES`` takes any other size."""
    rows = [_table(2 if quick else 60)]
    if Path("/proc/self/status").exists():
        n_frames = 5 if quick else 1600
        command = [sys.executable, "-m", "benchmarks.store", str(n_frames)]
        done = subprocess.run(
            command, cwd=Path(__file__).parents[1], stdout=subprocess.PIPE, text=True, check=True
        )
        size, peak, note = done.stdout.split(maxsplit=2)
        work = f"own memory for {size} GB of results: 11,084 waters, {n_frames:,} frames"
        rows.append(Row(work, float(peak), "limit", LIMIT, "MB", 1, note=note.strip()))
    return rows


def _fit(file: str) -> mq.OrientationFit:
    waters = mda.Universe(inputs.SOLVATED, file).select_atoms(WATERS)
    return mq.OrientationFit(waters, waters[:3], compound="residues")


def _table(n_frames: int) -> Row:
    with inputs.scratch() as folder:
        fit = _fit(inputs.solvated(folder, n_frames)).run()
        ours, _ = best_of(lambda: fit.to_csv(folder / "ours.csv"), 2)
        theirs, _ = best_of(lambda: fit.to_dataframe().to_csv(folder / "theirs.csv"), 1)
    return Row(f"CSV of 11,084 waters, {n_frames} frames", ours, "pandas", theirs)


def _measure(n_frames: int) -> str:
    peaks, stage, seconds = {}, ["start"], {}

    def watch() -> None:
        while True:
            own = int(re.findall(r"RssAnon:\s*(\d+)", Path("/proc/self/status").read_text())[0])
            peaks[stage[0]] = max(peaks.get(stage[0], 0), own * 1024 / 1e6)
            time.sleep(0.005)

    def during(name: str, work: Callable[[], Any]) -> Any:
        stage[0] = name
        seconds[name], result = best_of(work, 1)
        return result

    threading.Thread(target=watch, daemon=True).start()
    with inputs.scratch() as folder:
        path, fit = folder / "waters.npz", _fit(inputs.solvated(folder, n_frames))
        during("fit", lambda: fit.run(store=path))
        mapped = during("load", lambda: mq.load(path, mmap=True))
        for name, kind in (
            ("states", mq.OrientationDistribution),
            ("dynamics", mq.RotationalDynamics),
        ):
            found = during(name, lambda kind=kind: kind.from_fit(mapped))
            during(f"{name} shown", lambda found=found: (found.summary(), found.plot()))
        size = path.stat().st_size / 1e9
    note = ", ".join(
        f"{name} {peaks.get(name, np.nan):.0f} MB in {seconds[name]:.0f} s" for name in seconds
    )
    return f"{size:.2g} {max(peaks.values())} {note}"


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(_measure(int(sys.argv[1])))
