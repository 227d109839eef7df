"""The steps of every subcommand: check the files, run the analysis, write, and print."""

import os
import shlex
import tempfile
from argparse import Namespace
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

from mda_quat._caveats import collecting
from mda_quat._progress import progress_stage, show_progress
from mda_quat.analysis.outcome import Outcome
from mda_quat.cli import console, inputs, outputs
from mda_quat.cli.common_options import reference_file
from mda_quat.cli.html_report import drawing_report, ending_of
from mda_quat.cli.job import Job
from mda_quat.cli.subcommand import OutputFile, Subcommand
from mda_quat.io.index_file import read_index
from mda_quat.report.summary import printable
from mda_quat.running.origin import CommandLine, Fact


def run(subcommand: Subcommand, options: Namespace, argv: list[str]) -> None:
    """Run a subcommand. Its input and output paths are checked before a trajectory is read."""
    name = subcommand.name
    conditions = subcommand.input_files(options)
    input_files = [file for files in conditions.values() for file in files]
    other_inputs = (options.index, reference_file(options), options.runs)
    input_files += [file for file in other_inputs if file is not None]
    inputs.check_files(input_files)

    needs_new_folder = options.output is None and not options.overwrite
    folder_name = options.output or f"mda-quat-{name}"
    with outputs.output_folder(folder_name, fresh=needs_new_folder) as folder:
        targets = [folder / f"{name}{suffix}" for suffix in subcommand.suffixes(options)]
        outputs.check_targets(targets, input_files, options.overwrite)
        index = None if options.index is None else read_index(options.index)
        with (
            tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch,
            show_progress(console.shows_progress() and not options.quiet),
        ):
            job = Job(
                options=options,
                conditions=conditions,
                index=index,
                scratch=Path(scratch),
                command=_record_command(options, argv),
                store=folder / f"{name}.npz" if options.store else None,
            )
            with collecting():  # The warnings are printed with the summary.
                analysis = subcommand.analyse(job)
            paths = _write_files(subcommand, analysis, options, folder)
    _print_outcome(analysis, paths, options.quiet)


def _record_command(options: Namespace, argv: list[str]) -> CommandLine:
    typed = vars(options)
    selections = {"select": options.select, "index": options.index}
    if "anchors" in typed:
        selections["anchor"] = options.anchors[-1] if options.anchors else None
        selections["anchors"] = options.anchors
    if "template" in typed:
        selections["template"] = options.template
    line = shlex.join(["mda-quat", *_without_destination(argv)])
    return CommandLine(line, os.getcwd(), selections)


def _without_destination(argv: list[str]) -> Iterator[str]:
    """Drop ``-o`` and ``--overwrite``, so that a repeat is neither refused nor harms anything."""
    words = iter(argv)
    for word in words:
        if word in ("-o", "-qo", "--output"):
            next(words)
        elif word != "--overwrite" and not word.startswith(("-o", "-qo", "--output=")):
            yield word


def _write_files(
    subcommand: Subcommand, analysis: Outcome, options: Namespace, folder: Path
) -> list[Path]:
    """Write the results first, and the table, which may take longest, last. Return the paths."""
    suffixes = subcommand.suffixes(options)
    extra_files, failure = _work_out_extras(subcommand, analysis, options)
    extra_files = [file for file in extra_files if file.suffix in suffixes]
    results = OutputFile(".npz", "all results; mda_quat.load opens it", analysis.save)
    tables = []
    if not options.no_csv:
        tables.append(OutputFile(".csv", "the table, for a spreadsheet", analysis.to_csv))

    # Another command may have taken the names since they were checked, so they are chosen again.
    # With --store our own file of results is there already, and the others must share its name.
    may_replace = options.overwrite or options.store
    free_paths = outputs.free_names(folder, subcommand.name, suffixes, may_replace)
    paths = dict(zip(suffixes, free_paths, strict=True))
    purposes = {paths[file.suffix].name: file.purpose for file in (results, *tables, *extra_files)}
    report = OutputFile(".html", "", partial(_write_report, subcommand, analysis, purposes))

    files = [results, *extra_files, report, *tables]
    with collecting():
        for file in files:
            if file is results and options.store:
                continue  # The run has written it.
            with progress_stage(f"writing {paths[file.suffix].name}"):
                file.write(paths[file.suffix])
    if failure is not None:
        raise ValueError(console.describe(failure) + f" The other results are in {folder}.")
    written = {file.suffix for file in files}
    return [path for suffix, path in paths.items() if suffix in written]


def _work_out_extras(
    subcommand: Subcommand, analysis: Outcome, options: Namespace
) -> tuple[list[OutputFile], ValueError | None]:
    """Return a subcommand's further files, and add its facts and caveats to the analysis.

    An error, as from a wrong ``--tilt``, is returned and not raised, so that the results of hours
    of reading are written all the same.
    """
    files = []
    facts: list[Fact] = []
    failure = None
    with collecting() as caveats:
        try:
            for output in subcommand.extra_output(analysis, options):
                if isinstance(output, OutputFile):
                    files.append(output)
                else:
                    facts.append(output)
        except ValueError as error:
            failure = error
    if facts or caveats:
        model = analysis._result_model.with_caveats(*caveats)
        analysis._publish(replace(model, origin=replace(model.origin, command_facts=tuple(facts))))
    return files, failure


def _write_report(
    subcommand: Subcommand, analysis: Outcome, purposes: dict[str, str], path: Path
) -> None:
    with drawing_report():
        subcommand.write_report(analysis, path, ending_of(analysis, purposes))


def _print_outcome(analysis: Outcome, paths: list[Path], quiet: bool) -> None:
    warnings = [caveat.worded(shell=True) for caveat in analysis._result_model.caveats]
    if quiet:
        for warning in warnings:
            console.complain(f"warning: {warning}")
        return
    print(analysis._summary().to_text(warnings))
    print("\nWrote")
    for path in paths:
        print(f"  {printable(str(path))}")
