"""A molecule in motion with its hinge axes, as a structure file."""

from os import PathLike
from typing import Any, NamedTuple

import numpy as np
from MDAnalysis import AtomGroup, Universe
from numpy.typing import ArrayLike, NDArray

from mda_quat._arrays import Floats, Ints, as_integer
from mda_quat._files import as_path
from mda_quat.io.structures import MAX_PDB_SERIAL, write_movie
from mda_quat.models.base import Finished
from mda_quat.models.fit.model import FitModel
from mda_quat.molecules.body_set import BodySet
from mda_quat.molecules.topology import attribute
from mda_quat.plot._models import model_of
from mda_quat.poses.coordinates import anchor_atoms, check_atoms_to_write, read_whole
from mda_quat.poses.hinges import Hinges, find_hinges
from mda_quat.poses.motions import check_common_anchor
from mda_quat.poses.series import PoseSeries

# An axis stands out of the molecule by this many Å, so that no viewer bonds its ends to an atom.
_OVERHANG = 5.0
# The axis must stand out beyond all atoms that are within this many Å of it.
_NEAR_AXIS = 2 * _OVERHANG
# The column of the B-factors can number this many bodies.
_MOST_BODIES = 999
# If the bodies have more than this many residues each on average, whole residues are numbered.
_FEW_RESIDUES = 3
# Segments that have no chain of one letter are given these letters in turn.
_CHAIN_LETTERS = "ABCDEFGHIJKLMNOPQRSTUVWXY"
# The axes form this chain.
_CHAIN_OF_AXES = "Z"


class HingeLines(NamedTuple):
    """The axes of the bodies that have a hinge."""

    bodies: Ints  #: (n_axes,)
    ends: Floats  #: (n_axes, 2, 3), in Å.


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
    poses = model_of(analysis, FitModel).poses
    atoms = choose_atoms(poses, atoms)
    rows = complete_rows(poses)
    evenly_spread = np.unique(np.linspace(0, len(rows) - 1, n_models).round().astype(np.intp))
    positions = read_whole(poses, atoms, poses.time.frames[rows[evenly_spread]])
    axes = find_axes(find_hinges(poses, n_residues=1, unwrap=False), positions)
    write_models(path, poses.bodies, atoms, positions, axes)


def choose_atoms(poses: PoseSeries, atoms: AtomGroup | None) -> AtomGroup:
    """Return the atoms to show: the user's, once checked, or else those around the bodies.

    These are the residues of the bodies and of the anchor, and the rest of their protein.
    """
    universe = poses.source.require("show the molecule")
    check_common_anchor(poses)
    if len(poses.bodies) > _MOST_BODIES:
        raise ValueError(
            f"At most {_MOST_BODIES} hinges can be shown, got {len(poses.bodies)}. Fit fewer."
        )
    if atoms is not None:
        return check_atoms_to_write(poses, atoms)
    fitted_atoms = universe.atoms[poses.bodies.atom_indices] | anchor_atoms(poses)
    atoms = fitted_atoms.residues.atoms
    if hasattr(atoms, "resnames"):
        protein_segments = atoms.select_atoms("protein").segments
        atoms = atoms | protein_segments.atoms.select_atoms("protein")
    return atoms


def complete_rows(poses: PoseSeries) -> Ints:
    """Return the rows of the series in which no body is missing, in the order of time."""
    rows, _durations = poses.time.step_durations()
    rows = rows[~poses.missing[rows].any(axis=1)]
    if not len(rows):
        raise ValueError("No frame has coordinates for all the bodies. Fit them one by one.")
    return rows


def find_axes(hinges: Hinges, positions: Floats) -> HingeLines:
    """Return each hinge as a line that stands out of the atoms ``(n_models, n_atoms, 3)``."""
    bodies = np.flatnonzero(np.isfinite(hinges.axis[:, 0]))
    if not len(bodies):
        raise ValueError("There is no hinge to show: no body turns away from its reference.")
    ends = []
    for direction, point in zip(hinges.axis[bodies], hinges.point[bodies], strict=True):
        from_point = positions - point
        heights = from_point @ direction
        distances = np.linalg.norm(np.cross(from_point, direction), axis=-1)
        # The line always covers the hinge's own point, whose height is 0.
        heights_to_cover = np.append(heights[distances < _NEAR_AXIS], 0)
        end_heights = [heights_to_cover.min() - _OVERHANG, heights_to_cover.max() + _OVERHANG]
        ends.append(point + np.outer(end_heights, direction))
    return HingeLines(bodies, np.array(ends))


def write_models(
    path: str | PathLike[str],
    bodies: BodySet,
    atoms: AtomGroup,
    positions: Floats,
    axes: HingeLines,
) -> None:
    """Write models ``(n_models, n_atoms, 3)`` to a PDB file, each with two atoms for every axis."""
    n_ends = 2 * len(axes.bodies)
    n_records = len(atoms) + n_ends
    # The axes usually follow the molecule. If there are more atoms than serial numbers, they come
    # first, as their bonds need numbers. Rolling an array by `n_ends` moves them to the front.
    axes_come_first = n_records > MAX_PDB_SERIAL
    roll = n_ends if axes_come_first else 0
    first_end = 0 if axes_come_first else len(atoms)

    # Every atom has a residue and a segment to itself, so that each attribute is one flat list.
    indices = np.arange(n_records)
    universe = Universe.empty(
        n_records, n_records, n_records, atom_resindex=indices, residue_segindex=indices
    )
    bonds = [(tail, tail + 1) for tail in range(first_end, first_end + n_ends, 2)]
    universe.add_TopologyAttr("bonds", bonds)
    for name, values in _topology_attributes(bodies, atoms, axes).items():
        universe.add_TopologyAttr(name, np.roll(values, roll).tolist())

    ends = np.broadcast_to(axes.ends.reshape(-1, 3), (len(positions), n_ends, 3))
    models = np.roll(np.concatenate([positions, ends], axis=1), roll, axis=1)
    write_movie(path, universe, [models], np.arange(len(models), dtype=float))


def _topology_attributes(
    bodies: BodySet, atoms: AtomGroup, axes: HingeLines
) -> dict[str, NDArray[Any]]:
    """Return MDAnalysis' attributes by name, for the atoms followed by the ends of the axes."""
    number_of_end = np.repeat(axes.bodies + 1, 2)

    def joined(of_atoms: NDArray[Any], of_ends: ArrayLike) -> NDArray[Any]:
        """Return the values of the atoms, and then `of_ends`, repeated to cover all the ends."""
        return np.array([*of_atoms, *np.resize(of_ends, len(number_of_end)).tolist()])

    return {
        "names": joined(attribute(atoms, "names", "X"), ["C1", "C2"]),
        "resnames": joined(attribute(atoms, "resnames", "UNK"), "AXS"),
        "resids": joined(attribute(atoms, "resids", 1), number_of_end),
        "icodes": joined(attribute(atoms, "icodes"), ""),
        "segids": joined(attribute(atoms, "segids"), "AXIS"),
        "chainIDs": joined(_chain_letters(atoms), _CHAIN_OF_AXES),
        "elements": joined(attribute(atoms, "elements"), "C"),
        "record_types": joined(attribute(atoms, "record_types", "ATOM"), "HETATM"),
        "tempfactors": joined(_body_numbers(bodies, atoms), number_of_end),
    }


def _chain_letters(atoms: AtomGroup) -> NDArray[np.str_]:
    """Return each atom's chain if that is one letter, and otherwise a letter for its segment."""
    _, segment_of_atom = np.unique(atoms.segindices, return_inverse=True)
    segment_letters = np.array(list(_CHAIN_LETTERS))[segment_of_atom % len(_CHAIN_LETTERS)]
    chains = attribute(atoms, "chainIDs").astype(str)
    return np.where(np.char.str_len(chains) == 1, chains, segment_letters)


def _body_numbers(bodies: BodySet, atoms: AtomGroup) -> Ints:
    """Return the body of each atom, counted from 1, or 0 for an atom outside the bodies.

    A body of many residues stands for all of their atoms, even if only its C-alphas were fitted.
    """
    all_atoms = atoms.universe.atoms
    fitted_atoms = all_atoms[bodies.atom_indices]
    fitted_numbers = bodies.body_of_atom + 1
    if fitted_atoms.n_residues > _FEW_RESIDUES * len(bodies):
        number_of_residue = np.zeros(all_atoms.n_residues, dtype=np.intp)
        number_of_residue[fitted_atoms.resindices] = fitted_numbers
        return number_of_residue[atoms.resindices]
    number_of_atom = np.zeros(len(all_atoms), dtype=np.intp)
    number_of_atom[fitted_atoms.ix] = fitted_numbers
    return number_of_atom[atoms.ix]
