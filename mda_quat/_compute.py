"""Compiled kernels, and the threads that run them."""

import os
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Any, TypeVar

import numba
import numpy as np
from numba import extending

from mda_quat._arrays import as_integer
from mda_quat._kernel_cache import enable_cache

PLAIN_PYTHON = bool(numba.config.DISABLE_JIT)

F = TypeVar("F", bound=Callable[..., Any])
T = TypeVar("T")
R = TypeVar("R")


def kernel(**options: Any) -> Callable[[F], F]:
    """Compile a function on first use, without the GIL, and cache it on disk if possible.

    The cache notices a change in the kernel's file and in those that this imports, and no other.
    With ``NUMBA_DISABLE_JIT=1`` it runs as plain Python.
    """
    options = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True, **options}

    def compile_lazily(function: F) -> F:
        if PLAIN_PYTHON:
            return np.errstate(all="ignore")(function) if np.__version__ >= "2" else function
        dispatcher = numba.njit(**options)(function)
        enable_cache(dispatcher, function)
        return dispatcher

    return compile_lazily


def intrinsic(plain: Callable[..., Any]) -> Callable[[Callable[..., Any]], Any]:
    """Declare an operation in LLVM's language, and the `plain` Python that does the same."""
    return lambda definition: plain if PLAIN_PYTHON else extending.intrinsic(definition)


def count_threads(n_threads: int | None = None) -> int:
    """Return `n_threads`, or else the CPUs of this process, capped by ``OMP_NUM_THREADS``."""
    if n_threads is not None:
        return as_integer(n_threads, "n_threads", minimum=1)
    cpus = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    limits = [cpus or 1]
    for variable in ("OMP_NUM_THREADS", "NUMBA_NUM_THREADS"):
        limit = os.environ.get(variable, "").split(",")[0].strip()
        if limit.isdecimal() and int(limit) > 0:
            limits.append(int(limit))
    return min(limits)


def map_threads(function: Callable[[T], R], items: Sequence[T], n_threads: int) -> list[R]:
    """Apply `function` to each item. No thread outlives the call, so a later fork is safe.

    The caller is one of the threads: it has a CPU already, which a new thread may wait for.
    After an error no new item is begun, and that of the earliest item is raised.
    """
    n_others = min(n_threads, len(items)) - 1
    if n_others < 1:
        return [function(item) for item in items]
    waiting = deque(range(len(items)))
    results: dict[int, R] = {}
    errors: dict[int, BaseException] = {}

    def work() -> None:
        with suppress(IndexError):  # none are waiting
            while not errors:
                index = waiting.popleft()
                try:
                    results[index] = function(items[index])
                except BaseException as error:
                    errors[index] = error

    with ThreadPoolExecutor(n_others) as pool:
        try:
            for _ in range(n_others):
                pool.submit(work)
            work()
        finally:
            waiting.clear()
    if errors:
        raise errors[min(errors)]
    return [results[index] for index in range(len(items))]
