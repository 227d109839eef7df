import MDAnalysis as mda
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mda_quat as mq
from tests.plot.drawn import assert_nothing_clipped, legend


def stairs(ax, label):
    values, edges, _ = next(p for p in ax.patches if p.get_label() == label).get_data()
    return (edges[:-1] + 0.5)[~np.isnan(values)], values[~np.isnan(values)]


def test_each_residue_is_at_its_number_with_gaps_left_open(adk):
    found = mq.RigidDomains(adk.select_atoms("backbone and not resid 90-99"), 3).run(step=4)
    ax, results = found.plot(), found.results
    alpha = results.atom_names == "CA"
    for domain in range(results.n_domains):
        own = alpha & (results.labels == domain)
        resids, values = stairs(ax, f"domain {domain}")
        assert_array_equal(resids, results.atom_resids[own])
        assert_allclose(values, results.fluctuations[own])
    assert_allclose(stairs(ax, "against all domains")[1], results.global_fluctuations[alpha])
    assert legend(ax)[:2] == ["domain 0", "domain 1"]
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("Residue", "Distance fluctuation (Å)")


def test_atoms_are_named_in_plain_text(peptide):
    phe = peptide.select_atoms("resname PHE and not name H*")
    phe[0].name = r"$\x{$"
    ax = mq.RigidDomains(phe).run(step=10).plot()
    assert [text.get_text() for text in ax.get_xticklabels()] == list(phe.names)
    assert_nothing_clipped(ax.figure)


@pytest.mark.slow
def test_chains_with_the_same_numbers_follow_each_other(adk):
    alpha = adk.select_atoms("name CA")
    both = mda.Merge(alpha, alpha)
    both.segments.segids = ["A", "B"]
    frames = np.array([alpha.positions for _ in adk.trajectory[::8]])
    both.load_new(np.concatenate([frames, frames[::-1] + 60], axis=1))
    ax = mq.RigidDomains(both.atoms, 2).run().plot()
    assert len(stairs(ax, "against all domains")[0]) == 428
    ticks = {text.get_text(): text.get_position()[0] for text in ax.get_xticklabels()}
    assert (ticks["A 1"], ticks["B 1"]) == (0, 214)
