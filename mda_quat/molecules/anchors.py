"""Checking the argument ``anchor=``, and finding the distinct anchors that the bodies have."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from MDAnalysis import AtomGroup

from mda_quat._arrays import Ints
from mda_quat._caveats import Caveat, advise
from mda_quat.molecules.body_atoms import BodyAtoms
from mda_quat.molecules.selections import (
    check_group,
    check_same_universe,
    in_body_order,
    is_list_or_dict,
    make_bodies,
)
from mda_quat.molecules.topology import POLYMER_RESNAMES, attribute

# If this fraction of an anchor's atoms lies in the residues of the bodies, the anchor is made of
# the stems that the bodies are attached to.
_MIN_FRACTION_IN_BODY_RESIDUES = 0.8
# If this fraction of an anchor's residues is consecutive in a polymer, the anchor is a backbone,
# which moves as one piece.
_MIN_FRACTION_CONSECUTIVE = 0.8


class CheckedAnchors(NamedTuple):
    """The anchors of a fit, after their arguments have been checked."""

    atoms: BodyAtoms  #: The atoms of each distinct anchor.
    anchor_of_body: Ints  #: The index of each body's anchor; -1 stands for the laboratory.
    reference: Any  #: The user's reference for `atoms`: one for all, or a list with one for each.


def make_anchors(bodies: BodyAtoms, anchor: Any, reference: Any) -> CheckedAnchors | None:
    """Return the anchors, or None if all bodies are measured in the laboratory.

    `anchor` and `reference` are the user's ``anchor=`` and ``anchor_reference=``.
    """
    anchor = in_body_order(bodies, anchor, "anchor")
    if anchor is None:
        return None
    if is_list_or_dict(anchor):
        return _anchors_from_list(bodies, anchor, reference)
    shared = make_bodies(anchor, name="anchor")
    check_same_universe(bodies.atoms, shared.atoms, "anchor")
    return CheckedAnchors(shared, np.zeros(len(bodies), dtype=np.intp), reference)


def _anchors_from_list(
    bodies: BodyAtoms, groups: Sequence[AtomGroup | None], reference: Any
) -> CheckedAnchors | None:
    """Return the anchors for a list that has an AtomGroup or None for each body."""
    if len(groups) != len(bodies):
        raise ValueError(
            advise("[A list as anchor|--anchor, if it is repeated,] must have an entry for each ")
            + f"of the {len(bodies)} bodies, got {len(groups)}."
        )
    reference = in_body_order(bodies, reference, "anchor_reference")
    has_reference_per_body = is_list_of_references(reference)
    if has_reference_per_body and len(reference) != len(bodies):
        raise ValueError(
            f"A list as anchor_reference must have an entry for each of the {len(bodies)} bodies, "
            f"got {len(reference)}."
        )

    # Bodies share an anchor if they name the same atoms, unless each has a reference of its own.
    index_of_anchor: dict[int | bytes, int] = {}
    anchor_of_body = np.full(len(bodies), -1, dtype=np.intp)
    body_names = bodies.names()
    for body, group in enumerate(groups):
        if group is None:
            continue
        name = f"The anchor of {body_names[body]}"
        check_same_universe(bodies.atoms, check_group(group, name), name)
        key = body if has_reference_per_body else group.indices.tobytes()
        anchor_of_body[body] = index_of_anchor.setdefault(key, len(index_of_anchor))
    n_anchors = len(index_of_anchor)
    if not n_anchors:
        return None

    first_bodies = [int(np.argmax(anchor_of_body == index)) for index in range(n_anchors)]
    atoms = make_bodies([groups[body] for body in first_bodies])
    if has_reference_per_body:
        reference = [reference[body] for body in first_bodies]
    return CheckedAnchors(atoms, anchor_of_body, reference)


def is_list_of_references(reference: Any) -> bool:
    """Return whether a reference is a list of references, and not a list of points."""
    if isinstance(reference, np.ndarray):
        return reference.ndim == 3
    if not is_list_or_dict(reference) or not len(reference):
        return False
    first = reference[0]
    return first is None or isinstance(first, str) or hasattr(first, "atoms") or np.ndim(first) == 2


def judge_scattered_anchor(bodies: BodyAtoms, anchor: BodyAtoms) -> list[Caveat]:
    """Return a caveat if a single anchor was probably meant to be one anchor for each body."""
    if len(bodies) < 2 or len(anchor) > 1:
        return []
    atoms = anchor.atoms
    body_residues = bodies.atoms.resindices
    first_residues = body_residues[bodies.starts[:-1]]
    last_residues = body_residues[bodies.starts[1:] - 1]
    most_lie_in_one_residue = np.mean(first_residues == last_residues) > 0.5
    fraction_in_body_residues = np.isin(atoms.resindices, body_residues).mean()
    if (
        not most_lie_in_one_residue
        or fraction_in_body_residues < _MIN_FRACTION_IN_BODY_RESIDUES
        or atoms.n_residues < 2
    ):
        return []

    residues = atoms.residues
    in_polymer = np.array([name in POLYMER_RESNAMES for name in attribute(residues, "resnames")])
    is_consecutive = (np.diff(residues.resindices) == 1) & in_polymer[1:]
    if np.mean(is_consecutive) >= _MIN_FRACTION_CONSECUTIVE:
        return []
    text = (
        f"The anchor is made of {len(residues)} scattered pieces, each beside a body, and they are "
        "fitted as one. So no body is seen from its own piece, and its turns include that piece's."
    )
    remedy = advise(
        "For an anchor each, give [a list, such as anchor.split('residue'), or those of "
        "mda_quat.find_parts|--parts, or an --anchor for each --select]."
    )
    return [Caveat("fit.scattered_anchor", text, remedy)]
