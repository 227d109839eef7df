"""Dividing points into rigid domains, by the fluctuations of their distances.

The module `partition_search` finds good partitions of the landmarks into 1, 2, ... domains. This
module chooses one of them, and extends it from the landmarks to all points. The module `partitions`
defines fluctuation, cost and contrast. Throughout, `matrix` ``(n_landmarks, n_landmarks)`` holds
the fluctuations between the landmarks, in Å.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh

from mda_quat._arrays import Floats, Ints
from mda_quat.fitting.partition_search import (
    LOOK_AHEAD,
    MAX_AUTOMATIC_DOMAINS,
    MAX_SWEEPS,
    MIN_GAIN,
    refine_partition,
    search_partitions,
)
from mda_quat.fitting.partitions import (
    FLUCTUATION_FLOOR,
    MIN_DOMAIN_SIZE,
    DistinctnessCriterion,
    Partition,
    average_over_domains,
)

# Two domains are distinct if their contrast is at least this, and they also move enough.
_MIN_CONTRAST = 2.0
# They move enough if their fluctuation is at least this fraction of the spacing of the points.
# Less than that is the elasticity that any molecule has.
_MIN_MOTION_PER_SPACING = 0.15
# This lower contrast is enough where nothing but noise is left within the domains.
CONTRAST_OVER_NOISE = 1.5
# That splitting gains nothing shows noise only if a domain has at least this many landmarks.
_MIN_SPLITTABLE_SIZE = 4 * MIN_DOMAIN_SIZE
# Domains with a cost below this, in Å, are exactly rigid. Only made-up coordinates reach it.
_RIGID_COST = FLUCTUATION_FLOOR / 5
# In one half of the frames, a domain with a contrast of no more than this does not move. That half
# then says nothing about the domain.
_MAX_RESTING_CONTRAST = 1.25
# A half finds a domain again if one of its own domains shares this fraction of the points that are
# in either of the two (their Jaccard index).
_MIN_JACCARD_INDEX = 0.5

# In the spectral clustering, the affinity of two points is a Gaussian of their fluctuation. Its
# width is this multiple of the partition's cost.
_AFFINITY_WIDTH = 3
# A point's summed affinity is raised to at least this, so that nothing is divided by zero.
_MIN_DEGREE = 1e-300
# The eigenvalues of the affinities are raised to at least this, for the same reason.
_MIN_EIGENVALUE = 1e-6
# A point may move to another domain only if its fluctuation with that domain is less than this
# multiple of its fluctuation with its own.
_MAX_HINGE_FLUCTUATION_RATIO = 3


class DomainAssignment(NamedTuple):
    """What `find_domains` returns."""

    #: Shape (n_points,): the domain of each point.
    labels: Ints
    #: The best partitions of the landmarks into 1, 2, ... domains.
    partitions: list[Partition]
    #: False if the two halves of the frames confirm none of the partitions that could be chosen.
    found_in_both_halves: bool


class _ChosenPartition(NamedTuple):
    """A partition of the landmarks, and whether the two halves of the frames confirm it."""

    partition: Partition
    steady: bool


def find_domains(
    distances: Floats,
    fluctuations: Floats,
    landmarks: Ints,
    n_frames: int,
    spacing: float,
    n_domains: int | None = None,
    half_fluctuations: Sequence[Floats] = (),
    min_size: float = MIN_DOMAIN_SIZE,
) -> DomainAssignment:
    """Divide points into `n_domains`, or else into as many as are distinct in both halves of a run.

    Parameters
    ----------
    distances, fluctuations : ndarray, shape (n_points, n_landmarks)
        The mean and the standard deviation of each distance, in Å.
    landmarks : ndarray, shape (n_landmarks,)
        The index of the point that each column stands for.
    n_frames : int
        How many frames the fluctuations come from.
    spacing : float
        The usual distance from a point to the next, in Å.
    n_domains : int, optional
        At most a third of the number of landmarks.
    half_fluctuations : list of ndarray, shape (n_landmarks, n_landmarks), optional
        The fluctuations in each half of the frames.
    min_size : float, optional
        The fewest landmarks that a domain may have if `n_domains` is not given. A smaller piece,
        such as a tail or a loop, is joined to another domain.
    """
    min_motion = max(_MIN_MOTION_PER_SPACING * spacing, FLUCTUATION_FLOOR)
    criterion = DistinctnessCriterion(_MIN_CONTRAST, min_motion, n_frames)
    matrix = fluctuations[landmarks]
    if n_domains:
        tried = search_partitions(matrix, criterion, n_domains)
        candidates = tried[n_domains - 1 :]
        chosen = _prefer_rigid_domains(candidates, matrix, distances[landmarks], criterion)
        steady = _is_found_in_both_halves(chosen, half_fluctuations)
        tried[n_domains - 1] = chosen
    else:
        tried = search_partitions(matrix, criterion, 0)
        candidates = [
            _merge_small_domains(matrix, partition, min_size)
            for partition in tried[:MAX_AUTOMATIC_DOMAINS]
        ]
        chosen, steady = _choose_partition(tried, candidates, criterion, half_fluctuations)
        tried[len(chosen) - 1] = chosen
    return DomainAssignment(label_points(fluctuations, landmarks, chosen), tried, steady)


def label_points(fluctuations: Floats, landmarks: Ints, partition: Partition) -> Ints:
    """Return the domain ``(n_points,)`` of every point, given a partition of the landmarks."""
    to_domains = average_over_domains(fluctuations, landmarks, partition.labels)
    labels = (to_domains - partition.mean_fluctuations.diagonal() / 2).argmin(axis=1)
    labels[landmarks] = partition.labels
    if len(partition) > 1:
        labels = _reassign_hinge_points(fluctuations, landmarks, labels, partition, to_domains)
    return labels


def _choose_partition(
    tried: list[Partition],
    candidates: list[Partition],
    criterion: DistinctnessCriterion,
    halves: Sequence[Floats],
) -> _ChosenPartition:
    """Choose the partition of lowest cost whose domains are distinct and found in both halves.

    If the halves confirm none, the distinct partition with the fewest domains is chosen. If none is
    distinct, there is one domain. `candidates` are the `tried` partitions after their small domains
    have been merged.
    """
    distinct = [
        partition for partition in candidates if len(partition) > 1 and criterion.is_met(partition)
    ]
    above_noise = _first_partition_above_noise(tried, candidates, criterion)
    if above_noise is not None:
        distinct.append(above_noise)
    if not distinct:
        return _ChosenPartition(tried[0], steady=True)
    confirmed = [partition for partition in distinct if _is_found_in_both_halves(partition, halves)]
    if not confirmed:
        return _ChosenPartition(min(distinct, key=len), steady=False)
    return _ChosenPartition(min(confirmed, key=lambda partition: partition.cost), steady=True)


def _first_partition_above_noise(
    tried: list[Partition], candidates: list[Partition], criterion: DistinctnessCriterion
) -> Partition | None:
    """Return the coarsest partition that leaves only noise and has `CONTRAST_OVER_NOISE`."""
    weaker_criterion = replace(criterion, contrast=CONTRAST_OVER_NOISE, motion=FLUCTUATION_FLOOR)
    for index, partition in enumerate(candidates):
        had_small_domains = partition is not tried[index]
        if index == 0 or had_small_domains:
            continue
        finer_partitions = tried[index + 1 : index + 1 + LOOK_AHEAD]
        if _leaves_only_noise(partition, finer_partitions) and weaker_criterion.is_met(partition):
            return partition
    return None


def _leaves_only_noise(partition: Partition, finer_partitions: list[Partition]) -> bool:
    """Return whether the partitions with one, two, ... more domains gain almost nothing.

    One split may gain little by chance, so several are looked at.
    """
    if partition.cost < _RIGID_COST:
        return True
    if partition.sizes.max() < _MIN_SPLITTABLE_SIZE or not finer_partitions:
        return False
    return all(
        finer.cost > (1 - MIN_GAIN) ** n_splits * partition.cost
        for n_splits, finer in enumerate(finer_partitions, start=1)
    )


def _merge_small_domains(matrix: Floats, partition: Partition, min_size: float) -> Partition:
    """Join each domain of fewer than `min_size` landmarks to the one against which it moves least.

    If there is no such domain, the very same object is returned.
    """
    while len(partition) > 1 and partition.sizes.min() < min_size:
        smallest = int(partition.sizes.argmin())
        to_others = partition.mean_fluctuations[smallest].copy()
        to_others[smallest] = np.inf
        partition = partition.merged(matrix, smallest, into=int(to_others.argmin()))
    return partition


def _is_found_in_both_halves(partition: Partition, halves: Sequence[Floats]) -> bool:
    """Return whether the domains survive a refinement on each half of the frames alone.

    Their borders may move. A domain is not tested in a half in which it is at rest.
    """
    if len(partition) == 1:
        return True
    for matrix in halves:
        in_half = Partition.from_labels(matrix, partition.labels)
        is_moving = (in_half.contrasts > _MAX_RESTING_CONTRAST).all(axis=1)
        refined = refine_partition(matrix, in_half)
        # The rows are the domains before the refinement, and the columns are those after it.
        n_in_both = np.zeros((len(in_half), len(in_half)))
        np.add.at(n_in_both, (in_half.labels, refined.labels), 1)
        n_in_either = n_in_both.sum(axis=0) + n_in_both.sum(axis=1, keepdims=True) - n_in_both
        is_lost = (n_in_both / n_in_either).max(axis=1) < _MIN_JACCARD_INDEX
        if is_lost[is_moving].any():
            return False
    return True


def _prefer_rigid_domains(
    candidates: list[Partition], matrix: Floats, distances: Floats, criterion: DistinctnessCriterion
) -> Partition:
    """Return a partition with as many domains as the first candidate, all rigid if possible.

    The first candidate may spend a domain on a flexible tail. If a finer candidate has the wanted
    number of rigid and distinct domains, and flexible pieces besides, it is taken instead. Each
    flexible piece then joins the rigid domain against which it moves least.
    """
    n_domains = len(candidates[0])
    for finer in candidates[1:]:
        rigid = np.flatnonzero(~finer.is_flexible(distances))
        if len(rigid) == n_domains and criterion.margins(finer)[np.ix_(rigid, rigid)].min() >= 1:
            new_label = finer.mean_fluctuations[:, rigid].argmin(axis=1)
            new_label[rigid] = np.arange(n_domains)
            return Partition.from_labels(matrix, new_label[finer.labels])
    return candidates[0]


def _reassign_hinge_points(
    fluctuations: Floats, landmarks: Ints, labels: Ints, partition: Partition, to_domains: Floats
) -> Ints:
    """Return new labels, with the points between two domains placed by spectral clustering.

    The cost alone cuts a flexible linker in the middle. The clustering, which starts from `labels`,
    leaves more of it with the larger domain, so that the small, mobile domain stays rigid. A point
    that clearly belongs to its domain is never moved. `to_domains` ``(n_points, n_domains)`` holds
    each point's mean fluctuation with each domain.
    """
    n_domains = len(partition)
    embedding = _spectral_embedding(fluctuations, landmarks, partition)

    # A point may stay where it is, or go to a larger domain with which it fluctuates little more.
    to_own_domain = np.take_along_axis(to_domains, labels[:, None], axis=1)
    is_similar = to_domains < _MAX_HINGE_FLUCTUATION_RATIO * to_own_domain
    is_larger = partition.sizes > partition.sizes[labels, None]
    is_allowed = is_similar & is_larger & (to_own_domain > FLUCTUATION_FLOOR)
    is_allowed[np.arange(len(labels)), labels] = True

    # Run k-means in the embedding, but stop before a domain loses over half of its landmarks.
    min_sizes = np.maximum(partition.sizes / 2, MIN_DOMAIN_SIZE)
    for _ in range(MAX_SWEEPS):
        membership = np.eye(n_domains)[labels[landmarks]]
        centers = membership.T @ embedding[landmarks] / membership.sum(axis=0)[:, None]
        # These lack each point's own squared length, which is the same for all centres.
        squared_distances = np.square(centers).sum(axis=1) - 2 * embedding @ centers.T
        new_labels = np.where(is_allowed, squared_distances, np.inf).argmin(axis=1)
        new_sizes = np.bincount(new_labels[landmarks], minlength=n_domains)
        if (new_sizes < min_sizes).any() or np.array_equal(new_labels, labels):
            break
        labels = new_labels
    return labels


def _spectral_embedding(fluctuations: Floats, landmarks: Ints, partition: Partition) -> Floats:
    """Return coordinates ``(n_points, n_domains)`` in which points that move together lie close.

    They are the top eigenvectors of the landmarks' normalised affinities, extended to all points by
    Nyström's method.
    """
    n_domains = len(partition)
    width = _AFFINITY_WIDTH * max(partition.cost, FLUCTUATION_FLOOR)
    affinity = np.exp(-np.square(fluctuations / width))
    degree = np.maximum(affinity.sum(axis=1), _MIN_DEGREE)
    root_degree = np.sqrt(degree[landmarks])
    eigenvalues, eigenvectors = eigh(affinity[landmarks] / np.outer(root_degree, root_degree))
    top_values = np.maximum(eigenvalues[-n_domains:], _MIN_EIGENVALUE)
    top_vectors = eigenvectors[:, -n_domains:]
    return affinity @ (top_vectors / root_degree[:, None] / top_values) / degree[:, None]
