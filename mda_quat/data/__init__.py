"""The example trajectory: a hot hexapeptide with a phenylalanine."""

from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from MDAnalysis import Universe

__all__ = ["TOPOLOGY", "TRAJECTORY", "peptide"]

#: Path of the example's PDB file, which has bonds.
TOPOLOGY = str(Path(__file__).with_name("peptide.pdb"))
#: Path of the example's XTC file.
TRAJECTORY = str(Path(__file__).with_name("peptide.xtc"))

# An XTC file holds nanometres, and MDAnalysis works in Å.
_ANGSTROMS_PER_NM = 10


def peptide() -> "Universe":
    """Load ACE-ALA-ALA-PHE-ALA-ALA-ALA-NME, simulated at 420 K in implicit solvent.

    The force field is Amber ff99SB-ILDN with OBC solvent, in OpenMM. The Phe is residue 4.

    Returns
    -------
    MDAnalysis.Universe
        82 atoms and 4,000 frames, 2 ps apart, with no box. It is held in memory, so nothing
        is written beside the installed files.
    """
    import MDAnalysis as mda
    import numpy as np
    from MDAnalysis.coordinates.memory import MemoryReader
    from MDAnalysis.lib.formats.libmdaxdr import XTCFile

    with XTCFile(TRAJECTORY) as file:
        frames = list(file)
    positions = np.array([frame.x for frame in frames]) * np.float32(_ANGSTROMS_PER_NM)
    time_step = frames[1].time - frames[0].time
    universe = mda.Universe(TOPOLOGY)
    return universe.load_new(positions, format=MemoryReader, dt=time_step)
