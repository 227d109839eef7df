"""Which atoms of a reference stand for the bodies and the anchor, and which have none."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from MDAnalysis import AtomGroup, Universe

from mda_quat._arrays import Bools, Ints
from mda_quat._caveats import Caveat, advise
from mda_quat.molecules.matching.match import Match
from mda_quat.molecules.selections import BodyAtoms, check_group
from mda_quat.trajectory.pairing import check_partners, match_reference
from mda_quat.trajectory.references import Partners

_ENOUGH_ANCHOR = 0.5  # of its atoms: a structure with fewer holds the body, and no anchor


@dataclass
class Paired:
    """Some bodies, and their reference once each Universe in it has become `Partners`."""

    bodies: BodyAtoms
    reference: Any
    name: str
    kept: Bools = field(init=False)  #: the given atoms that are left

    def __post_init__(self) -> None:
        self.kept = np.ones(len(self.bodies.atoms), dtype=bool)


class ReferenceAtoms:
    """Pairs the bodies and the anchor with their references, together where that is one structure.

    Attributes
    ----------
    body, anchor : Paired
        Less the atoms that have no partner. `anchor` may be None.
    facts : list of pairs of str
        For the summary.
    caveats : list of Caveat
    """

    def __init__(
        self, body: Paired, anchor: Paired | None, frame: int, unwrap: bool, split: bool
    ) -> None:
        """With `split`, the bodies come from one selection, and any of them may be left out."""
        self.body, self.anchor, self._split = body, anchor, split
        self._match = partial(match_reference, frame=frame, unwrap=unwrap)
        self.facts: list[tuple[str, str]] = []
        self.caveats: list[Caveat] = []
        own, given = body.bodies.atoms, body.reference
        listed = isinstance(given, Sequence) and len(given) == len(body.bodies)
        entries = list(given) if listed else [given]
        sources = {id(u := getattr(each, "universe", None)): u for each in entries}
        source = next(iter(sources.values())) if len(sources) == 1 else None
        if source is not None and all(isinstance(each, Universe) for each in entries):
            body.reference = source
            if anchor and anchor.reference is None:
                anchor.reference = source
        together = anchor is not None and anchor.reference is body.reference
        for group in ([body, anchor] if together else [body], [] if together else [anchor]):
            if group and group[0] and isinstance(group[0].reference, Universe):
                self._take_universe(group)
        for each in (body, anchor):
            if (
                each
                and isinstance(each.reference, Sequence)
                and len(each.reference) == len(each.bodies)
            ):
                self._take_list(each)

        foreign = [u for u in sources.values() if u is not None and u is not own.universe]
        if anchor and anchor.reference is None and foreign:
            pairs = None
            if all(isinstance(each, AtomGroup) for each in entries):
                theirs = np.concatenate([each.indices for each in entries])
                pairs = np.array([own.indices, theirs]) if len(theirs) == len(own) else None
            if source is None or not self._follow(anchor, source, pairs):
                text = (
                    f"The reference lacks the anchor, whose reference is therefore frame {frame}. "
                    "So the angles start from an arbitrary zero; their changes are not affected."
                )
                remedy = advise("Give [anchor_reference=|a --reference] that holds the anchor.")
                touched = ("angles", "anchored_rmsd")
                self.caveats.append(Caveat("reference.arbitrary_zero", text, remedy, touched))

    def _take_universe(self, group: list[Any]) -> None:
        other, atoms = group[0].reference, (group[0].bodies.atoms + group[-1].bodies.atoms).unique
        check_group(other.atoms, group[0].name)
        found = self._note(self._match(atoms, other))
        for each in group:
            self._keep(each, found)

    def _take_list(self, body: Paired) -> None:
        entries, bodies = list(body.reference), body.bodies
        for index, entry in enumerate(entries):
            if isinstance(entry, Universe):
                one = Paired(BodyAtoms.of(bodies[index]), entry, f"reference[{index}]")
                self._take_universe([one])
                entries[index], body.kept[bodies.part(index)] = one.reference, one.kept
        body.bodies, body.reference = bodies.keep(body.kept), entries

    def _follow(self, anchor: Paired, source: Universe, pairs: Ints | None) -> bool:
        """Take the anchor's reference from the structure of the body's, if it is there."""
        atoms = anchor.bodies.atoms
        try:
            found = self._match(atoms, source, given=pairs)
        except ValueError:
            return False
        heavy = np.count_nonzero(~np.isin(atoms.indices, found._spare))
        if len(found.atoms) < max(3, _ENOUGH_ANCHOR * heavy):
            return False
        self._keep(anchor, self._note(found))
        return True

    def _note(self, found: Match) -> Match:
        self.facts += [fact for fact in found._facts if fact not in self.facts]
        self.caveats += found._caveats
        return found

    def _keep(self, each: Paired, found: Match) -> None:
        bodies, atoms = each.bodies, each.bodies.atoms
        partner = np.full(len(atoms.universe.atoms), -1)
        partner[found.atoms.indices] = found.partners.indices
        each.kept = partner[atoms.indices] >= 0
        if not each.kept.all():
            counts = np.add.reduceat(each.kept.astype(int), bodies.starts[:-1])
            whole = len(bodies) == 1 if each is self.anchor else not bodies.many or self._split
            if each is self.body and self._split and counts.max() >= 3:
                each.kept &= np.repeat(counts >= 3, bodies.sizes)
            names = (
                ["the anchor" if each is self.anchor else "the body"] if whole else bodies.names()
            )
            if each is self.anchor and not whole:
                names = [f"the anchor {name}" for name in names]
            for index, name in enumerate(names):
                group = atoms if whole else bodies[index]
                least = 3 if not whole or counts.max() >= 3 else len(group) + 1
                check_partners(found, group, name, f"the {each.name}", least)
                self.caveats += found._losses(group, name)
            each.bodies = bodies.keep(each.kept)
        each.reference = Partners(found.partners.universe.atoms[partner[each.bodies.atoms.indices]])
