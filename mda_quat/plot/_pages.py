"""Figures for HTML pages, and the page of a survey."""

import io
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from os import PathLike
from typing import Any

from mda_quat._caveats import Caveat, warn
from mda_quat.io import html
from mda_quat.io.format1 import get_caveats
from mda_quat.io.html import tag
from mda_quat.plot._findings import finding_figure
from mda_quat.report.results import Finished
from mda_quat.report.summary import Summary
from mda_quat.report.survey.overview import KINDS

_PIXELS_PER_INCH = 144
_FIRST, _OF_EACH_KIND = 8, 2  # the findings that get a picture: more are slow to draw and to read
_CAPTIONS = {
    True: "Typical poses in bold, over a sample of all; grey is what they are seen from.",
    False: "The two ends of the motion, pale and bold; grey is what they are seen from.",
}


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
    except Exception as error:  # the numbers may have taken hours, and stand without a picture
        message = f"The figure could not be drawn: {type(error).__name__}: {error}"
        warn(Caveat("report.no_figure", message))
        return tag("p", message, "warning")


def write_survey_page(
    survey: Finished, summary: Summary, path: str | PathLike[str], ending: Iterable[str] = ()
) -> None:
    """Write the report of a survey. With an `ending`, it is the command's, and worded for that."""
    ending, results = list(ending), survey.results
    seen: Counter[str] = Counter()
    shown: list[tuple[int, Any]] = []
    others: list[tuple[int, Any]] = []
    for rank, finding in enumerate(results.findings, start=1):
        seen[finding.kind] += 1
        drawn = rank <= _FIRST or seen[finding.kind] <= _OF_EACH_KIND
        (shown if drawn else others).append((rank, finding))
    body = [tag("p", paragraph) for paragraph in summary.paragraphs]
    body += [tag("p", each.worded(bool(ending)), "warning") for each in get_caveats(survey)]
    for rank, finding in shown:
        body.append(tag("h3", f"{rank}. {finding.name}"))
        body.append(tag("p", finding.text))
        body += _warnings(finding, bool(ending))
        body += [
            picture(
                partial(finding_figure, "", "", finding._picture),
                _CAPTIONS[finding._picture["of_states"]],
            ),
            _alone(finding),
        ]
    if others:
        body.append(tag("h2", "The other findings"))
        body += _by_kind(
            [
                (
                    f.kind,
                    _row(
                        f"{rank}. {f.name}", f.text, *_warnings(f, bool(ending), "aside"), _alone(f)
                    ),
                )
                for rank, f in others
            ]
        )
    found = {(each.kind, each.name) for each in results.findings}
    if quiet := [
        each for each in results.parts if (each.kind, each.name) not in found and each.text
    ]:
        body.append(tag("h2", "Parts with no finding"))
        body += _by_kind([(each.kind, _row(each.name, each.text)) for each in quiet])
    if results.skipped:
        body.append(tag("h2", "Not analysed"))
        body.append(_table(_row(name, reason) for name, reason in results.skipped.items()))
    body += [tag("h2", "What is there"), f'<div class="tables">{summary.html_tables()}</div>']
    html.write_page(path, summary.headline, [*body, *ending])


def _warnings(finding: Any, shell: bool, style: str = "warning") -> list[str]:
    return [
        tag("p", text, style) for text in (finding._shell_warnings if shell else finding.warnings)
    ]


def _alone(finding: Any) -> str:
    return html.folded(
        "To get this alone", [tag("pre", finding.command), tag("pre", finding.python)]
    )


def _by_kind(rows: list[tuple[str, str]]) -> Iterator[str]:
    for kind, names in KINDS.items():
        if own := [row for of, row in rows if of == kind]:
            yield html.folded(f"{len(own):,} {names[len(own) != 1]}", [_table(own)])


def _row(name: str, text: str, *more: str) -> str:
    return f"<tr>{tag('th', name)}<td>{tag('span', text)}{''.join(more)}</td></tr>"


def _table(rows: Iterable[str]) -> str:
    return f'<table class="findings">{"".join(rows)}</table>'
