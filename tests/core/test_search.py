import sys
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.neighbors import NearestNeighbors

from scemkcf._core.compute.arrays import unit_rows
from scemkcf._core.compute.nearest import exact_search
from scemkcf._core.compute.workers import SERIAL, start_workers
from scemkcf._core.kernels import published
from scemkcf._core.search import find_neighbors, neighbors


def on_sphere(n, width=6, seed=0):
    return unit_rows(np.random.default_rng(seed).normal(size=(n, width))).astype(np.float32)


def recall(result, expected):
    return (result[:, :, None] == expected[:, None, :]).any(axis=2).mean()


def search(points, k, name, workers=SERIAL):
    return find_neighbors(points, k, name, np.random.default_rng(0), workers)


@given(st.integers(0, 999), st.integers(1, 1500), st.integers(1, 600), st.integers(1, 40))
def test_exact_search_finds_the_largest_products(seed, n, n_queries, k):
    points, queries = on_sphere(n, seed=seed), on_sphere(n_queries, seed=seed + 1)
    products = queries @ points.T
    result = exact_search(points, queries, min(k, n))
    np.testing.assert_allclose(result.scores, -np.sort(-products, axis=1)[:, :k], atol=1e-6)
    np.testing.assert_allclose(np.take_along_axis(products, result.indices, axis=1), result.scores, atol=1e-6)


@pytest.mark.parametrize(
    ("name", "least"),
    [("exact", 0.999), ("partitions", 0.95), pytest.param("pynndescent", 0.95, marks=pytest.mark.umap)],
)
def test_each_search_agrees_with_scikit_learn(name, least, monkeypatch):
    monkeypatch.setattr(neighbors, "COMPARED_CELLS", 800)
    points = on_sphere(4000)
    points[:30] = points[0]
    result = search(points, 10, name)
    expected = NearestNeighbors(n_neighbors=10).fit(points).kneighbors(return_distance=False)
    assert recall(result.indices[30:], expected[30:]) > least - 0.003  # ties among the copies
    assert (result.indices != np.arange(4000)[:, None]).all()
    np.testing.assert_allclose(result.scores, np.einsum("ij,ikj->ik", points, points[result.indices]), atol=1e-4)


@pytest.mark.parametrize("name", ["exact", "partitions"])
def test_threads_change_nothing(name):
    points = on_sphere(17_000, 20)
    with start_workers(1) as one, start_workers(2) as two:
        assert np.array_equal(search(points, 5, name, one).indices, search(points, 5, name, two).indices)


def test_index_minus_one_from_pynndescent_is_repaired(monkeypatch):
    points = on_sphere(200)
    distances, indices = NearestNeighbors(n_neighbors=6).fit(points).kneighbors(points)
    expected = indices[:, 1:].copy()
    indices[::7, 3:], distances[::7, 3:] = -1, np.inf
    failing = SimpleNamespace(NNDescent=lambda *_, **__: SimpleNamespace(neighbor_graph=(indices, distances)))
    monkeypatch.setitem(sys.modules, "pynndescent", failing)
    assert np.array_equal(search(points, 5, "pynndescent").indices, expected)


def test_rows_that_the_partitions_leave_short_are_repaired():
    points = on_sphere(300)
    members = [np.array([i]) for i in range(300)]
    partitions = neighbors.Partitions(points, points[:2], members[:2])
    assert np.array_equal(partitions.search(points, 5, SERIAL).indices, exact_search(points, points, 5).indices)


def test_the_papers_approximate_search_serves_rows_of_any_length(monkeypatch):
    monkeypatch.setattr(neighbors, "COMPARED_CELLS", 1500)
    rows = np.random.default_rng(0).random((4000, 5)) * [1, 2, 3, 1, 1]
    exact, approximate = (
        published._search(rows, 10, name, np.random.default_rng(0), SERIAL) for name in ("exact", "partitions")
    )
    assert recall(approximate[0], exact[0]) > 0.9
    assert recall(approximate[1], exact[1]) > 0.9
