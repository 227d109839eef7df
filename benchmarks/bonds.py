"""The order of all C-H bonds of a bilayer, beside MDAnalysis merely iterating over its XTC."""

import MDAnalysis as mda
from MDAnalysisTests.datafiles import GRO_MEMPROT, XTC_MEMPROT

import mda_quat as mq
from benchmarks import inputs
from benchmarks.harness import Row, best_of


def run(quick: bool) -> list[Row]:
    """Measure reading, and the order profile with its errors."""
    n_frames, repeats = (10, 1) if quick else (1000, 3)
    with inputs.scratch() as folder:
        universe = mda.Universe(
            GRO_MEMPROT, inputs.repeat_xtc(XTC_MEMPROT, folder / "m.xtc", n_frames)
        )
        lipids = universe.select_atoms("resname POPE POPG")
        bonds = mq.BondOrientations.bonded(*(lipids.select_atoms(f"name {x}*") for x in "CH"))
        ours, _ = best_of(lambda: bonds.run().order_parameters(by="name"), repeats)
        theirs, _ = best_of(lambda: sum(1 for _ in universe.trajectory), repeats)
    work = (
        f"order of {len(bonds.results.names):,} C-H bonds, XTC of 43,480 atoms, {n_frames:,} frames"
    )
    return [Row(work, ours, "MDAnalysis, only iterating", theirs, target=1)]
