"""Link the pieces of each body that no bonds hold together, such as the chains of an oligomer.

A piece is a set of atoms that bonds, real or guessed, connect.
"""

import math
from typing import NamedTuple

import numpy as np

from mda_quat._arrays import Bools, Floats, Ints, Reals
from mda_quat.molecules import topology
from mda_quat.molecules.box import Cells
from mda_quat.trajectory.periodic.contacts import Contacts, drop_redundant_contacts, join_pieces
from mda_quat.trajectory.periodic.links import LinkLengths, build_links, rooted_forest
from mda_quat.trajectory.periodic.make_whole import MAX_LINK_FRACTION, make_whole
from mda_quat.trajectory.readers.block import Block

# About this many atoms of a body are enough to find where its pieces touch.
_MAX_CONTACT_ATOMS = 1200


class PieceLinks(NamedTuple):
    """The links between the pieces of all bodies."""

    #: The atom indices of the links, with shape (n_links, 2).
    pairs: Ints
    #: The lengths of those links that were taken from the template.
    known_lengths: LinkLengths
    #: For each body, whether its pieces could be put together in more than one way.
    is_ambiguous: Bools


def link_pieces(
    body_atoms: Ints,
    starts: Ints,
    snapshot: Block,
    bonds: Ints,
    template: Floats | None,
    anchors: Ints | None,
    cell_width: float,
) -> PieceLinks:
    """Return the links that join the pieces of each body.

    `body_atoms` holds the atom indices of the bodies, one body after another. `snapshot` is a
    frame whose rows are atom indices, and `bonds` has the shape ``(n_bonds, 2)``. `WholeAtoms`
    describes `starts`, `template` and `anchors`.
    """
    raw_positions = snapshot.positions[0]
    piece_of = topology.connected_components(len(raw_positions), bonds)
    doubtful = np.zeros(len(starts) - 1, dtype=bool)
    split_bodies = _bodies_in_several_pieces(piece_of[body_atoms], starts)
    if not split_bodies.size:
        return PieceLinks(np.empty((0, 2), dtype=np.intp), {}, doubtful)

    whole_positions = _make_pieces_whole(snapshot, bonds, body_atoms)
    by_piece = np.argsort(piece_of, kind="stable")
    piece_starts = np.searchsorted(piece_of[by_piece], np.arange(piece_of.max() + 2))

    contacts: list[Contacts] = []
    known_lengths: LinkLengths = {}
    # Several bodies may lie in the same pieces, as the anchors of a protein's helices do.
    contacts_by_pieces: dict[bytes, Contacts] = {}
    for body in split_bodies:
        rows = slice(starts[body], starts[body + 1])
        atoms = body_atoms[rows]
        pieces = np.unique(piece_of[atoms])
        members = [by_piece[piece_starts[piece] : piece_starts[piece + 1]] for piece in pieces]
        piece_atoms = np.sort(np.concatenate(members))

        if template is not None and np.isfinite(template[rows]).all():
            in_template = _sampled_contacts(
                atoms, template[rows], piece_of, np.zeros(6), untouched=True
            )
            # If the template's links are long, unselected atoms may offer shorter ones.
            are_short = in_template.lengths.max() < MAX_LINK_FRACTION * cell_width
            if are_short or len(piece_atoms) == len(atoms):
                contacts.append(in_template._replace(is_ambiguous=False))
                _note_lengths(in_template, known_lengths)
                continue

        key = pieces.tobytes()
        if key not in contacts_by_pieces:
            positions = whole_positions[piece_atoms]
            untouched = np.array_equal(positions, raw_positions[piece_atoms])
            contacts_by_pieces[key] = _sampled_contacts(
                piece_atoms, positions, piece_of, snapshot.cells[0], untouched=untouched
            )
        contacts.append(contacts_by_pieces[key])

    if anchors is not None and anchors.any():
        contacts = drop_redundant_contacts(contacts, piece_of)
    doubtful[split_bodies] = [body_contacts.is_ambiguous for body_contacts in contacts]
    pairs = np.vstack([body_contacts.pairs for body_contacts in contacts])
    return PieceLinks(pairs, known_lengths, doubtful)


def _bodies_in_several_pieces(pieces: Ints, starts: Ints) -> Ints:
    """Return the bodies whose atoms, of which `pieces` gives the piece, are not all in one."""
    lowest_piece = np.minimum.reduceat(pieces, starts[:-1])
    highest_piece = np.maximum.reduceat(pieces, starts[:-1])
    return np.flatnonzero(lowest_piece != highest_piece)


def _make_pieces_whole(snapshot: Block, bonds: Ints, body_atoms: Ints) -> Floats:
    """Return the positions ``(n_atoms, 3)`` with each piece that holds a body's atom made whole."""
    positions = snapshot.positions[0].astype(np.float64)
    forest = rooted_forest(len(positions), bonds, body_atoms)
    links = build_links(forest, rows=forest.atoms, known_lengths={})
    cells = Cells.from_boxes(snapshot.cells)
    all_nodes = np.arange(len(forest.atoms))
    whole, _ = make_whole(snapshot.positions, cells, links, all_nodes)
    positions[forest.atoms] = whole[0]
    return positions


def _sampled_contacts(
    atoms: Ints, positions: Floats, piece_of: Ints, box: Reals, *, untouched: bool
) -> Contacts:
    """Join the pieces of some atoms, which lie at `positions`, by the contacts in a sample.

    The sample is evenly spread, and holds at least one atom of every piece. The pairs of the
    result are atom indices.
    """
    pieces = piece_of[atoms]
    stride = math.ceil(len(atoms) / _MAX_CONTACT_ATOMS)
    _, first_of_each_piece = np.unique(pieces, return_index=True)
    sample = np.union1d(np.arange(0, len(atoms), stride), first_of_each_piece)
    contacts = join_pieces(positions[sample], pieces[sample], box, untouched=untouched)
    return contacts._replace(pairs=atoms[sample][contacts.pairs])


def _note_lengths(contacts: Contacts, known_lengths: LinkLengths) -> None:
    """Add the length of each contact to `known_lengths`, under both orders of its atoms."""
    for (i, j), length in zip(contacts.pairs.tolist(), contacts.lengths, strict=True):
        known_lengths[i, j] = length
        known_lengths[j, i] = length
