"""The caveats that are grave enough to be named in the headline of a report."""

from collections.abc import Sequence
from typing import NamedTuple

from mda_quat._caveats import Caveat


class RankedCaveats(NamedTuple):
    """The caveats of an analysis, sorted for its report."""

    headline: str  #: The headline, with the verdict of the gravest caveat if there is one.
    grave: list[Caveat]  #: These come before the findings, the gravest first.
    minor: list[Caveat]  #: These touch a detail, and follow the findings.


def rank_caveats(headline: str, caveats: Sequence[Caveat]) -> RankedCaveats:
    """Return the headline with its verdict, and the caveats sorted by their gravity."""
    graded = [(caveat.rule.headline, caveat) for caveat in caveats if caveat.rule.headline]
    graded.sort(key=lambda pair: pair[0].rank)
    if graded:
        headline += f": {graded[0][0].verdict}"
    return RankedCaveats(
        headline=headline,
        grave=[caveat for _, caveat in graded],
        minor=[caveat for caveat in caveats if not caveat.rule.headline],
    )
