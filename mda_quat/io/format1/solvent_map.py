"""The results and parameters of `OrientationMap`."""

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
from mda_quat.models.solvent_map.model import MapModel, MapOptions, TemplateMolecule
from mda_quat.models.solvent_map.totals import VoxelSamples
from mda_quat.trajectory.source import Source

# From the name of a result to the field of the `MapModel`.
_OF_MODEL = {
    "edges": "edges",
    "counts": "counts",
    "density": "density",
    "orientational_entropy": "orientational_entropy",
    "pose_entropy": "pose_entropy",
    "bulk_density": "bulk_density",
    "n_independent": "n_independent",
    "_matrices": "mean_matrices",
}
# The same, for the fields of the `TemplateMolecule`.
_OF_TEMPLATE = {
    "template": "positions",
    "symmetry_name": "symmetry_name",
    "_names": "names",
    "_place": "place_weights",
    "_charges": "charges",
}
# From the keys of the result "_kept" to the fields of the `VoxelSamples`.
_OF_SAMPLES = {
    "counts": "counts",
    "frames": "frames_in_block",
    "voxels": "voxels",
    "stretches": "time_blocks",
    "orientational": "orientational_entropies",
    "pose": "pose_entropies",
}


class MapLayout(Layout[MapModel]):
    """The layout of a map, which holds the whole fit of its anchor."""

    def results_of(self, model: MapModel) -> dict[str, Any]:
        """Return the grids, the template, the samples and the viewpoint."""
        results = viewpoint_results(model.viewpoint)
        results.update({name: getattr(model, field) for name, field in _OF_MODEL.items()})
        results.update(
            {name: getattr(model.template, field) for name, field in _OF_TEMPLATE.items()}
        )
        results["_kept"] = {
            key: getattr(model.samples, field) for key, field in _OF_SAMPLES.items()
        }
        return results

    def parameters_of(self, model: MapModel) -> dict[str, Any]:
        """Return the arguments, and the volume of the grid in boxes."""
        parameters = write_fields(model.options) | viewpoint_parameters(model.viewpoint)
        if model.volume_in_boxes is not None:
            parameters["boxes"] = model.volume_in_boxes
        return parameters

    def read(self, views: Views, source: Source) -> MapModel:
        """Return the model behind the views."""
        results = views.results
        kept = results["_kept"]
        return MapModel(
            origin=read_origin(views),
            caveats=read_caveats(views),
            options=read_fields(MapOptions, views.parameters),
            viewpoint=read_viewpoint(views, source),
            template=TemplateMolecule(
                **{field: results[key] for key, field in _OF_TEMPLATE.items()}
            ),
            samples=VoxelSamples(**{field: kept[key] for key, field in _OF_SAMPLES.items()}),
            volume_in_boxes=views.parameters.get("boxes"),
            **{field: results[name] for name, field in _OF_MODEL.items()},
        )
