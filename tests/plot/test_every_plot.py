"""What holds for all the plots."""

import inspect

import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.figure import Figure

import mda_quat as mq
from tests.helpers import PHE_BACKBONE, RING, random_quaternions
from tests.plot.drawn import assert_nothing_clipped, fit_of, texts, turned
from tests.saved import FIXTURES

OF_STATES = [
    "angle_distribution",
    "corner",
    "direction_map",
    "distribution_overview",
    "fit_overview",
    "molecule",
    "populations",
    "quaternion_path",
    "tilt_spin_map",
    "time_series",
    "turn_ball",
]
OTHERS = [
    "comparison_overview",
    "correlations",
    "domains",
    "dynamics_overview",
    "map_overview",
    "map_slice",
    "order_profile",
    "profile_overview",
    "protein_map",
    "survey_overview",
]


def draw(name, analysis, **options):
    vector = [(0, 0, 1)] if name in ("direction_map", "tilt_spin_map") else []
    return getattr(mq.plot, name)(analysis, *vector, **options)


@pytest.fixture(autouse=True)
def _few_samples_of_the_mixture(monkeypatch):
    """No test here looks at how smooth the contours of a corner plot are."""
    monkeypatch.setattr("mda_quat.plot._corner._N_MIXTURE_SAMPLES", 5000)


@pytest.fixture
def analysis(name, request, peptide, quiet):
    if name == "domains":
        return mq.RigidDomains(peptide.select_atoms("resid 4 and not name H*")).run(step=10)
    if name == "comparison_overview":
        ring, stem = peptide.select_atoms(RING), peptide.select_atoms(PHE_BACKBONE)
        fits = [
            mq.OrientationFit(ring, anchor=stem).run(start, start + 500) for start in (0, 500, 1000)
        ]
        return mq.compare({"$wild$ type": fits[:2], "mutant": fits[2]}, n_states=3)
    if name == "survey_overview":
        return mq.Survey(peptide).run(step=8)
    if name in ("map_overview", "map_slice", "order_profile", "profile_overview"):
        kind = name.split("_")[0].replace("order", "bonds")
        return mq.load(FIXTURES / "format-1" / f"{kind}.npz")
    if name == "protein_map":
        return mq.ResidueFrames(peptide.select_atoms("resid 2-7")).run(stop=2)
    return request.getfixturevalue("rotamers" if name in OF_STATES else "tumbling")


def test_no_plot_is_left_out():
    assert set(mq.plot.__all__) == {
        *OF_STATES,
        *OTHERS,
        "relaxation",
        "view_hinge",
        "view_states",
        "write_hinge",
    }


@pytest.mark.slow_after_first
@pytest.mark.parametrize("name", OF_STATES + OTHERS)
def test_manners_and_a_loaded_analysis(name, analysis, tmp_path, monkeypatch):
    # The first figure makes pyplot choose its backend, which sets an rcParam and alters plt.show.
    plt.close(plt.figure())
    monkeypatch.setattr(plt, "show", None)
    monkeypatch.setattr(Figure, "show", None)
    before = mpl.rcParams.copy()
    analysis.save(tmp_path / "saved.npz")
    live, loaded = (draw(name, a).figure for a in (analysis, mq.load(tmp_path / "saved.npz")))
    assert texts(live) == texts(loaded)
    assert [ax.viewLim.bounds for ax in live.axes] == [ax.viewLim.bounds for ax in loaded.axes]
    assert_nothing_clipped(loaded)
    if "ax" in inspect.signature(getattr(mq.plot, name)).parameters:
        ax = Figure().add_subplot(projection=live.axes[0].name)
        assert draw(name, analysis, ax=ax) is ax
        assert ax.has_data()
    assert len(plt.get_fignums()) == 2
    assert mpl.rcParams == before


def awkward(case, rng):
    if case == "one frame":
        return fit_of(turned([[0, 0, 0]]))
    missing = rng.random((30, 9)) < 0.2
    missing[:, 0] = missing[3] = True
    corners = random_quaternions(rng, 9)  # a state for each body, and more than there are colours
    return fit_of(corners + rng.normal(0, 0.01, (30, 9, 4)), missing=missing)


@pytest.mark.slow
@pytest.mark.parametrize("case", ["one frame", "many bodies with gaps"])
def test_awkward_runs(case, rng, quiet):
    states = mq.OrientationDistribution.from_fit(awkward(case, rng))
    for name in OF_STATES:
        figure = draw(name, states).figure
        assert_nothing_clipped(figure)
        assert all(np.isfinite(ax.viewLim.bounds).all() for ax in figure.axes)
        assert not any("nan" in text for text in texts(figure))
        plt.close(figure)


def test_a_body_that_is_never_there_is_refused(rng, quiet):
    with pytest.raises(ValueError, match="no frame with coordinates"):
        mq.plot.turn_ball(awkward("gaps", rng), body=0)


@pytest.mark.parametrize("name", OF_STATES + OTHERS)
def test_the_wrong_argument_is_explained(name, peptide):
    with pytest.raises(RuntimeError, match=r"call \.run\(\) first"):
        draw(name, mq.OrientationFit(peptide.atoms))
    with pytest.raises(TypeError, match="got str"):
        draw(name, "fit.npz")
    assert not plt.get_fignums()


def test_a_fit_is_told_how_to_become_a_distribution(ring):
    with pytest.raises(TypeError, match=r"OrientationDistribution\.from_fit"):
        mq.plot.corner(ring)


def test_a_flat_plot_refuses_other_projections(ring):
    with pytest.raises(ValueError, match="projection='mollweide'"):
        draw("direction_map", ring, ax=Figure().add_subplot(projection="mollweide"))
