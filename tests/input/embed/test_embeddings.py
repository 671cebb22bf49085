"""The same numbers give the same result, however they are stored, ordered or scaled."""

import dask.array
import numpy as np
import pandas as pd
import pytest
from anndata import AnnData
from scipy import sparse
from simulated import ari, blob_points, blobs, cells, embeddings_used, labels, recovers, silent, unchanged

import scemkcf

# Whole numbers, so that every dtype holds them exactly. The blobs touch, so that small faults change labels.
POINTS = np.rint(8 * blob_points(distance=4)[0])
NAMES = cells(POINTS).obs_names


def read_only(array):
    array = array.copy()
    array.flags.writeable = False
    return array


def unsorted_csr(points):
    flipped = sparse.csr_matrix(points[:, ::-1].astype(np.int32))
    return sparse.csr_matrix((flipped.data, points.shape[1] - 1 - flipped.indices, flipped.indptr), points.shape)


STORAGE = {
    **{name: lambda x, name=name: x.astype(name) for name in ("int8", "int64", "float16", "float32", ">f8", "O")},
    **{kind.__name__: kind for kind in (sparse.csr_matrix, sparse.csc_matrix, sparse.csr_array, sparse.csc_array)},
    "unsorted": unsorted_csr,
    "fortran": np.asfortranarray,
    "strided": lambda x: np.repeat(x, 2, axis=1)[:, ::2],
    "read-only": read_only,
    "masked": np.ma.masked_array,
    "frame": lambda x: pd.DataFrame(x, NAMES),
    "nullable frame": lambda x: pd.DataFrame(x, NAMES).astype("Int64"),
    "dask": lambda x: dask.array.from_array(x, (100, 4)),
    "uncentred": lambda x: x + 1e6,
    "unsigned": lambda x: (x + 100).astype(np.uint8),
    "tiny": lambda x: x * 1e-200,
    "huge": lambda x: x * 1e200,
    "huge float32": lambda x: (x * 2.0**100).astype(np.float32),
}


@pytest.fixture(scope="module")
def clean():
    return scemkcf.tl.emkcf(cells(POINTS), 4, copy=True)


@pytest.mark.parametrize("store", STORAGE.values(), ids=STORAGE)
def test_storage_and_units_change_nothing(store, clean):
    adata = cells(store(POINTS))
    with unchanged(adata), silent():
        result, built = scemkcf.tl.emkcf(adata, 4, copy=True), scemkcf.pp.kernels(adata, copy=True)
        moved = scemkcf.tl.transfer(result, result, use_rep="X_pca", copy=True)
        estimator = scemkcf.EMKCF(4).fit(adata.obsm["X_pca"])
    pd.testing.assert_series_equal(result.obs["emkcf"], clean.obs["emkcf"])
    np.testing.assert_array_equal(estimator.labels_, clean.obs["emkcf"].cat.codes)
    for key in clean.uns["emkcf"]["kernels"]["obsp"]:
        assert abs(built.obsp[key] - clean.obsp[key]).max() < 1e-5
    expected = scemkcf.tl.transfer(clean, clean, use_rep="X_pca", copy=True)
    pd.testing.assert_series_equal(moved.obs["emkcf"], expected.obs["emkcf"])


def test_a_sparse_input_keeps_even_its_order_of_entries():
    adata = cells(unsorted_csr(POINTS))
    scemkcf.tl.emkcf(adata, 3)
    np.testing.assert_array_equal(adata.obsm["X_pca"].indices, unsorted_csr(POINTS).indices)


@pytest.mark.parametrize(("preset", "count"), [("cells", None), ("cells", 5), ("paper", 5)])
@pytest.mark.parametrize("search", ["exact", "partitions"])
def test_the_order_of_cells_changes_nothing(preset, count, search):
    adata = blobs([200, 150, 100], distance=4)
    order = np.random.default_rng(1).permutation(adata.n_obs)
    shuffled, options = adata[order].copy(), {"preset": preset, "search": search}
    assert ari(labels(adata, count, **options)[order], labels(shuffled, count, **options)) == 1
    np.testing.assert_allclose(adata.obs["emkcf_confidence"].iloc[order], shuffled.obs["emkcf_confidence"], atol=1e-6)


def test_each_embedding_may_have_its_own_units():
    adata = blobs(distance=4)
    adata.obsm["other"] = adata.obsm["X_pca"][:, :5] + np.random.default_rng(1).normal(size=(250, 5))
    adata.obsm["scaled"] = adata.obsm["other"] * 1e9
    np.testing.assert_array_equal(*(labels(adata, 3, use_rep=["X_pca", key]) for key in ("other", "scaled")))


@pytest.mark.parametrize("shape", [(250,), (250, 1), (250, 2)])
@pytest.mark.parametrize("count", [None, 3])
def test_one_or_two_columns_with_blobs_on_one_ray(shape, count):
    truth = blob_points()[1]
    points = (np.random.default_rng(1).normal(size=shape).T + 20 * (truth + 1)).T
    np.testing.assert_array_equal(labels(cells(points), count), truth)


@pytest.mark.parametrize("store", ["float32", "csc_array", "frame", "dask"])
def test_n_pcs_cuts_the_named_embedding_and_nothing_else_is_read(store):
    points = np.hstack([POINTS[:, :5], 100 * np.random.default_rng(1).normal(size=(250, 20))])
    points[0, -1] = np.nan
    adata = cells(STORAGE[store](points), key="X_pca_harmony")
    adata.obsm["X_pca"] = np.full((250, 3), np.nan)
    np.testing.assert_array_equal(labels(adata, 4, use_rep="X_pca_harmony", n_pcs=5), labels(cells(POINTS[:, :5]), 4))
    assert embeddings_used(adata) == ["X_pca_harmony"]


@pytest.mark.parametrize("options", [{}, {"use_rep": "X"}, {"n_pcs": 0}, {"use_rep": "X", "n_pcs": 2}])
def test_a_narrow_x_is_used_as_it_is(options, clean):
    adata = AnnData(POINTS)
    np.testing.assert_array_equal(labels(adata, 4, **options), clean.obs["emkcf"].cat.codes)
    assert list(adata.obsm) == ["X_emkcf"]


def test_an_unused_corrected_embedding_is_pointed_out():
    adata = blobs()
    adata.obsm["X_scVI"] = adata.obsm["X_pca"].copy()
    with pytest.warns(UserWarning, match="X_scVI.*not used"):
        scemkcf.tl.emkcf(adata)
    assert embeddings_used(adata) == ["X_pca"]


@pytest.mark.parametrize("key", ["protein", "table"])
def test_raw_counts_in_obsm_are_transformed_with_a_warning(key):
    points, truth = blob_points(width=8, distance=8)
    raw = np.rint(np.exp(0.7 * points + 1))
    adata = cells(raw, truth, key)
    with pytest.warns(UserWarning, match="raw counts"):
        found = labels(adata, 3, use_rep=key)
    expected = cells(np.log1p(raw) - np.log1p(raw).mean(axis=1, keepdims=True) * (key == "protein"))
    np.testing.assert_array_equal(found, labels(expected, 3))
    np.testing.assert_allclose(adata.obs["emkcf_confidence"], expected.obs["emkcf_confidence"], atol=1e-4)
    assert recovers(adata)


def test_a_useless_embedding_gets_little_weight():
    adata = blobs()
    adata.obsm["noise"] = np.random.default_rng(1).normal(size=(250, 10))
    scemkcf.tl.emkcf(adata, use_rep=["X_pca", "noise"])
    assert adata.uns["emkcf"]["kernels"].groupby("rep")["weight"].sum()["noise"] < 0.05
    assert recovers(adata)


def test_embeddings_whose_short_names_clash_keep_their_own_kernels():
    adata = blobs()
    adata.obsm["pca"] = adata.obsm["X_pca"][:, ::-1]
    scemkcf.tl.emkcf(adata, use_rep=["X_pca", "pca", "pca"])
    table = adata.uns["emkcf"]["kernels"]
    assert table["obsp"].is_unique
    assert table["rep"].value_counts().nunique() == 1
