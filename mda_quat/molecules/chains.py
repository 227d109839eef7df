"""The chains of a structure, whether or not its file names them."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from mda_quat._arrays import Floats, Ints
from mda_quat.molecules.structure import Structure

_WORD = 6  # residues; a protein hardly ever holds the same six twice by chance
_WORD_OF_BASES = 12  # the same for four letters
_SHORTEST_CHAIN = 10  # residues; a shorter piece whose numbers go back is out of order, no chain
_STEP, _SLACK = 3.8, 45.0  # Å that a missing residue spans; and a loop that the numbers do not show


@dataclass(frozen=True, eq=False)
class Chain:
    """Residues of a `Structure` that follow each other, perhaps with gaps."""

    residues: Ints
    sequence: str
    numbers: Ints  #: 64 times the residue's number, plus its insertion code
    breaks: Ints  #: the places at which a new unbroken piece begins
    names: frozenset[str]  #: its chain and segment, as far as they tell it from others
    title: str

    def __len__(self) -> int:
        return len(self.residues)


def find_chains(structure: Structure) -> list[Chain]:
    """Cut the polymers at those of their breaks that are ends rather than missing loops.

    A wrong choice costs little: the pairing can join chains, and share one out among several.
    """
    rows = np.flatnonzero(structure.letters != "")
    if not len(rows):
        return []
    text = "".join(structure.letters[rows])
    codes = np.array([ord(code[:1] or "@") % 64 for code in structure.label("icodes")[rows]])
    numbers = 64 * structure.label("resids", 0)[rows] + codes
    chains, segments = (structure.label(key)[rows].astype(str) for key in ("chainIDs", "segids"))
    terminal = structure.named("OXT")[rows] >= 0
    edges = [0, *(np.flatnonzero(~structure.linked[rows[:-1]]) + 1).tolist(), len(rows)]
    traces = structure.trace[rows]
    spans = np.linalg.norm(structure.apart(traces[:-1], traces[1:]), axis=1)

    starts = [0]
    for at, end in pairwise(edges[1:]):
        begun, missing = starts[-1], (numbers[at] - numbers[at - 1]) // 64
        long = min(at - begun, end - at) >= _SHORTEST_CHAIN
        if (
            (chains[at], segments[at]) != (chains[at - 1], segments[at - 1])
            or text[at].isupper() != text[at - 1].isupper()
            or terminal[at - 1]
            or numbers[at] == numbers[begun]
            or (long and (missing < 0 or spans[at - 1] > _STEP * missing + _SLACK))
            or _repeats(text[begun:at], text[at:end])
        ):
            starts.append(at)

    found: list[Chain] = []
    for start, stop in zip(starts, [*starts[1:], len(rows)], strict=True):
        own = slice(start, stop)
        breaks = np.flatnonzero(~structure.linked[rows[own]][:-1]) + 1
        labels = [each[start] for each in (chains, segments) if (each != each[0]).any()]
        names = {each[start] for each in (chains, segments)} - {"", "SYSTEM", "X"} | {*labels}
        title = next((x for x in (*labels, *sorted(names)) if x), f"no. {len(found) + 1}")
        found.append(Chain(rows[own], text[own], numbers[own], breaks, frozenset(names), title))
    return found


def whole_trace(structure: Structure, chain: Chain) -> Floats:
    """Return a point ``(n_residues, 3)`` for each residue, with no jump across the box."""
    atoms = structure.trace[chain.residues]
    steps = structure.apart(atoms[:-1], atoms[1:])
    return structure.xyz[atoms[0]] + np.cumsum(np.vstack([np.zeros(3), steps]), axis=0)


def _repeats(chain: str, piece: str) -> bool:
    """Return whether most of a piece is in the chain already, so that it begins another copy."""
    size = _WORD if piece.isupper() else _WORD_OF_BASES
    words = [piece[at : at + size] for at in range(0, len(piece) - size + 1, size)]
    known = [word in chain for word in words if len(set(word)) > 2]
    return chain == piece or 2 * sum(known) > len(known)
