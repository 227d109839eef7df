"""Joining the separate pieces of a body, such as chains, where they come closest."""

from typing import NamedTuple

import numpy as np

from mda_quat._arrays import Floats, Ints, Reals
from mda_quat.molecules.box import Cells

_BENEFIT = 3.0  # Å; pieces that touch as they lie are not moved for a slightly closer image
_TOUCHING = 6.0  # Å between C-alphas in contact
_CLEAR_WIN = 1.25  # a rival image within this factor, and 1 Å, could win in the next frame


class Contacts(NamedTuple):
    """Links that make one tree of all pieces."""

    pairs: Ints  # (n_pieces - 1, 2), rows of the positions
    lengths: Floats
    doubtful: bool  # whether another image of a piece would do about as well


def join_pieces(positions: Floats, pieces: Ints, box: Reals, *, untouched: bool) -> Contacts:
    """Link whole pieces by their shortest contacts among all images (Prim's algorithm).

    `untouched` says that no piece had to be mended, so the body may be whole as it lies. A
    crystal structure then keeps its own interfaces, although its lattice contacts are as close.
    """
    cell, inverse, width = (array[0] for array in Cells.from_boxes(box[None]))

    def measure(first: Ints, second: Ints) -> tuple[Floats, Floats, Floats]:
        vectors = positions[second] - positions[first, None]
        images = np.rint(vectors @ inverse)
        raw = np.sqrt(np.einsum("...i,...i", vectors, vectors))
        vectors -= images @ cell
        lengths = np.sqrt(np.einsum("...i,...i", vectors, vectors))
        images[raw <= lengths] = 0
        lengths = np.nan_to_num(np.minimum(raw, lengths), nan=1e30)
        return lengths + _BENEFIT * (untouched & images.any(axis=-1)), lengths, images

    outside, newest = np.arange(len(pieces)), pieces[0]
    cost, partner = np.full(len(pieces), np.inf), np.zeros(len(pieces), dtype=np.intp)
    pairs: list[tuple[int, int]] = []
    lengths: list[float] = []
    doubtful = False
    while True:
        joined, outside = outside[pieces[outside] == newest], outside[pieces[outside] != newest]
        if not outside.size:
            return Contacts(np.array(pairs).reshape(-1, 2), np.array(lengths), doubtful)
        costs = measure(joined, outside)[0]
        better = costs.min(axis=0) < cost[outside]
        cost[outside[better]] = costs.min(axis=0)[better]
        partner[outside[better]] = joined[costs.argmin(axis=0)[better]]
        atom = outside[cost[outside].argmin()]
        newest = pieces[atom]

        sides = (np.flatnonzero(pieces == pieces[end]) for end in (partner[atom], atom))
        costs, distances, images = measure(*sides)
        best = np.unravel_index(costs.argmin(), costs.shape)
        length, as_it_lies = distances[best], untouched and not images[best].any()
        rival = distances[(images != images[best]).any(axis=-1)].min(initial=np.inf)
        if as_it_lies:
            doubtful |= bool(length > _TOUCHING and rival < length)
        else:
            doubtful |= bool(rival < _CLEAR_WIN * length + 1 or length > width / 3)
        pairs.append((partner[atom], atom))
        lengths.append(length)


def closest_contacts(contacts: list[Contacts], pieces: Ints) -> list[Contacts]:
    """Drop the links between pieces that shorter ones already join (Kruskal's algorithm).

    The other subunits, as the anchor of one, may touch each other only by way of that one.
    """
    from scipy.cluster.hierarchy import DisjointSet

    links = [
        (length, bool(each.doubtful), body, row)
        for body, each in enumerate(contacts)
        for row, length in enumerate(each.lengths.tolist())
    ]
    joined = DisjointSet(np.unique(pieces[np.vstack([each.pairs for each in contacts])]).tolist())
    kept: list[list[int]] = [[] for _ in contacts]
    for _, _, body, row in sorted(links):
        if joined.merge(*pieces[contacts[body].pairs[row]].tolist()):
            kept[body].append(row)
    return [
        Contacts(each.pairs[rows], each.lengths[rows], each.doubtful and bool(rows))
        for each, rows in zip(contacts, kept, strict=True)
    ]
