"""One file for each subcommand that analyses a trajectory. A file here needs no other entry.

Each file defines ``SUBCOMMAND``. All are imported to build ``--help``, which must be quick, so they
import NumPy, MDAnalysis and the rest of the package only inside the methods that do the work.
"""

import pkgutil
from importlib import import_module

from mda_quat.cli.subcommand import Subcommand


def all_subcommands() -> dict[str, Subcommand]:
    """Return the subcommands by their names, in the order in which the help lists them."""
    modules = [import_module(f"{__name__}.{file.name}") for file in pkgutil.iter_modules(__path__)]
    subcommands: list[Subcommand] = [module.SUBCOMMAND for module in modules]
    subcommands.sort(key=lambda subcommand: subcommand.place_in_help)
    return {subcommand.name: subcommand for subcommand in subcommands}
