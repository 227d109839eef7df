"""The base class of every analysis' ``results``."""

import inspect
from functools import cache
from typing import TYPE_CHECKING, Any

from mda_quat.analysis.mdanalysis_types import Results


class AnalysisResults(Results):
    """The results of an analysis. The analysis has finished once they hold `warnings`.

    A subclass declares the names and the types of its results, for editors and type checkers. The
    docstring of its analysis says what they mean.
    """

    warnings: list[str]

    def __missing__(self, name: str) -> Any:
        raise KeyError(name if "warnings" in self else _not_yet(name))

    if not TYPE_CHECKING:  # A type checker that saw this method would accept any attribute.

        def __getattr__(self, name: str) -> Any:
            if name != "data" and name not in self and "warnings" not in self:
                raise AttributeError(_not_yet(name))
            return super().__getattr__(name)

    def __dir__(self) -> list[str]:
        names = (name for name in self if isinstance(name, str) and not name.startswith("_"))
        return [*super().__dir__(), *names]

    def _validate_key(self, key: str) -> None:
        # MDAnalysis refuses a name that dir() lists, and here that includes the results so far.
        if key not in self.data:
            super()._validate_key(key)


@cache
def result_names(results_type: type[AnalysisResults]) -> frozenset[str]:
    """Return the names of the public results that a class declares or inherits."""
    return frozenset(
        name for base in results_type.__mro__ for name in inspect.get_annotations(base)
    )


def _not_yet(name: str) -> str:
    return f"There is no result {name!r} yet: call .run() first. A subclass finds it in _conclude."
