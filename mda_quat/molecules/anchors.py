"""From the user's ``anchor=`` to the distinct anchors, and the one of each body."""

from typing import Any, NamedTuple

import numpy as np

from mda_quat._arrays import Ints
from mda_quat._caveats import Caveat, advise
from mda_quat.molecules.selections import (
    BodyAtoms,
    check_group,
    check_same_universe,
    in_order_of,
    is_listed,
    make_bodies,
)
from mda_quat.molecules.topology import POLYMERS, attribute

_OF_THE_BODIES = 0.8  # of an anchor's atoms lie in the bodies' residues: it is made of their stems
_CHAINLIKE = 0.8  # of its residues are followed by the next: it is a backbone, and moves as one


class Anchors(NamedTuple):
    """Checked anchors."""

    atoms: BodyAtoms  #: each distinct one, once
    of_body: Ints  #: -1 for the laboratory
    reference: Any  #: for `atoms`


def make_anchors(bodies: BodyAtoms, anchor: Any, reference: Any) -> Anchors | None:
    """Return the anchors; None if all bodies are seen from the laboratory."""
    anchor = in_order_of(bodies, anchor, "anchor")
    if not is_listed(anchor):
        if anchor is None:
            return None
        anchor = make_bodies(anchor, name="anchor")
        check_same_universe(bodies.atoms, anchor.atoms, "anchor")
        return Anchors(anchor, np.zeros(len(bodies), dtype=np.intp), reference)
    if len(anchor) != len(bodies):
        raise ValueError(
            advise("[A list as anchor|--anchor, if it is repeated,] must have an entry for each ")
            + f"of the {len(bodies)} bodies, got {len(anchor)}."
        )
    reference = in_order_of(bodies, reference, "anchor_reference")
    each_own = is_one_per_body(reference)
    if each_own and len(reference) != len(bodies):
        raise ValueError(
            f"A list as anchor_reference must have an entry for each of the {len(bodies)} bodies, "
            f"got {len(reference)}."
        )
    numbers: dict[Any, int] = {}
    of_body, names = np.full(len(bodies), -1, dtype=np.intp), bodies.names()
    for body, group in enumerate(anchor):
        if group is not None:
            name = f"The anchor of {names[body]}"
            check_same_universe(bodies.atoms, check_group(group, name), name)
            key = body if each_own else group.indices.tobytes()
            of_body[body] = numbers.setdefault(key, len(numbers))
    if not numbers:
        return None
    firsts = [int(np.argmax(of_body == number)) for number in range(len(numbers))]
    atoms = make_bodies([anchor[body] for body in firsts])
    return Anchors(atoms, of_body, [reference[body] for body in firsts] if each_own else reference)


def is_one_per_body(reference: Any) -> bool:
    """Return whether a reference is a list of references, and not a list of points."""
    if isinstance(reference, np.ndarray):
        return reference.ndim == 3
    if not is_listed(reference) or not len(reference):
        return False
    first = reference[0]
    return first is None or isinstance(first, str) or hasattr(first, "atoms") or np.ndim(first) == 2


def judge_stems(bodies: BodyAtoms, anchor: BodyAtoms) -> list[Caveat]:
    """Notice one anchor that was meant to be an anchor for each body."""
    if len(bodies) < 2 or len(anchor) > 1:
        return []
    atoms, firsts = anchor.atoms, bodies.atoms.resindices[bodies.starts[:-1]]
    small = np.mean(firsts == bodies.atoms.resindices[bodies.starts[1:] - 1]) > 0.5
    own = np.isin(atoms.resindices, bodies.atoms.resindices)
    if not small or own.mean() < _OF_THE_BODIES or atoms.n_residues < 2:
        return []
    residues = atoms.residues
    polymer = np.array([name in POLYMERS for name in attribute(residues, "resnames")])
    if np.mean((np.diff(residues.resindices) == 1) & polymer[1:]) >= _CHAINLIKE:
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
