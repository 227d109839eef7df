"""Measuring the directions of bonds in all the frames of a run."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mda_quat._arrays import Floats, Ints, Reals, norm
from mda_quat._disk import chunk_slices
from mda_quat._errors import CannotAnalyseError
from mda_quat.models.anchored import AnchorPlan
from mda_quat.models.bonds.checks import judge_directions
from mda_quat.models.bonds.labels import BondLabels
from mda_quat.models.bonds.model import BondModel, BondOptions
from mda_quat.models.fit.model import FitModel
from mda_quat.molecules.box import minimum_image
from mda_quat.molecules.internal_coordinates import bond_directions
from mda_quat.molecules.leaflets import LeafletAtoms, leaflet_signs
from mda_quat.rotation.conversions import to_matrix
from mda_quat.running.run import Run
from mda_quat.trajectory.measuring import Measurement, Output
from mda_quat.trajectory.pairing import positions_and_box_at
from mda_quat.trajectory.readers.block import Block

# One bond in one frame takes three numbers of eight bytes.
_BYTES_PER_BOND = 24
# The ends of the runs are found from the directions of at most this many bonds.
_BONDS_FOR_RUNS = 8
# Whether the lipids form a bilayer is judged from at most this many frames, evenly spread.
_FRAMES_FOR_BILAYER = 50
# In a flat bilayer, more than this share of the lipids' heads are clearly in one of the leaflets.
_LEAST_CLEAR_SHARE = 0.9
# Each leaflet of a bilayer holds more than this share of the lipids.
_LEAST_LEAFLET_SHARE = 0.1


@dataclass(frozen=True, eq=False)
class BondPlan:
    """The checked arguments of `BondOrientations`."""

    pairs: Ints  #: (n_bonds, 2): the indices of the atoms.
    leaflets: LeafletAtoms | None  #: None if the bonds cannot be those of a bilayer's lipids.
    anchor_plan: AnchorPlan
    options: BondOptions


class _BondMeasurement(Measurement):
    """Measures the direction of each bond in the laboratory, and the leaflet of each lipid."""

    def __init__(self, pairs: Ints, leaflets: LeafletAtoms | None, is_periodic: bool) -> None:
        self._is_periodic = is_periodic
        atoms = [pairs.ravel()]
        shapes: dict[str, Any] = {
            "longest": ((), np.float32),
            "vectors": ((len(pairs), 3), np.float64),
        }
        if leaflets is not None:
            atoms += [leaflets.heads, leaflets.midplane_atoms]
            shapes["leaflet_sides"] = ((len(leaflets.heads),), np.int8)
        self.indices = np.unique(np.concatenate(atoms))
        self.shapes = shapes

        # From here on, an atom is known by its place among the atoms that are read.
        self._pairs = np.searchsorted(self.indices, pairs)
        self._leaflets = None
        if leaflets is not None:
            heads = np.searchsorted(self.indices, leaflets.heads)
            self._leaflets = LeafletAtoms(
                heads, np.searchsorted(self.indices, leaflets.midplane_atoms)
            )

    @property
    def frame_size(self) -> int:
        # Blocks are made four times as long as usual for this number of atoms.
        return len(self.indices) // 4 + 1

    def measure(self, block: Block, out: Output) -> None:
        cells = block.cells if self._is_periodic else np.zeros_like(block.cells)
        longest = bond_directions(block.positions, cells, self._pairs, out.arrays["vectors"])
        out.arrays["longest"][:] = longest
        if self._leaflets is not None:
            heights = block.positions[..., 2]
            head_heights = heights[:, self._leaflets.heads]
            lipid_heights = heights[:, self._leaflets.midplane_atoms]
            out.arrays["leaflet_sides"][:] = leaflet_signs(head_heights, lipid_heights, block.cells)


def measure_bonds(plan: BondPlan, run: Run) -> BondModel:
    """Return the directions of the bonds in all the frames of a run."""
    pairs = plan.pairs
    unwrap = plan.options.unwrap
    run.require_memory_or_store(len(pairs) * _BYTES_PER_BOND, f"{len(pairs)} bonds")
    positions, box = positions_and_box_at(run.universe.atoms[pairs.ravel()], None, unwrap)
    lengths = _lengths_of(pairs, positions, box)
    # A single structure whose box does not count is not periodic. In a trajectory, each frame has
    # a box of its own.
    is_periodic = unwrap and (bool(box.any()) or len(run.trajectory) > 1)

    anchor = plan.anchor_plan.fit_anchor(run)
    measured = run.measure(_BondMeasurement(pairs, plan.leaflets, is_periodic))
    vectors = measured.arrays["vectors"]
    if anchor is not None:
        _turn_into_axes_of(anchor, vectors)
    n_missing = _count_missing(vectors)

    labels = BondLabels.of(run.universe, pairs)
    longest = float(measured.arrays["longest"].max())
    stride = math.ceil(len(pairs) / _BONDS_FOR_RUNS)
    viewpoint, viewpoint_caveats = plan.anchor_plan.find_viewpoint(
        run, measured.origin.timeline, anchor, vectors[:, ::stride]
    )
    leaflet_sides = measured.arrays.get("leaflet_sides")
    return BondModel(
        origin=measured.origin,
        caveats=(*viewpoint_caveats, *judge_directions(labels.names, lengths, longest, n_missing)),
        viewpoint=viewpoint,
        options=replace(plan.options, anchor=viewpoint.anchor_label),
        labels=labels,
        vectors=vectors,
        lengths=lengths,
        leaflet_sides=leaflet_sides,
        is_bilayer=leaflet_sides is not None and _forms_bilayer(leaflet_sides),
        n_threads=run.source.n_threads,
    )


def _lengths_of(pairs: Ints, positions: Reals, box: Reals) -> Floats:
    """Return the length of each bond in Å, from the positions of all atoms in one frame."""
    differences = positions[pairs[:, 1]] - positions[pairs[:, 0]]
    return norm(minimum_image(differences[None], box[None])[0])


def _turn_into_axes_of(anchor: FitModel, vectors: Floats) -> None:
    """Undo the rotation of the anchor in `vectors` ``(n_frames, n_bonds, 3)``, in place."""
    quaternions = anchor.poses.quaternions[:, 0]
    for rows in chunk_slices(vectors):
        # Multiplying a row vector by a rotation matrix applies the inverse rotation.
        vectors[rows] = vectors[rows] @ to_matrix(quaternions[rows])


def _count_missing(vectors: Floats) -> int:
    """Return the number of directions that are NaN, and refuse a run that has no others."""
    n_missing = 0
    for rows in chunk_slices(vectors):
        n_missing += int(np.count_nonzero(np.isnan(vectors[rows, :, 0])))
    if n_missing == vectors[..., 0].size:
        raise CannotAnalyseError(
            "No frame has finite coordinates for these atoms. Check that the trajectory "
            "holds positions."
        )
    return n_missing


def _forms_bilayer(leaflet_sides: NDArray[np.int8]) -> bool:
    """Return whether nearly all lipids are in one of two leaflets, and both are well filled."""
    sample = leaflet_sides[:: 1 + len(leaflet_sides) // _FRAMES_FOR_BILAYER]
    lower, unclear, upper = np.bincount(sample.ravel() + 1, minlength=3) / sample.size
    return bool(unclear < 1 - _LEAST_CLEAR_SHARE and min(lower, upper) > _LEAST_LEAFLET_SHARE)
