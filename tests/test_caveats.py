"""The table of caveat codes, and that caveats pass on as it says."""

import ast
import re

import pytest

import mda_quat as mq
from mda_quat._caveat_codes import RULES, To
from mda_quat._caveats import Caveat
from mda_quat.report.headlines import rank_caveats
from tests.caveats import codes_of, issues
from tests.helpers import PHE_BACKBONE, RING
from tests.sources import SOURCES, tree_of

pytestmark = pytest.mark.usefixtures("quiet")

TABLE = "mda_quat._caveat_codes"


def trees():
    return {name: tree_of(path) for name, path in SOURCES.items()}


def codes_where_caveats_are_made(tree):
    for node in ast.walk(tree):
        is_caveat = isinstance(node, ast.Call) and getattr(node.func, "id", "") == "Caveat"
        if is_caveat and isinstance(node.args[0], ast.Constant):
            yield node.args[0]


def test_every_code_that_is_raised_is_in_the_table_and_every_row_is_used():
    raised = {
        node.value for tree in trees().values() for node in codes_where_caveats_are_made(tree)
    }
    assert raised == set(RULES)


def test_nothing_but_the_table_decides_by_a_code():
    """A code is spelt out only where its caveat is made. Saved files of old have no codes."""
    elsewhere = []
    for name, tree in trees().items():
        if name in (TABLE, "mda_quat.io.format1.layout"):
            continue
        made = set(codes_where_caveats_are_made(tree))
        for node in ast.walk(tree):
            if isinstance(node, ast.Constant) and node not in made and node.value in RULES:
                elsewhere.append((name, node.value))
    assert elsewhere == []


def test_codes_have_a_stage_and_a_kind_and_headlines_have_distinct_ranks():
    assert [code for code in RULES if not re.fullmatch(r"[a-z_]+\.[a-z_]+", code)] == []
    ranks = [rule.headline.rank for rule in RULES.values() if rule.headline]
    assert len(ranks) == len(set(ranks))


def test_the_gravest_caveat_gives_the_headline():
    caveats = [Caveat(code, code) for code in ("fit.missing", "dynamics.short", "fit.flips")]
    ranked = rank_caveats("Tumbling", caveats)
    assert ranked.headline == "Tumbling: the fit is unreliable"
    assert [caveat.code for caveat in ranked.grave] == ["fit.flips", "dynamics.short"]
    assert [caveat.code for caveat in ranked.minor] == ["fit.missing"]


@pytest.fixture
def fits_with_every_caveat(peptide):
    """Two sound fits, each given one caveat of every code, whose text is ``planted CODE.``"""
    ring, backbone = peptide.select_atoms(RING), peptide.select_atoms(PHE_BACKBONE)
    fits = []
    for start in (0, 2000):
        fit = mq.OrientationFit([ring], anchor=backbone, symmetry="auto").run(start, start + 150)
        planted = [Caveat(code, f"planted {code}.") for code in RULES]
        fit._publish(fit._result_model.with_caveats(*planted))
        fits.append(fit)
    return fits


def planted_in(analysis):
    return set(re.findall(r"planted (\S+)\.", " ".join(analysis.results.warnings)))


def passing_to(place):
    return {code for code, rule in RULES.items() if rule.passes_to & place}


@pytest.mark.slow_after_first
@pytest.mark.parametrize("through_a_file", [False, True])
def test_caveats_pass_on_as_the_table_says(fits_with_every_caveat, through_a_file, tmp_path):
    fits = fits_with_every_caveat
    if through_a_file:
        for number, fit in enumerate(fits):
            fit.save(tmp_path / f"{number}.npz")
        fits = [mq.load(tmp_path / f"{number}.npz") for number in range(2)]
    from_fit = passing_to(To.FROM_FIT)
    assert planted_in(fits[0].body(0)) == passing_to(To.BODY)
    assert planted_in(mq.OrientationDistribution.from_fit(fits[0])) == from_fit
    assert planted_in(mq.OrientationDistribution.from_fit(fits)) == from_fit
    assert planted_in(mq.compare({"a": fits[0], "b": fits[1]})) == from_fit
    pooled_again = from_fit | passing_to(To.POOLED_AGAIN)
    assert planted_in(mq.RotationalDynamics.from_fit(fits, dt=2.0)) == pooled_again
    same_clock = pooled_again | passing_to(To.SAME_CLOCK)
    assert planted_in(mq.RotationalDynamics.from_fit(fits)) == same_clock


def test_whatever_is_wrong_with_a_file_a_reference_or_a_fit_reaches_states_and_comparisons():
    about_the_fit = {code for code in RULES if code.startswith(("reading.", "reference.", "fit."))}
    assert about_the_fit == passing_to(To.FROM_FIT)
    assert about_the_fit <= passing_to(To.COMPARE)


def test_a_warning_of_a_later_release_is_kept_and_passes_on(peptide, tmp_path):
    fit = mq.OrientationFit(peptide.select_atoms(RING)).run(stop=50)
    fit.results.warnings = ["Something new."]
    fit.parameters["_fit_warnings"] = 1
    fit.parameters["_caveats"] = [["fit.of_the_future", "Something new.", "", "", [], []]]
    fit.save(tmp_path / "a.npz")
    with issues("fit.saved"):
        states = mq.OrientationDistribution.from_fit(mq.load(tmp_path / "a.npz"))
    assert states.results.warnings[0] == "Something new."
    assert codes_of(states)[0] == "fit.saved"
