import numpy as np
import pytest
from matplotlib.colors import to_rgb
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

import mda_quat as mq
from tests.helpers import random_quaternions
from tests.plot.drawn import dots, dots_3d, fit_of, legend, line, texts, turned


def turn_length(degrees):
    angle = np.radians(degrees)
    return np.cbrt((angle - np.sin(angle)) / np.pi)


@pytest.fixture(scope="module")
def flipped():
    """Two round states of 5° along each axis, 180° apart."""
    rng = np.random.default_rng(0)
    means = Rotation.from_rotvec(np.outer(rng.random(3000) < 0.3, [0, 0, np.pi]))
    q = Rotation.from_rotvec(rng.normal(0, 5, (3000, 3)), degrees=True) * means
    return mq.OrientationDistribution.from_fit(fit_of(q.as_quat(scalar_first=True)), n_states=2)


def test_the_ball_holds_the_turns(rotamers):
    assert_allclose(dots_3d(mq.plot.turn_ball(rotamers)), rotamers.results.turns, atol=1e-9)


def test_a_plain_fit_has_a_ball_too(ring, rotamers):
    assert_allclose(dots_3d(mq.plot.turn_ball(ring)), rotamers.results.turns, atol=1e-6)


def test_the_scale_is_in_degrees_and_fits_the_data():
    ax = mq.plot.turn_ball(fit_of(turned([[0, 0, -25], [0, 0, 25]])))
    labels = {t.get_text(): t for t in ax.texts if t.get_text().endswith("°")}
    assert list(labels) == ["10°", "20°", "30°"]
    radii = [np.linalg.norm(text.get_position_3d()) for text in labels.values()]
    assert_allclose(radii, turn_length([10, 20, 30]))
    assert_allclose(abs(dots_3d(ax)), [[0, 0, turn_length(25)]] * 2, atol=1e-6)


@pytest.mark.slow
def test_an_ellipsoid_holds_half_of_its_state(flipped):
    ax = mq.plot.turn_ball(flipped)
    wire = np.column_stack(line(ax, "state 0").get_data_3d())
    radius = np.nanmean(np.linalg.norm(wire, axis=1))
    turns = flipped.results.turns[flipped.results.labels == 0]
    assert np.mean(np.linalg.norm(turns, axis=1) < radius) == pytest.approx(0.5, abs=0.03)


def test_a_state_at_the_surface_shows_on_both_sides_with_no_line_across(flipped):
    wire = np.column_stack(line(mq.plot.turn_ball(flipped), "state 1").get_data_3d())
    assert np.nanmin(wire[:, 2]) < -0.9 < 0.9 < np.nanmax(wire[:, 2])
    assert np.nanmax(np.linalg.norm(np.diff(wire, axis=0), axis=1)) < 0.05


@pytest.mark.slow
def test_bodies_that_share_states_share_one_mean(rng, quiet):
    q = turned(rng.normal(0, 2, (200, 2, 3)) + np.array([[0, 0, -40], [0, 0, 40]]))
    states = mq.OrientationDistribution.from_fit(fit_of(q), n_states=2)
    heights = dots_3d(mq.plot.turn_ball(states))[:, 2].reshape(200, 2)
    assert_allclose(heights.mean(axis=0), turn_length(40) * np.array([-1, 1]), atol=0.01)
    apart = mq.plot.turn_ball(fit_of(q))
    assert_allclose(dots_3d(apart).reshape(200, 2, 3).mean(axis=0), 0, atol=0.001)
    assert "Turn from each body's own mean" in texts(apart.figure)


@pytest.mark.slow
def test_a_state_has_one_colour_everywhere(rotamers):
    ball, bars, angles, series = rotamers.plot().axes
    colours = np.array([to_rgb(bar.get_facecolor()) for bar in bars.patches])
    assert len(np.unique(colours, axis=0)) == 3
    labels = rotamers.results.labels
    assert_allclose(dots(ball)._facecolors[:, :3], colours[labels])
    order = np.asarray(dots(series).get_offsets())[:, 0].argsort()
    assert_allclose(dots(series).get_facecolors()[order, :3], colours[labels])
    for ax in (angles, mq.plot.corner(rotamers).axes[0]):
        assert_allclose([to_rgb(patch.get_facecolor()) for patch in ax.patches], colours)
    assert legend(series) == ["state 0", "state 1", "state 2"]
    assert_allclose([to_rgb(h.get_color()) for h in series.get_legend().legend_handles], colours)


def test_populations_and_their_errors(rotamers):
    ax, results = mq.plot.populations(rotamers), rotamers.results
    assert_allclose([bar.get_height() for bar in ax.patches], 100 * results.populations)
    ends = np.array(ax.collections[0].get_segments())[..., 1] / 100
    assert_allclose(
        ends, results.populations[:, None] + np.outer(results.population_errors, [-1, 1])
    )
    assert ax.get_ylabel() == "Population (%)"


@pytest.mark.slow
def test_no_preferred_orientation_is_said(rng, quiet):
    uniform = mq.OrientationDistribution.from_fit(fit_of(random_quaternions(rng, 1000)))
    for figure in (uniform.plot(), mq.plot.corner(uniform)):
        words = [" ".join(text.split()) for text in texts(figure)]
        assert "No preferred orientation" in words
        assert "state 0" not in words
    # The marginal of a uniform ball is a parabola.
    x, y = figure.axes[0].lines[0].get_data()
    assert_allclose(y, np.maximum(0.75 * (1 - x**2), 0), atol=0.04)


@pytest.mark.slow
@pytest.mark.parametrize("size", [3, 6])
def test_the_marginals_lie_over_the_data(ring, rotamers, size):
    states = rotamers
    if size == 6:
        states = mq.OrientationDistribution.from_fit(ring, translation=True, n_states=3)
    panels = dict(
        zip(zip(*np.tril_indices(size), strict=True), mq.plot.corner(states).axes, strict=True)
    )
    for index, column in enumerate(states.results.turns.T):
        density, edges, _ = panels[index, index].patches[-1].get_data()
        assert_allclose(density, np.histogram(column, edges, density=True)[0], atol=1e-9)
        x, y = panels[index, index].lines[0].get_data()
        below = np.searchsorted(np.sort(column), x + (x[1] - x[0]) / 2) / len(column)
        assert_allclose(np.cumsum(y) * (x[1] - x[0]), below, atol=0.03)
        assert panels[size - 1, index].get_xlabel().endswith("(°)" if index < 3 else "(Å)")
    ax = panels[size - 1, 0]
    ticks = np.array([float(t.get_text().replace("−", "-")) for t in ax.get_xticklabels()])
    assert_allclose(ax.get_xticks(), turn_length(ticks), atol=1e-12)


@pytest.mark.slow
def test_the_contours_hold_their_shares(flipped):
    ax = mq.plot.corner(flipped).axes[1]
    points = flipped.results.turns[flipped.results.labels == 0, :2]
    shares = [path.contains_points(points).mean() for path in ax.collections[1].get_paths()]
    assert_allclose(shares, [0.9, 0.5], atol=0.03)
