"""What a comparison has to say about itself: its caveats, its findings and its table."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mda_quat._caveats import Caveat, advise
from mda_quat.report.results import ComparisonResults
from mda_quat.report.states import FEW_VISITS, OCCUPANCY, state_names, states_are
from mda_quat.report.summary import Summary, count

LEVEL = 0.05  # the p-value below which populations are said to differ


def judge_visits(shares: NDArray[Any], visits: NDArray[Any]) -> Iterator[Caveat]:
    """Notice the states that one condition has seen too seldom."""
    if (shares > 0).sum() > 1 and (seldom := (shares > 0) & (visits < FEW_VISITS)).any():
        text = (
            f"{states_are(seldom)} entered fewer than {FEW_VISITS} times, so the populations, "
            "their errors and the test are rough."
        )
        yield Caveat("states.few_visits", text, "Analyse longer runs, or more.", OCCUPANCY)


def caveats(results: ComparisonResults, anchored: bool) -> Iterator[Caveat]:
    """Yield what holds for the comparison as a whole."""
    if np.isnan(results.angles).any() and results.n_states < 2:  # else the states tell all
        text = "A condition has no one mean orientation, so the rotation between them is undefined."
        remedy = "" if anchored else advise("If the molecule tumbles, give [anchor=|--anchor].")
        yield Caveat("compare.no_mean", text, remedy, ("rotations", "angles", "angle_intervals"))


def summary(results: ComparisonResults, subject: str, anchor: str | None) -> Summary:
    """Return the findings."""
    names, states, p = results.names.tolist(), state_names(results), results.p_value
    if results.n_states < 2:
        found = "All share one state" if results.n_states else "There are no states"
        verdict = f"{found}, so there are no populations to compare."
    elif p < LEVEL:
        gaps = np.abs(results.population_differences) / (
            results.population_difference_errors + 1e-9
        )
        row, state = divmod(int(gaps.round(6).argmax()), results.n_states)
        shares = 100 * results.populations[:, state]
        verdict = (
            f"The populations differ ({chance(p)}). State {states[state]} holds {shares[0]:.0f} % "
            f"of {names[0]}, and {shares[row]:.0f} % of {names[row]}."
        )
    else:
        widest = 100 * np.max(
            np.abs(results.population_differences) + 1.96 * results.population_difference_errors
        )
        verdict = (
            f"No difference in the populations is shown ({chance(p)}). One of up to "
            f"{min(widest, 100):.0f} percentage points is not ruled out."
        )
    facts = [("body", subject), ("anchor", anchor or "none (laboratory frame)")]
    for row, name in enumerate(names):
        size = count(int(np.sum(results.conditions == row)), "frame")
        facts.append((name, f"{count(results.n_runs[row], 'run')}, {size}"))
    facts += [("states", str(results.n_states)), ("populations", verdict)]
    moves = [_move(results, row) for row in range(1, len(names))]
    facts += [("mean pose", text) for text in moves]

    heads = {"populations": "population %", "population_differences": "change"}
    if results.free_energies is not None:
        heads |= {"free_energies": "ΔG kJ/mol", "free_energy_differences": "ΔΔG"}
    table = [["state", "condition", *heads.values()]] * (results.n_states > 1)
    for state, row in np.ndindex(results.n_states * (results.n_states > 1), len(names)):
        cells = (_cell(results, key, row, state) for key in heads)
        table.append([states[state], names[row], *cells])
    caption = (
        "The population of each shared state in each condition, with its standard error and a dot "
        "for each run; and how far the mean pose is turned and shifted, with 95 % intervals."
    )
    headline = f"{' against '.join(names)}: {subject}"
    return Summary("Comparison", facts, table, headline, [verdict, *moves], caption)


def columns(results: ComparisonResults) -> dict[str, NDArray[Any]]:
    """Return the table, as columns that broadcast to ``(n_conditions, n_states)``."""
    table = {"condition": results.names, "state": np.arange(results.n_states)[None]}
    for key, name in _COLUMNS.items():
        if results[key] is not None:
            unit = "_kj_mol" * key.startswith("free")
            table |= {
                f"{name}{unit}": results[key],
                f"{name}_error{unit}": results[f"{name}_errors"],
            }
    for name, unit in (("angle", "deg"), ("distance", "angstrom")):
        low, high = results[f"{name}_intervals"].T
        table |= {
            f"{name}_{unit}": results[f"{name}s"],
            f"{name}_low_{unit}": low,
            f"{name}_high_{unit}": high,
        }
    return table | {"p_value": np.array([results.p_value])}


_COLUMNS = {
    "populations": "population",
    "population_differences": "population_difference",
    "free_energies": "free_energy",
    "free_energy_differences": "free_energy_difference",
}


def _cell(results: ComparisonResults, key: str, row: int, state: int) -> str:
    if key.endswith("differences") and not row:
        return ""
    scale = 100 if key.startswith("population") else 1
    value, error = (scale * results[k][row, state] for k in (key, f"{_COLUMNS[key]}_errors"))
    return f"{value:{'+' * key.endswith('differences')}.1f} ± {error:.1f}"


def chance(p: float) -> str:
    """Return a p-value as it is quoted."""
    return "p < 0.0001" if p < 1e-4 else f"p = {p:.2g}"


def _move(results: ComparisonResults, row: int) -> str:
    def measured(name: str, unit: str) -> str:
        low, high = results[f"{name}_intervals"][row]
        digits = 1 + (high < 1)
        value = f"{results[f'{name}s'][row]:.{digits}f}{unit}"
        return f"{value} ({low:.{digits}f} to {high:.{digits}f})"

    turned = f"turned by {measured('angle', '°')} and " * bool(np.isfinite(results.angles[row]))
    return (
        f"In {results.names[row]} the mean pose is {turned}shifted by {measured('distance', ' Å')} "
        f"from that in {results.names[0]}, with 95 % intervals."
    ) + " The turn is undefined, as there is no one mean orientation." * (not turned)
