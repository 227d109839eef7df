"""The results and parameters of `OrientationFit`."""

from typing import Any

import numpy as np

from mda_quat.io.format1.body_axis import per_body_result, per_frame, with_body_axis
from mda_quat.io.format1.layout import (
    Layout,
    Views,
    read_caveats,
    read_fields,
    read_origin,
    write_fields,
)
from mda_quat.models.fit.model import FitModel, FitOptions, FittedBodies, weights_or_equal
from mda_quat.molecules.body_set import ATOM_LABEL_ATTRIBUTES, Anchor, BodySet, ReferenceSource
from mda_quat.poses.anchored_rmsd import estimate_anchored_rmsd
from mda_quat.poses.series import POSE_ARRAYS, PoseSeries
from mda_quat.trajectory.runs.labels import find_runs
from mda_quat.trajectory.source import Source
from mda_quat.trajectory.timeline import Runs

# From the name of a result to the field of a `BodySet`. For a lone body, these lose an axis.
_PER_BODY = {
    "symmetry": "symmetry",
    "reference_centers": "centers",
    "symmetry_order": "symmetry_orders",
    "symmetry_name": "symmetry_names",
}
# The same, for results that have one shape however many bodies there are.
_OF_ALL_BODIES = {
    "reference_positions": "positions",
    "body_sizes": "sizes",
    "body_names": "names",
    "atom_weights": "weights",
    "atom_indices": "atom_indices",
    "atom_names": "atom_names",
    "atom_resids": "atom_resids",
    "atom_resnames": "atom_resnames",
}
# The same, for the fields of the `Anchor`. The first release saved none of these.
_OF_ANCHOR = {
    "_anchor_positions": "positions",
    "_anchor_weights": "weights",
    "_anchor_symmetry": "symmetry",
    "_anchor_pivot": "pivot",
    "_anchor_names": "atom_names",
    "_anchor_sizes": "sizes",
    "_anchor_labels": "labels",
    "_anchor_of_body": "anchor_of_body",
}


class FitLayout(Layout[FitModel]):
    """The layout of a plain fit. Those of states and of dynamics add to what it writes."""

    def results_of(self, model: FitModel) -> dict[str, Any]:
        """Return the poses, the bodies and the anchor."""
        poses = model.poses
        bodies = poses.bodies
        results = {name: per_frame(getattr(poses, name), bodies) for name in POSE_ARRAYS}
        # The references are copied because they may be arrays that the user has given.
        for name, field in _PER_BODY.items():
            results[name] = per_body_result(getattr(bodies, field).copy(), bodies)
        results["runs"] = model.fit.runs.labels
        for name, field in _OF_ALL_BODIES.items():
            results[name] = getattr(bodies, field).copy()
        for name, labels in bodies.atom_labels.items():
            results[f"_atom_{name}"] = labels
        if bodies.anchor is not None:
            for name, field in _OF_ANCHOR.items():
                results[name] = getattr(bodies.anchor, field)
            results["_anchor_copies"] = poses.anchor_copies
        if model.fit.frame_weights is not None:
            results["frame_weights"] = model.fit.frame_weights
        return results

    def parameters_of(self, model: FitModel) -> dict[str, Any]:
        """Return the arguments of the fit, and what it found out about the box."""
        fit = model.fit
        parameters = write_fields(fit.options)
        parameters["box_width"] = fit.poses.box_width
        parameters["box_volume"] = fit.box_volume
        parameters["crystal"] = fit.is_crystal
        parameters["rotors"] = fit.n_rotors
        parameters["_fit_results"] = _result_names(fit.poses.bodies)
        if fit.anchored_rmsd_is_estimated:
            parameters["anchored_rmsd"] = "estimated"
        return parameters

    def read(self, views: Views, source: Source) -> FitModel:
        """Return the fit behind the views of a fit, or of an analysis that extends one."""
        results = views.results
        parameters = views.parameters
        origin = read_origin(views)
        options = read_fields(FitOptions, parameters)
        bodies = _read_bodies(views, options)
        runs = Runs(results["runs"], given=options.runs == "given")
        arrays: dict[str, Any] = {
            name: with_body_axis(results[name], bodies) for name in POSE_ARRAYS
        }
        frame_weights = results.get("frame_weights")
        poses = PoseSeries(
            **arrays,
            anchor_copies=results.get("_anchor_copies"),
            bodies=bodies,
            time=origin.timeline.axis(arrays["quaternions"], runs),
            weights=weights_or_equal(frame_weights, len(views.frames)),
            unwrapped=options.unwrap,
            box_width=parameters["box_width"],
            source=source,
        )
        fit = FittedBodies(
            options=options,
            poses=poses,
            runs=runs,
            box_volume=parameters.get("box_volume"),
            is_crystal=parameters.get("crystal", False),
            n_rotors=parameters.get("rotors"),
            frame_weights=frame_weights,
            anchored_rmsd_is_estimated=parameters.get("anchored_rmsd") == "estimated",
        )
        return FitModel(origin=origin, caveats=read_caveats(views), fit=fit)

    def from_file(self, views: Views) -> Views:
        """Add the runs and the anchored RMSD, which the first release did not save."""
        results = views.results
        parameters = views.parameters
        if "runs" not in results:
            quaternions = results["quaternions"].reshape(len(views.frames), -1, 4)
            results["runs"] = find_runs(read_origin(views).timeline.axis(quaternions, None))[0]
            parameters["_fit_results"].append("runs")
        if "anchored_rmsd" not in results:
            results["anchored_rmsd"] = results[
                "rmsd"
            ]  # A placeholder, so that the poses can be read.
            poses = FIT_LAYOUT.read(views, Source()).poses
            results["anchored_rmsd"] = per_frame(estimate_anchored_rmsd(poses), poses.bodies)
            parameters["_fit_results"].append("anchored_rmsd")
            parameters["anchored_rmsd"] = "estimated"
        return views


FIT_LAYOUT = FitLayout()


def _result_names(bodies: BodySet) -> list[str]:
    """Return the names of the fit's own results, which earlier releases look up in a file."""
    names = [*POSE_ARRAYS, *_PER_BODY, "runs", *_OF_ALL_BODIES]
    names += [f"_atom_{name}" for name in bodies.atom_labels]
    if bodies.anchor is not None:
        names += [*_OF_ANCHOR, "_anchor_copies"]
    return names


def _read_bodies(views: Views, options: FitOptions) -> BodySet:
    results = views.results
    shape = results["missing"].shape[1:]
    fields = {field: results[name] for name, field in _OF_ALL_BODIES.items()}
    for name, field in _PER_BODY.items():
        fields[field] = results[name] if shape else np.expand_dims(results[name], 0)
    anchor = None
    if options.anchor:
        anchor_fields: dict[str, Any] = {
            field: results.get(name) for name, field in _OF_ANCHOR.items()
        }
        anchor = Anchor(
            label=options.anchor,
            indices=np.array(options.anchor_indices),
            reference_source=ReferenceSource(
                str(options.anchor_reference), options.ref_frame, options.weights == "mass"
            ),
            **anchor_fields,
        )
    return BodySet(
        **fields,
        atom_labels={
            name: results[f"_atom_{name}"]
            for name in ATOM_LABEL_ATTRIBUTES
            if f"_atom_{name}" in results
        },
        anchor=anchor,
        shares_reference=options.shared_template,
        shape=shape,
    )
