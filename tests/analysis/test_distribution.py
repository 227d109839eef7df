import inspect
import subprocess
import sys
import tracemalloc

import MDAnalysis as mda
import numpy as np
import pytest
from MDAnalysis.analysis.dihedrals import Dihedral

import mda_quat as mq
from mda_quat.rotation import angle_between, conjugate, from_turn, multiply, to_turn
from tests.caveats import issues
from tests.helpers import (
    PHE_BACKBONE,
    RING,
    assert_same_rotation,
    fitted_atoms,
    make_universe,
    matrices,
    pose,
    random_quaternions,
)
from tests.stats.planted import IDENTITY, agreement, blob, displaced, group, markov, turned, wander

SHAPE = np.array([[2.0, 0, 0], [0, 1.5, 0], [0, 0, 1], [-2, -1.5, -1]])  # centred
WELLS = turned([20, 200])


def universe_of(q, centers=0.0, **options):
    positions = pose(SHAPE, q, centers).reshape(len(q), -1, 3)
    return make_universe(positions, residue_size=4, **options)


def analyse(q, centers=0.0, **options):
    if q.ndim == 3:
        options["compound"] = "residues"
    return mq.OrientationDistribution(universe_of(q, centers).atoms, SHAPE, **options).run()


@pytest.fixture(scope="module")
def planted():
    rng = np.random.default_rng(3)
    truth = markov(rng, 1500, [0.7, 0.3], 0.1)
    q = blob(rng, 1500, WELLS[truth], [3, 12, 6])
    centers = rng.normal(size=(1500, 3)) * [0.2, 0.4, 0.8] + np.outer(truth, [5, 0, 0])
    fit = mq.OrientationFit(universe_of(q, centers, dt=2.0).atoms, SHAPE + 10).run()
    return fit, truth, q, centers


@pytest.fixture(scope="module")
def found(planted):
    return mq.OrientationDistribution.from_fit(planted[0], translation=True, temperature=300)


def test_mean_turns_and_covariance_are_karneys(planted, found):
    _, _, q, centers = planted
    results = found.results
    values, vectors = np.linalg.eigh(np.eye(4) - q.T @ q / len(q))
    assert_same_rotation(results.mean, vectors[:, 0], 1e-6)
    assert results.variance == pytest.approx(values[0])
    assert np.sin(np.radians(results.spread) / 2) ** 2 == pytest.approx(values[0])
    assert results.mean_ambiguous is False
    np.testing.assert_allclose(results.mean_center, centers.mean(axis=0), atol=1e-6)
    moved = matrices(results.mean) @ [10, 10, 10] + results.mean_translation
    np.testing.assert_allclose(moved, results.mean_center, atol=1e-6)
    turns = np.hstack([to_turn(multiply(q, conjugate(vectors[:, 0]))), centers - centers.mean(0)])
    np.testing.assert_allclose(results.turns, turns, atol=1e-5)
    np.testing.assert_allclose(results.covariance, turns.T @ turns / len(q), atol=1e-6)


def test_each_state_is_described(planted, found):
    _, truth, q, centers = planted
    results = found.results
    np.testing.assert_array_equal(results.labels, truth)
    np.testing.assert_array_equal(results.mixture.predict(np.hstack([q, centers])), truth)
    shares = np.bincount(truth) / len(truth)
    np.testing.assert_allclose(results.populations, shares)
    np.testing.assert_allclose(results.population_errors, np.sqrt(0.21 * 19 / 1500), rtol=0.3)
    np.testing.assert_allclose(results.free_energies, 2.4943 * np.log(shares[0] / shares), 1e-4)
    assert results.free_energy_errors[1] == pytest.approx(2.4943 * np.sqrt(19 / 1500 / 0.21), 0.3)
    assert np.degrees(angle_between(results.state_means, WELLS)).max() < 1.5
    np.testing.assert_allclose(results.state_centers, [[0, 0, 0], [5, 0, 0]], atol=0.1)
    np.testing.assert_allclose(results.state_widths, [[12, 6, 3]] * 2, rtol=0.1)
    np.testing.assert_allclose(results.state_axes, [np.eye(3)[[1, 2, 0]]] * 2, atol=0.1)
    np.testing.assert_allclose(results.state_center_widths, [[0.8, 0.4, 0.2]] * 2, rtol=0.1)
    np.testing.assert_allclose(np.abs(results.state_center_axes), [np.eye(3)[::-1]] * 2, atol=0.1)
    assert np.degrees(angle_between(q[results.representative_frames], WELLS)).max() < 8

    counts = np.bincount(2 * truth[:-1] + truth[1:]).reshape(2, 2)
    np.testing.assert_array_equal(results.transition_counts, counts)
    np.testing.assert_allclose(results.dwell_times, 2 * counts.sum(1) / counts[[0, 1], [1, 0]])
    assert results.visits.sum() == 1 + counts[0, 1] + counts[1, 0]
    assert results.warnings == []


def test_entropies_agree_with_the_closed_form(planted, found):
    shares = np.bincount(planted[1]) / 1500
    within = np.log(np.prod(np.radians([3, 12, 6])) * (2 * np.pi * np.e) ** 1.5 / (8 * np.pi**2))
    expected = within - shares @ np.log(shares)
    assert found.results.entropy == pytest.approx(expected, abs=0.08)
    assert found.results.neighbor_entropy == pytest.approx(expected, abs=0.12)


def test_entropy_of_a_slow_basin_is_not_lowered_by_close_frames(rng):
    results = analyse(from_turn(0.05 * wander(rng, 20_000, 15))).results
    expected = np.log(0.05**3 * (2 * np.pi * np.e) ** 1.5 * 3 / (4 * np.pi))
    assert results.n_states == 1
    np.testing.assert_allclose([results.entropy, results.neighbor_entropy], expected, atol=0.2)


def test_summary_table_and_files(found, tmp_path):
    assert f"{100 * found.results.populations[0]:.1f} ±" in found.summary()
    assert "ΔG kJ/mol" in found._repr_html_()
    np.testing.assert_array_equal(found.to_dataframe()["state"], found.results.labels)
    turn_columns = found.to_dataframe()[["turn_x", "turn_y", "turn_z"]]
    np.testing.assert_array_equal(turn_columns, found.results.turns[:, :3])
    found.save(tmp_path / "states.npz")
    loaded = mq.load(tmp_path / "states.npz")
    assert loaded.summary() == found.summary()
    again = mq.OrientationDistribution.from_fit(loaded, n_states=1)
    assert again.results.populations.tolist() == [1]
    assert again.results.free_energies is None
    with pytest.raises(RuntimeError, match="without its trajectory"):
        loaded.write_representatives(tmp_path / "states.pdb")


@pytest.mark.slow
def test_frames_in_any_order_give_trajectory_numbers(planted, rng):
    fit, truth, q, _ = planted
    frames = np.arange(500, 1500, 2)
    analysis = mq.OrientationDistribution(fitted_atoms(fit), SHAPE)
    ordered = analysis.run(frames=frames).results
    mixed = analysis.run(frames=rng.permutation(frames), n_parts=3).results
    np.testing.assert_array_equal(mixed.labels, truth[analysis.frames])
    for name in ("representative_frames", "transition_counts", "dwell_times", "population_errors"):
        np.testing.assert_allclose(mixed[name], ordered[name])
    assert set(mixed.representative_frames) < set(frames)
    assert np.degrees(angle_between(q[mixed.representative_frames], WELLS)).max() < 5


@pytest.mark.slow
def test_frame_weights_reorder_the_states(planted):
    fit, truth, q, _ = planted
    weights = np.where(truth, 10.0, 1.0)
    results = mq.OrientationDistribution.from_fit(fit, frame_weights=weights).results
    np.testing.assert_array_equal(results.labels, 1 - truth)
    assert results.populations[0] == pytest.approx(np.average(truth, weights=weights))
    assert_same_rotation(results.mean, np.linalg.eigh((q.T * weights) @ q)[1][:, -1], 1e-6)
    strided = mq.OrientationDistribution(fitted_atoms(fit), SHAPE, frame_weights=weights).run(
        step=3
    )
    np.testing.assert_allclose(strided.results.frame_weights, weights[::3] / weights[::3].sum())


@pytest.mark.slow_after_first
@pytest.mark.parametrize("n_states", [1, 2, 4])
def test_a_given_number_of_states(planted, n_states, quiet):
    results = mq.OrientationDistribution.from_fit(planted[0], n_states=n_states).results
    assert (
        results.n_states == len(results.populations) == len(np.unique(results.labels)) == n_states
    )
    assert (np.diff(results.populations) <= 0).all()
    np.testing.assert_array_equal(results.mixture.predict(planted[2]), results.labels)


def test_the_chart_and_the_seed_reach_the_mixture(planted, quiet):
    states = mq.OrientationDistribution.from_fit(
        planted[0], n_states=1, chart="mean", random_state=7
    )
    assert (states.results.mixture.chart, states.results.mixture.random_state) == ("mean", 7)


@pytest.mark.slow
def test_missing_frames_are_left_out(planted):
    _, truth, q, _ = planted
    positions, gone = pose(SHAPE, q), np.arange(1500) % 7 == 3
    positions[gone] = np.nan
    with issues("fit.missing"):
        results = mq.OrientationDistribution(make_universe(positions).atoms, SHAPE).run().results
    np.testing.assert_array_equal(results.labels, np.where(gone, -1, truth))
    np.testing.assert_array_equal(np.isnan(results.turns).any(axis=1), gone)
    clean = analyse(q[~gone]).results
    for name in ("mean", "variance", "covariance", "populations", "state_widths", "entropy"):
        np.testing.assert_allclose(results[name], clean[name], atol=1e-9)


def test_symmetry_joins_the_copies(planted):
    results = analyse(planted[2][:500], symmetry=group("C2")).results
    assert results.n_states == 1
    assert np.degrees(angle_between(results.mean, WELLS[0])) < 1.5
    assert results.spread == pytest.approx(np.linalg.norm([3, 12, 6]), rel=0.1)
    assert np.linalg.norm(results.turns, axis=1).max() < 0.4


def test_uniform_has_no_states(rng, tmp_path):
    with issues("states.no_mean"):
        analysis = analyse(random_quaternions(rng, 500), temperature=300)
    results = analysis.results
    assert (results.uniform, results.n_states, results.entropy) == (True, 0, 0)
    assert results.populations.shape == results.free_energies.shape == (0,)
    assert (results.labels == -1).all()
    assert "no preferred orientation" in analysis.summary()
    with pytest.raises(ValueError, match="no states"):
        analysis.write_representatives(tmp_path / "none.pdb")


@pytest.mark.slow_after_first
@pytest.mark.parametrize("n_frames", [1, 2, 30])
@pytest.mark.parametrize("translation", [False, True])
def test_a_body_at_rest(n_frames, translation, quiet):
    analysis = analyse(np.tile(turned(40), (n_frames, 1)), translation=translation)
    assert ("too few independent samples" in analysis.summary()) == (n_frames < 20)
    assert analysis.results.populations.tolist() == [1]
    assert analysis.results.spread < 1e-5
    assert "40.0° from the reference" in analysis.summary()


def test_warns_of_a_state_entered_once_and_of_a_slow_basin(rng):
    with issues("states.entered_once", fact="State 1 "):
        analyse(blob(rng, 400, WELLS[np.repeat([0, 1, 0], [150, 100, 150])], 5))
    with issues("states.few_samples"):
        analyse(displaced(IDENTITY, 10 * wander(rng, 400, 200)))


@pytest.mark.slow
def test_warns_of_flips(peptide):
    with issues("states.flips"):
        mq.OrientationDistribution(peptide.select_atoms("not name H*")).run(stop=500)


@pytest.mark.slow
def test_warns_of_centres_that_were_wrapped(rng):
    centers = rng.normal(size=(300, 3)) * 0.3 % 30
    universe = universe_of(blob(rng, 300, IDENTITY, 5), centers, box=[30, 30, 30, 90, 90, 90])
    with issues("states.wrapped"):
        mq.OrientationDistribution(universe.atoms, SHAPE, translation=True).run()


@pytest.mark.slow_after_first
@pytest.mark.parametrize("thinned", [False, True])
def test_many_bodies_pool_their_states(rng, monkeypatch, thinned):
    if thinned:
        monkeypatch.setattr("mda_quat.models.states.samples.MOST_POSES", 700)
        monkeypatch.setattr("mda_quat.models.states.mixture.CHUNK_SIZE", 400)
        monkeypatch.setattr("mda_quat.models.states.shapes._POSES_AT_ONCE", 100)
        monkeypatch.setattr("mda_quat.poses.series.CHUNK_SIZE", 400)
    wells = turned([20, 110])
    truth = np.stack([markov(rng, 100, [0.7, 0.3], 0.2) for _ in range(20)], axis=1)
    q = blob(rng, truth.size, wells[truth.ravel()], 5).reshape(100, 20, 4)
    results = analyse(q).results
    np.testing.assert_array_equal(results.labels, truth)
    assert results.turns.shape == (100, 20, 3)
    assert results.covariance.shape == (20, 3, 3)
    values, vectors = np.linalg.eigh(np.einsum("tbi,tbj->bij", q, q) / 100)
    assert_same_rotation(results.mean, vectors[..., -1], 1e-6)
    np.testing.assert_allclose(results.variance, 1 - values[:, -1], atol=1e-6)
    np.testing.assert_allclose(results.state_widths, 5, rtol=0.15)
    typical = q[results.representative_frames, results.representative_bodies]
    assert np.degrees(angle_between(typical, wells)).max() < 3
    assert results.transition_counts.sum() == 99 * 20


def test_bodies_with_their_own_references_have_no_states(rng):
    atoms = universe_of(blob(rng, 100, IDENTITY, 5).reshape(50, 2, 4)).atoms
    analysis = mq.OrientationDistribution([atoms[:4], atoms[4:7]]).run()
    assert (analysis.results.mixture, analysis.results.n_states) == (None, 0)
    assert analysis.results.spread.shape == (2,)
    assert "share no template" in analysis.summary()
    with pytest.raises(ValueError, match="share a template"):
        mq.OrientationDistribution([atoms[:4], atoms[4:7]], n_states=2).run()
    assert mq.OrientationDistribution([atoms[:4]]).run().results.labels.tolist() == [[0]] * 50


@pytest.mark.slow
def test_memory_beyond_the_results_is_small_for_10000_bodies(rng):
    q = blob(rng, 10_000 * 30, IDENTITY, 10).reshape(30, 10_000, 4)
    fit = mq.OrientationFit(universe_of(q).atoms, SHAPE, compound="residues").run()
    tracemalloc.start()
    try:
        analysis = mq.OrientationDistribution.from_fit(fit)
        kept, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert analysis.results.n_states == 1
    assert peak - kept < 150e6


@pytest.mark.slow
@pytest.mark.parametrize("translation", [False, True])
def test_states_of_the_phe_ring_are_its_rotamers(peptide, translation, tmp_path):
    def rotamers(universe):
        atoms = universe.select_atoms(
            *(f"resname PHE and name {n}" for n in ("N", "CA", "CB", "CG"))
        )
        return (Dihedral([atoms]).run().results.angles[:, 0] % 360 // 120).astype(int)

    ring, backbone = peptide.select_atoms(RING), peptide.select_atoms(PHE_BACKBONE)
    analysis = mq.OrientationDistribution(
        ring, anchor=backbone, symmetry="auto", translation=translation
    ).run()
    results, chi1 = analysis.results, rotamers(peptide)
    assert results.n_states == 3
    assert agreement(results.labels, chi1) >= 0.98

    analysis.write_representatives(tmp_path / "states.pdb")
    written = mda.Universe(tmp_path / "states.pdb")
    np.testing.assert_array_equal(rotamers(written), chi1[results.representative_frames])
    assert len(set(rotamers(written))) == 3
    anchors = [written.select_atoms(PHE_BACKBONE).positions for _ in written.trajectory]
    assert np.ptp(anchors, axis=0).max() < 0.4


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"n_states": 0}, ValueError, "positive integer"),
        ({"n_states": 9}, ValueError, "as many samples"),
        ({"temperature": -3}, ValueError, "in K"),
        ({"translation": "yes"}, TypeError, "True or False"),
        ({"chart": "flat"}, ValueError, "chart must be"),
        ({"frame_weights": [1, 2]}, ValueError, "each of the 5 analysed"),
        ({"frame_weights": [0] * 5}, ValueError, "all zero"),
        ({"n_state": 2}, TypeError, "n_state"),
    ],
)
def test_bad_input(options, error, message):
    with pytest.raises(error, match=message):
        analyse(turned(np.arange(5.0)), **options)


def test_an_editor_can_offer_the_arguments_and_the_results(found):
    of_states = inspect.signature(mq.OrientationDistribution).parameters
    of_fit = inspect.signature(mq.OrientationFit).parameters
    names = "ref_frame anchor anchor_reference weights compound symmetry anchor_symmetry"
    for name in names.split():
        assert of_states[name] == of_fit[name]  # The kind, the default and the annotation.
    assert of_states["fit_options"].kind is inspect.Parameter.VAR_KEYWORD
    assert {"quaternions", "populations"} <= set(dir(found.results))


def test_every_argument_of_the_fit_reaches_it(peptide):
    body = peptide.select_atoms(RING)
    anchor = peptide.select_atoms(PHE_BACKBONE)
    arguments = {
        "ref_frame": 3,
        "anchor": anchor,
        "anchor_reference": anchor.positions,
        "weights": "mass",
        "compound": "residues",
        "symmetry": "auto",
        "anchor_symmetry": "auto",
        "unwrap": False,
        "dt": 7.0,
    }
    of_states = mq.OrientationDistribution(body, **arguments).parameters
    of_fit = mq.OrientationFit(body, **arguments).parameters
    assert {name: of_states[name] for name in of_fit} == of_fit


@pytest.mark.slow
def test_an_analysis_from_a_fit_runs_again_with_its_own_options(planted):
    fit, truth, _, _ = planted
    weights = np.where(truth, 10.0, 1.0)
    states = mq.OrientationDistribution.from_fit(
        fit, n_states=2, temperature=300, frame_weights=weights, dt=5.0
    )
    results = states.run(stop=600).results
    np.testing.assert_array_equal(results.labels, 1 - truth[:600])
    np.testing.assert_allclose(states.times, 5.0 * np.arange(600))
    assert results.populations[0] == pytest.approx(np.average(truth[:600], weights=weights[:600]))
    assert results.free_energies is not None


def test_one_body_of_a_distribution_is_a_plain_fit_with_its_weights(rng):
    q = blob(rng, 200, IDENTITY, 5).reshape(100, 2, 4)
    fit = mq.OrientationFit(universe_of(q).atoms, SHAPE, compound="residues").run()
    weights = np.linspace(1, 2, 100)
    second = mq.OrientationDistribution.from_fit(fit, frame_weights=weights).body(1)
    assert type(second) is mq.OrientationFit
    assert "labels" not in second.results
    assert "n_states" not in second.parameters
    np.testing.assert_allclose(second.results.frame_weights, weights / weights.sum())
    assert_same_rotation(second.run(stop=10).results.quaternions, q[:10, 1], 1e-6)


@pytest.mark.slow
def test_the_models_and_their_reports_do_not_need_scikit_learn():
    code = (
        "import sys, mda_quat.io.format1.comparison, mda_quat.report.comparison;"
        "sys.exit('sklearn' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_weights_that_could_be_in_either_order_say_which_was_taken():
    rng = np.random.default_rng(0)
    q = np.concatenate([blob(rng, 200, WELLS[0], 0.05), blob(rng, 200, WELLS[1], 0.05)])
    order = rng.permutation(400)
    weights = np.where(order < 200, 3.0, 1.0)
    states = mq.OrientationDistribution(
        universe_of(q[order]).atoms, SHAPE, n_states=2, frame_weights=weights[::-1]
    )
    with issues("states.weights_order"):
        states.run(step=-1)
    assert states.results.populations == pytest.approx([0.75, 0.25])
