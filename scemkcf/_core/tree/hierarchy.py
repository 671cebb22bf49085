"""A dendrogram over the groups of the over-clustering, which can be cut at any number of clusters."""

import heapq
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from ..compute.arrays import group_means
from .constants import BEYOND_DOUBT, OUTLIER_CELLS, OUTLIER_FRACTION
from .overclustering import nearest_centroids, split_until


class Tier(IntEnum):
    """What a merge joins. As the number of clusters rises, merges of higher tiers are undone first."""

    HOMOGENEOUS = 0  # slices of one homogeneous population
    GROUPS = 1  # groups that are not distinct
    SUBCLUSTERS = 2
    CLUSTERS = 3


class Merge(NamedTuple):
    """Group `absorbed` joins group `kept`, each with all that it has absorbed before.

    Attributes
    ----------
    distinctness
        Above 0 where the data hold the two apart as clusters. Its logistic function is the split's stored support.
    priority
        Within a tier, a merge of higher priority is undone first.
    """

    kept: int
    absorbed: int
    tier: Tier
    distinctness: float
    priority: float


class Split(NamedTuple):
    """A merge above some cut of the hierarchy, with that cut's labels on each of its sides."""

    left: list[int]
    right: list[int]
    merge: Merge


def _restricted(merges: list[Merge], new_numbers: dict[int, int]) -> list[Merge]:
    """Keep and renumber the merges among the groups in `new_numbers`, as if the others had never been there."""
    new_numbers = dict(new_numbers)
    remaining = []
    for merge in merges:
        if merge.kept in new_numbers and merge.absorbed in new_numbers:
            remaining.append(merge._replace(kept=new_numbers[merge.kept], absorbed=new_numbers[merge.absorbed]))
        elif merge.absorbed in new_numbers:
            new_numbers[merge.kept] = new_numbers[merge.absorbed]
    return remaining


def _sorted_for_cutting(merges: list[Merge]) -> list[Merge]:
    """Reorder the merges of a dendrogram so that it is cut by undoing them from the last.

    At each step, the one undone has the highest tier and priority of those whose parent is undone already.
    """
    by_group: dict[int, list[Merge]] = {}
    for merge in merges:
        by_group.setdefault(merge.kept, []).append(merge)
    ready: list[tuple[int, float, Merge]] = []

    def push_last_merge(group: int) -> None:
        if by_group.get(group):
            merge = by_group[group].pop()
            heapq.heappush(ready, (-merge.tier, -merge.priority, merge))

    if merges:
        push_last_merge(merges[-1].kept)
    undone = []
    while ready:
        _, _, merge = heapq.heappop(ready)
        undone.append(merge)
        push_last_merge(merge.kept)
        push_last_merge(merge.absorbed)
    return undone[::-1]


def nearest_pair(centroids: np.ndarray, sizes: np.ndarray, left: list[int], right: list[int]) -> tuple[int, int]:
    """Find the label in `left` and the label in `right` whose centroids are closest. Return the larger first."""
    distances = ((centroids[left, None] - centroids[right]) ** 2).sum(axis=2)
    i, j = np.unravel_index(distances.argmin(), distances.shape)
    if sizes[left[i]] >= sizes[right[j]]:
        return left[i], right[j]
    return right[j], left[i]


@dataclass(frozen=True)
class Hierarchy:
    """Nested partitions of the cells, one for every number of clusters.

    Attributes
    ----------
    groups : (n_cells,)
        The over-clustering.
    merges
        The n_groups − 1 merges that lead from it to one cluster. Undoing the last k − 1 gives k clusters.
    points : (n_cells, n_columns)
        Coordinates, for centroids and for halving groups when more clusters are wanted than there are groups.
    """

    groups: np.ndarray
    merges: list[Merge]
    points: np.ndarray

    @classmethod
    def of(cls, groups: np.ndarray, merges: list[Merge], points: np.ndarray) -> "Hierarchy":
        """Build from merges in the order in which they were made, leaving out groups that have no cells."""
        used, groups = np.unique(groups, return_inverse=True)
        new_numbers = {group: number for number, group in enumerate(used.tolist())}
        return cls(groups.astype(np.int32), _sorted_for_cutting(_restricted(merges, new_numbers)), points)

    @property
    def n_groups(self) -> int:
        """The number of groups: the most clusters that undoing merges can give."""
        return len(self.merges) + 1

    def n_clusters_at(self, tier: Tier) -> int:
        """Give the number of clusters that there are once every merge of this tier or a higher one is undone."""
        return 1 + sum(merge.tier >= tier for merge in self.merges)

    @property
    def suggested(self) -> int:
        """The number of clusters that the data suggest."""
        return self.n_clusters_at(Tier.CLUSTERS)

    def cut_groups(self, n_clusters: int) -> np.ndarray:
        """Label the groups, shape (n_groups,), with `n_clusters` labels from 0. There must be as many groups."""
        roots = np.arange(self.n_groups)
        for merge in reversed(self.merges[: self.n_groups - n_clusters]):
            roots[merge.absorbed] = roots[merge.kept]
        return np.unique(roots, return_inverse=True)[1]

    def cut(self, n_clusters: int) -> np.ndarray:
        """Label the cells, shape (n_cells,), with exactly `n_clusters` labels from 0."""
        if n_clusters > self.n_groups:
            return split_until(self.groups, self.points, n_clusters)
        return self.cut_groups(n_clusters)[self.groups]

    def with_subtrees(self, members: list[np.ndarray], subtrees: list["Hierarchy"]) -> "Hierarchy":
        """Replace what lies below each suggested cluster by a hierarchy of the cells that `members` lists for it."""
        groups = np.empty_like(self.groups)
        merges = []
        roots = []
        offset = 0
        for rows, subtree in zip(members, subtrees, strict=True):
            groups[rows] = offset + subtree.groups
            for merge in subtree.merges:
                merges.append(merge._replace(kept=offset + merge.kept, absorbed=offset + merge.absorbed))
            roots.append(merges[-1].kept if subtree.merges else offset)
            offset += subtree.n_groups
        root_of = np.array(roots)[self.cut_groups(self.suggested)].tolist()
        for merge in self.merges[self.n_groups - self.suggested :]:
            merges.append(merge._replace(kept=root_of[merge.kept], absorbed=root_of[merge.absorbed]))
        return Hierarchy(groups, _sorted_for_cutting(merges), self.points)

    def splits_above(self, n_clusters: int) -> list[Split]:
        """List the merges that join the clusters of a cut, from the leaves up."""
        label_of_group = self.cut_groups(n_clusters)
        sides = {label: [label] for label in range(n_clusters)}
        splits = []
        for merge in self.merges[self.n_groups - n_clusters :]:
            kept = int(label_of_group[merge.kept])
            absorbed = int(label_of_group[merge.absorbed])
            splits.append(Split(sides[kept], sides[absorbed], merge))
            sides[kept] = sides[kept] + sides[absorbed]
        return splits

    def centroids(self, n_clusters: int) -> tuple[np.ndarray, np.ndarray]:
        """Give the centroids, (n_clusters, n_columns), and the sizes, (n_clusters,), of the clusters of a cut."""
        labels = self.cut(n_clusters)
        return group_means(labels, self.points), np.bincount(labels)

    def with_merges_first(self, n_clusters: int, first: list[Merge]) -> "Hierarchy":
        """Rebuild the tree above a cut so that it starts with the `first` merges, given between that cut's labels.

        The clusters that those absorb are pruned from the rest of the tree.
        """
        label_of_group = self.cut_groups(n_clusters)
        lower = self.merges[: self.n_groups - n_clusters]
        upper = self.merges[self.n_groups - n_clusters :]
        roots = {}
        for merge in upper:
            for group in (merge.kept, merge.absorbed):
                roots[int(label_of_group[group])] = group
        first = [merge._replace(kept=roots[merge.kept], absorbed=roots[merge.absorbed]) for merge in first]
        absorbed = {merge.absorbed for merge in first}
        rest = _restricted(upper, {root: root for root in roots.values() if root not in absorbed})
        return replace(self, merges=_sorted_for_cutting(lower + first + rest))

    def for_fewer_clusters(self) -> "Hierarchy":
        """Rearrange the tree for cuts with fewer clusters than suggested.

        The two least distinct clusters are joined first. Then tiny clusters join their nearest, so that none of the
        clusters asked for is spent on outliers.
        """
        splits = self.splits_above(self.suggested)
        centroids, sizes = self.centroids(self.suggested)
        min_size = min(OUTLIER_CELLS, OUTLIER_FRACTION * sizes.sum(), sizes.max())
        first = []
        weakest = min(splits, key=lambda split: split.merge.distinctness)
        if weakest.merge.distinctness < BEYOND_DOUBT or sizes.min() >= min_size:
            kept, absorbed = nearest_pair(centroids, sizes, weakest.left, weakest.right)
            first.append(Merge(kept, absorbed, Tier.CLUSTERS, weakest.merge.distinctness, -np.inf))
            sizes[kept] += sizes[absorbed]
            sizes[absorbed] = 0

        large = np.flatnonzero(sizes >= min_size)
        nearest_large = large[nearest_centroids(centroids, centroids[large])].tolist()
        distinctness: dict[int, float] = {}  # of the lowest split above each cluster
        for split in splits:
            for label in split.left + split.right:
                distinctness.setdefault(label, split.merge.distinctness)
        for label in np.argsort(sizes, kind="stable").tolist():
            if 0 < sizes[label] < min_size:
                first.append(Merge(nearest_large[label], label, Tier.CLUSTERS, distinctness[label], -1 / sizes[label]))
        return self.with_merges_first(self.suggested, first)

    def scores(self) -> np.ndarray:
        """Score each number of clusters from 1 to `n_groups`, shape (n_groups,).

        The suggested number scores 1, and any other exp(−Σ |distinctness|) over the merges between the two.
        """
        margins = np.maximum(np.abs([merge.distinctness for merge in reversed(self.merges)]), 1e-3)
        to_fewer = np.cumsum(margins[: self.suggested - 1][::-1])[::-1]
        to_more = np.cumsum(margins[self.suggested - 1 :])
        return np.exp(-np.concatenate([to_fewer, [0], to_more]))
