"""Checking a caveat by its code, so that its wording is free to change."""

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
def issues(*codes):
    """Expect a TrustWarning with each of these codes. Yields the list of all caveats issued."""
    caveats = []
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always", mq.TrustWarning)
        yield caveats
    for warning in seen:
        if issubclass(warning.category, mq.TrustWarning):
            caveats.extend(warning.message._caveats)
    issued = {caveat.code for caveat in caveats}
    assert issued, "no TrustWarning was issued"
    assert set(codes) <= issued, f"expected {sorted(codes)}, got {sorted(issued)}"
