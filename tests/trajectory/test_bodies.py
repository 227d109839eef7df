"""Many bodies, weights, and what is refused before a run."""

import MDAnalysis as mda
import numpy as np
import pytest
from MDAnalysisTests.datafiles import DCD, PSF, TPR, XTC
from numpy.testing import assert_allclose, assert_array_equal

import mda_quat as mq
from mda_quat import _memory
from tests.caveats import issues
from tests.helpers import (
    CORE,
    LID,
    NMP,
    assert_same_rotation,
    make_universe,
    pose,
    random_quaternions,
)

WATER = np.array([[0, 0, 0], [0.757, 0.586, 0], [-0.757, 0.586, 0]])


@pytest.fixture
def waters(rng):
    q = random_quaternions(rng, 6, 5)
    positions = pose(WATER, q, rng.uniform(0, 40, (6, 5, 3))).reshape(6, 15, 3)
    return make_universe(positions, residue_size=3, names=["O", "H1", "H2"] * 5), q


def test_a_list_gives_what_its_bodies_give_alone(adk):
    groups = [adk.select_atoms(text) for text in (LID, NMP, "name CA")]
    options = {"anchor": adk.select_atoms(CORE), "weights": "mass"}
    together = mq.OrientationFit(groups, **options).run().results
    for index, group in enumerate(groups):
        alone = mq.OrientationFit(group, **options).run().results
        for name in "quaternions", "centers", "rmsd", "angles", "eigenvalues", "gap", "flips":
            assert_allclose(together[name][:, index], alone[name], atol=1e-10)


def test_a_list_or_compound_of_one_keeps_its_axis(adk):
    lid = adk.select_atoms(LID)
    assert mq.OrientationFit([lid]).run().results.quaternions.shape == (98, 1, 4)
    assert mq.OrientationFit(lid, compound="segments").run().results.rmsd.shape == (98, 1)


def test_one_template_or_each_its_own(waters):
    u, q = waters
    shared = mq.OrientationFit(u.atoms, WATER, compound="residues").run()
    own = mq.OrientationFit(u.atoms, compound="residues").run()
    assert_same_rotation(shared.results.quaternions, q, 1e-5)
    assert_same_rotation(mq.rotation.multiply(own.results.quaternions, q[0]), q, 1e-5)
    assert (shared.parameters["shared_template"], own.parameters["shared_template"]) == (
        True,
        False,
    )


@pytest.mark.slow
def test_compounds_of_a_real_system():
    u = mda.Universe(TPR, XTC)
    water = u.select_atoms("resname SOL")[:400]
    fits = [
        mq.OrientationFit(water, water[:4], compound=compound, weights="mass").run(stop=2)
        for compound in ("residues", "molecules")
    ]
    bonded = water.select_atoms("not name MW")
    fits.append(
        mq.OrientationFit(bonded, bonded[:3], compound="fragments", weights="mass").run(stop=2)
    )
    assert fits[0].results.rmsd.shape == (2, 100)
    assert fits[0].results.body_names[0] == "SOL215"
    for fit in fits[1:]:
        assert_allclose(fit.results.quaternions, fits[0].results.quaternions, atol=1e-12)


def test_weights_for_all_for_one_or_in_a_list(waters):
    u, _ = waters
    fits = [
        mq.OrientationFit(u.atoms, compound="residues", weights=weights).run()
        for weights in ([16, 1, 1], [16, 1, 1] * 5, [[32, 2, 2]] * 5)
    ]
    expected = np.average(u.trajectory[0].positions.reshape(5, 3, 3), 1, [16, 1, 1])
    for fit in fits:
        assert_allclose(fit.results.centers[0], expected, atol=1e-6)


def test_a_missing_body_does_not_take_others_with_it(waters):
    u, _ = waters
    u.trajectory.coordinate_array[2, 4] = np.nan
    with issues("fit.missing", fact="1 of 5 bodies"):
        fit = mq.OrientationFit(u.atoms, compound="residues").run()
    assert_array_equal(np.argwhere(fit.results.missing), [[2, 1]])


BAD = {
    "is empty": lambda u: {"body": u.select_atoms("name XX")},
    "updating": lambda u: {"body": u.select_atoms("prop x > 0", updating=True)},
    "at least 3 atoms to define": lambda u: {"body": u.atoms[:2]},
    r"body\[1\] is empty": lambda u: {"body": [u.atoms[:5], u.atoms[:0]]},
    "empty list": lambda u: {"body": []},
    "Pass its .atoms": lambda u: {"body": u},
    "select_atoms": lambda u: {"body": "name CA"},
    "each atom once": lambda u: {"body": u.atoms[[0, 1, 2, 2]]},
    "214 of the residues have fewer": lambda u: {
        "body": u.select_atoms("name CA"),
        "compound": "residues",
    },
    "compound must be one of": lambda u: {"compound": "residue"},
    "molecule numbers": lambda u: {"compound": "molecules"},
    "got a list": lambda u: {"body": [u.atoms], "compound": "residues"},
    "expected 5, got 4": lambda u: {"reference": np.eye(4, 3)},
    "expected 5, got 6": lambda u: {"reference": u.atoms[:6]},
    "reference must be finite": lambda u: {"reference": np.full((5, 3), np.nan)},
    "MDAnalysis.Universe": lambda u: {"reference": "crystal.pdb"},
    "each of the 1 bodies, got 2": lambda u: {"reference": [u, u]},
    "ref_frame must be from 0 to 97": lambda u: {"ref_frame": 98},
    "ref_frame must be an integer": lambda u: {"ref_frame": 1.5},
    "negative, but are for MET1:HT1": lambda u: {"weights": [1, -1, 1, 1, 1]},
    "weights must be finite": lambda u: {"weights": [1, np.nan, 1, 1, 1]},
    "all are zero": lambda u: {"weights": np.zeros(5)},
    "only 2 are": lambda u: {"weights": [1, 1, 0, 0, 0]},
    "expected 5, got 2": lambda u: {"weights": [1, 1]},
    "got 'masses'": lambda u: {"weights": "masses"},
    "anchor must come from the same": lambda u: {"anchor": mda.Universe(PSF, DCD).atoms},
    r"body\[1\] must come from the same": lambda u: {
        "body": [u.atoms, mda.Universe(PSF, DCD).atoms]
    },
    "anchor is empty": lambda u: {"anchor": u.atoms[:0]},
    "without an anchor": lambda u: {"anchor_reference": u},
    "no coordinates": lambda u: {"body": mda.Universe.empty(4).atoms},
    "must be a group": lambda u: {"symmetry": [[1, 0, 0, 1]]},
    "got 'C2'": lambda u: {"symmetry": "C2"},
    "gap_threshold": lambda u: {"gap_threshold": 2},
    "n_threads must be at least 1": lambda u: {"n_threads": 0},
    "unexpected keyword argument 'wieghts'": lambda u: {"wieghts": "mass"},
}


@pytest.fixture(scope="module")
def shared_adk():
    return mda.Universe(PSF, DCD)


@pytest.mark.slow_after_first
@pytest.mark.parametrize("message", BAD)
def test_bad_input_is_refused_at_construction(shared_adk, message):
    with pytest.raises((ValueError, TypeError), match=message):
        mq.OrientationFit(**{"body": shared_adk.atoms[:5], **BAD[message](shared_adk)})


def test_missing_masses_and_bonds(waters):
    u, _ = waters
    with pytest.raises(ValueError, match="needs masses"):
        mq.OrientationFit(u.atoms, weights="mass")
    u.add_TopologyAttr("masses", [16, 1, 0] * 5)
    with pytest.raises(ValueError, match="zero for 1:H2"):
        mq.OrientationFit(u.atoms, weights="mass")
    with pytest.raises(ValueError, match="needs bonds"):
        mq.OrientationFit(u.atoms, compound="fragments")


def test_results_too_large_for_memory_are_refused(waters, monkeypatch):
    assert _memory.available_memory() > 1e6
    monkeypatch.setattr(_memory, "available_memory", lambda: 1000)
    with pytest.raises(MemoryError, match=r"6 frames of 5 bodies.*step=8"):
        mq.OrientationFit(waters[0].atoms, compound="residues").run()
