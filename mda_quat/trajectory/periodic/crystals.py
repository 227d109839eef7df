"""Tell the unit cell of a crystal structure from the periodic box of a simulation.

The atoms of a deposited structure are left where they are, and are not moved to periodic images.
"""

import re
from pathlib import Path
from typing import Any

import numpy as np
from MDAnalysis import AtomGroup
from MDAnalysis.lib.util import anyopen
from scipy.spatial import KDTree

from mda_quat._arrays import Bools, Ints, Reals
from mda_quat.molecules import topology
from mda_quat.molecules.box import Cells, minimum_image
from mda_quat.trajectory.readers.open_files import file_readers, path_of_open_file

# This matches a header line that names an experimental method, or a space group other than P 1,
# which no simulation has.
_DEPOSITED_HEADER_LINE = re.compile(
    rb"EXPDTA"  # the method in a PDB file
    rb"|_exptl\.method"  # the method in an mmCIF file
    rb"|CRYST1.{49}(?!P ?1 *(\d+ *)?$|P 1   |P1   )[PCIFRHAB] ?[-\d]"  # the PDB space group
    rb"|_symmetry\.space_group_name_H-M +['\"](?!P ?1 *['\"])"  # the mmCIF space group
)
# Only files with one of these suffixes are searched for such a line.
_STRUCTURE_SUFFIXES = {".pdb", ".ent", ".pdb1", ".cif", ".mmcif", ".pdbx"}
# Neighbours in a chain are closer than this, in Å.
_MAX_NEIGHBOUR_DISTANCE = 4.2
# No residue is longer than this, in Å.
_MAX_RESIDUE_LENGTH = 12.0
# This is the volume of one water molecule, in Å³.
_WATER_VOLUME = 30.0
# A cell is solvated if water fills more than this fraction of it. The ordered water of an
# asymmetric unit fills far less.
_SOLVATED_FRACTION = 0.25
# The C-alphas or beads of two chains in contact come as close as this, in Å.
_CONTACT_DISTANCE = 6.5


def is_crystal(atoms: AtomGroup, positions: Reals, box: Reals) -> bool:
    """Return whether the cell of a frame is a crystal's, and so no reason to move these atoms.

    That is so if no molecule is split by the faces of the cell, no solvent fills the cell, and
    one of two things holds: the file comes from an experiment, or it is a single structure whose
    molecules touch each other as they lie. `positions` holds all atoms of the Universe.
    """
    universe = atoms.universe
    cells = Cells.from_boxes(box[None])
    if np.isinf(cells.width[0]):
        return False
    is_deposited = all(_has_deposited_header(file) for file in file_readers(universe.trajectory))
    if not is_deposited and len(universe.trajectory) > 1:
        return False

    water_volume = _WATER_VOLUME * topology.is_water(universe).sum()
    cell_volume = abs(np.linalg.det(cells.vectors[0]))
    if water_volume > _SOLVATED_FRACTION * cell_volume:
        return False

    resindices = universe.atoms.resindices
    resnames = topology.attribute(universe.residues, "resnames")
    is_polymer_residue = np.isin(resnames, list(topology.POLYMER_RESNAMES))
    in_polymer = is_polymer_residue[resindices]
    if _is_split_by_boundary(positions, box, resindices, in_polymer):
        return False
    if is_deposited:
        return True
    if not is_polymer_residue.any():
        return False

    is_solute = in_polymer.copy()
    is_solute[atoms.indices] = True
    return _is_one_cluster(positions[is_solute], cells.width[0])


def _has_deposited_header(reader: Any) -> bool:
    """Return whether the header of the reader's file shows that it comes from an experiment."""
    filename = reader.filename
    if not isinstance(filename, str | Path):
        return False
    suffixes = {suffix.lower() for suffix in Path(filename).suffixes}
    if suffixes.isdisjoint(_STRUCTURE_SUFFIXES):
        return False
    try:
        path = path_of_open_file(reader)
        if path is None:
            path = str(filename)
        with anyopen(path, "rb") as file:
            for line in file:
                if line.startswith((b"ATOM ", b"HETATM")):
                    break
                if _DEPOSITED_HEADER_LINE.match(line.rstrip()):
                    return True
    except OSError:
        return False
    return False


def _is_split_by_boundary(
    positions: Reals, box: Reals, resindices: Ints, in_polymer: Bools
) -> bool:
    """Return whether successive atoms of a molecule lie far apart, but have close images."""
    steps = np.diff(positions, axis=0)
    in_same_residue = np.diff(resindices) == 0
    both_in_polymer = in_polymer[1:] & in_polymer[:-1]
    is_long = np.linalg.norm(steps, axis=1) > _MAX_RESIDUE_LENGTH
    long_steps = steps[(in_same_residue | both_in_polymer) & is_long]
    if not len(long_steps):
        return False
    shortest_images = minimum_image(long_steps[None], box[None])[0]
    return bool(np.linalg.norm(shortest_images, axis=1).min() < _MAX_NEIGHBOUR_DISTANCE)


def _is_one_cluster(positions: Reals, cell_width: float) -> bool:
    """Return whether contacts connect all atoms without the help of any periodic image."""
    if not np.isfinite(positions).all():
        return False
    if cell_width < 2 * _MAX_RESIDUE_LENGTH:
        # In so small a box, a molecule that is split by the boundary would go unnoticed.
        return False
    contacts = KDTree(positions).query_pairs(_CONTACT_DISTANCE, output_type="ndarray")
    cluster_of_atom = topology.connected_components(len(positions), contacts)
    return not cluster_of_atom.any()
