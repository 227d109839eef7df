"""Scripts that show written structures in PyMOL."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from mda_quat._files import replacing
from mda_quat.molecules.ranges import ranges
from mda_quat.poses.coordinates import anchor_atoms
from mda_quat.poses.series import PoseSeries

# A PDB file has four digits for the number of a residue, and four letters for its name.
_PDB_RESID_LIMIT = 10_000
_PDB_RESNAME_WIDTH = 4

Color = Sequence[float]

_FEWEST_IN_CARTOON = 20  # residues


class PymolBody(NamedTuple):
    """How a script finds a body in the file of representative structures."""

    selection: str
    n_residues_shown: int  #: The residues in that file: those of the body and of its anchor.


def select_body(poses: PoseSeries, body: int) -> PymolBody:
    """Return PyMOL's selection of a body, in a file that holds it and its anchor."""
    bodies = poses.bodies
    rows = bodies.rows(body)
    atoms = poses.source.require("write structures").atoms[bodies.atom_indices[rows]]
    n_residues_shown = len(atoms.residues | anchor_atoms(poses, body).residues)
    if bodies.anchor is None:
        return PymolBody("all", n_residues_shown)
    resids = ranges(bodies.atom_resids[rows] % _PDB_RESID_LIMIT)
    selection = f"resi {resids.replace(' ', '+')}"
    resname = str(bodies.atom_resnames[rows][0])
    if atoms.n_residues == 1 and resname.isalnum():
        selection += f" and resn {resname[:_PDB_RESNAME_WIDTH]}"
    return PymolBody(selection, n_residues_shown)


def write_states_script(
    path: Path, structure: Path, colors: Sequence[Color], n_residues: int, body: str
) -> None:
    """Write a script that lays the models of a PDB file over each other, with `body` in colour."""
    lines = [
        *_opening(structure, "states", n_residues),
        "split_states states, prefix=model_",
        "delete states",
    ]
    for state, color in enumerate(colors):
        name = f"state_{state}"
        lines += [f"set_name model_{state + 1:04}, {name}", _color(f"color_{state}", color)]
        lines.append(f"color color_{state}, {name} and ({body})")
        lines += [f"hide everything, {name} and not ({body})"] * bool(state)
    _write(
        path,
        [*lines, f"show sticks, ({body}) and not hydrogens", f"orient {body}", f"zoom {body}, 5"],
    )


def write_hinge_script(
    path: Path, structure: Path, colors: Sequence[Color], n_residues: int
) -> None:
    """Write a script that shows the file of `mda_quat.plot.write_hinge` as a movie."""
    lines = _opening(structure, "hinge", n_residues)
    for body, color in enumerate(colors):
        lines += [
            _color(f"color_{body}", color),
            f"color color_{body}, b > {body + 0.5} and b < {body + 1.5}",
        ]
    _write(path, [*lines, "show sticks, resn AXS", "set stick_radius, 0.3", "orient"])


def _opening(structure: Path, name: str, n_residues: int) -> list[str]:
    shape = "cartoon" if n_residues >= _FEWEST_IN_CARTOON else "sticks"
    lines = [
        f"# In this folder: pymol {structure.with_suffix('.pml').name}",
        f"load {structure.name}, {name}",
    ]
    return [
        *lines,
        "bg_color white",
        "hide everything",
        f"show {shape}, not hydrogens",
        "color gray80",
    ]


def _color(name: str, color: Color) -> str:
    return f"set_color {name}, [{', '.join(f'{value:.3f}' for value in color[:3])}]"


def _write(path: Path, lines: list[str]) -> None:
    with replacing(path) as file:
        file.write(("\n".join(lines) + "\n").encode())
