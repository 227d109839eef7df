"""Whether a number of states that changes with the frames says so, on real side chains."""

import warnings
from collections.abc import Iterator

import MDAnalysis as mda
import numpy as np

import mda_quat as mq

TIPS = {"GLN": "CG CD OE1 NE2", "GLU": "CG CD OE1 OE2", "MET": "CG SD CE", "LEU": "CB CG CD1 CD2"}
_ON_THE_NUMBER = ("not steady", "candidate", "too few independent", "entered", "clumps")


def steadiness(files: list[str], most: int) -> Iterator[list[str]]:
    """Count the states of each tip in all frames, in each half, and at a stride of 2 and 3."""
    warnings.simplefilter("ignore")
    universe, rows = mda.Universe(*files, in_memory=True), []
    half = len(universe.trajectory) // 2
    for residue in [each for each in universe.residues if each.resname in TIPS][:most]:
        tip = residue.atoms.select_atoms(f"name {TIPS[residue.resname]}")
        backbone = residue.atoms.select_atoms("name N CA C CB")
        analysis = mq.OrientationDistribution(tip, anchor=backbone, symmetry="auto")
        parts = (None, half), (half, None), (None, None, 2), (None, None, 3)
        counts = {analysis.run(*part).results.n_states for part in parts}
        results = analysis.run().results
        said = [any(word in text for text in results.warnings) for word in _ON_THE_NUMBER]
        rows.append([counts != {results.n_states}, said[0], any(said)])
    changes, unsteady, warned = np.array(rows).T
    yield ["the count", "side chains", "called not steady", "any warning on the states"]
    for name, chosen in (("changes", changes), ("stays", ~changes)):
        yield [name, *(str(flags[chosen].sum()) for flags in (chosen, unsteady, warned))]
