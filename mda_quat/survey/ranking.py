"""Which parts are findings, and in which order they are told."""

from collections.abc import Iterable
from dataclasses import dataclass

from mda_quat._caveats import Caveat
from mda_quat.survey.model import PartRecord
from mda_quat.survey.parts import Target
from mda_quat.survey.pictures import Picture
from mda_quat.survey.recipes import Recipe


@dataclass(frozen=True, eq=False, kw_only=True)
class Highlight:
    """What a part has besides its text if it is a finding."""

    score: float
    target: Target  #: The atoms that the finding names.
    caveats: tuple[Caveat, ...]
    picture: Picture
    recipe: Recipe | None  #: None for a difference between conditions, which `mq.compare` gives.


@dataclass(frozen=True, eq=False)
class Candidate:
    """What is said of one part, before the ranking."""

    record: PartRecord
    highlight: Highlight | None = None  #: None if the part is no finding.


def tiered_score(tier: int, size: float, half_size: float) -> float:
    """Return a score between `tier` and the next whole number, which grows with `size`.

    A finding ranks above all those of a lower tier. The tiers run from 1, for the motion of a few
    atoms, to 6, for an event that changes what the system is. At `half_size`, the score is half way
    to the next tier.
    """
    return tier + float(size / (size + half_size))


def ranked(candidates: Iterable[Candidate]) -> list[tuple[PartRecord, Highlight]]:
    """Return the candidates that are findings, the most important first."""
    findings = [
        (candidate.record, candidate.highlight)
        for candidate in candidates
        if candidate.highlight is not None
    ]
    return sorted(findings, key=lambda finding: -finding[1].score)
