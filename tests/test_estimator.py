import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from simulated import ari, blob_points, cells, knn_graph
from sklearn.metrics.pairwise import rbf_kernel
from sklearn.utils.estimator_checks import parametrize_with_checks

import scemkcf
from scemkcf import EMKCF
from scemkcf._core.compute.workers import SERIAL
from scemkcf._input.embed.graphs import read_whole_kernel

POINTS, TRUTH = blob_points()
KERNEL = rbf_kernel(POINTS, gamma=0.02)


@pytest.mark.filterwarnings("ignore::UserWarning")
@parametrize_with_checks([EMKCF(), EMKCF(3, preset="paper")])
def test_scikit_learns_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("preset", ["cells", "paper"])
def test_it_equals_the_tool(preset):
    adata = cells(blob_points(distance=4)[0])
    adata.obsm["other"] = POINTS[:, :4]
    scemkcf.tl.emkcf(adata, 5, use_rep=["X_pca", "other"], preset=preset)
    model, run = EMKCF(5, preset=preset).fit(list(adata.obsm.values())[:2]), adata.uns["emkcf"]
    np.testing.assert_array_equal(model.labels_, adata.obs["emkcf"].cat.codes)
    np.testing.assert_array_equal(model.confidence_, adata.obs["emkcf_confidence"])
    np.testing.assert_array_equal(model.embedding_, adata.obsm["X_emkcf"])
    np.testing.assert_array_equal(model.weights_, run["kernels"]["weight"])
    np.testing.assert_array_equal(model.objective_, run["objective"])
    np.testing.assert_array_equal(model.kernel_views_, run["kernels"]["rep"] == "other")
    assert (model.n_clusters_, model.n_iter_, model.n_features_in_) == (5, len(run["objective"]), 10)


def test_views_of_mixed_kinds():
    views = (pd.DataFrame(POINTS).add_prefix("pc"), sparse.coo_array(POINTS[:, :4]), POINTS[:, :3].tolist())
    model = EMKCF().fit(views)
    np.testing.assert_array_equal(model.labels_, TRUTH)
    assert model.feature_names_in_[0] == "pc0"


@pytest.mark.parametrize(("preset", "count"), [("cells", None), ("paper", 3)])
@pytest.mark.parametrize(
    "kernels",
    [
        KERNEL,
        KERNEL * 1e300,
        KERNEL.tolist(),
        pd.DataFrame(KERNEL),
        [KERNEL, KERNEL**2],
        np.stack([KERNEL] * 2),
        sparse.coo_array(KERNEL),
    ],
    ids=["array", "huge", "nested lists", "frame", "list", "stack", "sparse"],
)
def test_precomputed_kernels(kernels, preset, count):
    np.testing.assert_array_equal(EMKCF(count, kernel="precomputed", preset=preset).fit_predict(kernels), TRUTH)


def test_a_memory_mapped_kernel_is_never_held_whole(tmp_path):
    points, truth = blob_points([2_000, 1_000, 1_000])
    np.save(tmp_path / "kernel.npy", rbf_kernel(points.astype(np.float32), gamma=0.02).astype(np.float16))
    mapped = np.load(tmp_path / "kernel.npy", mmap_mode="r")
    model = EMKCF(3, kernel="precomputed", preset="paper").fit(KERNEL)  # so that imports are not counted
    tracemalloc.start()
    try:
        model.fit(mapped)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert ari(model.labels_, truth) == 1
    assert peak < mapped.nbytes / 2


@pytest.mark.parametrize(
    ("options", "values", "error", "message"),
    [
        ({"kernel": "rbf"}, POINTS, ValueError, "'features', 'precomputed'"),
        ({"n_clusters": [2, 3]}, POINTS, TypeError, "one number"),
        ({"n_clusters": 2.5}, POINTS, ValueError, "whole number"),
        ({"n_clusters": 5}, np.tile(POINTS[:4], (9, 1)), ValueError, "4 distinct"),
        ({}, POINTS[:0], ValueError, "0 sample"),
        ({}, [POINTS, POINTS[:99]], ValueError, r"\[250, 99\] samples"),
        ({}, [POINTS, POINTS * np.nan], ValueError, r"X\[1\] contains NaN"),
        ({"kernel": "precomputed"}, POINTS, ValueError, "must be square"),
        ({"kernel": "precomputed"}, KERNEL * np.inf, ValueError, "inf"),
    ],
)
def test_unusable_input(options, values, error, message):
    model = EMKCF(**options)
    with pytest.raises(error, match=message):
        model.fit(values)
    assert not hasattr(model, "labels_")


@pytest.mark.parametrize("dtype", [np.float32, np.float64, np.int8, bool])
@pytest.mark.parametrize("k", [1, 5, 16, 39])
def test_a_sparse_kernel_is_read_exactly_as_a_dense_one(dtype, k):
    # Rows from empty to full, with ties; every third has nothing positive.
    rng = np.random.default_rng(k)
    values = rng.integers(-3, 6, (40, 40)) * (rng.random((40, 40)) < np.linspace(0, 1.2, 40)[:, None])
    values[::3] = -np.abs(values[::3])
    tidy = sparse.csr_matrix(values.astype(dtype))
    # Each entry twice, once as a stored zero, and each row's columns in falling order.
    order = np.lexsort((-tidy.indices, tidy.tocoo().row))
    doubled = np.column_stack([tidy.data[order], np.zeros_like(tidy.data)]).ravel()
    untidy = sparse.csr_matrix((doubled.copy(), tidy.indices[order].repeat(2), 2 * tidy.indptr), tidy.shape)
    expected = read_whole_kernel(tidy.toarray(), "X", k, SERIAL)
    for matrix in (tidy, untidy):
        found = read_whole_kernel(matrix, "X", k, SERIAL)
        for part in ("data", "indices", "indptr"):
            np.testing.assert_array_equal(getattr(found, part), getattr(expected, part))
    np.testing.assert_array_equal(untidy.data, doubled)


def test_a_sparse_kernel_is_never_made_dense(monkeypatch):
    points, truth = blob_points([700, 500, 300])
    graph, toarray = knn_graph(points), sparse.csr_matrix.toarray

    def narrow_only(matrix, *args, **options):
        assert matrix.shape[1] < len(points)
        return toarray(matrix, *args, **options)

    monkeypatch.setattr(sparse.csr_matrix, "toarray", narrow_only)
    np.testing.assert_array_equal(EMKCF(3, kernel="precomputed").fit_predict(graph), truth)
