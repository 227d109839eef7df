"""Relabelling equivalent atoms that have traded places, so that they match the reference again.

This concerns groups that can turn about a bond within a body, such as a methyl or a phenyl group.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from mda_quat._arrays import Floats, Ints
from mda_quat._compute import kernel
from mda_quat.fitting.templates import Templates
from mda_quat.rotation.conversions import to_matrix


class Rotor(NamedTuple):
    """A group of atoms that looks the same after ``1 / fold`` of a full turn about a bond."""

    #: The order of the symmetry: 3 for a methyl group, 2 for a phenyl group.
    fold: int
    #: The atoms that move. The first `fold` are bonded to the axis, in their order around it.
    atoms: Ints
    #: For each of `atoms`, the atom whose place it takes in one such turn.
    images: Ints


class _Orbits(NamedTuple):
    """The sets of atoms that can trade places with each other. Each set is called an orbit."""

    atoms: Ints  #: The atoms of all orbits, one orbit after another.
    starts: Ints  #: Shape (n_orbits + 1,): where each orbit starts in `atoms`, and last the end.


def average_equivalent_atoms(positions: Floats, rotors: Sequence[Rotor]) -> Floats:
    """Return positions ``(n_atoms, 3)`` with each atom of a rotor moved to the mean of its orbit.

    An atom's orbit is the set of atoms with which it can trade places, itself included.
    """
    orbits = _find_orbits(len(positions), rotors)
    averaged = positions[None].copy()
    _average_orbits(averaged, orbits.atoms, orbits.starts)
    return averaged[0]


class RotorRelabeller:
    """Relabels the atoms of each rotor by the turn that fits the reference best.

    The bodies are first fitted with their equivalent atoms at the mean position, which no exchange
    alters. So the result does not depend on how the trajectory has labelled those atoms.
    """

    def __init__(self, templates: Templates, rotors: Sequence[Rotor]) -> None:
        self._has_rotors = len(rotors) > 0
        if not self._has_rotors:
            return
        reference = templates.positions
        self._orbits = _find_orbits(len(reference), rotors)
        self._averaged_templates = Templates(
            average_equivalent_atoms(reference, rotors), templates.starts, templates.weights
        )
        self._body_of_atom = templates.body_of_atom
        self._folds = np.array([rotor.fold for rotor in rotors])
        self._rotor_starts = np.cumsum([0] + [len(rotor.atoms) for rotor in rotors])
        self._atoms = np.concatenate([rotor.atoms for rotor in rotors])
        self._images = np.concatenate([rotor.images for rotor in rotors])
        # The arms of a rotor lead from its axis to the atoms that are bonded to the axis.
        self._arms = np.zeros_like(reference)
        for rotor in rotors:
            bonded = rotor.atoms[: rotor.fold]
            self._arms[bonded] = reference[bonded] - reference[bonded].mean(axis=0)

    def apply(self, positions: Floats) -> Floats:
        """Relabel frames ``(n_frames, n_atoms, 3)`` of whole bodies in place, and return them."""
        if not self._has_rotors:
            return positions
        averaged = positions.copy()
        _average_orbits(averaged, self._orbits.atoms, self._orbits.starts)
        quaternions = self._averaged_templates.fit(averaged).quaternions
        _turn_rotors(
            positions,
            np.ascontiguousarray(to_matrix(quaternions)),
            self._arms,
            self._body_of_atom,
            self._folds,
            self._rotor_starts,
            self._atoms,
            self._images,
            np.empty_like(positions[0]),
        )
        return positions


def _find_orbits(n_atoms: int, rotors: Sequence[Rotor]) -> _Orbits:
    """Return the orbits of the rotors' atoms, by linking each atom with its image."""
    atoms = np.concatenate([rotor.atoms for rotor in rotors])
    images = np.concatenate([rotor.images for rotor in rotors])
    links = coo_array((np.ones(len(atoms)), (atoms, images)), shape=(n_atoms, n_atoms))
    _, orbit_of_atom = connected_components(links, directed=False)
    moving = np.unique(atoms)
    by_orbit = moving[np.argsort(orbit_of_atom[moving], kind="stable")]
    starts = np.flatnonzero(np.diff(orbit_of_atom[by_orbit], prepend=-1, append=-1))
    return _Orbits(by_orbit, starts)


@kernel()
def _average_orbits(positions: Floats, atoms: Ints, starts: Ints) -> None:
    """Move each atom of each orbit to the orbit's mean position, in place and in every frame."""
    for frame in range(positions.shape[0]):
        for orbit in range(len(starts) - 1):
            for axis in range(3):
                total = 0.0
                for k in range(starts[orbit], starts[orbit + 1]):
                    total += positions[frame, atoms[k], axis]
                for k in range(starts[orbit], starts[orbit + 1]):
                    positions[frame, atoms[k], axis] = total / (starts[orbit + 1] - starts[orbit])


@kernel()
def _turn_rotors(
    positions: Floats,
    matrices: Floats,
    arms: Floats,
    body_of_atom: Ints,
    folds: Ints,
    starts: Ints,
    atoms: Ints,
    images: Ints,
    scratch: Floats,
) -> None:
    """Permute the positions of each rotor's atoms, in place, to match the reference best.

    `matrices` ``(n_frames, n_bodies, 3, 3)`` rotate the references onto the frames. `atoms` and
    `images` hold all rotors, which begin at `starts`. `scratch` has the shape of one frame.
    """
    for frame in range(positions.shape[0]):
        for rotor in range(len(folds)):
            start = starts[rotor]
            fold = folds[rotor]
            matrix = matrices[frame, body_of_atom[atoms[start]]]

            # Find after how many turns the bonded atoms overlap best with the reference's arms.
            best_n_turns = 0
            best_overlap = -np.inf
            for n_turns in range(fold):
                overlap = 0.0
                for k in range(fold):
                    atom = atoms[start + (k + n_turns) % fold]
                    arm = atoms[start + k]
                    for i in range(3):
                        for j in range(3):
                            overlap += positions[frame, atom, i] * matrix[i, j] * arms[arm, j]
                if overlap > best_overlap:
                    best_n_turns = n_turns
                    best_overlap = overlap

            # In each turn, every atom of the rotor takes the position of its image.
            for _ in range(best_n_turns):
                for axis in range(3):
                    for k in range(start, starts[rotor + 1]):
                        scratch[atoms[k], axis] = positions[frame, images[k], axis]
                    for k in range(start, starts[rotor + 1]):
                        positions[frame, atoms[k], axis] = scratch[atoms[k], axis]
