"""What a release promises, as plain values: ``python -m tests.release.record FOLDER``.

A record is made once, with the code of that release, and is never written again.
"""

import contextlib
import inspect
import io
import json
import re
import sys
import tempfile
import warnings
from collections.abc import Mapping
from pathlib import Path

import MDAnalysis as mda
import numpy as np
from MDAnalysisTests.datafiles import DCD, PSF, TPR, XTC

import mda_quat as mq
from mda_quat.cli import main
from tests.helpers import CORE, LID, NMP, PHE_BACKBONE, RING

STEM = "resname PHE and name CA CB CG"
COMMANDS = ("demo", "fit", "states", "dynamics", "domains")
MOST_NUMBERS = 120  # that are kept of one array, evenly spread


def public_objects():
    """Yield the dotted name and the object of everything that is exported."""
    for name in mq.__all__:
        found = getattr(mq, name)
        if inspect.ismodule(found):
            yield from ((f"{name}.{inner}", getattr(found, inner)) for inner in found.__all__)
        else:
            yield name, found


def arguments(function):
    """Return [name, kind, default] for each argument."""
    return [
        [each.name, each.kind.name, None if each.default is each.empty else repr(each.default)]
        for each in inspect.signature(function).parameters.values()
    ]


def is_ours(found):
    found = getattr(found, "fget", getattr(found, "func", found))
    return getattr(found, "__module__", "").startswith("mda_quat")


def describe(name, found):
    """Yield the name and the description of an object, and of each of its members."""
    if not inspect.isclass(found):
        yield name, {"arguments": arguments(found)} if callable(found) else {}
        return
    exported = [getattr(mq, each) for each in mq.__all__]
    bases = [b.__name__ for b in found.__mro__[1:] if b in exported or not is_ours(b)]
    made = {} if issubclass(found, Exception) else {"arguments": arguments(found)}
    yield name, {"bases": bases, **made}
    for member in dir(found):
        value = getattr(found, member)
        if not member.startswith(("_", "set_")) and is_ours(value):
            yield from describe(f"{name}.{member}", value)


def run_analyses():
    """Return finished analyses of real trajectories, by name."""
    peptide, adk, solvated = mq.data.peptide(), mda.Universe(PSF, DCD), mda.Universe(TPR, XTC)
    ring, stem, backbone = map(peptide.select_atoms, (RING, STEM, PHE_BACKBONE))
    core, lid, nmp = map(adk.select_atoms, (CORE, LID, NMP))
    waters = solvated.select_atoms("resname SOL and not name MW").residues[:40].atoms
    waters = waters.select_atoms("not name MW")
    halves = [mq.OrientationFit(ring).run(start, start + 2000) for start in (0, 2000)]
    return {
        "ring": mq.OrientationFit(ring, anchor=stem, symmetry="auto").run(),
        "flexible": mq.OrientationFit(peptide.select_atoms("not name H*")).run(),
        "hinges": mq.OrientationFit([lid, nmp], anchor=core, weights="mass").run(),
        "average": mq.OrientationFit(lid, "average", anchor=core).run(step=2),
        "broken": mq.OrientationFit(
            solvated.select_atoms(LID), anchor=solvated.select_atoms(CORE)
        ).run(),
        "waters": mq.OrientationDistribution(
            waters, waters[:3], compound="residues", symmetry="auto"
        ).run(),
        "rotamers": mq.OrientationDistribution(stem, anchor=backbone, temperature=420).run(),
        "poses": mq.OrientationDistribution(stem, anchor=backbone, translation=True).run(step=4),
        "tumbling": mq.RotationalDynamics(ring).run(),
        "replicas": mq.RotationalDynamics.from_fit(halves),
        "domains": mq.RigidDomains(adk.select_atoms("name CA")).run(),
        "residues": mq.ResidueFrames(adk.atoms).run(step=10),
    }


def call_methods(runs):
    """Return what the methods of some of the analyses give, by name."""
    ring, hinges, replicas = runs["ring"], runs["hinges"], runs["replicas"]
    return {
        "axis_angle": dict(zip(("axis", "angle"), ring.axis_angle(), strict=True)),
        "screw_axes": hinges.screw_axes()._asdict(),
        "hinge": vars(hinges.hinge()),
        "lone_hinge": vars(runs["broken"].hinge(n_residues=4)),
        "tilt_spin": hinges.tilt_spin("long", [0, 0, 1], unwrap=True)._asdict(),
        "euler_angles": runs["tumbling"].euler_angles("ZYX")[1:],
        "body_vectors": runs["waters"].body_vectors(("OW", "HW1 HW2")),
        "order_parameters": ring.order_parameters(("CG", "CZ"))._asdict(),
        "angular_velocity": hinges.angular_velocity("body"),
        "relative_orientation": hinges.relative_orientation(0),
        "correlation": replicas.correlation("normal"),
        "model_correlation": replicas.model_correlation("long", 1),
        "correlation_time": replicas.correlation_time("normal")._asdict(),
    }


def flatten(value, name):
    """Yield a path and an array for all that is public in nested results."""
    if isinstance(value, mq.TurnMixture):
        value = {key: each for key, each in vars(value).items() if key.endswith("_")}
    if isinstance(value, list):
        value = dict(enumerate(value))
    if isinstance(value, Mapping):
        for key, each in value.items():
            if key != "warnings" and not str(key).startswith("_"):
                yield from flatten(each, f"{name}/{key}")
    else:
        yield name, np.asarray("None" if value is None else getattr(value, "indices", value))


def numbers(runs):
    """Return the shape, the kind and a sample of every result."""
    found = {
        name: {**run.results, "frames": run.frames, "times": run.times}
        for name, run in runs.items()
    }
    return {
        path: {
            "shape": list(array.shape),
            "kind": array.dtype.kind,
            "values": array.ravel()[:: 1 + array.size // MOST_NUMBERS].tolist(),
        }
        for path, array in flatten({**found, "methods": call_methods(runs)}, "")
    }


def interface(runs):
    """Return the public names with their arguments, what the analyses hold, and the command."""
    return {
        "names": dict(pair for each in public_objects() for pair in describe(*each)),
        "parameters": {
            name: sorted(key for key in run.parameters if not key.startswith("_"))
            for name, run in runs.items()
        },
        "columns": {name: list(run.to_dataframe().columns) for name, run in runs.items()},
        "warnings": {name: len(run.results.warnings) for name, run in runs.items()},
        "flags": {command: flags(command) for command in COMMANDS},
        "files": {command: files(command) for command in COMMANDS[1:]},
    }


def flags(command):
    """Return the flags that the help of a subcommand lists."""
    with contextlib.redirect_stdout(io.StringIO()) as text:
        main([command, "--help"])
    entries = re.findall(r"^  (-\S.*?)(?:  |$)", text.getvalue(), re.M)
    return sorted(flag for entry in entries for flag in re.findall(r"(?<!\S)--?[\w-]+", entry))


def files(command):
    """Return the files that a subcommand writes."""
    inputs = [str(mq.data.TOPOLOGY), str(mq.data.TRAJECTORY), "--stop", "200", "-q"]
    with tempfile.TemporaryDirectory() as folder:
        main([command, *inputs, "-s", RING, "-o", folder])
        return sorted(path.name for path in Path(folder).iterdir())


def write(path, record):
    """Write JSON with a line for each entry."""
    lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in record.items())
    with path.open("x") as file:
        file.write("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    folder, finished = Path(sys.argv[1]), run_analyses()
    folder.mkdir()
    promised = interface(finished)
    write(folder / "names.json", promised.pop("names"))
    write(folder / "outputs.json", promised)
    write(folder / "numbers.json", numbers(finished))
