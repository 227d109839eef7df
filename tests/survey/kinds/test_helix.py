"""Helices, against their neighbours and in a membrane."""

import re

import MDAnalysis as mda
import numpy as np
import pytest
from MDAnalysisTests import datafiles

import mda_quat as mq
from tests.caveats import issues
from tests.survey.planted import noisy, turn


@pytest.mark.parametrize(("tilt", "spin"), [(20, 0), (0, 40)])
def test_tilt_and_spin_are_told_apart(adk, rng, quiet, tilt, spin):
    # These residues are too few for a search for domains, which would make the helix one.
    atoms = adk.select_atoms("name CA and resid 1-6 104-111 192-214")
    universe, frames = noisy(atoms, rng, noise=0.01)
    (helix,) = mq.find_parts(universe.select_atoms("resid 200-214"), "helices").bodies.values()
    # With 100° from one residue to the next, this mean of three in a row lies on the axis.
    x = helix.positions
    weight = -2 * np.cos(np.radians(100))
    on_axis = (x[:-2] + weight * x[1:-1] + x[2:]) / (2 + weight)
    center = on_axis.mean(axis=0)
    along, across, _ = np.linalg.svd(on_axis - center)[2]
    rows = np.arange(200) % 20 >= 10
    turn(frames, rows, helix, center - along, center, spin)
    turn(frames, rows, helix, center - across, center, tilt)

    findings = mq.Survey(universe).run().results.findings
    (finding,) = [finding for finding in findings if finding.kind == "helix"]
    assert finding.numbers == pytest.approx({"tilt": tilt, "spin": spin}, abs=2.5)
    told = re.search(r"tilts over (\d+)° and turns about its own axis over (\d+)°", finding.text)
    assert [int(number) for number in told.groups()] == pytest.approx([tilt, spin], abs=3)
    for ax, title, planted in zip(
        finding.plot().axes[1:], ("Tilt", "Turn"), (tilt, spin), strict=True
    ):
        assert ax.get_ylabel().startswith(title)
        assert np.ptp(ax.collections[0].get_offsets()[:, 1]) == pytest.approx(planted, abs=3)


@pytest.mark.slow
def test_a_turned_helix_is_the_difference(heavy, rng, quiet):
    (one, _), (other, frames) = noisy(heavy, rng), noisy(heavy, rng)
    ends = [
        other.select_atoms(f"name CA and resid {span}").centroid()
        for span in ("202-205", "210-213")
    ]
    turn(frames, slice(None), other.select_atoms("resid 201-214"), *ends, 20)
    first = mq.Survey({"one": one, "other": other}).run().results.findings[0]
    assert first.name == "helix VAL202-LEU213"
    assert first.numbers["angle"] == pytest.approx(20, abs=1)


@pytest.mark.slow
def test_helices_in_a_membrane():
    universe = mda.Universe(datafiles.GRO_MEMPROT, datafiles.XTC_MEMPROT)
    with issues("survey.few_frames", fact="5 frames"):
        survey = mq.Survey(universe).run()
    tilts = {
        p.name: p.numbers["membrane_tilt"]
        for p in survey.results.parts
        if "membrane_tilt" in p.numbers
    }
    assert len(tilts) == 12  # six in each subunit
    helix = mq.find_parts(universe, "helices").bodies[name := next(iter(tilts))]
    expected = mq.OrientationFit(helix).run().tilt_spin("helix", [0, 0, 1]).tilt.mean()
    assert tilts[name] == pytest.approx(min(expected, 180 - expected))
    assert "221 POPE" in survey.summary()
    assert "ligand" not in {part.kind for part in survey.results.parts}
