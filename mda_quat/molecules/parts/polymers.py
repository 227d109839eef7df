"""The parts of proteins and nucleic acids: side chains, helices and whole chains."""

from collections.abc import Iterator

import numpy as np

from mda_quat._arrays import Bools, Floats, Ints
from mda_quat.molecules.helix import fit_helix_step, helical_residues
from mda_quat.molecules.parts.layout import MoleculeLayout, RigidPart

# These heavy atoms of an amino acid do not belong to its side chain.
_MAIN_CHAIN_ATOMS = ("N", "CA", "C", "O", "OXT")
# These atoms are the anchor of a side chain.
_ANCHOR_ATOMS = ("N", "CA", "C")
# DSSP needs these atoms of each residue, in this order.
_DSSP_ATOMS = ("N", "CA", "C", "O")
# A helix has at least this many residues, which is more than one turn.
_MIN_HELIX_RESIDUES = 5
# A helix is cut where the axes of neighbouring turns differ by more than this, in degrees. A
# proline kinks a helix by up to 35°.
_MAX_KINK_ANGLE = 50.0
# The anchor of a helix needs at least this many residues outside the helix.
_MIN_ANCHOR_RESIDUES = 12
# DSSP compares all pairs of residues, so it is given at most this many new residues at a time.
_DSSP_WINDOW = 300
# Its windows are extended by this many residues on both sides, as a helix's hydrogen bonds are
# local.
_DSSP_OVERLAP = 10


def side_chains(layout: MoleculeLayout) -> Iterator[RigidPart]:
    """Yield each side chain that can turn, anchored on its backbone."""
    structure = layout.structure
    can_turn = np.char.isupper(structure.one_letter_codes) & (structure.one_letter_codes != "P")
    for residue in np.flatnonzero(can_turn).tolist():
        atoms = layout.atoms_of(residue)
        alpha_carbon = layout.trace_atoms[residue]
        body = atoms[~np.isin(structure.names[atoms], _MAIN_CHAIN_ATOMS)]
        if len(body) < 2 or alpha_carbon < 0 or not layout.selected[body].all():
            continue
        if not layout.defines_orientation(body):
            body = np.union1d(body, alpha_carbon)
        anchor = backbone_anchor(layout, residue)
        if anchor is not None and layout.defines_orientation(body):
            yield RigidPart(str(layout.residue_labels[residue]), body, anchor)


def backbone_anchor(layout: MoleculeLayout, residue: int) -> Ints | None:
    """Return a residue's N, CA and C, or None if its backbone defines no orientation.

    A residue of beads gets its backbone bead and those of its two nearest neighbours in the chain.
    """
    structure = layout.structure
    atoms = layout.atoms_of(residue)
    anchor = atoms[np.isin(structure.names[atoms], _ANCHOR_ATOMS)]
    if len(anchor) < 3:
        chain = layout.chains[layout.chain_of_residue[residue]].residues
        last_start = max(len(chain) - 3, 0)
        start = np.clip(np.searchsorted(chain, residue) - 1, 0, last_start)
        three_residues = chain[start : start + 3]
        if structure.linked_to_next[three_residues[:-1]].all():
            anchor = layout.trace_atoms_of(three_residues)
    return anchor if layout.defines_orientation(anchor) else None


def helices(layout: MoleculeLayout) -> Iterator[RigidPart]:
    """Yield the C-alphas of each helix, anchored on the other C-alphas of its protein."""
    structure = layout.structure
    protein_trace = layout.trace_atoms_of(
        np.flatnonzero(np.char.isupper(structure.one_letter_codes))
    )
    is_selected = structure.count_by_residue(structure.selected) > 0
    for chain in layout.chains:
        if not (chain.sequence.isupper() and is_selected[chain.residues].any()):
            continue
        chain_trace = layout.trace_atoms_of(chain.residues)
        for piece in np.split(chain.residues, chain.breaks):
            residues = piece[layout.trace_atoms[piece] >= 0]
            if len(residues) < _MIN_HELIX_RESIDUES:
                continue
            trace = layout.whole_positions(layout.trace_atoms[residues])
            is_helical = _is_helical(layout, residues, trace) & is_selected[residues]
            for rows in _straight_helices(is_helical, trace):
                body = layout.trace_atoms[residues[rows]]
                anchor = _helix_anchor(body, chain_trace, protein_trace)
                yield RigidPart(f"helix {layout.residue_range_name(body)}", body, anchor)


def _helix_anchor(helix: Ints, chain_trace: Ints, protein_trace: Ints) -> Ints | None:
    """Return the rest of the helix's chain, or of all protein if that is too little, or None."""
    for trace in (chain_trace, protein_trace):
        anchor = np.setdiff1d(trace, helix)
        if len(anchor) >= _MIN_ANCHOR_RESIDUES:
            return anchor
    return None


def subunits(layout: MoleculeLayout) -> Iterator[RigidPart]:
    """Yield the C-alphas of each selected chain, anchored on those of the other chains.

    The other chains are the selected ones. If only one chain is selected, they are all others.
    """
    structure = layout.structure
    is_selected = structure.count_by_residue(structure.selected) > 0
    traces = {}
    for index, chain in enumerate(layout.chains):
        trace = layout.trace_atoms_of(chain.residues[is_selected[chain.residues]])
        if layout.defines_orientation(trace):
            traces[index] = trace
    for index, body in traces.items():
        if len(traces) > 1:
            anchor = np.concatenate([trace for other, trace in traces.items() if other != index])
        else:
            in_other_chain = (layout.chain_of_residue >= 0) & (layout.chain_of_residue != index)
            anchor = layout.trace_atoms_of(np.flatnonzero(in_other_chain))
        name = f"chain {layout.chain_names[index]}"
        yield RigidPart(name, body, anchor if layout.defines_orientation(anchor) else None)


def _is_helical(layout: MoleculeLayout, residues: Ints, trace: Floats) -> Bools:
    """Return which `residues` of an unbroken piece are helical.

    DSSP decides if the backbone is complete. Otherwise the whole `trace` ``(n, 3)`` decides.
    """
    from MDAnalysis.analysis.dssp import assign

    structure = layout.structure
    atoms = np.column_stack([structure.atom_named(name)[residues] for name in _DSSP_ATOMS])
    is_complete = atoms.min(axis=1) >= 0
    # The first and the last residue may be caps, which lack some of the atoms.
    if not is_complete[1:-1].all() or is_complete.sum() < _MIN_HELIX_RESIDUES + 1:
        return helical_residues(trace)

    # Each atom is put in the periodic image that is nearest to its C-alpha in the whole trace.
    rows = np.flatnonzero(is_complete)
    alpha_carbons = np.repeat(layout.trace_atoms[residues[rows]], len(_DSSP_ATOMS))
    offsets = structure.vectors_between(alpha_carbons, atoms[rows].ravel())
    positions = offsets.reshape(-1, len(_DSSP_ATOMS), 3) + trace[rows, None]

    is_helical = np.zeros(len(residues), dtype=bool)
    for start in range(0, len(rows), _DSSP_WINDOW):
        window = slice(max(start - _DSSP_OVERLAP, 0), start + _DSSP_WINDOW + _DSSP_OVERLAP)
        # The three columns of the assignment are loop, helix and strand.
        is_helical[rows[window]] |= assign(positions[window])[:, 1].astype(bool)
    return is_helical


def _straight_helices(is_helical: Bools, trace: Floats) -> Iterator[slice]:
    """Yield the rows of each run of helical residues, cut where the run has a sharp kink."""
    edges = np.flatnonzero(np.diff(is_helical, prepend=False, append=False)).tolist()
    for start, stop in zip(edges[::2], edges[1::2], strict=True):
        yield from _cut_at_kinks(trace, start, stop)


def _cut_at_kinks(trace: Floats, start: int, stop: int) -> Iterator[slice]:
    """Yield the straight stretches of the helical rows from `start` to `stop`, if long enough."""
    if stop - start < _MIN_HELIX_RESIDUES:
        return
    turn_axes = []
    for first in range(start, stop - _MIN_HELIX_RESIDUES + 1):
        points = trace[first : first + _MIN_HELIX_RESIDUES]
        turn_axes.append(fit_helix_step(points[:-1], points[1:]).axis)
    axes = np.array(turn_axes)

    # The turn that ends at a residue is compared with the turn that starts at that residue.
    offset = _MIN_HELIX_RESIDUES - 1
    cosines = np.sum(axes[:-offset] * axes[offset:], axis=1)
    if cosines.min(initial=1) < np.cos(np.radians(_MAX_KINK_ANGLE)):
        kink = start + int(cosines.argmin()) + offset
        yield from _cut_at_kinks(trace, start, kink)
        yield from _cut_at_kinks(trace, kink + 1, stop)
    else:
        yield slice(start, stop)
