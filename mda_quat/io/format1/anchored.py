"""The anchor and the runs among the results of bonds, maps and profiles."""

from typing import Any

from mda_quat.io.format1.fit import FIT_LAYOUT
from mda_quat.io.format1.layout import Views, nested_parameters, read_nested
from mda_quat.models.anchored import Viewpoint
from mda_quat.trajectory.source import Source
from mda_quat.trajectory.timeline import Runs

# The whole fit of the anchor is kept under this key, in both the results and the parameters.
_ANCHOR = "_anchor"


def viewpoint_results(viewpoint: Viewpoint) -> dict[str, Any]:
    """Return the results that hold a viewpoint."""
    results: dict[str, Any] = {"_sample": viewpoint.sample, "runs": viewpoint.runs.labels}
    if viewpoint.anchor is not None:
        results[_ANCHOR] = FIT_LAYOUT.write(viewpoint.anchor).results
    return results


def viewpoint_parameters(viewpoint: Viewpoint) -> dict[str, Any]:
    """Return the parameters that hold a viewpoint."""
    parameters: dict[str, Any] = {
        "runs": "given" if viewpoint.runs.given else None,
        "anchor": viewpoint.anchor_label,
    }
    if viewpoint.anchor is not None:
        parameters[_ANCHOR] = nested_parameters(FIT_LAYOUT.write(viewpoint.anchor))
    return parameters


def read_viewpoint(views: Views, source: Source) -> Viewpoint:
    """Undo `viewpoint_results` and `viewpoint_parameters`."""
    anchor = None
    if _ANCHOR in views.results:
        anchor = FIT_LAYOUT.read(read_nested(views, _ANCHOR), source)
    runs = Runs(views.results["runs"], given=views.parameters["runs"] == "given")
    return Viewpoint(anchor, runs, views.results["_sample"])
