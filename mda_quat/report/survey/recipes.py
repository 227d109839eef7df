"""The line of Python and the command that give one finding alone."""

import shlex
from typing import Any

import numpy as np

from mda_quat._arrays import Floats, Ints

_SYMMETRY = ', symmetry="auto"', "--symmetry auto"
# The class, its further arguments and what is asked of it; the subcommand and its flags.
_RECIPES = {
    "hinge": ("OrientationFit", "", ".hinge()", "fit", "--hinge"),
    "helix": ("OrientationFit", "", '.tilt_spin("helix")', "fit", "--tilt helix"),
    "membrane": (
        "OrientationFit",
        "",
        '.tilt_spin("helix", {director})',
        "fit",
        "--tilt helix --director {numbers}",
    ),
    "flips": ("OrientationFit", _SYMMETRY[0], "", "fit", _SYMMETRY[1]),
    "states": ("OrientationDistribution", _SYMMETRY[0], "", "states", _SYMMETRY[1]),
    "torsion": ("OrientationDistribution", "", "", "states", ""),
    "pose": (
        *("OrientationDistribution", f"{_SYMMETRY[0]}, translation=True", ""),
        *("states", f"{_SYMMETRY[1]} --translation"),
    ),
}


def options(frames: Ints, n_frames: int, parameters: dict[str, Any]) -> tuple[str, str, str]:
    """Return the survey's own choices: for the class, for ``run`` and for the shell."""
    of_class = {"ref_frame": int(frames[0]) or None, "dt": parameters["dt"]}
    step = int(frames[1] - frames[0]) if len(frames) > 1 else 1
    of_run: dict[str, Any] = {"frames": "survey.frames"}
    if step > 0 and (np.diff(frames) == step).all():
        stop = int(frames[-1]) + 1 if frames[-1] + step < n_frames else None
        of_run = {"start": int(frames[0]) or None, "stop": stop, "step": step if step > 1 else None}
    flags = [
        f"--{k.replace('_', '-')} {v}"
        for k, v in (of_class | of_run).items()
        if v and k != "frames"
    ]
    flags += ["--no-unwrap"] * (not parameters["unwrap"])
    of_class |= {
        "unwrap": None if parameters["unwrap"] else "False",
        "runs": parameters["runs"] and "runs",
    }
    written = ([f"{k}={v}" for k, v in each.items() if v] for each in (of_class, of_run))
    return "".join(f", {each}" for each in next(written)), ", ".join(next(written)), " ".join(flags)


def alone(
    recipe: str, atoms: tuple[str, str | None], choices: tuple[str, str, str], normal: Floats | None
) -> tuple[str, str]:
    """Return Python for the Universe ``u``, and the command with ``{files}`` for its files."""
    kind, extra, asked, command, flags = _RECIPES[recipe]
    director = [0, 0, 1] if normal is None else (normal.round(3) + 0).tolist()
    python = f"mq.{kind}({_groups('u', *atoms)}{extra}{choices[0]}).run({choices[1]})"
    flags = flags.format(numbers=" ".join(map(str, director)))
    return python + asked.format(director=director), _command(command, atoms, flags, choices[2])


def compared(
    symmetric: bool, atoms: dict[str, list[tuple[str, str | None]]], choices: tuple[str, str, str]
) -> tuple[str, str]:
    """Return the same for conditions, whose Universes are ``systems[name]``, or a list there."""
    extra, flag = _SYMMETRY if symmetric else ("", "")
    entries = []
    for name, systems in atoms.items():
        places = [f"systems[{name!r}]" + f"[{k}]" * (len(systems) > 1) for k in range(len(systems))]
        fits = (
            f"mq.OrientationFit({_groups(place, *own)}{extra}{choices[0]}).run({choices[1]})"
            for place, own in zip(places, systems, strict=True)
        )
        entries.append(f"{name!r}: [{', '.join(fits)}]")
    first = next(iter(atoms.values()))[0]
    return f"mq.compare({{{', '.join(entries)}}})", _command("compare", first, flag, choices[2])


def _groups(universe: str, body: str, anchor: str | None) -> str:
    return (
        f'{universe}.select_atoms("{body}")'
        + f', anchor={universe}.select_atoms("{anchor}")' * bool(anchor)
    )


def _command(name: str, atoms: tuple[str, str | None], *flags: str) -> str:
    selections = shlex.join(["-s", atoms[0], *(["-a", atoms[1]] if atoms[1] else [])])
    return " ".join(filter(None, [f"mda-quat {name} {{files}}", selections, *flags]))
