"""The populations of the states, as bars with their errors."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from mda_quat._arrays import Floats
from mda_quat.models.base import Finished
from mda_quat.models.states.model import StatesModel
from mda_quat.plot import _style as style
from mda_quat.plot._models import model_of
from mda_quat.report.states import state_names

# From this many states on, the error bars have no caps.
_MANY_STATES = 12
# The values are written above the bars if there are at most this many bars to the inch.
_VALUES_PER_INCH = 1.6
# At most about this many bars to the inch are named below the axis.
_NAMES_PER_INCH = 5


def populations(analysis: Finished, *, ax: Axes | None = None) -> Axes:
    """Draw the population of each state, with its standard error.

    Parameters
    ----------
    analysis : OrientationDistribution
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    model = model_of(analysis, StatesModel)
    ax = style.flat_axes(ax, (3.4, 2.8))
    ax.set(xlabel="State", ylabel="Population (%)")
    if model.n_states < 2:
        ax.set(xticks=[], yticks=[])
        style.notice(ax, "One state holds all frames" if model.n_states else why_no_states(model))
        ax.set_axis_off()
        return ax

    states = np.arange(model.n_states)
    percents = 100 * model.occupancy.populations
    errors = 100 * model.occupancy.population_errors
    ax.bar(states, percents, width=0.7, color=style.colors(states))
    # If an error is unknown, any population is possible.
    bar_lengths = error_bar_lengths(percents, np.where(np.isfinite(errors), errors, 100))
    cap_size = 3 if model.n_states < _MANY_STATES else 0
    ax.errorbar(
        states, percents, bar_lengths, fmt="none", ecolor=style.text_color(), lw=1, capsize=cap_size
    )

    tops = percents + bar_lengths[1]
    if model.n_states <= _VALUES_PER_INCH * style.width_of(ax):
        for state in states:
            ax.annotate(
                style.with_error(percents[state], errors[state]),
                xy=(state, tops[state]),
                xytext=(0, 4),
                textcoords="offset points",
                ha="center",
                size="small",
            )
    ax.set(xlim=(-0.6, states[-1] + 0.6), ylim=(0, 1.15 * tops.max()))
    _set_ticks(ax, state_names(model))
    return ax


def error_bar_lengths(percents: Floats, errors: Floats) -> Floats:
    """Return how far error bars reach down and up, ``(2, n)``, if they end at 0 % and 100 %."""
    return np.array([np.minimum(errors, percents), np.clip(100 - percents, 0, errors)])


def why_no_states(model: StatesModel) -> str:
    """Return the reason why a distribution has no states."""
    if model.is_uniform:
        return "No preferred orientation"
    return "No states: the bodies differ"


def _set_ticks(ax: Axes, names: list[str]) -> None:
    """Name as many states as there is room for, and put no tick above 100 %."""
    room_for_names = int(_NAMES_PER_INCH * style.width_of(ax) + 1)
    stride = 1 + len(names) // room_for_names
    ax.set_xticks(range(0, len(names), stride), names[::stride])
    bottom, top = ax.get_ylim()
    ticks = MaxNLocator(5, steps=[1, 2, 2.5, 5, 10]).tick_values(bottom, top)
    ax.set_yticks([tick for tick in ticks if tick <= min(100, top)])
