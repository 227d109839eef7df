"""What the file of a kind of finding gives to the survey."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar, Generic, TypeVar

from mda_quat._caveats import Caveat
from mda_quat.running.origin import Fact
from mda_quat.survey.differences import Difference
from mda_quat.survey.model import NamedNumbers, PartRecord
from mda_quat.survey.observation import Observation
from mda_quat.survey.parts import SurveyPart, Target
from mda_quat.survey.pictures import Picture
from mda_quat.survey.pooling import PooledTarget
from mda_quat.survey.recipes import Recipe
from mda_quat.survey.system import SurveyedSystem

#: The frozen dataclass, or the union of several, in which a kind holds what it has measured.
Numbers = TypeVar("Numbers")

# A kind that does not say where it stands in an order comes after those that do.
_AT_THE_END = 1000


@dataclass(frozen=True, kw_only=True)
class KindStyle:
    """How reports and figures show the parts of one kind."""

    singular: str  #: What one part is called, such as ``"side chain"``.
    plural: str
    #: What a part does if it is a finding, as in "3 of 20 side chains changing rotamer". It is None
    #: if every part of the kind is a finding, so that there is nothing to count.
    activity: str | None
    listing_order: int = _AT_THE_END  #: Tallies and tables list the kinds by this number.
    title_suffix: str = ""  #: What follows the name of a part in the title of its figure.
    #: Whether a comparison of conditions counts angles of this kind, and not whole parts.
    compares_angles: bool = False
    #: If the curves are dihedral angles from 0° to 360°: the labels to put at some of the angles.
    dihedral_ticks: Mapping[int, str] | None = None

    def counted(self, n_parts: int) -> str:
        """Return a number of parts in words, such as ``1 helix`` or ``12 helices``."""
        noun = self.singular if n_parts == 1 else self.plural
        return f"{n_parts:,} {noun}"


class Kind(ABC, Generic[Numbers]):
    """One kind of finding. The survey calls the methods in the order in which they stand here.

    A method raises `CannotAnalyseError` if its part cannot be analysed. The survey then lists the
    part as skipped, with that message, and goes on. Any other error stops the survey.
    """

    name: ClassVar[str]  #: What users find in ``finding.kind``.
    style: ClassVar[KindStyle]
    #: Parts are measured, and stand in ``results.parts``, in the order of this number.
    search_order: ClassVar[int] = _AT_THE_END
    #: If true, the parts are described after all others, so that `Observation.pieces` is complete.
    quotes_pieces: ClassVar[bool] = False

    @abstractmethod
    def find_parts(self, system: SurveyedSystem) -> Iterable[SurveyPart]:
        """Return the parts of this kind, each with the fits or dihedral angles to measure."""

    @abstractmethod
    def measure(self, seen: Observation) -> Numbers:
        """Check the premises of each statement, and return the numbers for those that hold.

        A number whose premise fails is not worked out. The dataclass has None in its place, or
        another dataclass is returned that says what is so instead. Caveats that are given to
        ``warn`` meanwhile become warnings of the finding, if the table of codes passes them on.
        """

    @abstractmethod
    def word(self, numbers: Numbers) -> str:
        """Return the text. It is given nothing but the numbers, and computes nothing."""

    @abstractmethod
    def public_numbers(self, numbers: Numbers) -> NamedNumbers:
        """Return the numbers that users find in ``finding.numbers``."""

    @abstractmethod
    def score(self, seen: Observation, numbers: Numbers) -> float | None:
        """Return a score from `ranking.tiered_score`, or None if the part is no finding.

        Only for a part that has a score are `judge`, `main_target`, `picture` and `recipe` called.
        """

    def judge(self, numbers: Numbers) -> list[Caveat]:
        """Return the reasons not to take the text at face value."""
        return []

    def main_target(self, seen: Observation, numbers: Numbers) -> Target:
        """Return the target whose atoms the finding names, and that its recipe analyses."""
        return seen.part.targets[0]

    @abstractmethod
    def picture(self, seen: Observation, numbers: Numbers) -> Picture:
        """Return the part on the molecule, and its course in time."""

    @abstractmethod
    def recipe(self, seen: Observation, numbers: Numbers) -> Recipe:
        """Return the analysis that gives this finding alone."""

    @abstractmethod
    def compare(self, pooled: PooledTarget) -> Difference | None:
        """Return how one target differs between conditions, or None if it cannot differ.

        A survey of conditions calls `find_parts`, and then this in place of the methods between.
        """

    def overview_facts(self, parts: Sequence[PartRecord]) -> list[Fact]:
        """Return what the summary says of all the parts of this kind together."""
        return []
