"""The results and parameters of `Comparison`."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from mda_quat.io.format1.layout import (
    Layout,
    Views,
    nested_parameters,
    read_caveats,
    read_fields,
    read_nested,
    read_origin,
    write_fields,
)
from mda_quat.io.format1.states import STATES_LAYOUT
from mda_quat.models.comparison.mean_poses import PoseDifferences
from mda_quat.models.comparison.model import ComparisonModel
from mda_quat.models.comparison.populations import ByCondition
from mda_quat.trajectory.source import Source

# The whole analysis of the shared states is kept under this key, in the results and the parameters.
_SHARED = "_shared"

# From the name of a result to the field of a `ByCondition`.
_OF_POPULATIONS = {
    "populations": "values",
    "population_errors": "errors",
    "population_differences": "differences",
    "population_difference_errors": "difference_errors",
}
_OF_FREE_ENERGIES = {
    "free_energies": "values",
    "free_energy_errors": "errors",
    "free_energy_differences": "differences",
    "free_energy_difference_errors": "difference_errors",
}


class ComparisonLayout(Layout[ComparisonModel]):
    """The layout of a comparison, which holds that of its shared states."""

    def write(self, model: ComparisonModel) -> Views:
        """Return the views. The clocks of the pooled fits are kept with the shared states only."""
        views = super().write(model)
        del views.parameters["_members"]
        return views

    def results_of(self, model: ComparisonModel) -> dict[str, Any]:
        """Return the results of each condition, and the shared states."""
        results: dict[str, Any] = {
            "names": model.names,
            "n_states": model.n_states,
            "free": model.states.is_free,
            "conditions": model.condition_of_frame,
            "n_runs": model.n_runs,
            "p_value": model.p_value,
        }
        results.update(_write_quantity(model.populations, _OF_POPULATIONS))
        results.update(_write_quantity(model.free_energies, _OF_FREE_ENERGIES))
        results.update(write_fields(model.mean_poses))
        results[_SHARED] = STATES_LAYOUT.write(model.states).results
        return results

    def parameters_of(self, model: ComparisonModel) -> dict[str, Any]:
        """Return the public parameters of the shared states, and then all of them under one key."""
        of_states = STATES_LAYOUT.parameters_of(model.states)
        parameters = {name: value for name, value in of_states.items() if not name.startswith("_")}
        parameters[_SHARED] = nested_parameters(STATES_LAYOUT.write(model.states))
        return parameters

    def read(self, views: Views, source: Source) -> ComparisonModel:
        """Return the model, with that of the shared states inside it."""
        results = views.results
        states = STATES_LAYOUT.read(read_nested(views, _SHARED), source)
        free_energies = None
        if results["free_energies"] is not None:
            free_energies = _read_quantity(results, _OF_FREE_ENERGIES)
        return ComparisonModel(
            origin=replace(read_origin(views), timeline=states.timeline),
            caveats=read_caveats(views),
            states=states,
            names=results["names"],
            condition_of_frame=results["conditions"],
            n_runs=results["n_runs"],
            populations=_read_quantity(results, _OF_POPULATIONS),
            free_energies=free_energies,
            p_value=results["p_value"],
            mean_poses=read_fields(PoseDifferences, results),
        )

    def from_file(self, views: Views) -> Views:
        """Drop the facts that the command had worked out for the first fit alone.

        An earlier release copied them to the shared states, and from there to the comparison.
        """
        shared_parameters = views.parameters[_SHARED]
        if "more_facts" in shared_parameters:
            del shared_parameters["more_facts"]
            views.parameters.pop("more_facts", None)
        return views


COMPARISON_LAYOUT = ComparisonLayout()


def _write_quantity(quantity: ByCondition | None, fields: Mapping[str, str]) -> dict[str, Any]:
    if quantity is None:
        return dict.fromkeys(fields, None)
    return {name: getattr(quantity, field) for name, field in fields.items()}


def _read_quantity(results: Mapping[str, Any], fields: Mapping[str, str]) -> ByCondition:
    return ByCondition(**{field: results[name] for name, field in fields.items()})
