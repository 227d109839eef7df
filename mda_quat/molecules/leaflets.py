"""Finding which leaflet of a bilayer each lipid is in."""

from typing import NamedTuple

import numpy as np
from MDAnalysis import AtomGroup
from numpy.typing import NDArray

from mda_quat._arrays import Ints, Reals
from mda_quat.molecules import topology
from mda_quat.molecules.box import Cells, periodic_mean

# The first of these atoms that a lipid has represents its head group.
_HEAD_ATOM_NAMES = ("P", "P8", "P31", "PO4", "ROH", "O3", "O1", "NF")
# In AMBER these lipid tails are residues of their own, which lie beside the residue of their head.
_AMBER_TAIL_RESNAMES = ("PA", "OL", "MY", "LAL", "ST", "AR", "DHA", "SA")
# Fewer residues than this are not taken for a bilayer.
_MIN_LIPIDS = 16
# The midplane of a bilayer is measured from a random sample of at most this many atoms.
_MAX_SAMPLED_ATOMS = 600
# No head group stays within this distance of the midplane, in Å, so its leaflet is unclear there.
_MIN_HEAD_HEIGHT = 5.0
# This period along z, in Å, stands in for a missing box.
_PERIOD_WITHOUT_BOX = 1e5


class LeafletAtoms(NamedTuple):
    """The atoms that show which leaflet each lipid is in, for a bilayer whose normal is z."""

    heads: Ints  #: The head atom for each residue that has one of the bonds.
    midplane_atoms: Ints  #: A sample of the lipids' atoms, whose centre is the midplane.

    @classmethod
    def find(cls, atoms: AtomGroup) -> "LeafletAtoms | None":
        """Return the leaflet atoms for the first atoms of some bonds, or None if not in lipids."""
        residues = np.unique(atoms.resindices)
        if len(residues) < _MIN_LIPIDS:
            return None
        if not (hasattr(atoms, "names") and hasattr(atoms, "resnames")):
            return None
        resnames = atoms.universe.residues.resnames[residues]
        if not topology.POLYMER_RESNAMES.isdisjoint(resnames) or topology.is_mostly_water(resnames):
            return None

        all_atoms = atoms.universe.atoms
        head_of_residue = _head_atoms(all_atoms)
        neighbouring_head = np.maximum(head_of_residue[residues + 1], head_of_residue[residues - 1])
        is_tail = np.isin(resnames, _AMBER_TAIL_RESNAMES)
        heads = np.where(is_tail, neighbouring_head, head_of_residue[residues])
        # A residue without a known head atom is represented by its first atom.
        _, first_atoms = np.unique(all_atoms.resindices, return_index=True)
        heads = np.where(heads < 0, first_atoms[residues], heads)

        lipid_atoms = np.flatnonzero(np.isin(all_atoms.resindices, residues))
        n_sampled = min(len(lipid_atoms), _MAX_SAMPLED_ATOMS)
        sample = np.random.default_rng(0).choice(lipid_atoms, n_sampled, replace=False)
        return cls(heads, np.sort(sample))


def _head_atoms(all_atoms: AtomGroup) -> Ints:
    """Return the head atom of each residue of the Universe, or -1.

    A spare last entry, which is -1, serves as residue -1 and as the residue past the end.
    """
    names = all_atoms.names
    is_head_name = set(_HEAD_ATOM_NAMES).__contains__
    candidates = np.flatnonzero(np.fromiter(map(is_head_name, names), bool, len(names)))
    head_of_residue = np.full(len(all_atoms.universe.residues) + 1, -1)
    # The preferred names come last, so that they overwrite the others.
    for name in reversed(_HEAD_ATOM_NAMES):
        named = candidates[names[candidates] == name]
        head_of_residue[all_atoms.resindices[named]] = named
    return head_of_residue


def leaflet_signs(head_heights: Reals, sample_heights: Reals, boxes: Reals) -> NDArray[np.int8]:
    """Return 1 for each head above the midplane, -1 below it, and 0 where that is unclear.

    `head_heights` and `sample_heights` are the z coordinates ``(n_frames, n)`` of the atoms of
    `LeafletAtoms`, in Å.
    """
    period = np.abs(Cells.from_boxes(boxes).vectors[:, 2:, 2])
    period = np.where(period > 0, period, _PERIOD_WITHOUT_BOX)
    midplane = periodic_mean(sample_heights, period)
    heights = (head_heights - midplane + period / 2) % period - period / 2
    is_clear = np.abs(heights) > _MIN_HEAD_HEIGHT
    return np.sign(np.nan_to_num(heights) * is_clear).astype(np.int8)
