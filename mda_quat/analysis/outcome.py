"""What every analysis does with its model: show it to the user, sum it up, and save it."""

from os import PathLike
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

from mda_quat._arrays import Floats, Ints
from mda_quat.analysis.registry import registered_name
from mda_quat.analysis.results import AnalysisResults
from mda_quat.io import saving, tables
from mda_quat.io.format1.layout import Layout, Views
from mda_quat.models.base import Model
from mda_quat.report.summary import Columns, Summary
from mda_quat.trajectory.source import Source

if TYPE_CHECKING:
    import pandas


class _Published(NamedTuple):
    """A model and the objects that were last shown to the user, kept to notice a replacement."""

    model: Model
    results: dict[str, Any]
    parameters: dict[str, Any]
    frames: Ints
    times: Floats

    def has_been_edited(self, views: Views) -> bool:
        """Return whether the user has put another object in the place of one of these."""
        if views.frames is not self.frames or views.times is not self.times:
            return True
        for before, now in ((self.results, views.results), (self.parameters, views.parameters)):
            if any(now.get(name, value) is not value for name, value in before.items()):
                return True
        return False


class Outcome:
    """Holds a model, and shows it as ``results``, ``parameters``, ``frames`` and ``times``.

    A subclass names its `_results_type` and its `_file_layout`, narrows the types of `results` and
    `_result_model`, and gives `_make_summary`, `_make_table` and ``plot``.
    """

    _results_type: ClassVar[type[AnalysisResults]]
    _file_layout: ClassVar[Layout[Any]]
    #: The papers behind the method, as keys of ``report/citations.py``.
    _methods: ClassVar[tuple[str, ...]] = ("karney2007",)

    _source: Source
    _verbose: bool
    _published: _Published | None = None

    results: AnalysisResults
    frames: Ints
    times: Floats
    n_frames: int
    #: The arguments, selections and input files, as plain JSON values.
    parameters: dict[str, Any]

    def summary(self) -> str:
        """Return the findings and the warnings as plain text; a notebook shows them as a table."""
        return self._summary().to_text(self.results.warnings)

    def save(self, path: str | PathLike[str]) -> None:
        """Write all results to one ``.npz`` file, which `mda_quat.load` opens.

        Parameters
        ----------
        path : str or path
            A file of this name is replaced, and only once the new one is complete.
        """
        saving.save(self._to_file(), path)

    def to_csv(self, path: str | PathLike[str]) -> None:
        """Write the table as CSV, with units in the column names; for a fit, frame by frame.

        Parameters
        ----------
        path : str or path
            A file of this name is replaced, and only once the new one is complete.
        """
        tables.write_csv(self._make_table(), path)

    def to_dataframe(self) -> "pandas.DataFrame":
        """Return the table of `to_csv`. Needs pandas."""
        return tables.to_dataframe(self._make_table())

    def __repr__(self) -> str:
        if not self._is_finished:
            return f"<{type(self).__name__}: no results yet, call .run()>"
        return self.summary()

    def _repr_html_(self) -> str | None:
        if not self._is_finished:
            return None
        return self._summary().to_html(self.results.warnings)

    def __getstate__(self) -> dict[str, Any]:
        # A pickle would hold every array twice. The model is read from the views again instead.
        return {**vars(self), "_published": None}

    @property
    def _is_finished(self) -> bool:
        return "warnings" in self.results

    @property
    def _result_model(self) -> Model:
        """The model, from which all methods, reports and plots work.

        It is read back from the views if the analysis was loaded, or if the user has replaced one
        of our results, for example by a smoothed one.
        """
        views = self._views()
        if self._published is None or self._published.has_been_edited(views):
            model = self._file_layout.read(views, self._source)
            self._published = _Published(
                model, dict(views.results), dict(views.parameters), views.frames, views.times
            )
        return self._published.model

    def _publish(self, model: Model) -> None:
        """Take a model, and put its views beside whatever the user has added to them."""
        views = self._file_layout.write(model)
        self.results.data.update(views.results)  # ``results.update`` would check every name.
        self.parameters.update(views.parameters)
        self.frames = views.frames
        self.times = views.times
        self.n_frames = len(views.frames)
        self._published = _Published(
            model, dict(views.results), views.parameters, views.frames, views.times
        )

    def _require_finished(self) -> None:
        if not self._is_finished:
            raise RuntimeError(f"{type(self).__name__} has no results yet: call .run() first.")

    def _views(self) -> Views:
        self._require_finished()
        return Views(self.results.data, self.parameters, self.frames, self.times)

    def _users_parameters(self) -> dict[str, Any]:
        """Return the parameters that a user has added. They pass on to analyses made from this."""
        ours = self._file_layout.parameter_names(self._result_model)
        return {name: value for name, value in self.parameters.items() if name not in ours}

    def _to_file(self) -> saving.SavedAnalysis:
        views = self._file_layout.to_file(self._views())
        return saving.SavedAnalysis(registered_name(type(self)), views)

    @classmethod
    def _empty(cls) -> Self:
        """Return an object with no trajectory and no results, without calling the constructor."""
        self = cls.__new__(cls)
        self._source = Source()
        self._verbose = False
        self.results = cls._results_type()
        self.parameters = {}
        return self

    @classmethod
    def _from_model(cls, model: Model) -> Self:
        """Return a finished analysis that has this model, and no trajectory."""
        self = cls._empty()
        self._publish(model)
        return self

    @classmethod
    def _from_file(cls, views: Views) -> Self:
        """Return a finished analysis that has the contents of a saved file."""
        views = cls._file_layout.from_file(views)
        self = cls._empty()
        self.results.data.update(views.results)
        self.parameters = views.parameters
        self.frames = views.frames
        self.times = views.times
        self.n_frames = len(views.frames)
        return self

    def _summary(self) -> Summary:
        """Return the summary, with the facts that the command has worked out besides."""
        summary = self._make_summary()
        summary.facts += self._result_model.origin.command_facts
        return summary

    def _make_summary(self) -> Summary:
        raise NotImplementedError

    def _make_table(self) -> Columns:
        """Return named columns, ``(n_frames,)`` or broadcasting to ``(n_frames, n_bodies)``."""
        raise NotImplementedError
