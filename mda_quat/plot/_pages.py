"""Figures for HTML pages, and the page of a survey."""

import io
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from os import PathLike
from typing import Any, NamedTuple

from mda_quat._caveats import Caveat, warn
from mda_quat.io import html
from mda_quat.io.html import tag
from mda_quat.plot._findings import finding_figure
from mda_quat.report.summary import Summary
from mda_quat.survey.discovery import styles_of
from mda_quat.survey.model import FindingRecord, SurveyModel

# Figures are drawn with this many pixels to the inch.
_PIXELS_PER_INCH = 144
# So many of the first findings get a picture. More would be slow to draw and to read.
_FIRST_WITH_PICTURE = 8
# So many of the first findings of each kind get a picture too.
_FIRST_OF_KIND_WITH_PICTURE = 2

_CAPTION_OF_STATES = "Typical poses in bold, over a sample of all; grey is what they are seen from."
_CAPTION_OF_MOTION = "The two ends of the motion, pale and bold; grey is what they are seen from."


class _TableRow(NamedTuple):
    """The HTML for one part in a table, and the kind under which it is listed."""

    kind: str
    html: str


def as_png(figure: Any) -> bytes:
    """Return a figure as PNG, and close it."""
    from matplotlib import pyplot

    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=_PIXELS_PER_INCH, facecolor="white")
    pyplot.close(figure)
    return buffer.getvalue()


def picture(draw: Callable[[], Any], caption: str) -> str:
    """Return a figure as HTML, or else why it could not be drawn."""
    try:
        return html.figure(as_png(draw().figure), caption)
    except Exception as error:  # The numbers may have taken hours, and stand without a picture.
        message = f"The figure could not be drawn: {type(error).__name__}: {error}"
        warn(Caveat("report.no_figure", message))
        return tag("p", message, "warning")


def write_survey_page(
    model: SurveyModel, summary: Summary, path: str | PathLike[str], ending: Iterable[str] = ()
) -> None:
    """Write the report of a survey.

    The command gives an `ending`, which is HTML. The warnings are then worded for the shell.
    """
    ending = list(ending)
    for_shell = bool(ending)
    body = [tag("p", paragraph) for paragraph in summary.paragraphs]
    body += [tag("p", caveat.worded(for_shell), "warning") for caveat in model.caveats]
    body += _findings(model.findings, for_shell)

    quiet_parts = [part for part in model.parts_without_finding() if part.text]
    if quiet_parts:
        body.append(tag("h2", "Parts with no finding"))
        body += _tables_by_kind(
            [_TableRow(part.kind, _row(part.name, part.text)) for part in quiet_parts]
        )
    if model.skipped:
        body.append(tag("h2", "Not analysed"))
        body.append(_table(_row(name, reason) for name, reason in model.skipped.items()))
    body.append(tag("h2", "What is there"))
    body.append(f'<div class="tables">{summary.html_tables()}</div>')
    html.write_page(path, summary.headline, [*body, *ending])


def _findings(findings: Sequence[FindingRecord], for_shell: bool) -> list[str]:
    """Return a section with a picture for each of the first findings, and tables of the others."""
    body = []
    other_rows = []
    n_of_kind: Counter[str] = Counter()
    for rank, finding in enumerate(findings, start=1):
        n_of_kind[finding.kind] += 1
        heading = f"{rank}. {finding.name}"
        warnings = finding.shell_warnings if for_shell else finding.warnings
        if rank <= _FIRST_WITH_PICTURE or n_of_kind[finding.kind] <= _FIRST_OF_KIND_WITH_PICTURE:
            body += [tag("h3", heading), tag("p", finding.text)]
            body += [tag("p", warning, "warning") for warning in warnings]
            body += [_picture_of(finding), _recipe_of(finding)]
        else:
            asides = [tag("p", warning, "aside") for warning in warnings]
            row = _row(heading, finding.text, [*asides, _recipe_of(finding)])
            other_rows.append(_TableRow(finding.kind, row))
    if other_rows:
        body.append(tag("h2", "The other findings"))
        body += _tables_by_kind(other_rows)
    return body


def _picture_of(finding: FindingRecord) -> str:
    caption = _CAPTION_OF_STATES if finding.picture.scene.of_states else _CAPTION_OF_MOTION
    return picture(partial(finding_figure, finding, with_title=False), caption)


def _recipe_of(finding: FindingRecord) -> str:
    lines = [tag("pre", finding.command), tag("pre", finding.python)]
    return html.collapsible("To get this alone", lines)


def _tables_by_kind(rows: Sequence[_TableRow]) -> list[str]:
    """Return a folded table for each kind that has rows."""
    tables = []
    for kind, kind_style in styles_of(row.kind for row in rows).items():
        rows_of_kind = [row.html for row in rows if row.kind == kind]
        tables.append(
            html.collapsible(kind_style.counted(len(rows_of_kind)), [_table(rows_of_kind)])
        )
    return tables


def _row(name: str, text: str, more_html: Iterable[str] = ()) -> str:
    return f"<tr>{tag('th', name)}<td>{tag('span', text)}{''.join(more_html)}</td></tr>"


def _table(rows: Iterable[str]) -> str:
    return f'<table class="findings">{"".join(rows)}</table>'
