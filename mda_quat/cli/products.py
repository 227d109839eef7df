"""The files that each command writes."""

from argparse import Namespace
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mda_quat._caveats import collecting
from mda_quat.cli.values import one_or_all
from mda_quat.io import format1, pymol, tables
from mda_quat.io.index_file import write_index
from mda_quat.molecules.ranges import ranges
from mda_quat.poses.coordinates import anchor_atoms
from mda_quat.poses.hinges import find_hinges
from mda_quat.poses.scenes import MOST_BODIES
from mda_quat.report import bonds, dynamics, fit, solvent
from mda_quat.report.ranking import MOST_RANKED

_HINGE_LIKE = 0.6  # of a body's turning: with less, a hinge is written only when asked for
_HINGE_PDB, _HINGE_CSV = "-hinge.pdb", "-hinge.csv"
#: What each command may write besides its results, its table and its report.
_EXTRAS = {
    "fit": (_HINGE_CSV, _HINGE_PDB, "-hinge.pml", "-tilt.csv", "-bodies.csv"),
    "states": (".pdb", ".pml", "-tilt.csv", "-bodies.csv"),
    "dynamics": ("-diffusion.csv", "-correlations.csv", "-tilt.csv"),
    "domains": (".ndx",),
    "bonds": ("-order.csv", "-nematic.csv", "-correlations.csv", "-relaxation.csv"),
    "profile": ("-shell.csv",),
    "map": ("-density.dx", "-orientational-entropy.dx", "-pose-entropy.dx", "-vector.csv"),
}
#: The tables that an option asks for, which ``--no-csv`` does not hold back.
_ASKED = {"tilt": "tilt", "hinge": "hinge", "field": "relaxation", "shell": "shell"}
_ASKED |= {"correlations": "correlations", "vector": "vector"}


class Product(NamedTuple):
    """One file, by what follows the command's name in its own."""

    suffix: str
    purpose: str
    write: Callable[[Path], Any]


def suffixes(options: Namespace) -> list[str]:
    """Return all that a command may write."""
    asked = [f"-{name}.csv" for flag, name in _ASKED.items() if getattr(options, flag, None)]
    every = [".npz", ".csv", *_EXTRAS.get(options.command, ()), ".html"]
    return [end for end in every if end in asked or not (options.no_csv and end.endswith(".csv"))]


def extras(analysis: Any, options: Namespace) -> Iterator[Product]:
    """Yield the files besides the results, the table and the report; note their findings."""
    if options.command == "domains":
        groups = {f"domain_{k}": atoms.indices for k, atoms in enumerate(analysis.results.domains)}
        yield Product(
            ".ndx", "the domains, for --index and for GROMACS", partial(write_index, groups=groups)
        )
    if own := {"bonds": _bonds, "map": _map, "profile": _profile}.get(options.command):
        yield from own(analysis, options)
    if options.command not in ("fit", "states", "dynamics"):
        return
    poses = analysis._poses()
    if options.tilt:
        vector = one_or_all(options.tilt)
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


def _bonds(analysis: Any, options: Namespace) -> Iterator[Product]:
    names, order = analysis.results.names, partial(analysis.order_parameters, options.director)
    columns = bonds.columns(order(by="name"))
    for leaflet in ("upper", "lower") * analysis.parameters["bilayer"]:
        found = order(by="name", leaflet=leaflet)
        columns |= {f"p2_{leaflet}": found.p2, f"p2_{leaflet}_error": found.p2_error}
    yield _table("-order.csv", "the order parameters, averaged by name", columns)
    values, directors = analysis.nematic_order()
    columns = {"frame": analysis.frames, "time_ps": analysis.times, "order": values}
    columns |= {f"director_{x}": directors[:, k] for k, x in enumerate("xyz")}
    yield _table("-nematic.csv", "how well all bonds are aligned, in each frame", columns)
    if options.correlations:
        lags, values = analysis.correlation()
        columns = {"lag_ps": lags[:, None], "bond": names[None], "c2": values}
        yield _table("-correlations.csv", "the correlation function of each bond", columns)
    if options.field:
        given = {key: getattr(options, key) for key in ("tau_c", "nucleus", "bond_length", "csa")}
        given = {key: value for key, value in given.items() if value is not None}
        rates = analysis.relaxation(
            options.field, diffusion="run" if options.scale else None, **given
        )
        columns = {"bond": names, "resid": rates.resids, "r1_per_s": rates.r1, "r2_per_s": rates.r2}
        columns |= {"noe": rates.noe, "s2": rates.s2, "converged": rates.converged}
        yield _table("-relaxation.csv", f"R1, R2 and NOE at {options.field:g} MHz", columns)


def _map(analysis: Any, options: Namespace) -> Iterator[Product]:
    for name in ("density", "orientational_entropy", "pose_entropy"):
        purpose = f"the {name.replace('_', ' ')}, for PyMOL, VMD or ChimeraX"
        yield Product(
            f"-{name.replace('_', '-')}.dx", purpose, partial(analysis.write_dx, values=name)
        )
    if options.vector:
        results = analysis.results
        means = analysis.mean_vector(one_or_all(options.vector))[results.counts > 0]
        columns = dict(list(solvent.map_columns(results).items())[:4])
        columns |= {f"mean_{x}": means[:, k] for k, x in enumerate("xyz")}
        yield _table("-vector.csv", "the mean vector in each voxel", columns)


def _profile(analysis: Any, options: Namespace) -> Iterator[Product]:
    if options.shell:
        one, two = (analysis.correlation(*options.shell, k, rule=options.rule) for k in (1, 2))
        columns = {
            "lag_ps": one.lag_times,
            "c1": one.values,
            "c2": two.values,
            "n_pairs": one.n_pairs,
        }
        yield _table("-shell.csv", "the correlation functions of the shell", columns)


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
