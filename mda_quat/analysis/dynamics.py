"""How fast a body tumbles: correlation functions, and the rotational diffusion tensor."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from statistics import harmonic_mean
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

import numpy as np
from MDAnalysis import AtomGroup
from MDAnalysis.analysis.results import Results

from mda_quat._arrays import Floats, Ints, check_positive
from mda_quat._caveats import Caveat, advise, warn
from mda_quat._compute import count_threads
from mda_quat._progress import stage
from mda_quat.analysis.fit import OrientationFit
from mda_quat.analysis.outcome import Part
from mda_quat.analysis.pooling import as_fits
from mda_quat.io import format1
from mda_quat.poses.replicas import Pool, check_like_bodies, make_pool
from mda_quat.poses.series import PoseSeries
from mda_quat.report import dynamics as report
from mda_quat.report.fit import judge_order
from mda_quat.report.results import DynamicsResults, require_finished
from mda_quat.report.summary import Summary
from mda_quat.stats.dynamics.diffusion import fit_diffusion
from mda_quat.stats.dynamics.model_check import InternalMotion, largest_miss
from mda_quat.stats.dynamics.rotor_models import box_shift, describe_spin, describe_tensor
from mda_quat.stats.dynamics.spin import fit_spin
from mda_quat.stats.dynamics.tracks import longest
from mda_quat.trajectory.clock import kind_of_clock
from mda_quat.trajectory.time_axis import check_clock, check_dt

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FLEXIBLE = 0.25  # Å of RMSD: more than the bonds of a rigid group vibrate


class CorrelationTime(NamedTuple):
    """A correlation time and its standard error, in ps."""

    time: float
    error: float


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

    _methods: ClassVar[tuple[str, ...]] = ("karney2007", "favro1960", "linke2018")
    _own_parameters = ("viscosity", "temperature")
    _results_type = DynamicsResults

    results: DynamicsResults

    def __init__(
        self,
        body: AtomGroup | Sequence[AtomGroup] | Mapping[str, AtomGroup],
        reference: Any = None,
        *,
        dt: float | None = None,
        viscosity: float | None = None,
        temperature: float | None = None,
        **fit_options: Any,
    ) -> None:
        super().__init__(body, reference, dt=dt, **fit_options)
        check_like_bodies(self._setup.bodies.sizes)
        self._set_solvent(viscosity, temperature)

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
        self, dt = cls._from_fit(fits[0], dt), check_dt(dt)
        self._set_solvent(viscosity, temperature)
        volumes = [each.parameters.get("box_volume") or 0.0 for each in fits]
        self.parameters["box_volume"] = harmonic_mean(volumes) or None
        members: list[PoseSeries | Pool] = []
        caveats = []
        for index, each in enumerate(fits):
            members.append(each._pool() if isinstance(each, RotationalDynamics) else each._poses())
            # What was found in its other replicas cannot be found again; a new dt mends the clock.
            stages = (*format1.FIT_STAGES, "pool", *["clock"] * (not dt))
            for caveat in format1.get_caveats(each):
                if caveat.stage in stages and index and caveat.stage != "clock":
                    text = f"Replica {index}: {caveat.text}"
                    caveats.append(replace(caveat, code="pool.replica", text=text, bodies=()))
                elif caveat.stage in stages:
                    caveats.append(caveat)
        self._extend_fit(fits[0], lambda: caveats + self._fit_diffusion(members, dt))
        return self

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
        return self._pool().correlation(vector, order, len(self.results.lag_times))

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
        require_finished(self)
        (pool, internal), results = format1.get_pool(self), self.results
        return pool.predict(vector, order, results.diffusion_tensor, internal, results.lag_times)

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
        found, dt = self._pool().integral(vector, order, subtract_plateau), self.results.dt
        warn(*report.integral_caveats(found, dt, subtract_plateau))
        return CorrelationTime(found.time * dt, found.error * dt)

    def plot(self) -> "Figure":
        """Draw the correlation functions of the diffusion axes with their fits.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from mda_quat import plot

        return plot.dynamics_overview(self)

    def _set_solvent(self, viscosity: float | None, temperature: float | None) -> None:
        viscosity = check_positive(viscosity, "viscosity", "mPa s")
        temperature = check_positive(temperature, "temperature", "K")
        if (viscosity is None) != (temperature is None) or (
            viscosity and self.parameters["anchor"]
        ):
            raise ValueError(
                advise(
                    "The correction for the box needs both [viscosity= and temperature=|"
                    "--viscosity and --temperature], and a body that has no anchor."
                )
            )
        self.parameters |= {"viscosity": viscosity, "temperature": temperature}

    def _check_box(self) -> None:
        if self.parameters["viscosity"] and not self.parameters["box_volume"]:
            raise ValueError(
                advise(
                    "The correction for the box needs its volume, and the fit has none. Leave out "
                    "[viscosity=|--viscosity], or fit a trajectory that stores its box."
                )
            )

    def _begin_run(self, frames: Ints, n_parts: int) -> list[Caveat]:
        check_clock(kind_of_clock(self._trajectory), self.parameters["dt"])  # refuse early
        caveats = super()._begin_run(frames, n_parts)
        self._check_box()
        return caveats

    def _finish_run(self, measured: Part) -> list[Caveat]:
        return super()._finish_run(measured) + self._fit_diffusion([format1.get_series(self)], None)

    def _fit_diffusion(self, members: list[PoseSeries | Pool], dt: float | None) -> list[Caveat]:
        self._check_box()
        pool, caveats = make_pool(members, dt)
        results, step, tracks = self.results, pool.step, pool.tracks()
        n_threads = count_threads(self._source.n_threads)
        flexible = pool.poses.mean(pool.poses.rmsd) > _FLEXIBLE
        with stage("fitting the diffusion"):
            found = fit_spin(tracks, n_threads, flexible) or fit_diffusion(
                tracks, n_threads, flexible
            )
        internal = InternalMotion(found.intercept, found.wobble, found.memory)
        format1.put_pool(results, pool, internal._replace(memory=step * found.memory))
        fitted = found.tensor / step, found.deviations / step
        axis = found.spin_axis
        results.update(describe_tensor(*fitted) if axis is None else describe_spin(*fitted, axis))
        results.isotropic, results.axial = Results(results.isotropic), Results(results.axial)
        results.lag_times = step * np.arange(longest(tracks) // 2 + 1, dtype=np.float64)
        results.fit_range = step * np.array(found.lags)
        results.libration, results.wobble = (
            float(np.degrees(np.sqrt(max(np.trace(each), 0)))) for each in internal[:2]
        )
        results.infinite_box = self._correct_for_box()
        for member in members:
            caveats += judge_order(member.poses if isinstance(member, Pool) else member, "dynamics")
        if not (doubts := list(report.caveats(found, results, longest(tracks)))):
            miss = largest_miss(tracks, results.diffusion_tensor * step, internal, found.lags[0])
            doubts += report.model_caveats(miss)
        return caveats + doubts

    def _correct_for_box(self) -> Results | None:
        results, parameters = self.results, self.parameters
        if not parameters["viscosity"]:
            return None
        if results.diffusion_model == "spin":
            raise ValueError(
                advise(
                    "The correction for the box holds for tumbling in solvent, but this body only "
                    "spins, as in a membrane. Leave out [viscosity=|--viscosity]."
                )
            )
        shift = box_shift(*(parameters[k] for k in ("viscosity", "temperature", "box_volume")))
        values = results.diffusion_coefficients + shift
        tau_c = float(1 / (6 * values.mean()))
        error = float(tau_c * results.isotropic.error / values.mean())
        return Results(diffusion_coefficients=values, tau_c=tau_c, tau_c_error=error, shift=shift)

    def _pool(self) -> Pool:
        require_finished(self)
        return format1.get_pool(self)[0]

    def _make_summary(self) -> Summary:
        void = report.no_tumbling_time(format1.get_caveats(self))
        return report.summary(self.results, self._pool(), super()._make_summary(), void)
