"""The summary and the table of a comparison."""

import numpy as np

from mda_quat._arrays import Floats
from mda_quat._wording import count
from mda_quat.models.comparison.model import ComparisonModel
from mda_quat.models.comparison.populations import ByCondition
from mda_quat.report.fit import subject
from mda_quat.report.states import state_names
from mda_quat.report.summary import Columns, Summary

# A p-value below this is quoted only as being below it.
_SMALLEST_P_QUOTED = 0.0001

_CAPTION = (
    "The population of each shared state in each condition, with its standard error and a dot "
    "for each run; and how far the mean pose is turned and shifted, with 95 % intervals."
)


def summary(model: ComparisonModel) -> Summary:
    """Return the verdict on the populations, and how the mean pose of each condition differs."""
    names = model.names.tolist()
    body = subject(model.states.poses)
    anchor = model.states.fit.options.anchor
    if anchor is None:
        anchor = "none (laboratory frame)"
    verdict = _describe_populations(model)
    mean_poses = [_describe_mean_pose(model, condition) for condition in range(1, len(names))]

    facts = [("body", body), ("anchor", anchor)]
    sizes = zip(names, model.n_runs, model.n_frames_by_condition, strict=True)
    for name, n_runs, n_frames in sizes:
        facts.append((name, f"{count(n_runs, 'run')}, {count(n_frames, 'frame')}"))
    facts.append(("states", str(model.n_states)))
    facts.append(("populations", verdict))
    facts += [("mean pose", text) for text in mean_poses]

    return Summary(
        title="Comparison",
        facts=facts,
        table=_table_of_states(model) if model.n_states > 1 else [],
        headline=f"{' against '.join(names)}: {body}",
        paragraphs=[verdict, *mean_poses],
        caption=_CAPTION,
    )


def columns(model: ComparisonModel) -> Columns:
    """Return the table, as columns that broadcast to ``(n_conditions, n_states)``."""
    table: Columns = {"condition": model.names, "state": np.arange(model.n_states)[None]}

    populations = model.populations
    table["population"] = populations.values
    table["population_error"] = populations.errors
    table["population_difference"] = populations.differences
    table["population_difference_error"] = populations.difference_errors

    free_energies = model.free_energies
    if free_energies is not None:
        table["free_energy_kj_mol"] = free_energies.values
        table["free_energy_error_kj_mol"] = free_energies.errors
        table["free_energy_difference_kj_mol"] = free_energies.differences
        table["free_energy_difference_error_kj_mol"] = free_energies.difference_errors

    mean_poses = model.mean_poses
    table["angle_deg"] = mean_poses.angles
    table["angle_low_deg"] = mean_poses.angle_intervals[:, 0]
    table["angle_high_deg"] = mean_poses.angle_intervals[:, 1]
    table["distance_angstrom"] = mean_poses.distances
    table["distance_low_angstrom"] = mean_poses.distance_intervals[:, 0]
    table["distance_high_angstrom"] = mean_poses.distance_intervals[:, 1]
    table["p_value"] = np.array([model.p_value])
    return table


def quote_p_value(p_value: float) -> str:
    """Return a p-value as it is quoted, such as ``p = 0.03`` or ``p < 0.0001``."""
    if p_value < _SMALLEST_P_QUOTED:
        return f"p < {_SMALLEST_P_QUOTED}"
    return f"p = {p_value:.2g}"


def _describe_populations(model: ComparisonModel) -> str:
    if model.n_states == 0:
        return "There are no states, so there are no populations to compare."
    if model.n_states == 1:
        return "All share one state, so there are no populations to compare."

    p_value = quote_p_value(model.p_value)
    if not model.populations_differ:
        return (
            f"No difference in the populations is shown ({p_value}). One of up to "
            f"{100 * model.largest_possible_change():.0f} percentage points is not ruled out."
        )
    condition, state = model.clearest_change()
    percentages = 100 * model.populations.values[:, state]
    return (
        f"The populations differ ({p_value}). State {state_names(model.states)[state]} holds "
        f"{percentages[0]:.0f} % of {model.names[0]}, and "
        f"{percentages[condition]:.0f} % of {model.names[condition]}."
    )


def _describe_mean_pose(model: ComparisonModel, condition: int) -> str:
    mean_poses = model.mean_poses
    angle = mean_poses.angles[condition]
    distance = mean_poses.distances[condition]
    shift = _with_interval(distance, mean_poses.distance_intervals[condition], " Å")

    text = f"In {model.names[condition]} the mean pose is "
    if np.isfinite(angle):
        turn = _with_interval(angle, mean_poses.angle_intervals[condition], "°")
        text += f"turned by {turn} and "
    text += f"shifted by {shift} from that in {model.names[0]}, with 95 % intervals."
    if not np.isfinite(angle):
        text += " The turn is undefined, as there is no one mean orientation."
    return text


def _with_interval(value: float, interval: Floats, unit: str) -> str:
    """Return a value with its interval, such as ``3.2° (1.0 to 5.1)``."""
    low, high = interval
    decimals = 2 if high < 1 else 1
    return f"{value:.{decimals}f}{unit} ({low:.{decimals}f} to {high:.{decimals}f})"


def _table_of_states(model: ComparisonModel) -> list[list[str]]:
    """Return a header, and a row for each state and condition."""
    header = ["state", "condition", "population %", "change"]
    if model.free_energies is not None:
        header += ["ΔG kJ/mol", "ΔΔG"]
    table = [header]
    for state, state_name in enumerate(state_names(model.states)):
        for condition, condition_name in enumerate(model.names.tolist()):
            row = [state_name, condition_name]
            row += _value_and_change(model.populations, condition, state, scale=100)
            if model.free_energies is not None:
                row += _value_and_change(model.free_energies, condition, state, scale=1)
            table.append(row)
    return table


def _value_and_change(quantity: ByCondition, condition: int, state: int, scale: int) -> list[str]:
    """Return the cells of a value and of its change, which is empty for the first condition."""
    value = scale * quantity.values[condition, state]
    error = scale * quantity.errors[condition, state]
    value_cell = f"{value:.1f} ± {error:.1f}"
    if condition == 0:
        return [value_cell, ""]
    change = scale * quantity.differences[condition, state]
    change_error = scale * quantity.difference_errors[condition, state]
    return [value_cell, f"{change:+.1f} ± {change_error:.1f}"]
