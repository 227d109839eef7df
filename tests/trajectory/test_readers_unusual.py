"""Native units, streams, transformations that remember, and later releases of MDAnalysis."""

import re
import shutil
import warnings
from pathlib import Path

import MDAnalysis as mda
import numpy as np
import pytest
from MDAnalysis import transformations
from MDAnalysis.analysis.base import AnalysisFromFunction
from MDAnalysis.coordinates.base import StreamReaderBase
from MDAnalysisTests import datafiles
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.transform import Rotation

import mda_quat as mq
from mda_quat import _internals
from tests.helpers import RING, make_universe
from tests.trajectory.reading import molecules, write_any, write_xtc

PRIVATE = sorted(set(re.findall(r'"(_[a-z_]+)"', Path(_internals.__file__).read_text())))


@pytest.mark.parametrize("options", [{}, {"in_memory": True}])
def test_nanometres_are_refused(options):
    universe = mda.Universe(mq.data.TOPOLOGY, mq.data.TRAJECTORY, convert_units=False, **options)
    for kind in mq.OrientationFit, mq.RigidDomains, mq.ResidueFrames:
        with pytest.raises(ValueError, match=r"in nm.*Load the Universe again"):
            kind(universe.atoms)


@pytest.mark.slow
def test_so_is_a_reference_in_nanometres():
    atoms, native = (
        mda.Universe(datafiles.GRO, convert_units=convert).atoms[:50] for convert in (True, False)
    )
    with pytest.raises(ValueError, match="in nm"):
        mq.OrientationFit(atoms, native)


@pytest.mark.slow
def test_a_file_in_angstroms_needs_no_conversion(adk):
    native = mda.Universe(datafiles.PSF, datafiles.DCD, convert_units=False)
    fits = [mq.OrientationFit(each.atoms[:50]).run(stop=5) for each in (adk, native)]
    assert_array_equal(fits[0].results.rmsd, fits[1].results.rmsd)
    assert_allclose(fits[0].times, fits[1].times)


def test_a_stream_is_refused(rng):
    class Endless(StreamReaderBase):
        n_atoms = 5

        def __init__(self, ts):
            super().__init__("nowhere")
            self.ts = ts

        def _read_frame(self, frame):
            return self.ts

    universe = make_universe(rng.normal(size=(3, 5, 3)))
    fit = mq.OrientationFit(universe.atoms)
    universe.trajectory = Endless(universe.trajectory.ts)
    for attempt in fit.run, lambda: mq.OrientationFit(universe.atoms):
        with pytest.raises(ValueError, match=r"stream of unknown length.*Write the stream to a"):
            attempt()


def counting():
    seen = []

    def shift(ts):
        seen.append(ts.frame)
        ts.positions += len(seen)
        return ts

    return shift


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    "make", [lambda: transformations.PositionAverager(5), transformations.NoJump, counting]
)
@pytest.mark.parametrize(
    "options", [{}, {"reference": "average"}, {"ref_frame": -1}, {"ref_frame": 17}]
)
@pytest.mark.parametrize("start", [None, 1])
def test_a_transformation_that_remembers(tmp_path, peptide, make, options, start):
    frames = peptide.trajectory.coordinate_array[:30] + np.arange(30)[:, None, None] * [9, 0, 0]
    frames -= frames.mean(axis=1, keepdims=True) // 40 * 40
    path = write_xtc(tmp_path / "a.xtc", np.float32(frames / 10), boxes=[4 * np.eye(3)] * 30)

    def ring():
        return mda.Universe(mq.data.TOPOLOGY, path, transformations=[make()]).select_atoms(RING)

    plain = ring()
    plainly = AnalysisFromFunction(lambda atoms: atoms.centroid(), None, plain).run(start=start)
    fit = mq.OrientationFit(ring(), unwrap=False, **options).run(start=start)
    assert_allclose(fit.results.centers, plainly.results.timeseries, atol=1e-3)


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    """Files of each kind whose reader we look into, and a chain."""
    folder, rng = tmp_path_factory.mktemp("formats"), np.random.default_rng(1)
    frames = 10 * molecules(rng, 1, 12, span=0.5) @ Rotation.random(5, rng=rng).as_matrix()
    suffixes = "xtc", "trr", "dcd", "ncdf", "pdb", "xyz"
    files = [str(write_any(folder / f"a.{suffix}", frames)) for suffix in suffixes]
    history = shutil.copy(datafiles.DLP_HISTORY_minimal, folder)

    def run():
        universes = [mda.Universe.empty(12).load_new(each) for each in (*files, files[:3])]
        universes[0].add_bonds([(0, 1), (1, 2)])
        universes.append(mda.Universe(history, format="HISTORY"))
        fits = [mq.OrientationFit(universe.atoms).run() for universe in universes]
        return [(fit.results.quaternions, fit.results.centers, fit.times) for fit in fits]

    return run


@pytest.fixture(scope="module")
def expected(runs):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mq.TrustWarning)
        return runs()


@pytest.mark.slow
@pytest.mark.parametrize("name", PRIVATE)
def test_a_release_without_a_private_attribute(monkeypatch, quiet, runs, expected, name):
    private = _internals.private_attributes
    monkeypatch.setattr(
        _internals,
        "private_attributes",
        lambda owner, *names: None if name in names else private(owner, *names),
    )
    np.testing.assert_equal(runs(), expected)


def test_only_one_module_knows_them():
    assert len(PRIVATE) > 20
    pattern = re.compile(rf"(?<!self)\.({'|'.join(PRIVATE)})\b")
    sources = [path for path in Path(mq.__file__).parent.rglob("*.py") if path.stem != "_internals"]
    assert [path.name for path in sources if pattern.search(path.read_text())] == []
