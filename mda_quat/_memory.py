"""Refusing a run whose results cannot fit in memory."""

import contextlib
import math
import os

from mda_quat._caveats import advise

# This is put before the paths of the system's files. Tests point it at a made-up file system.
_ROOT = ""
# These files hold the limits of a control group (cgroup), in bytes. The first two are of version 2
# and the last is of version 1. Beyond memory.high a job is not killed, but becomes very slow.
_LIMIT_FILES = ("memory.max", "memory.high", "memory.limit_in_bytes")
# Where there is no limit, version 2 writes "max", and version 1 writes more bytes than this.
_UNLIMITED = 2**62
# These files hold the bytes that a control group uses, in versions 2 and 1.
_USAGE_FILES = ("memory.current", "memory.usage_in_bytes")
# These entries of memory.stat count the file cache, which the system can free when it must.
_FILE_CACHE_ENTRIES = ("active_file", "inactive_file")


def require_memory(n_bytes: float, what: str, storable: bool = False) -> None:
    """Raise MemoryError, with a remedy, if fewer than `n_bytes` of memory are available.

    `what` completes "The results for ...". `storable` says that they could be put on disk.
    """
    available = available_memory()
    if n_bytes > available:
        # With this step between frames, the results would take half of the available memory.
        step = math.ceil(2 * n_bytes / available)
        remedy = _advise_store(step) if storable else _advise_fewer_frames(step)
        raise MemoryError(
            f"The results for {what} need {n_bytes / 1e9:.3g} GB of memory, and "
            f"{available / 1e9:.3g} GB are available. " + remedy
        )


def _advise_fewer_frames(step: int) -> str:
    """Return the remedy for an analysis that cannot put its results on disk."""
    return advise(
        "Use [run(step={n}), run(start=..., stop=...)|--step {n}, --start and --stop,] or "
        "fewer bodies at a time, and save each piece.",
        n=step,
    )


def _advise_store(step: int) -> str:
    """Return the remedy for an analysis that can put its results on disk."""
    return advise(
        "Put them on disk with [run(store=PATH)|--store], or take fewer frames with "
        "[run(step={n})|--step {n}].",
        n=step,
    )


def available_memory() -> float:
    """Return the bytes that this process may still use, within a job's or container's limit."""
    limits = [math.inf]
    with contextlib.suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for line in _read_lines(f"{_ROOT}/proc/meminfo"):
        if line.startswith("MemAvailable:"):
            kibibytes = int(line.split()[1])
            limits.append(kibibytes * 1024)
    for folder in _cgroup_folders():
        limits += _remaining_in_cgroup(folder)
    return max(min(limits), 1)


def _cgroup_folders() -> list[str]:
    """Return the folders of this process's memory control groups, and of all their parents."""
    folders = []
    for line in _read_lines(f"{_ROOT}/proc/self/cgroup"):
        _, controllers, group = line.split(":", 2)
        # Version 2 names no controller. Version 1 has a line for each.
        if controllers in ("", "memory"):
            parts = group.rstrip("/").split("/")
            for depth in range(len(parts)):
                ancestor = "/".join(parts[: depth + 1])
                folders.append(f"{_ROOT}/sys/fs/cgroup/{controllers}{ancestor}")
    return folders


def _remaining_in_cgroup(folder: str) -> list[int]:
    """Return the bytes that are left under each limit of a control group.

    The file cache does not count as used, because it can be freed.
    """
    limits = [limit for limit in _read_numbers(folder, _LIMIT_FILES) if limit < _UNLIMITED]
    if not limits:
        return []
    statistics = dict(line.split()[:2] for line in _read_lines(f"{folder}/memory.stat"))
    file_cache = 0
    for name in _FILE_CACHE_ENTRIES:
        # In version 1, only the entries that begin with "total_" include the child groups.
        file_cache += int(statistics.get(f"total_{name}", statistics.get(name, 0)))
    used = max(sum(_read_numbers(folder, _USAGE_FILES)) - file_cache, 0)
    return [limit - used for limit in limits]


def _read_numbers(folder: str, names: tuple[str, ...]) -> list[int]:
    """Return the integers in the named files, skipping files that are missing or hold a word."""
    numbers = []
    for name in names:
        for line in _read_lines(f"{folder}/{name}"):
            if line.isdecimal():
                numbers.append(int(line))
    return numbers


def _read_lines(path: str) -> list[str]:
    """Return the lines of a file, or no lines if it cannot be read."""
    try:
        with open(path, "rb", buffering=0) as file:
            return os.fsdecode(file.read()).splitlines()
    except OSError:
        return []
