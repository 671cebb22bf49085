"""The count and the start, on simulated types."""

import subprocess
import sys
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse
from sklearn.metrics import adjusted_rand_score

import scemkcf
from scemkcf.core import _cells
from scemkcf.core._clouds import Moments, separation
from scemkcf.core._hierarchy import MAX_GROUPS
from scemkcf.core._pipeline import build_kernels, cluster
from scemkcf.core._records import Inputs, Kernel
from scemkcf.core._workers import SERIAL


def around(centres, sizes, seed=0):
    types = np.repeat(np.arange(len(centres)), sizes)
    return centres[types] + np.random.default_rng(seed).normal(size=(len(types), centres.shape[1])), types


def run(*embeddings, n_clusters=None, **options):
    kernels = build_kernels(Inputs(list(embeddings), np.ones(len(embeddings)), **options), _cells, 0, SERIAL)
    (result,), hierarchy = cluster(kernels, n_clusters and [n_clusters], _cells, 0, SERIAL)
    return result, hierarchy, kernels


def weight_of(source, result, kernels):
    return result.weights[[kernel.source == source for kernel in kernels.kernels]].sum()


@pytest.mark.parametrize("n", [100, 2000])
@pytest.mark.parametrize("spreads", [[1], [1, 1], [5, 1], [1] * 10, [1] * 50, np.arange(1, 51) ** -0.7])
def test_one_gaussian_cloud_is_one_cluster(n, spreads):
    assert run(np.random.default_rng(n).normal(size=(n, len(spreads))) * spreads)[0].n_clusters == 1


@pytest.mark.parametrize("size", [20, 50])
def test_150_types_give_150(size):
    points, types = around(3 * np.random.default_rng(1).normal(size=(150, 50)), size)
    assert adjusted_rand_score(types, run(points)[0].labels) == 1


@pytest.mark.parametrize("width", [10, 50])
def test_40_cells_beside_a_cloud_of_20_000_are_found(width):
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


def test_every_count_is_exact_and_nested_in_the_next():
    _, hierarchy, _ = run(around(8 * np.eye(4), 60)[0])
    cuts = [hierarchy.cut(count) for count in range(1, hierarchy.n_groups + 30)]
    for count, (coarse, fine) in enumerate(pairwise(cuts), 1):
        assert len(set(coarse)) == count
        assert len(set(zip(coarse, fine, strict=True))) == count + 1
    assert hierarchy.suggested == hierarchy.scores().argmax() + 1 == 4


def test_separation_is_in_standard_deviations():
    points, types = around(np.eye(2, 8, -1) * 6, 4000)
    mixed = points @ np.random.default_rng(1).normal(size=(8, 8))
    assert separation(*(Moments.of(mixed[types == side], 4000) for side in (0, 1))) == pytest.approx(6, rel=0.05)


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
    kernels = build_kernels(Inputs([], np.ones(0), [Kernel(pairs, 0)]), _cells, 0, SERIAL)
    with pytest.raises(ValueError, match="Raise `n_neighbors`"):
        cluster(kernels, None, _cells, 0, SERIAL)


def test_the_core_imports_neither_anndata_nor_the_edge():
    script = f"""
import importlib, pkgutil, sys, types
sys.modules["scemkcf"] = package = types.ModuleType("scemkcf")
package.__path__ = [{str(Path(scemkcf.__file__).parent)!r}]
for module in pkgutil.iter_modules([package.__path__[0] + "/core"]):
    importlib.import_module("scemkcf.core." + module.name)
print(sorted({{"anndata", "scanpy", "pynndescent", "scemkcf._edge", "scemkcf.core._solver"}} & set(sys.modules)))
"""
    output = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    assert output.strip() == "['scemkcf.core._solver']"
