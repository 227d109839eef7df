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
from mda_quat.io.text import read_labels
from mda_quat.report.summary import printable

_CLASSES = {
    "fit": ("OrientationFit", ()),
    "states": ("OrientationDistribution", ("n_states", "translation", "temperature")),
    "dynamics": ("RotationalDynamics", ("viscosity", "temperature")),
    "compare": ("OrientationFit", ()),  # of each condition
    "domains": ("RigidDomains", ("n_domains", "level")),
}

_SELECTIONS = ("select", "index", "anchor", "template")
_OF_FITTING = (
    *(*_SELECTIONS, "reference", "ref_frame", "weights", "compound", "symmetry"),
    *("anchor_symmetry", "start", "stop", "step", "no_unwrap"),
)


def run(options: Namespace) -> None:
    """Run any subcommand but the demo."""
    name, overwrite = options.command, options.overwrite
    conditions = _conditions(options)
    given: list[str | None] = [file for names in conditions.values() for file in names]
    given += [options.index, _reference_file(options), getattr(options, "runs", None)]
    files = [file for file in given if file is not None]
    inputs.check_files(files)
    suffixes = [".npz", *[".csv"] * (not options.no_csv), *[".ndx"] * (name == "domains"), ".html"]
    fresh = options.output is None and not overwrite
    with outputs.output_folder(options.output or f"mda-quat-{name}", fresh=fresh) as folder:
        outputs.check_targets([folder / f"{name}{end}" for end in suffixes], files, overwrite)
        index = None if options.index is None else read_index(options.index)
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
            if name == "compare":
                analysis = _compare(options, conditions, index, Path(scratch))
            else:
                analysis = _analyse(options, conditions[""], index, Path(scratch))
        line = shlex.join(["mda-quat", *_without_destination(options.argv)])
        typed = {key: getattr(options, key) for key in _SELECTIONS if hasattr(options, key)}
        analysis.parameters["command"] = {"line": line, "folder": os.getcwd(), **typed}
        put_caveats(analysis, [*(index.caveats if index else []), *get_caveats(analysis)])
        # Another run may have taken the names meanwhile.
        paths = outputs.free_names(folder, name, suffixes, overwrite)
        for path in paths:
            _write(analysis, path, paths)
    _tell(analysis, paths, options.quiet)


def _conditions(options: Namespace) -> dict[str, list[str]]:
    """Return the files of each condition. Other subcommands have one, without a name."""
    if options.command != "compare":
        return {"": [options.topology, *options.trajectories]}
    conditions = {name: files for name, *files in options.condition}
    if len(conditions) < max(len(options.condition), 2) or not all(conditions.values()):
        raise ValueError(
            "compare needs two or more --condition, each with a name of its own and then its "
            f"files; got {'; '.join(map(shlex.join, options.condition))}."
        )
    for name, files in conditions.items():
        saved = [file.lower().endswith(".npz") for file in files]
        if Path(name).is_file() or any(saved) != all(saved):
            raise ValueError(
                "--condition takes a name, and then either a topology with its trajectories or "
                f"saved fits; got {shlex.join([name, *files])}."
            )
        if not saved[0] and not options.select:
            raise ValueError(f"Give the body with --select, as {name} is not of saved fits.")
        if saved[0] and (unused := [key for key in _OF_FITTING if getattr(options, key)]):
            raise ValueError(
                f"--{unused[0].replace('_', '-')} cannot change the saved fits of {name}. Leave it "
                "out, and compare saved fits only with saved fits."
            )
    return conditions


def _compare(
    options: Namespace, conditions: dict[str, list[str]], index: IndexFile | None, scratch: Path
) -> Any:
    fits, sizes = {}, set()
    for name, files in conditions.items():
        if files[0].lower().endswith(".npz"):
            fits[name] = [mq.load(file) for file in files]
            continue
        fits[name] = [fit := _analyse(options, files, index, scratch)]
        sizes.add(len(fit._source.universe.atoms))
        if index and len(sizes) > 1:
            raise ValueError(
                "One index file cannot number the atoms of unlike topologies. Use selections, or "
                'run "mda-quat fit" on each condition and compare the saved fits.'
            )
    both = mq.compare(
        fits, **{key: getattr(options, key) for key in (*_CLASSES["states"][1], "dt")}
    )
    names = [file for files in conditions.values() for file in files]
    both.parameters["files"] = {"topology": None, "trajectories": names}
    return both


def _analyse(options: Namespace, files: list[str], index: IndexFile | None, scratch: Path) -> Any:
    topology, *trajectories = files
    formats = options.format, options.topology_format
    universe = inputs.load_universe(scratch, topology, trajectories, *formats)
    bodies = [inputs.select(universe, text, index, "--select") for text in options.select]
    class_name, own = _CLASSES[options.command]
    arguments = {name: getattr(options, name) for name in (*own, "dt")}
    if getattr(options, "runs", None):
        arguments["runs"] = read_labels(options.runs)
    if len(bodies) > 1 and (options.command == "domains" or options.compound):
        what = "domains" if options.command == "domains" else "--compound"
        raise ValueError(f'{what} takes one --select, got {len(bodies)}. Join them with "or".')
    if options.command != "domains":
        shared = ("ref_frame", "weights", "compound", "symmetry", "anchor_symmetry")
        arguments |= {name: getattr(options, name) for name in shared}
        arguments |= _references(options, universe, index, scratch)
        if options.anchor is not None:
            arguments["anchor"] = inputs.select(universe, options.anchor, index, "--anchor")
    body = bodies if len(bodies) > 1 else bodies[0]
    analysis = getattr(mq, class_name)(body, unwrap=not options.no_unwrap, **arguments)
    analysis.run(**_how_to_run(options))
    # As they were typed, and not as their plain copies are called.
    analysis.parameters["files"] = {
        "topology": topology,
        "trajectories": trajectories or [topology],
    }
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
