"""Write a small saved file of every analysis class, for the tests to keep opening.

Run it when the format or a class is new. It only adds files: those of a published release
stand for what users have on disk, so ``--overwrite`` is for a format that is not yet published.
"""

import argparse
import contextlib
import json
import shutil
import tempfile
import warnings
from pathlib import Path
from typing import Any

import MDAnalysis as mda
import numpy as np

import mda_quat as mq

FIXTURES = Path(__file__).resolve().parents[1] / "tests" / "fixtures"


def make_analyses() -> dict[str, Any]:
    """Return finished analyses of the example trajectory, by file name.

    The trajectory is read from the present folder, so that no analysis notes a longer path.
    """
    universe = mda.Universe("peptide.pdb", "peptide.xtc")
    select = universe.select_atoms
    ring = select("resname PHE and name CG CD1 CD2 CE1 CE2 CZ")
    stem = select("resname PHE and name CA CB CG")
    backbone = select("resname PHE and name N CA C CB")
    carbonyls = select("resname ALA and name C O")
    replicas = [
        mq.OrientationFit(stem, anchor=backbone).run(start, start + 1000, 25)
        for start in range(0, 4000, 1000)
    ]
    bodies = {"ring": ring, "stem": stem}
    anchors = {"ring": mq.find_parts(universe, "rings").anchors["PHE4"], "stem": backbone}
    amides = mq.BondOrientations.bonded(select("name N"), select("name H"), backbone)
    profile = mq.OrientationProfile(carbonyls, ("C", "O"), ring, 5, dynamics=True)
    states = mq.OrientationDistribution(stem, anchor=backbone, translation=True, temperature=420)
    return {
        "bonds": amides.run(stop=60),
        "map": mq.OrientationMap(ring, backbone, 2, bulk_density=0.001).run(step=20),
        "profile": profile.run(stop=60),
        "survey": mq.Survey(universe).run(step=20),
        "fit-anchors": mq.OrientationFit(bodies, anchor=anchors).run(stop=20),
        "comparison": mq.compare({"early": replicas[:2], "late": replicas[2:]}, temperature=420),
        "fit": mq.OrientationFit(ring, anchor=backbone, symmetry="auto").run(step=100),
        "fit-many": mq.OrientationFit(select("resid 2-4"), compound="residues").run(stop=10),
        "distribution": states.run(step=16),
        "dynamics": mq.RotationalDynamics(backbone).run(stop=250),
        "domains": mq.RigidDomains(select("resname PHE and not name H*")).run(step=40),
        "residue-frames": mq.ResidueFrames(universe).run(stop=10),
    }


def write_files(overwrite: bool) -> None:
    """Save each analysis into the folder of the format that it is written in."""
    analyses = make_analyses()
    savable = {name for name in mq.__all__ if hasattr(getattr(mq, name), "save")}
    missing = savable - {type(analysis).__name__ for analysis in analyses.values()}
    if missing:
        raise SystemExit(f"Add an example of {', '.join(sorted(missing))} to make_analyses().")
    for name, analysis in analyses.items():
        draft = f"{name}.npz"
        analysis.save(draft)
        with np.load(draft) as file:
            version = json.loads(file["header"].item())["format_version"]
        path = FIXTURES / f"format-{version}" / draft
        if overwrite or not path.exists():
            path.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(draft, path)
            print(f"{path.name}: {path.stat().st_size:,} bytes")


def main() -> None:
    """Write the files that are not there yet."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--overwrite", action="store_true", help="replace existing files too")
    overwrite = parser.parse_args().overwrite
    warnings.simplefilter("ignore", mq.TrustWarning)
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        shutil.copyfile(mq.data.TOPOLOGY, "peptide.pdb")
        shutil.copyfile(mq.data.TRAJECTORY, "peptide.xtc")
        write_files(overwrite)


if __name__ == "__main__":
    main()
