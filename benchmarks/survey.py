"""A survey of a solvated protein, beside MDAnalysis' RMSD of its C-alphas on the same file."""

import MDAnalysis as mda
from MDAnalysis.analysis.rms import RMSD

import mda_quat as mq
from benchmarks import inputs
from benchmarks.harness import Row, best_of


def run(quick: bool) -> list[Row]:
    """Measure the whole survey. It may take three times as long as the peer."""
    n_frames = 30 if quick else 10_000
    with inputs.scratch() as folder:
        universe = mda.Universe(inputs.SOLVATED, inputs.solvated(folder, n_frames))
        ours, survey = best_of(lambda: mq.Survey(universe).run(), 1 if quick else 2)
        theirs, _ = best_of(lambda: RMSD(universe.select_atoms("name CA")).run(), 1)
    work = f"survey, solvated XTC, 214 residues in 47,681 atoms, {n_frames:,} frames"
    note = f"{len(survey.results.parts)} parts"
    return [Row(work, ours, "MDAnalysis `RMSD`", theirs, target=1 / 3, note=note)]
