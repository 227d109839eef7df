"""The hinge of each body of a fit, and the residues that lie along it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mda_quat._arrays import Floats, Ints
from mda_quat._caveats import Caveat, advise, warn, which
from mda_quat.molecules.topology import attribute
from mda_quat.poses.coordinates import anchor_atoms, read_whole
from mda_quat.poses.series import PoseSeries
from mda_quat.rotation.algebra import rotate
from mda_quat.rotation.tilt_spin import unwrap_angles
from mda_quat.stats.hinge import distance_from_line, fit_hinge

Residues = dict[str, NDArray[Any]]

_MOSTLY = 0.5  # of the rotation; a wobble with no axis at all gives a third


@dataclass(frozen=True, repr=False)
class Hinge:
    """The fixed line about which a body most nearly turns.

    For many bodies, `angles` has the bodies as axis 1 and all else has them as axis 0.

    Attributes
    ----------
    axis : ndarray, shape (3,)
        Its direction, chosen so that the large angles are positive.
    point : ndarray, shape (3,)
        The point on it beside the body's mean centre, in Å. With an anchor, line and direction
        are in the coordinates of the anchor's reference.
    angles : ndarray, shape (n_frames,)
        The right-handed angle about `axis` in degrees; 0 where the hinge is nearest to the
        reference.
    explained : float
        The share, up to 1, of the mean squared angle from the mean orientation that the hinge
        accounts for. A wobble with no preferred axis gives 1/3.
    explained_displacement : float
        The same for the mean squared displacement of the rigid body's atoms. It is the lower
        of the two where the body also slides.
    resids, resnames, segids, distances : ndarray, shape (n_residues,)
        The residues nearest to the line, nearest first, and their distances in Å.
    """

    axis: Floats
    point: Floats
    angles: Floats
    explained: float | Floats
    explained_displacement: float | Floats
    resids: Ints
    resnames: NDArray[np.str_]
    segids: NDArray[np.str_]
    distances: Floats

    def __repr__(self) -> str:
        if self.axis.ndim > 1:
            return f"<Hinge of each of {len(self.axis)} bodies>"
        near = ", ".join(f"{n}{i}" for n, i in zip(self.resnames, self.resids, strict=True))
        return (
            f"<Hinge along {self.axis.round(3)} through {self.point.round(1)} Å: "
            f"{np.nanmin(self.angles):.1f}° to {np.nanmax(self.angles):.1f}°, explains "
            f"{self.explained:.0%}; near {near}>"
        )


def find_hinges(poses: PoseSeries, n_residues: int, unwrap: bool) -> dict[str, Any]:
    """Return the fields of `Hinge`, with an axis for the bodies."""
    q, centers, bodies, weights = poses.quaternions, poses.centers, poses.bodies, poses.weights
    counted = ~poses.missing & (weights[:, None] > 0)
    atoms, spreads, universe = bodies.centered, bodies.spreads, poses.source.universe
    segids = np.full(len(atoms), "")
    if universe is not None:
        segids = attribute(universe.atoms[bodies.atom_indices], "segids").astype(str)
    fullest = int(counted.sum(axis=1).argmax())
    several = bodies.anchor is not None and bodies.anchor.several
    surroundings = None if several else _surroundings(poses, fullest)
    angles = np.full(counted.shape, np.nan)
    lines, nearest = [], []
    for body, seen in enumerate(~poses.missing.T):
        own, row = bodies.rows(body), counted[:, body].argmax()
        path = q[seen, body], centers[seen, body], weights[seen]
        lines.append(line := fit_hinge(*path, bodies.centers[body], spreads[body]))
        angles[seen, body] = line.angles
        residues = _residues(
            rotate(q[row, body], atoms[own]) + centers[row, body],
            bodies.atom_names[own],
            resids=bodies.atom_resids[own],
            resnames=bodies.atom_resnames[own],
            segids=segids[own],
        )
        if several:
            surroundings = _surroundings(poses.of_body(body), fullest)
        if surroundings is not None:
            residues = _with_surroundings(residues, surroundings)
        residues["distances"] = distance_from_line(residues.pop("places"), line.axis, line.point)
        order = np.argsort(residues["distances"], kind="stable")[:n_residues]
        nearest.append({key: values[order] for key, values in residues.items()})
    for rows in poses.time.by_run() if unwrap else ():
        angles[rows] = unwrap_angles(angles[rows])

    count = min(len(each["resids"]) for each in nearest)
    fields = {key: np.array([each[key][:count] for each in nearest]) for key in nearest[0]}
    for key in ("axis", "point", "explained", "explained_displacement"):
        fields[key] = np.array([getattr(line, key) for line in lines])
    _judge(fields["explained"], bodies.names)
    return fields | {"angles": np.degrees(angles)}


def _judge(explained: Floats, names: NDArray[np.str_]) -> None:
    if (still := np.isnan(explained)).any():
        name = names[still.argmax()]
        text = f"{name} never turns from its reference, so it has no hinge: the line is NaN."
        warn(Caveat("hinge.still", text, bodies=which(still)))
    if (poor := explained < _MOSTLY).any():
        worst = np.nanargmin(explained)
        text = (
            f"One hinge explains only {explained[worst]:.0%} of the rotation of {names[worst]}, so "
            "its axis means little."
        )
        remedy = advise("If the whole molecule tumbles, fit with [anchor=|--anchor].")
        warn(Caveat("hinge.poor", text, remedy, bodies=which(poor)))


def _surroundings(poses: PoseSeries, row: int) -> Residues | None:
    """Return the anchor's residues and the rest of the protein, where the linkers are."""
    universe, bodies = poses.source.universe, poses.bodies
    if universe is None or (bodies.anchor is None and len(bodies) > 1):
        return None
    anchor = anchor_atoms(poses)
    fitted = universe.atoms[bodies.atom_indices] | anchor
    if hasattr(fitted, "resnames") and hasattr(fitted, "names"):
        anchor = anchor | fitted.segments.atoms.select_atoms("protein and name CA")
    if not len(anchor):
        return None
    atoms = anchor | fitted  # made whole together, so that all lie in one periodic image
    positions = read_whole(poses, atoms, poses.time.frames[[row]])[0]
    wanted = np.isin(atoms.indices, anchor.indices)
    atoms = atoms[wanted]
    return _residues(
        positions[wanted],
        attribute(atoms, "names"),
        resids=attribute(atoms, "resids", 0),
        resnames=attribute(atoms, "resnames").astype(str),
        segids=attribute(atoms, "segids").astype(str),
    )


def _residues(positions: Floats, names: NDArray[Any], **labels: NDArray[Any]) -> Residues:
    """Place each residue at its CA atom, or else at the centre of its atoms."""
    keys = _keys(labels)
    begins = np.append(True, keys[1:] != keys[:-1])  # chains may repeat each other's numbers
    first, residue = np.flatnonzero(begins), np.cumsum(begins) - 1
    alpha = names == "CA"
    weights = np.where(np.bincount(residue, alpha)[residue] > 0, alpha, 1.0)
    sums = np.column_stack([np.bincount(residue, weights * x) for x in positions.T])
    places = sums / np.bincount(residue, weights)[:, None]
    return {"places": places, **{key: values[first] for key, values in labels.items()}}


def _with_surroundings(own: Residues, surroundings: Residues) -> Residues:
    extra = ~np.isin(_keys(surroundings), _keys(own))
    return {key: np.concatenate([own[key], surroundings[key][extra]]) for key in own}


def _keys(labels: Residues) -> NDArray[np.str_]:
    parts = (labels[key].tolist() for key in ("segids", "resnames", "resids"))
    return np.array([repr(each) for each in zip(*parts, strict=True)])
