"""Print how often results and their errors hold on motions whose truth is known.

Run ``python -m scripts.measure_coverage`` in a checkout. It takes about ten minutes on
two cores, and prints the tables of the manual. No threshold was set with the default seed.
"""

import argparse
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor

from scripts.studies import dynamics, side_chains, states
from scripts.studies.trials import Trials

STUDIES = {
    study.__name__: study
    for study in (
        *(dynamics.diffusion, dynamics.wobble),
        *(states.kinetics, states.comparison, states.unbinding, states.healthy),
    )
}


def main() -> None:
    """Run the studies."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", help=f"of {', '.join(STUDIES)}; by default all")
    parser.add_argument("--runs", type=int, default=100, help="in a row; costly rows take fewer")
    parser.add_argument("--seed", type=int, default=2874)
    parser.add_argument(
        "--protein", nargs="+", metavar="FILE", help="study its side chains instead"
    )
    options = parser.parse_args()
    if options.protein:
        _print(side_chains.steadiness(options.protein, options.runs))
        return
    with ProcessPoolExecutor() as pool:
        for name in options.studies or STUDIES:
            print(f"\n{name}: {STUDIES[name].__doc__}\n")
            _print(STUDIES[name](Trials(pool, options.runs, options.seed)))


def _print(rows: Iterator[list[str]]) -> None:
    for number, row in enumerate(rows):
        print(f"| {' | '.join(row)} |", flush=True)
        if not number:
            print("| --- " * len(row) + "|")


if __name__ == "__main__":
    main()
