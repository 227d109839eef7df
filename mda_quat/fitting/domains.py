"""Dividing points into rigid domains, by the fluctuations of their distances.

The *fluctuation* of a pair is the standard deviation of its distance. A partition's *cost* is
the mean, over the points, of their mean fluctuation with the rest of their domain; it is zero
for rigid pieces. The *contrast* of two domains is the mean fluctuation between them, over the
average of those within each. Noise that is independent from atom to atom gives at most √2,
however unevenly it is spread.

Nothing here is random: domains are split one at a time, and each partition is then refined.
scikit-learn's spectral clustering alone would need all pairs, a seed and the number of domains.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh

from mda_quat._arrays import Bools, Floats, Ints

SMALLEST_DOMAIN = 3  # points, which is what defines an orientation
MOST_AUTOMATIC = 40  # domains
_CONTRAST = 2.0  # that makes two domains distinct
CONTRAST_OVER_NOISE = 1.5  # the same, where nothing but noise is left within the domains
_LEAST_GAIN = 0.02  # of the cost; a split that gains less has only divided noise
_LEAST_MOTION = 0.15  # of the points' spacing; less is the give of any molecule
_SHARP, _GIVE = 3.0, 0.4  # a contrast that no mere give has; the share of that motion it then needs
_SAME_DOMAIN = 0.5  # of the points in either: what a domain shares with its counterpart in a half
_STILL = 1.25  # a contrast up to which a half shows no motion, and so has no say
_FLEXIBLE = 0.2  # fluctuation within a domain, as a share of its distances
_FLOOR = 0.05  # Å: fluctuations up to that of a bond's length are all alike
_LOOK_AHEAD = 3  # splits that may bring nothing before the search ends
_DIVISIBLE = 4 * SMALLEST_DOMAIN  # points; that a smaller domain does not split proves nothing
_RIGID = _FLOOR / 5  # Å: only made-up coordinates fluctuate less
_N_SEEDS, _MOST_SWEEPS = 8, 30  # starts of a split, and passes over the points: bounds on the time


@dataclass(frozen=True)
class Partition:
    """Labels of the landmarks, and the mean fluctuations ``(k, k)`` within and between domains."""

    labels: Ints
    means: Floats

    @classmethod
    def of(cls, matrix: Floats, labels: Ints) -> "Partition":
        """Measure `labels` on a symmetric matrix with a zero diagonal."""
        labels = np.unique(labels, return_inverse=True)[1]
        members = np.eye(labels.max() + 1)[labels]
        sizes = members.sum(axis=0)
        n_pairs = np.outer(sizes, sizes) - np.diag(sizes)
        return cls(labels, members.T @ matrix @ members / np.maximum(n_pairs, 1))

    def __len__(self) -> int:
        return len(self.means)

    @property
    def sizes(self) -> Ints:
        """The number of landmarks in each domain."""
        return np.bincount(self.labels)

    @property
    def cost(self) -> float:
        """The mean fluctuation within domains, in Å."""
        return float(self.means.diagonal()[self.labels].mean())

    @property
    def contrasts(self) -> Floats:
        """The contrast of every two domains; infinite on the diagonal."""
        within = np.maximum(self.means.diagonal(), _FLOOR)
        ratios = 2 * self.means / np.add.outer(within, within)
        np.fill_diagonal(ratios, np.inf)
        return ratios

    def flexible(self, distances: Floats) -> Bools:
        """Return which domains are not rigid, given the landmarks' mean distances."""
        extents = Partition.of(distances, self.labels).means.diagonal()
        return self.means.diagonal() > _FLEXIBLE * extents


@dataclass(frozen=True)
class _Demand:
    """What two domains must show to be distinct: a contrast, and a fluctuation in Å."""

    contrast: float
    motion: float
    n_frames: int

    def margins(self, partition: Partition) -> Floats:
        """Return what each pair shows over what is asked, which is more where data are few."""
        sizes, contrasts = np.minimum.outer(partition.sizes, partition.sizes), partition.contrasts
        motion = self.motion * np.clip((_SHARP / np.maximum(contrasts, _SHARP)) ** 2, _GIVE, 1)
        margins = np.minimum(
            contrasts / (self.contrast * (1 + 8 / (sizes * (self.n_frames - 1)))),
            partition.means / np.maximum(motion, _FLOOR),
        )
        np.fill_diagonal(margins, np.inf)
        return margins

    def is_met(self, partition: Partition) -> bool:
        return bool(self.margins(partition).min() >= 1)


class Division(NamedTuple):
    """What `find_domains` returns."""

    labels: Ints  #: (n_points,)
    tried: list[Partition]  #: the best partition of the landmarks into 1, 2, ... domains
    steady: bool  #: false if the halves of the frames agree on none of the distinct divisions


def find_domains(
    distances: Floats,
    fluctuations: Floats,
    landmarks: Ints,
    n_frames: int,
    spacing: float,
    n_domains: int | None = None,
    halves: Sequence[Floats] = (),
    smallest: float = SMALLEST_DOMAIN,
) -> Division:
    """Divide points into `n_domains`, or into the most that are distinct and steady.

    Parameters
    ----------
    distances, fluctuations : ndarray, shape (n_points, n_landmarks)
        The mean and the standard deviation of each distance, in Å.
    landmarks : ndarray, shape (n_landmarks,)
        Which points the columns are.
    n_frames : int
        How many frames the fluctuations come from.
    spacing : float
        The usual distance from a point to the next, in Å.
    n_domains : int, optional
        At most a third of the landmarks.
    halves : list of ndarray, shape (n_landmarks, n_landmarks), optional
        The fluctuations in each half of the frames.
    smallest : float, optional
        The fewest landmarks of a domain that is found unasked; fewer are a loose end.
    """
    motion = max(_LEAST_MOTION * spacing, _FLOOR)
    demand = _Demand(_CONTRAST, motion, n_frames)
    matrix = fluctuations[landmarks]
    tried = _search(matrix, demand, n_domains or 0)
    if n_domains:
        tried[n_domains - 1] = _spare_rigid(
            tried[n_domains - 1 :], matrix, distances[landmarks], demand
        )
        chosen = tried[n_domains - 1]
        steady = _is_steady(chosen, halves)
    else:
        sound = [_without_loose_ends(matrix, each, smallest) for each in tried[:MOST_AUTOMATIC]]
        chosen, steady = _choose(tried, sound, demand, halves)
        tried[len(chosen) - 1] = chosen
    return Division(label_points(fluctuations, landmarks, chosen), tried, steady)


def label_points(fluctuations: Floats, landmarks: Ints, chosen: Partition) -> Ints:
    """Return the domain of every point, for a partition of the landmarks."""
    to_domains = mean_to_domains(fluctuations, landmarks, chosen.labels)
    labels = (to_domains - chosen.means.diagonal() / 2).argmin(axis=1)
    labels[landmarks] = chosen.labels
    if len(chosen) > 1:
        labels = _settle_hinges(fluctuations, landmarks, labels, chosen, to_domains)
    return labels


def mean_to_domains(values: Floats, landmarks: Ints, labels: Ints) -> Floats:
    """Average `values` ``(n, m)`` over the landmarks of each domain, but not a point's own."""
    members = np.eye(labels.max() + 1)[labels]
    counts = np.tile(members.sum(axis=0), (len(values), 1))
    counts[landmarks] -= members
    return values @ members / np.maximum(counts, 1)


def _choose(
    tried: list[Partition], sound: list[Partition], demand: _Demand, halves: Sequence[Floats]
) -> tuple[Partition, bool]:
    """Return the cheapest partition that is distinct and steady; else the coarsest distinct one."""
    distinct = [partition for partition in sound if len(partition) > 1 and demand.is_met(partition)]
    over_noise = replace(demand, contrast=CONTRAST_OVER_NOISE, motion=_FLOOR)
    for place, partition in enumerate(sound):
        if place == 0 or partition is not tried[place]:
            continue
        # One split may gain little by chance; only noise is left if none of the next gains more.
        finer = tried[place + 1 : place + 1 + _LOOK_AHEAD]
        spent = [p.cost > (1 - _LEAST_GAIN) ** k * partition.cost for k, p in enumerate(finer, 1)]
        exhausted = partition.sizes.max() >= _DIVISIBLE and finer and all(spent)
        if (exhausted or partition.cost < _RIGID) and over_noise.is_met(partition):
            distinct.append(partition)
            break
    if steady := [partition for partition in distinct if _is_steady(partition, halves)]:
        return min(steady, key=lambda partition: partition.cost), True
    return min(distinct, key=len, default=tried[0]), not distinct


def _without_loose_ends(matrix: Floats, partition: Partition, smallest: float) -> Partition:
    """Give each domain that is too small to the one against which it moves least."""
    while len(partition) > 1 and partition.sizes.min() < smallest:
        end = partition.sizes.argmin()
        host = np.where(np.arange(len(partition)) == end, np.inf, partition.means[end]).argmin()
        partition = Partition.of(matrix, np.where(partition.labels == end, host, partition.labels))
    return partition


def _is_steady(partition: Partition, halves: Sequence[Floats]) -> bool:
    """Return whether each half in which the domains move keeps them, if it may move the borders."""
    for matrix in halves if len(partition) > 1 else ():
        own = Partition.of(matrix, partition.labels)
        moving = (own.contrasts > _STILL).all(axis=1)
        shared = np.zeros((len(own), len(own)))
        np.add.at(shared, (own.labels, _refine(matrix, own).labels), 1)
        either = shared.sum(axis=0) + shared.sum(axis=1, keepdims=True) - shared
        if ((shared / either).max(axis=1) < _SAME_DOMAIN)[moving].any():
            return False
    return True


def _spare_rigid(
    candidates: list[Partition], matrix: Floats, distances: Floats, demand: _Demand
) -> Partition:
    """Return the first candidate, or a finer one that has as many domains and some loose ends."""
    first = candidates[0]
    for finer in candidates[1:]:
        rigid = np.flatnonzero(~finer.flexible(distances))
        if len(rigid) == len(first) and demand.margins(finer)[np.ix_(rigid, rigid)].min() >= 1:
            host = finer.means[:, rigid].argmin(axis=1)
            host[rigid] = np.arange(len(rigid))
            return Partition.of(matrix, host[finer.labels])
    return first


def _search(matrix: Floats, demand: _Demand, n_domains: int) -> list[Partition]:
    """Return the best partition into 1, 2, ... domains; a distinct one beats any other."""
    best: dict[int, Partition] = {}
    splits: dict[bytes, tuple[float, Ints]] = {}

    def offer(new: Partition) -> None:
        rivals = [best.get(len(new), new), new]
        best[len(new)] = min(rivals, key=lambda p: (not demand.is_met(p), p.cost))

    current = Partition.of(matrix, np.zeros(len(matrix), dtype=np.intp))
    offer(current)
    most = min(len(matrix) // SMALLEST_DOMAIN, max(n_domains, MOST_AUTOMATIC) + _LOOK_AHEAD)
    while len(current) < most:
        found = max(k for k, partition in best.items() if demand.is_met(partition))
        # Until all the true domains are apart, the lumps that hold several may not be distinct.
        settled = len(current) > _LOOK_AHEAD and (
            current.cost > (1 - _LEAST_GAIN) ** _LOOK_AHEAD * best[len(current) - _LOOK_AHEAD].cost
            or current.cost < _FLOOR
        )
        if settled and len(current) >= max(found, n_domains) + _LOOK_AHEAD:
            break
        current = _refine(matrix, _split_one(matrix, current, splits))
        offer(current)
        # A floppy tail or a hinge can take a domain early. Merging gives it back.
        merged = current
        while len(merged) > 1 and (merged is current or not demand.is_met(merged)):
            margins = demand.margins(merged)
            a, b = np.unravel_index(margins.argmin(), margins.shape)
            merged = Partition.of(matrix, np.where(merged.labels == a, b, merged.labels))
        offer(_refine(matrix, merged))
    return [best[k] for k in sorted(best)]


def _split_one(
    matrix: Floats, partition: Partition, known: dict[bytes, tuple[float, Ints]]
) -> Partition:
    """Return `partition` with the one more domain that lowers the cost most."""
    options = []
    for domain in np.flatnonzero(partition.sizes >= 2 * SMALLEST_DOMAIN):
        members = np.flatnonzero(partition.labels == domain)
        if members.tobytes() not in known:
            gain, leaving = _best_split(matrix[np.ix_(members, members)])
            known[members.tobytes()] = gain, members[leaving]
        options.append(known[members.tobytes()])
    if not options:  # all are too small to split, so share the points out afresh
        shares = np.arange(len(matrix)) * (len(partition) + 1) // len(matrix)
        return Partition.of(matrix, shares[np.argsort(np.argsort(partition.labels, kind="stable"))])
    labels = partition.labels.copy()
    labels[max(options, key=lambda option: option[0])[1]] = len(partition)
    return Partition.of(matrix, labels)


def _best_split(matrix: Floats) -> tuple[float, Ints]:
    """Return the gain and one side of the best cut, along a few orderings of the points."""
    n = len(matrix)
    filled = matrix + np.diag(np.partition(matrix, 1, axis=1)[:, 1])  # no point attracts itself
    centred = filled - filled.mean(axis=0) - filled.mean(axis=1)[:, None] + filled.mean()
    modes = eigh(centred, subset_by_index=(0, 2))[1].T
    seeds = [int(matrix.sum(axis=1).argmin())]
    while len(seeds) < min(_N_SEEDS, n):
        seeds.append(int(matrix[seeds].min(axis=0).argmax()))

    sizes = np.arange(SMALLEST_DOMAIN, n - SMALLEST_DOMAIN + 1)
    cuts = []
    for key in (*modes, *matrix[seeds]):
        order = np.argsort(key, kind="stable")
        lower = np.tril(matrix[np.ix_(order, order)])
        first = lower.sum(axis=1).cumsum()[sizes - 1]
        second = lower.sum(axis=0)[::-1].cumsum()[n - sizes - 1]
        costs = 2 * (first / (sizes - 1) + second / (n - sizes - 1))
        cuts.append((matrix.sum() / (n - 1) - costs.min(), order[: sizes[costs.argmin()]]))
    return max(cuts, key=lambda cut: cut[0])


def _refine(matrix: Floats, partition: Partition) -> Partition:
    """Move points to the domain where they cost least, as k-means does, while that helps."""
    points = np.arange(len(matrix))
    for _ in range(_MOST_SWEEPS):
        scores = mean_to_domains(matrix, points, partition.labels) - partition.means.diagonal() / 2
        gains = scores[points, partition.labels] - scores.min(axis=1)
        movers = np.argsort(-gains, kind="stable")[: np.count_nonzero(gains > 1e-9)]
        while len(movers):  # all at once, or else fewer and fewer
            labels, sizes = partition.labels.copy(), partition.sizes
            for point, target in zip(movers, scores[movers].argmin(axis=1), strict=True):
                if sizes[labels[point]] > SMALLEST_DOMAIN:
                    sizes[labels[point]] -= 1
                    sizes[target] += 1
                    labels[point] = target
            moved = Partition.of(matrix, labels)
            if moved.cost < partition.cost:
                break
            movers = movers[: len(movers) // 2]
        if not len(movers):
            break
        partition = moved
    return partition


def _settle_hinges(
    fluctuations: Floats, landmarks: Ints, labels: Ints, chosen: Partition, to_domains: Floats
) -> Ints:
    """Let spectral clustering, started from `labels`, place the points between two domains.

    The cost alone cuts a flexible linker in the middle. This leaves more of it with the larger
    domain, so the small, mobile one is clean. A point that clearly belongs is never moved.
    """
    n_marks, n_domains = len(landmarks), len(chosen)
    affinity = np.exp(-np.square(fluctuations / (3 * max(chosen.cost, _FLOOR))))
    degree = np.maximum(affinity.sum(axis=1), 1e-300)
    root = np.sqrt(degree[landmarks])
    values, vectors = eigh(affinity[landmarks] / np.outer(root, root))
    values, vectors = np.maximum(values[-n_domains:], 1e-6), vectors[:, n_marks - n_domains :]
    embedded = affinity @ (vectors / root[:, None] / values) / degree[:, None]  # Nyström

    points, own = np.arange(len(labels)), np.take_along_axis(to_domains, labels[:, None], axis=1)
    allowed = (to_domains < 3 * own) & (chosen.sizes > chosen.sizes[labels, None]) & (own > _FLOOR)
    allowed[points, labels] = True
    for _ in range(_MOST_SWEEPS):
        members = np.eye(n_domains)[labels[landmarks]]
        centres = members.T @ embedded[landmarks] / members.sum(axis=0)[:, None]
        distances = np.square(centres).sum(axis=1) - 2 * embedded @ centres.T
        moved = np.where(allowed, distances, np.inf).argmin(axis=1)
        left = np.bincount(moved[landmarks], minlength=n_domains)
        if (left < np.maximum(chosen.sizes / 2, SMALLEST_DOMAIN)).any() or np.array_equal(
            moved, labels
        ):
            break
        labels = moved
    return labels
