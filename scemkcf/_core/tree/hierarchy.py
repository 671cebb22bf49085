"""Nested partitions of the cells, one for every count."""

import heapq
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from ..compute.arrays import group_means
from .constants import BEYOND_DOUBT, OUTLIER_CELLS, OUTLIER_FRACTION
from .groups import nearest_centroids, split_until


class Tier(IntEnum):
    """What a merge joins. A rising count undoes the higher tiers first."""

    CLOUD = 0
    GROUPS = 1
    SUBCLUSTERS = 2
    CLUSTERS = 3


class Merge(NamedTuple):
    """Group `absorbed` joins group `kept`.

    `distinctness` is above 0 where the data hold the two apart. Within a tier, higher `priority` is undone first.
    """

    kept: int
    absorbed: int
    tier: Tier
    distinctness: float
    priority: float


def _renumbered(merges: list[Merge], number: dict[int, int]) -> list[Merge]:
    """Give the merges among the groups that have a new `number`, as if the others had never been there."""
    number, kept = dict(number), []
    for merge in merges:
        if merge.kept in number and merge.absorbed in number:
            kept.append(merge._replace(kept=number[merge.kept], absorbed=number[merge.absorbed]))
        elif merge.absorbed in number:
            number[merge.kept] = number[merge.absorbed]
    return kept


def _in_order(merges: list[Merge]) -> list[Merge]:
    """Sort merges so that, undone from the last, each is the most pressing of those that can be undone by then."""
    by_branch: dict[int, list[Merge]] = {}
    for merge in merges:
        by_branch.setdefault(merge.kept, []).append(merge)
    ready: list[tuple[int, float, Merge]] = []

    def offer(branch: int) -> None:
        if by_branch.get(branch):
            merge = by_branch[branch].pop()
            heapq.heappush(ready, (-merge.tier, -merge.priority, merge))

    offer(merges[-1].kept if merges else 0)
    undone = []
    while ready:
        undone.append(heapq.heappop(ready)[-1])
        offer(undone[-1].kept)
        offer(undone[-1].absorbed)
    return undone[::-1]


def nearest_pair(centroids: np.ndarray, sizes: np.ndarray, left: list[int], right: list[int]) -> tuple[int, int]:
    """Give the two nearest labels across a split, the larger first."""
    distances = ((centroids[left, None] - centroids[right]) ** 2).sum(axis=2)
    i, j = np.unravel_index(distances.argmin(), distances.shape)
    return (left[i], right[j]) if sizes[left[i]] >= sizes[right[j]] else (right[j], left[i])


@dataclass(frozen=True)
class Hierarchy:
    """Each cell's fine group, and the merges that lead from those groups to one. `points` serve to halve groups."""

    groups: np.ndarray
    merges: list[Merge]
    points: np.ndarray

    @classmethod
    def of(cls, groups: np.ndarray, merges: list[Merge], points: np.ndarray) -> "Hierarchy":
        """Order the merges, and leave out groups that have no cells."""
        used, groups = np.unique(groups, return_inverse=True)
        kept = _renumbered(merges, {group: place for place, group in enumerate(used.tolist())})
        return cls(groups.astype(np.int32), _in_order(kept), points)

    @property
    def n_groups(self) -> int:
        """The largest count that merging alone can give."""
        return len(self.merges) + 1

    def count(self, tier: Tier) -> int:
        """Count the branches once every merge of this tier or a higher one is undone."""
        return 1 + sum(merge.tier >= tier for merge in self.merges)

    @property
    def suggested(self) -> int:
        """The number of clusters."""
        return self.count(Tier.CLUSTERS)

    def cut_groups(self, n_clusters: int) -> np.ndarray:
        """Label the fine groups, for a count of at most `n_groups`."""
        owner = np.arange(self.n_groups)
        for merge in reversed(self.merges[: self.n_groups - n_clusters]):
            owner[merge.absorbed] = owner[merge.kept]
        return np.unique(owner, return_inverse=True)[1]

    def cut(self, n_clusters: int) -> np.ndarray:
        """Label the cells with exactly `n_clusters` labels."""
        if n_clusters > self.n_groups:
            return split_until(self.groups, self.points, n_clusters)
        return self.cut_groups(n_clusters)[self.groups]

    def deepened(self, members: list[np.ndarray], inner: list["Hierarchy"]) -> "Hierarchy":
        """Replace what lies below each suggested cluster by a hierarchy of its `members`."""
        groups, merges, roots = np.empty_like(self.groups), [], []
        first = 0
        for rows, part in zip(members, inner, strict=True):
            groups[rows] = first + part.groups
            merges += [
                merge._replace(kept=first + merge.kept, absorbed=first + merge.absorbed) for merge in part.merges
            ]
            roots.append(merges[-1].kept if part.merges else first)
            first += part.n_groups
        root_of = np.array(roots)[self.cut_groups(self.suggested)].tolist()
        upper = self.merges[self.n_groups - self.suggested :]
        merges += [merge._replace(kept=root_of[merge.kept], absorbed=root_of[merge.absorbed]) for merge in upper]
        return Hierarchy(groups, _in_order(merges), self.points)

    def upper_merges(self, count: int) -> list[tuple[list[int], list[int], Merge]]:
        """List the merges above a count, each with the labels on its two sides at that count."""
        owners = self.cut_groups(count)
        sides, found = {label: [label] for label in range(count)}, []
        for merge in self.merges[self.n_groups - count :]:
            kept, absorbed = int(owners[merge.kept]), int(owners[merge.absorbed])
            found.append((sides[kept], sides[absorbed], merge))
            sides[kept] = sides[kept] + sides[absorbed]
        return found

    def centroids(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Give each label's mean point and its size, at a count."""
        return group_means(labels := self.cut(count), self.points), np.bincount(labels)

    def joined(self, count: int, first: list[Merge]) -> "Hierarchy":
        """Make some merges, given between the labels at a count, before all others above it."""
        owners, n_lower = self.cut_groups(count), self.n_groups - count
        upper = self.merges[n_lower:]
        roots = {int(owners[group]): group for merge in upper for group in (merge.kept, merge.absorbed)}
        first = [merge._replace(kept=roots[merge.kept], absorbed=roots[merge.absorbed]) for merge in first]
        gone = {merge.absorbed for merge in first}
        rest = _renumbered(upper, {root: root for root in roots.values() if root not in gone})
        return replace(self, merges=_in_order(self.merges[:n_lower] + first + rest))

    def for_fewer_clusters(self) -> "Hierarchy":
        """Undo the weakest split first. Then join tiny clusters to their nearest, so that no count is spent on them."""
        upper, (centroids, sizes) = self.upper_merges(self.suggested), self.centroids(self.suggested)
        left, right, weakest = min(upper, key=lambda one: one[2].distinctness)
        least, first = min(OUTLIER_CELLS, OUTLIER_FRACTION * sizes.sum(), sizes.max()), []
        if weakest.distinctness < BEYOND_DOUBT or sizes.min() >= least:
            kept, absorbed = nearest_pair(centroids, sizes, left, right)
            first.append(Merge(kept, absorbed, Tier.CLUSTERS, weakest.distinctness, -np.inf))
            sizes[kept], sizes[absorbed] = sizes[kept] + sizes[absorbed], 0
        large = np.flatnonzero(sizes >= least)
        hosts = large[nearest_centroids(centroids, centroids[large])].tolist()
        ratings = {label: merge.distinctness for left, right, merge in upper[::-1] for label in left + right}
        tiny = [label for label in np.argsort(sizes, kind="stable").tolist() if 0 < sizes[label] < least]
        first += [Merge(hosts[label], label, Tier.CLUSTERS, ratings[label], -1 / sizes[label]) for label in tiny]
        return self.joined(self.suggested, first)

    def scores(self) -> np.ndarray:
        """Score the counts from 1: exp(−the evidence that must be overruled to get there), 1 for the suggested one."""
        margins = np.maximum(np.abs([merge.distinctness for merge in reversed(self.merges)]), 1e-3)
        coarser, finer = margins[: self.suggested - 1], margins[self.suggested - 1 :]
        return np.exp(-np.concatenate([np.cumsum(coarser[::-1])[::-1], [0], np.cumsum(finer)]))
