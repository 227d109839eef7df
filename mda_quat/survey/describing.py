"""From the measurements of one system to what is said of each of its parts."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from MDAnalysis.lib.log import ProgressBar

from mda_quat._caveat_codes import To
from mda_quat._caveats import collecting, passed_on
from mda_quat._errors import CannotAnalyseError
from mda_quat.survey.kind import Kind
from mda_quat.survey.measuring import MeasuredSystem
from mda_quat.survey.model import PartRecord
from mda_quat.survey.observation import Observation
from mda_quat.survey.parts import SurveyPart
from mda_quat.survey.ranking import Candidate, Highlight
from mda_quat.survey.system import SurveyedSystem


class PartOfKind(NamedTuple):
    """A part, and the kind that has found it."""

    kind: Kind[Any]
    part: SurveyPart


class Descriptions(NamedTuple):
    """What is said of the parts, and why nothing is said of some."""

    candidates: list[Candidate]
    skipped: dict[str, str]  #: From the name of a target to the reason.


def describe_parts(
    parts: Sequence[PartOfKind],
    system: SurveyedSystem,
    measured: MeasuredSystem,
    *,
    temperature: float,
    verbose: bool,
) -> Descriptions:
    """Let each kind describe its parts. `temperature` is in K."""
    skipped = {target.name: reason for target, reason in measured.failures.items()}
    measured_parts = []
    for kind, part in parts:
        targets = tuple(target for target in part.targets if target not in measured.failures)
        if targets:
            measured_parts.append(PartOfKind(kind, replace(part, targets=targets)))
    measured_parts.sort(key=lambda entry: entry.kind.quotes_pieces)

    candidates = []
    pieces_of: defaultdict[str, list[Candidate]] = defaultdict(list)
    for kind, part in ProgressBar(measured_parts, verbose=verbose, desc="findings"):
        seen = Observation(part, system, measured, temperature, pieces_of[part.name])
        try:
            candidate = _describe(kind, seen)
        except CannotAnalyseError as error:
            skipped[part.targets[0].name] = str(error)
            continue
        candidates.append(candidate)
        if part.piece_of is not None:
            pieces_of[part.piece_of].append(candidate)
    return Descriptions(candidates, skipped)


def _describe(kind: Kind[Any], seen: Observation) -> Candidate:
    with collecting() as issued:
        numbers = kind.measure(seen)
        record = PartRecord(
            kind=kind.name,
            name=seen.part.name,
            text=kind.word(numbers),
            numbers=kind.public_numbers(numbers),
        )
        score = kind.score(seen, numbers)
        if score is None:
            return Candidate(record)
        picture = kind.picture(seen, numbers)

    caveats = list(kind.judge(numbers))
    if seen.fits:
        caveats += passed_on(seen.fits[0].caveats, To.FINDING)
    caveats += passed_on(issued, To.FINDING)
    highlight = Highlight(
        score=score,
        target=kind.main_target(seen, numbers),
        caveats=tuple(caveats),
        picture=picture,
        recipe=kind.recipe(seen, numbers),
    )
    return Candidate(record, highlight)
