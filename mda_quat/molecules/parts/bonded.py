"""Rings, and the pieces between rotatable bonds: what the graph of heavy atoms shows."""

from collections.abc import Iterator

import numpy as np

from mda_quat._arrays import Bools, Ints, norm
from mda_quat.molecules import graphs, topology
from mda_quat.molecules.parts.layout import Layout, Part
from mda_quat.molecules.parts.polymers import backbone

Neighbours = dict[int, list[int]]

_LARGEST_RING = 8  # atoms: a larger one is a flexible loop
_AROMATIC = "FYWH"
# The χ angles that have distinct wells, where there is more than one.
_ROTAMERIC = {"L": 2, "I": 2, "E": 2, "Q": 2, "M": 3, "R": 3, "K": 4, "H": 2, "W": 2}
# Å below which a bond between these elements is double. Conjugated single bonds are longer by
# 0.05 or more, which is twice what heat does to them.
_DOUBLE = {("C", "C"): 1.39, ("C", "N"): 1.31, ("N", "N"): 1.30}
_CARBONYL = {"O": 1.32, "S": 1.73}  # Å, likewise


def rings(layout: Layout, among: Bools | bool = True) -> Iterator[Part]:
    """Yield each ring, or system of fused rings, with its stem; `among` flags the residues."""
    structure = layout.structure
    touched = (np.bincount(structure.residue, structure.chosen) > 0) & ~structure.water & among
    of_beads = touched & layout.beads & np.char.isupper(structure.letters)
    found = list(_bead_rings(layout, of_beads))
    atoms = np.flatnonzero(layout.usable & (touched & ~of_beads)[structure.residue])
    bonds = graphs.heavy_bonds(structure, atoms) if len(atoms) else np.empty((0, 2), np.intp)
    around = _neighbours(bonds)
    small = [(a, b) for a, b in bonds[~_bridges(bonds)].tolist() if _in_small_ring(a, b, around)]
    for ring in _pieces(np.unique(small).astype(np.intp), np.array(small, np.intp).reshape(-1, 2)):
        of_backbone = np.isin(ring, layout.traces).any()  # proline, and the sugar of a nucleotide
        if layout.chosen[ring].all() and not of_backbone and layout.orients(ring):
            stem = _stem(layout, ring, around)
            found.append(
                Part(layout.name(ring), ring, layout.pocket(ring) if stem is None else stem)
            )
    names = [part.name for part in found]
    for part in sorted(found, key=lambda part: part.body[0]):
        alone = names.count(part.name) == 1 and structure.in_polymer[part.body[0]]
        yield (
            part
            if alone
            else part._replace(name=f"{part.name} ring {layout.atom_name(part.body[0])}")
        )


def fragments(layout: Layout) -> Iterator[Part]:
    """Yield the pieces of each molecule, each with the piece that it hangs from."""
    structure = layout.structure
    atoms = np.flatnonzero(layout.chosen & ~structure.water[structure.residue])
    for molecule, bonds in molecules(layout, atoms):
        yield from cut(layout, molecule, bonds)


def molecules(layout: Layout, atoms: Ints) -> Iterator[tuple[Ints, Ints]]:
    """Yield the atoms and the bonds of each molecule. A residue is never in two."""
    if not len(atoms):
        return
    residue, bonds = layout.structure.residue, graphs.heavy_bonds(layout.structure, atoms)
    within = np.column_stack([atoms[:-1], atoms[1:]])[np.diff(residue[atoms]) == 0]
    piece = topology.components(len(residue), np.vstack([bonds, within]))
    bonds = bonds[np.argsort(piece[bonds[:, 0]], kind="stable")]
    for molecule in _groups(atoms, piece[atoms]):
        ends = np.searchsorted(piece[bonds[:, 0]], piece[molecule[0]] + np.arange(2))
        yield molecule, bonds[slice(*ends)]


def cut(layout: Layout, molecule: Ints, bonds: Ints) -> list[Part]:
    """Return the pieces of a molecule: the core first, and each before those that hang from it."""
    around = _neighbours(bonds)
    loose = _bridges(bonds) & np.array(
        [_turns(layout, a, b, around) for a, b in bonds.tolist()], bool
    )
    while True:  # a piece that is a rod even with the atoms that it borrows joins its neighbour
        pieces = _pieces(molecule, bonds[~loose])
        pieces = _without_strays(layout, pieces, bonds[loose])
        bodies = [_borrow(layout, piece, bonds[loose]) for piece in pieces]
        rods = [
            piece for piece, body in zip(pieces, bodies, strict=True) if not layout.orients(body)
        ]
        if not rods:
            break
        beside = np.flatnonzero(loose & np.isin(bonds, rods[0]).any(axis=1))
        if not len(beside):
            return []
        loose[beside[0]] = False
    piece_of = {atom: number for number, piece in enumerate(pieces) for atom in piece.tolist()}
    links = np.array([[piece_of[a], piece_of[b]] for a, b in bonds[loose].tolist()], np.intp)
    core = max(range(len(pieces)), key=lambda k: (len(pieces[k]), len(bodies[k])))
    order, parents = topology.spanning_forest(len(pieces), links.reshape(-1, 2), np.array([core]))
    base = layout.pocket(molecule)
    if base is None and len(order) > 1:
        base = max((bodies[k] for k in order[parents == 0]), key=len)
    parts = [Part(f"{layout.name(molecule)} core", bodies[core], base)]
    for number, parent in zip(order[1:], parents[1:], strict=True):
        own = pieces[number]
        name = f"{layout.name(own[:1])} {layout.atom_name(own[0])}"
        parts.append(Part(name, bodies[number], bodies[order[parent]]))
    return parts


def torsions(layout: Layout, residue: int) -> list[Ints]:
    """Return the four atoms of each χ angle of a side chain or a base that has distinct wells."""
    structure, atoms = layout.structure, layout.atoms_of(residue)
    named = dict(zip(structure.names[atoms][::-1].tolist(), atoms[::-1].tolist(), strict=True))
    path = [named.get("N", -1), named.get("CA", -1)]
    if structure.letters[residue].islower():
        names = ("O4'", "C1'", *(("N9", "C4") if "N9" in named else ("N1", "C2")))
        path = [named.get(name, -1) for name in names]
    elif layout.structure.atoms.universe is not layout.universe:  # no names: follow the bonds
        around = _neighbours(graphs.heavy_bonds(structure, atoms))
        while len(path) < 4 and (onward := set(around.get(path[-1], ())) - {*path, named.get("C")}):
            path.append(max(onward, key=lambda atom: (len(around[atom]), -atom)))
    else:
        for position in "BGDEZ"[: 1 + _ROTAMERIC.get(str(structure.letters[residue]), 1)]:
            options = (f"{element}{position}{first}" for element in "OSCN" for first in ("", "1"))
            path.append(next((named[name] for name in options if name in named), -1))
    four = (np.array(path[start : start + 4]) for start in range(len(path) - 3))
    return [each for each in four if each.min() >= 0 and layout.chosen[each[-1]]]


def beyond(layout: Layout, atoms: Ints, bond: Ints) -> Bools:
    """Return which of a residue's `atoms` turn with the far end of a bond."""
    bonds = graphs.heavy_bonds(layout.structure, atoms)
    others = bonds[~np.isin(bonds, bond).all(axis=1)]
    pieces = topology.components(len(atoms), np.searchsorted(atoms, others))
    return pieces == pieces[np.searchsorted(atoms, bond[1])]


def _bead_rings(layout: Layout, residues: Bools) -> Iterator[Part]:
    structure = layout.structure
    for residue in np.flatnonzero(residues & np.isin(structure.letters, list(_AROMATIC))).tolist():
        ring = np.setdiff1d(layout.atoms_of(residue), layout.traces[residue])
        if layout.chosen[ring].all() and layout.orients(ring):
            yield Part(layout.name(ring), ring, backbone(layout, residue))


def _stem(layout: Layout, ring: Ints, around: Neighbours) -> Ints | None:
    """Return the first atoms on the way from a ring to the backbone, or to most of its molecule."""
    inside, branches = set(ring.tolist()), []
    for atom in sorted(inside):
        for outer in set(around[atom]) - inside:
            shells, seen = [[atom], [outer]], inside | {outer}
            while shells[-1]:
                shells.append(sorted({k for each in shells[-1] for k in around[each]} - seen))
                seen.update(shells[-1])
                if len(shells) > 12:  # far enough to tell a substituent from the molecule
                    break
            rooted = bool(np.isin([k for shell in shells[:3] for k in shell], layout.traces).any())
            branches.append((rooted, len(seen), shells))
    shells = max(branches, key=lambda branch: branch[:2])[2] if branches else []
    for depth in range(3, len(shells) + 1):
        stem = np.sort(np.array([k for shell in shells[:depth] for k in shell]))
        if layout.orients(stem):
            return stem
    return None


def _turns(layout: Layout, one: int, other: int, around: Neighbours) -> bool:
    """Return whether a bond outside any ring is single, no amide, and has atoms beyond each end."""
    if min(len(around[one]), len(around[other])) < 2:
        return False
    structure, elements = layout.structure, layout.structure.elements

    def length(i: int, j: int) -> float:
        return float(norm(structure.apart(np.array([i]), np.array([j])))[0])

    one, other = sorted((one, other), key=lambda atom: elements[atom])
    kinds = str(elements[one]), str(elements[other])
    if kinds in _DOUBLE and length(one, other) < _DOUBLE[kinds]:
        return False
    ends = (k for k in around[one] if len(around[k]) == 1)
    return kinds != ("C", "N") or not any(
        length(one, k) < _CARBONYL.get(elements[k], 0) for k in ends
    )


def _borrow(layout: Layout, piece: Ints, cuts: Ints) -> Ints:
    if layout.orients(piece):
        return piece
    return np.union1d(piece, cuts[np.isin(cuts, piece).any(axis=1)]).astype(np.intp)


def _without_strays(layout: Layout, pieces: list[Ints], cuts: Ints) -> list[Ints]:
    """Give what no bond holds, such as a metal or unbonded beads, to the nearest piece."""
    held = [np.isin(piece, cuts).any() for piece in pieces]
    if not any(held):
        return [np.sort(np.concatenate(pieces))]
    kept = [piece for piece, flag in zip(pieces, held, strict=True) if flag]
    for stray in (piece for piece, flag in zip(pieces, held, strict=True) if not flag):
        gaps = [norm(layout.structure.apart(0 * piece + stray[0], piece)).min() for piece in kept]
        kept[np.argmin(gaps)] = np.union1d(kept[np.argmin(gaps)], stray)
    return kept


def _neighbours(bonds: Ints) -> Neighbours:
    around: Neighbours = {}
    for one, other in bonds.tolist():
        around.setdefault(one, []).append(other)
        around.setdefault(other, []).append(one)
    return around


def _bridges(bonds: Ints) -> Bools:
    """Return which bonds lie in no ring."""
    import rustworkx

    ends = np.unique(bonds, return_inverse=True)[1].reshape(-1, 2).tolist()
    graph = rustworkx.PyGraph(multigraph=False)
    graph.extend_from_edge_list([(a, b) for a, b in ends])
    found = {frozenset(pair) for pair in rustworkx.bridges(graph)}
    return np.array([frozenset(pair) in found for pair in ends], dtype=bool)


def _in_small_ring(one: int, other: int, around: Neighbours) -> bool:
    shell, seen = set(around[one]) - {other}, {one}
    for _ in range(_LARGEST_RING - 2):
        seen |= shell
        shell = {k for atom in shell for k in around[atom]} - seen
        if other in shell:
            return True
    return False


def _pieces(atoms: Ints, bonds: Ints) -> list[Ints]:
    """Return the connected sets among sorted `atoms`."""
    if not len(atoms):
        return []
    return _groups(atoms, topology.components(len(atoms), np.searchsorted(atoms, bonds)))


def _groups(atoms: Ints, labels: Ints) -> list[Ints]:
    order = np.argsort(labels, kind="stable")
    return np.split(atoms[order], np.flatnonzero(np.diff(labels[order])) + 1)
