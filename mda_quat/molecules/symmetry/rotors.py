"""Groups within a body whose like atoms trade places by turning about one bond.

These are a phenyl ring, a carboxylate or a methyl group, but not the two tips of a valine, which
only a mirror would exchange.
"""

import numpy as np

from mda_quat._arrays import Floats, as_unit
from mda_quat.fitting.relabel import Rotor, orbit_means
from mda_quat.molecules.graphs import Graph, refine

_PLANAR = 0.4  # the volume of three unit bonds: 0 in a plane, 0.77 at a tetrahedral centre
_OFF_AXIS = 0.15  # Å, as a root mean square: the least by which the rest must fix the spin


def find_rotors(graph: Graph, x: Floats) -> tuple[list[Rotor], bool]:
    """Return the rotors, outer ones first; and whether one more is the body itself turning.

    That is so if all the rest lies on its axis, as in toluene.
    """
    kinds, neighbours = refine(graph).tolist(), [list[int]() for _ in x]
    for a, b in graph.edges.tolist():
        neighbours[a].append(b)
        neighbours[b].append(a)
    found: dict[frozenset[int], Rotor] = {}
    for pivot, around in enumerate(neighbours):
        for stem in around if len(around) in (3, 4) else []:
            arms = [atom for atom in around if atom != stem]
            if len({kinds[atom] for atom in arms}) > 1 or kinds[stem] == kinds[arms[0]]:
                continue
            bonds = as_unit(x[around] - x[pivot] + 1e-12, "bonds", ("n", 3))
            if len(arms) == 2 and abs(np.linalg.det(bonds)) > _PLANAR:
                continue
            arms = _in_turn(arms, stem, pivot, arms[0], x)
            if image := _extend(arms, stem, pivot, neighbours, kinds, x):
                moved = arms + [atom for atom in image if atom not in arms]
                rotor = Rotor(len(arms), np.array(moved), np.array([image[a] for a in moved]))
                found.setdefault(frozenset(moved), rotor)
    rotors, whole = sorted(found.values(), key=lambda rotor: -len(rotor.atoms)), False
    while (
        rotors
        and np.linalg.svd(_centered(x, rotors), compute_uv=False)[1] < _OFF_AXIS * len(x) ** 0.5
    ):
        rotors, whole = rotors[1:], True
    return rotors, whole


def _centered(x: Floats, rotors: list[Rotor]) -> Floats:
    smooth = orbit_means(x, rotors)
    return smooth - smooth.mean(axis=0)


def _in_turn(atoms: list[int], stem: int, pivot: int, start: int, x: Floats) -> list[int]:
    """Sort atoms by their right-handed angle about a bond, from the atom `start`."""
    axis, zero = x[pivot] - x[stem], x[start] - x[pivot]
    across = np.cross(axis, zero)
    along = np.cross(across, axis) / (np.linalg.norm(axis) + 1e-12)
    angles = np.arctan2((x[atoms] - x[pivot]) @ across, (x[atoms] - x[pivot]) @ along)
    return [atoms[k] for k in np.argsort((angles + 1e-9) % (2 * np.pi))]


def _extend(
    arms: list[int], stem: int, pivot: int, neighbours: list[list[int]], kinds: list[int], x: Floats
) -> dict[int, int] | None:
    """Return where each moved atom goes if the arms move on by one; None if the bonds forbid it."""
    image = {pivot: pivot, stem: stem} | dict(zip(arms, [*arms[1:], arms[0]], strict=True))
    queue, used = [(arm, pivot) for arm in arms], set(image)
    for atom, parent in queue:
        if image[atom] == atom:
            continue
        sides = [
            [n for n in neighbours[atom] if n not in image],
            [n for n in neighbours[image[atom]] if n not in used],
        ]
        ends = (parent, atom), (image[parent], image[atom])
        for side, bond in zip(sides, ends, strict=True):
            if side:  # like neighbours keep their hand, counted from the odd one out
                own = [kinds[n] for n in side]
                odd = side[min(zip(map(own.count, own), own, range(len(own)), strict=True))[2]]
                side[:] = sorted(_in_turn(side, *bond, odd, x), key=kinds.__getitem__)
        if [kinds[n] for n in sides[0]] != [kinds[n] for n in sides[1]]:
            return None
        image |= dict(zip(*sides, strict=True))
        used.update(sides[1])
        queue += [(n, atom) for n in sides[0]]
    moved = {atom: target for atom, target in image.items() if atom != target}
    kept = all(image.get(n, n) in neighbours[moved[a]] for a in moved for n in neighbours[a])
    return moved if kept and set(moved) == set(moved.values()) else None
