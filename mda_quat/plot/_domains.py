"""Rigid domains along the sequence."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from mda_quat._arrays import Floats, Ints
from mda_quat.models.base import Finished
from mda_quat.models.domains.model import DividedAtoms, DomainModel
from mda_quat.plot import _style as style
from mda_quat.plot._models import model_of

# Residues stand at their numbers only if these span less than this many times their count.
_MOST_SPAN_PER_RESIDUE = 3
# The axis of the fluctuations spans at least this many Å.
_SHORTEST_AXIS = 0.01
# The band of the domains starts this far below zero, as a fraction of the axis above zero.
_BAND_TOP = 0.025
# The band ends this far below zero, in the same unit.
_BAND_BOTTOM = 0.1
# Up to this many chains are separated by dotted lines.
_MOST_SEPARATED_CHAINS = 30
# At most this many residues to the inch are named.
_RESIDUE_TICKS_PER_INCH = 2
# At most this many atoms to the inch are named.
_ATOM_TICKS_PER_INCH = 8
# The label of a tick is shortened to this many characters.
_LONGEST_LABEL = 14
# Labels that would take more than this many characters to the inch are turned upright.
_CHARACTERS_PER_INCH = 13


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
    atoms = model.atoms
    by_residue = model.options.level == "residues"

    # These are the places among `atoms` of the atoms that are drawn, in the topology's order.
    rows = np.argsort(atoms.indices, kind="stable")
    if by_residue:
        rows = rows[_stretch_starts(atoms.segids[rows], atoms.resids[rows], model.labels[rows])]
    resids = atoms.resids[rows]
    at_resids = by_residue and _can_serve_as_axis(resids)

    _draw_fluctuations(ax, model, rows, positions=resids if at_resids else np.arange(len(rows)))
    ax.set_xlabel("Residue" if by_residue else "Atom")
    if at_resids:
        ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 2.5, 5, 10]))
    else:
        _name_ticks(ax, atoms, rows, by_residue)
    return ax


def _can_serve_as_axis(resids: Ints) -> bool:
    """Return whether residue numbers rise throughout, without too many gaps."""
    is_rising = (np.diff(resids) > 0).all()
    return bool(is_rising and np.ptp(resids) < _MOST_SPAN_PER_RESIDUE * len(resids))


def _stretch_starts(*columns: NDArray[Any]) -> Ints:
    """Return 0, and the indices at which any of the arrays ``(n,)`` takes a new value."""
    has_changed = np.any([column[1:] != column[:-1] for column in columns], axis=0)
    return np.flatnonzero(np.append(True, has_changed))


def _draw_fluctuations(ax: Axes, model: DomainModel, rows: Ints, positions: Ints) -> None:
    """Draw the curves, the band and the legend, for the atoms `rows` at rising `positions`."""
    edges = np.arange(positions[0], positions[-1] + 2) - 0.5

    def along_axis(values: Floats | Ints) -> Floats:
        """Return the value in each step of the axis, which is NaN where a residue is left out."""
        steps = np.full(len(edges) - 1, np.nan)
        steps[positions - positions[0]] = values[rows]
        return steps

    within_domain = along_axis(model.fluctuations)
    against_all = along_axis(model.global_fluctuations)
    # The domains beyond the end of the palette are drawn as one.
    last_drawn_domain = len(style.PARTS)
    domain_of_step = along_axis(np.minimum(model.labels, last_drawn_domain))
    top = 1.05 * max(np.nanmax(against_all), np.nanmax(within_domain), _SHORTEST_AXIS)
    bottom = -_BAND_BOTTOM * top

    for domain in range(min(model.n_domains, last_drawn_domain + 1)):
        color = style.colors(domain, style.PARTS)
        in_domain = domain_of_step == domain
        curve = np.where(in_domain, within_domain, np.nan)
        ax.stairs(curve, edges, fill=True, color=color, lw=0, alpha=0.6, label=f"domain {domain}")
        band = np.where(in_domain, -_BAND_TOP * top, np.nan)
        ax.stairs(band, edges, baseline=bottom, fill=True, color=color, lw=0)
    line = ax.stairs(
        against_all,
        edges,
        baseline=None,
        color=style.text_color(),
        lw=0.9,
        label="against all domains",
    )

    ax.set(xlim=(edges[0], edges[-1]), ylim=(bottom, top), ylabel="Distance fluctuation (Å)")
    ticks = MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(0, top)
    ax.set_yticks([tick for tick in ticks if tick <= top])
    ax.spines["left"].set_bounds(0, top)
    style.legend(ax, [*style.numbered_entries("domain", model.n_domains, style.PARTS), line])


def _name_ticks(ax: Axes, atoms: DividedAtoms, rows: Ints, by_residue: bool) -> None:
    """Name the ticks of an axis that only counts: the atoms, or the residues of several chains."""
    chain_starts = _stretch_starts(atoms.segids[rows])
    if len(chain_starts) <= _MOST_SEPARATED_CHAINS:
        for start in chain_starts[1:]:
            ax.axvline(start - 0.5, color=style.GUIDE, lw=0.6, ls=":")

    # A label has a word from each of these arrays.
    label_columns: list[NDArray[Any]] = []
    if len(chain_starts) > 1:
        label_columns.append(atoms.segids)
    if by_residue or len(_stretch_starts(atoms.resids[rows])) > 1:
        label_columns.append(atoms.resids)
    if not by_residue:
        all_have_names = (atoms.names != "").all()
        label_columns.append(atoms.names if all_have_names else atoms.indices)

    ticks = _choose_ticks(len(rows), chain_starts, style.width_of(ax), by_residue)
    labels = []
    for row in rows[ticks]:
        label = " ".join(str(column[row]) for column in label_columns)
        labels.append(style.shorten(label, _LONGEST_LABEL))

    n_characters = (max(len(label) for label in labels) + 1) * len(labels)
    if n_characters > _CHARACTERS_PER_INCH * style.width_of(ax):
        ax.set_xticks(ticks, labels, size="x-small", rotation=90, **style.PLAIN)
    else:
        ax.set_xticks(ticks, labels, size="small", rotation=0, **style.PLAIN)


def _choose_ticks(n_positions: int, chain_starts: Ints, inches: float, by_residue: bool) -> Ints:
    """Return the positions that are named. Residues are named at like places in each chain."""
    ticks_per_inch = _RESIDUE_TICKS_PER_INCH if by_residue else _ATOM_TICKS_PER_INCH
    most_ticks = max(2, int(inches * ticks_per_inch))
    if by_residue and len(chain_starts) <= most_ticks:
        chain_lengths = np.diff(chain_starts, append=n_positions)
        ticks_per_chain = most_ticks // len(chain_starts)
        within_chain = np.arange(ticks_per_chain) * chain_lengths[:, None] // ticks_per_chain
        return np.unique(chain_starts[:, None] + within_chain)
    return np.arange(0, n_positions, math.ceil(n_positions / most_ticks))
