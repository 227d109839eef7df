"""A map of water with its entropies, beside cpptraj's ``gist skipE`` on the same grid."""

from pathlib import Path

import MDAnalysis as mda
import numpy as np
from MDAnalysisTests.datafiles import NCDF, PRMncdf

import mda_quat as mq
from benchmarks import inputs, peers
from benchmarks.harness import Row, best_of

_EDGE, _SPACING = 20, 0.5  # Å


def run(quick: bool) -> list[Row]:
    """Measure the whole map. The two must count the same molecules."""
    n_frames = 20 if quick else 5000
    with inputs.scratch() as folder:
        universe = mda.Universe(PRMncdf, _ever_new_frames(folder / "w.dcd", n_frames))
        water, center = universe.select_atoms("resname WAT"), [16, 18, 18]
        space = mq.OrientationMap(water, spacing=_SPACING, center=center, size=_EDGE)
        ours, _ = best_of(space.run, 1 if quick else 3)
        n = round(_EDGE / _SPACING)
        action = (
            f"gist skipE nocom gridcntr 16 18 18 griddim {n} {n} {n} gridspacn {_SPACING} out g.dat"
        )
        theirs = peers.cpptraj(water, [universe.trajectory.filename], action, 1, PRMncdf)
        agrees = None
        if theirs is not None:
            counts = np.loadtxt(folder / "g.dat", skiprows=2, usecols=4)
            agrees = np.array_equal(counts, space.results.counts.ravel())
    work = f"map of {water.n_residues} waters, {n}³ voxels, {n_frames:,} frames"
    return [Row(work, ours, "cpptraj `gist skipE`", theirs, target=5, agrees=agrees)]


def _ever_new_frames(path: Path, n_frames: int) -> str:
    """Shift one box of water at random: repeated frames would be each other's neighbours."""
    universe, rng = mda.Universe(PRMncdf, NCDF), np.random.default_rng(0)
    atoms, side = universe.atoms, universe.dimensions[:3]
    start, firsts = atoms.positions, np.unique(atoms.resindices, return_index=True)[1]
    with mda.Writer(str(path), len(atoms)) as writer:
        for _ in range(n_frames):
            moved = start + rng.uniform(0, side)
            atoms.positions = moved - (moved[firsts] // side * side)[atoms.resindices]
            writer.write(atoms)
    return str(path)
