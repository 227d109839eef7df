import contextlib
import gc
import os
import shutil
import sys
import warnings
from pathlib import Path
from typing import NamedTuple

import MDAnalysis as mda
import numpy as np
import pytest
from hypothesis import settings
from MDAnalysis.coordinates.memory import MemoryReader
from MDAnalysisTests.datafiles import DCD, PSF

import mda_quat as mq
from mda_quat.cli import main

os.environ.setdefault("MPLBACKEND", "Agg")
# For the workers of pytest -n, whose idle BLAS and OpenMP threads would spin on each other's cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("OMP_WAIT_POLICY", "passive")
os.environ.pop("DUECREDIT_ENABLE", None)  # MDAnalysisTests sets it, and subprocesses would report
settings.register_profile("quick", max_examples=40, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")

# These tests need hardly any compiled code.
WITHOUT_KERNELS = ("tests/grids/", "tests/test_package", "tests/test_remedies")


@pytest.hookimpl(wrapper=True)
def pytest_collection_modifyitems(items):
    _mark_later_cases_as_slow(items)
    yield  # Here pytest leaves out the tests that -m does not select.
    _move_tests_without_kernels_to_the_middle(items)


def _move_tests_without_kernels_to_the_middle(items):
    """Give the second of two workers something to do while the first compiles the fit's kernels.

    It begins in the middle of the list, and would otherwise compile the same kernels meanwhile.
    """
    without_kernels = [item for item in items if item.nodeid.startswith(WITHOUT_KERNELS)]
    others = [item for item in items if not item.nodeid.startswith(WITHOUT_KERNELS)]
    middle = len(items) // 2
    items[:] = others[:middle] + without_kernels + others[middle:]


def _mark_later_cases_as_slow(items):
    """Mark as slow all cases but the first of each test that has the marker slow_after_first."""
    seen = set()
    for item in items:
        if item.get_closest_marker("slow_after_first"):
            if item.function in seen:
                item.add_marker(pytest.mark.slow)
            seen.add(item.function)


def pytest_collection_finish():
    # Python's garbage collector need not search the imported modules again and again.
    gc.freeze()


@pytest.fixture(autouse=True, scope="session")
def _quick_transformations():
    """MDAnalysis lists all loaded libraries for each frame that it transforms, which is slow.

    It does so to limit their threads, and no test sets such a limit.
    """
    with pytest.MonkeyPatch.context() as patch:
        name = "MDAnalysis.transformations.base.threadpool_limits"
        patch.setattr(name, contextlib.nullcontext, raising=False)
        yield


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")


class Outcome(NamedTuple):
    code: int
    out: str
    err: str


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Run mda-quat in a new folder that holds the example as p.pdb and p.xtc."""
    monkeypatch.chdir(tmp_path)
    shutil.copy(mq.data.TOPOLOGY, "p.pdb")
    shutil.copy(mq.data.TRAJECTORY, "p.xtc")
    return lambda *words: Outcome(main([str(word) for word in words]), *capsys.readouterr())


@pytest.fixture
def no_figure(monkeypatch):
    """Most of a short run is spent on its figure."""
    monkeypatch.setattr("mda_quat.plot._pages.picture", lambda draw, caption: "")


@pytest.fixture
def rng():
    return np.random.default_rng(2006)


@pytest.fixture(scope="session")
def _parsed_adk():
    return mda.Universe(PSF, DCD)


@pytest.fixture
def adk(_parsed_adk):
    """Adenylate kinase. A copy is five times as quick as parsing the topology again."""
    universe = _parsed_adk.copy()
    universe.filename = PSF
    return universe


@pytest.fixture(scope="session")
def _peptide_trajectory():
    return mq.data.peptide().trajectory


@pytest.fixture
def peptide(_peptide_trajectory):
    """A Universe like that of ``mq.data.peptide()``, without reading its file again."""
    positions = _peptide_trajectory.coordinate_array.copy()
    universe = mda.Universe(mq.data.TOPOLOGY)
    return universe.load_new(positions, format=MemoryReader, dt=_peptide_trajectory.dt)


@pytest.fixture
def quiet():
    """A TrustWarning fails a test, unless the test expects it or asks for this fixture."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mq.TrustWarning)
        yield


@pytest.fixture
def reference_data():
    folder = Path(__file__).parents[2] / "shared" / "reference-data"
    if not folder.is_dir():
        pytest.skip("other programs' answers are not beside the checkout")
    return folder
