"""What an analysis knows reaches all that is made from it, and nothing stale does."""

import re

import MDAnalysis as mda
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mda_quat as mq
from mda_quat.analysis.results import result_names
from tests.analysis.kinds import KINDS
from tests.caveats import caveats_of, codes_of
from tests.helpers import CORE, LID, NMP, PHE_BACKBONE, RING, assert_same_rotation
from tests.saved import FIXTURES

STEM = "resname PHE and name CA CB CG"

pytestmark = pytest.mark.usefixtures("quiet")


@pytest.fixture(params=["live", "loaded"])
def kept(request, tmp_path):
    def save_and_load(analysis):
        analysis.save(tmp_path / "a.npz")
        return mq.load(tmp_path / "a.npz")

    return save_and_load if request.param == "loaded" else lambda analysis: analysis


def in_memory(atoms, frames=slice(None)):
    positions = atoms.universe.trajectory.timeseries(atoms, order="fac")[frames]
    return mda.Merge(atoms).load_new(positions).atoms


@pytest.mark.slow_after_first
@pytest.mark.parametrize("reference", [None, "average"])
@pytest.mark.parametrize("selections", [[LID], [LID, NMP]])
def test_a_weight_counts_as_so_many_repeats_of_a_frame(adk, rng, kept, reference, selections):
    bodies = [adk.select_atoms(text) for text in selections]
    arguments = (bodies if len(bodies) > 1 else bodies[0], reference)
    weights, core = rng.integers(0, 4, 98) * (np.arange(98) > 30), adk.select_atoms(CORE)
    weighted = kept(
        mq.OrientationDistribution(*arguments, anchor=core, frame_weights=weights).run()
    )
    frames = np.repeat(np.arange(98), weights)
    repeated = kept(mq.OrientationDistribution(*arguments, anchor=core).run(frames=frames))

    for name in ("reference_positions", "mean_center", "variance", "covariance"):
        assert_allclose(weighted.results[name], repeated.results[name], atol=1e-6)
    assert_allclose(weighted.order_parameters("long"), repeated.order_parameters("long"))
    one, other = weighted.hinge(), repeated.hinge()
    assert_allclose(one.angles[frames], other.angles, atol=1e-5)
    for name in ("axis", "point", "explained", "explained_displacement", "resids", "distances"):
        assert_allclose(getattr(one, name), getattr(other, name), atol=1e-5)
    assert weighted._poses().mean(weighted._poses().rmsd) == pytest.approx(
        repeated.results.rmsd.mean()
    )


@pytest.mark.slow
def test_weights_reach_the_direction_of_atoms_that_were_not_fitted(peptide):
    stem, backbone = peptide.select_atoms(STEM), peptide.select_atoms(PHE_BACKBONE)
    chosen = mq.OrientationDistribution(stem, anchor=backbone).run(step=8).results.labels == 1
    weighted = mq.OrientationDistribution(backbone, frame_weights=chosen).run(step=8)
    alone = mq.OrientationFit(backbone).run(frames=weighted.frames[chosen])
    assert_allclose(weighted.body_vectors(stem[1:])[chosen], alone.body_vectors(stem[1:]))


@pytest.mark.slow
@pytest.mark.parametrize("kind", [mq.OrientationDistribution, mq.RotationalDynamics])
def test_weights_that_are_not_handed_on_are_mentioned(peptide, kept, kind):
    weights = np.linspace(1, 2, 200)
    states = mq.OrientationDistribution(peptide.select_atoms(RING), frame_weights=weights)
    made = kind.from_fit(kept(states.run(stop=200)))
    assert "from_fit.unweighted" in codes_of(made)
    assert made.parameters.get("frame_weights") is None
    again = mq.OrientationDistribution.from_fit(states, frame_weights=weights)
    assert "from_fit.unweighted" not in codes_of(again)


def test_anchors_are_compared_by_their_atoms_and_references(peptide, kept):
    ring, stem = peptide.select_atoms(RING), peptide.select_atoms(STEM)

    def fit(body=ring, anchor=stem, **options):
        return kept(mq.OrientationFit(body, anchor=anchor, **options).run(stop=30))

    first, identity = fit(), [1, 0, 0, 0]
    assert_same_rotation(first.relative_orientation(fit(anchor=stem[::-1])), identity, 1e-9)
    renumbered = in_memory(peptide.select_atoms("resid 4"), slice(30))
    elsewhere = fit(renumbered.select_atoms(RING), renumbered.select_atoms(STEM))
    assert_same_rotation(first.relative_orientation(elsewhere), identity, 1e-9)
    for other, difference in [
        (fit(anchor=ring[:3]), "their atoms"),
        (fit(anchor=ring[:3], anchor_reference=stem.positions), "their atoms"),
        (fit(ref_frame=5), "their reference"),
        (fit(anchor=None), "only one has"),
    ]:
        with pytest.raises(ValueError, match=difference):
            first.relative_orientation(other)
    backbone = peptide.select_atoms(PHE_BACKBONE)
    with pytest.raises(ValueError, match="or weights"):
        fit(anchor=backbone).relative_orientation(fit(anchor=backbone, weights="mass"))


def test_anchors_of_a_file_that_lacks_their_reference(peptide):
    old = mq.load(FIXTURES / "format-1" / "fit.npz")
    anchor, ring = peptide.atoms[old.parameters["anchor_indices"]], peptide.select_atoms(RING)
    same = mq.OrientationFit(ring, anchor=anchor).run(frames=old.frames)
    assert_same_rotation(old.relative_orientation(same), [1, 0, 0, 0], 1e-9)
    for options in ({"anchor": ring[: len(anchor)]}, {"anchor": anchor, "ref_frame": 1}):
        with pytest.raises(ValueError, match="same anchor"):
            old.relative_orientation(mq.OrientationFit(ring, **options).run(frames=old.frames))


@pytest.mark.slow
def test_a_pool_brings_all_its_replicas(peptide, kept):
    ring, pool = peptide.select_atoms(RING), mq.RotationalDynamics.from_fit
    a, b, c = (mq.OrientationFit(ring, ref_frame=i).run(i, i + 1000) for i in (0, 1000, 2000))
    for found, expected in [
        (pool(kept(pool([a, b]))), pool([a, b])),
        (pool(kept(pool([a, b])), dt=5.0), pool([a, b], dt=5.0)),
        (pool([kept(pool([a, b])), c]), pool([a, b, c])),
        (pool([a, kept(pool([b, c]))]), pool([a, b, c])),
    ]:
        # The axes of c are reached by way of b's reference, which is not quite a's.
        assert found.results.tau_c == pytest.approx(expected.results.tau_c, rel=1e-4)
        assert_allclose(found.correlation("long"), expected.correlation("long"), atol=1e-3)
        assert codes_of(found) == codes_of(expected)
    assert "pool.repeat" in codes_of(pool([kept(pool([a, b])), b]))
    assert "from_fit.first_replica" in codes_of(
        mq.OrientationDistribution.from_fit(kept(pool([a, b])))
    )


def test_the_caveats_of_other_replicas_stay_with_the_pool(peptide, kept):
    atoms, pool = peptide.select_atoms("not name H*"), mq.RotationalDynamics.from_fit
    pooled = pool([mq.OrientationFit(atoms).run(i, i + 2000) for i in (0, 2000)])
    texts = [caveat.text for caveat in caveats_of(pooled) if caveat.code == "pool.replica"]
    assert any(re.match(r"Replica 1: .* \d+ flips", text) for text in texts)
    assert pool(kept(pooled)).results.warnings == pooled.results.warnings


def test_replicas_with_unlike_anchors(peptide):
    ring = peptide.select_atoms(RING)
    anchors = peptide.select_atoms(STEM), peptide.select_atoms(PHE_BACKBONE)
    fits = [mq.OrientationFit(ring, anchor=anchor).run(stop=200) for anchor in anchors]
    assert "pool.anchors" in codes_of(mq.RotationalDynamics.from_fit(fits))


@pytest.mark.slow
@pytest.mark.parametrize("saved_without_codes", [False, True])
def test_a_caveat_on_the_clock_goes_when_it_no_longer_holds(peptide, kept, saved_without_codes):
    first = kept(mq.RotationalDynamics(in_memory(peptide.select_atoms(RING))).run())
    if saved_without_codes:
        del first.parameters["_caveats"]
        first.parameters["_fit_warnings"] = 1
    assert (
        codes_of(first) == codes_of(mq.RotationalDynamics.from_fit(first))[:1] == ["clock.default"]
    )
    assert len(mq.RotationalDynamics.from_fit(first).results.warnings) == 1
    assert mq.RotationalDynamics.from_fit(first, dt=2.0).results.warnings == []
    assert "clock.default" not in codes_of(mq.OrientationDistribution.from_fit(first))


@pytest.mark.slow
def test_dwell_times_use_a_time_step_that_was_given(peptide):
    atoms = in_memory(peptide.select_atoms("resid 4"))
    stem, backbone = atoms.select_atoms(STEM), atoms.select_atoms(PHE_BACKBONE)
    plain = mq.OrientationDistribution(stem, anchor=backbone).run(step=4)
    timed = mq.OrientationDistribution.from_fit(mq.RotationalDynamics.from_fit(plain, dt=2.0))
    assert_allclose(timed.results.dwell_times, 2 * plain.results.dwell_times)


@pytest.mark.slow
def test_kinetics_and_unwrapping_follow_the_clock_through_mixed_up_files(peptide, tmp_path):
    paths = [str(tmp_path / f"part{part}.xtc") for part in range(3)]
    for part, path in enumerate(paths):
        with mda.Writer(path, len(peptide.atoms)) as out:
            for _ in peptide.trajectory[300 * part : 300 * (part + 1)]:
                out.write(peptide.atoms)
    found = []
    for order in ([0, 1, 2], [0, 2, 1]):
        u = mda.Universe(mq.data.TOPOLOGY, [paths[part] for part in order])
        stem, backbone = u.select_atoms(STEM), u.select_atoms(PHE_BACKBONE)
        states = mq.OrientationDistribution(stem, anchor=backbone).run()
        rows = np.argsort(states.times)
        spin, hinge = states.tilt_spin(("CA", "CB"), unwrap=True).spin, states.hinge(unwrap=True)
        found.append((states.results.dwell_times, spin[rows], hinge.angles[rows]))
    for in_order, mixed_up in zip(*found, strict=True):
        assert_allclose(mixed_up, in_order, atol=1e-6)


@pytest.mark.slow
def test_a_mixture_that_was_set_aside_leaves_no_caveat(peptide, monkeypatch):
    monkeypatch.setattr("mda_quat.stats.mixture.estimator.MAX_COMPONENTS", 3)
    fit = mq.OrientationFit(peptide.select_atoms(STEM), anchor=peptide.select_atoms(PHE_BACKBONE))
    assert "states.too_many" in codes_of(mq.OrientationDistribution.from_fit(fit.run(step=8)))
    assert "states.too_many" not in codes_of(mq.OrientationDistribution.from_fit(fit, n_states=2))


@pytest.mark.parametrize("kind", KINDS)
def test_results_are_typed_documented_and_named_by_their_caveats(peptide, kind):
    analysis = kind(peptide.select_atoms("resid 3 4")).run(stop=50)
    names = {name for name in analysis.results if not name.startswith("_")}
    assert type(analysis.results) is kind.__annotations__["results"]
    assert result_names(type(analysis.results)) == names
    docs = " ".join(each.__doc__ for each in kind.__mro__ if each in KINDS)
    assert set(re.findall(r"results\.(\w+)", docs)) == names
    assert all(set(caveat.results) <= names for caveat in caveats_of(analysis))


def test_the_series_is_a_view_that_cannot_be_written_to(peptide):
    fit = mq.OrientationFit(peptide.select_atoms(RING)).run(stop=5)
    poses = fit._poses()
    assert np.shares_memory(poses.quaternions, fit.results.quaternions)
    assert_array_equal(poses.quaternions[:, 0], fit.results.quaternions)
    for array in (poses.quaternions, poses.bodies.positions, poses.time.times):
        assert not array.flags.writeable
    assert all(v.flags.writeable for v in fit.results.values() if isinstance(v, np.ndarray))
