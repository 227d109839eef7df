"""Hinges and states on the molecule, in a notebook's interactive viewer."""

import re
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.colors import to_hex
from MDAnalysis import AtomGroup, Merge

from mda_quat._arrays import Floats
from mda_quat.io.structures import write_movie
from mda_quat.models.base import Finished
from mda_quat.models.fit.model import FitModel
from mda_quat.models.states.model import StatesModel
from mda_quat.plot import _style as style
from mda_quat.plot._models import model_of
from mda_quat.plot._scenes import choose_atoms, complete_rows, find_axes, write_models
from mda_quat.poses.coordinates import read_state_structures, read_whole
from mda_quat.poses.hinges import find_hinges

# A protein is drawn as a cartoon from this many residues on.
_FEWEST_FOR_CARTOON = 20
# The atoms outside the bodies have this colour.
_OUTSIDE_COLOR = "#d0d0d0"
# A pale colour is mixed with this fraction of white.
_PALENESS = 0.65
# The radius of an arrow's shaft is this fraction of its length.
_ARROW_RADIUS_PER_LENGTH = 0.012
# That radius is at most this many Å.
_LARGEST_ARROW_RADIUS = 0.5
# The head of an arrow is this many of the shaft's radii long.
_ARROW_HEAD_IN_RADII = 6
# A PDB file has the name of an atom in these columns.
_ATOM_NAME_COLUMNS = slice(12, 16)


def view_hinge(analysis: Finished, *, atoms: AtomGroup | None = None) -> Any:
    """Show each body's hinge axis as an arrow through the molecule. Needs py3Dmol.

    The molecule is drawn at both ends of the motion, the start being the pale one. A body turns
    right-handedly about its arrow, and has its colour.

    Parameters
    ----------
    analysis : OrientationFit
        One that has its trajectory, not a loaded one.
    atoms : AtomGroup, optional
        As for `write_hinge`.

    Returns
    -------
    py3Dmol.view
        A notebook shows it as the value of a cell. The browser fetches 3Dmol.js for it.
    """
    poses = model_of(analysis, FitModel).poses
    atoms = choose_atoms(poses, atoms)
    view = _new_view(alternative="mda_quat.plot.write_hinge")
    hinges = find_hinges(poses, n_residues=1, unwrap=False)
    rows = complete_rows(poses)
    total_angles = hinges.angles[rows].sum(axis=1)
    extreme_rows = rows[[total_angles.argmin(), total_angles.argmax()]]
    positions = read_whole(poses, atoms, poses.time.frames[extreme_rows])
    axes = find_axes(hinges, positions)

    structures = _as_pdb_texts(
        lambda path: write_models(path, poses.bodies, atoms, positions, axes)
    )
    for index, structure in enumerate(structures):
        is_start = index == 0
        representation = _representation_of(structure)
        view.addModel(structure, "pdb")
        if is_start:
            view.setStyle({"model": index}, {})  # The atoms outside the bodies are shown only once.
        else:
            view.setStyle({"model": index}, {representation: {"color": _OUTSIDE_COLOR}})
        for body in range(len(poses.bodies)):
            color = _hex_color(body, style.BODIES, pale=is_start)
            # The B-factor of an atom is the number of its body, counted from 1.
            view.setStyle({"model": index, "b": body + 1}, {representation: {"color": color}})

    view.setStyle({"resn": "AXS"}, {})  # Arrows take the place of the atoms that mark the axes.
    for body, (tail, head) in zip(axes.bodies, axes.ends, strict=True):
        view.addArrow(_describe_arrow(tail, head, _hex_color(body, style.BODIES)))
    view.zoomTo()
    return view


def view_states(analysis: Finished, *, atoms: AtomGroup | None = None) -> Any:
    """Show the representative frame of each state, in the state's colour. Needs py3Dmol.

    Parameters
    ----------
    analysis : OrientationDistribution
        One that has its trajectory, not a loaded one.
    atoms : AtomGroup, optional
        As for `~mda_quat.OrientationDistribution.write_representatives`, which writes the same
        structures to a file.

    Returns
    -------
    py3Dmol.view
        A notebook shows it as the value of a cell. The browser fetches 3Dmol.js for it.
    """
    model = model_of(analysis, StatesModel)
    view = _new_view(alternative="write_representatives")
    chosen = model.representatives
    group, positions = read_state_structures(model.poses, chosen.frames, chosen.bodies, atoms)
    times = np.arange(len(positions), dtype=float)

    structures = _as_pdb_texts(lambda path: write_movie(path, Merge(group), [positions], times))
    for state, structure in enumerate(structures):
        color = _hex_color(state, style.STATES)
        view.addModel(structure, "pdb")
        view.setStyle({"model": state}, {_representation_of(structure): {"color": color}})
        if state < style.MOST_COLORS:
            label_options = {
                "position": {"x": 8, "y": 8 + 24 * state, "z": 0},
                "useScreen": True,
                "fontColor": color,
                "fontSize": 16,
                "showBackground": False,
            }
            view.addLabel(f"state {state}: {model.occupancy.populations[state]:.0%}", label_options)
    view.zoomTo()
    return view


def _new_view(alternative: str) -> Any:
    """Return an empty ``py3Dmol.view``. Without py3Dmol, the error names the `alternative`."""
    try:
        import py3Dmol
    except ImportError as error:
        raise ImportError(
            "Showing a molecule in a notebook needs py3Dmol: pip install py3Dmol. "
            f"Without it, {alternative} makes a file for PyMOL, VMD or ChimeraX."
        ) from error
    return py3Dmol.view(width=640, height=440)


def _as_pdb_texts(write: Callable[[Path], None]) -> list[str]:
    """Return the atom records of each model of the PDB file that `write` makes."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "models.pdb")
        write(path)
        # The text lands inside a <script> element, which no atom's name may end.
        text = path.read_text().replace("<", "_")
    structures = []
    for model_text in text.split("\nENDMDL"):
        records = re.findall(r"^(?:ATOM|HETATM).*\n", model_text, re.MULTILINE)
        if records:
            structures.append("".join(records))
    return structures


def _representation_of(structure: str) -> str:
    """Return the style of 3Dmol.js that suits the atom records of a structure."""
    atom_names = [record[_ATOM_NAME_COLUMNS].strip() for record in structure.splitlines()]
    if atom_names.count("CA") < _FEWEST_FOR_CARTOON:
        return "stick"
    if atom_names.count("O") >= _FEWEST_FOR_CARTOON:
        return "cartoon"
    # A cartoon needs the backbone, and C-alphas alone have no bonds for sticks.
    return "sphere"


def _describe_arrow(tail: Floats, head: Floats, color: str) -> dict[str, Any]:
    """Return an arrow between two points ``(3,)`` as 3Dmol.js takes it."""
    length = float(np.linalg.norm(head - tail))
    radius = min(_ARROW_RADIUS_PER_LENGTH * length, _LARGEST_ARROW_RADIUS)
    return {
        "start": dict(zip("xyz", tail.tolist(), strict=True)),
        "end": dict(zip("xyz", head.tolist(), strict=True)),
        "color": color,
        "radius": radius,
        "radiusRatio": 2.5,
        "mid": 1 - _ARROW_HEAD_IN_RADII * radius / length,
    }


def _hex_color(number: int, palette: Sequence[str], pale: bool = False) -> str:
    """Return the colour of a state or a body, such as ``"#0072b2"``."""
    rgb = style.colors(number, palette)[:3]
    if pale:
        rgb = (1 - _PALENESS) * rgb + _PALENESS
    return to_hex(tuple(rgb))
