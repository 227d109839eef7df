"""Checking the user's selections, and turning them into bodies."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from MDAnalysis import Universe
from MDAnalysis.coordinates import base
from MDAnalysis.coordinates.memory import MemoryReader
from MDAnalysis.core.groups import AtomGroup, ResidueGroup, SegmentGroup, UpdatingAtomGroup

from mda_quat import _internals
from mda_quat._arrays import Ints, check_choice
from mda_quat._caveats import Caveat, advise
from mda_quat._errors import CannotAnalyseError
from mda_quat.molecules.body_atoms import BodyAtoms
from mda_quat.molecules.topology import (
    attribute,
    bond_pairs,
    connected_components,
    describe_atoms,
    is_mostly_water,
)

# These are the values of ``compound=``, by which one group is split into bodies.
COMPOUNDS = ("residues", "segments", "molecules", "fragments")
# This advice is added to a message about atoms that define an axis but no orientation.
LINEAR_BODY_ADVICE = advise(
    ' For a bond or a linear molecule, use [mda_quat.BondOrientations|"mda-quat bonds"].'
)
# A body needs this many atoms to have an orientation.
MIN_BODY_ATOMS = 3
# From this many solvent molecules on, a single body is probably a mistake.
_MIN_CLUSTER_MOLECULES = 3
# More solvent molecules than this in a periodic box are the liquid itself, and not a cluster.
_MAX_CLUSTER_MOLECULES = 300
# Files with these suffixes hold their coordinates in nm.
_SUFFIXES_IN_NM = (".xtc", ".trr", ".gro", ".tng", ".trz", ".trc")


def check_group(atoms: Any, name: str, minimum: int = MIN_BODY_ATOMS) -> AtomGroup:
    """Return `atoms` if it is a fixed group of enough distinct atoms that have coordinates.

    `name` is the name of the user's argument, for the error messages.
    """
    if isinstance(atoms, UpdatingAtomGroup):
        raise TypeError(
            f"{name} must keep the same atoms in every frame, got an updating selection. "
            "Select without updating=True."
        )
    if not isinstance(atoms, AtomGroup):
        hint = "Pass its .atoms." if hasattr(atoms, "atoms") else "Use universe.select_atoms(...)."
        raise TypeError(f"{name} must be an AtomGroup, got {type(atoms).__name__}. {hint}")
    if not len(atoms):
        raise CannotAnalyseError(
            f"{name} is empty: the selection matched no atoms. Check its spelling."
        )
    if len(atoms) < minimum:
        message = (
            f"{name} must have at least {minimum} atoms to define an orientation, "
            f"got {len(atoms)}: {describe_atoms(atoms)}. Select more."
        )
        if len(atoms) == 2:
            message += LINEAR_BODY_ADVICE
        raise CannotAnalyseError(message)
    if not atoms.isunique:
        indices, counts = np.unique(atoms.indices, return_counts=True)
        repeated = describe_atoms(atoms.universe.atoms[indices[counts > 1]])
        remedy = advise("[Use weights=.|Remove them from the index group.]")
        raise ValueError(f"{name} must hold each atom once, got repeats of {repeated}. " + remedy)
    if not hasattr(atoms.universe, "trajectory"):
        raise ValueError(f"{name} has no coordinates. Load a trajectory into its Universe.")
    check_trajectory(atoms.universe)
    return atoms


def check_trajectory(universe: Universe) -> None:
    """Raise an error if the frames cannot be counted, or are not in Å and ps."""
    trajectory = universe.trajectory
    if isinstance(trajectory, base.StreamReaderBase):
        raise ValueError(
            "The trajectory is a stream of unknown length, and an analysis must count its frames "
            "and read some twice. Write the stream to a file, and load that."
        )
    for reader in getattr(trajectory, "readers", [trajectory]):
        unit = getattr(reader, "units", {}).get("length")
        is_converted = getattr(reader, "convert_units", True)
        if isinstance(reader, MemoryReader):
            # This reader no longer knows the units of its file, or whether they were converted.
            # The name of the file and the arguments of the Universe still tell.
            suffix = Path(str(reader.filename)).suffix.lower()
            unit = "nm" if suffix in _SUFFIXES_IN_NM else None
            if not universe.kwargs.get("convert_units", True):
                is_converted = False
        if unit not in (None, "Angstrom", "A") and not is_converted:
            raise ValueError(
                f"The coordinates are in {unit}, as MDAnalysis was told not to convert units, but "
                "all here is in Å. Load the Universe again with its default."
            )


def check_same_universe(first: AtomGroup, second: AtomGroup, name: str) -> None:
    """Raise an error if two groups belong to different Universes, and so to different frames."""
    if first.universe is not second.universe:
        raise ValueError(
            f"{name} must come from the same trajectory as the first body, but belongs to "
            "another Universe. Select both from one; another structure goes in reference=."
        )


def make_bodies(body: Any, compound: str | None = None, name: str = "body") -> BodyAtoms:
    """Return the bodies for a list or a dict of groups, or for one group split by `compound`."""
    check_choice(compound, "compound", (None, *COMPOUNDS))
    if isinstance(body, BodyAtoms):
        return body
    if not is_list_or_dict(body):
        atoms = check_group(body, name)
        if compound is None:
            return BodyAtoms.single(atoms)
        return _split_by_compound(atoms, compound)

    kind = "dict" if isinstance(body, Mapping) else "list"
    if compound is not None:
        raise ValueError(f"compound= splits one AtomGroup, got a {kind}. Give one or the other.")
    if not len(body):
        raise ValueError(f"{name} must be an AtomGroup or a list of them, got an empty {kind}.")
    entries = dict(body) if isinstance(body, Mapping) else dict(enumerate(body))
    groups = list(entries.values())
    for key, group in entries.items():
        entry_name = f"{name}[{key!r}]"
        check_same_universe(groups[0], check_group(group, entry_name), entry_name)
    indices = np.concatenate([group.indices for group in groups])
    starts = np.cumsum([0] + [len(group) for group in groups])
    bodies = BodyAtoms(groups[0].universe.atoms[indices], starts, has_body_axis=True)
    if isinstance(body, Mapping):
        return replace(bodies, given_names=_keys_as_names(body, name))
    return bodies


def judge_solvent(bodies: BodyAtoms) -> list[Caveat]:
    """Return a caveat if one body consists of solvent molecules, which were meant to be many.

    A periodic box full of solvent raises an error instead.
    """
    atoms = bodies.atoms
    if len(bodies) > 1 or not is_mostly_water(attribute(atoms, "resnames")):
        return []
    if atoms.n_residues < _MIN_CLUSTER_MOLECULES:
        return []
    text = f"These {atoms.n_residues:,} solvent molecules are one body, which has no orientation."
    remedy = advise("For a body each, add [compound='residues'|--compound residues].")
    if atoms.n_residues > _MAX_CLUSTER_MOLECULES and atoms.dimensions is not None:
        raise ValueError(f"{text} " + remedy)
    return [Caveat("fit.many_molecules", text, remedy)]


def is_list_or_dict(value: Any) -> bool:
    """Return whether an argument is a list or a dict, with an entry for each body."""
    if isinstance(value, str | ResidueGroup | SegmentGroup):
        return False
    return isinstance(value, Sequence | Mapping)


def in_body_order(bodies: BodyAtoms, value: Any, name: str) -> Any:
    """Return a dict whose keys are the bodies' names as a list in the order of the bodies.

    A `value` of any other type is returned as it is.
    """
    if not isinstance(value, Mapping):
        return value
    entries = dict(zip(_keys_as_names(value, name), value.values(), strict=True))
    body_names = bodies.names()
    missing = [str(body_name) for body_name in body_names if body_name not in entries]
    if missing:
        lacks = repr(missing[0])
        if len(missing) > 1:
            lacks += f" and {len(missing) - 1} more"
        has = ", ".join(map(repr, list(entries)[:8])) if entries else "none"
        raise ValueError(
            f"A dict as {name} must have an entry for each body, but lacks {lacks}; it has "
            f"{has}. Give the bodies as a dict with the same keys."
        )
    if len(set(body_names)) < len(body_names):
        raise ValueError(f"A dict as {name} needs bodies whose names all differ. Give a list.")
    return [entries[body_name] for body_name in body_names]


def _keys_as_names(entries: Mapping[Any, Any], name: str) -> tuple[str, ...]:
    """Return the keys of the argument `name` as strings, which must be distinct and not blank."""
    keys = tuple(str(key) for key in entries)
    if len(set(keys)) < len(keys) or not all(key.strip() for key in keys):
        raise ValueError(f"The keys of {name} are names: they must differ, and none be empty.")
    return keys


def _split_by_compound(atoms: AtomGroup, compound: str) -> BodyAtoms:
    """Return a body for each residue, segment, molecule or fragment among `atoms`."""
    compound_of_atom = _compound_indices(atoms, compound)
    _, sizes = np.unique(compound_of_atom, return_counts=True)
    sorted_atoms = atoms[np.argsort(compound_of_atom, kind="stable")]
    too_small = sizes < MIN_BODY_ATOMS
    if too_small.any():
        examples = describe_atoms(sorted_atoms[np.repeat(too_small, sizes)])
        message = (
            f"Each body must have at least 3 atoms, but {np.sum(too_small)} of the {compound} "
            f"have fewer: {examples}. Leave these out of the selection."
        )
        if 2 in sizes:
            message += LINEAR_BODY_ADVICE
        raise CannotAnalyseError(message)
    return BodyAtoms(sorted_atoms, np.append(0, np.cumsum(sizes)), has_body_axis=True)


def _compound_indices(atoms: AtomGroup, compound: str) -> Ints:
    """Return the index of the residue, segment, molecule or fragment of each atom."""
    if compound == "residues":
        return atoms.resindices
    if compound == "segments":
        return atoms.segindices
    if compound == "molecules":
        if not hasattr(atoms, "molnums"):
            raise ValueError(
                advise(
                    "[compound='molecules'|--compound molecules] needs molecule numbers, which "
                    "this topology lacks. Load a TPR file, or use [compound='fragments' or "
                    "'residues'|--compound fragments or residues]."
                )
            )
        return atoms.molnums
    universe = atoms.universe
    if _internals.bond_pairs(universe) is None:
        raise ValueError(
            advise(
                "[compound='fragments'|--compound fragments] needs bonds, which this topology "
                "lacks. Load one that has them (TPR, PSF, PRMTOP), or use "
                "[compound='residues'|--compound residues]."
            )
        )
    return connected_components(len(universe.atoms), bond_pairs(universe))[atoms.indices]
