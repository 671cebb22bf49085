"""The number of clusters and the start, on simulated types."""

import random
from itertools import pairwise

import igraph
import numpy as np
import pytest
from scipy import sparse
from sklearn.metrics import adjusted_rand_score

from scemkcf._core.compute.workers import SERIAL
from scemkcf._core.pipeline import cluster
from scemkcf._core.presets import cells
from scemkcf._core.records import Inputs, Kernel, Task
from scemkcf._core.tree.constants import MAX_GROUPS, RESOLUTION
from scemkcf._core.tree.homogeneity import Moments, mahalanobis_distance
from scemkcf._core.tree.overclustering import louvain


def around(centres, sizes, seed=0):
    types = np.repeat(np.arange(len(centres)), sizes)
    return centres[types] + np.random.default_rng(seed).normal(size=(len(types), centres.shape[1])), types


def run(*embeddings, n_clusters=None, subclusters=False, **options):
    inputs = Inputs(list(embeddings), np.ones(len(embeddings)), **options)
    outcome = cluster(inputs, Task(cells, n_clusters and [n_clusters], subclusters), SERIAL)
    return outcome.clusterings[0], outcome.hierarchy, outcome.kernels


def weight_of(source, result, kernels):
    return result.weights[[kernel.source == source for kernel in kernels.kernels]].sum()


@pytest.mark.parametrize("n", [100, 2000])
@pytest.mark.parametrize("spreads", [[1], [1, 1], [5, 1], [1] * 10, [1] * 50, np.arange(1, 51) ** -0.7])
def test_one_gaussian_is_one_cluster(n, spreads):
    assert run(np.random.default_rng(n).normal(size=(n, len(spreads))) * spreads)[0].n_clusters == 1


@pytest.mark.parametrize("size", [20, 50])
def test_150_types_give_150(size):
    points, types = around(3 * np.random.default_rng(1).normal(size=(150, 50)), size)
    assert adjusted_rand_score(types, run(points)[0].labels) == 1


@pytest.mark.parametrize("width", [10, 50])
def test_40_cells_beside_a_population_of_20_000_are_found(width):
    points, types = around(np.eye(2, width, -1) * 10, [20_000, 40])
    result, _, kernels = run(points)
    assert kernels.search == "partitions"
    assert result.n_clusters == 2
    assert (result.labels[types == 1] == 1).all()
    assert (result.labels == 1).sum() < 48


@pytest.mark.parametrize("width", [1, 2, 50])
def test_types_on_one_ray_are_told_apart(width):
    points, types = around(np.outer(np.arange(4) * 10, np.eye(width)[0]), 200)
    assert adjusted_rand_score(types, run(points)[0].labels) > 0.99


def test_every_cut_is_exact_and_nested_in_the_next():
    _, hierarchy, _ = run(around(8 * np.eye(4), 60)[0])
    cuts = [hierarchy.cut(n_clusters) for n_clusters in range(1, hierarchy.n_groups + 30)]
    for n_clusters, (coarse, fine) in enumerate(pairwise(cuts), 1):
        assert len(set(coarse)) == n_clusters
        assert len(set(zip(coarse, fine, strict=True))) == n_clusters + 1
    assert hierarchy.suggested == hierarchy.scores().argmax() + 1 == 4


def test_the_mahalanobis_distance_is_in_standard_deviations():
    points, types = around(np.eye(2, 8, -1) * 6, 4000)
    mixed = points @ np.random.default_rng(1).normal(size=(8, 8))
    first, second = (Moments.of(mixed[types == side], 4000) for side in (0, 1))
    assert mahalanobis_distance(first, second) == pytest.approx(6, rel=0.05)


def test_noise_beside_a_real_embedding_is_not_trusted():
    points, types = around(6 * np.eye(5, 30), 150)
    result, _, kernels = run(np.random.default_rng(5).normal(size=(750, 50)), points)
    assert weight_of(0, result, kernels) < 0.01
    assert adjusted_rand_score(types, result.labels) > 0.98


def test_shuffled_cells_beside_two_real_embeddings_are_not_trusted():
    (first, types), (second, _) = (around(6 * np.eye(5, 30), 150, seed) for seed in (0, 1))
    result, _, kernels = run(first, np.random.default_rng(5).permutation(first), second)
    assert weight_of(1, result, kernels) < 0.01
    assert adjusted_rand_score(types, result.labels) > 0.98


def test_types_that_only_one_embedding_tells_apart_stay_apart():
    first, types = around(7 * np.eye(2, 20)[[0, 0, 1, 1]], 150)
    second, _ = around(7 * np.eye(2, 6)[[0, 1, 0, 1]], 150, 1)
    result, _, kernels = run(first, second)
    assert adjusted_rand_score(types, result.labels) > 0.98
    assert 0.2 < weight_of(0, result, kernels) < 0.8


def test_a_graph_in_too_many_pieces_is_refused():
    pairs = sparse.kron(sparse.identity(MAX_GROUPS + 1), np.full((2, 2), 0.5), "csr").astype(np.float32)
    with pytest.raises(ValueError, match="Raise `n_neighbors`"):
        cluster(Inputs([], np.ones(0), [Kernel(pairs, 0)]), Task(cells), SERIAL)


@pytest.mark.parametrize(("n_types", "size", "spread"), [(1, 1500, 0), (6, 300, 1), (40, 40, 3)])
def test_the_overclustering_reaches_the_modularity_of_igraphs_louvain(n_types, size, spread):
    _, _, kernels = run(around(spread * np.random.default_rng(0).normal(size=(n_types, 10)), size)[0])
    edges = kernels.summed.graph(kernels.priors)
    upper = sparse.triu(edges).tocoo()
    graph = igraph.Graph(edges.shape[0], np.column_stack([upper.row, upper.col]).tolist())
    options = {"weights": upper.data.tolist(), "resolution": RESOLUTION}
    random.seed(0)  # igraph draws from Python's generator
    expected = graph.modularity(graph.community_multilevel(**options).membership, **options)
    reached = graph.modularity(louvain(edges, RESOLUTION, np.random.default_rng(0)).tolist(), **options)
    assert reached == pytest.approx(expected, abs=0.01)
