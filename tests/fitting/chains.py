"""Chains of rigid domains whose borders are known."""

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.transform import Rotation


def hinged_chain(rng, sizes, n_frames=40, noise=0.3, degrees=15):
    """Blobs in a row, each swinging about the point where it touches the one before."""
    pieces, joint = [], np.zeros(3)
    for size in sizes:
        radius = 2.2 * size ** (1 / 3)
        axis = np.array([2.0, 0, 0]) + rng.normal(size=3) * [0, 1, 1]
        axis *= radius / np.linalg.norm(axis)
        shape = rng.normal(size=(size, 3)) * radius / 1.7 + axis
        swings = Rotation.from_rotvec(rng.normal(size=(n_frames, 3)) * degrees / 1.7, degrees=True)
        pieces.append(shape @ swings.as_matrix().swapaxes(1, 2) + joint)
        joint = joint + 2 * axis
    positions = np.concatenate(pieces, axis=1)
    labels = np.repeat(np.arange(len(sizes)), sizes)
    return positions + noise * rng.normal(size=positions.shape), labels


def agreement(found, truth):
    """The share of points on which two labellings agree, under the best one-to-one renaming."""
    counts = np.zeros((found.max() + 1, truth.max() + 1))
    np.add.at(counts, (found, truth), 1)
    return counts[linear_sum_assignment(-counts)].sum() / len(truth)
