"""The axes of helices, and the angles between bodies."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from MDAnalysis.analysis.helix_analysis import HELANAL
from scipy.spatial.transform import Rotation

import mda_quat as mq
from tests.caveats import issues
from tests.helpers import make_universe


def helix(n, twist=100, rise=1.5, radius=2.3):
    turn = np.radians(twist) * np.arange(n)
    return np.c_[radius * np.cos(turn), radius * np.sin(turn), rise * (np.arange(n) - (n - 1) / 2)]


@pytest.mark.slow
@given(st.integers(4, 30), st.integers(0, 99), st.sampled_from([(100, 1.5, 2.3), (120, 2.0, 1.9)]))
def test_the_axis_of_an_ideal_helix_is_exact_and_points_to_its_end(n, seed, kind):
    turn = Rotation.random(rng=seed)
    atoms = make_universe(turn.apply(helix(n, *kind))[None]).atoms
    fit = mq.OrientationFit(atoms[::-1]).run()
    assert fit.tilt_spin("helix", director=turn.apply([0, 0, 1])).tilt[0] < 0.01


@pytest.mark.slow
def test_against_helanal_whose_axis_points_the_other_way(adk):
    for residues in ("161-174", "202-213", "61-72"):
        chosen = f"resid {residues}"
        theirs = HELANAL(adk, f"name CA and {chosen}").run().results.global_axis
        ours = (
            mq.OrientationFit(adk.select_atoms(f"backbone and {chosen}"))
            .run()
            .body_vectors("helix")
        )
        assert np.degrees(np.arccos(-np.sum(ours * theirs, axis=1))).mean() < 3


@pytest.mark.parametrize("angle", [-40, 20, 150, -160])
@pytest.mark.parametrize("image", [0, 60])
def test_the_crossing_angle_is_the_dihedral_about_the_contact(angle, image):
    """A right-handed pair, such as glycophorin's, has -40."""
    upright, other = helix(15), Rotation.from_rotvec([angle, 0, 0], degrees=True).apply(helix(15))
    frame = np.vstack([upright, other + np.array([9 - image, 0, 0])])
    bonds = [(k, k + 1) for k in range(29) if k != 14]
    u = make_universe([frame], box=[60, 60, 60, 90, 90, 90], bonds=bonds)
    fit = mq.OrientationFit({"a": u.atoms[:15], "b": u.atoms[15:]}).run()
    assert fit.crossing_angle("a", "b")[0] == pytest.approx(angle, abs=0.01)
    assert fit.crossing_angle("b", "a")[0] == pytest.approx(angle, abs=0.01)
    assert fit.angle_between(0, 1, "helix")[0] == pytest.approx(abs(angle), abs=0.01)


def test_two_strands_of_a_right_handed_rope_cross_at_a_negative_angle():
    # Each strand rises along z as it goes round z anticlockwise.
    lean = [Rotation.from_rotvec([sign * 20, 0, 0], degrees=True) for sign in (-1, 1)]
    strands = [
        lean[0].apply(helix(15)) + np.array([5, 0, 0]),
        lean[1].apply(helix(15)) - np.array([5, 0, 0]),
    ]
    assert strands[0][-1, 1] > strands[0][0, 1]
    u = make_universe([np.vstack(strands)])
    fit = mq.OrientationFit([u.atoms[:15], u.atoms[15:]]).run()
    assert fit.crossing_angle(0, 1)[0] == pytest.approx(-40, abs=0.01)


def test_planes_meet_at_no_more_than_a_right_angle():
    ring = helix(6, 60, 0, 1.4)
    frames = [
        np.vstack([ring, Rotation.from_rotvec([a, 0, 0], degrees=True).apply(ring) + 5])
        for a in (0, 30, 140)
    ]
    u = make_universe(frames)
    fit = mq.OrientationFit([u.atoms[:6], u.atoms[6:]]).run()
    np.testing.assert_allclose(fit.angle_between(0, 1, "normal"), [0, 30, 40], atol=1e-3)


def test_what_is_no_helix_says_so(adk):
    with issues("vector.no_helix"):
        mq.OrientationFit(adk.select_atoms("name CA and resid 122-159")).run(stop=1).body_vectors(
            "helix"
        )
    with pytest.raises(ValueError, match="4 residues in a row"):
        mq.OrientationFit(adk.select_atoms("resid 19")).run(stop=1).body_vectors("helix")
