"""Making a map of solvent from the frames of a run."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from MDAnalysis import AtomGroup

from mda_quat._arrays import Bools, Floats, Reals, norm
from mda_quat._caveats import Caveat
from mda_quat._compute import count_threads
from mda_quat._errors import CannotAnalyseError
from mda_quat._memory import require_memory
from mda_quat._progress import progress_stage
from mda_quat.fitting.templates import Templates
from mda_quat.models.anchored import AnchorPlan
from mda_quat.models.fit.model import FitModel
from mda_quat.models.solvent import judge_missing_frames
from mda_quat.models.solvent_map.bulk import find_bulk_density
from mda_quat.models.solvent_map.checks import judge_map
from mda_quat.models.solvent_map.entropies import estimate_entropies, voxel_means
from mda_quat.models.solvent_map.grid import PADDING, GridRequest
from mda_quat.models.solvent_map.measurement import MATRIX_SCALE, AnchorMotion, GridMeasurement
from mda_quat.models.solvent_map.model import MapModel, MapOptions, TemplateMolecule
from mda_quat.models.solvent_map.totals import N_TIME_BLOCKS, VoxelSamples
from mda_quat.molecules.body_atoms import BodyAtoms
from mda_quat.molecules.box import Cells
from mda_quat.molecules.selections import LINEAR_BODY_ADVICE
from mda_quat.molecules.solvent import SolventMolecules, whole_molecules
from mda_quat.molecules.symmetry.search import find_symmetry
from mda_quat.rotation.algebra import rotate
from mda_quat.rotation.symmetry import as_group, group_name
from mda_quat.running.run import Run
from mda_quat.trajectory.pairing import positions_and_box_at
from mda_quat.trajectory.voxels import GRID_MARGIN, VoxelGrid

# Each part of a run needs this many bytes of memory for a voxel.
_BYTES_PER_VOXEL = 200
# A sampled molecule takes this many bytes while the entropies are estimated.
_BYTES_PER_SAMPLE = 130
# If there would be more samples than this, only some of the frames are sampled.
_MOST_SAMPLES = 5_000_000
# A molecule whose atoms spread less than this many Å across its long axis is linear.
_LEAST_WIDTH = 0.2
# The runs are found from every third of the molecules that are followed through all frames.
_STRIDE_FOR_RUNS = 3


class _Template(NamedTuple):
    """The molecule to which all are fitted, and the rotations that leave it unchanged."""

    molecule: TemplateMolecule
    symmetry: Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class MapPlan:
    """The checked arguments of `OrientationMap`."""

    options: MapOptions
    solvent: SolventMolecules
    grid_request: GridRequest
    anchor_plan: AnchorPlan

    def check_size_early(self, box: Reals | None) -> None:
        """Refuse a grid that is sure to be too large, before any frame is read."""
        if self.grid_request.size is None and self.anchor_plan.fit_plan is None:
            if box is not None:
                self.grid_request.shape(np.asarray(box[:3], dtype=np.float64))
        else:
            # The anchor may be broken over the box, but the grid is never smaller than its padding.
            self.grid_request.shape(np.full(3, 2 * PADDING))

    def make_map(self, run: Run) -> MapModel:
        """Fit the anchor, and then count the solvent in all the frames of a run."""
        solvent = self.solvent
        atoms = run.universe.atoms[solvent.indices.ravel()]
        positions, box = positions_and_box_at(atoms, None)
        molecules = whole_molecules(positions[None], box[None], solvent.indices)[0]
        template = self._make_template(atoms, molecules[0], positions, box)

        fit_plan = self.anchor_plan.fit_plan
        if fit_plan is not None and self.grid_request.size is None:
            # A grid that is too large is refused before the anchor is followed through the run.
            self.grid_request.shape(np.ptp(fit_plan.setup.first_reference(), axis=0) + 2 * PADDING)
        anchor = self.anchor_plan.fit_anchor(run)

        cell = Cells.from_boxes(box[None]).vectors[0]
        has_box = bool(cell.any())
        fills_box = has_box and anchor is None and self.grid_request.is_open
        grid = self._make_grid(anchor, cell, solvent.position_weights @ molecules)
        if fills_box:
            grid = grid._replace(corner=np.zeros(3))

        bulk_density = self.options.bulk_density
        bulk_caveats: list[Caveat] = []
        if bulk_density is None:
            volume = float(np.prod(grid.size))
            bulk_density, bulk_caveats = find_bulk_density(atoms, solvent, run.frames, volume)

        fitted = template.molecule.positions[solvent.atoms_with_mass]
        measurement = GridMeasurement(
            solvent,
            Templates(fitted, np.array([0, len(fitted)]), np.ones(len(fitted))),
            grid,
            anchor=_motion_of(anchor),
            is_sampled=self._choose_sampled_frames(run, grid, bulk_density, has_box),
            fills_box=fills_box,
        )
        return self._measure(run, measurement, template, anchor, bulk_density, bulk_caveats)

    def _make_template(
        self, atoms: AtomGroup, molecule: Floats, positions: Reals, box: Reals
    ) -> _Template:
        """Return the template, from the first `molecule` and the frame that it was taken from."""
        solvent = self.solvent
        fitted = solvent.atoms_with_mass
        centered = molecule - molecule[fitted].mean(axis=0)
        if len(fitted) < 3 or np.linalg.svd(centered[fitted])[1][1] < _LEAST_WIDTH:
            raise CannotAnalyseError(
                "The molecules are linear, and so have no full orientation." + LINEAR_BODY_ADVICE
            )
        first_molecule = atoms.universe.atoms[solvent.indices[0]]
        symmetry = as_group(None)
        if self.options.symmetry:
            body = BodyAtoms.single(first_molecule[fitted])
            weights = np.ones(len(fitted))
            symmetry = find_symmetry(body, centered[fitted], weights, (positions, box)).groups[0]
        template = TemplateMolecule(
            positions=centered,
            names=np.array(solvent.names),
            place_weights=solvent.position_weights,
            charges=getattr(first_molecule, "charges", None),
            symmetry_name=group_name(symmetry),
        )
        return _Template(template, symmetry)

    def _make_grid(self, anchor: FitModel | None, cell: Floats, points: Floats) -> VoxelGrid:
        """Return the grid. By default it covers the anchor, else the box, else the solvent."""
        if anchor is not None:
            reference = anchor.poses.bodies.positions
            low = reference.min(axis=0) - PADDING
            high = reference.max(axis=0) + PADDING
        elif cell.any():
            low = np.zeros(3)
            high = np.abs(cell.diagonal())
        else:
            low = np.nanmin(points, axis=0) - GRID_MARGIN
            high = np.nanmax(points, axis=0) + GRID_MARGIN
        return self.grid_request.around(low, high)

    def _choose_sampled_frames(
        self, run: Run, grid: VoxelGrid, bulk_density: float, has_box: bool
    ) -> Bools:
        """Return which frames are sampled for the entropies, and see that there is the memory."""
        samples_per_frame = bulk_density * np.prod(grid.size + 2 * GRID_MARGIN)
        if not has_box:  # Without periodic images, no molecule is seen twice.
            samples_per_frame = min(samples_per_frame, len(self.solvent.indices))
        n_frames = len(run.frames)
        stride = math.ceil(n_frames * samples_per_frame / _MOST_SAMPLES)
        is_sampled = np.arange(n_frames) % stride == 0
        n_voxels = math.prod(grid.shape)
        n_bytes = _BYTES_PER_VOXEL * n_voxels * run.n_parts
        n_bytes += _BYTES_PER_SAMPLE * is_sampled.sum() * samples_per_frame
        require_memory(n_bytes, f"{n_voxels:,} voxels")
        return is_sampled

    def _measure(
        self,
        run: Run,
        measurement: GridMeasurement,
        template: _Template,
        anchor: FitModel | None,
        bulk_density: float,
        bulk_caveats: list[Caveat],
    ) -> MapModel:
        measured = run.measure(measurement)
        grid = measurement.grid
        counts = measured.sums["counts"].sum(axis=1)
        if not counts.any():
            raise CannotAnalyseError(
                f"No molecule was ever on the grid, from {grid.corner.round(1)} to "
                f"{(grid.corner + grid.size).round(1)} Å. Check its centre and its size."
            )

        followed = measured.arrays["followed"].astype(np.float64)
        has_coordinates = np.isfinite(followed.sum(axis=2)).any(axis=1)
        n_frames = int(np.count_nonzero(has_coordinates))
        timeline = measured.origin.timeline
        directions = rotate(followed[:, ::_STRIDE_FOR_RUNS, :4], [0, 0, 1])
        viewpoint, caveats = self.anchor_plan.find_viewpoint(run, timeline, anchor, directions)
        with progress_stage("entropies"):
            entropies = estimate_entropies(
                measured.samples,
                followed,
                timeline.axis(viewpoint.sample, viewpoint.runs),
                is_usable=measurement.is_sampled & has_coordinates,
                time_blocks=measurement.time_blocks,
                symmetry=template.symmetry,
                bulk_density=bulk_density,
                n_threads=count_threads(run.source.n_threads),
            )

        box_sides = measured.arrays["box_sides"][has_coordinates]
        voxel_volumes: Floats | float = grid.spacing**3
        volume_in_boxes = None
        if measurement.fills_box:
            voxel_volumes = grid.volumes_inside_box(box_sides)
        elif box_sides.all():
            volume_in_boxes = float(grid.size.prod() / box_sides.prod(axis=1).mean())

        occupied = np.flatnonzero(counts)
        mean_matrices = measured.sums["matrices"][occupied] / (
            MATRIX_SCALE * counts[occupied, None]
        )
        samples = VoxelSamples(
            counts=measured.sums["counts"][occupied],
            frames_in_block=np.bincount(
                measurement.time_blocks[has_coordinates], minlength=N_TIME_BLOCKS
            ),
            voxels=np.searchsorted(occupied, entropies.voxels).astype(np.int32),
            time_blocks=entropies.time_blocks.astype(np.uint8),
            orientational_entropies=entropies.orientational,
            pose_entropies=entropies.pose,
        )
        model = MapModel(
            origin=measured.origin,
            caveats=(*caveats, *bulk_caveats, *judge_missing_frames(len(timeline) - n_frames)),
            options=self.options,
            viewpoint=viewpoint,
            edges=grid.edges,
            counts=counts.reshape(grid.shape).astype(np.intp),
            density=counts.reshape(grid.shape) / (n_frames * voxel_volumes * bulk_density),
            orientational_entropy=voxel_means(
                entropies.voxels, entropies.orientational, grid.shape
            ),
            pose_entropy=voxel_means(entropies.voxels, entropies.pose, grid.shape),
            bulk_density=float(bulk_density),
            n_independent=entropies.n_independent_frames,
            template=template.molecule,
            mean_matrices=mean_matrices.astype(np.float32).reshape(-1, 3, 3),
            samples=samples,
            volume_in_boxes=volume_in_boxes,
        )
        square_deviations = measured.arrays["mean_square_deviation"][has_coordinates]
        rmsd = np.sqrt(np.nan_to_num(square_deviations).mean())
        radius = norm(template.molecule.positions).max()
        return model.with_caveats(*judge_map(model, entropies.neighbour_distance, rmsd / radius))


def _motion_of(anchor: FitModel | None) -> AnchorMotion | None:
    if anchor is None:
        return None
    poses = anchor.poses
    return AnchorMotion(poses.quaternions[:, 0], poses.centers[:, 0], poses.bodies.centers[0])
