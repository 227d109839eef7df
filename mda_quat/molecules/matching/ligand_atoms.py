"""Pairing the heavy atoms of two ligands, by their names and by their bonds.

A mapping holds the position in the other ligand for each atom of our ligand, or -1.
"""

import math
from itertools import permutations
from typing import NamedTuple

import numpy as np

from mda_quat._arrays import Floats, Ints
from mda_quat._caveats import advise
from mda_quat.fitting.superpose import best_fit
from mda_quat.molecules import graphs
from mda_quat.molecules.graphs import Graph
from mda_quat.molecules.matching.assignment import is_tie
from mda_quat.molecules.matching.ligands import Ligand

# Two molecules must share this fraction of their heavy atoms or bonds. A smaller part is found in
# many other molecules too.
_MIN_SHARED_FRACTION = 0.6
# A molecule with less than this fraction of the bonds that would connect it has too few to go by,
# as coarse-grained beads have.
_MIN_BOND_FRACTION = 0.6
# Guessed elements may be ignored from this many heavy atoms on. Smaller skeletons are shared by
# different molecules.
_MIN_ATOMS_WITHOUT_ELEMENTS = 8
# A molecule with more heavy atoms than this is a polymer without residues, and is paired by name.
_MAX_ATOMS_BY_BONDS = 1000
# The equivalent leaves are sorted for only this many of the mappings, those that fit best.
_N_REFINED_MAPPINGS = 8
# All permutations are tried for a set of at most this many equivalent leaves.
_MAX_PERMUTED_LEAVES = 6
# The weight of an atom falls off over this distance, in Å, in the superposition around such a set.
_LOCAL_FIT_RADIUS = 2.0


class _NameMapping(NamedTuple):
    """The mapping that pairs atoms of the same name."""

    mapping: Ints | None  #: This is None if too few names are shared, or their elements differ.
    bond_agreement: float  #: The fraction of the bonds between paired atoms that both ligands have.


class LigandMappings:
    """The possible mappings from the atoms of one kind of molecule to those of another kind.

    With `keep_names`, names that agree in full are trusted, and no other mapping is sought.

    Attributes
    ----------
    shared_fraction : float
        The fraction of the larger molecule's atoms that is paired. It is 0 if the two are not the
        same molecule.
    warning : str
        The reason why the mappings may be wrong, to follow the ligand's name; or empty.
    """

    def __init__(self, ligand: Ligand, other: Ligand, keep_names: bool) -> None:
        n_atoms = len(ligand.atoms)
        kinds = graphs.number_distinct(ligand.elements + other.elements)
        graph = Graph(kinds[:n_atoms], ligand.edges)
        other_graph = Graph(kinds[n_atoms:], other.edges)
        self._leaf_sets = graphs.equivalent_leaves(graph)
        both_have_bonds = _has_enough_bonds(graph) and _has_enough_bonds(other_graph)

        by_name, bond_agreement = _map_by_name(ligand, other, graph, other_graph)
        names_keep_bonds = by_name is not None and bond_agreement == 1
        trust_names = (
            keep_names and names_keep_bonds and sorted(ligand.names) == sorted(other.names)
        )
        # `by_bonds` becomes None if there are too many mappings to try.
        by_bonds: Ints | None = np.empty((0, n_atoms), dtype=np.intp)
        if ligand.is_water != other.is_water:
            by_name = None
        elif (both_have_bonds or ligand.resname == other.resname) and not trust_names:
            by_bonds = _map_by_bonds(ligand, other, graph, other_graph)

        self.warning = ""
        has_repeated_names = len(set(ligand.names)) < len(ligand.names)
        if by_name is not None and not names_keep_bonds and both_have_bonds:
            # The names contradict the bonds, so they are only a last resort.
            bonds_give_no_mapping = by_bonds is not None and not len(by_bonds)
            if bonds_give_no_mapping and bond_agreement >= _MIN_SHARED_FRACTION:
                self.warning = (
                    "has other bonds in the reference, and was paired by its atoms' names"
                )
            else:
                by_name = None
        elif has_repeated_names and not both_have_bonds and not keep_names:
            self.warning = (
                "has neither bonds nor names to tell its atoms apart, and was paired in order"
            )
        if by_name is None and by_bonds is None:
            raise ValueError(
                f"{ligand.title} can be laid on {other.title} in over {graphs.MAX_MAPPINGS:,} "
                "ways, too many to try, and the names of their atoms do not agree with their "
                "bonds. "
                + advise("[Pair them by hand, with an AtomGroup as reference=|Name them alike].")
            )

        # Only the mappings that pair the most atoms are kept.
        mappings = np.vstack([rows for rows in (by_name, by_bonds) if rows is not None])
        n_paired = (mappings >= 0).sum(axis=1)
        most_paired = n_paired.max(initial=0)
        self._mappings = mappings[n_paired == most_paired]
        self._first_is_by_name = by_name is not None and n_paired[0] == most_paired
        self.shared_fraction = most_paired / max(n_atoms, len(other.atoms))

    def choose(self, ligand: Ligand, other: Ligand) -> Ints:
        """Return the mapping with which two copies fit best, unless the names do as well."""
        first = self._mappings[0]
        if self._first_is_by_name and len(self._mappings) == 1:
            return first
        ranking = np.argsort(_rmsd_of_mappings(ligand, other, self._mappings))
        refined = [
            self._with_sorted_leaves(ligand, other, mapping)
            for mapping in self._mappings[ranking[:_N_REFINED_MAPPINGS]]
        ]
        rmsds = _rmsd_of_mappings(ligand, other, np.array([first, *refined]))
        if self._first_is_by_name and is_tie(rmsds[0], rmsds.min()):
            return first
        return refined[rmsds[1:].argmin()]

    def _with_sorted_leaves(self, ligand: Ligand, other: Ligand, mapping: Ints) -> Ints:
        """Return the mapping with each set of equivalent leaves in the order that fits best."""
        leaf_sets = [
            leaves
            for leaves in self._leaf_sets
            if (mapping[leaves] >= 0).all() and len(leaves) <= _MAX_PERMUTED_LEAVES
        ]
        # A set of leaves takes part in the fits only from its own turn on.
        is_fitted = mapping >= 0
        for leaves in leaf_sets:
            is_fitted[leaves] = False
        for leaves in leaf_sets:
            is_fitted[leaves] = True
            trials = np.tile(mapping, (math.factorial(len(leaves)), 1))
            trials[:, leaves] = list(permutations(mapping[leaves]))
            x = ligand.positions[is_fitted]
            squared_distances = np.sum((x - ligand.positions[leaves].mean(axis=0)) ** 2, axis=1)
            weights = 1 / (1 + squared_distances / _LOCAL_FIT_RADIUS**2) ** 2
            fits = best_fit(other.positions[trials[:, is_fitted]], x, weights)
            mapping = trials[fits.rmsd.argmin()]
        return mapping


def _rmsd_of_mappings(ligand: Ligand, other: Ligand, mappings: Ints) -> Floats:
    """Return the RMSD in Å after superposition, for mappings that all pair as many atoms."""
    n_paired = (mappings[0] >= 0).sum()
    paired = np.argsort(mappings < 0, axis=1, kind="stable")[:, :n_paired]
    partners = np.take_along_axis(mappings, paired, axis=1)
    return best_fit(ligand.positions[paired], other.positions[partners], n_threads=1).rmsd


def _has_enough_bonds(graph: Graph) -> bool:
    """Return whether a molecule has enough bonds to be paired by them."""
    return len(graph.edges) >= _MIN_BOND_FRACTION * (len(graph.kinds) - 1)


def _map_by_name(ligand: Ligand, other: Ligand, graph: Graph, other_graph: Graph) -> _NameMapping:
    """Return the mapping by the atoms' names, and how well it keeps the bonds."""
    n_atoms = len(ligand.atoms)
    n_other_atoms = len(other.atoms)
    if ligand.names == other.names or (ligand.is_water and n_atoms == n_other_atoms):
        mapping = np.arange(n_atoms)
    else:
        mapping = np.full(n_atoms, -1)
        for atom, name in enumerate(ligand.names):
            if ligand.names.count(name) == 1 and other.names.count(name) == 1:
                mapping[atom] = other.names.index(name)
    is_paired = mapping >= 0
    partners = mapping[is_paired]

    # If the residue names agree, one molecule may be a small part of the other.
    if ligand.resname == other.resname:
        n_expected = min(n_atoms, n_other_atoms)
    else:
        n_expected = max(n_atoms, n_other_atoms)
    if is_paired.sum() < _MIN_SHARED_FRACTION * n_expected:
        return _NameMapping(None, 0.0)
    elements_known = ligand.elements_known and other.elements_known
    if elements_known and (graph.kinds[is_paired] != other_graph.kinds[partners]).any():
        return _NameMapping(None, 0.0)

    # The bonds between paired atoms are compared in the numbering of the other ligand.
    only_partners = np.full(n_other_atoms, -1)
    only_partners[partners] = partners
    bonds = graph.edge_set(mapping)
    other_bonds = other_graph.edge_set(only_partners)
    if not bonds and not other_bonds:
        return _NameMapping(mapping, 1.0)
    return _NameMapping(mapping, len(bonds & other_bonds) / len(bonds | other_bonds))


def _map_by_bonds(ligand: Ligand, other: Ligand, graph: Graph, other_graph: Graph) -> Ints | None:
    """Return the mappings ``(n, n_atoms)`` that keep all bonds, or None if there are too many."""
    small, large = sorted((graph, other_graph), key=lambda candidate: len(candidate.kinds))
    n_small = len(small.kinds)
    n_large = len(large.kinds)
    is_too_small = n_small < _MIN_SHARED_FRACTION * n_large and ligand.resname != other.resname
    both_have_bonds = _has_enough_bonds(small) and _has_enough_bonds(large)
    if is_too_small or n_large > _MAX_ATOMS_BY_BONDS or not both_have_bonds:
        return np.empty((0, len(graph.kinds)), dtype=np.intp)

    mappings = graphs.mappings(small, large)
    # Elements that were guessed from names may be wrong, so the bare skeletons are tried next.
    elements_known = ligand.elements_known and other.elements_known
    may_ignore_elements = (
        not elements_known and n_small == n_large and n_small >= _MIN_ATOMS_WITHOUT_ELEMENTS
    )
    if mappings is not None and not len(mappings) and may_ignore_elements:
        mappings = graphs.mappings(small.without_kinds(), large.without_kinds())
    if mappings is None or small is graph:
        return mappings

    # These mappings lead from the other ligand to ours, so they are inverted.
    inverted = np.full((len(mappings), n_large), -1)
    np.put_along_axis(inverted, mappings, np.arange(n_small), axis=1)
    return inverted
