"""From the user's selections to checked bodies: their atoms, weights and names."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from MDAnalysis import Universe
from MDAnalysis.coordinates import base
from MDAnalysis.coordinates.memory import MemoryReader
from MDAnalysis.core.groups import AtomGroup, ResidueGroup, SegmentGroup, UpdatingAtomGroup
from numpy.typing import NDArray

from mda_quat import _internals
from mda_quat._arrays import Bools, Floats, Ints, as_array, check_choice
from mda_quat._caveats import Caveat, advise
from mda_quat.molecules.ranges import ranges
from mda_quat.molecules.topology import (
    attribute,
    bond_pairs,
    components,
    describe_atoms,
    is_solvent,
)

COMPOUNDS = ("residues", "segments", "molecules", "fragments")
_LARGEST_CLUSTER = 300  # molecules: more, in a periodic box, are the liquid itself
FOR_AN_AXIS = advise(
    ' For a bond or a linear molecule, use [mda_quat.BondOrientations|"mda-quat bonds"].'
)
_MOST_RANGES = 4  # in a name
_IN_NM = (".xtc", ".trr", ".gro", ".tng", ".trz", ".trc")
_VIRTUAL_SITES = ("MW", "EP", "LP", "OM", "MN", "MC", "DUM")  # names of atoms that have no mass


@dataclass(frozen=True)
class BodyAtoms:
    """Bodies laid end to end; body ``b`` is ``atoms[starts[b]:starts[b + 1]]``."""

    atoms: AtomGroup
    starts: Ints
    many: bool  # whether results have an axis for the bodies
    given_names: tuple[str | None, ...] = ()  # the user's; None is to be made up

    @classmethod
    def of(cls, atoms: AtomGroup) -> "BodyAtoms":
        """Return one body."""
        return cls(atoms, np.array([0, len(atoms)]), many=False)

    def __len__(self) -> int:
        return len(self.starts) - 1

    def __getitem__(self, body: int) -> AtomGroup:
        return self.atoms[self.part(body)]

    @property
    def sizes(self) -> Ints:
        """The number of atoms in each body."""
        return np.diff(self.starts)

    def part(self, body: int) -> slice:
        """Return the rows of one body."""
        return slice(self.starts[body], self.starts[body + 1])

    def keep(self, flags: Bools) -> "BodyAtoms":
        """Return the bodies with some of their atoms, less those that are left empty."""
        ends = np.append(0, np.cumsum(flags))[self.starts]
        names = tuple(
            name for name, size in zip(self.given_names, np.diff(ends), strict=False) if size
        )
        return BodyAtoms(self.atoms[flags], np.unique(ends), self.many, names)

    def repeats(self, count: int, name: str) -> int:
        """Return how often `count` items must be repeated to give one for each atom."""
        if count == len(self.atoms):
            return 1
        if (self.sizes == count).all():
            return len(self)
        expected = f"{len(self.atoms)}"
        if len(self) > 1 and np.ptp(self.sizes) == 0:
            expected += f", or {self.sizes[0]} to serve every body"
        raise ValueError(
            f"{name} must have one entry for each atom that is fitted: expected {expected}, "
            f"got {count}. Select the same atoms on both sides."
        )

    def names(self) -> NDArray[np.str_]:
        """Return a label for each body, such as ``PHE4`` or ``B:MET1-GLY214``."""
        first, last = self.atoms[self.starts[:-1]], self.atoms[self.starts[1:] - 1]
        ends = [
            np.char.add(*(attribute(end, key).astype(str) for key in ("resnames", "resids")))
            for end in (first, last)
        ]
        spans = np.char.add(np.char.add(ends[0], "-"), ends[1])
        names = np.where(first.resindices == last.resindices, ends[0], spans)
        if (first.resindices != last.resindices).any():
            names = self._with_gaps(names.tolist())
        if np.ptp(first.segindices) > 0 and hasattr(first, "segids"):
            names = np.char.add(np.char.add(first.segids.astype(str), ":"), names)
        given = self.given_names or [None] * len(self)
        return np.array([given[b] or name or f"body {b}" for b, name in enumerate(names.tolist())])

    def _with_gaps(self, names: list[str]) -> NDArray[np.str_]:
        """Rename the bodies that leave residues out, as their two ends would mislead."""
        residues, everything = self.atoms.resindices, self.atoms.universe.residues
        if not len(leaps := np.flatnonzero(np.abs(np.diff(residues)) > 1) + 1):
            return np.array(names)
        leaps = np.setdiff1d(leaps, self.starts)
        for body in np.unique(np.searchsorted(self.starts, leaps, side="right") - 1):
            own = np.unique(residues[self.part(body)])
            if len(own) <= np.ptp(own):
                numbers = attribute(everything[own], "resids", 0)
                spans = ranges(numbers).split()
                plain = len(spans) <= _MOST_RANGES and (np.diff(numbers) > 0).all()
                names[body] = (
                    f"residues {', '.join(spans)}"
                    if plain
                    else f"{len(own)} residues of {names[body]}"
                )
        return np.array(names)


def check_group(atoms: Any, name: str, minimum: int = 3) -> AtomGroup:
    """Return `atoms` if it is a fixed group of enough distinct atoms that have coordinates."""
    if isinstance(atoms, UpdatingAtomGroup):
        raise TypeError(
            f"{name} must keep the same atoms in every frame, got an updating selection. "
            "Select without updating=True."
        )
    if not isinstance(atoms, AtomGroup):
        hint = "Pass its .atoms." if hasattr(atoms, "atoms") else "Use universe.select_atoms(...)."
        raise TypeError(f"{name} must be an AtomGroup, got {type(atoms).__name__}. {hint}")
    if not len(atoms):
        raise ValueError(f"{name} is empty: the selection matched no atoms. Check its spelling.")
    if len(atoms) < minimum:
        raise ValueError(
            f"{name} must have at least {minimum} atoms to define an orientation, "
            f"got {len(atoms)}: {describe_atoms(atoms)}. Select more."
            + (FOR_AN_AXIS if len(atoms) == 2 else "")
        )
    if not atoms.isunique:
        indices, counts = np.unique(atoms.indices, return_counts=True)
        twice = describe_atoms(atoms.universe.atoms[indices[counts > 1]])
        remedy = advise("[Use weights=.|Remove them from the index group.]")
        raise ValueError(f"{name} must hold each atom once, got repeats of {twice}. " + remedy)
    if not hasattr(atoms.universe, "trajectory"):
        raise ValueError(f"{name} has no coordinates. Load a trajectory into its Universe.")
    check_trajectory(atoms.universe)
    return atoms


def check_trajectory(universe: Universe) -> None:
    """Refuse frames that cannot be counted, or are not in Å and ps."""
    trajectory = universe.trajectory
    if isinstance(trajectory, base.StreamReaderBase):
        raise ValueError(
            "The trajectory is a stream of unknown length, and an analysis must count its frames "
            "and read some twice. Write the stream to a file, and load that."
        )
    for reader in getattr(trajectory, "readers", [trajectory]):
        unit, converted = getattr(reader, "units", {}).get("length"), True
        if isinstance(reader, MemoryReader):  # it has forgotten, but the Universe has not
            unit = "nm" if Path(str(reader.filename)).suffix.lower() in _IN_NM else None
            converted = universe.kwargs.get("convert_units", True)
        if unit not in (None, "Angstrom", "A") and not (
            converted and getattr(reader, "convert_units", True)
        ):
            raise ValueError(
                f"The coordinates are in {unit}, as MDAnalysis was told not to convert units, but "
                "all here is in Å. Load the Universe again with its default."
            )


def check_same_universe(first: AtomGroup, second: AtomGroup, name: str) -> None:
    """Refuse groups whose frames would not belong together."""
    if first.universe is not second.universe:
        raise ValueError(
            f"{name} must come from the same trajectory as the first body, but belongs to "
            "another Universe. Select both from one; another structure goes in reference=."
        )


def make_bodies(body: Any, compound: str | None = None, name: str = "body") -> BodyAtoms:
    """Check a group, or a list or a dict of groups, and split it by `compound`."""
    check_choice(compound, "compound", (None, *COMPOUNDS))
    if isinstance(body, BodyAtoms):
        return body
    if not is_listed(body):
        atoms = check_group(body, name)
        if compound is None:
            return BodyAtoms.of(atoms)
        return _split(atoms, compound)
    kind = "dict" if isinstance(body, Mapping) else "list"
    if compound is not None:
        raise ValueError(f"compound= splits one AtomGroup, got a {kind}. Give one or the other.")
    if not len(body):
        raise ValueError(f"{name} must be an AtomGroup or a list of them, got an empty {kind}.")
    entries = dict(body if isinstance(body, Mapping) else enumerate(body))
    groups = list(entries.values())
    for key, group in entries.items():
        check_same_universe(groups[0], check_group(group, f"{name}[{key!r}]"), f"{name}[{key!r}]")
    atoms = groups[0].universe.atoms[np.concatenate([group.indices for group in groups])]
    bodies = BodyAtoms(atoms, np.cumsum([0, *map(len, groups)]), many=True)
    return replace(bodies, given_names=_as_names(body, name)) if kind == "dict" else bodies


def judge_solvent(bodies: BodyAtoms) -> list[Caveat]:
    """Notice solvent that was meant to be many bodies; refuse a box full of it."""
    atoms = bodies.atoms
    if len(bodies) > 1 or not is_solvent(attribute(atoms, "resnames")) or atoms.n_residues < 3:
        return []
    text = f"These {atoms.n_residues:,} solvent molecules are one body, which has no orientation."
    remedy = advise("For a body each, add [compound='residues'|--compound residues].")
    if atoms.n_residues > _LARGEST_CLUSTER and atoms.dimensions is not None:
        raise ValueError(f"{text} " + remedy)
    return [Caveat("fit.many_molecules", text, remedy)]


def is_listed(value: Any) -> bool:
    """Return whether an argument is a list or a dict, with an entry for each body."""
    return isinstance(value, Sequence | Mapping) and not isinstance(
        value, str | ResidueGroup | SegmentGroup
    )


def in_order_of(bodies: BodyAtoms, value: Any, name: str) -> Any:
    """Return a dict by the bodies' names as a list, and any other argument as it is."""
    if not isinstance(value, Mapping):
        return value
    entries, names = dict(zip(_as_names(value, name), value.values(), strict=True)), bodies.names()
    if lacking := [str(each) for each in names if each not in entries]:
        raise ValueError(
            f"A dict as {name} must have an entry for each body, but lacks {lacking[0]!r}"
            f"{f' and {len(lacking) - 1} more' * (len(lacking) > 1)}; it has "
            f"{', '.join(map(repr, list(entries)[:8])) or 'none'}. Give the bodies as a dict with "
            "the same keys."
        )
    if len(set(names)) < len(names):
        raise ValueError(f"A dict as {name} needs bodies whose names all differ. Give a list.")
    return [entries[each] for each in names]


def _as_names(entries: Mapping[Any, Any], name: str) -> tuple[str, ...]:
    names = tuple(map(str, entries))
    if len(set(names)) < len(names) or not all(map(str.strip, names)):
        raise ValueError(f"The keys of {name} are names: they must differ, and none be empty.")
    return names


def make_weights(bodies: BodyAtoms, weights: Any) -> Floats:
    """Return a checked weight for each atom."""
    if weights is None:
        return np.ones(len(bodies.atoms))
    if isinstance(weights, str):
        if weights != "mass":
            raise ValueError(f"weights must be None, 'mass' or an array, got {weights!r}.")
        values = _masses(bodies.atoms)
    elif isinstance(weights, Sequence) and len(weights) and np.ndim(weights[0]):
        if [np.size(each) for each in weights] != bodies.sizes.tolist():
            raise ValueError(
                f"A list in weights must hold an array for each body, of sizes {bodies.sizes}; "
                f"got {np.array([np.size(each) for each in weights])}."
            )
        values = as_array(np.concatenate(weights), "weights", ("n_atoms",), finite=True)
    else:
        values = as_array(weights, "weights", ("n_atoms",), finite=True)
    values = np.tile(values, bodies.repeats(len(values), "weights"))
    if (values < 0).any():
        negative = describe_atoms(bodies.atoms[values < 0])
        raise ValueError(f"weights must not be negative, but are for {negative}.")
    counts = np.add.reduceat((values > 0).astype(int), bodies.starts[:-1])
    if counts.min() < 3:
        got = "all are zero" if counts.min() == 0 else f"only {counts.min()} are"
        raise ValueError(
            f"weights must be positive for at least 3 atoms of a body, but {got} in "
            f"{bodies.names()[counts.argmin()]}. Give None for equal weights."
        )
    return values


def _masses(atoms: AtomGroup) -> Floats:
    masses = attribute(atoms, "masses", np.nan).astype(np.float64)
    doubtful = np.flatnonzero(~(masses > 0))
    names = attribute(atoms[doubtful], "names")
    virtual = np.array([name == "M" or name.startswith(_VIRTUAL_SITES) for name in names], bool)
    if not virtual.all():
        raise ValueError(
            advise(
                "[weights='mass'|--weights mass] needs masses, but they are missing or zero for "
                "{atoms}. [Set atoms.masses, load|Give] a topology that has them, or [give weights "
                "as an array|weigh the atoms equally].",
                atoms=describe_atoms(atoms[doubtful[~virtual]]),
            )
        )
    masses[doubtful] = 0
    return masses


def _split(atoms: AtomGroup, compound: str) -> BodyAtoms:
    if compound == "fragments":
        if _internals.bond_pairs(atoms.universe) is None:
            raise ValueError(
                advise(
                    "[compound='fragments'|--compound fragments] needs bonds, which this topology "
                    "lacks. Load one that has them (TPR, PSF, PRMTOP), or use "
                    "[compound='residues'|--compound residues]."
                )
            )
        labels = components(len(atoms.universe.atoms), bond_pairs(atoms.universe))[atoms.indices]
    elif compound == "molecules":
        if not hasattr(atoms, "molnums"):
            raise ValueError(
                advise(
                    "[compound='molecules'|--compound molecules] needs molecule numbers, which "
                    "this topology lacks. Load a TPR file, or use [compound='fragments' or "
                    "'residues'|--compound fragments or residues]."
                )
            )
        labels = atoms.molnums
    else:
        labels = atoms.resindices if compound == "residues" else atoms.segindices
    sizes = np.unique(labels, return_counts=True)[1]
    bodies = BodyAtoms(
        atoms[np.argsort(labels, kind="stable")], np.append(0, np.cumsum(sizes)), True
    )
    if sizes.min() < 3:
        small = bodies.atoms[np.repeat(sizes < 3, sizes)]
        raise ValueError(
            f"Each body must have at least 3 atoms, but {np.sum(sizes < 3)} of the {compound} "
            f"have fewer: {describe_atoms(small)}. Leave these out of the selection."
            + (FOR_AN_AXIS if 2 in sizes else "")
        )
    return bodies
