"""Many copies of one small molecule: their atoms, where each is, and directions within them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from MDAnalysis import AtomGroup
from MDAnalysis.lib.distances import capped_distance

from mda_quat._arrays import Floats, Ints, Reals, as_array, as_unit, check_choice
from mda_quat._compute import kernel
from mda_quat.molecules import topology
from mda_quat.molecules.box import Cells
from mda_quat.molecules.nomenclature import guess_element
from mda_quat.molecules.pairs import is_hydrogen
from mda_quat.molecules.selections import BodyAtoms, check_group, make_weights
from mda_quat.molecules.topology import attribute
from mda_quat.molecules.torsions import bond_vector

_AXES = {"short": 0, "normal": 0, "middle": 1, "long": 2}
_BULK, _VOID = 6.0, 4.0  # Å from a solute, beyond two shells of water; from any atom, in a vacuum
_PROBES = 20_000  # points: they measure a volume to half a percent
_SMALL = 6  # heavy atoms: a molecule of no more is part of the liquid


@dataclass(frozen=True)
class Solvent:
    """It holds arrays only."""

    indices: Ints  #: (n_molecules, n_atoms)
    names: list[str]  #: of one molecule's atoms
    place: Floats  #: (n_atoms,), sum 1: the weights of the point at which a molecule counts
    title: str

    @classmethod
    def of(cls, atoms: AtomGroup, place: str | None, fewest: int) -> "Solvent":
        """Return a molecule for each residue, if all are alike and have enough atoms."""
        atoms = check_group(atoms, "solvent", minimum=fewest)
        atoms = atoms[np.argsort(atoms.resindices, kind="stable")]
        sizes, names = np.unique(atoms.resindices, return_counts=True)[1], attribute(atoms, "names")
        if (
            np.ptp(sizes)
            or sizes[0] < fewest
            or (names.reshape(len(sizes), -1) != names[: sizes[0]]).any()
        ):
            kinds = ", ".join(np.unique(attribute(atoms, "resnames").astype(str))[:8])
            raise ValueError(
                f"solvent must be residues of one kind, each with the same {fewest} or more "
                "atoms; got "
                f"{sizes.min()} to {sizes.max()} atoms in residues called {kinds}. Select whole "
                "molecules of one name."
            )
        one = atoms[: sizes[0]]
        if place == "mass":
            weights = make_weights(BodyAtoms.of(one), "mass") if len(one) > 2 else one.masses
        elif place is None:
            weights = ~is_hydrogen(one) | is_hydrogen(one).all()
        else:
            weights = _named(one.names.tolist(), place, "place") > 0
        title = f"{len(sizes):,} {attribute(one, 'resnames')[0] or 'molecules'}"
        return cls(
            atoms.indices.reshape(len(sizes), -1),
            [*map(str, names[: len(one)])],
            weights / np.sum(weights),
            title,
        )

    @property
    def real(self) -> Ints:
        """The atoms of a molecule that have mass."""
        return np.flatnonzero([guess_element(name) != "M" for name in self.names])

    def between_atoms(self, vector: Any, charges: Floats | None) -> Floats | None:
        """Return the weights of the atoms whose sum is `vector`; None if a fit must carry it."""
        if isinstance(vector, str) and vector == "dipole":
            if charges is None or not np.any(charges):
                raise ValueError(
                    "The vector 'dipole' needs charges, which the topology lacks. Name the atoms "
                    "instead, as OW and 'HW1 HW2' for water."
                )
            if abs(charges.sum()) > 1e-3:
                raise ValueError(
                    f"The selected atoms of a molecule have the charge {charges.sum():.3f}, "
                    "and so no "
                    "dipole of their own. Select all its sites, or name the atoms instead."
                )
            return charges - charges.sum() * self.place
        if isinstance(vector, tuple | list) and any(isinstance(each, str) for each in vector):
            if len(vector) != 2:
                raise ValueError(
                    f"vector must name two atoms, as in ('OW', 'HW1 HW2'), got {vector!r}."
                )
            return _named(self.names, vector[1], "vector") - _named(self.names, vector[0], "vector")
        return None

    def in_template(self, vector: Any, charges: Floats | None, template: Floats) -> Floats:
        """Return any `vector` as a direction in the axes of a molecule ``(n_atoms, 3)``."""
        if (weights := self.between_atoms(vector, charges)) is not None:
            vector = weights @ template
        elif isinstance(vector, str):
            check_choice(vector, "vector, as a word,", ("dipole", *_AXES))
            axis = np.linalg.eigh(np.cov(template[self.real].T))[1][:, _AXES[vector]]
            reach = (template - template.mean(axis=0)) @ axis
            vector = axis * (
                -1 if reach[np.argmax(np.abs(reach) > 0.3 * np.abs(reach).max())] > 0.05 else 1
            )
        return as_unit(as_array(vector, "vector", (3,), finite=True), "vector", (3,))


def whole_molecules(positions: Reals, boxes: Reals, rows: Ints) -> Floats:
    """Return ``(n_frames, n_molecules, n_atoms, 3)``, with each atom beside the one before it."""
    out, cells = np.empty((len(positions), *rows.shape, 3)), Cells.from_boxes(boxes)
    _mend(positions, cells.vectors, cells.inverse, rows, out)
    return out


def bulk_share(
    atoms: AtomGroup, solvent: Solvent, positions: Reals, box: Reals
) -> tuple[float, float, float]:
    """Return the molecules far from any solute, the Å³ that they fill, and the share of vacuum."""
    cell = Cells.from_boxes(box[None, :6]).vectors[0]
    positions, volume = (
        positions @ Cells.from_boxes(box[None]).inverse[0] @ cell,
        abs(np.linalg.det(cell)),
    )
    heavy, residues = ~is_hydrogen(atoms) & np.isfinite(positions).all(axis=1), atoms.resindices
    polymer = np.isin(attribute(atoms.universe.residues, "resnames"), list(topology.POLYMERS))
    solute = heavy & (polymer | (np.bincount(residues, heavy) > _SMALL))[residues]
    solute[solvent.indices] = False
    points = np.random.default_rng(0).random((_PROBES, 3)) @ cell

    def away(these: Floats, those: Floats, reach: float) -> Any:
        flags = np.ones(len(these), dtype=bool)
        if len(those):
            flags[
                capped_distance(these, those, reach, box=box[:6], return_distances=False)[:, 0]
            ] = False
        return flags

    far, void = (
        away(points, positions[solute], _BULK),
        away(points[:2000], positions[heavy], _VOID).mean(),
    )
    counted = away(positions[solvent.indices[:, solvent.place.argmax()]], positions[solute], _BULK)
    return float(counted.sum()), float((far.mean() - void) * volume), float(void)


def _named(names: list[str], wanted: Any, argument: str) -> Floats:
    if not isinstance(wanted, str) or not wanted.split() or not set(wanted.split()) <= set(names):
        raise ValueError(
            f"{argument} must name atoms of the molecule, which has {' '.join(names)}; got "
            f"{wanted!r}."
        )
    return np.isin(names, wanted.split()) / np.isin(names, wanted.split()).sum()


@kernel(_nrt=False)
def _mend(positions: Reals, vectors: Floats, inverse: Floats, rows: Ints, out: Floats) -> None:
    for f in range(len(out)):
        x, cell, back = positions[f], vectors[f], inverse[f]
        for m in range(rows.shape[0]):
            for axis in range(3):
                out[f, m, 0, axis] = x[rows[m, 0], axis]
            for k in range(1, rows.shape[1]):
                step = bond_vector(x, rows[m, k - 1], rows[m, k], cell, back)
                for axis in range(3):
                    out[f, m, k, axis] = out[f, m, k - 1, axis] + step[axis]
