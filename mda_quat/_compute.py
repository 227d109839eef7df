"""Compiling kernels with numba, and running them in threads."""

import os
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import numba
import numpy as np
from numba import extending

from mda_quat._arrays import as_integer
from mda_quat._kernel_cache import enable_cache

# With NUMBA_DISABLE_JIT=1 nothing is compiled, and every kernel runs as plain Python.
PLAIN_PYTHON = bool(numba.config.DISABLE_JIT)

F = TypeVar("F", bound=Callable[..., Any])
T = TypeVar("T")
R = TypeVar("R")


def kernel(**options: Any) -> Callable[[F], F]:
    """Return a decorator that compiles a function on first use, and caches it on disk if possible.

    The compiled function runs without the GIL. The `options` are passed to `numba.njit`. The cache
    notices a change in the kernel's file and in the files that it imports directly, and in no
    other. With ``NUMBA_DISABLE_JIT=1`` the function runs as plain Python.
    """
    options = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True, **options}

    def compile_lazily(function: F) -> F:
        if PLAIN_PYTHON:
            # Compiled code gives no floating-point warnings, so plain Python should give none.
            if np.__version__ >= "2":
                return np.errstate(all="ignore")(function)
            return function
        dispatcher = numba.njit(**options)(function)
        enable_cache(dispatcher, function)
        return dispatcher

    return compile_lazily


def intrinsic(plain: Callable[..., Any]) -> Callable[[Callable[..., Any]], Any]:
    """Return a decorator that declares an operation written in LLVM's language.

    `plain` is a Python function that does the same. It is used when nothing is compiled.
    """

    def declare(definition: Callable[..., Any]) -> Any:
        if PLAIN_PYTHON:
            return plain
        return extending.intrinsic(definition)

    return declare


def count_threads(n_threads: int | None = None) -> int:
    """Return how many threads to use.

    That is `n_threads` if it is given. Otherwise it is the number of CPUs that this process may
    use, capped by ``OMP_NUM_THREADS`` and ``NUMBA_NUM_THREADS``.
    """
    if n_threads is not None:
        return as_integer(n_threads, "n_threads", minimum=1)
    limits = [_count_cpus()]
    for variable in ("OMP_NUM_THREADS", "NUMBA_NUM_THREADS"):
        # OpenMP allows a list, such as "4,2", whose first entry is for the outermost level.
        limit = os.environ.get(variable, "").split(",")[0].strip()
        if limit.isdecimal() and int(limit) > 0:
            limits.append(int(limit))
    return min(limits)


def _count_cpus() -> int:
    """Return the number of CPUs that this process may run on, or 1 if that is unknown."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    n_cpus = os.cpu_count()
    return 1 if n_cpus is None else n_cpus


def map_threads(function: Callable[[T], R], items: Sequence[T], n_threads: int) -> list[R]:
    """Apply `function` to each item in up to `n_threads` threads, and return the results in order.

    No thread outlives the call, so a later fork is safe. The calling thread does a share of the
    work, because it has a CPU already and a new thread may have to wait for one. After an error
    no new item is begun. If several items fail, the error of the earliest item is raised.
    """
    n_extra_threads = min(n_threads, len(items)) - 1
    if n_extra_threads < 1:
        return [function(item) for item in items]
    waiting = deque(range(len(items)))
    results: dict[int, R] = {}
    errors: dict[int, BaseException] = {}

    def work() -> None:
        while not errors:
            try:
                index = waiting.popleft()
            except IndexError:  # Every item has been taken.
                return
            try:
                results[index] = function(items[index])
            except BaseException as error:
                errors[index] = error

    with ThreadPoolExecutor(n_extra_threads) as pool:
        try:
            for _ in range(n_extra_threads):
                pool.submit(work)
            work()
        finally:
            waiting.clear()
    if errors:
        raise errors[min(errors)]
    return [results[index] for index in range(len(items))]
