"""Finding the targets of the first system among the atoms of the other conditions' systems."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from MDAnalysis import AtomGroup, Universe

from mda_quat._arrays import Bools, Ints
from mda_quat.molecules.topology import attribute
from mda_quat.survey.parts import Target
from mda_quat.trajectory.pairing import match_reference

# Where a body or an anchor may lack atoms, this share of them must still be in every system.
_LEAST_SHARE_IN_COMMON = 0.8


class SharedTargets(NamedTuple):
    """The targets that all systems have."""

    #: For each system, from a target to the same target in that system's atoms. Atoms that any
    #: system lacks are left out in all of them.
    counterparts: list[dict[Target, Target]]
    skipped: dict[str, str]  #: From the name of each other target to the reason.


def share_targets(
    targets: Sequence[Target], universes: Sequence[Universe], unwrap: bool
) -> SharedTargets:
    """Match the targets, whose atoms are those of the first Universe, with all the Universes."""
    if len(universes) == 1:
        return SharedTargets([{target: target for target in targets}], {})

    is_used = np.zeros(len(universes[0].atoms), dtype=bool)
    for target in targets:
        is_used[target.body] = True
        if target.anchor is not None:
            is_used[target.anchor] = True
    used_atoms = universes[0].atoms[is_used]
    partners = np.array([_partners(used_atoms, universe, unwrap) for universe in universes])
    is_everywhere = partners.min(axis=0) >= 0

    shared = SharedTargets([{} for _ in universes], {})
    for target in targets:
        if not _is_shared(target, is_everywhere):
            shared.skipped[target.name] = "It is not the same in all conditions."
            continue
        for counterparts, partner_of in zip(shared.counterparts, partners, strict=True):
            body = partner_of[target.body[is_everywhere[target.body]]]
            anchor = None
            if target.anchor is not None:
                anchor = partner_of[target.anchor[is_everywhere[target.anchor]]]
            counterparts[target] = replace(target, body=body, anchor=anchor)
    return shared


def _partners(atoms: AtomGroup, universe: Universe, unwrap: bool) -> Ints:
    """Return, for each atom of the Universe of `atoms`, its index in another Universe, or -1."""
    all_atoms = atoms.universe.atoms
    if _have_same_names(all_atoms, universe.atoms):
        return np.arange(len(all_atoms))
    partners = np.full(len(all_atoms), -1)
    if len(atoms):
        match = match_reference(atoms, universe, 0, unwrap)
        partners[match.atoms.indices] = match.partners.indices
    return partners


def _have_same_names(first: AtomGroup, second: AtomGroup) -> bool:
    if len(first) != len(second):
        return False
    return all(
        np.array_equal(attribute(first, key), attribute(second, key))
        for key in ("names", "resnames")
    )


def _is_shared(target: Target, is_everywhere: Bools) -> bool:
    if not _has_enough(is_everywhere[target.body], target.body_may_lack_atoms):
        return False
    if target.anchor is None:
        return True
    return _has_enough(is_everywhere[target.anchor], target.anchor_may_lack_atoms)


def _has_enough(is_present: Bools, may_lack_atoms: bool) -> bool:
    if may_lack_atoms:
        return bool(is_present.mean() >= _LEAST_SHARE_IN_COMMON)
    return bool(is_present.all())
