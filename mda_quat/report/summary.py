"""The short account that an analysis gives of itself, as text or HTML."""

import re
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass, field
from html import escape
from typing import Any

from mda_quat._arrays import Floats

MOST_LISTED = 5  # bodies or states that get a sentence each

_NUMERIC = re.compile(r"[-+−<>≤≥~≈ ]*(\.?\d|nan\b|inf\b|$)")
_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")


@dataclass
class Summary:
    """A title, labelled facts, and at most one table, whose first row is its header.

    A report leads with the same findings in words, for someone who has not read the manual.
    """

    title: str
    facts: list[tuple[str, str]]
    table: list[list[str]] = field(default_factory=list)
    headline: str = ""
    paragraphs: list[str] = field(default_factory=list)
    caption: str = ""  #: of the analysis' figure
    notes: list[str] = field(default_factory=list)  #: paragraphs that follow the table

    def to_text(self, warnings: Sequence[str] = ()) -> str:
        """Return aligned plain text."""
        width = max((len(label) for label, _ in self.facts), default=0)
        lines = [self.title, *(f"  {label:<{width}}  {value}" for label, value in self.facts)]
        widths = [max(map(len, column)) for column in zip(*self.table, strict=True)]
        pads = [str.rjust if side == "right" else str.ljust for side in self._sides()]
        lines += [""] * bool(self.table)
        for row in self.table:
            cells = (pad(cell, size) for pad, cell, size in zip(pads, row, widths, strict=True))
            lines.append(f"  {'  '.join(cells)}".rstrip())
        lines += [""] * bool(self.notes)
        lines += [
            textwrap.fill(n, 96, initial_indent="  ", subsequent_indent="     ") for n in self.notes
        ]
        lines += [""] * bool(warnings)
        lines += [
            textwrap.fill(w, 96, initial_indent="  ! ", subsequent_indent="    ") for w in warnings
        ]
        return printable("\n".join(lines))

    def to_html(self, warnings: Sequence[str] = ()) -> str:
        """Return an HTML fragment in which all text is escaped."""
        title = f"<p><strong>{escape(self.title)}</strong></p>"
        notes = "".join(f"<p>{escape(note)}</p>" for note in self.notes)
        notes += "".join(f'<p class="warning">⚠ {escape(warning)}</p>' for warning in warnings)
        return f"<div>{title}{self.html_tables()}{notes}</div>"

    def html_tables(self) -> str:
        """Return the facts and the table alone, as HTML."""
        facts = "".join(
            f"<tr>{_cell(label, 'th', 'left')}{_cell(value, 'td', 'left')}</tr>"
            for label, value in self.facts
        )
        sides, rows = self._sides(), ""
        for index, row in enumerate(self.table):
            tags = ["td" if index else "th"] * len(row)
            rows += f"<tr>{''.join(map(_cell, row, tags, sides))}</tr>"
        return f"<table>{facts}</table>" + (f"<table>{rows}</table>" if rows else "")

    def _sides(self) -> list[str]:
        """Numbers line up on the right, words on the left."""
        columns = zip(*self.table, strict=True)
        return ["right" if any(map(_NUMERIC.match, cells[1:])) else "left" for cells in columns]


def count(number: int, noun: str) -> str:
    """Return ``1 flip`` or ``1,200 flips``."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def rounded(value: float, digits: int = 3) -> str:
    """Return so many significant digits, with no exponent."""
    return f"{float(f'{value:.{digits}g}'):,.10g}"


def time_unit(ps: float) -> tuple[float, str]:
    """Return the ps in the unit that suits a time, and its name."""
    for size, name in ((1e9, "ms"), (1e6, "µs"), (1e3, "ns")):
        if abs(ps) >= 2 * size:
            return size, name
    return 1.0, "ps"


def duration(ps: float, digits: int = 3) -> str:
    """Return a time in the unit that suits it."""
    size, name = time_unit(ps)
    return f"{rounded(ps / size, digits)} {name}"


def span(times: Floats, parameters: dict[str, Any]) -> tuple[str, str]:
    """Return the fact of which frames were analysed."""
    size, unit = time_unit(abs(times[-1]) / 50)
    text = f"{len(times)}, from {times[0] / size:g} to {times[-1] / size:g} {unit}"
    if len(times) > 1 and parameters["time"]["clock"] == "none" and not parameters.get("dt"):
        text += ", but the file does not tell its time step: give dt for true times"
    return "frames", text


def printable(text: str) -> str:
    """Return `text` without the control characters that would steer a terminal."""
    return _CONTROL.sub(" ", text)


def _cell(text: str, tag: str, side: str) -> str:
    return f'<{tag} style="text-align:{side}">{escape(text)}</{tag}>'
