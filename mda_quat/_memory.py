"""Refusing a run whose results cannot fit in memory."""

import contextlib
import math
import os

from mda_quat._caveats import advise

_ROOT = ""  # of the file system
# The files of a control group, in versions 2 and 1. Beyond memory.high a job crawls.
_LIMITS = ("memory.max", "memory.high", "memory.limit_in_bytes")
_UNLIMITED = 2**62  # version 1 writes a number beyond this where version 2 writes "max"
_USES = ("memory.current", "memory.usage_in_bytes")
_CACHE = ("active_file", "inactive_file")


def require_memory(n_bytes: float, what: str, storable: bool = False) -> None:
    """Raise MemoryError, with the remedy, if `n_bytes` are not to be had."""
    available = available_memory()
    if n_bytes > available:
        remedy: str = advise(
            "Use [run(step={n}), run(start=..., stop=...)|--step {n}, --start and --stop,] or "
            "fewer bodies at a time, and save each piece.",
            n=math.ceil(2 * n_bytes / available),
        )
        if storable:
            remedy = _advise_store(math.ceil(2 * n_bytes / available))
        raise MemoryError(
            f"The results for {what} need {n_bytes / 1e9:.3g} GB of memory, and "
            f"{available / 1e9:.3g} GB are available. " + remedy
        )


def _advise_store(step: int) -> str:
    return advise(
        "Put them on disk with [run(store=PATH)|--store], or take fewer frames with "
        "[run(step={n})|--step {n}].",
        n=step,
    )


def available_memory() -> float:
    """Return the bytes that this process may still use, minding a job's or container's limit."""
    limits = [math.inf]
    with contextlib.suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for line in _lines(f"{_ROOT}/proc/meminfo"):
        if line.startswith("MemAvailable:"):
            limits.append(int(line.split()[1]) * 1024)
    for line in _lines(f"{_ROOT}/proc/self/cgroup"):
        _, controllers, group = line.split(":", 2)
        if controllers in ("", "memory"):
            parts = group.rstrip("/").split("/")
            for depth in range(len(parts)):
                folder = "/".join(parts[: depth + 1])
                limits += _left_in(f"{_ROOT}/sys/fs/cgroup/{controllers}{folder}")
    return max(min(limits), 1)


def _left_in(group: str) -> list[int]:
    """Return each limit of a control group, less what it uses and cannot give back."""
    if not (limits := [limit for limit in _numbers(group, _LIMITS) if limit < _UNLIMITED]):
        return []
    stat = dict(line.split()[:2] for line in _lines(f"{group}/memory.stat"))
    cache = sum(int(stat.get(f"total_{name}", stat.get(name, 0))) for name in _CACHE)
    used = sum(_numbers(group, _USES))
    return [limit - max(used - cache, 0) for limit in limits]


def _numbers(group: str, names: tuple[str, ...]) -> list[int]:
    return [int(line) for name in names for line in _lines(f"{group}/{name}") if line.isdecimal()]


def _lines(path: str) -> list[str]:
    try:
        with open(path, "rb", buffering=0) as file:
            return os.fsdecode(file.read()).splitlines()
    except OSError:
        return []
