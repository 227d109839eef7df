"""Find where the separate pieces of a body, such as its chains, come closest to each other."""

from typing import NamedTuple

import numpy as np

from mda_quat._arrays import Floats, Ints, Reals
from mda_quat.molecules.box import Cells

# Another periodic image must be this much closer, in Å, to be preferred to the place where a piece
# lies. Pieces that already touch are then not moved for a slightly closer image.
_IMAGE_PENALTY = 3.0
# C-alphas that are in contact are at most this far apart, in Å.
_CONTACT_DISTANCE = 6.0
# A rival image could be the closest in the next frame if its distance is less than this factor
# times that of the closest image, plus the margin below.
_RIVAL_FACTOR = 1.25
# This is the margin for a rival image, in Å.
_RIVAL_MARGIN = 1
# A contact is doubtful if fewer than this many of its length fit into the width of the cell.
_MIN_CONTACTS_PER_WIDTH = 3
# This distance, in Å, replaces NaN, so that an atom without coordinates is never the closest.
_UNKNOWN_DISTANCE = 1e30


class Contacts(NamedTuple):
    """The links that join the pieces of a body into one tree."""

    #: The two atoms of each link, as rows of the positions and with shape (n_pieces - 1, 2).
    pairs: Ints
    #: The length of each link, in Å.
    lengths: Floats
    #: Whether another periodic image of a piece would be about as close.
    is_ambiguous: bool


class _PairDistances(NamedTuple):
    """The distances from each atom of one set to the nearest image of each atom of another."""

    #: The distances in Å, with shape (n_first, n_second).
    distances: Floats
    #: The distances, plus any penalty for using another periodic image.
    costs: Floats
    #: The nearest image in whole box vectors, with shape (n_first, n_second, 3).
    images: Floats


def join_pieces(positions: Floats, pieces: Ints, box: Reals, *, untouched: bool) -> Contacts:
    """Link whole pieces by their shortest contacts among all periodic images (Prim's algorithm).

    `pieces` holds the piece of each of the `positions` ``(n, 3)``. `untouched` says that no piece
    had to be made whole, so that the body may be whole as it lies. A crystal structure then keeps
    its own interfaces, although its lattice contacts are as close.
    """
    cells = Cells.from_boxes(box[None])
    # For each atom outside the tree, these hold its cheapest link to an atom in the tree.
    best_cost = np.full(len(pieces), np.inf)
    best_partner = np.zeros(len(pieces), dtype=np.intp)

    pairs: list[tuple[int, int]] = []
    lengths: list[float] = []
    doubtful = False
    outside = np.arange(len(pieces))
    newest_piece = pieces[0]
    while True:
        is_newest = pieces[outside] == newest_piece
        newly_joined = outside[is_newest]
        outside = outside[~is_newest]
        if not outside.size:
            return Contacts(np.array(pairs).reshape(-1, 2), np.array(lengths), doubtful)

        costs = _pair_distances(positions, newly_joined, outside, cells, untouched).costs
        lowest_costs = costs.min(axis=0)
        is_better = lowest_costs < best_cost[outside]
        best_cost[outside[is_better]] = lowest_costs[is_better]
        best_partner[outside[is_better]] = newly_joined[costs.argmin(axis=0)[is_better]]

        atom = outside[best_cost[outside].argmin()]
        partner = best_partner[atom]
        newest_piece = pieces[atom]

        partner_piece_atoms = np.flatnonzero(pieces == pieces[partner])
        newest_piece_atoms = np.flatnonzero(pieces == newest_piece)
        between_pieces = _pair_distances(
            positions, partner_piece_atoms, newest_piece_atoms, cells, untouched
        )
        length, has_rival = _judge_contact(between_pieces, cells.width[0], untouched)
        pairs.append((partner, atom))
        lengths.append(length)
        doubtful |= has_rival


def drop_redundant_contacts(contacts: list[Contacts], pieces: Ints) -> list[Contacts]:
    """Drop the links between pieces that shorter links already join (Kruskal's algorithm).

    `contacts` has an entry for each body or anchor. This matters when the anchor of a subunit
    consists of all other subunits, because those may touch each other only through that subunit.
    """
    from scipy.cluster.hierarchy import DisjointSet

    links = []
    for body, body_contacts in enumerate(contacts):
        for row, length in enumerate(body_contacts.lengths.tolist()):
            links.append((length, bool(body_contacts.is_ambiguous), body, row))

    linked_atoms = np.vstack([body_contacts.pairs for body_contacts in contacts])
    joined_pieces = DisjointSet(np.unique(pieces[linked_atoms]).tolist())
    kept_rows: list[list[int]] = [[] for _ in contacts]
    # Short links come first. Among equally long links, the doubtful ones come last.
    for _, _, body, row in sorted(links):
        first_piece, second_piece = pieces[contacts[body].pairs[row]].tolist()
        if joined_pieces.merge(first_piece, second_piece):
            kept_rows[body].append(row)

    remaining = []
    for body_contacts, rows in zip(contacts, kept_rows, strict=True):
        doubtful = body_contacts.is_ambiguous and bool(rows)
        remaining.append(Contacts(body_contacts.pairs[rows], body_contacts.lengths[rows], doubtful))
    return remaining


def _pair_distances(
    positions: Floats, first: Ints, second: Ints, cells: Cells, untouched: bool
) -> _PairDistances:
    """Measure from each atom in `first` to the nearest periodic image of each atom in `second`."""
    vectors = positions[second] - positions[first, None]
    direct_distances = np.sqrt(np.einsum("...i,...i", vectors, vectors))
    images = np.rint(vectors @ cells.inverse[0])
    vectors -= images @ cells.vectors[0]
    image_distances = np.sqrt(np.einsum("...i,...i", vectors, vectors))

    images[direct_distances <= image_distances] = 0
    distances = np.minimum(direct_distances, image_distances)
    distances = np.nan_to_num(distances, nan=_UNKNOWN_DISTANCE)
    costs = distances
    if untouched:
        costs = distances + _IMAGE_PENALTY * images.any(axis=-1)
    return _PairDistances(distances, costs, images)


def _judge_contact(
    between_pieces: _PairDistances, cell_width: float, untouched: bool
) -> tuple[float, bool]:
    """Return the length of the best contact of two pieces, and whether its image is in doubt."""
    distances, costs, images = between_pieces
    best = np.unravel_index(costs.argmin(), costs.shape)
    length = distances[best]
    in_other_image = (images != images[best]).any(axis=-1)
    rival_length = distances[in_other_image].min(initial=np.inf)

    stays_in_place = untouched and not images[best].any()
    if stays_in_place:
        return length, bool(length > _CONTACT_DISTANCE and rival_length < length)
    has_close_rival = rival_length < _RIVAL_FACTOR * length + _RIVAL_MARGIN
    is_long = length > cell_width / _MIN_CONTACTS_PER_WIDTH
    return length, bool(has_close_rival or is_long)
