"""The short account that an analysis gives of itself, as text or as HTML."""

import re
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass, field
from html import escape
from typing import Any, TypeAlias

from numpy.typing import NDArray

from mda_quat._wording import time_unit
from mda_quat.trajectory.timeline import Timeline

#: The table of an analysis: from the name of each column, which ends in its unit, to its values.
Columns: TypeAlias = dict[str, NDArray[Any]]

# Notes and warnings are wrapped to this many characters.
_LINE_WIDTH = 96
# The range of the times is given in the unit that suits this fraction of the last time.
_FRACTION_FOR_UNIT = 50
# This matches a cell that is empty or begins with a number.
_NUMERIC_CELL = re.compile(r"[-+−<>≤≥~≈ ]*(\.?\d|nan\b|inf\b|$)")
_CONTROL_CHARACTERS = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")


@dataclass
class Summary:
    """A title, labelled facts and at most one table, and the same findings in prose."""

    title: str
    facts: list[tuple[str, str]]  #: A label and a text for each.
    table: list[list[str]] = field(default_factory=list)  #: Its first row is the header.
    headline: str = ""  #: The title of the HTML report.
    #: The findings in words, with which a report leads, for someone who has not read the manual.
    paragraphs: list[str] = field(default_factory=list)
    caption: str = ""  #: The caption of the analysis' figure.
    notes: list[str] = field(default_factory=list)  #: Paragraphs that follow the table.

    def to_text(self, warnings: Sequence[str] = ()) -> str:
        """Return the summary and the warnings as aligned plain text."""
        label_width = max((len(label) for label, _ in self.facts), default=0)
        lines = [self.title]
        lines += [f"  {label:<{label_width}}  {text}" for label, text in self.facts]
        if self.table:
            lines += ["", *self._table_lines()]
        if self.notes:
            lines += ["", *(_wrapped(note, "  ", "     ") for note in self.notes)]
        if warnings:
            lines += ["", *(_wrapped(warning, "  ! ", "    ") for warning in warnings)]
        return printable("\n".join(lines))

    def to_html(self, warnings: Sequence[str] = ()) -> str:
        """Return the summary and the warnings as an HTML fragment in which all text is escaped."""
        pieces = [f"<p><strong>{escape(self.title)}</strong></p>", self.html_tables()]
        pieces += [f"<p>{escape(note)}</p>" for note in self.notes]
        pieces += [f'<p class="warning">⚠ {escape(warning)}</p>' for warning in warnings]
        return f"<div>{''.join(pieces)}</div>"

    def html_tables(self) -> str:
        """Return the facts and the table alone, as HTML."""
        html = "<table>"
        for label, text in self.facts:
            html += f"<tr>{_html_cell(label, 'th', 'left')}{_html_cell(text, 'td', 'left')}</tr>"
        html += "</table>"
        if not self.table:
            return html
        alignments = self._alignments()
        html += "<table>"
        for number, row in enumerate(self.table):
            tag = "th" if number == 0 else "td"
            cells = [
                _html_cell(text, tag, side) for text, side in zip(row, alignments, strict=True)
            ]
            html += f"<tr>{''.join(cells)}</tr>"
        return html + "</table>"

    def _table_lines(self) -> list[str]:
        padded_columns = []
        columns = zip(*self.table, strict=True)
        for column, side in zip(columns, self._alignments(), strict=True):
            width = max(len(cell) for cell in column)
            pad = str.rjust if side == "right" else str.ljust
            padded_columns.append([pad(cell, width) for cell in column])
        return [f"  {'  '.join(row)}".rstrip() for row in zip(*padded_columns, strict=True)]

    def _alignments(self) -> list[str]:
        """Return ``"right"`` for each column of numbers, and ``"left"`` for each of words."""
        alignments = []
        for _, *cells in zip(*self.table, strict=True):
            is_numeric = any(_NUMERIC_CELL.match(cell) for cell in cells)
            alignments.append("right" if is_numeric else "left")
        return alignments


def describe_frames(timeline: Timeline) -> tuple[str, str]:
    """Return the fact of how many frames were analysed, and from when to when."""
    times = timeline.times
    length, unit = time_unit(abs(times[-1]) / _FRACTION_FOR_UNIT)
    text = f"{len(times)}, from {times[0] / length:g} to {times[-1] / length:g} {unit}"
    if len(times) > 1 and timeline.is_made_up:
        text += ", but the file does not tell its time step: give dt for true times"
    return "frames", text


def printable(text: str) -> str:
    """Return `text` without the control characters that would steer a terminal."""
    return _CONTROL_CHARACTERS.sub(" ", text)


def _wrapped(text: str, first_indent: str, other_indent: str) -> str:
    return textwrap.fill(
        text, _LINE_WIDTH, initial_indent=first_indent, subsequent_indent=other_indent
    )


def _html_cell(text: str, tag: str, side: str) -> str:
    return f'<{tag} style="text-align:{side}">{escape(text)}</{tag}>'
