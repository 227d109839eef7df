"""Finding the chains of a structure, whether or not its file names them."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from mda_quat._arrays import Ints
from mda_quat.molecules.nomenclature import PLACEHOLDER_LABELS
from mda_quat.molecules.structure import Structure, Texts

# A residue's number is multiplied by this, which leaves room to add its insertion code.
_CODES_PER_RESID = 64
# A protein hardly ever holds the same sequence of this many residues twice by chance.
_PROTEIN_WORD_LENGTH = 6
# A nucleic acid has only four letters, so it takes this many residues for the same.
_NUCLEIC_WORD_LENGTH = 12
# A piece of fewer residues than this whose numbers go back is out of order, and not a new chain.
_MIN_CHAIN_RESIDUES = 10
# Each missing residue can span this distance, in Å.
_SPAN_PER_RESIDUE = 3.8
# A gap may be wider by this distance, in Å, for a missing loop that the numbers do not show.
_UNNUMBERED_LOOP_SPAN = 45.0


@dataclass(frozen=True, eq=False)
class Chain:
    """Residues of a `Structure` that follow each other, perhaps with gaps."""

    #: The indices of the residues in the structure.
    residues: Ints
    #: The one-letter codes of the residues.
    sequence: str
    #: The number and the insertion code of each residue, combined in one integer.
    numbering: Ints
    #: The positions in the chain at which a new unbroken piece begins.
    breaks: Ints
    #: The chain ID and the segment ID, as far as they tell this chain from others.
    labels: frozenset[str]
    #: The name of the chain in messages.
    title: str

    def __len__(self) -> int:
        return len(self.residues)

    def resid_at(self, position: int) -> int:
        """Return the number of the residue at a position in the chain."""
        return self.numbering[position] // _CODES_PER_RESID


def find_chains(structure: Structure) -> list[Chain]:
    """Return the chains, by cutting the polymers at the breaks that are not missing loops.

    A wrong choice costs little, because the pairing with another structure can join chains, and
    can divide one chain among several partners.
    """
    residues = np.flatnonzero(structure.one_letter_codes != "")
    if not len(residues):
        return []
    sequence = "".join(structure.one_letter_codes[residues])
    numbering = _numbering(structure, residues)
    chain_ids = structure.residue_attribute("chainIDs")[residues].astype(str)
    segids = structure.residue_attribute("segids")[residues].astype(str)
    starts = _chain_starts(structure, residues, sequence, numbering, chain_ids, segids)

    # A placeholder counts as a label only if other residues have another label.
    varying_ids = [ids for ids in (chain_ids, segids) if (ids != ids[0]).any()]
    chains: list[Chain] = []
    for start, stop in pairwise([*starts, len(residues)]):
        rows = slice(start, stop)
        distinguishing_labels = [ids[start] for ids in varying_ids]
        labels = {chain_ids[start], segids[start]} - PLACEHOLDER_LABELS
        labels.update(distinguishing_labels)
        titles = [label for label in distinguishing_labels + sorted(labels) if label]
        chain = Chain(
            residues=residues[rows],
            sequence=sequence[rows],
            numbering=numbering[rows],
            breaks=np.flatnonzero(~structure.linked_to_next[residues[rows]][:-1]) + 1,
            labels=frozenset(labels),
            title=titles[0] if titles else f"no. {len(chains) + 1}",
        )
        chains.append(chain)
    return chains


def _numbering(structure: Structure, residues: Ints) -> Ints:
    """Return the number and the insertion code of each residue, combined in one integer."""
    icodes = structure.residue_attribute("icodes")[residues]
    # The insertion codes A, B and so on become 1, 2 and so on.
    offsets = np.array([ord(icode[0]) % _CODES_PER_RESID if icode else 0 for icode in icodes])
    return _CODES_PER_RESID * structure.residue_attribute("resids", 0)[residues] + offsets


def _chain_starts(
    structure: Structure,
    residues: Ints,
    sequence: str,
    numbering: Ints,
    chain_ids: Texts,
    segids: Texts,
) -> list[int]:
    """Return the positions among `residues` at which a chain begins.

    The last four arguments have an entry for each of the `residues`.
    """
    is_c_terminus = structure.atom_named("OXT")[residues] >= 0
    trace_atoms = structure.trace_atom[residues]
    step_lengths = np.linalg.norm(
        structure.vectors_between(trace_atoms[:-1], trace_atoms[1:]), axis=1
    )
    breaks = np.flatnonzero(~structure.linked_to_next[residues[:-1]]) + 1

    # Each unbroken piece after the first either continues the current chain or starts a new one.
    chain_starts = [0]
    for start, stop in pairwise([*breaks.tolist(), len(residues)]):
        chain_start = chain_starts[-1]
        previous = start - 1
        resid_step = (numbering[start] - numbering[previous]) // _CODES_PER_RESID
        widest_gap = _SPAN_PER_RESIDUE * resid_step + _UNNUMBERED_LOOP_SPAN
        cannot_be_loop = resid_step < 0 or step_lengths[previous] > widest_gap
        both_are_long = min(start - chain_start, stop - start) >= _MIN_CHAIN_RESIDUES
        if (
            chain_ids[start] != chain_ids[previous]
            or segids[start] != segids[previous]
            or sequence[start].isupper() != sequence[previous].isupper()
            or is_c_terminus[previous]
            or numbering[start] == numbering[chain_start]
            or (both_are_long and cannot_be_loop)
            or _begins_another_copy(sequence[chain_start:start], sequence[start:stop])
        ):
            chain_starts.append(start)
    return chain_starts


def _begins_another_copy(chain: str, piece: str) -> bool:
    """Return whether most of the sequence `piece` occurs in the sequence `chain` already."""
    if chain == piece:
        return True
    length = _PROTEIN_WORD_LENGTH if piece.isupper() else _NUCLEIC_WORD_LENGTH
    words = [piece[start : start + length] for start in range(0, len(piece) - length + 1, length)]
    # Words of only one or two different letters are not counted.
    is_repeated = [word in chain for word in words if len(set(word)) > 2]
    return 2 * sum(is_repeated) > len(is_repeated)
