from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mda_quat as mq


@pytest.fixture(scope="module")
def solvent_map():
    return mq.load(Path(__file__).parents[1] / "fixtures" / "format-1" / "map.npz")


def image(ax):
    """The values of a slice, with the horizontal axis first."""
    return ax.collections[0].get_array().filled(np.nan).T


def test_a_thin_slab_is_the_nearest_layer_of_voxels(solvent_map):
    results = solvent_map.results
    layer = results.counts.sum(axis=(0, 2)).argmax()
    ax = mq.plot.map_slice(solvent_map, axis="y", at=results.edges[1][layer] + 0.1, thickness=0.01)
    assert_allclose(image(ax), results.density[:, layer])
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("x (Å)", "z (Å)")


def test_a_thick_slab_has_the_mean_density(solvent_map):
    ax = mq.plot.map_slice(solvent_map, thickness=1000)
    assert_allclose(image(ax), solvent_map.results.density.mean(axis=2))


@pytest.mark.parametrize("name", ["orientational_entropy", "pose_entropy"])
def test_an_entropy_is_the_mean_over_molecules_and_not_over_voxels(solvent_map, name):
    entropy = np.ma.masked_invalid(solvent_map.results[name])
    expected = np.ma.average(entropy, axis=2, weights=solvent_map.results.counts)
    assert not np.ma.allclose(expected, entropy.mean(axis=2))
    ax = mq.plot.map_slice(solvent_map, name, thickness=1000)
    assert_allclose(image(ax), expected.filled(np.nan))
