"""The summary and the tables of an analysis of rotational diffusion."""

import numpy as np

from mda_quat._wording import rounded
from mda_quat.models.dynamics.model import DynamicsModel
from mda_quat.report import fit as fit_report
from mda_quat.report.summary import Columns, Summary
from mda_quat.stats.dynamics.rotor_models import DiffusionTensor

# The summary repeats the facts of the fit that have these labels.
_FACTS_FROM_FIT = ("chains", "molecules", "left out", "runs")

_CAPTION = (
    "How fast each diffusion axis forgets its direction: correlation functions of order 1 and "
    "2, with those that the fitted tensor predicts; and the three coefficients."
)


def summary(title: str, model: DynamicsModel) -> Summary:
    """Return the summary of the diffusion, with what the fit says about trusting it."""
    fit_summary = fit_report.summary(title, model)
    facts = [("body", _describe_bodies(model))]
    facts += [(label, text) for label, text in fit_summary.facts if label in _FACTS_FROM_FIT]
    facts.append(("data", _describe_data(model)))
    if not model.diffusion.only_spins:
        facts += _tumbling_facts(model)
    first_lag, last_lag = model.fit_range
    facts.append(("fitted lags", f"{first_lag:g} to {last_lag:g} ps"))
    facts.append(("libration", f"{model.libration:.1f}°"))
    if model.wobble_time:
        facts.append(
            ("slow wobble", f"{model.wobble:.1f}°, for {rounded(model.wobble_time, 2)} ps")
        )
    paragraphs_on_trust = fit_summary.paragraphs[1:]
    return Summary(
        title=title,
        facts=facts,
        table=_table_of_axes(model.diffusion),
        headline=f"Rotational diffusion of {fit_report.subject(model.poses)}",
        paragraphs=[_describe_tumbling(model), *paragraphs_on_trust],
        caption=_CAPTION,
    )


def tensor_columns(model: DynamicsModel) -> Columns:
    """Return a table with a row for each principal axis of diffusion."""
    diffusion = model.diffusion
    warnings = " ".join(caveat.worded() for caveat in model.caveats)
    return {
        "axis": np.arange(1, 4),
        "d_rad2_per_ps": diffusion.coefficients,
        "d_error_rad2_per_ps": diffusion.errors,
        "axis_x": diffusion.axes[:, 0],
        "axis_y": diffusion.axes[:, 1],
        "axis_z": diffusion.axes[:, 2],
        "tau_c_ps": np.full(3, diffusion.tau_c),
        "tau_c_error_ps": np.full(3, diffusion.tau_c_error),
        "warnings": np.full(3, warnings),
    }


def curve_columns(model: DynamicsModel) -> Columns:
    """Return a table with a row for each lag: the measured and fitted functions of the axes."""
    table: Columns = {"lag_ps": model.lag_times}
    for order in (1, 2):
        for number, axis in enumerate(model.diffusion.axes, start=1):
            table[f"p{order}_axis_{number}"] = model.correlation(axis, order)
            table[f"p{order}_axis_{number}_fitted"] = model.predicted_correlation(axis, order)
    return table


def _describe_bodies(model: DynamicsModel) -> str:
    name = str(model.poses.bodies.names[0])
    n_others = model.pool.n_bodies - 1
    if n_others:
        return f"{name} and {n_others} more, pooled"
    return name


def _describe_data(model: DynamicsModel) -> str:
    step = model.pool.step
    if model.n_replicas > 1:
        return f"{model.n_replicas} replicas, frames {step:g} ps apart"
    return f"{len(model.poses)} frames, {step:g} ps apart"


def _tumbling_facts(model: DynamicsModel) -> list[tuple[str, str]]:
    diffusion = model.diffusion
    if model.no_tumbling_time:
        fitted = rounded(diffusion.tau_c, 2)
        tau_c = f"not known, as {model.no_tumbling_time} (the fit alone gives {fitted} ps)"
    else:
        tau_c = _time_with_error(diffusion.tau_c, diffusion.tau_c_error)
    facts = [("tau_c", tau_c)]

    box = model.infinite_box
    if box is not None:
        corrected = _time_with_error(box.tau_c, box.tau_c_error)
        text = f"tau_c = {corrected}; each D is higher by {box.shift:.3g} rad²/ps"
        facts.append(("infinite box", text))

    isotropic = _with_error(diffusion.isotropic.coefficient, diffusion.isotropic.error)
    parallel = _with_error(diffusion.axial.parallel, diffusion.axial.parallel_error)
    perpendicular = _with_error(diffusion.axial.perpendicular, diffusion.axial.perpendicular_error)
    facts.append(("anisotropy", _with_error(diffusion.anisotropy, diffusion.anisotropy_error)))
    facts.append(("simplest model", diffusion.simplest_model))
    facts.append(("isotropic", f"D = {isotropic} rad²/ps"))
    facts.append(("axial", f"D∥ = {parallel}, D⊥ = {perpendicular} rad²/ps"))
    return facts


def _table_of_axes(diffusion: DiffusionTensor) -> list[list[str]]:
    table = [["", "D (rad²/ps)", "axis x", "y", "z"]]
    for index, axis in enumerate(diffusion.axes):
        coefficient = _with_error(diffusion.coefficients[index], diffusion.errors[index])
        components = [f"{component:.3f}" for component in axis]
        table.append([f"D{index + 1}", coefficient, *components])
    return table


def _describe_tumbling(model: DynamicsModel) -> str:
    diffusion = model.diffusion
    seen_from = fit_report.seen_from(model.poses)
    if diffusion.only_spins:
        coefficient = _with_error(diffusion.axial.parallel, diffusion.axial.parallel_error)
        return (
            f"It does not tumble {seen_from}. It spins about one axis at {coefficient} rad²/ps, "
            f"and that axis tilts by only {model.wobble:.0f}°."
        )
    if model.no_tumbling_time:
        return f"This run gives no tumbling time {seen_from}: {model.no_tumbling_time}."
    tau_c = _time_with_error(diffusion.tau_c, diffusion.tau_c_error)
    return (
        f"The tumbling time {seen_from} is {tau_c}, from a mean rotational diffusion coefficient "
        f"of {diffusion.isotropic.coefficient:.3g} rad²/ps. {_describe_shape(diffusion)}"
    )


def _describe_shape(diffusion: DiffusionTensor) -> str:
    if diffusion.simplest_model == "isotropic":
        return "Within the errors it turns equally fast about every axis, as a sphere does."
    if diffusion.simplest_model == "axial":
        return (
            "Within the errors it has one special axis, as a rod or a disc does: "
            f"{diffusion.axial.parallel:.3g} rad²/ps about that axis, and "
            f"{diffusion.axial.perpendicular:.3g} rad²/ps across it."
        )
    coefficients = ", ".join(f"{coefficient:.3g}" for coefficient in diffusion.coefficients)
    return f"It turns at a different rate about each of three axes: {coefficients} rad²/ps."


def _time_with_error(time: float, error: float) -> str:
    return f"{rounded(time, 4)} ± {rounded(error, 2)} ps"


def _with_error(value: float, error: float) -> str:
    return f"{value:.4g} ± {error:.2g}"
