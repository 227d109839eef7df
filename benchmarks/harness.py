"""What the benchmarks share: a row of the table, a timer, and the table itself."""

import importlib
import math
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from types import ModuleType
from typing import TypeVar

T = TypeVar("T")


@dataclass(frozen=True)
class Row:
    """One measurement of ours beside a peer's, or beside a limit.

    Attributes
    ----------
    work
        What was done, with its size.
    ours, peer_time
        Costs in `unit`; less is better. `peer_time` is None if the peer is not installed.
    peer
        The peer's name, or the name of the limit that `peer_time` holds.
    target
        The least acceptable ``peer_time / ours``, if there is one.
    agrees
        Whether the two answers were the same; None where there is nothing to compare.
    note
        How far the answers differ, or why the peer was skipped.
    """

    work: str
    ours: float
    peer: str = ""
    peer_time: float | None = None
    unit: str = "s"
    target: float | None = None
    agrees: bool | None = None
    note: str = ""

    @property
    def ratio(self) -> float | None:
        """How many times cheaper ours is."""
        if self.peer_time is None:
            return None
        return self.peer_time / self.ours if self.ours > 0 else math.inf

    @property
    def missed(self) -> bool:
        """Whether there is a target, and the ratio falls short of it."""
        return self.target is not None and self.ratio is not None and self.ratio < self.target


def best_of(function: Callable[[], T], repeats: int = 3) -> tuple[float, T]:
    """Return the shortest wall time of `repeats` calls, in seconds, and the last result.

    The shortest leaves out compiling and a cold page cache, for us and the peers alike.
    """
    best = math.inf
    for _ in range(repeats):
        result = None  # free the last one first
        start = time.perf_counter()
        result = function()
        best = min(best, time.perf_counter() - start)
    return best, result


def in_turns(timers: Sequence[Callable[[], float]], rounds: int) -> list[float]:
    """Return the least seconds of each timer. By turns, all meet the same disturbances."""
    times = [[timer() for timer in timers] for _ in range(rounds)]
    return [min(each) for each in zip(*times, strict=True)]


def compare(difference: float, tolerance: float, unit: str) -> tuple[bool, str]:
    """Return `Row.agrees` and `Row.note` for the greatest difference between two answers."""
    return bool(difference <= tolerance), f"within {difference:.1g} {unit}"


def optional(name: str) -> ModuleType | None:
    """Import a peer, or return None if it is not installed."""
    try:
        return importlib.import_module(name)
    except ImportError:
        return None


def table(rows: Iterable[Row]) -> str:
    """Return the rows as a Markdown table."""
    lines = [["work", "ours", "peer", "theirs", "ratio", "target", "answers"], ["---"] * 7]
    for row in rows:
        verdict = "" if row.agrees is None else "agree" if row.agrees else "**DIFFER**"
        target = "" if row.target is None else f"{_figure(row.target)}×"
        lines.append(
            [
                row.work,
                f"{_figure(row.ours)} {row.unit}",
                row.peer,
                "" if row.peer_time is None else f"{_figure(row.peer_time)} {row.unit}",
                "" if row.ratio is None else f"{_figure(row.ratio)}×",
                f"{target} **missed**" if row.missed else target,
                ": ".join(part for part in (verdict, row.note) if part),
            ]
        )
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def _figure(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
