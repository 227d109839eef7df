import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose

import mda_quat as mq
from tests.helpers import random_quaternions
from tests.plot.drawn import dots, dots_3d, fit_of, legend, turned


def pieces(ax):
    return np.array(ax.collections[0]._segments3d)


def twist(degrees, count):
    half = np.radians(np.linspace(0, degrees, count)) / 2
    return np.column_stack([np.cos(half), 0 * half, 0 * half, np.sin(half)])


def test_a_path_is_the_vector_part_and_arcs_stay_on_the_sphere():
    q = turned([[0, 0, 120], [120, 0, 0]])
    ax = mq.plot.quaternion_path(q)
    x, _, z = pieces(ax).reshape(-1, 3).T
    assert_allclose([[x[0], z[0]], [x[-1], z[-1]]], q[:, [1, 3]], atol=1e-12)
    # On the great circle through both ends, the scalar part is (x + z) / tan 60°.
    assert_allclose((x + z) ** 2 / 3 + x**2 + z**2, 1)
    assert_allclose(dots_3d(ax), q[:, 1:])
    assert ax.get_legend() is None


def test_beyond_180_degrees_the_path_comes_back_dashed():
    ax = mq.plot.quaternion_path(twist(360, 101))
    steps = np.diff(pieces(ax)[..., 2])
    assert steps[steps > 0].sum() == pytest.approx(1)
    assert 0.4 < -steps[steps < 0].sum() < 0.8
    assert legend(ax) == ["scalar part ≥ 0", "scalar part < 0"]


def test_a_tangle_is_thinned_to_dots_over_the_whole_run(rng):
    fit = fit_of(random_quaternions(rng, 20_000))
    ax = mq.plot.quaternion_path(fit)
    assert len(ax.collections) == 1
    assert len(dots_3d(ax)) == 4000
    assert_allclose(dots_3d(ax)[[0, -1]], fit.results.quaternions[[0, -1], 1:])
    assert ax.figure.axes[1].get_ylabel() == "Time (ns)"


def test_a_second_path_enlarges_the_one_ball():
    ax = mq.plot.quaternion_path(twist(25, 5))
    for degrees in (80, 10):
        assert mq.plot.quaternion_path(twist(degrees, 5), ax=ax) is ax
    assert [t.get_text() for t in ax.texts if "°" in t.get_text()] == ["30°", "60°", "90°"]


def test_flat_axes_are_replaced_unless_they_hold_something():
    figure, (used, empty) = plt.subplots(1, 2)
    used.plot([0, 1])
    solid = mq.plot.quaternion_path(twist(90, 5), ax=empty)
    assert (solid.name, solid.get_subplotspec().num1, figure.axes) == ("3d", 1, [used, solid])
    with pytest.raises(ValueError, match="3-D or empty"):
        mq.plot.quaternion_path(twist(90, 5), ax=used)


@pytest.mark.parametrize("path", [[1, 0, 0, 0], np.ones((5, 3)), np.ones((0, 4)), np.zeros((2, 4))])
def test_bad_paths_are_refused(path):
    with pytest.raises(ValueError, match="path must"):
        mq.plot.quaternion_path(path)


def test_a_helix_is_an_ellipse_about_the_centre(adk):
    frames = mq.ResidueFrames(adk.select_atoms("resid 162-172")).run(frames=[0, 50])
    ax = mq.plot.protein_map(frames, frame=50)
    points = dots_3d(ax)
    assert_allclose(abs(points), abs(frames.results.quaternions[1, :, 1:]))
    spreads = np.linalg.svd(points).S
    assert spreads[2] < 0.15 * spreads[0]
    assert ax.figure.axes[1].get_ylim() == (162, 172)
    white = (dots(ax)._facecolors[:, :3] == 1).all(axis=1)
    assert 3 < white.sum() < 8
    with pytest.raises(ValueError, match="one of the analysis' frames"):
        mq.plot.protein_map(frames, frame=1)


def test_a_whole_protein_has_rings_for_its_three_longest_helices_only(adk):
    frames = mq.ResidueFrames(adk.atoms).run(stop=1)
    ax = frames.plot()
    spans = [tuple(map(int, text.split()[1].split("–"))) for text in legend(ax)]
    assert len(spans) == 3
    assert any(start <= 164 and stop >= 170 for start, stop in spans)
    assert not any(start < 155 and stop > 125 for start, stop in spans)  # the LID has no helix
    assert len(ax.collections[0].get_offsets()) == 214


def test_many_bodies_are_followed_through_time(rng):
    ax = mq.plot.quaternion_path(random_quaternions(rng, 50, 9000))
    assert len(np.unique(ax.collections[0].get_edgecolor(), axis=0)) == 50


@pytest.mark.slow
def test_no_line_crosses_a_chain_break(adk):
    def length(selection):
        ax = mq.ResidueFrames(adk.select_atoms(selection)).run(stop=1).plot()
        return len(pieces(ax))

    assert length("resid 162-163 170-171") < 0.8 * length("resid 162-165")
