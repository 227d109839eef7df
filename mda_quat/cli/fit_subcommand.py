"""What the subcommands that fit bodies share: ``fit``, ``states``, ``dynamics`` and ``compare``."""

from argparse import Namespace
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from mda_quat.cli import common_options
from mda_quat.cli.common_options import XYZ, AddArgument, UsageError
from mda_quat.cli.subcommand import OutputFile, Subcommand, table_file
from mda_quat.cli.values import one_or_all

if TYPE_CHECKING:
    from mda_quat.analysis.fit import OrientationFit
    from mda_quat.running.origin import Fact

TILT_TABLE = "-tilt.csv"
BODIES_TABLE = "-bodies.csv"


class FitSubcommand(Subcommand):
    """A subcommand whose analysis is a fit of one trajectory, or extends one."""

    can_store = True
    needs_body = True

    def check_options(self, options: Namespace) -> None:
        """Refuse a missing body, and options that do not go together."""
        if not (options.select or options.parts):
            raise UsageError("the following arguments are required: -s/--select, or else --parts")
        check_splitting(options)
        common_options.refuse_without(options, "director", "tilt")
        common_options.check_axis(options, "tilt")

    def molecule_caption(self, analysis: Any) -> str:
        """Return the caption of the bodies' motion or states on the molecule."""
        from mda_quat.report.captions import molecule_caption

        return molecule_caption(analysis._result_model)


def add_fit_options(add: AddArgument) -> None:
    """Add the options that choose the bodies, their anchors and their reference."""
    common_options.add_select(
        add, "the body: an MDAnalysis selection, or a group such as C-alpha; repeat it for several"
    )
    common_options.add_anchor(
        add, "measure against these atoms, not the laboratory; give one, or one for each --select"
    )
    add(
        "--parts",
        choices=["fragments", "rings", "side_chains", "helices", "chains"],
        help="fit each such part of the selection, or of all atoms, against its natural anchor",
    )
    add(
        "-r",
        "--reference",
        metavar="FILE",
        help='any structure of the molecule, such as a PDB or mmCIF entry, or "average" (default: '
        "the trajectory's first frame)",
    )
    add(
        "--template",
        metavar="ATOMS",
        help="one body to which all are fitted, so that their orientations compare and their "
        "states are pooled; it is taken from --reference if that is given",
    )
    common_options.add_ref_frame(add)
    add("--weights", choices=["mass"], help="weight the atoms (default: equally)")
    add(
        "--compound",
        choices=["residues", "segments", "molecules", "fragments"],
        help="split the selection into many bodies",
    )
    add("--symmetry", choices=["auto"], help="count orientations as one if like atoms trade places")
    add(
        "--anchor-symmetry",
        choices=["auto"],
        help="count poses as one if they are alike in the copies of a symmetric anchor",
    )


def add_tilt_options(add: AddArgument) -> None:
    """Add the options that ask for the table of tilt and spin."""
    add(
        "--tilt",
        metavar="AXIS",
        nargs="+",
        help="write tilt and spin of: helix, long, middle, short, normal, or two atom names",
    )
    add(
        "--director",
        **XYZ,
        help="measure the tilt from this direction (default: from the reference)",
    )


def check_splitting(options: Namespace) -> None:
    """Refuse two ways of splitting the selection into bodies."""
    if options.parts and options.compound:
        raise UsageError("--parts and --compound both split the selection: give one")


def tilt_output(fit: "OrientationFit", options: Namespace) -> Iterator["OutputFile | Fact"]:
    """Yield the table of tilt and spin and a fact about them, if ``--tilt`` asks for them."""
    from mda_quat.poses.motions import tilt_spin
    from mda_quat.report import motions as report

    if options.tilt:
        poses = fit._poses()
        angles = tilt_spin(poses, one_or_all(options.tilt), options.director)
        yield table_file(TILT_TABLE, "tilt and spin", report.tilt_columns(poses, angles))
        yield report.describe_tilt(angles)


def ranking_output(fit: "OrientationFit") -> Iterator[OutputFile]:
    """Yield the table that ranks the bodies, if there are several."""
    from mda_quat.poses.ranking import is_worth_ranking, rank_bodies
    from mda_quat.report.ranking import ranking_columns

    poses = fit._poses()
    if is_worth_ranking(poses):
        columns = ranking_columns(rank_bodies(poses))
        yield table_file(BODIES_TABLE, "the bodies, ranked by how much they turn", columns)
