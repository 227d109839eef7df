"""Reasons not to trust a result, and advice that is worded once for Python and for the shell."""

import re
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path
from types import FrameType
from typing import Any

_PACKAGE = str(Path(__file__).parent)
_CHOICE = re.compile(r"\[([^][|]*)\|([^][|]*)\]")


class TrustWarning(UserWarning):
    """A result was computed, but should not be taken at face value.

    The message gives the cause and the remedy. An analysis also keeps the messages in
    ``results.warnings``, so they are saved with the numbers.
    """


class Advice(str):
    """Text in Python's terms that knows how the command says it. An error can carry it too."""

    shell: str

    def __add__(self, text: str) -> "Advice":
        return advise("{advice}{text}", advice=self, text=text)

    def __radd__(self, text: str) -> "Advice":
        return advise("{text}{advice}", text=text, advice=self)


def advise(template: str, /, **facts: Any) -> Advice:
    """Return advice from a literal such as ``"Use [run(step={n})|--step {n}]."``.

    The `facts` go in last, so nothing that a user typed is ever taken for a choice.
    """
    advice = Advice(_CHOICE.sub(r"\1", template).format(**facts))
    facts = {name: for_shell(fact) for name, fact in facts.items()}
    advice.shell = _CHOICE.sub(r"\2", template).format(**facts)
    return advice


def for_shell(text: Any) -> Any:
    """Return the command's wording of advice, and anything else as it is."""
    return text.shell if isinstance(text, Advice) else text


@dataclass(frozen=True)
class Caveat:
    """One reason not to take results at face value."""

    code: str  #: the stage that raised it and its kind, as in ``"fit.flips"``
    text: str  #: what was found
    remedy: str = ""  #: what to do: `Advice`, if it names an argument or a flag
    results: tuple[str, ...] = ()  #: the results that it touches; all if none is named
    bodies: tuple[int, ...] = ()  #: likewise

    @property
    def stage(self) -> str:
        """What was being done, such as ``"fit"`` or ``"states"``."""
        return self.code.partition(".")[0]

    def worded(self, shell: bool = False) -> str:
        """Return the text and the remedy, for Python or for the command."""
        return f"{self.text} {for_shell(self.remedy) if shell else self.remedy}".rstrip()


def which(flags: Any) -> tuple[int, ...]:
    """Return `Caveat.bodies` for an array ``(n_bodies,)`` or ``(n_frames, n_bodies)`` of flags."""
    return tuple(flags.reshape(-1, flags.shape[-1]).any(axis=0).nonzero()[0].tolist())


_COLLECTED: ContextVar[list[Caveat] | None] = ContextVar("collected", default=None)


@contextmanager
def collecting() -> Iterator[list[Caveat]]:
    """Keep what `warn` is given meanwhile, for an analysis that is made of others to pass on."""
    caveats: list[Caveat] = []
    token = _COLLECTED.set(caveats)
    try:
        yield caveats
    finally:
        _COLLECTED.reset(token)


def warn(*caveats: Caveat) -> None:
    """Issue any caveats as one `TrustWarning` that points at the first caller outside of us."""
    if (collected := _COLLECTED.get()) is not None:
        collected += caveats
        return
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    if caveats:
        warnings.warn("\n".join(each.worded() for each in caveats), TrustWarning, stacklevel=level)
