"""Run the benchmarks and print a Markdown table: ``python -m benchmarks [--quick] [names]``."""

import argparse
import importlib
import os
import platform
import re
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import metadata
from pathlib import Path

from benchmarks.harness import table
from mda_quat._compute import count_threads

FIRST = [
    "best_fit",
    "trajectories",
    "everyday",
    "waters",
    "states",
    "dynamics",
    "scaling",
    "memory",
]
SUPPORT = {"harness", "inputs", "peers"}
PACKAGES = ["mda_quat", "MDAnalysis", "numpy", "numba", "scipy", "scikit-learn", "mdtraj"]


def main() -> int:
    """Run the chosen benchmarks; fail if an answer differs from a peer's."""
    found = {path.stem for path in Path(__file__).parent.glob("[a-z]*.py")} - SUPPORT
    known = [name for name in FIRST if name in found] + sorted(found - set(FIRST))
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(known)}; default: all")
    parser.add_argument("--quick", action="store_true", help="small inputs; ratios mean little")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - found:
        parser.error(f"no benchmark {', '.join(sorted(unknown))}; choose from {', '.join(known)}")
    rows = []
    for name in arguments.names or known:
        print(f"{name} ...", file=sys.stderr, flush=True)
        module = importlib.import_module(f"benchmarks.{name}")
        with warnings.catch_warnings(), _chatter_to_stderr():
            warnings.simplefilter("ignore")
            rows += module.run(arguments.quick)
    print(table(rows), machine(), sep="\n\n")
    if arguments.quick:
        print("\nThe targets are set for the full sizes, not for those of --quick.")
    return int(any(row.agrees is not None and not row.agrees for row in rows))


def machine() -> str:
    """Describe the hardware and the versions."""
    info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    versions = [f"Python {platform.python_version()}"]
    for package in PACKAGES:
        try:
            versions.append(f"{package} {metadata.version(package)}")
        except metadata.PackageNotFoundError:
            continue
    return (
        f"{model[1] if model else platform.processor()} ({platform.machine()}), "
        f"{count_threads()} threads, {platform.system()}; {', '.join(versions)}."
    )


@contextmanager
def _chatter_to_stderr() -> Iterator[None]:
    """Keep what the peers' C code prints out of the table."""
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        yield
    finally:
        sys.stdout.flush()
        os.dup2(saved, 1)
        os.close(saved)


if __name__ == "__main__":
    sys.exit(main())
