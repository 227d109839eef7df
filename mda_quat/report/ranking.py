"""The ranked table of many bodies, and who leads it."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from mda_quat._wording import MOST_LISTED
from mda_quat.poses.ranking import rank_bodies
from mda_quat.poses.series import PoseSeries

MOST_RANKED = 1000  # bodies: more are a solvent, whose molecules nobody tells apart
_ROWS = 15
_HEADINGS = {
    "name": "body",
    "spread": "spread °",
    "largest_angle": "largest angle °",
    "n_states": "states",
    "state_changes": "changes",
    "symmetry_jumps": "ring flips",
    "flips": "fit flips",
}


def describe_ranking(poses: PoseSeries) -> tuple[list[list[str]], str]:
    """Return the top of the table, and sentences on who turns most, flips and changes state."""
    if not 1 < len(poses.bodies) <= MOST_RANKED:
        return [], ""
    ranking, headings = rank_bodies(poses), dict(_HEADINGS)
    if poses.bodies.symmetry_orders.max() == 1:
        del headings["symmetry_jumps"]
    table = [list(headings.values())]
    for row in range(min(len(poses.bodies), _ROWS)):
        cells = (ranking[key][row] for key in headings)
        table.append([f"{cell:.1f}" if isinstance(cell, float) else str(cell) for cell in cells])
    if (more := len(poses.bodies) - _ROWS) > 0:
        table.append([f"and {more} more"] + [""] * (len(headings) - 1))
    text = f" {ranking['name'][0]} turns most, by {ranking['spread'][0]:.1f}° about its mean."
    text += _leaders(ranking, "state_changes", "Changes of state")
    return table, text + _leaders(ranking, "symmetry_jumps", "Ring flips and the like")


def _leaders(ranking: dict[str, NDArray[Any]], key: str, title: str) -> str:
    rows = np.argsort(-ranking[key], kind="stable")[: np.count_nonzero(ranking[key])]
    listed = ", ".join(
        f"{ranking[key][row]:,} in {ranking['name'][row]}" for row in rows[:MOST_LISTED]
    )
    more = f", and some in {len(rows) - MOST_LISTED} more" * (len(rows) > MOST_LISTED)
    return f" {title}: {listed}{more}." * bool(len(rows))
