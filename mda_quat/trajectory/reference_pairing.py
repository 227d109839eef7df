"""Find the atoms of a reference structure that correspond to the bodies and to the anchor.

Atoms that have no partner in the reference are left out of the fit.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from MDAnalysis import AtomGroup, Universe

from mda_quat._arrays import Bools, Ints
from mda_quat._caveats import Caveat, advise
from mda_quat.molecules.body_atoms import BodyAtoms
from mda_quat.molecules.matching.match import Match
from mda_quat.molecules.selections import check_group
from mda_quat.trajectory.pairing import MIN_FITTED_ATOMS, check_partners, match_reference
from mda_quat.trajectory.references import MatchedAtoms

# A reference must hold this fraction of the anchor's heavy atoms to serve the anchor too. A
# structure with fewer is taken to hold only the body.
_MIN_ANCHOR_FRACTION = 0.5


@dataclass
class BodiesWithReference:
    """Some bodies and their reference. `ReferencePairing` updates both in place."""

    #: The bodies. Atoms without a partner in the reference are removed from them.
    bodies: BodyAtoms
    #: The reference as the user gave it. Each Universe in it is replaced by `MatchedAtoms`.
    reference: Any
    #: What messages call the reference.
    reference_name: str
    #: For each atom that the user gave, whether it is still among the bodies.
    is_kept: Bools = field(init=False)

    def __post_init__(self) -> None:
        self.is_kept = np.ones(len(self.bodies.atoms), dtype=bool)


class ReferencePairing:
    """Pairs the bodies and the anchor with their references.

    If both have the same structure as their reference, they are matched with it together.

    Parameters
    ----------
    body : Paired
        The bodies and their reference.
    anchor : Paired or None
        The anchors and their reference.
    frame : int
        The frame of the reference.
    unwrap : bool
        Whether periodic boundaries are taken into account.
    from_one_selection : bool
        Whether the bodies were made by splitting one selection. Any of them may then be left out.

    Attributes
    ----------
    body, anchor : Paired
        The arguments, without the atoms that have no partner. `anchor` may be None.
    facts : list of tuple of (str, str)
        Labels and texts that describe the pairing in the summary.
    caveats : list of Caveat
        The doubts about the pairing.
    """

    def __init__(
        self,
        body: BodiesWithReference,
        anchor: BodiesWithReference | None,
        frame: int,
        unwrap: bool,
        from_one_selection: bool,
    ) -> None:
        self.body = body
        self.anchor = anchor
        self.facts: list[tuple[str, str]] = []
        self.caveats: list[Caveat] = []
        self._frame = frame
        self._unwrap = unwrap
        self._split = from_one_selection

        # The pairing below changes `body`, so what the user gave is noted first.
        given_atoms = body.bodies.atoms
        entries = list(body.reference) if _has_list_of_references(body) else [body.reference]
        universes = _distinct_universes(entries)
        common_universe = universes[0] if len(universes) == 1 else None

        if common_universe is not None and all(isinstance(entry, Universe) for entry in entries):
            body.reference = common_universe
            if anchor is not None and anchor.reference is None:
                anchor.reference = common_universe
        self._pair_with_universes()

        if anchor is None or anchor.reference is not None:
            return
        if all(universe is None or universe is given_atoms.universe for universe in universes):
            return
        # The reference of the bodies is another structure, and the anchor has no reference yet.
        known_pairs = _pairs_in_order(given_atoms, entries)
        if common_universe is None or not self._find_anchor(anchor, common_universe, known_pairs):
            self.caveats.append(_arbitrary_zero_caveat(frame))

    def _pair_with_universes(self) -> None:
        """Replace each Universe among the bodies' and the anchor's references by `MatchedAtoms`."""
        targets = [self.body]
        if self.anchor is not None:
            targets.append(self.anchor)

        if self.anchor is not None and self.anchor.reference is self.body.reference:
            groups = [targets]
        else:
            groups = [[target] for target in targets]
        for group in groups:
            if isinstance(group[0].reference, Universe):
                self._pair_with_shared_universe(group)

        for target in targets:
            if _has_list_of_references(target):
                self._pair_with_list(target)

    def _pair_with_shared_universe(self, targets: list[BodiesWithReference]) -> None:
        """Match one or two sets of bodies, together, with the Universe that is their reference."""
        universe = targets[0].reference
        atoms = (targets[0].bodies.atoms + targets[-1].bodies.atoms).unique
        check_group(universe.atoms, targets[0].reference_name)
        pairing = match_reference(atoms, universe, self._frame, self._unwrap)
        self._record(pairing)
        for target in targets:
            self._apply_pairing(target, pairing)

    def _pair_with_list(self, target: BodiesWithReference) -> None:
        """Match each body whose entry in the list of references is a Universe."""
        entries = list(target.reference)
        bodies = target.bodies
        for index, entry in enumerate(entries):
            if isinstance(entry, Universe):
                single_body = BodiesWithReference(
                    BodyAtoms.single(bodies[index]), entry, f"reference[{index}]"
                )
                self._pair_with_shared_universe([single_body])
                entries[index] = single_body.reference
                target.is_kept[bodies.rows(index)] = single_body.is_kept
        target.bodies = bodies.subset(target.is_kept)
        target.reference = entries

    def _find_anchor(
        self, anchor: BodiesWithReference, universe: Universe, known_pairs: Ints | None
    ) -> bool:
        """Take the anchor's reference from `universe` if it holds the anchor, and say if it did."""
        atoms = anchor.bodies.atoms
        try:
            pairing = match_reference(atoms, universe, self._frame, self._unwrap, known_pairs)
        except ValueError:
            return False
        n_heavy_atoms = np.count_nonzero(~np.isin(atoms.indices, pairing._dispensable_atoms))
        if len(pairing.atoms) < max(MIN_FITTED_ATOMS, _MIN_ANCHOR_FRACTION * n_heavy_atoms):
            return False
        self._record(pairing)
        self._apply_pairing(anchor, pairing)
        return True

    def _record(self, pairing: Match) -> None:
        """Add the new facts and the caveats of a pairing to those that are reported."""
        self.facts += [fact for fact in pairing._facts if fact not in self.facts]
        self.caveats += pairing._caveats

    def _apply_pairing(self, target: BodiesWithReference, pairing: Match) -> None:
        """Drop the atoms of `target` that have no partner, and make the partners its reference."""
        atoms = target.bodies.atoms
        partner_of = np.full(len(atoms.universe.atoms), -1)
        partner_of[pairing.atoms.indices] = pairing.partners.indices
        target.is_kept = partner_of[atoms.indices] >= 0
        if not target.is_kept.all():
            self._drop_unmatched_atoms(target, pairing)
        partner_indices = partner_of[target.bodies.atoms.indices]
        target.reference = MatchedAtoms(pairing.partners.universe.atoms[partner_indices])

    def _drop_unmatched_atoms(self, target: BodiesWithReference, pairing: Match) -> None:
        """Remove the atoms without a partner, or raise a ValueError if too few would be left."""
        bodies = target.bodies
        n_partners = np.add.reduceat(target.is_kept.astype(int), bodies.starts[:-1])
        can_be_fitted = n_partners >= MIN_FITTED_ATOMS
        if target is self.body and self._split and can_be_fitted.any():
            target.is_kept &= np.repeat(can_be_fitted, bodies.sizes)

        is_anchor = target is self.anchor
        is_one_anchor = is_anchor and len(bodies) == 1
        is_one_selection = not is_anchor and (not bodies.has_body_axis or self._split)
        if is_one_anchor or is_one_selection:
            name = "the anchor" if is_anchor else "the body"
            min_partners = MIN_FITTED_ATOMS
            if not can_be_fitted.any():
                # Asking for more partners than there are atoms makes the check raise its error.
                min_partners = len(bodies.atoms) + 1
            self._check_losses(target, pairing, bodies.atoms, name, min_partners)
        else:
            for index, body_name in enumerate(bodies.names()):
                name = f"the anchor {body_name}" if is_anchor else body_name
                self._check_losses(target, pairing, bodies[index], name, MIN_FITTED_ATOMS)
        target.bodies = bodies.subset(target.is_kept)

    def _check_losses(
        self,
        target: BodiesWithReference,
        pairing: Match,
        atoms: AtomGroup,
        name: str,
        min_partners: int,
    ) -> None:
        """Refuse `atoms` if too few have a partner, and add a caveat if many have none."""
        check_partners(pairing, atoms, name, f"the {target.reference_name}", min_partners)
        self.caveats += pairing._judge_unmatched(atoms, name)


def _has_list_of_references(target: BodiesWithReference) -> bool:
    """Return whether the reference is a sequence with one entry for each body."""
    reference = target.reference
    if isinstance(reference, str):  # "average" is no list of seven references.
        return False
    return isinstance(reference, Sequence) and len(reference) == len(target.bodies)


def _distinct_universes(references: list[Any]) -> list[Universe | None]:
    """Return the Universes of the references, each once. None stands for those that have none."""
    by_identity = {}
    for reference in references:
        universe = getattr(reference, "universe", None)
        by_identity[id(universe)] = universe
    return list(by_identity.values())


def _pairs_in_order(atoms: AtomGroup, references: list[Any]) -> Ints | None:
    """Return the atom indices ``(2, n)`` of `atoms` and of the AtomGroups that are their reference.

    The result is None unless all references are AtomGroups, with one atom for each of `atoms`.
    """
    if not all(isinstance(reference, AtomGroup) for reference in references):
        return None
    partner_indices = np.concatenate([reference.indices for reference in references])
    if len(partner_indices) != len(atoms):
        return None
    return np.array([atoms.indices, partner_indices])


def _arbitrary_zero_caveat(frame: int) -> Caveat:
    """Return the caveat for an anchor that is missing from the reference of the bodies."""
    text = (
        f"The reference lacks the anchor, whose reference is therefore frame {frame}. "
        "So the angles start from an arbitrary zero; their changes are not affected."
    )
    remedy = advise("Give [anchor_reference=|a --reference] that holds the anchor.")
    return Caveat("reference.arbitrary_zero", text, remedy, ("angles", "anchored_rmsd"))
