"""A topology made from the labels that a fit keeps."""

import MDAnalysis as mda
import numpy as np

from mda_quat.molecules.body_set import BodySet


def stand_in(bodies: BodySet) -> mda.Universe:
    """Return a Universe with the atoms of a fit's bodies."""
    labels = {"resids": bodies.atom_resids, "resnames": bodies.atom_resnames, **bodies.atom_labels}
    labels["names"] = bodies.atom_names
    keys = [labels[name] for name in ("resids", "resnames", "icodes", "segids") if name in labels]
    changes = np.any([key[1:] != key[:-1] for key in (bodies.body_of_atom, *keys)], axis=0)
    first = np.append(True, changes)
    segids = labels.pop("segids", np.full(len(first), ""))
    names, segment = np.unique(segids[first], return_inverse=True)
    universe = mda.Universe.empty(
        len(first),
        n_residues=first.sum(),
        n_segments=len(names),
        atom_resindex=np.cumsum(first) - 1,
        residue_segindex=segment,
    )
    universe.add_TopologyAttr("segids", names.tolist())
    for name, values in labels.items():
        of_residue = name in ("resids", "resnames", "icodes")
        universe.add_TopologyAttr(name, (values[first] if of_residue else values).tolist())
    return universe
