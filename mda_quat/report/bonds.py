"""The summary and the tables of an analysis of bonds."""

from collections.abc import Iterable

from mda_quat._wording import MOST_LISTED, count
from mda_quat.models.bonds.model import BondModel, BondOrder
from mda_quat.models.bonds.overview import BondOverview, overview_of_bonds
from mda_quat.report.summary import Columns, Summary, describe_frames
from mda_quat.running.run_facts import describe_runs

# The table of a summary has at most this many rows of bonds or of names.
_MOST_ROWS = 20

_CAPTION_OF_CHAIN = "The order parameter S² of each bond along the sequence, with its error."
_CAPTION_BY_NAME = "The order parameter -P2 to the z axis, averaged by the name of the first atom."


def summary(model: BondModel) -> Summary:
    """Return the summary: S² for the bonds along a chain, and otherwise P2 by name."""
    overview = overview_of_bonds(model)
    order = overview.order
    if model.labels.is_along_a_chain:
        paragraph = _describe_chain(model, overview)
        table = _table_of_order("most mobile", order, overview.by_mobility[:_MOST_ROWS])
        caption = _CAPTION_OF_CHAIN
    else:
        paragraph = _describe_alignment(model, overview)
        table = _table_of_order("name", order, range(min(len(order.names), _MOST_ROWS)))
        caption = _CAPTION_BY_NAME
    notes = [caveat.worded() for caveat in overview.caveats]
    return Summary(
        title="BondOrientations",
        facts=_facts(model, overview),
        table=table,
        headline=f"Order of {count(len(model.labels), 'bond')}",
        paragraphs=[paragraph, *notes],
        caption=caption,
        notes=notes,
    )


def columns(order: BondOrder) -> Columns:
    """Return a table of order parameters, with a row for each bond or group of bonds."""
    return {
        "name": order.names,
        "p1": order.p1,
        "p1_error": order.p1_error,
        "p2": order.p2,
        "p2_error": order.p2_error,
        "s2": order.s2,
        "s2_error": order.s2_error,
    }


def columns_by_bond(model: BondModel) -> Columns:
    """Return the table of the analysis: the order parameters and the residue of each bond."""
    order, _ = model.order_parameters()
    return columns(order) | {"resid": model.labels.resids}


def _facts(model: BondModel, overview: BondOverview) -> list[tuple[str, str]]:
    mean_s2 = f"{overview.mean_s2:.3f}"
    if overview.s2_is_biased:
        mean_s2 += f", too high by up to 1/{len(model.timeline)}"
    anchor = model.options.anchor if model.options.anchor else "none (laboratory frame)"
    facts = [
        ("bonds", f"{len(model.labels):,}, usually {overview.usual_length:.2f} Å long"),
        ("anchor", anchor),
        describe_frames(model.timeline),
        *describe_runs(model.time),
        ("mean P2 to z", f"{overview.mean_p2:.4f}"),
        ("mean S²", mean_s2),
    ]
    if overview.mean_nematic_order is not None:
        facts.append(("nematic order", f"mean {overview.mean_nematic_order:.3f}"))
    return facts


def _describe_chain(model: BondModel, overview: BondOverview) -> str:
    most_mobile = ", ".join(overview.order.names[overview.by_mobility[:MOST_LISTED]])
    text = (
        f"S² is {overview.mean_s2:.2f} on average {_seen_from(model)}: 1 is a bond at rest, and 0 "
        f"one that points everywhere. The most mobile: {most_mobile}."
    )
    if not model.has_anchor:
        text += " With no anchor, the tumbling of the whole counts as motion."
    return text


def _describe_alignment(model: BondModel, overview: BondOverview) -> str:
    return (
        f"P2 to the z axis is {overview.mean_p2:.3f} on average {_seen_from(model)}: 1 is along "
        "it, -0.5 across it, and 0 no preference. A lipid's order parameter is usually given with "
        "the sign reversed."
    )


def _seen_from(model: BondModel) -> str:
    return "against the anchor" if model.has_anchor else "in the laboratory"


def _table_of_order(heading: str, order: BondOrder, rows: Iterable[int]) -> list[list[str]]:
    """Return a table of some rows of the order parameters, which says how many are left out."""
    lines = [
        [
            str(order.names[row]),
            f"{order.p1[row]:.3f} ± {order.p1_error[row]:.3f}",
            f"{order.p2[row]:.3f} ± {order.p2_error[row]:.3f}",
            f"{order.s2[row]:.3f} ± {order.s2_error[row]:.3f}",
        ]
        for row in rows
    ]
    n_left_out = len(order.names) - len(lines)
    if n_left_out:
        lines.append([f"and {n_left_out:,} more", "", "", ""])
    return [[heading, "P1", "P2", "S²"], *lines]
