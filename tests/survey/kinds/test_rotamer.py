"""The rotamers of side chains."""

import numpy as np
import pytest
from MDAnalysis.lib.distances import calc_dihedrals

import mda_quat as mq
from tests.helpers import RING
from tests.survey.planted import noisy, turn_side_chain


def with_chi1(atoms, rng, angles):
    """Return a rigid copy in which the χ1 of LEU83 has the given angle in each frame."""
    start = np.degrees(
        calc_dihedrals(*atoms.select_atoms("resid 83 and name N CA CB CG").positions)
    )
    universe, frames = noisy(atoms, rng, len(angles), noise=0.005)
    for angle in np.unique(angles):
        turn_side_chain(universe, frames, 83, angles == angle, angle - start)
    four = universe.select_atoms("resid 83 and name N CA CB CG")
    measured = np.degrees([calc_dihedrals(*four.positions) for _ in universe.trajectory])
    np.testing.assert_allclose(measured, angles, atol=3)
    return universe


def test_the_example_has_rotamers_and_ring_flips(peptide):
    rotamers, flips = mq.Survey(peptide).run().results.findings
    four = peptide.select_atoms("resid 4 and name N CA CB CG")
    chi = np.degrees([calc_dihedrals(*four.positions) for _ in peptide.trajectory]) % 360
    shares = np.bincount((chi // 120).astype(int)) / len(chi)
    wells = (rotamers.numbers["angles"] % 360 // 120).astype(int)
    np.testing.assert_allclose(rotamers.numbers["populations"], shares[wells], atol=0.01)
    states, fit = (eval(each.python, {"mq": mq, "u": peptide}) for each in (rotamers, flips))
    np.testing.assert_allclose(states.results.populations, np.sort(shares)[::-1], atol=0.02)
    assert flips.numbers["flips"] == fit.results.symmetry_jumps.sum() > 40
    np.testing.assert_array_equal(flips.atom_indices, peptide.select_atoms(RING).indices)


def test_the_text_gives_each_rotamer_its_sign(fragment, rng):
    angles = np.tile(np.repeat([60, -60], [14, 6]), 10)
    (finding,) = mq.Survey(with_chi1(fragment, rng, angles)).run().results.findings
    assert finding.text.startswith("χ1 takes the rotamers +60° (70 %) and -60° (30 %), and changes")
    assert finding.numbers["angles"] == pytest.approx([60, -60], abs=3)
    legend = [text.get_text() for text in finding.plot().axes[1].get_legend().texts]
    assert legend == ["+60°: 70 %", "-60°: 30 %"]


def test_the_text_of_a_comparison_gives_the_rotamer_its_sign(fragment, rng):
    def replicas(counts):
        angles = np.repeat([60, -60, 175], counts)
        return [with_chi1(fragment, rng, rng.permutation(angles)) for _ in range(2)]

    systems = {"wild": replicas([160, 20, 20]), "mutant": replicas([40, 80, 80])}
    (finding,) = mq.Survey(systems).run().results.findings
    assert finding.text.startswith(
        "The share of the rotamer +60° is 80 % in wild and 20 % in mutant"
    )
