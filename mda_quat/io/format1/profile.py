"""The results and parameters of `OrientationProfile`."""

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
from mda_quat.models.profile.model import ProfileModel, ProfileOptions
from mda_quat.trajectory.source import Source

# These fields of the model are results of the same name.
_BY_LAYER = ("edges", "counts", "count_errors", "p1", "p1_errors", "p2", "p2_errors")


class ProfileLayout(Layout[ProfileModel]):
    """The layout of a profile."""

    def results_of(self, model: ProfileModel) -> dict[str, Any]:
        """Return the means by layer, the runs, and each molecule's direction if that was kept."""
        results = viewpoint_results(model.viewpoint)
        results.update({name: getattr(model, name) for name in _BY_LAYER})
        if model.options.dynamics:
            results["_vectors"] = model.vectors
            results["_layers"] = model.layers
        return results

    def parameters_of(self, model: ProfileModel) -> dict[str, Any]:
        """Return the arguments, and the number of frames that were counted."""
        parameters = write_fields(model.options) | viewpoint_parameters(model.viewpoint)
        parameters["n_counted"] = model.n_counted_frames
        return parameters

    def read(self, views: Views, source: Source) -> ProfileModel:
        """Return the model behind the views."""
        results = views.results
        return ProfileModel(
            origin=read_origin(views),
            caveats=read_caveats(views),
            options=read_fields(ProfileOptions, views.parameters),
            viewpoint=read_viewpoint(views, source),
            n_counted_frames=views.parameters["n_counted"],
            vectors=results.get("_vectors"),
            layers=results.get("_layers"),
            **{name: results[name] for name in _BY_LAYER},
        )
