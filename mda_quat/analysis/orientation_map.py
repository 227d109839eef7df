"""How solvent lies around a solute, voxel by voxel."""

from dataclasses import replace
from os import PathLike
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from MDAnalysis import AtomGroup
from numpy.typing import ArrayLike, NDArray

from mda_quat._arrays import Floats, Ints, as_array, check_choice, check_positive, require_positive
from mda_quat._caveats import warn
from mda_quat.analysis.base import Analysis
from mda_quat.analysis.results import AnalysisResults
from mda_quat.io import opendx
from mda_quat.io.format1.solvent_map import MapLayout
from mda_quat.models.anchored import AnchorPlan
from mda_quat.models.solvent_map.checks import judge_coverage
from mda_quat.models.solvent_map.grid import GridRequest
from mda_quat.models.solvent_map.model import MapModel, MapOptions
from mda_quat.models.solvent_map.plan import MapPlan
from mda_quat.models.solvent_map.totals import Totals
from mda_quat.molecules.solvent import SolventMolecules
from mda_quat.report import solvent_map as report
from mda_quat.report.summary import Columns, Summary
from mda_quat.running.run import Run

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The grids that `write_dx` knows by name.
_GRID_NAMES = ("density", "counts", "orientational_entropy", "pose_entropy")


class MapResults(AnalysisResults):
    """The results of `OrientationMap`."""

    edges: list[Floats]
    counts: Ints
    density: Floats
    orientational_entropy: Floats
    pose_entropy: Floats
    bulk_density: float
    n_independent: int
    template: Floats
    symmetry_name: str
    runs: NDArray[Any]


class OrientationMap(Analysis):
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
    _file_layout = MapLayout()

    results: MapResults
    _result_model: MapModel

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
        molecules = SolventMolecules.from_atoms(solvent, place, min_atoms=3)
        check_choice(symmetry, "symmetry", ("auto", None))
        anchor_plan = AnchorPlan.of(solvent, anchor, reference, ref_frame=ref_frame, runs=runs)
        options = MapOptions(
            solvent=molecules.title,
            place=place,
            runs=None if runs is None else "given",
            spacing=require_positive(spacing, "spacing", "Å"),
            bulk_density=check_positive(bulk_density, "bulk_density", "molecules in 1 Å³"),
            symmetry=symmetry,
        )
        self._map_plan = MapPlan(
            options=options,
            solvent=molecules,
            grid_request=GridRequest.of(options.spacing, center, size),
            anchor_plan=anchor_plan,
        )
        self._map_plan.check_size_early(solvent.dimensions)
        super().__init__(
            solvent.universe,
            options,
            dt=dt,
            n_threads=n_threads,
            fast_read=fast_read,
            verbose=verbose,
        )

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
        return self._result_model.mean_vectors(vector)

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
        model = self._result_model
        shape = model.counts.shape
        flags = np.ones(shape, dtype=bool) if region is None else np.asarray(region)
        if flags.shape != shape or flags.dtype != bool:
            raise ValueError(
                f"region must be flags of shape {shape}, got {flags.dtype} of shape {flags.shape}."
            )
        is_chosen = flags[model.is_occupied]
        if center is not None or radius is not None:
            radius = require_positive(radius, "radius", "Å")
            points = as_array(np.asarray(center), "center", (..., 3), finite=True)
            is_chosen &= model.occupied_within(points.reshape(-1, 3), radius)
        in_region = model.samples.totals(is_chosen)
        warn(*judge_coverage(in_region.covered_share))
        return in_region.totals

    def write_dx(self, path: str | PathLike[str], values: str | ArrayLike = "density") -> None:
        """Write a grid as an OpenDX file, for PyMOL, VMD or ChimeraX.

        Parameters
        ----------
        path : str or path
            A file of this name is replaced, once the new one is complete.
        values : str or array_like of shape (nx, ny, nz), optional
            The name of a result, or any grid. NaN is written as 0.
        """
        model = self._result_model
        if isinstance(values, str):
            check_choice(values, "values", _GRID_NAMES)
            values = getattr(model, values)
        opendx.write_dx(path, as_array(values, "values", model.counts.shape), model.edges)

    def plot(self) -> "Figure":
        """Draw the density and the two entropies in a slice through the middle of the grid.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from mda_quat import plot

        return plot.map_overview(self)

    def _compute_model(self, run: Run) -> MapModel:
        options = self._as_edited(self._map_plan.options, "spacing", "bulk_density", "symmetry")
        grid_request = replace(self._map_plan.grid_request, spacing=options.spacing)
        return replace(self._map_plan, options=options, grid_request=grid_request).make_map(run)

    def _make_summary(self) -> Summary:
        return report.summary(self._result_model)

    def _make_table(self) -> Columns:
        return report.columns(self._result_model)
