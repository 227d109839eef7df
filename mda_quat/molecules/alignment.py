"""Aligning the sequences of two chains, to find which of their residues correspond.

In this file `a` and `b` are the two sequences as arrays of ASCII codes. An array `partner` holds
the position in `b` that each position in `a` is paired with, or -1.
"""

from functools import cache
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mda_quat._arrays import Ints
from mda_quat.molecules.chains import Chain

Codes = NDArray[np.uint8]

#: This letter masks a residue of a sequence, so that it is paired with nothing.
MASKED = "-"


class _Scoring(NamedTuple):
    """The scores of gaps, and Karlin and Altschul's parameters for the significance of a score."""

    open_gap: float
    extend_gap: float
    karlin_lambda: float
    karlin_k: float


# A gap opens at BLAST's cost and grows at half of BLAST's cost, since loops go missing and whole
# proteins are fused in. Lambda and K are BLAST's.
_PROTEIN_SCORING = _Scoring(open_gap=-11.5, extend_gap=-0.5, karlin_lambda=0.267, karlin_k=0.041)
_NUCLEIC_SCORING = _Scoring(open_gap=-6.0, extend_gap=-0.5, karlin_lambda=0.625, karlin_k=0.41)
# An alignment is significant below this E-value, which is low to make up for the cheaper gaps.
_MAX_E_VALUE = 1e-5
# A chain of up to this many residues cannot reach that E-value, and is compared without gaps.
_MAX_PEPTIDE_RESIDUES = 30
# Fewer residues than this occur in any protein, so they count only if their numbers agree too.
_MIN_MOTIF_RESIDUES = 4
# Part of a peptide may differ from a longer chain only if it has at least this many residues.
_MIN_INEXACT_AMINO_ACIDS = 2 * _MIN_MOTIF_RESIDUES
# For a nucleic acid the same takes this many residues.
_MIN_INEXACT_NUCLEOTIDES = 4 * _MIN_MOTIF_RESIDUES
# From this identity on, a stretch that differs is a tag or a fusion, and not a sign of a homologue.
_HIGH_IDENTITY = 0.8
# Two peptides of the same length correspond from this identity on.
_MIN_PEPTIDE_IDENTITY = 0.5
# This is close to BLOSUM62's mean score for two identical residues.
_MATCH_SCORE = 5.0
# This is close to BLOSUM62's mean penalty for a mismatch between homologues.
_MISMATCH_PENALTY = 0.5


class Alignment(NamedTuple):
    """The positions in two chains that correspond."""

    first: Ints  #: The positions in the first chain.
    second: Ints  #: The position in the second chain for each of those.
    n_identical: int  #: The number of pairs that have the same one-letter code.
    score: float
    n_alternatives: int = 0  #: The number of other placements that would do exactly as well.

    @property
    def identity(self) -> float:
        """The fraction of the pairs that have the same one-letter code."""
        return self.n_identical / len(self.first)


class _UngappedBlock(NamedTuple):
    """A stretch of the first sequence that is aligned without gaps."""

    start: int
    stop: int
    shift: int  #: This is added to a position in the first sequence to give that in the second.


def align(chain: Chain, other: Chain) -> Alignment | None:
    """Return the alignment of two chains, or None if they are unrelated."""
    is_protein = any(map(str.isupper, chain.sequence))
    if is_protein != any(map(str.isupper, other.sequence)):
        return None
    a = np.frombuffer(chain.sequence.encode(), np.uint8)
    b = np.frombuffer(other.sequence.encode(), np.uint8)
    if chain.sequence == other.sequence:
        return _scored_alignment(a, b, np.arange(len(a)), np.arange(len(a)))

    # The residue numbers are enough if they pair all of the shorter chain with identical residues.
    n_shorter = min(np.count_nonzero(a != ord(MASKED)), np.count_nonzero(b != ord(MASKED)))
    _, first, second = np.intersect1d(chain.numbering, other.numbering, return_indices=True)
    by_number = _scored_alignment(a, b, first, second)
    if by_number is not None and by_number.n_identical == len(by_number.first) == n_shorter:
        return by_number

    by_sequence = None
    if n_shorter <= _MAX_PEPTIDE_RESIDUES:
        by_sequence = _align_without_gaps(a, b, is_protein)
    if by_sequence is None or by_sequence.identity < 1:
        by_sequence = _more_identical(by_sequence, _align_with_gaps(chain, other, a, b, is_protein))

    numbers_are_plausible = (
        by_number is not None
        and by_number.identity >= _HIGH_IDENTITY
        and 2 * len(by_number.first) > n_shorter
    )
    if numbers_are_plausible:
        return _more_identical(by_number, by_sequence)
    return by_sequence


def _more_identical(preferred: Alignment | None, other: Alignment | None) -> Alignment | None:
    """Return the alignment with more identical residues, or `preferred` if they have as many."""
    if preferred is None:
        return other
    if other is not None and other.n_identical > preferred.n_identical:
        return other
    return preferred


def _scored_alignment(a: Codes, b: Codes, first: Ints, second: Ints) -> Alignment | None:
    """Return the alignment of the unmasked pairs among these, or None if no pair is identical."""
    is_unmasked = (a[first] != ord(MASKED)) & (b[second] != ord(MASKED))
    first = first[is_unmasked]
    second = second[is_unmasked]
    n_identical = int(np.count_nonzero(a[first] == b[second]))
    if not n_identical:
        return None
    score = _MATCH_SCORE * n_identical - _MISMATCH_PENALTY * (len(first) - n_identical)
    return Alignment(first, second, n_identical, score)


def _align_without_gaps(a: Codes, b: Codes, is_protein: bool) -> Alignment | None:
    """Slide the shorter sequence along the longer one, and return the best placement."""
    short, long = sorted((a, b), key=len)
    windows = np.lib.stride_tricks.sliding_window_view(long, len(short))
    n_identical = (windows == short).sum(axis=1)
    in_short = np.arange(len(short))
    in_long = in_short + n_identical.argmax()
    if short is a:
        alignment = _scored_alignment(a, b, in_short, in_long)
    else:
        alignment = _scored_alignment(a, b, in_long, in_short)

    min_inexact = _MIN_INEXACT_AMINO_ACIDS if is_protein else _MIN_INEXACT_NUCLEOTIDES
    if len(a) == len(b):
        min_identity = _MIN_PEPTIDE_IDENTITY if is_protein else _HIGH_IDENTITY
    elif len(short) < min_inexact:
        min_identity = 1
    else:
        min_identity = _HIGH_IDENTITY
    if alignment is None or alignment.n_identical < min_identity * len(short):
        return None
    if len(short) < _MIN_MOTIF_RESIDUES and len(long) > _MAX_PEPTIDE_RESIDUES:
        return None
    n_best_placements = int(np.count_nonzero(n_identical == n_identical.max()))
    return alignment._replace(n_alternatives=n_best_placements - 1)


def _align_with_gaps(
    chain: Chain, other: Chain, a: Codes, b: Codes, is_protein: bool
) -> Alignment | None:
    """Return the best local alignment, with its gaps moved to the breaks of the chains."""
    blocks = _local_alignment(chain.sequence, other.sequence, is_protein)
    if not blocks:
        return None
    partner = np.full(len(a), -1)
    for block in blocks:
        partner[block.start : block.stop] = np.arange(block.start, block.stop) + block.shift
    is_paired = partner >= 0
    if np.mean(a[is_paired] == b[partner[is_paired]]) >= _HIGH_IDENTITY:
        partner = _trim_mismatches(a, b, partner)
    _move_gaps_to_breaks(a, b, partner, chain.breaks, other.breaks)
    _place_unbroken_pieces(a, b, partner, chain.breaks)

    # The pieces of the other chain are placed in the same way, with the roles exchanged.
    partner_in_a = np.full(len(b), -1)
    paired_in_a = np.flatnonzero(partner >= 0)
    partner_in_a[partner[paired_in_a]] = paired_in_a
    _place_unbroken_pieces(b, a, partner_in_a, other.breaks)
    paired_in_b = np.flatnonzero(partner_in_a >= 0)
    return _scored_alignment(a, b, partner_in_a[paired_in_b], paired_in_b)


def _local_alignment(first: str, second: str, is_protein: bool) -> list[_UngappedBlock]:
    """Return the blocks of the best local alignment, or none if it is not significant."""
    # A sequence that is contained in the other needs no search.
    if MASKED not in first and first in second:
        if len(first) <= _MAX_PEPTIDE_RESIDUES:
            return []
        return [_UngappedBlock(0, len(first), shift=second.find(first))]
    if MASKED not in second and second in first:
        if len(second) <= _MAX_PEPTIDE_RESIDUES:
            return []
        start = first.find(second)
        return [_UngappedBlock(start, start + len(second), shift=-start)]

    scoring = _PROTEIN_SCORING if is_protein else _NUCLEIC_SCORING
    search_space = scoring.karlin_k * len(first) * len(second)
    min_score = np.log(search_space / _MAX_E_VALUE) / scoring.karlin_lambda
    aligner = _aligner(is_protein)
    first = first.upper().replace(MASKED, "*")
    second = second.upper().replace(MASKED, "*")
    if aligner.score(first, second) < min_score:
        return []
    first_ranges, second_ranges = aligner.align(first, second)[0].aligned.tolist()
    return [
        _UngappedBlock(start, stop, shift=second_start - start)
        for (start, stop), (second_start, _) in zip(first_ranges, second_ranges, strict=True)
    ]


@cache
def _aligner(is_protein: bool) -> Any:
    """Return Biopython's local aligner for amino acids or for nucleotides."""
    from Bio.Align import PairwiseAligner, substitution_matrices

    if is_protein:
        scoring = _PROTEIN_SCORING
        matrix = substitution_matrices.load("BLOSUM62")
    else:
        scoring = _NUCLEIC_SCORING
        # A match scores 2, and a mismatch scores -3.
        matrix = substitution_matrices.Array("ACGTX*", 2, 5 * np.eye(6) - 3)
    # A masked residue does not even match another masked residue.
    matrix["*", "*"] = -4
    aligner = PairwiseAligner(mode="local", substitution_matrix=matrix)
    aligner.open_gap_score = scoring.open_gap
    aligner.extend_gap_score = scoring.extend_gap
    return aligner


def _ungapped_stretches(partner: Ints) -> list[Ints]:
    """Return the positions in `a` of each stretch that is paired without a gap on either side."""
    paired = np.flatnonzero(partner >= 0)
    if not len(paired):
        return []
    has_gap = (np.diff(paired) != 1) | (np.diff(partner[paired]) != 1)
    return np.split(paired, np.flatnonzero(has_gap) + 1)


def _trim_mismatches(a: Codes, b: Codes, partner: Ints) -> Ints:
    """Return `partner` with each stretch cut to the part in which matches most exceed mismatches.

    A stretch is dropped if that excess is small.
    """
    trimmed = np.full(len(a), -1)
    for stretch in _ungapped_stretches(partner):
        is_match = a[stretch] == b[partner[stretch]]
        running_excess = np.append(0, np.cumsum(np.where(is_match, 1, -1)))
        best_excess_up_to = running_excess - np.minimum.accumulate(running_excess)
        # Of equally good parts, the longest is kept.
        stop = len(stretch) - np.argmax(best_excess_up_to[::-1])
        start = running_excess[: stop + 1].argmin()
        if running_excess[stop] - running_excess[start] >= min(_MIN_MOTIF_RESIDUES, len(stretch)):
            kept = stretch[start:stop]
            trimmed[kept] = partner[kept]
    return trimmed


def _move_gaps_to_breaks(
    a: Codes, b: Codes, partner: Ints, breaks_in_a: Ints, breaks_in_b: Ints
) -> None:
    """Move each gap in `partner` to a break of a chain, unless that loses identical pairs."""
    for left, right in pairwise(_ungapped_stretches(partner)):
        if partner[left[0]] < 0 or partner[right[0]] < 0:
            continue
        left_shift = partner[left[0]] - left[0]
        right_shift = partner[right[0]] - right[0]
        if left_shift == right_shift:
            continue

        # If the gap skips residues of `a`, they are missing in `b`, which is then the broken chain.
        n_skipped = max(left_shift - right_shift, 0)
        gap_starts = breaks_in_b - left_shift if n_skipped else breaks_in_a
        positions = np.arange(left[0], right[-1] + 1)
        paired = positions[partner[positions] >= 0]
        most_identical = np.count_nonzero(a[paired] == b[partner[paired]])
        for gap_start in gap_starts.tolist():
            if not left[0] < gap_start <= right[-1] - n_skipped:
                continue
            is_left = positions < gap_start
            trial = np.where(is_left, positions + left_shift, positions + right_shift)
            is_paired = is_left | (positions >= gap_start + n_skipped)
            n_identical = np.count_nonzero(a[positions[is_paired]] == b[trial[is_paired]])
            if n_identical >= most_identical:
                most_identical = n_identical
                partner[positions] = np.where(is_paired, trial, -1)


def _place_unbroken_pieces(a: Codes, b: Codes, partner: Ints, breaks_in_a: Ints) -> None:
    """Pair each unbroken piece of `a` as a whole, where its sequence occurs exactly once in `b`.

    Only the part of `b` between the partners of the neighbouring pieces is searched. The longest
    pieces are placed first, and `partner` is changed in place.
    """
    other_sequence = b.tobytes()
    pieces = pairwise([0, *breaks_in_a.tolist(), len(a)])
    for start, stop in sorted(pieces, key=lambda piece: piece[1] - piece[0], reverse=True):
        current = partner[start:stop]
        is_paired_whole = (current >= 0).all() and (np.diff(current) == 1).all()
        if is_paired_whole and (a[start:stop] == b[current]).all():
            continue
        sequence = a[start:stop].tobytes()
        if MASKED.encode() in sequence:
            continue

        later_partners = partner[stop:]
        search_start = partner[:start].max(initial=-1) + 1
        search_stop = later_partners[later_partners >= 0].min(initial=len(b))
        hit = other_sequence.find(sequence, search_start, search_stop)
        occurs_once = hit >= 0 and other_sequence.find(sequence, hit + 1, search_stop) < 0
        # A very short piece may occur by chance, so it needs other evidence.
        is_enclosed = search_start > 0 and search_stop < len(b)
        is_reliable = len(sequence) >= _MIN_MOTIF_RESIDUES or is_enclosed or (current >= 0).any()
        if occurs_once and is_reliable:
            partner[start:stop] = np.arange(hit, hit + stop - start)
