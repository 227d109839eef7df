"""Looking up the analyses that ``mda_quat/__init__.py`` registers."""

from importlib import import_module
from typing import Any

# The package is looked up by its name because it imports this layer, and not the other way round.
_PACKAGE = "mda_quat"


def analysis_names() -> tuple[str, ...]:
    """Return the names of all analyses. These are the only classes that a saved file can name."""
    return tuple(import_module(_PACKAGE)._ANALYSES)


def analysis_class(name: str) -> Any:
    """Return the class of a registered analysis."""
    return getattr(import_module(_PACKAGE), name)


def registered_name(analysis_type: type) -> str:
    """Return the name of a registered class, or of the one that a user's subclass extends."""
    names = analysis_names()
    for base in analysis_type.__mro__:
        if base.__name__ in names and base is analysis_class(base.__name__):
            return base.__name__
    raise TypeError(f"Only {', '.join(names)} can be saved, got {analysis_type.__name__}.")
