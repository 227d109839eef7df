"""What an analysis of rotational diffusion has found, and the correlation functions that follow."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from mda_quat._arrays import Floats, ReadOnly
from mda_quat._caveats import Caveat
from mda_quat.models.dynamics.checks import judge_correlation_time
from mda_quat.models.fit.model import FitModel
from mda_quat.poses.replicas import Pool, check_legendre_order
from mda_quat.stats.dynamics.model_check import InternalMotion, model_correlation
from mda_quat.stats.dynamics.rotor_models import DiffusionTensor


class CorrelationTime(NamedTuple):
    """A correlation time and its standard error, in ps."""

    time: float
    error: float


@dataclass(frozen=True, kw_only=True)
class DynamicsOptions:
    """The arguments that `RotationalDynamics` adds to those of a fit. It takes both or neither."""

    viscosity: float | None = None  #: Of the simulated solvent, in mPa s.
    temperature: float | None = None  #: In K.


@dataclass(frozen=True, eq=False, kw_only=True)
class InfiniteBox(ReadOnly):
    """The rotational diffusion that the body would have without its periodic images."""

    diffusion_coefficients: Floats  #: (3,), in rad²/ps.
    tau_c: float  #: In ps.
    tau_c_error: float  #: In ps.
    shift: float  #: What was added to each coefficient, in rad²/ps.


@dataclass(frozen=True, eq=False, kw_only=True)
class DynamicsModel(FitModel):
    """The model of `RotationalDynamics`. If it pools replicas, `fit` is that of the first."""

    made_by = "RotationalDynamics"

    options: DynamicsOptions
    pool: Pool  #: The orientations of all replicas, and their time step.
    diffusion: DiffusionTensor  #: In rad²/ps, in the axes of the first body's reference.
    internal_motion: InternalMotion  #: What moves on top of the diffusion. Its time is in ps.
    libration: float  #: The root mean square angle of the fast internal motion, in degrees.
    wobble: float  #: The same for the slow internal motion; 0 if none is seen.
    infinite_box: InfiniteBox | None  #: None unless the user has described the solvent.
    fit_range: Floats  #: (2,): the first and the last lag time that were fitted, in ps.
    lag_times: Floats  #: (n_lags,): the lag times of the correlation functions, in ps.

    @property
    def n_replicas(self) -> int:
        """The number of fits that were pooled."""
        return len(self.pool.replicas)

    @property
    def wobble_time(self) -> float:
        """How long the slow internal motion lasts, in ps; 0 if none is seen."""
        return self.internal_motion.wobble_time

    @property
    def no_tumbling_time(self) -> str:
        """The reason why the run gives no tumbling time, or an empty string if it gives one."""
        for caveat in self.caveats:
            if caveat.rule.no_tumbling_time:
                return caveat.rule.no_tumbling_time
        return ""

    def correlation(self, vector: Any, order: int) -> Floats:
        """Return the measured correlation function ``(n_lags,)`` of a body-fixed vector."""
        return self.pool.correlation(vector, check_legendre_order(order), len(self.lag_times))

    def predicted_correlation(self, vector: Any, order: int) -> Floats:
        """Return the correlation function that the tensor and the internal motion predict."""
        vectors = self.pool.in_common_axes(vector)
        order = check_legendre_order(order)
        return model_correlation(
            self.diffusion.tensor, self.internal_motion, vectors, order, self.lag_times
        )

    def correlation_time(
        self, vector: Any, order: int, subtract_plateau: bool
    ) -> tuple[CorrelationTime, list[Caveat]]:
        """Return the area under the measured correlation function, and its caveats."""
        integral = self.pool.integral(vector, check_legendre_order(order), subtract_plateau)
        step = self.pool.step
        caveat = judge_correlation_time(integral, step, subtract_plateau)
        caveats = [] if caveat is None else [caveat]
        return CorrelationTime(
            integral.correlation_time * step, integral.standard_error * step
        ), caveats
