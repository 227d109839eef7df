"""The reasons not to trust a diffusion tensor or a correlation time.

A `DiffusionFit` and an `CorrelationIntegral` count time in frames. Here `step` is the time of one
frame in ps.
"""

from collections.abc import Iterator

import numpy as np

from mda_quat._caveats import Caveat, advise
from mda_quat._wording import duration
from mda_quat.stats.dynamics.correlation import CorrelationIntegral
from mda_quat.stats.dynamics.diffusion import DiffusionFit
from mda_quat.stats.dynamics.rotor_models import DiffusionTensor

# All bodies and replicas together must cover this many correlation times. A correlation function
# is then good to about 0.1.
_ENOUGH_TIMES = 50
# The longest stretch of frames must cover this many tumbling times. In a shorter one, no vector
# has time to lose its direction.
_ENOUGH_TIMES_IN_ONE_RUN = 2
# This is the largest relative error of a coefficient that passes without a caveat.
_LARGEST_RELATIVE_ERROR = 0.2
# If the correlation of an axis after one frame is below this, too few lags are left to fit.
_LEAST_FIRST_CORRELATION = 0.5
# A correlation function that is below this after one frame has a time shorter than that frame.
_DECAYED_IN_ONE_FRAME = np.exp(-1)
# A coefficient below this, in rad² per frame, is round-off.
_AT_REST = 1e-12
# The coefficients may change by this fraction as the lags double. That is twice the accuracy that
# is claimed for them.
_LARGEST_DRIFT = 0.1
# Bodies or replicas may differ by this many times their noise. The widened errors cover that well.
_LARGEST_DISAGREEMENT = 2

# Most caveats of the tensor touch these results.
_OF_TUMBLING = ("diffusion_coefficients", "tau_c")


def judge_diffusion(
    line_fit: DiffusionFit, diffusion: DiffusionTensor, step: float, n_frames: int
) -> list[Caveat]:
    """Return the caveats of a tensor. `n_frames` is the length of the longest stretch of frames."""
    is_resolved = line_fit.first_correlation >= _LEAST_FIRST_CORRELATION
    if diffusion.only_spins and is_resolved:
        return [_describe_spin(diffusion)]
    if line_fit.first_correlation < _LEAST_FIRST_CORRELATION or diffusion.tau_c < step:
        return [_describe_sparse_frames(line_fit, step)]
    if diffusion.coefficients.max() * step < _AT_REST:
        text = "The body does not diffuse: it is at rest or confined, and tau_c is not defined."
        return [Caveat("dynamics.at_rest", text, results=_OF_TUMBLING)]
    return [
        *_judge_freedom(line_fit, step),
        *_judge_length(line_fit, diffusion, step, n_frames),
        *_judge_agreement(line_fit),
    ]


def judge_misfit(largest_miss: float) -> list[Caveat]:
    """Return a caveat if the model misses the measured functions by more than their noise."""
    if not largest_miss:
        return []
    text = (
        "Rotational diffusion does not describe this motion: the fitted model misses the "
        f"measured P2 correlation function by {largest_miss:.2f}. The body may turn by jumps, as "
        "water does, so tau_c is not the time that an experiment would see."
    )
    remedy = advise("[Use correlation_time(), which assumes no model.|See the figure.]")
    return [Caveat("dynamics.misfit", text, remedy, _OF_TUMBLING)]


def judge_correlation_time(
    integral: CorrelationIntegral, step: float, plateau_is_subtracted: bool
) -> Caveat | None:
    """Return the gravest reason not to trust a correlation time, if there is any."""
    if np.isnan(integral.correlation_time):
        text = "The vector does not move, so it has no correlation time."
        return Caveat("correlation.still", text)
    if integral.plateau:
        text = (
            "The correlation function does not decay to zero: it stays at "
            f"{integral.plateau:.2f}, so the correlation time is extrapolated. The run may be "
            "too short."
        )
        remedy = ""
        if not plateau_is_subtracted:
            remedy = advise("[If the motion is confined, pass subtract_plateau=True.|]")
        return Caveat("correlation.plateau", text, remedy)
    if integral.first_correlation < _DECAYED_IN_ONE_FRAME:
        text = (
            "The frames are too far apart to tell this correlation time: the function falls to "
            f"{integral.first_correlation:.2f} in the {step:g} ps between them."
        )
        return Caveat("correlation.sparse_frames", text, "Save frames more often.")
    if integral.n_correlation_times < _ENOUGH_TIMES:
        text = (
            "The run is too short to tell this correlation time: it holds "
            f"{integral.n_correlation_times:.1f} of them, and {_ENOUGH_TIMES} are needed. "
            "Both time and error may be too low."
        )
        return Caveat("correlation.short", text)
    if integral.few_jumps:
        text = (
            "This correlation time rests on a few jumps: the function has a slow tail that the run "
            "hardly samples. The time may be several times too short."
        )
        return Caveat("correlation.few_jumps", text, "Analyse a longer run, or more replicas.")
    return None


def _describe_spin(diffusion: DiffusionTensor) -> Caveat:
    text = (
        "The body spins freely about one axis and is otherwise confined, as in a membrane. It "
        f"has one coefficient, {diffusion.coefficients[2]:.4g} ± {diffusion.errors[2]:.2g} "
        "rad²/ps, and no tumbling time."
    )
    return Caveat("dynamics.spin", text, results=("tau_c", "anisotropy"))


def _describe_sparse_frames(line_fit: DiffusionFit, step: float) -> Caveat:
    correlation = max(line_fit.first_correlation, 0)
    text = (
        f"The frames are too far apart to tell the diffusion tensor: in the {step:g} ps between "
        f"them, an axis keeps a correlation of only {correlation:.2f}. The coefficients may be too "
        "low."
    )
    remedy = "Save frames more often, or use a smaller step."
    return Caveat("dynamics.sparse_frames", text, remedy, _OF_TUMBLING)


def _judge_freedom(line_fit: DiffusionFit, step: float) -> Iterator[Caveat]:
    """Yield a caveat if the rotation is driven or confined."""
    last_lag = line_fit.lag_range[1] * step
    if line_fit.slope_drift > _LARGEST_DRIFT:
        text = (
            f"The rotation is not free diffusion at any lag up to {last_lag:g} ps: the "
            f"coefficients still change by {line_fit.slope_drift:.0%} as the lags double. The body "
            "may be confined or driven, or the run too short to get past its internal motion."
        )
        yield Caveat("dynamics.not_diffusion", text, results=_OF_TUMBLING)
    elif line_fit.unexplained_plateau:
        text = (
            "The body keeps a preferred orientation, so it is confined. The coefficients describe "
            f"its motion over {last_lag:g} ps, and tau_c is no tumbling time."
        )
        remedy = advise(
            "Use [correlation_time(..., subtract_plateau=True) and order_parameters()|"
            '"mda-quat states"] instead.'
        )
        yield Caveat("dynamics.confined", text, remedy, _OF_TUMBLING)


def _judge_length(
    line_fit: DiffusionFit, diffusion: DiffusionTensor, step: float, n_frames: int
) -> Iterator[Caveat]:
    """Yield a caveat if the run is too short for the tumbling time, or for one coefficient."""
    tau_c = diffusion.tau_c
    total_time = line_fit.n_steps * step
    longest_time = (n_frames - 1) * step
    if total_time < _ENOUGH_TIMES * tau_c or longest_time < _ENOUGH_TIMES_IN_ONE_RUN * tau_c:
        text = (
            "The run is too short to be sure of the diffusion tensor: it lasts "
            f"{duration(longest_time)} ({duration(total_time)} over all bodies and replicas) and "
            f"the tumbling time is {duration(tau_c)}, so tumbling cannot be told from confined "
            "motion."
        )
        remedy = (
            f"Simulate {_ENOUGH_TIMES} tumbling times in all, here "
            f"{duration(_ENOUGH_TIMES * tau_c, 2)}, and at least {_ENOUGH_TIMES_IN_ONE_RUN} in "
            "each run."
        )
        yield Caveat("dynamics.short", text, remedy, _OF_TUMBLING)
    else:
        yield from _judge_precision(line_fit, diffusion, step)


def _judge_precision(
    line_fit: DiffusionFit, diffusion: DiffusionTensor, step: float
) -> Iterator[Caveat]:
    """Yield a caveat if the noise of a coefficient is a large share of it."""
    coefficients = diffusion.coefficients
    # The errors also allow for a wobble that was not seen. That part is no sign of a short run,
    # because no run of a usual length would rule such a wobble out.
    unseen_wobble = np.zeros(3)
    if not line_fit.wobble_time:
        unseen_wobble = line_fit.wobble_error / step * coefficients / coefficients.mean()
    noise = np.sqrt(np.maximum(diffusion.errors**2 - unseen_wobble**2, 0))
    allowed_noise = _LARGEST_RELATIVE_ERROR * coefficients
    if (noise > allowed_noise).any():
        worst = np.argmax(noise - allowed_noise)
        text = (
            f"The run is too short to tell a diffusion coefficient of {coefficients[worst]:.3g} "
            f"rad²/ps, whose error is {diffusion.errors[worst]:.2g}."
        )
        yield Caveat("dynamics.imprecise", text, "Add frames, bodies or replicas.", _OF_TUMBLING)


def _judge_agreement(line_fit: DiffusionFit) -> Iterator[Caveat]:
    """Yield a caveat if the bodies or the replicas diffuse at different rates."""
    if line_fit.disagreement > _LARGEST_DISAGREEMENT:
        text = (
            f"The bodies or replicas do not diffuse alike: they differ {line_fit.disagreement:.1f} "
            "times as much as their noise explains. The tensor is their average, with errors "
            "widened to match."
        )
        yield Caveat("dynamics.unlike", text, "Analyse them apart.", _OF_TUMBLING)
