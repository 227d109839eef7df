"""Several fits in common axes, and conditions against each other."""

import shutil
from pathlib import Path

import MDAnalysis as mda
import numpy as np
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.transform import Rotation

import mda_quat as mq
from mda_quat._caveat_codes import RULES, To
from mda_quat.stats import significance
from mda_quat.stats.occupancy import estimate_populations
from tests.caveats import caveats_of, codes_of, issues
from tests.helpers import (
    PHE_BACKBONE,
    RING,
    assert_same_rotation,
    make_universe,
    pose,
    random_quaternions,
)
from tests.processes import hops, rotor, wells
from tests.rotors import SHAPE, product, turn, universe_of
from tests.saved import FIXTURES, assert_same
from tests.stats.planted import markov

STEM = "resname PHE and name CA CB CG"
HOST = np.array([[5.0, 0, 0], [-5, 0, 0], [0, 4, 1], [0, -4, 1], [0, 0, -2]])


def bound(rng, q, center):
    """A fit, from its own first frame, of a ligand on a host that lies anyhow."""
    ligand = pose(SHAPE, q, center + 0.5 * rng.normal(size=(len(q), 3)))
    frames = np.concatenate([ligand, np.tile(HOST, (len(q), 1, 1))], axis=1)
    atoms = make_universe(
        frames @ Rotation.random(rng=rng).as_matrix() + rng.normal(size=3), dt=2.0
    ).atoms
    return mq.OrientationFit(atoms[:4], anchor=atoms[4:]).run()


def condition(rng, share, n_runs=4):
    return [
        bound(rng, wells(rng, hops(rng, 1500, share, 20), apart=80), [9, 0, 0])
        for _ in range(n_runs)
    ]


def side_chain(universe, *part, body=STEM, **options):
    atoms, anchor = universe.select_atoms(body), universe.select_atoms(PHE_BACKBONE)
    return mq.OrientationFit(atoms, anchor=anchor, **options).run(*part)


def codes_by_prefix(analysis, prefix):
    """The codes of the caveats that name one fit or one condition."""
    return {caveat.code for caveat in caveats_of(analysis) if caveat.text.startswith(prefix)}


def fit_of_states(rng, states, **options):
    return mq.OrientationFit(rotor(wells(rng, states)), SHAPE, **options).run()


@pytest.mark.slow
def test_fits_with_their_own_references_are_one_series(rng):
    q = wells(rng, hops(rng, 3000, 0.4, 20))
    fits = [bound(rng, part, [9, 0, 0]) for part in np.split(q, 3)]
    states = mq.OrientationDistribution.from_fit(fits, translation=True)
    angles = np.degrees(mq.rotation.angle_between(q, q[0]))
    assert_allclose(states.results.angles, angles, atol=0.01)
    assert (states.results.n_states, states.results.state_center_widths.max() < 0.6) == (2, True)
    assert_array_equal(states.frames, np.tile(np.arange(1000), 3))
    assert_array_equal(states.results.runs, np.repeat(np.arange(3), 1000))
    assert_allclose(states.times, 2.0 * np.arange(3000))
    assert states.results.transition_counts.sum() == 2997


@pytest.mark.slow_after_first
@pytest.mark.parametrize("loaded", [False, True])
def test_another_topology_is_paired_by_its_molecules(tmp_path, quiet, peptide, loaded):
    order = np.concatenate([residue.atoms.ix[::-1] for residue in peptide.residues])
    other = mda.Merge(peptide.atoms[order])
    other.residues.resids += 100
    other.load_new(peptide.trajectory.coordinate_array[:, order], order="fac", dt=2.0)
    options = {"body": RING, "symmetry": "auto"}
    fits = [
        side_chain(peptide, 0, 500, **options),
        side_chain(other, 500, 1000, ref_frame=700, **options),
    ]
    if loaded:  # which knows the labels of its body, but not of its anchor
        fits = [mq.OrientationFit(u.select_atoms(RING), **o).run(*p) for u, o, p in (
            (peptide, {}, (0, 500)), (other, {"ref_frame": 700}, (500, 1000)),
        )]  # fmt: skip
        fits[1].save(tmp_path / "a.npz")
        fits[1] = mq.load(tmp_path / "a.npz")
        whole = mq.OrientationFit(peptide.select_atoms(RING)).run(0, 1000)
    else:
        whole = side_chain(peptide, 0, 1000, **options)
    pooled = mq.OrientationDistribution.from_fit(fits).results
    assert_allclose(pooled.angles, whole.results.angles, atol=1.0)
    assert_allclose(pooled.centers, whole.results.centers, atol=0.05)


@pytest.mark.slow
def test_unlike_fits_are_refused(quiet, peptide):
    first = side_chain(peptide, 0, 50, body=RING)
    for other, message in [
        (mq.OrientationFit(peptide.select_atoms(RING)).run(stop=50), "use of an anchor"),
        (side_chain(peptide, 0, 50, body=RING, symmetry="auto"), "order of symmetry"),
        (side_chain(peptide, 0, 50, body="resid 2 and backbone"), "Select the same part"),
        (first, "listed once"),
    ]:
        with pytest.raises(ValueError, match=message):
            mq.OrientationDistribution.from_fit([first, other])
    twice = mq.OrientationDistribution.from_fit([first, side_chain(peptide, 0, 50, body=RING)])
    assert "fit.repeat" in codes_of(twice)


@pytest.mark.slow
def test_a_pool_saves_writes_and_pools_again(tmp_path, quiet, peptide):
    fits = [side_chain(peptide, start, start + 1000, ref_frame=start) for start in (0, 1000, 2000)]
    states = mq.OrientationDistribution.from_fit(fits)
    states.write_representatives(tmp_path / "a.pdb")
    written = side_chain(mda.Universe(tmp_path / "a.pdb"), reference=peptide).results.quaternions
    assert_same_rotation(written, states.results.state_means, atol=0.03)
    mq.OrientationDistribution.from_fit(fits[:2]).save(tmp_path / "a.npz")
    again = mq.OrientationDistribution.from_fit([mq.load(tmp_path / "a.npz"), fits[2]])
    for name in "labels", "runs", "rates", "population_errors":
        assert_allclose(again.results[name], states.results[name])
    with pytest.raises(RuntimeError, match="pools several fits"):
        states.run()


def test_a_mutant_with_other_populations(tmp_path, rng):
    both = mq.compare(
        {"wild type": condition(rng, 0.2), "mutant": condition(rng, 0.5)}, temperature=300
    )
    results = both.results
    assert (results.names.tolist(), results.n_runs.tolist()) == (["wild type", "mutant"], [4, 4])
    assert (
        np.abs(results.populations - [[0.8, 0.2], [0.5, 0.5]]) < 3 * results.population_errors
    ).all()
    assert results.p_value < 1e-4
    miss = results.free_energy_differences[1, 1] + 2.4943 * np.log(4)
    assert abs(miss) < 3 * results.free_energy_difference_errors[1, 1] < 2
    assert "The populations differ" in both.summary()
    table = both.to_dataframe()
    assert table.condition.tolist() == ["wild type"] * 2 + ["mutant"] * 2
    assert_allclose(table.population, results.populations.ravel())
    both.save(tmp_path / "a.npz")
    loaded = mq.load(tmp_path / "a.npz")
    assert loaded.summary() == both.summary()
    assert_same(loaded.states.results, both.states.results)


@pytest.mark.slow
def test_a_state_that_one_condition_lacks(rng):
    never = [bound(rng, wells(rng, np.zeros(1500)), [9, 0, 0]) for _ in range(2)]
    results = mq.compare({"a": never, "b": condition(rng, 0.4, 2)}, temperature=300).results
    assert (results.populations[0, 1], results.free_energy_errors[0, 1]) == (0, np.inf)
    assert 0 < results.population_errors[0, 1] < 0.05
    assert results.p_value < 1e-4


@pytest.mark.slow
def test_two_runs_that_never_left_their_states_prove_nothing(rng):
    fits = {name: bound(rng, wells(rng, np.full(500, s)), [9, 0, 0]) for s, name in enumerate("ab")}
    with issues("states.starts"):
        assert mq.compare(fits).results.p_value > 0.1


@pytest.mark.slow
def test_the_intervals_of_the_mean_poses(rng):
    covered, widths = [], []
    for degrees in (0, 8) * 20:
        tilt, still = turn(np.radians([0, degrees, 0])), np.zeros(400)
        first = [bound(rng, wells(rng, still, 5), [9, 0, 0]) for _ in range(2)]
        second = bound(rng, product(tilt, wells(rng, still, 5)), [9, degrees / 16, 0])
        results = mq.compare({"a": first, "b": second}, n_states=1).results
        intervals = np.array([results.angle_intervals[1], results.distance_intervals[1]])
        covered.append(
            (intervals[:, 0] <= [degrees, degrees / 16])
            & (intervals[:, 1] >= [degrees, degrees / 16])
        )
        widths.append(np.ptp(intervals, axis=1))
    assert (np.median(widths, axis=0) < [9, 0.15]).all()
    assert (np.mean(covered, axis=0) >= 0.9).all()


@pytest.mark.slow
@pytest.mark.parametrize(("n_runs", "n_frames"), [(1, 300), (1, 4000), (3, 150), (5, 1000)])
def test_the_test_holds_its_level(rng, n_runs, n_frames):
    def chance():
        runs = np.array([[hops(rng, n_frames, 0.3, 100) for _ in range(n_runs)] for _ in range(2)])
        weights, starts = np.ones(runs[0].size), n_frames * np.arange(n_runs)
        found = [estimate_populations(each.reshape(-1, 1), weights, 2, starts) for each in runs]
        counts = significance.fill_independent_counts(
            np.array([f.n_independent for f in found]), np.ones(2), np.full(2, n_runs)
        )
        events = np.abs(np.diff(runs)).sum(axis=(1, 2))[:, None] + n_runs
        return significance.p_value_of_equal_populations(
            np.array([f.values for f in found]), counts, events
        )

    assert np.mean([chance() < 0.05 for _ in range(300)]) <= 0.08


def test_bad_conditions(rng):
    fit, other = (mq.OrientationFit(rotor(wells(rng, np.zeros(50)))) for _ in range(2))
    with pytest.raises(RuntimeError, match="no results yet"):
        mq.compare({"a": fit, "b": other})
    for conditions, kind, message in [
        ([fit.run(), other.run()], TypeError, "must be a dict"),
        ({"a": fit}, ValueError, "at least two conditions"),
        ({"a": fit, "b": []}, ValueError, "empty list"),
        ({"a": fit, "b": fit}, ValueError, "listed once"),
        ({"a": fit, "b": "b.npz"}, TypeError, "must be an OrientationFit"),
    ]:
        with pytest.raises(kind, match=message):
            mq.compare(conditions)


@pytest.mark.slow
def test_compare_at_the_shell(command, no_figure, peptide):
    for number in range(2):
        peptide.atoms.write(f"{number}.xtc", frames=peptide.trajectory[2000 * number :][:2000])
    shutil.copy("p.pdb", "m.pdb")
    atoms = "-s", STEM, "-a", PHE_BACKBONE
    done = command(
        "compare", "-c", "wild type", "p.pdb", "0.xtc", "-c", "<b>", "m.pdb", "1.xtc", *atoms
    )
    assert (done.code, "No difference in the populations" in done.out) == (0, True), done.err
    page = Path("mda-quat-compare/compare.html").read_text("utf-8")
    assert ("&lt;b&gt;" in page, "<b>" in page) == (True, False)
    for number in range(2):
        command("fit", "p.pdb", f"{number}.xtc", *atoms, "-o", number)
    saved = "-c", "a", "0/fit.npz", "-c", "b", "1/fit.npz"
    assert command("compare", *saved, "-o", "out").code == 0
    first, second = (mq.load(f"{name}/compare.npz") for name in ("mda-quat-compare", "out"))
    assert_allclose(first.results.populations, second.results.populations)
    for words, message in [
        (saved[:3], "two or more --condition"),
        ((*saved, "-s", "all"), "cannot change the saved fits"),
        (("-c", "p.pdb", "0.xtc", *saved[3:]), "takes a name"),
        (("-c", "a", "p.pdb", *saved[3:]), "Give the body with --select"),
    ]:
        assert message in command("compare", *words).err


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["uniform", "one state", "many bodies", "gaps", "weights", "old"])
def test_unusual_conditions_give_a_whole_result(tmp_path, quiet, rng, kind):
    def fit():
        if kind == "old":
            return mq.load(FIXTURES / "format-1/dynamics.npz")
        q = np.stack([wells(rng, hops(rng, 400, 0.4, 10)) for _ in range(3)], axis=1)
        q = q if kind == "many bodies" else q[:, :1]
        if kind in ("uniform", "one state"):
            q = (
                random_quaternions(rng, 400, 1)
                if kind == "uniform"
                else wells(rng, np.zeros(400))[:, None]
            )
        universe = universe_of(q)
        if kind == "gaps":
            universe.trajectory.coordinate_array[[0, 50, 51, 399]] = np.nan
        frames = np.r_[300:400, :200, 5] if kind == "gaps" else None
        return mq.OrientationFit(universe.atoms, SHAPE, compound="residues").run(frames=frames)

    options = (
        {"frame_weights": rng.random(1200) * (rng.random(1200) < 0.8)} if kind == "weights" else {}
    )
    both = mq.compare({"a": [fit(), fit()], "b": fit()}, temperature=300, dt=5, **options)
    results, states = both.results, both.states
    assert (
        results.populations.shape == results.free_energy_differences.shape == (2, results.n_states)
    )
    assert not results.p_value < 0.01
    assert not results.angle_intervals[1, 0] > 0
    assert np.diff(states.times).max() >= 5
    for each in both, states:
        each.save(tmp_path / "a.npz")
        assert mq.load(tmp_path / "a.npz").summary() == each.summary()
        each.to_csv(tmp_path / "a.csv")
        pyplot.close(each.plot())
    assert (
        len(states.angular_velocity())
        == len(states.hinge(unwrap=True).angles)
        == len(states.frames)
    )
    assert mq.RotationalDynamics.from_fit(states).results.dt == 5


@pytest.mark.slow
def test_a_mutated_side_chain_is_compared_by_its_names(peptide, quiet):
    mutant = peptide.copy()
    mutant.residues[3].resname = "LEU"
    fits = {
        name: mq.OrientationFit(
            u.select_atoms("resid 4 and name CA CB CG"),
            anchor=u.select_atoms("resid 4 and name N CA C CB"),
        ).run(step=4)
        for name, u in (("wild type", peptide), ("F4L", mutant))
    }
    populations = mq.compare(fits).results.populations
    assert populations.shape == (2, 3)
    np.testing.assert_allclose(*populations)


def test_the_warning_of_exchanged_replicas_reaches_the_comparison(rng, quiet):
    shape = rng.normal(0, 3, (30, 3))

    def fit_of_exchanged_replicas():
        rotations = rng.normal(0, 0.15, (6, 3))
        distortions = rng.normal(0, 0.3, (6, 30, 3))
        frames = []
        for walker in np.repeat(rng.integers(6, size=100), 10):
            rotations = 0.999 * rotations + rng.normal(0, 0.0067, rotations.shape)
            distortions = 0.999 * distortions + rng.normal(0, 0.0134, distortions.shape)
            rotation = Rotation.from_rotvec(rotations[walker])
            frames.append(rotation.apply(shape + distortions[walker]))
        return mq.OrientationFit(make_universe(frames, dt=2.0).atoms, shape).run()

    fits = {"a": fit_of_exchanged_replicas(), "b": fit_of_exchanged_replicas()}
    with issues("fit.exchanged"):
        both = mq.compare(fits, n_states=1)
    for analysis in both, both.states:
        assert "fit.exchanged" in codes_by_prefix(analysis, "Fit 0: ")
        assert "fit.exchanged" in codes_by_prefix(analysis, "Fit 1: ")


def test_every_caveat_that_a_pool_takes_from_a_fit_reaches_the_comparison():
    for code, rule in RULES.items():
        if To.FROM_FIT in rule.passes_to:
            assert To.COMPARE in rule.passes_to, code


@pytest.mark.slow
def test_a_condition_is_told_of_seldom_visits_beside_another_fault(rng, quiet):
    # The first two states are not Markovian, and the third is entered once.
    states = hops(rng, 12_000, 0.5, 10) * (1 - hops(rng, 12_000, 0.3, 150))
    states[-500:] = 2
    healthy = markov(rng, 2000, [0.5, 0.3, 0.2], 0.1)
    both = mq.compare({"a": fit_of_states(rng, healthy), "b": fit_of_states(rng, states)})
    assert codes_by_prefix(both, "a: ") == set()
    assert codes_by_prefix(both, "b: ") > {"states.few_visits"}


@pytest.mark.slow
def test_a_condition_is_told_of_its_labelled_walkers(rng, quiet):
    walkers = np.stack([hops(rng, 1000, 0.3, 20) for _ in range(4)])
    runs = np.repeat(rng.integers(4, size=200), 5)
    exchanged = fit_of_states(rng, walkers[runs, np.arange(1000)], runs=runs)
    plain = [fit_of_states(rng, walker) for walker in walkers[:2]]
    assert "states.walkers" in codes_by_prefix(mq.OrientationDistribution.from_fit(exchanged), "")
    both = mq.compare({"a": plain[0], "b": [plain[1], exchanged]})
    assert "states.walkers" not in codes_by_prefix(both, "a: ")
    assert "states.walkers" in codes_by_prefix(both, "b: ")


@pytest.mark.slow
def test_the_tilt_of_one_fit_is_not_shown_as_that_of_the_comparison(command, no_figure):
    fit = "fit", "p.pdb", "p.xtc", "-s", STEM, "-a", PHE_BACKBONE, "--tilt", "CB", "CG"
    assert " tilt " in command(*fit, "--stop", 100, "-o", "a").out
    command(*fit, "--start", 2000, "--stop", 2100, "-o", "b")
    done = command("compare", "-c", "a", "a/fit.npz", "-c", "b", "b/fit.npz", "-o", "out")
    assert done.code == 0, done.err
    loaded = mq.load("out/compare.npz")
    for text in done.out, loaded.summary(), loaded.states.summary():
        assert " tilt " not in text


def test_the_facts_of_one_fit_stay_out_of_a_comparison_and_of_its_old_files(rng, tmp_path):
    facts = [["tilt", "mean 12.3°"]]
    first = fit_of_states(rng, np.zeros(300))
    first.parameters["more_facts"] = facts
    first.parameters["force_field"] = "amber"
    first.save(tmp_path / "fit.npz")
    first = mq.load(tmp_path / "fit.npz")
    assert "12.3°" in first.summary()
    conditions = {"a": first, "b": fit_of_states(rng, np.zeros(300))}

    # An earlier release saved the first fit's facts in both of these places.
    old = mq.compare(conditions, n_states=1)
    old.parameters["more_facts"] = facts
    old.parameters["_shared"]["more_facts"] = facts
    old.save(tmp_path / "old.npz")

    for comparison in mq.compare(conditions, n_states=1), mq.load(tmp_path / "old.npz"):
        for analysis in comparison, comparison.states:
            assert "tilt" not in analysis.summary()
            assert "more_facts" not in analysis.parameters
            assert analysis.parameters["force_field"] == "amber"


def test_the_change_of_the_mean_pose_is_scipys_with_the_frame_weights(rng, quiet):
    fits = {}
    means = []
    centers = []
    weights = rng.random((2, 200)) ** 3
    for index, (rotvec, center) in enumerate(
        [([0.9, 0, 0], [1, 2, 3]), ([0.7, 0.4, 0], [4, 2, 1])]
    ):
        rotations = Rotation.from_rotvec(rotvec + 0.1 * rng.normal(size=(200, 3)))
        q = rotations.as_quat(scalar_first=True)
        positions = pose(SHAPE, q, center + rng.normal(size=(200, 3)))
        fits[f"condition {index}"] = mq.OrientationFit(make_universe(positions).atoms, SHAPE).run()
        means.append(rotations.mean(weights[index]))
        centers.append(np.average(positions.mean(axis=1), axis=0, weights=weights[index]))

    both = mq.compare(fits, n_states=1, frame_weights=weights.ravel())
    results = both.results
    change = means[1] * means[0].inv()
    assert_same_rotation(results.rotations[1], change.as_quat(scalar_first=True), 1e-5)
    assert_allclose(results.angles, [0, np.degrees(change.magnitude())], atol=1e-3)
    assert_allclose(results.shifts, [np.zeros(3), centers[1] - centers[0]], atol=1e-5)
    assert f"turned by {np.degrees(change.magnitude()):.1f}°" in both.summary()
    assert f"shifted by {np.linalg.norm(centers[1] - centers[0]):.1f} Å" in both.summary()
    row = both.to_dataframe().iloc[1]
    assert row.angle_low_deg < row.angle_deg < row.angle_high_deg
    assert row.distance_low_angstrom < row.distance_angstrom < row.distance_high_angstrom


def test_the_change_of_the_mean_pose_is_taken_modulo_the_symmetry(rng, quiet):
    half_turn_about_z = [[1, 0, 0, 0], [0, 0, 0, 1]]
    fits = {}
    for degrees in 85, 275:
        q = wells(rng, np.ones(200), memory=0, apart=degrees, width=2)
        fits[str(degrees)] = mq.OrientationFit(rotor(q), SHAPE, symmetry=half_turn_about_z).run()
    assert mq.compare(fits, n_states=1).results.angles[1] == pytest.approx(10, abs=1)


def test_the_differences_of_independent_frames_have_binomial_errors(rng):
    labels = [rng.permutation(np.arange(1000) < n_in_state_1) for n_in_state_1 in (200, 500)]
    fits = {name: fit_of_states(rng, states) for name, states in zip("ab", labels, strict=True)}
    both = mq.compare(fits)
    results = both.results
    assert_allclose(results.population_differences, [[0, 0], [-0.3, 0.3]], atol=1e-12)
    error = np.sqrt(0.2 * 0.8 / 1000 + 0.5 * 0.5 / 1000)
    assert_allclose(results.population_difference_errors, [[0, 0], [error, error]], rtol=0.15)
    assert "State 0 holds 80 % of a, and 50 % of b." in both.summary()


@pytest.mark.slow
def test_conditions_that_differ_in_position_alone_need_translation(rng, quiet):
    fits = {}
    for name, n_in_second_site in ("a", 60), ("b", 150):
        in_second_site = rng.permutation(np.arange(300) < n_in_second_site)
        centers = np.outer(in_second_site, [8, 0, 0]) + 0.3 * rng.normal(size=(300, 3))
        positions = pose(SHAPE, wells(rng, np.zeros(300), memory=0), centers)
        fits[name] = mq.OrientationFit(make_universe(positions).atoms, SHAPE).run()
    results = mq.compare(fits, translation=True).results
    assert_allclose(results.populations, [[0.8, 0.2], [0.5, 0.5]])
