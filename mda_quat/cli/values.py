"""From the text of an option to its number."""

import argparse
import contextlib
import math
import re
from typing import Any

# The picoseconds in each unit of time. Micro can be typed as either of two Unicode characters.
_PS_IN_UNIT = {
    "": 1.0,
    "fs": 1e-3,
    "ps": 1.0,
    "ns": 1e3,
    "us": 1e6,
    "µs": 1e6,
    "μs": 1e6,
    "ms": 1e9,
}


def count(text: str, wanted: str = "a whole number from 1 up") -> int:
    """Return a whole number from 1 up."""
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"expected {wanted}, got {text!r}")
    return int(text)


def count_or_auto(text: str) -> int | str:
    """Return a whole number from 1 up, or "auto"."""
    return text if text == "auto" else count(text, "auto or a whole number from 1 up")


def one_or_all(words: list[Any] | None) -> Any:
    """Return the only value of an option, or else all of them as a tuple."""
    if words is None:
        return None
    return words[0] if len(words) == 1 else tuple(words)


def time(text: str) -> float:
    """Return a time in ps."""
    parts = re.fullmatch(r"\s*([-+]?[\d.]+(?:e[-+]?\d+)?)\s*(\w*)\s*", text.lower())
    with contextlib.suppress(KeyError, ValueError):
        if parts:
            return float(parts[1]) * _PS_IN_UNIT[parts[2]]
    raise argparse.ArgumentTypeError(f"expected a time in ps, or one such as 2.5ns, got {text!r}")


def positive(text: str) -> float:
    """Return a finite number above 0."""
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not 0 < value < math.inf:
        raise argparse.ArgumentTypeError(f"expected a positive number such as 2.5, got {text!r}")
    return value
