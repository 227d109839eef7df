"""Giving like atoms that have traded places within a body their reference's labels back."""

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
    """Atoms that a turn of ``1 / fold`` about a bond takes to their `images`."""

    fold: int
    atoms: Ints  #: first the `fold` that are bonded to the axis, in turn
    images: Ints


def orbit_means(positions: Floats, rotors: Sequence[Rotor]) -> Floats:
    """Return ``(n_atoms, 3)`` with each atom at the mean of all that it can trade places with."""
    smooth = positions[None].copy()
    _average(smooth, *_orbits(len(positions), rotors))
    return smooth[0]


class Relabeller:
    """Turns each rotor to where it fits the reference best.

    The bodies are first fitted with like atoms at their mean, which no exchange alters. So what
    comes out does not depend on which of them the trajectory has where.
    """

    def __init__(self, templates: Templates, rotors: Sequence[Rotor]) -> None:
        self._idle = not rotors
        if rotors:
            positions = templates.positions
            self._orbits = _orbits(len(positions), rotors)
            self._smooth = Templates(
                orbit_means(positions, rotors), templates.starts, templates.weights
            )
            atoms, images = (np.concatenate(each) for each in list(zip(*rotors, strict=True))[1:])
            starts = np.cumsum([0, *(len(rotor.atoms) for rotor in rotors)])
            folds, arms = np.array([r.fold for r in rotors]), np.zeros_like(positions)
            for rotor in rotors:
                first = rotor.atoms[: rotor.fold]
                arms[first] = positions[first] - positions[first].mean(axis=0)
            self._table = arms, templates.body, folds, starts, atoms, images

    def apply(self, positions: Floats) -> Floats:
        """Relabel whole frames ``(n_frames, n_atoms, 3)`` in place, and return them."""
        if not self._idle:
            smooth = positions.copy()
            _average(smooth, *self._orbits)
            matrices = np.ascontiguousarray(to_matrix(self._smooth.fit(smooth).quaternions))
            _turn(positions, matrices, *self._table, np.empty_like(positions[0]))
        return positions


def _orbits(n_atoms: int, rotors: Sequence[Rotor]) -> tuple[Ints, Ints]:
    """Return the moved atoms, one orbit after another, and where each orbit starts."""
    atoms, images = (np.concatenate(each) for each in list(zip(*rotors, strict=True))[1:])
    links = coo_array((np.ones(len(atoms)), (atoms, images)), shape=(n_atoms, n_atoms))
    labels, atoms = connected_components(links, directed=False)[1], np.unique(atoms)
    atoms = atoms[np.argsort(labels[atoms], kind="stable")]
    return atoms, np.flatnonzero(np.diff(labels[atoms], prepend=-1, append=-1))


@kernel()
def _average(positions: Floats, atoms: Ints, starts: Ints) -> None:
    for f in range(positions.shape[0]):
        for orbit in range(len(starts) - 1):
            for axis in range(3):
                total = 0.0
                for k in range(starts[orbit], starts[orbit + 1]):
                    total += positions[f, atoms[k], axis]
                for k in range(starts[orbit], starts[orbit + 1]):
                    positions[f, atoms[k], axis] = total / (starts[orbit + 1] - starts[orbit])


@kernel()
def _turn(
    positions: Floats,
    matrices: Floats,
    arms: Floats,
    body: Ints,
    folds: Ints,
    starts: Ints,
    atoms: Ints,
    images: Ints,
    spare: Floats,
) -> None:
    for f in range(positions.shape[0]):
        for r in range(len(folds)):
            low, fold, best, most = starts[r], folds[r], 0, -np.inf
            matrix = matrices[f, body[atoms[low]]]
            for turns in range(fold):
                overlap = 0.0
                for k in range(fold):
                    seen, arm = atoms[low + (k + turns) % fold], atoms[low + k]
                    for i in range(3):
                        for j in range(3):
                            overlap += positions[f, seen, i] * matrix[i, j] * arms[arm, j]
                if overlap > most:
                    best, most = turns, overlap
            for _ in range(best):
                for axis in range(3):
                    for k in range(low, starts[r + 1]):
                        spare[atoms[k], axis] = positions[f, images[k], axis]
                    for k in range(low, starts[r + 1]):
                        positions[f, atoms[k], axis] = spare[atoms[k], axis]
