import mda_quat as mq
from mda_quat.analysis.registry import analysis_names
from mda_quat.report import citations
from tests.helpers import RING


def test_every_method_has_its_reference():
    used = {key for name in analysis_names() for key in getattr(mq, name)._methods}
    assert used <= set(citations.REFERENCES)


def test_a_run_reaches_the_hook_of_mdanalysis(peptide, monkeypatch):
    cited = []
    monkeypatch.setattr(citations, "BibTeX", str)
    hook = type("Hook", (), {"cite": lambda self, entry, **how: cited.append((entry, how))})
    monkeypatch.setattr(citations, "due", hook())
    fit = mq.OrientationFit(peptide.select_atoms(RING))
    assert not cited
    fit.run(stop=3)
    entry, how = cited[0]
    assert entry.startswith("@article{karney2007,")
    assert "doi = {10.1016/j.jmgm.2006.04.002}" in entry
    assert how["path"] == "mda_quat"


def test_references_as_text():
    (line,) = citations.describe_references(["linke2018"])
    assert line.startswith("Linke, Max; Köfinger, Jürgen; Hummer, Gerhard (2018). Fully")
    assert line.endswith("122, 5630–5639. doi:10.1021/acs.jpcb.7b11988")
