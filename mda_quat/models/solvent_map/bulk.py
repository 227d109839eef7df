"""The density of the bulk solvent, against which a map is measured."""

import numpy as np
from MDAnalysis import AtomGroup

from mda_quat._arrays import Ints
from mda_quat._caveats import Caveat, advise
from mda_quat.molecules.box import Cells
from mda_quat.molecules.solvent import SolventMolecules, measure_bulk
from mda_quat.molecules.topology import attribute, is_mostly_water
from mda_quat.trajectory.pairing import positions_and_box_at

# Liquid water has this many molecules in 1 Å³.
_DENSITY_OF_WATER = 0.0334
# The density is measured if at least this many molecules, or else all, are far from any solute.
_FEWEST_IN_BULK = 50
# No liquid leaves more than this share of the box empty.
_MOST_VACUUM = 0.02


def find_bulk_density(
    atoms: AtomGroup, solvent: SolventMolecules, frames: Ints, grid_volume: float
) -> tuple[float, list[Caveat]]:
    """Return the molecules in 1 Å³ of bulk, measured in the first, middle and last frame.

    `atoms` are those of the solvent. Where there is no bulk, the density is guessed, from water's
    or from the `grid_volume` in Å³, and a caveat says so.
    """
    measurements = []
    for frame in np.unique(frames[[0, len(frames) // 2, -1]]):
        positions, box = positions_and_box_at(atoms, int(frame))
        has_box = Cells.from_boxes(box[None]).width[0] < np.inf
        if has_box and np.isfinite(positions[atoms.indices]).all():
            measurements.append(measure_bulk(atoms.universe.atoms, solvent, positions, box))

    n_molecules = len(solvent.indices)
    if measurements:
        n_in_bulk, bulk_volume, vacuum_share = np.mean(measurements, axis=0)
        if n_in_bulk >= min(_FEWEST_IN_BULK, n_molecules) and bulk_volume > 0:
            density = float(n_in_bulk / bulk_volume)
            if vacuum_share > _MOST_VACUUM:
                return density, [_doubtful_density(density, "part of the box is empty")]
            return density, []

    is_water = is_mostly_water(attribute(atoms, "resnames"))
    density = _DENSITY_OF_WATER if is_water else n_molecules / grid_volume
    return density, [_doubtful_density(density, "there is no box, or no bulk in it")]


def _doubtful_density(density: float, reason: str) -> Caveat:
    text = f"The bulk density was taken to be {density:.4g} molecules in 1 Å³, but {reason}."
    remedy = advise("Densities and pose entropies rest on it: give [bulk_density=|--bulk-density].")
    return Caveat("map.bulk", text, remedy, ("density", "pose_entropy"))
