"""Undoes the splits between subclusters that noise or depth could have made."""

from collections.abc import Iterator
from functools import cache

import numpy as np

from ..compute.arrays import group_rows
from ..evidence import GROUP_CELLS, SIDE_CELLS, Profiles, signal
from .constants import LEAST_SIGNAL
from .hierarchy import Hierarchy, Merge, Tier, nearest_pair


def cells_to_test(labels: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Draw a cluster's cells in random order, so that any union of its subclusters has its first `SIDE_CELLS` there.

    An undivided cluster has nothing to test. A few of its cells are read all the same, which saves its flags a pass.
    """
    order, count = rng.permutation(len(labels)), int(labels.max()) + 1
    places = [own[: SIDE_CELLS if count > 1 else GROUP_CELLS] for own in group_rows(labels[order], count)]
    return order[np.sort(np.concatenate(places))]


def _comparisons(hierarchy: Hierarchy, count: int, centroids: np.ndarray) -> Iterator[tuple[list[int], list[int]]]:
    """List each subcluster with its nearest, closest pairs first, and then the tree's splits from the leaves up."""
    distances = ((centroids[:, None] - centroids) ** 2).sum(axis=2) + np.diag(np.full(count, np.inf))
    for label in np.argsort(distances.min(axis=1), kind="stable").tolist():
        yield [label], [int(distances[label].argmin())]
    for left, right, _ in hierarchy.upper_merges(count):
        yield left, right


def without_noise(hierarchy: Hierarchy, labels: np.ndarray, rows: np.ndarray, profiles: Profiles) -> Hierarchy:
    """Join subclusters until every split has enough signal. The cells at `rows` have these `labels`."""

    @cache
    def is_noise(sides: frozenset[bytes]) -> bool:
        return (
            len(sides) > 1
            and signal(profiles, *(np.frombuffer(one, rows.dtype) for one in sorted(sides))) < LEAST_SIGNAL
        )

    while (count := hierarchy.count(Tier.SUBCLUSTERS)) > 1:
        centroids, sizes = hierarchy.centroids(count)
        for sides in _comparisons(hierarchy, count, centroids):
            if is_noise(frozenset(rows[np.isin(labels, side)][:SIDE_CELLS].tobytes() for side in sides)):
                pair = nearest_pair(centroids, sizes, *sides)
                score = min(merge.distinctness for *_, merge in hierarchy.upper_merges(count))
                before, renamed = hierarchy.cut_groups(count), np.empty(count, np.intp)
                hierarchy = hierarchy.joined(count, [Merge(*pair, Tier.GROUPS, min(score, 0), min(score, 0))])
                renamed[before] = hierarchy.cut_groups(count - 1)
                labels = renamed[labels]
                break
        else:
            break
    return hierarchy
