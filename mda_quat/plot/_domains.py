"""Rigid domains along the sequence."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from mda_quat._arrays import Ints
from mda_quat.models.base import Finished
from mda_quat.models.domains.model import DomainModel
from mda_quat.plot import _style as style
from mda_quat.plot._models import model_of


def domains(analysis: Finished, *, ax: Axes | None = None) -> Axes:
    """Draw the domains as a band along the sequence, under the fluctuations of the distances.

    The filled curve is each residue's fluctuation against its own domain, and the line against
    the whole selection. What lies between them is the motion of the domains.

    Parameters
    ----------
    analysis : RigidDomains
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    model = model_of(analysis, DomainModel)
    ax = style.flat_axes(ax, (style.WIDTH, 2.9))
    by_residue = model.options.level == "residues"
    rows = np.argsort(model.atoms.indices, kind="stable")
    if by_residue:
        rows = rows[_starts(rows, model.atoms.segids, model.atoms.resids, model.labels)]
    resids, labels = model.atoms.resids[rows], model.labels[rows]
    numbered = by_residue and (np.diff(resids) > 0).all() and np.ptp(resids) < 3 * len(rows)
    places = resids if numbered else np.arange(len(rows))

    edges = np.arange(places[0], places[-1] + 2) - 0.5
    own, whole, domain = np.full((3, len(edges) - 1), np.nan)  # NaN where residues are left out
    own[places - places[0]] = model.fluctuations[rows]
    whole[places - places[0]] = model.global_fluctuations[rows]
    domain[places - places[0]] = np.minimum(labels, len(style.PARTS))
    top = 1.05 * max(np.nanmax(whole), np.nanmax(own), 0.01)
    for number in range(min(model.n_domains, len(style.PARTS) + 1)):
        look = {"fill": True, "color": style.colors(number, style.PARTS), "lw": 0}
        inside = np.where(domain == number, 1.0, np.nan)
        ax.stairs(own * inside, edges, alpha=0.6, label=f"domain {number}", **look)  # type: ignore[arg-type]
        ax.stairs(-0.025 * top * inside, edges, baseline=-0.1 * top, **look)  # type: ignore[arg-type]
    line = ax.stairs(
        whole, edges, baseline=None, color=style.ink(), lw=0.9, label="against all domains"
    )

    ax.set(xlim=edges[[0, -1]], ylim=(-0.1 * top, top), ylabel="Distance fluctuation (Å)")
    ax.set_yticks([y for y in MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(0, top) if y <= top])
    ax.spines["left"].set_bounds(0, top)
    ax.set_xlabel("Residue" if by_residue else "Atom")
    if numbered:
        ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 2.5, 5, 10]))
    else:
        _name_places(ax, model, rows, by_residue)
    style.legend(ax, [*style.numbered_keys("domain", model.n_domains, style.PARTS), line])
    return ax


def _starts(rows: Ints, *columns: Any) -> Ints:
    """Return where in `rows` any of the columns takes a new value."""
    changes = np.any([column[rows][1:] != column[rows][:-1] for column in columns], axis=0)
    return np.flatnonzero(np.append(True, changes))


def _name_places(ax: Axes, model: DomainModel, rows: Ints, by_residue: bool) -> None:
    """Name the ticks of an axis that only counts: atoms, or the residues of several chains."""
    chains = _starts(rows, model.atoms.segids)
    if len(chains) <= 30:
        for start in chains[1:]:
            ax.axvline(start - 0.5, color=style.GUIDE, lw=0.6, ls=":")
    parts: list[Any] = [model.atoms.segids[rows]] if len(chains) > 1 else []
    if by_residue or len(_starts(rows, model.atoms.resids)) > 1:
        parts.append(model.atoms.resids[rows])
    if not by_residue:
        named = (model.atoms.names != "").all()
        parts.append((model.atoms.names if named else model.atoms.indices)[rows])
    most = max(2, int(style.width_of(ax) * (2 if by_residue else 8)))
    ticks = np.arange(0, len(rows), -(-len(rows) // most))
    if by_residue and len(chains) <= most:  # the same places in each chain
        lengths = np.diff(chains, append=len(rows))
        each = most // len(chains)
        ticks = np.unique(chains[:, None] + np.arange(each) * lengths[:, None] // each)
    names = [style.shorten(" ".join(str(part[tick]) for part in parts), 14) for tick in ticks]
    crowded = (max(map(len, names)) + 1) * len(names) > 13 * style.width_of(ax)
    size = "x-small" if crowded else "small"
    ax.set_xticks(ticks, names, size=size, rotation=90 if crowded else 0, **style.PLAIN)
