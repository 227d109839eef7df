"""The orientation of every residue of a chain, and the rotation from each to the next."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from MDAnalysis import AtomGroup
from numpy.typing import NDArray

from mda_quat._arrays import Bools, Floats, Ints
from mda_quat._caveats import Caveat, flagged_bodies
from mda_quat._disk import chunk_slices
from mda_quat._errors import CannotAnalyseError
from mda_quat.fitting.continuity import align_signs
from mda_quat.models.base import Model
from mda_quat.molecules.backbone import Backbone
from mda_quat.molecules.topology import attribute, describe_atoms
from mda_quat.rotation.algebra import angle, conjugate, multiply, shortest_rotation
from mda_quat.running.run import Run
from mda_quat.trajectory.measuring import Measurement, Output
from mda_quat.trajectory.readers.block import Block

# One residue in one frame takes twelve numbers of eight bytes, and two flags.
_BYTES_PER_RESIDUE = 98
# The quartiles of the step angles are taken from about this many of them, evenly spread.
_ANGLES_FOR_QUARTILES = 1_000_000
# A caveat names at most this many residues.
_MOST_NAMED = 4


@dataclass(frozen=True, kw_only=True)
class ResidueOptions:
    """The arguments of `ResidueFrames`."""

    names: list[str]  #: The three atoms that define the frame of a residue.
    unwrap: bool
    residues_left_out: int  #: How many of the selected residues lack one of those atoms.


@dataclass(frozen=True, eq=False, kw_only=True)
class ResidueModel(Model):
    """The model of `ResidueFrames`, whose docstring gives the shapes and units of the fields."""

    made_by = "ResidueFrames"

    options: ResidueOptions
    quaternions: Floats
    centers: Floats
    steps: Floats
    step_angles: Floats
    linked: Bools
    missing: Bools
    resids: Ints
    resnames: NDArray[np.str_]
    segids: NDArray[np.str_]
    atom_indices: Ints

    @property
    def n_chains(self) -> int:
        """The number of unbroken chains. Each ends in a residue that has no link to the next."""
        return int(np.count_nonzero(~self.linked.any(axis=0)))

    def step_angle_quartiles(self) -> Floats | None:
        """Return the three quartiles of the step angles in degrees; None if nothing is linked."""
        n_angles = int(np.count_nonzero(self.linked))
        if not n_angles:
            return None
        stride = 1 + n_angles // _ANGLES_FOR_QUARTILES
        sample = []
        n_seen = 0
        for rows in chunk_slices(self.step_angles):
            angles = self.step_angles[rows][self.linked[rows]]
            sample.append(angles[-n_seen % stride :: stride].copy())
            n_seen += len(angles)
        return np.percentile(np.concatenate(sample), [25, 50, 75])


class _ResidueMeasurement(Measurement):
    """Measures the frame of each residue, and the step to the next."""

    def __init__(self, backbone: Backbone, unwrap: bool) -> None:
        self._backbone = backbone
        self._unwrap = unwrap
        n_residues = len(backbone.residues)
        self.indices = backbone.indices
        self.shapes = {
            "quaternions": ((n_residues, 4), np.float64),
            "centers": ((n_residues, 3), np.float64),
            "steps": ((n_residues, 4), np.float64),
            "step_angles": ((n_residues,), np.float64),
            "linked": ((n_residues,), bool),
            "missing": ((n_residues,), bool),
        }

    @property
    def frame_size(self) -> int:
        # The coordinates are copied to double precision, which takes twice the room.
        return 2 * len(self.indices)

    def measure(self, block: Block, out: Output) -> None:
        cells = block.cells if self._unwrap else np.zeros_like(block.cells)
        quaternions, centers, is_bonded = self._backbone.measure(block.positions, cells)
        next_quaternions = np.roll(quaternions, -1, axis=1)
        steps = shortest_rotation(multiply(conjugate(quaternions), next_quaternions))
        steps[~is_bonded] = np.nan
        step_angles = np.degrees(angle(steps))
        out.arrays["quaternions"][:] = quaternions
        out.arrays["centers"][:] = centers
        out.arrays["steps"][:] = steps
        out.arrays["step_angles"][:] = step_angles
        out.arrays["linked"][:] = np.isfinite(step_angles)
        out.arrays["missing"][:] = np.isnan(quaternions[..., 0])


def measure_residues(backbone: Backbone, options: ResidueOptions, run: Run) -> ResidueModel:
    """Return the frames of the residues in all the frames of a run."""
    n_residues = len(backbone.residues)
    run.require_memory_or_store(n_residues * _BYTES_PER_RESIDUE, f"{n_residues} residues")
    measured = run.measure(_ResidueMeasurement(backbone, options.unwrap))
    arrays = measured.arrays
    if arrays["missing"].all():
        raise CannotAnalyseError(
            "No residue has a frame: the three atoms are in line, lie across a chain break, "
            "or have no coordinates. Check names=, and that the trajectory holds positions."
        )
    align_signs(arrays["quaternions"])

    atoms = run.universe.atoms
    residues = run.universe.residues[backbone.residues]
    central_atoms = atoms[backbone.frame_atoms[:, 1]]
    return ResidueModel(
        origin=measured.origin,
        caveats=(
            *_judge_missing(arrays["missing"], central_atoms),
            *_judge_breaks(arrays["missing"], arrays["linked"], central_atoms),
            *_judge_repeats(atoms[backbone.duplicate_atoms]),
        ),
        options=options,
        quaternions=arrays["quaternions"],
        centers=arrays["centers"],
        steps=arrays["steps"],
        step_angles=arrays["step_angles"],
        linked=arrays["linked"],
        missing=arrays["missing"],
        resids=attribute(residues, "resids", 0),
        resnames=attribute(residues, "resnames").astype(str),
        segids=attribute(residues, "segids").astype(str),
        atom_indices=backbone.frame_atoms,
    )


def _judge_missing(missing: Bools, central_atoms: AtomGroup) -> Iterator[Caveat]:
    if missing.any():
        residues = describe_atoms(central_atoms[missing.any(axis=0)], _MOST_NAMED)
        text = (
            f"{np.count_nonzero(missing)} of {missing.size} residue frames are NaN, at {residues}: "
            "the atoms are in line, lie across a chain break, or have no coordinates."
        )
        remedy = "See results.missing."
        yield Caveat("residues.missing", text, remedy, bodies=flagged_bodies(missing))


def _judge_breaks(missing: Bools, linked: Bools, central_atoms: AtomGroup) -> Iterator[Caveat]:
    """Yield a caveat if two residues are linked in some frames and apart in others."""
    is_ever_apart = np.zeros(len(central_atoms), dtype=bool)
    for rows in chunk_slices(missing):
        both_present = ~(missing[rows] | np.roll(missing[rows], -1, axis=1))
        is_ever_apart |= (both_present & ~linked[rows]).any(axis=0)
    breaks = is_ever_apart & linked.any(axis=0)
    if breaks.any():
        residues = describe_atoms(central_atoms[breaks], _MOST_NAMED)
        text = f"The chain is broken in some frames only, after {residues}."
        remedy = (
            "If the periodic boundary cuts it, the trajectory needs its box, and unwrap=True. See "
            "results.linked."
        )
        touched = ("steps", "step_angles")
        yield Caveat("residues.broken", text, remedy, touched, flagged_bodies(breaks))


def _judge_repeats(passed_over: AtomGroup) -> Iterator[Caveat]:
    if len(passed_over):
        atoms = describe_atoms(passed_over, _MOST_NAMED)
        text = f"Some residues have two atoms of one name, and the first was used: {atoms}."
        remedy = "Choose among alternate locations by a selection such as 'not altloc B'."
        yield Caveat("residues.repeated", text, remedy)
