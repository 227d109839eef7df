"""The search for the partitions of lowest cost into 1, 2, 3, ... domains.

Nothing here is random: domains are split one at a time, and each partition is then refined.
scikit-learn's spectral clustering alone would need all pairs, a seed and the number of domains.

Throughout, `matrix` ``(n_landmarks, n_landmarks)`` holds the fluctuations between the landmarks, in
Å. The module `partitions` defines fluctuation, cost and contrast.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh

from mda_quat._arrays import Floats, Ints
from mda_quat.fitting.partitions import (
    FLUCTUATION_FLOOR,
    MIN_DOMAIN_SIZE,
    DistinctnessCriterion,
    Partition,
    average_over_domains,
)

# No more domains than this are chosen, unless more are asked for.
MAX_AUTOMATIC_DOMAINS = 40
# A split that lowers the cost by less than this fraction has only divided noise.
MIN_GAIN = 0.02
# This many splits in a row may gain nothing before the search ends.
LOOK_AHEAD = 3
# A refinement makes at most this many passes over the points, which bounds its time.
MAX_SWEEPS = 30
# A split is tried along the fluctuations with at most this many points, which bounds its time.
_N_SEEDS = 8
# A split is also tried along this many eigenvectors of the fluctuations.
_N_EIGENVECTORS = 3
# A point is moved to another domain only if that lowers its cost by more than this, in Å.
_MIN_MOVE_GAIN = 1e-9


class _DomainSplit(NamedTuple):
    """A way to cut one domain in two."""

    gain: float  #: How much the cut lowers the cost, summed over the points, in Å.
    leaving: Ints  #: The indices of the points on one side of the cut.


def search_partitions(
    matrix: Floats, criterion: DistinctnessCriterion, n_domains: int
) -> list[Partition]:
    """Return the best partitions that were found into 1, 2, ... domains.

    A partition whose domains are distinct beats any other, and otherwise the lower cost wins. The
    search goes at least as far as `n_domains`, which is 0 if no number was asked for.
    """
    best: dict[int, Partition] = {}
    known_splits: dict[bytes, _DomainSplit] = {}

    def rank(partition: Partition) -> tuple[bool, float]:
        return not criterion.is_met(partition), partition.cost

    def keep_if_best(partition: Partition) -> None:
        size = len(partition)
        if size not in best or rank(partition) < rank(best[size]):
            best[size] = partition

    current = Partition.from_labels(matrix, np.zeros(len(matrix), dtype=np.intp))
    keep_if_best(current)
    max_domains = min(
        len(matrix) // MIN_DOMAIN_SIZE, max(n_domains, MAX_AUTOMATIC_DOMAINS) + LOOK_AHEAD
    )
    while len(current) < max_domains:
        # Until all the true domains are apart, the lumps that hold several may not be distinct.
        # So the search goes on as long as the cost falls, even if it finds nothing distinct.
        most_distinct = max(size for size, partition in best.items() if criterion.is_met(partition))
        is_far_enough = len(current) >= max(most_distinct, n_domains) + LOOK_AHEAD
        if is_far_enough and _cost_has_settled(current, best):
            break
        current = refine_partition(matrix, _split_one_domain(matrix, current, known_splits))
        keep_if_best(current)
        # A floppy tail or a hinge can take up a domain early on. Merging frees that domain again.
        keep_if_best(refine_partition(matrix, _merge_until_distinct(matrix, current, criterion)))
    return [best[size] for size in sorted(best)]


def refine_partition(matrix: Floats, partition: Partition) -> Partition:
    """Move points to the domain where they cost least, as k-means does, while the cost falls."""
    points = np.arange(len(matrix))
    for _ in range(MAX_SWEEPS):
        costs = (
            average_over_domains(matrix, points, partition.labels)
            - partition.mean_fluctuations.diagonal() / 2
        )
        gains = costs[points, partition.labels] - costs.min(axis=1)
        n_movers = np.count_nonzero(gains > _MIN_MOVE_GAIN)
        movers = np.argsort(-gains, kind="stable")[:n_movers]
        # Move them all at once. If that does not lower the cost, try the better half, and so on.
        while len(movers) > 0:
            moved = _move_points(matrix, partition, movers, costs[movers].argmin(axis=1))
            if moved.cost < partition.cost:
                break
            movers = movers[: len(movers) // 2]
        if len(movers) == 0:
            break
        partition = moved
    return partition


def _move_points(matrix: Floats, partition: Partition, points: Ints, targets: Ints) -> Partition:
    """Move each point to its target domain, unless its own domain would become too small."""
    labels = partition.labels.copy()
    sizes = partition.sizes
    for point, target in zip(points, targets, strict=True):
        if sizes[labels[point]] > MIN_DOMAIN_SIZE:
            sizes[labels[point]] -= 1
            sizes[target] += 1
            labels[point] = target
    return Partition.from_labels(matrix, labels)


def _cost_has_settled(current: Partition, best: dict[int, Partition]) -> bool:
    """Return whether the last few splits have gained too little, or almost no cost is left."""
    if len(current) <= LOOK_AHEAD:
        return False
    earlier_cost = best[len(current) - LOOK_AHEAD].cost
    gained_little = current.cost > (1 - MIN_GAIN) ** LOOK_AHEAD * earlier_cost
    return gained_little or current.cost < FLUCTUATION_FLOOR


def _merge_until_distinct(
    matrix: Floats, partition: Partition, criterion: DistinctnessCriterion
) -> Partition:
    """Merge the two least distinct domains, at least once and until all domains are distinct."""
    while len(partition) > 1:
        margins = criterion.margins(partition)
        first, second = np.unravel_index(margins.argmin(), margins.shape)
        partition = partition.merged(matrix, int(first), into=int(second))
        if criterion.is_met(partition):
            break
    return partition


def _split_one_domain(
    matrix: Floats, partition: Partition, known_splits: dict[bytes, _DomainSplit]
) -> Partition:
    """Return the partition with one more domain, made by the split that lowers the cost most.

    `known_splits` caches the best split of each set of points that has been looked at.
    """
    splits = []
    for domain in np.flatnonzero(partition.sizes >= 2 * MIN_DOMAIN_SIZE):
        members = np.flatnonzero(partition.labels == domain)
        key = members.tobytes()
        if key not in known_splits:
            split = _best_split(matrix[np.ix_(members, members)])
            known_splits[key] = _DomainSplit(split.gain, members[split.leaving])
        splits.append(known_splits[key])
    if not splits:
        # Every domain is too small to split. So line the points up by their present domain, and
        # cut the line into equal parts.
        part_at_place = np.arange(len(matrix)) * (len(partition) + 1) // len(matrix)
        place_of_point = np.argsort(np.argsort(partition.labels, kind="stable"))
        return Partition.from_labels(matrix, part_at_place[place_of_point])
    best = max(splits, key=lambda split: split.gain)
    labels = partition.labels.copy()
    labels[best.leaving] = len(partition)
    return Partition.from_labels(matrix, labels)


def _best_split(matrix: Floats) -> _DomainSplit:
    """Return the best way to cut one domain in two, given the fluctuations among its points.

    The points are put in a few different orders, and every cut along each order is tried.
    """
    n_points = len(matrix)
    uncut_cost = matrix.sum() / (n_points - 1)
    first_sizes = np.arange(MIN_DOMAIN_SIZE, n_points - MIN_DOMAIN_SIZE + 1)
    second_sizes = n_points - first_sizes
    splits = []
    for sort_key in _sort_keys(matrix):
        order = np.argsort(sort_key, kind="stable")
        lower_triangle = np.tril(matrix[np.ix_(order, order)])
        # For each cut, these are the sums over the pairs that lie before it and after it.
        first_sums = lower_triangle.sum(axis=1).cumsum()[first_sizes - 1]
        second_sums = lower_triangle.sum(axis=0)[::-1].cumsum()[second_sizes - 1]
        costs = 2 * (first_sums / (first_sizes - 1) + second_sums / (second_sizes - 1))
        leaving = order[: first_sizes[costs.argmin()]]
        splits.append(_DomainSplit(uncut_cost - costs.min(), leaving))
    return max(splits, key=lambda split: split.gain)


def _sort_keys(matrix: Floats) -> list[Floats]:
    """Return a few arrays ``(n_points,)`` that sort points which move together next to each other.

    They are the lowest eigenvectors of the centred fluctuations, and the fluctuations with each of
    a few seed points.
    """
    # A zero on the diagonal would bind each point to itself, so its least fluctuation is put there.
    least_fluctuations = np.partition(matrix, 1, axis=1)[:, 1]
    filled = matrix + np.diag(least_fluctuations)
    centered = filled - filled.mean(axis=0) - filled.mean(axis=1)[:, None] + filled.mean()
    _, eigenvectors = eigh(centered, subset_by_index=(0, _N_EIGENVECTORS - 1))

    # The first seed is the point that fluctuates least. Each later one is the point that fluctuates
    # most against its nearest seed.
    seeds = [int(matrix.sum(axis=1).argmin())]
    while len(seeds) < min(_N_SEEDS, len(matrix)):
        seeds.append(int(matrix[seeds].min(axis=0).argmax()))
    return [*eigenvectors.T, *matrix[seeds]]
