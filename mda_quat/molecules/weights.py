"""Turning the argument ``weights=`` into a checked weight for each atom."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from MDAnalysis.core.groups import AtomGroup

from mda_quat._arrays import Floats, as_array
from mda_quat._caveats import advise
from mda_quat.molecules.body_atoms import BodyAtoms
from mda_quat.molecules.selections import MIN_BODY_ATOMS
from mda_quat.molecules.topology import attribute, describe_atoms

# The names of virtual sites, which have no mass, begin like this.
_VIRTUAL_SITE_PREFIXES = ("MW", "EP", "LP", "OM", "MN", "MC", "DUM")


def make_weights(bodies: BodyAtoms, weights: Any) -> Floats:
    """Return a checked weight for each atom, ``(n_atoms,)``, from the argument ``weights=``."""
    if weights is None:
        return np.ones(len(bodies.atoms))
    values = _weights_as_array(bodies, weights)
    values = np.tile(values, bodies.n_repeats_for(len(values), "weights"))
    if (values < 0).any():
        negative = describe_atoms(bodies.atoms[values < 0])
        raise ValueError(f"weights must not be negative, but are for {negative}.")
    n_positive = np.add.reduceat((values > 0).astype(int), bodies.starts[:-1])
    fewest = n_positive.min()
    if fewest < MIN_BODY_ATOMS:
        got = "all are zero" if fewest == 0 else f"only {fewest} are"
        raise ValueError(
            f"weights must be positive for at least 3 atoms of a body, but {got} in "
            f"{bodies.names()[n_positive.argmin()]}. Give None for equal weights."
        )
    return values


def _weights_as_array(bodies: BodyAtoms, weights: Any) -> Floats:
    """Return one flat array for ``"mass"``, for an array, or for a list of an array per body."""
    if isinstance(weights, str):
        if weights != "mass":
            raise ValueError(f"weights must be None, 'mass' or an array, got {weights!r}.")
        return _masses(bodies.atoms)
    if isinstance(weights, Sequence) and len(weights) and np.ndim(weights[0]):
        sizes = [np.size(body_weights) for body_weights in weights]
        if sizes != bodies.sizes.tolist():
            raise ValueError(
                f"A list in weights must hold an array for each body, of sizes {bodies.sizes}; "
                f"got {np.array(sizes)}."
            )
        weights = np.concatenate(weights)
    return as_array(weights, "weights", ("n_atoms",), finite=True)


def _masses(atoms: AtomGroup) -> Floats:
    """Return the masses in u. Only a virtual site may lack a mass, and it then gets 0."""
    masses = attribute(atoms, "masses", np.nan).astype(np.float64)
    massless = np.flatnonzero(~(masses > 0))
    names = attribute(atoms[massless], "names")
    is_virtual = np.array(
        [name == "M" or name.startswith(_VIRTUAL_SITE_PREFIXES) for name in names], dtype=bool
    )
    if not is_virtual.all():
        raise ValueError(
            advise(
                "[weights='mass'|--weights mass] needs masses, but they are missing or zero for "
                "{atoms}. [Set atoms.masses, load|Give] a topology that has them, or [give weights "
                "as an array|weigh the atoms equally].",
                atoms=describe_atoms(atoms[massless[~is_virtual]]),
            )
        )
    masses[massless] = 0
    return masses
