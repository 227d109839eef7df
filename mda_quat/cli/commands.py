"""The commands that analyse a trajectory: check, run, write, and tell."""

import os
import shlex
import tempfile
from argparse import Namespace
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

from mda_quat._caveats import collecting
from mda_quat._progress import showing, stage
from mda_quat.cli import console, inputs, outputs, products
from mda_quat.cli.analyses import Job, reference_file
from mda_quat.cli.products import Product
from mda_quat.cli.report import write_report
from mda_quat.io.format1 import get_caveats, put_caveats
from mda_quat.io.index_file import read_index
from mda_quat.report.summary import printable

_SELECTIONS = ("select", "index", "anchor", "anchors", "template")
_OF_FITTING = (
    *(*_SELECTIONS, "reference", "ref_frame", "weights", "compound", "symmetry"),
    *("anchor_symmetry", "start", "stop", "step", "no_unwrap", "parts", "begin", "end"),
)


def run(options: Namespace) -> None:
    """Run any subcommand but the demo."""
    name, overwrite = options.command, options.overwrite
    conditions = _conditions(options)
    given: list[str | None] = [file for names in conditions.values() for file in names]
    given += [options.index, reference_file(options), getattr(options, "runs", None)]
    files = [file for file in given if file is not None]
    inputs.check_files(files)
    suffixes = products.suffixes(options)
    fresh = options.output is None and not overwrite
    with outputs.output_folder(options.output or f"mda-quat-{name}", fresh=fresh) as folder:
        outputs.check_targets([folder / f"{name}{end}" for end in suffixes], files, overwrite)
        index = None if options.index is None else read_index(options.index)
        watched = console.shows_progress() and not options.quiet
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch, showing(watched):
            line = shlex.join(["mda-quat", *_without_destination(options.argv)])
            typed = {key: getattr(options, key) for key in _SELECTIONS if hasattr(options, key)}
            job = Job(options, index, Path(scratch), {"line": line, "folder": os.getcwd(), **typed})
            if getattr(options, "store", False):
                job.store = folder / f"{name}.npz"
            with collecting():
                analysis = job.analyse(conditions)
            paths = _write_all(analysis, options, folder, job.store)
    _tell(analysis, paths, options.quiet)


def _write_all(analysis: Any, options: Namespace, folder: Path, stored: Path | None) -> list[Path]:
    """Write the results first, and the table, which may take longest, last."""
    suffixes, failure = products.suffixes(options), None
    made: list[Product] = []
    with collecting() as caveats:
        try:
            made.extend(
                each for each in products.extras(analysis, options) if each.suffix in suffixes
            )
        except ValueError as error:  # as for a wrong --tilt: hours of reading are not lost to it
            failure = error
    put_caveats(analysis, list(dict.fromkeys([*get_caveats(analysis), *caveats])))
    save = (lambda path: None) if stored else analysis.save
    made.insert(0, Product(".npz", "all results; mda_quat.load opens it", save))
    table = [Product(".csv", "the table, for a spreadsheet", analysis.to_csv)] * (
        not options.no_csv
    )
    # Another run may have taken the names meanwhile.
    paths = dict(
        zip(
            suffixes,
            outputs.free_names(
                folder, options.command, suffixes, options.overwrite or bool(stored)
            ),
            strict=True,
        )
    )
    purposes = {paths[each.suffix].name: each.purpose for each in [made[0], *table, *made[1:]]}
    made += [Product(".html", "", partial(write_report, analysis, others=purposes)), *table]
    with collecting():
        for each in made:
            with stage(f"writing {paths[each.suffix].name}"):
                each.write(paths[each.suffix])
    if failure:
        raise ValueError(console.describe(failure) + f" The other results are in {folder}.")
    return [paths[suffix] for suffix in suffixes if suffix in [each.suffix for each in made]]


def _conditions(options: Namespace) -> dict[str, list[str]]:
    """Return the files of each condition. Other subcommands have one, without a name."""
    if not getattr(options, "condition", None):
        return {"": [options.topology, *options.trajectories]}
    conditions = {name: files for name, *files in options.condition}
    if len(conditions) < max(len(options.condition), 2) or not all(conditions.values()):
        raise ValueError(
            f"{options.command} needs two or more --condition, each with a name of its own "
            "and then its "
            f"files; got {'; '.join(map(shlex.join, options.condition))}."
        )
    for name, files in conditions.items():
        saved = [file.lower().endswith(".npz") for file in files]
        if Path(name).is_file() or any(saved) != all(saved):
            raise ValueError(
                "--condition takes a name, and then either a topology with its trajectories or "
                f"saved fits; got {shlex.join([name, *files])}."
            )
        if options.command == "survey" and saved[0]:
            raise ValueError(f"A survey reads trajectories, and no saved fits as in {name}.")
        if options.command == "compare" and not (saved[0] or options.select or options.parts):
            raise ValueError(f"Give the body with --select, as {name} is not of saved fits.")
        if saved[0] and (unused := [key for key in _OF_FITTING if getattr(options, key)]):
            raise ValueError(
                f"--{unused[0].replace('_', '-')} cannot change the saved fits of {name}. Leave it "
                "out, and compare saved fits only with saved fits."
            )
    return conditions


def _without_destination(argv: list[str]) -> Iterator[str]:
    """Drop ``-o`` and ``--overwrite``, so that a repeat is neither refused nor harms anything."""
    words = iter(argv)
    for word in words:
        if word in ("-o", "-qo", "--output"):
            next(words)
        elif word != "--overwrite" and not word.startswith(("-o", "-qo", "--output=")):
            yield word


def _tell(analysis: Any, paths: list[Path], quiet: bool) -> None:
    warnings = [caveat.worded(shell=True) for caveat in get_caveats(analysis)]
    if quiet:
        for warning in warnings:
            console.complain(f"warning: {warning}")
        return
    print(analysis._summary().to_text(warnings))
    print("\nWrote", *(f"  {printable(str(path))}" for path in paths), sep="\n")
