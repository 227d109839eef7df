"""How solvent lies around a solute, voxel by voxel."""

import math
import tempfile
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from MDAnalysis import AtomGroup
from numpy.typing import ArrayLike

from mda_quat._arrays import Floats, Ints, as_array, check_choice, check_positive, norm
from mda_quat._caveats import Caveat, advise, warn
from mda_quat._compute import count_threads
from mda_quat._files import replacing
from mda_quat._memory import require_memory
from mda_quat._progress import stage
from mda_quat.analysis.against import AgainstAnchor
from mda_quat.analysis.base import Progress
from mda_quat.analysis.outcome import Part
from mda_quat.fitting.templates import Templates
from mda_quat.molecules.box import Cells
from mda_quat.molecules.selections import FOR_AN_AXIS, BodyAtoms
from mda_quat.molecules.solvent import Solvent, bulk_share, whole_molecules
from mda_quat.molecules.symmetry.search import find_symmetry
from mda_quat.molecules.topology import attribute, is_solvent
from mda_quat.poses.voxel_sums import (
    N_STRETCHES,
    UNIT,
    Totals,
    VoxelSums,
    region_totals,
    voxel_means,
)
from mda_quat.report import solvent as report
from mda_quat.report.results import MapResults, require_finished
from mda_quat.report.summary import Summary
from mda_quat.rotation.algebra import rotate
from mda_quat.rotation.symmetry import as_group, group_name
from mda_quat.stats import pose_entropy
from mda_quat.trajectory.mapping import Mapper
from mda_quat.trajectory.pairing import frame_of
from mda_quat.trajectory.voxels import MARGIN, VoxelGrid

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_VOXELS = 5_000_000  # an 85 Å cube at 0.5 Å, which takes about 1 GB
_BYTES_PER_VOXEL, _BYTES_PER_SAMPLE = 200, 130
_MOST_SAMPLES = 5_000_000  # that are kept for the entropies: of more, only some frames are
_PADDING = 6.0  # Å around the anchor: two shells of water
_WATER = 0.0334  # molecules in 1 Å³
_FEWEST_IN_BULK, _VACUUM = 50, 0.02  # molecules; the share of a box that no liquid leaves empty
_THICK = 0.2  # Å across a molecule that is not a rod
_QUANTITIES = ("density", "counts", "orientational_entropy", "pose_entropy")


class OrientationMap(AgainstAnchor):
    """Where solvent sits around a solute, how it points there, and what that order costs.

    The grid turns with the anchor, so the trajectory needs no fitting and no restraint. Entropies
    are against the bulk, to first order: they are GIST's, without the energies.

    Parameters
    ----------
    solvent : AtomGroup
        Residues of one kind, each a rigid molecule of at least three atoms.
    anchor : AtomGroup, optional
        The solute. By default the grid stands still in the laboratory.
    spacing : float, optional
        The edge of a voxel, in Å.
    center, size : array_like of shape (3,), optional
        Of the grid in Å, in the coordinates of the anchor's reference; `size` may be one number.
        By default the anchor and 6 Å around it, or else the box. At most 5,000,000 voxels.
    bulk_density : float, optional
        Molecules in 1 Å³. By default it is measured beyond 6 Å from any solute.
    symmetry : "auto" or None, optional
        Whether orientations in which like atoms have traded places are one.
    place : str, optional
        As in `OrientationProfile`: by default the centre of the heavy atoms.
    reference : optional
        That of the anchor, in any form that `OrientationFit` takes. By default its first frame.
    ref_frame, dt, runs, n_threads, fast_read, verbose : optional
        As in `OrientationFit`.

    Attributes
    ----------
    results.edges : list of three ndarray
        Of the voxels along x, y and z, in Å.
    results.counts : ndarray of int, shape (nx, ny, nz)
        The molecules seen in each voxel, summed over the frames.
    results.density : ndarray, shape (nx, ny, nz)
        Against the bulk, which is 1.
    results.orientational_entropy, results.pose_entropy : ndarray, shape (nx, ny, nz)
        In k for each molecule in the voxel, against the bulk, which is 0: of its orientation, and
        of position and orientation together. NaN where too few were seen. One voxel's value is
        noisy; `totals` sums a region and gives the error.
    results.bulk_density : float
        In 1/Å³.
    results.n_independent : int
        The frames that are far enough apart for molecules to have forgotten their poses.
    results.template : ndarray, shape (n_atoms, 3)
        The first molecule in the first frame, to which all are fitted, in Å.
    results.symmetry_name : str
        That of its symmetry, such as ``"C2"``.
    results.runs : ndarray, shape (n_frames,)
        As in `OrientationFit`.
    results.warnings : list of str
        The reasons not to trust the results. They are also issued, as one `TrustWarning`.

    Notes
    -----
    The table of `to_csv` has a row for each voxel that was ever occupied.
    """

    _results_type = MapResults

    results: MapResults

    def __init__(
        self,
        solvent: AtomGroup,
        anchor: AtomGroup | None = None,
        spacing: float = 0.5,
        *,
        center: ArrayLike | None = None,
        size: ArrayLike | None = None,
        bulk_density: float | None = None,
        symmetry: Literal["auto"] | None = "auto",
        place: str | None = None,
        reference: Any = None,
        ref_frame: int = 0,
        dt: float | None = None,
        runs: ArrayLike | None = None,
        n_threads: int | None = None,
        fast_read: bool = True,
        verbose: bool = False,
    ) -> None:
        self._solvent = Solvent.of(solvent, place, fewest=3)
        check_choice(symmetry, "symmetry", ("auto", None))
        options = {"dt": dt, "n_threads": n_threads, "fast_read": fast_read, "ref_frame": ref_frame}
        super().__init__(solvent, anchor, reference, runs=runs, verbose=verbose, **options)
        self.parameters |= {
            "solvent": self._solvent.title,
            "spacing": check_positive(np.nan if spacing is None else spacing, "spacing", "Å"),
            "bulk_density": check_positive(bulk_density, "bulk_density", "molecules in 1 Å³"),
            "symmetry": symmetry,
            "place": place,
        }
        self._center = None if center is None else as_array(center, "center", (3,), finite=True)
        self._size = (
            None
            if size is None
            else as_array(
                np.full(3, size) if np.ndim(size) == 0 else size, "size", (3,), finite=True
            )
        )
        if self._size is not None and not (self._size > 0).all():
            raise ValueError(f"size must be positive, in Å; got {size!r}.")
        if self._size is not None or (anchor is None and solvent.dimensions is not None):
            self._shape_of(solvent.dimensions[:3] if self._size is None else self._size)
        elif anchor is not None:  # whatever is broken over the box, it is no smaller than this
            self._shape_of(np.full(3, 2 * _PADDING))

    def mean_vector(self, vector: Any) -> Floats:
        """Return the mean, in each voxel, of a direction that is fixed in the molecule.

        Parameters
        ----------
        vector
            As in `OrientationProfile`, such as ``"dipole"`` or ``("OW", "HW1 HW2")``; a direction
            is in the axes of ``results.template``.

        Returns
        -------
        ndarray, shape (nx, ny, nz, 3)
            Of length 1 where all molecules point alike; NaN where none was seen.
        """
        require_finished(self)
        results = self.results
        one = Solvent(np.zeros((0, 0), np.intp), results["_names"].tolist(), results["_place"], "")
        direction = one.in_template(vector, results["_charges"], results.template)
        vectors = np.full((*results.counts.shape, 3), np.nan)
        vectors[results.counts > 0] = results["_matrices"] @ direction
        return vectors

    def totals(
        self,
        region: ArrayLike | None = None,
        *,
        center: ArrayLike | None = None,
        radius: float | None = None,
    ) -> Totals:
        """Return the molecules in a region, and the entropy that they lose together, with errors.

        Parameters
        ----------
        region : array_like of bool, shape (nx, ny, nz), optional
            Its voxels. By default all.
        center, radius : array_like of shape (3,) or (n, 3), and float, optional
            Or those within `radius` Å of one or more points, such as a ligand's atoms.

        Returns
        -------
        Totals
            With ``n_molecules``, and ``orientational_entropy`` and ``pose_entropy`` in k for all
            of them, each with an ``_error``. Times -RT, an entropy is its free energy.
        """
        require_finished(self)
        counts = self.results.counts
        chosen = np.ones(counts.shape, dtype=bool) if region is None else np.array(region)
        if chosen.shape != counts.shape or chosen.dtype != bool:
            raise ValueError(
                f"region must be flags of shape {counts.shape}, got {chosen.dtype} of shape "
                f"{chosen.shape}."
            )
        if center is not None or radius is not None:
            from scipy.spatial import KDTree

            reach = check_positive(np.nan if radius is None else radius, "radius", "Å")
            points = as_array(np.asarray(center), "center", (..., 3), finite=True).reshape(-1, 3)
            chosen[counts > 0] &= KDTree(points).query(report.middles(self.results))[0] <= reach
        found, covered = region_totals(self.results["_kept"], chosen[counts > 0])
        warn(*report.judge_cover(covered))
        return found

    def write_dx(self, path: str | PathLike[str], values: str | ArrayLike = "density") -> None:
        """Write a grid as an OpenDX file, for PyMOL, VMD or ChimeraX.

        Parameters
        ----------
        path : str or path
            A file of this name is replaced, once the new one is complete.
        values : str or array_like of shape (nx, ny, nz), optional
            The name of a result, or any grid. NaN is written as 0.
        """
        from gridData import Grid

        require_finished(self)
        if isinstance(values, str):
            check_choice(values, "values", _QUANTITIES)
            values = self.results[values]
        grid = np.nan_to_num(as_array(values, "values", self.results.counts.shape))
        with replacing(path) as file, tempfile.TemporaryDirectory() as folder:
            Grid(grid, edges=self.results.edges).export(draft := str(Path(folder, "map.dx")))
            file.write(Path(draft).read_bytes())

    def plot(self) -> "Figure":
        """Draw the density and the two entropies in a slice through the middle of the grid.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from mda_quat import plot

        return plot.map_overview(self)

    def _shape_of(self, size: Floats) -> tuple[int, ...]:
        spacing = self.parameters["spacing"]
        shape = tuple(max(math.ceil(each / spacing - 1e-6), 1) for each in size.tolist())
        if math.prod(shape) > MOST_VOXELS:
            raise ValueError(
                f"A grid may have {MOST_VOXELS:,} voxels, and {' × '.join(map(str, shape))} are "
                + advise(
                    "more. Give a larger [spacing=, or a smaller size=|--spacing, or a "
                    "smaller --size]."
                )
            )
        return shape

    def _begin_run(self, frames: Ints, n_parts: int) -> list[Caveat]:
        solvent, everything = self._solvent, self._source.require("run again").atoms
        atoms, real = everything[solvent.indices.ravel()], solvent.real
        positions, box = frame = frame_of(atoms, None)
        molecules = whole_molecules(positions[None], box[None], solvent.indices)[0]
        self._template = molecules[0] - molecules[0, real].mean(axis=0)
        if len(real) < 3 or np.linalg.svd(self._template[real])[1][1] < _THICK:
            raise ValueError(
                "The molecules are linear, and so have no full orientation." + FOR_AN_AXIS
            )
        self._group, ones = as_group(None), np.ones(len(real))
        if self.parameters["symmetry"]:
            one = BodyAtoms.of(everything[solvent.indices[0, real]])
            self._group = find_symmetry(one, self._template[real], ones, frame).groups[0]
        cell, points = Cells.from_boxes(box[None]).vectors[0], solvent.place @ molecules
        if self._fit is not None and self._size is None:  # refuse before the anchor is followed
            self._shape_of(np.ptp(self._fit._setup.first_reference(), axis=0) + 2 * _PADDING)
        caveats, anchor = self._fit_anchor(frames), None
        low, high = (
            (np.zeros(3), np.abs(cell.diagonal()))
            if cell.any()
            else (np.nanmin(points, 0) - MARGIN, np.nanmax(points, 0) + MARGIN)
        )
        if self._fit is not None:
            found = self._fit.results
            low, high = (
                found.reference_positions.min(axis=0) - _PADDING,
                found.reference_positions.max(axis=0) + _PADDING,
            )
            anchor = found.quaternions, found.centers, found.reference_centers
        shape, spacing = (
            self._shape_of(high - low if self._size is None else self._size),
            self.parameters["spacing"],
        )
        corner = ((low + high) / 2 if self._center is None else self._center) - spacing * np.array(
            shape
        ) / 2
        fills_box = self._fit is None and self._center is None and self._size is None and cell.any()
        grid = VoxelGrid(low if fills_box else corner, spacing, shape)
        self._bulk, doubts = self._find_bulk(atoms, frames, grid, len(points))
        expected = min(
            self._bulk * np.prod(grid.size + 2 * MARGIN), np.inf if cell.any() else len(points)
        )
        kept = np.arange(len(frames)) % math.ceil(len(frames) * expected / _MOST_SAMPLES) == 0
        n_bytes = (
            _BYTES_PER_VOXEL * math.prod(shape) * n_parts
            + _BYTES_PER_SAMPLE * kept.sum() * expected
        )
        require_memory(n_bytes, f"{math.prod(shape):,} voxels")
        template = Templates(self._template[real], np.array([0, len(real)]), ones)
        self._mapper = Mapper(
            solvent,
            template,
            grid,
            kept,
            np.arange(len(frames)) * N_STRETCHES // len(frames),
            anchor,
            bool(fills_box),
        )
        return caveats + doubts

    def _find_bulk(
        self, atoms: AtomGroup, frames: Ints, grid: VoxelGrid, n_molecules: int
    ) -> tuple[float, list[Caveat]]:
        """Return the density of the bulk in 1/Å³, measured in the first, middle and last frame."""
        if given := self.parameters["bulk_density"]:
            return given, []
        snapshots = [
            frame_of(atoms, int(frame)) for frame in np.unique(frames[[0, len(frames) // 2, -1]])
        ]
        everything = atoms.universe.atoms
        found = [
            bulk_share(everything, self._solvent, *each)
            for each in snapshots
            if Cells.from_boxes(each[1][None]).width[0] < np.inf
            and np.isfinite(each[0][atoms.indices]).all()
        ]
        count, volume, void = np.mean(found, axis=0) if found else (0, 0, 0)
        if count >= min(_FEWEST_IN_BULK, n_molecules) and volume > 0:
            return float(count / volume), report.judge_bulk(
                count / volume, "part of the box is empty"
            ) * bool(void > _VACUUM)
        guess = (
            _WATER
            if is_solvent(attribute(atoms, "resnames"))
            else n_molecules / float(np.prod(grid.size))
        )
        return guess, report.judge_bulk(guess, "there is no box, or no bulk in it")

    def _measure_part(self, frames: Ints, part: slice, n_threads: int, progress: Progress) -> Part:
        sums = VoxelSums(math.prod(self._mapper.grid.shape))
        found = self._mapper.measure(
            self._trajectory, self._source.fast_read, frames, part, sums.add, n_threads, progress
        )
        return found | {"counts": sums.counts, "matrices": sums.matrices}

    def _join_parts(self, parts: list[Part]) -> Part:
        sums = {name: parts[0].pop(name) for name in ("counts", "matrices")}
        for part in parts[1:]:
            for name, total in sums.items():
                total += part.pop(name)
        return super()._join_parts(parts) | sums

    def _finish_run(self, measured: Part) -> list[Caveat]:
        grid, results, followed = (
            self._mapper.grid,
            self.results,
            measured["followed"].astype(np.float64),
        )
        seen = np.flatnonzero(np.isfinite(followed.sum(axis=2)).any(axis=1))
        counts, sides = measured["counts"].sum(axis=1), measured["sides"][seen]
        volumes = grid.volumes_within(sides) if self._mapper.one_box else grid.spacing**3
        if not counts.any():
            raise ValueError(
                f"No molecule was ever on the grid, from {grid.corner.round(1)} to "
                f"{(grid.corner + grid.size).round(1)} Å. Check its centre and its size."
            )
        caveats = self._find_runs(rotate(followed[:, ::3, :4], [0, 0, 1]))
        occupied = np.flatnonzero(counts)
        with stage("entropies"):
            estimates, results.n_independent = self._estimate(measured, followed, seen)
        one = self._source.require("run again").atoms[self._solvent.indices[0]]
        results.update(
            edges=grid.edges,
            counts=counts.reshape(grid.shape).astype(np.intp),
            density=counts.reshape(grid.shape) / (len(seen) * volumes * self._bulk),
            orientational_entropy=voxel_means(estimates, "orientational", len(counts)).reshape(
                grid.shape
            ),
            pose_entropy=voxel_means(estimates, "pose", len(counts)).reshape(grid.shape),
            bulk_density=float(self._bulk),
            template=self._template,
            symmetry_name=group_name(self._group),
            _names=np.array(self._solvent.names),
            _place=self._solvent.place,
            _charges=getattr(one, "charges", None),
            _matrices=(measured["matrices"][occupied] / (UNIT * counts[occupied, None]))
            .astype(np.float32)
            .reshape(-1, 3, 3),
            _kept={
                "counts": measured["counts"][occupied],
                "frames": np.bincount(self._mapper.stretches[seen], minlength=N_STRETCHES),
                "voxels": np.searchsorted(occupied, estimates.voxels).astype(np.int32),
                "stretches": estimates.ticks.astype(np.uint8),
                "orientational": estimates.orientational,
                "pose": estimates.pose,
            },
        )
        rmsd, radius = (
            np.sqrt(np.nan_to_num(measured["errors"][seen]).mean()),
            norm(self._template).max(),
        )
        if sides.all() and not self._mapper.one_box:
            self.parameters["boxes"] = float(grid.size.prod() / sides.prod(axis=1).mean())
        return [
            *caveats,
            *report.map_caveats(
                results, estimates.reach, rmsd / radius, len(self.frames) - len(seen)
            ),
        ]

    def _estimate(
        self, measured: Part, followed: Floats, seen: Ints
    ) -> tuple[pose_entropy.Estimates, int]:
        """Return the estimates, with stretches in place of ticks; and the independent frames."""
        runs = [
            rows[self._mapper.kept[rows] & np.isin(rows, seen)] for rows in self._time().by_run()
        ]
        runs = [rows[np.sort(np.unique(self.frames[rows], return_index=True)[1])] for rows in runs]
        memory = pose_entropy.memory(followed[..., :4], followed[..., 4:], runs)
        ticks, start = np.full(len(self.frames), -1, dtype=np.int32), 0
        for rows in runs:
            ticks[rows], start = (
                start + np.arange(len(rows)),
                start + (len(rows) // memory + 3) * memory,
            )
        n_independent = sum(-(-len(rows) // memory) for rows in runs)
        own = ticks[measured.pop("rows")]
        used = (own >= 0) & (n_independent >= pose_entropy.FEWEST_FRAMES)
        arrays = [own, *(measured.pop(name) for name in ("voxels", "points", "quaternions"))]
        samples = pose_entropy.PoseSamples(
            *(arrays if used.all() else (each[used] for each in arrays))
        )
        found = pose_entropy.estimate(
            samples,
            ticks[ticks >= 0].astype(np.intp),
            memory,
            self._group,
            self._bulk,
            count_threads(self._source.n_threads),
        )
        stretch_of_tick = np.zeros(start + 1, dtype=np.int32)
        stretch_of_tick[ticks] = self._mapper.stretches
        return found._replace(ticks=stretch_of_tick[found.ticks]), n_independent

    def _make_summary(self) -> Summary:
        return report.map_summary(self.results, self._time(), self.parameters)

    def _make_table(self) -> Part:
        return report.map_columns(self.results)
