"""The commands that analyse a trajectory: check, run, write, and tell."""

import os
import shlex
import tempfile
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import mda_quat as mq
from mda_quat.cli import console, inputs, outputs
from mda_quat.cli.report import write_report
from mda_quat.io.format1 import get_caveats, put_caveats
from mda_quat.io.index_file import IndexFile, read_index, write_index
from mda_quat.report.summary import printable

_CLASSES = {
    "fit": ("OrientationFit", ()),
    "states": ("OrientationDistribution", ("n_states", "translation", "temperature")),
    "dynamics": ("RotationalDynamics", ()),
    "domains": ("RigidDomains", ("n_domains", "level")),
}


def run(options: Namespace) -> None:
    """Run ``fit``, ``states``, ``dynamics`` or ``domains``."""
    name, overwrite = options.command, options.overwrite
    given = [options.topology, *options.trajectories, options.index, _reference_file(options)]
    files = [file for file in given if file is not None]
    inputs.check_files(files)
    suffixes = [".npz", *[".csv"] * (not options.no_csv), *[".ndx"] * (name == "domains"), ".html"]
    fresh = options.output is None and not overwrite
    with outputs.output_folder(options.output or f"mda-quat-{name}", fresh=fresh) as folder:
        outputs.check_targets([folder / f"{name}{end}" for end in suffixes], files, overwrite)
        index = None if options.index is None else read_index(options.index)
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
            analysis = _make_analysis(options, index, Path(scratch)).run(**_how_to_run(options))
        names = {
            "topology": options.topology,
            "trajectories": options.trajectories or [options.topology],
        }
        analysis.parameters["files"] = names  # as they were typed
        put_caveats(analysis, [*(index.caveats if index else []), *get_caveats(analysis)])
        # Another run may have taken the names meanwhile.
        paths = outputs.free_names(folder, name, suffixes, overwrite)
        for path in paths:
            _write(analysis, path, paths)
    _tell(analysis, paths, options.quiet)


def _make_analysis(options: Namespace, index: IndexFile | None, scratch: Path) -> Any:
    universe = inputs.load_universe(
        scratch, options.topology, options.trajectories, options.format, options.topology_format
    )
    bodies = [inputs.select(universe, text, index, "--select") for text in options.select]
    class_name, own = _CLASSES[options.command]
    arguments = {name: getattr(options, name) for name in (*own, "dt")}
    selections: dict[str, Any] = {"select": options.select, "index": options.index}
    if len(bodies) > 1 and (options.command == "domains" or options.compound):
        what = "domains" if options.command == "domains" else "--compound"
        raise ValueError(f'{what} takes one --select, got {len(bodies)}. Join them with "or".')
    if options.command != "domains":
        shared = ("ref_frame", "weights", "compound", "symmetry", "anchor_symmetry")
        arguments |= {name: getattr(options, name) for name in shared}
        arguments |= _references(options, universe, index, scratch)
        selections |= {"anchor": options.anchor, "template": options.template}
        if options.anchor is not None:
            arguments["anchor"] = inputs.select(universe, options.anchor, index, "--anchor")
    body = bodies if len(bodies) > 1 else bodies[0]
    analysis = getattr(mq, class_name)(body, unwrap=not options.no_unwrap, **arguments)
    line = shlex.join(["mda-quat", *_without_destination(options.argv)])
    analysis.parameters["command"] = {"line": line, "folder": os.getcwd(), **selections}
    return analysis


def _references(
    options: Namespace, universe: Any, index: IndexFile | None, scratch: Path
) -> dict[str, Any]:
    """Return the arguments that say what the bodies and the anchor are fitted to."""
    file = _reference_file(options)
    source = options.reference if file is None else inputs.load_universe(scratch, file)
    if options.template is None:
        return {"reference": source}
    if options.reference == "average":
        raise ValueError("--template cannot be taken from the average. Give one or the other.")
    if file is None:
        return {"reference": inputs.select(universe, options.template, index, "--template")}
    # The index file numbers the atoms of the topology, not those of this structure.
    template = inputs.select(source, options.template, None, f"In {file}, --template")
    return {"reference": template}


def _how_to_run(options: Namespace) -> dict[str, Any]:
    frames = {"start": options.start, "stop": options.stop, "step": options.step}
    verbose = console.shows_progress() and not options.quiet
    return {**frames, "verbose": verbose, "n_workers": options.workers}


def _without_destination(argv: list[str]) -> Iterator[str]:
    """Drop ``-o`` and ``--overwrite``, so that a repeat is neither refused nor harms anything."""
    words = iter(argv)
    for word in words:
        if word in ("-o", "-qo", "--output"):
            next(words)
        elif word != "--overwrite" and not word.startswith(("-o", "-qo", "--output=")):
            yield word


def _reference_file(options: Namespace) -> str | None:
    reference = getattr(options, "reference", None)
    return None if reference == "average" else reference


def _write(analysis: Any, path: Path, paths: list[Path]) -> None:
    if path.suffix == ".npz":
        analysis.save(path)
    elif path.suffix == ".csv":
        analysis.to_csv(path)
    elif path.suffix == ".ndx":
        domains = enumerate(analysis.results.domains)
        write_index(path, {f"domain_{label}": atoms.indices for label, atoms in domains})
    else:
        write_report(analysis, path, [other for other in paths if other != path])


def _tell(analysis: Any, paths: list[Path], quiet: bool) -> None:
    warnings = [caveat.worded(shell=True) for caveat in get_caveats(analysis)]
    if quiet:
        for warning in warnings:
            console.complain(f"warning: {warning}")
        return
    print(analysis._make_summary().to_text(warnings))
    print("\nWrote", *(f"  {printable(str(path))}" for path in paths), sep="\n")
