"""The reasons not to trust the directions of bonds, or what is computed from them."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from mda_quat._arrays import Bools, Floats
from mda_quat._caveats import Caveat, advise, flagged_bodies
from mda_quat._wording import MOST_LISTED, count
from mda_quat.trajectory.periodic.make_whole import MAX_LINK_FRACTION

# Pairs whose usual length is below this, in Å, are taken to be chemical bonds.
_LONGEST_CHEMICAL_BOND = 2.0
# Among chemical bonds, a pair that is this many times the usual length joins unrelated atoms.
_STRAY_LENGTH_RATIO = 2.5
# A field below this, in MHz, was probably given in tesla. No magnet has that many tesla, and no
# protein is measured at a lower frequency.
_LOWEST_FIELD = 35


def usual_length(lengths: Floats) -> float:
    """Return the median of the lengths of the bonds, where a missing length counts as 0."""
    return float(np.median(np.nan_to_num(lengths)))


def judge_directions(
    names: NDArray[np.str_], lengths: Floats, longest_in_box_widths: float, n_missing: int
) -> Iterator[Caveat]:
    """Yield the caveats of a run.

    `lengths` are those of the first frame in Å, and `longest_in_box_widths` is the longest of any
    frame. `n_missing` counts the directions that are NaN.
    """
    usual = usual_length(lengths)
    is_stray = lengths > _STRAY_LENGTH_RATIO * usual
    if is_stray.any() and 0 < usual < _LONGEST_CHEMICAL_BOND:
        text = (
            f"{_these_are(names, is_stray)} up to {np.nanmax(lengths):.1f} Å long, where most are "
            f"{usual:.2f} Å. The two groups may be out of step."
        )
        remedy = advise("[Pair them with BondOrientations.bonded.|Check the names.]")
        yield Caveat("bonds.stray", text, remedy, bodies=flagged_bodies(is_stray))
    if longest_in_box_widths > MAX_LINK_FRACTION:
        text = (
            "Some pairs are nearly half a box apart, so their nearest image may be the wrong one."
        )
        remedy = advise("Make the molecules whole, and pass [unwrap=False|--no-unwrap].")
        yield Caveat("bonds.long", text, remedy)
    if n_missing:
        text = (
            f"{count(n_missing, 'direction')} cannot be had, as coordinates are missing or "
            "coincide."
        )
        yield Caveat("bonds.missing", text, "They are NaN, and left out of all statistics.")


def judge_order(names: NDArray[np.str_], is_drifting: Bools) -> Iterator[Caveat]:
    """Yield a caveat if some order parameters still drift at the end of the run."""
    if is_drifting.any():
        text = (
            f"{_these_are(names, is_drifting)} still drifting in their order, so the errors there "
            "are too small."
        )
        remedy = "Analyse a longer run."
        yield Caveat("bonds.unsettled", text, remedy, bodies=flagged_bodies(is_drifting))


def merge_by_code(names: NDArray[np.str_], caveats: Sequence[Caveat | None]) -> Iterator[Caveat]:
    """Yield one caveat for each code, from the caveat or None of each group of bonds."""
    codes = [None if caveat is None else caveat.code for caveat in caveats]
    for code in dict.fromkeys(reversed(codes)):
        first = caveats[codes.index(code)]
        if first is not None:
            has_code = np.array([other == code for other in codes])
            yield first.with_prefix(f"{_these_are(names, has_code)} in doubt. The first: ")


def judge_field(field: float) -> Iterator[Caveat]:
    """Yield a caveat if the spectrometer's field, which should be in MHz, looks like tesla."""
    if field < _LOWEST_FIELD:
        text = f"The field was taken to be {field:g} MHz, not tesla."
        yield Caveat("bonds.field", text, "14.1 T is 600 MHz.")


def judge_relaxation(
    names: NDArray[np.str_], converged: Bools, moves_without_anchor: bool
) -> Iterator[Caveat]:
    """Yield caveats if the run is too short for a bond, or if tumbling may be counted twice."""
    if not converged.all():
        text = (
            f"The run is too short for the internal motion: {_these_are(names, ~converged)} not "
            "converged. Slower motion than it holds is taken for order."
        )
        remedy = "Analyse a longer run."
        yield Caveat("bonds.short", text, remedy, bodies=flagged_bodies(~converged))
    if moves_without_anchor:
        text = "With no anchor, all motion of the bonds is taken to be within the molecule."
        remedy = advise("Unless the trajectory has been fitted, give [anchor=|--anchor].")
        yield Caveat("bonds.no_anchor", text, remedy)


def _these_are(names: NDArray[np.str_], flags: Bools) -> str:
    """Return the start of a sentence on the flagged bonds, such as ``3 of 200 (A, B, C) are``."""
    n_flagged = int(flags.sum())
    examples = ", ".join(names[flags][:MOST_LISTED])
    if n_flagged > MOST_LISTED:
        examples += ", ..."
    verb = "is" if n_flagged == 1 else "are"
    return f"{n_flagged:,} of {len(flags):,} ({examples}) {verb}"
