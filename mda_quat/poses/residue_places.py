"""Residues as points in space, to name the ones that lie along a hinge."""

from typing import Any, NamedTuple

import numpy as np
from MDAnalysis import AtomGroup
from numpy.typing import NDArray

from mda_quat._arrays import Floats, Ints
from mda_quat.molecules.topology import attribute
from mda_quat.poses.coordinates import anchor_atoms, read_whole
from mda_quat.poses.series import PoseSeries
from mda_quat.rotation.algebra import rotate


class ResiduePlaces(NamedTuple):
    """Some residues, each with one position."""

    positions: Floats  #: (n_residues, 3), in Å.
    resids: Ints
    resnames: NDArray[np.str_]
    segids: NDArray[np.str_]

    def take(self, rows: Any) -> "ResiduePlaces":
        """Return the residues that an index array or a mask chooses."""
        return ResiduePlaces._make(values[rows] for values in self)

    def joined_with(self, others: "ResiduePlaces") -> "ResiduePlaces":
        """Return these residues, followed by those of `others` that are not among them."""
        new = others.take(~np.isin(others.keys(), self.keys()))
        return ResiduePlaces._make(np.concatenate(pair) for pair in zip(self, new, strict=True))

    def keys(self) -> NDArray[np.str_]:
        """Return a text for each residue that tells it from the others."""
        labels = zip(
            self.segids.tolist(), self.resnames.tolist(), self.resids.tolist(), strict=True
        )
        return np.array([repr(label) for label in labels])


def residues_of_body(poses: PoseSeries, body: int, row: int) -> ResiduePlaces:
    """Return the residues of a body, where its pose in one row of the series puts its reference."""
    bodies = poses.bodies
    rows = bodies.rows(body)
    reference = bodies.positions[rows] - bodies.centers[body]
    universe = poses.source.universe
    if universe is None:
        segids = np.full(len(reference), "")
    else:
        segids = attribute(universe.atoms[bodies.atom_indices[rows]], "segids").astype(str)
    atoms = ResiduePlaces(
        positions=rotate(poses.quaternions[row, body], reference) + poses.centers[row, body],
        resids=bodies.atom_resids[rows],
        resnames=bodies.atom_resnames[rows],
        segids=segids,
    )
    return _merge_atoms(atoms, bodies.atom_names[rows])


def surrounding_residues(poses: PoseSeries, row: int) -> ResiduePlaces | None:
    """Return the residues of the anchor and of the rest of the protein, where the linkers are.

    There are none if the fit has no Universe, or if its bodies share no frame to be placed in.
    """
    universe = poses.source.universe
    bodies = poses.bodies
    if universe is None or (bodies.anchor is None and len(bodies) > 1):
        return None
    surroundings = anchor_atoms(poses)
    fitted = universe.atoms[bodies.atom_indices] | surroundings
    if hasattr(fitted, "resnames") and hasattr(fitted, "names"):
        surroundings = surroundings | fitted.segments.atoms.select_atoms("protein and name CA")
    if not len(surroundings):
        return None
    # They are made whole together with the fitted atoms, so that all lie in one periodic image.
    together = surroundings | fitted
    positions = read_whole(poses, together, poses.time.frames[[row]])[0]
    is_wanted = np.isin(together.indices, surroundings.indices)
    return _residues_of_atoms(together[is_wanted], positions[is_wanted])


def _residues_of_atoms(atoms: AtomGroup, positions: Floats) -> ResiduePlaces:
    labelled = ResiduePlaces(
        positions=positions,
        resids=attribute(atoms, "resids", 0),
        resnames=attribute(atoms, "resnames").astype(str),
        segids=attribute(atoms, "segids").astype(str),
    )
    return _merge_atoms(labelled, attribute(atoms, "names"))


def _merge_atoms(atoms: ResiduePlaces, names: NDArray[Any]) -> ResiduePlaces:
    """Turn a row for each atom into one for each residue, at its CA or else at its centre."""
    keys = atoms.keys()
    # Only consecutive atoms are merged, because chains may repeat each other's residue numbers.
    begins_residue = np.append(True, keys[1:] != keys[:-1])
    residue_of_atom = np.cumsum(begins_residue) - 1
    is_alpha = names == "CA"
    has_alpha = np.bincount(residue_of_atom, is_alpha) > 0
    weights = np.where(has_alpha[residue_of_atom], is_alpha, 1.0)
    sums = np.column_stack([np.bincount(residue_of_atom, weights * x) for x in atoms.positions.T])
    centers = sums / np.bincount(residue_of_atom, weights)[:, None]
    return atoms.take(begins_residue)._replace(positions=centers)
