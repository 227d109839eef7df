"""Finding the kinds of finding, which are the files in the folder ``kinds``."""

import pkgutil
from collections.abc import Iterable
from importlib import import_module
from typing import Any

from mda_quat.survey import kinds
from mda_quat.survey.kind import Kind, KindStyle


def all_kinds() -> list[Kind[Any]]:
    """Return all kinds of finding, in the order in which a report lists them."""
    discovered = []
    for module in pkgutil.iter_modules(kinds.__path__):
        # Editors and file systems leave hidden copies of files beside them.
        if module.name.isidentifier():
            discovered.append(import_module(f"{kinds.__name__}.{module.name}").KIND)
    return sorted(discovered, key=lambda kind: (kind.style.listing_order, kind.name))


def styles_of(names: Iterable[str]) -> dict[str, KindStyle]:
    """Return the style of each kind that is named, in the order in which a report lists them.

    A file from a later release may name a kind that is unknown here. It gets a plain style.
    """
    wanted = set(names)
    styles = {kind.name: kind.style for kind in all_kinds() if kind.name in wanted}
    for name in sorted(wanted - set(styles)):
        styles[name] = KindStyle(singular=name, plural=f"{name} parts", activity="reported")
    return styles
