"""The files that each command writes."""

from argparse import Namespace
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mda_quat._caveats import collecting
from mda_quat.io import format1, pymol, tables
from mda_quat.io.index_file import write_index
from mda_quat.molecules.ranges import ranges
from mda_quat.poses.coordinates import anchor_atoms
from mda_quat.poses.hinges import find_hinges
from mda_quat.poses.scenes import MOST_BODIES
from mda_quat.report import dynamics, fit
from mda_quat.report.ranking import MOST_RANKED

_HINGE_LIKE = 0.6  # of a body's turning: with less, a hinge is written only when asked for
_HINGE_PDB, _HINGE_CSV = "-hinge.pdb", "-hinge.csv"
#: What each command may write besides its results, its table and its report.
_EXTRAS = {
    "fit": (_HINGE_CSV, _HINGE_PDB, "-hinge.pml", "-tilt.csv", "-bodies.csv"),
    "states": (".pdb", ".pml", "-tilt.csv", "-bodies.csv"),
    "dynamics": ("-diffusion.csv", "-correlations.csv", "-tilt.csv"),
    "domains": (".ndx",),
    "bonds": ("-correlations.csv", "-relaxation.csv"),
    "map": ("-density.dx", "-orientational-entropy.dx", "-pose-entropy.dx"),
}


class Product(NamedTuple):
    """One file, by what follows the command's name in its own."""

    suffix: str
    purpose: str
    write: Callable[[Path], Any]


def suffixes(options: Namespace) -> list[str]:
    """Return all that a command may write."""
    asked = [f"-{flag}.csv" for flag in ("tilt", "hinge") if getattr(options, flag, None)]
    every = [".npz", ".csv", *_EXTRAS.get(options.command, ()), ".html"]
    return [end for end in every if end in asked or not (options.no_csv and end.endswith(".csv"))]


def extras(analysis: Any, options: Namespace) -> Iterator[Product]:
    """Yield the files besides the results, the table and the report; note their findings."""
    if options.command == "domains":
        groups = {f"domain_{k}": atoms.indices for k, atoms in enumerate(analysis.results.domains)}
        yield Product(
            ".ndx", "the domains, for --index and for GROMACS", partial(write_index, groups=groups)
        )
    if options.command not in ("fit", "states", "dynamics"):
        return
    poses = analysis._poses()
    if options.tilt:
        vector = options.tilt[0] if len(options.tilt) == 1 else tuple(options.tilt)
        tilt, spin = (
            format1.by_body(each, poses.bodies)
            for each in analysis.tilt_spin(vector, options.director)
        )
        yield _table(
            "-tilt.csv",
            "tilt and spin",
            fit.row_labels(poses) | {"tilt_deg": tilt, "spin_deg": spin},
        )
        _note(analysis, "tilt", f"mean {np.nanmean(tilt):.1f}°, largest {np.nanmax(tilt):.1f}°")
    if options.command == "dynamics":
        yield _table(
            "-diffusion.csv",
            "the diffusion tensor and the tumbling time",
            dynamics.tensor_columns(analysis),
        )
        yield _table(
            "-correlations.csv", "the correlation functions", dynamics.curve_columns(analysis)
        )
        return
    if 1 < len(poses.bodies) <= MOST_RANKED:
        columns = analysis.ranking()
        named = {
            f"{key}_deg" if key in ("spread", "largest_angle") else key: columns[key]
            for key in columns
        }
        yield _table("-bodies.csv", "the bodies, ranked by how much they turn", named)
    if options.command == "states":
        yield from _states(analysis)
    elif options.hinge or (len(poses.bodies) <= MOST_BODIES and len(poses) > 1):
        yield from _hinge(analysis, options.hinge)


def _table(suffix: str, purpose: str, columns: tables.Columns) -> Product:
    return Product(suffix, purpose, partial(tables.write_csv, columns))


def _note(analysis: Any, label: str, text: str) -> None:
    analysis.parameters.setdefault("more_facts", []).append([label, text])


def _states(analysis: Any) -> Iterator[Product]:
    from mda_quat.plot._style import colors

    results, poses = analysis.results, analysis._poses()
    if not results.n_states or results.representative_frames.min() < 0:
        return
    yield Product(".pdb", "a typical structure of each state", analysis.write_representatives)
    body = results.representative_bodies[0]
    own = poses.source.universe.atoms[poses.bodies.atom_indices[poses.bodies.rows(body)]]
    shown = own.residues.atoms | anchor_atoms(poses, body).residues.atoms
    resids = ranges(poses.bodies.atom_resids[poses.bodies.rows(body)] % 10_000).replace(" ", "+")
    chosen = f"resi {resids}" if poses.bodies.anchor else "all"
    if own.n_residues == 1 and poses.bodies.anchor and (name := str(own.resnames[0])).isalnum():
        chosen += f" and resn {name[:4]}"

    def script(path: Path) -> None:
        shades = colors(np.arange(results.n_states)).tolist()
        pymol.write_states_script(path, path.with_suffix(".pdb"), shades, shown.n_residues, chosen)

    yield Product(".pml", "shows those in PyMOL", script)


def _hinge(analysis: Any, asked: bool) -> Iterator[Product]:
    from mda_quat.plot import _scenes, _style

    poses = analysis._poses()
    if asked:
        found = find_hinges(poses, 3, unwrap=False)
    else:
        with collecting():
            found = find_hinges(poses, 3, unwrap=False)
    hinged = np.flatnonzero(found["explained"] >= (0 if asked else _HINGE_LIKE))
    if not len(hinged):
        return
    for body in hinged[:5]:
        _note(analysis, "hinge", fit.describe_hinge(poses, found, body))
    columns = fit.row_labels(poses) | {"hinge_angle_deg": found["angles"]}
    columns |= {f"axis_{x}": found["axis"][None, :, k] for k, x in enumerate("xyz")}
    columns |= {f"point_{x}_angstrom": found["point"][None, :, k] for k, x in enumerate("xyz")}
    yield _table(
        _HINGE_CSV,
        "the hinge, and the angle about it",
        columns | {"explained": found["explained"][None]},
    )
    if np.ptp(poses.bodies.anchor_of_body) == 0 and len(poses.bodies) <= MOST_BODIES:
        yield Product(
            _HINGE_PDB,
            "the motion, with the hinge as a residue AXS",
            partial(_scenes.write_hinge, analysis),
        )
        shades = _style.colors(np.arange(len(poses.bodies)), _style.BODIES).tolist()
        n_residues = _scenes.choose_atoms(poses, None).n_residues

        def script(path: Path) -> None:
            pymol.write_hinge_script(path, path.with_suffix(".pdb"), shades, n_residues)

        yield Product("-hinge.pml", "shows that in PyMOL", script)
