"""Write a small saved file of every analysis class, for the tests to keep opening.

Run it when the format or a class is new. It only adds files: those of a published release
stand for what users have on disk, so ``--overwrite`` is for a format that is not yet published.
"""

import argparse
import warnings
from pathlib import Path
from typing import Any

import mda_quat as mq
from mda_quat.io.saving import CLASSES, FORMAT_VERSION

FOLDER = Path(__file__).parents[1] / "tests" / "fixtures" / f"format-{FORMAT_VERSION}"


def make_analyses() -> dict[str, Any]:
    """Return finished analyses of the example trajectory, by file name."""
    universe = mq.data.peptide()
    select = universe.select_atoms
    ring = select("resname PHE and name CG CD1 CD2 CE1 CE2 CZ")
    stem = select("resname PHE and name CA CB CG")
    backbone = select("resname PHE and name N CA C CB")
    runs = [
        mq.OrientationFit(stem, anchor=backbone).run(n, n + 1000, 25) for n in range(0, 4000, 1000)
    ]
    survey, rings = mq.Survey(universe), mq.find_parts(universe, "rings")
    survey._typed_files = "peptide.pdb peptide.xtc"
    bodies, anchors = (
        {"ring": ring, "stem": stem},
        {"ring": rings.anchors["PHE4"], "stem": backbone},
    )
    return {
        "bonds": mq.BondOrientations.bonded(select("name N"), select("name H"), backbone).run(
            stop=60
        ),
        "map": mq.OrientationMap(ring, backbone, 2, bulk_density=0.001).run(step=20),
        "profile": mq.OrientationProfile(
            select("resname ALA and name C O"), ("C", "O"), ring, 5, dynamics=True
        ).run(stop=60),
        "survey": survey.run(step=20),
        "fit-anchors": mq.OrientationFit(bodies, anchor=anchors).run(stop=20),
        "comparison": mq.compare({"early": runs[:2], "late": runs[2:]}, temperature=420),
        "fit": mq.OrientationFit(ring, anchor=backbone, symmetry="auto").run(step=100),
        "fit-many": mq.OrientationFit(select("resid 2-4"), compound="residues").run(stop=10),
        "distribution": mq.OrientationDistribution(
            stem, anchor=backbone, translation=True, temperature=420
        ).run(step=16),
        "dynamics": mq.RotationalDynamics(backbone).run(stop=250),
        "domains": mq.RigidDomains(select("resname PHE and not name H*")).run(step=40),
        "residue-frames": mq.ResidueFrames(universe).run(stop=10),
    }


def main() -> None:
    """Write the files that are not there yet."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--overwrite", action="store_true", help="replace existing files too")
    overwrite = parser.parse_args().overwrite
    warnings.simplefilter("ignore", mq.TrustWarning)
    analyses = make_analyses()
    if missing := set(CLASSES) - {type(analysis).__name__ for analysis in analyses.values()}:
        raise SystemExit(f"Add an example of {', '.join(sorted(missing))} to make_analyses().")
    FOLDER.mkdir(parents=True, exist_ok=True)
    for name, analysis in analyses.items():
        path = FOLDER / f"{name}.npz"
        if overwrite or not path.exists():
            # In place of where the package happens to be installed.
            analysis.parameters["files"] = {"topology": "peptide.pdb", "trajectories": []}
            analysis.save(path)
            print(f"{path.name}: {path.stat().st_size:,} bytes")


if __name__ == "__main__":
    main()
