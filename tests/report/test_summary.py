"""The words of the summaries."""

import re

import pytest

import mda_quat as mq
from tests.helpers import RING

SIDE_CHAIN = "resid 4 and name CA CB CG"


@pytest.mark.usefixtures("quiet")
def test_the_words_for_other_outcomes(peptide):
    def words(kind, body, **options):
        return " ".join(kind(body, **options).run(step=8)._make_summary().paragraphs)

    ring, stem = peptide.select_atoms(RING), peptide.select_atoms(SIDE_CHAIN)
    states = mq.OrientationDistribution
    assert "no preferred orientation in the laboratory frame" in words(states, ring)
    one = words(states, ring, anchor=stem, symmetry="auto")
    assert re.search("one orientational state against the anchor.* symmetry is C2", one)
    assert "not pooled" in words(states, [ring, stem])
    assert "A body is turned" in words(mq.OrientationFit, peptide.atoms, compound="residues")
    assert "is one domain" in words(mq.RigidDomains, ring)
