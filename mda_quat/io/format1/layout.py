"""How a model is laid out as ``results`` and ``parameters``, and what all layouts share."""

import contextlib
from collections.abc import Collection, Iterable, Mapping, MutableMapping
from dataclasses import fields
from typing import Any, Generic, NamedTuple, TypeVar, get_type_hints

import numpy as np
from MDAnalysis.analysis.results import Results

from mda_quat._arrays import Floats, Ints
from mda_quat._caveat_codes import RULES, To
from mda_quat._caveats import Caveat, advise, for_shell
from mda_quat.models.base import Model
from mda_quat.running.origin import CommandLine, Fact, InputFiles, Origin
from mda_quat.trajectory.clock import Clock
from mda_quat.trajectory.source import Source
from mda_quat.trajectory.time_axis import MemberClock, check_dt
from mda_quat.trajectory.timeline import Timeline

M = TypeVar("M", bound=Model)
T = TypeVar("T")

# Any analysis may have these parameters.
_COMMON_PARAMETERS = (
    "dt",
    "time",
    "files",
    "command",
    "more_facts",
    "_members",
    "_fit_warnings",
    "_caveats",
)
# The first release saved warnings without codes. These are the beginnings of those that must still
# pass on to the right places.
_CODES_OF_EARLY_WARNINGS = {
    "Replica ": "pool.replica",
    "The references of ": "pool.unlike",
    "The coordinates are in memory": "clock.default",
    "The time step of the coordinates in memory": "clock.rounded",
}


class Views(NamedTuple):
    """The four attributes of a finished analysis that users see and that a file holds."""

    results: MutableMapping[str, Any]
    parameters: dict[str, Any]
    frames: Ints
    times: Floats


class Layout(Generic[M]):
    """Makes the views of one kind of model, and makes the model again from its views.

    A subclass gives `results_of`, `parameters_of` and `read`. The origin and the caveats, which all
    models have, are written here, and are read by `read_origin` and `read_caveats`.
    """

    def write(self, model: M) -> Views:
        """Return the views of a model. They share its arrays, and users may write to them."""
        results = {name: _unlocked(value) for name, value in self.results_of(model).items()}
        results["warnings"] = [caveat.worded() for caveat in model.caveats]
        parameters = _origin_parameters(model.origin)
        parameters.update(self.parameters_of(model))
        parameters.update(_caveat_parameters(model.caveats))
        timeline = model.timeline
        return Views(results, parameters, _unlocked(timeline.frames), _unlocked(timeline.times))

    def parameter_names(self, model: M) -> set[str]:
        """Return the names of the parameters that are ours, and so not a user's own."""
        return {*_COMMON_PARAMETERS, *self.parameters_of(model)}

    def results_of(self, model: M) -> dict[str, Any]:
        """Return the results that are particular to this kind of model."""
        raise NotImplementedError

    def parameters_of(self, model: M) -> dict[str, Any]:
        """Return the parameters that are particular to this kind of model."""
        raise NotImplementedError

    def read(self, views: Views, source: Source) -> M:
        """Return the model behind some views, whose atoms, if any, are those of `source`."""
        raise NotImplementedError

    def to_file(self, views: Views) -> Views:
        """Return the views with only such values as a file can hold."""
        return views

    def from_file(self, views: Views) -> Views:
        """Undo `to_file`, and add what the release that wrote the file did not yet save."""
        return views


class FieldLayout(Layout[M]):
    """The layout of a model that needs no special one, as a new analysis will usually not.

    Each field of the model's ``options`` is a parameter, and each other field is a result, under
    its own name. The name of a `private` field gets an underscore in front.
    """

    def __init__(self, model_type: type[M], private: Collection[str] = ()) -> None:
        self._model_type = model_type
        not_results = {"options", *(field.name for field in fields(Model))}
        self._keys = {
            field.name: f"_{field.name}" if field.name in private else field.name
            for field in fields(model_type)
            if field.name not in not_results
        }

    def results_of(self, model: M) -> dict[str, Any]:
        """Return the fields of the model."""
        return {key: getattr(model, name) for name, key in self._keys.items()}

    def parameters_of(self, model: M) -> dict[str, Any]:
        """Return the fields of the model's options."""
        return write_fields(vars(model)["options"])

    def read(self, views: Views, source: Source) -> M:
        """Return the model. A field that an earlier release did not save keeps its default."""
        values = {
            name: views.results[key] for name, key in self._keys.items() if key in views.results
        }
        options_type = get_type_hints(self._model_type)["options"]
        values["options"] = read_fields(options_type, views.parameters)
        return self._model_type(origin=read_origin(views), caveats=read_caveats(views), **values)


def write_fields(record: Any) -> dict[str, Any]:
    """Return the fields of a dataclass by their names."""
    return {field.name: getattr(record, field.name) for field in fields(record)}


def as_results(record: Any) -> Results:
    """Return a dataclass as the nested ``Results`` that users see."""
    return Results({name: _unlocked(value) for name, value in write_fields(record).items()})


def read_fields(record_type: type[T], values: Mapping[str, Any]) -> T:
    """Return a dataclass whose fields are taken from `values`, or else keep their defaults."""
    names = [field.name for field in fields(record_type)]  # type: ignore[arg-type]
    return record_type(**{name: values[name] for name in names if name in values})


def read_origin(views: Views) -> Origin:
    """Return the frames, the clock, the files and the command that some views record."""
    parameters = views.parameters
    clock = parameters["time"]
    timeline = Timeline(
        frames=views.frames,
        times=views.times,
        clock=Clock(clock["clock"], clock["resolution"], clock["joins"], clock["restarts"]),
        dt=check_dt(parameters.get("dt")),
        members=tuple(MemberClock(**member) for member in parameters.get("_members", ())),
    )
    files = parameters["files"]
    command = None
    if "command" in parameters:
        selections = dict(parameters["command"])
        command = CommandLine(selections.pop("line"), selections.pop("folder"), selections)
    facts = tuple(Fact(*fact) for fact in parameters.get("more_facts", ()))
    if timeline.members:
        # An earlier release saved the facts of the first pooled fit as if they held for all.
        facts = ()
    return Origin(
        timeline, InputFiles(files["topology"], tuple(files["trajectories"])), command, facts
    )


def read_caveats(views: Views) -> tuple[Caveat, ...]:
    """Return a caveat for each of the warnings among the results."""
    saved = {}
    for code, text, python, shell, results, bodies in views.parameters.get("_caveats", ()):
        remedy = advise("[{python}|{shell}]", python=python, shell=shell)
        caveat = Caveat(code, text, remedy, tuple(results), tuple(bodies))
        if code in RULES:
            saved[caveat.worded()] = caveat

    # A model puts the caveats about its fit first, so their number tells which they are.
    n_about_fit = views.parameters.get("_fit_warnings", 0)
    caveats = []
    for index, text in enumerate(views.results["warnings"]):
        if text in saved:
            caveats.append(saved[text])
        else:
            caveats.append(_caveat_without_code(text, is_about_fit=index < n_about_fit))
    return tuple(caveats)


def nested_parameters(inner: Views) -> dict[str, Any]:
    """Return the parameters of an analysis that is kept inside another of the same files."""
    return {**inner.parameters, "files": None}


def read_nested(outer: Views, key: str) -> Views:
    """Return the views of the analysis that is kept inside another, under `key`."""
    parameters = {**outer.parameters[key], "files": outer.parameters["files"]}
    return Views(outer.results[key], parameters, outer.frames, outer.times)


def _caveat_without_code(text: str, is_about_fit: bool) -> Caveat:
    for beginning, code in _CODES_OF_EARLY_WARNINGS.items():
        if text.startswith(beginning):
            return Caveat(code, text)
    if is_about_fit:
        return Caveat("fit.saved", text)
    return Caveat("other.saved", text)


def _origin_parameters(origin: Origin) -> dict[str, Any]:
    timeline = origin.timeline
    parameters: dict[str, Any] = {
        "dt": timeline.dt,
        "time": {
            "clock": timeline.clock.kind,
            "resolution": timeline.clock.resolution,
            "joins": list(timeline.clock.joins),
            "restarts": list(timeline.clock.restarts),
        },
        "files": {
            "topology": origin.files.topology,
            "trajectories": list(origin.files.trajectories),
        },
    }
    if timeline.members:
        parameters["_members"] = [member._asdict() for member in timeline.members]
    if origin.command is not None:
        command = origin.command
        parameters["command"] = {"line": command.line, "folder": command.folder}
        parameters["command"].update(command.selections)
    if origin.command_facts:
        parameters["more_facts"] = [list(fact) for fact in origin.command_facts]
    return parameters


def _caveat_parameters(caveats: Iterable[Caveat]) -> dict[str, Any]:
    rows = []
    n_about_fit = 0
    for caveat in caveats:
        remedies = [str(caveat.remedy), for_shell(caveat.remedy)]
        rows.append([caveat.code, caveat.text, *remedies, [*caveat.results], [*caveat.bodies]])
        n_about_fit += caveat.passes_to(To.FROM_FIT)
    return {"_fit_warnings": n_about_fit, "_caveats": rows}


def _unlocked(value: Any) -> Any:
    """Return a writeable view of a model's read-only array. Anything else is returned as it is."""
    if not isinstance(value, np.ndarray) or value.flags.writeable:
        return value
    if any(
        stride == 0 and size > 1 for stride, size in zip(value.strides, value.shape, strict=True)
    ):
        return value.copy()  # The elements of a broadcast array share their memory.
    view = value.view()
    with contextlib.suppress(ValueError):  # An array that is mapped from a file stays read-only.
        view.flags.writeable = True
    return view
