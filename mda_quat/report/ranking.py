"""The ranked table of many bodies, and the sentences on those that lead it."""

from mda_quat._arrays import Ints
from mda_quat._wording import MOST_LISTED
from mda_quat.poses.ranking import Ranking, is_worth_ranking, leading_rows, rank_bodies
from mda_quat.poses.series import PoseSeries
from mda_quat.report.summary import Columns

# A summary's table shows at most this many bodies.
_MOST_ROWS = 15


def describe_ranking(poses: PoseSeries) -> tuple[list[list[str]], str]:
    """Return the top of the table, and sentences on which bodies turn most, flip and change."""
    if not is_worth_ranking(poses):
        return [], ""
    ranking = rank_bodies(poses)
    text = f" {ranking.name[0]} turns most, by {ranking.spread[0]:.1f}° about its mean."
    text += _describe_leaders("Changes of state", ranking, ranking.state_changes)
    text += _describe_leaders("Ring flips and the like", ranking, ranking.symmetry_jumps)
    return _table(ranking, has_symmetry=bool(poses.bodies.symmetry_orders.max() > 1)), text


def ranking_columns(ranking: Ranking) -> Columns:
    """Return the whole ranking as a table, with the unit in the names of its angles."""
    with_unit = {"spread": "spread_deg", "largest_angle": "largest_angle_deg"}
    return {with_unit.get(name, name): column for name, column in ranking._asdict().items()}


def _table(ranking: Ranking, has_symmetry: bool) -> list[list[str]]:
    top = Ranking._make(column[:_MOST_ROWS] for column in ranking)
    columns = {
        "body": [str(name) for name in top.name],
        "spread °": [f"{angle:.1f}" for angle in top.spread],
        "largest angle °": [f"{angle:.1f}" for angle in top.largest_angle],
        "states": [str(number) for number in top.n_states],
        "changes": [str(number) for number in top.state_changes],
    }
    if has_symmetry:
        columns["ring flips"] = [str(number) for number in top.symmetry_jumps]
    columns["fit flips"] = [str(number) for number in top.flips]
    table = [list(columns), *(list(row) for row in zip(*columns.values(), strict=True))]
    n_more = len(ranking.body) - _MOST_ROWS
    if n_more > 0:
        empty_cells = [""] * (len(columns) - 1)
        table.append([f"and {n_more} more", *empty_cells])
    return table


def _describe_leaders(title: str, ranking: Ranking, counts: Ints) -> str:
    rows = leading_rows(counts)
    if not len(rows):
        return ""
    leaders = ", ".join(f"{counts[row]:,} in {ranking.name[row]}" for row in rows[:MOST_LISTED])
    if len(rows) > MOST_LISTED:
        leaders += f", and some in {len(rows) - MOST_LISTED} more"
    return f" {title}: {leaders}."
