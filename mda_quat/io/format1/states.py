"""The results and parameters of `OrientationDistribution`."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from mda_quat.io.format1.body_axis import per_body_result, per_frame, with_body_axis
from mda_quat.io.format1.fit import FIT_LAYOUT
from mda_quat.io.format1.layout import Layout, Views, read_fields, write_fields
from mda_quat.models.fit.model import FitModel
from mda_quat.models.states.body_means import BodyMeans
from mda_quat.models.states.model import StatesModel, StatesOptions
from mda_quat.models.states.occupancy import StateKinetics, StateOccupancy
from mda_quat.models.states.shapes import Representatives, StateShapes
from mda_quat.molecules.body_set import BodySet
from mda_quat.running.origin import Fact
from mda_quat.trajectory.source import Source

# From the name of a result to the field of `BodyMeans`. For a lone body, these lose an axis.
_OF_BODY_MEANS = {
    "mean": "quaternions",
    "variance": "variances",
    "spread": "spreads",
    "mean_ambiguous": "is_ambiguous",
    "mean_center": "centers",
    "mean_translation": "translations",
    "covariance": "covariances",
}
# From the name of a result to the field of `StateShapes`.
_OF_SHAPES = {
    "state_means": "means",
    "state_centers": "centers",
    "state_covariances": "covariances",
    "state_widths": "widths",
    "state_axes": "axes",
    "state_center_widths": "center_widths",
    "state_center_axes": "center_axes",
}


class StatesLayout(Layout[StatesModel]):
    """The layout of a fit, followed by the means and the states."""

    def results_of(self, model: StatesModel) -> dict[str, Any]:
        """Return the results of the fit, of each body, and of each state."""
        bodies = model.poses.bodies
        results = FIT_LAYOUT.results_of(model)
        # A plain fit has this result only if there are weights, but here it is None otherwise.
        results["frame_weights"] = model.fit.frame_weights
        results["turns"] = per_frame(model.body_means.turns, bodies)
        results["labels"] = per_frame(model.labels, bodies)
        for name, field in _OF_BODY_MEANS.items():
            results[name] = per_body_result(getattr(model.body_means, field), bodies)

        results["entropy"] = model.entropy
        results["neighbor_entropy"] = model.neighbor_entropy
        results["n_independent"] = model.n_independent
        results["mixture"] = model.mixture
        results["uniform"] = model.is_uniform
        results["n_states"] = model.n_states
        results["free"] = model.is_free

        for name, field in _OF_SHAPES.items():
            results[name] = getattr(model.shapes, field)
        results["representative_bodies"] = model.representatives.bodies
        results["representative_frames"] = model.representatives.frames
        results["representative_runs"] = model.representatives.runs

        results.update(write_fields(model.occupancy))
        results["transition_counts"] = model.kinetics.transition_counts
        results["markovian"] = model.kinetics.is_markovian
        results["visits"] = model.kinetics.visits
        results["dwell_times"] = model.kinetics.dwell_times
        if model.kinetics.rates is not None:
            results["rates"] = model.kinetics.rates
            results["rate_errors"] = model.kinetics.rate_errors
        return results

    def parameters_of(self, model: StatesModel) -> dict[str, Any]:
        """Return the arguments of the fit and of the states, and the notes for the summary."""
        parameters = FIT_LAYOUT.parameters_of(model)
        parameters.update(write_fields(model.options))
        parameters["notes"] = [list(note) for note in model.notes]
        return parameters

    def read(self, views: Views, source: Source) -> StatesModel:
        """Return the model. The first release saved no free states, no rates and no notes."""
        fit = FIT_LAYOUT.read(views, source)
        bodies = fit.poses.bodies
        results = views.results
        n_states = results["n_states"]
        return StatesModel(
            origin=fit.origin,
            caveats=fit.caveats,
            fit=fit.fit,
            options=read_fields(StatesOptions, views.parameters),
            body_means=_read_body_means(results, bodies),
            mixture=results["mixture"],
            is_uniform=results["uniform"],
            n_states=n_states,
            labels=with_body_axis(results["labels"], bodies),
            is_free=results.get("free", np.zeros(n_states, dtype=bool)),
            shapes=StateShapes(**{field: results[name] for name, field in _OF_SHAPES.items()}),
            representatives=_read_representatives(results, fit),
            occupancy=read_fields(StateOccupancy, results),
            kinetics=StateKinetics(
                transition_counts=results["transition_counts"],
                visits=results["visits"],
                dwell_times=results["dwell_times"],
                rates=results.get("rates"),
                rate_errors=results.get("rate_errors"),
                is_markovian=results.get("markovian"),
            ),
            entropy=results["entropy"],
            neighbor_entropy=results["neighbor_entropy"],
            n_independent=results["n_independent"],
            notes=tuple(Fact(*note) for note in views.parameters.get("notes", ())),
        )

    def from_file(self, views: Views) -> Views:
        """Add what the first release did not save of the fit."""
        return FIT_LAYOUT.from_file(views)


STATES_LAYOUT = StatesLayout()


def _read_body_means(results: Mapping[str, Any], bodies: BodySet) -> BodyMeans:
    fields = {
        field: with_body_axis(results[name], bodies, axis=0)
        for name, field in _OF_BODY_MEANS.items()
    }
    return BodyMeans(turns=with_body_axis(results["turns"], bodies), **fields)


def _read_representatives(results: Mapping[str, Any], fit: FitModel) -> Representatives:
    frames = results["representative_frames"]
    runs = results.get("representative_runs")
    if runs is None:
        # The first release did not save the runs, so they are looked up by the frames.
        rows = (fit.timeline.frames == frames[:, None]).argmax(axis=1)
        runs = fit.fit.runs.labels[rows]
    return Representatives(frames=frames, bodies=results["representative_bodies"], runs=runs)
