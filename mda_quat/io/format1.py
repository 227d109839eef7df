"""Between ``results`` with ``parameters``, as users and format 1 have them, and our own types.

Those two hold all the state of a finished analysis, and everything here is a view of them. Only
this module knows their private keys, and that a lone body has no axis of its own.
"""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mda_quat._arrays import Floats, Ints
from mda_quat._caveats import Caveat, advise, for_shell
from mda_quat.molecules.body_set import LABELS, Anchor, BodySet
from mda_quat.poses.anchored_rmsd import estimate_anchored_rmsd
from mda_quat.poses.replicas import Pool, Replica
from mda_quat.poses.series import PoseSeries
from mda_quat.report.results import Finished
from mda_quat.stats.dynamics.model_check import InternalMotion
from mda_quat.trajectory.runs import find_runs
from mda_quat.trajectory.time_axis import TimeAxis, worst_clock

FIT_STAGES = ("reading", "reference", "fit")  # their caveats hold for all that is made from a fit

_PER_POSE = (
    *("quaternions", "centers", "eigenvalues", "gap", "rmsd", "angles", "anchored_rmsd"),
    *("flips", "ambiguous", "missing", "symmetry_jumps"),
)
# Results, and the fields of a BodySet: those that lose the axis of a lone body, and the others.
_PER_BODY = {"symmetry": "symmetry", "reference_centers": "centers"}
_PER_BODY |= {"symmetry_order": "symmetry_orders", "symmetry_name": "symmetry_names"}
_AS_THEY_ARE = {"reference_positions": "positions", "body_sizes": "sizes", "body_names": "names"}
_AS_THEY_ARE |= {"atom_weights": "weights"}
_AS_THEY_ARE |= {f"atom_{key}": f"atom_{key}" for key in ("indices", "names", "resids", "resnames")}
# The results _anchor_positions, _anchor_weights, ...
_OF_ANCHOR = ("positions", "weights", "symmetry", "pivot", "names", "sizes", "labels", "of_body")
# Release 0.1 saved no codes. These are the beginnings of its warnings whose kind matters.
_OLD_CODES = {
    "Replica ": "pool.replica",
    "The references of ": "pool.unlike",
    "The coordinates are in memory": "clock.default",
    "The time step of the coordinates in memory": "clock.rounded",
}


def per_frame(array: NDArray[Any], bodies: BodySet) -> Any:
    """Return ``(n_frames, n_bodies, ...)`` as the user gets it."""
    return array if bodies.shape else array[:, 0]


def per_body(array: Any, bodies: BodySet) -> Any:
    """Return ``(n_bodies, ...)`` as the user gets it."""
    return array if bodies.shape else array[0]


def by_body(values: Any, bodies: BodySet, axis: int = 1) -> NDArray[Any]:
    """Undo `per_frame`; or with ``axis=0``, `per_body`."""
    return np.asarray(values) if bodies.shape else np.expand_dims(values, axis)


def put(results: Any, bodies: BodySet, frames: Mapping[str, Any], each: Mapping[str, Any]) -> None:
    """Add results that have a row for each frame, and those that have one for each body."""
    results.update({name: per_frame(array, bodies) for name, array in frames.items()})
    for name, array in each.items():
        value = per_body(array, bodies)
        results[name] = value.item() if isinstance(value, np.generic) else value


def put_series(analysis: Finished, arrays: Mapping[str, NDArray[Any]], bodies: BodySet) -> None:
    """Fill in the results of a fit."""
    found: dict[str, Any] = {}
    each = {name: getattr(bodies, field).copy() for name, field in _PER_BODY.items()}
    put(found, bodies, {name: arrays[name] for name in _PER_POSE}, each)
    found["runs"] = arrays["runs"]
    found |= {name: getattr(bodies, field).copy() for name, field in _AS_THEY_ARE.items()}
    found |= {f"_atom_{name}": labels for name, labels in bodies.atom_labels.items()}
    if anchor := bodies.anchor:
        found |= {f"_anchor_{name}": getattr(anchor, name) for name in _OF_ANCHOR}
        found["_anchor_copies"] = arrays.get("anchor_copies")
    analysis.results.data.update(found)  # `update` would list all attributes for each name
    analysis.parameters["_fit_results"] = list(found)


def put_body(analysis: Finished, poses: PoseSeries, of_all: Mapping[str, Any]) -> None:
    """Make an analysis that has the parameters of a fit into that of one of its bodies."""
    arrays = {name: getattr(poses, name) for name in (*_PER_POSE, "anchor_copies")}
    put_series(analysis, arrays | {"runs": of_all["runs"]}, poses.bodies)
    if of_all.get("frame_weights") is not None:
        analysis.results["frame_weights"] = of_all["frame_weights"]
    anchor, parameters = poses.bodies.anchor, analysis.parameters
    parameters |= {"anchor": anchor and anchor.label, "shared_template": True, "compound": None}
    parameters |= {"anchor_indices": anchor and anchor.indices.tolist(), "rotors": None}


def get_series(analysis: Finished) -> PoseSeries:
    """Return the poses of a fit, or of an analysis that was made from one."""
    results, parameters, anchor = analysis.results, analysis.parameters, None
    if parameters["anchor"]:
        origin = parameters["anchor_reference"], parameters["ref_frame"]
        anchor = Anchor(
            parameters["anchor"],
            np.array(parameters["anchor_indices"]),
            (*origin, parameters["weights"] == "mass"),
            *(results.get(f"_anchor_{name}") for name in _OF_ANCHOR),
        )
    shape = results["missing"].shape[1:]
    fields = {field: results[name] for name, field in _AS_THEY_ARE.items()}
    for name, field in _PER_BODY.items():
        fields[field] = results[name] if shape else np.expand_dims(results[name], 0)
    fields["atom_labels"] = {
        name: results[f"_atom_{name}"] for name in LABELS if f"_atom_{name}" in results
    }
    shared = parameters["shared_template"]
    bodies = BodySet(**fields, anchor=anchor, shared_template=shared, shape=shape)
    arrays: dict[str, Any] = {name: by_body(results[name], bodies) for name in _PER_POSE}
    frames, weights = analysis.frames, results.get("frame_weights")
    return PoseSeries(
        **arrays,
        anchor_copies=results.get("_anchor_copies"),
        bodies=bodies,
        time=get_time(analysis, arrays["quaternions"], results["runs"]),
        weights=np.broadcast_to(1 / len(frames), len(frames)) if weights is None else weights,
        unwrapped=parameters["unwrap"],
        box_width=parameters["box_width"],
        source=analysis._source,
    )


def get_time(analysis: Finished, quaternions: Floats, runs: NDArray[Any] | None) -> TimeAxis:
    """Return the time axis, for these labels of the runs; for one run if there are none yet."""
    parameters = analysis.parameters
    if runs is None:
        runs = np.broadcast_to(np.intp(0), len(quaternions))
    elif parameters.get("runs") == "given":
        runs = np.unique(runs, return_inverse=True)[1]
    return TimeAxis(
        analysis.frames,
        analysis.times,
        **parameters["time"],
        dt=parameters.get("dt"),
        quaternions=quaternions,
        runs=runs,
        given=parameters.get("runs") == "given",
        members=tuple(parameters.get("_members", ())),
    )


def upgrade(analysis: Finished) -> None:
    """Add to a loaded analysis what its release did not yet save."""
    results, parameters = analysis.results, analysis.parameters
    if "_fit_results" in parameters and "runs" not in results:
        q = results["quaternions"].reshape(len(analysis.frames), -1, 4)
        results["runs"] = find_runs(get_time(analysis, q, None))[0]
        parameters["_fit_results"].append("runs")
    if "_fit_results" in parameters and "anchored_rmsd" not in results:
        results["anchored_rmsd"] = results["rmsd"]  # so that there is a series
        poses = get_series(analysis)
        results["anchored_rmsd"] = per_frame(estimate_anchored_rmsd(poses), poses.bodies)
        parameters["_fit_results"].append("anchored_rmsd")
        parameters["anchored_rmsd"] = "estimated"


def put_members(analysis: Finished, times: Sequence[TimeAxis]) -> None:
    """Give an analysis the frames of several fits, one after another, with their clocks."""
    fields = "clock", "resolution", "joins", "restarts", "dt", "given"
    members: list[dict[str, Any]] = []
    clocks, shifted = {"stored"}, [times[0].times]
    for time in times:
        own = {"n_frames": len(time.frames), **{name: getattr(time, name) for name in fields}}
        members += time.members or [own]
        clocks.add("stored" if time.dt else time.clock)
    for before, time in pairwise(times):  # the clock goes on, as for chained files
        step = np.ptp(before.times) / max(len(before.times) - 1, 1)
        shifted.append(time.times - time.times.min() + shifted[-1].max() + step)
    analysis.frames = np.concatenate([time.frames for time in times])
    analysis.times = np.concatenate(shifted)
    clock = {"clock": worst_clock(clocks), "resolution": 0.0, "joins": [], "restarts": []}
    analysis.parameters |= {"time": clock, "dt": None, "runs": None, "_members": members}


def public(parameters: Mapping[str, Any]) -> dict[str, Any]:
    """Return the parameters that are not for the package's own use."""
    return {name: value for name, value in parameters.items() if not name.startswith("_")}


def put_shared(comparison: Finished, states: Finished) -> None:
    """Keep the analysis of the shared states within a comparison."""
    _put_within(comparison, "_shared", states)


def get_shared(comparison: Finished) -> tuple[dict[str, Any], Ints, Floats, dict[str, Any]]:
    """Return the results, frames, times and parameters of the shared states."""
    return _get_within(comparison, "_shared")


def put_anchor(analysis: Finished, fit: Finished | None) -> None:
    """Keep the fit of its anchor within an analysis of bonds or of solvent."""
    if fit is not None:
        _put_within(analysis, "_anchor", fit)


def get_anchor(analysis: Finished) -> tuple[dict[str, Any], Ints, Floats, dict[str, Any]] | None:
    """Return the results, frames, times and parameters of that fit, if there is one."""
    return _get_within(analysis, "_anchor") if "_anchor" in analysis.results else None


def _put_within(outer: Finished, key: str, inner: Finished) -> None:
    """Keep one analysis within another of the same frames and files."""
    outer.results[key] = dict(inner.results)
    outer.parameters[key] = {**inner.parameters, "files": None}


def _get_within(outer: Finished, key: str) -> tuple[dict[str, Any], Ints, Floats, dict[str, Any]]:
    parameters = {**outer.parameters[key], "files": outer.parameters["files"]}
    return outer.results[key], outer.frames, outer.times, parameters


def get_fit(analysis: Finished) -> dict[str, Any]:
    """Return the results of the fit alone."""
    return {name: analysis.results[name] for name in analysis.parameters["_fit_results"]}


def put_structure(results: Any, positions: Floats, points: Ints) -> None:
    """Keep where the points of `RigidDomains` lie, and which of its atoms they are."""
    results["_positions"], results["_points"] = positions, points


def get_structure(results: Any) -> tuple[Floats, NDArray[np.str_], Ints]:
    """Return the positions, names and domains of the points."""
    if "_positions" not in results:
        raise ValueError(
            "These domains were saved by an earlier release, without a structure to draw them on. "
            "Run the analysis again."
        )
    rows = results["_points"]
    return results["_positions"], results["atom_names"][rows], results["labels"][rows]


def put_pool(results: Any, pool: Pool, internal: InternalMotion) -> None:
    """Keep the replicas, less the first one's quaternions, and the internal motion."""
    results["_replicas"] = [replica._asdict() for replica in pool.replicas]
    results["_replicas"][0]["quaternions"] = None
    results["dt"], results["_intercept"] = pool.step, internal.fast
    results["_wobble"], results["wobble_time"] = internal.slow, internal.memory


def get_pool(analysis: Finished) -> tuple[Pool, InternalMotion]:
    """Undo `put_pool`."""
    poses, results = get_series(analysis), analysis.results
    first, *others = (Replica(**replica) for replica in results["_replicas"])
    replicas = [first._replace(quaternions=poses.followed), *others]
    slow = results.get("_wobble", np.zeros((3, 3))), results.get("wobble_time", 0.0)
    return Pool(poses, replicas, results["dt"]), InternalMotion(results["_intercept"], *slow)


def put_caveats(analysis: Finished, caveats: Sequence[Caveat]) -> list[Caveat]:
    """Fill in ``results.warnings``, and return the caveats in that order: each once, fit first."""
    distinct = {each.worded(): each for each in caveats}.values()
    caveats = sorted(distinct, key=lambda each: each.stage not in FIT_STAGES)
    analysis.results["warnings"] = [each.worded() for each in caveats]
    analysis.parameters["_fit_warnings"] = sum(each.stage in FIT_STAGES for each in caveats)
    analysis.parameters["_caveats"] = [
        [c.code, c.text, str(c.remedy), for_shell(c.remedy), [*c.results], [*c.bodies]]
        for c in caveats
    ]
    return caveats


def get_caveats(analysis: Finished) -> list[Caveat]:
    """Return a caveat for each of ``results.warnings``."""
    known, caveats = {}, []
    for code, text, python, shell, results, bodies in analysis.parameters.get("_caveats", ()):
        remedy = advise("[{python}|{shell}]", python=python, shell=shell)
        caveat = Caveat(code, text, remedy, tuple(results), tuple(bodies))
        known[caveat.worded()] = caveat
    for index, text in enumerate(analysis.results["warnings"]):
        code = "fit.saved" if index < analysis.parameters.get("_fit_warnings", 0) else "other.saved"
        code = next((old for start, old in _OLD_CODES.items() if text.startswith(start)), code)
        caveats.append(known.get(text, Caveat(code, text)))
    return caveats
