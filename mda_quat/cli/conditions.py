"""The option ``--condition``, with which a survey or a comparison is given several systems."""

import shlex
from argparse import Namespace
from pathlib import Path

from mda_quat.cli.common_options import AddArgument


def add_conditions(add: AddArgument, *, files: str, required: bool) -> None:
    """Add ``--condition``. `files` says in the help what may follow the name."""
    add(
        "-c",
        "--condition",
        metavar=("NAME", "FILE"),
        nargs="+",
        action="append",
        required=required,
        help=f"a name, then {files}; the first condition is the baseline",
    )


def read_conditions(options: Namespace) -> dict[str, list[str]]:
    """Return the files of each condition, by its name."""
    conditions = {name: files for name, *files in options.condition}
    names_are_distinct = len(conditions) == len(options.condition)
    if len(conditions) < 2 or not names_are_distinct or not all(conditions.values()):
        typed = "; ".join(shlex.join(words) for words in options.condition)
        raise ValueError(
            f"{options.command} needs two or more --condition, each with a name of its own and "
            f"then its files; got {typed}."
        )
    for name, files in conditions.items():
        mixes_kinds = len({is_saved_analysis(file) for file in files}) > 1
        # A name that is a file means that the name was left out.
        if Path(name).is_file() or mixes_kinds:
            raise ValueError(
                "--condition takes a name, and then either a topology with its trajectories or "
                f"saved fits; got {shlex.join([name, *files])}."
            )
    return conditions


def is_saved_analysis(file: str) -> bool:
    """Return whether a file holds saved results, and not coordinates."""
    return file.lower().endswith(".npz")
