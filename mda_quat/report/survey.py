"""What a survey says of the whole system: what is there, and the findings in rank."""

from collections import Counter

import numpy as np

from mda_quat._wording import count, listed
from mda_quat.report.summary import Columns, Summary, describe_frames
from mda_quat.survey.discovery import all_kinds, styles_of
from mda_quat.survey.model import SurveyModel

# A summary shows at most this many findings, and as many of the parts that were skipped.
_MOST_SHOWN = 12


def summary(model: SurveyModel) -> Summary:
    """Return the account of a survey."""
    conditions = model.options.conditions
    if conditions:
        headline = f"Survey of {listed(conditions)}"
        facts = [("conditions", ", ".join(conditions))]
    else:
        headline = "Survey of what turns"
        facts = [describe_frames(model.timeline)]
    facts += model.contents
    if model.parts:
        facts.append(("looked at", ", ".join(_tallies_of_parts(model))))
    for kind in all_kinds():
        facts += kind.overview_facts([part for part in model.parts if part.kind == kind.name])

    verdict = _verdict(model)
    notes = [verdict, *_first_findings(model)]
    for name, reason in list(model.skipped.items())[:_MOST_SHOWN]:
        notes.append(f"Not analysed: {name}. {reason}")
    return Summary("Survey", facts, headline=headline, paragraphs=[verdict], notes=notes)


def columns(model: SurveyModel) -> Columns:
    """Return the table, which has a row for each finding."""
    findings = model.findings
    texts = {
        "kind": [finding.kind for finding in findings],
        "name": [finding.name for finding in findings],
        "text": [finding.text for finding in findings],
        "selection": [finding.selection for finding in findings],
        "anchor_selection": [finding.anchor_selection or "" for finding in findings],
        "command": [finding.command for finding in findings],
        "warnings": [" ".join(finding.warnings) for finding in findings],
    }
    table: Columns = {"rank": 1 + np.arange(len(findings))}
    for name, column in texts.items():
        table[name] = np.array(column, dtype=str)
    return table


def _tallies_of_parts(model: SurveyModel) -> list[str]:
    """Return how many parts of each kind were looked at; for conditions, how many in all."""
    n_parts = Counter(part.kind for part in model.parts)
    styles = styles_of(n_parts)
    if not model.options.conditions:
        return [style.counted(n_parts[kind]) for kind, style in styles.items()]
    total = count(len(model.parts), "part")
    if any(style.compares_angles for style in styles.values()):
        total += " and angles"
    return [total]


def _verdict(model: SurveyModel) -> str:
    """Return the sentence with which a summary and a report lead."""
    if not model.parts:
        verdict = "There is no chain or ligand here that has parts to follow."
        if model.has_medium:
            verdict += " For solvent or lipids, use BondOrientations or OrientationProfile."
        return verdict
    if len(model.timeline) < 2:
        return "There is only one frame, so nothing can be seen to move. Give a trajectory."
    if not model.findings:
        what = "differs beyond chance" if model.options.conditions else "moves beyond its noise"
        return f"Nothing {what}: there are no findings among {listed(_tallies_of_parts(model))}."

    total = count(len(model.findings), "finding")
    if model.options.conditions:
        return f"{total}, ranked by how much the conditions differ."
    n_parts = Counter(part.kind for part in model.parts)
    n_findings = Counter(finding.kind for finding in model.findings)
    tallies = [
        f"{n_findings[kind]:,} of {style.counted(n_parts[kind])} {style.activity}"
        for kind, style in styles_of(n_parts).items()
        if style.activity is not None
    ]
    if tallies:
        return f"{total}, with {listed(tallies)}."
    return f"{total}."


def _first_findings(model: SurveyModel) -> list[str]:
    notes = []
    for rank, finding in enumerate(model.findings[:_MOST_SHOWN], start=1):
        note = f"{rank}. {finding.name}: {finding.text}"
        if finding.warnings:
            note += " (Has a warning.)"
        notes.append(note)
    if len(model.findings) > _MOST_SHOWN:
        notes.append(f"And {len(model.findings) - _MOST_SHOWN} more, in the table and the report.")
    return notes
