"""Synthetic trajectories and naive oracles. Rotations here come from scipy, not from us."""

import MDAnalysis as mda
import numpy as np
from MDAnalysis.coordinates.memory import MemoryReader
from scipy.spatial.transform import Rotation

CORE = "name CA and resid 1-29 60-121 160-214"
LID = "name CA and resid 122-159"
NMP = "name CA and resid 30-59"
RING = "resname PHE and name CG CD1 CD2 CE1 CE2 CZ"
PHE_BACKBONE = "resname PHE and name N CA C CB"


def random_quaternions(rng, *shape):
    q = rng.normal(size=(*shape, 4))
    return q / np.linalg.norm(q, axis=-1, keepdims=True)


def matrices(q):
    q = np.asarray(q, dtype=float)
    flat = Rotation.from_quat(q.reshape(-1, 4), scalar_first=True).as_matrix()
    return flat.reshape(*q.shape[:-1], 3, 3)


def pose(shape, q, centers=0.0):
    """Rotate points (..., n, 3) about the origin by q (..., 4), then move by centers (..., 3)."""
    moved = shape @ matrices(q).swapaxes(-1, -2)
    return moved + (np.asarray(centers)[..., None, :] if np.ndim(centers) else centers)


def make_universe(positions, *, box=None, dt=1.0, residue_size=None, bonds=None, **attributes):
    """An in-memory Universe from (n_frames, n_atoms, 3); attributes are e.g. names=[...]."""
    n_atoms = np.shape(positions)[1]
    resindex = np.arange(n_atoms) // (residue_size or n_atoms)
    n_residues = resindex[-1] + 1
    universe = mda.Universe.empty(
        n_atoms, n_residues, atom_resindex=resindex, residue_segindex=np.zeros(n_residues, int)
    )
    for name, values in {"resids": np.arange(1, n_residues + 1), **attributes}.items():
        universe.add_TopologyAttr(name, values)
    if bonds is not None:
        universe.add_TopologyAttr("bonds", [tuple(bond) for bond in bonds])
    box = None if box is None else np.array(box, dtype=np.float32)
    positions = np.array(positions, dtype=np.float32)
    return universe.load_new(positions, format=MemoryReader, order="fac", dimensions=box, dt=dt)


def fitted_atoms(fit):
    return fit._source.universe.atoms[fit.results.atom_indices]


def naive_fit(positions, reference, weights=None):
    """Karney's eqs. 17 and 18 written out: the eigenvalues and eigenvectors of B."""
    y, x = np.asarray(positions, dtype=float), np.asarray(reference, dtype=float)
    w = np.ones(len(x)) if weights is None else np.asarray(weights, dtype=float)
    w = w / w.sum()
    matrix = np.zeros((4, 4))
    for wk, xk, yk in zip(w, x - w @ x, y - w @ y, strict=True):
        a, b = yk + xk, yk - xk
        skew = np.array(
            [
                [0, -b[0], -b[1], -b[2]],
                [b[0], 0, -a[2], a[1]],
                [b[1], a[2], 0, -a[0]],
                [b[2], -a[1], a[0], 0],
            ]
        )
        matrix += wk * skew.T @ skew
    return np.linalg.eigh(matrix)


def assert_same_rotation(actual, expected, atol=1e-12):
    """Compare quaternions up to sign."""
    actual, expected = np.broadcast_arrays(actual, expected)
    sign = np.where(np.sum(actual * expected, axis=-1, keepdims=True) < 0, -1, 1)
    np.testing.assert_allclose(actual * sign, expected, rtol=0, atol=atol, equal_nan=False)
