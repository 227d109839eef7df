"""Files as users have them on disk. If one of these fails, fix the code and not the file."""

import json

import numpy as np
import pytest
from matplotlib import pyplot
from MDAnalysis.lib.distances import calc_dihedrals

import mda_quat as mq
from tests.saved import FILES, FIXTURES, assert_same

pytestmark = pytest.mark.usefixtures("quiet")


def load(name):
    return mq.load(FIXTURES / "format-1" / f"{name}.npz")


def test_every_class_has_a_file_of_the_present_format(tmp_path):
    load("fit").save(tmp_path / "fit.npz")
    with np.load(tmp_path / "fit.npz") as file:
        version = json.loads(file["header"].item())["format_version"]
    paths = (FIXTURES / f"format-{version}").glob("*.npz")
    savable = {name for name in mq.__all__ if hasattr(getattr(mq, name), "save")}
    assert {type(mq.load(path)).__name__ for path in paths} == savable


@pytest.mark.parametrize("path", FILES, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_every_file_opens_and_serves(path, tmp_path):
    analysis = mq.load(path)
    assert analysis.summary().startswith(type(analysis).__name__)
    assert "<table>" in analysis._repr_html_()
    analysis.to_csv(tmp_path / "a.csv")
    assert len((tmp_path / "a.csv").read_bytes().splitlines()) == len(analysis.to_dataframe()) + 1
    figure = analysis.plot().figure
    pyplot.close(figure)
    assert any(ax.has_data() for ax in figure.axes)
    analysis.save(tmp_path / "a.npz")
    assert_same(mq.load(tmp_path / "a.npz").results, analysis.results)


def test_fit():
    fit = load("fit")
    assert (fit.frames[-1], fit.times[-1], fit.results.symmetry_name) == (3900, 7800, "C2")
    np.testing.assert_allclose(
        fit.results.quaternions[1], [0.300304, 0.936479, 0.180126, 0.019499], atol=1e-6
    )
    assert fit.results.angles.max() == pytest.approx(137.1, abs=0.05)
    assert fit.results.symmetry_jumps.sum() == 5
    assert fit.euler_angles("ZYZ").shape == (40, 3)
    np.testing.assert_allclose(np.linalg.norm(fit.body_vectors(("CG", "CZ")), axis=-1), 1)
    assert mq.OrientationDistribution.from_fit(fit).results.labels.shape == (40,)


def test_fit_of_many_bodies():
    fit = load("fit-many")
    assert fit.results.body_names.tolist() == ["ALA2", "ALA3", "PHE4"]
    assert fit.results.angles.mean() == pytest.approx(104.1, abs=0.05)
    assert fit.to_dataframe().body_name.tolist()[2:4] == ["PHE4", "ALA2"]


def test_distribution_and_its_mixture(peptide):
    distribution = load("distribution")
    results, mixture = distribution.results, distribution.results.mixture
    np.testing.assert_allclose(results.populations, [0.364, 0.328, 0.308], atol=1e-12)
    poses = np.hstack([results.quaternions, results.centers])
    assert (mixture.states_[mixture.predict(poses)] == results.labels).mean() > 0.99
    assert np.median(mixture.score_samples(poses)) > 5

    atoms = [peptide.select_atoms(f"resid 4 and name {name}") for name in ("N", "CA", "CB", "CG")]
    frames = peptide.trajectory[results.representative_frames]
    chi1 = [calc_dihedrals(*(atom.positions for atom in atoms))[0] for _ in frames]
    np.testing.assert_allclose(np.sort(np.degrees(chi1) % 360), [60, 180, 300], atol=20)


def test_dynamics():
    dynamics = load("dynamics")
    assert dynamics.results.tau_c == pytest.approx(4.0, abs=0.4)
    assert dynamics.results.isotropic.coefficient == pytest.approx(1 / 6 / dynamics.results.tau_c)
    bond = dynamics.body_vectors(("CA", "CB"))
    cosines = np.sum(bond[1:] * bond[:-1], axis=1)
    assert dynamics.correlation(("CA", "CB"), order=1)[1] == pytest.approx(cosines.mean())
    assert dynamics.model_correlation(("CA", "CB"), order=1)[1] == pytest.approx(
        cosines.mean(), abs=0.05
    )
    again = mq.RotationalDynamics.from_fit(dynamics, dt=4.0)
    assert again.results.tau_c == pytest.approx(2 * dynamics.results.tau_c, rel=0.1)


def test_domains(peptide):
    results = load("domains").results
    names = [" ".join(peptide.atoms[domain].names) for domain in results.domains]
    assert names == ["CB CG CD1 CD2 CE1 CE2 CZ", "N CA C O"]
    assert results.evidence.fluctuation[0] == pytest.approx(0.26, abs=0.005)


def test_residue_frames():
    results = load("residue-frames").results
    assert results.resids.tolist() == [2, 3, 4, 5, 6, 7]
    assert np.nanmedian(results.step_angles) == pytest.approx(97, abs=0.5)
