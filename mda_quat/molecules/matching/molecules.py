"""Which chain and which ligand of one structure goes with which of another."""

from collections import defaultdict
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from mda_quat._arrays import Bools, Floats, Ints
from mda_quat.molecules.alignment import Alignment, align
from mda_quat.molecules.box import minimum_image
from mda_quat.molecules.chains import Chain, find_chains, whole_trace
from mda_quat.molecules.matching.assignment import Option, assign, moments
from mda_quat.molecules.matching.ligands import Ligand, LigandPairing, find_ligands
from mda_quat.molecules.structure import Structure

_ALIKE = 0.03  # of identity: copies of one chain differ by less, through a mutation or poor density
_COMPARABLE = 0.5  # of the best score, and of the chosen residues that the best partner has
_REST = 0.8  # of a whole chain: so much of one must be left over to pair it with a second partner
_MOST_COPIES = 60  # of a ligand, one for each subunit of a capsid; more are solvent or a membrane
_MOST_EXACT = 64  # pairs of ligands whose atoms, and not only their centres, choose among copies
_NEARER = 0.7  # a molecule is moved by a box vector only if that brings it clearly nearer


class ChainPair(NamedTuple):
    """Two chains that go together."""

    own: Chain
    other: Chain
    alignment: Alignment


class LigandPair(NamedTuple):
    """Two molecules that go together, and the place in `other` of each atom, or -1."""

    own: Ligand
    other: Ligand
    way: Ints
    doubt: str  #: why the way may be wrong, if it may


class MoleculePairing:
    """Pairs the molecules of `own` that hold chosen atoms.

    `given` ``(2, n)`` are atoms that are paired already. They help to choose among copies.
    """

    def __init__(self, own: Structure, other: Structure, given: Ints, same_labels: bool) -> None:
        self._own, self._other, self._same_labels = own, other, same_labels
        self.chains: list[ChainPair] = []
        self.ligands: list[LigandPair] = []
        self._wanted, self._offered = (np.bincount(s.residue, s.chosen) for s in (own, other))
        mine = [chain for chain in find_chains(own) if self._wanted[chain.residues].any()]
        theirs = [
            c for c in (find_chains(other) if mine else []) if self._offered[c.residues].any()
        ]
        loose = own.chosen & ~own.in_polymer
        with_water = bool(own.water[own.residue[loose]].any())
        ligands = [find_ligands(side, with_water) if loose.any() else [] for side in (own, other)]
        copies = self._pair_bulk(*ligands)

        self._points: dict[Any, Floats] = {}
        ends = [
            side.xyz[a[:1]] + side.apart(a[:1], a)
            for side, a in zip((own, other), given, strict=True)
        ]
        for side, chains, k in ((own, mine, 0), (other, theirs, 1)):
            found: dict[Any, Floats] = {chain: whole_trace(side, chain) for chain in chains}
            found |= {each: each.xyz for each in (pair[:2][k] for pair in copies)}
            self._points |= _gathered(found | ({k: ends[k]} if given.size else {}), side)
        fixed = []
        if given.size:
            sums = moments(self._points[0], self._points[1], np.ones(given.shape[1]))
            fixed.append(Option(-1, -1, sums, sums))

        taken = np.zeros(len(own), dtype=bool), np.zeros(len(other), dtype=bool)
        options: dict[Option, Any] = self._ligand_options(copies)
        # A chain that the file has joined or cut wrongly finds its other partners in later rounds.
        while options := options | self._chain_options(mine, theirs, *taken):
            found_now = assign(list(options), fixed, same_labels)
            fixed += found_now
            for pair in map(options.__getitem__, found_now):
                if isinstance(pair, ChainPair):
                    self.chains.append(pair)
                    taken[0][pair.own.residues[pair.alignment.first]] = True
                    taken[1][pair.other.residues[pair.alignment.second]] = True
                else:
                    one, partner, ways = pair
                    way = ways.choose(one, partner)
                    self.ligands.append(LigandPair(one, partner, way, ways.doubt))
            options = {}

    def _chain_options(
        self, mine: list[Chain], theirs: list[Chain], own_taken: Bools, other_taken: Bools
    ) -> dict[Option, ChainPair]:
        """Return the best partners of each chain that still has chosen residues without one."""
        options, known = {}, dict[Any, Alignment | None]()
        rests = [_rest(chain, other_taken) for chain in theirs]
        for chain in mine:
            weights = self._wanted[chain.residues] * ~own_taken[chain.residues]
            rest, found = _rest(chain, own_taken) if weights.any() else None, {}
            for column, partner in enumerate(rests if rest else []):
                if rest and partner:
                    key = tuple(part for c in (rest, partner) for part in _identity_of(c))
                    if key not in known:
                        known[key] = align(rest, partner)
                    begun = "-" in rest.sequence or "-" in partner.sequence
                    least = _REST * min(len(chain), len(partner)) if begun else 1
                    if (aligned := known[key]) and len(aligned.first) >= least:
                        found[column] = aligned
            if not found:
                continue
            best = max(found.values(), key=lambda aligned: aligned.score)
            covered = {
                column: weights[each.first]
                * (self._offered[theirs[column].residues[each.second]] > 0)
                for column, each in found.items()
                if each.identity >= best.identity - _ALIKE
                and each.score >= _COMPARABLE * best.score
            }
            most = max(each.sum() for each in covered.values())
            for column, chosen in covered.items():
                if chosen.sum() >= _COMPARABLE * most:
                    partner, (first, second, *_) = theirs[column], found[column]
                    x, y = self._points[chain][first], self._points[partner][second]
                    numbers = np.mean(chain.numbers[first] == partner.numbers[second]) > 0.5
                    labels = bool(chain.names & partner.names) + numbers / 2
                    sums = moments(x, y, chosen.astype(float)), moments(x, y, np.ones(len(x)))
                    starts = chain.residues[0], partner.residues[0]
                    option = Option(*starts, *sums, labels, 1 - best.identity)
                    options[option] = ChainPair(chain, partner, found[column])
        return options

    def _pair_bulk(
        self, mine: list[Ligand], theirs: list[Ligand]
    ) -> list[tuple[Ligand, Ligand, LigandPairing]]:
        """Pair solvent and the like in order or by number; return the candidates of the others."""
        kinds: list[dict[Any, list[Ligand]]] = [defaultdict(list), defaultdict(list)]
        for side, ligands in zip(kinds, (mine, theirs), strict=True):
            for ligand in ligands:
                side[ligand.kind].append(ligand)
        ways = {
            (kind, other_kind): LigandPairing(ones[0], others[0], self._same_labels)
            for kind, ones in kinds[0].items()
            for other_kind, others in kinds[1].items()
        }
        species: dict[tuple[Any, ...], list[Ligand]] = defaultdict(list)
        for kind, ones in kinds[0].items():
            merit = {k: (ways[kind, k].share, not ways[kind, k].doubt) for k in kinds[1]}
            best = max(merit.values(), default=(0, 0))
            # A copy that lacks some atoms is still a copy; another molecule that is alike is not.
            names = {k[0] for k in merit if merit[k] == best}
            species[tuple(k for k in merit if ways[kind, k] and k[0] in names)] += ones
        candidates = []
        for partners, ones in species.items():
            others = [ligand for kind in partners for ligand in kinds[1][kind]]
            ones, others = (sorted(each, key=lambda x: x.atoms[0]) for each in (ones, others))
            if not ones[0].is_water and max(len(ones), len(others)) <= _MOST_COPIES:
                candidates += [(a, b, ways[a.kind, b.kind]) for a in ones for b in others]
                continue
            chosen: dict[Any, Ints] = {}
            for one, other in _in_order(ones, others):
                key = one.kind, other.kind
                if key not in chosen:
                    chosen[key] = ways[key].choose(one, other)
                self.ligands.append(LigandPair(one, other, chosen[key], ways[key].doubt))
        return candidates

    def _ligand_options(
        self, copies: list[tuple[Ligand, Ligand, LigandPairing]]
    ) -> dict[Option, Any]:
        options = {}
        for one, other, ways in copies:
            x, y = self._points[one], self._points[other]
            size = int(self._own.chosen[one.atoms].sum()) or 1
            if len(copies) <= _MOST_EXACT:
                way = ways.choose(one, other)
                x, y = x[way >= 0], y[way[way >= 0]]
            else:
                x, y = x.mean(axis=0)[None], y.mean(axis=0)[None]
            sums = moments(x, y, np.full(len(x), size / len(x)))
            labels = bool(one.labels & other.labels) + (one.resid == other.resid)
            # Rows and columns come after those of the chains, in the order of the file.
            places = len(self._own) + one.atoms[0], len(self._other) + other.atoms[0]
            options[Option(*places, sums, sums, labels)] = one, other, ways
        return options


def _identity_of(chain: Chain) -> tuple[Any, ...]:
    return chain.sequence, chain.numbers.tobytes(), chain.breaks.tobytes()


def _rest(chain: Chain, taken: Bools) -> Chain | None:
    """Return the chain with ``-`` for each residue that is paired; None if all are."""
    flags = taken[chain.residues]
    if flags.all() or not flags.any():
        return None if flags.all() else chain
    return replace(chain, sequence="".join(np.where(flags, "-", list(chain.sequence))))


def _in_order(ones: list[Ligand], others: list[Ligand]) -> list[tuple[Ligand, Ligand]]:
    """Pair as many as there are on both sides in order, and else by number if that finds all."""
    if len(ones) == len(others):
        return list(zip(ones, others, strict=True))
    by_number = defaultdict(list)
    for other in others:
        by_number[other.resid].append(other)
    found = [by_number[one.resid] for one in ones]
    found = [
        [other for other in each if len(each) == 1 or other.labels == one.labels]
        for one, each in zip(ones, found, strict=True)
    ]
    if len(ones) == 1 and len(found[0]) != 1 and not ones[0].is_water:
        return [(ones[0], other) for other in others[:1]]
    if any(len(each) != 1 for each in found) or len({id(each[0]) for each in found}) < len(ones):
        return []
    return [(one, each[0]) for one, each in zip(ones, found, strict=True)]


def _gathered(points: dict[Any, Floats], side: Structure) -> dict[Any, Floats]:
    """Move whole molecules by box vectors, each to the nearest of those that are placed."""
    if len(points) < 2 or not side.box.any():
        return points
    centers = np.array([each.mean(axis=0) for each in points.values()])
    moved, waiting = centers.copy(), np.ones(len(centers), dtype=bool)
    least, newest = np.full(len(centers), np.inf), int(np.argmax([len(x) for x in points.values()]))
    for _ in range(len(centers) - 1):
        waiting[newest] = False
        raw = centers - centers[newest]
        near = minimum_image(raw[None], side.box[None])[0]
        lengths = np.linalg.norm([raw, near], axis=2)
        steps = np.where((lengths[1] < _NEARER * lengths[0])[:, None], near, raw)
        lengths = np.linalg.norm(steps, axis=1)
        better = waiting & (lengths < least)
        least[better], moved[better] = lengths[better], moved[newest] + steps[better]
        newest = int(np.where(waiting, least, np.inf).argmin())
    return {key: x + shift for (key, x), shift in zip(points.items(), moved - centers, strict=True)}
