"""Checking a caveat by its code, so that its wording is free to change."""

import re
import warnings
from contextlib import contextmanager

import mda_quat as mq


def caveats_of(analysis):
    """Return the caveats of a finished analysis, in the order of ``results.warnings``."""
    return list(analysis._result_model.caveats)


def codes_of(analysis):
    """Return the codes of the caveats of a finished analysis."""
    return [caveat.code for caveat in caveats_of(analysis)]


def caveat_of(analysis, code):
    """Return the one caveat of an analysis that has this code."""
    (caveat,) = (caveat for caveat in caveats_of(analysis) if caveat.code == code)
    return caveat


@contextmanager
def issues(*codes, fact=None):
    """Expect a TrustWarning with each of these codes. Yields the list of all caveats issued.

    `fact` is a pattern for something that a caveat of the first code must state, such as a count,
    a frame or a name. A warning that has none of the codes is issued again, and so fails the test
    as it would anywhere else. Without codes, any TrustWarning will do.
    """
    caveats = []
    with _recording() as seen:
        yield caveats
    for warning in seen:
        caveats.extend(_caveats_in(warning))
    issued = {caveat.code for caveat in caveats}
    assert issued, "no TrustWarning was issued"
    assert set(codes) <= issued, f"expected {sorted(codes)}, got {sorted(issued)}"
    if fact is not None:
        texts = [caveat.worded() for caveat in caveats if caveat.code == codes[0]]
        assert any(re.search(fact, text) for text in texts), f"{fact!r} is not in {texts}"
    expected = set(codes) if codes else issued
    for warning in seen:
        if not any(caveat.code in expected for caveat in _caveats_in(warning)):
            _issue_again(warning)


@contextmanager
def allowing(*codes):
    """Ignore a TrustWarning that begins with a caveat of one of these codes, if there is one."""
    with _recording() as seen:
        yield
    for warning in seen:
        caveats = _caveats_in(warning)
        if not caveats or caveats[0].code not in codes:
            _issue_again(warning)


@contextmanager
def _recording():
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always", mq.TrustWarning)
        yield seen


def _caveats_in(warning):
    return warning.message._caveats if warning.category is mq.TrustWarning else ()


def _issue_again(warning):
    warnings.warn_explicit(warning.message, warning.category, warning.filename, warning.lineno)
