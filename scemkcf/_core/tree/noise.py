"""Undoes the splits between subclusters that noise or library size could have made."""

from collections.abc import Iterator
from functools import cache

import numpy as np

from ..compute.arrays import group_rows
from ..evidence import GROUP_CELLS, SIDE_CELLS, Profiles, signal
from .constants import MIN_SIGNAL
from .hierarchy import Hierarchy, Merge, Tier, nearest_pair

Sides = tuple[list[int], list[int]]
"""The labels of the subclusters on each side of a comparison."""


def cells_to_test(labels: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Subsample one cluster for the test against noise, given its cells' subclusters. Return indices in random order.

    For any union of subclusters, its first `SIDE_CELLS` in that order are a uniform subsample of it. An undivided
    cluster has nothing to test. A few of its cells are read all the same, which saves its flags a pass.
    """
    order = rng.permutation(len(labels))
    n_subclusters = int(labels.max()) + 1
    size = SIDE_CELLS if n_subclusters > 1 else GROUP_CELLS
    kept = [ranks[:size] for ranks in group_rows(labels[order], n_subclusters)]
    return order[np.sort(np.concatenate(kept))]


def _comparisons(hierarchy: Hierarchy, centroids: np.ndarray) -> Iterator[Sides]:
    """Yield each subcluster with its nearest, closest pairs first, and then the tree's splits from the leaves up."""
    distances = ((centroids[:, None] - centroids) ** 2).sum(axis=2)
    np.fill_diagonal(distances, np.inf)
    for label in np.argsort(distances.min(axis=1), kind="stable").tolist():
        yield [label], [int(distances[label].argmin())]
    for split in hierarchy.splits_above(len(centroids)):
        yield split.left, split.right


def without_noise(hierarchy: Hierarchy, labels: np.ndarray, rows: np.ndarray, profiles: Profiles) -> Hierarchy:
    """Join the subclusters of one cluster until every comparison between them has enough signal.

    Parameters
    ----------
    hierarchy
        That of the cluster. The same object is returned if nothing is joined.
    labels, rows : (n_tested,)
        For the cells of `cells_to_test`, in its order, their subclusters and their indices in the whole data.
    profiles
        Expression that covers those cells.
    """

    @cache
    def is_noise(cells_by_side: frozenset[bytes]) -> bool:
        # Keyed by the cells, since labels change with each merge while most comparisons stay the same.
        if len(cells_by_side) < 2:
            return False
        left, right = (np.frombuffer(cells, rows.dtype) for cells in sorted(cells_by_side))
        return signal(profiles, left, right) < MIN_SIGNAL

    def first_to_fail(comparisons: Iterator[Sides], labels: np.ndarray) -> Sides | None:
        for sides in comparisons:
            cells_by_side = [rows[np.isin(labels, side)][:SIDE_CELLS] for side in sides]
            if is_noise(frozenset(cells.tobytes() for cells in cells_by_side)):
                return sides
        return None

    while (n_subclusters := hierarchy.n_clusters_at(Tier.SUBCLUSTERS)) > 1:
        centroids, sizes = hierarchy.centroids(n_subclusters)
        sides = first_to_fail(_comparisons(hierarchy, centroids), labels)
        if sides is None:
            break
        kept, absorbed = nearest_pair(centroids, sizes, *sides)
        weakest = min(split.merge.distinctness for split in hierarchy.splits_above(n_subclusters))
        distinctness = min(weakest, 0)
        old_labels = hierarchy.cut_groups(n_subclusters)
        merge = Merge(kept, absorbed, Tier.GROUPS, distinctness, priority=distinctness)
        hierarchy = hierarchy.with_merges_first(n_subclusters, [merge])
        new_label_of = np.empty(n_subclusters, np.intp)
        new_label_of[old_labels] = hierarchy.cut_groups(n_subclusters - 1)
        labels = new_label_of[labels]
    return hierarchy
