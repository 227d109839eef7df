"""How fast a body tumbles: correlation functions, and the rotational diffusion tensor."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, Self

from MDAnalysis import AtomGroup
from MDAnalysis.analysis.results import Results
from numpy.typing import ArrayLike

from mda_quat._arrays import Floats
from mda_quat._caveats import warn
from mda_quat.analysis.fit import FitResults, OrientationFit, as_fits
from mda_quat.io.format1.dynamics import DYNAMICS_LAYOUT
from mda_quat.io.format1.layout import write_fields
from mda_quat.models.dynamics.estimate import check_solvent, dynamics_of_fits, measure_dynamics
from mda_quat.models.dynamics.model import CorrelationTime, DynamicsModel, DynamicsOptions
from mda_quat.poses.replicas import check_like_bodies
from mda_quat.report import dynamics as report
from mda_quat.report.summary import Summary
from mda_quat.running.run import Run
from mda_quat.trajectory.time_axis import check_dt

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class DynamicsResults(FitResults):
    """The results of `RotationalDynamics`."""

    diffusion_coefficients: Floats
    diffusion_errors: Floats
    diffusion_axes: Floats
    diffusion_tensor: Floats
    tau_c: float
    tau_c_error: float
    anisotropy: float
    anisotropy_error: float
    isotropic: Results
    axial: Results
    diffusion_model: str
    libration: float
    wobble: float
    wobble_time: float
    infinite_box: Results | None
    fit_range: Floats
    dt: float
    lag_times: Floats


class RotationalDynamics(OrientationFit):
    """The rotational diffusion tensor of a body, and the correlation functions of its vectors.

    Many bodies are pooled, and must be of one kind. Directions are then in the axes of the
    first body's reference. A `symmetry` folds nothing here: every real rotation counts.

    Parameters
    ----------
    body : AtomGroup or list of AtomGroup
        As for `OrientationFit`.
    reference : optional
        As for `OrientationFit`.
    ref_frame : int, optional
        The frame of the reference.
    anchor : AtomGroup or list of AtomGroup, optional
        A moving frame. The rotation is measured against it, and not against the laboratory.
    anchor_reference : optional
        Like `reference`, for the anchor.
    weights : "mass" or array_like, shape (n_atoms,), optional
        The weights of the atoms in the fit; equal by default.
    compound : {"residues", "segments", "molecules", "fragments"}, optional
        Split `body` into many bodies, which are pooled.
    symmetry, anchor_symmetry : optional
        The point groups of the body and of the anchor, as for `OrientationFit`.
    dt : float, optional
        The time in ps from one frame of the trajectory to the next, whatever the stride of the
        run. By default the stored times are used, and checked.
    viscosity, temperature : float, optional
        Of the simulated solvent, in mPa s and K. Give both to get ``results.infinite_box``.
    **fit_options
        The other arguments of `OrientationFit`, whose results and methods this class has too.

    Attributes
    ----------
    results.diffusion_coefficients, results.diffusion_errors : ndarray, shape (3,)
        The principal values in rad²/ps, ascending and never negative, and their errors. All
        errors here are half the width of a 68 % interval.
    results.diffusion_axes : ndarray, shape (3, 3)
        Row ``i`` is the axis of coefficient ``i`` in the reference. They are right-handed.
    results.diffusion_tensor : ndarray, shape (3, 3)
        In rad²/ps, in the reference's axes.
    results.tau_c, results.tau_c_error : float
        ``1 / (6 D)`` in ps, where ``D`` is the mean coefficient.
    results.anisotropy, results.anisotropy_error : float
        ``2 D3 / (D1 + D2)``.
    results.isotropic : Results
        The model of a sphere: ``coefficient`` and ``error`` in rad²/ps, and ``p_value``, the
        chance that noise alone makes a sphere look as anisotropic.
    results.axial : Results
        The model of a rod or a disc: ``parallel``, ``perpendicular``, ``parallel_error`` and
        ``perpendicular_error`` in rad²/ps, the unique ``axis``, and ``p_value``.
    results.diffusion_model : {"isotropic", "axial", "anisotropic", "spin"}
        The simplest model whose ``p_value`` exceeds 0.01. ``"spin"`` is a body that is free about
        one axis only, as in a membrane: it has one coefficient, and `tau_c` is NaN.
    results.libration : float
        The root mean square angle, in degrees, of the fast motion on top of the diffusion.
    results.wobble, results.wobble_time : float
        The same for slow internal motion, and how long that lasts in ps; both 0 if none is seen.
    results.infinite_box : Results or None
        Corrected for the size of the box: ``diffusion_coefficients``, ``tau_c`` and
        ``tau_c_error``; and the ``shift`` of each coefficient in rad²/ps.
    results.fit_range : ndarray, shape (2,)
        The first and the last lag time of the fit, in ps.
    results.dt : float
        The time from one analysed frame to the next, in ps.
    results.lag_times : ndarray, shape (n_lags,)
        Those of `correlation`, in ps: from 0 to half the longest stretch of frames.

    Examples
    --------
    >>> import mda_quat as mq
    >>> u = mq.data.peptide()
    >>> ring = u.select_atoms("resname PHE and name CG CD1 CD2 CE1 CE2 CZ")
    >>> dyn = mq.RotationalDynamics(ring).run()
    >>> dyn.results.diffusion_coefficients.shape, dyn.correlation("normal").shape
    ((3,), (2001,))
    """

    _methods = ("karney2007", "favro1960", "linke2018")
    _results_type = DynamicsResults
    _file_layout = DYNAMICS_LAYOUT

    results: DynamicsResults
    _result_model: DynamicsModel
    _dynamics_options: DynamicsOptions

    def __init__(
        self,
        body: AtomGroup | Sequence[AtomGroup] | Mapping[str, AtomGroup],
        reference: Any = None,
        *,
        ref_frame: int = 0,
        anchor: AtomGroup
        | Sequence[AtomGroup | None]
        | Mapping[str, AtomGroup | None]
        | None = None,
        anchor_reference: Any = None,
        weights: Literal["mass"] | ArrayLike | None = None,
        compound: str | None = None,
        symmetry: Literal["auto"] | ArrayLike | None = None,
        anchor_symmetry: Literal["auto"] | None = None,
        dt: float | None = None,
        viscosity: float | None = None,
        temperature: float | None = None,
        **fit_options: Any,
    ) -> None:
        super().__init__(
            body,
            reference,
            ref_frame=ref_frame,
            anchor=anchor,
            anchor_reference=anchor_reference,
            weights=weights,
            compound=compound,
            symmetry=symmetry,
            anchor_symmetry=anchor_symmetry,
            dt=dt,
            **fit_options,
        )
        check_like_bodies(self._fit_plan.setup.bodies.sizes)
        self._dynamics_options = check_solvent(viscosity, temperature, self._fit_plan.options)
        self.parameters.update(write_fields(self._dynamics_options))

    @classmethod
    def from_fit(
        cls,
        fit: OrientationFit | Sequence[OrientationFit],
        *,
        dt: float | None = None,
        viscosity: float | None = None,
        temperature: float | None = None,
    ) -> Self:
        """Analyse finished fits, with no second pass over the trajectory.

        Parameters
        ----------
        fit : OrientationFit or list of OrientationFit
            A list holds replicas, which are pooled. They need like bodies and frames equally
            far apart, but may differ in length and reference. The per-frame results, `frames`
            and `times` are the first one's. An analysis that pools replicas brings them all.
        dt, viscosity, temperature : float, optional
            As in the constructor.

        Returns
        -------
        RotationalDynamics
        """
        fits = as_fits(fit)
        models = [replica._result_model for replica in fits]
        dt = check_dt(dt)
        start = models[0].to_build_on(dt)
        options = check_solvent(viscosity, temperature, start.fit.options)
        self = cls._made_from(fits[0], start)
        self._dynamics_options = options
        return self._extend_fit(lambda: dynamics_of_fits(models, options, dt))

    def correlation(self, vector: Any, order: int = 2) -> Floats:
        """Return the correlation function ``<P_order(u(t) · u(t + lag))>`` of a body-fixed vector.

        Every pair of frames in every body and replica counts equally.

        Parameters
        ----------
        vector : array_like, str, pair of str, or AtomGroup
            In any form that `body_vectors` takes. A single direction ``(3,)`` is read in the
            first body's reference, and is the same direction within every other body.
        order : {1, 2}, optional
            The Legendre polynomial: 1 as in dielectric relaxation, 2 as in NMR and fluorescence.

        Returns
        -------
        ndarray, shape (n_lags,)
            One value for each of ``results.lag_times``; NaN where gaps leave no pair of frames.
        """
        return self._result_model.correlation(vector, order)

    def model_correlation(self, vector: Any, order: int = 2) -> Floats:
        """Return the correlation function that the fitted tensor and internal motion predict.

        Parameters
        ----------
        vector, order
            As in `correlation`.

        Returns
        -------
        ndarray, shape (n_lags,)
            A sum of three exponentials for order 1, and five for order 2. Internal motion
            scales it at every lag but zero.
        """
        return self._result_model.predicted_correlation(vector, order)

    def correlation_time(
        self, vector: Any, order: int = 2, *, subtract_plateau: bool = False
    ) -> CorrelationTime:
        """Return the area under a correlation function, assuming no model of the motion.

        The function is integrated until it nears its noise, and continued as an exponential.

        Parameters
        ----------
        vector, order
            As in `correlation`.
        subtract_plateau : bool, optional
            For confined motion, whose function levels off at S²: integrate
            ``(C - S²) / (1 - S²)``, the effective time of the model-free description.

        Returns
        -------
        time, error : float
            In ps. The error is half the width of a 68 % interval.
        """
        time, caveats = self._result_model.correlation_time(vector, order, subtract_plateau)
        warn(*caveats)
        return time

    def plot(self) -> "Figure":
        """Draw the correlation functions of the diffusion axes with their fits.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from mda_quat import plot

        return plot.dynamics_overview(self)

    def _compute_model(self, run: Run) -> DynamicsModel:
        options = self._as_edited(self._dynamics_options, "viscosity", "temperature")
        return measure_dynamics(self._edited_fit_plan(), options, run)

    def _make_summary(self) -> Summary:
        return report.summary(type(self).__name__, self._result_model)
