"""What maps and profiles of solvent share."""

from collections.abc import Iterator
from dataclasses import dataclass

from mda_quat._caveats import Caveat
from mda_quat._wording import count


@dataclass(frozen=True, kw_only=True)
class SolventOptions:
    """The arguments that `OrientationMap` and `OrientationProfile` have in common."""

    solvent: str  #: The molecules in words, such as ``"1,200 SOL"``.
    place: str | None  #: Where a molecule counts as being: atom names, ``"mass"``, or None.
    runs: str | None  #: ``"given"`` if the user has labelled the runs.
    anchor: str | None = None  #: The anchor in words, once it has been fitted.


def judge_missing_frames(n_missing: int) -> Iterator[Caveat]:
    """Yield a caveat if some frames had no coordinates for the solvent."""
    if n_missing:
        text = f"Coordinates are missing or NaN in {count(n_missing, 'frame')}."
        yield Caveat("solvent.missing", text, "These were left out.")
