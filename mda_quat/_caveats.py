"""Reasons not to trust a result, and advice that is worded once for Python and for the shell."""

import re
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from pathlib import Path
from types import FrameType
from typing import Any

from mda_quat._caveat_codes import RULES, Rule, To

_PACKAGE_FOLDER = str(Path(__file__).parent)
# In a template of advice, "[in Python|in the shell]" gives the two wordings of one phrase.
_TWO_WORDINGS = re.compile(r"\[([^][|]*)\|([^][|]*)\]")


class TrustWarning(UserWarning):
    """A result was computed, but should not be taken at face value.

    The message gives the cause and the remedy. An analysis also keeps the messages in
    ``results.warnings``, so they are saved with the numbers.
    """

    #: The caveats behind the message, from which the tests read the codes.
    _caveats: "tuple[Caveat, ...]" = ()


class Advice(str):
    """A text in Python's terms that also holds its wording for the command, in `shell`.

    It can be the remedy of a caveat or the message of an error.
    """

    shell: str

    def __add__(self, text: str) -> "Advice":
        return advise("{advice}{text}", advice=self, text=text)

    def __radd__(self, text: str) -> "Advice":
        return advise("{text}{advice}", text=text, advice=self)


def advise(template: str, /, **facts: Any) -> Advice:
    """Return advice from a literal template such as ``"Use [run(step={n})|--step {n}]."``.

    The `facts` are filled in last, so brackets that a user has typed are never interpreted.
    """
    advice = Advice(_TWO_WORDINGS.sub(r"\1", template).format(**facts))
    shell_facts = {name: for_shell(fact) for name, fact in facts.items()}
    advice.shell = _TWO_WORDINGS.sub(r"\2", template).format(**shell_facts)
    return advice


def for_shell(text: Any) -> Any:
    """Return the command's wording of advice. Anything else is returned as it is."""
    return text.shell if isinstance(text, Advice) else text


@dataclass(frozen=True)
class Caveat:
    """One reason not to take results at face value."""

    code: str  #: A key of the table in ``_caveat_codes.py``, such as ``"fit.flips"``.
    text: str  #: What was found.
    remedy: str = ""  #: What to do. It must be `Advice` if it names an argument or a flag.
    results: tuple[str, ...] = ()  #: The names of the results that it touches; empty for all.
    bodies: tuple[int, ...] = ()  #: The indices of the bodies that it touches; empty for all.

    @property
    def rule(self) -> Rule:
        """The row of the table that says what happens to this caveat."""
        return RULES[self.code]

    def passes_to(self, place: To) -> bool:
        """Return whether the caveat passes on to `place`, or to any of several places."""
        return bool(self.rule.passes_to & place)

    def with_prefix(self, prefix: str) -> "Caveat":
        """Return the caveat with some words before its text, such as ``"Of the anchor: "``."""
        return replace(self, text=f"{prefix}{self.text}")

    def worded(self, shell: bool = False) -> str:
        """Return the text and the remedy, worded for Python or for the command."""
        remedy = for_shell(self.remedy) if shell else self.remedy
        return f"{self.text} {remedy}".rstrip()


def passed_on(caveats: Iterable[Caveat], place: To) -> list[Caveat]:
    """Return those of the caveats that pass on to `place`."""
    return [caveat for caveat in caveats if caveat.passes_to(place)]


def in_order(caveats: Iterable[Caveat]) -> tuple[Caveat, ...]:
    """Return the caveats as they are shown: each wording once, and those about the fit first."""
    distinct = {caveat.worded(): caveat for caveat in caveats}.values()
    return tuple(sorted(distinct, key=lambda caveat: not caveat.passes_to(To.FROM_FIT)))


def flagged_bodies(flags: Any) -> tuple[int, ...]:
    """Return `Caveat.bodies` for an array of flags, ``(n_bodies,)`` or ``(n_frames, n_bodies)``."""
    by_body = flags.reshape(-1, flags.shape[-1]).any(axis=0)
    return tuple(by_body.nonzero()[0].tolist())


_COLLECTED: ContextVar[list[Caveat] | None] = ContextVar("collected", default=None)


@contextmanager
def collecting() -> Iterator[list[Caveat]]:
    """Yield a list that receives the caveats given to `warn`, which then issues no warning."""
    caveats: list[Caveat] = []
    token = _COLLECTED.set(caveats)
    try:
        yield caveats
    finally:
        _COLLECTED.reset(token)


def warn(*caveats: Caveat) -> None:
    """Issue the caveats, if there are any, as one `TrustWarning` that points at the user's line."""
    collected = _COLLECTED.get()
    if collected is not None:
        collected.extend(caveats)
        return
    if not caveats:
        return
    frame: FrameType | None = sys._getframe()
    stack_level = 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE_FOLDER):
        frame = frame.f_back
        stack_level += 1
    warning = TrustWarning("\n".join(caveat.worded() for caveat in caveats))
    warning._caveats = caveats
    warnings.warn(warning, stacklevel=stack_level)
