"""What people really run: a ligand after the water, a chain of files, an anchor for each body."""

import shutil
from pathlib import Path

import MDAnalysis as mda
import numpy as np

import mda_quat as mq
from benchmarks import inputs, peers
from benchmarks.harness import Row, best_of, compare
from benchmarks.trajectories import UNIT, measure


def run(quick: bool) -> list[Row]:
    """Measure all three."""
    rows = [_ligand(20 if quick else 2000, suffix, quick) for suffix in ("xtc", "nc")]
    n_files, n_frames = (3, 20) if quick else (50, 400)
    with inputs.scratch() as folder:
        first = inputs.protein(folder, "nc", n_frames)
        files = [str(shutil.copy(first, folder / f"part{k}.nc")) for k in range(n_files)]
        work = f"a chain of {n_files} NetCDF files, 3,341 atoms, {n_files * n_frames:,} frames"
        rows += measure(work, inputs.PROTEIN, files, quick)
    return [*rows, _own_anchors(20 if quick else 5000, quick)]


def _ligand(n_frames: int, suffix: str, quick: bool) -> Row:
    """Take the last water for a ligand that is listed after the solvent."""
    with inputs.scratch() as folder:
        file = inputs.solvated(folder, n_frames, suffix)
        universe = mda.Universe(inputs.SOLVATED, file)
        ligand, protein = (
            universe.select_atoms("resname SOL")[-4:-1],
            universe.select_atoms("name CA"),
        )
        ours, _ = best_of(
            lambda: mq.OrientationFit(ligand, anchor=protein).run(), 1 if quick else 5
        )
        mask = f"@{ligand.indices[0] + 1}-{ligand.indices[-1] + 1}"
        actions = f"rms first @CA\nrms first {mask} savematrices nomod"
        theirs = peers.cpptraj(protein, [file], actions, 1 if quick else 2)
    work = (
        f"a ligand after the water, against the protein, {Path(file).suffix[1:].upper()}, "
        f"{n_frames:,} frames"
    )
    each = 1e6 / n_frames
    return Row(work, ours * each, "cpptraj", theirs and theirs * each, UNIT)


def _own_anchors(n_frames: int, quick: bool) -> Row:
    """Have cpptraj fit each distinct group; it leaves it to the user to combine them."""
    with inputs.scratch() as folder:
        file = inputs.protein(folder, "dcd", n_frames)
        universe = mda.Universe(inputs.PROTEIN, file)
        parts = mq.find_parts(universe.select_atoms("resid 1-80"), "fragments")
        bodies, anchors = (list(each.values())[1:301] for each in (parts.bodies, parts.anchors))
        ours, fit = best_of(
            lambda: mq.OrientationFit(bodies, anchor=anchors).run(), 1 if quick else 3
        )
        groups = {",".join(map(str, each.indices + 1)) for each in (*bodies, *anchors)}
        actions = "\n".join(f"rms first @{group} savematrices nomod" for group in groups)
        theirs = peers.cpptraj(universe.atoms, [file], actions, 1)
        alone = mq.OrientationFit(bodies[7], anchor=anchors[7]).run().results.angles
    check = compare(np.abs(alone - fit.results.angles[:, 7]).max(), 1e-6, "degrees of a fit alone")
    work, each = (
        f"an anchor for each of {len(bodies)} bodies, DCD, {n_frames:,} frames",
        1e6 / n_frames,
    )
    return Row(work, ours * each, "cpptraj", theirs and theirs * each, UNIT, None, *check)
