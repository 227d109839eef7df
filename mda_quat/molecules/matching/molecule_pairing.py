"""Deciding which chain and which ligand of one structure corresponds to which of another."""

from collections.abc import Hashable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mda_quat._arrays import Bools, Floats, Ints, Reals
from mda_quat.molecules.alignment import MASKED, Alignment, align
from mda_quat.molecules.box import minimum_image
from mda_quat.molecules.chains import Chain, find_chains
from mda_quat.molecules.matching.assignment import CandidatePair, assign, moments
from mda_quat.molecules.matching.ligand_copies import (
    LigandCandidate,
    LigandCopies,
    LigandPair,
    find_ligand_copies,
)
from mda_quat.molecules.matching.ligands import Ligand, find_ligands
from mda_quat.molecules.structure import Structure

# Copies of one chain differ by less than this in their sequence identity, through a mutation or
# poor density.
_IDENTITY_TOLERANCE = 0.03
# A possible partner of a chain must reach this fraction of the best alignment score.
_MIN_RELATIVE_SCORE = 0.5
# It must also cover this fraction of the selected atoms that the best partner covers.
_MIN_RELATIVE_COVERAGE = 0.5
# A chain that is partly paired gets a second partner only for this fraction of a whole chain.
_MIN_REMAINDER_FRACTION = 0.8
# Up to this many candidate pairs of ligands are compared by their atoms, and more by their centres.
_MAX_CANDIDATES_BY_ATOMS = 64
# A molecule is moved by a box vector only if that shortens its distance to below this fraction.
_MAX_IMAGE_DISTANCE_RATIO = 0.7
# The atoms that are paired already have this key among the positions of the molecules.
_GIVEN_ATOMS = "given atoms"


class ChainPair(NamedTuple):
    """A chain of our structure, and its partner in the other structure."""

    chain: Chain
    other: Chain
    alignment: Alignment

    @property
    def residues(self) -> Ints:
        """The indices of the aligned residues in our structure."""
        return self.chain.residues[self.alignment.first]

    @property
    def other_residues(self) -> Ints:
        """The indices of their partners in the other structure."""
        return self.other.residues[self.alignment.second]


class MoleculePairing:
    """The partners in `other` of the molecules of `structure` that have selected atoms.

    `given` ``(2, n)`` holds the indices of atoms that are paired already, which help to choose
    among identical copies. `same_labels` says that the structures agree in all names and numbers.

    Attributes
    ----------
    chains : list of ChainPair
    ligands : list of LigandPair
    """

    def __init__(
        self, structure: Structure, other: Structure, given: Ints, same_labels: bool
    ) -> None:
        self._structure = structure
        self._other = other
        # These arrays count the selected atoms of each residue, and flag the paired residues.
        self._n_selected = structure.count_by_residue(structure.selected)
        self._other_n_selected = other.count_by_residue(other.selected)
        self._is_paired = np.zeros(len(structure), dtype=bool)
        self._other_is_paired = np.zeros(len(other), dtype=bool)

        self._our_chains = _selected_chains(structure, self._n_selected)
        self._other_chains = []
        if self._our_chains:
            self._other_chains = _selected_chains(other, self._other_n_selected)
        copies = _ligand_copies(structure, other, same_labels)

        our_ligands = [candidate.ligand for candidate in copies.candidates]
        other_ligands = [candidate.other for candidate in copies.candidates]
        self._positions = _molecule_positions(structure, self._our_chains, our_ligands, given[0])
        self._other_positions = _molecule_positions(
            other, self._other_chains, other_ligands, given[1]
        )

        self.chains: list[ChainPair] = []
        self.ligands: list[LigandPair] = copies.bulk_pairs
        self._assign_in_rounds(copies.candidates, same_labels)

    def _assign_in_rounds(
        self, ligand_candidates: list[LigandCandidate], same_labels: bool
    ) -> None:
        """Fill in `chains` and `ligands`.

        The first round assigns the ligands and the chains together. A chain that its file has
        joined or cut wrongly finds its other partners in later rounds.
        """
        fixed = []
        if _GIVEN_ATOMS in self._positions:
            x = self._positions[_GIVEN_ATOMS]
            y = self._other_positions[_GIVEN_ATOMS]
            sums = moments(x, y, np.ones(len(x)))
            fixed.append(CandidatePair(row=-1, column=-1, selected_moments=sums, all_moments=sums))

        ligand_pairs = self._ligand_candidates(ligand_candidates)
        chain_pairs = self._chain_candidates()
        while ligand_pairs or chain_pairs:
            assigned = assign([*ligand_pairs, *chain_pairs], fixed, same_labels)
            fixed += assigned
            for candidate in assigned:
                if candidate in ligand_pairs:
                    self.ligands.append(ligand_pairs[candidate].as_pair())
                else:
                    pair = chain_pairs[candidate]
                    self.chains.append(pair)
                    self._is_paired[pair.residues] = True
                    self._other_is_paired[pair.other_residues] = True
            ligand_pairs = {}
            chain_pairs = self._chain_candidates()

    def _chain_candidates(self) -> dict[CandidatePair, ChainPair]:
        """Return the best partners of each chain that still has unpaired selected residues."""
        candidates = {}
        cache: dict[Hashable, Alignment | None] = {}
        other_remainders = {
            other: _unpaired_remainder(other, self._other_is_paired)
            for other in self._other_chains
            if not self._other_is_paired[other.residues].all()
        }
        for chain in self._our_chains:
            weights = self._n_selected[chain.residues] * ~self._is_paired[chain.residues]
            if not weights.any():
                continue
            remainder = _unpaired_remainder(chain, self._is_paired)
            pairs = []
            for other, other_remainder in other_remainders.items():
                alignment = _align_remainders(remainder, other_remainder, cache)
                if alignment is not None:
                    pairs.append(ChainPair(chain, other, alignment))
            if pairs:
                candidates.update(self._best_partners(pairs, weights))
        return candidates

    def _best_partners(
        self, pairs: list[ChainPair], weights: Floats
    ) -> dict[CandidatePair, ChainPair]:
        """Return the `pairs` of one of our chains that are about as good as the best of them.

        `weights` counts the selected atoms that each residue of the chain still has to pair.
        """
        best = max(pairs, key=lambda pair: pair.alignment.score).alignment
        similar_pairs = [
            pair
            for pair in pairs
            if pair.alignment.identity >= best.identity - _IDENTITY_TOLERANCE
            and pair.alignment.score >= _MIN_RELATIVE_SCORE * best.score
        ]
        # An aligned residue counts only if its partner has selected atoms too.
        covered_weights = [
            weights[pair.alignment.first] * (self._other_n_selected[pair.other_residues] > 0)
            for pair in similar_pairs
        ]
        best_coverage = max(covered.sum() for covered in covered_weights)

        candidates = {}
        for pair, covered in zip(similar_pairs, covered_weights, strict=True):
            if covered.sum() < _MIN_RELATIVE_COVERAGE * best_coverage:
                continue
            x = self._positions[pair.chain][pair.alignment.first]
            y = self._other_positions[pair.other][pair.alignment.second]
            candidate = CandidatePair(
                row=pair.chain.residues[0],
                column=pair.other.residues[0],
                selected_moments=moments(x, y, covered.astype(float)),
                all_moments=moments(x, y, np.ones(len(x))),
                label_agreement=_chain_label_agreement(pair),
                sequence_mismatch=1 - best.identity,
            )
            candidates[candidate] = pair
        return candidates

    def _ligand_candidates(
        self, copies: list[LigandCandidate]
    ) -> dict[CandidatePair, LigandCandidate]:
        """Return the possible pairs of ligands in the form that the assignment takes."""
        candidates = {}
        for copy in copies:
            ligand = copy.ligand
            other = copy.other
            x = self._positions[ligand]
            y = self._other_positions[other]
            if len(copies) <= _MAX_CANDIDATES_BY_ATOMS:
                mapping = copy.mappings.choose(ligand, other)
                x = x[mapping >= 0]
                y = y[mapping[mapping >= 0]]
            else:
                x = x.mean(axis=0)[None]
                y = y.mean(axis=0)[None]
            weight = max(int(self._structure.selected[ligand.atoms].sum()), 1)
            sums = moments(x, y, np.full(len(x), weight / len(x)))
            same_chain = bool(ligand.labels & other.labels)
            same_resid = ligand.resid == other.resid
            # The rows and columns come after those of the chains, in the order of the file.
            candidate = CandidatePair(
                row=len(self._structure) + ligand.atoms[0],
                column=len(self._other) + other.atoms[0],
                selected_moments=sums,
                all_moments=sums,
                # `same_resid` is a NumPy boolean, so this sum is 1 even if both agree.
                label_agreement=same_chain + same_resid,
            )
            candidates[candidate] = copy
        return candidates


def _selected_chains(structure: Structure, n_selected: Floats) -> list[Chain]:
    """Return the chains that have selected atoms, which `n_selected` counts for each residue."""
    return [chain for chain in find_chains(structure) if n_selected[chain.residues].any()]


def _ligand_copies(structure: Structure, other: Structure, same_labels: bool) -> LigandCopies:
    """Return the copies of the selected molecules that are not polymers."""
    is_selected = structure.selected & ~structure.in_polymer
    if not is_selected.any():
        return LigandCopies(bulk_pairs=[], candidates=[])
    with_water = bool(structure.is_water[structure.residue_of_atom[is_selected]].any())
    ligands = find_ligands(structure, with_water)
    other_ligands = find_ligands(other, with_water)
    return find_ligand_copies(ligands, other_ligands, same_labels)


def _chain_label_agreement(pair: ChainPair) -> float:
    """Return 1 if two chains share a label, plus 0.5 if most of their residue numbers agree."""
    agreement = 0.0
    if pair.chain.labels & pair.other.labels:
        agreement += 1
    numbering = pair.chain.numbering[pair.alignment.first]
    other_numbering = pair.other.numbering[pair.alignment.second]
    if np.mean(numbering == other_numbering) > 0.5:
        agreement += 0.5
    return agreement


def _unpaired_remainder(chain: Chain, is_paired: Bools) -> Chain:
    """Return the chain with the residues that are paired already masked in its sequence."""
    is_masked = is_paired[chain.residues]
    if not is_masked.any():
        return chain
    return replace(chain, sequence="".join(np.where(is_masked, MASKED, list(chain.sequence))))


def _align_remainders(
    chain: Chain, other: Chain, cache: dict[Hashable, Alignment | None]
) -> Alignment | None:
    """Return the alignment of two chains that may be partly masked, or None if it is too short.

    `cache` keeps the alignments, so that identical copies of a chain are aligned only once.
    """
    key = (_alignment_key(chain), _alignment_key(other))
    if key not in cache:
        cache[key] = align(chain, other)
    alignment = cache[key]
    if alignment is None:
        return None
    is_partly_paired = MASKED in chain.sequence or MASKED in other.sequence
    min_length = _MIN_REMAINDER_FRACTION * min(len(chain), len(other))
    if is_partly_paired and len(alignment.first) < min_length:
        return None
    return alignment


def _alignment_key(chain: Chain) -> Hashable:
    """Return all properties of a chain that its alignments depend on."""
    return chain.sequence, chain.numbering.tobytes(), chain.breaks.tobytes()


def _molecule_positions(
    structure: Structure, chains: list[Chain], ligands: list[Ligand], given_atoms: Ints
) -> dict[Hashable, Floats]:
    """Return the positions ``(n, 3)`` of each molecule, made whole and next to the others.

    A chain is represented by its trace atoms. The `given_atoms` count as one more molecule.
    """
    positions: dict[Hashable, Floats] = {}
    for chain in chains:
        positions[chain] = structure.whole_positions(structure.trace_atom[chain.residues])
    for ligand in ligands:
        positions[ligand] = ligand.positions
    if len(given_atoms):
        first = given_atoms[:1]
        positions[_GIVEN_ATOMS] = structure.positions[first] + structure.vectors_between(
            first, given_atoms
        )
    if len(positions) < 2 or not structure.box.any():
        return positions
    shifts = _shifts_into_cluster(list(positions.values()), structure.box)
    return {key: x + shift for (key, x), shift in zip(positions.items(), shifts, strict=True)}


def _shifts_into_cluster(molecules: list[Floats], box: Reals) -> Floats:
    """Return the box vectors ``(n_molecules, 3)`` that bring whole molecules next to each other.

    The largest molecule stays where it is. The others are added one at a time, nearest first, each
    beside the nearest molecule that has been placed.
    """
    centers = np.array([positions.mean(axis=0) for positions in molecules])
    new_centers = centers.copy()
    is_waiting = np.ones(len(centers), dtype=bool)
    distance_to_placed = np.full(len(centers), np.inf)
    newest = int(np.argmax([len(positions) for positions in molecules]))
    for _ in range(len(centers) - 1):
        is_waiting[newest] = False
        direct = centers - centers[newest]
        imaged = minimum_image(direct[None], box[None])[0]
        direct_distances = np.linalg.norm(direct, axis=1)
        imaged_distances = np.linalg.norm(imaged, axis=1)
        is_clearly_nearer = imaged_distances < _MAX_IMAGE_DISTANCE_RATIO * direct_distances
        steps = np.where(is_clearly_nearer[:, None], imaged, direct)

        distances = np.linalg.norm(steps, axis=1)
        is_improved = is_waiting & (distances < distance_to_placed)
        distance_to_placed[is_improved] = distances[is_improved]
        new_centers[is_improved] = new_centers[newest] + steps[is_improved]
        newest = int(np.where(is_waiting, distance_to_placed, np.inf).argmin())
    return new_centers - centers
