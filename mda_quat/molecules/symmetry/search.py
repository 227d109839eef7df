"""Finding the symmetry of each body: its rotations, its rotors and its relabellings."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np
from MDAnalysis import AtomGroup

from mda_quat._arrays import Floats, Ints
from mda_quat._caveats import Caveat, advise
from mda_quat.fitting import point_groups
from mda_quat.fitting.displacement import MOST_LEAVES, Copies
from mda_quat.fitting.relabel import Rotor
from mda_quat.fitting.superpose import best_fit
from mda_quat.molecules import graphs, topology
from mda_quat.molecules.graphs import Graph, number
from mda_quat.molecules.selections import BodyAtoms
from mda_quat.molecules.symmetry.oligomers import find_oligomer
from mda_quat.molecules.symmetry.rotors import find_rotors
from mda_quat.molecules.symmetry.surroundings import Frame, Surroundings, survey_bonds
from mda_quat.molecules.topology import attribute
from mda_quat.rotation.algebra import canonical, conjugate, multiply
from mda_quat.rotation.symmetry import IDENTITY

_FEW_BODIES = 30  # up to here each body is examined; beyond, one of each kind
_NEXT_RESIDUE = 4.2  # Å; C-alphas in one chain are 3.8 apart
_MOST_UNITS = 200  # chains: more than the 120 of the largest point group, and still quick
_FEWEST_RESIDUES = 6  # of an oligomer: two chains of three
_LIGAND, _MOST_COPIES = 300, 256  # atoms and relabellings up to which each frame tries them all
_CHIRAL_TIPS = ("VAL", "LEU")  # their names tell the tips apart, even if CA or CB is not loaded


@dataclass
class Symmetry:
    """What is alike in each of some bodies."""

    groups: Floats  #: (n_bodies, m, 4): the rotations, padded with identities
    pivots: Floats  #: (n_bodies, 3): the point of the reference that they turn about
    copies: list[Copies] = field(default_factory=list)
    rotors: list[Rotor] = field(default_factory=list)  #: by the rows of all bodies
    caveats: list[Caveat] = field(default_factory=list)

    @classmethod
    def given(cls, group: Floats, sizes: Ints, centers: Floats) -> "Symmetry":
        """Return one group for bodies of these sizes."""
        kinds = [np.flatnonzero(sizes == size) for size in np.unique(sizes) if len(group) > 1]
        copies = [Copies(members, None, _pad([])) for members in kinds]
        return cls(np.tile(group, (len(sizes), 1, 1)), centers, copies)


def find_symmetry(bodies: BodyAtoms, reference: Floats, weights: Floats, frame: Frame) -> Symmetry:
    """Examine bodies. `frame` shows the bonds that the topology leaves out."""
    # CONECT records give each bond from both of its ends.
    bonds = np.unique(np.sort(topology.bond_pairs(bodies.atoms.universe), axis=1), axis=0)
    result = Symmetry(np.empty(0), np.zeros((len(bodies), 3)))
    found: list[tuple[Ints, Floats]] = []
    for members in _like_bodies(bodies, reference):
        while members.size:
            part = bodies.part(members[0])
            x, atoms = reference[part], bodies.atoms[part]
            around = survey_bonds(atoms, x, bonds, frame)
            graph = Graph(
                number(zip(around.kinds, weights[part].round(3), strict=True)), around.edges
            )
            rotors, spins = find_rotors(graph, x)
            # Where the body is itself a rotor, the others need not be turned alike for it to count.
            loose: Any = (
                np.concatenate([rotor.atoms for rotor in rotors]) if spins and rotors else []
            )
            rows, permutations, doubt = _exchanges(atoms, x, graph.kinds, around, loose, frame)
            alike = np.ones(len(members), dtype=bool)
            if len(permutations) > 1:
                ideal, group = point_groups.symmetrise(x[rows], permutations)
                fit = best_fit(reference[bodies.starts[members, None] + rows], ideal)
                alike = (fit.rmsd <= point_groups.tolerance(x)) | (members == members[0])
                turn, result.pivots[members[alike]] = (
                    fit.quaternions[alike, None],
                    fit.centers[alike],
                )
                found.append((members[alike], multiply(multiply(turn, group[1:]), conjugate(turn))))
            done, members = members[alike], members[~alike]
            result.copies.append(Copies(done, *_relabellings(graph)))
            for start in bodies.starts[done] if rotors else []:
                result.rotors += [Rotor(r.fold, r.atoms + start, r.images + start) for r in rotors]
            name = bodies.names()[done[0]] if doubt or around.unbonded_beads else ""
            result.caveats += _judge(name, tuple(done.tolist()), doubt, around, len(permutations))
    order = 1 + max((others.shape[1] for _, others in found), default=0)
    result.groups = np.tile(IDENTITY, (len(bodies), order, 1))
    for members, others in found:
        result.groups[members, 1 : 1 + others.shape[1]] = canonical(others)
    return result


def _judge(
    name: str, bodies: tuple[int, ...], near_miss: str, around: Surroundings, order: int
) -> list[Caveat]:
    caveats = []
    if near_miss:
        text = f"{name} nearly has the symmetry {near_miss}. So that is not applied."
        remedy = advise(
            "Select what its chains have in common[, or give the rotations as symmetry=|]."
        )
        caveats.append(Caveat("fit.near_symmetry", text, remedy, ("symmetry",), bodies))
    if around.unbonded_beads and order > 1:
        text = (
            f"{name} is taken to be symmetric from its shape alone. Its beads have no bonds, and "
            "one to the rest of the molecule may tell them apart."
        )
        remedy = advise("Use a topology that has bonds, such as a TPR file.")
        caveats.append(Caveat("fit.unbonded_beads", text, remedy, ("symmetry",), bodies))
    return caveats


def _relabellings(graph: Graph) -> tuple[Ints | None, Ints]:
    """Return the orders and leaves of `Copies`: all that keeps the bonds, as docking counts it."""
    if len(graph.kinds) <= _LIGAND and not topology.components(len(graph.kinds), graph.edges).any():
        orders = graphs.mappings(graph, graph, _MOST_COPIES)
        leaves = graphs.like_leaves(graph)
        if orders is not None and max(map(len, leaves), default=0) <= MOST_LEAVES:
            return orders, _pad(leaves)
    return None, _pad([])


def _pad(sets: list[Ints]) -> Ints:
    table = np.full((len(sets), MOST_LEAVES), -1)
    for row, leaves in zip(table, sets, strict=True):
        row[: len(leaves)] = leaves
    return table


def _like_bodies(bodies: BodyAtoms, reference: Floats) -> list[Ints]:
    if len(bodies) <= _FEW_BODIES:
        keys: Iterable[Any] = (reference[bodies.part(b)].tobytes() for b in range(len(bodies)))
    else:
        labels = _labels(bodies.atoms)
        keys = (labels[low:high].tobytes() for low, high in pairwise(bodies.starts.tolist()))
    kinds = number(keys)
    return [np.flatnonzero(kinds == kind) for kind in range(kinds.max() + 1)]


def _exchanges(
    atoms: AtomGroup, x: Floats, kinds: Ints, around: Surroundings, loose: Any, frame: Frame
) -> tuple[Ints, Ints, str]:
    """Return some rows, the largest group that exchanges them, and `Oligomer.near_miss`."""
    resnames, labels = attribute(atoms, "resnames"), _labels(atoms)
    polymer, everything = not topology.POLYMERS.isdisjoint(resnames), np.arange(len(x))
    groups = []
    for starts in _ways_to_split(atoms, labels, x, polymer):
        units = number(labels[low:high].tobytes() for low, high in pairwise(starts))
        groups.append((everything, point_groups.unit_permutations(x, starts, units)))
    if polymer:  # each residue is unique, and its names tell CG from CZ even if CB is not loaded
        names = zip(resnames, attribute(atoms, "names"), strict=True)
        stems = [
            n if r in _CHIRAL_TIPS and n[:1] == "C" else n.strip("0123456789") for r, n in names
        ]
        kinds = number(zip(kinds, atoms.resindices, stems, strict=True))
    rows = np.setdiff1d(everything, loose)
    found = point_groups.atom_permutations(x[rows], kinds[rows])
    whole = np.tile(everything, (len(found), 1))
    whole[:, rows] = rows[found]
    mirrored = around.mirrored_by(whole) if len(found) > 1 else np.zeros(1, dtype=bool)
    groups.append((rows, point_groups.subgroup(found[~mirrored]) if mirrored.any() else found))
    near_miss = ""
    if polymer and atoms.n_residues >= _FEWEST_RESIDUES and hasattr(atoms, "names"):
        *group, near_miss = find_oligomer(atoms, x, frame)
        groups.append((group[0], group[1]))
    return *max(groups, key=lambda each: len(each[1])), near_miss


def _ways_to_split(atoms: AtomGroup, labels: Ints, x: Floats, polymer: bool) -> list[Ints]:
    """Return the starts of possible subunits: the chains, or repeats of the sequence."""
    n, residues = len(atoms), atoms.resindices
    new_residue = np.append(True, np.diff(residues) != 0)
    chains = number(zip(atoms.segindices, attribute(atoms, "chainIDs"), strict=True))
    new_chain = (np.diff(chains) != 0) | (np.diff(attribute(atoms, "resids", 0)) < 0)
    ways = [np.array([0, *np.flatnonzero(new_chain) + 1, n])] if new_chain.any() else []
    for size in range(max(3, -(-n // 60)), n // 2 + 1):
        if n % size == 0 and new_residue[::size].all() and (labels[size:] == labels[:-size]).all():
            end, start = x[residues == residues[size - 1]], x[residues == residues[size]]
            one_chain = np.linalg.norm(end[:, None] - start, axis=-1).min() < _NEXT_RESIDUE
            if not (polymer and (one_chain or new_residue[:size].sum() < 3)):
                ways.append(np.arange(0, n + 1, size))
    return [starts for starts in ways if len(starts) <= _MOST_UNITS and np.diff(starts).max() >= 3]


def _labels(atoms: AtomGroup) -> Ints:
    names = attribute(atoms, "names" if hasattr(atoms, "names") else "types")
    return number(zip(attribute(atoms, "resnames"), names, strict=True))
