"""The partner of each atom in another structure, and an account of how it was found."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from MDAnalysis import AtomGroup

from mda_quat._arrays import Ints, Reals
from mda_quat._caveats import Caveat, advise
from mda_quat.molecules.matching.like_atoms import pair_hydrogens
from mda_quat.molecules.matching.molecules import ChainPair, MoleculePairing
from mda_quat.molecules.matching.polymers import pair_heavy_atoms
from mda_quat.molecules.structure import Structure
from mda_quat.molecules.topology import attribute, describe_atoms

Frame = tuple[Reals, Reals]  # the positions of all atoms, and the box or zeros

_LOW_IDENTITY = 0.6  # below it, loops are aligned by guesswork, and the folds begin to differ
_MUCH_LOST = 0.2  # of the heavy atoms; a missing loop or a tag is less
_MOST_LISTED = 6  # ligands and mutations that the account names


@dataclass(frozen=True, repr=False)
class Match:
    """The atoms of one structure that have a partner in another. Print it for the details.

    Attributes
    ----------
    atoms, partners : AtomGroup
        Paired in order, which is that of the atoms that were given.
    unmatched : AtomGroup
        The given atoms that have no partner.
    """

    atoms: AtomGroup
    partners: AtomGroup
    unmatched: AtomGroup
    _facts: list[tuple[str, str]] = field(default_factory=list)
    _caveats: list[Caveat] = field(default_factory=list)
    _spare: Any = ()  # those without a partner that nobody misses: hydrogens and alternates

    def __repr__(self) -> str:
        lines = [f"Match of {len(self.atoms)} of {len(self.atoms) + len(self.unmatched)} atoms"]
        lines += [f"  {label:<9} {value}" for label, value in self._facts]
        return "\n".join([*lines, *(f"  ! {caveat.worded()}" for caveat in self._caveats)])

    def _losses(self, atoms: AtomGroup, name: str) -> list[Caveat]:
        """Return a caveat if many of these atoms have no partner."""
        heavy = atoms[~np.isin(atoms.indices, self._spare)]
        lost = heavy[np.isin(heavy.indices, self.unmatched.indices)]
        if len(lost) <= _MUCH_LOST * len(heavy):
            return []
        text = (
            f"{len(lost)} of the {len(heavy)} heavy atoms of {name} have no partner in the "
            f"reference, and are left out: {describe_residues(lost)}."
        )
        return [Caveat("reference.much_lost", text, "Check that the rest is what you mean to fit.")]


def match_frames(
    atoms: AtomGroup, other: AtomGroup, frames: tuple[Frame, Frame], given: Ints | None = None
) -> Match:
    """Pair distinct atoms with some of `other`, beside the pairs ``(2, n)`` that are `given`."""
    everything, theirs = atoms.universe.atoms, other.universe.atoms
    same_size = len(everything) == len(theirs) == len(other)
    if not (hasattr(everything, "names") and hasattr(theirs, "names")):
        if not same_size:
            raise ValueError(
                "A topology has no names of atoms, so it can only be paired in order with as many "
                f"atoms; got {len(everything)} and {len(other)}. Use files that have names"
                + advise("[, or give an AtomGroup as reference=|].")
            )
        return Match(atoms, theirs[atoms.indices], atoms[[]], [("pairing", "in order: no names")])
    same_labels = same_size and all(
        np.array_equal(attribute(everything, key), attribute(theirs, key))
        for key in ("names", "resids", "resnames", "segids", "chainIDs")
    )
    own, their = Structure(atoms, *frames[0]), Structure(other, *frames[1])
    given = np.empty((2, 0), dtype=np.intp) if given is None else given
    found = MoleculePairing(own, their, given, same_labels)
    if same_labels and _keeps_labels(found):
        return Match(atoms, theirs[atoms.indices], atoms[[]])

    partner, residues = np.full(len(everything), -1), np.full(len(own), -1)
    for pair in found.chains:
        first, second, *_ = pair.alignment
        residues[pair.own.residues[first]] = pair.other.residues[second]
    pair_heavy_atoms(own, their, residues, partner)
    for one, image, way, _ in found.ligands:
        partner[one.atoms[way >= 0]] = image.atoms[way[way >= 0]]
    if (own.chosen & own.light).any():
        near = np.isin(own.residue, own.residue[own.chosen & own.light])
        pair_hydrogens(own, their, partner, np.flatnonzero(near & own.light))
    images = np.where(their.chosen[partner] & (partner >= 0), partner, -1)[atoms.indices]
    paired, lost = atoms[images >= 0], atoms[images < 0]
    spare = _spare_atoms(own, paired.indices, lost.indices)
    chains = [pair for pair in found.chains if own.chosen[_atoms_of(own, pair)].any()]
    chains.sort(key=lambda pair: pair.own.residues[pair.alignment.first[0]])
    facts = [("chains", "; ".join(map(_describe_chains, chains)))] * bool(chains)
    if titles := [f"{pair.own.title} with {pair.other.title}" for pair in found.ligands]:
        facts.append(("molecules", _some(titles)))
    rows = np.unique(own.residue[atoms.indices])
    if len(
        rows := rows[(residues[rows] >= 0) & (own.letters[rows] != their.letters[residues[rows]])]
    ):
        sides = own.atoms[own.first[rows]], their.atoms[their.first[residues[rows]]]
        changes = [f"{a.resname}{a.resid} is {b.resname}" for a, b in zip(*sides, strict=True)]
        facts.append(("mutated", _some(changes)))
    if len(lost):
        facts.append(("left out", _describe_lost(own, lost, spare)))
    caveats = _judge(found, chains)
    return Match(paired, theirs[images[images >= 0]], lost, facts, caveats, spare)


def describe_residues(atoms: AtomGroup) -> str:
    """Name runs of residues; or the atoms themselves, if they are few."""
    if len(atoms) <= _MOST_LISTED or not hasattr(atoms, "resnames"):
        return describe_atoms(atoms)
    residues = atoms.residues
    runs = np.split(np.arange(len(residues)), np.flatnonzero(np.diff(residues.ix) != 1) + 1)
    labels = [
        f"{name}{number}" for name, number in zip(residues.resnames, residues.resids, strict=True)
    ]
    spans = ["-".join(dict.fromkeys((labels[run[0]], labels[run[-1]]))) for run in runs]
    return f"{len(atoms)} atoms of {_some(spans)}"


def _keeps_labels(found: MoleculePairing) -> bool:
    """Return whether every molecule has been paired with its namesake, atom by atom."""
    chains = all(np.array_equal(a.residues, b.residues) for a, b, _ in found.chains)
    return chains and all(np.array_equal(a.atoms, b.atoms[way]) for a, b, way, _ in found.ligands)


def _atoms_of(own: Structure, pair: ChainPair) -> Any:
    flags = np.zeros(len(own), dtype=bool)
    flags[pair.own.residues[pair.alignment.first]] = True
    return flags[own.residue]


def _spare_atoms(own: Structure, paired: Ints, lost: Ints) -> Ints:
    """Return all hydrogens, and the lost atoms of which another location has a partner."""
    names = np.unique(own.names[np.append(paired, lost)], return_inverse=True)[1]
    keys = own.residue[np.append(paired, lost)] * (names.max() + 1) + names
    return np.append(
        np.flatnonzero(own.light), lost[np.isin(keys[len(paired) :], keys[: len(paired)])]
    )


def _describe_lost(own: Structure, lost: AtomGroup, spare: Ints) -> str:
    light, spared = own.light[lost.indices], np.isin(lost.indices, spare)
    parts = [describe_residues(lost[~spared])] * bool((~spared).any())
    for count, what in ((light.sum(), "hydrogen"), ((spared & ~light).sum(), "alternate location")):
        parts += [f"{count} {what}{'s' * int(count > 1)}"] * bool(count)
    return "; ".join(parts)


def _describe_chains(pair: ChainPair) -> str:
    first, second, *_ = pair.alignment
    own, other = (
        f"{chain.title} ({chain.numbers[rows[0]] // 64}-{chain.numbers[rows[-1]] // 64})"
        for chain, rows in ((pair.own, first), (pair.other, second))
    )
    identity = pair.alignment.identity
    return f"{own} with {other}" + f", {int(100 * identity)} % identical" * (identity < 1)


def _judge(found: MoleculePairing, chains: list[ChainPair]) -> list[Caveat]:
    caveats = []
    by_hand = advise("[To pair atoms by hand, give an AtomGroup as reference=.|]")
    if low := [pair for pair in chains if pair.alignment.identity < _LOW_IDENTITY]:
        which = _some(list(map(_describe_chains, low)))
        text = f"The reference is only a distant relative, so pairs may be wrong: {which}."
        caveats.append(Caveat("reference.low_identity", text, "Use a closer structure."))
    if repeated := [pair for pair in chains if pair.alignment.rivals]:
        text = (
            "A sequence fits at several places, and the residue numbers do not tell which. The "
            f"first was taken: {_some(list(map(_describe_chains, repeated)))}."
        )
        caveats.append(Caveat("reference.repeated_sequence", text, by_hand))
    for doubt in sorted({pair.doubt for pair in found.ligands} - {""}):
        text = (
            f"{_some([pair.own.title for pair in found.ligands if pair.doubt == doubt])} {doubt}."
        )
        caveats.append(Caveat("reference.ligand", text, "Check that it is the same molecule."))
    return caveats


def _some(items: list[str]) -> str:
    more = f" and {len(items) - _MOST_LISTED} more" if len(items) > _MOST_LISTED else ""
    return ", ".join(items[:_MOST_LISTED]) + more
