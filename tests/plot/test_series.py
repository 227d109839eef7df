import matplotlib.pyplot as plt
import MDAnalysis as mda
import numpy as np
import pytest
from matplotlib.colors import to_rgb
from numpy.testing import assert_allclose, assert_array_equal

import mda_quat as mq
from tests.helpers import random_quaternions
from tests.plot.drawn import assert_nothing_clipped, dots, fit_of, legend, line, texts, turned


def test_overview_draws_each_result_and_marks_the_flips(peptide, quiet):
    fit = mq.OrientationFit(peptide.select_atoms("not name H*")).run()
    flips = fit.results.flips
    assert flips.any()
    *panels, strip = fit.plot().axes
    for ax, name, unit in zip(
        panels, ("angles", "rmsd", "gap"), ("(°)", "(Å)", "gap"), strict=True
    ):
        expected = np.column_stack([fit.times, fit.results[name]])
        drawn = np.asarray(dots(ax).get_offsets())
        assert_array_equal(drawn[drawn[:, 0].argsort()], expected)
        assert_array_equal(line(ax, "fit flip").get_xydata(), expected[flips])
        assert ax.get_ylabel().endswith(unit)
    assert panels[-1].get_xlabel() == "Time (ps)"
    assert strip.get_yticklabels()[0].get_text() == f"fit flips: {flips.sum()}"
    ticks = np.array([segment[0, 0] for segment in strip.collections[0].get_segments()])
    assert set(ticks) <= set(fit.times[flips])
    assert abs(fit.times[flips, None] - ticks).min(axis=1).max() < np.ptp(fit.times) / 500


def test_many_flips_become_a_rug(rng):
    fit = fit_of(random_quaternions(rng, 5000))
    fit.results.flips[1000:3000] = True
    marks = line(mq.plot.time_series(fit), "fit flip").get_xdata()
    assert 100 < len(marks) < 600
    assert (marks.min(), marks.max()) == pytest.approx((1000, 3000), abs=10)


def test_a_short_run_is_a_line_in_time_order_with_gaps(quiet):
    fit = fit_of(turned(np.outer(range(20), [0, 0, 5])), missing=7, run={"frames": [9, 7, 2, 5]})
    figure = fit.plot()
    assert_allclose(
        figure.axes[0].lines[0].get_xydata(), [[2, 10], [5, 25], [7, np.nan], [9, 45]], atol=1e-4
    )
    assert "missing: 1" in texts(figure)
    assert "ambiguous: 1" not in texts(figure)


def test_a_long_run_is_an_image_that_keeps_a_single_outlier():
    angles = np.full(100_000, 10.0)
    angles[75_000] = 120
    ax = mq.plot.time_series(fit_of(turned(np.outer(angles, [1, 0, 0]))))
    assert not ax.collections
    (image,) = ax.images
    opacity, (left, right, bottom, top) = image.get_array()[..., 3], image.get_extent()
    rows, columns = np.nonzero(opacity > 0.15)
    heights = bottom + (rows + 0.5) * (top - bottom) / opacity.shape[0]
    assert_allclose(np.sort(heights)[:-1], 10, atol=1)
    assert heights.max() == pytest.approx(120, abs=1)
    when = left + (columns[heights.argmax()] + 0.5) * (right - left) / opacity.shape[1]
    assert when == pytest.approx(75_000, abs=200)


def test_many_bodies_with_few_frames_fill_every_column(rng):
    (image,) = mq.plot.time_series(fit_of(random_quaternions(rng, 20, 700))).images
    assert image.get_array()[..., 3].any(axis=0).tolist() == [True] * 20
    assert image.get_extent()[:2] == pytest.approx([-0.5, 19.5])


def test_few_bodies_are_named_and_one_can_be_picked(rng):
    fit = fit_of(random_quaternions(rng, 30, 3), attributes={"resnames": ["A", "B", "C"]})
    ax = mq.plot.time_series(fit)
    assert legend(ax) == list(fit.results.body_names)
    assert_array_equal(np.transpose([each.get_ydata() for each in ax.lines]), fit.results.angles)
    assert len({to_rgb(each.get_color()) for each in ax.lines}) == 3
    (picked,) = mq.plot.time_series(fit, "gap", body=-1).lines
    assert_array_equal(picked.get_ydata(), fit.results.gap[:, 2])


def test_any_array_can_be_drawn(rng):
    fit, values = fit_of(random_quaternions(rng, 30)), rng.normal(size=30) - 50
    ax = mq.plot.time_series(fit, values, label="Spin (°)")
    assert_array_equal(ax.lines[0].get_ydata(), values)
    assert ax.get_ylim()[0] < values.min() < values.max() < ax.get_ylim()[1] < -40
    assert ax.get_ylabel() == "Spin (°)"


def test_the_threshold_shows_once_it_matters(rng, quiet):
    ax = mq.plot.time_series(fit_of(random_quaternions(rng, 9), gap_threshold=0.9), "gap")
    assert line(ax, "ambiguous below 0.9").get_ydata()[0] == 0.9


def test_a_made_up_time_step_is_owned_up_to(quiet):
    fit = mq.OrientationFit(mda.Universe(mq.data.TOPOLOGY).atoms).run()
    assert mq.plot.time_series(fit).get_xlabel() == "Time (ps, step assumed)"


@pytest.mark.slow
def test_names_stay_plain_text(rng):
    names = [r"$\oops{$", "_under"]
    fit = fit_of(random_quaternions(rng, 9, 2), attributes={"resnames": names})
    figures = fit.plot(), mq.plot.fit_overview(fit, body=0)
    label = mq.plot.time_series(fit, label=names[0])
    for figure in (*figures, label.figure):
        assert_nothing_clipped(figure)  # mathtext would raise
        assert any(text.startswith(names[0]) for text in texts(figure))
    assert legend(label)[1].startswith("_under")


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"values": "angle"}, ValueError, "one of 'angles'"),
        ({"values": np.zeros(3)}, ValueError, r"shape \(4000,\)"),
        ({"body": 1}, ValueError, "from 0 to 0"),
        ({"body": "lid"}, TypeError, "integer"),
        ({"ax": np.zeros(2)}, TypeError, "one matplotlib Axes"),
    ],
)
def test_bad_options_are_refused_before_a_figure_is_made(ring, options, error, message):
    with pytest.raises(error, match=message):
        mq.plot.time_series(ring, **options)
    assert not plt.get_fignums()
