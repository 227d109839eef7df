"""The saved files of earlier releases, and comparing what was loaded with what was saved."""

import dataclasses
from pathlib import Path

import numpy as np
from MDAnalysis import AtomGroup
from MDAnalysis.analysis.results import Results

FIXTURES = Path(__file__).parent / "fixtures"
FILES = sorted(FIXTURES.glob("format-*/*.npz"))


def assert_same(loaded, saved):
    """Compare results of any nesting, to the last bit."""
    if isinstance(saved, AtomGroup):
        saved = saved.indices
    if hasattr(saved, "_to_state"):
        assert type(loaded) is type(saved)
        assert_same(loaded._to_state(), saved._to_state())
    elif dataclasses.is_dataclass(saved):
        assert_same(vars(loaded), vars(saved))
    elif isinstance(saved, dict | Results):
        assert type(loaded) is type(saved)
        assert list(loaded) == list(saved)
        for key in saved:
            assert_same(loaded[key], saved[key])
    elif isinstance(saved, list | tuple):
        for one, other in zip(loaded, saved, strict=True):
            assert_same(one, other)
    else:
        np.testing.assert_array_equal(loaded, saved, strict=True)
