"""The time steps of DCD files, whose unit is their writer's, and ``dt`` in every analysis."""

import MDAnalysis as mda
import numpy as np
import pytest
from MDAnalysis.lib.formats.libdcd import DCDFile
from MDAnalysisTests import datafiles
from numpy.testing import assert_allclose

import mda_quat as mq
from tests.helpers import RING

AKMA = 0.04888821
CPPTRAJ = "Cpptraj Generated dcd file.", 1, 0.001 / AKMA
LAMMPS = "Written by LAMMPS"


@pytest.fixture
def dcd(tmp_path, peptide):
    def write(remarks, every, step):
        with DCDFile(str(tmp_path / "a.dcd"), "w") as file:
            file.write_header(remarks, len(peptide.atoms), 0, every, step, 0)
            for frame in peptide.trajectory.coordinate_array[:40]:
                file.write(frame)
        return str(tmp_path / "a.dcd")

    return write


def ring(files, **options):
    return mda.Universe(mq.data.TOPOLOGY, files, **options).select_atoms(RING)


def steps(atoms, **options):
    return np.diff(mq.OrientationFit(atoms, **options).run().times)


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    ("header", "expected"),
    [
        (("* CHARMM", 500, 0.002 / AKMA), 1.0),
        (("REMARKS FILENAME=a.dcd CREATED BY NAMD", 1, 0.002 / AKMA), 0.002),
        (("REMARK CORD DCD file created by CP2K", 2000, 0.5), 1.0),
        ((LAMMPS, 1000, 2.0), 2.0),
    ],
)
def test_a_step_that_is_certain(dcd, header, expected):
    path = dcd(*header)
    for atoms in ring(path), ring([path, path]), ring(path, in_memory=True):
        assert_allclose(steps(atoms), expected, rtol=1e-5)
    assert_allclose(steps(ring(path), fast_read=False), expected, rtol=1e-5)
    assert_allclose(steps(ring(path, dt=7.0)), 7.0, rtol=1e-6)


@pytest.mark.slow_after_first
@pytest.mark.parametrize("options", [{}, {"format": "LAMMPS"}])
def test_a_file_that_lammps_wrote(options):
    universe = mda.Universe(datafiles.LAMMPSdata2, datafiles.LAMMPSdcd2, **options)
    assert_allclose(steps(universe.atoms[:50], unwrap=False), 0.5, rtol=1e-5)


@pytest.mark.parametrize(
    "header", [CPPTRAJ, (LAMMPS, 1000, 0.001), ("Created by DCD plugin", 1, 1.0)]
)
def test_one_that_is_not_is_asked_for(dcd, quiet, header):
    atoms = ring(dcd(*header))
    fit = mq.OrientationFit(atoms).run()  # it needs no time, and does not pretend to one
    assert "does not tell its time step" in fit.summary()
    with pytest.raises(ValueError, match=r"no time step.*dt="):
        mq.RotationalDynamics(atoms).run()
    with pytest.raises(ValueError, match=r"no time step.*dt="):
        mq.RotationalDynamics.from_fit(fit)
    assert_allclose(np.diff(mq.RotationalDynamics.from_fit(fit, dt=2.5).times), 2.5)


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    "kind",
    [
        mq.OrientationFit,
        mq.OrientationDistribution,
        mq.RotationalDynamics,
        mq.RigidDomains,
        mq.ResidueFrames,
    ],
)
def test_every_analysis_takes_dt(tmp_path, quiet, adk, kind):
    atoms = adk.select_atoms("backbone and resid 100-170")
    analysis = kind(atoms, dt=4.0).run(start=2, step=2)
    assert_allclose(analysis.times - analysis.times[0], 8.0 * np.arange(48), atol=1e-3)
    analysis.save(tmp_path / "a.npz")
    assert_allclose(mq.load(tmp_path / "a.npz").times, analysis.times)
    with pytest.raises(ValueError, match="dt"):
        kind(atoms, dt=0)


@pytest.mark.slow_after_first
@pytest.mark.parametrize("name", ["fit", "states", "dynamics", "domains"])
def test_every_subcommand_takes_dt(command, no_figure, name):
    words = name, datafiles.PSF, datafiles.DCD, "-s", "name CA", "--step", 2, "-o", "out"
    assert command(*words, "--dt", 3).code == 0
    assert_allclose(np.diff(mq.load(f"out/{name}.npz").times), 6.0, rtol=1e-5)
