"""Noticing that a program has changed a setting in ``parameters``, to no effect."""

from collections.abc import Mapping
from typing import Any

from mda_quat._caveats import Caveat


def plain_settings(parameters: Mapping[str, Any]) -> dict[str, Any]:
    """Return those parameters that are a single word, number or None."""
    return {name: value for name, value in parameters.items() if _is_plain(value)}


def changed_settings(shown: Mapping[str, Any], parameters: Mapping[str, Any]) -> dict[str, Any]:
    """Return the new values of the plain settings that are no longer as they were `shown`."""
    return {
        name: parameters[name]
        for name, value in shown.items()
        if name in parameters and not _is_same(parameters[name], value)
    }


def judge_changes(changed: Mapping[str, Any], used: Mapping[str, Any]) -> list[Caveat]:
    """Return a caveat for each `changed` setting for which the run has `used` another value."""
    caveats = []
    for name, value in changed.items():
        if name in used and not _is_same(value, used[name]):
            text = f"The change to parameters[{name!r}] had no effect: the run used {used[name]!r}."
            remedy = "Make a new analysis with that argument."
            caveats.append(Caveat("settings.unused", text, remedy))
    return caveats


def _is_plain(value: Any) -> bool:
    return value is None or isinstance(value, str | int | float)


def _is_same(first: Any, second: Any) -> bool:
    if first is second:
        return True
    return _is_plain(first) and _is_plain(second) and bool(first == second)
