import json
import re
import sys

import MDAnalysis as mda
import numpy as np
import pytest
from matplotlib.colors import to_hex
from MDAnalysisTests.datafiles import DCD, PSF
from numpy.testing import assert_allclose

import mda_quat as mq
from tests.helpers import CORE, LID, NMP, make_universe, pose
from tests.plot.drawn import SHAPE, fit_of, turned

pytestmark = pytest.mark.filterwarnings("ignore:Unknown masses")


@pytest.fixture(scope="module")
def hinges():
    select = mda.Universe(PSF, DCD).select_atoms
    return mq.OrientationFit([select(LID), select(NMP)], anchor=select(CORE)).run()


def calls(view, name):
    """The arguments of each call that a view makes to 3Dmol.js."""
    found = re.findall(rf"\.{name}\((.*)\);", view.write_html())
    return [json.loads(f"[{arguments}]") for arguments in found]


def test_the_file_has_the_planted_axis_however_the_anchor_tumbles(rng, tmp_path):
    pivot, angles = np.array([3.0, 1.0, 0.0]), np.linspace(0, 60, 7)
    body = pose(SHAPE + np.array([6, 0, 0]) - pivot, turned(np.outer(angles, [0, 0, 1])), pivot)
    still = np.concatenate([body, np.tile(SHAPE, (7, 1, 1))], axis=1)
    tumbles = rng.normal(0, 90, (7, 3)) * (angles > 0)[:, None]
    universe = make_universe(pose(still, turned(tumbles)), residue_size=4)
    fit = mq.OrientationFit(universe.atoms[:4], anchor=universe.atoms[4:]).run()
    mq.plot.write_hinge(fit, tmp_path / "hinge.pdb", n_models=3)

    scene = mda.Universe(tmp_path / "hinge.pdb")
    models = np.array([scene.atoms.positions for _ in scene.trajectory])
    assert_allclose(models[:, :8], still[[0, 3, 6]], atol=2e-3)
    assert_allclose(models[:, 8:, :2], np.broadcast_to(pivot[:2], (3, 2, 2)), atol=2e-3)
    assert models[0, 8, 2] < -5 < 5 < models[0, 9, 2]
    assert scene.bonds.indices.tolist() == [[8, 9]]
    assert scene.atoms.tempfactors.tolist() == [1] * 4 + [0] * 4 + [1] * 2


@pytest.mark.slow
def test_a_protein_is_written_whole_with_an_axis_for_each_body(hinges, adk, tmp_path):
    mq.plot.write_hinge(hinges, tmp_path / "adk.pdb", n_models=2)
    scene = mda.Universe(tmp_path / "adk.pdb")
    axes, protein = scene.select_atoms("resname AXS"), scene.select_atoms("not resname AXS")
    assert list(protein.names) == list(adk.atoms.names)
    assert set(protein[protein.tempfactors == 1].resids) == set(range(122, 160))
    steps = np.diff(axes.positions.reshape(2, 2, 3), axis=1)[:, 0]
    assert_allclose(steps / np.linalg.norm(steps, axis=1)[:, None], hinges.hinge().axis, atol=1e-3)
    # No viewer will bond an axis to the protein by distance.
    assert np.linalg.norm(axes.positions[:, None] - protein.positions, axis=-1).min() > 4


def test_one_frame_and_missing_frames(tmp_path, quiet):
    fit = fit_of(turned([[0, 0, 10], [0, 0, 30]]), missing=0)
    mq.plot.write_hinge(fit, tmp_path / "one.pdb")
    scene = mda.Universe(tmp_path / "one.pdb")
    assert len(scene.trajectory) == 1
    assert_allclose(scene.atoms.positions[:4], pose(SHAPE, turned([0, 0, 30])), atol=1e-3)


def test_what_cannot_be_written_says_why(hinges, peptide, tmp_path, quiet):
    path = tmp_path / "hinge.pdb"
    with pytest.raises(ValueError, match=r"end in \.pdb"):
        mq.plot.write_hinge(hinges, tmp_path / "hinge.xtc")
    with pytest.raises(ValueError, match="analysed Universe"):
        mq.plot.write_hinge(hinges, path, atoms=peptide.atoms)
    with pytest.raises(ValueError, match="no hinge"):
        mq.plot.write_hinge(fit_of(turned(np.zeros((3, 3)))), path)
    hinges.save(tmp_path / "fit.npz")
    with pytest.raises(RuntimeError, match="loaded from a file"):
        mq.plot.write_hinge(mq.load(tmp_path / "fit.npz"), path)
    assert not path.exists()


@pytest.mark.slow
def test_the_view_has_an_arrow_along_each_hinge(hinges):
    view, hinge = mq.plot.view_hinge(hinges), hinges.hinge()
    assert len(calls(view, "addModel")) == 2
    for (arrow,), axis, point in zip(calls(view, "addArrow"), hinge.axis, hinge.point, strict=True):
        start, end = (np.array([arrow[key][x] for x in "xyz"]) for key in ("start", "end"))
        assert_allclose((end - start) / np.linalg.norm(end - start), axis)
        assert_allclose(np.cross(start - point, axis), 0, atol=1e-9)


def test_the_view_has_each_state_in_its_colour(rotamers, tmp_path):
    view = mq.plot.view_states(rotamers)
    bars = mq.plot.populations(rotamers).patches
    assert calls(view, "setStyle") == [
        [{"model": state}, {"stick": {"color": to_hex(bar.get_facecolor())}}]
        for state, bar in enumerate(bars)
    ]
    rotamers.write_representatives(tmp_path / "states.pdb")
    text = (tmp_path / "states.pdb").read_text()
    places = [text.index(model) for model, _ in calls(view, "addModel")]
    assert len(places) == 3
    assert places == sorted(set(places))


def test_names_are_no_markup_in_the_view():
    attributes = {"names": ["<!--", "B", "C", "D"]}
    view = mq.plot.view_hinge(fit_of(turned([[0, 0, 0], [0, 0, 30]]), attributes=attributes))
    assert "<" not in calls(view, "addModel")[0][0]


def test_without_py3dmol_the_error_names_the_extra(hinges, rotamers, monkeypatch):
    monkeypatch.setitem(sys.modules, "py3Dmol", None)
    with pytest.raises(ImportError, match=r"pip install py3Dmol.*write_hinge"):
        mq.plot.view_hinge(hinges)
    with pytest.raises(ImportError, match=r"pip install py3Dmol.*write_representatives"):
        mq.plot.view_states(rotamers)
