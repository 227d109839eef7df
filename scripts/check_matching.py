"""Match every structure in some folders with a disguised copy of itself.

    python scripts/check_matching.py [FOLDER ...]

The copy has no chain IDs, is renumbered, has its atoms shuffled within residues, and is rotated.
Fitting it to the original must give back that rotation. MDAnalysisTests' files are always included.
"""

import sys
import warnings
from pathlib import Path

import MDAnalysis as mda
import numpy as np
from MDAnalysisTests import datafiles
from scipy.spatial.transform import Rotation

import mda_quat as mq

SUFFIXES = {".pdb", ".ent", ".cif"}
SELECTIONS = ("all", "protein or nucleic", "name CA and protein")
TOLERANCE = 0.01  # degrees


def disguise(atoms: mda.AtomGroup, turn: Rotation, rng: np.random.Generator) -> mda.Universe:
    """Return the copy."""
    order = np.lexsort((rng.random(len(atoms)), atoms.resindices))
    copy = mda.Merge(atoms[order])
    if hasattr(copy.atoms, "chainIDs"):
        copy.del_TopologyAttr("chainIDs")
    copy.segments.segids = "SYSTEM"
    copy.residues.resids = np.arange(len(copy.residues)) + 501
    if hasattr(copy.residues, "icodes"):
        copy.residues.icodes = ""
    copy.atoms.positions = turn.apply(copy.atoms.positions)
    return copy


def check(original: mda.Universe, selection: str, rng: np.random.Generator) -> tuple[float, str]:
    """Return how far the rotation is off in degrees, and what else there is to say."""
    turn = Rotation.random(random_state=rng)
    body = disguise(original.atoms, turn, rng).select_atoms(selection)
    try:
        results = mq.OrientationFit(body, original, unwrap=False).run().results
    except ValueError as error:
        return np.inf, str(error)
    found = Rotation.from_quat(results.quaternions[0], scalar_first=True)
    off = 0.0 if results.ambiguous[0] else np.degrees((found * turn.inv()).magnitude())
    lost = len(body) - len(results.atom_indices)
    return off, f"RMSD {results.rmsd[0]:.3f} Å, {lost} left out. {' '.join(results.warnings)}"


def main() -> int:
    """Print each failure, and the totals."""
    warnings.simplefilter("ignore")
    warnings.showwarning = lambda *args, **kwargs: None
    folders = [Path(datafiles.PSF).parent, *map(Path, sys.argv[1:])]
    paths = [p for folder in folders for p in sorted(folder.rglob("*")) if p.suffix != ".dssp"]
    rng, n_files, n_fits, n_wrong = np.random.default_rng(0), 0, 0, 0
    for path in (path for path in paths if SUFFIXES & set(path.suffixes)):
        try:
            original = mda.Universe(str(path))
        except Exception:  # some of these files are broken on purpose
            continue
        n_files += 1
        for selection in SELECTIONS:
            if len(original.select_atoms(selection)) >= 3:
                off, note = check(original, selection, rng)
                n_fits, n_wrong = n_fits + 1, n_wrong + (off > TOLERANCE)
                if off > TOLERANCE or not note.startswith("RMSD 0.000") or not note.endswith(". "):
                    print(f"{path.name}, {selection}: {off:.3f}° off. {note[:200]}", flush=True)
    print(f"{n_wrong} of {n_fits} fits of {n_files} files are over {TOLERANCE}° off.")
    return int(n_wrong > 0)


if __name__ == "__main__":
    sys.exit(main())
