"""Ligands: their binding, their poses and their loss of entropy."""

import re

import numpy as np
import pytest
from scipy import constants
from scipy.spatial.transform import Rotation

import mda_quat as mq
from tests.survey.planted import noisy


@pytest.fixture
def with_ligand(complex_atoms, rng):
    universe, frames = noisy(complex_atoms, rng, 2000, noise=0.0)
    return universe, frames, universe.select_atoms("resname LIG")


@pytest.mark.slow
def test_the_entropy_of_a_gaussian_pose(with_ligand, rng):
    universe, frames, ligand = with_ligand
    core = mq.find_parts(ligand, "fragments").bodies["LIG300 core"].centroid()
    turns = Rotation.from_rotvec(0.1 * rng.normal(size=(len(frames), 3))).as_matrix()
    frames[:, ligand.indices] = (
        (ligand.positions - core) @ turns + core + 0.4 * rng.normal(size=(len(frames), 1, 3))
    )
    (finding,) = mq.Survey(universe, temperature=350).run().results.findings
    volume = (2 * np.pi * np.e) ** 3 * (0.1 * 0.4) ** 3
    free = 8 * np.pi**2 / 2 * 1660.54  # the ring has two-fold symmetry
    assert finding.numbers["entropy_loss"] == pytest.approx(np.log(free / volume), abs=0.15)
    assert "stays bound" in finding.text
    assert "one pose" in finding.text
    told = re.search(r"costs (\S+) k of entropy .* or (\S+) kJ/mol at 350 K", finding.text)
    assert float(told[1]) == pytest.approx(np.log(free / volume), abs=0.2)
    assert float(told[2]) == pytest.approx(np.log(free / volume) * constants.R * 0.350, abs=1)


def test_a_ligand_that_leaves(with_ligand, rng):
    _, frames, ligand = with_ligand
    frames += 0.05 * rng.normal(size=frames.shape).astype(np.float32)
    frames[1500:, ligand.indices] += 70 + 5 * rng.normal(size=(500, 1, 3))
    (finding,) = mq.Survey(ligand).run(step=5).results.findings
    assert finding.text.startswith("It leaves the protein at frame 1500, and is bound in 75 %")
