"""Numbers, times and lists as they are written in messages and reports."""

from collections.abc import Sequence

# At most this many bodies or states get a sentence each.
MOST_LISTED = 5

# The units of time above the picosecond, with their length in ps.
_TIME_UNITS = ((1e9, "ms"), (1e6, "µs"), (1e3, "ns"))


def count(number: int, noun: str) -> str:
    """Return a number with its noun, such as ``1 flip`` or ``1,200 flips``."""
    if number == 1:
        return f"1 {noun}"
    return f"{number:,} {noun}s"


def rounded(value: float, digits: int = 3) -> str:
    """Return a number with so many significant digits, and with no exponent."""
    value = float(f"{value:.{digits}g}")
    return f"{value:,.10g}"


def time_unit(ps: float) -> tuple[float, str]:
    """Return the unit that suits a time: its length in ps, and its name."""
    for length, name in _TIME_UNITS:
        if abs(ps) >= 2 * length:
            return length, name
    return 1.0, "ps"


def duration(ps: float, digits: int = 3) -> str:
    """Return a time in the unit that suits it, such as ``3.2 ns``."""
    length, name = time_unit(ps)
    return f"{rounded(ps / length, digits)} {name}"


def listed(words: Sequence[str]) -> str:
    """Return the words as a list in prose, such as ``a, b and c``."""
    if len(words) < 2:
        return "".join(words)
    return f"{', '.join(words[:-1])} and {words[-1]}"
