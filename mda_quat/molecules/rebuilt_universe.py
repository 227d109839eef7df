"""Rebuilding a topology from the labels of the atoms that a fit keeps."""

import MDAnalysis as mda
import numpy as np

from mda_quat.molecules.body_set import BodySet

# These topology attributes have a value for each residue, and not for each atom.
_RESIDUE_ATTRIBUTES = ("resids", "resnames", "icodes")


def universe_from_bodies(bodies: BodySet) -> mda.Universe:
    """Return a Universe that has the atoms of a fit's bodies, but no coordinates."""
    labels = {
        "resids": bodies.atom_resids,
        "resnames": bodies.atom_resnames,
        **bodies.atom_labels,
        "names": bodies.atom_names,
    }

    # A new residue starts wherever the body, the segment or a label of the residue changes.
    residue_keys: list[np.ndarray] = [bodies.body_of_atom]
    for name in (*_RESIDUE_ATTRIBUTES, "segids"):
        if name in labels:
            residue_keys.append(labels[name])
    changes = np.any([key[1:] != key[:-1] for key in residue_keys], axis=0)
    starts_residue = np.append(True, changes)
    n_atoms = len(starts_residue)

    segid_of_atom = labels.pop("segids", np.full(n_atoms, ""))
    segids, segment_of_residue = np.unique(segid_of_atom[starts_residue], return_inverse=True)
    universe = mda.Universe.empty(
        n_atoms,
        n_residues=starts_residue.sum(),
        n_segments=len(segids),
        atom_resindex=np.cumsum(starts_residue) - 1,
        residue_segindex=segment_of_residue,
    )
    universe.add_TopologyAttr("segids", segids.tolist())
    for name, values in labels.items():
        if name in _RESIDUE_ATTRIBUTES:
            values = values[starts_residue]
        universe.add_TopologyAttr(name, values.tolist())
    return universe
