"""Scripts that show written structures in PyMOL."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from mda_quat._files import atomic_write
from mda_quat.molecules.selection_text import format_ranges
from mda_quat.poses.coordinates import anchor_atoms
from mda_quat.poses.series import PoseSeries

# A PDB file has four digits for the number of a residue, so the numbers wrap at this value.
_PDB_RESID_LIMIT = 10_000
# A PDB file has this many letters for the name of a residue.
_PDB_RESNAME_WIDTH = 4
# A structure with at least this many residues is drawn as a cartoon, and a smaller one as sticks.
_MIN_CARTOON_RESIDUES = 20

#: Red, green and blue, each from 0 to 1. A fourth number is ignored.
Color = Sequence[float]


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
    resids = format_ranges(bodies.atom_resids[rows] % _PDB_RESID_LIMIT)
    selection = f"resi {resids.replace(' ', '+')}"
    resname = str(bodies.atom_resnames[rows][0])
    if atoms.n_residues == 1 and resname.isalnum():
        selection += f" and resn {resname[:_PDB_RESNAME_WIDTH]}"
    return PymolBody(selection, n_residues_shown)


def write_states_script(
    path: Path, structure: Path, colors: Sequence[Color], n_residues: int, body: str
) -> None:
    """Write a script that lays the models of a PDB file over each other, with `body` in colour."""
    lines = _opening_lines(structure, "states", n_residues)
    lines.append("split_states states, prefix=model_")
    lines.append("delete states")
    for state, color in enumerate(colors):
        name = f"state_{state}"
        lines.append(f"set_name model_{state + 1:04}, {name}")
        lines.append(_define_color(f"color_{state}", color))
        lines.append(f"color color_{state}, {name} and ({body})")
        if state > 0:
            # The surroundings of the body are shown once only, from the first state.
            lines.append(f"hide everything, {name} and not ({body})")
    lines.append(f"show sticks, ({body}) and not hydrogens")
    lines.append(f"orient {body}")
    lines.append(f"zoom {body}, 5")
    _write_lines(path, lines)


def write_hinge_script(
    path: Path, structure: Path, colors: Sequence[Color], n_residues: int
) -> None:
    """Write a script that shows the file of `mda_quat.plot.write_hinge` as a movie."""
    lines = _opening_lines(structure, "hinge", n_residues)
    for body, color in enumerate(colors):
        lines.append(_define_color(f"color_{body}", color))
        # The B-factor of an atom in that file is the number of its body, counted from 1.
        lines.append(f"color color_{body}, b > {body + 0.5} and b < {body + 1.5}")
    lines += ["show sticks, resn AXS", "set stick_radius, 0.3", "orient"]
    _write_lines(path, lines)


def _opening_lines(structure: Path, name: str, n_residues: int) -> list[str]:
    """Return the commands that load a structure as the object `name`, and draw it in grey."""
    representation = "cartoon" if n_residues >= _MIN_CARTOON_RESIDUES else "sticks"
    return [
        f"# In this folder: pymol {structure.with_suffix('.pml').name}",
        f"load {structure.name}, {name}",
        "bg_color white",
        "hide everything",
        f"show {representation}, not hydrogens",
        "color gray80",
    ]


def _define_color(name: str, color: Color) -> str:
    """Return the command that gives a name to a colour."""
    rgb = ", ".join(f"{value:.3f}" for value in color[:3])
    return f"set_color {name}, [{rgb}]"


def _write_lines(path: Path, lines: list[str]) -> None:
    with atomic_write(path) as file:
        file.write(("\n".join(lines) + "\n").encode())
