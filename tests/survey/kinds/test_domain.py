"""Domains and their hinges."""

import numpy as np
import pytest

import mda_quat as mq


def test_adk_leads_with_its_two_hinges(adk):
    survey = mq.Survey(adk).run(start=1)
    lid, nmp = survey.results.findings[:2]
    for finding, residues in ((lid, range(122, 160)), (nmp, range(30, 60))):
        own = set(adk.atoms[finding.atom_indices].resids)
        assert finding.kind == "domain"
        assert len(own & set(residues)) > 0.8 * len(own | set(residues))
        hinge = eval(finding.python, {"mq": mq, "u": adk})
        assert np.ptp(hinge.angles) == pytest.approx(finding.numbers["angle"])
    assert 50 < lid.numbers["angle"] < 58
