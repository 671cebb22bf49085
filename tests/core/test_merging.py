"""Greedy merging, against a version that measures every pair afresh from its cells."""

from itertools import combinations

import numpy as np
import pytest

from scemkcf._core.tree import constants as c
from scemkcf._core.tree.criterion import MergeCriterion
from scemkcf._core.tree.merging import Groups

PRIORS = np.array([0.75, 0.25])


def measured(first, second, parts, graph, batches):
    """Give the distance, separation, edges, sizes and confounding of two sets of cells."""
    distance = separation = 0
    for prior, part in zip(PRIORS, parts, strict=True):
        axis = part[first].mean(axis=0) - part[second].mean(axis=0)
        spread = np.sqrt((np.var(part[first] @ axis) + np.var(part[second] @ axis)) / 2)
        distance += prior * np.linalg.norm(axis)
        separation += prior * min(axis @ axis / max(spread, 1e-15), 100)
    shares = np.bincount(batches) / len(batches)
    leanings = [np.bincount(batches[cells], minlength=2) / cells.sum() - shares for cells in (first, second)]
    edges = graph[first][:, second].sum() * len(graph) / graph.sum()
    return (
        distance,
        separation,
        edges,
        first.sum(),
        second.sum(),
        np.clip(-np.prod(leanings, axis=0) @ (1 / shares), 0, 1),
    )


def distinctness(criterion, distance, separation, edges, a, b, confounding):
    size = a * b / (a + b)
    evidence = (
        2 * np.log(distance)
        + criterion.separation_power * np.log(separation / c.HOMOGENEOUS_SEPARATION)
        - c.CUT_POWER * np.log(edges / size + c.MIN_CUT)
        + criterion.size_power * np.log(size / (c.USUAL_FRACTION * criterion.n_cells))
        - c.CONFOUNDING_SLOPE * confounding
    )
    if min(a, b) < c.MIN_CELLS:
        return min(evidence, 0) - 100
    beyond_gap = c.GAP_POWER * np.log(separation * (1 - min(a, b) ** -0.5) / criterion.gap)
    return max(evidence - criterion.threshold, beyond_gap) if edges else np.inf


def added_variance(distance, _separation, _edges, a, b, _confounding):
    return distance**2 * a * b / (a + b)


@pytest.mark.parametrize("in_sets", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_each_merge_is_the_cheapest(seed, in_sets):
    rng, n = np.random.default_rng(seed), 12
    labels = np.repeat(np.arange(n), [2, *rng.integers(5, 30, n - 1)])
    parts = [rng.normal(size=(n, width))[labels] + rng.normal(size=(len(labels), width)) for width in (4, 3)]
    batches = (rng.random(len(labels)) < rng.random(n)[labels]).astype(int)
    graph = np.triu(rng.random((len(labels),) * 2) * (rng.random((n, n)) < 0.3)[labels][:, labels])
    graph += graph.T
    one_hot, criterion = np.eye(n)[labels], MergeCriterion.for_subclusters(len(labels), 3, 0.2)
    groups, sets = Groups(labels, one_hot.T @ graph @ one_hot, parts, parts, PRIORS, batches), np.arange(n) % 3
    merges, pairs = groups.agglomerate(criterion.coefficients, sets=sets if in_sets else None)

    def cheapest():
        costs = {}
        for a, b in combinations(np.unique(labels).tolist(), 2):
            pair = measured(labels == a, labels == b, parts, graph, batches)
            apart = added_variance(*pair) if sets[a] == sets[b] else np.inf
            costs[a, b] = apart if in_sets else distinctness(criterion, *pair)
        return min(costs.values(), default=np.inf), costs

    overclustering = labels.copy()
    for (kept, absorbed), cost in zip(
        merges, pairs.ward_cost if in_sets else pairs.distinctness(criterion.coefficients), strict=True
    ):
        least, costs = cheapest()
        assert cost == pytest.approx(least, abs=1e-4)
        assert costs[min(kept, absorbed), max(kept, absorbed)] == pytest.approx(least, abs=1e-4)
        labels[labels == absorbed] = kept
    assert cheapest()[0] == np.inf
    np.testing.assert_array_equal(groups.merged_into[overclustering], labels)
