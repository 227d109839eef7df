"""Which residues of two chains correspond, by their sequences."""

from functools import cache
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from mda_quat._arrays import Ints
from mda_quat.molecules.chains import Chain

# A gap opens at BLAST's cost and grows at half of it, since loops go missing and whole proteins
# are fused in. Karlin and Altschul's lambda and K are BLAST's, for amino acids and for bases.
_GAPS = {True: (-11.5, -0.5), False: (-6.0, -0.5)}
_STATISTICS = {True: (0.267, 0.041), False: (0.625, 0.41)}
_BY_CHANCE = 1e-5  # the expected number of alignments as good, low to make up for cheaper gaps
_PEPTIDE = 30  # residues; a shorter chain cannot reach that, and is compared without gaps
_SHORTEST_MOTIF = 4  # residues; fewer are found in any protein, unless the numbers agree too
_CLOSE = 0.8  # identity above which a stretch that differs is a tag or a fusion, and no homologue


class Alignment(NamedTuple):
    """Places in two chains that go together."""

    first: Ints
    second: Ints
    n_identical: int
    score: float
    rivals: int = 0  #: other places that would have done exactly as well

    @property
    def identity(self) -> float:
        """The share of the pairs that are the same residue."""
        return self.n_identical / len(self.first)


def align(one: Chain, other: Chain) -> Alignment | None:
    """Return the alignment, or None if the chains are unrelated. ``"-"`` pairs with nothing."""
    a, b = (np.frombuffer(chain.sequence.encode(), np.uint8) for chain in (one, other))
    protein = any(map(str.isupper, one.sequence))
    if protein != any(map(str.isupper, other.sequence)):
        return None
    shorter = min(np.count_nonzero(each != ord("-")) for each in (a, b))
    if one.sequence == other.sequence:
        return _measure(a, b, np.arange(len(a)), np.arange(len(a)))
    _, *places = np.intersect1d(one.numbers, other.numbers, return_indices=True)
    numbered = _measure(a, b, *places)
    if numbered and numbered.n_identical == len(numbered.first) == shorter:
        return numbered

    found = _without_gaps(a, b, protein) if shorter <= _PEPTIDE else None
    if found is None or found.identity < 1:
        gapped = _with_gaps(one, other, a, b, protein)
        found = max(filter(None, (found, gapped)), key=lambda each: each.n_identical, default=None)
    if numbered and numbered.identity >= _CLOSE and 2 * len(numbered.first) > shorter:
        return found if found and found.n_identical > numbered.n_identical else numbered
    return found


def _measure(a: Any, b: Any, first: Ints, second: Ints) -> Alignment | None:
    free = (a[first] != ord("-")) & (b[second] != ord("-"))
    first, second = first[free], second[free]
    same = int(np.count_nonzero(a[first] == b[second]))
    # Near BLOSUM62's means for a match and for a mismatch between homologues.
    score = 5.0 * same - 0.5 * (len(first) - same)
    return Alignment(first, second, same, score) if same else None


def _without_gaps(a: Any, b: Any, protein: bool) -> Alignment | None:
    """Slide the shorter chain along the longer. One of the same length may differ in half."""
    short, long = sorted((a, b), key=len)
    windows = np.lib.stride_tricks.sliding_window_view(long, len(short))
    same = (windows == short).sum(axis=1)
    places = [np.arange(len(short)), np.arange(len(short)) + same.argmax()]
    found = _measure(a, b, *places[:: 1 if short is a else -1])
    if len(a) == len(b):
        enough = 0.5 if protein else _CLOSE
    else:
        enough = 1 if len(short) < _SHORTEST_MOTIF * (2 if protein else 4) else _CLOSE
    if not found or found.n_identical < enough * len(short):
        return None
    if len(short) < _SHORTEST_MOTIF and len(long) > _PEPTIDE:
        return None
    return found._replace(rivals=int(np.count_nonzero(same == same.max())) - 1)


def _with_gaps(one: Chain, other: Chain, a: Any, b: Any, protein: bool) -> Alignment | None:
    rate, factor = _STATISTICS[protein]
    least = np.log(factor * len(a) * len(b) / _BY_CHANCE) / rate
    if not (blocks := _blocks(one.sequence, other.sequence, protein, least)):
        return None
    partner = np.full(len(a), -1)
    for start, stop, shift in blocks:
        partner[start:stop] = np.arange(start, stop) + shift
    paired = partner >= 0
    if np.mean(a[paired] == b[partner[paired]]) >= _CLOSE:
        partner = _trim(a, b, partner)
    _slide_gaps(a, b, partner, one.breaks, other.breaks)
    _place_pieces(a, b, partner, one)
    back = _inverse(partner, len(b))
    _place_pieces(b, a, back, other)
    second = np.flatnonzero(back >= 0)
    return _measure(a, b, back[second], second)


def _blocks(one: str, other: str, protein: bool, least: float) -> list[tuple[int, int, int]]:
    """Return the start, the stop and the shift of each stretch of the best local alignment."""
    # A chain that lies whole in the other needs no search.
    if "-" not in one and (at := other.find(one)) >= 0:
        return [(0, len(one), at)] if len(one) > _PEPTIDE else []
    if "-" not in other and (at := one.find(other)) >= 0:
        return [(at, at + len(other), -at)] if len(other) > _PEPTIDE else []
    aligner, texts = _aligner(protein), [text.upper().replace("-", "*") for text in (one, other)]
    if aligner.score(*texts) < least:
        return []
    mine, theirs = aligner.align(*texts)[0].aligned.tolist()
    return [(a, b, c - a) for (a, b), (c, _) in zip(mine, theirs, strict=True)]


@cache
def _aligner(protein: bool) -> Any:
    from Bio.Align import PairwiseAligner, substitution_matrices

    if protein:
        matrix = substitution_matrices.load("BLOSUM62")
    else:
        matrix = substitution_matrices.Array("ACGTX*", 2, 5 * np.eye(6) - 3)
    matrix["*", "*"] = -4
    aligner = PairwiseAligner(mode="local", substitution_matrix=matrix)
    aligner.open_gap_score, aligner.extend_gap_score = _GAPS[protein]
    return aligner


def _stretches(partner: Ints) -> list[Ints]:
    rows = np.flatnonzero(partner >= 0)
    cuts = np.flatnonzero((np.diff(rows) != 1) | (np.diff(partner[rows]) != 1)) + 1
    return np.split(rows, cuts) if len(rows) else []


def _trim(a: Any, b: Any, partner: Ints) -> Ints:
    """Keep of each stretch the part in which matches prevail; none, if they are few."""
    kept = np.full(len(a), -1)
    for rows in _stretches(partner):
        same = a[rows] == b[partner[rows]]
        totals = np.append(0, np.cumsum(np.where(same, 1, -1)))
        stop = len(rows) - np.argmax((totals - np.minimum.accumulate(totals))[::-1])
        start = totals[: stop + 1].argmin()
        if totals[stop] - totals[start] >= min(_SHORTEST_MOTIF, len(rows)):
            kept[rows[start:stop]] = partner[rows[start:stop]]
    return kept


def _slide_gaps(a: Any, b: Any, partner: Ints, breaks: Ints, other_breaks: Ints) -> None:
    """Move each gap to where a chain is broken, if the sequences do not mind."""
    for left, right in pairwise(_stretches(partner)):
        shifts = partner[left[0]] - left[0], partner[right[0]] - right[0]
        skip = max(shifts[0] - shifts[1], 0)  # residues of `a` in the gap
        rows = np.arange(left[0], right[-1] + 1)
        if partner[left[0]] < 0 or partner[right[0]] < 0 or shifts[0] == shifts[1]:
            continue
        best = np.count_nonzero(a[rows][partner[rows] >= 0] == b[partner[rows][partner[rows] >= 0]])
        for cut in (other_breaks - shifts[0] if skip else breaks).tolist():
            if left[0] < cut <= right[-1] - skip:
                trial = np.where(rows < cut, rows + shifts[0], rows + shifts[1])
                used = (rows < cut) | (rows >= cut + skip)
                same = np.count_nonzero(a[rows[used]] == b[trial[used]])
                if same >= best:
                    best, partner[rows] = same, np.where(used, trial, -1)


def _place_pieces(a: Any, b: Any, partner: Ints, chain: Chain) -> None:
    """Pair each unbroken piece whole, where its own letters are found between its neighbours."""
    edges, text = [0, *chain.breaks.tolist(), len(a)], b.tobytes()
    for start, stop in sorted(pairwise(edges), key=lambda piece: piece[0] - piece[1]):
        own = partner[start:stop]
        if (own >= 0).all() and (np.diff(own) == 1).all() and (a[start:stop] == b[own]).all():
            continue
        low = partner[:start].max(initial=-1) + 1
        high = partner[stop:][partner[stop:] >= 0].min(initial=len(b))
        piece = a[start:stop].tobytes()
        at = text.find(piece, low, high)
        inside = low > 0 and high < len(b)
        sure = len(piece) >= _SHORTEST_MOTIF or inside or (own >= 0).any()
        if at >= 0 and sure and b"-" not in piece and text.find(piece, at + 1, high) < 0:
            partner[start:stop] = np.arange(at, at + stop - start)


def _inverse(partner: Ints, size: int) -> Ints:
    back, rows = np.full(size, -1), np.flatnonzero(partner >= 0)
    back[partner[rows]] = rows
    return back
