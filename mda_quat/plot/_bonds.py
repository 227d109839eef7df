"""Order parameters and NMR relaxation, along a sequence or a lipid's chain."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mda_quat._arrays import Bools, Floats, Ints, as_array, check_choice
from mda_quat.models.base import Finished
from mda_quat.models.bonds.model import BondModel, Relaxation
from mda_quat.plot import _style as style
from mda_quat.plot._models import model_of

# These quantities of the relaxation can be drawn, and have these labels.
_RELAXATION_LABELS = {"r1": "$R_1$ (1/s)", "r2": "$R_2$ (1/s)", "noe": "NOE", "s2": "S²"}
# Order parameters are drawn with these options of ``errorbar``.
_ORDER_OPTIONS: dict[str, Any] = {"marker": "o", "ms": 3, "lw": 1, "elinewidth": 0.6}
# The atoms of one chain of a lipid share this many first characters of their names, as in C21, C22.
_CHAIN_PREFIX_LENGTH = 2
# At most about this many atoms to the inch are named below the axis.
_NAMES_PER_INCH = 7
# This is white as RGBA, which fills an open dot.
_WHITE = (1, 1, 1, 1)


class _ResidueAxis(NamedTuple):
    """Where the bonds stand along a sequence."""

    resids: Ints  #: (n_bonds,)
    positions: Ints  #: (n_bonds,)
    is_counted: bool  #: Whether the positions count the residues, and are not their numbers.

    @classmethod
    def of(cls, resids: Ints) -> "_ResidueAxis":
        """Take the residues' numbers, or count the residues if the numbers start over."""
        steps = np.diff(resids)
        if (steps >= 0).all():
            return cls(resids, resids, is_counted=False)
        starts_residue = np.append(True, steps != 0)
        return cls(resids, np.cumsum(starts_residue), is_counted=True)

    @property
    def label(self) -> str:
        """The label of the axis."""
        return "Residue, counted along the chains" if self.is_counted else "Residue"

    def positions_of(self, resid: int) -> list[int]:
        """Return where a residue number stands, which may be once in each chain."""
        if self.is_counted:
            return np.unique(self.positions[self.resids == resid]).tolist()
        return [resid]


class _ExperimentalValues(NamedTuple):
    """A user's measured values of one quantity. The arrays are ``(n,)``."""

    positions: Floats
    values: Floats
    errors: Floats


def order_profile(analysis: Finished, *, ax: Axes | None = None) -> Axes:
    """Draw the order of bonds, with standard errors.

    For a protein or a nucleic acid that is S² along the sequence. For lipids and other molecules
    it is -P2 to the z axis, by the name of the bond's first atom, with a line for each kind.

    Parameters
    ----------
    analysis : BondOrientations
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    model = model_of(analysis, BondModel)
    ax = style.flat_axes(ax, (style.WIDTH, 3.0))
    if model.labels.is_along_a_chain:
        _draw_s2_by_residue(ax, model)
    else:
        _draw_p2_by_atom_name(ax, model)
    return ax


def _draw_s2_by_residue(ax: Axes, model: BondModel) -> None:
    order, _caveats = model.order_parameters()
    axis = _ResidueAxis.of(model.labels.resids)
    errors = np.nan_to_num(order.s2_error)
    ax.errorbar(axis.positions, order.s2, errors, color=style.DATA, **_ORDER_OPTIONS)
    ax.set(xlabel=axis.label, ylabel="Order parameter S²", ylim=(0, 1.03))


def _draw_p2_by_atom_name(ax: Axes, model: BondModel) -> None:
    """Draw -P2 in one colour for each kind of residue, with a line for each of its chains."""
    order, _caveats = model.order_parameters(by="name")
    # Each group of bonds has a name such as "POPC C22".
    resnames, _, atom_names = np.char.rpartition(order.names, " ").T
    axis_names = sorted(set(atom_names), key=_order_along_chains)
    chains = _split_into_chains(axis_names)

    entries = []
    for number, resname in enumerate(dict.fromkeys(resnames)):
        in_residue = resnames == resname
        positions = [axis_names.index(name) for name in atom_names[in_residue]]
        values = np.full(len(axis_names), np.nan)
        values[positions] = -order.p2[in_residue]
        errors = np.full(len(axis_names), np.nan)
        errors[positions] = np.nan_to_num(order.p2_error[in_residue])
        color = style.colors(number)
        for chain in chains:
            ax.errorbar(chain, values[chain], errors[chain], color=color, **_ORDER_OPTIONS)
        entries.append(style.legend_entry(resname if resname else "all", color))

    stride = 1 + len(axis_names) // int(_NAMES_PER_INCH * style.width_of(ax))
    ticks = range(0, len(axis_names), stride)
    ax.set_xticks(ticks, axis_names[::stride], rotation=90, size="x-small", **style.PLAIN)
    style.draw_zero_line(ax)
    ax.set(xlabel="Atom", ylabel="Order parameter −P2")
    style.legend(ax, entries)


def _order_along_chains(atom_name: str) -> tuple[str, int, str]:
    """Return a key that sorts atoms by their chain, and then so that C29 comes before C210."""
    return atom_name[:_CHAIN_PREFIX_LENGTH], len(atom_name), atom_name


def _split_into_chains(sorted_names: list[str]) -> list[Ints]:
    """Return the indices of the names that belong to each chain."""
    prefixes = [name[:_CHAIN_PREFIX_LENGTH] for name in sorted_names]
    starts = [index for index in range(1, len(prefixes)) if prefixes[index] != prefixes[index - 1]]
    return np.split(np.arange(len(prefixes)), starts)


def relaxation(rates: Relaxation, measured: Mapping[str, Any] | None = None) -> Figure:
    """Draw R1, R2 and the NOE along the sequence, beside measured values.

    Parameters
    ----------
    rates
        What `mda_quat.BondOrientations.relaxation` returns. Bonds for which the run is too short
        are drawn open.
    measured : dict, optional
        From ``"r1"``, ``"r2"``, ``"noe"`` or ``"s2"`` to a dict from a residue's number to its
        value, or to a value and its error; or to an array with a value for each bond.

    Returns
    -------
    matplotlib.figure.Figure
    """
    if not hasattr(rates, "noe"):
        raise TypeError(
            f"This plot needs what BondOrientations.relaxation returns, got {type(rates).__name__}."
        )
    measured = dict(measured or {})
    for name in measured:
        check_choice(name, "A key of measured", tuple(_RELAXATION_LABELS))
    axis = _ResidueAxis.of(rates.resids)
    experiments = {name: _read_measured(values, name, axis) for name, values in measured.items()}
    simulated = {"r1": rates.r1, "r2": rates.r2, "noe": rates.noe}
    if "s2" in measured:
        simulated["s2"] = rates.s2

    figure = style.new_figure(style.WIDTH, 1.0 + 1.4 * len(simulated))
    panels = figure.subplots(len(simulated), sharex=True)
    simulated_color = style.colors(0)
    measured_color = style.colors(1)
    for ax, (name, values) in zip(panels, simulated.items(), strict=True):
        style.flat_axes(ax)
        _draw_simulated(ax, axis.positions, values, rates.converged, simulated_color)
        if name in experiments:
            ax.errorbar(*experiments[name], fmt="s", ms=3, color=measured_color, elinewidth=0.6)
        ax.set_ylabel(_RELAXATION_LABELS[name])
    panels[-1].set_xlabel(axis.label)

    entries = [style.legend_entry("simulated", simulated_color)]
    if not rates.converged.all():
        entries.append(style.legend_entry("run too short", simulated_color, mfc="white"))
    if measured:
        entries.append(style.legend_entry("measured", measured_color, "s"))
    style.legend(panels[0], entries)
    figure.align_ylabels(panels)
    return figure


def _draw_simulated(
    ax: Axes, positions: Ints, values: Floats, is_converged: Bools, color: Floats
) -> None:
    """Draw a line with a dot for each bond, which is open if the value has not converged."""
    ax.plot(positions, values, color=color, lw=0.7)
    fills = np.where(is_converged[:, None], color, _WHITE)
    ax.scatter(positions, values, s=11, c=fills, edgecolors=[tuple(color)], lw=0.7, zorder=3)


def _read_measured(given: Any, name: str, axis: _ResidueAxis) -> _ExperimentalValues:
    """Read a user's array with a value for each bond, or a mapping from residue numbers."""
    if not hasattr(given, "items"):
        values = as_array(given, name, axis.resids.shape)
        return _ExperimentalValues(axis.positions.astype(float), values, np.zeros(len(values)))
    rows = []
    for resid, entry in given.items():
        # An entry is a value and its error, or a value alone, whose error is then 0.
        value_and_error = np.append(entry, 0)[:2]
        for position in axis.positions_of(resid):
            rows.append((position, *value_and_error))
    positions, values, errors = np.array(rows, dtype=float).reshape(-1, 3).T
    return _ExperimentalValues(positions, values, errors)
