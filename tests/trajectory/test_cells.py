"""Cells that do not lie as MDAnalysis lays them are imaged on their true lattice."""

import shutil
import warnings
from pathlib import Path

import h5py
import MDAnalysis as mda
import numpy as np
import pytest
from MDAnalysis.lib.formats.libdcd import DCDFile
from MDAnalysis.lib.formats.libmdaxdr import TRRFile
from MDAnalysis.lib.mdamath import triclinic_vectors
from MDAnalysisTests import datafiles
from numpy.testing import assert_allclose
from scipy.linalg import sqrtm
from scipy.spatial.transform import Rotation

import mda_quat as mq
from tests.caveats import codes_of, issues
from tests.helpers import assert_same_rotation
from tests.trajectory.reading import load, read, write_xtc

SHAPES = {
    "hexagonal": [60, 60, 70, 90, 90, 120],
    "octahedral": [60, 60, 60, *[109.4712206] * 3],
    "dodecahedral": [60, 60, 60, 60, 90, 60],  # all of its matrix is positive
    "triclinic": [55, 60, 65, 80, 100, 75],
}
N_FRAMES = 40
both_paths = pytest.mark.parametrize("fast", [True, False])


def symmetric(dimensions):
    upright = triclinic_vectors(dimensions, dtype=float)
    return sqrtm(upright @ upright.T).real


def write_charmm(path, frames, cells, remarks="* CHARMM"):
    with DCDFile(str(path), "w") as file:
        n_atoms = frames.shape[1]
        file.write_header(remarks, n_atoms, istart=0, nsavc=500, delta=0.04, is_periodic=1)
        for frame, cell in zip(frames, cells, strict=True):
            file.write(frame, cell[np.tril_indices(3)])
    return path


def write_gromacs(path, frames, cells):
    frames, cells = np.float32(frames / 10), np.float32(cells / 10)
    if path.suffix == ".xtc":
        return write_xtc(path, frames, 1e5, cells)
    with TRRFile(str(path), "w") as file:
        for step, (frame, cell) in enumerate(zip(frames, cells, strict=True)):
            file.write(frame, None, None, cell, step, float(step), 0.0, len(frame))
    return path


def tumbling_across(atoms, cells):
    """A molecule that turns and drifts, with each atom put back into the cell; and its turns."""
    turns = Rotation.random(N_FRAMES, rng=1)
    shape = atoms.positions - atoms.centroid()
    drift = np.linspace(0, 1.3, N_FRAMES)[:, None, None] * cells.sum(axis=1, keepdims=True)
    frames = shape @ turns.as_matrix().swapaxes(1, 2) + drift
    frames -= np.rint(frames @ np.linalg.inv(cells)) @ cells
    return frames, (turns * turns[0].inv()).as_quat(scalar_first=True)


def fit_of(peptide, path, fast=True, **options):
    universe = mda.Merge(peptide.atoms).load_new(path, **options)
    return mq.OrientationFit(universe.atoms, fast_read=fast).run()


@both_paths
@pytest.mark.parametrize("shape", SHAPES)
def test_the_cells_of_charmm(tmp_path, peptide, shape, fast):
    cells = symmetric(SHAPES[shape]) * np.linspace(1, 1.01, N_FRAMES)[:, None, None]
    frames, expected = tumbling_across(peptide.atoms, cells)
    fit = fit_of(peptide, write_charmm(tmp_path / "a.dcd", frames, cells), fast)
    assert_same_rotation(fit.results.quaternions, expected, atol=1e-4)
    assert fit.results.rmsd.max() < 1e-3


@pytest.mark.slow_after_first
@both_paths
@pytest.mark.parametrize("suffix", ["xtc", "trr"])
@pytest.mark.parametrize("shape", [[50, 50, 50, 90, 90, 90], SHAPES["octahedral"]])
def test_cells_that_a_fit_has_turned(tmp_path, peptide, suffix, shape, fast):
    cells = triclinic_vectors(shape) @ Rotation.random(N_FRAMES, rng=2).as_matrix()
    cells[0] = triclinic_vectors(shape)
    frames, expected = tumbling_across(peptide.atoms, cells)
    path = write_gromacs(tmp_path / f"a.{suffix}", frames, cells)
    assert_same_rotation(fit_of(peptide, path, fast).results.quaternions, expected, atol=1e-4)
    chained = fit_of(peptide, [str(path), str(path)], fast).results.quaternions
    assert_same_rotation(chained[N_FRAMES:], expected, atol=1e-4)


@both_paths
def test_a_bound_ligand_stays_bound_in_a_turned_cell(tmp_path, fast):
    universe = mda.Universe(datafiles.CONECT)  # HIV protease
    ligand, cells = universe.select_atoms("resname XK2"), Rotation.random(8, rng=0).as_matrix() * 80
    frames = np.repeat([universe.atoms.positions], 8, axis=0)
    frames[4:, ligand.ix] += cells[4:, :1]
    universe.load_new(write_gromacs(tmp_path / "a.xtc", frames, cells))
    fit = mq.OrientationFit(ligand, anchor=universe.select_atoms("name CA"), fast_read=fast).run()
    assert np.ptp(fit.results.centers, axis=0).max() < 0.01


@pytest.mark.slow_after_first
@both_paths
def test_water_that_charmm_wrote_does_not_overlap_its_images(fast):
    block = read(load(datafiles.DCD_TRICLINIC), np.arange(0, 375, 3), fast=fast)
    steps = np.stack(np.meshgrid(*[[-1, 0, 1]] * 3), axis=-1).reshape(-1, 3)

    def closest(oxygens, cell):
        images = oxygens[:, None] + steps[steps.any(axis=1)] @ cell
        return np.linalg.norm(images[:, :, None] - oxygens, axis=-1).min()

    true = min(map(closest, block.positions, block.rotated_cell_vectors))
    upright = min(map(closest, block.positions, map(triclinic_vectors, block.boxes)))
    assert upright < 2 and true > 2.4  # noqa: PT018


def test_cpptraj_writes_the_matrix_but_turns_no_atom(tmp_path, peptide):
    upright = np.repeat([triclinic_vectors(SHAPES["hexagonal"])], N_FRAMES, axis=0)
    frames, expected = tumbling_across(peptide.atoms, upright)
    cells = [symmetric(SHAPES["hexagonal"])] * N_FRAMES
    path = write_charmm(tmp_path / "a.dcd", frames, cells, "Cpptraj Generated dcd file.")
    assert_same_rotation(fit_of(peptide, path).results.quaternions, expected, atol=1e-4)


@pytest.mark.parametrize("name", ["DCD_NAMD_TRICLINIC", "LAMMPSdcd2", "XTC", "TRR"])
def test_the_cells_of_other_programs_are_left_upright(tmp_path, name):
    trajectory = load(shutil.copy(getattr(datafiles, name), tmp_path))
    block = read(trajectory, [0], [0])
    assert not block.rotated_cell_vectors.any()
    assert_allclose(block.boxes[0], trajectory.ts.dimensions)


@pytest.mark.parametrize("suffix", ["dcd", "xtc", "trr"])
def test_a_copy_in_memory_has_lost_them_and_says_so(tmp_path, peptide, suffix):
    cells = np.repeat([symmetric(SHAPES["hexagonal"])], N_FRAMES, axis=0)
    write = write_charmm if suffix == "dcd" else write_gromacs
    path = write(tmp_path / f"a.{suffix}", tumbling_across(peptide.atoms, cells)[0], cells)
    with issues("reading.lost_cells", fact="copy in memory"):
        fit_of(peptide, str(path), in_memory=True)


@pytest.mark.parametrize("kind", ["gro", "config", "history", "h5md"])
@pytest.mark.parametrize("turned", [False, True])
def test_so_do_formats_whose_edges_mdanalysis_drops(tmp_path, peptide, kind, turned):
    cell = (symmetric if turned else triclinic_vectors)([18.7, 18.7, 18.7, 90, 90, 100])
    path = tmp_path / f"a.{kind}"
    peptide.dimensions = [50, 50, 50, 90, 90, 90]
    if kind == "h5md":
        peptide.atoms[:6].write(str(path), convert_units=True, lengthunit="nm", timeunit="ps")
        with h5py.File(path, "r+") as file:
            file["particles/trajectory/box/edges/value"][0] = cell / 10
    elif kind == "gro":
        peptide.atoms[:6].write(path)
        numbers = cell.ravel()[[0, 4, 8, 1, 2, 3, 5, 6, 7]] / 10
        lines = [*path.read_text().splitlines()[:-1], "".join(f"{x:10.5f}" for x in numbers)]
        path.write_text("\n".join(lines) + "\n")
    else:  # DL_POLY's own files, which are upright to a millionth
        lines = Path(getattr(datafiles, f"DLP_{kind.upper()}")).read_text().splitlines()
        first = 2 + (kind == "history")
        if turned:
            lines[first : first + 3] = [" ".join(map(str, edge)) for edge in cell]
        path.write_text("\n".join(lines) + "\n")
    universe = mda.Universe(str(path), format=kind)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mq.TrustWarning)
        fit = mq.OrientationFit(universe.atoms[:6]).run()
    assert ("reading.lost_cells" in codes_of(fit)) == turned
