"""Order parameters and NMR relaxation, along a sequence or a lipid's chain."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mda_quat._arrays import Floats, Ints, as_array, check_choice
from mda_quat.models.bonds.model import BondModel
from mda_quat.plot import _style as style
from mda_quat.plot._models import model_of

_RATES = {"r1": "$R_1$ (1/s)", "r2": "$R_2$ (1/s)", "noe": "NOE", "s2": "S²"}


def order_profile(analysis: Any, *, ax: Axes | None = None) -> Axes:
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
    chain, ax = model.labels.is_along_a_chain, style.flat_axes(ax, (style.WIDTH, 3.0))
    order, _ = model.order_parameters(by=None if chain else "name")
    look: dict[str, Any] = {"marker": "o", "ms": 3, "lw": 1, "elinewidth": 0.6}
    if chain:
        places, label = _along(model.labels.resids)
        ax.errorbar(places, order.s2, np.nan_to_num(order.s2_error), color=style.DATA, **look)
        ax.set(xlabel=label, ylabel="Order parameter S²", ylim=(0, 1.03))
        return ax
    kinds, _, atoms = np.char.rpartition(order.names, " ").T
    names = sorted(set(atoms), key=lambda name: (name[:2], len(name), name))
    keys = []
    for number, kind in enumerate(dict.fromkeys(kinds)):
        values, color = np.full((2, len(names)), np.nan), style.colors(number)
        values[:, [names.index(name) for name in atoms[kinds == kind]]] = (
            -order.p2[kinds == kind],
            np.nan_to_num(order.p2_error[kinds == kind]),
        )
        for rows in np.split(
            np.arange(len(names)),
            [k for k in range(1, len(names)) if names[k][:2] != names[k - 1][:2]],
        ):
            ax.errorbar(rows, values[0, rows], values[1, rows], color=color, **look)
        keys.append(style.key(kind or "all", color))
    every = 1 + len(names) // int(7 * style.width_of(ax))
    ax.set_xticks(
        range(0, len(names), every), names[::every], rotation=90, size="x-small", **style.PLAIN
    )
    ax.axhline(0, color=style.GUIDE, lw=0.5, zorder=0)
    ax.set(xlabel="Atom", ylabel="Order parameter −P2")
    style.legend(ax, keys)
    return ax


def relaxation(rates: Any, measured: Mapping[str, Any] | None = None) -> Figure:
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
        check_choice(name, "A key of measured", tuple(_RATES))
    (places, label), names = (
        _along(rates.resids),
        [name for name in _RATES if name != "s2" or name in measured],
    )
    points = {
        name: _measured(values, rates.resids, places, name) for name, values in measured.items()
    }
    figure = style.new_figure(style.WIDTH, 1.0 + 1.4 * len(names))
    axes, ours, theirs = figure.subplots(len(names), sharex=True), style.colors(0), style.colors(1)
    for ax, name in zip(map(style.flat_axes, axes), names, strict=True):
        faces = np.where(rates.converged[:, None], ours, (1, 1, 1, 1))
        ax.plot(places, getattr(rates, name), color=ours, lw=0.7)
        ax.scatter(
            places, getattr(rates, name), s=11, c=faces, edgecolors=[tuple(ours)], lw=0.7, zorder=3
        )
        if name in points:
            ax.errorbar(*points[name], fmt="s", ms=3, color=theirs, elinewidth=0.6)
        ax.set_ylabel(_RATES[name])
    axes[-1].set_xlabel(label)
    keys = [style.key("simulated", ours)] + [style.key("run too short", ours, mfc="white")] * (
        not rates.converged.all()
    )
    style.legend(axes[0], keys + [style.key("measured", theirs, "s")] * bool(measured))
    figure.align_ylabels(axes)
    return figure


def _along(resids: Ints) -> tuple[Ints, str]:
    if (np.diff(resids) >= 0).all():
        return resids, "Residue"
    return np.cumsum(np.append(1, np.diff(resids) != 0)), "Residue, counted along the chains"


def _measured(values: Any, resids: Ints, places: Ints, name: str) -> tuple[Floats, Floats, Floats]:
    """Return the places, the values and their errors."""
    if not hasattr(values, "items"):
        return places.astype(float), as_array(values, name, resids.shape), np.zeros(len(resids))
    rows = [
        (place, *np.append(value, 0)[:2])
        for resid, value in values.items()
        for place in (np.unique(places[resids == resid]) if places is not resids else [resid])
    ]
    x, y, errors = np.array(rows, dtype=float).reshape(-1, 3).T
    return x, y, errors
