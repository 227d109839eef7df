"""Running a trial with many seeds."""

import warnings
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any
from zlib import crc32

import numpy as np


@dataclass
class Trials:
    """How many runs a row has, and where their seeds begin."""

    pool: Executor
    n_runs: int
    seed: int

    def __call__(self, trial: Callable[..., Any], *arguments: Any, share: float = 1) -> np.ndarray:
        """Return a row of numbers for each run that gives one."""
        case = crc32(f"{trial.__name__}{arguments}".encode())
        jobs = [(trial, [self.seed, case, i], arguments) for i in range(int(share * self.n_runs))]
        return np.array([row for row in self.pool.map(_run, jobs) if row is not None], dtype=float)


def percent(flags: Any) -> str:
    """Return how often something holds."""
    return f"{100 * np.mean(flags):.0f} %"


def _run(job: tuple[Any, ...]) -> Any:
    warnings.simplefilter("ignore")
    trial, seed, arguments = job
    return trial(np.random.default_rng(seed), *arguments)
