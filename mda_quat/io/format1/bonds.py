"""The results and parameters of `BondOrientations`."""

from typing import Any

from mda_quat.io.format1.anchored import read_viewpoint, viewpoint_parameters, viewpoint_results
from mda_quat.io.format1.layout import (
    Layout,
    Views,
    read_caveats,
    read_fields,
    read_origin,
    write_fields,
)
from mda_quat.models.bonds.labels import BondLabels
from mda_quat.models.bonds.model import BondModel, BondOptions
from mda_quat.trajectory.source import Source

# From the name of a result to the field of the `BondLabels`.
_OF_LABELS = {
    "atom_indices": "atom_indices",
    "names": "names",
    "atom_names": "atom_names",
    "resids": "resids",
    "resnames": "resnames",
    "_molecules": "residue_of_bond",
}


class BondLayout(Layout[BondModel]):
    """The layout of the bonds, which holds the whole fit of their anchor."""

    def results_of(self, model: BondModel) -> dict[str, Any]:
        """Return the directions, the labels, the leaflets and the viewpoint."""
        results: dict[str, Any] = {"vectors": model.vectors, "lengths": model.lengths}
        for name, field in _OF_LABELS.items():
            results[name] = getattr(model.labels, field)
        if model.leaflet_sides is not None:
            results["_sides"] = model.leaflet_sides
        return results | viewpoint_results(model.viewpoint)

    def parameters_of(self, model: BondModel) -> dict[str, Any]:
        """Return the arguments, and whether the bonds are those of a bilayer."""
        parameters = write_fields(model.options)
        parameters["bilayer"] = model.is_bilayer
        return parameters | viewpoint_parameters(model.viewpoint)

    def read(self, views: Views, source: Source) -> BondModel:
        """Return the model behind the views."""
        results = views.results
        return BondModel(
            origin=read_origin(views),
            caveats=read_caveats(views),
            viewpoint=read_viewpoint(views, source),
            options=read_fields(BondOptions, views.parameters),
            labels=BondLabels(**{field: results[name] for name, field in _OF_LABELS.items()}),
            vectors=results["vectors"],
            lengths=results["lengths"],
            leaflet_sides=results.get("_sides"),
            is_bilayer=views.parameters["bilayer"],
            n_threads=source.n_threads,
        )


BOND_LAYOUT = BondLayout()
