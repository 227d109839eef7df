"""The options that say what each analysis is to do."""

import argparse
from collections.abc import Callable
from typing import Any, TypeAlias

from mda_quat.cli.values import count, count_or_auto, positive, time

Add: TypeAlias = Callable[..., Any]

_ATOMS: dict[str, Any] = {"metavar": "ATOMS", "action": "append"}
_XYZ: dict[str, Any] = {"metavar": ("X", "Y", "Z"), "nargs": 3, "type": float}
_SOLVENT = "the solvent: residues of one kind, such as Water"
_PLACE = "where a molecule counts as being: atom names, or mass (default: its heavy atoms)"
_VECTOR = "dipole, long, middle, short, normal, or two atom names"


def add_analysis(command: argparse.ArgumentParser, name: str) -> None:
    """Add the options of the subcommand `name`."""
    add = command.add_argument_group("analysis").add_argument
    own = {
        "survey": _survey,
        "domains": _domains,
        "bonds": _bonds,
        "map": _map,
        "profile": _profile,
    }
    if name in own:
        own[name](add)
    else:
        _fit(add, name)


def _survey(add: Add) -> None:
    add("-s", "--select", **_ATOMS, help="look at these atoms only (default: at all)")
    add("--temperature", metavar="K", type=positive, help="for a ligand's entropy (default: 300)")


def _domains(add: Add) -> None:
    add(
        "-r", "--reference", metavar="FILE", help="a second structure; no trajectory is then needed"
    )
    add("-s", "--select", **_ATOMS, help="an MDAnalysis selection (default: protein or nucleic)")
    add("--n-domains", metavar="N", type=count_or_auto, default="auto", help="default: auto")
    about = "what is kept together (default: residues if there are 20 or more)"
    add("--level", choices=["auto", "residues", "atoms"], default="auto", help=about)


def _fit(add: Add, name: str) -> None:
    add(
        "-s",
        "--select",
        **_ATOMS,
        help="the body: an MDAnalysis selection, or a group such as C-alpha; repeat it for several",
    )
    add(
        "-a",
        "--anchor",
        **_ATOMS,
        dest="anchors",
        help="measure against these atoms, not the laboratory; give one, or one for each --select",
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
    add("--ref-frame", metavar="N", type=int, default=0, help="the reference's frame (default: 0)")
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
    if name == "fit":
        add("--hinge", action="store_true", help="write the hinge even if it explains little")
    if name != "compare":
        about = "write tilt and spin of: helix, long, middle, short, normal, or two atom names"
        add("--tilt", metavar="AXIS", nargs="+", help=about)
        about = "measure the tilt from this direction (default: from the reference)"
        add("--director", metavar=("X", "Y", "Z"), nargs=3, type=float, help=about)
    if name == "dynamics":
        about = "of the simulated solvent, in mPa s: correct for the size of the box"
        add("--viscosity", metavar="MPAS", type=positive, help=about)
        add("--temperature", metavar="K", type=positive, help="needed for that too")
    if name in ("states", "compare"):
        add("--n-states", metavar="N", type=count_or_auto, default="auto", help="default: auto")
        add("--translation", action="store_true", help="tell states apart by position too")
        add("--temperature", metavar="K", type=positive, help="report free energies at it")


def _one_anchor(add: Add, about: str) -> None:
    add("-a", "--anchor", **_ATOMS, dest="anchors", help=about)
    add("-r", "--reference", metavar="FILE", help="the anchor's structure (default: first frame)")
    add("--ref-frame", metavar="N", type=int, default=0, help="the reference's frame (default: 0)")


def _bonds(add: Add) -> None:
    add("-s", "--select", **_ATOMS, help="the molecules to look in (default: all)")
    ends: dict[str, Any] = {"metavar": ("FIRST", "SECOND"), "nargs": 2}
    add("--names", **ends, help='every bond between atoms of these names, such as "C*" "H*"')
    add("--types", **ends, help="the same, by the atoms' types")
    _one_anchor(add, "measure against these atoms, as for NMR (default: the laboratory)")
    add("--director", **_XYZ, help="of the order parameters by name (default: z)")
    add("--correlations", action="store_true", help="write P2's correlation function of each bond")
    add(
        "--field",
        metavar="MHZ",
        type=positive,
        help="write R1, R2 and NOE at this proton frequency",
    )
    add("--tau-c", metavar="TIME", type=time, help="tumble as a sphere (default: as in the run)")
    add("--scale", action="store_true", help="with --tau-c: keep the shape of the run's tensor")
    add("--nucleus", choices=["15N", "13C"], help="default: 15N")
    add("--bond-length", metavar="A", type=positive, help="in angstrom (default: 1.02)")
    add("--csa", metavar="PPM", type=float, help="the chemical shift anisotropy (default: -172)")


def _map(add: Add) -> None:
    add("-s", "--select", **_ATOMS, required=True, help=_SOLVENT)
    _one_anchor(add, "the solute, with which the grid turns (default: the laboratory)")
    add("--spacing", metavar="A", type=positive, default=0.5, help="in angstrom (default: 0.5)")
    add("--center", **_XYZ, help="of the grid, in the reference (default: the anchor's)")
    add("--size", metavar="A", nargs="+", type=positive, help="of the grid: one edge, or three")
    about = "molecules in a cubic angstrom (default: measured)"
    add("--bulk-density", metavar="N", type=positive, help=about)
    add("--place", metavar="NAMES", help=_PLACE)
    add("--vector", metavar="AXIS", nargs="+", help=f"write the mean of: {_VECTOR}")


def _profile(add: Add) -> None:
    add("-s", "--select", **_ATOMS, required=True, help=_SOLVENT)
    add(
        "--vector",
        metavar="AXIS",
        nargs="+",
        default=["dipole"],
        help=f"{_VECTOR} (default: dipole)",
    )
    add("--along", choices=["x", "y", "z"], help="flat layers across this axis (default: z)")
    add("--center", metavar="ATOMS", help="measure flat layers from the centre of these atoms")
    add("--around", metavar="ATOMS", help="shells by the distance from these atoms instead")
    about = "from the nearest of them, or from their centre (default: nearest)"
    add("--distance", choices=["nearest", "center"], default="nearest", help=about)
    add("--bins", metavar="N", type=count, help="the number of layers (default: 50)")
    add("--edges", metavar="A", nargs="+", type=float, help="or their edges, in angstrom")
    add("--place", metavar="NAMES", help=_PLACE)
    about = "write the correlation functions of the molecules between these distances"
    add("--shell", metavar=("LOW", "HIGH"), nargs=2, type=float, help=about)
    about = "molecules count if they stay in it, return to it, or start in it (default: stay)"
    add("--rule", choices=["stay", "return", "start"], default="stay", help=about)
