"""Partitions of points into domains, and the measures by which they are judged.

The *fluctuation* of a pair of points is the standard deviation of their distance. A partition's
*cost* is the mean, over the points, of their mean fluctuation with the rest of their domain. It is
zero for rigid pieces. The *contrast* of two domains is the mean fluctuation between them, divided
by the average of the mean fluctuations within each. Noise that is independent from atom to atom
gives a contrast of at most √2, however unevenly it is spread.
"""

from dataclasses import dataclass

import numpy as np

from mda_quat._arrays import Bools, Floats, Ints

# A domain has at least this many points, the fewest that define an orientation.
MIN_DOMAIN_SIZE = 3
# Fluctuations below this, in Å, are all treated alike. The length of a bond fluctuates this much.
FLUCTUATION_FLOOR = 0.05
# A domain is flexible if its mean fluctuation exceeds this fraction of its mean internal distance.
_FLEXIBLE_FRACTION = 0.2
# The elasticity of a molecule does not produce a contrast above this. So beyond it, the fluctuation
# that two domains need in order to be distinct falls with the square of their contrast.
_SHARP_CONTRAST = 3.0
# The fluctuation that they need never falls below this fraction of the usual one.
_MIN_MOTION_FRACTION = 0.4
# The contrast that is needed rises where data are few. It doubles if the size of the smaller domain
# times the number of frames after the first is only this.
_FEW_SAMPLES = 8


@dataclass(frozen=True)
class Partition:
    """A division of the landmarks into domains."""

    #: Shape (n_landmarks,): the domain of each landmark, numbered from 0 without gaps.
    labels: Ints
    #: Shape (n_domains, n_domains): the mean fluctuations within and between the domains, in Å.
    mean_fluctuations: Floats

    @classmethod
    def from_labels(cls, matrix: Floats, labels: Ints) -> "Partition":
        """Return the partition with these `labels`, which are renumbered to leave no gaps.

        `matrix` ``(n_landmarks, n_landmarks)`` holds the fluctuations. It is symmetric, and its
        diagonal is zero.
        """
        _, labels = np.unique(labels, return_inverse=True)
        membership = np.eye(labels.max() + 1)[labels]
        sizes = membership.sum(axis=0)
        n_pairs = np.outer(sizes, sizes) - np.diag(sizes)
        return cls(labels, membership.T @ matrix @ membership / np.maximum(n_pairs, 1))

    def __len__(self) -> int:
        """Return the number of domains."""
        return len(self.mean_fluctuations)

    @property
    def sizes(self) -> Ints:
        """The number of landmarks in each domain."""
        return np.bincount(self.labels)

    @property
    def cost(self) -> float:
        """The mean fluctuation within domains, in Å."""
        return float(self.mean_fluctuations.diagonal()[self.labels].mean())

    @property
    def contrasts(self) -> Floats:
        """The contrast of each pair of domains, as a matrix whose diagonal is infinite."""
        within = np.maximum(self.mean_fluctuations.diagonal(), FLUCTUATION_FLOOR)
        contrasts = 2 * self.mean_fluctuations / np.add.outer(within, within)
        np.fill_diagonal(contrasts, np.inf)
        return contrasts

    def is_flexible(self, distances: Floats) -> Bools:
        """Return which domains are not rigid, given the mean distances between the landmarks."""
        mean_distances = Partition.from_labels(distances, self.labels).mean_fluctuations.diagonal()
        return self.mean_fluctuations.diagonal() > _FLEXIBLE_FRACTION * mean_distances

    def merged(self, matrix: Floats, domain: int, into: int) -> "Partition":
        """Return the partition in which one domain has become part of another."""
        return Partition.from_labels(matrix, np.where(self.labels == domain, into, self.labels))


@dataclass(frozen=True)
class DistinctnessCriterion:
    """What two domains must show to count as distinct."""

    #: The contrast that is needed if there are plenty of data.
    contrast: float
    #: The mean fluctuation between the domains that is needed, in Å.
    motion: float
    #: The number of frames from which the fluctuations come.
    n_frames: int

    def margins(self, partition: Partition) -> Floats:
        """Return, for each pair of domains, the ratio of what it shows to what is needed.

        That is the smaller of the ratios for the contrast and for the motion, so a pair is distinct
        if its margin is at least 1. The diagonal is infinite.
        """
        contrasts = partition.contrasts
        smaller_sizes = np.minimum.outer(partition.sizes, partition.sizes)
        n_samples = smaller_sizes * (self.n_frames - 1)
        needed_contrast = self.contrast * (1 + _FEW_SAMPLES / n_samples)

        motion_fraction = (_SHARP_CONTRAST / np.maximum(contrasts, _SHARP_CONTRAST)) ** 2
        needed_motion = self.motion * np.clip(motion_fraction, _MIN_MOTION_FRACTION, 1)
        needed_motion = np.maximum(needed_motion, FLUCTUATION_FLOOR)

        margins = np.minimum(
            contrasts / needed_contrast, partition.mean_fluctuations / needed_motion
        )
        np.fill_diagonal(margins, np.inf)
        return margins

    def is_met(self, partition: Partition) -> bool:
        """Return whether every pair of the partition's domains is distinct."""
        return bool(self.margins(partition).min() >= 1)


def average_over_domains(values: Floats, landmarks: Ints, labels: Ints) -> Floats:
    """Average each point's `values` ``(n_points, n_landmarks)`` over the landmarks of each domain.

    `labels` are the domains of the landmarks. A landmark's value with itself, which must be zero,
    is not counted. The result has the shape ``(n_points, n_domains)``.
    """
    membership = np.eye(labels.max() + 1)[labels]
    counts = np.tile(membership.sum(axis=0), (len(values), 1))
    counts[landmarks] -= membership
    return values @ membership / np.maximum(counts, 1)
