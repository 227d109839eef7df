"""Fits of bodies whose motion is known."""

import numpy as np

import mda_quat as mq
from tests.helpers import (
    matrices,
)
from tests.rotors import SHAPE, turn, universe_of

AXIS, POINT = np.array([2.0, -1, 2]) / 3, np.array([5.0, 8, -3])


def fit_of(q, centers=0.0, dt=1.0, **run):
    """Fit poses (n_frames, 4) of one body, or (n_frames, n_bodies, 4) of many."""
    many = q.ndim == 3
    if not many:
        q, centers = q[:, None], np.reshape(centers, (-1, 1, 3)) if np.ndim(centers) else centers
    atoms = universe_of(q, centers=centers, dt=dt).atoms
    return mq.OrientationFit(atoms, SHAPE, compound="residues" if many else None).run(**run)


def swing(degrees, slide=0.0):
    q = turn(np.radians(degrees)[:, None] * AXIS)
    return q, POINT - matrices(q) @ POINT + np.multiply.outer(slide, AXIS)


def off_line(point):
    return np.linalg.norm(np.cross(point - POINT, AXIS), axis=-1)
