"""Side chains, helices and subunits."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from mda_quat._arrays import Bools, Floats, Ints
from mda_quat.molecules.helix import helical_residues, screw_of
from mda_quat.molecules.parts.layout import Layout, Part

_MAIN_CHAIN = ("N", "CA", "C", "O", "OXT")
_SHORTEST_HELIX = 5  # residues: over one turn
_CORNER = 50.0  # degrees between the turns on either side; a proline kinks a helix by up to 35
_ENOUGH_REST = 12  # residues outside a helix, for its own chain to be its frame
_LONGEST_PIECE, _OVERLAP = 300, 10  # residues; DSSP takes all pairs, and a helix' bonds are local


def side_chains(layout: Layout) -> Iterator[Part]:
    """Yield each side chain that can turn, with its backbone."""
    structure = layout.structure
    turning = np.char.isupper(structure.letters) & (structure.letters != "P")
    for residue in np.flatnonzero(turning).tolist():
        atoms, alpha = layout.atoms_of(residue), layout.traces[residue]
        body = atoms[~np.isin(structure.names[atoms], _MAIN_CHAIN)]
        if len(body) < 2 or alpha < 0 or not layout.chosen[body].all():
            continue
        if not layout.orients(body):
            body = np.union1d(body, alpha)
        anchor = backbone(layout, residue)
        if anchor is not None and layout.orients(body):
            yield Part(str(layout.labels[residue]), body, anchor)


def backbone(layout: Layout, residue: int) -> Ints | None:
    """Return a residue's N, CA and C; for beads, its backbone bead and the two nearest others."""
    structure, atoms = layout.structure, layout.atoms_of(residue)
    atoms = atoms[np.isin(structure.names[atoms], _MAIN_CHAIN[:3])]
    if len(atoms) < 3:
        chain = layout.chains[layout.chain_of[residue]].residues
        start = np.clip(np.searchsorted(chain, residue) - 1, 0, max(len(chain) - 3, 0))
        three = chain[start : start + 3]
        atoms = layout.trace_of(three) if structure.linked[three[:-1]].all() else atoms
    return atoms if layout.orients(atoms) else None


def helices(layout: Layout) -> Iterator[Part]:
    """Yield the C-alphas of each helix, with those of the rest of its protein."""
    structure = layout.structure
    protein = layout.trace_of(np.flatnonzero(np.char.isupper(structure.letters)))
    chosen = np.bincount(structure.residue, structure.chosen) > 0
    for chain in layout.chains:
        if not (chain.sequence.isupper() and chosen[chain.residues].any()):
            continue
        for piece in np.split(chain.residues, chain.breaks):
            piece = piece[layout.traces[piece] >= 0]
            if len(piece) < _SHORTEST_HELIX:
                continue
            trace = layout.whole(layout.traces[piece])
            for rows in _stretches(_assign(layout, piece, trace) & chosen[piece], trace):
                body = layout.traces[piece[rows]]
                rest = np.setdiff1d(layout.trace_of(chain.residues), body)
                if len(rest) < _ENOUGH_REST:
                    rest = np.setdiff1d(protein, body)
                anchor = rest if len(rest) >= _ENOUGH_REST else None
                yield Part(f"helix {layout.name(body)}", body, anchor)


def subunits(layout: Layout) -> Iterator[Part]:
    """Yield the C-alphas of each chain, with those of the others."""
    structure = layout.structure
    chosen = np.bincount(structure.residue, structure.chosen) > 0
    traces = [layout.trace_of(chain.residues[chosen[chain.residues]]) for chain in layout.chains]
    found = {number: trace for number, trace in enumerate(traces) if layout.orients(trace)}
    for number, body in found.items():
        others = [trace for other, trace in found.items() if other != number]
        if not others:
            rest = (layout.chain_of >= 0) & (layout.chain_of != number)
            others = [layout.trace_of(np.flatnonzero(rest))]
        anchor = np.concatenate(others)
        yield Part(
            f"chain {layout.titles[number]}", body, anchor if layout.orients(anchor) else None
        )


def _assign(layout: Layout, residues: Ints, trace: Floats) -> Bools:
    """Return which residues are helical: by DSSP, or by their C-alphas if that is all there is."""
    from MDAnalysis.analysis.dssp import assign

    structure = layout.structure
    atoms = np.column_stack([structure.named(name)[residues] for name in _MAIN_CHAIN[:4]])
    complete = atoms.min(axis=1) >= 0
    if not complete[1:-1].all() or complete.sum() < _SHORTEST_HELIX + 1:
        return helical_residues(trace)
    rows, found = np.flatnonzero(complete), np.zeros(len(residues), dtype=bool)
    alphas = np.repeat(layout.traces[residues[rows]], 4)
    xyz = structure.apart(alphas, atoms[rows].ravel()).reshape(-1, 4, 3) + trace[rows, None]
    for start in range(0, len(rows), _LONGEST_PIECE):
        part = slice(max(start - _OVERLAP, 0), start + _LONGEST_PIECE + _OVERLAP)
        found[rows[part]] |= assign(xyz[part])[:, 1].astype(bool)
    return found


def _stretches(helical: Bools, trace: Floats) -> Iterator[slice]:
    """Yield each run of helical residues, cut where it turns a corner."""
    edges = np.flatnonzero(np.diff(helical, prepend=False, append=False))
    waiting = list(pairwise(edges.tolist()))[::2]
    while waiting:
        start, stop = waiting.pop(0)
        if stop - start < _SHORTEST_HELIX:
            continue
        windows = (trace[k : k + _SHORTEST_HELIX] for k in range(start, stop - _SHORTEST_HELIX + 1))
        axes = np.array([screw_of(points[:-1], points[1:]).axis for points in windows])
        cosines = np.sum(axes[: 1 - _SHORTEST_HELIX] * axes[_SHORTEST_HELIX - 1 :], axis=1)
        if cosines.min(initial=1) < np.cos(np.radians(_CORNER)):
            corner = start + int(cosines.argmin()) + _SHORTEST_HELIX - 1
            waiting[:0] = (start, corner), (corner + 1, stop)
        else:
            yield slice(start, stop)
