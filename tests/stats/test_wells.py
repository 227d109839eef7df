"""The quick count of wells, and the test of two conditions, on processes with known answers."""

import numpy as np
import pytest
from scipy.signal import lfilter

from mda_quat.stats.significance import holm_adjusted_p_values, p_value_of_equal_means
from mda_quat.stats.wells import find_wells


def noise(rng, n, memory):
    keep = np.exp(-1 / memory)
    return lfilter([np.sqrt(1 - keep**2)], [1, -keep], rng.normal(size=n + 10 * memory))[-n:]


@pytest.mark.slow_after_first
@pytest.mark.parametrize("width", [5, 15, 30])
@pytest.mark.parametrize("n", [20, 300, 5000])
def test_noise_of_any_size_is_one_well(rng, width, n):
    linked = np.ones(n - 1, dtype=bool)
    series = (rng.uniform(-180, 180) + width * rng.standard_t(6, n) for _ in range(100))
    assert all(len(find_wells(each, linked, 70, periodic=True).centers) == 1 for each in series)


def test_rotamers_across_the_seam_of_the_circle(rng):
    states = np.repeat([0, 1, 0, 2, 0, 1], 100)
    angles = (np.array([180, -60, 60])[states] + 15 * rng.normal(size=600) + 180) % 360 - 180
    angles[::50], linked = np.nan, np.arange(599) != 299
    wells = find_wells(angles, linked, 70, periodic=True)
    np.testing.assert_allclose(
        np.cos(np.radians(wells.centers - np.array([180, -60, 60]))), 1, atol=0.01
    )
    np.testing.assert_array_equal(wells.labels, np.where(np.isnan(angles), -1, states))
    assert wells.n_transitions == 4  # the fifth is between two runs


@pytest.mark.slow
@pytest.mark.parametrize("memory", [1, 30, 300])
def test_equal_conditions_seldom_differ_even_if_the_runs_have_not_converged(rng, memory):
    chances = np.array(
        [
            p_value_of_equal_means(*([noise(rng, 1000, memory)] for _ in range(2)))
            for _ in range(400)
        ]
    )
    assert np.mean(chances < 0.001) <= 0.01


def test_a_shift_is_found(rng):
    assert p_value_of_equal_means([noise(rng, 1000, 5)], [noise(rng, 1000, 5) + 1]) < 1e-6


def test_holm_written_out():
    np.testing.assert_allclose(
        holm_adjusted_p_values(np.array([0.01, 0.04, 0.03, 0.5])), [0.04, 0.09, 0.09, 0.5]
    )
