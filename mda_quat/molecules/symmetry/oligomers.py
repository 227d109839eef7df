"""The symmetry of chains that are alike, although each may lack other residues."""

from typing import NamedTuple

import numpy as np
from MDAnalysis import AtomGroup

from mda_quat._arrays import Floats, Ints
from mda_quat.fitting import point_groups
from mda_quat.fitting.superpose import best_fit
from mda_quat.molecules.alignment import align
from mda_quat.molecules.chains import Chain, find_chains
from mda_quat.molecules.structure import Structure
from mda_quat.molecules.symmetry.surroundings import Frame
from mda_quat.rotation.symmetry import group_name

_SAME, _SIMILAR = 0.98, 0.6  # identity of copies, with a residue or two built wrongly; of relatives
_COMMON, _HALF_COMMON = 0.8, 0.5  # of the body: loops and ends are less than a fifth of a fold
# Whole chains also differ in their side chains and ends, which in a small oligomer may exceed the
# tolerance: by this factor, and up to so many Å.
_MORE, _THERMAL = 1.35, 3.5
_NEAR_MISS = 2.5  # times the tolerance; chains that lie at unrelated angles leave over three times


class Oligomer(NamedTuple):
    """The atoms that all like chains have, and the group that exchanges them."""

    rows: Ints
    permutations: Ints
    near_miss: str  #: a larger group that it nearly has, and why not; or nothing


def find_oligomer(atoms: AtomGroup, x: Floats, frame: Frame) -> Oligomer:
    """Return the symmetry of a body with the reference `x`, from its chains."""
    structure = Structure(atoms, *frame)
    heavy = np.flatnonzero(~structure.light[atoms.indices])
    residues, names = (each[atoms.indices[heavy]] for each in (structure.residue, structure.names))
    row_of: dict[tuple[int, str], int] = {}
    for residue, name, row in zip(residues.tolist(), names.tolist(), heavy.tolist(), strict=True):
        row_of.setdefault((residue, name), row)  # of alternate locations, the first
    chains = [chain for chain in find_chains(structure) if np.isin(chain.residues, residues).any()]
    best, doubt = Oligomer(heavy, np.arange(len(heavy))[None], ""), ""
    for identity, share in ((_SAME, _COMMON), (_SIMILAR, _HALF_COMMON)):
        units, kinds, least = _common_atoms(chains, row_of, identity)
        rows = np.concatenate([np.empty(0, dtype=np.intp), *units])
        if len(rows) < max(share * len(row_of), 6):
            continue
        starts = np.cumsum([0, *map(len, units)])
        usual = point_groups.tolerance(x[rows])
        allowed = float(np.clip(_THERMAL, usual, _MORE * usual))
        limit = allowed if identity == _SAME else _NEAR_MISS * usual
        found = point_groups.unit_permutations(x[rows], starts, np.array(kinds), limit)
        if identity == _SAME:
            best = Oligomer(rows, found, "")
        elif len(found) > len(best.permutations):
            name = group_name(point_groups.symmetrise(x[rows], found)[1])
            rmsd = best_fit(x[rows][found], x[rows]).rmsd.max()
            why = f"exchanging its chains leaves an RMSD of {rmsd:.1f} Å, over {allowed:.1f} Å"
            if least < _SAME:
                why = f"its chains are only {int(100 * least)} % identical"
            elif len(rows) < _COMMON * len(row_of):
                why = f"only {int(100 * len(rows) / len(row_of))} % of its atoms are in all copies"
            doubt = f"{name}, but {why}"
    return best._replace(near_miss=doubt)


def _common_atoms(
    chains: list[Chain], row_of: dict[tuple[int, str], int], identity: float
) -> tuple[list[Ints], list[int], float]:
    """Return the shared atoms and the kind of each chain with a like one; the least identity."""
    families: list[list[tuple[Chain, Ints]]] = []  # each residue's place in the longest member
    least = 1.0
    for chain in sorted(chains, key=len, reverse=True):
        for family in families:
            found = align(chain, family[0][0])
            if found and found.identity >= identity and 2 * len(found.first) > len(chain):
                places, least = np.full(len(chain), -1), min(least, found.identity)
                places[found.first] = found.second
                family.append((chain, places))
                break
        else:
            families.append([(chain, np.arange(len(chain)))])
    units, kinds = [], []
    for kind, family in enumerate(families):
        members = []
        for chain, places in family if len(family) > 1 else []:
            place = dict(zip(chain.residues.tolist(), places.tolist(), strict=True))
            own = ((place.get(residue, -1), name, row) for (residue, name), row in row_of.items())
            members.append({(at, name): row for at, name, row in own if at >= 0})
        common = sorted(set.intersection(*map(set, members))) if members else []
        if len(common) >= 3:
            units += [np.array([member[key] for key in common]) for member in members]
            kinds += [kind] * len(members)
    return units, kinds, least
