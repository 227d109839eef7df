"""Hinges and states on the molecule, in a notebook."""

import re
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.colors import to_hex
from MDAnalysis import AtomGroup, Merge

from mda_quat.io.structures import write_movie
from mda_quat.models.base import Finished
from mda_quat.models.states.model import StatesModel
from mda_quat.plot import _scenes as scenes
from mda_quat.plot import _style as style
from mda_quat.plot._inputs import ShownBodies
from mda_quat.plot._models import model_of
from mda_quat.poses.coordinates import read_whole, representatives
from mda_quat.poses.hinges import find_hinges

_CARTOON_FROM = 20  # residues
_OUTSIDE = "#d0d0d0"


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
    poses = ShownBodies(analysis).poses
    atoms = scenes.choose_atoms(poses, atoms)
    view = _new_view("mda_quat.plot.write_hinge")
    hinges, rows = find_hinges(poses, 1, unwrap=False), scenes.complete_rows(poses)
    opening = hinges.angles[rows].sum(axis=1)
    frames = poses.time.frames[rows[[opening.argmin(), opening.argmax()]]]
    positions = read_whole(poses, atoms, frames)
    axes = scenes.find_axes(hinges, positions)
    models = _models(lambda path: scenes.write_models(path, poses.bodies, atoms, positions, axes))
    for index, model in enumerate(models):
        view.addModel(model, "pdb")
        shape = _shape(model)
        view.setStyle({"model": index}, {shape: {"color": _OUTSIDE}} if index else {})
        for body in range(len(poses.bodies)):
            look = {"color": _hex(body, style.BODIES, pale=not index)}
            view.setStyle({"model": index, "b": body + 1}, {shape: look})
    view.setStyle({"resn": "AXS"}, {})
    for body, ends in zip(*axes, strict=True):
        start, end = (dict(zip("xyz", point.tolist(), strict=True)) for point in ends)
        length = float(np.linalg.norm(ends[1] - ends[0]))
        radius = min(0.012 * length, 0.5)
        arrow = {"radius": radius, "radiusRatio": 2.5, "mid": 1 - 6 * radius / length}
        view.addArrow({"start": start, "end": end, "color": _hex(body, style.BODIES), **arrow})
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
    results = model_of(analysis, StatesModel)
    view = _new_view("write_representatives")
    chosen = results.representatives.frames, results.representatives.bodies
    group, positions = representatives(ShownBodies(analysis).poses, *chosen, atoms)
    times = np.arange(1.0 * len(positions))
    models = _models(lambda path: write_movie(path, Merge(group), [positions], times))
    for state, model in enumerate(models):
        color = _hex(state, style.STATES)
        view.addModel(model, "pdb")
        view.setStyle({"model": state}, {_shape(model): {"color": color}})
        if state < style.MOST_COLORS:
            place = {"position": {"x": 8, "y": 8 + 24 * state, "z": 0}, "useScreen": True}
            look = {"fontColor": color, "fontSize": 16, "showBackground": False}
            view.addLabel(
                f"state {state}: {results.occupancy.populations[state]:.0%}", place | look
            )
    view.zoomTo()
    return view


def _new_view(alternative: str) -> Any:
    try:
        import py3Dmol
    except ImportError as error:
        raise ImportError(
            "Showing a molecule in a notebook needs py3Dmol: pip install py3Dmol. "
            f"Without it, {alternative} makes a file for PyMOL, VMD or ChimeraX."
        ) from error
    return py3Dmol.view(width=640, height=440)


def _models(write: Callable[[Path], None]) -> list[str]:
    """Return the atom records of each model of the PDB file that `write` makes."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "models.pdb")
        write(path)
        # The text lands inside a <script> element, which no atom's name may end.
        text = path.read_text().replace("<", "_")
    models = (re.findall(r"^(?:ATOM|HETATM).*\n", part, re.M) for part in text.split("\nENDMDL"))
    return ["".join(records) for records in models if records]


def _shape(model: str) -> str:
    """Return how to draw a model. A cartoon needs a backbone, and C-alphas alone have no bonds."""
    names = [record[12:16].strip() for record in model.splitlines()]
    if names.count("CA") < _CARTOON_FROM:
        return "stick"
    return "cartoon" if names.count("O") >= _CARTOON_FROM else "sphere"


def _hex(number: int, palette: tuple[str, ...], pale: bool = False) -> str:
    color = style.colors(number, palette)[:3]
    return to_hex(tuple(0.35 * color + 0.65 if pale else color))
