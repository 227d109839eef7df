"""What anything that has results can do: show itself, and be saved."""

from os import PathLike
from typing import TYPE_CHECKING, Any, ClassVar, Self

from numpy.typing import NDArray

from mda_quat._arrays import Floats, Ints
from mda_quat.io import saving, tables
from mda_quat.report.results import AnalysisResults, require_finished
from mda_quat.report.summary import Summary
from mda_quat.trajectory.source import Source

if TYPE_CHECKING:
    import pandas

Part = dict[str, NDArray[Any]]


class Outcome:
    """A subclass gives ``_make_summary()``, ``_make_table()`` and ``plot()``."""

    _methods: ClassVar[tuple[str, ...]] = ("karney2007",)  # keys of citations.py
    _results_type: ClassVar[type[AnalysisResults]]
    _source: Source
    _verbose: bool

    results: AnalysisResults
    frames: Ints
    times: Floats
    n_frames: int
    #: The arguments, selections and input files, as plain JSON values.
    parameters: dict[str, Any]

    def summary(self) -> str:
        """Return the findings and the warnings as plain text; a notebook shows them as a table."""
        require_finished(self)
        return self._summary().to_text(self.results.warnings)

    def save(self, path: str | PathLike[str]) -> None:
        """Write all results to one ``.npz`` file, which `mda_quat.load` opens.

        Parameters
        ----------
        path : str or path
            A file of this name is replaced, and only once the new one is complete.
        """
        require_finished(self)
        saving.save(self, path)

    def to_csv(self, path: str | PathLike[str]) -> None:
        """Write the table as CSV, with units in the column names; for a fit, frame by frame.

        Parameters
        ----------
        path : str or path
            A file of this name is replaced, and only once the new one is complete.
        """
        require_finished(self)
        tables.write_csv(self._make_table(), path)

    def to_dataframe(self) -> "pandas.DataFrame":
        """Return the table of `to_csv`. Needs pandas."""
        require_finished(self)
        return tables.to_dataframe(self._make_table())

    def __repr__(self) -> str:
        if "warnings" not in self.results:
            return f"<{type(self).__name__}: no results yet, call .run()>"
        return self.summary()

    def _repr_html_(self) -> str | None:
        if "warnings" not in self.results:
            return None
        return self._summary().to_html(self.results.warnings)

    def _saved_results(self) -> dict[str, Any]:
        """Return the results as values that a file can hold; `_restore` takes them back."""
        return dict(self.results)

    @classmethod
    def _restore(
        cls, results: dict[str, Any], frames: Ints, times: Floats, parameters: dict[str, Any]
    ) -> Self:
        """Return an analysis that has these contents, and no trajectory."""
        self = cls.__new__(cls)
        self._source, self._verbose = Source(), False
        self.results, self.parameters = cls._results_type(results), parameters
        self.frames, self.times, self.n_frames = frames, times, len(frames)
        return self

    def _summary(self) -> Summary:
        """Return the account, with what the command has worked out besides."""
        summary = self._make_summary()
        summary.facts += [(label, text) for label, text in self.parameters.get("more_facts", ())]
        return summary

    def _make_summary(self) -> Summary:
        raise NotImplementedError

    def _make_table(self) -> Part:
        """Return named columns, ``(n_frames,)`` or broadcasting to ``(n_frames, n_bodies)``."""
        raise NotImplementedError
