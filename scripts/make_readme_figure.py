"""Draw the figures in docs/images. Adenylate kinase comes from MDAnalysisTests."""

from pathlib import Path

import matplotlib.pyplot as plt
import MDAnalysis as mda
from matplotlib.figure import Figure
from MDAnalysisTests.datafiles import DCD, PSF
from PIL import Image

import mda_quat as mq

FOLDER = Path(__file__).parents[1] / "docs" / "images"


def overview() -> Figure:
    """Draw what the survey finds in the example and in adenylate kinase, on the molecules."""
    phe = mq.data.peptide().select_atoms("resname PHE")
    states = mq.OrientationDistribution(
        phe.select_atoms("name CG CD1 CD2 CE1 CE2 CZ"),
        anchor=phe.select_atoms("name N CA C CB"),
        symmetry="auto",
    ).run()
    core, lid, nmp = (
        mq.RigidDomains(mda.Universe(PSF, DCD).select_atoms("name CA")).run().results.domains
    )
    hinges = mq.OrientationFit({"LID": lid, "NMP": nmp}, anchor=core).run()

    figure, axes = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
    titles = "The rotamers of a phenylalanine", "The hinges of adenylate kinase"
    for analysis, ax, title in zip((states, hinges), axes, titles, strict=True):
        mq.plot.molecule(analysis, ax=ax).set_title(title, pad=38)
    return figure


def save(figure: Figure, name: str) -> None:
    """Write a PNG with a palette, which makes it a third of the size."""
    figure.savefig(path := FOLDER / name, dpi=130)
    image = Image.open(path).convert("RGB")
    image.quantize(256, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE).save(
        path, optimize=True
    )


if __name__ == "__main__":
    save(overview(), "overview.png")
    save(mq.Survey(mq.data.peptide()).run().plot(), "survey.png")
