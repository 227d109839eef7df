"""Real structures, and copies of them whose true partners are known."""

import warnings
from functools import cache
from pathlib import Path

import MDAnalysis as mda
import numpy as np
from MDAnalysisTests.datafiles import PSF
from scipy.spatial.transform import Rotation

import mda_quat as mq

HEXAGON = np.array([[np.cos(a), np.sin(a), 0] for a in np.arange(6) * np.pi / 3])

DATA = Path(PSF).parent
TURN = Rotation.from_rotvec([0.4, -1.1, 2.0])


@cache
def load(*names):
    """A Universe that tests share, and must not change."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return mda.Universe(*(str(DATA / name) for name in names))


def disguise(atoms, seed=0, shuffle=True, renumber=True, noise=0.0):
    """A turned copy with no chains. Its `ids` are the indices of the atoms that it came from."""
    rng = np.random.default_rng(seed)
    if shuffle:
        atoms = atoms[np.lexsort((rng.random(len(atoms)), atoms.resindices))]
    copy = mda.Merge(atoms)
    copy.add_TopologyAttr("ids", atoms.indices)
    if hasattr(atoms, "chainIDs"):
        copy.del_TopologyAttr("chainIDs")
    copy.segments.segids = "SYSTEM"
    if renumber:
        copy.residues.resids = np.arange(len(copy.residues)) + 1001
        copy.add_TopologyAttr("icodes", [""] * len(copy.residues))
    copy.atoms.positions = TURN.apply(atoms.positions) + rng.normal(0, noise, (len(atoms), 3))
    return copy


def assert_true_partners(atoms, other, n_left_out=0):
    """Either side may be the disguised one."""
    pair = mq.match(atoms, other)
    if atoms.universe.filename is None:
        np.testing.assert_array_equal(pair.partners.indices, pair.atoms.ids)
    else:
        np.testing.assert_array_equal(pair.partners.ids, pair.atoms.indices)
    assert len(pair.unmatched) == n_left_out
    return pair


def oligomer(chain, rotations, offset, rng, noise=0.3):
    """Copies of a chain, each with a conformation of its own."""
    u = mda.Merge(*[chain] * len(rotations))
    x = (
        chain.positions
        - chain.centroid()
        + offset
        + rng.normal(0, noise, (len(rotations), len(chain), 3))
    )
    u.atoms.positions = (x @ rotations.as_matrix().swapaxes(1, 2)).reshape(-1, 3)
    u.segments.segids = [f"S{k}" for k in range(len(rotations))]
    return u


def symmetry_of(atoms, **options):
    results = mq.OrientationFit(atoms, symmetry="auto", **options).run(stop=1).results
    if results.symmetry.ndim == 2:
        group = results.symmetry
        products = mq.rotation.multiply(group[:, None], group)
        assert mq.rotation.angle_between(products[:, :, None], group).min(axis=-1).max() < 1e-10
    return results.symmetry_name
