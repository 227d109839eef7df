"""What `RotationalDynamics` has to say about itself: its caveats and its findings."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mda_quat._caveats import Caveat, advise
from mda_quat.poses.replicas import Pool
from mda_quat.report.fit import seen_from, subject
from mda_quat.report.results import DynamicsResults
from mda_quat.report.summary import Summary, duration, rounded
from mda_quat.stats.dynamics.correlation import Integral
from mda_quat.stats.dynamics.diffusion import Diffusion

_ENOUGH = 50  # correlation times in all: a correlation function is then good to about 0.1
_ENOUGH_IN_EACH = 2  # in the longest stretch: in less, no vector has time to forget its direction
_PRECISE = 0.2  # the largest relative error of a coefficient that passes without comment
_RESOLVED = 0.5  # the correlation after one frame, below which too few lags are left to fit
_AT_REST = 1e-12  # rad² a frame: round-off
_DRIFT = 0.1  # of the coefficients as the lags double: twice the accuracy that is claimed for them
_DISAGREEMENT = 2  # times the noise: less is well covered by the widened errors
_VOID = {
    "dynamics.sparse_frames": "the frames are too far apart",
    "dynamics.at_rest": "the body is at rest",
    "dynamics.confined": "the body is confined",
    "dynamics.not_diffusion": "the motion is not free diffusion",
}


def caveats(found: Diffusion, results: DynamicsResults, n_frames: int) -> Iterator[Caveat]:
    """Yield the reasons not to trust the tensor; `n_frames` is the longest stretch's length."""
    dt, tau, values = results.dt, results.tau_c, results.diffusion_coefficients

    def caveat(kind: str, text: str, remedy: str = "") -> Caveat:
        return Caveat(f"dynamics.{kind}", text, remedy, ("diffusion_coefficients", "tau_c"))

    if found.spin_axis is not None and found.first_correlation >= _RESOLVED:
        text = (
            "The body spins freely about one axis and is otherwise confined, as in a membrane. It "
            f"has one coefficient, {_measured(values[2], results.diffusion_errors[2])} rad²/ps, "
            "and no tumbling time."
        )
        yield Caveat("dynamics.spin", text, "", ("tau_c", "anisotropy"))
        return
    if found.first_correlation < _RESOLVED or tau < dt:
        text = (
            f"The frames are too far apart to tell the diffusion tensor: in the {dt:g} ps between "
            f"them, an axis keeps a correlation of only {max(found.first_correlation, 0):.2f}. "
            "The coefficients may be too low."
        )
        yield caveat("sparse_frames", text, "Save frames more often, or use a smaller step.")
        return
    if values.max() * dt < _AT_REST:
        text = "The body does not diffuse: it is at rest or confined, and tau_c is not defined."
        yield caveat("at_rest", text)
        return
    if found.drift > _DRIFT:
        text = (
            f"The rotation is not free diffusion at any lag up to {found.lags[1] * dt:g} ps: the "
            f"coefficients still change by {found.drift:.0%} as the lags double. The body may be "
            "confined or driven, or the run too short to get past its internal motion."
        )
        yield caveat("not_diffusion", text)
    elif found.excess_order:
        text = (
            "The body keeps a preferred orientation, so it is confined. The coefficients describe "
            f"its motion over {found.lags[1] * dt:g} ps, and tau_c is no tumbling time."
        )
        remedy = advise(
            "Use [correlation_time(..., subtract_plateau=True) and order_parameters()|"
            '"mda-quat states"] instead.'
        )
        yield caveat("confined", text, remedy)
    total, longest = found.n_steps * dt, (n_frames - 1) * dt
    # What an unseen wobble might add is no sign of a short run: no usual run would rule it out.
    unseen = 0 if found.memory else found.doubt / dt * values / values.mean()
    noise = np.sqrt(np.maximum(results.diffusion_errors**2 - unseen**2, 0))
    if total < _ENOUGH * tau or longest < _ENOUGH_IN_EACH * tau:
        text = (
            "The run is too short to be sure of the diffusion tensor: it lasts "
            f"{duration(longest)} "
            f"({duration(total)} over all bodies and replicas) and the tumbling time is "
            f"{duration(tau)}, so tumbling "
            "cannot be told from confined motion."
        )
        longer = (
            f"Simulate {_ENOUGH} tumbling times in all, here {duration(_ENOUGH * tau, 2)}, and at "
            f"least {_ENOUGH_IN_EACH} in each run."
        )
        yield caveat("short", text, longer)
    elif (noise > _PRECISE * values).any():
        worst = np.argmax(noise - _PRECISE * values)
        text = (
            f"The run is too short to tell a diffusion coefficient of {values[worst]:.3g} rad²/ps, "
            f"whose error is {results.diffusion_errors[worst]:.2g}."
        )
        yield caveat("imprecise", text, "Add frames, bodies or replicas.")
    if found.disagreement > _DISAGREEMENT:
        text = (
            f"The bodies or replicas do not diffuse alike: they differ {found.disagreement:.1f} "
            "times as much as their noise explains. The tensor is their average, with errors "
            "widened to match."
        )
        yield caveat("unlike", text, "Analyse them apart.")


def model_caveats(miss: float) -> Iterator[Caveat]:
    """Yield the caveat for a model that misses the measured functions by so much."""
    if miss:
        text = (
            "Rotational diffusion does not describe this motion: the fitted model misses the "
            f"measured P2 correlation function by {miss:.2f}. The body may turn by jumps, as water "
            "does, so tau_c is not the time that an experiment would see."
        )
        remedy = advise("[Use correlation_time(), which assumes no model.|See the figure.]")
        yield Caveat("dynamics.misfit", text, remedy, ("diffusion_coefficients", "tau_c"))


def integral_caveats(found: Integral, dt: float, subtracted: bool) -> Iterator[Caveat]:
    """Yield the reasons not to trust a correlation time."""
    if np.isnan(found.time):
        yield Caveat(
            "correlation.still", "The vector does not move, so it has no correlation time."
        )
    elif found.remainder:
        text = (
            f"The correlation function does not decay to zero: it stays at {found.remainder:.2f}, "
            "so the correlation time is extrapolated. The run may be too short."
        )
        remedy = advise("[If the motion is confined, pass subtract_plateau=True.|]")
        yield Caveat("correlation.plateau", text, "" if subtracted else remedy)
    elif found.first < np.exp(-1):
        text = (
            f"The frames are too far apart to tell this correlation time: the function falls to "
            f"{found.first:.2f} in the {dt:g} ps between them."
        )
        yield Caveat("correlation.sparse_frames", text, "Save frames more often.")
    elif found.few_jumps and found.n_times >= _ENOUGH:
        text = (
            "This correlation time rests on a few jumps: the function has a slow tail that the run "
            "hardly samples. The time may be several times too short."
        )
        yield Caveat("correlation.few_jumps", text, "Analyse a longer run, or more replicas.")
    elif found.n_times < _ENOUGH:
        text = (
            f"The run is too short to tell this correlation time: it holds {found.n_times:.1f} of "
            f"them, and {_ENOUGH} are needed. Both time and error may be too low."
        )
        yield Caveat("correlation.short", text)


def no_tumbling_time(caveats: Sequence[Caveat]) -> str:
    """Return why the run gives no tumbling time; nothing if it gives one."""
    return next((_VOID[each.code] for each in caveats if each.code in _VOID), "")


def summary(results: DynamicsResults, pool: Pool, of_fit: Summary, void: str) -> Summary:
    """Return the findings on the diffusion tensor; `void` is `no_tumbling_time`."""
    axial, values = results.axial, results.diffusion_coefficients
    bodies = sum(len(replica.axes) for replica in pool.replicas)
    pooled = f"{len(pool.poses)} frames, {results.dt:g} ps apart"
    if len(pool.replicas) > 1:
        pooled = f"{len(pool.replicas)} replicas, frames {results.dt:g} ps apart"
    name = results.body_names[0] + (f" and {bodies - 1} more, pooled" if bodies > 1 else "")
    tau = f"{rounded(results.tau_c, 4)} ± {rounded(results.tau_c_error, 2)} ps"
    if void:
        tau = f"not known, as {void} (the fit alone gives {rounded(results.tau_c, 2)} ps)"
    facts = [
        ("body", name),
        *(fact for fact in of_fit.facts if fact[0] in ("chains", "molecules", "left out", "runs")),
        ("data", pooled),
        *([] if results.diffusion_model == "spin" else _on_tumbling(results, tau)),
        ("fitted lags", "{:g} to {:g} ps".format(*results.fit_range)),
        ("libration", f"{results.libration:.1f}°"),
    ]
    if results.get("wobble_time"):
        facts.append(
            ("slow wobble", f"{results.wobble:.1f}°, for {rounded(results.wobble_time, 2)} ps")
        )
    table = [["", "D (rad²/ps)", "axis x", "y", "z"]]
    for i, axis in enumerate(results.diffusion_axes):
        value = _measured(values[i], results.diffusion_errors[i])
        table.append([f"D{i + 1}", value, *(f"{x:.3f}" for x in axis)])
    if results.diffusion_model == "spin":
        tumbling = (
            f"It does not tumble {seen_from(pool.poses)}. It spins about one axis at "
            f"{_measured(axial.parallel, axial.parallel_error)} rad²/ps, and that axis tilts by "
            f"only {results.wobble:.0f}°."
        )
    elif void:
        tumbling = f"This run gives no tumbling time {seen_from(pool.poses)}: {void}."
    else:
        tumbling = (
            f"The tumbling time {seen_from(pool.poses)} is {tau}, from a mean rotational diffusion "
            f"coefficient of {values.mean():.3g} rad²/ps. {_on_shape(results)}"
        )
    caption = (
        "How fast each diffusion axis forgets its direction: correlation functions of order 1 and "
        "2, with those that the fitted tensor predicts; and the three coefficients."
    )
    headline = f"Rotational diffusion of {subject(pool.poses)}"
    return Summary(
        of_fit.title, facts, table, headline, [tumbling, *of_fit.paragraphs[1:]], caption
    )


def tensor_columns(analysis: Any) -> dict[str, NDArray[Any]]:
    """Return a row for each principal axis of diffusion."""
    results = analysis.results
    table = {"axis": np.arange(1, 4), "d_rad2_per_ps": results.diffusion_coefficients}
    table["d_error_rad2_per_ps"] = results.diffusion_errors
    table |= {f"axis_{x}": results.diffusion_axes[:, k] for k, x in enumerate("xyz")}
    table |= {
        "tau_c_ps": np.full(3, results.tau_c),
        "tau_c_error_ps": np.full(3, results.tau_c_error),
    }
    return table | {"warnings": np.full(3, " ".join(results.warnings))}


def curve_columns(analysis: Any) -> dict[str, NDArray[Any]]:
    """Return a row for each lag: the measured and the fitted functions of the three axes."""
    table = {"lag_ps": analysis.results.lag_times}
    for order in (1, 2):
        for number, axis in enumerate(analysis.results.diffusion_axes, start=1):
            table[f"p{order}_axis_{number}"] = analysis.correlation(axis, order)
            table[f"p{order}_axis_{number}_fitted"] = analysis.model_correlation(axis, order)
    return table


def _on_tumbling(results: DynamicsResults, tau: str) -> list[tuple[str, str]]:
    axial, sphere = results.axial, results.isotropic
    facts = [
        ("tau_c", tau),
        ("anisotropy", _measured(results.anisotropy, results.anisotropy_error)),
        ("simplest model", results.diffusion_model),
        ("isotropic", f"D = {_measured(sphere.coefficient, sphere.error)} rad²/ps"),
        (
            "axial",
            f"D∥ = {_measured(axial.parallel, axial.parallel_error)}, "
            f"D⊥ = {_measured(axial.perpendicular, axial.perpendicular_error)} rad²/ps",
        ),
    ]
    if (box := results.get("infinite_box")) is not None:
        text = f"tau_c = {rounded(box.tau_c, 4)} ± {rounded(box.tau_c_error, 2)} ps"
        facts.insert(1, ("infinite box", f"{text}; each D is higher by {box.shift:.3g} rad²/ps"))
    return facts


def _on_shape(results: DynamicsResults) -> str:
    axial, values = results.axial, results.diffusion_coefficients
    return {
        "isotropic": "Within the errors it turns equally fast about every axis, as a sphere does.",
        "axial": "Within the errors it has one special axis, as a rod or a disc does: "
        f"{axial.parallel:.3g} rad²/ps about that axis, and {axial.perpendicular:.3g} rad²/ps "
        "across it.",
        "anisotropic": "It turns at a different rate about each of three axes: "
        f"{', '.join(f'{value:.3g}' for value in values)} rad²/ps.",
    }[results.diffusion_model]


def _measured(value: float, error: float) -> str:
    return f"{value:.4g} ± {error:.2g}"
