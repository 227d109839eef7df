"""A molecule in motion with its hinge axes, as a structure file."""

from os import PathLike
from typing import Any, NamedTuple

import numpy as np
from MDAnalysis import AtomGroup, Universe

from mda_quat._arrays import Floats, Ints, as_integer
from mda_quat._files import as_path
from mda_quat.io.structures import MOST_SERIALS, write_movie
from mda_quat.models.base import Finished
from mda_quat.molecules.body_set import BodySet
from mda_quat.molecules.topology import attribute
from mda_quat.plot._inputs import ShownBodies
from mda_quat.poses.coordinates import anchor_atoms, check_atoms, read_whole
from mda_quat.poses.hinges import Hinges, find_hinges
from mda_quat.poses.motions import check_one_frame
from mda_quat.poses.series import PoseSeries

_OVERHANG = 5.0  # Å; so far out, no viewer bonds the ends of an axis to the molecule
_MOST_BODIES = 999  # what the B-factor column can number


class HingeLines(NamedTuple):
    """The hinges that exist: their bodies ``(n,)``, and their ends ``(n, 2, 3)`` in Å."""

    bodies: Ints
    ends: Floats


def write_hinge(
    analysis: Finished,
    path: str | PathLike[str],
    *,
    atoms: AtomGroup | None = None,
    n_models: int = 20,
) -> None:
    """Write the motion, with each body's hinge axis, as a PDB file for PyMOL, VMD or ChimeraX.

    The molecule is whole and superposed on the anchor. An axis is a residue ``AXS`` of two bonded
    atoms, and the body turns right-handedly about the direction from ``C1`` to ``C2``. The
    B-factor is 1 in the first body and its axis, 2 in the second, and 0 outside the bodies.

    Parameters
    ----------
    analysis : OrientationFit
        One that has its trajectory, not a loaded one. The axes are those of its
        `~mda_quat.OrientationFit.hinge`.
    path : str or path
        Ending in ``.pdb``. A file of this name is replaced, once the new one is complete.
    atoms : AtomGroup, optional
        By default the residues of the bodies and the anchor, and the rest of their protein.
    n_models : int, optional
        The most frames to write, evenly spread over the analysed ones.
    """
    n_models = as_integer(n_models, "n_models", minimum=1)
    if as_path(path).suffix.lower() != ".pdb":
        raise ValueError(f"path must end in .pdb, got {as_path(path).name!r}.")
    poses = ShownBodies(analysis).poses
    atoms, rows = choose_atoms(poses, atoms), complete_rows(poses)
    rows = rows[np.unique(np.linspace(0, len(rows) - 1, n_models).round().astype(np.intp))]
    positions = read_whole(poses, atoms, poses.time.frames[rows])
    axes = find_axes(find_hinges(poses, 1, unwrap=False), positions)
    write_models(path, poses.bodies, atoms, positions, axes)


def choose_atoms(poses: PoseSeries, atoms: AtomGroup | None) -> AtomGroup:
    """Return the user's atoms, checked, or those around the bodies."""
    universe = poses.source.require("show the molecule")
    check_one_frame(poses)
    if len(poses.bodies) > _MOST_BODIES:
        raise ValueError(
            f"At most {_MOST_BODIES} hinges can be shown, got {len(poses.bodies)}. Fit fewer."
        )
    if atoms is not None:
        return check_atoms(poses, atoms)
    atoms = (universe.atoms[poses.bodies.atom_indices] | anchor_atoms(poses)).residues.atoms
    if hasattr(atoms, "resnames"):
        atoms = atoms | atoms.select_atoms("protein").segments.atoms.select_atoms("protein")
    return atoms


def complete_rows(poses: PoseSeries) -> Ints:
    """Return the rows in which no body is missing, in the order of time."""
    rows = poses.time.steps()[0]
    rows = rows[~poses.missing[rows].any(axis=1)]
    if not len(rows):
        raise ValueError("No frame has coordinates for all the bodies. Fit them one by one.")
    return rows


def find_axes(hinges: Hinges, positions: Floats) -> HingeLines:
    """Return each hinge as a line that stands out of the molecule at both ends."""
    directions, points = hinges.axis, hinges.point
    bodies = np.flatnonzero(np.isfinite(directions[:, 0]))
    if not len(bodies):
        raise ValueError("There is no hinge to show: no body turns away from its reference.")
    ends = []
    for direction, point in zip(directions[bodies], points[bodies], strict=True):
        along = (positions - point) @ direction
        apart = np.linalg.norm(np.cross(positions - point, direction), axis=-1)
        along = np.append(along[apart < 2 * _OVERHANG], 0)
        ends.append(point + np.outer([along.min() - _OVERHANG, along.max() + _OVERHANG], direction))
    return HingeLines(bodies, np.array(ends))


def body_numbers(bodies: BodySet, atoms: AtomGroup) -> Ints:
    """Return 1 + the body of each atom, or 0. A body of C-alphas stands for whole residues."""
    everything = atoms.universe.atoms
    fitted, numbers = everything[bodies.atom_indices], bodies.body_of_atom + 1
    if fitted.n_residues > 3 * len(bodies):
        of_residue = np.zeros(everything.n_residues, dtype=np.intp)
        of_residue[fitted.resindices] = numbers
        return of_residue[atoms.resindices]
    of_atom = np.zeros(len(everything), dtype=np.intp)
    of_atom[fitted.ix] = numbers
    return of_atom[atoms.ix]


def write_models(
    path: str | PathLike[str],
    bodies: BodySet,
    atoms: AtomGroup,
    positions: Floats,
    axes: HingeLines,
) -> None:
    """Write models ``(n_models, n_atoms, 3)``, each with the ends of the axes."""
    count, extra = len(atoms), 2 * len(axes.bodies)

    def column(name: str, default: Any, of_axes: Any) -> list[Any]:
        return [*attribute(atoms, name, default), *np.resize(of_axes, extra).tolist()]

    # A residue and a segment for every atom, so that each attribute is one flat list.
    each = np.arange(count + extra)
    scene = Universe.empty(
        len(each), len(each), len(each), atom_resindex=each, residue_segindex=each
    )
    chains = np.unique(atoms.segindices, return_inverse=True)[1] % 25
    letters = np.array(list("ABCDEFGHIJKLMNOPQRSTUVWXY"))[chains]
    given = attribute(atoms, "chainIDs").astype(str)
    # In a scene that has more atoms than numbers, the axes come first.
    ahead = extra if count + extra > MOST_SERIALS else 0
    at = 0 if ahead else count
    scene.add_TopologyAttr("bonds", [(first, first + 1) for first in range(at, at + extra, 2)])
    for name, values in {
        "names": column("names", "X", ["C1", "C2"]),
        "resnames": column("resnames", "UNK", "AXS"),
        "resids": column("resids", 1, np.repeat(axes.bodies + 1, 2)),
        "icodes": column("icodes", "", ""),
        "segids": column("segids", "", "AXIS"),
        "chainIDs": [*np.where(np.char.str_len(given) == 1, given, letters), *"Z" * extra],
        "elements": column("elements", "", "C"),
        "record_types": column("record_types", "ATOM", "HETATM"),
        "tempfactors": np.append(body_numbers(bodies, atoms), np.repeat(axes.bodies + 1, 2)),
    }.items():
        scene.add_TopologyAttr(name, np.roll(np.asarray(values), ahead).tolist())
    ends = np.broadcast_to(axes.ends.reshape(-1, 3), (len(positions), extra, 3))
    models = np.roll(np.concatenate([positions, ends], axis=1), ahead, axis=1)
    write_movie(path, scene, [models], np.arange(len(models), dtype=float))
