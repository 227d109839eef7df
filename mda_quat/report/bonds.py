"""What `BondOrientations` has to say about itself: its caveats, its findings and its table."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from MDAnalysis import AtomGroup
from numpy.typing import NDArray

from mda_quat._arrays import Bools, Floats, Ints
from mda_quat._caveats import Caveat, advise, which
from mda_quat.molecules.graphs import number
from mda_quat.molecules.topology import POLYMERS, attribute
from mda_quat.report.fit import describe_runs
from mda_quat.report.results import BondResults
from mda_quat.report.summary import MOST_LISTED, Summary, count, span
from mda_quat.trajectory.periodic.walk import REACH
from mda_quat.trajectory.time_axis import TimeAxis

_STRAY = 2.5  # times the usual length of short bonds: such a pair is two atoms of different places
_SHORT = 2.0  # Å
_MANY_FRAMES = 50  # fewer independent frames raise S² by over 0.02
_ROWS = 20


def labels(atoms: AtomGroup) -> dict[str, NDArray[Any]]:
    """Return the results that name the bonds, whose two `atoms` come one after the other."""
    names, first = attribute(atoms, "names").astype(str).reshape(-1, 2), atoms[::2]
    resnames, resids = attribute(first, "resnames").astype(str), attribute(first, "resids", 0)
    ends = names if hasattr(atoms, "names") else atoms.indices.reshape(-1, 2)
    rows = zip(resnames.tolist(), resids.tolist(), ends.tolist(), strict=True)
    found = np.array([f"{resname}{resid} {one}-{other}" for resname, resid, (one, other) in rows])
    return {"names": found, "atom_names": names, "resids": resids, "resnames": resnames}


def groups_of(results: BondResults, by: str | None) -> tuple[NDArray[np.str_], Ints]:
    """Return the names of the groups that bonds are averaged in, and the group of each."""
    if by is None:
        return results.names, np.arange(len(results.names))
    keys = np.char.add(np.char.add(results.resnames, " "), results.atom_names[:, 0])
    if by == "pair":
        keys = np.char.add(np.char.add(keys, "-"), results.atom_names[:, 1])
    groups = number(keys.tolist())
    return np.char.strip(keys[np.unique(groups, return_index=True)[1]]), groups


def along_a_chain(results: BondResults) -> bool:
    """Return whether the bonds are a polymer's, each of interest by itself."""
    return bool(np.mean([name in POLYMERS for name in results.resnames[:2000]]) > 0.5)


def caveats(results: BondResults, longest: float, n_missing: int) -> Iterator[Caveat]:
    """Yield the reasons not to trust the directions; `longest` is in widths of the box."""
    lengths, usual = results.lengths, np.median(np.nan_to_num(results.lengths))
    if (stray := lengths > _STRAY * usual).any() and 0 < usual < _SHORT:
        text = (
            f"{some(results.names, stray)} up to {np.nanmax(lengths):.1f} Å long, where most are "
            f"{usual:.2f} Å. The two groups may be out of step."
        )
        remedy = advise("[Pair them with BondOrientations.bonded.|Check the names.]")
        yield Caveat("bonds.stray", text, remedy, bodies=which(stray))
    if longest > REACH:
        text = (
            "Some pairs are nearly half a box apart, so their nearest image may be the wrong one."
        )
        yield Caveat(
            "bonds.long",
            text,
            advise("Make the molecules whole, and pass [unwrap=False|--no-unwrap]."),
        )
    if n_missing:
        text = (
            f"{count(n_missing, 'direction')} cannot be had, as coordinates are missing or "
            "coincide."
        )
        yield Caveat("bonds.missing", text, "They are NaN, and left out of all statistics.")


def judge_order(names: NDArray[np.str_], unsettled: Bools) -> Iterator[Caveat]:
    """Notice order parameters that still drift."""
    if unsettled.any():
        text = (
            f"{some(names, unsettled)} still drifting in their order, so the errors there are "
            "too small."
        )
        yield Caveat("bonds.unsettled", text, "Analyse a longer run.", bodies=which(unsettled))


def judge_relaxation(
    names: NDArray[np.str_], converged: Bools, in_laboratory: bool
) -> Iterator[Caveat]:
    """Notice a run that is too short for a bond, and tumbling that is counted twice."""
    if not converged.all():
        text = (
            f"The run is too short for the internal motion: {some(names, ~converged)} not "
            "converged. "
            "Slower motion than it holds is taken for order."
        )
        yield Caveat("bonds.short", text, "Analyse a longer run.", bodies=which(~converged))
    if in_laboratory:
        text = "With no anchor, all motion of the bonds is taken to be within the molecule."
        remedy = advise("Unless the trajectory has been fitted, give [anchor=|--anchor].")
        yield Caveat("bonds.no_anchor", text, remedy)


def some(names: NDArray[np.str_], flags: Bools) -> str:
    """Return ``3 of 200 (A, B, C) are``."""
    listed = ", ".join(names[flags][:MOST_LISTED]) + ", ..." * bool(flags.sum() > MOST_LISTED)
    return f"{flags.sum():,} of {len(flags):,} ({listed}) {'is' if flags.sum() == 1 else 'are'}"


def summary(
    results: BondResults, time: TimeAxis, parameters: dict[str, Any], order: Any, nematic: Floats
) -> Summary:
    """Return the account; `order` is by bond along a chain, and by name otherwise."""
    chain, n = along_a_chain(results), len(results.names)
    seen_from = "against the anchor" if parameters["anchor"] else "in the laboratory"
    weights = np.bincount(groups_of(results, None if chain else "name")[1]) * np.isfinite(order.p2)
    p2, s2 = (np.nansum(weights * each) / max(weights.sum(), 1) for each in (order.p2, order.s2))
    n_frames = len(time.times)
    facts = [
        ("bonds", f"{n:,}, usually {np.median(np.nan_to_num(results.lengths)):.2f} Å long"),
        ("anchor", parameters["anchor"] or "none (laboratory frame)"),
        span(time.times, parameters),
        *describe_runs(time),
        ("mean P2 to z", f"{p2:.4f}"),
        ("mean S²", f"{s2:.3f}" + f", too high by up to 1/{n_frames}" * (n_frames < _MANY_FRAMES)),
    ]
    if chain:
        rows = np.argsort(order.s2)[:_ROWS]
        found = (
            f"S² is {s2:.2f} on average {seen_from}: 1 is a bond at rest, and 0 one that points "
            f"everywhere. The most mobile: {', '.join(order.names[rows[:MOST_LISTED]])}."
        )
        found += (
            ""
            if parameters["anchor"]
            else " With no anchor, the tumbling of the whole counts as motion."
        )
        caption = "The order parameter S² of each bond along the sequence, with its error."
    else:
        rows = np.arange(min(len(order.names), _ROWS))
        facts.append(("nematic order", f"mean {np.nanmean(nematic):.3f}"))
        found = (
            f"P2 to the z axis is {p2:.3f} on average {seen_from}: 1 is along it, -0.5 across it, "
            "and 0 no preference. A lipid's order parameter is usually given with the sign "
            "reversed."
        )
        caption = "The order parameter -P2 to the z axis, averaged by the name of the first atom."
    table = [["most mobile" if chain else "name", "P1", "P2", "S²"]]
    for row in rows:
        cells = zip(
            (order.p1, order.p2, order.s2),
            (order.p1_error, order.p2_error, order.s2_error),
            strict=True,
        )
        table.append([str(order.names[row]), *(f"{v[row]:.3f} ± {e[row]:.3f}" for v, e in cells)])
    if (more := len(order.names) - len(rows)) > 0:
        table.append([f"and {more:,} more", "", "", ""])
    return Summary(
        "BondOrientations", facts, table, f"Order of {count(n, 'bond')}", [found], caption
    )


def columns(order: Any) -> dict[str, NDArray[Any]]:
    """Return a row for each bond or group."""
    keys = (f"{name}{end}" for name in ("p1", "p2", "s2") for end in ("", "_error"))
    return {"name": order.names, **{key: getattr(order, key) for key in keys}}
