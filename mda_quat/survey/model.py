"""What a survey has found."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeAlias

from mda_quat._arrays import Floats, Ints, ReadOnly
from mda_quat.models.base import Model
from mda_quat.running.origin import Fact
from mda_quat.survey.pictures import Picture

#: The numbers of a part that users see, by name. Each kind of finding has its own names.
NamedNumbers: TypeAlias = Mapping[str, float | Floats]

#: The label of the fact that lists the solvent, the ions and the lipids.
MEDIUM_LABEL = "left alone"


@dataclass(frozen=True, kw_only=True)
class SurveyOptions:
    """The arguments of `Survey`."""

    unwrap: bool
    runs: str | None  #: ``"given"`` if the user has labelled the runs.
    temperature: float  #: In K.
    conditions: list[str]  #: The names of the conditions; none for a survey of one system.


@dataclass(frozen=True, eq=False, kw_only=True)
class PartRecord:
    """What is said of one part, whether it moves or not."""

    kind: str
    name: str
    text: str
    numbers: NamedNumbers


@dataclass(frozen=True, eq=False, kw_only=True)
class FindingRecord(PartRecord, ReadOnly):
    """A part that is worth reporting. The public class `Finding` documents the fields."""

    atom_indices: Ints
    warnings: tuple[str, ...]
    shell_warnings: tuple[str, ...]  #: The same warnings, worded for the command.
    selection: str
    anchor_selection: str | None
    python: str
    command: str
    picture: Picture


@dataclass(frozen=True, eq=False, kw_only=True)
class SurveyModel(Model):
    """The model of `Survey`. With conditions, its origin is that of the first system."""

    made_by = "Survey"

    options: SurveyOptions
    contents: tuple[Fact, ...]  #: What the system holds. A saved file has this in words only.
    findings: tuple[FindingRecord, ...]  #: The most important comes first.
    parts: tuple[PartRecord, ...]  #: Every part that was looked at, the findings included.
    skipped: Mapping[str, str]  #: From the name of what could not be analysed to the reason.

    @property
    def has_medium(self) -> bool:
        """Whether there are solvent molecules, ions or lipids, which the survey leaves alone."""
        return any(fact.label == MEDIUM_LABEL for fact in self.contents)

    def parts_without_finding(self) -> list[PartRecord]:
        """Return the parts that were looked at and are not among the findings."""
        reported = {(finding.kind, finding.name) for finding in self.findings}
        return [part for part in self.parts if (part.kind, part.name) not in reported]
