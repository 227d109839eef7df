"""Passages between the cores of states, and doubts about the states themselves."""

import numpy as np
import pytest
from deeptime.markov import TransitionCountEstimator
from deeptime.markov.msm import MaximumLikelihoodMSM
from MDAnalysis.lib.distances import calc_dihedrals
from numpy.testing import assert_allclose, assert_array_equal

import mda_quat as mq
from mda_quat.stats.kinetics import estimate_kinetics
from tests import processes
from tests.caveats import codes_of, issues
from tests.helpers import PHE_BACKBONE
from tests.processes import hops, rotor, wells
from tests.rotors import SHAPE, turn, universe_of
from tests.stats.planted import markov, wander


def states_of(q, dt=2.0, **options):
    return mq.OrientationDistribution(rotor(q, dt), SHAPE, **options).run()


@pytest.mark.slow
@pytest.mark.parametrize("every", [5, 40])
def test_dwell_times_are_mean_first_passage_times(rng, quiet, every):
    q = np.stack([processes.hinge(rng, 250_000 // every, every) for _ in range(8)], axis=1)
    atoms = universe_of(q, dt=every).atoms
    results = mq.OrientationDistribution(atoms, SHAPE, compound="residues").run().results
    assert_allclose(results.dwell_times.mean(), processes.passage_time(), rtol=0.15)
    assert results.markovian
    assert results.visits.sum() < results.transition_counts[[0, 1], [1, 0]].sum()


@pytest.mark.slow
def test_passages_of_a_real_side_chain_are_those_of_its_dihedral(peptide):
    frames = peptide.trajectory.coordinate_array
    chain = [
        peptide.select_atoms(f"resname PHE and name {name}") for name in ("N", "CA", "CB", "CG")
    ]
    chi = np.degrees(calc_dihedrals(*(frames[:, atom.ix[0]] for atom in chain))) % 360
    cores = (chi // 120)[np.abs(chi % 120 - 60) < 15]
    stem = peptide.select_atoms("resname PHE and name CA CB CG")
    found = mq.OrientationDistribution(stem, anchor=peptide.select_atoms(PHE_BACKBONE)).run()
    assert found.results.visits.sum() == pytest.approx(1 + np.count_nonzero(np.diff(cores)), 0.1)


def test_leaps_all_count_and_deeptime_agrees(rng):
    planted = [markov(rng, n, [0.5, 0.3, 0.2], 0.05) for n in (5000, 3000)]
    fits = [
        mq.OrientationFit(rotor(wells(rng, each, apart=70, width=6)), SHAPE).run()
        for each in planted
    ]
    states = mq.OrientationDistribution.from_fit(fits)
    series, results = states.discrete_trajectories(), states.results
    np.testing.assert_equal(series, planted)
    counts = TransitionCountEstimator(1, "sliding").fit_fetch(series)
    assert_array_equal(counts.count_matrix, results.transition_counts)
    model = MaximumLikelihoodMSM(reversible=False).fit_fetch(counts)
    assert_allclose(results.rates, model.transition_matrix * (1 - np.eye(3)) / 2)
    assert_allclose(results.dwell_times, 1 / results.rates.sum(axis=1))
    # The passages of a Markov chain are counted with Poisson's error.
    poisson_errors = results.rates / np.sqrt(counts.count_matrix)
    assert_allclose(results.rate_errors, poisson_errors, rtol=0.35)


@pytest.mark.slow
def test_deeptime_gets_the_cores_unless_asked(rng, quiet, tmp_path):
    atoms = rotor(processes.hinge(rng, 20_000, 20), 20)
    atoms.universe.trajectory.coordinate_array[[700, 701]] = np.nan
    mq.OrientationDistribution(atoms, SHAPE).run().save(tmp_path / "a.npz")
    states = mq.load(tmp_path / "a.npz")
    series, plain = states.discrete_trajectories(), states.discrete_trajectories(cores=False)
    assert [len(each) for each in series] == [700, 19_298]
    assert_array_equal(np.concatenate(plain), np.delete(states.results.labels, [700, 701]))
    model = MaximumLikelihoodMSM(reversible=False).fit_fetch(series, lagtime=1)
    assert 20 * model.mfpt([0], [1]) == pytest.approx(states.results.dwell_times[0])


def test_the_errors_of_rates_cover_the_truth(rng):
    scores = []
    for _ in range(300):
        found = estimate_kinetics(hops(rng, 4000, 0.3, 30)[:, None], np.ones(3999), 2)
        scores.append(
            np.abs(found.rates[[0, 1], [1, 0]] - [1 / 70, 1 / 30]) / found.rate_errors.max(1)
        )
    assert_allclose([np.mean(np.array(scores) < z) for z in (1, 2)], [0.70, 0.95], atol=0.05)


@pytest.mark.slow
def test_a_state_that_hides_two_is_not_markovian(rng):
    trapped = hops(rng, 30_000, 0.3, 150)
    with issues("states.memory"):
        states = states_of(wells(rng, hops(rng, 30_000, 0.5, 10) * (1 - trapped)))
    assert states.results.markovian is False


@pytest.mark.slow
def test_runs_that_stay_where_they_started(rng):
    fits = [
        mq.OrientationFit(rotor(wells(rng, np.full(200, i % 2))), SHAPE).run() for i in range(10)
    ]
    with issues("states.starts"):
        results = mq.OrientationDistribution.from_fit(fits, temperature=300).results
    assert results.transition_counts.tolist() == [[995, 0], [0, 995]]
    assert (results.visits.tolist(), results.free_energy_errors.tolist()) == ([5, 5], [0, np.inf])
    assert (results.population_errors > 0.15).all()


@pytest.mark.slow
def test_replicas_that_disagree_widen_the_error(rng):
    shares = [0.1, 0.25, 0.4, 0.6]
    fits = [
        mq.OrientationFit(rotor(wells(rng, hops(rng, 3000, p, 8))), SHAPE).run() for p in shares
    ]
    with issues("states.runs_differ"):
        results = mq.OrientationDistribution.from_fit(fits).results
    assert results.population_errors[1] > np.std(shares, ddof=1) / 2


@pytest.mark.slow
@pytest.mark.parametrize("interval", [2, 5])
def test_slow_walkers_that_take_turns(rng, interval):
    walkers = np.stack([hops(rng, 3000, 0.3, 2000) for _ in range(8)])
    which = np.repeat(rng.integers(8, size=3000 // interval), interval)
    q = wells(rng, walkers[which, np.arange(3000)], memory=0)
    with issues("states.exchanged"):
        states_of(q)
    with issues("states.walkers"):
        results = states_of(q, runs=which).results
    assert abs(results.populations[0] - 0.7) < 2 * results.population_errors[0]


@pytest.mark.slow
def test_shuffled_frames(rng):
    with issues("states.shuffled"):
        states_of(turn(0.17 * wander(rng, 3000, 300))[rng.permutation(3000)])


@pytest.mark.slow
@pytest.mark.parametrize(("translation", "tumbling"), [(False, 0.07), (True, 0.07), (True, 0.003)])
def test_bound_and_free_are_two_states(rng, quiet, translation, tumbling):
    for _ in range(3):
        ligand, host, free = processes.unbinding(rng, 3000, tumbling=tumbling)
        states = mq.OrientationDistribution(ligand, anchor=host, translation=translation).run()
        assert np.mean(states.results.free[states.results.labels] == free) > 0.95
        assert "(free)" in states.summary()


def test_a_ligand_that_leaves_without_turning(rng):
    ligand, host, _ = processes.unbinding(rng, 3000, tumbling=1e-4)
    with issues("states.roaming", fact="translation=True"):
        mq.OrientationDistribution(ligand, anchor=host).run()


@pytest.mark.slow
def test_a_small_state_is_found_or_mentioned(rng, quiet):
    for _ in range(4):
        states = states_of(wells(rng, hops(rng, 5000, 0.02, 10), apart=50))
        assert states.results.n_states == 2 or "small candidate" in states.summary()


@pytest.mark.slow
def test_a_count_that_changes_between_halves_says_so(rng, quiet):
    changed = 0
    for _ in range(8):
        atoms = rotor(wells(rng, hops(rng, 1200, 0.5, 10), memory=0, apart=38))
        analysis = mq.OrientationDistribution(atoms, SHAPE)
        halves = {analysis.run(*part).results.n_states for part in ((0, 600), (600, None))}
        results = analysis.run().results
        changed += halves != {results.n_states}
        assert ("states.unsteady" in codes_of(analysis)) >= (halves != {results.n_states})
    assert changed


@pytest.mark.slow
def test_a_thin_ring_through_both_wells_does_not_join_them():
    for seed in range(14):
        q = processes.hinge(np.random.default_rng(seed), 20_000, 40)
        assert mq.TurnMixture().fit(q).states_.max() == 1
