"""Finding rotors: groups within a body whose equivalent atoms are exchanged by turning a bond.

A phenyl ring, a carboxylate and a methyl group are rotors. The two methyl carbons of a valine are
not, because only a mirror would exchange them.

A rotor turns about the bond from its stem atom to its pivot atom. Its arms are the other atoms
that are bonded to the pivot.
"""

from typing import NamedTuple

import numpy as np

from mda_quat._arrays import Floats, as_unit
from mda_quat.fitting.relabel import Rotor, average_equivalent_atoms
from mda_quat.molecules.graphs import Graph, morgan_classes

# An atom is planar if its three unit bond vectors span at most this volume. The volume is 0 in a
# plane, and 0.77 at a tetrahedral centre.
_MAX_PLANAR_VOLUME = 0.4
# The rest of a body fixes its spin about a rotor's axis if it lies this far from the axis, as a
# root mean square in Å.
_MIN_DISTANCE_FROM_AXIS = 0.15
# This length, in Å, is added to avoid a division by zero where atoms coincide.
_TINY_LENGTH = 1e-12
# This angle, in radians, is added so that round-off cannot turn the angle 0 into a full turn.
_TINY_ANGLE = 1e-9


class BodyRotors(NamedTuple):
    """The rotors of one body."""

    #: The rotors, the largest first, so that a rotor comes before those that it carries.
    rotors: list[Rotor]
    #: Whether one more rotor is the body itself, as in toluene, where the rest lies on the axis.
    body_is_rotor: bool


class _RotorGraph(NamedTuple):
    """The atoms of a body, in the form that the search for rotors uses."""

    neighbours: list[list[int]]  #: The atoms that each atom is bonded to.
    classes: list[int]  #: The Morgan class of each atom, which equivalent atoms share.
    x: Floats  #: The positions ``(n_atoms, 3)``, in Å.


def find_rotors(graph: Graph, x: Floats) -> BodyRotors:
    """Return the rotors of a body with the bonds `graph` and the positions `x` ``(n_atoms, 3)``."""
    neighbours: list[list[int]] = [[] for _ in x]
    for first, second in graph.edges.tolist():
        neighbours[first].append(second)
        neighbours[second].append(first)
    molecule = _RotorGraph(neighbours, morgan_classes(graph).tolist(), x)

    rotors_by_atoms: dict[frozenset[int], Rotor] = {}
    for pivot, bonded in enumerate(neighbours):
        if len(bonded) not in (3, 4):
            continue
        for stem in bonded:
            rotor = _rotor_about(molecule, stem, pivot)
            if rotor is not None:
                rotors_by_atoms.setdefault(frozenset(rotor.atoms.tolist()), rotor)

    rotors = sorted(rotors_by_atoms.values(), key=lambda rotor: -len(rotor.atoms))
    body_is_rotor = False
    while rotors and _is_linear_when_averaged(x, rotors):
        rotors = rotors[1:]
        body_is_rotor = True
    return BodyRotors(rotors, body_is_rotor)


def _rotor_about(molecule: _RotorGraph, stem: int, pivot: int) -> Rotor | None:
    """Return the rotor that turns about the bond from `stem` to `pivot`, if there is one."""
    neighbours = molecule.neighbours
    classes = molecule.classes
    x = molecule.x
    arms = [atom for atom in neighbours[pivot] if atom != stem]
    arms_are_equivalent = len({classes[atom] for atom in arms}) == 1
    if not arms_are_equivalent or classes[stem] == classes[arms[0]]:
        return None
    bond_directions = as_unit(x[neighbours[pivot]] - x[pivot] + _TINY_LENGTH, "bonds", ("n", 3))
    if len(arms) == 2 and abs(np.linalg.det(bond_directions)) > _MAX_PLANAR_VOLUME:
        return None
    arms = _sort_around_bond(arms, stem, pivot, arms[0], x)
    image = _images_after_turn(molecule, arms, stem, pivot)
    if not image:
        return None
    moved = arms + [atom for atom in image if atom not in arms]
    return Rotor(len(arms), np.array(moved), np.array([image[atom] for atom in moved]))


def _is_linear_when_averaged(x: Floats, rotors: list[Rotor]) -> bool:
    """Return whether the body lies on a line once each rotor's atoms are averaged over turns."""
    averaged = average_equivalent_atoms(x, rotors)
    singular_values = np.linalg.svd(averaged - averaged.mean(axis=0), compute_uv=False)
    return bool(singular_values[1] < _MIN_DISTANCE_FROM_AXIS * len(x) ** 0.5)


def _sort_around_bond(atoms: list[int], stem: int, pivot: int, start: int, x: Floats) -> list[int]:
    """Sort `atoms` by their right-handed angle about a bond, counted from the atom `start`."""
    axis = x[pivot] - x[stem]
    sine_direction = np.cross(axis, x[start] - x[pivot])
    cosine_direction = np.cross(sine_direction, axis) / (np.linalg.norm(axis) + _TINY_LENGTH)
    vectors = x[atoms] - x[pivot]
    angles = np.arctan2(vectors @ sine_direction, vectors @ cosine_direction)
    return [atoms[k] for k in np.argsort((angles + _TINY_ANGLE) % (2 * np.pi))]


def _images_after_turn(
    molecule: _RotorGraph, arms: list[int], stem: int, pivot: int
) -> dict[int, int] | None:
    """Return the atom whose place each moved atom takes, if each arm moves on to the next.

    The result is None if such a turn would not keep the bonds.
    """
    neighbours = molecule.neighbours
    classes = molecule.classes
    image = {pivot: pivot, stem: stem}
    for arm, next_arm in zip(arms, arms[1:] + arms[:1], strict=True):
        image[arm] = next_arm
    taken = set(image)

    # This is a breadth-first search. The queue grows while the loop runs through it.
    queue = [(arm, pivot) for arm in arms]
    for atom, parent in queue:
        if image[atom] == atom:
            continue
        children = [neighbour for neighbour in neighbours[atom] if neighbour not in image]
        children = _sort_substituents(molecule, children, parent, atom)
        targets = [neighbour for neighbour in neighbours[image[atom]] if neighbour not in taken]
        targets = _sort_substituents(molecule, targets, image[parent], image[atom])
        if [classes[child] for child in children] != [classes[target] for target in targets]:
            return None
        image.update(zip(children, targets, strict=True))
        taken.update(targets)
        queue += [(child, atom) for child in children]

    moved = {atom: target for atom, target in image.items() if atom != target}
    for atom, target in moved.items():
        for neighbour in neighbours[atom]:
            if image.get(neighbour, neighbour) not in neighbours[target]:
                return None
    if set(moved) != set(moved.values()):
        return None
    return moved


def _sort_substituents(
    molecule: _RotorGraph, substituents: list[int], parent: int, atom: int
) -> list[int]:
    """Sort the substituents of `atom` by their class, and equivalent ones by their handedness.

    The angles are taken about the bond from `parent`, starting at the rarest substituent.
    """
    if not substituents:
        return []
    classes = molecule.classes
    present = [classes[substituent] for substituent in substituents]
    rarest = min(substituents, key=lambda k: (present.count(classes[k]), classes[k]))
    by_angle = _sort_around_bond(substituents, parent, atom, rarest, molecule.x)
    return sorted(by_angle, key=classes.__getitem__)
