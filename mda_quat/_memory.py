"""Refusing a run whose results cannot fit in memory."""

import contextlib
import math
import os
from pathlib import Path

from mda_quat._caveats import advise


def require_memory(n_bytes: float, what: str) -> None:
    """Raise MemoryError, with the remedy, if `n_bytes` are not to be had."""
    available = available_memory()
    if n_bytes > available:
        remedy = advise(
            "Use [run(step={n}), run(start=..., stop=...)|--step {n}, --start and --stop,] or "
            "fewer bodies at a time, and save each piece.",
            n=math.ceil(2 * n_bytes / available),
        )
        raise MemoryError(
            f"The results for {what} need {n_bytes / 1e9:.3g} GB of memory, and "
            f"{available / 1e9:.3g} GB are available. " + remedy
        )


def available_memory() -> float:
    """Return the bytes that this process may still use, minding a job's or container's limit."""
    limits = [math.inf]
    with contextlib.suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for line in _lines(Path("/proc/meminfo")):
        if line.startswith("MemAvailable:"):
            limits.append(int(line.split()[1]) * 1024)
    for line in _lines(Path("/proc/self/cgroup")):
        _, controllers, group = line.split(":", 2)
        if controllers in ("", "memory"):
            name = "memory.limit_in_bytes" if controllers else "memory.max"
            for folder in (Path(group), *Path(group).parents):
                path = Path("/sys/fs/cgroup", controllers, *folder.parts[1:], name)
                limits.extend(int(limit) for limit in _lines(path) if limit.isdecimal())
    return max(min(limits), 1)


def _lines(path: Path) -> list[str]:
    try:
        return path.read_text().splitlines()
    except OSError:
        return []
