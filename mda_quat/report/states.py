"""The summary and the table of a distribution of orientations."""

import numpy as np

from mda_quat._arrays import Floats
from mda_quat._caveats import advise
from mda_quat._wording import MOST_LISTED, count, rounded
from mda_quat.models.states.model import StatesModel
from mda_quat.report import fit as fit_report
from mda_quat.report.summary import Columns, Summary

# These facts of the fit are left out, because the mean and the spread take their place.
_FIT_FACTS_LEFT_OUT = ("angle", "RMSD", "anchored RMSD", "ambiguous")
# A column gets a second decimal if all its errors are below this, in the unit of the column.
_SMALL_ERROR = 0.3

_CAPTION = (
    "Each orientation as a point in the ball of turns about the mean, with an ellipsoid for "
    "each state; the populations; the angles beside those of free rotation; and the angle "
    "against time."
)


def summary(title: str, model: StatesModel) -> Summary:
    """Return the facts of the fit, followed by those of the mean and of the states."""
    of_fit = fit_report.summary(title, model)
    facts = [(label, text) for label, text in of_fit.facts if label not in _FIT_FACTS_LEFT_OUT]
    facts.append(("mean", _describe_mean(model)))
    facts.append(("spread", _describe_spread(model)))
    facts += _facts_of_states(model)
    facts += model.notes
    # The fit's first paragraph is on turning, and the states take its place. The others are on
    # whether the fit can be trusted.
    paragraphs = [*_describe_states(model), *of_fit.paragraphs[1:]]
    return Summary(
        title=title,
        facts=facts,
        table=_table_of_states(model) if model.n_states else of_fit.table,
        headline=f"Orientational states of {fit_report.subject(model.poses)}",
        paragraphs=paragraphs,
        caption=_CAPTION,
    )


def columns(model: StatesModel) -> Columns:
    """Return the table of the fit, with the turn, the weight and the state of each pose."""
    more: Columns = {}
    for index, axis in enumerate("xyz"):
        more[f"turn_{axis}"] = model.body_means.turns[..., index]
    if model.fit.frame_weights is not None:
        more["frame_weight"] = model.fit.frame_weights
    more["state"] = model.labels
    return fit_report.columns(model, more)


def state_names(model: StatesModel) -> list[str]:
    """Return the number of each state, with a word for the free one."""
    names = []
    for state, is_free in enumerate(model.is_free):
        names.append(f"{state} (free)" if is_free else str(state))
    return names


def _describe_mean(model: StatesModel) -> str:
    means = model.body_means
    bodies = model.poses.bodies
    if bodies.shape:
        if means.n_ambiguous:
            return f"undefined for {means.n_ambiguous} of {len(bodies)} bodies"
        return "one for each body"
    if means.n_ambiguous:
        return "undefined"
    return f"{means.angles[0]:.1f}° from the reference"


def _describe_spread(model: StatesModel) -> str:
    means = model.body_means
    if model.poses.bodies.shape:
        return f"{means.smallest_spread:.3g}° to {means.largest_spread:.3g}°"
    return f"{means.spreads[0]:.3g}° about the mean"


def _facts_of_states(model: StatesModel) -> list[tuple[str, str]]:
    if model.mixture is None:
        return [("states", "not pooled, as the bodies share no template")]

    states = f"{model.n_states}, from {count(model.mixture.n_components_, 'Gaussian')}"
    if model.is_uniform and model.n_states:
        states += ", by position alone; no preferred orientation"
    elif model.is_uniform:
        states = "no preferred orientation"
    entropies = f"{model.entropy:.2f} k (mixture), {model.neighbor_entropy:.2f} k (neighbours)"
    facts = [
        ("states", states),
        ("samples", f"about {model.n_independent:.0f} independent within states"),
        ("entropy", f"{entropies}, against free rotation"),
    ]
    if model.n_states > 1 and model.kinetics.rates is not None:
        facts.append(("rates", _describe_rates(model)))
    return facts


def _describe_rates(model: StatesModel) -> str:
    if model.misses_short_stays:
        return "too low, and dwell times too long: stays between frames go unseen"
    if model.kinetics.is_markovian is None:
        return "too few passages to test"
    return "Markovian" if model.kinetics.is_markovian else "not Markovian"


def _describe_states(model: StatesModel) -> list[str]:
    """Return the paragraphs that say how many states there are, and what the largest are like."""
    if model.mixture is None:
        text = (
            "The bodies have different references, so their states are not pooled. Each has a "
            f"mean and a spread of its own, from {_describe_spread(model)}. "
        )
        advice = advise(
            "To find states, [take one with .body(name), or give one template as reference=, "
            "and as anchor_reference= if each has an anchor|select one, or give --template]."
        )
        return [text + advice]

    seen_from = fit_report.seen_from(model.poses)
    if model.is_uniform:
        text = f"There is no preferred orientation {seen_from}."
        if model.n_states:
            text += f" There are {count(model.n_states, 'state')}, by position alone."
        return [text]

    if model.n_states == 1:
        widths = ", ".join(f"{width:.3g}°" for width in model.shapes.widths[0])
        text = (
            f"There is one orientational state {seen_from}. Its widths, as standard deviations "
            f"about its principal axes, are {widths}. "
            f"Frame {model.representatives.frames[0]} shows it."
        )
        return [text]

    paragraphs = [f"There are {model.n_states} orientational states {seen_from}."]
    for state in range(min(model.n_states, MOST_LISTED)):
        paragraphs.append(_describe_one_state(model, state))
    return paragraphs


def _describe_one_state(model: StatesModel, state: int) -> str:
    name = state_names(model)[state]
    text = f"State {name} holds {_population_cells(model)[state]} % of the frames"
    free_energies = _free_energy_cells(model)
    if state > 0 and free_energies is not None:
        text += f", which puts it {free_energies[state]} kJ/mol above state 0"

    text += f". It is entered {count(model.kinetics.visits[state], 'time')}"
    dwell_time = model.kinetics.dwell_times[state]
    if np.isfinite(dwell_time):
        text += f", and lasts {rounded(dwell_time)} ps on average"
    text += "."

    frame = model.representatives.frames[state]
    if frame >= 0:
        text += f" Frame {frame} shows it."
    return text


def _table_of_states(model: StatesModel) -> list[list[str]]:
    """Return a header, and a row for each state."""
    shapes = model.shapes
    cells = {"state": state_names(model), "population %": _population_cells(model)}
    free_energies = _free_energy_cells(model)
    if free_energies is not None:
        cells["ΔG kJ/mol"] = free_energies
    cells["angle °"] = [f"{angle:.1f}" for angle in shapes.angles]
    cells["widths °"] = _width_cells(shapes.widths, ".3g")
    if model.options.translation:
        cells["widths Å"] = _width_cells(shapes.center_widths, ".2f")
    cells["dwell ps"] = [f"{time:.4g}" for time in model.kinetics.dwell_times]
    cells["visits"] = [str(visits) for visits in model.kinetics.visits]
    cells["frame"] = [str(frame) for frame in model.representatives.frames]
    if model.timeline.members:
        cells["of run"] = [str(run) for run in model.representatives.runs]

    header = list(cells)
    rows = [list(row) for row in zip(*cells.values(), strict=True)]
    return [header, *rows]


def _population_cells(model: StatesModel) -> list[str]:
    """Return the population of each state with its error, in percent."""
    occupancy = model.occupancy
    return _cells_with_errors(100 * occupancy.populations, 100 * occupancy.population_errors)


def _free_energy_cells(model: StatesModel) -> list[str] | None:
    """Return the free energy of each state with its error, or None without a temperature."""
    occupancy = model.occupancy
    if occupancy.free_energies is None or occupancy.free_energy_errors is None:
        return None
    return _cells_with_errors(occupancy.free_energies, occupancy.free_energy_errors)


def _cells_with_errors(values: Floats, errors: Floats) -> list[str]:
    decimals = 2 if 0 < errors.max(initial=0) < _SMALL_ERROR else 1
    return [
        f"{value:.{decimals}f} ± {error:.{decimals}f}"
        for value, error in zip(values, errors, strict=True)
    ]


def _width_cells(widths: Floats, number_format: str) -> list[str]:
    """Return the three widths of each state as one cell."""
    return [" ".join(format(width, number_format) for width in row) for row in widths]
