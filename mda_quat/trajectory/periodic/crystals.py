"""Telling a crystal's cell from a simulation's box. A deposited structure stays as it is."""

import re
from itertools import takewhile
from pathlib import Path
from typing import Any

import numpy as np
from MDAnalysis import AtomGroup
from MDAnalysis.lib.util import anyopen
from scipy.spatial import KDTree

from mda_quat._arrays import Reals
from mda_quat.molecules import topology
from mda_quat.molecules.box import Cells, minimum_image
from mda_quat.trajectory.readers.identity import locate

# An experimental method, or a space group that no simulation has.
_DEPOSITED = re.compile(
    rb"EXPDTA|_exptl\.method|CRYST1.{49}(?!P ?1 *(\d+ *)?$|P 1   |P1   )[PCIFRHAB] ?[-\d]"
    rb"|_symmetry\.space_group_name_H-M +['\"](?!P ?1 *['\"])"
)
_SUFFIXES = {".pdb", ".ent", ".pdb1", ".cif", ".mmcif", ".pdbx"}
_LINKED, _TORN = 4.2, 12.0  # Å: neighbours in a chain are nearer, and no residue is longer
_WATER = 30.0  # Å³ of one molecule
_SOLVATED = 0.25  # of the cell; the ordered water of an asymmetric unit fills far less
_TOUCHING = 6.5  # Å; C-alphas or beads of chains in contact come so close


def is_crystal(atoms: AtomGroup, positions: Reals, box: Reals) -> bool:
    """Return whether the cell of a frame is no reason to move any of these atoms.

    That is so if nothing is torn by the cell's faces, no solvent fills it, and either the file is
    that of an experiment, or it is one structure whose molecules hold together as they lie.
    """
    universe, cells = atoms.universe, Cells.from_boxes(box[None])
    if np.isinf(cells.width[0]):
        return False
    deposited = all(
        map(_says_deposited, getattr(universe.trajectory, "readers", [universe.trajectory]))
    )
    if not deposited and len(universe.trajectory) > 1:
        return False
    water = topology.is_water(universe)
    if _WATER * water.sum() > _SOLVATED * abs(np.linalg.det(cells.vectors[0])):
        return False
    residues = universe.atoms.resindices
    polymer = np.isin(topology.attribute(universe.residues, "resnames"), list(topology.POLYMERS))
    steps = np.diff(positions, axis=0)
    follows = (np.diff(residues) == 0) | (polymer[residues[1:]] & polymer[residues[:-1]])
    far = steps[follows & (np.linalg.norm(steps, axis=1) > _TORN)]
    if len(far) and np.linalg.norm(minimum_image(far[None], box[None])[0], axis=1).min() < _LINKED:
        return False
    if deposited or not polymer.any():
        return deposited
    solute = polymer[residues]
    solute[atoms.indices] = True
    return _hold_together(positions[solute], cells.width[0])


def _says_deposited(reader: Any) -> bool:
    name = reader.filename
    if not isinstance(name, str | Path) or not _SUFFIXES & {s.lower() for s in Path(name).suffixes}:
        return False
    try:
        with anyopen(locate(reader) or str(name), "rb") as file:
            header = takewhile(lambda line: not line.startswith((b"ATOM ", b"HETATM")), file)
            return any(_DEPOSITED.match(line.rstrip()) for line in header)
    except OSError:
        return False


def _hold_together(positions: Reals, width: float) -> bool:
    """Return whether all atoms are linked by contacts without the help of any image."""
    if not np.isfinite(positions).all() or width < 2 * _TORN:  # so small a box hides a tear
        return False
    pairs = KDTree(positions).query_pairs(_TOUCHING, output_type="ndarray")
    return not topology.components(len(positions), pairs).any()
