"""The subcommand that runs `OrientationFit`."""

from argparse import Namespace
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, ClassVar

import mda_quat as mq
from mda_quat.cli import fit_subcommand
from mda_quat.cli.common_options import AddArgument
from mda_quat.cli.fit_subcommand import BODIES_TABLE, TILT_TABLE, FitSubcommand
from mda_quat.cli.subcommand import OutputFile, table_file

if TYPE_CHECKING:
    from MDAnalysis import Universe

    from mda_quat.cli.job import Job
    from mda_quat.running.origin import Fact

_HINGE_TABLE = "-hinge.csv"
_HINGE_MOVIE = "-hinge.pdb"
_HINGE_SCRIPT = "-hinge.pml"
# The summary names this many of the residues that are nearest to a hinge.
_RESIDUES_NAMED = 3


class _FitCommand(FitSubcommand):
    name = "fit"
    about = "how far a body has turned in each frame, and whether the fit holds"
    examples = (
        'mda-quat fit md.tpr md.xtc -s "name CA and resid 122-159" \\',
        '    --anchor "name CA and resid 1-29 60-121 160-214"',
        "mda-quat fit md.gro part1.xtc part2.xtc -n index.ndx -s Ligand --anchor Protein",
        "mda-quat fit md.tpr md.xtc --parts rings --symmetry auto",
    )
    place_in_help = 2
    extra_suffixes = (_HINGE_TABLE, _HINGE_MOVIE, _HINGE_SCRIPT, TILT_TABLE, BODIES_TABLE)
    tables_on_request: ClassVar = {"tilt": TILT_TABLE, "hinge": _HINGE_TABLE}

    def add_options(self, add: AddArgument) -> None:
        fit_subcommand.add_fit_options(add)
        add("--hinge", action="store_true", help="write the hinge even if it explains little")
        fit_subcommand.add_tilt_options(add)

    def make_analysis(self, job: "Job", universe: "Universe") -> "mq.OrientationFit":
        from mda_quat.cli.fit_arguments import fit_arguments

        return mq.OrientationFit(**fit_arguments(job, universe))

    def extra_output(
        self, analysis: "mq.OrientationFit", options: Namespace
    ) -> Iterator["OutputFile | Fact"]:
        yield from fit_subcommand.tilt_output(analysis, options)
        yield from fit_subcommand.ranking_output(analysis)
        yield from _hinge_output(analysis, is_requested=options.hinge)


def _hinge_output(fit: "mq.OrientationFit", is_requested: bool) -> Iterator["OutputFile | Fact"]:
    """Yield the hinges if they were asked for, or if one explains most of a body's motion."""
    from mda_quat._caveats import collecting
    from mda_quat.poses.hinges import find_hinges
    from mda_quat.poses.scenes import MOST_BODIES
    from mda_quat.report import motions as report

    poses = fit._poses()
    has_few_bodies = len(poses.bodies) <= MOST_BODIES
    if is_requested:
        hinges = find_hinges(poses, _RESIDUES_NAMED, unwrap=False)
        bodies = hinges.turning_bodies()
    elif has_few_bodies and len(poses) > 1:
        with collecting():  # A user who has asked for no hinge is not warned that there is none.
            hinges = find_hinges(poses, _RESIDUES_NAMED, unwrap=False)
        bodies = hinges.hinged_bodies()
    else:
        return
    if not bodies:
        return

    yield from report.describe_hinges(poses, hinges, bodies)
    columns = report.hinge_columns(poses, hinges)
    yield table_file(_HINGE_TABLE, "the hinge, and the angle about it", columns)
    if has_few_bodies and len(set(poses.bodies.anchor_of_body)) == 1:
        purpose = "the motion, with the hinge as a residue AXS"
        yield OutputFile(_HINGE_MOVIE, purpose, partial(mq.plot.write_hinge, fit))
        yield OutputFile(_HINGE_SCRIPT, "shows that in PyMOL", partial(_write_script, fit))


def _write_script(fit: "mq.OrientationFit", path: Path) -> None:
    import numpy as np

    from mda_quat.io import pymol
    from mda_quat.plot import _scenes, _style

    poses = fit._poses()
    colors = _style.colors(np.arange(len(poses.bodies)), _style.BODIES).tolist()
    n_residues = _scenes.choose_atoms(poses, None).n_residues
    pymol.write_hinge_script(path, path.with_suffix(".pdb"), colors, n_residues)


SUBCOMMAND = _FitCommand()
